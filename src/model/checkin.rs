//! What a store keeps of a shared database's tree, of its check-ins, and of the branches that go through it.

use serde::{Deserialize, Serialize};

use super::attribute::Named;
use super::imported::Signed;
use super::library::LibraryUsed;
use super::{Content, LayerId, Name, ObjectPath, Refers, Seq, Shape, Time, VersionId};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SharedTree {
    /// Where check-ins are written.
    pub layer: LayerId,
    /// What this store's own tree is held against. It is another layer while a server's journal is read anew.
    pub shown: LayerId,
    /// The number of the last check-in.
    pub last: u64,
    /// False for a server of format 1, whose tree is only what its defaults bind.
    pub is_numbered: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Checkin {
    pub number: u64,
    /// The tree after it is this layer as of this record.
    pub tree: (LayerId, Seq),
    pub author: String,
    pub time: Time,
    pub message: String,
    pub remarks: Remarks,
}

/// What only some check-ins have to say.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Remarks {
    pub original: Option<Original>,
    /// For a release.
    pub libraries: Vec<LibraryUsed>,
    /// The versions whose bytes it took away. Each store works these out from the changes.
    pub purged: Vec<Named>,
}

/// The imported commit that a check-in stands for. Nobody vouches for this but the role that sent it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Original {
    pub commit: String,
    /// The directory that it was imported into.
    pub dir: ObjectPath,
    /// `Name <address> SECONDS ZONE`.
    pub author: Vec<u8>,
}

impl Original {
    pub fn signed(&self) -> Signed {
        Signed { author: self.author.clone(), ..Signed::default() }
    }
}

/// The body of the change that ends a check-in.
#[derive(Default, Serialize, Deserialize)]
pub struct SharedCheckin {
    pub message: String,
    /// The store that made it, which knows it again by this if the server's reply is lost.
    pub store: u64,
    pub remarks: Remarks,
}

/// A rename in a shared tree.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Move {
    pub from: ObjectPath,
    pub to: ObjectPath,
    /// The first and the last number of the versions that go along. With none, `to` keeps a history of its own.
    pub carried: Option<[u32; 2]>,
}

impl Move {
    /// The numbers, as the one that a server reads.
    pub fn number(&self) -> u64 {
        self.carried.map_or(0, |[first, last]| u64::from(first) << 32 | u64::from(last))
    }

    pub fn numbered(from: ObjectPath, to: ObjectPath, number: u64) -> Self {
        Self { from, to, carried: (number != 0).then_some([(number >> 32) as u32, number as u32]) }
    }
}

/// The last point of agreement on a path of the shared tree, where that is not what the tree now has.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Agreed {
    pub shape: Option<Shape>,
    /// Its name then, if both sides have renamed it since.
    pub was_at: Option<ObjectPath>,
}

/// A file that was in the own tree when a colleague's check-in took it away.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Taken {
    pub content: Content,
    /// Its new name, unless it was removed.
    pub to: Option<ObjectPath>,
}

/// What a shared context or label says of one path.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct BranchItem {
    /// `None` if it hides the path.
    pub shape: Option<Shape>,
    pub version: Option<VersionId>,
    /// The version that the change started from.
    pub base: Option<VersionId>,
    /// It is a choice of version, and no change that a merge would bring.
    pub is_pin: bool,
    /// The name that has the version, if the item has followed a rename and that could not.
    pub origin: Option<ObjectPath>,
}

impl Refers for BranchItem {
    fn each_id(&mut self, own: &ObjectPath, visit: &mut dyn FnMut(&ObjectPath, &mut VersionId)) {
        self.version.iter_mut().chain(&mut self.base).for_each(|id| visit(own, id));
    }
}

/// An item of a shared context, as a store keeps it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct BranchRow {
    pub path: ObjectPath,
    pub item: BranchItem,
    /// Something of this store's own was in its way when it came, so the context has never shown it.
    pub is_passed_over: bool,
}

/// What has changed in a shared context, or all of a shared label.
#[derive(Serialize, Deserialize)]
pub struct SharedBranch {
    /// The store that sent it, and the pins of the context there, by which that store knows its own.
    pub source: (u64, LayerId),
    /// The project's tree shows where it says nothing. Otherwise it says all.
    pub follows: bool,
    pub items: Vec<(ObjectPath, Option<BranchItem>)>,
}

/// The context or label that a shared name is in this store.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SharedName {
    pub db: super::Db,
    pub shared: Name,
    pub local: Name,
    pub pins: LayerId,
    pub is_label: bool,
    /// As for the branch that was last sent.
    pub follows: bool,
    /// How many of its versions this store did not have. Only format 1 names those of another database.
    pub lacking: usize,
}

/// The number of a `context` or a `label` whose body is a `SharedBranch`. That of format 1 has 0, and only pins.
pub const BRANCH_FORM: u32 = 2;
