//! The checkpoint: which runs make up the index, and how much of the journal and the packs they cover.
//!
//! It is written only once those runs, and the history that they cover, are durable. So a start after any crash
//! trusts it, and reads only what came later.

use std::fs;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::index::Index;
use super::journal::{Journal, Mark};
use super::log_file::{self, Signature};
use super::packs::Packs;
use super::run::{self, Shape};
use super::{Store, decode, encode};
use crate::error::Result;
use crate::model::Hash;

const SIGNATURE: &Signature = b"cadfsCP";

#[derive(Serialize, Deserialize)]
struct Checkpoint {
    reach: Mark,
    /// The journal's, at `reach`.
    fingerprint: Hash,
    /// Those that the runs may point into.
    packs: Vec<u32>,
    /// Newest first.
    runs: Vec<Shape>,
}

pub fn path(store: &Path) -> PathBuf {
    store.join("index/checkpoint")
}

impl Checkpoint {
    fn read(store: &Path) -> Option<Self> {
        let bytes = fs::read(path(store)).ok()?;
        decode(log_file::unframe(bytes.strip_prefix(log_file::file_head(SIGNATURE).as_slice())?)?).ok()
    }

    fn open(&self, store: &Path) -> Option<Index> {
        Index::open(&store.join("index"), &self.runs, self.reach).ok()
    }
}

/// The index, whether or not the journal still agrees with it.
pub fn recall(store: &Path) -> Option<Index> {
    Checkpoint::read(store)?.open(store)
}

/// The index and how far it reaches, if the journal and the packs are still those that it was made from.
pub fn trusted(store: &Path, journal: &Journal, packs: &Packs) -> Option<(Index, Mark)> {
    let checkpoint = Checkpoint::read(store)?;
    let Checkpoint { reach, fingerprint, .. } = checkpoint;
    let present = packs.numbers().ok()?;
    let fits = (log_file::START..=journal.log.len().ok()?).contains(&reach.journal)
        && reach.packs <= packs.end()
        && journal.fingerprint(reach.journal).ok()? == fingerprint
        && checkpoint.packs.iter().all(|pack| present.binary_search(pack).is_ok());
    Some((fits.then(|| checkpoint.open(store))??, reach))
}

impl Store {
    /// Makes all that the index has now outlive a crash.
    pub fn checkpoint(&self) -> Result<()> {
        self.index.flush()?;
        self.publish_checkpoint()
    }

    /// As `checkpoint`, for what is in runs already.
    pub(super) fn publish_checkpoint(&self) -> Result<()> {
        self.index.list_runs(|runs, reach| {
            self.sync_with_mark()?;
            let checkpoint = Checkpoint {
                reach,
                fingerprint: self.journal.fingerprint(reach.journal)?,
                packs: self.blobs.packs.numbers()?,
                runs: runs.to_vec(),
            };
            let earlier = Checkpoint::read(&self.dir).map(|earlier| earlier.runs).unwrap_or_default();
            for new in runs.iter().filter(|run| earlier.iter().all(|old| old.id != run.id)) {
                self.disk.open(&run::path_of(self.index.dir(), new.id))?.sync()?;
            }
            let bytes = [log_file::file_head(SIGNATURE), log_file::frame(&[&encode(&checkpoint)?])?].concat();
            self.disk.publish(&path(&self.dir), &bytes)
        })
    }

    /// Sees to it that no crash brings back an index from before now, even on a disk too full for a checkpoint.
    pub(super) fn outdate_checkpoint(&self) -> Result<()> {
        if self.space.available()? > 0 && self.checkpoint().is_ok() {
            return Ok(());
        }
        self.index
            .withdraw(|| self.disk.remove(&path(&self.dir)).and_then(|()| self.disk.sync_parent(&path(&self.dir))))
    }
}
