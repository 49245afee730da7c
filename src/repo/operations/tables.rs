//! The tables that this subject owns, and the layout of their keys.

use crate::model::{Operation, Seq, Step};
use crate::repo::transaction::{Key, own, table};

own! {
    Operations: Operation,
    Setbacks: (),
    Steps: Step,
    LastSteps: Seq,
}

/// Newest first.
pub fn operations() -> Key<Operation> {
    key(table::Operations)
}

pub fn operation(seq: Seq) -> Key<Operation> {
    operations().number(!seq.0)
}

/// Followed by its number: each operation that is dated before the one before it.
pub fn setbacks() -> Key<()> {
    key(table::Setbacks)
}

pub fn step(seq: Seq) -> Key<Step> {
    key(table::Steps).number(seq.0)
}

/// For the first step of several, the one that has their operation.
pub fn last_step(first: Seq) -> Key<Seq> {
    key(table::LastSteps).number(first.0)
}
