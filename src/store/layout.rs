//! The store's directory: its format version, its parts, and the lock that gives it to one process.

use std::fs::{self, File, TryLockError};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::disk::Disk;
use super::journal;
use super::log_file::FORMAT;
use crate::error::{Error, Result, fail};

const FORMAT_FILE: &str = "format";
const FORMAT_PREFIX: &str = "cadfs store format ";

/// Sole use of a store, for as long as this lives.
pub struct Claim {
    dir: PathBuf,
    _lock: File,
}

impl Claim {
    /// `None` if another process has the store. Nothing in the directory is touched.
    pub fn take(dir: &Path) -> Result<Option<Self>> {
        let shown = dir.display();
        let lock = File::open(dir).map_err(|error| Error::from(error).about(&shown))?;
        if lock.metadata()?.uid() != crate::sys::own_uid() {
            fail!(Denied, "the store {shown} belongs to another user"; "use a store of your own, with --store");
        }
        match lock.try_lock() {
            Ok(()) => Ok(Some(Self { dir: dir.to_owned(), _lock: lock })),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(Error::from(error).about(shown)),
        }
    }

    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// Whether the directory holds a store, as opposed to nothing yet. Refuses anything else.
    pub fn check_format(dir: &Path) -> Result<bool> {
        let shown = dir.display();
        let Ok(text) = fs::read(dir.join(FORMAT_FILE)) else {
            let is_foreign = |name: &std::ffi::OsStr| name != "lost+found" && name != "format.new";
            if journal::log_path(dir).exists() {
                fail!(Damaged, "the store {shown} has no `format` file"; "run `cadfs fsck --store {shown} --repair`");
            }
            if fs::read_dir(dir).is_ok_and(|items| items.flatten().any(|item| is_foreign(&item.file_name()))) {
                fail!(Invalid, "{shown} is not empty and is not a cadfs store"; "give --store an empty or new directory");
            }
            return Ok(false);
        };
        let number =
            String::from_utf8_lossy(&text).strip_prefix(FORMAT_PREFIX).and_then(|n| n.trim().parse::<u32>().ok());
        match number {
            Some(number) if number == u32::from(FORMAT) => Ok(true),
            Some(number) if number > u32::from(FORMAT) => fail!(
                Unsupported, "the store {shown} has format {number}, and this cadfs reads only format {FORMAT}";
                "install a newer cadfs; the store has not been touched"
            ),
            _ => fail!(Damaged, "{shown}/format is damaged"; "run `cadfs fsck --store {shown} --repair`"),
        }
    }

    /// Makes an empty directory a store. Does nothing to one that already is.
    pub fn initialise(dir: &Path) -> Result<()> {
        if Self::check_format(dir)? { Ok(()) } else { write_format(&Arc::default(), dir) }
    }
}

pub fn write_format(disk: &Arc<Disk>, dir: &Path) -> Result<()> {
    disk.publish(&dir.join(FORMAT_FILE), format!("{FORMAT_PREFIX}{FORMAT}\n").as_bytes())?;
    disk.sync_parent(dir)
}

pub fn prepare(disk: &Arc<Disk>, dir: &Path) -> Result<()> {
    Claim::initialise(dir)?;
    fs::set_permissions(dir, fs::Permissions::from_mode(0o700))?;
    for part in ["journal", "content", "work", "work/recovered"].map(|part| dir.join(part)) {
        if !part.exists() {
            disk.make_dir(&part)?;
            disk.sync_parent(&part)?;
        }
    }
    Ok(())
}
