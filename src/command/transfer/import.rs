//! `import` of a plain directory.

use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::answers::{Imported, ImportedFiles};
use super::{import_git, syntax};
use crate::command::action::Action;
use crate::command::answer::Either;
use crate::command::scope::Scope;
use crate::error::{Result, fail};
use crate::model::{CONTROL_DIR, Entry, FileKind, GITIGNORE_FILE, ObjectPath, Time};
use crate::repo::transfer::{self, arriving};
use crate::repo::tree;
use crate::text;

/// One operation takes in so many files or bytes, which is the most that an interruption has to do again.
const BATCH_FILES: usize = 500;
const BATCH_BYTES: u64 = 64 << 20;

impl Action for syntax::Import {
    type Answer = Imported;

    fn run(&self, scope: &Scope) -> Result<Imported> {
        let (tx, view) = scope.read()?;
        let source = scope.outside()?;
        view.writable()?;
        let into = scope.plain_path(&tx, &view, &self.into)?;
        if !source.is_dir() {
            let source = source.display();
            fail!(NotDirectory, "{source} is not a directory"; "name the directory that holds the design");
        }
        let outcome = match self.git {
            true => Either::Right(import_git::import(scope, source, into)?),
            false => Either::Left(directory(scope, source, &into)?),
        };
        let has_unused_gitignore =
            source.join(GITIGNORE_FILE).is_file() && !tree::settings(&scope.repo().read(), &view)?.gitignore;
        Ok(Imported { outcome, has_unused_gitignore })
    }
}

/// `None` if it has come in before.
fn read(scope: &Scope, file: &Path, path: &ObjectPath) -> Result<Option<Entry>> {
    let (tx, view) = scope.read()?;
    let found = file.symlink_metadata()?;
    let kind = match found.file_type() {
        kind if kind.is_dir() => FileKind::Directory,
        kind if kind.is_symlink() => FileKind::Symlink,
        kind if kind.is_file() => FileKind::File,
        _ => fail!(Unsupported, "it is not a regular file"),
    };
    let mut entry = arriving(kind, found.mode() as u16 & 0o7777, Time::new(found.mtime(), found.mtime_nsec() as u32));
    if kind == FileKind::Directory {
        let is_known = tree::last_entry(&tx, &view, path)?.is_some_and(|known| known.is_dir());
        return Ok((!is_known).then_some(entry));
    }
    (entry.content.size, entry.meta.ctime) = (found.len(), tx.now);
    if transfer::has_imported(&tx, &view, path, &entry)? {
        return Ok(None);
    }
    scope.repo().store.space.require(0)?;
    let like = tree::entry(&tx, &view, path)?.map(|old| old.content).unwrap_or_default();
    entry.content = match kind {
        FileKind::Symlink => tx.blobs().put_stream(fs::read_link(file)?.as_os_str().as_bytes(), like)?,
        _ => tx.blobs().put_stream(File::open(file)?, like)?,
    };
    Ok(Some(entry))
}

fn directory(scope: &Scope, source: &Path, into: &ObjectPath) -> Result<ImportedFiles> {
    let store = &scope.repo().store;
    let mounts = scope.host.mount_points();
    let mut passed_over = Vec::new();
    let mut failures = Vec::new();
    let mut seen = 0;
    let mut versions = 0;
    let mut superseded = Vec::new();
    let is_wanted = |item: &walkdir::DirEntry| {
        let is_ours = item.path() == store.dir() || mounts.iter().any(|point| point == item.path());
        let is_special = item.file_name() == ".git" || (item.file_name() == CONTROL_DIR && item.depth() == 1);
        passed_over.extend((is_ours || is_special).then(|| text::printable(item.path().as_os_str().as_bytes())));
        !is_ours && !is_special
    };
    let mut items =
        walkdir::WalkDir::new(source).min_depth(1).sort_by_file_name().into_iter().filter_entry(is_wanted).peekable();
    while items.peek().is_some() {
        let _content = store.hold_content();
        let mut batch = Vec::new();
        let mut bytes = 0;
        while let Some(item) = items.next_if(|_| batch.len() < BATCH_FILES && bytes < BATCH_BYTES) {
            let Ok(item) = item.map_err(|error| failures.push(error.to_string())) else { continue };
            seen += usize::from(!item.file_type().is_dir());
            if batch.len() % 50 == 0 || bytes > 1 << 20 {
                scope.go_on(&format!("Importing: {seen} files"))?;
            }
            let mut names = item.path().strip_prefix(source).unwrap_or(item.path()).iter();
            let path = names.try_fold(into.clone(), |dir, name| dir.join(name.as_bytes()))?;
            match read(scope, item.path(), &path) {
                Ok(entry) => {
                    batch.extend(entry.inspect(|entry| bytes += entry.content.size).map(|entry| (path, entry)))
                }
                Err(error) if error.kind == crate::error::Kind::NoSpace => return Err(error),
                Err(error) => {
                    failures.push(format!("{}: {}", text::printable(item.path().as_os_str().as_bytes()), error.cause()))
                }
            }
        }
        let (tx, view) = scope.read()?;
        for (path, entry) in &batch {
            superseded.extend(transfer::superseded(&tx, &view, path, Some(entry))?);
        }
        versions += scope.change(|tx, view| {
            let made = batch.iter().try_fold(0, |made, (path, entry)| {
                transfer::import_entry(tx, view, path, entry).map(|is_new| made + usize::from(is_new))
            });
            tx.describe(format!("import {}", text::excerpt(source.as_os_str().as_bytes())));
            made
        })?;
    }
    drop(items);
    store.sync()?;
    Ok(ImportedFiles { files: seen, versions, passed_over, notes: superseded, failures })
}
