//! Taking in a shared label.
//!
//! One of format 1 may name versions of another database, which can come later. It is made anew when they do.

use super::arrival::Arrival;
use super::branches::{self, choices};
use super::concluding::mark_received;
use super::publishing::unshared;
use super::servers::Observer;
use super::tables;
use crate::error::Result;
use crate::model::{
    Attachment, BranchItem, Change, Context, Db, LabelArrival, Name, ObjectPath, Shape, Shapes, SharedName, View,
};
use crate::repo::transaction::{Repo, Tx};
use crate::repo::{contexts, databases, tree};

fn make_label(tx: &mut Tx, name: &Name, arrival: &Arrival) -> Result<Context> {
    let label = contexts::create_bare_label(tx, name)?;
    let view = View::of_layer(label.pins);
    for (path, item) in &arrival.items {
        let Some(BranchItem { shape: Some(shape), version, .. }) = item else { continue };
        tree::make_way(tx, &view, path)?;
        let entry = databases::shared_entry(tx, path, *shape, version.clone())?;
        tree::provide_directories(tx, &view, path, true)?;
        tree::write_entry(tx, label.pins, path, &entry)?;
    }
    Ok(label)
}

/// A branch that its author has frozen makes way for the label, unless something of ours is in it.
fn end_branch(tx: &mut Tx, known: &SharedName) -> Result<()> {
    if let Some(context) = branches::local(tx, known)?.filter(|context| context.frozen.is_none())
        && unshared(tx, known, &context)?.is_empty()
        && tree::layer_entries(tx, context.own)?.iter().all(|(_, entry)| entry.is_shared())
    {
        contexts::delete(tx, &context.name)?;
    }
    tx.clear(&tables::branch(&known.db, &known.shared))
}

pub(super) fn take_label(tx: &mut Tx, db: &Db, name: &Name, arrival: Arrival) -> Result<()> {
    tx.get(&tables::shared_name(db, name))?.map_or(Ok(()), |known| end_branch(tx, &known))?;
    let is_of_library = databases::library(tx, db)?.is_some();
    if let Some(Attachment { seen, .. }) = databases::attachment(tx, db)?.filter(|_| is_of_library) {
        let arrival =
            LabelArrival { name: name.clone(), operation: seen.seq, checkin: databases::last_checkin(tx, db)? };
        tx.put(tables::label_arrival(db, name), &arrival)?;
    }
    // A library's label has only the library in it, so it never passes for one of the project's.
    for local in choices(db, name).skip(usize::from(is_of_library)) {
        let local = local?;
        let label = match contexts::find(tx, &local)? {
            Some(label) if arrival.is(tx, &label)? => label,
            None if !local.is_default() => make_label(tx, &local, &arrival)?,
            _ => continue,
        };
        let known = SharedName {
            db: db.clone(),
            shared: name.clone(),
            local,
            pins: label.pins,
            is_label: true,
            follows: false,
            lacking: arrival.lacking.len(),
        };
        arrival
            .lacking
            .into_iter()
            .try_for_each(|(path, item)| branches::put_row(tx, &known, &path, Some(item), true))?;
        return tx.put(tables::shared_name(db, name), &known);
    }
    Ok(())
}

/// Puts a fuller label in the place of one that came from the server incomplete.
fn retake(tx: &mut Tx, known: &SharedName, arrival: Arrival) -> Result<()> {
    let Some(label) = branches::local(tx, known)?.filter(|label| label.frozen.is_some()) else { return Ok(()) };
    let files = tree::walk(tx, &label.view(), &ObjectPath::root())?.into_iter().filter(|(_, entry)| !entry.is_dir());
    let files: Shapes = files.map(|(path, entry)| (path, Shape::from(&entry))).collect();
    let is_in_it = |(path, shape)| {
        arrival.items.get(path).is_some_and(|item| item.as_ref().and_then(|item| item.shape.as_ref()) == Some(shape))
    };
    if files.len() < arrival.items.len() + arrival.lacking.len() && files.iter().all(is_in_it) {
        contexts::delete(tx, &label.name)?;
        take_label(tx, &known.db, &known.shared, arrival)?;
    }
    Ok(())
}

/// Format 1 left out of a label whatever it did not have at that moment, and kept no note of it.
pub(super) fn review_earlier(tx: &mut Tx, db: &Db, change: &Change) -> Result<()> {
    let Ok(name) = Name::parse(&String::from_utf8_lossy(&change.path)) else { return Ok(()) };
    match (tx.get(&tables::shared_name(db, &name))?, Arrival::read(tx, db, &name, change)) {
        (Some(known), Ok(arrival)) => retake(tx, &known, arrival),
        _ => Ok(()),
    }
}

/// Completes the labels that have been waiting for versions which are here now.
pub(super) fn complete_labels(repo: &Repo, observer: Observer) -> Result<()> {
    let tx = repo.read();
    for known in tx.values(&tables::shared_names())?.into_iter().filter(|known| known.is_label && known.lacking > 0) {
        let mut arrival = Arrival::default();
        for (path, row) in branches::rows(&tx, &known.db, &known.shared)? {
            arrival.add(&tx, &known.db, path, Some(row.item))?;
        }
        let Some(label) = branches::local(&tx, &known)?.filter(|_| !arrival.items.is_empty()) else { continue };
        for (path, entry) in
            tree::walk(&tx, &label.view(), &ObjectPath::root())?.into_iter().filter(|(_, entry)| !entry.is_dir())
        {
            let item = BranchItem {
                shape: Some(Shape::from(&entry)),
                version: entry.version,
                base: None,
                is_pin: true,
                origin: None,
            };
            arrival.items.insert(path, Some(item));
        }
        let ((), changed) = repo.change("", |tx| {
            retake(tx, &known, arrival)?;
            mark_received(tx, format!("from {}: the rest of `{}`", known.db, known.shared))
        })?;
        (observer.changed)(&changed);
    }
    Ok(())
}
