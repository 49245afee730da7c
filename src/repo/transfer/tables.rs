//! The tables that this subject owns, and the layout of their keys.

use crate::model::{ImportedCommit, ImportedRef, ObjectPath};
use crate::repo::transaction::{Key, own, table};

own! {
    ImportedCommits: ImportedCommit,
    ImportedRefs: ImportedRef,
}

/// By the directory that they were imported into.
pub fn imported_commits() -> Key<ImportedCommit> {
    key(table::ImportedCommits)
}

pub fn imported_commit(into: &ObjectPath, id: &str) -> Key<ImportedCommit> {
    imported_commits().path(into).word(id.as_bytes())
}

pub fn imported_refs() -> Key<ImportedRef> {
    key(table::ImportedRefs)
}

pub fn imported_ref(into: &ObjectPath, git_name: &[u8]) -> Key<ImportedRef> {
    imported_refs().path(into).word(git_name)
}
