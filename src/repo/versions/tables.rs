//! The tables that this subject owns, and the layout of their keys.

use crate::model::{Db, Object, ObjectPath, Seq, Version, VersionId};
use crate::repo::transaction::{Key, own, table};

own! {
    Objects: Object,
    Versions: Version,
    FormerNames: (ObjectPath, Seq),
    Renames: (ObjectPath, Seq),
    EarlierNames: (ObjectPath, Seq),
    NamesIn: (ObjectPath, Seq),
    Renumberings: (Seq, VersionId),
    Described: (),
}

pub fn objects() -> Key<Object> {
    key(table::Objects)
}

pub fn all_versions() -> Key<Version> {
    key(table::Versions)
}

/// Newest first.
pub fn versions(path: &ObjectPath, db: &Db) -> Key<Version> {
    all_versions().path(path).word(db.as_str().as_bytes())
}

pub fn version(path: &ObjectPath, id: &VersionId) -> Key<Version> {
    versions(path, &id.db).and(&(!id.number).to_be_bytes())
}

/// For a directory that was renamed, where its earlier history is and where that ends.
pub fn former_name(dir: &ObjectPath) -> Key<(ObjectPath, Seq)> {
    key(table::FormerNames).path(dir)
}

/// For what was named in a rename, its old name and the last operation before that.
pub fn renamed_from(path: &ObjectPath) -> Key<(ObjectPath, Seq)> {
    key(table::Renames).path(path)
}

/// For a file that was renamed, the name under which its earlier configurations are, and until when.
pub fn earlier_name(path: &ObjectPath) -> Key<(ObjectPath, Seq)> {
    key(table::EarlierNames).path(path)
}

/// Followed by an operation: each time that a version with this name was set aside, and what it became.
pub fn renumberings(path: &ObjectPath, id: &VersionId) -> Key<(Seq, VersionId)> {
    key(table::Renumberings).path(path).version(Some(id))
}

/// Present once new versions have anything to inherit.
pub fn described() -> Key<()> {
    key(table::Described)
}

/// As `earlier_name`, for the versions in one database that a shared rename has brought.
pub fn name_in(path: &ObjectPath, db: &Db) -> Key<(ObjectPath, Seq)> {
    key(table::NamesIn).path(path).word(db.as_str().as_bytes())
}
