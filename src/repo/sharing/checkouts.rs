//! A server's check-out table. A save can be a check-out and must not wait, so ours are reported afterwards.

use super::servers::identity;
use super::tables;
use crate::error::Result;
use crate::model::{Checkout, ObjectPath, Time, VersionId};
use crate::repo::databases;
use crate::repo::transaction::Tx;

/// The store, its private number for the copy, and when that was taken, unless it has been given back.
type Body = (u64, u32, Option<Time>);

pub(super) fn take_checkout(
    tx: &mut Tx,
    path: &ObjectPath,
    version: VersionId,
    (store, copy, time): Body,
) -> Result<()> {
    // Keyed by its author too, so that nobody clears another's.
    let key = tables::reported_checkout(&version.db, path, tx.author, store, copy);
    let copy = VersionId::private(copy);
    let user = tx.author.into();
    match time {
        Some(time) => tx.put(key, &(store, Checkout { path: path.clone(), version, copy, user, time })),
        None => tx.remove(key),
    }
}

fn colleagues_checkouts(tx: &Tx) -> Result<Vec<Checkout>> {
    let own = identity(tx)?;
    Ok(tx
        .values(&tables::reported_checkouts())?
        .into_iter()
        .filter(|(store, _)| *store != own)
        .map(|(_, checkout)| checkout)
        .collect())
}

/// This store's own, and those that colleagues have reported.
pub fn checkouts(tx: &Tx) -> Result<Vec<Checkout>> {
    Ok([databases::own_checkouts(tx)?, colleagues_checkouts(tx)?].concat())
}
