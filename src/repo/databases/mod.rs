//! The private, project and public databases: the search order, check-out, copying in, and locks.
//!
//! It is the same code whether a database is in this store or on a server.

mod attachments;
mod binding;
mod checkin;
mod checkouts;
mod flags;
mod locks;
mod order;
mod tables;

pub use attachments::{attachment, attachments};
pub use binding::set_default;
pub use checkin::{CheckIn, Copied, Placement};
pub use checkouts::{check_out, discard};
pub use locks::{check_lock_for, check_savable, lock, lock_on, unlock};
pub use order::{add, first_shared, require, search_order};

// Only for other subjects.
pub(super) use attachments::{author_in, check_target, edit_attachment, put_attachment, reach_from, remove_attachment};
pub(super) use binding::{binding, chosen_by, rebind};
pub(super) use checkin::{Going, check_in, install_copy, is_placed_anew};
pub(super) use checkouts::{forget_checkout, note_checkout, own_checkouts, rename_checked_out};
pub(super) use flags::{flagged, is_unshared, overtaken_by, reflag};
pub(super) use locks::{check_lock, drop_lock, locks, take_lock};
pub(super) use order::add_aside;
