//! The private, project and public databases: their trees and check-ins, the search order, check-out and locks.
//!
//! It is the same code whether a database is in this store or on a server.

mod attachments;
mod binding;
mod checkins;
mod checkouts;
mod copying;
mod flags;
mod framing;
mod holding;
mod libraries;
mod locks;
mod order;
mod purges;
mod tables;
mod trees;
mod views;

pub use attachments::{attachment, attachments, lock_keeper};
pub use binding::{first_shared, set_default};
pub use checkins::{changes_of, checkin, checkin_at, checkins, last_checkin, renames_after, view_after};
pub use checkouts::check_out;
pub use copying::{CheckIn, Copied, Placement};
pub use flags::outdated;
pub use framing::{check_changeable, hidden_by};
pub use holding::{hold, position, positions};
pub use libraries::{libraries, library, library_at};
pub use locks::{check_lock_for, check_savable, lock, lock_on, unlock};
pub use order::{add, require, search_order};
pub use purges::{purge_of, purges};
pub use trees::{is_being_read, is_numbered, require_read};
pub use views::shared_view;

// Only for other subjects.
pub(super) use attachments::{author_in, check_target, edit_attachment, put_attachment, reach_from, remove_attachment};
pub(super) use binding::{binding, chosen_by, rebind};
pub(super) use checkins::{Signature, TreeEdit, WITHDRAWN, begin_numbering, edit_of, record_checkin, tree_edits};
pub(super) use checkouts::{forget_checkout, give_way, note_checkout, own_checkouts, rename_checked_out};
pub(super) use copying::{Going, check_in, install_copy, is_placed_anew};
pub(super) use flags::{flagged, is_flagged_unshared, is_unshared, overtaken_by, reflag, unseen_in};
pub(super) use framing::{check_against_pin, hide_library, refit, show_library};
pub(super) use holding::{
    Unseen, begin_hold, end_hold, hold_back, is_followed, is_held_back, note_own, shift, tidy_hold,
};
pub(super) use libraries::{Territory, put_library};
pub(super) use locks::{check_lock, drop_lock, locks, take_lock};
pub(super) use order::add_aside;
pub(super) use order::shared_tree;
pub(super) use purges::{purges_of, put_purge, refuse_purged, require_unpurged};
pub(super) use trees::{
    bind_in_tree, follow_default, hide_in_tree, make_default, place, put_in_tree, require_numbered, restart_tree,
    shared_entry, show_tree, tree_entry, tree_row, tree_version, withdraw,
};
pub(super) use views::{latest_view, library_view, project_trees, shared_view_after, shared_view_from};
