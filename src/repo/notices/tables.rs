//! The tables that this subject owns, and the layout of their keys.

use crate::model::{Message, ObjectPath, Seq, Subscription, VersionId};
use crate::repo::transaction::{Key, own, table};

own! {
    Indexed: Seq,
    ReadersEdition: u32,
    Wanting: (),
    Stale: (),
    Amiss: (),
    Subscriptions: Subscription,
    Messages: Message,
    Deferred: Message,
}

/// The last operation that the indexer has dealt with.
pub fn indexed() -> Key<Seq> {
    key(table::Indexed)
}

/// That of the readers which have read all that is in use. A store of format 1 has none.
pub fn readers_edition() -> Key<u32> {
    key(table::ReadersEdition)
}

/// Followed by a path: every file with a reference that a file or definition of this name might answer.
pub fn wanting(name: &[u8]) -> Key<()> {
    key(table::Wanting).word(name)
}

/// The composites that are stale under no context.
pub fn stale() -> Key<()> {
    key(table::Stale)
}

/// Likewise for those that may be unreadable, unresolved, in a cycle or in a clash.
pub fn amiss() -> Key<()> {
    key(table::Amiss)
}

pub fn subscriptions() -> Key<Subscription> {
    key(table::Subscriptions)
}

pub fn subscription(path: &ObjectPath, version: Option<&VersionId>) -> Key<Subscription> {
    subscriptions().path(path).version(version)
}

pub fn messages() -> Key<Message> {
    key(table::Messages)
}

pub fn message(number: u64) -> Key<Message> {
    messages().number(number)
}

/// Followed by a number: the messages that wait for a check-in of `watched`.
pub fn deferred(watched: &ObjectPath) -> Key<Message> {
    key(table::Deferred).path(watched)
}
