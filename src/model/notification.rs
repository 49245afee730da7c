//! Who wants to be told of which changes, and what they are told.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{ObjectPath, Time, VersionId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Event {
    Update,
    Deletion,
    Creation,
    /// Everyone whom these two concern is told, without asking.
    BrokenLock,
    Purge,
}

impl Event {
    pub const NAMES: [(&str, Self); 3] =
        [("update", Self::Update), ("deletion", Self::Deletion), ("creation", Self::Creation)];
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let unasked = [("broken-lock", Self::BrokenLock), ("purge", Self::Purge)];
        f.pad(Self::NAMES.iter().chain(&unasked).find(|(_, event)| event == self).map_or("", |(name, _)| name))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Subscription {
    pub path: ObjectPath,
    /// None for the object as a whole.
    pub version: Option<VersionId>,
    pub events: Vec<Event>,
    /// Messages wait until the object is next checked in.
    pub deferred: bool,
    /// The events of its direct components count too.
    pub components: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Message {
    pub event: Event,
    pub path: ObjectPath,
    /// Its number is 0 if the event is of no version.
    pub version: VersionId,
    pub author: String,
    pub time: Time,
    /// The object that was subscribed to: `path`, a composite of it, or a directory above.
    pub watched: ObjectPath,
}
