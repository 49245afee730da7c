//! Bringing back what was removed, and going back to an earlier version. Neither takes anything out of the history.

use std::collections::HashMap;

use crate::error::{Result, fail};
use crate::model::{Entry, MOMENTS, ObjectPath, Presence, Version, View};
use crate::repo::transaction::Tx;
use crate::repo::{databases, tree, versions};

pub struct Restored {
    pub files: Vec<ObjectPath>,
    /// How many files that were removed stay hidden.
    pub staying: usize,
}

/// Makes the bytes of `old` current again, as a new version unless they already are. Returns the version bound.
pub fn restore_version(tx: &mut Tx, view: &View, path: &ObjectPath, old: &Version) -> Result<Version> {
    databases::require_unpurged(tx, path, old)?;
    let last = tree::last_entry(tx, view, path)?;
    let bound = versions::find_if(tx, path, last.as_ref().and_then(|last| last.version.as_ref()))?;
    match bound.zip(last) {
        Some((bound, last)) if bound.holds(&Entry::of(old)) => {
            unhide(tx, view, path, last)?;
            Ok(bound)
        }
        bound => {
            databases::check_lock(tx, path)?;
            databases::check_changeable(tx, view, path)?;
            // A version that stayed under an earlier name is no parent here.
            let own = versions::find(tx, path, &old.id)?.filter(|own| own.seq == old.seq);
            let parents = Vec::from_iter(bound.map(|(bound, _)| bound).or(own).map(|parent| parent.id));
            let message = format!("restored from {}", old.id);
            tree::add_successor(tx, view, path, &Entry::of(old), |version| Version { parents, message, ..version })
        }
    }
}

/// Returns whether it was hidden.
fn unhide(tx: &mut Tx, view: &View, path: &ObjectPath, entry: Entry) -> Result<bool> {
    let version = versions::find_if(tx, path, entry.version.as_ref())?;
    let is_gone = !entry.is_dir()
        && version.map_or(Ok(true), |version| databases::purge_of(tx, &version).map(|purge| purge.is_some()))?;
    if entry.is_present() || is_gone {
        return Ok(false);
    }
    tree::make_way(tx, view, path)?;
    tree::drop_side_files(tx, view, path)?;
    tree::set_entry(tx, view, path, Entry { presence: Presence::Versioned, ..entry })?;
    databases::reflag(tx, path)?;
    Ok(true)
}

/// Brings back a removed file, or what was last removed from a directory, or with `all` whatever ever was.
pub fn restore_removed(tx: &mut Tx, view: &View, path: &ObjectPath, all: bool) -> Result<Restored> {
    let top = tree::last_entry(tx, view, path)?;
    let Some(mut top) = top.filter(|top| top.is_dir()) else {
        return Ok(Restored { files: restore_file(tx, view, path)?, staying: 0 });
    };
    let mut beneath = tree::walk_where(tx, view, path, Entry::is_shared)?;
    if let Presence::Scratch { process } = top.presence {
        top.presence = Presence::Removed { process };
    }
    count_scratch_with_its_directory(&mut beneath, path, &top);
    // What moved away with the directory comes back with it; what was moved out of it earlier does not.
    let left_with_it = |entry: &Entry| top.presence == Presence::Moved && entry.meta.ctime == top.meta.ctime;
    let is_removed = |entry: &Entry| matches!(entry.presence, Presence::Removed { .. }) || left_with_it(entry);
    let scratch = beneath.iter().find(|(_, entry)| matches!(entry.presence, Presence::Scratch { .. }));
    let scratch = scratch.map(|(path, _)| path.clone());
    let mut removed: Vec<_> = beneath.into_iter().filter(|(_, entry)| is_removed(entry)).collect();
    let files = |list: &[(ObjectPath, Entry)]| list.iter().filter(|(_, entry)| !entry.is_dir()).count();
    let total = files(&removed);
    if !all {
        keep_last_removal(&mut removed, &top);
    }
    if top.is_present() && removed.is_empty() {
        if let Some(scratch) = scratch {
            fail!(Invalid, "only scratch files have been removed from {path}"; "they come back by name, as in `cadfs restore {scratch:#}`");
        }
        fail!(Invalid, "nothing has been removed from {path}"; "to go back to an earlier state, add @3 or @LABEL to the path");
    }
    let staying = total - files(&removed);
    let mut restored = Vec::new();
    tree::touch_parent(tx, view, path)?;
    for (path, mut entry) in std::iter::once((path.clone(), top)).chain(removed) {
        let is_file = !entry.is_dir();
        if !is_file {
            entry.meta.mtime = mtime_before_emptying(tx, view, &path, &entry)?;
        }
        if unhide(tx, view, &path, entry)? && is_file {
            restored.push(path);
        }
    }
    Ok(Restored { files: restored, staying })
}

/// Removing its contents is what last changed a removed directory, and the restore takes that back too.
fn mtime_before_emptying(tx: &Tx, view: &View, dir: &ObjectPath, entry: &Entry) -> Result<crate::model::Time> {
    let mut first = None;
    for (path, child) in tree::all_children(tx, view, dir)? {
        if child.presence == entry.presence && !entry.is_present() {
            let removal = tree::row_written(tx, view.writable()?, &path, tx.seq)?;
            first = first.into_iter().chain(removal).min();
        }
    }
    let earlier = first.map_or(Ok(None), |first| tree::entry(tx, &view.at(first.before()), dir))?;
    Ok(earlier.map_or(entry.meta.mtime, |earlier| earlier.meta.mtime))
}

fn restore_file(tx: &mut Tx, view: &View, path: &ObjectPath) -> Result<Vec<ObjectPath>> {
    let last = tree::last_entry(tx, view, path)?;
    if last.as_ref().is_some_and(Entry::is_present) {
        fail!(Invalid, "{path} has not been removed"; "to go back to an earlier version, add @3, or @-1 for its parent, to the path");
    }
    tree::make_way(tx, view, path)?;
    tree::touch_parent(tx, view, path)?;
    if !last.map_or(Ok(false), |last| unhide(tx, view, path, last))? {
        let Some(latest) = versions::latest(tx, view, path)? else {
            fail!(NotFound, "{path} has no version to restore"; "`cadfs log {path:#}` lists its versions")
        };
        databases::require_unpurged(tx, path, &latest)?;
        tree::bind(tx, view, path, &latest)?;
    }
    Ok(vec![path.clone()])
}

/// Makes `dir` as `source` shows `source_dir`. Files that it lacks are hidden. Returns the files that changed.
pub fn restore_tree(
    tx: &mut Tx,
    view: &View,
    dir: &ObjectPath,
    source: &View,
    source_dir: &ObjectPath,
) -> Result<Vec<ObjectPath>> {
    let mut changed = Vec::new();
    for (path, entry) in tree::walk(tx, view, dir)?.into_iter().rev() {
        let then = tree::visible(tx, source, &path.moved(dir, source_dir)?)?;
        let holds_side_files = entry.is_dir() && then.is_none() && tree::children(tx, view, &path)?.next().is_some();
        if then.is_none_or(|then| then.is_dir() != entry.is_dir()) && !holds_side_files {
            changed.extend((!entry.is_dir()).then(|| path.clone()));
            tree::hide_tree(tx, view, &path, entry, Presence::Removed { process: 0 })?;
        }
    }
    let top = tree::entry(tx, source, source_dir)?.map(|entry| (source_dir.clone(), entry));
    for (old_path, then) in
        top.into_iter().chain(tree::walk(tx, source, source_dir)?).filter(|(path, _)| !path.is_in_git())
    {
        let path = old_path.moved(source_dir, dir)?;
        let now = tree::entry(tx, view, &path)?;
        if let Some(old) = versions::find_if(tx, &old_path, then.bound())? {
            let old = Version { content: then.content, ..old };
            if !now.is_some_and(|now| old.holds(&now)) {
                restore_version(tx, view, &path, &old)?;
                changed.push(path);
            }
        } else if now.is_none() {
            unhide(tx, view, &path, Entry { presence: Presence::Moved, ..then })?;
        }
    }
    Ok(changed)
}

/// What went in the same sweep as its directory was not a tool clearing up after itself.
fn count_scratch_with_its_directory(beneath: &mut [(ObjectPath, Entry)], dir: &ObjectPath, top: &Entry) {
    let mut directories = HashMap::from([(dir.clone(), top.presence)]);
    for (path, entry) in beneath {
        if let Presence::Scratch { process } = entry.presence
            && path.parent().is_some_and(|dir| directories.get(&dir) == Some(&Presence::Removed { process }))
        {
            entry.presence = Presence::Removed { process };
        }
        directories.extend(entry.is_dir().then(|| (path.clone(), entry.presence)));
    }
}

/// Keeps what the process that removed `top` removed with it, or failing that the last run of removals.
fn keep_last_removal(removed: &mut Vec<(ObjectPath, Entry)>, top: &Entry) {
    if !top.is_present() && removed.iter().any(|(_, entry)| entry.presence == top.presence && !entry.is_dir()) {
        return removed.retain(|(_, entry)| entry.presence == top.presence);
    }
    let mut times: Vec<_> = removed.iter().map(|(_, entry)| entry.meta.ctime).collect();
    times.sort_unstable();
    let since = times.windows(2).rev().find(|pair| !pair[0].is_within(MOMENTS, pair[1])).map(|pair| pair[1]);
    removed.retain(|(_, entry)| since.is_none_or(|since| entry.meta.ctime >= since));
}
