//! The tables that this subject owns, and the layout of their keys.

use crate::model::{Entry, FileId, LayerId, ObjectPath, Seq};
use crate::repo::transaction::{Key, own, table};

own! {
    Entries: Entry,
    Links: (),
    Directories: (),
    PolicyFiles: (),
    PatternsChanged: Seq, Scratches: (),
}

pub fn all_entries() -> Key<Entry> {
    key(table::Entries)
}

pub fn entries(layer: LayerId) -> Key<Entry> {
    all_entries().number(layer.0)
}

pub fn entry(layer: LayerId, path: &ObjectPath) -> Key<Entry> {
    entries(layer).path(path)
}

/// Every path that has been a name of a hard-linked file, in any context.
pub fn links(link: FileId) -> Key<()> {
    key(table::Links).number(link.0)
}

/// Every path that has been a directory, in any context.
pub fn directories() -> Key<()> {
    key(table::Directories)
}

/// Every path that has been a file of settings or of rules.
pub fn policy_files() -> Key<()> {
    key(table::PolicyFiles)
}

/// The last operation that changed what is ignored, until the unversioned files have been looked over.
pub fn patterns_changed() -> Key<Seq> {
    key(table::PatternsChanged)
}

/// Followed by a layer: those of the checks that are running.
pub fn scratches() -> Key<()> {
    key(table::Scratches)
}
