//! The tree as a view shows it.

use std::collections::BTreeMap;

use super::rows::row_at;
use super::tables;
use crate::error::Result;
use crate::model::{Entry, GIT_DIR, LayerId, Named, ObjectPath, Presence, Seq, Version, View};
use crate::repo::transaction::Tx;
use crate::repo::versions;

/// With more subdirectories than this, a directory's link count is 1, which tools read as "not counted".
const COUNTED_SUBDIRECTORIES: usize = 200;

/// What `view` makes of a row that it found in `layer`. `None` lets the next layer decide.
fn interpret(tx: &Tx, view: &View, place: (LayerId, Seq), path: &ObjectPath, entry: Entry) -> Result<Option<Entry>> {
    if !view.is_scratch() {
        return as_history_has_it(tx, view, place, path, entry);
    }
    let is_lent = view.lender == Some(place.0) && entry.presence == Presence::Unversioned;
    let entry = if is_lent { Some(entry) } else { as_history_has_it(tx, view, place, path, entry)? };
    Ok(entry.map(|entry| {
        let presence = if entry.is_present() { Presence::Unversioned } else { entry.presence };
        Entry { presence, version: None, ..entry }
    }))
}

fn as_history_has_it(
    tx: &Tx,
    view: &View,
    (layer, at): (LayerId, Seq),
    path: &ObjectPath,
    mut entry: Entry,
) -> Result<Option<Entry>> {
    if at == Seq::LIVE && view.own == Some(layer) {
        return Ok(Some(entry));
    }
    if !entry.is_shared() {
        return Ok(None);
    }
    let mut presence = if entry.presence == Presence::Unsaved { Presence::Versioned } else { entry.presence };
    if at != Seq::LIVE
        && let Some(id) = &entry.version
        && let Some(now) = versions::renumbered(tx, path, id, at)?
    {
        entry.version = Some(now);
    }
    if at != Seq::LIVE
        && let Some(id) = entry.bound()
    {
        // The past does not show temporaries, nor versions that have since been deleted or collected.
        let stands = match versions::find(tx, path, id)? {
            Some(now) => now.seq <= entry.saved && (now.content == entry.content || tx.blobs().has(entry.content)?),
            None => false,
        };
        presence = if stands { presence } else { Presence::Moved };
    }
    Ok(Some(Entry { presence, ..entry }))
}

/// The entry that decides `path`, even if it hides the path. The directories above are not looked at.
pub fn last_entry(tx: &Tx, view: &View, path: &ObjectPath) -> Result<Option<Entry>> {
    let view = view.for_path(path);
    if let Some(entry) = view.overrides.get(path) {
        return Ok(Some(entry.clone()));
    }
    for &(layer, at) in &view.stack {
        if let Some(entry) = row_at(tx, layer, path, at)?
            && let Some(entry) = interpret(tx, view, (layer, at), path, entry)?
        {
            return Ok(Some(entry));
        }
    }
    Ok(None)
}

/// What is at `path`, given that its directory is there.
pub fn entry(tx: &Tx, view: &View, path: &ObjectPath) -> Result<Option<Entry>> {
    Ok(last_entry(tx, view, path)?.filter(Entry::is_present))
}

/// What is at `path`.
pub fn visible(tx: &Tx, view: &View, path: &ObjectPath) -> Result<Option<Entry>> {
    for dir in path.ancestors() {
        if !self::entry(tx, view, &dir)?.is_some_and(|entry| entry.is_dir()) {
            return Ok(None);
        }
    }
    self::entry(tx, view, path)
}

/// The entries directly in `dir`, hidden ones included.
pub fn all_children(tx: &Tx, view: &View, dir: &ObjectPath) -> Result<BTreeMap<ObjectPath, Entry>> {
    let view = view.for_path(dir);
    let overriding = view.overrides.iter().filter(|(path, _)| !path.is_root() && path.split().0 == dir.as_bytes());
    let mut children: BTreeMap<_, _> = overriding.map(|(path, entry)| (path.clone(), entry.clone())).collect();
    for &(layer, at) in &view.stack {
        for row in tx.by_path(&tables::entries(layer).inside(dir), at) {
            let (path, entry) = row?;
            if !path.is_root() && !children.contains_key(&path) {
                let entry = interpret(tx, view, (layer, at), &path, entry)?;
                children.extend(entry.map(|entry| (path, entry)));
            }
        }
    }
    if let Some(git) = dir.join(GIT_DIR).ok().filter(|_| view.shows_git()) {
        children.remove(&git);
        children.extend(last_entry(tx, view, &git)?.map(|entry| (git, entry)));
    }
    Ok(children)
}

pub fn children(tx: &Tx, view: &View, dir: &ObjectPath) -> Result<impl Iterator<Item = (ObjectPath, Entry)> + use<>> {
    Ok(all_children(tx, view, dir)?.into_iter().filter(|(_, entry)| entry.is_present()))
}

/// The entries beneath `dir` that `wanted` accepts, each directory before its contents.
pub fn walk_where(
    tx: &Tx,
    view: &View,
    dir: &ObjectPath,
    wanted: impl Fn(&Entry) -> bool,
) -> Result<Vec<(ObjectPath, Entry)>> {
    let mut found = Vec::new();
    let mut pending = vec![dir.clone()];
    while let Some(dir) = pending.pop() {
        for (path, entry) in all_children(tx, view, &dir)?.into_iter().filter(|(_, entry)| wanted(entry)) {
            if entry.is_dir() {
                pending.push(path.clone());
            }
            found.push((path, entry));
        }
    }
    Ok(found)
}

/// The files and directories beneath `dir` that belong to the history, each directory before its contents.
pub fn walk(tx: &Tx, view: &View, dir: &ObjectPath) -> Result<Vec<(ObjectPath, Entry)>> {
    walk_where(tx, view, dir, |entry| entry.is_present() && entry.is_shared())
}

/// The names of the file that `entry`, at `path`, is one name of. `path` comes first.
pub fn names(tx: &Tx, view: &View, path: &ObjectPath, entry: &Entry) -> Result<Vec<ObjectPath>> {
    let mut names = vec![path.clone()];
    for row in entry.link.iter().flat_map(|link| tx.by_path(&tables::links(*link), Seq::LIVE)) {
        let (name, ()) = row?;
        // A name that is still being written keeps the content of the version it will succeed.
        let is_unsaved =
            |other: &Entry| other.file == entry.file && [other.presence, entry.presence].contains(&Presence::Unsaved);
        let is_same = |other: Entry| other.link == entry.link && (other.content == entry.content || is_unsaved(&other));
        if name != *path && self::entry(tx, view, &name)?.is_some_and(is_same) {
            names.push(name);
        }
    }
    Ok(names)
}

pub fn link_count(tx: &Tx, view: &View, path: &ObjectPath, entry: &Entry) -> Result<u32> {
    if !entry.is_dir() {
        return Ok(if entry.link.is_some() { names(tx, view, path, entry)?.len() as u32 } else { 1 });
    }
    let candidates = tx.by_path(&tables::directories().inside(path), Seq::LIVE).take(COUNTED_SUBDIRECTORIES + 1);
    let candidates = candidates.collect::<Result<Vec<_>>>()?;
    if candidates.len() > COUNTED_SUBDIRECTORIES || view.is_scratch() {
        return Ok(1);
    }
    candidates.iter().filter(|(child, ())| !child.is_root()).try_fold(2, |count, (child, ())| {
        Ok(count + u32::from(self::entry(tx, view, child)?.is_some_and(|entry| entry.is_dir())))
    })
}

/// The files called `name` that `view` binds in the directories above `path`, nearest first.
pub fn bound_above(tx: &Tx, view: &View, path: &ObjectPath, name: &str) -> Result<Vec<Named>> {
    let mut found = Vec::new();
    for file in path.ancestors().filter_map(|dir| dir.join(name.as_bytes()).ok()).filter(|file| file != path) {
        found.extend(self::entry(tx, view, &file)?.and_then(|entry| entry.version).map(|id| Named { path: file, id }));
    }
    Ok(found)
}

/// Whether `path` has, or has had, versions or contents.
pub fn has_history(tx: &Tx, view: &View, path: &ObjectPath) -> Result<bool> {
    Ok(versions::object(tx, path)?.is_some() || tx.get(&tables::directories().path(path))?.is_some() || {
        self::entry(tx, view, path)?.is_some_and(|entry| entry.is_dir())
    })
}

/// Whether the history of `path` is that of a directory. A name that has been both is what it last was.
pub fn is_directory(tx: &Tx, view: &View, path: &ObjectPath) -> Result<bool> {
    Ok(match last_entry(tx, view, path)? {
        Some(entry) => entry.is_dir(),
        None => versions::object(tx, path)?.is_none(),
    })
}

pub fn bound_version(tx: &Tx, view: &View, path: &ObjectPath) -> Result<Option<Version>> {
    versions::find_if(tx, path, entry(tx, view, path)?.as_ref().and_then(Entry::bound))
}
