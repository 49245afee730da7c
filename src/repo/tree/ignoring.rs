//! Which files are unversioned, and what becomes of those that exist when the patterns change.
//!
//! A file that comes to be ignored keeps its versions until it is saved or pruned, so a slip in a pattern costs
//! nothing. One that ceases to be ignored gets a version unasked.

use std::collections::BTreeSet;

use super::policy::{ignores, settings};
use super::reading::{children, last_entry, visible};
use super::tables;
use crate::error::Result;
use crate::model::{
    Entry, FileKind, GITIGNORE_FILE, IGNORE_FILE, Litter, ObjectPath, Presence, SETTINGS_FILE, Seq, View,
    is_policy_file,
};
use crate::repo::transaction::{Row, Tx, table};
use crate::repo::versions;

/// Whether saves to `path` make versions. The nearest `.cadfsignore` that mentions it decides.
pub fn is_versioned(tx: &Tx, view: &View, path: &ObjectPath, is_dir: bool) -> Result<bool> {
    if path.is_in_git() || view.is_scratch() {
        return Ok(false);
    }
    if is_policy_file(path.name()) {
        return Ok(true);
    }
    let is_ignored = match is_ignored_by_patterns(tx, view, path, is_dir)? {
        Some(verdict) => verdict,
        None => is_litter(tx, view, path, is_dir)?,
    };
    Ok(!is_ignored || versions::object(tx, path)?.is_some_and(|object| object.converted))
}

fn is_ignored_by_patterns(tx: &Tx, view: &View, path: &ObjectPath, is_dir: bool) -> Result<Option<bool>> {
    for dir in path.ancestors() {
        let patterns = ignores(tx, view, &dir, IGNORE_FILE)?;
        if let Some(verdict) = patterns.and_then(|patterns| patterns.verdict(path.below(&dir)?, is_dir)) {
            return Ok(Some(verdict));
        }
    }
    Ok((settings(tx, view)?.gitignore && is_ignored_by_git(tx, view, path, is_dir)?).then_some(true))
}

/// For git, no exception reaches into a directory that is ignored.
fn is_ignored_by_git(tx: &Tx, view: &View, path: &ObjectPath, is_dir: bool) -> Result<bool> {
    let mut files = Vec::new();
    for dir in path.ancestors() {
        files.extend(ignores(tx, view, &dir, GITIGNORE_FILE)?.map(|patterns| (dir, patterns)));
    }
    let is_ignored = |place: &ObjectPath, is_dir| {
        let mut above = files.iter().filter(|(dir, _)| dir != place);
        above.find_map(|(dir, patterns)| patterns.own_verdict(place.below(dir)?, is_dir)) == Some(true)
    };
    Ok(is_ignored(path, is_dir) || path.ancestors().any(|dir| is_ignored(&dir, true)))
}

fn is_litter(tx: &Tx, view: &View, path: &ObjectPath, is_dir: bool) -> Result<bool> {
    // A file that is being saved may be away for a moment.
    let file_at =
        |path: &ObjectPath| last_entry(tx, view, path).map(|entry| entry.filter(|entry| entry.kind == FileKind::File));
    Ok(match Litter::of(path, is_dir) {
        None => false,
        Some(Litter::Certain) => true,
        Some(Litter::BesideProject(files)) => {
            files.iter().map(file_at).collect::<Result<Vec<_>>>()?.iter().any(Option::is_some)
        }
        Some(Litter::BesideDatabase(file)) => {
            file_at(&file)?.is_some_and(|database| database.content.size.is_multiple_of(512))
        }
    })
}

/// Whether the file has no version, or its next save will make none.
pub fn is_unprotected(tx: &Tx, view: &View, path: &ObjectPath, entry: &Entry) -> Result<bool> {
    Ok(entry.presence == Presence::Unversioned || !is_versioned(tx, view, path, entry.is_dir())?)
}

/// The unprotected files at or beneath `path`, apart from git's.
pub fn unversioned_within(tx: &Tx, view: &View, path: &ObjectPath) -> Result<Vec<ObjectPath>> {
    let mut found = Vec::new();
    let mut pending = Vec::from_iter(visible(tx, view, path)?.map(|entry| (path.clone(), entry)));
    while let Some((path, entry)) = pending.pop() {
        if path.is_in_git() {
            continue;
        }
        if entry.is_dir() {
            pending.extend(children(tx, view, &path)?);
        } else if is_unprotected(tx, view, &path, &entry)? {
            found.push(path);
        }
    }
    found.sort();
    Ok(found)
}

/// Takes out the rows that a pattern has come to ignore, and returns the files among them.
pub fn take_ignored(tx: &Tx, view: &View, rows: &mut Vec<(ObjectPath, Entry)>) -> Result<Vec<ObjectPath>> {
    let mut ignored = Vec::new();
    for (path, entry) in std::mem::take(rows) {
        if path.is_root() || is_versioned(tx, view, &path, entry.is_dir())? {
            rows.push((path, entry));
        } else if !entry.is_dir() && entry.is_present() {
            ignored.push(path);
        }
    }
    Ok(ignored)
}

/// Notes if this operation has changed a file that holds patterns.
pub fn note_patterns(tx: &mut Tx) -> Result<()> {
    let holds_patterns =
        |row: Row<Entry>| [IGNORE_FILE, GITIGNORE_FILE, SETTINGS_FILE].iter().any(|name| name.as_bytes() == row.name());
    if tx.changed_rows(table::Entries).any(holds_patterns) { mark_patterns_changed(tx) } else { Ok(()) }
}

/// Has the unversioned files looked over.
pub fn mark_patterns_changed(tx: &mut Tx) -> Result<()> {
    let seq = tx.seq;
    tx.put(tables::patterns_changed(), &seq)
}

/// The last operation that changed what is ignored, until the unversioned files have been looked over.
pub fn patterns_changed(tx: &Tx) -> Result<Option<Seq>> {
    tx.get(&tables::patterns_changed())
}

/// The unversioned files have been looked over for the patterns as operation `seq` left them.
pub fn settle_patterns(tx: &mut Tx, seq: Seq) -> Result<()> {
    if patterns_changed(tx)? == Some(seq) { tx.remove(tables::patterns_changed()) } else { Ok(()) }
}

/// Adds to `paths` the first `limit` candidates that are not ignored. Returns whether there are more.
pub fn take_versioned(
    tx: &Tx,
    view: &View,
    candidates: impl Iterator<Item = Result<ObjectPath>>,
    limit: usize,
    paths: &mut BTreeSet<ObjectPath>,
) -> Result<bool> {
    let is_ignored = |path: &ObjectPath| matches!(is_versioned(tx, view, path, false), Ok(false));
    let mut versioned = candidates.filter(|path| !path.as_ref().is_ok_and(is_ignored));
    for path in versioned.by_ref().take(limit) {
        paths.insert(path?);
    }
    Ok(versioned.next().is_some())
}
