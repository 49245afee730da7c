//! What any server does for a shared database. One suite of tests holds every implementation to it.

use std::collections::HashMap;
use std::time::Duration;

use super::address::Address;
use super::credentials::Credentials;
use crate::error::{Error, Result};
use crate::model::{Change, Hash, Place, SharedOperation, Time};

/// That of the databases which this release sets up. It works with every earlier one too.
pub const FORMAT: u32 = 2;

#[derive(Debug)]
pub struct About {
    pub is_public: bool,
    pub content: Option<String>,
    pub role: String,
    pub head: u64,
    pub format: u32,
    /// The operation that brought it from format 1, or 0.
    pub upgraded: u64,
    /// The project's public database, as `Address::reference` gives it, if an administrator has said.
    pub releases: Option<String>,
}

/// Each may do all that those before it may.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rank {
    NoMember,
    Reader,
    Member,
    Administrator,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Member {
    pub role: String,
    pub rank: Rank,
}

/// A blob, compressed by itself or as a delta.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packed {
    pub hash: Hash,
    pub size: usize,
    pub bytes: Vec<u8>,
    /// What a delta rests on. A server is told, and does not give this back: the bytes say it too.
    pub bases: Vec<Hash>,
}

/// An operation that has been appended.
#[derive(Debug)]
pub struct Landing {
    pub place: Place,
    /// By the server's clock.
    pub time: Time,
    /// The first of those that came between the one that was seen and this.
    pub between: Vec<SharedOperation>,
}

/// The way to servers.
pub trait Network: Send + Sync {
    /// Nothing is sent until the first call.
    fn reach(&self, address: Address, credentials: Credentials) -> Box<dyn Remote>;
}

/// One shared database, as one role sees it.
pub trait Remote: Send + Sync {
    /// Sets the database up, with the caller as its first administrator. `content` is a place for blobs.
    fn initialise(&self, is_public: bool, content: Option<&str>) -> Result<()>;

    fn about(&self) -> Result<About>;

    /// Only an administrator may.
    fn set_releases(&self, reference: &str) -> Result<()>;

    /// In the order of their names.
    fn members(&self) -> Result<Vec<Member>>;

    /// Adds, changes or removes a member. The last administrator stays.
    fn set_member(&self, member: &Member) -> Result<()>;

    /// Some of the operations after `seen`, in order, and whether there may be more.
    fn read(&self, seen: &Place) -> Result<(Vec<SharedOperation>, bool)>;

    /// Returns the operation's place, unless something that it touches has changed since `seen`. The same `token`
    /// again returns the same place, and appends nothing.
    fn append(&self, token: Vec<u8>, seen: &Place, summary: &str, changes: &[Change]) -> Result<Option<Place>>;

    /// Puts some small blobs that are no deltas, and appends. It is one call, where the server allows.
    fn land(
        &self,
        blobs: Vec<Packed>,
        token: Vec<u8>,
        seen: &Place,
        summary: &str,
        changes: &[Change],
    ) -> Result<Option<Landing>>;

    /// Moves a database of format 1 on and appends the operation that says so, both or neither. Only its owner may.
    /// `None` if anything has been appended since `seen`.
    fn upgrade(&self, token: Vec<u8>, seen: &Place, changes: &[Change]) -> Result<Option<Place>>;

    /// News of what is appended from now on.
    fn listen(&self) -> Result<Box<dyn News>>;

    /// Those of the blobs that the database does not have.
    fn lacking(&self, hashes: &[Hash]) -> Result<Vec<Hash>>;

    /// A blob that is there already stays as it is. A delta's bases must be there, and stay for as long as it does.
    fn put(&self, blobs: Vec<Packed>) -> Result<()>;

    /// For each of the blobs that a delta may rest on, how many a reader has to unpack for it.
    fn weights(&self, hashes: &[Hash]) -> Result<HashMap<Hash, u32>>;

    /// The deltas that rest directly on any of the blobs.
    fn resting_on(&self, hashes: &[Hash]) -> Result<Vec<Hash>>;

    /// Puts a blob in the place of the delta that it was. Only an administrator may.
    fn make_whole(&self, blob: Packed) -> Result<()>;

    /// Those that the database has, unverified. `bytes` is about how large they are.
    fn get(&self, hashes: &[Hash], bytes: usize) -> Result<Vec<Packed>>;

    /// Removes the blobs that nothing `live` needs as of operation `seen`, and returns how many there were. Unless
    /// `is_quiet`, those that were sent or asked for in the last day stay.
    fn reclaim(&self, seen: u64, live: &[Hash], is_quiet: bool) -> Result<usize>;

    /// Has the content store lose what has been purged. Only an administrator may.
    fn finish_purges(&self) -> Result<()>;

    /// Why the last call did not reach the server.
    fn outage(&self) -> Option<Error>;
}

pub trait News {
    /// Whether there has been news. A broken connection counts as such, once.
    fn wait(&self, most: Duration) -> Result<bool>;
}
