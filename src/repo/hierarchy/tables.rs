//! The tables that this subject owns, and the layout of their keys.

use crate::model::{Configuration, Content, Hash, ObjectPath, VersionId};
use crate::repo::transaction::{Key, own, table};

own! {
    Configurations: Configuration,
    Users: (),
    Definers: (),
    Trusted: String,
    Doubts: Vec<String>,
    Unread: ObjectPath,
}

pub fn configurations() -> Key<Configuration> {
    key(table::Configurations)
}

pub fn configuration(path: &ObjectPath, id: &VersionId) -> Key<Configuration> {
    configurations().path(path).version(Some(id))
}

/// Followed by a path: every object that has had `component` in some version.
pub fn users(component: &ObjectPath) -> Key<()> {
    key(table::Users).path(component)
}

/// Followed by a path: every file that has defined the module or subcircuit.
pub fn definers(name: &[u8]) -> Key<()> {
    key(table::Definers).word(name)
}

pub fn all_trusted() -> Key<String> {
    key(table::Trusted)
}

pub fn trusted(command: &str) -> Key<String> {
    all_trusted().and(&Hash::of(command.as_bytes()).0)
}

/// What was not sure about the components of these bytes, when they were last read here.
pub fn doubts(path: &ObjectPath, content: Content) -> Key<Vec<String>> {
    all_doubts(path).and(&content.hash.0)
}

pub fn all_doubts(path: &ObjectPath) -> Key<Vec<String>> {
    key(table::Doubts).path(path)
}

/// The files that could not be read, because they or what they include had not been fetched.
pub fn all_unread() -> Key<ObjectPath> {
    key(table::Unread)
}

pub fn unread(path: &ObjectPath, content: Content) -> Key<ObjectPath> {
    all_unread().path(path).and(&content.hash.0)
}
