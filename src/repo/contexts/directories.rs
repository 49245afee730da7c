//! A directory's versions: the operations that changed a file beneath it, in any context.
//!
//! They are worked out from the past of the entries when asked for, so a save costs the same at any depth.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::lifecycle::view_at;
use super::tables;
use crate::error::Result;
use crate::model::{LayerId, Name, ObjectPath, Operation, Seq, View};
use crate::repo::transaction::Tx;
use crate::repo::{tree, versions};

/// Saves in a bundle with no longer pause between them are one version of it.
const BURST: Duration = Duration::from_secs(2);

#[derive(Clone, Debug)]
pub struct DirChange {
    pub operation: Operation,
    /// The directory's name at the time.
    pub dir: ObjectPath,
    pub context: Name,
    layer: LayerId,
}

impl DirChange {
    pub fn is_in(&self, view: &View) -> bool {
        view.stack.iter().any(|&(layer, at)| layer == self.layer && self.operation.seq <= at)
    }
}

/// The last answer, since listing a version directory asks once for each entry.
#[derive(Default)]
pub struct Cache(Mutex<Option<(Question, Arc<[DirChange]>)>>);

/// A directory, the moment, and whether it is a bundle.
type Question = (ObjectPath, Seq, bool);

/// Oldest first. Version N of the directory is the Nth.
pub fn directory_changes(tx: &Tx, view: &View, dir: &ObjectPath) -> Result<Arc<[DirChange]>> {
    let is_bundle = tree::is_bundle(tx, view, dir)?;
    let question = (dir.clone(), tx.seq, is_bundle);
    if let Some((_, answer)) = tx.repo.memory::<Cache>().0.lock().as_ref().filter(|(asked, _)| *asked == question) {
        return Ok(answer.clone());
    }
    let layers = own_layers(tx)?;
    let mut changes = BTreeMap::new();
    let mut next = Some((dir.clone(), Seq::LIVE));
    while let Some((dir, until)) = next {
        for (&layer, context) in &layers {
            for (seq, operation) in tree::changes_in(tx, layer, &dir)?.into_iter().filter(|(seq, _)| *seq <= until) {
                changes.entry(seq).or_insert(DirChange {
                    operation,
                    dir: dir.clone(),
                    context: context.clone(),
                    layer,
                });
            }
        }
        next = versions::former_name(tx, &dir, until)?;
    }
    let mut answer: Vec<DirChange> = Vec::new();
    for change in changes.into_values() {
        let time = change.operation.time;
        answer.pop_if(|last| is_bundle && last.layer == change.layer && last.operation.time.is_within(BURST, time));
        answer.push(change);
    }
    let answer: Arc<[DirChange]> = answer.into();
    *tx.repo.memory::<Cache>().0.lock() = Some((question, answer.clone()));
    Ok(answer)
}

/// The layers that saves have ever gone into.
pub fn own_layers(tx: &Tx) -> Result<BTreeMap<LayerId, Name>> {
    let mut layers = BTreeMap::from([(LayerId::BASE, Name::default_context())]);
    for row in tx.past(&tables::contexts()) {
        if let Some(context) = row?.value {
            layers.extend((!context.is_label).then_some((context.own, context.name)));
        }
    }
    Ok(layers)
}

/// The tree as the author of `change` saw it just after.
pub(super) fn view_after(tx: &Tx, change: &DirChange) -> Result<View> {
    let seq = change.operation.seq;
    Ok(view_at(tx, &change.context, seq)?.unwrap_or_else(View::base).at(seq))
}
