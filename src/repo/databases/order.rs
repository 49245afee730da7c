//! The databases that there are, and the order in which they are searched.

use super::tables;
use crate::error::{Result, fail};
use crate::model::{Database, Db, ObjectPath, Seq, SharedTree, Version};
use crate::repo::transaction::Tx;
use crate::repo::versions;

/// `private`, then the project databases in the order they were made, then `public`, then what was set aside.
pub fn search_order(tx: &Tx) -> Result<Vec<Db>> {
    let mut added = tx.values(&tables::databases())?;
    added.sort_by_key(|database| database.created);
    let mut order: Vec<_> =
        [Db::PRIVATE, Db::PROJECT].into_iter().chain(added.iter().map(|added| added.name.clone())).collect();
    order.insert(2 + added.partition_point(|added| added.created != Seq::LIVE), Db::PUBLIC);
    Ok(order)
}

pub fn require(tx: &Tx, db: &Db) -> Result<()> {
    if !search_order(tx)?.contains(db) {
        fail!(NotFound, "there is no database named `{db}`"; "`cadfs db list` shows those there are");
    }
    Ok(())
}

pub fn add(tx: &mut Tx, db: &Db) -> Result<()> {
    if search_order(tx)?.contains(db) {
        fail!(Exists, "there is already a database named `{db}`"; "choose another name");
    }
    tx.shared = true;
    tx.put(tables::database(db), &Database { name: db.clone(), created: tx.seq })
}

/// Makes a database for versions that are set aside from `db`, which is searched after all the others.
pub fn add_aside(tx: &mut Tx, db: &Db) -> Result<Db> {
    let taken = search_order(tx)?;
    let name = (1..).map(|n| db.set_aside(n)).find(|name| !taken.contains(name)).unwrap_or(db.set_aside(0));
    tx.put(tables::database(&name), &Database { name: name.clone(), created: Seq::LIVE })?;
    Ok(name)
}

/// The defaults of the shared databases that have the object, in search order.
pub(super) fn shared_defaults(tx: &Tx, path: &ObjectPath) -> Result<Vec<Version>> {
    if !versions::object(tx, path)?.is_some_and(|object| object.is_shared()) {
        return Ok(Vec::new());
    }
    search_order(tx)?[1..].iter().filter_map(|db| versions::default_in(tx, path, db).transpose()).collect()
}

pub fn shared_tree(tx: &Tx, db: &Db) -> Result<Option<SharedTree>> {
    tx.get(&tables::tree(db))
}

/// The databases that have a tree, in search order.
pub fn shared_trees(tx: &Tx) -> Result<Vec<(Db, SharedTree)>> {
    let tree_of = |db: Db| shared_tree(tx, &db).map(|tree| tree.map(|tree| (db, tree))).transpose();
    search_order(tx)?.into_iter().skip(1).filter_map(tree_of).collect()
}
