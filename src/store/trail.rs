//! Following what one thread reads: how much, or exactly which rows.
//!
//! This is by thread and not by transaction, so that no read escapes it, whichever transaction it goes through.

use std::cell::RefCell;
use std::collections::HashSet;
use std::hash::{BuildHasherDefault, Hasher};

use super::filter::Probe;
use crate::error::{Kind, Result};
use crate::model::Seq;

const LATELY: usize = 2048;

/// For keys that are hashes already.
#[derive(Default)]
struct Unchanged(u64);

impl Hasher for Unchanged {
    fn finish(&self) -> u64 {
        self.0
    }

    fn write(&mut self, bytes: &[u8]) {
        self.0 = bytes.first_chunk().map_or(0, |word| u64::from_ne_bytes(*word));
    }
}

/// The keys and the prefixes that have been read in a state later than some record.
pub struct Trail {
    after: Seq,
    read: HashSet<Probe, BuildHasherDefault<Unchanged>>,
    /// Some that are in `read`, which is too large to be asked quickly.
    lately: Vec<Option<Probe>>,
}

enum Following {
    Nothing,
    /// How many more rows may be read. Below zero, one has been refused.
    Budget(isize),
    Trail(Trail),
}

thread_local! {
    static FOLLOWING: RefCell<Following> = const { RefCell::new(Following::Nothing) };
}

/// Puts back what the thread was following before, even after a panic.
struct Restore(Following);

impl Drop for Restore {
    fn drop(&mut self) {
        FOLLOWING.with_borrow_mut(|following| std::mem::swap(following, &mut self.0));
    }
}

fn following<T>(what: Following, work: impl FnOnce() -> T) -> (T, Following) {
    let _restore = Restore(FOLLOWING.replace(what));
    let value = work();
    (value, FOLLOWING.replace(Following::Nothing))
}

/// One more row is being read.
pub(super) fn count() -> Result<()> {
    FOLLOWING.with_borrow_mut(|following| match following {
        Following::Budget(left) => {
            *left -= 1;
            if *left < 0 { Err(Kind::MustWait.into()) } else { Ok(()) }
        }
        _ => Ok(()),
    })
}

/// The rows under `prefix` are being read as of `at`.
pub(super) fn note(prefix: &[u8], at: Seq) -> Result<()> {
    FOLLOWING.with_borrow_mut(|following| {
        if let Following::Trail(trail) = following
            && (at > trail.after || !super::keeps_past(prefix))
        {
            let probe = Probe::of(prefix);
            if trail.lately[probe.slot(LATELY)].replace(probe) != Some(probe) {
                trail.read.insert(probe);
            }
        }
    });
    count()
}

/// Every read after so many fails, and then there is no value, whatever `work` has made of the failure.
pub fn within_budget<T>(rows: usize, work: impl FnOnce() -> T) -> Option<T> {
    let (value, left) = following(Following::Budget(rows as isize), work);
    matches!(left, Following::Budget(0..)).then_some(value)
}

impl Trail {
    pub fn new(after: Seq) -> Self {
        Self { after, read: HashSet::default(), lately: vec![None; LATELY] }
    }

    /// Adds what `work` reads.
    pub fn follow<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let (value, followed) = following(Following::Trail(std::mem::replace(self, Self::new(self.after))), work);
        if let Following::Trail(trail) = followed {
            *self = trail;
        }
        value
    }

    /// Whether a write to this row could have changed what was read. It may say so needlessly.
    pub fn crosses(&self, key: &[u8]) -> bool {
        (0..=key.len()).any(|len| self.read.contains(&Probe::of(&key[..len])))
    }
}
