//! The directories that are open, and those whose listings the kernel may have kept.
//!
//! A reader may be served by the kernel and by us in turn, and the directory may change in between. So each set of
//! names has offsets of its own, and whoever goes on from one of them goes on in that set.

use std::collections::HashMap;
use std::sync::Arc;

use crate::model::{ObjectPath, Seq};
use crate::vfs::Ino;

/// So many sets of names are kept for a directory that somebody holds open.
const MOST_SETS: usize = 16;

/// While this stays the same, so does every listing: the last record, and how many inodes the kernel has forgotten.
type Stamp = (Seq, u64);

pub struct Names {
    /// The offset of the first.
    pub start: u64,
    pub all: Vec<Vec<u8>>,
}

impl Names {
    fn end(&self) -> u64 {
        self.start + self.all.len() as u64
    }

    fn has(&self, offset: u64) -> bool {
        (self.start + 1..=self.end()).contains(&offset)
    }
}

struct Open {
    ino: Ino,
    /// If the kernel keeps what this reads.
    stamp: Option<Stamp>,
    names: Option<Arc<Names>>,
    /// The plain paths in the last reply, which the kernel may not have cached yet.
    in_flight: Vec<ObjectPath>,
}

#[derive(Default)]
struct Kept {
    /// When the kernel's copy was begun.
    stamp: Option<Stamp>,
    /// Oldest first.
    sets: Vec<Arc<Names>>,
}

/// What the kernel is to do with its copy of a listing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Caching {
    Off,
    /// It may use what it has.
    On,
    /// What it has must be dropped first.
    Anew,
}

#[derive(Default)]
pub struct Listings {
    open: HashMap<u64, Open>,
    kept: HashMap<Ino, Kept>,
    forgotten: u64,
}

impl Listings {
    /// `head` is the last record, unless the directory may change without one.
    pub fn caching(&self, ino: Ino, head: Option<Seq>) -> Caching {
        let stamp = head.map(|head| (head, self.forgotten));
        // A reply from before the change may still be on its way into the kernel's copy.
        let is_older = |open: &Open| open.ino == ino && open.stamp.is_some() && open.stamp != stamp;
        match self.kept.get(&ino) {
            _ if stamp.is_none() || self.open.values().any(is_older) => Caching::Off,
            Some(kept) if kept.stamp != stamp => Caching::Anew,
            _ => Caching::On,
        }
    }

    /// If `caching` has said `Anew`, the kernel has been told.
    pub fn open(&mut self, handle: u64, ino: Ino, head: Option<Seq>, caching: Caching) {
        let stamp = head.map(|head| (head, self.forgotten)).filter(|_| caching != Caching::Off);
        if stamp.is_some() {
            let kept = self.kept.entry(ino).or_default();
            if caching == Caching::Anew && self.open.values().all(|open| open.ino != ino) {
                kept.sets.clear();
            }
            kept.stamp = stamp;
        }
        self.open.insert(handle, Open { ino, stamp, names: None, in_flight: Vec::new() });
    }

    pub fn close(&mut self, handle: u64) {
        self.open.remove(&handle);
    }

    pub fn forget(&mut self, ino: Ino, is_gone: bool) {
        self.forgotten += 1;
        if is_gone {
            self.kept.remove(&ino);
        }
    }

    /// The names among which a reader has come to `offset`.
    pub fn names_at(&self, handle: u64, offset: u64) -> Option<Arc<Names>> {
        let open = self.open.get(&handle)?;
        let kept = self.kept.get(&open.ino).filter(|_| open.stamp.is_some()).into_iter().flat_map(|kept| &kept.sets);
        open.names.iter().chain(kept).find(|names| names.has(offset)).cloned()
    }

    /// Whether an offset that is not known may be one that has been given out, and not just a guess.
    pub fn has_lost_track(&self, handle: u64) -> bool {
        let kept = self.open.get(&handle).filter(|open| open.stamp.is_some()).and_then(|open| self.kept.get(&open.ino));
        kept.and_then(|kept| kept.sets.first()).is_some_and(|oldest| oldest.start > 0)
    }

    /// Gives offsets to what the directory has now.
    pub fn begin(&mut self, handle: u64, all: Vec<Vec<u8>>) -> Arc<Names> {
        let open = self.open.get(&handle).filter(|open| open.stamp.is_some());
        let Some(Kept { sets, .. }) = open.and_then(|open| self.kept.get_mut(&open.ino)) else {
            return Arc::new(Names { start: 0, all });
        };
        if let Some(same) = sets.last().filter(|last| last.all == all) {
            return same.clone();
        }
        let names = Arc::new(Names { start: sets.last().map_or(0, |last| last.end()), all });
        sets.push(names.clone());
        sets.drain(..sets.len().saturating_sub(MOST_SETS));
        names
    }

    pub fn note_reply(&mut self, handle: u64, names: Arc<Names>, in_flight: Vec<ObjectPath>) {
        self.open.entry(handle).and_modify(|open| (open.names, open.in_flight) = (Some(names), in_flight));
    }

    pub fn in_flight(&self) -> impl Iterator<Item = &ObjectPath> {
        self.open.values().flat_map(|open| &open.in_flight)
    }

    /// The directories that can be read again from the kernel's copy without being opened again.
    pub fn rewindable(&self) -> impl Iterator<Item = Ino> {
        self.open.values().filter(|open| open.stamp.is_some()).map(|open| open.ino)
    }
}
