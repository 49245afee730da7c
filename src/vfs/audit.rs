//! Recorded runs: a mount for each on which nothing changes but by the run's own hand, and noting what it uses.
//!
//! Every open on that mount is the run's, and comes here even if the pages are cached. On any other mount an open is
//! the run's if its process descends from the one that began the run.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::state::{Audit, Hold, Mount, Route, State};
use super::{Caller, MountId, Options, Vfs};
use crate::error::{Result, fail};
use crate::model::{Departure, Entry, Name, ObjectPath, Presence, Run, RunFiles, Seen, Used, View};
use crate::repo::{Tx, contexts, notices, tree, validation};
use crate::sys;

fn seen(entry: &Entry) -> Option<Seen> {
    Some(Seen { id: entry.version.clone().filter(|_| entry.presence == Presence::Versioned)?, content: entry.content })
}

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
    /// The runs that a process on a mount belongs to. Asking while it lives lets its saves be told after it has gone.
    pub fn runs_of(&mut self, mount: MountId, process: u32) -> Vec<&mut Audit> {
        let belongs = |audit: &mut Audit| {
            audit.mount == Some(mount)
                || *audit.is_descendant.entry(process).or_insert_with(|| sys::descends(process, audit.process))
        };
        self.audits.values_mut().filter_map(|audit| belongs(audit).then_some(audit)).collect()
    }

    pub fn audit_read(&mut self, mount: MountId, process: u32, route: &Route, path: &ObjectPath, entry: &Entry) {
        let Some(seen) = seen(entry).filter(|_| !self.audits.is_empty()) else { return };
        for audit in self.runs_of(mount, process).into_iter().filter(|audit| audit.wrote.get(path) != Some(&seen)) {
            let used = Used { path: path.clone(), seen: seen.clone(), is_fixed: *route != Route::Active };
            audit.read.entry(used.named()).or_insert(used).is_fixed &= *route != Route::Active;
        }
    }

    pub fn audit_write(&mut self, mount: MountId, process: u32, path: &ObjectPath, entry: &Entry) {
        if let Some(seen) = seen(entry) {
            self.runs_of(mount, process)
                .into_iter()
                .for_each(|audit| drop(audit.wrote.insert(path.clone(), seen.clone())));
        }
    }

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
        self.volume.add_mount(&mut state, options, record, Some(Hold { start, touched: HashSet::new() })).map(Some)
    }

    pub fn begin_audit(&self, process: u32, owns_mount: bool) -> u64 {
        let mut state = self.volume.state.lock();
        let number = state.number();
        let mount = owns_mount.then_some(self.id);
        state.audits.insert(
            number,
            Audit { mount, process, is_descendant: HashMap::new(), read: BTreeMap::new(), wrote: BTreeMap::new() },
        );
        number
    }

    /// Records the event. `outputs` are the files that the run's own output was sent to.
    pub fn end_audit(&self, number: u64, run: &Run, outputs: &[ObjectPath]) -> Result<u64> {
        let repo = &self.volume.repo;
        let mut state = self.volume.state.lock();
        // No mount has this number, so releases are awaited on all.
        let settled = self.volume.settle(&mut state, &Caller::daemon(), 0, &ObjectPath::root());
        let Some(mut audit) = state.audits.remove(&number) else { fail!(Io, "the run has already ended") };
        let tx = settled.map(|()| repo.read())?;
        let view = contexts::view(&repo.read(), &run.context)?;
        for path in outputs.iter().filter(|path| state.files_at(path).all(|(_, _, file)| !file.is_in_use())) {
            audit.wrote.extend(tree::entry(&tx, &view, path)?.as_ref().and_then(seen).map(|seen| (path.clone(), seen)));
        }
        drop(state);
        let is_moved = |path: &ObjectPath| {
            tree::last_entry(&tx, &view, path)
                .is_ok_and(|entry| entry.is_some_and(|entry| entry.presence == Presence::Moved))
        };
        let wrote = audit.wrote.into_iter().filter(|(path, _)| !is_moved(path)).map(|(path, seen)| Used {
            path,
            seen,
            is_fixed: false,
        });
        let files = RunFiles { read: audit.read.into_values().collect(), wrote: wrote.collect() };
        let (event, changed) = repo.change(&run.author, |tx| validation::record_event(tx, run, files))?;
        crate::command::Host::changed(self, &changed);
        notices::end_burst(repo);
        Ok(event)
    }
}
