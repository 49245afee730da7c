//! The tables that this subject owns, and the layout of their keys.

use crate::model::{DraftRecord, Kept, ObjectPath, Seq, VersionId};
use crate::repo::transaction::{Key, own, table};

own! {
    Drafts: DraftRecord,
    Kept: Kept,
    LastOpened: VersionId,
}

pub fn drafts() -> Key<DraftRecord> {
    key(table::Drafts)
}

pub fn draft(work_file: u64) -> Key<DraftRecord> {
    drafts().number(work_file)
}

pub fn all_kept() -> Key<Kept> {
    key(table::Kept)
}

pub fn kept(seq: Seq) -> Key<Kept> {
    all_kept().number(seq.0)
}

pub fn last_opened(path: &ObjectPath) -> Key<VersionId> {
    key(table::LastOpened).path(path)
}
