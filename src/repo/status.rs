//! What needs attention. The lists come from tables kept for the purpose, so `status` does not walk the tree.

use std::collections::BTreeSet;
use std::path::PathBuf;

use super::{Tx, tables};
use crate::error::Result;
use crate::model::{Kept, Lock, ObjectPath, Seq, Version, VersionId, View};

#[derive(Default)]
pub struct Status {
    /// Saved or removed under the context, and not merged. A removal has no version.
    pub unmerged: Vec<(ObjectPath, Option<VersionId>)>,
    pub not_checked_in: Vec<(ObjectPath, VersionId)>,
    /// Some of the lists were cut at the limit.
    pub truncated: bool,
    /// Saved by someone who had not loaded the version then bound.
    pub alternatives: Vec<(ObjectPath, Version)>,
    /// Each private change with the shared version that has overtaken it.
    pub behind: Vec<(ObjectPath, VersionId, Version)>,
    pub locks: Vec<Lock>,
    pub kept: Vec<(Kept, PathBuf)>,
    pub faults: Vec<(ObjectPath, String)>,
}

fn is_unshared(version: &Version) -> bool {
    version.id.db.is_private() && version.copies.is_empty()
}

impl Tx<'_> {
    fn overtaken_by(&self, path: &ObjectPath, version: &Version) -> Result<Option<Version>> {
        match self.shared_defaults(path)?.first() {
            Some(shared) if version.id.db.is_private() => self.unseen_in(path, &version.id, &shared.id.db),
            _ => Ok(None),
        }
    }

    /// Keeps the tables that `status` reads in step with the base layer's binding of `path`.
    pub(super) fn reflag(&mut self, path: &ObjectPath) -> Result<()> {
        let bound = self.bound_version(&View::base(), path)?;
        let diverged = match &bound {
            Some(bound) => {
                (is_unshared(bound) && bound.alternative_to.is_some()) || self.overtaken_by(path, bound)?.is_some()
            }
            None => false,
        };
        self.mark(tables::unshared().path(path), bound.as_ref().is_some_and(is_unshared))?;
        self.mark(tables::diverged().path(path), diverged)
    }

    /// Adds to `paths` the first `limit` that a table has at or beneath `within`, and that are not ignored. Returns
    /// whether it has more.
    pub(super) fn first_paths(
        &self,
        view: &View,
        table: tables::Key<()>,
        within: &ObjectPath,
        limit: usize,
        paths: &mut BTreeSet<ObjectPath>,
    ) -> Result<bool> {
        let prefixes = [vec![table.clone().path(within)], table.beneath(within)].concat();
        let rows = prefixes.iter().flat_map(|prefix| self.by_path(prefix, Seq::LIVE));
        let mut rows = rows
            .filter(|row| !matches!(row, Ok((path, ())) if matches!(self.is_versioned(view, path, false), Ok(false))));
        for row in rows.by_ref().take(limit) {
            paths.insert(row?.0);
        }
        Ok(rows.next().is_some())
    }

    /// Each list holds at most `limit` items from the base layer, and all that the context changed.
    pub fn status(&self, view: &View, within: &ObjectPath, limit: usize) -> Result<Status> {
        let mut status = Status { locks: self.locks()?, faults: self.policy_faults(view)?, ..Status::default() };
        let mut paths = BTreeSet::new();
        if !view.name.is_default() {
            for (path, entry) in self.own_changes(&self.context(&view.name)?)? {
                status.unmerged.push((path.clone(), entry.bound().cloned()));
                paths.insert(path);
            }
        }
        for table in [tables::unshared(), tables::diverged()] {
            status.truncated |= self.first_paths(view, table, within, limit, &mut paths)?;
        }
        for path in paths {
            let Some(version) = self.bound_version(view, &path)? else { continue };
            if let Some(shared) = self.overtaken_by(&path, &version)? {
                status.behind.push((path.clone(), version.id.clone(), shared));
            }
            if is_unshared(&version) {
                status.not_checked_in.push((path.clone(), version.id.clone()));
                status.alternatives.extend(version.alternative_to.is_some().then_some((path, version)));
            }
        }
        let kept = self.values(&tables::all_kept())?.into_iter();
        let located = kept.map(|kept| (self.repo.store.work.recovered(&kept.file), kept));
        status.kept = located.filter(|(file, _)| file.exists()).map(|(file, kept)| (kept, file)).collect();
        Ok(status)
    }
}
