//! The smaller stored records.

use serde::{Deserialize, Serialize};

use super::entry::Content;
use super::ids::Hash;
use super::{Db, Entry, ObjectPath, Seq, Time, VersionId, View};

/// One line of `cadfs ops`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Operation {
    pub seq: Seq,
    pub time: Time,
    pub author: String,
    pub summary: String,
    /// It changed a shared database, so it cannot be undone.
    pub shared: bool,
    pub undoes: Option<Seq>,
    pub undone: bool,
}

/// A record that goes on from another, as each removal of an `rm -r` does. The operation is that of the last.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Step {
    pub first: Seq,
    pub previous: Seq,
    /// The operation as it stood, if this step took it over.
    pub displaced: Option<Operation>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Database {
    pub name: Db,
    /// Project databases are searched in the order they were made.
    pub created: Seq,
}

/// A row of a shared database's check-out table.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Checkout {
    pub path: ObjectPath,
    pub version: VersionId,
    pub copy: VersionId,
    pub user: String,
    pub time: Time,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lock {
    pub path: ObjectPath,
    pub user: String,
    pub host: String,
    pub time: Time,
    pub message: String,
}

/// Bytes that have been taken out of a database for good.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Purge {
    pub db: Db,
    pub content: Content,
    pub author: String,
    pub time: Time,
    /// The operation here. A private version with the same bytes that is saved later is its owner's choice.
    pub seq: Seq,
    /// Its blobs, as far as this store knew them.
    pub pieces: Vec<Hash>,
    pub progress: Scrubbing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Scrubbing {
    Due,
    Done,
    /// Another shared database still has the same bytes, so this store keeps them.
    Spared,
}

/// A file being written: what recovery needs in order to finish the save, or to keep its bytes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DraftRecord {
    pub work_file: u64,
    pub view: View,
    pub path: ObjectPath,
    pub author: String,
    pub loaded: Option<VersionId>,
    /// The file's attributes. The content is what the work file's changes lie over.
    pub entry: Entry,
    /// The tool synced `entry.content`, so that much is a save whatever becomes of the rest.
    pub synced: bool,
    pub closed: Option<Closed>,
}

/// The state of a work file when its writer closed it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Closed {
    pub size: u64,
    /// How much of the underlying content has survived truncation.
    pub kept: u64,
    pub written: Vec<(u64, u64)>,
    /// CRC-32 of the written ranges, in order. It tells whether they all reached the disk.
    pub checksum: u32,
}

/// The bytes of a save that was cut short.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Kept {
    pub path: ObjectPath,
    /// The file's name in `work/recovered`.
    pub file: String,
    pub time: Time,
    pub cause: String,
}
