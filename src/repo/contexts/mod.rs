//! Contexts, labels, pins and named layers; merging one context into another; and what a selector means.
//!
//! A label or a frozen context is a view as of some operation, and never changes.

mod defining;
mod directories;
mod holders;
mod layers;
mod lifecycle;
mod merge;
mod mounts;
mod pins;
mod select;
mod tables;
mod tidying;

pub use defining::{delete, reset};
pub use directories::directory_changes;
pub use layers::{add_to_layer, delete_layer, layer, layers, remove_from_layer, set_layers};
pub use lifecycle::{all, create, create_label, create_over, freeze, own_changes, require, view};
pub use merge::{Side, merge};
pub use mounts::{mount_record, set_mount_record};
pub use pins::{pin, pin_rule, unpin};
pub use select::{Selected, check_new_name, directory_number, select, select_name, through_context};

// Only for other subjects.
pub(super) use directories::own_layers;
pub(super) use holders::{held, holders, layers_binding, live_layers, repoint, repoint_except, working_views};
pub(super) use layers::{add_query_layer, layer_queries};
pub(super) use lifecycle::{create_bare_label, find, find_view, freeze_bound, last_defined, view_at};
pub(super) use pins::{follow_pin_rules, review_pin_rules};
pub(super) use tidying::{drop_directories, drop_emptied, settle_change, shows_any_in};
