//! A Bloom filter of keys, and of the prefixes under which keys are usually scanned.
//!
//! Keys are mostly words that end in a zero. The first two or three of them name a file, or a file in a database.

use serde::{Deserialize, Serialize};

const BITS_PER_KEY: usize = 10;
const BITS_SET: u64 = 5;

/// A hash of a key. It is stored, in effect, and so must never change.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Probe(u64);

/// The key up to the end of its second word, and of its third.
fn stems(key: &[u8]) -> impl Iterator<Item = &[u8]> {
    let ends = key.windows(2).zip(2..).filter(|(pair, _)| pair[0] != 0 && pair[1] == 0);
    ends.skip(1).take(2).map(|(_, end)| &key[..end])
}

impl Probe {
    pub fn of(key: &[u8]) -> Self {
        let mix = |state: u64, word: u64| {
            let product = u128::from(state ^ word) * 0x9e37_79b9_7f4a_7c15;
            product as u64 ^ (product >> 64) as u64
        };
        let (words, rest) = key.as_chunks();
        let last = rest.iter().fold(1, |word, &byte| word << 8 | u64::from(byte));
        let state = words.iter().fold(0x243f_6a88_85a3_08d3, |state, word| mix(state, u64::from_le_bytes(*word)));
        Self(mix(mix(state, last), key.len() as u64))
    }

    /// One that a filter has if it has any key under `prefix`. A short prefix has none.
    pub fn of_prefix(prefix: &[u8]) -> Option<Self> {
        stems(prefix).last().map(Self::of)
    }

    /// Its place among so many.
    pub fn slot(self, count: usize) -> usize {
        self.0 as usize % count
    }

    fn bits(self, count: usize) -> impl Iterator<Item = usize> {
        let spot = move |n: u64| self.0.wrapping_add(n.wrapping_mul(self.0.rotate_left(32))) >> 32;
        (0..BITS_SET).map(move |n| ((spot(n) * count as u64) >> 32) as usize)
    }
}

#[derive(Serialize, Deserialize)]
pub struct Filter(#[serde(with = "serde_bytes")] Vec<u8>);

impl Filter {
    pub fn may_have(&self, probe: Probe) -> bool {
        probe.bits(self.0.len() * 8).all(|bit| self.0.get(bit / 8).is_none_or(|byte| byte & 1 << (bit % 8) != 0))
    }
}

#[derive(Default)]
pub struct Builder {
    probes: Vec<Probe>,
    /// Those of the last key, which the next usually shares.
    stems: [Option<Probe>; 2],
}

impl Builder {
    pub fn add(&mut self, key: &[u8]) {
        let whole = Probe::of(key);
        self.probes.push(whole);
        for (stem, last) in stems(key).map(Probe::of).zip(&mut self.stems) {
            if last.replace(stem) != Some(stem) && stem != whole {
                self.probes.push(stem);
            }
        }
    }

    /// Starts afresh.
    pub fn finish(&mut self) -> Filter {
        let Self { probes, .. } = std::mem::take(self);
        let mut bytes = vec![0; (probes.len() * BITS_PER_KEY).div_ceil(8)];
        let count = bytes.len() * 8;
        probes.iter().flat_map(|probe| probe.bits(count)).for_each(|bit| bytes[bit / 8] |= 1 << (bit % 8));
        Filter(bytes)
    }
}
