//! Giving a store to one process at a time, on one host or among several.
//!
//! Three things guard it. `flock` on the directory keeps out this host's other processes, those of format 1 included.
//! A byte-range lock on `lock` is what network file systems carry to other hosts. `holder` names the process, and
//! stands in for that lock where it is not carried, or has lapsed while this host was out of touch.

use std::fs::{self, File, TryLockError};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::fcntl::{FcntlArg, fcntl};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::layout::{self, HOLDER_FILE, LOCK_FILE};
use crate::error::{Error, Kind, Result, fail};
use crate::model::Time;
use crate::sys::mounts::Network;
use crate::{sys, text};

/// A process that is ending lets go of its two locks one after the other.
const LOCK_PATIENCE: Duration = Duration::from_secs(1);
/// Far less than the time for which a server keeps the locks of a host that is silent.
const TENURE_PERIOD: Duration = Duration::from_secs(1);

/// What `holder` says, in TOML.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Holder {
    format: u32,
    host: String,
    boot: String,
    process: u32,
    since: String,
    /// Its lock keeps out other hosts, so the lock being free shows that it has ended.
    lock_is_carried: bool,
}

impl Holder {
    fn read(dir: &Path) -> Option<Self> {
        toml::from_str(&fs::read_to_string(dir.join(HOLDER_FILE)).ok()?).ok()
    }

    /// Whether it is known to have ended, given that `newcomer` has got the lock.
    fn has_ended(&self, newcomer: &Self) -> bool {
        let is_gone_from_here =
            || self.boot != newcomer.boot || !sys::is_alive(self.process) || sys::is_zombie(self.process);
        (self.lock_is_carried && newcomer.lock_is_carried) || (self.host == newcomer.host && is_gone_from_here())
    }
}

fn held_by(dir: &Path, holder: Option<&Holder>) -> Error {
    let who = holder.map_or("another host".into(), |Holder { host, process, since, .. }| {
        text::excerpt(format!("host {host} (process {process}, since {since})").as_bytes())
    });
    Error::new(Kind::Busy, format!("the store {} is in use on {who}", dir.display()))
}

/// The check that a store on a network file system is still this process's.
#[derive(Debug)]
pub struct Tenure {
    dir: PathBuf,
    holder: Holder,
    /// When it last held, or why it no longer does.
    verdict: Mutex<Result<Time>>,
}

impl Tenure {
    pub fn check(&self) -> Result<()> {
        let mut verdict = self.verdict.lock();
        // By the wall clock, which goes on while the machine sleeps.
        if !verdict.clone()?.is_within(TENURE_PERIOD, sys::now()) {
            let asked = sys::now();
            let text = match fs::read_to_string(self.dir.join(HOLDER_FILE)) {
                Err(error) if error.kind() == ErrorKind::NotFound => String::new(),
                other => other?,
            };
            let found = toml::from_str(&text).ok();
            *verdict = match found.as_ref() == Some(&self.holder) {
                true => Ok(asked),
                false => Err(Error::new(Kind::Io, held_by(&self.dir, found.as_ref()).cause())
                    .about("this host has lost its hold, and takes no more changes")
                    .hint("save your work outside the mount; unmount here and there, then mount again")),
            };
        }
        verdict.clone().map(drop)
    }
}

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

/// Writes `holder`, in place of one whose process has ended.
fn sign(dir: &Path, holder: &Holder) -> Result<()> {
    let path = dir.join(HOLDER_FILE);
    let doubt = |other: Option<&Holder>| {
        let word = text::shell_word(path.as_os_str().as_encoded_bytes());
        held_by(dir, other).hint(format!(
            "unmount it there. This file system's locks do not tell whether that host has crashed; if it has, `rm {word}`"
        ))
    };
    let create = || File::options().write(true).create_new(true).mode(0o600).open(&path);
    let mut file = match create() {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            let other = Holder::read(dir);
            if !other.as_ref().map_or(holder.lock_is_carried, |other| other.has_ended(holder)) {
                return Err(doubt(other.as_ref()));
            }
            fs::remove_file(&path).and_then(|()| create())?
        }
        other => other?,
    };
    let text = toml::to_string(holder).map_err(|error| Error::new(Kind::Io, error.to_string()))?;
    Ok(file.write_all(text.as_bytes()).inspect_err(|_| drop(fs::remove_file(&path)))?)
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
            layout::PARTS.iter().chain(&["index", "index/sled"]).for_each(|part| drop(File::open(dir.join(part))));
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
        let verdict = Mutex::new(Ok(sys::now()));
        self.network.as_ref().map(|_| Tenure { dir: self.dir.clone(), holder: self.holder.clone(), verdict }.into())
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

#[cfg(test)]
mod tests {
    use super::*;

    fn holder(host: &str, boot: &str, lock_is_carried: bool) -> Holder {
        let process = std::process::id();
        Holder { format: 2, host: host.into(), boot: boot.into(), process, since: String::new(), lock_is_carried }
    }

    #[test]
    fn a_store_is_taken_over_only_from_a_holder_that_is_known_to_have_ended() {
        for (left, newcomer, is_taken) in [
            (holder("a", "1", true), holder("b", "2", true), true),
            (holder("a", "1", false), holder("b", "2", true), false),
            (holder("a", "1", true), holder("b", "2", false), false),
            (holder("a", "1", false), holder("a", "1", false), false),
            (holder("a", "1", false), holder("a", "2", false), true),
        ] {
            let dir = tempfile::tempdir().unwrap();
            sign(dir.path(), &left).unwrap();
            let result = sign(dir.path(), &newcomer);
            assert_eq!(Holder::read(dir.path()), Some(if is_taken { newcomer } else { left }));
            assert!(result.is_ok() == is_taken && result.err().is_none_or(|error| error.cause().contains("host a")));
        }
    }

    #[test]
    fn a_holder_that_has_been_replaced_stops_for_good() {
        let dir = tempfile::tempdir().unwrap();
        let own = holder("a", "1", true);
        sign(dir.path(), &own).unwrap();
        let tenure = Tenure { dir: dir.path().into(), holder: own.clone(), verdict: Mutex::new(Ok(Time::default())) };
        tenure.check().unwrap();
        sign(dir.path(), &holder("b", "2", true)).unwrap();
        *tenure.verdict.lock() = Ok(Time::default());
        assert!(tenure.check().unwrap_err().cause().contains("in use on host b"));
        sign(dir.path(), &own).unwrap();
        assert!(tenure.check().is_err());
    }
}
