//! Shared versions that have been given other names.
//!
//! Present rows are rewritten. Those of the past cannot be, so a table tells labels and time views the new names.

use super::tables;
use crate::error::Result;
use crate::model::{Named, ObjectPath, Seq, VersionId};
use crate::repo::transaction::{Renaming, Tx};

/// What a version that the past calls `id` is called now.
pub fn renumbered(tx: &Tx, path: &ObjectPath, id: &VersionId, at: Seq) -> Result<Option<VersionId>> {
    if id.db.is_private() {
        return Ok(None);
    }
    Ok(tx.values(&tables::renumberings(path, id))?.into_iter().find(|(when, _)| at < *when).map(|(_, id)| id))
}

/// Gives the versions the names that `rename` chooses, and follows that in their parents, origins and copies.
pub fn rename_all(tx: &mut Tx, rename: Renaming) -> Result<()> {
    tx.rewrite_references(&tables::all_versions(), Some(tables::version), rename).map(drop)
}

/// Tells views of the past that `old` is called `new` from this operation on.
pub fn note_renumbering(tx: &mut Tx, old: &Named, new: &VersionId) -> Result<()> {
    tx.put(tables::renumberings(&old.path, &old.id).number(tx.seq.0), &(tx.seq, new.clone()))
}
