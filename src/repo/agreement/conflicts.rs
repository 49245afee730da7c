//! Whether a pending change conflicts with what has arrived, and how that is settled.

use super::tables;
use crate::error::Result;
use crate::model::{Db, Entry, How, ObjectPath, Shape, TreeChange, Version, VersionId, View};
use crate::repo::transaction::Tx;
use crate::repo::{databases, tree, versions};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Conflict {
    ChangedByBoth,
    AddedByBoth,
    /// We have changed it or put it there, and they have removed it or its directory.
    RemovedThere,
    /// We have removed it.
    ChangedThere,
    /// It had this name when each side gave it another.
    RenamedByBoth(ObjectPath),
    /// We have saved it under the name that it had until they gave it this one.
    RenamedThere(ObjectPath),
    /// Theirs has no room here.
    Blocked,
}

impl Conflict {
    /// For programs.
    pub fn word(&self) -> &'static str {
        match self {
            Self::ChangedByBoth => "changed-by-both",
            Self::AddedByBoth => "added-by-both",
            Self::RemovedThere => "removed-there",
            Self::ChangedThere => "changed-there",
            Self::RenamedByBoth(_) => "renamed-by-both",
            Self::RenamedThere(_) => "renamed-there",
            Self::Blocked => "blocked",
        }
    }

    pub fn explain(&self, change: &TreeChange, db: &Db) -> String {
        let theirs = change.from.as_ref().unwrap_or(&change.path);
        match self {
            Self::ChangedByBoth if change.from.is_some() => {
                format!("you have renamed {theirs}, and yours is not based on what that now is in {db}")
            }
            Self::ChangedByBoth => format!("you have changed it, and so has {db}"),
            Self::AddedByBoth => format!("{db} has another file of that name"),
            Self::RemovedThere => format!("it, or its directory, has been removed or renamed in {db}"),
            Self::ChangedThere => format!("you have removed it, and it has changed in {db}"),
            Self::RenamedByBoth(old) => format!("you have renamed {old} to this, and {db} has renamed it to {theirs}"),
            Self::RenamedThere(new) => format!("the file that had this name is now {new} in {db}"),
            Self::Blocked => {
                format!("it is new in {db}, where you have removed its directory or put something in its way")
            }
        }
    }

    /// Each with the command, or commands, that take it.
    pub fn ways_out(&self, change: &TreeChange, db: &Db) -> Vec<(&'static str, String)> {
        let path = &change.path;
        let mut ways = vec![
            ("keep yours", format!("cadfs checkin {path:#} --to {db} --ours")),
            ("take theirs", format!("cadfs discard {path:#}")),
        ];
        if matches!(self, Self::ChangedByBoth | Self::AddedByBoth) && change.from.is_none() && !change.is_dir {
            ways.push(("combine them", format!("cadfs merge {path:#}")));
        }
        if let (Self::ChangedByBoth, Some(old), false) = (self, &change.from, change.is_dir) {
            ways.push(("combine them", format!("mv {path:#} {old:#}; cadfs merge {old:#}")));
        }
        if let Self::RenamedThere(new) = self {
            ways.insert(0, ("save it as that", format!("mv {path:#} {new:#}")));
        }
        ways
    }
}

/// As `has_seen`, for a file that has another name here than in the shared tree.
pub(super) fn has_seen_across(
    tx: &Tx,
    view: &View,
    [path, source]: [&ObjectPath; 2],
    id: &VersionId,
    shared: &Version,
) -> Result<bool> {
    if path == source {
        return versions::has_seen(tx, path, id, shared);
    }
    // A private rename leaves the ties to shared versions behind, with what the old name last had.
    let hidden = tree::last_entry(tx, view, source)?.and_then(|hidden| hidden.version);
    let mut shapes = vec![Shape::from(shared)];
    if let Some(left) = versions::find_if(tx, source, hidden.as_ref())?
        && versions::has_seen(tx, source, &left.id, shared)?
    {
        shapes.push(Shape::from(&left));
    }
    versions::has_seen_any(tx, path, id, &shared.id.db, &shapes)
}

/// Whether the file had been merged with this shared version before it was renamed away from `source`.
fn was_merged(tx: &Tx, view: &View, source: &ObjectPath, shared: &Version) -> Result<bool> {
    let Some(last) = tree::last_entry(tx, view, source)?.and_then(|hidden| hidden.version) else { return Ok(false) };
    Ok(versions::follows_merge(tx, source, &last)? && versions::has_seen(tx, source, &last, shared)?)
}

/// Records that an edit which was made under another name is based on this shared version.
pub(super) fn keep_up_to_date(tx: &mut Tx, view: &View, path: &ObjectPath, shared: &VersionId) -> Result<()> {
    let own = tree::bound_version(tx, view, path)?.filter(databases::is_unshared);
    if let Some((own, shared)) = own.zip(versions::find(tx, path, shared)?)
        && !versions::has_seen(tx, path, &own.id, &shared)?
    {
        versions::put(tx, path, &Version { origin: Some(shared.id), ..own })?;
    }
    Ok(())
}

/// `own` is what the view has at the change's path, and `theirs` what the shared tree has under its name there.
pub(super) fn conflict_of(
    tx: &Tx,
    view: &View,
    change: &TreeChange,
    [own, theirs]: [Option<&Entry>; 2],
) -> Result<Option<Conflict>> {
    let path = &change.path;
    let source = change.from.as_ref().unwrap_or(path);
    let agreed = tx.get(&tables::agreements().path(source))?;
    let was_there = agreed.as_ref().map(|row| row.shape.is_some_and(|shape| shape.is_dir() == change.is_dir));
    let shared = versions::find_if(tx, source, theirs.and_then(Entry::bound))?;
    let versions = own.and_then(Entry::bound).zip(shared.as_ref());
    let (is_conflict, conflict) = match (change.how, versions) {
        (How::Removed, _) if was_there == Some(false) => (true, Conflict::Blocked),
        (How::Removed, _) => {
            let hidden = tree::last_entry(tx, view, path)?.and_then(|hidden| hidden.version);
            let is_unseen = match versions::find_if(tx, path, hidden.as_ref())?.zip(shared) {
                Some((last, shared)) => !versions::has_seen(tx, path, &last.id, &shared)?,
                None => agreed.is_some(),
            };
            (is_unseen, Conflict::ChangedThere)
        }
        (How::Added, _) => {
            let began_there =
                own.is_some_and(|own| own.base.is_some()) && tree::visible(tx, &View::base(), path)?.is_none();
            (was_there == Some(true) || began_there, Conflict::RemovedThere)
        }
        (How::Renamed, _) if let Some(old) = agreed.as_ref().and_then(|row| row.was_at.clone()) => {
            (true, Conflict::RenamedByBoth(old))
        }
        (How::Renamed, Some((id, shared))) => {
            let has_waited = agreed.is_some() && !was_merged(tx, view, source, shared)?;
            let is_unseen =
                change.is_altered && (has_waited || !has_seen_across(tx, view, [path, source], id, shared)?);
            (is_unseen, Conflict::ChangedByBoth)
        }
        (_, Some((id, shared))) => {
            let is_unseen = !versions::has_seen(tx, path, id, shared)?;
            (is_unseen, if was_there == Some(false) { Conflict::AddedByBoth } else { Conflict::ChangedByBoth })
        }
        (_, None) => (agreed.is_some(), Conflict::ChangedByBoth),
    };
    Ok(is_conflict.then_some(conflict))
}
