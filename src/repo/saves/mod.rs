//! What tools do to files: saving, renaming, linking and removing, and what each means for the history.
//!
//! No guess about a temporary or a backup loses bytes, and a save that has begun is never refused.

mod drafts;
mod parents;
mod patterns;
mod removal;
mod rename;
mod save;
mod side_files;
mod tables;
mod temporaries;

pub use drafts::{abandon, can_save_at, drop_draft, note_draft};
pub use parents::{last_opened, nearest, note_opened};
pub use patterns::{convert, ignore, protect_unignored};
pub use removal::{Removal, Removed, remove_name};
pub use rename::{Rename, exchange, link, make_node, rename};
pub use save::{amend_mode, begin_file, save_file};
pub use side_files::{database_header, fold_side_files};
pub use temporaries::{ScratchMarks, Vacated, Youth, give_history_back};

// Only for other subjects.
pub(super) use drafts::{drafts, kept, recover_drafts, withdraw};
pub(super) use rename::{Shifted, rearrange};
pub(super) use save::save;
