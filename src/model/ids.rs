//! Identities. An object is identified by its path and a version by path, database and number, so that
//! workstations agree on them without asking one another.

use std::borrow::Cow;
use std::fmt;

use serde::{Deserialize, Serialize};

/// The position of an operation in the journal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Seq(pub u64);

impl Seq {
    /// Later than every operation: a read at `LIVE` follows changes.
    pub const LIVE: Self = Self(u64::MAX);

    pub fn before(self) -> Self {
        Self(self.0.saturating_sub(1))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct LayerId(pub u64);

impl LayerId {
    /// Holds what the databases bind, which is the tree seen under no context.
    pub const BASE: Self = Self(0);
    /// Holds every `.git`, for all contexts. It does not have the directories above them.
    pub const GIT: Self = Self(3);

    /// No layer. The shared versions that only shared contexts and labels bind say that they were saved in it.
    pub const BRANCH: Self = Self(7);

    /// Layers are numbered from the operation that makes them.
    pub fn pins(made: Seq) -> Self {
        Self(made.0 * 4)
    }

    pub fn own(made: Seq) -> Self {
        Self(made.0 * 4 + 1)
    }

    pub fn named(made: Seq) -> Self {
        Self(made.0 * 4 + 2)
    }

    /// For the trees of shared databases, of which one operation may make several.
    pub fn shared(made: Seq, index: usize) -> Self {
        Self((made.0 << 16 | index as u64) * 4 + 3)
    }

    /// For what a check writes, which is dropped when it ends.
    pub fn scratch(made: Seq) -> Self {
        Self(1 << 63 | Self::own(made).0)
    }

    pub fn is_scratch(self) -> bool {
        self.0 >> 63 == 1
    }

    pub fn takes_saves(self) -> bool {
        self == Self::BASE || self == Self::GIT || self.0 % 4 == 1
    }

    pub fn is_shared(self) -> bool {
        self.0 % 4 == 3 && self != Self::GIT
    }

    pub fn is_named(self) -> bool {
        self.0 % 4 == 2
    }
}

/// Stays with a file through renames and saves in place. Inode numbers are made from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct FileId(pub u64);

/// A BLAKE3 hash.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Hash(pub [u8; 32]);

impl Hash {
    /// Stands for a run of zeros, which is not stored.
    pub const HOLE: Self = Self([0; 32]);

    pub fn of(bytes: &[u8]) -> Self {
        Self(*blake3::hash(bytes).as_bytes())
    }
}

impl fmt::Debug for Hash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0[..8].iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

/// The name of a database.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Db(Cow<'static, str>);

impl Db {
    pub const PRIVATE: Self = Self(Cow::Borrowed("private"));
    pub const PROJECT: Self = Self(Cow::Borrowed("project"));
    pub const PUBLIC: Self = Self(Cow::Borrowed("public"));

    /// In a shared journal, the database that it belongs to, whatever a store calls that.
    pub const THIS: Self = Self(Cow::Borrowed("."));

    /// Where versions go whose numbers a server has taken.
    pub fn set_aside(&self, count: u32) -> Self {
        Self(format!("{:.45}-aside{count}", self.as_str()).into())
    }

    pub fn is_set_aside_from(&self, other: &Self) -> bool {
        self.0
            .strip_prefix(other.set_aside(0).0.trim_end_matches('0'))
            .is_some_and(|count| count.parse::<u32>().is_ok())
    }

    pub fn is_set_aside(&self) -> bool {
        self.0.rsplit_once("-aside").is_some_and(|(_, count)| count.parse::<u32>().is_ok())
    }

    /// Database names ignore letter case. `None` if the text cannot be one.
    pub fn parse(text: &str) -> Option<Self> {
        let well_formed = text.len() <= 64
            && text.starts_with(|c: char| c.is_ascii_alphabetic())
            && text.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
        well_formed.then(|| Self(text.to_ascii_lowercase().into()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn is_private(&self) -> bool {
        *self == Self::PRIVATE
    }
}

impl<'de> Deserialize<'de> for Db {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let name = <&str>::deserialize(from)?;
        let usual = [Self::PRIVATE, Self::PROJECT, Self::PUBLIC, Self::THIS].into_iter().find(|db| db.0 == name);
        usual.or_else(|| Self::parse(name)).ok_or_else(|| serde::de::Error::custom("not a database's name"))
    }
}

impl fmt::Display for Db {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// One version of an object.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct VersionId {
    pub db: Db,
    pub number: u32,
}

impl VersionId {
    pub fn private(number: u32) -> Self {
        Self { db: Db::PRIVATE, number }
    }
}

/// As a selector: `3`, or `project:3`.
impl fmt::Display for VersionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.db.is_private() {
            write!(f, "{}:", self.db)?;
        }
        write!(f, "{}", self.number)
    }
}
