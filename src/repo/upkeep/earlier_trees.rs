//! Giving the shared databases of an earlier store their trees, from the operations in its journal.

use std::collections::BTreeMap;

use super::tables;
use crate::error::Result;
use crate::model::{Db, Deed, EarlierOperation, Object, Seq, Shape};
use crate::repo::transaction::{Repo, Tx, rows_in, table};
use crate::repo::{agreement, databases, operations, sharing};
use crate::store::Record;

/// The name of this step, which is stored.
const STEP: &str = "shared trees";

/// False for a store of an earlier format that has not been mounted since.
pub fn has_trees(tx: &Tx) -> Result<bool> {
    Ok(tx.get(&tables::upgrade(STEP))?.is_some())
}

/// What one record did in each shared database.
fn operations_in(tx: &Tx, record: &Record) -> Result<BTreeMap<Db, EarlierOperation>> {
    let mut deeds = Vec::new();
    let mut made = None;
    for row in rows_in(record, table::Versions).filter(|row| row.version().is_some_and(|id| !id.db.is_private())) {
        match row.values(tx)? {
            [None, Some(new)] => {
                let deed = Deed::Made {
                    number: new.id.number,
                    shape: Shape::from(&new),
                    is_alternative: new.alternative_to.is_some(),
                };
                deeds.push((new.id.db.clone(), row.path(), deed));
                made.get_or_insert(new);
            }
            [Some(old), None] => deeds.push((old.id.db, row.path(), Deed::Deleted(old.id.number))),
            _ => {}
        }
    }
    for row in rows_in(record, table::Objects) {
        let Some(new) = row.after()?.filter(Object::is_shared) else { continue };
        let old = row.before(tx)?.unwrap_or_default();
        for db in new.numbers.keys().filter(|db| !db.is_private() && old.default_in(db) != new.default_in(db)) {
            deeds.push((db.clone(), row.path(), Deed::Chose(new.default_in(db))));
        }
    }
    let mut found = BTreeMap::new();
    let operation = if deeds.is_empty() { None } else { operations::find(tx, record.seq)? };
    let time =
        operation.as_ref().map(|operation| operation.time).or(made.as_ref().map(|made| made.time)).unwrap_or_default();
    let words = made
        .map(|made| (made.author, made.message))
        .or(operation.map(|operation| (operation.author, operation.summary)));
    let (author, message) = words.unwrap_or_default();
    for (db, path, deed) in deeds {
        let blank = || EarlierOperation { author: author.clone(), time, message: message.clone(), deeds: Vec::new() };
        found.entry(db).or_insert_with(blank).deeds.push((path, deed));
    }
    Ok(found)
}

/// A database on a server gets its check-ins only when the server is upgraded.
pub(super) fn build_trees(repo: &Repo) -> Result<()> {
    let tx = repo.read();
    let mut histories = BTreeMap::<_, Vec<_>>::new();
    histories.extend(databases::attachments(&tx)?.into_iter().map(|attachment| (attachment.db, Vec::new())));
    for record in repo.store.records(Seq(1))? {
        for (db, operation) in operations_in(&tx, &record?)? {
            histories.entry(db).or_default().push(operation);
        }
    }
    histories.retain(|db, _| !db.is_set_aside());
    for (db, operations) in &histories {
        sharing::rebuild_tree(repo, db, operations, databases::attachment(&tx, db)?.is_none())?;
    }
    let finish = |tx: &mut Tx| {
        histories.keys().try_for_each(|db| databases::show_tree(tx, db))?;
        agreement::index_all(tx)?;
        histories.keys().try_for_each(|db| agreement::keep_removals_private(tx, db))?;
        agreement::find_earlier_renames(tx)?;
        sharing::find_earlier_names(tx)?;
        tx.mark(tables::upgrade(STEP), true)
    };
    repo.change("", finish).map(drop)
}
