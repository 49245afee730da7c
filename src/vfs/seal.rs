//! Recording an edit as a save: when its last writer has gone, when it is renamed into place, or when it has been
//! synced and left alone for a while.

use std::time::{Duration, Instant};

use parking_lot::{MutexGuard, RwLockUpgradableReadGuard};

use super::state::{Edit, File, NodeKey, Note, Route, State};
use super::volume::Volume;
use super::{Caller, MountId};
use crate::error::{Error, Kind, Result};
use crate::model::{Content, Entry, ObjectPath, VersionId, View, database_of};
use crate::repo::builds::{self, Inputs};
use crate::repo::{Changed, saves, tree};
use crate::store::Draft;

/// A file that stays open gets a version once it has been synced and then left alone for so long.
const QUIET: Duration = Duration::from_secs(2);

/// Another mount's queue is not ordered with ours, so a release expected there is given so long to arrive.
const RELEASE_GRACE: Duration = Duration::from_millis(500);

impl State {
    /// From now on, looks at the file wait for `Volume::seal`.
    pub fn begin_seal(&mut self, key: NodeKey) -> u64 {
        let ticket = self.number();
        self.sealing.insert(ticket, key);
        ticket
    }

    fn lies_within(&mut self, key: NodeKey, path: &ObjectPath) -> bool {
        self.file(key).is_ok_and(|(_, paths)| paths.iter().any(|own| own.is_within(path)))
    }

    fn awaits_release(&mut self, key: NodeKey, before: Instant) -> bool {
        let just_closed =
            |note: &Note| matches!(note, Note::Closed(_, at) if *at <= before && at.elapsed() < RELEASE_GRACE);
        self.file(key)
            .is_ok_and(|(file, _)| !file.writers.is_empty() && file.edit.as_ref().is_some_and(|e| just_closed(&e.note)))
    }
}

/// An edit whose bytes are in the packs.
struct Save {
    stored: Content,
    /// With a database's side files applied.
    folded: Content,
    parent: Option<VersionId>,
    /// If a build tool's recipe wrote it, what that had read.
    inputs: Option<Inputs>,
}

/// Ends a seal however it went, so that no look waits for ever.
struct Ticket<'a>(&'a Volume, u64);

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        self.0.state.lock().sealing.remove(&self.1);
        self.0.settled.notify_all();
    }
}

impl Volume {
    /// Waits for the saves at or beneath `path` that were closed before now.
    pub(super) fn settle(
        &self,
        state: &mut MutexGuard<State>,
        caller: &Caller,
        from: MountId,
        path: &ObjectPath,
    ) -> Result<()> {
        if state.mounts.len() > 1 {
            let now = Instant::now();
            for key in state.editing.iter().filter(|(mount, _)| *mount != from).copied().collect::<Vec<_>>() {
                while state.awaits_release(key, now) && state.lies_within(key, path) {
                    caller.will_wait()?;
                    self.settled.wait_for(state, Duration::from_millis(5));
                }
            }
        }
        for (ticket, key) in state.sealing.clone() {
            while state.sealing.contains_key(&ticket) && state.lies_within(key, path) {
                caller.will_wait()?;
                self.settled.wait(state);
            }
        }
        Ok(())
    }

    /// As `settle`, before something changes `path`. A save there that could not be recorded is tried again, and
    /// failing that its bytes are kept, since the change would destroy them.
    pub(super) fn settle_for_change(
        &self,
        state: &mut MutexGuard<State>,
        caller: &Caller,
        from: MountId,
        path: &ObjectPath,
    ) -> Result<()> {
        self.settle(state, caller, from, path)?;
        let deferred = state
            .files_at(path)
            .filter(|(_, _, file)| file.writers.is_empty() && file.is_dirty())
            .filter_map(|(key, _, file)| {
                file.edit
                    .as_ref()
                    .filter(|edit| edit.deferred.is_some() && edit.failed.is_none())
                    .map(|edit| (key, edit.draft.clone()))
            });
        for (key, draft) in deferred.collect::<Vec<_>>() {
            caller.will_wait()?;
            MutexGuard::unlocked(state, || {
                self.checkpoint(key).or_else(|cause| self.give_up(key, &draft.read(), &cause))
            })?;
        }
        Ok(())
    }

    /// Moves the edit's bytes into the packs without making a version. `synced` says that the tool asked for it.
    pub(super) fn snapshot(&self, key: NodeKey, synced: bool) -> Result<()> {
        let _content = self.repo.store.hold_content();
        let Some(shared) = self.state.lock().file(key)?.0.edit.as_ref().map(|edit| edit.draft.clone()) else {
            return Ok(());
        };
        let draft = shared.upgradable_read();
        let mut state = self.state.lock();
        let Some(edit) = state.file(key)?.0.edit.as_ref().filter(|edit| edit.dirty && edit.note != Note::Synced) else {
            return Ok(());
        };
        edit.failed.clone().map_or(Ok(()), Err)?;
        let like = self.likeness(&mut state, key)?;
        let stored = MutexGuard::unlocked(&mut state, || draft.store(&self.repo.store.blobs, like))?;
        drop(state);
        let mut draft = RwLockUpgradableReadGuard::upgrade(draft);
        let mut state = self.state.lock();
        let (file, _) = state.file(key)?;
        let before = std::mem::replace(&mut file.content, stored);
        let edit = file.edit()?;
        let was_synced = edit.synced;
        // From here the note has to name the stored content, since the work file is about to be emptied.
        edit.synced |= synced;
        edit.rests_on_snapshot = true;
        let note = match (&edit.note, synced) {
            (Note::Closed(_, at), _) => Note::Closed(Draft::new(edit.work.clone(), stored).closed()?, *at),
            (_, true) => Note::Synced,
            (_, false) => Note::Open,
        };
        if let Err(error) = self.set_note(&mut state, key, note) {
            let (file, _) = state.file(key)?;
            (file.content, file.edit()?.synced) = (before, was_synced);
            return Err(error);
        }
        drop(state);
        draft.rebase(stored);
        draft.work.file.set_len(0)
    }

    /// Records the save that `ticket` announced.
    pub(super) fn seal(&self, ticket: u64, key: NodeKey) -> Result<()> {
        let _ticket = Ticket(self, ticket);
        let _content = self.repo.store.hold_content();
        let result = self.record(key);
        let mut state = self.state.lock();
        if let Ok(edit) = state.file(key).and_then(|(file, _)| file.edit()) {
            edit.deferred = result.as_ref().err().cloned();
        }
        self.forget(&mut state, key, 0);
        drop(state);
        result?.map_or(Ok(()), |(view, path)| self.save_database_of(&view, &path))
    }

    /// Returns where the save went, if there was one.
    fn record(&self, key: NodeKey) -> Result<Option<(std::sync::Arc<View>, ObjectPath)>> {
        let edit = self.state.lock().file(key).ok().and_then(|(file, _)| Some(file.edit.as_ref()?.draft.clone()));
        let Some(shared) = edit else { return Ok(None) };
        let draft = shared.upgradable_read();
        let mut state = self.state.lock();
        let (file, paths) = state.file(key)?;
        // A file with no name keeps its draft for whoever still has it open.
        let (Some(edit), Some(path)) = (&file.edit, paths.first().cloned()) else { return Ok(None) };
        let view = file.home.clone();
        let was_dirty = edit.dirty;
        let secured = edit.secured;
        let obstacle = Error::new(Kind::IsDirectory, "a command put something else in its place during the save");
        let blocked = was_dirty && !saves::can_save_at(&self.repo.read(), &view, &path)?;
        if let Some(cause) = edit.failed.clone().or(blocked.then_some(obstacle)) {
            let is_over = file.writers.is_empty()
                && (blocked || tree::entry(&self.repo.read(), &view, &path)?.is_none_or(|e| e.version.is_some()));
            drop(state);
            // A new file keeps what it got under its own name, as on any disk, until it is removed or rewritten.
            return if is_over { self.give_up(key, &draft, &cause).and(Err(cause)) } else { Err(cause) };
        }
        let mut stored = file.content;
        if was_dirty {
            let like = self.likeness(&mut state, key)?;
            let parents = state.parents_of_edit(&self.repo.read(), key)?;
            let process = state.file(key)?.0.edit()?.process;
            let bytes_at = |path: &ObjectPath| Some(tree::entry(&self.repo.read(), &view, path).ok()??.content.hash);
            let inputs = state.recipes.inputs_of(process, bytes_at).filter(|_| !path.is_in_git() && !view.is_scratch());
            let save = MutexGuard::unlocked(&mut state, || {
                let stored = draft.store(&self.repo.store.blobs, like)?;
                let folded =
                    saves::fold_side_files(&self.repo, &path, stored, |side| self.current_content(&view, side))?;
                Ok::<_, Error>(Save { stored, folded, parent: self.choose_parent(&path, folded, &parents)?, inputs })
            })?;
            stored = save.stored;
            self.commit(&mut state, key, save)?;
        }
        let (file, _) = state.file(key)?;
        let secured = secured || file.edit()?.secured;
        let finished = file.edit.take_if(|_| file.writers.is_empty());
        if finished.is_some() {
            state.editing.remove(&key);
        }
        drop(state);
        // The work file may be all that a power cut would leave of this save, until the store is synced.
        let durable = if secured { self.repo.store.sync() } else { Ok(()) };
        let mut draft = RwLockUpgradableReadGuard::upgrade(draft);
        draft.rebase(stored);
        match finished {
            _ if durable.is_err() => durable?,
            Some(edit) => self.repo.store.work.give_back(edit.work),
            None => draft.work.file.set_len(0)?,
        }
        Ok(was_dirty.then_some((view, path)))
    }

    fn commit(&self, state: &mut State, key: NodeKey, save: Save) -> Result<()> {
        let Save { stored, folded, parent, inputs } = save;
        let is_plain = state.mount(key.0)?.inodes.get(key.1)?.route == Route::Active;
        let (file, paths) = state.file(key)?;
        let entry = Entry { content: folded, ..file.entry.clone() };
        let view = file.home.clone();
        let path = paths.first().cloned();
        let edit = file.edit()?;
        let ((saved, is_new), changed) = self.repo.change(&edit.author, |tx| {
            saves::drop_draft(tx, edit.work.id)?;
            let Some(path) = &path else { return Ok((entry.clone(), false)) };
            let saved = saves::save_file(tx, &view, path, &entry, parent.as_ref())?;
            inputs.iter().try_for_each(|inputs| builds::note_built(tx, path, saved.content.hash, inputs))?;
            let is_new = saved.version.is_some() && saved.saved == tx.seq;
            Ok((saved, is_new))
        })?;
        (edit.dirty, edit.synced, edit.rests_on_snapshot, edit.note) = (false, false, false, Note::None);
        edit.builds_on_base = stored.size > 0;
        let process = edit.process;
        let readers = std::mem::take(&mut edit.readers);
        (file.content, file.entry, file.placed_by) = (stored, saved.clone(), is_new.then_some(process));
        path.iter().for_each(|path| state.audit_write(key.0, process, path, &saved));
        if let Some((path, version)) = path.as_ref().zip(saved.version.as_ref()) {
            state.processes.note_saved(process, path, Some(version));
            state.opened.extend((!readers.is_empty()).then(|| (path.clone(), Some(version.clone()))));
            readers.into_iter().for_each(|reader| state.processes.note_read(reader, path, version, true));
        }
        state.let_go(key.0, &changed.paths);
        // The writer's own kernel knows, unless its mount has since switched to a context that sees this one.
        let knows = is_plain && state.mount(key.0)?.record.context == view.name;
        self.announce(state, &changed, knows.then_some(key.0));
        Ok(())
    }

    fn announce(&self, state: &mut State, changed: &Changed, knowing: Option<MountId>) {
        self.courier.deliver(self.notices(state, changed, knowing), Duration::ZERO);
    }

    /// Keeps the bytes of an edit that will never be a save, and lets the name go back to its last version.
    fn give_up(&self, key: NodeKey, draft: &Draft, cause: &Error) -> Result<()> {
        let Some(record) = self.state.lock().draft_record(&self.repo.read(), key)? else { return Ok(()) };
        let mut changed = saves::abandon(&self.repo, &record, draft, cause.cause())?;
        let mut state = self.state.lock();
        let (file, paths) = state.file(key)?;
        changed.paths.extend(paths.iter().cloned());
        (file.spoilt, file.edit) = (true, None);
        state.editing.remove(&key);
        self.announce(&mut state, &changed, None);
        self.repo.store.work.remove(draft.work.id)
    }

    /// The bytes at `path` as a tool working in `view` would read them now.
    fn current_content(&self, view: &View, path: &ObjectPath) -> Result<Option<Content>> {
        let state = self.state.lock();
        let open = state.files_at(path).filter(|(_, _, file)| file.is_in_use() && file.home.own == view.own);
        let open = open.map(|(_, _, file)| (file.content, file.edit.as_ref().map(|edit| edit.draft.clone()))).next();
        drop(state);
        match open {
            Some((like, Some(draft))) => draft.read().store(&self.repo.store.blobs, like).map(Some),
            Some((content, None)) => Ok(Some(content)),
            None => Ok(tree::entry(&self.repo.read(), view, path)?.map(|entry| entry.content)),
        }
    }

    /// A save of a database's `-wal` is a save of the database, unless that has one of its own coming.
    fn save_database_of(&self, view: &View, wal: &ObjectPath) -> Result<()> {
        let Some(path) = wal.name().strip_suffix(b"-wal").and_then(|name| wal.sibling(name)) else { return Ok(()) };
        let open = |state: &State| {
            let files = state.files_at(&path).filter(|(_, _, file)| file.is_in_use() && file.home.own == view.own);
            files.map(|(key, _, file)| (key, file.is_dirty(), file.content)).next()
        };
        let before = open(&self.state.lock());
        let entry = tree::entry(&self.repo.read(), view, &path)?;
        let Some(entry) = entry.filter(|entry| entry.version.is_some() && !before.is_some_and(|(_, dirty, _)| dirty))
        else {
            return Ok(());
        };
        let unfolded = before.map_or(entry.content, |(_, _, content)| content);
        let content = saves::fold_side_files(&self.repo, &path, unfolded, |side| self.current_content(view, side))?;
        let mut state = self.state.lock();
        if content == entry.content
            || open(&state) != before
            || tree::entry(&self.repo.read(), view, &path)?.as_ref() != Some(&entry)
        {
            return Ok(());
        }
        let author = crate::sys::user_name(entry.meta.uid);
        let (saved, changed) =
            self.repo.change(&author, |tx| saves::save_file(tx, view, &path, &Entry { content, ..entry }, None))?;
        if let Some((key, ..)) = before {
            let (file, _) = state.file(key)?;
            file.entry = saved.clone();
            for process in file.writers.iter().map(|writer| writer.process).collect::<Vec<_>>() {
                state.processes.note_saved(process, &path, saved.version.as_ref());
            }
        }
        self.announce(&mut state, &changed, None);
        Ok(())
    }

    /// Records the edit now, though the file may stay open.
    pub(super) fn checkpoint(&self, key: NodeKey) -> Result<()> {
        let ticket = self.state.lock().begin_seal(key);
        self.seal(ticket, key)
    }

    fn edits_where(&self, wanted: impl Fn(&File, &Edit, &ObjectPath, bool) -> bool) -> Vec<NodeKey> {
        let mut state = self.state.lock();
        let mut keys: Vec<_> = state.editing.iter().copied().collect();
        keys.retain(|key| {
            let is_sealing = state.sealing.values().any(|sealing| sealing == key);
            let Ok((file, [path, ..])) = state.file(*key) else { return false };
            file.edit.as_ref().is_some_and(|edit| edit.dirty && wanted(file, edit, path, is_sealing))
        });
        keys
    }

    /// Background work: versions of files that stay open, and saves that could not be recorded earlier.
    pub fn record_waiting_saves(&self) {
        self.state.lock().expire(self.repo.surroundings.clock.instant());
        let due = self.edits_where(|file, edit, path, is_sealing| {
            let is_log = path.name().ends_with(b"-wal");
            let is_side_file = database_of(path.name()).is_some();
            let has_rested =
                (is_log || (edit.note == Note::Synced && !is_side_file)) && edit.last_change.elapsed() > QUIET;
            let is_retry = edit.deferred.is_some() && file.writers.is_empty();
            !is_sealing && edit.failed.is_none() && (has_rested || is_retry)
        });
        for key in due {
            self.checkpoint(key).unwrap_or_else(|error| log::debug!("{error}"));
        }
    }

    /// Makes everything durable that has been saved for `longer_than`, even if it is still being compressed.
    pub fn make_durable(&self, longer_than: Duration) -> Result<()> {
        let slow = self.edits_where(|file, edit, _, _| {
            file.writers.is_empty()
                && !edit.secured
                && matches!(edit.note, Note::Closed(_, at) if at.elapsed() >= longer_than)
        });
        for key in slow {
            let work = self.state.lock().file(key).and_then(|(file, _)| file.edit()).map(|edit| {
                edit.secured = true;
                edit.work.clone()
            });
            work.map_or(Ok(()), |work| self.repo.store.work.make_durable(&work))?;
        }
        self.repo.store.sync_with_mark()
    }

    /// For a mount that is ending: records what was closed and keeps the bytes of what was not.
    pub(super) fn finish_edits(&self, mount: MountId) {
        let settled = self.settle(&mut self.state.lock(), &Caller::daemon(), mount, &ObjectPath::root());
        let finish = |key: NodeKey| -> Result<()> {
            let mut state = self.state.lock();
            let (file, paths) = state.file(key)?;
            let is_side_file = !tree::is_versioned(&self.repo.read(), &file.home, &paths[0], false)?;
            let was_released = std::mem::take(&mut file.writers).is_empty();
            let edit = file.edit()?;
            let is_complete = was_released || is_side_file || matches!(edit.note, Note::Closed(..) | Note::Synced);
            let draft = edit.draft.clone();
            let failed = edit.failed.clone();
            drop(state);
            match failed.or((!is_complete).then(|| Error::new(Kind::Io, "the mount ended during the save"))) {
                Some(cause) => self.give_up(key, &draft.read(), &cause),
                None => self.checkpoint(key),
            }
        };
        let open = self.edits_where(|_, _, _, _| true).into_iter().filter(|(id, _)| *id == mount);
        for error in settled.err().into_iter().chain(open.filter_map(|key| finish(key).err())) {
            log::error!("a save is left for the next mount to finish: {error}");
        }
    }
}
