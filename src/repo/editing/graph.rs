//! Create, derive, replace, promote, split and delete, and confining derivation.

use std::collections::HashSet;

use crate::error::{Result, fail};
use crate::model::{
    Action, Content, Db, DefaultRule, Entry, FileKind, LayerId, Meta, ObjectPath, Presence, State, Version, VersionId,
    View,
};
use crate::repo::transaction::Tx;
use crate::repo::{contexts, databases, tree, versions};
use crate::sys;

/// Makes the object if it is new, and with `with_version` gives it an empty root version for a save to fill.
pub fn create(tx: &mut Tx, view: &View, path: &ObjectPath, with_version: bool) -> Result<Option<Version>> {
    view.writable()?;
    let Some(dir) = path.parent() else { fail!(IsDirectory, "the top of the mount is a directory"; "name a file") };
    if tree::entry(tx, view, path)?.is_none() {
        contexts::check_new_name(tx, view, &dir, path.name())?;
    }
    if tree::entry(tx, view, path)?.is_some_and(|entry| entry.presence == Presence::Unversioned) {
        fail!(Exists, "{path} is an unversioned file"; "`cadfs convert {path:#}` gives it a first version");
    }
    if !with_version && versions::object(tx, path)?.is_some() {
        fail!(Exists, "{path} already exists"; "`cadfs create {path:#}` adds another root version to it");
    }
    databases::check_changeable(tx, view, path)?;
    databases::check_lock(tx, path)?;
    let converted = !tree::is_versioned(tx, view, path, false)?;
    versions::edit_object(tx, path, |object| object.converted |= converted)?;
    if !with_version {
        return tree::make_way(tx, view, path)
            .and_then(|()| tree::provide_directories(tx, view, path, true))
            .map(|()| None);
    }
    let meta = Meta::new(0o644, sys::own_uid(), sys::own_gid(), tx.now);
    let entry = Entry::new(FileKind::File, meta, tx.new_file(path));
    tree::add_successor(tx, view, path, &entry, |version| Version { unfilled: true, ..version }).map(Some)
}

/// A transient copy of the first parent.
pub fn derive(tx: &mut Tx, view: &View, path: &ObjectPath, parents: &[Version]) -> Result<Version> {
    let Some(first) = parents.first() else { fail!(Usage, "derive needs a version to start from") };
    databases::check_lock(tx, path)?;
    versions::check_currency(tx, path, &first.id)?;
    databases::require_unpurged(tx, path, first)?;
    let mut seen = HashSet::new();
    let parents = parents.iter().map(|parent| parent.id.clone()).filter(|id| seen.insert(id.clone())).collect();
    let derived = tree::add_successor(tx, view, path, &Entry::of(first), |v| Version { parents, unfilled: true, ..v })?;
    if !first.id.db.is_private() {
        databases::note_checkout(tx, path, &first.id, &derived.id)?;
    }
    Ok(derived)
}

pub fn replace(tx: &mut Tx, view: &View, path: &ObjectPath, old: Version, content: Content) -> Result<()> {
    old.allow(Action::Replace, path)?;
    databases::check_lock(tx, path)?;
    let mut entry = Entry { kind: FileKind::File, content, ..Entry::of(&old) };
    entry.meta.touch(tx.now);
    let version = versions::refill(tx, path, old, &entry)?;
    tx.listeners().version_refilled(tx, view, path, &version)?;
    contexts::repoint(tx, path, &version.id, Some(&version))
}

/// Transient to working.
pub fn promote(tx: &mut Tx, path: &ObjectPath, version: &Version) -> Result<()> {
    version.allow(Action::Promote, path)?;
    if version.state == State::Working {
        let id = &version.id;
        fail!(
            Refused, "{path}@{id} is a working version; promoting it releases it, which cannot be undone";
            "`cadfs promote --release {path:#}@{id}` does that"
        );
    }
    versions::freeze(tx, path, &version.id)?;
    follow_state_rule(tx, path)
}

/// A default that goes by state may choose differently once a state has changed.
fn follow_state_rule(tx: &mut Tx, path: &ObjectPath) -> Result<()> {
    match versions::object(tx, path)?.unwrap_or_default().default_in(&Db::PRIVATE) {
        DefaultRule::MostRecentTransient | DefaultRule::MostRecentWorking => databases::rebind(tx, path, false),
        _ => Ok(()),
    }
}

/// Makes the version the root of a hierarchy of its own.
pub fn split(tx: &mut Tx, path: &ObjectPath, version: Version) -> Result<()> {
    version.allow(Action::Split, path)?;
    if version.parents.is_empty() {
        let id = &version.id;
        fail!(Invalid, "{path}@{id} is already a root"; "`cadfs log --graph {path:#}` shows the derivation graph");
    }
    versions::put(tx, path, &Version { parents: Vec::new(), ..version })?;
    databases::reflag(tx, path)
}

/// Deletes a version and its descendants. Returns what went.
pub fn delete(tx: &mut Tx, path: &ObjectPath, root: &Version, named_in_full: bool) -> Result<Vec<VersionId>> {
    root.allow(Action::Delete, path)?;
    databases::check_lock(tx, path)?;
    let doomed: Vec<_> =
        versions::with_descendants(tx, path, &root.id)?.into_iter().map(|version| version.id).collect();
    let VersionId { db, number } = &root.id;
    if doomed.len() > 1 && !named_in_full {
        let others = crate::text::count(doomed.len() - 1, "descendant");
        fail!(
            Refused, "deleting {path}@{number} would take its {others} too, so it needs the full name";
            "`cadfs delete {path:#}@{db}:{number}`"
        );
    }
    if let Some((id, holder)) = contexts::held(tx, path)?.into_iter().find(|(id, _)| doomed.contains(id)) {
        fail!(Refused, "{path}@{id} cannot be deleted while {holder} names it"; "take it out of that, or delete that first");
    }
    for id in &doomed {
        if let Some(referrer) = tx.listeners().referrer(tx, path, id)? {
            fail!(Refused, "{path}@{id} cannot be deleted while {referrer}"; "it stays in the history; `cadfs restore` or `cadfs select` goes back to another version");
        }
    }
    let heir = versions::find_if(tx, path, root.parents.first())?;
    remove_versions(tx, path, &doomed, heir.as_ref())?;
    if !db.is_private() {
        databases::follow_default(tx, db, path)?;
    }
    Ok(doomed)
}

/// Takes versions of one database away. What bound them binds `heir`, unless it follows the shared tree.
pub fn remove_versions(tx: &mut Tx, path: &ObjectPath, doomed: &[VersionId], heir: Option<&Version>) -> Result<()> {
    let bound = tree::entry(tx, &View::base(), path)?.map(|entry| entry.version);
    let shared = tree::entry(tx, &databases::shared_view(tx)?, path)?.and_then(|entry| entry.version);
    let follows = shared.is_some() && bound.as_ref() == Some(&shared);
    let is_private = doomed.iter().all(|id| id.db.is_private());
    let is_unbound = bound.iter().flatten().any(|id| doomed.contains(id));
    for id in doomed {
        versions::remove(tx, path, id)?;
    }
    doomed.iter().try_for_each(|id| contexts::repoint_except(tx, path, id, heir, follows.then_some(LayerId::BASE)))?;
    versions::forget_references(tx, path, doomed)?;
    if is_private || (is_unbound && !follows) {
        databases::rebind(tx, path, bound.is_some())
    } else {
        databases::reflag(tx, path)
    }
}

/// Confines derivation. If `view` binds a version outside the confines, it now binds the current one.
pub fn set_currency(tx: &mut Tx, view: &View, path: &ObjectPath, version: Option<&Version>) -> Result<()> {
    versions::edit_object(tx, path, |object| object.currency = version.map(|version| version.id.clone()))?;
    let (Some(version), Some(bound)) = (version, tree::bound_version(tx, view, path)?) else { return Ok(()) };
    if view.own.is_none() || versions::descends(tx, path, &bound.id, version)? {
        Ok(())
    } else if view.is_base() {
        databases::set_default(tx, path, &version.id.db, DefaultRule::Number(version.id.number)).map(drop)
    } else {
        contexts::pin(tx, &view.name, path, version)
    }
}
