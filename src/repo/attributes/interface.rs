//! An object's interface: the ports of its first version that has any, until another version's are accepted.
//!
//! The indexer notes those first ports, and the ports of any bytes that differ, so nothing here reads a file.

use std::collections::BTreeMap;

use super::objects::generic;
use super::tables;
use crate::error::Result;
use crate::formats::Format;
use crate::model::{Generic, ObjectPath, SharedObject, Version, VersionId};
use crate::repo::transaction::Tx;
use crate::repo::{databases, versions};
use crate::text;

/// Keeps the first ports that an object was seen with, and those of any bytes that differ from them.
pub fn note_ports(tx: &mut Tx, path: &ObjectPath, version: &Version, ports: &[String]) -> Result<()> {
    let key = tables::other_ports(path, version.content);
    match tx.get(&tables::first_ports(path))? {
        Some((_, first)) if first == ports => tx.remove(key),
        Some((made, _)) if made != version.seq => tx.put(key, &ports.to_vec()),
        None if ports.is_empty() => Ok(()),
        _ => tx.put(tables::first_ports(path), &(version.seq, ports.to_vec())),
    }
}

/// Whether whatever was written for `interface` still fits. A new module beside the others, or another order of the
/// modules, breaks nothing.
fn keeps(path: &ObjectPath, ports: &[String], interface: &[String]) -> bool {
    fn by_module(ports: &[String]) -> BTreeMap<&str, Vec<&String>> {
        let mut modules = BTreeMap::<_, Vec<_>>::new();
        ports
            .iter()
            .for_each(|port| modules.entry(port.split([' ', '(']).next().unwrap_or_default()).or_default().push(port));
        modules
    }
    let has_modules = Format::of(path.name()).is_some_and(Format::has_modules) && !interface.is_empty();
    ports == interface
        || (has_modules && {
            let own = by_module(ports);
            by_module(interface).iter().all(|(module, ports)| own.get(module) == Some(ports))
        })
}

/// The version's ports and the object's, if they differ. A version that agreed in its own day still does.
fn interface_change(tx: &Tx, path: &ObjectPath, version: &Version) -> Result<Option<[Vec<String>; 2]>> {
    let Some((_, first)) =
        tx.get(&tables::first_ports(path))?.filter(|_| version.id.db.is_private() && version.content.size > 0)
    else {
        return Ok(None);
    };
    let accepted = generic(tx, path)?.interfaces;
    let own = tx.get(&tables::other_ports(path, version.content))?;
    let own = own.unwrap_or(first.clone());
    let then = accepted.iter().rfind(|(since, _)| *since <= version.seq).map_or(&first, |(_, ports)| ports);
    let now = accepted.last().map_or(&first, |(_, ports)| ports);
    Ok((!keeps(path, &own, then) && !keeps(path, &own, now)).then(|| [own, now.clone()]))
}

pub(super) fn interface(tx: &Tx, path: &ObjectPath) -> Result<Option<Vec<String>>> {
    Ok(generic(tx, path)?.interfaces.pop().or(tx.get(&tables::first_ports(path))?).map(|(_, ports)| ports))
}

/// Says how the version's ports depart from the interface.
pub fn port_change(tx: &Tx, path: &ObjectPath, version: &Version) -> Result<Option<String>> {
    let Some([own, object]) = interface_change(tx, path, version)? else { return Ok(None) };
    let beyond = |a: &[String], b: &[String], verb: &str| {
        let b: std::collections::HashSet<_> = b.iter().collect();
        let ports: Vec<_> = a.iter().filter(|port| !b.contains(port)).map(String::as_str).collect();
        (!ports.is_empty()).then(|| format!("{verb} {}", text::excerpt(ports.join(", ").as_bytes())))
    };
    let changes: Vec<_> = beyond(&own, &object, "adds").into_iter().chain(beyond(&object, &own, "drops")).collect();
    Ok(Some(if changes.is_empty() { "reorders the ports".into() } else { changes.join("; ") }))
}

/// Returns the change, if there was one to accept.
pub fn accept_interface(tx: &mut Tx, path: &ObjectPath, version: &Version) -> Result<Option<String>> {
    let Some([own, _]) = interface_change(tx, path, version)? else { return Ok(None) };
    let change = port_change(tx, path, version)?;
    let mut generic = self::generic(tx, path)?;
    databases::check_lock(tx, path)?;
    // Its parents with the same ports were the start of the change.
    let mut since = version.seq;
    versions::trace(tx, path, &version.id, |earlier| {
        let is_same =
            interface_change(tx, path, &earlier).is_ok_and(|change| change.is_some_and(|[ports, _]| ports == own));
        if !is_same {
            return Vec::new();
        }
        since = since.min(earlier.seq);
        earlier.parents
    })?;
    generic.interfaces.push((since, own));
    tx.put(tables::generic(path), &generic).map(|()| change)
}

/// Whether any version of the object has had ports.
pub fn has_ports(tx: &Tx, path: &ObjectPath) -> Result<bool> {
    Ok(tx.get(&tables::first_ports(path))?.is_some())
}

/// Takes what a server has of an object, which came with version `id`, or with none if its number is 0.
pub fn take_object(
    tx: &mut Tx,
    path: &ObjectPath,
    id: &VersionId,
    SharedObject { values, ports }: SharedObject,
) -> Result<()> {
    values.keys().try_for_each(|name| crate::model::check_name(name))?;
    let old = generic(tx, path)?;
    // With a version comes whatever its author had, which is no reason to drop a value.
    let mut new = Generic {
        values: if id.number == 0 { values } else { old.values.clone().into_iter().chain(values).collect() },
        ..old.clone()
    };
    let is_default = versions::default_in(tx, path, &id.db)?.is_some_and(|default| default.id == *id);
    match (ports, interface(tx, path)?) {
        (Some(ports), None) => tx.put(tables::first_ports(path), &(tx.seq, ports))?,
        (Some(ports), Some(own)) if ports != own && is_default => new.interfaces.push((tx.seq, ports)),
        _ => {}
    }
    if !new.values.is_empty() {
        versions::mark_described(tx)?;
    }
    if new == old { Ok(()) } else { tx.put(tables::generic(path), &new) }
}

/// What a server is sent of an object.
pub fn shared_object(tx: &Tx, path: &ObjectPath) -> Result<SharedObject> {
    Ok(SharedObject { values: generic(tx, path)?.values, ports: interface(tx, path)? })
}
