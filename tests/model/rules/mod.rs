//! The rules of the version model, and the examples in the papers that it comes from.
//!
//! They are compiled twice, with two kinds of `Mount`. `cargo test --lib` runs them in one process. The mount tests run
//! them on a kernel mount with bash, which holds the kernel's caches, and the stand-ins, to the same answers.

mod attributes;
pub mod checkins;
mod contexts;
mod databases;
pub mod gate;
mod holding;
mod levels;
mod libraries;
mod merging;
mod messages;
pub mod one_tree;
mod papers;
mod propagation;
mod purging;
mod random_commands;
mod reverting;
mod states;
mod storing;
mod undo;
mod upkeep;
pub mod validation;

use super::support::{
    Mount, PURGED, RELEASE_SEEDS, SEQUENCES, SOAK_RELEASE_SEEDS, SOAK_SEQUENCES, THREADS, Team, Tree, files_with,
    noise, scaled,
};

/// Those that are run again with the shared databases on a server.
pub const ON_A_SERVER: [&str; 8] = [
    "rules::attributes::",
    "rules::databases::",
    "rules::gate::examples::a_released_",
    "rules::levels::",
    "rules::papers::",
    "rules::propagation::",
    "rules::states::",
    "rules::validation::",
];
