//! The tables that this subject owns, and the layout of their keys.

use crate::model::{
    BranchRow, Checkout, Db, Hash, LabelArrival, LayerId, Name, ObjectPath, Postponed, Seq, SharedName, VersionId,
};
use crate::repo::transaction::{Key, own, table};

own! {
    OwnIdentity: u64,
    Received: (),
    Identities: Hash,
    Numbers: u64,
    SentEvidence: (),
    ReportedCheckouts: (u64, Checkout),
    SharedContexts: LayerId,
    SharedNames: SharedName,
    BranchItems: BranchRow,
    LabelArrivals: LabelArrival,
    Postponements: (u64, Postponed),
}

/// The store's own, among those of its colleagues.
pub fn identity() -> Key<u64> {
    key(table::OwnIdentity)
}

/// The operations that came from a server.
pub fn received(seq: Seq) -> Key<()> {
    key(table::Received).number(seq.0)
}

/// What every store calls an event or an equivalence that has this number here.
pub fn identity_of(kind: u8, number: u64) -> Key<Hash> {
    key(table::Identities).and(&[kind]).number(number)
}

pub fn number_of(kind: u8, identity: Hash) -> Key<u64> {
    key(table::Numbers).and(&[kind]).and(&identity.0)
}

/// The events and equivalences that a server has.
pub fn sent_evidence(db: &Db) -> Key<()> {
    key(table::SentEvidence).word(db.as_str().as_bytes())
}

pub fn sent_event(db: &Db, number: u64) -> Key<()> {
    sent_evidence(db).number(number)
}

/// The equivalences that a version's server has it under.
pub fn sent_constraint(path: &ObjectPath, id: &VersionId, equivalence: u64) -> Key<()> {
    sent_evidence(&id.db).path(path).version(Some(id)).number(equivalence)
}

/// Each with the store that it is in.
pub fn reported_checkouts() -> Key<(u64, Checkout)> {
    key(table::ReportedCheckouts)
}

pub fn reported_checkouts_in(db: &Db) -> Key<(u64, Checkout)> {
    reported_checkouts().word(db.as_str().as_bytes())
}

pub fn reported_checkout(db: &Db, path: &ObjectPath, author: &str, store: u64, copy: u32) -> Key<(u64, Checkout)> {
    reported_checkouts_in(db).path(path).word(author.as_bytes()).number(store).number(copy.into())
}

/// Before format 3: the pins of the context, by that name, that was sent to or came from a server.
pub fn shared_context(name: &Name) -> Key<LayerId> {
    key(table::SharedContexts).word(name.as_str().as_bytes())
}

pub fn shared_names() -> Key<SharedName> {
    key(table::SharedNames)
}

pub fn shared_name(db: &Db, name: &Name) -> Key<SharedName> {
    shared_names().word(db.as_str().as_bytes()).word(name.as_str().as_bytes())
}

pub fn branches(db: &Db) -> Key<BranchRow> {
    key(table::BranchItems).word(db.as_str().as_bytes())
}

/// Followed by a path.
pub fn branch(db: &Db, name: &Name) -> Key<BranchRow> {
    branches(db).word(name.as_str().as_bytes())
}

/// Followed by two numbers, which keep them in order. Each has the check-in that it is, or that came next.
pub fn postponed(db: &Db) -> Key<(u64, Postponed)> {
    key(table::Postponements).word(db.as_str().as_bytes())
}

/// Those of a library.
pub fn label_arrivals(db: &Db) -> Key<LabelArrival> {
    key(table::LabelArrivals).word(db.as_str().as_bytes())
}

pub fn label_arrival(db: &Db, name: &Name) -> Key<LabelArrival> {
    label_arrivals(db).word(name.as_str().as_bytes())
}
