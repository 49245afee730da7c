//! What `make` needs: mtimes in the right order, and which outputs are out of date.

mod inputs;
mod ordering;
mod tables;

pub use inputs::{Outdated, note_built, outdated};
pub use ordering::{Order, order_after};
pub use tables::Inputs;

// Only for other subjects.
pub(super) use inputs::{carry_inputs, changed_source, sources};
pub(super) use ordering::order_rebound;
