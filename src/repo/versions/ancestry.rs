//! The version that two others were both made from.

use std::collections::BTreeSet;

use super::graph::trace;
use super::rows::{find_if, require};
use crate::error::{Result, fail};
use crate::model::{ObjectPath, Version, VersionId};
use crate::repo::transaction::Tx;

/// Where its bytes came from, and its copies. A check-out's private parent only places it in the graph.
fn recorded_sources(_: &Tx, _: &ObjectPath, version: Version) -> Result<Vec<VersionId>> {
    let has_own_parents = version.origin.is_none() || version.parents.len() > 1 || !version.id.db.is_private();
    let parents = version.parents.into_iter().filter(|_| has_own_parents);
    Ok(parents.chain(version.origin).chain(version.copies).collect())
}

/// A save that was not made from the version that it replaced has a parent that is only the likeliest. If that were
/// wrong, a merge would take the parent's changes for undone, so the save is taken to come from what both came from.
fn sure_sources(tx: &Tx, path: &ObjectPath, version: Version) -> Result<Vec<VersionId>> {
    if let (Some(replaced), [guess], true) = (&version.alternative_to, &version.parents[..], version.id.db.is_private())
    {
        let common = latest_in_common(tx, path, [guess, replaced], recorded_sources)?;
        if !common.is_empty() {
            return Ok(common.into_iter().map(|common| common.id).chain(version.copies).collect());
        }
    }
    recorded_sources(tx, path, version)
}

type Sources = fn(&Tx, &ObjectPath, Version) -> Result<Vec<VersionId>>;

/// The version and its ancestors, back to the first that `is_last` takes.
fn walk(
    tx: &Tx,
    path: &ObjectPath,
    id: &VersionId,
    sources: Sources,
    is_last: impl Fn(&VersionId) -> bool,
) -> Result<BTreeSet<VersionId>> {
    let mut found = BTreeSet::new();
    let mut pending = vec![id.clone()];
    while let Some(id) = pending.pop() {
        if let Some(version) = find_if(tx, path, Some(&id).filter(|id| !found.contains(*id)))? {
            pending.extend(if is_last(&id) { Vec::new() } else { sources(tx, path, version)? });
            found.insert(id);
        }
    }
    Ok(found)
}

fn latest_in_common(
    tx: &Tx,
    path: &ObjectPath,
    [one, other]: [&VersionId; 2],
    sources: Sources,
) -> Result<Vec<Version>> {
    let ancestors = |id| walk(tx, path, id, sources, |_| false);
    let others = ancestors(other)?;
    let met = Vec::from_iter(&walk(tx, path, one, sources, |id| others.contains(id))? & &others);
    let behind = met.iter().map(ancestors).collect::<Result<Vec<_>>>()?;
    let is_passed = |own: usize| {
        (0..met.len()).any(|other| behind[other].contains(&met[own]) && !behind[own].contains(&met[other]))
    };
    (0..met.len()).filter(|own| !is_passed(*own)).map(|own| require(tx, path, &met[own])).collect()
}

/// The latest that both descend from. It fails if several with different bytes are equally late.
pub fn common_ancestor(tx: &Tx, path: &ObjectPath, [ours, theirs]: [&VersionId; 2]) -> Result<Option<Version>> {
    let latest = latest_in_common(tx, path, [ours, theirs], sure_sources)?;
    if let Some(rival) = latest.iter().find(|version| version.content != latest[0].content) {
        let [first, second] = [&latest[0].id, &rival.id];
        fail!(
            Refused, "{path}@{ours} and {path}@{theirs} have two latest common ancestors, {first} and {second}";
            "choose one: `cadfs merge {path:#} {path:#}@{theirs} --base {path:#}@{first}`"
        );
    }
    Ok(latest.into_iter().next())
}

/// For the version that is now shared, the one that was when ours last took it in. What has been rolled back since is
/// thus among the shared side's changes, and does not come back with ours.
pub fn shared_ancestor(tx: &Tx, path: &ObjectPath, [ours, shared]: [&VersionId; 2]) -> Result<Option<Version>> {
    // An alternative that has been merged in is among our changes.
    let mut began = Vec::new();
    trace(tx, path, ours, |version| {
        let own = Some(&version.id).filter(|_| !version.is_on_branch());
        let there = Vec::from_iter(own.into_iter().chain(&version.copies).filter(|id| id.db == shared.db).cloned());
        let is_there = !there.is_empty();
        began.extend(there);
        match version.origin {
            _ if is_there => Vec::new(),
            Some(origin) => vec![origin],
            None => version.parents.into_iter().take(1).collect(),
        }
    })?;
    let began = find_if(tx, path, began.iter().max())?;
    let Some(common) = common_ancestor(tx, path, [ours, shared])? else { return Ok(began) };
    let is_later =
        |began: &Version| walk(tx, path, &began.id, recorded_sources, |_| false).map(|all| all.contains(&common.id));
    let is_later = began.as_ref().map_or(Ok(false), is_later)?;
    Ok(if is_later { began } else { Some(common) })
}

/// Whether a merge is among the unshared work that led to it.
pub fn follows_merge(tx: &Tx, path: &ObjectPath, id: &VersionId) -> Result<bool> {
    let mut found = false;
    trace(tx, path, id, |version| {
        let is_unshared = version.id.db.is_private() && version.copies.is_empty();
        found |= version.parents.len() > 1;
        if is_unshared && !found { version.parents } else { Vec::new() }
    })?;
    Ok(found)
}
