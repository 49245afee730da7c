//! Keeping the store's own tree with the shared ones.
//!
//! There are three trees: the shared databases', the base layer, and the last point at which they agreed. The third
//! is the first, apart from a row for each path where something that arrived has had to wait. What is pending and
//! what conflicts are differences between them.
//!
//! Always: the base layer differs from the shared tree only in what `pending` lists, and in unversioned files.

mod carrying;
mod conflicts;
mod discarding;
mod following;
mod index;
mod late_saves;
mod loading;
mod pending;
mod relocating;
mod renames;
mod staging;
mod tables;

pub use conflicts::Conflict;
pub use pending::{Outstanding, Pending, pending, pending_at};

// Only for other subjects.
pub(super) use carrying::{follow_renames, move_in_tree};
pub(super) use discarding::{discard_in_base, discard_in_context, show_shared_versions};
pub(super) use following::{follow, follow_from, follow_new_tree, has_waiting};
pub(super) use index::{accept_past, index_all, keep_removals_private, note_differences};
pub(super) use loading::Cause;
pub(super) use relocating::{follow_in_contexts, has_twin, remake};
pub(super) use renames::{find_earlier_renames, forget_rename, note_renames};
pub(super) use staging::{Selection, has_loose_ends, stage};
