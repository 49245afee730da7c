//! Rows that a context no longer needs: changes that have been checked in, and the directories that it has only because
//! it has touched something in them.

use std::collections::BTreeSet;

use super::lifecycle::all;
use crate::error::Result;
use crate::model::{Context, Entry, ObjectPath, Presence, Shape, View};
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

/// If the context has changed `path` to be just what has been checked in, has it follow what lies beneath again, or
/// failing that takes the change as merged.
pub fn settle_change(tx: &mut Tx, context: &Context, path: &ObjectPath, checked_in: Option<Shape>) -> Result<()> {
    let is_same = |own: &Entry| own.is_shared() && own.presence != Presence::Unsaved && own.shape() == checked_in;
    let Some(own) = tree::row(tx, context.own, path)?.filter(|own| !own.implied && is_same(own)) else { return Ok(()) };
    let beneath = tree::visible(tx, &context.view().underneath(), path)?;
    let follows = beneath.as_ref().map(Shape::from) == checked_in;
    if follows && !(own.is_present() && own.is_dir()) {
        return tree::remove_row(tx, context.own, path);
    }
    tree::write_entry(
        tx,
        context.own,
        path,
        &Entry { base: own.bound().cloned(), implied: own.is_present() && own.is_dir(), ..own },
    )
}
