//! The parts that many answers have, each with one spelling in text and one in JSON.

use std::fmt::{self, Display, Formatter};

use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use crate::error::Result;
use crate::model::{Db, How, LibraryUsed, Name, Named, ObjectPath, Original, Time, TreeChange, VersionId};
use crate::text;

/// Deeper levels of a tree are printed with this indent.
const DEEPEST_INDENT: usize = 40;

/// A string in JSON, as in text.
#[derive(Clone, PartialEq)]
pub struct Spelled<T>(pub T);

impl<T: Display> Serialize for Spelled<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

impl<T: Display> Display for Spelled<T> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A path as a string. Only in text are its control characters escaped.
pub struct PathName(pub ObjectPath);

impl Serialize for PathName {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.0.to_text())
    }
}

impl Display for PathName {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A time, which JSON has as in RFC 3339.
pub struct Stamp(pub Time);

impl Serialize for Stamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.0.to_rfc3339())
    }
}

impl Display for Stamp {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// An object with the one field `name`.
#[derive(Serialize)]
pub struct OfName {
    name: String,
}

impl OfName {
    pub fn new(name: impl Display) -> Self {
        Self { name: name.to_string() }
    }
}

impl Display for OfName {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        f.write_str(&self.name)
    }
}

/// An object with the one field `path`.
#[derive(Serialize)]
pub struct OfPath {
    path: PathName,
}

impl OfPath {
    pub fn new(path: &ObjectPath) -> Self {
        Self { path: PathName(path.clone()) }
    }
}

impl Display for OfPath {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        self.path.fmt(f)
    }
}

/// The fields `path`, `database` and `version`. With no version, `version` is null and there is no `database`.
pub struct OfVersion {
    pub path: ObjectPath,
    pub id: Option<VersionId>,
}

impl OfVersion {
    pub fn new(path: &ObjectPath, id: &VersionId) -> Self {
        Self::perhaps(path, Some(id))
    }

    pub fn perhaps(path: &ObjectPath, id: Option<&VersionId>) -> Self {
        Self { path: path.clone(), id: id.cloned() }
    }

    pub fn named(Named { path, id }: &Named) -> Self {
        Self::new(path, id)
    }
}

impl Serialize for OfVersion {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_map(None)?;
        fields.serialize_entry("path", &self.path.to_text())?;
        if let Some(id) = &self.id {
            fields.serialize_entry("database", id.db.as_str())?;
        }
        fields.serialize_entry("version", &self.id.as_ref().map(|id| id.number))?;
        fields.end()
    }
}

impl Display for OfVersion {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match &self.id {
            Some(id) => write!(f, "{}@{id}", self.path),
            None => write!(f, "{} (removed)", self.path),
        }
    }
}

/// A version with the one that it was made from.
#[derive(Serialize)]
pub struct OfCopy {
    #[serde(flatten)]
    pub copy: OfVersion,
    pub origin: Spelled<VersionId>,
}

impl OfCopy {
    pub fn new(path: &ObjectPath, copy: &VersionId, origin: &VersionId) -> Self {
        Self { copy: OfVersion::new(path, copy), origin: Spelled(origin.clone()) }
    }
}

/// For a field of bytes, which JSON has as the nearest string.
pub fn lossy<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&String::from_utf8_lossy(bytes))
}

/// The items with something between them.
pub fn joined(items: impl IntoIterator<Item: Display>, between: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(between)
}

/// The notes in brackets after two spaces, or nothing if there are none.
pub fn bracketed(notes: impl IntoIterator<Item: Display>) -> String {
    let notes = joined(notes, ", ");
    if notes.is_empty() { notes } else { format!("  ({notes})") }
}

/// What starts a line at so many levels down a tree.
pub fn indent(depth: usize) -> String {
    "  ".repeat(depth.min(DEEPEST_INDENT))
}

/// The fields `change`, `from` and `directory`, which say how a path differs between two trees.
#[derive(Serialize)]
pub struct HowChanged {
    change: &'static str,
    from: Option<PathName>,
    directory: bool,
}

impl HowChanged {
    pub fn new(change: &TreeChange) -> Self {
        Self { change: change.how.word(), from: change.from.clone().map(PathName), directory: change.is_dir }
    }
}

/// A path with how it has changed.
#[derive(Serialize)]
pub struct OfChange {
    path: PathName,
    #[serde(flatten)]
    how: HowChanged,
    #[serde(skip)]
    pub whole: TreeChange,
}

impl OfChange {
    pub fn new(change: TreeChange) -> Self {
        Self { path: PathName(change.path.clone()), how: HowChanged::new(&change), whole: change }
    }
}

/// A new directory that has something in it goes without saying. Programs are told of each file that was renamed.
pub fn is_listed(change: &TreeChange) -> bool {
    !change.is_implied || change.how == How::Renamed
}

/// A path, with a slash if it is a directory's.
pub fn slashed(path: &ObjectPath, is_dir: bool) -> String {
    format!("{path}{}", if is_dir { "/" } else { "" })
}

impl Display for OfChange {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let TreeChange { how, path, from, is_dir, is_altered, .. } = &self.whole;
        write!(f, "{:7}  ", how.word())?;
        from.iter().try_for_each(|from| write!(f, "{} to ", slashed(from, *is_dir)))?;
        write!(f, "{}{}", slashed(path, *is_dir), if *is_altered { ", and changed" } else { "" })
    }
}

/// An imported commit, with its own author and date.
#[derive(Serialize)]
pub struct OfCommit {
    commit: String,
    author: String,
    time: Stamp,
}

impl OfCommit {
    pub fn new(original: &Original) -> Self {
        let signed = original.signed();
        Self { commit: original.commit.clone(), author: signed.name(), time: Stamp(signed.written()) }
    }
}

impl Display for OfCommit {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "commit {:.10} by {} at {}", text::printable(self.commit.as_bytes()), self.author, self.time)
    }
}

/// The state of a library that a release has used.
#[derive(Serialize)]
pub struct OfLibrary {
    name: Spelled<Db>,
    label: Option<Spelled<Name>>,
    checkin: Option<u64>,
}

impl OfLibrary {
    pub fn new(LibraryUsed { db, label, checkin }: &LibraryUsed) -> Self {
        Self { name: Spelled(db.clone()), label: label.clone().map(Spelled), checkin: *checkin }
    }
}

impl Display for OfLibrary {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let name = &self.name;
        match (&self.label, self.checkin) {
            (Some(label), Some(number)) => write!(f, "the library {name} at `{label}` ({name}:c{number})"),
            (Some(label), None) => write!(f, "the library {name} at `{label}`"),
            (None, Some(number)) => write!(f, "the library {name} at {name}:c{number}"),
            (None, None) => write!(f, "cells of the library {name} that no one check-in had together"),
        }
    }
}
