//! Objects and their versions: numbers, states, the derivation graph, and the names that an object has had.
//!
//! A number is never given out twice. Nothing here knows what any path is bound to.

mod ancestry;
mod carrying;
mod defaults;
mod earlier_names;
mod erasing;
mod graph;
mod renumbering;
mod rows;
mod tables;

pub use defaults::default_in;
pub use earlier_names::with_earlier_names;
pub use rows::{all, deleted, each, find, is_described, object, objects_within, require};

// Only for other subjects.
pub(super) use ancestry::{common_ancestor, follows_merge, shared_ancestor};
pub(super) use carrying::{carry_numbers, numbers_to_carry, twin};
pub(super) use defaults::{carry_default, latest, set_rule};
pub(super) use earlier_names::{
    UnderName, bring_history_back, carry_directory, carry_history, earlier_names, former_name, has_own_history_only,
    keep_numbers, left_behind, note_rename, under_earlier_names,
};
pub(super) use erasing::{erase, erase_object, take_back_object, unerase};
pub(super) use graph::{
    base_in, check_currency, descends, forget_references, has_seen, has_seen_any, is_copy, private_form, standing_in,
    trace, with_descendants,
};
pub(super) use renumbering::{note_renumbering, rename_all, renumbered};
pub(super) use rows::{
    all_in, databases_of, edit_object, find_at, find_if, freeze, mark_described, named, newest_in, next, numbered, put,
    put_new, refill, remove, stored, written,
};
