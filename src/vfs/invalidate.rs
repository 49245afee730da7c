//! Telling the kernel which of the plain names it has cached are now bound differently.

use std::collections::{BTreeSet, HashSet};
use std::time::Duration;

use super::state::{Kernel, Mount, Notice, Route, State};
use super::volume::Volume;
use super::{Ino, MountId, ROOT};
use crate::error::Result;
use crate::model::ObjectPath;
use crate::repo::{Changed, Tx, tree};

/// A file operation holds a directory's lock, which an invalidation for another mount may need. It waits no longer.
pub const FILE_PATIENCE: Duration = Duration::from_millis(250);
pub const COMMAND_PATIENCE: Duration = Duration::from_secs(60);

/// Past so many names it is cheaper to drop them all.
const MANY_NAMES: usize = 2000;

impl Mount {
    fn is_out_of_date(&self, tx: &Tx, kernel: &dyn Kernel, path: &ObjectPath) -> Result<bool> {
        let mut nodes = self.inodes.at(path).filter(|(_, node)| node.route == Route::Active).peekable();
        if nodes.peek().is_none() && !self.misses.contains(path) {
            return Ok(false);
        }
        let view = self.view(tx, &Route::Active)?;
        let entry = self.entry(tx, &Route::Active, &view, path)?;
        let mut is_stale = entry.is_some() && self.misses.contains(path);
        for (ino, node) in nodes {
            kernel.forget_attributes(ino);
            is_stale |= !entry.as_ref().is_some_and(|entry| node.serves(&view, entry));
        }
        Ok(is_stale)
    }

    /// The directories in which the kernel may have `path` on a route, each with the path.
    fn places(&self, route: &Route, path: &ObjectPath) -> Vec<(Ino, ObjectPath)> {
        let directories = path.parent().into_iter().flat_map(|dir| self.inodes.directories(route, &dir));
        directories.map(|(ino, _)| (ino, path.clone())).collect()
    }

    /// A notice for `paths`, whether or not they have changed yet.
    pub fn expire<'a>(&self, paths: impl IntoIterator<Item = &'a ObjectPath>) -> Option<Notice> {
        let is_cached = |path: &&ObjectPath| {
            self.misses.contains(path) || self.inodes.at(path).any(|(_, n)| n.route == Route::Active)
        };
        let names: Vec<_> =
            paths.into_iter().filter(is_cached).flat_map(|path| self.places(&Route::Active, path)).collect();
        self.kernel.clone().filter(|_| !names.is_empty()).map(|kernel| Notice { kernel, names })
    }

    /// A notice for those of `paths` that the kernel may have wrong.
    fn review<'a>(&mut self, tx: &Tx, paths: impl IntoIterator<Item = &'a ObjectPath>) -> Option<Notice> {
        let kernel = self.kernel.clone()?;
        self.listings.rewindable().for_each(|ino| kernel.write_back(ino));
        let stale: Vec<_> =
            paths.into_iter().filter(|path| self.is_out_of_date(tx, &*kernel, path).unwrap_or(true)).collect();
        let notice = self.expire(stale.iter().copied());
        stale.into_iter().for_each(|path| self.misses.remove(path));
        notice
    }

    /// A notice for the names, in views of the past, of versions that are gone.
    fn review_past(&self, tx: &Tx, thinned: &BTreeSet<ObjectPath>) -> Option<Notice> {
        let gone = thinned.iter().flat_map(|path| self.inodes.at(path).map(move |(_, node)| (path, &node.route)));
        let gone = gone.filter(
            |(path, route)| matches!(route, Route::Fixed(view) if !matches!(tree::entry(tx, view, path), Ok(Some(_)))),
        );
        let names: Vec<_> = gone.flat_map(|(path, route)| self.places(route, path)).collect();
        self.kernel.clone().filter(|_| !names.is_empty()).map(|kernel| Notice { kernel, names })
    }

    /// For when any name may have changed.
    pub fn review_all(&mut self, tx: &Tx) -> Option<Notice> {
        let kernel = self.kernel.clone()?;
        kernel.forget_attributes(ROOT);
        let paths: HashSet<_> = match kernel.forget_all_names() {
            // The kernel dates a listing's names when it receives them, so those on their way would pass for new.
            true => self.listings.in_flight().cloned().collect(),
            false => self.inodes.paths().chain(self.misses.paths()).cloned().collect(),
        };
        self.review(tx, &paths)
    }
}

impl Volume {
    /// Returns once no mount shows what an operation replaced.
    pub fn tell(&self, changed: &Changed) {
        let mut state = self.state.lock();
        state.mounts.values_mut().for_each(|mount| mount.doubt_nudges(changed, true));
        let departed = state.mounts.values_mut().map(|mount| mount.depart_if_uncovered(&self.repo, changed));
        let last_mtime = departed.filter_map(|end| end.inspect_err(|error| log::error!("{error}")).ok()?).max();
        let notices = self.notices(&mut state, changed, None);
        drop(state);
        self.courier.deliver(notices, COMMAND_PATIENCE);
        last_mtime.into_iter().for_each(|time| self.repo.surroundings.clock.outlast(time));
    }

    /// Has the kernels drop their pages of what has been purged, which a file that is open would go on reading.
    pub fn drop_purged_pages(&self) {
        let mut purged = Vec::new();
        for mount in self.state.lock().mounts.values() {
            let files = mount.inodes.numbered_files().filter(|(_, file)| self.repo.store.blobs.is_purged(file.content));
            purged.extend(files.filter_map(|(ino, _)| Some((mount.kernel.clone()?, ino))));
        }
        purged.into_iter().for_each(|(kernel, ino)| kernel.write_back(ino));
    }

    /// The notices that an operation calls for. The kernel of `knowing` made it, and needs none.
    pub(super) fn notices(&self, state: &mut State, changed: &Changed, knowing: Option<MountId>) -> Vec<Notice> {
        let past = state.mounts.values().filter_map(|mount| mount.review_past(&self.repo.read(), &changed.thinned));
        let past: Vec<_> = past.collect();
        state.mounts.values_mut().for_each(|mount| mount.doubt_nudges(changed, false));
        let others = state.mounts.iter_mut().filter(|(id, _)| Some(**id) != knowing);
        let notice = |mount: &mut Mount| {
            let nudged = mount
                .follow(&self.repo.read(), changed)
                .inspect_err(|error| log::error!("{error}"))
                .unwrap_or_default();
            mount.note_change(&self.repo.read(), changed);
            let may_be_rebound = changed.contexts && !mount.record.context.is_default();
            if may_be_rebound || changed.paths.len() > MANY_NAMES {
                mount.review_all(&self.repo.read())
            } else {
                mount.review(&self.repo.read(), changed.paths.iter().chain(&nudged))
            }
        };
        others.map(|(_, mount)| mount).filter_map(notice).chain(past).collect()
    }
}
