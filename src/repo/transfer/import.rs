//! Putting files and commits from elsewhere into the tree.

use std::collections::BTreeSet;

use super::tables;
use crate::error::{Result, fail};
use crate::model::{
    Entry, FileId, FileKind, ImportedCommit, ImportedRef, Meta, Name, ObjectPath, Presence, Seq, Signed, State, Time,
    Version, View,
};
use crate::repo::transaction::Tx;
use crate::repo::{contexts, databases, operations, saves, tree, versions};
use crate::sys;

/// What a commit does to one file.
pub struct Incoming {
    pub path: ObjectPath,
    pub renamed_from: Option<ObjectPath>,
    /// `None` removes it.
    pub entry: Option<Entry>,
}

/// Whether a file of this size, mode and time has come in before, whatever has become of it since.
pub fn has_imported(tx: &Tx, view: &View, path: &ObjectPath, file: &Entry) -> Result<bool> {
    let stamp = |entry: &Entry| (entry.kind, entry.content.size, entry.meta.mode, entry.meta.mtime);
    Ok(tree::entry(tx, view, path)?.is_some_and(|entry| stamp(&entry) == stamp(file))
        || versions::all(tx, path)?.iter().any(|version| stamp(&Entry::of(version)) == stamp(file)))
}

/// Says so if importing `file` would supersede a version that no import made.
pub fn superseded(tx: &Tx, view: &View, path: &ObjectPath, file: Option<&Entry>) -> Result<Option<String>> {
    let is_other = |bound: &Version| file.is_none_or(|file| file.content != bound.content);
    let Some(bound) = tree::bound_version(tx, view, path)?.filter(is_other) else { return Ok(None) };
    let is_imported = operations::find(tx, bound.seq)?.is_some_and(|made| made.summary.starts_with("import "));
    Ok((!is_imported).then(|| format!("Superseded {path}@{}, which was saved here; it stays in the history", bound.id)))
}

fn make_room(tx: &Tx, view: &View, path: &ObjectPath, is_dir: bool) -> Result<()> {
    tree::make_way(tx, view, path)?;
    if tree::entry(tx, view, path)?.is_some_and(|old| old.is_dir() != is_dir) {
        let kind = if is_dir { "file" } else { "directory" };
        fail!(Exists, "{path} is a {kind} in the mount, and not in what is imported"; "move it away, and import again");
    }
    Ok(())
}

/// Saves a file or makes a directory. Returns whether that made a version.
pub fn import_entry(tx: &mut Tx, view: &View, path: &ObjectPath, entry: &Entry) -> Result<bool> {
    make_room(tx, view, path, entry.is_dir())?;
    if entry.is_dir() {
        let is_new = tree::entry(tx, view, path)?.is_none();
        return is_new.then(|| tree::make_directory(tx, view, path, entry.meta.clone())).transpose().map(|_| false);
    }
    databases::check_lock(tx, path)?;
    databases::check_changeable(tx, view, path)?;
    tree::touch_parent(tx, view, path)?;
    let saved = saves::save(tx, view, path, Entry { file: tx.new_file(path), ..entry.clone() }, None)?;
    Ok(saved.saved == tx.seq)
}

pub fn imported_commit(tx: &Tx, into: &ObjectPath, id: &str) -> Result<Option<ImportedCommit>> {
    tx.get(&tables::imported_commit(into, id))
}

pub fn imported_commits(tx: &Tx) -> Result<Vec<(ObjectPath, ImportedCommit)>> {
    tx.by_path(&tables::imported_commits(), Seq::LIVE).collect()
}

pub fn imported_ref(tx: &Tx, into: &ObjectPath, git_name: &[u8]) -> Result<Option<ImportedRef>> {
    tx.get(&tables::imported_ref(into, git_name))
}

pub fn imported_refs(tx: &Tx) -> Result<Vec<(ObjectPath, ImportedRef)>> {
    tx.by_path(&tables::imported_refs(), Seq::LIVE).collect()
}

pub fn note_imported_ref(tx: &mut Tx, into: &ObjectPath, imported: &ImportedRef) -> Result<()> {
    tx.put(tables::imported_ref(into, &imported.git_name), imported)
}

/// Deletes the context that a line of commits went into.
pub fn forget_imported_ref(tx: &mut Tx, into: &ObjectPath, imported: &ImportedRef) -> Result<()> {
    contexts::find_view(tx, &imported.name)?.map(|_| contexts::delete(tx, &imported.name)).transpose()?;
    tx.remove(tables::imported_ref(into, &imported.git_name))
}

/// The nearest name to `text` that is a name, and is free.
pub fn free_name(tx: &Tx, text: &str) -> Result<Name> {
    let plain = text.replace(|c: char| "@/:".contains(c) || c.is_control(), "-");
    let plain = &plain[..plain.floor_char_boundary(80)];
    let stem = Name::parse(plain).or_else(|_| Name::parse(&format!("git-{plain}")));
    let stem = stem.or_else(|_| Name::parse(&format!("git-{plain}-ref")))?;
    let mut name = stem.clone();
    let mut count = 1;
    while contexts::find_view(tx, &name)?.is_some() {
        count += 1;
        name = Name::parse(&format!("{stem}-{count}"))?;
    }
    Ok(name)
}

/// `merged` are the trees of the commit's other parents.
pub fn apply_commit(tx: &mut Tx, view: &View, files: &[Incoming], words: &Signed, merged: &[View]) -> Result<usize> {
    let mut before = Vec::new();
    let mut emptied = BTreeSet::new();
    for file in files {
        before.push(tree::bound_version(tx, view, file.renamed_from.as_ref().unwrap_or(&file.path))?);
    }
    for file in files {
        let Some(gone) = file.renamed_from.as_ref().or(file.entry.is_none().then_some(&file.path)) else {
            continue;
        };
        if let Some(entry) = tree::entry(tx, view, gone)?.filter(|entry| !entry.is_dir()) {
            let how = if file.entry.is_some() { Presence::Moved } else { Presence::Removed { process: 0 } };
            databases::check_lock(tx, gone)?;
            tree::hide(tx, view, gone, entry, how)?;
            emptied.extend(gone.ancestors().filter(|dir| !dir.is_root()));
        }
    }
    // git has no empty directories.
    for dir in emptied.iter().rev() {
        if let (Some(entry), None) = (tree::entry(tx, view, dir)?, tree::children(tx, view, dir)?.next()) {
            tree::hide(tx, view, dir, entry, Presence::Moved)?;
        }
    }
    let mut made = 0;
    for (file, before) in files.iter().zip(before) {
        if let Some(entry) = &file.entry {
            made += usize::from(apply_file(tx, view, file, entry, before, words, merged)?);
        }
    }
    Ok(made)
}

fn apply_file(
    tx: &mut Tx,
    view: &View,
    Incoming { path, renamed_from, .. }: &Incoming,
    entry: &Entry,
    mut before: Option<Version>,
    words: &Signed,
    merged: &[View],
) -> Result<bool> {
    make_room(tx, view, path, false)?;
    databases::check_lock(tx, path)?;
    databases::check_changeable(tx, view, path)?;
    match renamed_from {
        Some(from) if versions::object(tx, path)?.is_none() => versions::carry_history(tx, from, path)?,
        Some(_) => before = None,
        None => {}
    }
    // What git tracks has versions, whatever its name.
    let converted = !tree::is_versioned(tx, view, path, false)?;
    versions::edit_object(tx, path, |object| object.converted |= converted)?;
    let before = versions::find_if(tx, path, before.as_ref().map(|before| &before.id))?;
    if let Some(same) = before.as_ref().filter(|before| before.holds(entry)) {
        return tree::bind(tx, view, path, same).map(|()| false);
    }
    let mut parents = Vec::from_iter(before.map(|before| before.id));
    for other in merged {
        parents
            .extend(tree::entry(tx, other, path)?.and_then(|entry| entry.version).filter(|id| !parents.contains(id)));
    }
    let time = words.written();
    let message = crate::text::typed(&words.message).trim_end().to_owned();
    let entry = Entry { file: tx.new_file(path), ..entry.clone() };
    tree::add_successor(tx, view, path, &entry, |new| Version {
        parents,
        time,
        message,
        state: State::Working,
        ..new
    })?;
    Ok(true)
}

pub fn note_imported_commit(tx: &mut Tx, into: &ObjectPath, id: &str, commit: &ImportedCommit) -> Result<()> {
    tx.put(tables::imported_commit(into, id), commit)
}

/// A file of the importing user's, with no content yet.
pub fn arriving(kind: FileKind, mode: u16, time: Time) -> Entry {
    Entry::new(kind, Meta::new(mode, sys::own_uid(), sys::own_gid(), time), FileId(0))
}
