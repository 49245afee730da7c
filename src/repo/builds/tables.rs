//! The tables that this subject owns, and the layout of their keys.

use crate::model::{Hash, ObjectPath};
use crate::repo::transaction::{Key, own, table};

own! {
    Outputs: (),
    Inputs: Inputs,
}

/// The files that a recipe has read, with their bytes.
pub type Inputs = std::collections::BTreeMap<ObjectPath, Hash>;

/// Every path that a build tool's recipe has written.
pub fn outputs() -> Key<()> {
    key(table::Outputs)
}

pub fn builds() -> Key<Inputs> {
    key(table::Inputs)
}

/// What the recipe that last wrote these bytes there had read.
pub fn inputs(output: &ObjectPath, bytes: Hash) -> Key<Inputs> {
    builds().path(output).and(&bytes.0)
}
