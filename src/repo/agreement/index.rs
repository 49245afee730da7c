//! The paths at which the base layer differs from the shared tree. Tables list them, so that nothing walks the tree.

use std::collections::BTreeSet;

use super::tables;
use crate::error::Result;
use crate::model::{Db, Entry, LayerId, ObjectPath, Seq, Shape, SharedTree, Version, View};
use crate::repo::transaction::{Tx, table};
use crate::repo::{attributes, contexts, databases, tree, versions};

/// Whether a private version has been given attributes since it was checked in, for which it would go again.
pub(super) fn has_new_attributes(tx: &Tx, path: &ObjectPath, version: &Version) -> Result<bool> {
    let copy =
        version.copies.last().filter(|_| version.id.db.is_private() && matches!(versions::is_described(tx), Ok(true)));
    let copy = versions::find_if(tx, path, copy)?.filter(|copy| copy.seq < tx.seq);
    copy.map_or(Ok(false), |copy| attributes::is_described_since(tx, path, version, &copy))
}

/// Brings the tables in line for one path.
pub(super) fn note(tx: &mut Tx, shared: &View, path: &ObjectPath) -> Result<()> {
    if !path.can_be_shared() {
        return Ok(());
    }
    let own = tree::row(tx, LayerId::BASE, path)?.filter(Entry::is_present);
    let theirs = tree::visible(tx, shared, path)?;
    let is_missing =
        theirs.as_ref().is_some_and(|theirs| own.as_ref().is_none_or(|own| own.is_dir() != theirs.is_dir()));
    let version = versions::find_if(tx, path, own.as_ref().and_then(Entry::bound).filter(|id| id.db.is_private()))?;
    let differs = version.map_or(Ok(false), |version| has_new_attributes(tx, path, &version))?
        || own.is_some_and(|own| {
            own.is_shared() && theirs.is_none_or(|theirs| Shape::from(&theirs) != Shape::from(&own))
        });
    tx.mark(tables::missing().path(path), is_missing)?;
    tx.mark(tables::differing().path(path), differs && !databases::is_flagged_unshared(tx, path)?)?;
    if is_missing { Ok(()) } else { tx.mark(tables::formerly_private(path), false) }
}

/// Whether the tables can stay as they are, as after an ordinary save. It spares that a look at the shared tree.
fn is_routine(tx: &Tx, path: &ObjectPath, [before, after]: [Option<Entry>; 2]) -> Result<bool> {
    let Some(after) = after.filter(Entry::is_present) else { return Ok(false) };
    let before = before.filter(Entry::is_present);
    if after.is_dir() || before.as_ref().is_some_and(Entry::is_dir) {
        return Ok(before
            .is_some_and(|before| before.presence == after.presence && Shape::from(&before) == Shape::from(&after)));
    }
    Ok((!after.is_shared() || databases::is_flagged_unshared(tx, path)?)
        && tx.get(&tables::missing().path(path))?.is_none()
        && tx.get(&tables::differing().path(path))?.is_none())
}

/// Follows what this operation has done to the base layer.
pub fn note_differences(tx: &mut Tx) -> Result<()> {
    let mut paths = BTreeSet::new();
    let mut gone = BTreeSet::new();
    for row in tx.changed_rows(table::Entries).filter(|row| row.layer() == LayerId::BASE) {
        let path = row.path();
        let values = row.values(tx)?;
        if values.each_ref().map(|entry| entry.as_ref().is_some_and(|entry| entry.is_present() && entry.is_dir()))
            == [true, false]
        {
            gone.insert(path.clone());
        }
        if !is_routine(tx, &path, values)? {
            paths.insert(path);
        }
    }
    contexts::drop_directories(tx, &gone)?;
    paths.extend(tx.changed_rows(table::Unshared).filter(|row| matches!(row.after(), Ok(None))).map(|row| row.path()));
    if !paths.is_empty() {
        let shared = databases::shared_view(tx)?;
        paths.iter().try_for_each(|path| note(tx, &shared, path))?;
    }
    let described =
        tx.changed_rows(table::Descriptions).filter(|row| row.version().is_some_and(|id| id.db.is_private()));
    for path in described.map(|row| row.path()).collect::<Vec<_>>() {
        if tree::bound_version(tx, &View::base(), &path)?
            .is_some_and(|bound| bound.id.db.is_private() && !bound.copies.is_empty())
        {
            tx.mark(tables::differing().path(&path), true)?;
        }
    }
    Ok(())
}

/// For a store that had no such tables.
pub fn index_all(tx: &mut Tx) -> Result<()> {
    let shared = databases::shared_view(tx)?;
    for layer in shared.stack.iter().map(|(layer, _)| *layer).chain([LayerId::BASE]) {
        for row in tree::rows(tx, layer, Seq::LIVE) {
            let (path, entry) = row?;
            if entry.is_present() {
                note(tx, &shared, &path)?;
            }
            if layer != LayerId::BASE && entry.bound().is_some() {
                databases::reflag(tx, &path)?;
            }
        }
    }
    Ok(())
}

pub(super) fn missing(tx: &Tx, within: &ObjectPath) -> Result<Vec<ObjectPath>> {
    tx.paths_within(tables::missing(), within).collect()
}

/// What has so far been removed or renamed, of all that `db` has, is to be checked in only when that is asked for.
pub fn keep_removals_private(tx: &mut Tx, db: &Db) -> Result<()> {
    let Some(SharedTree { shown, .. }) = databases::shared_tree(tx, db)? else { return Ok(()) };
    for path in missing(tx, &ObjectPath::root())? {
        if tree::row(tx, shown, &path)?.is_some_and(|entry| entry.is_present()) {
            tx.mark(tables::formerly_private(&path), true)?;
        }
    }
    Ok(())
}

/// For a check-in of what the base layer has had, and moved on from. There is nothing to follow.
pub fn accept_past<'a>(tx: &mut Tx, paths: impl Iterator<Item = &'a ObjectPath>) -> Result<()> {
    let shared = databases::shared_view(tx)?;
    for path in paths {
        tx.remove(tables::agreements().path(path))?;
        databases::reflag(tx, path)?;
        note(tx, &shared, path)?;
    }
    Ok(())
}
