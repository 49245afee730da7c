//! Where the name of a file leads, as the tool that reads it would look for it.

use std::cell::OnceCell;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::reading::reading_at;
use crate::error::Result;
use crate::formats::Format;
use crate::model::{Component, FileKind, ObjectPath, Settings, Version, View};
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

pub(super) enum Found {
    Object {
        path: ObjectPath,
        /// If the name had a selector.
        version: Option<Box<Version>>,
        /// The symlinks, the start-up script or the table without which it would not be found.
        way: Vec<ObjectPath>,
    },
    /// With where, if that can be told.
    Outside(Option<PathBuf>),
    Nothing,
}

impl Found {
    pub fn at(path: ObjectPath) -> Self {
        Self::Object { path, version: None, way: Vec::new() }
    }

    pub fn path(&self) -> Option<&ObjectPath> {
        if let Self::Object { path, .. } = self { Some(path) } else { None }
    }

    #[must_use]
    pub fn by_way_of(mut self, file: Option<&ObjectPath>) -> Self {
        if let Self::Object { way, .. } = &mut self {
            way.extend(file.cloned());
        }
        self
    }
}

/// A directory to look in, from the top of the mount, with the start-up script that names it.
type Place = (Vec<u8>, Option<ObjectPath>);

/// What one file's names are looked up in.
pub struct Finder<'a> {
    pub tx: &'a Tx<'a>,
    /// The tree at the end of the burst being read.
    pub view: &'a View,
    /// Where the store is mounted, which makes an absolute path one of ours.
    mounts: &'a [PathBuf],
    pub path: ObjectPath,
    pub format: Option<Format>,
    settings: Arc<Settings>,
    places: OnceCell<Vec<Place>>,
}

/// The versioned file that a path from the top of the tree leads to, through any relative symlinks.
pub fn file_reached(tx: &Tx, view: &View, name: &[u8]) -> Result<Option<ObjectPath>> {
    Ok(match Finder::new(tx, view, &[], &ObjectPath::root())?.follow(ObjectPath::root(), name)? {
        Found::Object { path, version: None, .. } => Some(path),
        _ => None,
    })
}

/// The file that a component's name leads to in `view`, if a symlink or the search path now gives another.
pub(super) fn relinked(tx: &Tx, view: &View, user: &ObjectPath, component: &Component) -> Result<Option<ObjectPath>> {
    let is_file_name = component.name.contains(&b'.') && !component.name.starts_with(b"/");
    let Some(path) = component.path().filter(|_| is_file_name) else { return Ok(None) };
    // What is right beside its user is found first, and it is a file if it is there at all.
    let is_beside = user.sibling(&component.name).as_ref() == Some(path);
    if is_beside && tree::entry(tx, view, path)?.is_some_and(|entry| entry.kind == FileKind::File) {
        return Ok(None);
    }
    Ok(match Finder::new(tx, view, &[], user)?.file(&component.name)? {
        Found::Object { path: found, version: None, .. } if found != *path && found != *user => Some(found),
        _ => None,
    })
}

fn beneath(dir: &[u8], name: &[u8]) -> Vec<u8> {
    [if dir.is_empty() { b".".as_slice() } else { dir }, b"/", name].concat()
}

impl<'a> Finder<'a> {
    pub fn new(tx: &'a Tx<'a>, view: &'a View, mounts: &'a [PathBuf], path: &ObjectPath) -> Result<Self> {
        let (format, settings) = (Format::of(path.name()), tree::settings(tx, view)?);
        Ok(Self { tx, view, mounts, path: path.clone(), format, settings, places: OnceCell::new() })
    }

    /// For a file that this one includes.
    pub(super) fn within(&self, path: &ObjectPath, format: Format) -> Self {
        Self {
            path: path.clone(),
            format: Some(format),
            settings: self.settings.clone(),
            places: OnceCell::new(),
            ..*self
        }
    }

    fn directory(&self) -> ObjectPath {
        self.path.parent().unwrap_or_default()
    }

    /// `None` if it uses a variable that is not set. A variable's value, if relative, starts at the top of the mount.
    fn expand(&self, name: &[u8]) -> Option<(Vec<u8>, bool)> {
        let name: Vec<_> = name.iter().map(|&byte| if byte == b'\\' { b'/' } else { byte }).collect();
        let mut parts = name.split(|&byte| byte == b'$');
        let mut expanded = parts.next()?.to_vec();
        let from_top = name.starts_with(b"$");
        for part in parts {
            let braced = part.strip_prefix(b"{").or(part.strip_prefix(b"("));
            let text = braced.or(part.strip_prefix(b"::")).unwrap_or(part);
            let (variable, rest) = text.split_at(
                text.iter().position(|byte| !byte.is_ascii_alphanumeric() && *byte != b'_').unwrap_or(text.len()),
            );
            match self.settings.variables.get(&*String::from_utf8_lossy(variable)) {
                Some(value) => expanded.extend(value.bytes()),
                None if variable == b"KIPRJMOD" => expanded.extend([b"./", self.directory().as_bytes()].concat()),
                None => return None,
            }
            expanded.extend(braced.and_then(|_| rest.strip_prefix(b"}").or(rest.strip_prefix(b")"))).unwrap_or(rest));
        }
        (!expanded.starts_with(b"~/")).then_some((expanded, from_top))
    }

    /// Follows a path as the kernel would, through symlinks and selectors.
    fn follow(&self, mut at: ObjectPath, name: &[u8]) -> Result<Found> {
        let mut rest = name.to_vec();
        let mut view = self.view.clone();
        let mut is_fixed = false;
        let mut way = Vec::new();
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
                    way.extend((entry.is_shared() && !is_fixed).then_some(path));
                    symlinks += 1;
                }
                Some(entry) if rest.is_empty() && entry.is_shared() => {
                    let version = versions::find_if(self.tx, &path, entry.bound().filter(|_| is_fixed))?.map(Box::new);
                    return Ok(Found::Object { path, version, way });
                }
                None if name.contains(&b'@') => match contexts::select_name(self.tx, &view, &at, &name)? {
                    Some((_, Selected::Version { path, version })) if rest.is_empty() => {
                        return Ok(Found::Object { path, version: Some(version), way });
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

    /// The name of the script that the file's tool runs when it starts.
    pub(super) fn startup_name(&self) -> Option<&'static str> {
        match self.format? {
            Format::Magic => Some(".magicrc"),
            Format::Schematic => Some("xschemrc"),
            _ => None,
        }
    }

    /// The nearest file of this name, in the file's directory or above.
    pub(super) fn nearest(&self, name: &str) -> Result<Option<ObjectPath>> {
        for dir in self.path.ancestors() {
            if let Found::Object { path, .. } = self.follow(dir, name.as_bytes())? {
                return Ok(Some(path));
            }
        }
        Ok(None)
    }

    fn search_path(&self) -> Result<Vec<Place>> {
        let key = self.format.map(Format::name);
        let searched = self.settings.search.iter().filter(|(own, _)| own == "all" || Some(own.as_str()) == key);
        let mut places = Vec::from_iter(searched.filter_map(|(_, dir)| Some((self.expand(dir.as_bytes())?.0, None))));
        if let Some(script) = self.startup_name().map_or(Ok(None), |name| self.nearest(name))? {
            let reading = reading_at(self.tx, self.view, &script, Format::Startup)?.unwrap_or_default();
            for (dir, from_top) in reading.directories.iter().filter_map(|dir| self.expand(dir)) {
                let dir = if from_top || dir.starts_with(b"/") { dir } else { beneath(script.split().0, &dir) };
                places.push((dir, Some(script.clone())));
            }
        }
        if self.format.is_some_and(Format::is_started_above) {
            places.extend(self.path.ancestors().skip(1).map(|dir| (dir.as_bytes().to_vec(), None)));
        }
        let libraries = XSCHEM_LIBRARIES.into_iter().filter(|_| self.format == Some(Format::Schematic));
        Ok(places.into_iter().chain(libraries.map(|dir| (dir.into(), None))).collect())
    }

    fn along_search_path(&self, name: &[u8]) -> Result<Option<Found>> {
        let places = match self.places.get() {
            Some(places) => places,
            None => self.search_path().map(|places| self.places.get_or_init(|| places))?,
        };
        for (dir, script) in places {
            match self.follow(ObjectPath::root(), &beneath(dir, name))? {
                Found::Outside(Some(file)) if file.is_file() => return Ok(Some(Found::Outside(Some(file)))),
                found @ Found::Object { .. } => return Ok(Some(found.by_way_of(script.as_ref()))),
                _ => {}
            }
        }
        Ok(None)
    }

    /// Where a cell is not in the directory that its user gives, magic looks for it as for one with none.
    fn magic_cell(&self, name: &[u8]) -> Result<Option<Found>> {
        let tails = name.iter().enumerate().filter(|(_, byte)| **byte == b'/').map(|(at, _)| &name[at + 1..]);
        let tails = Vec::from_iter([name].into_iter().chain(tails).filter(|tail| !tail.starts_with(b"/")));
        for tail in &tails[tails.len().saturating_sub(4)..] {
            for file in [tail.to_vec(), [tail, &b".gz"[..]].concat()] {
                let beside = Some(self.follow(self.directory(), &file)?).filter(|found| found.path().is_some());
                // A cell does not use itself, though another directory may have one of its name.
                let found = beside.map_or_else(|| self.along_search_path(&file), |found| Ok(Some(found)))?;
                if let Some(found) = found.filter(|found| found.path() != Some(&self.path)) {
                    return Ok(Some(found));
                }
            }
        }
        Ok(None)
    }

    pub(super) fn file(&self, name: &[u8]) -> Result<Found> {
        let Some((name, from_top)) = self.expand(name) else { return Ok(Found::Outside(None)) };
        let first = self.follow(if from_top { ObjectPath::root() } else { self.directory() }, &name)?;
        let other = match &first {
            Found::Object { .. } => None,
            _ if self.format == Some(Format::Magic) => self.magic_cell(&name)?,
            _ if name.starts_with(b"/") => None,
            _ => self.along_search_path(&name)?,
        };
        Ok(other.unwrap_or(first))
    }

    /// Whether the name of a file, as this one writes it, leads to `path`.
    pub(super) fn leads_to(&self, name: &[u8], path: &ObjectPath) -> Result<bool> {
        Ok(self.file(name)?.path() == Some(path))
    }
}
