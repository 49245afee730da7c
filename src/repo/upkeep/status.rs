//! What needs attention. The lists come from tables kept for the purpose, so `status` does not walk the tree.

use std::collections::BTreeSet;
use std::path::PathBuf;

use crate::error::Result;
use crate::model::{Kept, Lock, Named, ObjectPath, Version, VersionId, View};
use crate::repo::transaction::Tx;
use crate::repo::{contexts, databases, saves, tree};

/// A save that was not recorded.
pub struct CutShort {
    pub path: ObjectPath,
    pub cause: String,
    /// It holds the bytes.
    pub file: PathBuf,
}

#[derive(Default)]
pub struct Status {
    /// Saved or removed under the context, and not merged. A removal has no version.
    pub unmerged: Vec<(ObjectPath, Option<VersionId>)>,
    /// Some of the lists were cut at the limit.
    pub truncated: bool,
    /// Saved by someone who had not loaded the version then bound.
    pub alternatives: Vec<(ObjectPath, Version)>,
    /// Each private change with the shared version that has overtaken it.
    pub behind: Vec<(Named, Version)>,
    pub locks: Vec<Lock>,
    pub kept: Vec<CutShort>,
    pub faults: Vec<(ObjectPath, String)>,
}

/// Each list holds at most `limit` items from the base layer, and all that the context changed.
pub fn status(tx: &Tx, view: &View, within: &ObjectPath, limit: usize) -> Result<Status> {
    let mut status =
        Status { locks: databases::locks(tx)?, faults: tree::policy_faults(tx, view)?, ..Status::default() };
    // A library's own settings are its own project's affair.
    let libraries = databases::libraries(tx)?;
    status.faults.retain(|(path, _)| !libraries.iter().any(|library| library.covers(path)));
    let mut paths = BTreeSet::new();
    if !view.name.is_default() {
        for (path, entry) in contexts::own_changes(tx, &contexts::require(tx, &view.name)?)? {
            status.unmerged.push((path.clone(), entry.bound().cloned()));
            paths.insert(path);
        }
    }
    status.truncated = databases::flagged(tx, view, within, limit, &mut paths)?;
    for path in paths {
        let Some(version) = tree::bound_version(tx, view, &path)? else { continue };
        if let Some(shared) = databases::overtaken_by(tx, &path, &version)? {
            status.behind.push((Named::new(&path, &version.id), shared));
        }
        if databases::is_unshared(&version) {
            status.alternatives.extend(version.alternative_to.is_some().then_some((path, version)));
        }
    }
    for Kept { path, file, cause, .. } in saves::kept(tx)? {
        let file = tx.repo.store.work.recovered(&file);
        status.kept.extend(file.exists().then_some(CutShort { path, cause, file }));
    }
    Ok(status)
}
