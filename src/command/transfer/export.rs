//! `export` to plain files or a tar.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;
use std::fs::{self, File, Permissions};
use std::io::{self, BufWriter, Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use super::answers::{Exported, ExportedFile, ExportedFiles};
use super::{export_checkins, export_git, syntax};
use crate::command::action::{Action, Readings};
use crate::command::answer::Either;
use crate::command::fields::{OfVersion, PathName};
use crate::command::host::Stream;
use crate::command::scope::Scope;
use crate::command::target::Target;
use crate::error::{Error, Kind, Result, fail};
use crate::model::{FileKind, ObjectPath, Version, Wish};
use crate::repo::hierarchy::{self, Top};
use crate::repo::validation::{self, Earlier, Inquiry, Roster};
use crate::repo::{Tx, sharing, tree, upkeep, versions};
use crate::text;

const MANIFEST: &str = "CADFS-MANIFEST";

/// By their paths in the export. A directory has no version.
type Items = BTreeMap<ObjectPath, Option<Version>>;

enum Item<'a> {
    Directory,
    Symlink(&'a Path),
    File { mode: u32, size: u64, bytes: &'a mut dyn Read },
}

/// Takes an item with its path and its time in seconds.
type Sink<'a> = dyn FnMut(&Path, u64, Item) -> io::Result<()> + 'a;

fn as_path(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

/// A file comes with its components, and with what the proofs of them have read, as in a release.
/// `left_out` gets the references that lead to nothing in the mount, and `doubts` what else may be missing.
fn items(tx: &Tx, target: &Target, left_out: &mut BTreeSet<String>, doubts: &mut BTreeSet<String>) -> Result<Items> {
    let mut items = Items::new();
    if target.is_directory(tx)? {
        target.require_present(tx)?;
        for (path, entry) in tree::walk(tx, &target.view, &target.source)? {
            let version = entry.version.map(|id| versions::require(tx, &path, &id)).transpose()?;
            items.insert(path.moved(&target.source, &ObjectPath::root())?, version);
        }
        return Ok(items);
    }
    let top = target.top(tx, &target.source, &target.version_to_read(tx)?)?;
    // What the proofs of a label or of an old version read may yet change, and their exports must not.
    let is_live = target.view.own.is_some() && top.frame.is_loose();
    let mut assemblies = vec![top.assembly(tx)?];
    assemblies[0].refuse_clashes()?;
    for body in hierarchy::bodies_apart(tx, &target.view, &top.path, &top.version)? {
        match tree::bound_version(tx, &target.view, &body)?.filter(|_| top.frame.is_loose()) {
            Some(version) => assemblies.push(Top::within(tx, &target.view, &body, &version)?.assembly(tx)?),
            None => drop(doubts.insert(format!("{} may need more: {body} has its architecture or body", top.path))),
        }
    }
    if is_live || assemblies[0].parts[0].is_release {
        let inquiry = Inquiry::whole(None, Earlier::Nobodys);
        let verdicts = validation::validate(tx, &target.view, &Roster::of(tx, &target.view)?, &[top], inquiry)?;
        assemblies.extend(verdicts.grounds.iter().map(|top| top.assembly(tx)).collect::<Result<Vec<_>>>()?);
    }
    // The top's own components have the last word.
    for part in assemblies.iter().rev().flat_map(|assembly| &assembly.parts) {
        items.extend(part.path.ancestors().filter(|dir| !dir.is_root()).map(|dir| (dir, None)));
        items.insert(part.path.clone(), Some(part.version.clone()));
        let misgivings = hierarchy::misgivings(tx, &target.view, &part.path, &part.version)?.into_iter();
        doubts.extend(
            misgivings.map(|doubt| format!("{} may need more: {}", part.path, text::printable(doubt.as_bytes()))),
        );
        let loose = part.links.iter().filter(|link| link.to.is_none());
        left_out.extend(loose.map(|link| format!("{}, which {} uses", text::excerpt(&link.component.name), part.path)));
    }
    Ok(items)
}

/// What a tree is known to lack: the libraries that it asks for, and the files of a label that have not come.
fn lacking_in(tx: &Tx, target: &Target) -> Result<BTreeSet<String>> {
    let mut lacking = BTreeSet::new();
    for Wish { db, dir, .. } in sharing::wishes(tx, &target.view)?.unwrap_or_default() {
        if dir.is_within(&target.source) && tree::visible(tx, &target.view, &dir)?.is_none() {
            lacking.insert(format!("the library `{db}` at {dir}"));
        }
    }
    let is_partial = |odd: &sharing::Misnomer| odd.local.as_ref() == Some(&target.view.name) && odd.lacking > 0;
    let partial = sharing::misnomers(tx)?.into_iter().filter(is_partial);
    lacking.extend(partial.map(|odd| format!("{} of `{}`", text::count(odd.lacking, "file"), odd.name)));
    Ok(lacking)
}

/// A line as `sha256sum` writes it, after one that names the version.
fn manifest_lines(path: &ObjectPath, version: &Version, digest: Option<&str>) -> Vec<u8> {
    let id = &version.id;
    let time = version.time.to_rfc3339();
    let author = text::printable(version.author.as_bytes());
    let escape = |byte: &u8| match byte {
        b'\\' => b"\\\\".to_vec(),
        b'\n' => b"\\n".to_vec(),
        b'\r' => b"\\r".to_vec(),
        _ => vec![*byte],
    };
    let name: Vec<u8> = path.as_bytes().iter().flat_map(escape).collect();
    let flag = if name == path.as_bytes() { "" } else { "\\" };
    let sum = digest.map(|digest| [format!("{flag}{digest}  ./").as_bytes(), &name, b"\n"].concat());
    [format!("# {path}@{id} {time} {author}\n").into_bytes(), sum.unwrap_or_default()].concat()
}

/// The manifest comes last, so an export that has one is whole.
fn write(scope: &Scope, tx: &Tx, items: &Items, sink: &mut Sink) -> Result<ExportedFiles> {
    let seconds = |version: &Version| version.time.seconds().max(0) as u64;
    let newest = items.values().flatten().map(seconds).max().unwrap_or(0);
    let mut manifest = b"# cadfs manifest, format 1. `sha256sum -c` checks it.\n".to_vec();
    let mut files = Vec::new();
    let mut passed_over = Vec::new();
    let mut purged = Vec::new();
    for (done, (path, version)) in items.iter().enumerate() {
        scope.go_on(&format!("Exporting: {done} of {}", items.len()))?;
        let name = as_path(path.as_bytes());
        let about = |error| Error::from(error).about(path);
        let Some(version @ Version { content, .. }) = version else {
            sink(name, newest, Item::Directory).map_err(about)?;
            continue;
        };
        if tx.blobs().is_purged(*content) {
            manifest.extend(format!("# {path}@{} has been purged, and is left out\n", version.id).bytes());
            purged.push(PathName(path.clone()));
            continue;
        }
        let digest = match version.kind {
            FileKind::File => {
                let mut bytes = crate::checksum::Digesting::new(tx.blobs().reader(*content));
                let mode = version.meta.mode & 0o777;
                sink(name, seconds(version), Item::File { mode: mode.into(), size: content.size, bytes: &mut bytes })
                    .map_err(about)?;
                Some(bytes.finish())
            }
            FileKind::Symlink => {
                let target = tx.blobs().read(*content, 0, content.size as usize)?;
                sink(name, seconds(version), Item::Symlink(as_path(&target))).map_err(about)?;
                None
            }
            _ => {
                passed_over.push(path.clone());
                continue;
            }
        };
        manifest.extend(manifest_lines(path, version, digest.as_deref()));
        files.push(ExportedFile { version: OfVersion::new(path, &version.id), sha256: digest });
    }
    let mut name = MANIFEST.to_owned();
    while items.contains_key(&ObjectPath::from_stored(name.as_bytes())) {
        name.push('_');
    }
    sink(
        Path::new(&name),
        newest,
        Item::File { mode: 0o644, size: manifest.len() as u64, bytes: &mut manifest.as_slice() },
    )?;
    Ok(ExportedFiles { manifest: name, files, purged, passed_over })
}

fn into_directory(file: &Path, seconds: u64, item: Item) -> io::Result<()> {
    match item {
        Item::Directory => fs::create_dir(file),
        Item::Symlink(target) => std::os::unix::fs::symlink(target, file),
        Item::File { mode, bytes, .. } => {
            let mut out = BufWriter::with_capacity(1 << 20, File::create_new(file)?);
            out.get_ref().set_permissions(Permissions::from_mode(mode))?;
            io::copy(bytes, &mut out)?;
            out.into_inner()?.set_modified(UNIX_EPOCH + Duration::from_secs(seconds))
        }
    }
}

fn into_tar(scope: &Scope, tx: &Tx, items: &Items, out: impl Write) -> Result<ExportedFiles> {
    let mut tar = tar::Builder::new(BufWriter::with_capacity(1 << 20, out));
    let answer = write(scope, tx, items, &mut |name, seconds, item| {
        let mut header = tar::Header::new_gnu();
        let mut nothing = io::empty();
        let (kind, mode, size) = match &item {
            Item::Directory => (tar::EntryType::Directory, 0o755, 0),
            Item::Symlink(_) => (tar::EntryType::Symlink, 0o777, 0),
            Item::File { mode, size, .. } => (tar::EntryType::Regular, *mode, *size),
        };
        header.set_entry_type(kind);
        header.set_mode(mode);
        header.set_size(size);
        header.set_mtime(seconds);
        header.set_uid(0);
        header.set_gid(0);
        match item {
            Item::Directory => tar.append_data(&mut header, name, &mut nothing),
            Item::Symlink(target) => tar.append_link(&mut header, name, target),
            Item::File { bytes, .. } => tar.append_data(&mut header, name, bytes),
        }
    })?;
    Ok(tar.into_inner()?.flush().map(|()| answer)?)
}

/// The client's output.
struct Printer<'a>(Stream<'a>);

impl Write for Printer<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        (self.0)(bytes).map(|()| bytes.len()).map_err(io::Error::other)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(super) fn cannot_make(place: &Path) -> impl Fn(io::Error) -> Error {
    move |error| {
        Error::new(Kind::Invalid, format!("cannot make {}: {error}", place.display()))
            .hint("name a new one, where you can write")
    }
}

fn make_empty(dir: &Path) -> Result<()> {
    fs::create_dir_all(dir).map_err(cannot_make(dir))?;
    if fs::read_dir(dir)?.next().is_some() {
        let dir = dir.display();
        fail!(NotEmpty, "{dir} is not empty, and an export overwrites nothing"; "name a new or empty directory");
    }
    Ok(())
}

impl Action for syntax::Export {
    type Answer = Exported;
    const READINGS: Readings = Readings::IfRoom;

    fn run(&self, scope: &Scope) -> Result<Exported> {
        let repo = scope.repo();
        let is_printed = scope.stream.is_some() && self.destination.as_os_str() == "-";
        if is_printed && !self.tar {
            fail!(Usage, "only a tar can be printed"; "add --tar");
        }
        if !self.tar && self.destination.extension().is_some_and(|end| end == "tar") {
            fail!(Usage, "that would make a directory whose name ends in .tar"; "add --tar, or give another name");
        }
        let out = if is_printed { &self.destination } else { scope.outside()? };
        // What is read is of one moment, and stays for as long as this takes.
        let _content = upkeep::hold_off_gc(repo);
        let (tx, view) = scope.read()?;
        let target = scope.target(&tx, &view, &self.target)?;
        let mut doubts = BTreeSet::new();
        let mut left_out = lacking_in(&tx, &target)?;
        let checkin = target.checkin(&tx)?;
        if checkin.is_some() && self.store.is_some() && !upkeep::has_trees(&tx)? {
            fail!(Unsupported, "the store has an earlier format, which has no check-ins"; "mount it once, which upgrades it");
        }
        let outcome = if self.git {
            if !target.is_directory(&tx)? || (target.selector.is_some() && checkin.is_none()) {
                target.require_history(&tx)?;
                fail!(Invalid, "--git writes the whole history of a directory"; "name a directory by its plain path, such as ., or a database's, such as @project:/");
            }
            make_empty(out)?;
            let history = match checkin {
                Some((db, last)) => export_checkins::export(scope, &tx, &db, last, &target.source, out),
                None => export_git::export(scope, &tx, &target.path, out),
            };
            Either::Right(history.inspect_err(|_| drop(fs::remove_dir_all(out.join(".git"))))?)
        } else {
            // A proof may rest on unversioned files, which only the present has.
            let view = if target.is_directory(&tx)? { target.view.at(tx.seq.before()) } else { target.view.clone() };
            let items = items(&tx.as_of(tx.seq.before()), &Target { view, ..target }, &mut left_out, &mut doubts)?;
            sharing::fetch(
                repo,
                &Vec::from_iter(items.values().flatten().map(|version| version.content)),
                scope.progress,
            )?;
            Either::Left(match scope.stream.filter(|_| is_printed) {
                Some(stream) => return into_tar(scope, &tx, &items, Printer(stream)).map(Exported::Printed),
                None if self.tar => {
                    let file = File::create_new(out).map_err(cannot_make(out))?;
                    into_tar(scope, &tx, &items, file).inspect_err(|_| drop(fs::remove_file(out)))?
                }
                None => {
                    make_empty(out)?;
                    write(scope, &tx, &items, &mut |name, seconds, item| {
                        into_directory(&out.join(name), seconds, item)
                    })?
                }
            })
        };
        nix::unistd::syncfs(File::open(out)?)?;
        Ok(Exported::Written { outcome, left_out, doubts })
    }
}
