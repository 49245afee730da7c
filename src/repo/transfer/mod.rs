//! Bringing files and commits in from elsewhere, and reading the history out as a series of trees.

mod history;
mod import;
mod settling;
mod tables;
mod timeline;

pub use history::{check_in_commit, due_history};
pub use import::{
    Incoming, apply_commit, arriving, forget_imported_ref, free_name, has_imported, import_entry, imported_commit,
    imported_commits, imported_ref, imported_refs, note_imported_commit, note_imported_ref, superseded,
};
pub use settling::settle;
pub use timeline::{Timeline, differences, step, timeline};
