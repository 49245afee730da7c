//! `merge`: combining two people's work on one file.

mod answers;
mod combining;
mod files;
mod pairing;
pub mod syntax;

pub use answers::{Merged, MergedFile};
pub(super) use combining::{combine_all, in_full, merge_conflicts};
