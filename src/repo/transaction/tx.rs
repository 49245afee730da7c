//! A transaction: typed reads and writes of rows, with the writes held back until it is committed.
//!
//! It sees its own writes, and a failed one leaves no trace, so operations check as they go.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Bound;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::key::{self, Key};
use super::state::{Listeners, Repo, Tx};
use crate::error::Result;
use crate::model::{FileId, ObjectPath, Refers, Remarks, Seq, Time, VersionId};
use crate::store::{Blobs, decode, encode};

/// A value that a row has had, or its removal.
pub struct Past<V> {
    pub key: Key<V>,
    pub seq: Seq,
    pub value: Option<V>,
}

/// Gives a version of an object another name, or leaves it as it is.
pub type Renaming<'a> = &'a dyn Fn(&ObjectPath, &mut VersionId);

impl<'a> Tx<'a> {
    pub(super) fn new(repo: &'a Repo, seq: Seq, author: &'a str) -> Self {
        Self {
            repo,
            seq,
            now: repo.surroundings.clock.now(),
            author,
            pending: BTreeMap::new(),
            horizon: Seq::LIVE,
            summary: None,
            dated: None,
            shared: false,
            undoes: None,
            to_send: Vec::new(),
            moves: Vec::new(),
            message: None,
            remarks: Remarks::default(),
            is_held_back: false,
            contexts_made: 0,
        }
    }

    /// The store as it was after operation `seq`.
    pub fn as_of(&self, seq: Seq) -> Self {
        Self { horizon: seq, ..Self::new(self.repo, self.seq, self.author) }
    }

    pub fn blobs(&self) -> &'a Blobs {
        &self.repo.store.blobs
    }

    pub(in crate::repo) fn listeners(&self) -> &'static dyn Listeners {
        self.repo.listeners
    }

    /// The time as the kernel would stamp a file with it.
    pub fn file_clock(&self) -> Time {
        self.repo.surroundings.clock.file_time()
    }

    /// Makes this an operation that people see in `ops` and can undo. The last description stands.
    pub fn describe(&mut self, summary: String) {
        self.summary = Some(summary);
    }

    /// An identity that no other file has.
    pub fn new_file(&self, path: &ObjectPath) -> FileId {
        let mut hasher = DefaultHasher::new();
        (self.seq, self.now, path).hash(&mut hasher);
        FileId(hasher.finish())
    }

    pub(super) fn with_raw<T>(&self, key: &[u8], at: Seq, read: impl FnOnce(&[u8]) -> Result<T>) -> Result<Option<T>> {
        let at = at.min(self.horizon);
        match self.pending.get(key).filter(|_| at >= self.seq) {
            Some(value) => value.as_deref().map(read).transpose(),
            None => self.repo.store.rows().get(key, at)?.as_ref().and_then(|row| row.value()).map(read).transpose(),
        }
    }

    pub fn get<V: DeserializeOwned>(&self, key: &Key<V>) -> Result<Option<V>> {
        self.get_at(key, Seq::LIVE)
    }

    /// The row as it was after operation `at`, in a table that keeps its past.
    pub fn get_at<V: DeserializeOwned>(&self, key: &Key<V>, at: Seq) -> Result<Option<V>> {
        self.with_raw(&key.bytes, at, decode)
    }

    /// The committed operation that last wrote the row, up to `at`.
    pub fn written<V>(&self, key: &Key<V>, at: Seq) -> Result<Option<Seq>> {
        Ok(self.repo.store.rows().get(&key.bytes, at)?.map(|row| row.seq()))
    }

    /// The rows under `prefix` in key order. Writes made while iterating are not seen.
    pub fn scan<V: DeserializeOwned>(
        &self,
        prefix: &Key<V>,
        at: Seq,
    ) -> impl Iterator<Item = Result<(Key<V>, V)>> + use<'a, V> {
        self.scan_from(prefix, prefix, at)
    }

    /// As `scan`, from key `from` on.
    pub fn scan_from<V: DeserializeOwned>(
        &self,
        prefix: &Key<V>,
        from: &Key<V>,
        at: Seq,
    ) -> impl Iterator<Item = Result<(Key<V>, V)>> + use<'a, V> {
        let at = at.min(self.horizon);
        let own = self.pending.range(from.bytes.clone()..);
        let own = own.take_while(|(key, _)| at >= self.seq && key.starts_with(&prefix.bytes));
        let mut own = own.map(|(key, value)| (key.clone(), value.clone())).collect::<Vec<_>>().into_iter().peekable();
        let mut stored = self.repo.store.rows().scan(&prefix.bytes, &from.bytes, at).peekable();
        let typed = |key, value: Option<&[u8]>| value.map(|value| Ok((Key::raw(key), decode(value)?)));
        std::iter::from_fn(move || {
            let own_first =
                |(key, _): &(Vec<u8>, _)| stored.peek().is_none_or(|r| r.as_ref().is_ok_and(|r| *key <= r.0));
            Some(match own.next_if(own_first) {
                Some((key, value)) => {
                    stored.next_if(|row| row.as_ref().is_ok_and(|row| row.0 == key));
                    typed(key, value.as_deref())
                }
                None => stored.next()?.map_or_else(|error| Some(Err(error)), |(key, row)| typed(key, row.value())),
            })
        })
        .flatten()
    }

    /// The present values under `prefix`.
    pub fn values<V: DeserializeOwned>(&self, prefix: &Key<V>) -> Result<Vec<V>> {
        self.scan(prefix, Seq::LIVE).map(|row| Ok(row?.1)).collect()
    }

    /// As `scan`, for a table whose keys start with a path.
    pub fn by_path<V: DeserializeOwned>(
        &self,
        prefix: &Key<V>,
        at: Seq,
    ) -> impl Iterator<Item = Result<(ObjectPath, V)>> + use<'a, V> {
        self.scan(prefix, at).map(|row| row.map(|(key, value)| (key.to_path(), value)))
    }

    /// The paths at or beneath `within` in a set of paths.
    pub fn paths_within(&self, set: Key<()>, within: &ObjectPath) -> impl Iterator<Item = Result<ObjectPath>> {
        let prefixes = [vec![set.clone().path(within)], set.beneath(within)].concat();
        prefixes.into_iter().flat_map(|prefix| self.by_path(&prefix, Seq::LIVE)).map(|row| Ok(row?.0))
    }

    /// The paths that end the keys under a prefix.
    pub fn paths_under(&self, prefix: &Key<()>) -> Result<Vec<ObjectPath>> {
        self.scan(prefix, Seq::LIVE).map(|row| Ok(key::leading_path(&row?.0.bytes[prefix.bytes.len()..]))).collect()
    }

    /// Every committed value that the rows under `prefix` have had, in no particular order.
    pub fn past<V: DeserializeOwned>(&self, prefix: &Key<V>) -> impl Iterator<Item = Result<Past<V>>> + use<'a, V> {
        self.repo.store.rows().history(&prefix.bytes).map(|row| {
            let (key, row) = row?;
            Ok(Past { key: Key::raw(key), seq: row.seq(), value: row.value().map(decode).transpose()? })
        })
    }

    pub fn put<V: Serialize>(&mut self, key: Key<V>, value: &V) -> Result<()> {
        // Both have room to spare, which a large operation cannot afford.
        self.pending.insert(key.bytes.as_slice().into(), Some(encode(value)?.as_slice().into()));
        Ok(())
    }

    pub fn remove<V>(&mut self, key: Key<V>) -> Result<()> {
        if self.with_raw(&key.bytes, Seq::LIVE, |_| Ok(()))?.is_some() {
            self.pending.insert(key.bytes, None);
        }
        Ok(())
    }

    /// Removes every row under `prefix`.
    pub fn clear<V: DeserializeOwned>(&mut self, prefix: &Key<V>) -> Result<()> {
        for row in self.scan(prefix, Seq::LIVE) {
            self.pending.insert(row?.0.bytes, None);
        }
        Ok(())
    }

    /// Adds a key to a set or takes it out, writing only if that is a change.
    pub fn mark(&mut self, key: Key<()>, member: bool) -> Result<()> {
        if self.get(&key)?.is_some() != member {
            self.pending.insert(key.bytes.as_slice().into(), member.then(Vec::new));
        }
        Ok(())
    }

    /// Renames the versions that a table's rows refer to, and returns the rows that change. `key_for` gives the key
    /// of a row that belongs to a version.
    pub fn rewrite_references<V: Refers + Clone + PartialEq + Serialize + DeserializeOwned>(
        &mut self,
        table: &Key<V>,
        key_for: Option<fn(&ObjectPath, &VersionId) -> Key<V>>,
        rename: Renaming,
    ) -> Result<Vec<(ObjectPath, V)>> {
        let mut written = Vec::new();
        for (key, old) in self.scan(table, Seq::LIVE).collect::<Result<Vec<_>>>()? {
            let path = key.to_path();
            let mut new = old.clone();
            new.each_id(&path, &mut |path, id| rename(path, id));
            let new_key = match key_for.zip(key::version_of(&key.bytes)) {
                Some((key_for, mut id)) => {
                    rename(&path, &mut id);
                    key_for(&path, &id)
                }
                None => key.clone(),
            };
            if new != old || new_key != key {
                self.pending.insert(key.bytes, None);
                self.put(new_key, &new)?;
                written.push((path, new));
            }
        }
        Ok(written)
    }

    pub fn has_written(&self) -> bool {
        !self.pending.is_empty()
    }

    pub(super) fn pending_under<'t>(&'t self, prefix: &[u8]) -> impl Iterator<Item = (&'t [u8], Option<&'t [u8]>)> {
        let rows = self.pending.range::<[u8], _>((Bound::Included(prefix), Bound::Unbounded));
        rows.take_while(|(key, _)| key.starts_with(prefix)).map(|(key, value)| (key.as_slice(), value.as_deref()))
    }

    /// The values that this transaction has written under `prefix`.
    pub fn written_values<V: DeserializeOwned>(&self, prefix: &Key<V>) -> Result<Vec<V>> {
        self.pending_under(&prefix.bytes).filter_map(|(_, value)| value.map(decode)).collect()
    }

    /// Takes over what a rehearsal wrote.
    pub(in crate::repo) fn adopt_writes(&mut self, rehearsal: Tx) -> Result<()> {
        self.pending.extend(rehearsal.pending);
        Ok(())
    }
}
