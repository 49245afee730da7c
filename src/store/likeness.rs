//! Finding the segments of an earlier file that a new segment is best stored as a delta on.
//!
//! After an insertion those are not the ones in the same place. Each segment has a sketch: a sample of its bytes that
//! is chosen by content, and so stays the same when they shift.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::Mutex;

use super::blobs::Blobs;
use super::codec::Effort;
use super::recipe::Packing;
use crate::error::Result;
use crate::model::{Content, Hash};

pub const MOST_BASES: usize = 3;
/// So many segments on each side of the expected one are looked at.
const RADIUS: usize = 128;
/// Sketching one costs about as much as storing one. So many may be sketched at first, and so many more for each search.
const FIRST_SKETCHES: usize = 24;
const MORE_SKETCHES: usize = 4;
/// A sketch with fewer samples says too little.
const FEWEST_SAMPLES: usize = 32;

/// Sorted. There is a sample for about every 4 KiB.
type Sketch = Vec<u64>;

fn sketch(bytes: &[u8]) -> Sketch {
    let mut gear = [0u64; 256];
    let mut random = blake3::Hasher::new().finalize_xof();
    for word in &mut gear {
        let mut bytes = [0; 8];
        random.fill(&mut bytes);
        *word = u64::from_le_bytes(bytes);
    }
    let mut samples = Vec::new();
    let mut rolling = 0u64;
    for &byte in bytes {
        rolling = (rolling << 1).wrapping_add(gear[usize::from(byte)]);
        if rolling >> 52 == 0 && samples.last() != Some(&rolling) {
            samples.push(rolling);
        }
    }
    samples.sort_unstable();
    samples.dedup();
    samples
}

fn count_shared(own: &[u64], other: &[u64]) -> usize {
    own.iter().filter(|sample| other.binary_search(sample).is_ok()).count()
}

/// A file that a new one probably resembles. It is only a hint, so damage to it stops nothing, and none of it is fetched.
pub struct Likeness<'a> {
    blobs: &'a Blobs,
    segments: Vec<Hash>,
    sketches: Mutex<HashMap<Hash, Arc<Sketch>>>,
    /// The segment in which the last new one was found.
    last_found: AtomicUsize,
    searches: AtomicUsize,
}

impl<'a> Likeness<'a> {
    pub(super) fn of_blobs(blobs: &'a Blobs, segments: Vec<Hash>) -> Self {
        Self {
            blobs,
            segments,
            sketches: Mutex::default(),
            last_found: AtomicUsize::new(0),
            searches: AtomicUsize::new(0),
        }
    }

    pub fn of(blobs: &'a Blobs, like: Content) -> Self {
        let segments = (!blobs.is_elsewhere(like)).then(|| blobs.segments(like).ok()).flatten();
        Self::of_blobs(blobs, segments.map_or(Vec::new(), |segments| (0..).map_while(|n| segments.get(n)).collect()))
    }

    pub(super) fn has(&self, hash: &Hash) -> bool {
        self.segments.contains(hash)
    }

    fn at(&self, index: usize) -> Option<Hash> {
        self.segments.get(index).copied().filter(|hash| *hash != Hash::HOLE)
    }

    fn sketch_of(&self, hash: Hash) -> Arc<Sketch> {
        if let Some(known) = self.sketches.lock().get(&hash) {
            return known.clone();
        }
        let is_quick = self.blobs.locate(hash).ok().flatten().is_some_and(|found| !found.label.recipe.is_zipped());
        let bytes = is_quick.then(|| self.blobs.get(hash).ok()).flatten();
        let made = Arc::new(bytes.map_or(Vec::new(), |bytes| sketch(&bytes)));
        self.sketches.lock().insert(hash, made.clone());
        made
    }

    /// Those few of the candidates that have most of the samples between them, in the order given.
    fn best_of(&self, own: &[u64], mut candidates: Vec<Hash>) -> Vec<Hash> {
        let mut wanted = own.to_vec();
        let mut chosen = Vec::new();
        while chosen.len() < MOST_BASES && !wanted.is_empty() {
            let scores = candidates.iter().map(|hash| (count_shared(&wanted, &self.sketch_of(*hash)), *hash));
            let Some((2.., best)) = scores.max() else { break };
            let found = self.sketch_of(best);
            wanted.retain(|sample| found.binary_search(sample).is_err());
            chosen.push(best);
        }
        candidates.retain(|hash| chosen.extract_if(.., |other| other == hash).count() > 0);
        candidates
    }

    fn resembling(&self, own: &[u64], index: usize) -> Vec<Hash> {
        let expected = self.last_found.load(Ordering::Relaxed) + 1;
        let around = (1..=RADIUS).flat_map(|distance| [expected + distance, expected.wrapping_sub(distance)]);
        let mut best = (0, index);
        let allowed = FIRST_SKETCHES + MORE_SKETCHES * self.searches.fetch_add(1, Ordering::Relaxed);
        let is_affordable = |hash: &Hash| {
            let known = self.sketches.lock();
            known.len() < allowed || known.contains_key(hash)
        };
        // KLayout may write the cells of a file in the opposite order to that in which it read them.
        let mirrored = self.segments.len().wrapping_sub(index + 1);
        for place in [expected, index, mirrored].into_iter().chain(around) {
            let found = self.at(place).filter(is_affordable).map(|hash| self.sketch_of(hash));
            best = best.max((found.map_or(0, |found| count_shared(own, &found)), place));
            if 5 * best.0 >= 2 * own.len() {
                break;
            }
        }
        let (2.., place) = best else { return Vec::new() };
        self.last_found.store(place, Ordering::Relaxed);
        self.best_of(own, (place.saturating_sub(1)..=place + 1).filter_map(|place| self.at(place)).collect())
    }

    /// The new file's segment `index`, as small as it can quickly be made. `footing` is given the blobs that it is
    /// most like, and returns those that it may rest on in their place.
    pub(super) fn pack(
        &self,
        bytes: &[u8],
        index: usize,
        footing: impl Fn(Vec<Hash>) -> Result<Vec<Hash>>,
    ) -> Result<Packing> {
        let mut bases = footing(Vec::from_iter(self.at(index)))?;
        if let [base] = bases[..]
            && let Some(edit) = Packing::edit(bytes, base, &self.blobs.get(base)?, Effort::Quick)?
        {
            self.last_found.store(index, Ordering::Relaxed);
            return Ok(edit);
        }
        if self.segments.len() > 1 || (index > 0 && !self.segments.is_empty()) || bases.len() > 1 {
            let own = sketch(bytes);
            if own.len() >= FEWEST_SAMPLES {
                bases = footing(self.resembling(&own, index))?;
            }
            if bases.len() > 1 {
                bases = self.best_of(&own, bases);
            }
        }
        let unpacked = bases.iter().map(|base| self.blobs.get(*base)).collect::<Result<Vec<_>>>()?;
        let delta = Packing::delta(bytes, bases, &unpacked, Effort::Quick)?;
        if unpacked.is_empty() || delta.payload.len() < bytes.len() / 64 {
            return Ok(delta);
        }
        // A delta that saves little is not worth the longer read.
        let alone = Packing::alone(bytes, Effort::Quick)?;
        Ok(if 4 * (delta.payload.len() + 32) < 3 * alone.payload.len() { delta } else { alone })
    }
}
