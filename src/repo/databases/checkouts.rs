//! Private copies of shared versions, and giving them up.

use super::attachments::author_in;
use super::purges::require_unpurged;
use super::tables;
use crate::error::Result;
use crate::model::{Action, Checkout, Db, Entry, ObjectPath, Version, VersionId, View};
use crate::repo::transaction::{Renaming, Tx};
use crate::repo::{tree, versions};

/// Those that were made in this store.
pub fn own_checkouts(tx: &Tx) -> Result<Vec<Checkout>> {
    tx.values(&tables::checkouts())
}

/// A version that has gone is no longer checked out.
pub fn forget_checkout(tx: &mut Tx, path: &ObjectPath, copy: &VersionId) -> Result<()> {
    if copy.db.is_private() { tx.remove(tables::checkout(path, copy)) } else { Ok(()) }
}

/// Follows a renaming of shared versions.
pub fn rename_checked_out(tx: &mut Tx, rename: Renaming) -> Result<()> {
    for mut checkout in own_checkouts(tx)? {
        rename(&checkout.path, &mut checkout.version);
        tx.put(tables::checkout(&checkout.path, &checkout.copy), &checkout)?;
    }
    Ok(())
}

pub fn note_checkout(tx: &mut Tx, path: &ObjectPath, version: &VersionId, copy: &VersionId) -> Result<()> {
    let user = author_in(tx, &version.db)?;
    let version = version.clone();
    tx.put(
        tables::checkout(path, copy),
        &Checkout { path: path.clone(), version, copy: copy.clone(), user, time: tx.now },
    )
}

pub(super) fn clear_checkouts(
    tx: &mut Tx,
    path: &ObjectPath,
    wanted: impl Fn(&Tx, &Checkout) -> Result<bool>,
) -> Result<()> {
    for checkout in tx.values(&tables::checkouts().path(path))? {
        if wanted(tx, &checkout)? {
            tx.remove(tables::checkout(path, &checkout.copy))?;
        }
    }
    Ok(())
}

/// A transient private copy of a shared version. Its parent is `child_of`, or else the private default.
pub fn check_out(
    tx: &mut Tx,
    view: &View,
    path: &ObjectPath,
    source: &Version,
    child_of: Option<u32>,
) -> Result<Version> {
    source.allow(Action::CheckOut, path)?;
    require_unpurged(tx, path, source)?;
    let parent = match child_of {
        Some(number) => Some(versions::require(tx, path, &VersionId::private(number))?),
        None => versions::default_in(tx, path, &Db::PRIVATE)?,
    };
    let parents = vec![parent.map_or(source.id.clone(), |parent| parent.id)];
    let origin = Some(source.id.clone());
    versions::check_currency(tx, path, &source.id).or_else(|_| versions::check_currency(tx, path, &parents[0]))?;
    let copy =
        tree::add_successor(tx, view, path, &Entry::of(source), |v| Version { parents, origin, unfilled: true, ..v })?;
    note_checkout(tx, path, &source.id, &copy.id)?;
    Ok(copy)
}

/// Has the private versions of `path` hide the shared ones no longer. They stay in the history.
pub fn give_way(tx: &mut Tx, path: &ObjectPath) -> Result<()> {
    let Some(last) = versions::object(tx, path)?.and_then(|object| object.numbers.get(&Db::PRIVATE).copied()) else {
        return Ok(());
    };
    versions::edit_object(tx, path, |object| {
        object.discarded = last;
        object.defaults.remove(&Db::PRIVATE);
        object.currency.take_if(|currency| currency.db.is_private());
    })?;
    clear_checkouts(tx, path, |tx, checkout| {
        Ok(versions::find(tx, path, &checkout.copy)?.is_none_or(|copy| copy.context.is_none()))
    })
}
