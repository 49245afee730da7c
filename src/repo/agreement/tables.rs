//! The tables that this subject owns, and the layout of their keys.

use crate::model::{Agreed, ObjectPath, Seq, Taken};
use crate::repo::transaction::{Key, own, table};

own! {
    Agreements: Agreed,
    CameFrom: (ObjectPath, Seq),
    TakenAway: Taken,
    FormerlyPrivate: (),
    Missing: (),
    Differing: (),
}

/// The paths at which the point of agreement is not the shared tree.
pub fn agreements() -> Key<Agreed> {
    key(table::Agreements)
}

/// For a name that something shared was privately renamed to, its shared name and the rename. It only says "perhaps".
pub fn came_from() -> Key<(ObjectPath, Seq)> {
    key(table::CameFrom)
}

/// Until the shared tree has the name again.
pub fn taken_away(path: &ObjectPath) -> Key<Taken> {
    key(table::TakenAway).path(path)
}

/// The shared paths that were removed or renamed here while that was promised to stay private.
pub fn formerly_private(path: &ObjectPath) -> Key<()> {
    key(table::FormerlyPrivate).path(path)
}

/// The paths of the shared tree that the base layer lacks.
pub fn missing() -> Key<()> {
    key(table::Missing)
}

/// The paths of the base layer that the shared tree has otherwise or lacks, apart from unshared versions. It may have others.
pub fn differing() -> Key<()> {
    key(table::Differing)
}
