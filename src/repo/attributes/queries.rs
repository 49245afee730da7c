//! Finding versions, and layers that bind each object to its most recent match.
//!
//! Such a layer holds ordinary entries, so lookups know nothing of queries. The operation that changes a version or
//! its attributes moves the entry.

use std::collections::BTreeSet;

use super::following::Via;
use super::values::{attributes_of, described, plain};
use crate::error::Result;
use crate::model::{LayerId, Name, ObjectPath, Query, Version, View};
use crate::repo::transaction::{Tx, table};
use crate::repo::{contexts, tree, versions};

fn is_match(tx: &Tx, view: &View, query: &Query, path: &ObjectPath, version: &Version) -> Result<bool> {
    query.matches(version, || {
        let of = described(tx, view, path, version)?;
        if query.own { Ok(of.own) } else { attributes_of(tx, view, &of, &Via::Recent).map(|all| plain(&all)) }
    })
}

fn covered(tx: &Tx, query: &Query) -> Result<BTreeSet<ObjectPath>> {
    Ok(query
        .within
        .iter()
        .map(|dir| versions::objects_within(tx, dir))
        .collect::<Result<Vec<_>>>()?
        .into_iter()
        .flatten()
        .collect())
}

/// With `bound`, only the versions that `view` binds are looked at.
pub fn find(tx: &Tx, view: &View, query: &Query, bound: bool) -> Result<Vec<(ObjectPath, Version)>> {
    let mut found = Vec::new();
    for path in covered(tx, query)? {
        for version in
            if bound { Vec::from_iter(tree::bound_version(tx, view, &path)?) } else { versions::all(tx, &path)? }
        {
            found.extend(is_match(tx, view, query, &path, &version)?.then(|| (path.clone(), version)));
        }
    }
    Ok(found)
}

/// Points the layer at the last of `candidates` that matches, or at nothing. Returns whether there is one.
fn bind_match(
    tx: &mut Tx,
    (name, query): &(Name, Query),
    layer: LayerId,
    path: &ObjectPath,
    candidates: Vec<Version>,
) -> Result<bool> {
    let base = View::base();
    let is_removed = tree::last_entry(tx, &base, path)?.is_some_and(|entry| !entry.is_present() || entry.is_dir());
    for version in candidates.iter().rev().filter(|version| version.context.is_none() && !is_removed) {
        if is_match(tx, &base, query, path, version)? {
            let is_same = tree::row(tx, layer, path)?
                .is_some_and(|old| old.version.as_ref() == Some(&version.id) && version.holds(&old));
            return if is_same { Ok(true) } else { contexts::add_to_layer(tx, name, path, version).map(|()| true) };
        }
    }
    if tree::row(tx, layer, path)?.is_some_and(|entry| !entry.is_dir()) {
        tree::remove_row(tx, layer, path)?;
    }
    Ok(false)
}

/// Gives the context a top layer, of its own name, that follows the query. Returns how many files match now.
pub fn bind_by_query(tx: &mut Tx, name: &Name, query: &Query) -> Result<usize> {
    let layer = contexts::add_query_layer(tx, name, query)?;
    let rule = (name.clone(), query.clone());
    versions::mark_described(tx)?;
    covered(tx, query)?
        .iter()
        .map(|path| bind_match(tx, &rule, layer, path, versions::all(tx, path)?).map(usize::from))
        .sum()
}

/// Moves the entries of the layers that follow queries, for the objects that this operation has changed.
pub fn follow_queries(tx: &mut Tx) -> Result<()> {
    if !tx.has_written() || !versions::is_described(tx)? {
        return Ok(());
    }
    let saved = tx.changed_paths(table::Versions);
    let described = tx.changed_paths(table::Descriptions);
    let generic = tx.changed_paths(table::Generics);
    let rebound = tx.changed_paths(table::Entries);
    let paths: BTreeSet<_> = [&saved, &described, &generic, &rebound].into_iter().flatten().collect();
    for rule in if paths.is_empty() { Vec::new() } else { contexts::layer_queries(tx)? } {
        let layer = contexts::layer(tx, &rule.0)?;
        for path in paths.iter().filter(|path| rule.1.covers(path)) {
            let chosen = tree::row(tx, layer, path)?.and_then(|entry| entry.version);
            let is_hidden = tree::entry(tx, &View::base(), path)?.is_none();
            // A save looks only at what it touched and at the last match, so a long history costs it nothing.
            let mut candidates: Vec<Version> = versions::written(tx, path)?;
            let is_plain_save = !candidates.is_empty() && !generic.contains(path);
            let is_idle =
                candidates.is_empty() && !saved.contains(path) && !described.contains(path) && !generic.contains(path);
            if is_idle && !is_hidden && (chosen.is_some() || tx.summary.is_none()) {
                continue;
            }
            candidates.extend(versions::find_if(tx, path, chosen.as_ref())?);
            candidates.sort_by_key(|version| version.seq);
            if !is_plain_save || (!bind_match(tx, &rule, layer, path, candidates)? && chosen.is_some()) {
                bind_match(tx, &rule, layer, path, versions::all(tx, path)?)?;
            }
        }
    }
    Ok(())
}

/// Moves the entries of the layers that follow queries, for every object that a shared database has.
pub fn review_queries(tx: &mut Tx) -> Result<()> {
    for rule in contexts::layer_queries(tx)? {
        let layer = contexts::layer(tx, &rule.0)?;
        for path in covered(tx, &rule.1)? {
            if versions::object(tx, &path)?.is_some_and(|object| object.is_shared()) {
                bind_match(tx, &rule, layer, &path, versions::all(tx, &path)?)?;
            }
        }
    }
    Ok(())
}
