//! What the shared databases' trees show together.

use super::libraries::{libraries, library};
use super::order::search_order;
use super::order::{shared_tree, shared_trees};
use super::tables;
use crate::error::Result;
use crate::model::{Db, Entry, Hold, LayerId, Library, ObjectPath, Seq, SharedTree, Showing, Version, View};
use crate::repo::transaction::Tx;
use crate::repo::{tree, versions};

fn view_of(layers: impl Iterator<Item = LayerId>) -> View {
    View { stack: layers.map(|layer| (layer, Seq::LIVE)).collect(), own: None, ..View::base() }
}

/// A hold lays what was there over the check-ins that have not been taken in.
fn tree_layers(hold: Option<&Hold>, db: &Db, tree: &SharedTree) -> impl Iterator<Item = LayerId> + use<> {
    hold.and_then(|hold| hold.trees.get(db)).map(|held| held.layer).into_iter().chain([tree.shown])
}

fn library_layers(tx: &Tx, hold: Option<&Hold>, library: &Library) -> Result<Vec<LayerId>> {
    Ok(match (&library.shown, shared_tree(tx, &library.db)?) {
        (Some(Showing { pin: Some((_, layer)), .. }), _) => vec![*layer],
        (Some(_), Some(tree)) => tree_layers(hold, &library.db, &tree).collect(),
        _ => Vec::new(),
    })
}

/// The libraries, over those of the other databases that are `wanted`.
fn stacked(tx: &Tx, hold: Option<&Hold>, wanted: impl Fn(&Db) -> bool) -> Result<View> {
    let libraries = self::libraries(tx)?;
    let mut layers = Vec::from_iter(libraries.iter().filter_map(|library| Some(library.shown.as_ref()?.frame)));
    for library in &libraries {
        layers.extend(library_layers(tx, hold, library)?);
    }
    let trees = project_trees(tx)?.into_iter().filter(|(db, _)| wanted(db));
    Ok(view_of(layers.into_iter().chain(trees.flat_map(|(db, tree)| tree_layers(hold, &db, &tree)))))
}

/// The databases that have a tree and are not libraries, in search order.
pub fn project_trees(tx: &Tx) -> Result<Vec<(Db, SharedTree)>> {
    let libraries = self::libraries(tx)?;
    let mut trees = shared_trees(tx)?;
    trees.retain(|(db, _)| libraries.iter().all(|library| library.db != *db));
    Ok(trees)
}

/// As far as this store has taken them in. It is what the base layer is held against.
pub fn shared_view(tx: &Tx) -> Result<View> {
    stacked(tx, tx.get(&tables::hold())?.as_ref(), |_| true)
}

/// With all that has arrived, whether or not it is held back.
pub fn latest_view(tx: &Tx) -> Result<View> {
    stacked(tx, None, |_| true)
}

/// What one library shows.
pub fn library_view(tx: &Tx, library: &Library) -> Result<View> {
    Ok(view_of(library_layers(tx, tx.get(&tables::hold())?.as_ref(), library)?.into_iter()))
}

/// What would show with no libraries.
pub fn projects_view(tx: &Tx) -> Result<View> {
    let hold = tx.get(&tables::hold())?;
    Ok(view_of(project_trees(tx)?.into_iter().flat_map(|(db, tree)| tree_layers(hold.as_ref(), &db, &tree))))
}

/// What one database shows, over those that are searched after it. The libraries are in it, whichever it is.
pub fn shared_view_from(tx: &Tx, db: &Db) -> Result<View> {
    let is_library = library(tx, db)?.is_some();
    let later: Vec<_> = search_order(tx)?.into_iter().skip_while(|other| other != db && !is_library).collect();
    stacked(tx, tx.get(&tables::hold())?.as_ref(), |other| later.contains(other))
}

/// What shows where one database says nothing. For a library that is nothing.
pub fn shared_view_after(tx: &Tx, db: &Db) -> Result<View> {
    let hold = tx.get(&tables::hold())?;
    let is_library = library(tx, db)?.is_some();
    let later: Vec<_> = search_order(tx)?.into_iter().skip_while(|other| other != db || is_library).skip(1).collect();
    let trees = project_trees(tx)?.into_iter().filter(|(other, _)| later.contains(other));
    Ok(view_of(trees.flat_map(|(db, tree)| tree_layers(hold.as_ref(), &db, &tree))))
}

/// The version that the shared databases together bind.
pub fn shared_version(tx: &Tx, path: &ObjectPath) -> Result<Option<Version>> {
    if !versions::object(tx, path)?.is_some_and(|object| object.is_shared()) {
        return Ok(None);
    }
    versions::find_if(tx, path, tree::visible(tx, &shared_view(tx)?, path)?.as_ref().and_then(Entry::bound))
}
