//! Versions: looking at them, and the operations within one database.

mod answers;
mod changing;
pub mod checkins;
mod graph;
mod history;
pub mod syntax;
