//! Taking an object out of the history as if it had never been there, and putting it back.

use super::rows::{all, object};
use super::tables;
use crate::error::Result;
use crate::model::{Object, ObjectPath, VersionId};
use crate::repo::transaction::Tx;

/// Removes a version of a file that is to leave no trace. Unlike `remove`, it copies nothing that is borrowed.
pub fn erase(tx: &mut Tx, path: &ObjectPath, id: &VersionId) -> Result<()> {
    tx.remove(tables::version(path, id))
}

/// Removes an object that has no versions left, with its earlier names.
pub fn erase_object(tx: &mut Tx, path: &ObjectPath) -> Result<()> {
    tx.remove(tables::objects().path(path))?;
    tx.remove(tables::earlier_name(path))?;
    tx.remove(tables::renamed_from(path))?;
    tx.listeners().object_erased(tx, path)
}

/// Brings back an object that was erased, as `then` has it.
pub fn unerase(tx: &mut Tx, then: &Tx, path: &ObjectPath) -> Result<()> {
    let Some(object) = self::object(then, path)? else { return Ok(()) };
    tx.put(tables::objects().path(path), &object)?;
    for version in all(then, path)? {
        tx.put(tables::version(path, &version.id), &version)?;
    }
    tx.listeners().object_unerased(tx, then, path)
}

/// Takes back a change to an object, unless it has changed since. Numbers that were given out stay taken.
pub fn take_back_object(tx: &mut Tx, path: &ObjectPath, before: Option<Object>, after: Option<Object>) -> Result<bool> {
    let key = tables::objects().path(path);
    let now = tx.get(&key)?;
    let numberless =
        |object: &Option<Object>| Object { numbers: Default::default(), ..object.clone().unwrap_or_default() };
    if numberless(&now) != numberless(&after) {
        return Ok(false);
    }
    let numbers = now.clone().or(before.clone()).unwrap_or_default().numbers;
    let only_borrowed = now == after && after.is_some_and(|after| after.borrowed.is_some() || after.numbers.is_empty());
    match before {
        None if only_borrowed => tx.remove(key)?,
        before => tx.put(key, &Object { numbers, ..before.unwrap_or_default() })?,
    }
    Ok(true)
}
