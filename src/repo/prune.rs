//! Thinning old private versions. Whatever something refers to stays, and the graph is joined over the gaps.

use std::collections::{HashMap, HashSet};

use super::{Tx, tables};
use crate::error::Result;
use crate::model::{DefaultRule, Entry, ObjectPath, Presence, Time, Version, VersionId};

/// A version goes only if it fails every test that is given.
pub struct Retention {
    /// Keep so many of each object's newest private versions.
    pub newest: Option<usize>,
    /// Keep versions saved after this.
    pub since: Option<Time>,
}

impl Tx<'_> {
    /// Returns the versions that went.
    pub fn prune(&mut self, path: &ObjectPath, retention: &Retention) -> Result<Vec<Version>> {
        let versions = self.versions(path)?;
        let is_old = |version: &Version| retention.since.is_none_or(|since| version.time <= since);
        let is_unwanted = !versions.is_empty() && versions.iter().all(is_old) && self.let_go_of_unwanted(path)?;
        let private = versions.iter().rev().filter(|version| version.id.db.is_private());
        let expired = private.skip(if is_unwanted { 0 } else { retention.newest.unwrap_or(1).max(1) });
        let mut doomed: Vec<_> = expired.filter(|version| is_old(version)).collect();
        if doomed.is_empty() {
            return Ok(Vec::new());
        }
        let referred = self.referred_to(path, &versions)?;
        doomed
            .retain(|version| !referred.contains(&version.id) && matches!(self.referrer(path, &version.id), Ok(None)));
        doomed.reverse();
        let mut ancestry: HashMap<&VersionId, Vec<VersionId>> = HashMap::new();
        let gone: HashSet<_> = doomed.iter().map(|version| &version.id).collect();
        for version in &versions {
            let mut parents = Vec::new();
            for parent in version.parents.iter().flat_map(|id| ancestry.get(id).cloned().unwrap_or(vec![id.clone()])) {
                parents.extend(Some(parent).filter(|parent| !parents.contains(parent)));
            }
            if gone.contains(&version.id) {
                self.remove_version(path, &version.id)?;
                ancestry.insert(&version.id, parents);
            } else if parents != version.parents {
                self.put_version(path, &Version { parents, ..version.clone() })?;
            }
        }
        self.forget_references(path, &gone.into_iter().cloned().collect::<Vec<_>>())?;
        self.reflag(path)?;
        Ok(doomed.into_iter().cloned().collect())
    }

    /// If in every context the file is ignored or was scratch, makes it unversioned there, so that not even its newest
    /// version is needed. Returns whether it was.
    fn let_go_of_unwanted(&mut self, path: &ObjectPath) -> Result<bool> {
        let mut rows = Vec::new();
        for view in self.working_views()? {
            let row = self.get(&tables::entry(view.writable()?, path))?;
            let is_scratch =
                self.last_entry(&view, path)?.is_some_and(|last| matches!(last.presence, Presence::Scratch { .. }));
            let is_busy = row.as_ref().is_some_and(|row| row.presence == Presence::Unsaved || row.is_dir());
            if is_busy || (!is_scratch && self.is_versioned(&view, path, false)?) {
                return Ok(false);
            }
            rows.extend(row.map(|row| (view.writable(), row)));
        }
        if self.object(path)?.is_some_and(|object| object.is_shared()) {
            return Ok(false);
        }
        for (layer, row) in rows {
            match row.is_present() {
                true => self.put(
                    tables::entry(layer?, path),
                    &Entry { presence: Presence::Unversioned, version: None, base: None, ..row },
                )?,
                false => self.remove(tables::entry(layer?, path))?,
            }
        }
        self.reflag(path).map(|()| true)
    }

    fn referred_to(&self, path: &ObjectPath, versions: &[Version]) -> Result<HashSet<VersionId>> {
        let mut referred: HashSet<_> = self.held(path)?.into_iter().map(|(id, _)| id).collect();
        for layer in self.live_layers()? {
            referred.extend(
                self.get(&tables::entry(layer, path))?.into_iter().flat_map(|e| e.version.into_iter().chain(e.base)),
            );
        }
        referred.extend(self.configured_versions(path)?);
        let object = self.object(path)?.unwrap_or_default();
        referred.extend(object.currency);
        for (db, rule) in object.defaults {
            referred.extend(
                self.default_in(path, &db)?.filter(|_| rule != DefaultRule::MostRecent).map(|version| version.id),
            );
        }
        // Check-ins and check-outs tie the databases together, and tell what a change was based on.
        let ties = versions.iter().filter(|version| version.origin.is_some() || !version.copies.is_empty());
        referred.extend(ties.map(|version| version.id.clone()));
        Ok(referred)
    }
}
