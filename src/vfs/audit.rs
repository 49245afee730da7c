//! Noting what a run uses, and recording its event.
//!
//! Every request on a run's mount is the run's, and each open comes here even if the pages are cached. On any other
//! mount a request is the run's if its process descends from the one that began the run.

use std::collections::HashMap;

use super::invalidate::COMMAND_PATIENCE;
use super::state::{Audit, Mount, Route, State};
use super::{Caller, MountId, Vfs};
use crate::error::{Result, fail};
use crate::model::{Entry, FileKind, Met, ObjectPath, Presence, Run, Trace, Usage};
use crate::repo::validation::{self, Sighting};
use crate::repo::{Tx, contexts, notices, tree};
use crate::sys;

pub(super) fn met(entry: &Entry, route: &Route) -> Met {
    let version = entry.version.clone().filter(|_| entry.presence == Presence::Versioned);
    Met { is_fixed: *route != Route::Active && version.is_some(), version, content: entry.content }
}

/// How a run has started.
pub struct Start {
    pub process: u32,
    pub owns_mount: bool,
    pub is_covering: bool,
    pub outside: Vec<Sighting>,
}

/// How it has ended.
pub struct End<'a> {
    pub run: Run,
    /// The files that its own output was sent to.
    pub outputs: &'a [ObjectPath],
    pub log: Option<&'a [u8]>,
}

impl Audit {
    /// Whether it may use a mount whose caches other processes fill.
    fn shares(&self, id: MountId, mount: &Mount) -> bool {
        if mount.options.is_run { self.mount == id && !self.owns_mount } else { !self.is_covering }
    }
}

impl State {
    /// The runs that a process on a mount belongs to. Asking while it lives lets its saves be told after it has gone.
    pub fn runs_of(&mut self, mount: MountId, process: u32) -> Vec<&mut Usage> {
        let is_run = self.mounts.get(&mount).is_some_and(|mount| mount.options.is_run);
        let belongs = |audit: &mut Audit| match audit.mount == mount {
            true if audit.owns_mount => true,
            // A check that is started from a run is no part of it.
            false if is_run => false,
            _ => *audit.is_descendant.entry(process).or_insert_with(|| sys::descends(process, audit.process)),
        };
        self.audits.values_mut().filter_map(|audit| belongs(audit).then_some(&mut audit.usage)).collect()
    }

    /// Notes something for each run that the caller belongs to.
    pub fn audit(&mut self, mount: MountId, caller: &Caller, note: impl Fn(&mut Usage)) {
        if self.audits.is_empty() {
            return;
        }
        // Finding a thread's process costs more than the rest of a lookup.
        let is_plain = self.audits.values().all(|audit| audit.owns_mount)
            && self.mounts.get(&mount).is_some_and(|mount| mount.options.is_run);
        let process = if is_plain { 0 } else { self.processes.of_thread(caller.thread) };
        self.runs_of(mount, process).into_iter().for_each(note);
    }

    /// The kernel keeps a symlink's target, so any run that shares a run's mount may have followed it.
    pub fn audit_link(&mut self, mount: MountId, caller: &Caller, path: &ObjectPath, met: &Met) {
        self.audit(mount, caller, |usage| usage.note_read(path, met.clone(), false));
        let sharing = self.audits.values_mut().filter(|audit| audit.mount == mount && !audit.owns_mount);
        sharing.for_each(|audit| audit.usage.note_read(path, met.clone(), false));
    }

    pub fn audit_write(&mut self, mount: MountId, process: u32, path: &ObjectPath, entry: &Entry) {
        for usage in self.runs_of(mount, process) {
            match entry.is_dir() || entry.presence == Presence::Unsaved {
                true => usage.note_change(path, None),
                false => usage.note_write(path, met(entry, &Route::Active)),
            }
        }
    }

    /// Whether every search for a missing name on this mount has to come here, so that a run's are seen.
    pub fn must_see_misses(&self, id: MountId) -> bool {
        self.mounts.get(&id).is_some_and(|mount| self.audits.values().any(|audit| audit.shares(id, mount)))
    }

    /// Notes the names that a directory has, if a run is listing it.
    pub fn audit_listing(
        &mut self,
        tx: &Tx,
        id: MountId,
        caller: &Caller,
        dir: &ObjectPath,
        names: &[Vec<u8>],
    ) -> Result<()> {
        let process = if self.audits.is_empty() { return Ok(()) } else { self.processes.of_thread(caller.thread) };
        if self.runs_of(id, process).is_empty() {
            return Ok(());
        }
        let mount = self.mount(id)?;
        let view = mount.view(tx, &Route::Active)?;
        let mut listed = Vec::new();
        for name in names {
            let entry = mount.held_entry(tx, &Route::Active, &view, &dir.join(name)?)?;
            listed.extend(entry.map(|entry| (name.clone(), entry.is_dir())));
        }
        self.audit(id, caller, |usage| usage.note_listing(dir, &listed));
        Ok(())
    }
}

impl Vfs {
    /// Returns the number by which the audit is ended.
    pub fn begin_audit(&self, Start { process, owns_mount, is_covering, outside }: Start) -> u64 {
        let mut state = self.volume.state.lock();
        let number = state.number();
        let is_descendant = HashMap::new();
        let audit =
            Audit { mount: self.id, owns_mount, is_covering, process, is_descendant, usage: Usage::default(), outside };
        let mut notices = Vec::new();
        let mut links = Vec::new();
        for (_, mount) in state.mounts.iter().filter(|(id, mount)| audit.shares(**id, mount)) {
            notices.extend(mount.expire(mount.misses.paths()));
            let cached = mount.inodes.numbered_files().filter(|(_, file)| file.entry.kind == FileKind::Symlink);
            links.extend(cached.filter_map(|(ino, _)| Some((mount.kernel.clone()?, ino))));
        }
        state.audits.insert(number, audit);
        drop(state);
        self.volume.courier.deliver(notices, COMMAND_PATIENCE);
        links.into_iter().for_each(|(kernel, ino)| kernel.write_back(ino));
        number
    }

    /// For a run that is to leave no event.
    pub fn abandon_audit(&self, number: u64) {
        self.volume.state.lock().audits.remove(&number);
    }

    /// Records the event, and returns its number.
    pub fn end_audit(&self, number: u64, End { run, outputs, log }: End) -> Result<u64> {
        let repo = &self.volume.repo;
        let mut state = self.volume.state.lock();
        // No mount has this number, so releases are awaited on all.
        let settled = self.volume.settle(&mut state, &Caller::daemon(), 0, &ObjectPath::root());
        let Some(Audit { mut usage, outside, .. }) = state.audits.remove(&number) else {
            fail!(Io, "the run has already ended")
        };
        let tx = settled.map(|()| repo.read())?;
        let sandbox = state.mount(self.id)?.sandbox.clone();
        let view = state.mount(self.id)?.view(&tx, &Route::Active)?;
        for path in outputs.iter().filter(|path| state.files_at(path).all(|(_, _, file)| !file.is_in_use())) {
            tree::entry(&tx, &view, path)?.inspect(|entry| usage.note_write(path, met(entry, &Route::Active)));
        }
        drop(state);
        let outside = validation::unchanged(repo, &outside);
        let (event, changed) = repo.change(&run.author.clone(), |tx| {
            let event = match &sandbox {
                Some(sandbox) => sandbox.record(tx, run, usage, outside)?,
                None => {
                    let view = contexts::view(tx, &run.context)?;
                    let last = |path: &ObjectPath| tree::last_entry(tx, &view, path).ok().flatten();
                    usage.keep_found(|path| last(path).is_some_and(|entry| entry.version.is_some()));
                    usage.keep_written(|path, met| match last(path) {
                        Some(entry) if met.version.is_some() => entry.presence != Presence::Moved,
                        entry => met.version.is_some() || entry.is_some_and(|entry| entry.is_present()),
                    });
                    let (files, trace) = usage.finish();
                    validation::record_event(tx, &run, files, Trace { outside, ..trace })?
                }
            };
            log.map_or(Ok(()), |log| validation::keep_log(tx, event, log)).map(|()| event)
        })?;
        crate::command::Host::changed(self, &changed);
        notices::end_burst(repo);
        Ok(event)
    }
}
