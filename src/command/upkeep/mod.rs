//! The store as a whole: its state, its operations and its space.

mod actions;
mod answers;
mod pending;
mod report;
mod status;
pub mod syntax;
