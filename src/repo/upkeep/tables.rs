//! The tables that this subject owns, and the layout of their keys.

use crate::repo::transaction::{Key, RecordedRow, Undoing, own, table};

own! {
    Upgrades: (),
    CacheLimit: u64,
}

pub fn cache_limit() -> Key<u64> {
    key(table::CacheLimit)
}

/// The steps that have been taken to bring rows of an earlier format up to date.
pub fn upgrade(step: &str) -> Key<()> {
    key(table::Upgrades).word(step.as_bytes())
}

impl Undoing for RecordedRow {
    type Owner = Owner;
}

pub fn right_to_undo() -> Owner {
    Owner(())
}
