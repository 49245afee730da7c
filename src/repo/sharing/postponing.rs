//! What arrives during a hold and would change a context. It waits in a queue, which `update` goes through in order.

use std::collections::{BTreeMap, BTreeSet};

use super::tables;
use crate::error::{Error, Result, fail};
use crate::model::{Change, Db, Move, Name, Named, ObjectPath, Postponed, Seq, VersionId};
use crate::repo::databases::{self, TreeEdit};
use crate::repo::transaction::{Tx, table};
use crate::repo::{contexts, editing, tree, versions};
use crate::text;

/// The `number` is that of the check-in that it is, or that comes next.
fn push(tx: &mut Tx, db: &Db, number: u64, postponed: Postponed) -> Result<()> {
    let place = tx.changed_rows(table::Postponements).count() as u64;
    tx.put(tables::postponed(db).number(tx.seq.0).number(place), &(number, postponed))
}

fn queue(tx: &Tx, db: &Db) -> Result<Vec<Postponed>> {
    Ok(tx.values(&tables::postponed(db))?.into_iter().map(|(_, postponed)| postponed).collect())
}

/// Whether what arrives from the database now is kept out of sight.
pub(super) fn is_holding(tx: &Tx, db: &Db) -> Result<bool> {
    Ok(databases::hold(tx)?.is_some()
        && databases::is_followed(tx, db)?
        && databases::is_numbered(tx, db)?
        && !databases::is_being_read(tx, db)?)
}

/// The shared contexts that have changed and are waiting.
pub fn waiting_contexts(tx: &Tx, db: &Db) -> Result<BTreeSet<String>> {
    let name =
        |postponed| if let Postponed::Context(change) = postponed { Some(text::printable(&change.path)) } else { None };
    Ok(queue(tx, db)?.into_iter().filter_map(name).collect())
}

/// Returns whether it has to wait. A label changes nothing that is on show, unless it ends a branch.
pub(super) fn postpone_context(tx: &mut Tx, db: &Db, name: &Name, change: &Change) -> Result<bool> {
    let is_branch = || {
        Ok::<_, Error>(
            tx.get(&tables::shared_name(db, name))?.is_some_and(|known| !known.is_label)
                || waiting_contexts(tx, db)?.contains(name.as_str()),
        )
    };
    if !is_holding(tx, db)? || (change.kind == "label" && !is_branch()?) {
        return Ok(false);
    }
    push(tx, db, databases::last_checkin(tx, db)? + 1, Postponed::Context(change.clone())).map(|()| true)
}

/// A colleague's deletion cannot be refused. Private versions that came from it stay, and pins on it go.
fn delete_now(tx: &mut Tx, Named { path, id }: &Named) -> Result<()> {
    let Some(version) = versions::find(tx, path, id)? else { return Ok(()) };
    let heir = versions::find_if(tx, path, version.parents.first())?;
    editing::remove_versions(tx, path, std::slice::from_ref(id), heir.as_ref())
}

/// Deletes a shared version, or if it is on show during a hold has that wait.
pub(super) fn delete_shared(tx: &mut Tx, path: &ObjectPath, id: &VersionId) -> Result<()> {
    let db = &id.db;
    if is_holding(tx, db)? {
        let shown = tree::entry(tx, &databases::shared_view_from(tx, db)?, path)?.and_then(|entry| entry.version);
        if shown.as_ref() == Some(id) || !contexts::layers_binding(tx, path, id)?.is_empty() {
            return push(tx, db, databases::last_checkin(tx, db)? + 1, Postponed::Deletion(Named::new(path, id)));
        }
    }
    delete_now(tx, &Named::new(path, id))
}

/// For a check-in during a hold. `renames` are those that the contexts have yet to follow, if it is held back.
pub(super) fn postpone_checkin(
    tx: &mut Tx,
    edit: &TreeEdit,
    number: u64,
    renames: Option<BTreeMap<ObjectPath, ObjectPath>>,
) -> Result<()> {
    let waiting = if renames.is_none() || !edit.moves.is_empty() { queue(tx, &edit.db)? } else { Vec::new() };
    for postponed in &waiting {
        // A rename has taken along a version that other stores no longer had.
        if let Postponed::Deletion(Named { path, id }) = postponed
            && let Some(Move { to, carried: Some([first, last]), .. }) =
                edit.moves.iter().find(|moved| moved.from == *path)
            && (*first..=*last).contains(&id.number)
        {
            push(tx, &edit.db, number, Postponed::Deletion(Named::new(to, id)))?;
        }
    }
    // What a branch has yet to get has to follow our own check-in too.
    match renames.or(waiting.iter().any(|postponed| matches!(postponed, Postponed::Context(_))).then(BTreeMap::new)) {
        Some(renames) => push(tx, &edit.db, number, Postponed::Checkin(renames)),
        None => Ok(()),
    }
}

/// Takes out of the queue what came up to a check-in. With the last, that is all of it.
pub(super) fn take_due(tx: &mut Tx, db: &Db, to: u64) -> Result<Vec<(u64, Postponed)>> {
    let takes_all = to == databases::last_checkin(tx, db)?;
    let mut due = Vec::new();
    for row in tx.scan(&tables::postponed(db), Seq::LIVE) {
        let (key, (number, postponed)) = row?;
        if takes_all || number <= to {
            tx.remove(key)?;
            due.push((number, postponed));
        }
    }
    Ok(due)
}

/// As when they arrive, this comes before the base layer follows.
pub(super) fn delete_due(tx: &mut Tx, due: &[(u64, Postponed)]) -> Result<()> {
    due.iter().try_for_each(
        |(_, postponed)| if let Postponed::Deletion(named) = postponed { delete_now(tx, named) } else { Ok(()) },
    )
}

/// Refuses to share a branch that would be behind what has arrived.
pub(super) fn require_current<'a>(
    tx: &Tx,
    db: &Db,
    name: &Name,
    paths: impl Iterator<Item = &'a ObjectPath>,
) -> Result<()> {
    if waiting_contexts(tx, db)?.contains(name.as_str()) {
        fail!(Refused, "a colleague has shared `{name}` since this mount was held"; "`cadfs update` takes that in, and keeps your changes");
    }
    let unseen = databases::Unseen::of(tx, db)?;
    paths.into_iter().try_for_each(|path| unseen.keep_clear(tx, path, true))
}
