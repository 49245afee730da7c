//! Finding and making contexts and labels.

use super::tables;
use crate::error::{Result, fail};
use crate::model::{Context, Entry, LayerId, Name, ObjectPath, Period, Seq, View};
use crate::repo::transaction::Tx;
use crate::repo::{operations, tree, versions};

pub fn all(tx: &Tx) -> Result<Vec<Context>> {
    tx.values(&tables::contexts())
}

pub fn require(tx: &Tx, name: &Name) -> Result<Context> {
    match tx.get(&tables::context(name))? {
        Some(context) => Ok(context),
        None if name.is_default() => fail!(
            Refused, "`default` is the name for no context, and has no pins, layers or state of its own";
            "`cadfs context create NAME` makes a context; `cadfs default REF` chooses a version without one"
        ),
        None => fail!(
            NotFound, "there is no context or label named `{name}`";
            "`cadfs context list` shows those there are; `cadfs context create {name}` makes it"
        ),
    }
}

pub(super) fn unfrozen_context(tx: &Tx, name: &Name) -> Result<Context> {
    require(tx, name).and_then(|context| context.view().writable().map(|_| context))
}

pub fn find_view(tx: &Tx, name: &Name) -> Result<Option<View>> {
    Ok(if name.is_default() { Some(View::base()) } else { tx.get(&tables::context(name))?.map(|c| c.view()) })
}

pub fn view(tx: &Tx, name: &Name) -> Result<View> {
    if name.is_default() { Ok(View::base()) } else { Ok(require(tx, name)?.view()) }
}

fn blank_context(tx: &mut Tx, name: &Name) -> Result<Context> {
    if find_view(tx, name)?.is_some() {
        fail!(Exists, "the name `{name}` is taken: contexts and labels share one set of names"; "choose another");
    }
    let made = Seq(tx.seq.0 | tx.contexts_made << 44);
    tx.contexts_made += 1;
    Ok(Context {
        name: name.clone(),
        created: tx.now,
        is_label: false,
        pins: LayerId::pins(made),
        own: LayerId::own(made),
        layers: Vec::new(),
        beneath: View::base().stack,
        frozen: None,
    })
}

/// A context that starts as `from` is now, or as `from` was at a time.
pub fn create(tx: &mut Tx, name: &Name, from: &Name, at: Option<&Period>) -> Result<()> {
    let mut context = blank_context(tx, name)?;
    let source = view(tx, from)?;
    if at.is_some() || source.own.is_none() {
        let seq = at.map_or(Ok(Seq::LIVE), |time| operations::seq_at(tx, time))?;
        // The first operation makes the root, which even the earliest view needs.
        let fixed = source.at(seq.max(Seq(1)));
        freeze_bound(tx, &fixed, &ObjectPath::root())?;
        context.beneath = fixed.stack;
    } else if !from.is_default() {
        let original = require(tx, from)?;
        for (from, to) in [(original.pins, context.pins), (original.own, context.own)] {
            for (path, entry) in tree::layer_entries(tx, from)?.into_iter().filter(|(_, entry)| entry.is_shared()) {
                let entry = tree::last_entry(tx, &View::of_layer(from).at(tx.seq), &path)?.unwrap_or(entry);
                tree::write_entry(tx, to, &path, &entry)?;
            }
        }
        (context.layers, context.beneath) = (original.layers, original.beneath);
    }
    tx.put(tables::context(name), &context)
}

/// Promotes the transient versions that `view` binds beneath `dir`. Returns how many files it binds.
pub fn freeze_bound(tx: &mut Tx, view: &View, dir: &ObjectPath) -> Result<usize> {
    let files: Vec<_> =
        tree::walk(tx, view, dir)?.into_iter().filter_map(|(path, e)| Some((path, e.version?))).collect();
    files.iter().try_for_each(|(path, id)| versions::freeze(tx, path, id))?;
    Ok(files.len())
}

/// Returns how many files the label binds.
pub fn create_label(tx: &mut Tx, name: &Name, view: &View) -> Result<usize> {
    let beneath = view.at(tx.seq).stack;
    let label = Context { is_label: true, frozen: Some(tx.seq), beneath, ..blank_context(tx, name)? };
    tx.put(tables::context(name), &label)?;
    freeze_bound(tx, view, &ObjectPath::root())
}

pub fn freeze(tx: &mut Tx, name: &Name) -> Result<()> {
    let context = unfrozen_context(tx, name)?;
    freeze_bound(tx, &context.view(), &ObjectPath::root())?;
    tx.put(tables::context(name), &Context { frozen: Some(tx.seq), ..context })
}

/// The files that were saved or removed under the context and are not merged.
pub fn own_changes(tx: &Tx, context: &Context) -> Result<Vec<(ObjectPath, Entry)>> {
    let mut changes = tree::layer_entries(tx, context.own)?;
    changes.retain(|(_, entry)| !entry.is_dir() && entry.is_shared() && entry.bound() != entry.base.as_ref());
    tree::take_ignored(tx, &context.view(), &mut changes)?;
    Ok(changes)
}

/// A context that starts as a view of the past, or empty.
pub fn create_over(tx: &mut Tx, name: &Name, past: Option<&View>) -> Result<()> {
    let beneath = past.map_or_else(|| View::base().at(Seq(1)).stack, |past| past.stack.clone());
    let context = Context { beneath, ..blank_context(tx, name)? };
    tx.put(tables::context(name), &context)
}

/// `None` for `default` too.
pub fn find(tx: &Tx, name: &Name) -> Result<Option<Context>> {
    tx.get(&tables::context(name))
}

/// The view of a context as it was defined after operation `at`.
pub fn view_at(tx: &Tx, name: &Name, at: Seq) -> Result<Option<View>> {
    Ok(tx.get_at(&tables::context(name), at)?.map(|context| context.view()))
}

/// The record that last changed the context's definition, up to `at`.
pub fn last_defined(tx: &Tx, name: &Name, at: Seq) -> Result<Option<Seq>> {
    tx.written(&tables::context(name), at)
}

/// A label that binds nothing but what this operation puts in its pins.
pub fn create_bare_label(tx: &mut Tx, name: &Name) -> Result<Context> {
    let label = Context { is_label: true, frozen: Some(tx.seq), beneath: Vec::new(), ..blank_context(tx, name)? };
    if let Some(top) = tree::row(tx, LayerId::BASE, &ObjectPath::root())? {
        tree::write_entry(tx, label.pins, &ObjectPath::root(), &top)?;
    }
    tx.put(tables::context(name), &label).map(|()| label)
}
