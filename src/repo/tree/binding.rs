//! Pointing a view's own layer at a version.

use super::reading::entry;
use super::writing::{drop_side_files, set_entry, touch_parent};
use crate::error::{Result, fail};
use crate::model::{Entry, ObjectPath, Presence, Version, View};
use crate::repo::transaction::Tx;
use crate::repo::versions;

/// Refuses a path inside `.git`.
pub fn refuse_git(path: &ObjectPath) -> Result<()> {
    if path.is_in_git() {
        fail!(Refused, "{path} is git's own, and is never versioned"; "use git's commands for it");
    }
    Ok(())
}

/// The entry for a version that takes the place of `seen`. Different bytes get a new mtime, so `make` notices.
pub fn entry_replacing(tx: &Tx, seen: Option<Entry>, version: &Version) -> Entry {
    match seen.filter(|seen| seen.presence == Presence::Versioned && version.holds(seen)) {
        Some(seen) => Entry { version: Some(version.id.clone()), saved: seen.saved.max(version.seq), ..seen },
        None => {
            let mut entry = Entry::of(version);
            entry.meta.touch(tx.now);
            entry
        }
    }
}

/// Makes the view's own layer bind `path` to `version`.
pub fn bind(tx: &mut Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<()> {
    refuse_git(path)?;
    let seen = self::entry(tx, view, path)?;
    if seen.as_ref().is_some_and(Entry::is_dir) {
        fail!(IsDirectory, "{path} is now a directory"; "move it away first");
    }
    let entry = entry_replacing(tx, seen.clone(), version);
    if seen.as_ref() != Some(&entry) {
        make_way(tx, view, path)?;
        if seen.is_none() {
            touch_parent(tx, view, path)?;
        }
        if seen.is_none_or(|seen| seen.content != entry.content) {
            drop_side_files(tx, view, path)?;
        }
        set_entry(tx, view, path, entry)?;
    }
    tx.listeners().rebound(tx, path)
}

/// Refuses if a file has taken the place of a directory above `path`.
pub fn make_way(tx: &Tx, view: &View, path: &ObjectPath) -> Result<()> {
    for dir in path.ancestors() {
        if self::entry(tx, view, &dir)?.is_some_and(|entry| !entry.is_dir()) {
            fail!(NotDirectory, "{path} cannot be put in place because {dir} is a file"; "move {dir} away first");
        }
    }
    Ok(())
}

/// Adds a transient version, which `shape` completes, promotes its parents, and binds it in `view`.
pub fn add_successor(
    tx: &mut Tx,
    view: &View,
    path: &ObjectPath,
    entry: &Entry,
    shape: impl FnOnce(Version) -> Version,
) -> Result<Version> {
    view.writable()?;
    let version = shape(versions::next(tx, view, path, entry)?);
    version.parents.iter().try_for_each(|parent| versions::freeze(tx, path, parent))?;
    versions::put_new(tx, view, path, &version)?;
    versions::carry_default(tx, view, path, &version.id)?;
    bind(tx, view, path, &version)?;
    Ok(version)
}
