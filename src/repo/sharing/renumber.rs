//! Setting shared versions aside in a database of their own, so that a server can use their numbers.
//!
//! Present rows are rewritten. Those of the past cannot be, so a table tells labels and time views the new names.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use super::tables;
use crate::error::Result;
use crate::model::{Content, Db, DefaultRule, Lock, Named, ObjectPath, VersionId};
use crate::repo::transaction::{Renaming, Tx};
use crate::repo::{attributes, databases, hierarchy, tree, validation, versions};

struct Move<'a> {
    going: &'a HashSet<Named>,
    to: Db,
}

impl Move<'_> {
    fn apply(&self, path: &ObjectPath, id: &mut VersionId) {
        if self.going.contains(&Named::new(path, id)) {
            id.db = self.to.clone();
        }
    }
}

/// `theirs` has every version that the server has ever numbered.
pub(super) fn set_aside(
    tx: &mut Tx,
    db: &Db,
    going: &HashSet<Named>,
    theirs: &BTreeMap<(ObjectPath, u64), Content>,
) -> Result<()> {
    if going.is_empty() {
        return Ok(());
    }
    let moving = Move { going, to: databases::add_aside(tx, db)? };
    let rename: Renaming = &|path, id| moving.apply(path, id);
    versions::rename_all(tx, rename)?;
    tree::rename_bound(tx, rename)?;
    hierarchy::rename_configured(tx, rename)?;
    attributes::rename_described(tx, rename)?;
    validation::rename_members(tx, rename)?;
    databases::rename_checked_out(tx, rename)?;
    let mut last = HashMap::<_, u32>::new();
    for (path, number) in theirs.keys() {
        last.entry(path).and_modify(|last| *last = (*number as u32).max(*last)).or_insert(*number as u32);
    }
    for old in going {
        let new = Named::new(&old.path, &VersionId { db: moving.to.clone(), number: old.id.number });
        validation::move_evidence(tx, old, &new)?;
        versions::note_renumbering(tx, old, &new.id)?;
        versions::edit_object(tx, &old.path, |object| {
            object
                .numbers
                .entry(moving.to.clone())
                .and_modify(|last| *last = old.id.number.max(*last))
                .or_insert(old.id.number);
            object.numbers.insert(db.clone(), last.get(&old.path).copied().unwrap_or(0));
            object.defaults.retain(|of, rule| of != db || *rule != DefaultRule::Number(old.id.number));
            object.currency.iter_mut().for_each(|id| moving.apply(&old.path, id));
        })?;
    }
    BTreeSet::from_iter(going.iter().map(|old| &old.path)).into_iter().try_for_each(|path| databases::reflag(tx, path))
}

/// Locks, check-outs, branches and events that an attached server knew of are to be read from it, or sent to it, again.
pub(super) fn forget_what_was_sent(tx: &mut Tx, db: &Db) -> Result<()> {
    tx.clear(&tables::sent_evidence(db))?;
    tx.clear(&tables::branches(db))?;
    tx.clear(&tables::label_arrivals(db))?;
    tx.clear(&tables::reported_checkouts_in(db))?;
    for Lock { path, .. } in databases::locks(tx)? {
        if databases::lock_keeper(tx, &path)?.is_some_and(|keeper| keeper.db == *db) {
            databases::drop_lock(tx, &path)?;
        }
    }
    Ok(())
}
