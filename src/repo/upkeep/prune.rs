//! Thinning old private versions. Whatever something refers to stays, and the graph is joined over the gaps.

use std::collections::{HashMap, HashSet};

use crate::error::Result;
use crate::model::{DefaultRule, Entry, ObjectPath, Presence, Time, Version, VersionId};
use crate::repo::transaction::Tx;
use crate::repo::{contexts, databases, hierarchy, tree, versions};

/// A version goes only if it fails every test that is given.
pub struct Retention {
    /// Keep so many of each object's newest private versions.
    pub newest: Option<usize>,
    /// Keep versions saved after this.
    pub since: Option<Time>,
}

/// Returns the versions that went.
pub fn prune(tx: &mut Tx, path: &ObjectPath, retention: &Retention) -> Result<Vec<Version>> {
    let versions = versions::all(tx, path)?;
    let is_old = |version: &Version| retention.since.is_none_or(|since| version.time <= since);
    let is_unwanted = !versions.is_empty() && versions.iter().all(is_old) && let_go_of_unwanted(tx, path)?;
    let private = versions.iter().rev().filter(|version| version.id.db.is_private());
    let expired = private.skip(if is_unwanted { 0 } else { retention.newest.unwrap_or(1).max(1) });
    let mut doomed: Vec<_> = expired.filter(|version| is_old(version)).collect();
    if doomed.is_empty() {
        return Ok(Vec::new());
    }
    let referred = referred_to(tx, path, &versions)?;
    doomed.retain(|version| {
        !referred.contains(&version.id) && matches!(tx.listeners().referrer(tx, path, &version.id), Ok(None))
    });
    doomed.reverse();
    let mut ancestry: HashMap<&VersionId, Vec<VersionId>> = HashMap::new();
    let gone: HashSet<_> = doomed.iter().map(|version| &version.id).collect();
    for version in &versions {
        let mut parents = Vec::new();
        for parent in version.parents.iter().flat_map(|id| ancestry.get(id).cloned().unwrap_or(vec![id.clone()])) {
            parents.extend(Some(parent).filter(|parent| !parents.contains(parent)));
        }
        if gone.contains(&version.id) {
            versions::remove(tx, path, &version.id)?;
            ancestry.insert(&version.id, parents);
        } else if parents != version.parents {
            versions::put(tx, path, &Version { parents, ..version.clone() })?;
        }
    }
    versions::forget_references(tx, path, &gone.into_iter().cloned().collect::<Vec<_>>())?;
    databases::reflag(tx, path)?;
    Ok(doomed.into_iter().cloned().collect())
}

/// If in every context the file is ignored or was scratch, makes it unversioned there, so that not even its newest
/// version is needed. Returns whether it was.
fn let_go_of_unwanted(tx: &mut Tx, path: &ObjectPath) -> Result<bool> {
    let mut rows = Vec::new();
    for view in contexts::working_views(tx)? {
        let row = tree::row(tx, view.writable()?, path)?;
        let is_scratch =
            tree::last_entry(tx, &view, path)?.is_some_and(|last| matches!(last.presence, Presence::Scratch { .. }));
        let is_busy = row.as_ref().is_some_and(|row| row.presence == Presence::Unsaved || row.is_dir());
        if is_busy || (!is_scratch && tree::is_versioned(tx, &view, path, false)?) {
            return Ok(false);
        }
        rows.extend(row.map(|row| (view.writable(), row)));
    }
    if versions::object(tx, path)?.is_some_and(|object| object.is_shared()) {
        return Ok(false);
    }
    for (layer, row) in rows {
        match row.is_present() {
            true => tree::write_entry(
                tx,
                layer?,
                path,
                &Entry { presence: Presence::Unversioned, version: None, base: None, ..row },
            )?,
            false => tree::remove_row(tx, layer?, path)?,
        }
    }
    databases::reflag(tx, path).map(|()| true)
}

fn referred_to(tx: &Tx, path: &ObjectPath, versions: &[Version]) -> Result<HashSet<VersionId>> {
    let mut referred: HashSet<_> = contexts::held(tx, path)?.into_iter().map(|(id, _)| id).collect();
    for layer in contexts::live_layers(tx)? {
        referred.extend(tree::row(tx, layer, path)?.into_iter().flat_map(|e| e.version.into_iter().chain(e.base)));
    }
    referred.extend(hierarchy::configured_versions(tx, path)?);
    let object = versions::object(tx, path)?.unwrap_or_default();
    referred.extend(object.currency);
    for (db, rule) in object.defaults {
        referred.extend(
            versions::default_in(tx, path, &db)?.filter(|_| rule != DefaultRule::MostRecent).map(|version| version.id),
        );
    }
    // Check-ins and check-outs tie the databases together, and tell what a change was based on.
    let ties = versions.iter().filter(|version| version.origin.is_some() || !version.copies.is_empty());
    referred.extend(ties.map(|version| version.id.clone()));
    Ok(referred)
}
