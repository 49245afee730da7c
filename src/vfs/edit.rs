//! Changing a file's bytes, and the notes that let a crash be recovered from.

use std::sync::Arc;

use parking_lot::RwLock;

use super::state::{Edit, NodeKey, Note, Route, State};
use super::volume::Volume;
use super::{Caller, Vfs};
use crate::error::{Error, Kind, Result};
use crate::model::{Content, DraftRecord, Entry, ObjectPath};
use crate::repo::{Tx, saves, tree};
use crate::store::Draft;

impl State {
    /// What the journal is to say about the edit. `None` for a file with no name, which a crash would remove.
    pub fn draft_record(&mut self, tx: &Tx, key: NodeKey) -> Result<Option<DraftRecord>> {
        let loaded = self.parents_of_edit(tx, key)?.into_iter().next();
        let (file, paths) = self.file(key)?;
        let (Some(edit), Some(path)) = (&file.edit, paths.first()) else { return Ok(None) };
        let content = if edit.rests_on_snapshot || edit.builds_on_base { file.content } else { Content::default() };
        Ok(Some(DraftRecord {
            work_file: edit.work.id,
            view: (*file.home).clone(),
            path: path.clone(),
            author: edit.author.clone(),
            loaded,
            entry: Entry { content, ..file.entry.clone() },
            synced: edit.synced,
            closed: if let Note::Closed(closed, _) = &edit.note { Some(closed.clone()) } else { None },
        }))
    }

    /// Brings the journal's note in line with the edit, as part of `tx`.
    pub fn renote(&mut self, tx: &mut Tx, key: NodeKey) -> Result<()> {
        let Some(edit) = self.file(key)?.0.edit.as_ref().filter(|edit| edit.note != Note::None) else { return Ok(()) };
        let work_file = edit.work.id;
        match self.draft_record(tx, key)? {
            Some(record) => saves::note_draft(tx, &record),
            None => saves::drop_draft(tx, work_file),
        }
    }
}

impl Volume {
    pub(super) fn set_note(&self, state: &mut State, key: NodeKey, note: Note) -> Result<()> {
        let before = std::mem::replace(&mut state.file(key)?.0.edit()?.note, note);
        let result = self.repo.change("", |tx| state.renote(tx, key));
        if result.is_err() {
            state.file(key)?.0.edit()?.note = before;
        }
        result.map(drop)
    }

    pub(super) fn start_edit(&self, state: &mut State, key: NodeKey) -> Result<Arc<RwLock<Draft>>> {
        let (file, _) = state.file(key)?;
        if file.edit.is_none() {
            file.edit = Some(Edit::new(self.repo.store.work.take()?, file.content).into());
        }
        let draft = file.edit()?.draft.clone();
        state.editing.insert(key);
        Ok(draft)
    }

    pub(super) fn forget(&self, state: &mut State, key: NodeKey, count: u64) {
        let gone = state.mount(key.0).ok().and_then(|mount| mount.inodes.take_back(key.1, count));
        if let Some(edit) = gone.as_ref().and_then(|node| node.as_file()?.edit.as_ref()) {
            state.editing.remove(&key);
            // A seal that is still reading the work file would otherwise meet the next file's bytes.
            if Arc::strong_count(&edit.draft) == 1 {
                self.repo.store.work.give_back(edit.work.clone());
            } else if let Err(error) = self.repo.store.work.remove(edit.work.id) {
                log::warn!("{error}");
            }
        }
    }

    /// Something that a new file probably resembles, to store it as a delta on: for a temporary, the file that it
    /// is about to replace.
    pub(super) fn likeness(&self, state: &mut State, key: NodeKey) -> Result<Content> {
        let (file, paths) = state.file(key)?;
        let view = file.home.clone();
        let own = file.content;
        let process = file.edit()?.process;
        let Some(path) = paths.first().filter(|_| own.size == 0).cloned() else { return Ok(own) };
        let name = path.name().strip_prefix(b".").unwrap_or(path.name());
        let stem = name.iter().rposition(|&byte| byte == b'.').and_then(|dot| path.sibling(&name[..dot]));
        let read = state.processes.last_read(process).filter(|read| read.parent() == path.parent());
        let tx = self.repo.read();
        let contents =
            [Some(path), stem, read].into_iter().flatten().map(|path: ObjectPath| tree::last_entry(&tx, &view, &path));
        Ok(contents.filter_map(|entry| Some(entry.ok()??.content)).find(|content| content.size > 0).unwrap_or(own))
    }
}

impl Vfs {
    /// Applies a change to the bytes of a file that is open for writing. If it fails, the save is cut short.
    pub(super) fn modify(
        &self,
        caller: &Caller,
        ino: super::Ino,
        action: impl Fn(&mut Draft) -> Result<()>,
    ) -> Result<()> {
        let key = (self.id, ino);
        let result = self.try_modify(caller, key, action);
        if let Err(error) = &result
            && !matches!(error.kind, Kind::MustWait | Kind::Invalid | Kind::Stale)
        {
            self.fail_edit(key, error);
        }
        result
    }

    pub(super) fn fail_edit(&self, key: NodeKey, error: &Error) {
        if let Ok((file, _)) = self.volume.state.lock().file(key) {
            match &mut file.edit {
                Some(edit) => (edit.dirty, edit.failed) = (true, edit.failed.take().or(Some(error.clone()))),
                // The kernel holds bytes that never got here.
                None => file.spoilt = true,
            }
        }
    }

    fn try_modify(&self, caller: &Caller, key: NodeKey, action: impl Fn(&mut Draft) -> Result<()>) -> Result<()> {
        let volume = &self.volume;
        let shared = volume.start_edit(&mut volume.state.lock(), key)?;
        let mut draft = shared.try_write().map_or_else(|| caller.will_wait().map(|()| shared.write()), Ok)?;
        let mut state = volume.state.lock();
        let (file, _) = state.file(key)?;
        let (process, uid) = file.writers.last().map_or((0, caller.uid), |writer| (writer.process, writer.uid));
        let is_spoilt = file.spoilt;
        let edit = file.edit()?;
        if is_spoilt {
            return Err(edit.failed.clone().unwrap_or(Error::new(Kind::Io, "an earlier write to this file was lost")));
        }
        if !edit.dirty {
            // Writes come from the kernel's cache, so their sender is not their author.
            (edit.dirty, edit.process, edit.author) = (true, process, crate::sys::user_name(uid));
            self.part_from_active_context(&mut state, key)?;
        }
        // The note that the file is complete goes before it stops being true.
        if matches!(state.file(key)?.0.edit()?.note, Note::Closed(..)) {
            volume.set_note(&mut state, key, Note::Open)?;
        }
        parking_lot::MutexGuard::unlocked(&mut state, || action(&mut draft))?;
        let edit = state.file(key)?.0.edit()?;
        edit.mirror(&draft);
        match edit.note {
            Note::None => volume.set_note(&mut state, key, Note::Open),
            _ => {
                edit.note = Note::Open;
                Ok(())
            }
        }
    }

    /// A file that was opened before a switch, and is written after it, stops standing for the new context's.
    fn part_from_active_context(&self, state: &mut State, (id, ino): NodeKey) -> Result<()> {
        let mount = state.mount(id)?;
        let node = mount.inodes.get(ino)?;
        if node.route == Route::Active && node.as_file().is_some_and(|file| file.home.name != mount.record.context) {
            self.volume.courier.deliver(mount.expire(node.paths()).into_iter().collect(), std::time::Duration::ZERO);
        }
        Ok(())
    }
}
