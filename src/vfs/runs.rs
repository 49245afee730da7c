//! A run's own mount, on which nothing changes but by the run's hand.

use std::collections::HashSet;

use super::state::{Hold, Mount, Route, State};
use super::{Caller, MountId, Options, Vfs};
use crate::error::{Result, fail};
use crate::model::{Departure, Entry, MountRecord, Name, ObjectPath, Presence, View};
use crate::repo::validation::{Sandbox, Setup};
use crate::repo::{Tx, contexts, tree};

impl Mount {
    /// The entry at `path`, as it was when the run began if this is a run's mount. Unversioned files are never held.
    pub fn held_entry(&self, tx: &Tx, route: &Route, view: &View, path: &ObjectPath) -> Result<Option<Entry>> {
        let now = tree::entry(tx, view, path)?;
        let Some(hold) = self.hold.as_ref().filter(|hold| *route == Route::Active && !hold.touched.contains(path))
        else {
            return Ok(now);
        };
        Ok(match (tree::entry(tx, &hold.start, path)?, now) {
            (then, Some(now))
                if now.presence == Presence::Unversioned
                    || (now.is_dir() && then.as_ref().is_none_or(Entry::is_dir)) =>
            {
                Some(now)
            }
            (then, _) => then,
        })
    }

    /// The names that a run's mount may have in `dir` beside the present ones.
    pub fn held_names(&self, tx: &Tx, route: &Route, dir: &ObjectPath) -> Result<Vec<Vec<u8>>> {
        let Some(hold) = self.hold.as_ref().filter(|_| *route == Route::Active) else { return Ok(Vec::new()) };
        Ok(tree::children(tx, &hold.start, dir)?.map(|(path, _)| path.name().to_vec()).collect())
    }
}

impl State {
    /// From now on a run on this mount sees these paths as they are.
    pub fn let_go<'a>(&mut self, mount: MountId, paths: impl IntoIterator<Item = &'a ObjectPath>) {
        if let Some(hold) = self.mounts.get_mut(&mount).and_then(|mount| mount.hold.as_mut()) {
            hold.touched.extend(paths.into_iter().cloned());
        }
    }
}

impl Vfs {
    /// A mount for a run that is started from this one. `None` if this is a run's already, which the new one shares.
    pub fn attach_run(&self, point: std::path::PathBuf, context: Option<&Name>) -> Result<Option<Vfs>> {
        let mut state = self.volume.state.lock();
        self.volume.settle(&mut state, &Caller::daemon(), self.id, &ObjectPath::root())?;
        let tx = self.volume.repo.read();
        let mut record = state.mount(self.id)?.record.clone();
        if let Some(other) = context.filter(|name| **name != record.context) {
            if self.options.is_run {
                fail!(Refused, "a run inside another has that one's context"; "start it from outside");
            }
            // As after a switch, so that `make` does not take the other context's outputs for up to date.
            let view = contexts::view(&tx, &record.context)?.at(tx.seq.before());
            record.depart(Departure { view, seq: tx.seq, time: tx.now }, other);
            self.clock().outlast(record.departures[0].end());
        }
        if self.options.is_run {
            return Ok(None);
        }
        let start = contexts::view(&tx, &record.context)?.at(tx.seq.before());
        let options = Options { point, read_only: self.options.read_only, allow_other: false, is_run: true };
        self.volume
            .add_mount(&mut state, options, record, Some(Hold { start, touched: HashSet::new() }), None)
            .map(Some)
    }

    /// A mount for a declared check, on which nothing that it writes is kept.
    pub fn attach_sandbox(&self, point: std::path::PathBuf, setup: Setup) -> Result<Vfs> {
        if self.options.read_only && !setup.makes.is_empty() {
            fail!(ReadOnly, "the check makes files, and this mount is read-only"; "run it in another mount");
        }
        let mut state = self.volume.state.lock();
        self.volume.settle(&mut state, &Caller::daemon(), self.id, &ObjectPath::root())?;
        let context = state.mount(self.id)?.record.context.clone();
        let (sandbox, _) = self.volume.repo.change("", |tx| Sandbox::open(tx, setup, &context))?;
        let options = Options { point, read_only: false, allow_other: false, is_run: true };
        let record = MountRecord { context, departures: Vec::new() };
        self.volume.add_mount(&mut state, options, record, None, Some(sandbox.into()))
    }
}
