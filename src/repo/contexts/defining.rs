//! Changes that take in a context's pins and layers too: emptying it, deleting it, and having it follow a query.

use super::layers::{delete_layer, set_layers};
use super::lifecycle::{all, create, find_view, own_changes, require, unfrozen_context};
use super::pins::unpin;
use super::tables;
use crate::error::Result;
use crate::model::{Context, GIT_DIR, LayerId, Name, ObjectPath, Presence, View};
use crate::repo::transaction::Tx;
use crate::repo::tree;

/// What went with a context.
pub struct Deleted {
    /// How many files had versions that were not merged. Those stay in the history.
    pub unmerged: usize,
    /// The unversioned files that only it had.
    pub destroyed: Vec<ObjectPath>,
}

/// Its versions stay in the history, and its unversioned files are lost.
pub fn delete(tx: &mut Tx, name: &Name) -> Result<Deleted> {
    let context = require(tx, name)?;
    let unmerged = own_changes(tx, &context)?.iter().filter(|(_, entry)| entry.is_present()).count();
    let own = tree::layer_entries(tx, context.own)?;
    let unversioned = own.iter().filter(|(_, entry)| entry.presence == Presence::Unversioned && !entry.is_dir());
    let mut destroyed: Vec<_> = unversioned.map(|(path, _)| path.clone()).collect();
    for layer in [context.pins, context.own] {
        tree::clear_layer(tx, layer)?;
    }
    tx.remove(tables::context(name))?;
    // Its query goes with it, unless another context has taken that layer too.
    if context.layers.iter().any(|(own, layer)| own == name && matches!(tx.get(&tables::query(*layer)), Ok(Some(_)))) {
        delete_layer(tx, name)
            .or_else(|error| if error.kind == crate::error::Kind::Busy { Ok(()) } else { Err(error) })?;
    }
    for (dir, _) in own.iter().filter(|(_, entry)| entry.is_dir()) {
        destroyed.extend(drop_stranded_git(tx, dir)?);
    }
    Ok(Deleted { unmerged, destroyed })
}

/// Removes the `.git` in a directory that no context has any longer, and returns its path.
fn drop_stranded_git(tx: &mut Tx, dir: &ObjectPath) -> Result<Option<ObjectPath>> {
    let (Ok(git), base) = (dir.join(GIT_DIR), View::base()) else { return Ok(None) };
    if tree::entry(tx, &base, &git)?.is_none() {
        return Ok(None);
    }
    for view in all(tx)?.iter().map(Context::view).chain([base.clone()]) {
        if tree::visible(tx, &view, dir)?.is_some() {
            return Ok(None);
        }
    }
    let beneath = tree::walk_where(tx, &base, &git, |_| true)?;
    beneath.iter().map(|(path, _)| path).chain([&git]).try_for_each(|path| tree::remove_row(tx, LayerId::GIT, path))?;
    Ok(Some(git))
}

/// Empties a context of pins and layers, making it first if it is new.
pub fn reset(tx: &mut Tx, name: &Name) -> Result<()> {
    if find_view(tx, name)?.is_none() {
        return create(tx, name, &Name::default_context(), None);
    }
    if !tree::layer_entries(tx, unfrozen_context(tx, name)?.pins)?.is_empty() {
        unpin(tx, name, &ObjectPath::root())?;
    }
    set_layers(tx, name, &[])
}
