//! What an object has whichever version is looked at: defaults, invariants and its interface.

use super::tables;
use crate::error::Result;
use crate::model::{Generic, ObjectPath, assign};
use crate::repo::transaction::Tx;
use crate::repo::versions;

pub(super) fn edit_generic(tx: &mut Tx, path: &ObjectPath, name: &str, value: Option<&str>) -> Result<()> {
    let mut generic: Generic = self::generic(tx, path)?;
    assign(&mut generic.values, name, value)?;
    versions::mark_described(tx)?;
    tx.put(tables::generic(path), &generic)
}

pub(super) fn generic(tx: &Tx, path: &ObjectPath) -> Result<Generic> {
    Ok(tx.get(&tables::generic(path))?.unwrap_or_default())
}

/// Gives `to` what `from` has as an object, for a rename.
pub fn carry_generic(tx: &mut Tx, from: &ObjectPath, to: &ObjectPath) -> Result<()> {
    tx.get(&tables::generic(from))?.map_or(Ok(()), |generic| tx.put(tables::generic(to), &generic))?;
    tx.get(&tables::first_ports(from))?.map_or(Ok(()), |ports| tx.put(tables::first_ports(to), &ports))
}

pub fn erase_generic(tx: &mut Tx, path: &ObjectPath) -> Result<()> {
    tx.remove(tables::generic(path))?;
    tx.remove(tables::first_ports(path))
}

/// Gives an object that was erased what `then` has for it.
pub fn unerase_generic(tx: &mut Tx, then: &Tx, path: &ObjectPath) -> Result<()> {
    then.get(&tables::generic(path))?.map_or(Ok(()), |generic| tx.put(tables::generic(path), &generic))
}

/// As `carry_generic`, for a name that may have been given attributes of its own.
pub fn carry_generic_if_none(tx: &mut Tx, from: &ObjectPath, to: &ObjectPath) -> Result<()> {
    if tx.get(&tables::generic(to))?.is_none() { carry_generic(tx, from, to) } else { Ok(()) }
}
