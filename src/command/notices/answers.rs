//! What `notify` and `inbox` say.

use std::fmt::{self, Display, Formatter};

use serde::Serialize;

use crate::command::fields::{OfVersion, PathName, Spelled, Stamp, joined};
use crate::model::{Event, Message, Subscription, VersionId};

#[derive(Serialize)]
pub struct Subscribed {
    path: PathName,
    name: Option<Spelled<VersionId>>,
    events: Vec<Spelled<Event>>,
    deferred: bool,
    components: bool,
}

impl Subscribed {
    pub fn new(Subscription { path, version, events, deferred, components }: Subscription) -> Self {
        let events = events.into_iter().map(Spelled).collect();
        Self { path: PathName(path), name: version.map(Spelled), events, deferred, components }
    }
}

impl Display for Subscribed {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let selector = self.name.as_ref().map(|name| format!("@{name}")).unwrap_or_default();
        let reach = if self.components { " and its components" } else { "" };
        let when = if self.deferred { "at check-in" } else { "at once" };
        write!(f, "{}{selector}{reach}: a message {when} upon {}", self.path, joined(&self.events, ", "))
    }
}

#[derive(Serialize)]
pub struct Notice {
    #[serde(flatten)]
    version: OfVersion,
    event: Spelled<Event>,
    author: String,
    time: Stamp,
    watched: PathName,
}

impl Notice {
    pub fn new(Message { event, path, version, author, time, watched }: Message) -> Self {
        Self {
            version: OfVersion::perhaps(&path, Some(&version).filter(|id| id.number > 0)),
            event: Spelled(event),
            author,
            time: Stamp(time),
            watched: PathName(watched),
        }
    }
}

impl Display for Notice {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Self { version, event, author, time, watched } = self;
        let path = &version.path;
        let within = match event.0 {
            Event::BrokenLock => return write!(f, "{time}  your lock on {path} was broken by {author}"),
            Event::Purge => {
                return write!(f, "{time}  {path} had bytes that were purged by {author}, and has them no longer");
            }
            _ if watched.0 == *path => String::new(),
            _ if path.is_within(&watched.0) => format!(", in {watched}/,"),
            _ => format!(", a component of {watched},"),
        };
        write!(f, "{time}  {event} of {version}{within} by {author}")
    }
}
