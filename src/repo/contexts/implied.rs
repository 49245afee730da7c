//! The directories that a context has only because it has touched something in them. When one goes from the base
//! layer and the context has nothing in it, it goes from the context too.

use std::collections::BTreeSet;

use super::lifecycle::all;
use crate::error::Result;
use crate::model::{Context, ObjectPath, View};
use crate::repo::transaction::Tx;
use crate::repo::tree;

/// Whether a context's own changes or pins put anything in a directory.
pub fn shows_any_in(tx: &Tx, context: &Context, dir: &ObjectPath) -> Result<bool> {
    let shows = |layer| tree::children(tx, &View::of_layer(layer), dir).map(|mut inside| inside.next().is_some());
    Ok(shows(context.own)? || shows(context.pins)?)
}

/// Drops those of these directories that the context has for nothing.
pub fn drop_emptied(tx: &mut Tx, context: &Context, dirs: &BTreeSet<ObjectPath>) -> Result<()> {
    for dir in dirs.iter().rev() {
        if tree::row(tx, context.own, dir)?.is_some_and(|entry| entry.implied) && !shows_any_in(tx, context, dir)? {
            tree::remove_row(tx, context.own, dir)?;
        }
    }
    Ok(())
}

/// For the directories that have gone from the base layer.
pub fn drop_directories(tx: &mut Tx, dirs: &BTreeSet<ObjectPath>) -> Result<()> {
    let contexts = if dirs.is_empty() { Vec::new() } else { all(tx)? };
    contexts.iter().filter(|context| context.follows_base()).try_for_each(|context| drop_emptied(tx, context, dirs))
}
