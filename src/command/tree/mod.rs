//! The tree: listing it, bringing files back, and what is ignored.

mod answers;
mod ignoring;
mod listing;
mod restoring;
pub mod syntax;
