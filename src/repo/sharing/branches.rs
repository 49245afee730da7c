//! A shared context is a branch: what the server says of some paths, with each member's own edits on top.
//!
//! The branch is kept beside the context, so an edit is whatever the context's layers have otherwise.

use std::collections::BTreeMap;

use super::tables;
use crate::error::Result;
use crate::model::{
    BranchItem, BranchRow, Context, Db, Entry, FileKind, LayerId, Meta, Name, ObjectPath, Presence, Shape, SharedName,
};
use crate::repo::databases::{self, TreeEdit};
use crate::repo::transaction::Tx;
use crate::repo::{agreement, contexts, tree};

/// What the server says of each path.
pub(super) fn rows(tx: &Tx, db: &Db, name: &Name) -> Result<BTreeMap<ObjectPath, BranchRow>> {
    Ok(tx.values(&tables::branch(db, name))?.into_iter().map(|row| (row.path.clone(), row)).collect())
}

pub(super) fn put_row(
    tx: &mut Tx,
    known: &SharedName,
    path: &ObjectPath,
    item: Option<BranchItem>,
    is_passed_over: bool,
) -> Result<()> {
    let key = tables::branch(&known.db, &known.shared).path(path);
    match item {
        Some(item) => tx.put(key, &BranchRow { path: path.clone(), item, is_passed_over }),
        None => tx.remove(key),
    }
}

/// The shared names that a context or a label has.
pub(super) fn names_of(tx: &Tx, context: &Context) -> Result<Vec<SharedName>> {
    Ok(tx.values(&tables::shared_names())?.into_iter().filter(|known| known.pins == context.pins).collect())
}

/// The context or label that stands for a shared name, unless it has been deleted here.
pub(super) fn local(tx: &Tx, known: &SharedName) -> Result<Option<Context>> {
    Ok(contexts::find(tx, &known.local)?.filter(|context| context.pins == known.pins))
}

pub(super) fn shape_of(entry: &Entry) -> Option<Shape> {
    entry.is_present().then(|| entry.into())
}

/// What the context itself says of a path, and in which layer.
fn own_row(tx: &Tx, context: &Context, path: &ObjectPath) -> Result<Option<(LayerId, Entry)>> {
    for layer in [context.pins, context.own] {
        if let Some(entry) = tree::row(tx, layer, path)?.filter(|entry| !entry.implied) {
            return Ok(Some((layer, entry)));
        }
    }
    Ok(None)
}

fn agrees(entry: &Entry, item: Option<&BranchItem>) -> bool {
    item.is_some_and(|item| item.shape == shape_of(entry))
        && !matches!(entry.presence, Presence::Unsaved | Presence::Unversioned)
}

/// Has what lies beneath the context decide a path again.
fn clear(tx: &mut Tx, context: &Context, path: &ObjectPath) -> Result<()> {
    tree::remove_row(tx, context.pins, path)?;
    match tree::row(tx, context.own, path)? {
        Some(dir) if dir.is_dir() && dir.is_present() && contexts::shows_any_in(tx, context, path)? => {
            return tree::write_entry(tx, context.own, path, &Entry { implied: true, ..dir });
        }
        _ => tree::remove_row(tx, context.own, path)?,
    }
    contexts::drop_emptied(tx, context, &path.ancestors().filter(|dir| !dir.is_root()).collect())
}

/// Whether the item would hide something of the context's own, or bring back a directory that that has removed.
fn is_blocked(tx: &Tx, context: &Context, path: &ObjectPath, item: &BranchItem) -> Result<bool> {
    for dir in path.ancestors().filter(|_| item.shape.is_some()) {
        if own_row(tx, context, &dir)?.is_some_and(|(_, own)| !own.is_present() || !own.is_dir()) {
            return Ok(true);
        }
    }
    Ok(!item.shape.is_some_and(|shape| shape.is_dir()) && contexts::shows_any_in(tx, context, path)?)
}

/// Returns whether there was room for it.
fn put(tx: &mut Tx, db: &Db, context: &Context, path: &ObjectPath, item: &BranchItem) -> Result<bool> {
    if is_blocked(tx, context, path, item)? {
        return Ok(false);
    }
    let view = context.view();
    let mut entry = match item.shape {
        Some(shape) => {
            provide_directories(tx, db, context, path)?;
            databases::shared_entry(tx, path, shape, item.version.clone())?
        }
        None => {
            let blank = Entry::new(FileKind::File, Meta::default(), tx.new_file(path));
            let hidden =
                tree::entry(tx, &view.underneath(), path)?.or(databases::tree_row(tx, db, path)?).unwrap_or(blank);
            Entry { presence: Presence::Removed { process: 0 }, link: None, ..hidden }
        }
    };
    // Other bytes get a new mtime, so that `make` notices.
    entry.meta.touch(tx.now);
    tree::drop_side_files(tx, &view, path)?;
    tree::remove_row(tx, context.pins, path)?;
    let layer = if item.is_pin && !entry.is_dir() { context.pins } else { context.own };
    tree::write_entry(tx, layer, path, &Entry { base: item.base.clone(), implied: false, ..entry }).map(|()| true)
}

/// The base layer lacks them while a new member's store is reading the journal.
fn provide_directories(tx: &mut Tx, db: &Db, context: &Context, path: &ObjectPath) -> Result<()> {
    for dir in path.ancestors().collect::<Vec<_>>().into_iter().rev() {
        if tree::last_entry(tx, &context.view(), &dir)?.is_none()
            && let Some(shared) = databases::tree_entry(tx, db, &dir)?.filter(Entry::is_dir)
        {
            tree::provide_directories(tx, &context.view(), &dir, true)?;
            tree::write_entry(tx, context.own, &dir, &Entry { implied: true, ..shared })?;
        }
    }
    tree::provide_directories(tx, &context.view(), path, true)
}

/// Takes what has changed in the branch into its context. An edit that is not shared stays on top.
pub(super) fn take(
    tx: &mut Tx,
    known: &SharedName,
    context: &Context,
    items: &BTreeMap<ObjectPath, Option<BranchItem>>,
) -> Result<()> {
    let mut clear_to_put = Vec::new();
    for (path, new) in items.iter().rev() {
        let old = tx.get(&tables::branch(&known.db, &known.shared).path(path))?.map(|row| row.item);
        let row = own_row(tx, context, path)?;
        let is_same = row.as_ref().is_some_and(|(_, own)| agrees(own, new.as_ref()));
        let is_edit = row.is_some_and(|(layer, own)| {
            let is_change = layer == context.pins
                || own.is_dir()
                || own.presence != Presence::Versioned && own.is_present()
                || own.bound() != own.base.as_ref();
            !agrees(&own, old.as_ref()) && (old.is_some() || is_change)
        });
        put_row(tx, known, path, new.clone(), is_edit && !is_same)?;
        if !is_edit && !is_same {
            clear(tx, context, path)?;
            clear_to_put.extend(new.as_ref().map(|new| (path, new)));
        }
    }
    // What is hidden goes from the inside out, and then the rest from the outside in.
    let (hidden, shown): (Vec<_>, Vec<_>) = clear_to_put.into_iter().partition(|(_, item)| item.shape.is_none());
    for (path, item) in hidden.into_iter().chain(shown.into_iter().rev()) {
        if !put(tx, &known.db, context, path, item)? {
            put_row(tx, known, path, Some(item.clone()), true)?;
        }
    }
    Ok(())
}

/// Has the branches follow a check-in's renames, as the server's holds do.
pub(super) fn follow_moves(tx: &mut Tx, edit: &TreeEdit) -> Result<()> {
    let went: BTreeMap<_, _> = edit.moves.iter().map(|moved| (&moved.from, &moved.to)).collect();
    for known in tx.values(&tables::shared_names())?.into_iter().filter(|known| known.db == edit.db && !went.is_empty())
    {
        let rows = rows(tx, &known.db, &known.shared)?;
        let context = local(tx, &known)?.filter(|context| context.frozen.is_none());
        let mut items = BTreeMap::new();
        for (from, row) in &rows {
            let Some(&to) = went.get(from).filter(|to| !rows.contains_key(to)) else { continue };
            let mut item = row.item.clone();
            if item.version.is_some() && !agreement::has_twin(tx, from, to, item.version.as_ref())? {
                continue;
            }
            if !agreement::has_twin(tx, from, to, item.base.as_ref())? {
                item.base = None;
            }
            put_row(tx, &known, to, Some(item.clone()), row.is_passed_over)?;
            // The contexts have followed already, unless the tree is not showing yet.
            match context.as_ref().map_or(Ok(None), |context| own_row(tx, context, from))? {
                Some(_) => items.extend([(from.clone(), None), (to.clone(), Some(item))]),
                None => put_row(tx, &known, from, None, false)?,
            }
        }
        context.map_or(Ok(()), |context| take(tx, &known, &context, &items))?;
    }
    Ok(())
}
