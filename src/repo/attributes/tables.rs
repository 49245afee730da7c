//! The tables that this subject owns, and the layout of their keys.

use crate::model::{Content, Description, Generic, Named, ObjectPath, Seq, VersionId};
use crate::repo::transaction::{Key, own, table};

own! {
    Descriptions: Description,
    Generics: Generic,
    Dependants: (),
    FirstPorts: (Seq, Vec<String>),
    OtherPorts: Vec<String>,
}

pub fn descriptions() -> Key<Description> {
    key(table::Descriptions)
}

pub fn description(path: &ObjectPath, id: &VersionId) -> Key<Description> {
    descriptions().path(path).version(Some(id))
}

pub fn generic(path: &ObjectPath) -> Key<Generic> {
    key(table::Generics).path(path)
}

/// Followed by a path: every object of which some version has been linked to this one of a node or a schema.
pub fn dependants(of: &Named) -> Key<()> {
    key(table::Dependants).path(&of.path).version(Some(&of.id))
}

/// The ports of an object's first version that had any, with the operation that made that.
pub fn first_ports(path: &ObjectPath) -> Key<(Seq, Vec<String>)> {
    key(table::FirstPorts).path(path)
}

/// The ports of bytes whose ports are not those.
pub fn other_ports(path: &ObjectPath, content: Content) -> Key<Vec<String>> {
    key(table::OtherPorts).path(path).and(&content.hash.0)
}
