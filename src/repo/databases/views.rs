//! What the shared databases' trees show together.

use super::order::search_order;
use super::tables;
use super::trees::shared_trees;
use crate::error::Result;
use crate::model::{Db, Entry, Hold, ObjectPath, Seq, SharedTree, Version, View};
use crate::repo::transaction::Tx;
use crate::repo::{tree, versions};

/// `hold` lays what was there over the check-ins that have not been taken in.
fn view_of(trees: impl Iterator<Item = (Db, SharedTree)>, hold: Option<Hold>) -> View {
    let held = hold.map(|hold| hold.trees).unwrap_or_default();
    let layers = trees.flat_map(|(db, tree)| held.get(&db).map(|held| held.layer).into_iter().chain([tree.shown]));
    View { stack: layers.map(|layer| (layer, Seq::LIVE)).collect(), own: None, ..View::base() }
}

/// As far as this store has taken them in. It is what the base layer is held against.
pub fn shared_view(tx: &Tx) -> Result<View> {
    Ok(view_of(shared_trees(tx)?.into_iter(), tx.get(&tables::hold())?))
}

/// With all that has arrived, whether or not it is held back.
pub fn latest_view(tx: &Tx) -> Result<View> {
    Ok(view_of(shared_trees(tx)?.into_iter(), None))
}

fn view_from(tx: &Tx, db: &Db, skipped: usize) -> Result<View> {
    let later: Vec<_> = search_order(tx)?.into_iter().skip_while(|other| other != db).skip(skipped).collect();
    Ok(view_of(shared_trees(tx)?.into_iter().filter(|(other, _)| later.contains(other)), tx.get(&tables::hold())?))
}

/// What one database shows, over those that are searched after it.
pub fn shared_view_from(tx: &Tx, db: &Db) -> Result<View> {
    view_from(tx, db, 0)
}

/// What shows where one database says nothing.
pub fn shared_view_after(tx: &Tx, db: &Db) -> Result<View> {
    view_from(tx, db, 1)
}

/// The version that the shared databases together bind.
pub fn shared_version(tx: &Tx, path: &ObjectPath) -> Result<Option<Version>> {
    if !versions::object(tx, path)?.is_some_and(|object| object.is_shared()) {
        return Ok(None);
    }
    versions::find_if(tx, path, tree::visible(tx, &shared_view(tx)?, path)?.as_ref().and_then(Entry::bound))
}
