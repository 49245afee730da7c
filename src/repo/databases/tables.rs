//! The tables that this subject owns, and the layout of their keys.

use crate::model::{
    Attachment, Checkin, Checkout, Content, Database, Db, Hold, Library, Lock, ObjectPath, Purge, SharedTree,
    TreeChange, VersionId,
};
use crate::repo::transaction::{Key, own, table};

own! {
    Databases: Database,
    Attachments: Attachment,
    Checkouts: Checkout,
    Locks: Lock,
    Unshared: (),
    Diverged: (),
    Trees: SharedTree,
    Checkins: Checkin,
    CheckinChanges: Vec<TreeChange>,
    Holds: Hold,
    Purges: Purge,
    Libraries: Vec<Library>,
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

pub fn tree(db: &Db) -> Key<SharedTree> {
    key(table::Trees).word(db.as_str().as_bytes())
}

/// Followed by a number.
pub fn checkins(db: &Db) -> Key<Checkin> {
    key(table::Checkins).word(db.as_str().as_bytes())
}

/// Followed by a check-in's number.
pub fn checkin_changes(db: &Db) -> Key<Vec<TreeChange>> {
    key(table::CheckinChanges).word(db.as_str().as_bytes())
}

/// There is one, or none.
pub fn hold() -> Key<Hold> {
    key(table::Holds)
}

/// One row, since every save asks.
pub fn libraries() -> Key<Vec<Library>> {
    key(table::Libraries)
}

pub fn purges() -> Key<Purge> {
    key(table::Purges)
}

/// Followed by a database.
pub fn purges_of(content: Content) -> Key<Purge> {
    purges().and(&content.hash.0)
}
