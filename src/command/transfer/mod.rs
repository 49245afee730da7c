//! Bringing a design in, and taking it out.

mod answers;
mod backup;
mod export;
mod export_git;
mod import;
mod import_git;
pub mod syntax;
