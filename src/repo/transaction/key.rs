//! Building keys and taking them apart. A path is keyed as its directory, a zero, its name and a zero, so a directory's
//! entries are adjacent.

use std::marker::PhantomData;

use super::table::{self, Table, Tagged};
use crate::model::{Db, Hash, LayerId, ObjectPath, VersionId};

/// A key, or a prefix of keys, of rows that hold a `V`. Whoever has one may write that row.
pub struct Key<V> {
    pub(super) bytes: Vec<u8>,
    value: PhantomData<fn() -> V>,
}

impl<V> Clone for Key<V> {
    fn clone(&self) -> Self {
        Self::raw(self.bytes.clone())
    }
}

impl<V> PartialEq for Key<V> {
    fn eq(&self, other: &Self) -> bool {
        self.bytes == other.bytes
    }
}

impl<V> Key<V> {
    /// The prefix of a whole table.
    pub fn new<T: Table<Row = V>>(_: T, _: T::Owner) -> Self {
        Self::raw(Vec::with_capacity(96)).and(T::TAG)
    }

    pub(super) fn raw(bytes: Vec<u8>) -> Self {
        Self { bytes, value: PhantomData }
    }

    pub fn and(mut self, bytes: &[u8]) -> Self {
        self.bytes.extend_from_slice(bytes);
        self
    }

    /// Adds bytes that have no zero in them, and ends them with one.
    pub fn word(self, bytes: &[u8]) -> Self {
        self.and(bytes).and(&[0])
    }

    pub fn number(self, number: u64) -> Self {
        self.and(&number.to_be_bytes())
    }

    pub fn version(self, id: Option<&VersionId>) -> Self {
        self.word(id.map_or("", |id| id.db.as_str()).as_bytes()).and(&id.map_or(0, |id| id.number).to_be_bytes())
    }

    pub fn path(self, path: &ObjectPath) -> Self {
        let (dir, name) = path.split();
        self.word(dir).word(name)
    }

    /// The prefix of the paths directly in `dir`. For the root, that takes in the root itself.
    pub fn inside(self, dir: &ObjectPath) -> Self {
        self.word(dir.as_bytes())
    }

    /// The prefixes of all the paths beneath `dir`.
    pub fn beneath(self, dir: &ObjectPath) -> Vec<Self> {
        if dir.is_root() { vec![self] } else { vec![self.clone().inside(dir), self.and(dir.as_bytes()).and(b"/")] }
    }

    /// For a table whose keys start with a path.
    pub fn to_path(&self) -> ObjectPath {
        path_of(&self.bytes)
    }

    /// For the table of entries.
    pub fn to_layer(&self) -> LayerId {
        layer_of(&self.bytes)
    }

    pub fn last_number(&self) -> u64 {
        last_number(&self.bytes)
    }

    /// For a key that ends in a word.
    pub fn last_word(&self) -> &[u8] {
        self.bytes.rsplit(|&byte| byte == 0).nth(1).unwrap_or_default()
    }

    pub fn last_hash(&self) -> Option<Hash> {
        self.bytes.last_chunk().copied().map(Hash)
    }
}

/// What follows the tag, and the layer or the link if the table has one there.
pub(super) fn from_path_on(key: &[u8]) -> &[u8] {
    let has_number = key.starts_with(table::Entries::TAG) || key.starts_with(table::Links::TAG);
    key.get(if has_number { 9 } else { 1 }..).unwrap_or_default()
}

pub(super) fn path_of(key: &[u8]) -> ObjectPath {
    leading_path(from_path_on(key))
}

pub(super) fn leading_path(bytes: &[u8]) -> ObjectPath {
    let mut words = bytes.split(|&byte| byte == 0);
    match (words.next().unwrap_or_default(), words.next().unwrap_or_default()) {
        ([], name) => ObjectPath::from_stored(name),
        (dir, name) => ObjectPath::from_stored(&[dir, b"/", name].concat()),
    }
}

/// The version in a key that is a path and a version.
pub(super) fn version_of(key: &[u8]) -> Option<VersionId> {
    let (rest, number) = key.split_last_chunk()?;
    let number = u32::from_be_bytes(*number);
    let db = Db::parse(std::str::from_utf8(rest.rsplit(|&byte| byte == 0).nth(1)?).ok()?)?;
    Some(VersionId { db, number: if key.starts_with(table::Versions::TAG) { !number } else { number } })
}

pub(super) fn last_number(key: &[u8]) -> u64 {
    key.last_chunk().map_or(0, |bytes| u64::from_be_bytes(*bytes))
}

pub(super) fn layer_of(entry_key: &[u8]) -> LayerId {
    LayerId(entry_key[1..].first_chunk().map_or(0, |bytes| u64::from_be_bytes(*bytes)))
}
