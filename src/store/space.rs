//! Keeping room on the disk. File data is refused a little before the disk is full, so that removing, pruning and
//! collecting can still be recorded. A reserve file covers the case where something else fills the disk.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use nix::sys::statvfs::{Statvfs, statvfs};

use super::disk::Disk;
use crate::error::{Result, disk_full};

pub struct Space {
    disk: Arc<Disk>,
    dir: PathBuf,
    margin: u64,
}

impl Space {
    pub fn new(disk: &Arc<Disk>, store: &Path) -> Result<Self> {
        let stats = statvfs(store)?;
        let margin = (stats.blocks() * stats.fragment_size() / 32).clamp(2 << 20, 32 << 20);
        Ok(Self { disk: disk.clone(), dir: store.to_owned(), margin })
    }

    pub fn stats(&self) -> Result<Statvfs> {
        Ok(statvfs(&self.dir)?)
    }

    fn free(&self) -> Result<u64> {
        self.stats().map(|stats| stats.blocks_available() * stats.fragment_size())
    }

    /// How many bytes of file data can still be taken.
    pub fn available(&self) -> Result<u64> {
        Ok(self.free()?.saturating_sub(self.margin))
    }

    pub fn require(&self, bytes: u64) -> Result<()> {
        if self.available()? > bytes { Ok(()) } else { Err(disk_full()) }
    }

    fn reserve_path(&self) -> PathBuf {
        self.dir.join("work/reserve")
    }

    pub fn keep_reserve(&self) -> Result<()> {
        let size = (self.margin / 2).min(4 << 20);
        if !self.disk.is_volatile() && !self.reserve_path().exists() && self.available()? > 2 * size {
            // Not zeros, which a compressing file system would not store.
            let mut bytes = vec![0; size as usize];
            blake3::Hasher::new().finalize_xof().fill(&mut bytes);
            self.disk.create(&self.reserve_path())?.write_at(&bytes, 0)?;
        }
        Ok(())
    }

    pub fn give_up_reserve(&self) -> Result<()> {
        self.disk.remove(&self.reserve_path())
    }
}
