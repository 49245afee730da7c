//! The storage boundary. Every call on the journal, the packs and the work files goes through here, so that any
//! one of them can be made to fail.

use std::fs::{self, File, OpenOptions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use nix::fcntl::{FallocateFlags, fallocate};
use nix::unistd::{Whence, lseek};

use super::holder::Tenure;
use crate::error::{Error, Result};

#[derive(Debug, Default)]
pub struct Disk {
    /// Counts down to the call that fails. Zero if none is to.
    until_fault: AtomicU64,
    tenure: Option<Arc<Tenure>>,
    is_volatile: bool,
}

impl Disk {
    /// A disk whose `nth` call fails, counting from 1.
    pub fn failing_at(nth: u64) -> Self {
        Self { until_fault: AtomicU64::new(nth), ..Self::default() }
    }

    /// A disk for a store that will be thrown away. Nothing is synced, and no room is kept in reserve.
    #[cfg(any(test, fuzzing))]
    pub fn volatile() -> Self {
        Self { is_volatile: true, ..Self::default() }
    }

    pub(super) fn is_volatile(&self) -> bool {
        cfg!(any(test, fuzzing)) && self.is_volatile
    }

    fn sync(&self, path: &Path, action: impl FnOnce() -> io::Result<()>) -> Result<()> {
        if self.is_volatile() { Ok(()) } else { self.call(path, action) }
    }

    /// A disk on which every call fails once another host has taken the store.
    pub(super) fn for_tenure(self, tenure: Option<Arc<Tenure>>) -> Self {
        Self { tenure, ..self }
    }

    pub(super) fn check_tenure(&self) -> Result<()> {
        self.tenure.as_ref().map_or(Ok(()), |tenure| tenure.check())
    }

    fn call<T>(&self, path: &Path, action: impl FnOnce() -> io::Result<T>) -> Result<T> {
        self.check_tenure()?;
        let result = match self.until_fault.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |n| n.checked_sub(1)) {
            Ok(1) => {
                log::warn!("injecting a fault into a call on {}", path.display());
                Err(io::Error::from_raw_os_error(libc::EIO))
            }
            _ => action(),
        };
        result.map_err(|error| Error::from(error).about(path.display()))
    }

    /// Opens a file that exists.
    pub fn open(self: &Arc<Self>, path: &Path) -> Result<DiskFile> {
        self.open_with(path, false)
    }

    /// Opens a file, making it if it is missing.
    pub fn create(self: &Arc<Self>, path: &Path) -> Result<DiskFile> {
        self.open_with(path, true)
    }

    fn open_with(self: &Arc<Self>, path: &Path, create: bool) -> Result<DiskFile> {
        let open = || OpenOptions::new().read(true).write(true).create(create).truncate(false).mode(0o600).open(path);
        Ok(DiskFile { file: self.call(path, open)?, path: path.to_owned(), disk: self.clone() })
    }

    /// Makes a file that is either whole and durable, or absent.
    pub fn publish(self: &Arc<Self>, path: &Path, bytes: &[u8]) -> Result<()> {
        let temporary = path.with_extension("new");
        let file = self.create(&temporary)?;
        file.set_len(0)?;
        file.write_at(bytes, 0)?;
        file.sync()?;
        self.rename(&temporary, path)?;
        self.sync_parent(path)
    }

    pub fn make_dir(&self, path: &Path) -> Result<()> {
        self.call(path, || fs::DirBuilder::new().recursive(true).mode(0o700).create(path))
    }

    pub fn list(&self, dir: &Path) -> Result<Vec<String>> {
        self.call(dir, || fs::read_dir(dir)?.map(|item| Ok(item?.file_name().to_string_lossy().into())).collect())
    }

    pub fn rename(&self, from: &Path, to: &Path) -> Result<()> {
        self.call(from, || fs::rename(from, to))
    }

    pub fn remove(&self, path: &Path) -> Result<()> {
        self.call(path, || match fs::remove_file(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            other => other,
        })
    }

    /// Makes the creation, renaming or removal of `path` durable.
    pub fn sync_parent(&self, path: &Path) -> Result<()> {
        let dir = path.parent().unwrap_or(path);
        self.sync(dir, || File::open(dir)?.sync_all())
    }
}

#[derive(Debug)]
pub struct DiskFile {
    file: File,
    path: PathBuf,
    disk: Arc<Disk>,
}

impl DiskFile {
    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn len(&self) -> Result<u64> {
        self.disk.call(&self.path, || Ok(self.file.metadata()?.len()))
    }

    /// Fills `buffer` as far as the file goes, and returns how far that is.
    pub fn read_at(&self, buffer: &mut [u8], offset: u64) -> Result<usize> {
        self.disk.call(&self.path, || {
            let mut filled = 0;
            while filled < buffer.len() {
                match self.file.read_at(&mut buffer[filled..], offset + filled as u64) {
                    Ok(0) => break,
                    Ok(n) => filled += n,
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                    Err(error) => return Err(error),
                }
            }
            Ok(filled)
        })
    }

    /// Up to `len` bytes; fewer at the end of the file.
    pub fn read(&self, offset: u64, len: usize) -> Result<Vec<u8>> {
        let mut buffer = vec![0; len];
        let filled = self.read_at(&mut buffer, offset)?;
        buffer.truncate(filled);
        Ok(buffer)
    }

    pub fn write_at(&self, bytes: &[u8], offset: u64) -> Result<()> {
        self.disk.call(&self.path, || self.file.write_all_at(bytes, offset))
    }

    pub fn set_len(&self, len: u64) -> Result<()> {
        self.disk.call(&self.path, || self.file.set_len(len))
    }

    pub fn sync(&self) -> Result<()> {
        self.disk.sync(&self.path, || self.file.sync_data())
    }

    /// Turns a range into zeros and gives its blocks back.
    pub fn punch(&self, offset: u64, len: u64) -> Result<()> {
        let flags = FallocateFlags::FALLOC_FL_PUNCH_HOLE | FallocateFlags::FALLOC_FL_KEEP_SIZE;
        self.disk.call(&self.path, || Ok(fallocate(&self.file, flags, offset as i64, len as i64)?))
    }

    /// The ranges that are not holes.
    pub fn extents(&self) -> Result<Vec<(u64, u64)>> {
        self.disk.call(&self.path, || {
            let mut extents = Vec::new();
            let mut end = 0;
            loop {
                let start = match lseek(&self.file, end, Whence::SeekData) {
                    Err(nix::Error::ENXIO) => return Ok(extents),
                    other => other?,
                };
                end = lseek(&self.file, start, Whence::SeekHole)?;
                extents.push((start as u64, end as u64));
            }
        })
    }
}
