//! Beginning and committing transactions.

use std::any::Any;
use std::collections::BTreeSet;

use super::key;
use super::state::{Listeners, Repo, Tx};
use super::surroundings::Surroundings;
use super::table::{self, Tagged};
use crate::error::Result;
use crate::model::{LayerId, ObjectPath, Seq};
use crate::store::{Claim, Disk, Store, Writer};

/// What an operation may have bound differently.
#[derive(Debug, Default)]
pub struct Changed {
    pub seq: Seq,
    pub paths: BTreeSet<ObjectPath>,
    pub layers: BTreeSet<LayerId>,
    /// The objects that lost a version, which views of the past then no longer show.
    pub thinned: BTreeSet<ObjectPath>,
    /// The layers of some context changed, so any path may be affected.
    pub contexts: bool,
}

impl Repo {
    pub(in crate::repo) fn new(
        claim: Claim,
        disk: Disk,
        surroundings: Surroundings,
        listeners: &'static dyn Listeners,
    ) -> Result<Self> {
        let (store, pen) = Store::open(claim, disk)?;
        Ok(Self { store, surroundings, pen, listeners, memories: Default::default() })
    }

    /// The one value of this type that lasts while the store is open. A subject keeps its caches in private types.
    pub(in crate::repo) fn memory<T: Any + Default + Send + Sync>(&self) -> &T {
        let mut memories = self.memories.iter().map(|memory| memory.get_or_init(|| Box::new(T::default())));
        memories.find_map(|memory| memory.downcast_ref()).expect("there is room for every kind of memory")
    }

    /// For queries. It takes no lock.
    pub fn read(&self) -> Tx<'_> {
        self.rehearse("")
    }

    /// For a dry run: whatever is written to it is dropped.
    pub fn rehearse<'a>(&'a self, author: &'a str) -> Tx<'a> {
        Tx::new(self, Seq(self.store.head().0 + 1), author)
    }

    /// Runs `action` and records what it wrote as one operation.
    pub fn change<T>(&self, author: &str, action: impl FnOnce(&mut Tx) -> Result<T>) -> Result<(T, Changed)> {
        let writer = self.store.writer();
        let mut tx = Tx::new(self, writer.seq(), author);
        let value = action(&mut tx)?;
        let changed = self.commit(tx, &writer).inspect_err(|_| self.listeners.abandoned(self))?;
        Ok((value, changed))
    }

    fn commit(&self, mut tx: Tx, writer: &Writer) -> Result<Changed> {
        let mut changed = Changed { seq: tx.seq, ..Changed::default() };
        if !tx.has_written() {
            return Ok(changed);
        }
        self.listeners.finishing(&mut tx)?;
        for (key, value) in &tx.pending {
            if key.starts_with(table::Entries::TAG)
                && !key::layer_of(key).is_shared()
                && !key::layer_of(key).is_scratch()
            {
                changed.paths.insert(key::path_of(key));
                changed.layers.insert(key::layer_of(key));
            } else if key.starts_with(table::Versions::TAG) && value.is_none() {
                changed.thinned.insert(key::path_of(key));
            } else if key.starts_with(table::Contexts::TAG) {
                changed.contexts |= self.store.rows().get(key, Seq::LIVE)?.is_some();
            }
        }
        let rows = tx.pending.into_iter().map(|(key, value)| (key.into(), value.map(Into::into)));
        writer.append(&self.pen, rows.collect())?;
        Ok(changed)
    }
}
