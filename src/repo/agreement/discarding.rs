//! Giving up pending changes. The versions stay in the history, and `undo` brings the changes back.

use std::collections::{BTreeMap, BTreeSet};

use super::following::follow;
use super::index::note_differences;
use super::loading::Cause;
use super::pending::pending;
use super::renames::candidates;
use crate::error::{Error, Result, fail};
use crate::model::{Entry, How, ObjectPath, Presence, TreeChange, View};
use crate::repo::transaction::Tx;
use crate::repo::{contexts, databases, tree, versions};

/// Has the base layer follow the shared tree at and beneath `area`. Returns what was given up.
pub fn discard_in_base(tx: &mut Tx, area: &ObjectPath) -> Result<Vec<TreeChange>> {
    let base = View::base();
    // With nothing shared, all of a designer's work would count as pending.
    if databases::project_trees(tx)?.is_empty() && databases::library_at(tx, area)?.is_none() {
        return Ok(Vec::new());
    }
    let changes =
        |tx: &Tx| pending(tx, &base, area, usize::MAX).map(|found| found.changes.into_iter().map(|one| one.change));
    let mut given_up: Vec<_> = changes(tx)?.collect();
    let paths: BTreeSet<_> = given_up.iter().map(|change| change.path.clone()).collect();
    // A directory stays for whatever else is in it, such as unversioned files.
    let inside = given_up.iter().filter(|change| change.is_dir && change.how == How::Added);
    let inside = inside
        .map(|change| tree::walk_where(tx, &base, &change.path, Entry::is_present))
        .collect::<Result<Vec<_>>>()?;
    let touched = inside.into_iter().flatten().map(|(path, _)| path).chain(paths.clone());
    follow(tx, touched, &[], &Cause::Discard(paths))?;
    note_differences(tx)?;
    let left: Vec<_> = changes(tx)?.collect();
    if let Some(stuck) = left.iter().find(|change| change.how == How::Removed) {
        let path = &stuck.path;
        fail!(Refused, "{path} cannot come back while something of yours is in its way"; "move that away, or discard it too; `cadfs status` lists it");
    }
    let left: BTreeSet<_> = left.iter().map(|change| (&change.path, change.is_altered)).collect();
    given_up.retain(|change| !left.contains(&(&change.path, change.is_altered)));
    Ok(given_up)
}

/// Has the files whose private versions have been checked in bind the shared ones. Returns their paths.
pub fn show_shared_versions(tx: &mut Tx, area: &ObjectPath) -> Result<Vec<ObjectPath>> {
    let base = View::base();
    let shared = databases::shared_view(tx)?;
    let mut changed = Vec::new();
    for path in versions::objects_within(tx, area)? {
        let own = tree::entry(tx, &base, &path)?.filter(|own| own.presence == Presence::Versioned);
        if let Some(own) = own.filter(|own| own.bound().is_some_and(|id| id.db.is_private()))
            && let Some(version) = tree::bound_version(tx, &shared, &path)?.filter(|version| version.holds(&own))
        {
            databases::give_way(tx, &path)?;
            tree::bind(tx, &base, &path, &version)?;
            changed.push(path);
        }
    }
    Ok(changed)
}

/// Takes a context's own changes at and beneath `area` out of it, both ends of a rename included. Returns their paths.
pub fn discard_in_context(tx: &mut Tx, view: &View, area: &ObjectPath) -> Result<Vec<ObjectPath>> {
    let layer = view.writable()?;
    let context = contexts::require(tx, &view.name)?;
    let rows: BTreeMap<_, _> = tree::layer_entries(tx, layer)?.into_iter().collect();
    let mut going: BTreeSet<_> = rows.keys().filter(|path| path.is_within(area) && !path.is_root()).cloned().collect();
    for (to, from) in candidates(tx)? {
        let is_rename = rows.get(&to).is_some_and(Entry::is_present)
            && rows.get(&from).is_some_and(|old| old.presence == Presence::Moved);
        if is_rename && (to.is_within(area) || from.is_within(area)) {
            going.extend([to, from]);
        }
    }
    // What comes back needs its directories.
    let above =
        going.iter().flat_map(ObjectPath::ancestors).filter(|dir| rows.get(dir).is_some_and(|row| !row.is_present()));
    going.extend(above.collect::<Vec<_>>());
    let mut changed = Vec::new();
    for path in going.into_iter().rev() {
        let entry = &rows[&path];
        let is_needed = entry.is_present() && entry.is_dir() && contexts::shows_any_in(tx, &context, &path)?;
        if is_needed || matches!(entry.presence, Presence::Unversioned | Presence::Unsaved) {
            continue;
        }
        let facts = |tx: &Tx| Ok::<_, Error>(tree::entry(tx, view, &path)?.map(|entry| entry.version));
        let before = facts(tx)?;
        tree::remove_row(tx, layer, &path)?;
        if facts(tx)? != before {
            tree::drop_side_files(tx, view, &path)?;
            changed.push(path);
        }
    }
    contexts::drop_emptied(
        tx,
        &context,
        &changed.iter().flat_map(ObjectPath::ancestors).filter(|dir| !dir.is_root()).collect(),
    )?;
    changed.reverse();
    Ok(changed)
}
