//! What workstations tell one another through a shared database's journal.
//!
//! A body names no private version and no local operation, and calls its own database `Db::THIS`, so it means the same
//! in every store.

use serde::{Deserialize, Serialize};

use super::{
    Component, Configuration, Constraint, Content, Db, Description, FileKind, Hash, ObjectPath, Run, RunFiles, Time,
    Values, Version, VersionId,
};

/// An operation's number in a shared journal, and a random token that tells it from another with that number.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Place {
    pub seq: u64,
    pub token: Vec<u8>,
}

/// A database that lives on a server.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Attachment {
    pub db: Db,
    /// With no password.
    pub url: String,
    pub role: String,
    /// Every operation up to here has been applied.
    pub seen: Place,
    /// Later ones of our own, which have been too.
    pub ahead: Vec<Place>,
    /// The operations that were not valid, and were passed over.
    pub faults: Vec<String>,
}

/// The server reads all but the body.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Change {
    pub kind: String,
    pub path: Vec<u8>,
    pub number: u64,
    pub body: Vec<u8>,
}

#[derive(Clone, Debug)]
pub struct SharedOperation {
    pub place: Place,
    /// As the server has stamped it.
    pub author: String,
    pub time: Time,
    pub summary: String,
    pub changes: Vec<Change>,
}

#[derive(Serialize, Deserialize)]
pub struct SharedVersion {
    pub time: Time,
    pub message: String,
    pub parents: Vec<u32>,
    pub kind: FileKind,
    pub content: Content,
    pub mode: u16,
    /// It means something only to the store that it came from, or with the same bytes in a shared database.
    pub origin: Option<VersionId>,
    pub store: u64,
    pub alternative_to: Option<u32>,
}

#[derive(Serialize, Deserialize)]
pub struct SharedConfiguration {
    pub written: Time,
    pub components: Vec<Component>,
    pub removed: Vec<ObjectPath>,
    pub definitions: Vec<Vec<u8>>,
    pub constraints: Vec<Constraint>,
}

#[derive(Serialize, Deserialize)]
pub struct SharedObject {
    pub values: Values,
    /// With a new version, the interface that it has.
    pub ports: Option<Vec<String>>,
}

/// An equivalence as it stands for one version. Members are known by their bytes, in whichever database.
#[derive(Serialize, Deserialize)]
pub struct SharedConstraint {
    pub identity: Hash,
    pub rule: String,
    pub command: Option<String>,
    pub members: Vec<(ObjectPath, Content)>,
}

#[derive(Serialize, Deserialize)]
pub struct SharedEvent {
    pub identity: Hash,
    pub run: Run,
    pub files: RunFiles,
}

/// What follows an event that has a trace.
#[derive(Serialize, Deserialize)]
pub struct EventAnnex {
    pub trace: super::Trace,
    /// The end of what it printed.
    pub log: Option<Vec<u8>>,
}

/// A record that names versions.
pub trait Refers {
    /// Calls `visit` on each, with its object. `own` is the object that the record is about.
    fn each_id(&mut self, own: &ObjectPath, visit: &mut dyn FnMut(&ObjectPath, &mut VersionId));

    #[must_use]
    fn renaming(mut self, from: &Db, to: &Db) -> Self
    where
        Self: Sized,
    {
        self.each_id(&ObjectPath::root(), &mut |_, id| {
            if id.db == *from {
                id.db = to.clone();
            }
        });
        self
    }
}

impl Refers for Version {
    fn each_id(&mut self, own: &ObjectPath, visit: &mut dyn FnMut(&ObjectPath, &mut VersionId)) {
        let others =
            self.parents.iter_mut().chain(&mut self.origin).chain(&mut self.copies).chain(&mut self.alternative_to);
        others.chain([&mut self.id]).for_each(|id| visit(own, id));
    }
}

impl Refers for Vec<Component> {
    fn each_id(&mut self, _: &ObjectPath, visit: &mut dyn FnMut(&ObjectPath, &mut VersionId)) {
        for component in self {
            let path = component.path().cloned().unwrap_or_default();
            component
                .recorded
                .iter_mut()
                .chain(component.approved.as_mut().map(|seen| &mut seen.id))
                .for_each(|id| visit(&path, id));
        }
    }
}

impl Refers for Configuration {
    fn each_id(&mut self, own: &ObjectPath, visit: &mut dyn FnMut(&ObjectPath, &mut VersionId)) {
        self.components.each_id(own, visit);
    }
}

impl Refers for Description {
    fn each_id(&mut self, own: &ObjectPath, visit: &mut dyn FnMut(&ObjectPath, &mut VersionId)) {
        self.inherited.values_mut().for_each(|(_, id)| visit(own, id));
        self.links.iter_mut().chain(&mut self.schema).for_each(|link| visit(&link.path, &mut link.id));
    }
}

impl Refers for super::Entry {
    fn each_id(&mut self, own: &ObjectPath, visit: &mut dyn FnMut(&ObjectPath, &mut VersionId)) {
        self.version.iter_mut().chain(&mut self.base).for_each(|id| visit(own, id));
    }
}

impl Refers for super::Equivalence {
    fn each_id(&mut self, _: &ObjectPath, visit: &mut dyn FnMut(&ObjectPath, &mut VersionId)) {
        self.members.iter_mut().for_each(|member| visit(&member.path, &mut member.id));
    }
}
