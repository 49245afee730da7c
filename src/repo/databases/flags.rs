//! The paths that are not checked in, or have diverged. Tables list them, so that `status` does not walk the tree.

use std::collections::BTreeSet;

use super::holding::is_held_back;
use super::tables;
use super::trees::tree_version;
use super::views::{latest_view, shared_version};
use crate::error::Result;
use crate::model::{Db, Entry, ObjectPath, Version, VersionId, View};
use crate::repo::transaction::Tx;
use crate::repo::{tree, versions};

/// Whether it is private and has not been checked in.
pub fn is_unshared(version: &Version) -> bool {
    version.id.db.is_private() && version.copies.is_empty()
}

fn if_unseen(tx: &Tx, path: &ObjectPath, id: &VersionId, shared: Option<Version>) -> Result<Option<Version>> {
    let Some(shared) = shared else { return Ok(None) };
    Ok((!versions::has_seen(tx, path, id, &shared)?).then_some(shared))
}

/// What the tree of `db` binds, if the author of `id` has not seen it.
pub fn unseen_in(tx: &Tx, path: &ObjectPath, id: &VersionId, db: &Db) -> Result<Option<Version>> {
    if_unseen(tx, path, id, tree_version(tx, db, path)?)
}

/// The shared version that has come since the one on which a private version is based.
pub fn overtaken_by(tx: &Tx, path: &ObjectPath, version: &Version) -> Result<Option<Version>> {
    if version.id.db.is_private() { if_unseen(tx, path, &version.id, shared_version(tx, path)?) } else { Ok(None) }
}

/// Whether the base layer binds `path` to a version that is not checked in.
pub fn is_flagged_unshared(tx: &Tx, path: &ObjectPath) -> Result<bool> {
    Ok(tx.get(&tables::unshared().path(path))?.is_some())
}

/// Keeps the tables that `status` reads in step with the base layer's binding of `path`.
pub fn reflag(tx: &mut Tx, path: &ObjectPath) -> Result<()> {
    let bound = tree::bound_version(tx, &View::base(), path)?;
    let diverged = match &bound {
        Some(bound) => {
            (is_unshared(bound) && bound.alternative_to.is_some()) || overtaken_by(tx, path, bound)?.is_some()
        }
        None => false,
    };
    tx.mark(tables::unshared().path(path), bound.as_ref().is_some_and(is_unshared))?;
    tx.mark(tables::diverged().path(path), diverged)
}

/// Adds to `paths` the first `limit` at or beneath `within` that the base layer binds to a version that is not
/// checked in, and likewise those that have diverged. Returns whether there are more.
pub fn flagged(
    tx: &Tx,
    view: &View,
    within: &ObjectPath,
    limit: usize,
    paths: &mut BTreeSet<ObjectPath>,
) -> Result<bool> {
    let mut has_more = false;
    for table in [tables::unshared(), tables::diverged()] {
        has_more |= tree::take_versioned(tx, view, tx.paths_within(table, within), limit, paths)?;
    }
    Ok(has_more)
}

/// The files at or beneath `path` of which a colleague has checked in something that the view has not had. Each comes
/// with the shared version, or with none if that is a removal.
pub fn outdated(tx: &Tx, view: &View, path: &ObjectPath) -> Result<Vec<(ObjectPath, Option<Version>)>> {
    let latest = latest_view(tx)?;
    let beneath =
        [tree::walk(tx, view, path)?, tree::walk(tx, &latest, path)?].into_iter().flatten().map(|(path, _)| path);
    let mut found = Vec::new();
    for path in beneath.chain([path.clone()]).collect::<BTreeSet<_>>() {
        let own = tree::last_entry(tx, view, &path)?;
        let theirs = tree::last_entry(tx, &latest, &path)?.filter(|theirs| !theirs.is_dir());
        let shared = versions::find_if(tx, &path, theirs.as_ref().and_then(Entry::bound))?;
        let is_behind = match (own.as_ref().and_then(|own| own.version.as_ref()), &shared) {
            (Some(id), Some(shared)) => !versions::has_seen(tx, &path, id, shared)?,
            (None, Some(_)) => own.is_none(),
            (_, None) => theirs.is_some() && is_held_back(tx, &path)? && own.is_some_and(|own| own.is_present()),
        };
        found.extend(is_behind.then_some((path, shared)));
    }
    Ok(found)
}
