//! What is not sure about a version's components: those that may be missing, and those that a tool may not ask for.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::configurations::configuration;
use super::reading::reading;
use super::tables;
use crate::error::Result;
use crate::formats::{self, Format};
use crate::model::{ObjectPath, Seq, Version, View};
use crate::repo::transaction::Tx;
use crate::repo::{tree, versions};

/// Why the version may need files that are not among its components.
pub fn doubts(tx: &Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<Vec<String>> {
    let has_reader =
        || tree::settings(tx, view).map(|all| all.readers.iter().any(|(files, _)| files.names(path.as_bytes(), false)));
    if let Some(format) = formats::unread(path.name())
        && !has_reader()?
    {
        return Ok(vec![format!("cadfs does not read {format}; `cadfs component add` names what it needs")]);
    }
    let noted =
        versions::under_earlier_names(tx, path, version, |name| tx.get(&tables::doubts(name, version.content)))?;
    Ok(noted.row.unwrap_or_default())
}

/// Its doubts, and why it could not be read to the end.
pub fn misgivings(tx: &Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<Vec<String>> {
    let fault = configuration(tx, path, version)?.fault.map(|fault| format!("it was not read to the end: {fault}"));
    let unread = tx.get(&tables::unread(path, version.content))?.filter(|_| fault.is_none());
    let unread = unread.map(|_| "it waits to be read until `cadfs fetch` brings it and what it includes".to_owned());
    Ok(doubts(tx, view, path, version)?.into_iter().chain(fault).chain(unread).collect())
}

/// Whether any version under this name can have doubts.
pub fn may_be_doubted(tx: &Tx, path: &ObjectPath) -> bool {
    let is_noted = || tx.scan(&tables::all_doubts(path), Seq::LIVE).next().is_some();
    formats::unread(path.name()).is_some() || (Format::of(path.name()).is_some() && is_noted())
}

pub fn note_doubts(tx: &mut Tx, path: &ObjectPath, version: &Version, doubts: &[String]) -> Result<()> {
    let key = tables::doubts(path, version.content);
    match tx.get(&key)? {
        old if old.as_deref().unwrap_or_default() == doubts => Ok(()),
        _ => tx.put(key, &doubts.to_vec()),
    }
}

pub fn note_unread(tx: &mut Tx, path: &ObjectPath, version: &Version, is_unread: bool) -> Result<()> {
    let key = tables::unread(path, version.content);
    match (tx.get(&key)?.is_some(), is_unread) {
        (false, true) => tx.put(key, path),
        (true, false) => tx.remove(key),
        _ => Ok(()),
    }
}

/// The files that wait for bytes to be fetched before they can be read.
pub fn unread(tx: &Tx) -> Result<Vec<ObjectPath>> {
    tx.values(&tables::all_unread())
}

/// The parts beneath the first that a tool need not read: those under a condition or in a corner, and those that only
/// might be meant.
pub fn uncertain_parts(tx: &Tx, view: &View, parts: &[(ObjectPath, Version)]) -> Result<BTreeSet<ObjectPath>> {
    let mut links = HashMap::<_, Vec<_>>::new();
    for (path, version) in parts {
        let reading = reading(tx, view, path, version)?.filter(|reading| reading.fault.is_none());
        let certain =
            reading.iter().flat_map(|reading| &reading.references).filter(|reference| !reference.is_alternative);
        let certain: HashSet<_> = certain
            .filter(|reference| reference.means.is_required() || reference.count > 0)
            .map(|reference| &reference.name)
            .collect();
        for component in configuration(tx, path, version)?.components {
            let is_certain = reading.is_none() || component.name.is_empty() || certain.contains(&component.name);
            links.entry(path).or_default().extend(component.path().map(|part| (part.clone(), is_certain)));
        }
    }
    let reached = |takes_any: bool| {
        let mut pending = Vec::from_iter(parts.first().map(|(top, _)| top));
        let mut found = BTreeSet::new();
        while let Some(next) = pending.pop() {
            let parts = links.get(next).into_iter().flatten().filter(|(_, is_certain)| takes_any || *is_certain);
            pending.extend(parts.map(|(part, _)| part).filter(|part| found.insert((*part).clone())));
        }
        found
    };
    Ok(&reached(true) - &reached(false))
}
