//! What the earlier rows of a layer tell.

use std::collections::HashMap;

use super::reading::visible;
use super::tables;
use crate::error::Result;
use crate::model::{Content, LayerId, ObjectPath, Operation, Presence, Seq, VersionId, View};
use crate::repo::transaction::{Past, Tx};
use crate::repo::{operations, versions};

/// A row of one path's past, reduced to what tells whether it was a change.
struct PastRow {
    seq: Seq,
    /// `None` if the row was taken out of the layer.
    binds: Option<Option<(VersionId, Content)>>,
    base: Option<VersionId>,
    is_scratch: bool,
}

/// The operations that changed what a layer binds beneath `dir`.
pub fn changes_in(tx: &Tx, layer: LayerId, dir: &ObjectPath) -> Result<HashMap<Seq, Operation>> {
    let mut pasts: HashMap<ObjectPath, Vec<PastRow>> = HashMap::new();
    for prefix in tables::entries(layer).beneath(dir) {
        for row in tx.past(&prefix) {
            let Past { key, seq, value: entry } = row?;
            if entry.as_ref().is_none_or(|entry| !entry.is_dir()) {
                let binds = entry.as_ref().map(|entry| entry.bound().map(|id| (id.clone(), entry.content)));
                pasts.entry(key.to_path()).or_default().push(PastRow {
                    seq,
                    binds,
                    is_scratch: entry.as_ref().is_some_and(|entry| matches!(entry.presence, Presence::Scratch { .. })),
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
            let Some(operation) = operations::containing(tx, step.seq)?.filter(|_| !step.is_scratch) else { continue };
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

/// The name under which a view of the past has what is now at `path`.
pub fn name_in(tx: &Tx, past: &View, path: &ObjectPath) -> Result<ObjectPath> {
    if past.own.is_some() || visible(tx, past, path)?.is_some() {
        return Ok(path.clone());
    }
    for earlier in versions::earlier_names(tx, path)? {
        // What was saved under the old name after the rename is another file.
        if visible(tx, past, &earlier.path)?.is_some_and(|entry| entry.saved <= earlier.until) {
            return Ok(earlier.path);
        }
    }
    Ok(path.clone())
}
