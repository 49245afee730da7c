//! Telling a server which versions it has to keep, since it does not read what names them.

use std::collections::BTreeMap;

use crate::error::Result;
use crate::model::{Binding, Change, Component, Db, Name, ObjectPath, VersionId};
use crate::repo::transaction::Tx;
use crate::repo::{hierarchy, versions};

const COMPOSITE: &str = "the configuration of ";

/// A server never lets go of what a holder with these first words has held.
pub(super) fn label(name: &Name) -> String {
    format!("the label `{name}`")
}

pub(super) fn context(name: &Name) -> String {
    format!("the context `{name}`")
}

pub(super) fn composite(path: &ObjectPath, number: u32) -> String {
    format!("{COMPOSITE}{path}@{number}")
}

/// Gives the composite that a holder names, if it names one, another path.
pub(super) fn translate(holder: &mut Vec<u8>, other: impl Fn(&ObjectPath) -> Option<ObjectPath>) {
    let translated = || {
        let (path, number) = str::from_utf8(holder).ok()?.strip_prefix(COMPOSITE)?.rsplit_once('@')?;
        Some(composite(&other(&ObjectPath::from_stored(path.as_bytes()))?, number.parse().ok()?))
    };
    if let Some(words) = translated() {
        *holder = words.into();
    }
}

/// A holder has one version of an object. Number 0 lets that go.
pub(super) fn hold(holder: &str, path: &ObjectPath, number: u32) -> Change {
    Change { kind: "hold".into(), path: path.as_bytes().into(), number: number.into(), body: holder.into() }
}

/// The versions in `db` that these components are bound to for good.
pub(super) fn fixed(components: &[Component], db: &Db) -> BTreeMap<ObjectPath, u32> {
    let fixed = components.iter().filter(|part| part.binding == Binding::Static);
    fixed
        .filter_map(|part| Some((part.path()?.clone(), part.recorded.as_ref().filter(|id| id.db == *db)?.number)))
        .collect()
}

/// What has changed in the holds of a shared composite, from how `before` has it. Nothing in `public` is ever deleted.
pub(super) fn of_composite(before: Option<&Tx>, now: &Tx, path: &ObjectPath, id: &VersionId) -> Result<Vec<Change>> {
    let held = |tx: &Tx| -> Result<_> {
        let Some(version) = versions::find(tx, path, id)?.filter(|_| id.db != Db::PUBLIC) else {
            return Ok(BTreeMap::new());
        };
        Ok(fixed(&hierarchy::configuration(tx, path, &version)?.components, &id.db))
    };
    let old = before.map_or(Ok(BTreeMap::new()), held)?;
    let new = held(now)?;
    let holder = composite(path, id.number);
    let mut changes: Vec<_> =
        old.keys().filter(|part| !new.contains_key(part)).map(|part| hold(&holder, part, 0)).collect();
    for (part, &number) in new.iter().filter(|(part, number)| old.get(part) != Some(number)) {
        // Format 1 let it be deleted.
        if versions::find(now, part, &VersionId { db: id.db.clone(), number })?.is_some() {
            changes.push(hold(&holder, part, number));
        }
    }
    Ok(changes)
}
