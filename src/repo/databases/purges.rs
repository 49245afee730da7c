//! Which bytes have been purged. Their versions stay in the history, and cannot be read.

use std::collections::HashMap;

use super::checkins::TreeEdit;
use super::tables;
use crate::error::{Result, fail};
use crate::model::{Content, ObjectPath, Purge, Version};
use crate::repo::transaction::{Tx, table};

pub fn purges(tx: &Tx) -> Result<Vec<Purge>> {
    tx.values(&tables::purges())
}

pub fn put_purge(tx: &mut Tx, purge: &Purge) -> Result<()> {
    tx.put(tables::purges_of(purge.content).word(purge.db.as_str().as_bytes()), purge)
}

/// Those of some bytes, in any database.
pub fn purges_of(tx: &Tx, content: Content) -> Result<Vec<Purge>> {
    tx.values(&tables::purges_of(content))
}

/// The purge that has taken a version's bytes, if one has.
pub fn purge_of(tx: &Tx, version: &Version) -> Result<Option<Purge>> {
    let db = &version.id.db;
    let is_own = db.is_private() || db.is_set_aside();
    Ok(purges_of(tx, version.content)?
        .into_iter()
        .find(|purge| if is_own { version.seq < purge.seq } else { purge.db == *db }))
}

/// Refuses to make anything of a version whose bytes are gone.
pub fn require_unpurged(tx: &Tx, path: &ObjectPath, version: &Version) -> Result<()> {
    if let Some(Purge { author, time, .. }) = purge_of(tx, version)? {
        let id = &version.id;
        fail!(Refused, "{path}@{id} was purged by {author} at {time}, and has no bytes"; "`cadfs log {path:#}` lists its other versions");
    }
    Ok(())
}

/// Refuses an operation that would give a shared database bytes that have been purged from any.
pub fn refuse_purged(tx: &Tx, edits: &[TreeEdit]) -> Result<()> {
    let purges = self::purges(tx)?;
    let mut shared: HashMap<_, _> =
        purges.iter().filter(|purge| !purge.db.is_private()).map(|purge| (purge.content.hash, purge)).collect();
    // What this store has purged for itself can be checked in once it has been saved again.
    shared.extend(
        purges.iter().filter(|purge| tx.blobs().is_purged(purge.content)).map(|purge| (purge.content.hash, purge)),
    );
    if shared.is_empty() {
        return Ok(());
    }
    let bound = edits.iter().flat_map(|edit| &edit.rows).filter(|(_, (_, new))| new.bound().is_some());
    let mut arriving: Vec<_> = bound.map(|(path, (_, new))| (path.clone(), new.content)).collect();
    for row in tx.changed_rows(table::Versions) {
        arriving.extend(
            row.after()?
                .filter(|new| new.seq == tx.seq && !new.id.db.is_private())
                .map(|new| (row.path(), new.content)),
        );
    }
    match arriving.into_iter().find_map(|(path, content)| Some((path, shared.get(&content.hash)?))) {
        Some((path, Purge { db, author, time, .. })) => fail!(
            Refused, "{path} has bytes that {author} purged from {db} at {time}, and those are never taken again";
            "remove it, or keep it to yourself with `cadfs ignore {path:#}`"
        ),
        None => Ok(()),
    }
}
