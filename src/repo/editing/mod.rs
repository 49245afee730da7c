//! What people do to versions by command: create, derive, merge, replace, promote, split, delete and restore.
//!
//! It has no tables, and keeps versions, the tree and contexts in step.

mod combining;
mod graph;
mod restore;

pub use combining::{Sides, record_merge};
pub use graph::{create, delete, derive, promote, replace, set_currency, split};
pub use restore::{Restored, restore_removed, restore_tree, restore_version};

// Only for other subjects.
pub(super) use graph::remove_versions;
