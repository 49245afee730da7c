//! The service: each request becomes one atomic operation on the store.
//!
//! Everything is a method of `Tx`, grouped into files by subject. A `Tx` sees its own writes, and a failed one
//! leaves no trace, so operations check as they go.

mod attributes;
mod binding;
mod builds;
mod bundles;
mod clock;
mod contexts;
mod databases;
mod directory_history;
mod drafts;
mod earlier_names;
mod fsck;
mod gc;
mod hierarchy;
mod history;
mod ignoring;
mod import;
mod locks;
mod merge;
mod ordering;
mod parents;
mod policy;
mod prune;
mod removal;
mod rename;
mod restore;
mod rules;
mod save;
mod select;
mod sharing;
mod side_files;
mod status;
mod tables;
mod temporaries;
mod timeline;
mod tree;
mod tx;
mod undo;
mod upgrade;
mod validation;
mod versions;

use std::collections::BTreeSet;

pub use attributes::{Assigned, Attribute, Attributes, Via, is_node};
pub use builds::{Inputs, Outdated};
pub use databases::{CheckIn, Placement};
pub use fsck::{Report, fsck};
pub use hierarchy::{Assembly, Findings, Frame, Limits, Link, Propagation, Reason, bottom_up};
pub use import::{Incoming, arriving};
pub use merge::Side;
pub use ordering::Order;
pub use prune::Retention;
pub use removal::{Removal, Removed, Series};
pub use rename::Rename;
pub use select::Selected;
pub use sharing::{Observer, Server};
pub use temporaries::{ScratchMarks, Vacated, Youth};
pub use timeline::Timeline;
pub use tx::Tx;
pub use validation::Generation;

use crate::error::Result;
use crate::model::{Entry, FileId, FileKind, LayerId, Meta, ObjectPath};
use crate::store::{Claim, Disk, Store};
use crate::sys;

pub struct Repo {
    pub store: Store,
    pub servers: std::sync::Arc<sharing::Servers>,
    policies: policy::Cache,
    directory_changes: directory_history::Cache,
    hierarchy: hierarchy::Cache,
    indexer: hierarchy::Indexer,
    collector: parking_lot::Mutex<()>,
    /// That of the last operation, once it has been looked up.
    last_time: parking_lot::Mutex<Option<crate::model::Time>>,
}

/// What an operation may have bound differently.
#[derive(Debug, Default)]
pub struct Changed {
    pub seq: crate::model::Seq,
    pub paths: BTreeSet<ObjectPath>,
    pub layers: BTreeSet<LayerId>,
    /// The objects that lost a version, which views of the past then no longer show.
    pub thinned: BTreeSet<ObjectPath>,
    /// The layers of some context changed, so any path may be affected.
    pub contexts: bool,
}

impl Repo {
    /// Opens the store and finishes what a crash interrupted.
    pub fn open(claim: Claim, disk: Disk) -> Result<Self> {
        let repo = Self {
            store: Store::open(claim, disk)?,
            servers: Default::default(),
            policies: policy::Cache::default(),
            directory_changes: directory_history::Cache::default(),
            hierarchy: hierarchy::Cache::default(),
            indexer: hierarchy::Indexer::default(),
            collector: Default::default(),
            last_time: Default::default(),
        };
        let root = tables::entry(LayerId::BASE, &ObjectPath::root());
        if repo.read().get(&root)?.is_none() {
            let meta = Meta::new(0o755, sys::own_uid(), sys::own_gid(), sys::file_clock());
            repo.change("", |tx| tx.put(root, &Entry::new(FileKind::Directory, meta, FileId(0))))?;
        }
        repo.open_servers()?;
        repo.recover_drafts()?;
        Ok(repo)
    }

    /// For queries. It takes no lock.
    pub fn read(&self) -> Tx<'_> {
        self.rehearse("")
    }

    /// For a dry run: whatever is written to it is dropped.
    pub fn rehearse<'a>(&'a self, author: &'a str) -> Tx<'a> {
        Tx::new(self, crate::model::Seq(self.store.head().0 + 1), author)
    }

    /// Runs `action` and records what it wrote as one operation.
    pub fn change<T>(&self, author: &str, action: impl FnOnce(&mut Tx) -> Result<T>) -> Result<(T, Changed)> {
        let writer = self.store.writer();
        let mut tx = Tx::new(self, writer.seq(), author);
        let value = action(&mut tx)?;
        tx.follow_pin_rules()?;
        tx.follow_queries()?;
        let (rows, changed) = tx.finish()?;
        if !rows.is_empty() {
            writer.append(rows).inspect_err(|_| *self.last_time.lock() = None)?;
        }
        Ok((value, changed))
    }
}
