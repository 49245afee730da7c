//! Named layers: sets of versions that contexts stack.

use super::lifecycle::{all, create, find_view, require, unfrozen_context};
use super::pins::{choices_within, put_choice};
use super::tables;
use crate::error::{Result, fail};
use crate::model::{Context, LayerId, Name, ObjectPath, Query, Version, View};
use crate::repo::transaction::Tx;
use crate::repo::tree;

pub fn layers(tx: &Tx) -> Result<Vec<(Name, LayerId)>> {
    tx.values(&tables::layers())
}

pub fn layer(tx: &Tx, name: &Name) -> Result<LayerId> {
    match tx.get(&tables::layer(name))? {
        Some((_, layer)) => Ok(layer),
        None => fail!(NotFound, "there is no layer named `{name}`"; "`cadfs layer add {name} REF` makes it"),
    }
}

/// Makes the layer if it is new.
fn provide_layer(tx: &mut Tx, name: &Name) -> Result<LayerId> {
    if let Some((_, layer)) = tx.get(&tables::layer(name))? {
        return Ok(layer);
    }
    let layer = LayerId::named(tx.seq);
    tx.put(tables::layer(name), &(name.clone(), layer)).map(|()| layer)
}

pub fn add_to_layer(tx: &mut Tx, name: &Name, path: &ObjectPath, version: &Version) -> Result<()> {
    let layer = provide_layer(tx, name)?;
    tree::provide_directories(tx, &View::of_layer(layer), path, true)?;
    put_choice(tx, layer, &View::base(), path, version)
}

pub fn remove_from_layer(tx: &mut Tx, name: &Name, path: &ObjectPath) -> Result<usize> {
    let layer = self::layer(tx, name)?;
    let chosen = choices_within(tx, layer, path)?;
    if chosen.is_empty() {
        fail!(NotFound, "layer `{name}` does not bind {path}"; "`cadfs layer show {name}` lists what it binds");
    }
    chosen.iter().try_for_each(|path| tree::remove_row(tx, layer, path))?;
    Ok(chosen.len())
}

pub fn delete_layer(tx: &mut Tx, name: &Name) -> Result<()> {
    let layer = self::layer(tx, name)?;
    let uses_it = |context: &Context| context.frozen.is_none() && context.layers.iter().any(|(_, l)| *l == layer);
    if let Some(Context { name: user, .. }) = all(tx)?.into_iter().find(uses_it) {
        fail!(Busy, "context `{user}` uses layer `{name}`"; "`cadfs context layers {user} …` sets its layers anew");
    }
    tree::clear_layer(tx, layer)?;
    tx.remove(tables::query(layer))?;
    tx.remove(tables::layer(name))
}

pub fn set_layers(tx: &mut Tx, name: &Name, layers: &[Name]) -> Result<()> {
    let layers = layers.iter().map(|name| Ok((name.clone(), layer(tx, name)?))).collect::<Result<_>>()?;
    tx.put(tables::context(name), &Context { layers, ..unfrozen_context(tx, name)? })
}

/// The queries that layers follow, each with its layer's name.
pub fn layer_queries(tx: &Tx) -> Result<Vec<(Name, Query)>> {
    tx.values(&tables::queries())
}

/// Gives the context an empty top layer of its own name, which is to follow the query.
pub fn add_query_layer(tx: &mut Tx, name: &Name, query: &Query) -> Result<LayerId> {
    if find_view(tx, name)?.is_none() {
        create(tx, name, &Name::default_context(), None)?;
    }
    let mut layers: Vec<_> =
        require(tx, name)?.layers.into_iter().map(|(layer, _)| layer).filter(|layer| layer != name).collect();
    let layer = provide_layer(tx, name)?;
    if tx.get(&tables::query(layer))?.is_none() && !tree::layer_entries(tx, layer)?.is_empty() {
        fail!(Exists, "there is already a layer named `{name}`, and the query needs that name"; "use another context");
    }
    tree::clear_layer(tx, layer)?;
    layers.push(name.clone());
    set_layers(tx, name, &layers)?;
    tx.put(tables::query(layer), &(name.clone(), query.clone()))?;
    Ok(layer)
}
