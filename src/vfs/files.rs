//! Opening, reading, writing, syncing and closing files.

use std::time::Instant;

use parking_lot::MutexGuard;

use super::access::{READ, SEARCH, WRITE};
use super::invalidate::FILE_PATIENCE;
use super::state::{Body, Edit, NodeKey, Note, Route, State, Writer};
use super::{Caller, Ino, Vfs};
use crate::error::{Kind, Result, fail};
use crate::repo::{databases, tree};
use crate::store::{self, SEGMENT};
use crate::sys;

/// Work on no more than this is done on the spot, since handing it to another thread would cost as much.
pub const QUICK_BYTES: u64 = 256 << 10;

/// Set by the kernel among the flags of an open for `exec`.
const FOR_EXEC: i32 = 0x20;

#[derive(Clone, Copy, Debug)]
pub struct Opened {
    /// Zero for a reader, which is only counted.
    pub handle: u64,
    /// The kernel must not cache it.
    pub direct: bool,
}

impl Vfs {
    pub fn open(&self, caller: &Caller, ino: Ino, flags: i32) -> Result<Opened> {
        if self.is_herald(caller) {
            self.volume.state.lock().file((self.id, ino))?.0.readers += 1;
            return Ok(Opened { handle: 0, direct: false });
        }
        let access = flags & libc::O_ACCMODE;
        let truncates = flags & libc::O_TRUNC != 0;
        let reads = access != libc::O_WRONLY;
        let writes = access != libc::O_RDONLY || truncates;
        let key = (self.id, ino);
        let mut state = self.volume.state.lock();
        let process = state.processes.of_thread(caller.thread);
        let handle = if writes { state.number() } else { 0 };
        let node = state.mount(self.id)?.inodes.get_mut(ino)?;
        let path = node.paths().first().cloned();
        let (route, meta) = match &mut node.body {
            Body::Control(file) if writes && !file.kind.is_writable() => {
                fail!(Denied, "that control file can only be read"; "write commands to .cadfs/ctl")
            }
            Body::Control(file) => {
                file.opener = process;
                return Ok(Opened { handle, direct: true });
            }
            Body::File(file) if file.spoilt => return Err(Kind::Stale.into()),
            Body::File(file) => (node.route.clone(), file.entry.meta.clone()),
            _ => return Err(Kind::IsDirectory.into()),
        };
        if writes {
            let view = state.mount(self.id)?.view(&self.volume.repo.read(), &route)?;
            self.check_writable(&route, &view, &path.clone().unwrap_or_default())?;
            if let Some(path) = &path {
                self.volume.settle_for_change(&mut state, caller, self.id, path)?;
            }
            // A release can come late: whoever looks at a descriptor through /proc holds its file for a moment.
            let (file, _) = state.file(key)?;
            let is_complete = |edit: &Edit| {
                edit.dirty && edit.size > 0 && edit.failed.is_none() && matches!(edit.note, Note::Closed(..))
            };
            if truncates && path.is_some() && file.edit.as_deref().is_some_and(is_complete) {
                caller.will_wait()?;
                MutexGuard::unlocked(&mut state, || self.volume.checkpoint(key))?;
            }
            if state.file(key)?.0.spoilt {
                return Err(Kind::Stale.into());
            }
        }
        let reading = if flags & FOR_EXEC != 0 { SEARCH } else { READ * u16::from(reads) };
        self.permit(caller, &meta, reading | (WRITE * u16::from(writes)))?;
        // The kernel may still have its pages.
        if !truncates {
            self.volume.repo.store.blobs.require_unpurged(state.file(key)?.0.content)?;
        }
        let head = self.volume.repo.store.head();
        let (file, _) = state.file(key)?;
        if file.checked != head || file.is_in_use() {
            self.catch_up(&mut state, ino, writes)?;
            state.file(key)?.0.checked = head;
        }
        if writes {
            self.admit_writer(&mut state, key, Writer { handle, process, uid: caller.uid, has_closed: false })?;
        }
        if let Some(path) = path.as_ref().filter(|_| !state.audits.is_empty()) {
            let (file, _) = state.file(key)?;
            let met = super::audit::met(&file.entry, &route);
            let is_changing = file.is_dirty();
            for usage in state.runs_of(self.id, process) {
                if reads && !truncates {
                    usage.note_read(path, met.clone(), is_changing);
                }
                if writes {
                    usage.note_change(path, Some(met.clone()));
                }
            }
        }
        let content = state.file(key)?.0.content;
        self.volume.repo.store.blobs.note_use(content.hash);
        match &path {
            Some(path) if reads && !truncates && !route.is_past() => state.recipes.note_read(process, path, content),
            _ => state.recipes.meet(process),
        }
        let (file, _) = state.file(key)?;
        file.readers += usize::from(!writes);
        match (file.edit.as_mut().filter(|edit| edit.dirty), path.zip(file.entry.version.clone())) {
            _ if !reads || truncates => {}
            (Some(edit), _) if !edit.readers.contains(&process) => edit.readers.push(process),
            (None, Some((path, version))) => {
                state.note_opened(&self.volume.repo.read(), process, path, version, !route.is_past());
            }
            _ => {}
        }
        drop(state);
        if truncates {
            // It has begun, so it cannot be sent round again; it waits at most for a snapshot of this one file.
            self.truncate(&Caller { may_wait: true, ..*caller }, ino, 0)
                .inspect_err(|_| self.close_now(ino, handle))?;
        }
        Ok(Opened { handle, direct: false })
    }

    /// The kernel may have kept an inode through changes that left its bytes alone: a switch, a check-in, a rename.
    pub(super) fn catch_up(&self, state: &mut State, ino: Ino, to_change: bool) -> Result<()> {
        let tx = self.volume.repo.read();
        let mount = state.mount(self.id)?;
        let node = mount.inodes.get(ino)?;
        let Some(path) = node.paths().first().filter(|_| !node.route.is_past()) else { return Ok(()) };
        let view = mount.view(&tx, &node.route)?;
        let entry = mount.entry(&tx, &node.route, &view, path)?;
        let (file, paths) = mount.inodes.file(ino)?;
        if file.is_in_use() && !file.is_at_home_in(&view, paths) {
            // The kernel looks the name up again, and gets an inode for this context alone.
            file.home_only |= to_change;
            return if to_change || file.is_dirty() { Err(Kind::Stale.into()) } else { Ok(()) };
        }
        if let Some(entry) = entry.filter(|entry| !file.is_dirty() && file.serves(&view, paths, entry)) {
            (file.entry, file.home) = (entry, view);
        }
        Ok(())
    }

    pub(super) fn admit_writer(&self, state: &mut State, key: NodeKey, writer: Writer) -> Result<()> {
        let node = state.mount(self.id)?.inodes.get(key.1)?;
        let route = node.route.clone();
        let paths = node.paths().to_vec();
        let home = state.file(key)?.0.home.clone();
        home.writable()?;
        for path in &paths {
            databases::check_savable(&self.volume.repo.read(), &home, &sys::user_name(writer.uid), path)?;
            let mut others =
                state.files_at(path).filter(|((mount, _), other, _)| *mount != self.id || **other != route);
            if others.any(|(_, _, other)| !other.writers.is_empty() && other.is_at_home_in(&home, &paths)) {
                fail!(
                    Busy, "{path} is open for writing through another path or mount, and locks and caches cannot span the two";
                    "close it there, or open it by the same path"
                );
            }
        }
        state.file(key)?.0.writers.push(writer);
        state.mount(self.id)?.writing.insert(key.1);
        Ok(())
    }

    pub(super) fn truncate(&self, caller: &Caller, ino: Ino, size: u64) -> Result<()> {
        store::check_size(size)?;
        self.modify(caller, ino, |draft| draft.set_size(size))?;
        let mut state = self.volume.state.lock();
        let (file, _) = state.file((self.id, ino))?;
        file.entry.meta.touch(self.clock().file_time());
        if size == 0 {
            // Starting again leaves the lost write behind.
            file.edit()?.failed = None;
            for path in state.file((self.id, ino))?.1.to_vec() {
                state.audit(self.id, caller, |usage| usage.note_change(&path, None));
            }
        }
        Ok(())
    }

    pub fn read(&self, caller: &Caller, ino: Ino, offset: u64, size: usize) -> Result<Vec<u8>> {
        let blobs = &self.volume.repo.store.blobs;
        let (content, draft) = match &self.volume.state.lock().mount(self.id)?.inodes.get(ino)?.body {
            Body::File(file) => (file.content, file.edit.as_ref().map(|edit| edit.draft.clone())),
            Body::Control(file) => return Ok(file.text.iter().skip(offset as usize).take(size).copied().collect()),
            _ => return Err(Kind::IsDirectory.into()),
        };
        if (content.size > QUICK_BYTES && !blobs.is_unpacked(content, offset, size)) || blobs.is_elsewhere(content) {
            caller.will_wait()?;
        }
        for next in blobs.next_to_unpack(content, offset, size) {
            // Only reading ahead: whoever needs the segment will meet any failure.
            let volume = self.volume.clone();
            std::thread::Builder::new().spawn(move || volume.repo.store.blobs.get(next).ok()).ok();
        }
        match draft {
            Some(draft) => draft
                .try_read()
                .map_or_else(|| caller.will_wait().map(|()| draft.read()), Ok)?
                .read(blobs, offset, size),
            None => blobs.read(content, offset, size),
        }
    }

    /// `cached` says that the write comes from the kernel's cache, which then keeps the mtime itself.
    pub fn write(&self, caller: &Caller, ino: Ino, offset: u64, bytes: &[u8], cached: bool) -> Result<()> {
        if !cached && self.volume.state.lock().file((self.id, ino)).is_err() {
            return self.write_control(caller, ino, bytes);
        }
        let space = &self.volume.repo.store.space;
        self.modify(caller, ino, |draft| space.require(bytes.len() as u64).and_then(|()| draft.write(offset, bytes)))?;
        if !cached {
            self.volume.state.lock().file((self.id, ino))?.0.entry.meta.touch(self.clock().file_time());
        }
        Ok(())
    }

    /// Space is not set aside, only checked for: stored size has little to do with file size.
    pub fn allocate(&self, caller: &Caller, ino: Ino, range: std::ops::Range<u64>, mode: i32) -> Result<()> {
        let zeroes = mode & (libc::FALLOC_FL_PUNCH_HOLE | libc::FALLOC_FL_ZERO_RANGE) != 0;
        if mode & !(libc::FALLOC_FL_KEEP_SIZE | libc::FALLOC_FL_PUNCH_HOLE | libc::FALLOC_FL_ZERO_RANGE) != 0 {
            return Err(Kind::Unsupported.into());
        }
        let size = self.attr(ino)?.size;
        let new_size = if mode & libc::FALLOC_FL_KEEP_SIZE == 0 { size.max(range.end) } else { size };
        store::check_size(new_size)?;
        if !zeroes {
            self.volume.repo.store.space.require(range.end.saturating_sub(size))?;
        }
        if zeroes || new_size > size {
            self.modify(caller, ino, |draft| {
                if zeroes {
                    draft.zero(range.clone())?;
                }
                draft.set_size(draft.size().max(new_size))
            })?;
        }
        Ok(())
    }

    /// The next hole, or the next data, at or after `offset`. Holes are whole segments of a file at rest.
    pub fn seek(&self, caller: &Caller, ino: Ino, offset: u64, for_hole: bool) -> Result<u64> {
        caller.will_wait()?;
        // The kernel may be holding writes anywhere in an open file, even past the end that we know.
        self.write_back(ino);
        let (size, stored) = {
            let mut state = self.volume.state.lock();
            let tx = self.volume.repo.read();
            let mount = state.mount(self.id)?;
            let at_rest = mount.inodes.get(ino)?.as_file().filter(|file| !file.is_dirty());
            (mount.attr(&tx, ino)?.size, at_rest.map(|file| file.content))
        };
        let segments = stored.map(|content| self.volume.repo.store.blobs.segments(content)).transpose()?;
        let is_hole = |index: u64| segments.as_ref().is_some_and(|segments| segments.stored(index as usize).is_none());
        let mut indices = (offset / SEGMENT..size.div_ceil(SEGMENT)).filter(|_| offset < size);
        match indices.find(|index| is_hole(*index) == for_hole) {
            Some(index) => Ok(offset.max(index * SEGMENT)),
            None if for_hole && offset < size => Ok(size),
            None => Err(Kind::NoMoreData.into()),
        }
    }

    /// Makes what has been written durable. For a directory, or a file with no changes, that is the store.
    pub fn sync(&self, caller: &Caller, ino: Ino) -> Result<()> {
        caller.will_wait()?;
        let key = (self.id, ino);
        if self.volume.state.lock().file(key).is_ok_and(|(file, paths)| file.is_dirty() && !paths.is_empty()) {
            self.volume.snapshot(key, true)?;
        }
        self.volume.repo.store.sync()
    }

    /// A descriptor is being closed. If it looks like the last, the journal is told that the save is complete, so
    /// that it survives the daemon from the moment `close` returns.
    pub fn flush(&self, caller: &Caller, ino: Ino, handle: u64) -> Result<()> {
        if handle == 0 {
            return Ok(());
        }
        let volume = &self.volume;
        let key = (self.id, ino);
        let mut state = volume.state.lock();
        let is_alone = state.mounts.len() == 1 && state.mount(self.id)?.inodes.get(ino)?.route == Route::Active;
        let Ok((file, paths)) = state.file(key) else {
            drop(state);
            return self.close_control(caller, ino, false);
        };
        file.writers.iter_mut().filter(|writer| writer.handle == handle).for_each(|writer| writer.has_closed = true);
        let mut holders: Vec<_> = file.writers.iter().map(|writer| writer.process).collect();
        let paths = paths.to_vec();
        let all_closed = file.writers.iter().all(|writer| writer.has_closed);
        let home = file.home.clone();
        let Some(edit) = file.edit.as_ref().filter(|edit| edit.dirty && !paths.is_empty()) else { return Ok(()) };
        edit.failed.clone().map_or(Ok(()), Err)?;
        if !all_closed || matches!(edit.note, Note::Closed(..)) {
            return Ok(());
        }
        let shared = edit.draft.clone();
        let is_large = edit.cost > QUICK_BYTES;
        let is_empty = edit.size == 0;
        let replaces = tree::entry(&volume.repo.read(), &home, &paths[0])?.is_some_and(|entry| entry.version.is_some());
        if replaces || is_large || !is_alone {
            caller.will_wait()?;
        }
        holders.push(state.processes.of_thread(caller.thread));
        holders.dedup();
        drop(state);
        // A shell closes a copy of the descriptor before anything is written. That must not pass for an empty save.
        if replaces && sys::descriptors::holds_for_writing(holders, ino).unwrap_or(is_empty) {
            return Ok(());
        }
        let lacks_room = is_large && volume.repo.store.space.require(shared.read().written()).is_err();
        let note = || {
            // If the save may not fit, this is the last chance to tell the tool.
            if lacks_room {
                volume.snapshot(key, false)?;
            }
            let draft = shared.try_read().map_or_else(|| caller.will_wait().map(|()| shared.read()), Ok)?;
            let closed = Note::Closed(draft.closed()?, Instant::now());
            volume.set_note(&mut volume.state.lock(), key, closed)
        };
        note().inspect_err(|error| {
            if error.kind != Kind::MustWait {
                self.fail_edit(key, error);
            }
        })?;
        if !is_alone {
            self.expire_elsewhere(volume.state.lock(), ino, &paths)?;
        }
        Ok(())
    }

    /// Other routes must come back to us for a file whose save is about to be recorded.
    fn expire_elsewhere(
        &self,
        mut state: MutexGuard<State>,
        ino: Ino,
        paths: &[crate::model::ObjectPath],
    ) -> Result<()> {
        let is_plain = state.mount(self.id)?.inodes.get(ino)?.route == Route::Active;
        let others = state.mounts.iter().filter(|(id, _)| **id != self.id || !is_plain);
        let notices = others.filter_map(|(_, mount)| mount.expire(paths)).collect();
        drop(state);
        self.volume.courier.deliver(notices, FILE_PATIENCE);
        Ok(())
    }

    /// The last descriptor of an open is gone. Never waits: whatever would is returned, to be run elsewhere.
    /// Looks wait for it from now on.
    #[must_use]
    pub fn release(&self, ino: Ino, handle: u64) -> Option<Box<dyn FnOnce() + Send>> {
        let key = (self.id, ino);
        let mut state = self.volume.state.lock();
        if handle == 0 {
            let (file, _) = state.file(key).ok()?;
            file.readers = file.readers.saturating_sub(1);
            return None;
        }
        let vfs = self.clone();
        let Ok((file, _)) = state.file(key) else {
            drop(state);
            self.close_control(&Caller { may_wait: false, ..Caller::daemon() }, ino, true).err()?;
            return Some(Box::new(move || {
                vfs.close_control(&Caller::daemon(), ino, true).unwrap_or_else(|e| vfs.note_error(&e))
            }));
        };
        file.writers.retain(|writer| writer.handle != handle);
        if !file.writers.is_empty() {
            return None;
        }
        let is_quick = |edit: &Edit| edit.cost <= QUICK_BYTES && edit.failed.is_none() && !edit.draft.is_locked();
        let quick = file.edit.as_deref().map(|edit| {
            is_quick(edit)
                && file.content.size <= QUICK_BYTES
                && !self.volume.repo.store.blobs.is_elsewhere(file.content)
        });
        state.mount(self.id).ok()?.writing.remove(&ino);
        let Some(quick) = quick else {
            self.volume.forget(&mut state, key, 0);
            return None;
        };
        let quick =
            quick && state.parents_of_edit(&self.volume.repo.read(), key).is_ok_and(|parents| parents.len() < 2);
        let ticket = state.begin_seal(key);
        drop(state);
        let seal = move || vfs.volume.seal(ticket, key).unwrap_or_else(|error| vfs.note_error(&error));
        if quick {
            seal();
            return None;
        }
        Some(Box::new(seal))
    }

    pub(super) fn close_now(&self, ino: Ino, handle: u64) {
        self.release(ino, handle).into_iter().for_each(|finish| finish());
    }
}
