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

/// For a path that a check-in has changed. If the context has changed it in just that way, has it follow what lies
/// beneath again, or failing that takes the change as merged. A file that the context has only touched follows too.
pub fn settle_change(tx: &mut Tx, context: &Context, path: &ObjectPath, [was, is]: [Option<Shape>; 2]) -> Result<()> {
    let is_settled = |own: &Entry| !own.implied && own.is_shared() && own.presence != Presence::Unsaved;
    let Some(own) = tree::row(tx, context.own, path)?.filter(is_settled) else { return Ok(()) };
    let is_dir = own.is_present() && own.is_dir();
    let is_only_touched = own.bound().is_some() && own.bound() == own.base.as_ref() && own.shape() == was;
    let follows = tree::visible(tx, &context.view().underneath(), path)?.as_ref().map(Shape::from) == is;
    match own.shape() == is {
        is_same if follows && !is_dir && (is_same || is_only_touched) => tree::remove_row(tx, context.own, path),
        true => tree::write_entry(tx, context.own, path, &Entry { base: own.bound().cloned(), implied: is_dir, ..own }),
        false => Ok(()),
    }
}
