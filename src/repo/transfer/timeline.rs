//! The whole journal as a series of trees, with a quick way to tell what differs between any two.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use crate::error::Result;
use crate::model::{Entry, LayerId, Name, ObjectPath, Operation, Seq, View};
use crate::repo::transaction::{Tx, rows_in, table};
use crate::repo::{contexts, operations, tree};

pub struct Timeline {
    dir: ObjectPath,
    /// Each layer's writes beneath the directory, in order.
    writes: HashMap<LayerId, Vec<(Seq, ObjectPath)>>,
    /// The layers that saves go into, with their contexts.
    pub layers: BTreeMap<LayerId, Name>,
    /// Each operation with the layer that it changed.
    pub steps: BTreeSet<(Seq, LayerId)>,
}

/// Reads the whole journal, for what happened beneath `dir`.
pub fn timeline(tx: &Tx, dir: &ObjectPath) -> Result<Timeline> {
    let layers = contexts::own_layers(tx)?;
    let mut writes = HashMap::<_, Vec<_>>::new();
    let mut steps = BTreeSet::new();
    for record in tx.repo.store.records(Seq(1))? {
        let record = record?;
        for row in rows_in(&record, table::Entries).filter(|_| record.seq < tx.seq) {
            let layer = row.layer();
            let path = row.path();
            if path.is_within(dir) {
                let operation = operations::containing(tx, record.seq)?.filter(|_| layers.contains_key(&layer));
                steps.extend(operation.map(|operation| (operation.seq, layer)));
                writes.entry(layer).or_default().push((record.seq, path));
            }
        }
    }
    Ok(Timeline { dir: dir.clone(), writes, layers, steps })
}

/// An operation and the tree that its author then saw. `None` for the steps within a save, and for the deletion
/// of a context.
pub fn step(tx: &Tx, timeline: &Timeline, seq: Seq, layer: LayerId) -> Result<Option<(Operation, View)>> {
    let view = match timeline.layers.get(&layer).filter(|_| layer != LayerId::BASE) {
        Some(name) => contexts::view_at(tx, name, seq)?,
        None => Some(View::base()),
    };
    Ok(operations::find(tx, seq)?.zip(view.map(|view| view.at(seq))))
}

/// The files that `new` shows differently from `old`. Both are views of the past.
pub fn differences(tx: &Tx, timeline: &Timeline, old: &View, new: &View) -> Result<Vec<(ObjectPath, Option<Entry>)>> {
    let mut paths = BTreeSet::new();
    // Beneath what the two stacks share at the top, any write may count.
    let shared = old.stack.iter().zip(&new.stack).take_while(|(a, b)| a.0 == b.0).count();
    let mut spans: Vec<_> = old.stack.iter().zip(&new.stack).take(shared).map(|(a, b)| (a.0, a.1, b.1)).collect();
    let old_rest = &old.stack[shared..];
    let new_rest = &new.stack[shared..];
    let bottom = old_rest.iter().rev().zip(new_rest.iter().rev()).take_while(|(a, b)| a.0 == b.0);
    spans.extend(bottom.map(|(a, b)| (a.0, a.1, b.1)));
    let paired = spans.len() - shared;
    let unpaired = [old_rest, new_rest].into_iter().flat_map(|rest| &rest[..rest.len() - paired]);
    for (layer, a, b) in spans.into_iter().chain(unpaired.map(|&(layer, at)| (layer, Seq(0), at))) {
        let writes = timeline.writes.get(&layer).map_or(&[][..], Vec::as_slice);
        let [first, end] = [a.min(b), a.max(b)].map(|at| writes.partition_point(|(seq, _)| *seq <= at));
        paths.extend(writes[first..end].iter().map(|(_, path)| path.clone()));
    }
    let mut found = Vec::new();
    while let Some(path) = paths.pop_first() {
        let [before, after] = [tree::visible(tx, old, &path)?, tree::visible(tx, new, &path)?];
        let [was_dir, is_dir] = [&before, &after].map(|entry| entry.as_ref().is_some_and(Entry::is_dir));
        if was_dir != is_dir {
            paths.extend(tree::children(tx, if is_dir { new } else { old }, &path)?.map(|(child, _)| child));
        }
        let [before, after] = [before, after].map(|entry| entry.filter(|entry| entry.bound().is_some()));
        let facts = |entry: &Entry| (entry.kind, entry.content, entry.meta.mode & 0o100);
        if before.as_ref().map(facts) != after.as_ref().map(facts) && path != timeline.dir {
            found.push((path, after));
        }
    }
    Ok(found)
}
