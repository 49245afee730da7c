//! The layers, contexts and labels that have chosen a version.

use super::layers::layers;
use super::lifecycle::all;
use crate::error::Result;
use crate::model::{Entry, LayerId, ObjectPath, Presence, Version, VersionId, View};
use crate::repo::transaction::Tx;
use crate::repo::tree;

/// Every layer that can still change: the base, the named layers, and those of contexts that are not frozen.
pub fn live_layers(tx: &Tx) -> Result<Vec<LayerId>> {
    let contexts = all(tx)?.into_iter().filter(|context| context.frozen.is_none());
    let named = layers(tx)?.into_iter().map(|(_, layer)| layer);
    Ok([LayerId::BASE].into_iter().chain(named).chain(contexts.flat_map(|c| [c.pins, c.own])).collect())
}

/// The views that take saves: the base, and the contexts that are not frozen.
pub fn working_views(tx: &Tx) -> Result<Vec<View>> {
    let contexts = all(tx)?.into_iter().filter(|context| context.frozen.is_none());
    Ok(std::iter::once(View::base()).chain(contexts.map(|context| context.view())).collect())
}

/// The live layers that bind `path` to this version.
pub fn layers_binding(tx: &Tx, path: &ObjectPath, id: &VersionId) -> Result<Vec<LayerId>> {
    let mut found = Vec::new();
    for layer in live_layers(tx)? {
        if tree::row(tx, layer, path)?.is_some_and(|entry| entry.version.as_ref() == Some(id)) {
            found.push(layer);
        }
    }
    Ok(found)
}

/// The versions of `path` that a label, a context or a layer has chosen, each with a phrase that says which.
pub fn held(tx: &Tx, path: &ObjectPath) -> Result<Vec<(VersionId, String)>> {
    let mut held = Vec::new();
    let mut note = |view: View, holder: String| -> Result<()> {
        held.extend(tree::entry(tx, &view, path)?.and_then(|entry| entry.version).map(|id| (id, holder)));
        Ok(())
    };
    for context in all(tx)? {
        let mut view = context.view();
        view.stack.retain(|&(layer, at)| at != crate::model::Seq::LIVE || layer == context.pins);
        let phrase = format!("{} `{}`", context.noun(), context.name);
        if context.frozen.is_none() {
            note(View::of_layer(context.pins), phrase.clone())?;
            view.stack.retain(|(layer, _)| *layer != context.pins);
        }
        note(view, phrase)?;
    }
    for (name, layer) in layers(tx)? {
        note(View::of_layer(layer), format!("layer `{name}`"))?;
    }
    Ok(held)
}

/// The labels, contexts and layers that name a version, in words.
pub fn holders(tx: &Tx, path: &ObjectPath, id: &VersionId) -> Result<Vec<String>> {
    Ok(self::held(tx, path)?.into_iter().filter(|(held, _)| held == id).map(|(_, holder)| holder).collect())
}

/// Makes each layer that binds `old` bind `new` instead, or nothing.
pub fn repoint(tx: &mut Tx, path: &ObjectPath, old: &VersionId, new: Option<&Version>) -> Result<()> {
    repoint_except(tx, path, old, new, None)
}

pub fn repoint_except(
    tx: &mut Tx,
    path: &ObjectPath,
    old: &VersionId,
    new: Option<&Version>,
    spared: Option<LayerId>,
) -> Result<()> {
    for layer in layers_binding(tx, path, old)?.into_iter().filter(|layer| Some(*layer) != spared) {
        let Some(entry) = tree::row(tx, layer, path)? else { continue };
        match new {
            Some(new) if entry.base.as_ref() != Some(&new.id) || new.id == *old => {
                let presence = entry.presence;
                let base = entry.base.clone();
                tree::write_entry(
                    tx,
                    layer,
                    path,
                    &Entry { presence, base, ..tree::entry_replacing(tx, Some(entry), new) },
                )?;
                tree::drop_side_files(tx, &View::of_layer(layer), path)?;
            }
            None if layer == LayerId::BASE => {
                tree::write_entry(tx, layer, path, &Entry { presence: Presence::Moved, version: None, ..entry })?
            }
            _ => tree::remove_row(tx, layer, path)?,
        }
    }
    Ok(())
}
