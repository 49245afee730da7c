//! Following the links between an object's versions: parents, origins and copies.

use std::collections::HashSet;

use super::rows::{all, edit_object, find, find_if, object, put};
use crate::error::{Result, fail};
use crate::model::{Db, DefaultRule, Named, ObjectPath, Shape, Version, VersionId};
use crate::repo::transaction::Tx;

/// The version itself if it is private, and otherwise the private one that was checked in as it.
pub fn private_form(tx: &Tx, named: &Named) -> Result<Option<Named>> {
    let mut found = None;
    trace(tx, &named.path, &named.id, |version| match version.id.db.is_private() {
        true => {
            found = Some(Named::new(&named.path, &version.id));
            Vec::new()
        }
        false => version.origin.into_iter().collect(),
    })?;
    Ok(found)
}

/// Visits `id` and what it was made from, back to where that came out of `db`. Returns the versions there.
fn trace_to(
    tx: &Tx,
    path: &ObjectPath,
    id: &VersionId,
    db: &Db,
    mut visit: impl FnMut(&Version),
) -> Result<Vec<VersionId>> {
    let mut found = Vec::new();
    trace(tx, path, id, |version| {
        visit(&version);
        let before = found.len();
        let own = Some(&version.id).filter(|_| !version.is_on_branch());
        found.extend(own.into_iter().chain(&version.copies).filter(|id| id.db == *db).cloned());
        match version.origin {
            _ if found.len() > before => Vec::new(),
            // A check-out's private parent places it in the graph; its bytes came from its origin.
            Some(origin) if version.id.db.is_private() => vec![origin],
            origin => version.parents.into_iter().chain(origin).collect(),
        }
    })?;
    Ok(found)
}

/// The newest version in `db` that `id` was made from.
pub fn base_in(tx: &Tx, path: &ObjectPath, id: &VersionId, db: &Db) -> Result<Option<VersionId>> {
    let standing = trace_to(tx, path, id, db, |_| ())?.into_iter().filter_map(|id| find(tx, path, &id).transpose());
    Ok(standing.collect::<Result<Vec<_>>>()?.into_iter().map(|version| version.id).max())
}

/// Whether the work that led to `id` started from a shared version, or from its bytes.
///
/// Having started from one of its descendants is not enough: the work would then undo a rollback.
pub fn has_seen(tx: &Tx, path: &ObjectPath, id: &VersionId, shared: &Version) -> Result<bool> {
    has_seen_any(tx, path, id, &shared.id.db, &[shared.into()])
}

/// As `has_seen`, for any of several shapes.
pub fn has_seen_any(tx: &Tx, path: &ObjectPath, id: &VersionId, db: &Db, shapes: &[Shape]) -> Result<bool> {
    let mut seen = false;
    trace_to(tx, path, id, db, |version| seen |= shapes.contains(&version.into()))?;
    Ok(seen)
}

/// The version itself or a copy of it, in the target or further along the search order.
pub fn standing_in(tx: &Tx, path: &ObjectPath, version: &Version, reach: &[Db]) -> Result<Option<VersionId>> {
    let mut found = Vec::new();
    trace(tx, path, &version.id, |next| {
        found.extend(
            reach
                .iter()
                .position(|db| *db == next.id.db && !next.is_on_branch())
                .map(|rank| (std::cmp::Reverse(rank), next.id.clone())),
        );
        next.copies
    })?;
    Ok(found.into_iter().max().map(|(_, id)| id))
}

/// Whether two versions are one in different databases.
pub fn is_copy(tx: &Tx, path: &ObjectPath, version: &Version, other: &VersionId) -> Result<bool> {
    let mut found = false;
    trace(tx, path, &version.id, |next| {
        found |= next.id == *other && next.content == version.content;
        if next.content == version.content { next.copies.into_iter().chain(next.origin).collect() } else { Vec::new() }
    })?;
    Ok(found)
}

/// Visits `start` and then the versions that `visit` returns, each once.
pub fn trace(
    tx: &Tx,
    path: &ObjectPath,
    start: &VersionId,
    mut visit: impl FnMut(Version) -> Vec<VersionId>,
) -> Result<()> {
    let mut seen = HashSet::new();
    let mut next = vec![start.clone()];
    while let Some(id) = next.pop() {
        if seen.insert(id.clone()) {
            next.extend(find(tx, path, &id)?.map(&mut visit).unwrap_or_default());
        }
    }
    Ok(())
}

/// Whether `id` is `ancestor` or derives from it, through any check-outs and check-ins.
pub fn descends(tx: &Tx, path: &ObjectPath, id: &VersionId, ancestor: &Version) -> Result<bool> {
    let mut found = false;
    trace(tx, path, id, |version| {
        found |= version.id == ancestor.id || version.copies.contains(&ancestor.id);
        if found { Vec::new() } else { version.parents.into_iter().chain(version.origin).collect() }
    })?;
    Ok(found)
}

/// Refuses a parent that the object's currency rules out.
pub fn check_currency(tx: &Tx, path: &ObjectPath, parent: &VersionId) -> Result<()> {
    match find_if(tx, path, self::object(tx, path)?.and_then(|object| object.currency).as_ref())? {
        Some(currency) if !descends(tx, path, parent, &currency)? => {
            let currency = currency.id;
            fail!(
                Refused, "nothing can be derived from {path}@{parent}: currency confines that to version {currency} and its descendants";
                "move it with `cadfs currency {path:#}@{parent}`, or lift it with `cadfs currency --clear {path:#}`"
            )
        }
        _ => Ok(()),
    }
}

/// The version and its descendants in the same database, oldest first.
pub fn with_descendants(tx: &Tx, path: &ObjectPath, root: &VersionId) -> Result<Vec<Version>> {
    let mut family = HashSet::from([root.clone()]);
    let mut versions = all(tx, path)?;
    versions.retain(|version| {
        let descends = version.id.db == root.db && version.parents.iter().any(|parent| family.contains(parent));
        version.id == *root || (descends && family.insert(version.id.clone()))
    });
    Ok(versions)
}

/// Takes versions that are gone out of everything that mentions them.
pub fn forget_references(tx: &mut Tx, path: &ObjectPath, gone: &[VersionId]) -> Result<()> {
    let gone: HashSet<_> = gone.iter().collect();
    // A shared version's origin is a record of where it came from, and stays.
    for old in all(tx, path)?.into_iter().filter(|version| version.id.db.is_private()) {
        let mut version = old.clone();
        version.parents.retain(|id| !gone.contains(id));
        version.copies.retain(|id| !gone.contains(id));
        version.origin.take_if(|id| gone.contains(id));
        version.alternative_to.take_if(|id| gone.contains(id));
        if version != old {
            put(tx, path, &version)?;
        }
    }
    edit_object(tx, path, |object| {
        object.currency.take_if(|id| gone.contains(id));
        object.defaults.retain(|db, rule| {
            !matches!(*rule, DefaultRule::Number(number) if gone.contains(&VersionId { db: db.clone(), number }))
        });
    })
}
