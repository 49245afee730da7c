//! The operations, by number.

use super::tables;
use crate::error::Result;
use crate::model::{Operation, Seq};
use crate::repo::transaction::Tx;

/// Newest first, from `seq` back.
pub fn back_from<'a>(tx: &Tx<'a>, seq: Seq) -> impl Iterator<Item = Result<Operation>> + use<'a> {
    tx.scan_from(&tables::operations(), &tables::operation(seq), Seq::LIVE).map(|row| Ok(row?.1))
}

/// Whether the record is one that `ops` lists.
pub fn is_operation(tx: &Tx, seq: Seq) -> Result<bool> {
    Ok(find(tx, seq)?.is_some())
}

/// The operation that record `seq` is, if it is one.
pub fn find(tx: &Tx, seq: Seq) -> Result<Option<Operation>> {
    tx.get(&tables::operation(seq))
}

/// Puts back an operation that was dropped, or changes one.
pub fn put(tx: &mut Tx, operation: &Operation) -> Result<()> {
    tx.put(tables::operation(operation.seq), operation)
}

/// The record stays in the journal, and is no longer an operation.
pub fn remove(tx: &mut Tx, seq: Seq) -> Result<()> {
    tx.remove(tables::operation(seq))
}
