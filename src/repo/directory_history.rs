//! A directory's versions: the operations that changed a file beneath it, in any context.
//!
//! They are worked out from the past of the entries when asked for, so a save costs the same at any depth.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::{Tx, tables};
use crate::error::Result;
use crate::model::{Content, Entry, LayerId, Name, ObjectPath, Operation, Presence, Seq, VersionId, View};
use crate::store::decode;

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

/// A row of one path's past, reduced to what tells whether it was a change.
struct Step {
    seq: Seq,
    /// `None` if the row was taken out of the layer.
    binds: Option<Option<(VersionId, Content)>>,
    base: Option<VersionId>,
    is_scratch: bool,
}

impl Tx<'_> {
    /// Oldest first. Version N of the directory is the Nth.
    pub fn directory_changes(&self, view: &View, dir: &ObjectPath) -> Result<Arc<[DirChange]>> {
        let is_bundle = self.is_bundle(view, dir)?;
        let question = (dir.clone(), self.seq, is_bundle);
        if let Some((_, answer)) = self.repo.directory_changes.0.lock().as_ref().filter(|(asked, _)| *asked == question)
        {
            return Ok(answer.clone());
        }
        let layers = self.own_layers()?;
        let (mut changes, mut next) = (BTreeMap::new(), Some((dir.clone(), Seq::LIVE)));
        while let Some((dir, until)) = next {
            for (&layer, context) in &layers {
                for (seq, operation) in self.changes_in(layer, &dir)?.into_iter().filter(|(seq, _)| *seq <= until) {
                    changes.entry(seq).or_insert(DirChange {
                        operation,
                        dir: dir.clone(),
                        context: context.clone(),
                        layer,
                    });
                }
            }
            next = self.get_at(&tables::former_name(&dir), until)?;
        }
        let mut answer: Vec<DirChange> = Vec::new();
        for change in changes.into_values() {
            let time = change.operation.time;
            answer.pop_if(|last| is_bundle && last.layer == change.layer && last.operation.time.is_within(BURST, time));
            answer.push(change);
        }
        let answer: Arc<[DirChange]> = answer.into();
        *self.repo.directory_changes.0.lock() = Some((question, answer.clone()));
        Ok(answer)
    }

    /// The layers that saves have ever gone into.
    pub(super) fn own_layers(&self) -> Result<BTreeMap<LayerId, Name>> {
        let mut layers = BTreeMap::from([(LayerId::BASE, Name::default_context())]);
        for row in self.repo.store.rows().history(&tables::contexts().bytes) {
            if let Some(context) = row?.1.value().map(decode::<crate::model::Context>).transpose()? {
                layers.extend((!context.is_label).then_some((context.own, context.name)));
            }
        }
        Ok(layers)
    }

    fn changes_in(&self, layer: LayerId, dir: &ObjectPath) -> Result<HashMap<Seq, Operation>> {
        let mut pasts: HashMap<Vec<u8>, Vec<Step>> = HashMap::new();
        for prefix in tables::entries(layer).beneath(dir) {
            for row in self.repo.store.rows().history(&prefix.bytes) {
                let (key, row) = row?;
                let entry = row.value().map(decode::<Entry>).transpose()?;
                if entry.as_ref().is_none_or(|entry| !entry.is_dir()) {
                    let binds = entry.as_ref().map(|entry| entry.bound().map(|id| (id.clone(), entry.content)));
                    pasts.entry(key).or_default().push(Step {
                        seq: row.seq(),
                        binds,
                        is_scratch: entry
                            .as_ref()
                            .is_some_and(|entry| matches!(entry.presence, Presence::Scratch { .. })),
                        base: entry.and_then(|e| e.base),
                    });
                }
            }
        }
        let mut changes = HashMap::new();
        for mut steps in pasts.into_values() {
            steps.sort_unstable_by_key(|step| step.seq);
            let mut last = None;
            for step in steps {
                // The steps within a save, and temporaries, are not operations.
                let Some(operation) = self.operation_of(step.seq)?.filter(|_| !step.is_scratch) else { continue };
                let changed = match (&last, &step.binds) {
                    (None, Some(binds)) => binds.as_ref().map(|(id, _)| id) != step.base.as_ref(),
                    (Some(Some(_)), None) => layer == LayerId::BASE,
                    (last, binds) => binds.is_some() && last != binds,
                };
                changes.extend(changed.then_some((operation.seq, operation)));
                last = step.binds;
            }
        }
        Ok(changes)
    }

    /// The tree as the author of `change` saw it just after.
    pub fn view_after(&self, change: &DirChange) -> Result<View> {
        let seq = change.operation.seq;
        Ok(self
            .get_at(&tables::context(&change.context), seq)?
            .map_or_else(View::base, |context| context.view())
            .at(seq))
    }
}
