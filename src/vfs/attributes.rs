//! Changing a file's size, mode, owner, times and extended attributes. Of these only the size and the mode can make
//! a version.

use super::access::{READ, WRITE};
use super::design_attributes::design_name;
use super::state::{Body, Note, Route, Writer};
use super::{Attr, Caller, Ino, Vfs};
use crate::error::{Kind, Result, fail};
use crate::model::{Entry, Meta, Time};
use crate::repo::{databases, saves, tree};

/// For all of one file's extended attributes together.
const XATTR_BYTES: usize = 64 << 10;

#[derive(Clone, Copy, Debug, Default)]
pub struct Changes {
    pub mode: Option<u16>,
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    pub size: Option<u64>,
    pub atime: Option<Time>,
    pub mtime: Option<Time>,
    pub ctime: Option<Time>,
    /// It came through an open descriptor.
    pub by_handle: bool,
    pub drops_privileges: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum XattrMode {
    Set,
    Create,
    Replace,
}

impl Changes {
    fn apply(&self, meta: &mut Meta, now: Time) {
        if self.drops_privileges {
            meta.mode &= if meta.mode & 0o010 != 0 { !0o6000 } else { !0o4000 };
        }
        meta.mode = self.mode.map_or(meta.mode, |mode| mode & 0o7777);
        (meta.uid, meta.gid) = (self.uid.unwrap_or(meta.uid), self.gid.unwrap_or(meta.gid));
        (meta.atime, meta.mtime) = (self.atime.unwrap_or(meta.atime), self.mtime.unwrap_or(meta.mtime));
        meta.ctime = self.ctime.unwrap_or(now);
    }
}

impl Vfs {
    pub fn set_attributes(&self, caller: &Caller, ino: Ino, changes: &Changes) -> Result<Attr> {
        if self.is_herald(caller) {
            // The kernel would keep the herald's time in place of that of a write made since it looked.
            let is_being_written = self.volume.state.lock().file((self.id, ino)).is_ok_and(|(file, _)| file.is_dirty());
            return if is_being_written { Err(Kind::Busy.into()) } else { self.attr(ino) };
        }
        let control = match &self.volume.state.lock().mount(self.id)?.inodes.get(ino)?.body {
            Body::Control(file) => Some(file.kind),
            _ => None,
        };
        match control {
            None => self.set_file_attributes(caller, ino, changes),
            // Truncating and touching are part of writing to it.
            Some(kind) if kind.is_writable() && (changes.mode, changes.uid, changes.gid) == (None, None, None) => {
                self.attr(ino)
            }
            Some(_) => fail!(ReadOnly, "the attributes of a control file cannot be changed"),
        }
    }

    fn set_file_attributes(&self, caller: &Caller, ino: Ino, changes: &Changes) -> Result<Attr> {
        // `truncate` on a path is a save of its own, as if the file had been opened for it.
        let opened = match changes.size {
            Some(_) if !changes.by_handle => {
                caller.will_wait()?;
                Some(self.open(caller, ino, libc::O_WRONLY)?.handle)
            }
            _ => None,
        };
        let result = changes.size.map_or(Ok(()), |size| self.truncate(caller, ino, size)).and_then(|()| {
            let caller = Caller { may_wait: caller.may_wait || changes.size.is_some(), ..*caller };
            self.change_meta(&caller, ino, changes.by_handle, |meta| {
                self.check_ownership(&caller, meta, changes)?;
                changes.apply(meta, self.clock().file_time());
                Ok(())
            })
        });
        opened.inspect(|handle| self.close_now(ino, *handle));
        result.and_then(|()| self.attr(ino))
    }

    fn check_ownership(&self, caller: &Caller, meta: &Meta, changes: &Changes) -> Result<()> {
        let gives_away = changes.uid.is_some_and(|uid| uid != meta.uid)
            || changes.gid.is_some_and(|gid| gid != meta.gid && (caller.uid != meta.uid || !caller.is_in_group(gid)));
        let needs_owner = changes.mode.is_some() || changes.atime.is_some();
        let is_refused = self.checks_modes(caller) && (gives_away || (needs_owner && caller.uid != meta.uid));
        if is_refused { Err(Kind::Refused.into()) } else { Ok(()) }
    }

    /// What a write by someone other than root does to a set-user-ID file.
    pub fn drop_privileges(&self, caller: &Caller, ino: Ino) -> Result<()> {
        let mut state = self.volume.state.lock();
        let mount = state.mount(self.id)?;
        if let Ok((file, _)) = mount.inodes.file(ino)
            && file.entry.meta.mode & 0o6000 != 0
            && caller.uid != 0
        {
            Changes { drops_privileges: true, ..Changes::default() }
                .apply(&mut file.entry.meta, self.clock().file_time());
            mount.kernel.as_ref().inspect(|kernel| kernel.forget_attributes(ino));
        }
        Ok(())
    }

    fn change_meta(
        &self,
        caller: &Caller,
        ino: Ino,
        by_handle: bool,
        change: impl Fn(&mut Meta) -> Result<()>,
    ) -> Result<()> {
        let volume = &self.volume;
        let key = (self.id, ino);
        let mut state = volume.state.lock();
        let process = state.processes.of_thread(caller.thread);
        let is_shared = state.mounts.len() > 1;
        let node = state.mount(self.id)?.inodes.get(ino)?;
        let route = node.route.clone();
        let path = node.paths().first().cloned();
        let is_own = |writer: &Writer| by_handle || writer.process == process;
        let is_writer = match &node.body {
            Body::File(file) => file.writers.iter().any(is_own),
            Body::Dir(..) => false,
            _ => fail!(ReadOnly, "version directories and control files are read-only"),
        };
        let is_file = node.as_file().is_some();
        let view = state.mount(self.id)?.view(&volume.repo.read(), &route)?;
        if !is_writer {
            self.check_writable(&route, &view, &path.clone().unwrap_or_default())?;
        }
        if is_shared || route != Route::Active {
            caller.will_wait()?;
        }
        if !is_file {
            return self.change_directory(state, caller, ino, change);
        }
        if !is_writer {
            path.iter().try_for_each(|path| volume.settle(&mut state, caller, self.id, path))?;
            let is_parted = state.file(key)?.0.home_only;
            self.catch_up(&mut state, ino, !is_parted)?;
        }
        let (file, paths) = state.file(key)?;
        let mut meta = file.entry.meta.clone();
        let path = paths.first().cloned();
        let view = file.home.clone();
        change(&mut meta)?;
        let new_mode = meta.mode != file.entry.meta.mode;
        if new_mode && is_writer && !file.is_dirty() {
            // It belongs to the save that this writer has begun.
            parking_lot::MutexGuard::unlocked(&mut state, || self.modify(caller, ino, |_| Ok(())))?;
        }
        let (file, _) = state.file(key)?;
        let current = path.as_ref().map_or(Ok(None), |path| tree::entry(&volume.repo.read(), &view, path))?;
        // An inode that a switch or a command has left behind changes for its holders alone.
        let current =
            current.filter(|now| !file.is_dirty() && (now.file, now.content) == (file.entry.file, file.entry.content));
        let (Some(path), Some(current)) = (path, current) else {
            file.entry.meta = meta;
            let is_noted = file.edit.as_ref().is_some_and(|edit| matches!(edit.note, Note::Closed(..) | Note::Synced));
            return if is_noted { volume.repo.change("", |tx| state.renote(tx, key)).map(drop) } else { Ok(()) };
        };
        let amends = file.placed_by == Some(process);
        let (entry, changed) = volume.repo.change(&caller.name(), |tx| match () {
            () if !new_mode => tree::set_meta(tx, &view, &path, &current, &meta)
                .map(|()| Entry { meta: meta.clone(), ..current.clone() }),
            () if amends => saves::amend_mode(tx, &view, &path, &current, &meta),
            () => {
                databases::check_savable(tx, &view, &caller.name(), &path)?;
                saves::save_file(tx, &view, &path, &Entry { meta: meta.clone(), ..current.clone() }, None)
            }
        })?;
        file.placed_by.take_if(|_| new_mode);
        file.entry = entry.clone();
        if new_mode {
            state.processes.note_saved(process, &path, entry.version.as_ref());
        }
        self.publish(state, &route, &changed);
        Ok(())
    }

    fn change_directory(
        &self,
        mut state: parking_lot::MutexGuard<super::state::State>,
        caller: &Caller,
        ino: Ino,
        change: impl Fn(&mut Meta) -> Result<()>,
    ) -> Result<()> {
        let tx = self.volume.repo.read();
        let mount = state.mount(self.id)?;
        let (route, view, path) = mount.directory(&tx, ino)?;
        let mut entry = tree::entry(&tx, &view, &path)?.filter(Entry::is_dir).ok_or(Kind::NotFound)?;
        change(&mut entry.meta)?;
        let ((), changed) =
            self.volume.repo.change(&caller.name(), |tx| tree::set_meta(tx, &view, &path, &entry, &entry.meta))?;
        if let Body::Dir(last, _) = &mut mount.inodes.get_mut(ino)?.body {
            **last = entry;
        }
        self.publish(state, &route, &changed);
        Ok(())
    }

    fn with_meta<T>(&self, ino: Ino, read: impl FnOnce(&Meta) -> Result<T>) -> Result<T> {
        let tx = self.volume.repo.read();
        let mut state = self.volume.state.lock();
        let mount = state.mount(self.id)?;
        match &mount.inodes.get(ino)?.body {
            Body::File(file) => read(&file.entry.meta),
            Body::Dir(last, _) => {
                let now =
                    mount.directory(&tx, ino).and_then(|(_, view, path)| tree::entry(&tx, &view, &path)).ok().flatten();
                read(&now.as_ref().unwrap_or(last).meta)
            }
            _ => read(&Meta { mode: 0o444, ..Meta::default() }),
        }
    }

    pub fn xattr(&self, caller: &Caller, ino: Ino, name: &[u8]) -> Result<Vec<u8>> {
        check_namespace(name)?;
        if let Some(value) = design_name(name).map_or(Ok(None), |name| self.design_attribute(caller, ino, name))? {
            return Ok(value);
        }
        self.with_meta(ino, |meta| {
            let (_, value) = meta.xattrs.iter().find(|(known, _)| known == name).ok_or(Kind::NoAttribute)?;
            self.permit(caller, meta, READ).map(|()| value.clone())
        })
    }

    /// The names, each followed by a zero.
    pub fn xattr_names(&self, caller: &Caller, ino: Ino) -> Result<Vec<u8>> {
        let design = self.design_attribute_names(caller, ino)?;
        self.with_meta(ino, |meta| {
            let names = meta.xattrs.iter().map(|(name, _)| name).chain(&design);
            Ok(names.flat_map(|name| name.iter().copied().chain([0])).collect())
        })
    }

    /// No value removes the attribute.
    pub fn set_xattr(
        &self,
        caller: &Caller,
        ino: Ino,
        name: &[u8],
        value: Option<&[u8]>,
        mode: XattrMode,
    ) -> Result<()> {
        check_namespace(name)?;
        if design_name(name).map_or(Ok(false), |name| self.set_design_attribute(caller, ino, name, value, mode))? {
            return Ok(());
        }
        self.change_meta(caller, ino, false, |meta| {
            self.permit(caller, meta, WRITE)?;
            match (meta.xattrs.iter().position(|(known, _)| known == name), mode) {
                (Some(_), XattrMode::Create) => return Err(Kind::Exists.into()),
                (None, XattrMode::Replace) => return Err(Kind::NoAttribute.into()),
                (found, _) => drop(found.map(|index| meta.xattrs.remove(index))),
            }
            meta.xattrs.extend(value.map(|value| (name.to_vec(), value.to_vec())));
            if meta.xattrs.iter().map(|(name, value)| name.len() + value.len()).sum::<usize>() > XATTR_BYTES {
                fail!(NoSpace, "one file's extended attributes may take at most 64 KiB");
            }
            meta.ctime = self.clock().file_time();
            Ok(())
        })
    }
}

/// ACLs, which are in `system.`, are not enforced and so not accepted.
fn check_namespace(name: &[u8]) -> Result<()> {
    let is_known = ["user.", "security.", "trusted."].iter().any(|space| name.starts_with(space.as_bytes()));
    if is_known { Ok(()) } else { Err(Kind::Unsupported.into()) }
}
