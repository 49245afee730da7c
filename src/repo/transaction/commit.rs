//! Beginning and committing transactions.

use std::any::Any;
use std::collections::BTreeSet;

use serde_bytes::ByteBuf;

use super::key;
use super::state::{Listeners, Repo, Tx};
use super::surroundings::Surroundings;
use super::table::{self, Tagged};
use crate::error::{Error, Result};
use crate::model::{Entry, LayerId, ObjectPath, Seq, Time};
use crate::store::{Claim, Disk, Store, Writer, decode, within_budget};

/// An operation that reads no more rows than this takes some tens of milliseconds.
const SHORT_ROWS: usize = 40_000;
const ATTEMPTS_ASIDE: usize = 3;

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

    /// Runs `action` and records what it wrote as one operation. Nothing else is recorded meanwhile.
    pub fn change<T>(&self, author: &str, action: impl FnOnce(&mut Tx) -> Result<T>) -> Result<(T, Changed)> {
        let mut writer = self.store.writer();
        let mut tx = Tx::new(self, writer.seq(), author);
        let worked = self.work_out(&mut tx, action)?;
        self.commit(tx, &mut writer).map(|()| worked)
    }

    /// As `change`, for an action that may be long, and can be run again. If it turns out to be long, it is worked out
    /// while saves go on. They wait for it only if they keep changing what it has read.
    pub fn change_gently<T>(&self, author: &str, mut action: impl FnMut(&mut Tx) -> Result<T>) -> Result<(T, Changed)> {
        let mut writer = self.store.writer();
        let mut tx = Tx::new(self, writer.seq(), author);
        if let Some(worked) = within_budget(SHORT_ROWS, || self.work_out(&mut tx, &mut action)) {
            return worked.and_then(|worked| self.commit(tx, &mut writer).map(|()| worked));
        }
        drop((writer, tx));
        // The run of the index that it makes has to fit.
        for _ in (0..ATTEMPTS_ASIDE).take_while(|_| self.store.space.require(64 << 20).is_ok()) {
            match self.change_aside(author, &mut action)? {
                Attempt::Recorded(value, changed) => return Ok((value, changed)),
                Attempt::Overtaken => log::debug!("a long operation was overtaken, and starts again"),
                Attempt::Unfit => break,
            }
        }
        self.change(author, action)
    }

    fn change_aside<T>(&self, author: &str, action: impl FnOnce(&mut Tx) -> Result<T>) -> Result<Attempt<T>> {
        let mut aside = self.store.aside();
        let mut tx = Tx::new(self, aside.seq, author);
        let worked = aside.reading(|| Ok::<_, Error>((self.work_out(&mut tx, action)?, replaces_bytes(&tx)?)));
        // Even a failure may have come of seeing half of another's change.
        if aside.is_overtaken() {
            return Ok(Attempt::Overtaken);
        }
        let ((value, changed), replaces_bytes) = worked?;
        if !tx.has_written() {
            return Ok(Attempt::Recorded(value, Changed { seq: Seq(self.store.head().0 + 1), ..changed }));
        }
        let rows = std::mem::take(&mut tx.pending);
        aside.prepare(rows.iter().map(|(key, value)| (key.as_slice(), value.as_deref())))?;
        drop(rows);
        // Asking now as well leaves little to compare while others wait.
        aside.is_overtaken();
        let mut writer = self.store.writer();
        if aside.is_overtaken() {
            return Ok(Attempt::Overtaken);
        }
        // Those files have the time at which it began, and so would look older than what has been built meanwhile.
        if replaces_bytes && aside.has_company() {
            return Ok(Attempt::Unfit);
        }
        tx.dated.get_or_insert(self.surroundings.clock.now());
        self.listeners
            .recording(&mut tx)
            .and_then(|()| aside.append(&mut writer, &self.pen, into_rows(tx)))
            .inspect_err(|_| self.listeners.abandoned(self))?;
        Ok(Attempt::Recorded(value, changed))
    }

    fn work_out<T>(&self, tx: &mut Tx, action: impl FnOnce(&mut Tx) -> Result<T>) -> Result<(T, Changed)> {
        let value = action(tx)?;
        let mut changed = Changed { seq: tx.seq, ..Changed::default() };
        if tx.has_written() {
            self.listeners.finishing(tx)?;
        }
        for (key, value) in &tx.pending {
            if is_shown_entry(key) {
                changed.paths.insert(key::path_of(key));
                changed.layers.insert(key::layer_of(key));
            } else if key.starts_with(table::Versions::TAG) && value.is_none() {
                changed.thinned.insert(key::path_of(key));
            } else if key.starts_with(table::Contexts::TAG) {
                changed.contexts |= self.store.rows().get(key, Seq::LIVE)?.is_some();
            }
        }
        Ok((value, changed))
    }

    fn commit(&self, mut tx: Tx, writer: &mut Writer) -> Result<()> {
        if !tx.has_written() {
            return Ok(());
        }
        let recorded = self.listeners.recording(&mut tx).and_then(|()| {
            let is_note = tx.pending.keys().all(|key| key.starts_with(table::Drafts::TAG));
            writer.append(&self.pen, into_rows(tx), is_note, only_touches_directory)
        });
        recorded.inspect_err(|_| self.listeners.abandoned(self))
    }
}

enum Attempt<T> {
    Recorded(T, Changed),
    Overtaken,
    /// It can be done only while nothing else is.
    Unfit,
}

fn into_rows(tx: Tx) -> Vec<(ByteBuf, Option<ByteBuf>)> {
    tx.pending.into_iter().map(|(key, value)| (key.into(), value.map(Into::into))).collect()
}

/// A directory gets new times with each file that is made in it, on which nothing rests.
fn only_touches_directory(key: &[u8], old: &[u8], new: &[u8]) -> bool {
    let timeless = |value| {
        let mut entry = decode::<Entry>(value).ok().filter(Entry::is_dir)?;
        entry.meta.touch(Time::default());
        Some(entry)
    };
    key.starts_with(table::Entries::TAG) && timeless(old).is_some_and(|old| Some(old) == timeless(new))
}

/// Whether the row is an entry that a mount may show.
fn is_shown_entry(key: &[u8]) -> bool {
    key.starts_with(table::Entries::TAG) && !key::layer_of(key).is_shared() && !key::layer_of(key).is_scratch()
}

/// Whether it gives other bytes to a file that a tool may have read.
fn replaces_bytes(tx: &Tx) -> Result<bool> {
    for row in tx.changed_rows(table::Entries).filter(|row| !row.layer().is_shared() && !row.layer().is_scratch()) {
        let [before, after] = row.values(tx)?.map(|entry| entry.filter(Entry::is_present).map(|entry| entry.content));
        // In any other layer, a new entry may hide a file beneath.
        if after.is_some() && before != after && (before.is_some() || row.layer() != LayerId::BASE) {
            return Ok(true);
        }
    }
    Ok(false)
}
