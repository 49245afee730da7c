//! Bringing a design in, and taking it out.

mod answers;
mod backup;
mod committing;
mod export;
mod export_checkins;
mod export_git;
mod import;
mod import_git;
mod large_files;
pub mod syntax;

pub use backup::BackupState;
