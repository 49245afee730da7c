//! The tree: layers of entries, what a view of them shows, and what the tree's own files say about a path.
//!
//! An entry holds all that `stat` and `read` need, so a lookup is one read for each layer.

mod binding;
mod bundles;
mod ignoring;
mod past;
mod policy;
mod reading;
mod rows;
mod scratch;
mod tables;
mod writing;

pub use bundles::whole;
pub use ignoring::{is_versioned, unversioned_within};
pub use past::name_in;
pub use policy::settings;
pub use reading::{
    bound_version, children, entry, has_history, is_directory, last_entry, link_count, names, visible, walk,
};
pub use rows::layer_entries;
pub use scratch::close_scratch;
pub use writing::{make_directory, set_meta};

// Only for other subjects.
pub(super) use binding::{add_successor, bind, entry_replacing, make_way, refuse_git};
pub(super) use bundles::is_bundle;
pub(super) use ignoring::{
    is_unprotected, mark_patterns_changed, note_patterns, patterns_changed, settle_patterns, take_ignored,
    take_versioned,
};
pub(super) use past::changes_in;
pub(super) use policy::{LARGEST_FILE, checks_in, parsed, policy_faults, policy_paths, rule_faults, unusable};
pub(super) use reading::{all_children, bound_above, walk_where};
pub(super) use rows::{
    LayerRow, all_rows, clear_layer, has_rows_in, remove_row, rename_bound, row, row_at, row_written, rows,
    settled_entry, write_entry,
};
pub(super) use scratch::{close_scratches, open_scratch};
pub(super) use writing::{
    drop_link, drop_side_files, hide, hide_tree, provide_directories, provide_root, set_entry, touch_parent,
};
