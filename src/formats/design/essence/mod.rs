//! The proof that two files are the same design: a digest of everything in a file, less a short list of what its tool
//! ignores. It understands as little as it can, so that nothing is left out for not being understood.

pub mod hdl;
pub mod kicad;
pub mod layouts;
pub mod netlists;

use std::hash::Hash;

use super::digest;

/// A digest of a sequence, in which some runs of members may come in any order.
#[derive(Default)]
struct Essence {
    ordered: u64,
    run: u64,
}

impl Essence {
    /// It ends the run.
    fn then(&mut self, member: impl Hash) {
        self.ordered = digest((self.ordered, std::mem::take(&mut self.run), member));
    }

    /// It has its place among those that are given by `then`, and does not end the run.
    fn beside(&mut self, member: impl Hash) {
        self.ordered = digest((self.ordered, member));
    }

    fn among(&mut self, member: impl Hash) {
        self.run = self.run.wrapping_add(digest(member));
    }

    fn finish(mut self) -> u64 {
        self.then(());
        self.ordered
    }
}
