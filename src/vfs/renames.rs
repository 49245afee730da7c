//! Renaming and linking, by which tools also put a finished save in place.

use parking_lot::MutexGuard;

use super::audit::met;
use super::names::Place;
use super::state::{NodeKey, State};
use super::{Attr, Caller, Ino, Vfs};
use crate::error::{Kind, Result};
use crate::model::{Content, Entry, ObjectPath, Presence, VersionId};
use crate::repo::saves::{self, Rename};
use crate::repo::{databases, tree};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RenameMode {
    Replace,
    NoReplace,
    Exchange,
}

impl Vfs {
    /// A file that is put in place while still open is saved with what has been written so far, if anything has.
    fn save_so_far(&self, state: &mut MutexGuard<State>, key: NodeKey) -> Result<()> {
        if !state.file(key).is_ok_and(|(file, _)| file.is_in_use()) {
            return Ok(());
        }
        MutexGuard::unlocked(state, || {
            if key.0 == self.id {
                self.write_back(key.1);
            }
        });
        let has_bytes =
            state.file(key)?.0.edit.as_ref().is_some_and(|edit| edit.dirty && (edit.size > 0 || edit.failed.is_some()));
        if has_bytes { MutexGuard::unlocked(state, || self.volume.checkpoint(key)) } else { Ok(()) }
    }

    /// The parent of the save that puts `arriving` at `place`, and whether the state was unlocked to choose it.
    fn parent_at(
        &self,
        state: &mut MutexGuard<State>,
        place: &Place,
        process: u32,
        arriving: Option<Content>,
    ) -> Result<(Option<VersionId>, bool)> {
        let parents = state.possible_parents(&self.volume.repo.read(), &place.view, &place.path, process, None)?;
        match arriving.filter(|_| parents.len() > 1) {
            Some(new) => {
                Ok((MutexGuard::unlocked(state, || self.volume.choose_parent(&place.path, new, &parents))?, true))
            }
            None => Ok((parents.into_iter().next(), false)),
        }
    }

    pub fn rename(&self, caller: &Caller, from: (Ino, &[u8]), to: (Ino, &[u8]), mode: RenameMode) -> Result<()> {
        caller.will_wait()?;
        let mut state = self.volume.state.lock();
        let left_in = self.view_left(&mut state, caller, from.0, from.1)?;
        let find = |state: &mut MutexGuard<State>| -> Result<_> {
            let source = self.place_in(state, caller, from.0, from.1, left_in.clone())?;
            Ok((source, self.place_in(state, caller, to.0, to.1, left_in.clone())?))
        };
        let mut places = find(&mut state)?;
        let tx = self.volume.repo.read();
        if places.0.route != places.1.route {
            return Err(Kind::CrossView.into());
        }
        // Moving an open file aside to a backup name ends no save.
        let mut open = self.nodes_named(&state, &places.0, &places.0.path);
        open.retain(|key| state.file(*key).is_ok_and(|(file, _)| file.is_in_use()));
        if !open.is_empty() && tree::is_versioned(&tx, &places.1.view, &places.1.path, false)? {
            open.into_iter().try_for_each(|key| self.save_so_far(&mut state, key))?;
            places = find(&mut state)?;
        }
        let process = state.processes.of_thread(caller.thread);
        let arriving = places.0.entry.as_ref().filter(|entry| !entry.is_dir()).map(|entry| entry.content);
        let (loaded, has_waited) = self.parent_at(&mut state, &places.1, process, arriving)?;
        if has_waited {
            places = find(&mut state)?;
        }
        let (source, target) = &places;
        let entry = source.entry.as_ref().ok_or(Kind::NotFound)?;
        match (mode, &target.entry) {
            (RenameMode::NoReplace, Some(_)) => return Err(Kind::Exists.into()),
            (RenameMode::Exchange, None) => return Err(Kind::NotFound.into()),
            _ if target.path.is_within(&source.path) || source.view != target.view => return Err(Kind::Invalid.into()),
            _ => self.check_may_save(caller, target)?,
        }
        if entry.is_shared() {
            databases::check_lock_for(&tx, &caller.name(), &source.path)?;
            databases::check_changeable(&tx, &source.view, &source.path)?;
        }
        let from = &source.path;
        let to = &target.path;
        let view = &*source.view;
        let youth = state.vacancies.youth(view, from);
        if !entry.is_dir() {
            self.begin_filling(&mut state, target, process, false)?;
        }
        self.audit_departure(&mut state, process, source)?;
        if mode == RenameMode::Exchange {
            self.audit_departure(&mut state, process, target)?;
        }
        let mut vacated = None;
        let change = |tx: &mut crate::repo::Tx| {
            if mode == RenameMode::Exchange {
                return saves::exchange(tx, view, from, to);
            }
            let renamed = saves::rename(tx, view, &Rename { from, to, process, loaded: loaded.as_ref() }, youth)?;
            vacated = renamed.vacated;
            Ok([renamed.moved, vec![to.clone()]].concat())
        };
        let changed = self.change_names(&mut state, caller, source, change, |old| match mode {
            _ if old.is_within(from) => old.moved(from, to).ok(),
            RenameMode::Exchange => old.moved(to, from).ok(),
            _ => (!old.is_within(to)).then(|| old.clone()),
        })?;
        state.processes.end_removals(process);
        state.vacancies.leave(view, from, vacated, self.clock().instant());
        state.mount(self.id)?.stranded.note_removed(view, from);
        let misses = &mut state.mount(self.id)?.misses;
        misses.remove(to);
        if entry.is_dir() || mode == RenameMode::Exchange {
            misses.copy_across(from, to);
        }
        self.placed(&mut state, target, process)?;
        if mode == RenameMode::Exchange {
            self.placed(&mut state, source, process)?;
        }
        self.publish(state, &source.route, &changed);
        Ok(())
    }

    /// What is at a place and beneath it, if a run has made the request.
    fn audited_at(&self, state: &mut State, process: u32, place: &Place) -> Result<Vec<(ObjectPath, Entry)>> {
        let tx = self.volume.repo.read();
        let mut found = Vec::new();
        if !state.runs_of(self.id, process).is_empty() {
            found.extend(tree::entry(&tx, &place.view, &place.path)?.map(|entry| (place.path.clone(), entry)));
        }
        let mut next = 0;
        while let Some((path, entry)) = found.get(next).cloned() {
            found.extend(
                entry.is_dir().then(|| tree::children(&tx, &place.view, &path)).transpose()?.into_iter().flatten(),
            );
            next += 1;
        }
        Ok(found)
    }

    /// To move a file is to read it, since its bytes go on under a name that the run has written.
    fn audit_departure(&self, state: &mut State, process: u32, place: &Place) -> Result<()> {
        for (path, entry) in self.audited_at(state, process, place)? {
            let is_changing = state.files_at(&path).any(|((mount, _), _, file)| mount == self.id && file.is_dirty());
            for usage in state.runs_of(self.id, process) {
                if !entry.is_dir() {
                    usage.note_read(&path, met(&entry, &place.route), is_changing);
                }
                usage.note_change(&path, None);
            }
        }
        Ok(())
    }

    /// Brings the nodes of a file that has just been put at `place` up to date with what that made of it.
    fn placed(&self, state: &mut State, place: &Place, process: u32) -> Result<()> {
        for (path, entry) in self.audited_at(state, process, place)? {
            state.audit_write(self.id, process, &path, &entry);
        }
        let tx = self.volume.repo.read();
        let Some(entry) = tree::entry(&tx, &place.view, &place.path)?.filter(|entry| !entry.is_dir()) else {
            return Ok(());
        };
        state.processes.note_saved(process, &place.path, entry.version.as_ref());
        for key in self.nodes_named(state, place, &place.path) {
            if let Ok((file, _)) = state.file(key)
                && file.entry.file == entry.file
            {
                let is_saved = entry.presence == Presence::Versioned;
                (file.entry.version, file.entry.link) = (entry.version.clone().filter(|_| is_saved), entry.link);
                (file.entry.presence, file.entry.meta.ctime) = (entry.presence, self.clock().file_time());
                file.placed_by = (is_saved && entry.saved == tx.seq.before()).then_some(process);
            }
        }
        Ok(())
    }

    pub fn link(&self, caller: &Caller, ino: Ino, parent: Ino, name: &[u8]) -> Result<Attr> {
        caller.will_wait()?;
        let repo = &self.volume.repo;
        let key = (self.id, ino);
        let mut state = self.volume.state.lock();
        let route = self.place(&mut state, caller, parent, name)?.vacant()?.route;
        let node = state.mount(self.id)?.inodes.get(ino)?;
        if node.as_file().is_none() || node.route != route {
            return Err(Kind::CrossView.into());
        }
        if let Some(path) = node.paths().first().cloned() {
            self.volume.settle(&mut state, caller, self.id, &path)?;
        }
        self.catch_up(&mut state, ino, true)?;
        self.save_so_far(&mut state, key)?;
        let place = self.place(&mut state, caller, parent, name)?.vacant()?;
        let process = state.processes.of_thread(caller.thread);
        let arriving = state.file(key)?.0.entry.content;
        let (loaded, has_waited) = self.parent_at(&mut state, &place, process, Some(arriving))?;
        let place = if has_waited { self.place(&mut state, caller, parent, name)?.vacant()? } else { place };
        self.check_may_save(caller, &place)?;
        self.begin_filling(&mut state, &place, process, false)?;
        let (file, paths) = state.file(key)?;
        let mut entry = file.entry.clone();
        let paths = paths.to_vec();
        let is_dirty = file.is_dirty();
        if let Some(path) = paths.first() {
            state.audit(self.id, caller, |usage| usage.note_read(path, met(&entry, &route), is_dirty));
        }
        entry.presence = if is_dirty { Presence::Unsaved } else { Presence::Versioned };
        let request = Rename { from: &place.path, to: &place.path, process, loaded: loaded.as_ref() };
        state.mount(self.id)?.inodes.set_paths(ino, [paths.as_slice(), std::slice::from_ref(&place.path)].concat());
        let result = repo.change(&caller.name(), |tx| {
            state.file(key)?.0.entry.link = saves::link(tx, &place.view, paths.first(), &request, entry)?.link;
            state.renote(tx, key)
        });
        let mount = state.mount(self.id)?;
        let (_, mut changed) = result.inspect_err(|_| mount.inodes.set_paths(ino, paths.clone()))?;
        mount.misses.remove(&place.path);
        state.file(key)?.0.entry.meta.ctime = self.clock().file_time();
        if paths.is_empty() {
            // An `O_TMPFILE` had nowhere to be saved until now.
            self.save_so_far(&mut state, key)?;
        }
        let linked = tree::entry(&repo.read(), &place.view, &place.path)?;
        linked.iter().for_each(|entry| state.audit_write(self.id, process, &place.path, entry));
        let version = linked.and_then(|entry| entry.version);
        state.processes.note_saved(process, &place.path, version.as_ref());
        let attr = state.mount(self.id)?.hand_out(&repo.read(), ino)?;
        changed.paths.insert(place.path);
        self.publish(state, &route, &changed);
        Ok(attr)
    }
}
