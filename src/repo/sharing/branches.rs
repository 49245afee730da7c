//! A shared context is a branch: what the server says of some paths, with each member's own edits on top.
//!
//! The branch is kept beside the context, so an edit is whatever the context's layers have otherwise.

use std::collections::BTreeMap;

use super::tables;
use crate::error::Result;
use crate::model::{
    BranchItem, BranchRow, Context, Db, Entry, FileKind, LayerId, Meta, Name, ObjectPath, Presence, SharedName,
};
use crate::repo::transaction::Tx;
use crate::repo::{agreement, contexts, databases, tree};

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
    item.is_some_and(|item| item.shape == entry.shape())
        && !matches!(entry.presence, Presence::Unsaved | Presence::Unversioned)
}

/// A file that was only touched, or was made and removed again, has a row and is no change.
fn is_change(own: &Entry) -> bool {
    own.is_dir()
        || matches!(own.presence, Presence::Unsaved | Presence::Unversioned)
        || own.bound() != own.base.as_ref()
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
            let entry = databases::shared_entry(tx, item.origin.as_ref().unwrap_or(path), shape, item.version.clone())?;
            if let Some(origin) = &item.origin {
                // It takes the place of whatever lies beneath, even a directory.
                tree::write_entry(
                    tx,
                    context.own,
                    path,
                    &Entry { presence: Presence::Moved, version: None, ..entry.clone() },
                )?;
                return agreement::remake(tx, &view, [origin, path], &entry).map(|()| true);
            }
            entry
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
    let layer = if item.is_pin { context.pins } else { context.own };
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
    let mut arriving = Vec::new();
    for (path, new) in items.iter().rev() {
        let old = tx.get(&tables::branch(&known.db, &known.shared).path(path))?;
        let is_news = old
            .as_ref()
            .is_none_or(|old| old.is_passed_over || Some(old.item.shape) != new.as_ref().map(|new| new.shape));
        let old = old.map(|row| row.item);
        let row = own_row(tx, context, path)?;
        let is_same = row.as_ref().is_some_and(|(_, own)| agrees(own, new.as_ref()));
        let is_edit = row.is_some_and(|(layer, own)| {
            !agrees(&own, old.as_ref()) && (old.is_some() || layer == context.pins || is_change(&own))
        });
        put_row(tx, known, path, new.clone(), is_news && is_edit && !is_same)?;
        if !is_edit && !is_same {
            clear(tx, context, path)?;
            arriving.extend(new.as_ref().map(|new| (path, new)));
        }
    }
    // What is hidden goes from the inside out, and then the rest from the outside in.
    let (hidden, shown): (Vec<_>, Vec<_>) = arriving.into_iter().partition(|(_, item)| item.shape.is_none());
    for (path, item) in hidden.into_iter().chain(shown.into_iter().rev()) {
        if !put(tx, &known.db, context, path, item)? {
            put_row(tx, known, path, Some(item.clone()), true)?;
        }
    }
    Ok(())
}

/// The names that a shared one may get here, best first.
pub(super) fn choices(db: &Db, name: &Name) -> impl Iterator<Item = Result<Name>> {
    let prefixed = format!("{:.20}-{}", db.as_str(), &name.as_str()[..name.as_str().floor_char_boundary(70)]);
    let numbered = (1..).map(move |count| if count == 1 { prefixed.clone() } else { format!("{prefixed}-{count}") });
    std::iter::once(Ok(name.clone())).chain(numbered.map(|choice| Name::parse(&choice)))
}
