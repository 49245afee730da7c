//! An open store, a transaction on it, and who listens to that. Each of the three refers to the others.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::OnceLock;

use super::surroundings::Surroundings;
use crate::error::Result;
use crate::model::{Change, Db, Entry, Move, Named, ObjectPath, Remarks, Seq, Time, Values, Version, VersionId, View};
use crate::store::{Pen, Store};

/// More than there are kinds of thing that subjects keep in memory.
const MEMORIES: usize = 32;

pub struct Repo {
    pub store: Store,
    pub surroundings: Surroundings,
    pub(super) pen: Pen,
    pub(super) listeners: &'static dyn Listeners,
    pub(super) memories: [OnceLock<Box<dyn Any + Send + Sync>>; MEMORIES],
}

pub struct Tx<'a> {
    pub repo: &'a Repo,
    pub seq: Seq,
    pub now: Time,
    pub author: &'a str,
    pub(super) pending: BTreeMap<Vec<u8>, Option<Vec<u8>>>,
    /// Nothing later than this is read.
    pub(super) horizon: Seq,
    /// With this it is an operation, which people see in `ops` and can undo.
    pub(in crate::repo) summary: Option<String>,
    /// The operation's time, if that is not now.
    pub(in crate::repo) dated: Option<Time>,
    /// It changes a shared database.
    pub(in crate::repo) shared: bool,
    pub(in crate::repo) undoes: Option<Seq>,
    /// Changes for a server that no row stands for.
    pub(in crate::repo) to_send: Vec<(Db, Change)>,
    /// The renames that it makes in shared trees, which the rows alone do not tell.
    pub(in crate::repo) moves: Vec<(Db, Move)>,
    /// What its author says of it, if it is a check-in.
    pub(in crate::repo) message: Option<String>,
    pub(in crate::repo) remarks: Remarks,
    /// It has arrived during a hold, so no pin or layer follows it yet.
    pub(in crate::repo) is_held_back: bool,
    /// How many contexts it has made. Their layers are numbered from that.
    pub(in crate::repo) contexts_made: u64,
}

/// What a subject may tell, or ask, those that come after it. `repo::listeners` says who answers.
pub trait Listeners: Sync {
    /// A private version has been put, and is to get what it inherits.
    fn version_made(&self, tx: &mut Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<()>;

    /// A save has given a transient version new bytes.
    fn version_refilled(&self, tx: &mut Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<()>;

    /// A tool set these attributes on the file before it had this version.
    fn attributes_given(
        &self,
        tx: &mut Tx,
        view: &View,
        path: &ObjectPath,
        version: &Version,
        given: Values,
    ) -> Result<()>;

    /// A rename has put one version in the place of another.
    fn version_moved(&self, tx: &mut Tx, from: &Named, to: &Named) -> Result<()>;

    fn version_removed(&self, tx: &mut Tx, path: &ObjectPath, id: &VersionId) -> Result<()>;

    /// A rename has given `to` the versions of `from`.
    fn history_carried(&self, tx: &mut Tx, from: &ObjectPath, to: &ObjectPath) -> Result<()>;

    /// The object was a temporary, and is to leave no trace.
    fn object_erased(&self, tx: &mut Tx, path: &ObjectPath) -> Result<()>;

    /// It was no temporary after all, and is back as `then` has it.
    fn object_unerased(&self, tx: &mut Tx, then: &Tx, path: &ObjectPath) -> Result<()>;

    /// The file or directory at `from` is about to be renamed or linked to `to`.
    fn name_given(&self, tx: &mut Tx, from: &ObjectPath, to: &ObjectPath, entry: &Entry) -> Result<()>;

    /// These paths, at and beneath `from`, are about to be renamed. Each says whether it is a directory.
    fn renaming(&self, tx: &mut Tx, from: &ObjectPath, to: &ObjectPath, paths: &[(&ObjectPath, bool)]) -> Result<()>;

    /// Some layer may bind the path differently.
    fn rebound(&self, tx: &mut Tx, path: &ObjectPath) -> Result<()>;

    /// The transaction is about to be committed.
    fn finishing(&self, tx: &mut Tx) -> Result<()>;

    /// After `finishing`, its turn has come.
    fn recording(&self, tx: &mut Tx) -> Result<()>;

    /// After `recording`, it could not be committed.
    fn abandoned(&self, repo: &Repo);

    /// Why a version has to stay, if a link or a record depends on it.
    fn referrer(&self, tx: &Tx, path: &ObjectPath, id: &VersionId) -> Result<Option<String>>;

    /// Whether the version is in any equivalence.
    fn is_constrained(&self, tx: &Tx, path: &ObjectPath, version: &Version) -> Result<bool>;

    /// Takes back what `version_moved` did in operation `seq`. False, with nothing changed, if that has been built on.
    fn take_back_move(&self, tx: &mut Tx, moved: &Named, seq: Seq) -> Result<bool>;

    /// Puts a file's attributes in its entry, for the save that it is about to become under another name.
    fn pack_attributes(&self, tx: &Tx, path: &ObjectPath, entry: &mut Entry) -> Result<()>;

    /// How the version's ports depart from its object's interface.
    fn port_change(&self, tx: &Tx, path: &ObjectPath, version: &Version) -> Result<Option<String>>;

    /// The other members of the version's equivalences.
    fn equivalents(&self, tx: &Tx, path: &ObjectPath, version: &Version) -> Result<Vec<(ObjectPath, Version)>>;
}
