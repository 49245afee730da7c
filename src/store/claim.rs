//! Giving a store to one process at a time, on one host or among several.
//!
//! Three things guard it. `flock` on the directory keeps out this host's other processes, those of format 1 included.
//! A byte-range lock on `lock` is what network file systems carry to other hosts. `holder` names the process, and
//! stands in for that lock where it is not carried, or has lapsed while this host was out of touch.

use std::fs::{self, File, TryLockError};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::fcntl::{FcntlArg, fcntl};

use super::holder::{HOLDER_FILE, Holder, Tenure, held_by, sign};
use super::layout::{self, LOCK_FILE};
use crate::error::{Error, Kind, Result, fail};
use crate::sys;
use crate::sys::mounts::Network;

/// A process that is ending lets go of its two locks one after the other.
const LOCK_PATIENCE: Duration = Duration::from_secs(1);

/// Sole use of a store, for as long as this lives.
pub struct Claim {
    dir: PathBuf,
    holder: Holder,
    network: Option<Network>,
    _lock: File,
    _directory: File,
}

/// Whether the lock was taken. `None` if the file system has no locks.
fn lock_for_all_hosts(file: &File) -> nix::Result<Option<bool>> {
    let whole = libc::flock { l_type: libc::F_WRLCK as _, l_whence: 0, l_start: 0, l_len: 0, l_pid: 0 };
    let deadline = Instant::now() + LOCK_PATIENCE;
    loop {
        match fcntl(file, FcntlArg::F_OFD_SETLK(&whole)) {
            Ok(_) => return Ok(Some(true)),
            Err(nix::Error::EAGAIN | nix::Error::EACCES) if Instant::now() > deadline => return Ok(Some(false)),
            Err(nix::Error::EAGAIN | nix::Error::EACCES) => std::thread::sleep(Duration::from_millis(10)),
            Err(nix::Error::ENOLCK | nix::Error::ENOSYS | nix::Error::EOPNOTSUPP) => return Ok(None),
            Err(error) => return Err(error),
        }
    }
}

/// A daemon of format 1 on another host shows only by the lock that sled takes on its own file.
fn is_index_open(dir: &Path) -> bool {
    File::open(dir.join("index/sled/db"))
        .is_ok_and(|file| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)))
}

impl Claim {
    /// `None` if another process on this host has the store, and an error that names the host if another has it.
    /// A directory that is not a store, or is one of a newer format, is not touched.
    pub fn take(dir: &Path) -> Result<Option<Self>> {
        let shown = dir.display();
        let about = |error: std::io::Error| Error::from(error).about(&shown);
        let directory = File::open(dir).map_err(about)?;
        if directory.metadata()?.uid() != sys::own_uid() {
            fail!(Denied, "the store {shown} belongs to another user"; "use a store of your own, with --store");
        }
        match directory.try_lock() {
            Err(TryLockError::WouldBlock) => return Ok(None),
            other => other.map_err(|error| about(error.into()))?,
        }
        let format =
            layout::format_of(dir).or_else(|error| if error.kind == Kind::Damaged { Ok(None) } else { Err(error) })?;
        let network = sys::mounts::network_of(dir).map_err(about)?;
        let lock = File::options()
            .write(true)
            .create(true)
            .truncate(false)
            .mode(0o600)
            .open(dir.join(LOCK_FILE))
            .map_err(about)?;
        let locked = lock_for_all_hosts(&lock).map_err(|error| about(error.into()))?;
        if locked == Some(false) || (network.is_some() && format == Some(1) && is_index_open(dir)) {
            let hint = "unmount it there, or give this host a store of its own with --store";
            return Err(held_by(dir, Holder::read(dir).as_ref()).hint(hint));
        }
        let holder = Holder {
            format: layout::FORMAT,
            host: sys::host_name(),
            boot: sys::boot_id(),
            process: std::process::id(),
            since: sys::now().to_rfc3339(),
            lock_is_carried: locked.is_some() && network.as_ref().is_none_or(|network| network.carries_locks),
        };
        match sign(dir, &holder) {
            // A full disk must not keep a local store from being mounted, and its locks are enough.
            Err(error) if error.kind == Kind::NoSpace && network.is_none() => log::warn!("{error}"),
            other => other?,
        }
        if network.is_some() {
            // Opening a directory makes this host drop what it remembers of it from before another host's turn.
            layout::PARTS.iter().chain(&["index"]).for_each(|part| drop(File::open(dir.join(part))));
            File::open(dir.join(HOLDER_FILE))?.sync_data()?;
        }
        Ok(Some(Self { dir: dir.to_owned(), holder, network, _lock: lock, _directory: directory }))
    }

    /// Whether a process on this host has the store.
    pub fn is_taken_here(dir: &Path) -> bool {
        File::open(dir).is_ok_and(|directory| matches!(directory.try_lock(), Err(TryLockError::WouldBlock)))
    }

    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// `None` on a local file system, where a lock cannot lapse.
    pub(super) fn tenure(&self) -> Option<Arc<Tenure>> {
        self.network.as_ref().map(|_| Tenure::new(&self.dir, &self.holder).into())
    }

    /// Says that the store is no longer in use. The locks go with the claim, or with the process.
    pub(super) fn sign_off(&self) {
        if Holder::read(&self.dir).as_ref() == Some(&self.holder) {
            fs::remove_file(self.dir.join(HOLDER_FILE)).unwrap_or_else(|error| log::warn!("{HOLDER_FILE}: {error}"));
        }
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.sign_off();
    }
}
