//! The names that the kernel may remember as missing. They expire, which bounds the set.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use crate::model::ObjectPath;

pub struct Misses {
    recent: HashSet<ObjectPath>,
    older: HashSet<ObjectPath>,
    since: Instant,
}

impl Default for Misses {
    fn default() -> Self {
        Self { recent: HashSet::new(), older: HashSet::new(), since: Instant::now() }
    }
}

impl Misses {
    const KEEP: Duration = Duration::from_secs(60);
    const MOST: usize = 100_000;

    /// Returns how long the kernel may remember it.
    pub fn note(&mut self, path: ObjectPath) -> Duration {
        if self.since.elapsed() > 2 * Self::KEEP {
            *self = Self { older: std::mem::take(&mut self.recent), ..Self::default() };
        }
        if self.recent.len() >= Self::MOST {
            return Duration::ZERO;
        }
        self.recent.insert(path);
        Self::KEEP
    }

    /// The names that the kernel remembers as missing in a directory move with it, in whichever direction it went.
    pub fn copy_across(&mut self, a: &ObjectPath, b: &ObjectPath) {
        let across = |path: &ObjectPath| [(a, b), (b, a)].into_iter().find(|(from, _)| path.is_within(from));
        let moved = self.paths().filter_map(|path| across(path).and_then(|(x, y)| path.moved(x, y).ok()));
        self.recent.extend(moved.collect::<Vec<_>>());
    }

    pub fn paths(&self) -> impl Iterator<Item = &ObjectPath> {
        self.recent.iter().chain(&self.older)
    }

    pub fn contains(&self, path: &ObjectPath) -> bool {
        self.recent.contains(path) || self.older.contains(path)
    }

    pub fn remove(&mut self, path: &ObjectPath) {
        self.recent.remove(path);
        self.older.remove(path);
    }
}
