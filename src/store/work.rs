//! `work/`: the files that hold what is being written, and the bytes kept from saves that were cut short.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

use super::disk::{Disk, DiskFile};
use crate::error::Result;

/// Emptying a file costs much less than making one, so some are kept for the next save.
const SPARE_FILES: usize = 16;

#[derive(Clone)]
pub struct WorkFile {
    pub id: u64,
    pub file: Arc<DiskFile>,
}

pub struct Work {
    disk: Arc<Disk>,
    dir: PathBuf,
    next: AtomicU64,
    spare: Mutex<Vec<WorkFile>>,
}

impl Work {
    pub fn open(disk: &Arc<Disk>, store: &Path) -> Result<Self> {
        let work = Self { disk: disk.clone(), dir: store.join("work"), next: 0.into(), spare: Mutex::default() };
        work.next.store(work.ids()?.into_iter().max().map_or(1, |id| id + 1), Ordering::Relaxed);
        Ok(work)
    }

    pub fn ids(&self) -> Result<Vec<u64>> {
        Ok(self.disk.list(&self.dir)?.iter().filter_map(|name| name.strip_suffix(".draft")?.parse().ok()).collect())
    }

    pub fn path(&self, id: u64) -> PathBuf {
        self.dir.join(format!("{id}.draft"))
    }

    pub fn recovered(&self, name: &str) -> PathBuf {
        self.dir.join("recovered").join(name)
    }

    /// An empty work file.
    pub fn take(&self) -> Result<WorkFile> {
        let spare = self.spare.lock().pop();
        spare.map_or_else(|| self.reopen(self.next.fetch_add(1, Ordering::Relaxed)), Ok)
    }

    pub fn reopen(&self, id: u64) -> Result<WorkFile> {
        self.next.fetch_max(id + 1, Ordering::Relaxed);
        Ok(WorkFile { id, file: self.disk.create(&self.path(id))?.into() })
    }

    pub fn give_back(&self, work: WorkFile) {
        if self.spare.lock().len() < SPARE_FILES && work.file.set_len(0).is_ok() {
            self.spare.lock().push(work);
        } else if let Err(error) = self.remove(work.id) {
            log::warn!("{error}");
        }
    }

    pub fn remove(&self, id: u64) -> Result<()> {
        self.disk.remove(&self.path(id))
    }

    pub fn make_durable(&self, work: &WorkFile) -> Result<()> {
        work.file.sync()?;
        self.disk.sync_parent(work.file.path())
    }

    /// Moves a work file into `recovered/`.
    pub fn keep(&self, work: &WorkFile, name: &str) -> Result<()> {
        self.disk.rename(work.file.path(), &self.recovered(name))
    }
}
