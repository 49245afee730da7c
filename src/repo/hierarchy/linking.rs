//! From the names in a file to objects in the mount, and so to a configuration.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::configurations::configuration;
use super::tables;
use crate::error::Result;
use crate::formats::{Format, Means, Reading, Reference};
use crate::model::{Binding, Component, Configuration, FileKind, Location, ObjectPath, Seen, Settings, Version, View};
use crate::repo::contexts::{self, Selected};
use crate::repo::transaction::Tx;
use crate::repo::{tree, versions};

/// Where Debian and a default build put xschem's own symbols.
const XSCHEM_LIBRARIES: [&str; 4] = [
    "/usr/share/xschem/xschem_library",
    "/usr/share/xschem/xschem_library/devices",
    "/usr/local/share/xschem/xschem_library",
    "/usr/local/share/xschem/xschem_library/devices",
];

const MOST_SYMLINKS: usize = 40;

enum Found {
    /// With the version, if the name had a selector.
    Object(ObjectPath, Option<Box<Version>>),
    /// With where, if that can be told.
    Outside(Option<PathBuf>),
    Nothing,
}

/// What one file's names are looked up in.
pub struct Linker<'a> {
    pub tx: &'a Tx<'a>,
    /// The tree at the end of the burst being read.
    pub view: &'a View,
    /// Where the store is mounted, which makes an absolute path one of ours.
    pub mounts: &'a [PathBuf],
    pub path: &'a ObjectPath,
    pub settings: Arc<Settings>,
}

/// The name under which a file waits for a reference to resolve.
pub(super) fn wanted_name(reference: &Reference) -> &[u8] {
    reference.name.rsplit(|byte| b"/\\".contains(byte)).next().unwrap_or_default()
}

/// The versioned file that a path from the top of the tree leads to, through any relative symlinks.
pub fn file_reached(tx: &Tx, view: &View, name: &[u8]) -> Result<Option<ObjectPath>> {
    let linker = Linker { tx, view, mounts: &[], path: &ObjectPath::root(), settings: Arc::default() };
    Ok(match linker.follow(ObjectPath::root(), name)? {
        Found::Object(path, None) => Some(path),
        _ => None,
    })
}

impl Linker<'_> {
    fn directory(&self) -> ObjectPath {
        self.path.parent().unwrap_or_default()
    }

    fn format(&self) -> Option<Format> {
        Format::of(self.path.name())
    }

    /// `None` if it uses a variable that is not set. A variable's value, if relative, starts at the top of the mount.
    fn expand(&self, name: &[u8]) -> Option<(Vec<u8>, bool)> {
        let name: Vec<_> = name.iter().map(|&byte| if byte == b'\\' { b'/' } else { byte }).collect();
        let mut parts = name.split(|&byte| byte == b'$');
        let mut expanded = parts.next()?.to_vec();
        let from_top = name.starts_with(b"$");
        for part in parts {
            let braced = part.strip_prefix(b"{");
            let text = braced.unwrap_or(part);
            let (variable, rest) = text.split_at(
                text.iter().position(|byte| !byte.is_ascii_alphanumeric() && *byte != b'_').unwrap_or(text.len()),
            );
            match self.settings.variables.get(&*String::from_utf8_lossy(variable)) {
                Some(value) => expanded.extend(value.bytes()),
                None if variable == b"KIPRJMOD" => expanded.extend([b"./", self.directory().as_bytes()].concat()),
                None => return None,
            }
            expanded.extend(braced.and_then(|_| rest.strip_prefix(b"}")).unwrap_or(rest));
        }
        (!expanded.starts_with(b"~/")).then_some((expanded, from_top))
    }

    /// Follows a path as the kernel would, through symlinks and selectors.
    fn follow(&self, mut at: ObjectPath, name: &[u8]) -> Result<Found> {
        let mut rest = name.to_vec();
        let mut view = self.view.clone();
        let mut is_fixed = false;
        let mut symlinks = 0;
        while !rest.is_empty() {
            if rest.starts_with(b"/") {
                let absolute = Path::new(OsStr::from_bytes(&rest));
                let Some(inside) = self.mounts.iter().find_map(|mount| absolute.strip_prefix(mount).ok()) else {
                    return Ok(Found::Outside(Some(absolute.into())));
                };
                (at, rest) = (ObjectPath::root(), inside.as_os_str().as_bytes().to_vec());
            }
            let mut names = rest.split(|&byte| byte == b'/').filter(|name| !name.is_empty());
            let name = names.next().unwrap_or(b".").to_vec();
            let after = names.collect::<Vec<_>>().join(&b'/');
            rest = after;
            match (&name[..], at.parent()) {
                (b".", _) => continue,
                (b"..", None) => return Ok(Found::Outside(None)),
                (b"..", Some(above)) => {
                    at = above;
                    continue;
                }
                _ => {}
            }
            let Ok(path) = at.join(&name) else { break };
            match tree::entry(self.tx, &view, &path)? {
                Some(entry) if entry.is_dir() => at = path,
                Some(entry)
                    if entry.kind == FileKind::Symlink
                        && !self.tx.blobs().is_elsewhere(entry.content)
                        && symlinks < MOST_SYMLINKS =>
                {
                    rest = [self.tx.blobs().read(entry.content, 0, 4096)?, rest].join(&b'/');
                    symlinks += 1;
                }
                Some(entry) if rest.is_empty() && entry.is_shared() => {
                    return Ok(Found::Object(
                        path.clone(),
                        versions::find_if(self.tx, &path, entry.bound().filter(|_| is_fixed))?.map(Box::new),
                    ));
                }
                None if name.contains(&b'@') => match contexts::select_name(self.tx, &view, &at, &name)? {
                    Some((_, Selected::Version { path, version })) if rest.is_empty() => {
                        return Ok(Found::Object(path, Some(version)));
                    }
                    Some((_, Selected::InView { view: chosen, path, .. })) => {
                        (view, is_fixed, at) = (chosen, true, ObjectPath::root());
                        rest = [b"./", path.as_bytes(), b"/", &rest].concat();
                    }
                    _ => break,
                },
                _ => break,
            }
        }
        Ok(Found::Nothing)
    }

    fn find_file(&self, name: &[u8]) -> Result<Found> {
        let Some((name, from_top)) = self.expand(name) else { return Ok(Found::Outside(None)) };
        let first = self.follow(if from_top { ObjectPath::root() } else { self.directory() }, &name)?;
        if matches!(first, Found::Object(..)) {
            return Ok(first);
        }
        let format = self.format();
        let searched = self
            .settings
            .search
            .iter()
            .filter(|(key, _)| key == "all" || Some(key.as_str()) == format.map(Format::name));
        let mut dirs: Vec<_> = searched.filter_map(|(_, dir)| Some(self.expand(dir.as_bytes())?.0)).collect();
        // These tools are usually started in a directory above the file, and look from there.
        if matches!(format, Some(Format::Schematic | Format::Verilog | Format::Spice)) {
            dirs.extend(self.path.ancestors().skip(1).map(|dir| dir.as_bytes().to_vec()));
        }
        dirs.extend(XSCHEM_LIBRARIES.map(Vec::from).into_iter().filter(|_| format == Some(Format::Schematic)));
        // magic looks along its search path for a cell that is not in the directory that the file gives.
        let cell = name.rsplit(|&byte| byte == b'/').next().filter(|_| format == Some(Format::Magic));
        let Some(name) = cell.or(Some(name.as_slice()).filter(|name| !name.starts_with(b"/"))) else {
            return Ok(first);
        };
        for dir in dirs {
            match self.follow(
                ObjectPath::root(),
                &[if dir.is_empty() { b".".as_slice() } else { &dir }, b"/", name].concat(),
            )? {
                Found::Outside(Some(file)) if file.is_file() => return Ok(Found::Outside(Some(file))),
                found @ Found::Object(..) => return Ok(found),
                _ => {}
            }
        }
        Ok(first)
    }

    /// Whether the name of a file, as this one writes it, leads to `path`.
    pub(super) fn leads_to(&self, name: &[u8], path: &ObjectPath) -> Result<bool> {
        Ok(matches!(self.find_file(name)?, Found::Object(found, _) if found == *path))
    }

    /// Of the files that define the name: one that is included, else one that is named after it, else the nearest.
    fn find_definition(&self, name: &[u8], included: &[Component]) -> Result<Found> {
        let mut best = None;
        for path in self
            .tx
            .paths_under(&tables::definers(name))?
            .into_iter()
            .filter(|path| Format::of(path.name()) == self.format())
        {
            let Some(version) = tree::bound_version(self.tx, self.view, &path)? else { continue };
            if configuration(self.tx, &path, &version)?.definitions.iter().any(|defined| defined == name) {
                let is_included = included.iter().any(|component| component.path() == Some(&path));
                let shared = path.ancestors().filter(|dir| self.path.is_within(dir)).count();
                let rank =
                    (is_included, shared, path.name().strip_prefix(name).is_some_and(|rest| rest.starts_with(b".")));
                best = best.max(Some((rank, std::cmp::Reverse(path))));
            }
        }
        Ok(match best {
            Some((_, path)) => Found::Object(path.0, None),
            None if included.iter().any(|component| component.location == Location::Outside) => Found::Outside(None),
            None => Found::Nothing,
        })
    }

    /// The file's components, each bound to what `snapshot` shows, and failing that to what has come since.
    pub fn link(&self, reading: &Reading, snapshot: &View) -> Result<Vec<Component>> {
        let mut components = Vec::<Component>::new();
        let mut places = std::collections::HashMap::new();
        let is_definition = |reference: &&Reference| reference.means == Means::Definition;
        let (definitions, files): (Vec<_>, Vec<_>) = reading.references.iter().partition(is_definition);
        let mut included = 0;
        for reference in files.into_iter().chain(definitions) {
            let found = match reference.means {
                Means::File | Means::FileIfAny => self.find_file(&reference.name)?,
                Means::Definition => self.find_definition(&reference.name, &components[..included])?,
                Means::Missing => Found::Nothing,
            };
            let name = reference.name.clone();
            let count = reference.count;
            let mut component = Component {
                name,
                location: Location::Unknown,
                binding: Binding::Dynamic,
                count,
                recorded: None,
                approved: None,
            };
            match found {
                // A schematic may show its own symbol.
                Found::Object(path, _) if reference.means == Means::FileIfAny && path == *self.path => continue,
                Found::Object(path, named) => {
                    let index = *places.entry(path.clone()).or_insert(components.len());
                    if let Some(same) = components.get_mut(index) {
                        same.count = same.count.saturating_add(count);
                        continue;
                    }
                    let binding = if named.is_some() { Binding::Static } else { Binding::Dynamic };
                    let bound = |view| {
                        tree::entry(self.tx, view, &path)
                            .map(|entry| entry.and_then(|e| Some(Seen { id: e.version?, content: e.content })))
                    };
                    component.approved =
                        named.map(|version| Seen::of(&version)).or(bound(snapshot)?).or(bound(self.view)?);
                    (component.recorded, component.binding) = (component.approved.clone().map(|seen| seen.id), binding);
                    component.location = Location::Object(path);
                }
                _ if reference.means == Means::FileIfAny => continue,
                Found::Outside(_) => component.location = Location::Outside,
                Found::Nothing => {}
            }
            components.push(component);
            included += usize::from(reference.means != Means::Definition);
        }
        Ok(components)
    }

    /// Carries into `new` what the designer decided for `old`. With `same_bytes`, also what was recorded and approved.
    pub fn inherit(&self, new: &mut Configuration, old: &Configuration, same_bytes: bool) -> Result<()> {
        (new.removed, new.constraints, new.checkout_path) =
            (old.removed.clone(), old.constraints.clone(), old.checkout_path.clone());
        new.components.retain(|component| component.path().is_none_or(|path| !old.removed.contains(path)));
        let by_name: std::collections::HashMap<_, _> =
            new.components.iter().map(|component| component.name.clone()).zip(0..).collect();
        for was in old.components.iter().filter(|was| was.path().is_some()) {
            let by_path = || new.components.iter().position(|component| component.location == was.location);
            let index = if was.name.is_empty() { by_path() } else { by_name.get(&was.name).copied() };
            let index = match index {
                Some(index) => index,
                None if was.name.is_empty() => {
                    new.components.push(was.clone());
                    new.components.len() - 1
                }
                None => continue,
            };
            let now = &mut new.components[index];
            // A component that has been removed from the tree is still that object.
            if now.location == Location::Unknown {
                now.location = was.location.clone();
            }
            let Some(path) = now.path() else { continue };
            let stands = versions::find_if(self.tx, path, was.recorded.as_ref())?;
            if same_bytes && was.recorded.is_some() && (stands.is_some() || now.location == was.location) {
                (now.binding, now.recorded, now.approved) = (was.binding, was.recorded.clone(), was.approved.clone());
            } else if was.binding == Binding::Static && now.location == was.location {
                (now.binding, now.recorded, now.approved) =
                    (Binding::Static, was.recorded.clone(), stands.as_ref().map(Seen::of));
            } else if now.name.is_empty() {
                let bound = tree::bound_version(self.tx, &new.snapshot, path)?;
                (now.binding, now.recorded, now.approved) =
                    (Binding::Dynamic, bound.as_ref().map(|v| v.id.clone()), bound.as_ref().map(Seen::of));
            }
        }
        if same_bytes {
            (new.written, new.is_held) = (old.written, old.is_held);
        }
        Ok(())
    }
}
