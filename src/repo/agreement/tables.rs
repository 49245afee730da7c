//! The tables that this subject owns, and the layout of their keys.

use crate::model::{Agreed, ObjectPath, Seq};
use crate::repo::transaction::{Key, own, table};

own! {
    Agreements: Agreed,
    CameFrom: (ObjectPath, Seq),
    WentTo: (ObjectPath, Seq),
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

/// For a file that was here when a colleague's rename took it away, the new name and the rename.
pub fn went_to(path: &ObjectPath) -> Key<(ObjectPath, Seq)> {
    key(table::WentTo).path(path)
}

/// The shared paths that were removed or renamed here while that was promised to stay private.
pub fn formerly_private(path: &ObjectPath) -> Key<()> {
    key(table::FormerlyPrivate).path(path)
}

/// The paths of the shared tree that the base layer lacks.
pub fn missing() -> Key<()> {
    key(table::Missing)
}

/// The paths of the base layer that the shared tree has otherwise or lacks, apart from unshared versions.
pub fn differing() -> Key<()> {
    key(table::Differing)
}
