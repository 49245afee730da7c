//! Recording that two versions of a file have been combined.

use crate::error::{Result, fail};
use crate::model::{Content, Entry, ObjectPath, Version, View};
use crate::repo::transaction::Tx;
use crate::repo::{databases, tree, versions};

/// The three versions of a merge.
#[derive(Clone)]
pub struct Sides {
    pub path: ObjectPath,
    /// None if the two have no common ancestor.
    pub base: Option<Version>,
    pub ours: Version,
    pub theirs: Version,
}

fn is_shared_now(tx: &Tx, path: &ObjectPath, version: &Version) -> Result<bool> {
    Ok(tree::bound_version(tx, &databases::shared_view(tx)?, path)?.is_some_and(|shared| shared.id == version.id))
}

impl Sides {
    /// Works out the base.
    pub fn of(tx: &Tx, path: &ObjectPath, ours: Version, theirs: Version) -> Result<Self> {
        let base = match is_shared_now(tx, path, &theirs)? {
            true => versions::shared_ancestor(tx, path, [&ours.id, &theirs.id])?,
            false => versions::common_ancestor(tx, path, [&ours.id, &theirs.id])?,
        };
        Ok(Self { path: path.clone(), base, ours, theirs })
    }

    pub fn require_unpurged(&self, tx: &Tx) -> Result<()> {
        self.base
            .iter()
            .chain([&self.ours, &self.theirs])
            .try_for_each(|version| databases::require_unpurged(tx, &self.path, version))
    }

    /// Ours with the merged bytes, and with their mode if they have changed that.
    pub fn merged(&self, tx: &Tx, content: Content) -> Entry {
        let mut entry = Entry { content, ..Entry::of(&self.ours) };
        if self.base.as_ref().is_some_and(|base| base.meta.mode == self.ours.meta.mode) {
            entry.meta.mode = self.theirs.meta.mode;
        }
        entry.meta.touch(tx.now);
        entry
    }

    /// Fails if either has been saved again since the merge was worked out.
    pub fn require_unchanged(&self, [ours, theirs]: [Option<&Version>; 2]) -> Result<()> {
        let is_as = |now: Option<&Version>, then: &Version| {
            now.is_some_and(|now| (&now.id, now.content) == (&then.id, then.content))
        };
        if !is_as(ours, &self.ours) || !is_as(theirs, &self.theirs) {
            let path = &self.path;
            fail!(Busy, "{path} was saved during the merge, so nothing was merged"; "give the command again");
        }
        Ok(())
    }
}

/// Adds a version that has both as parents, and binds it.
pub fn record_merge(tx: &mut Tx, view: &View, sides: &Sides, content: Content) -> Result<Version> {
    let Sides { path, ours, theirs, .. } = sides;
    let is_saved = tree::entry(tx, view, path)?.is_some_and(|entry| entry.content == ours.content);
    let bound = tree::bound_version(tx, view, path)?.filter(|_| is_saved);
    sides.require_unchanged([bound.as_ref(), versions::find(tx, path, &theirs.id)?.as_ref()])?;
    databases::check_changeable(tx, view, path)?;
    databases::check_lock(tx, path)?;
    versions::check_currency(tx, path, &ours.id)?;
    let parents = vec![ours.id.clone(), theirs.id.clone()];
    // Only this one is what the work is now based on, so that a rollback to an earlier one is seen as news.
    let origin = is_shared_now(tx, path, theirs)?.then(|| theirs.id.clone());
    let message = format!("merged with {}", theirs.id);
    tree::add_successor(tx, view, path, &sides.merged(tx, content), |version| Version {
        parents,
        message,
        origin,
        ..version
    })
}
