//! The tables that this subject owns, and the layout of their keys.

use crate::model::{
    Bytes, Content, Equivalence, Grounds, Hash, Named, ObjectPath, Run, RunFiles, Time, Trace, Verdict, VersionId,
};
use crate::repo::transaction::{Key, own, table};

own! {
    Revisions: Equivalence,
    Places: (),
    Memberships: (),
    InForce: (),
    LastEquivalence: u64,
    Evidence: Vec<Verdict>,
    Events: Run,
    EventFiles: RunFiles,
    LastEvent: u64,
    Uses: VersionId, Traces: Trace, Logs: serde_bytes::ByteBuf, Trials: Time, ReleaseGrounds: Grounds,
}

pub fn all_revisions() -> Key<Equivalence> {
    key(table::Revisions)
}

/// Followed by the complement of a revision's number, so newest first.
pub fn revisions(equivalence: u64) -> Key<Equivalence> {
    all_revisions().number(equivalence)
}

/// As `revisions`, for those that have this member.
pub fn places(member: &Named, equivalence: u64) -> Key<()> {
    key(table::Places).path(&member.path).version(Some(&member.id)).number(equivalence)
}

/// Followed by a path and a number: every equivalence that has had a version of the file.
pub fn memberships() -> Key<()> {
    key(table::Memberships)
}

/// The equivalences that have not been removed.
pub fn all_in_force() -> Key<()> {
    key(table::InForce)
}

pub fn in_force(equivalence: u64) -> Key<()> {
    all_in_force().number(equivalence)
}

pub fn last_equivalence() -> Key<u64> {
    key(table::LastEquivalence)
}

pub fn all_evidence() -> Key<Vec<Verdict>> {
    key(table::Evidence)
}

pub fn evidence(released: &Named) -> Key<Vec<Verdict>> {
    all_evidence().path(&released.path).version(Some(&released.id))
}

/// Newest first.
pub fn events() -> Key<Run> {
    key(table::Events)
}

pub fn event(number: u64) -> Key<Run> {
    events().number(!number)
}

pub fn event_files(number: u64) -> Key<RunFiles> {
    key(table::EventFiles).number(number)
}

pub fn last_event() -> Key<u64> {
    key(table::LastEvent)
}

/// Followed by the complement of an event's number: the version as which it read, or wrote, these bytes.
pub fn uses(path: &ObjectPath, content: Content, wrote: bool) -> Key<VersionId> {
    key(table::Uses).path(path).and(&content.hash.0).and(&[wrote.into()])
}

pub fn trace(number: u64) -> Key<Trace> {
    key(table::Traces).number(number)
}

/// What the run printed, compressed.
pub fn log(number: u64) -> Key<serde_bytes::ByteBuf> {
    key(table::Logs).number(number)
}

/// Followed by the complement of an event's number: when that ran this check on these bytes.
pub fn trials(file: &Bytes, definition: Hash) -> Key<Time> {
    key(table::Trials).path(&file.path).and(&file.content.hash.0).and(&definition.0[..16])
}

pub fn grounds(released: &Named) -> Key<Grounds> {
    key(table::ReleaseGrounds).path(&released.path).version(Some(&released.id))
}
