//! Pack files: numbered, append-only files of blobs. Only the newest is written to.
//!
//! A pack is made durable before the next is started, so after a crash only the end of the newest can be torn.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lru::LruCache;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::disk::{Disk, DiskFile};
use super::log_file::{self, Signature};
use crate::error::Result;

pub const SIGNATURE: &Signature = b"cadfsPK";
const PACK_SIZE: u64 = 128 << 20;
const OPEN_PACKS: NonZeroUsize = NonZeroUsize::new(64).unwrap();

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Position {
    pub pack: u32,
    pub offset: u64,
}

pub struct Packs {
    disk: Arc<Disk>,
    dir: PathBuf,
    newest: Mutex<Arc<DiskFile>>,
    /// Changed only while `newest` is held, but readable while a long write holds that.
    end: Mutex<Position>,
    open: Mutex<LruCache<u32, Arc<DiskFile>>>,
}

fn path_in(dir: &Path, pack: u32) -> PathBuf {
    dir.join(format!("{pack:08}.pack"))
}

fn numbers_in(disk: &Disk, dir: &Path) -> Result<Vec<u32>> {
    let mut packs: Vec<u32> = disk.list(dir)?.iter().filter_map(|n| n.strip_suffix(".pack")?.parse().ok()).collect();
    packs.sort_unstable();
    Ok(packs)
}

impl Packs {
    pub fn open(disk: &Arc<Disk>, store: &Path) -> Result<Self> {
        let dir = store.join("content");
        let pack = numbers_in(disk, &dir)?.pop().unwrap_or(1);
        let file = log_file::open_or_create(disk, &path_in(&dir, pack), SIGNATURE)?;
        let end = Mutex::new(Position { pack, offset: file.len()? });
        Ok(Self {
            disk: disk.clone(),
            dir,
            newest: Mutex::new(file.into()),
            end,
            open: LruCache::new(OPEN_PACKS).into(),
        })
    }

    pub fn numbers(&self) -> Result<Vec<u32>> {
        numbers_in(&self.disk, &self.dir)
    }

    pub fn end(&self) -> Position {
        *self.end.lock()
    }

    pub fn file(&self, pack: u32) -> Result<Arc<DiskFile>> {
        self.open.lock().try_get_or_insert(pack, || self.disk.open(&path_in(&self.dir, pack)).map(Arc::new)).cloned()
    }

    /// `enter` is given the frame's place before any other frame is appended.
    pub fn append(&self, frame: &[u8], enter: impl FnOnce(Position) -> Result<()>) -> Result<()> {
        let mut newest = self.newest.lock();
        if self.end().offset >= PACK_SIZE {
            self.start_next(&mut newest)?;
        }
        let mut end = self.end();
        let offset = log_file::append(&newest, &mut end.offset, frame)?;
        *self.end.lock() = end;
        enter(Position { offset, ..end })
    }

    fn start_next(&self, newest: &mut Arc<DiskFile>) -> Result<()> {
        newest.sync()?;
        let pack = self.end().pack + 1;
        *newest = log_file::open_or_create(&self.disk, &path_in(&self.dir, pack), SIGNATURE)?.into();
        *self.end.lock() = Position { pack, offset: log_file::START };
        Ok(())
    }

    /// Ends the newest pack, unless it is empty.
    pub fn roll(&self) -> Result<()> {
        let mut newest = self.newest.lock();
        if self.end().offset == log_file::START { Ok(()) } else { self.start_next(&mut newest) }
    }

    /// Drops the torn end of the newest pack.
    pub fn cut(&self, offset: u64) -> Result<()> {
        let newest = self.newest.lock();
        newest.set_len(offset)?;
        self.end.lock().offset = offset;
        Ok(())
    }

    pub fn sync(&self) -> Result<()> {
        let newest = self.newest.lock().clone();
        newest.sync()
    }

    pub fn remove(&self, pack: u32) -> Result<()> {
        let mut open = self.open.lock();
        open.pop(&pack);
        self.disk.remove(&path_in(&self.dir, pack))
    }
}
