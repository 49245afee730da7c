//! The journal: every change as one frame of row writes, and a mark of how much of it is known to be durable.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::disk::{Disk, DiskFile};
use super::log_file::{self, FRAME_HEAD, Reader, Signature, Span};
use super::packs::Position;
use super::record::{self, Chain, Record};
use super::{decode, encode};
use crate::error::Result;
use crate::model::{Hash, Seq};

pub const SIGNATURE: &Signature = b"cadfsJL";
const MARK_SIGNATURE: &Signature = b"cadfsMK";

/// A point in the store's history: the ends of the journal and of the packs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mark {
    pub seq: Seq,
    pub journal: u64,
    pub packs: Position,
}

impl Mark {
    pub fn to_file(self) -> Result<Vec<u8>> {
        Ok([log_file::file_head(MARK_SIGNATURE), log_file::frame(&[&encode(&self)?])?].concat())
    }

    pub fn from_file(bytes: &[u8]) -> Option<Self> {
        decode(log_file::unframe(bytes.strip_prefix(log_file::file_head(MARK_SIGNATURE).as_slice())?)?).ok()
    }
}

pub fn log_path(store: &Path) -> PathBuf {
    store.join("journal/log")
}

pub fn mark_path(store: &Path) -> PathBuf {
    store.join("journal/durable")
}

pub struct Journal {
    pub log: DiskFile,
    mark: DiskFile,
}

/// A record, or a stretch of the journal that does not hold one.
pub struct Stretch {
    pub start: u64,
    pub end: u64,
    pub record: Option<Record>,
    /// If it holds none, what it seems to have held. That serves to name versions, and is never applied.
    pub glimpse: Option<Record>,
}

impl Journal {
    pub fn open(disk: &Arc<Disk>, store: &Path) -> Result<Self> {
        Ok(Self {
            log: log_file::open_or_create(disk, &log_path(store), SIGNATURE)?,
            mark: disk.create(&mark_path(store))?,
        })
    }

    /// `None` if the mark is missing or damaged.
    pub fn durable(&self) -> Result<Option<Mark>> {
        Ok(Mark::from_file(&self.mark.read(0, 512)?))
    }

    /// The mark fits in one sector, so it is written whole or not at all. An old mark is safe, only less telling.
    pub fn set_durable(&self, mark: Mark) -> Result<()> {
        self.mark.write_at(&mark.to_file()?, 0)
    }

    pub fn sync_mark(&self) -> Result<()> {
        self.mark.sync()
    }

    /// `from` is the start of a frame, or the end of the journal.
    pub fn read(&self, from: u64) -> Result<impl Iterator<Item = Result<Stretch>>> {
        let first = Reader::new(&self.log, from)?.skimming(16).next().transpose()?;
        let back = first.and_then(|span| span.body).map_or(0, |body| record::distance_back(&body));
        let mut chain = Chain::default();
        let mut is_chain_sound = true;
        let mut stretch = move |Span { start, end, body }| {
            is_chain_sound = body.as_ref().is_some_and(|body| is_chain_sound || record::distance_back(body) == 0);
            let damaged = || {
                self.log.read(
                    start + FRAME_HEAD as u64,
                    (end - start).min(1 << 26).saturating_sub(FRAME_HEAD as u64) as usize,
                )
            };
            let found = chain.decode(&body.map_or_else(damaged, Ok)?, start);
            let (record, glimpse) = if is_chain_sound { (found, None) } else { (None, found) };
            Ok(Stretch { start, end, record, glimpse })
        };
        let spans = Reader::new(&self.log, from.saturating_sub(back).max(log_file::START))?;
        let stretches = spans.map(move |span| span.and_then(&mut stretch));
        Ok(stretches.filter(move |stretch| stretch.as_ref().map_or(true, |stretch| stretch.end > from)))
    }

    /// A hash of the last bytes before `end`, which tells this journal from another as long.
    pub fn fingerprint(&self, end: u64) -> Result<Hash> {
        let start = end.saturating_sub(512);
        Ok(Hash::of(&self.log.read(start, (end - start) as usize)?))
    }
}
