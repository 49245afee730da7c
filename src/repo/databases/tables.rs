//! The tables that this subject owns, and the layout of their keys.

use crate::model::{Attachment, Checkout, Database, Db, Lock, ObjectPath, VersionId};
use crate::repo::transaction::{Key, own, table};

own! {
    Databases: Database,
    Attachments: Attachment,
    Checkouts: Checkout,
    Locks: Lock,
    Unshared: (),
    Diverged: (),
}

/// The project databases that were added to `project`.
pub fn databases() -> Key<Database> {
    key(table::Databases)
}

pub fn database(db: &Db) -> Key<Database> {
    databases().word(db.as_str().as_bytes())
}

pub fn attachments() -> Key<Attachment> {
    key(table::Attachments)
}

pub fn attachment(db: &Db) -> Key<Attachment> {
    attachments().word(db.as_str().as_bytes())
}

pub fn checkouts() -> Key<Checkout> {
    key(table::Checkouts)
}

pub fn checkout(path: &ObjectPath, copy: &VersionId) -> Key<Checkout> {
    checkouts().path(path).and(&copy.number.to_be_bytes())
}

pub fn locks() -> Key<Lock> {
    key(table::Locks)
}

/// The paths that `default` binds to a version which is not checked in. It keeps `status` from walking the tree.
pub fn unshared() -> Key<()> {
    key(table::Unshared)
}

/// Likewise for versions that are alternatives, or behind a shared one.
pub fn diverged() -> Key<()> {
    key(table::Diverged)
}
