//! Checking modes, which the kernel does for us only under `--allow-other`, and what is read-only.

use super::state::{Body, Route};
use super::{Caller, Ino, Vfs};
use crate::error::{Kind, Result, fail};
use crate::model::{Meta, ObjectPath, View};
use crate::repo::databases;
use crate::sys;

pub const READ: u16 = 4;
pub const WRITE: u16 = 2;
pub const SEARCH: u16 = 1;

impl Caller {
    pub(super) fn is_in_group(&self, gid: u32) -> bool {
        self.gid == gid || sys::is_in_group(self.thread, gid)
    }
}

impl Vfs {
    pub(super) fn checks_modes(&self, caller: &Caller) -> bool {
        !self.options.allow_other && caller.uid != 0
    }

    pub(super) fn permit(&self, caller: &Caller, meta: &Meta, wanted: u16) -> Result<()> {
        let granted = || match () {
            () if caller.uid == meta.uid => meta.mode >> 6,
            () if caller.is_in_group(meta.gid) => meta.mode >> 3,
            () => meta.mode,
        };
        if self.checks_modes(caller) && granted() & wanted != wanted { Err(Kind::Denied.into()) } else { Ok(()) }
    }

    /// Refuses a change to `path` if it was reached through a version or under something frozen.
    pub(super) fn check_writable(&self, route: &Route, view: &View, path: &ObjectPath) -> Result<()> {
        match route {
            _ if self.options.read_only => {
                fail!(ReadOnly, "this mount is read-only"; "mount the store again without --read-only")
            }
            Route::Version(id) => fail!(
                ReadOnly, "{path}@{id} is a version, and versions are read-only";
                "save to {path}, or go back with `cadfs restore {path:#}@{id}`"
            ),
            Route::Fixed(_) => fail!(
                ReadOnly, "{path} was reached through a label, a time or a version, which is read-only";
                "save through the plain path, or through a context that is not frozen"
            ),
            _ => view.writable().map(drop),
        }
    }

    pub fn access(&self, caller: &Caller, ino: Ino, wanted: u16) -> Result<()> {
        let tx = self.volume.repo.read();
        let mut state = self.volume.state.lock();
        let mount = state.mount(self.id)?;
        let node = mount.inodes.get(ino)?;
        let attr = mount.attr(&tx, ino)?;
        if wanted & WRITE != 0 {
            let path = node.paths().first().cloned().unwrap_or_default();
            // A question, not a refused operation, so it leaves `.cadfs/error` alone.
            match &node.body {
                Body::Dir(..) | Body::File(_) => {
                    self.check_writable(&node.route, &*mount.view(&tx, &node.route)?, &path)
                        .map_err(|error| error.kind)?;
                }
                Body::Control(file) if file.kind.is_writable() => {}
                _ => return Err(Kind::ReadOnly.into()),
            }
            if node.as_file().is_some() {
                databases::check_savable(&tx, &*mount.view(&tx, &node.route)?, &caller.name(), &path)
                    .map_err(|_| Kind::Denied)?;
            }
        }
        if wanted & SEARCH != 0 && attr.mode & 0o111 == 0 && node.as_file().is_some() {
            return Err(Kind::Denied.into());
        }
        self.permit(caller, &Meta::new(attr.mode, attr.uid, attr.gid, attr.ctime), wanted)
    }
}
