//! A set of byte ranges, kept sorted and merged.

use std::collections::BTreeMap;
use std::ops::Range;

#[derive(Debug, Default)]
pub struct Ranges {
    ends: BTreeMap<u64, u64>,
    total: u64,
}

impl Ranges {
    pub fn insert(&mut self, mut new: Range<u64>) {
        while let Some((&start, &end)) = self.ends.range(..=new.end).next_back().filter(|(_, end)| **end >= new.start) {
            self.ends.remove(&start);
            self.total -= end - start;
            new = new.start.min(start)..new.end.max(end);
        }
        if !new.is_empty() {
            self.total += new.end - new.start;
            self.ends.insert(new.start, new.end);
        }
    }

    pub fn truncate(&mut self, size: u64) {
        self.total -= self.within(size..u64::MAX).map(|range| range.end - range.start).sum::<u64>();
        self.ends.split_off(&size);
        if let Some(mut last) = self.ends.last_entry() {
            last.insert(size.min(*last.get()));
        }
    }

    /// The parts of the set that lie in `window`, in order.
    pub fn within(&self, window: Range<u64>) -> impl Iterator<Item = Range<u64>> {
        let first = self.ends.range(..=window.start).next_back().map_or(window.start, |(start, _)| *start);
        let touching = self.ends.range(first..window.end.max(first));
        touching.map(move |(start, end)| window.start.max(*start)..window.end.min(*end)).filter(|part| !part.is_empty())
    }

    pub fn iter(&self) -> impl Iterator<Item = Range<u64>> {
        self.within(0..u64::MAX)
    }

    pub fn total(&self) -> u64 {
        self.total
    }

    pub fn end(&self) -> u64 {
        self.ends.last_key_value().map_or(0, |(_, end)| *end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn behaves_like_a_bitmap() {
        let mut ranges = Ranges::default();
        let mut bits = [false; 120];
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..5000 {
            let start = random.usize(..100);
            let len = random.usize(..12);
            if random.u8(..8) == 0 {
                ranges.truncate(start as u64);
                bits[start..].fill(false);
            } else {
                ranges.insert(start as u64..(start + len) as u64);
                bits[start..start + len].fill(true);
            }
            let from = random.u64(..100);
            assert!(ranges.within(from..from + 20).flatten().eq((from..from + 20).filter(|&i| bits[i as usize])));
            assert_eq!(ranges.total(), bits.iter().filter(|bit| **bit).count() as u64);
        }
    }
}
