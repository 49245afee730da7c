//! A transaction: typed reads and writes of rows, with the writes held back until it is committed.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_bytes::ByteBuf;

use super::tables::{self, Key};
use super::{Changed, Repo};
use crate::error::Result;
use crate::model::{Change, Db, FileId, ObjectPath, Operation, Seq, Time};
use crate::store::{Blobs, decode, encode};

type RowWrites = Vec<(ByteBuf, Option<ByteBuf>)>;

pub struct Tx<'a> {
    pub(super) repo: &'a Repo,
    pub seq: Seq,
    pub now: Time,
    /// The operation's time, if that is not now.
    pub(super) dated: Option<Time>,
    pub(super) author: &'a str,
    pending: BTreeMap<Vec<u8>, Option<Vec<u8>>>,
    /// Nothing later than this is read.
    horizon: Seq,
    pub(super) summary: Option<String>,
    /// It changes a shared database.
    pub(super) shared: bool,
    pub(super) undoes: Option<Seq>,
    /// Changes for a server that no row stands for.
    pub(super) to_send: Vec<(Db, Change)>,
}

impl<'a> Tx<'a> {
    pub(super) fn new(repo: &'a Repo, seq: Seq, author: &'a str) -> Self {
        Self {
            repo,
            seq,
            now: crate::sys::now(),
            dated: None,
            author,
            pending: BTreeMap::new(),
            horizon: Seq::LIVE,
            summary: None,
            shared: false,
            undoes: None,
            to_send: Vec::new(),
        }
    }

    /// The store as it was after operation `seq`.
    pub fn as_of(&self, seq: Seq) -> Self {
        Self { horizon: seq, ..Self::new(self.repo, self.seq, self.author) }
    }

    pub(super) fn has_written(&self) -> bool {
        !self.pending.is_empty()
    }

    pub(super) fn has_summary(&self) -> bool {
        self.summary.is_some()
    }

    pub fn blobs(&self) -> &'a Blobs {
        &self.repo.store.blobs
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

    pub(super) fn raw(&self, key: &[u8], at: Seq) -> Result<Option<Vec<u8>>> {
        self.with_raw(key, at, |bytes| Ok(bytes.to_vec()))
    }

    fn with_raw<T>(&self, key: &[u8], at: Seq, read: impl FnOnce(&[u8]) -> Result<T>) -> Result<Option<T>> {
        let at = at.min(self.horizon);
        match self.pending.get(key).filter(|_| at >= self.seq) {
            Some(value) => value.as_deref().map(read).transpose(),
            None => self.repo.store.rows().get(key, at)?.as_ref().and_then(|row| row.value()).map(read).transpose(),
        }
    }

    pub(super) fn get<V: DeserializeOwned>(&self, key: &Key<V>) -> Result<Option<V>> {
        self.get_at(key, Seq::LIVE)
    }

    pub(super) fn get_at<V: DeserializeOwned>(&self, key: &Key<V>, at: Seq) -> Result<Option<V>> {
        self.with_raw(&key.bytes, at, decode)
    }

    /// The committed operation that last wrote the row, up to `at`.
    pub(super) fn written<V>(&self, key: &Key<V>, at: Seq) -> Result<Option<Seq>> {
        Ok(self.repo.store.rows().get(&key.bytes, at)?.map(|row| row.seq()))
    }

    pub(super) fn put<V: Serialize>(&mut self, key: Key<V>, value: &V) -> Result<()> {
        self.put_raw(key.bytes, Some(encode(value)?));
        Ok(())
    }

    pub(super) fn put_raw(&mut self, key: Vec<u8>, value: Option<Vec<u8>>) {
        self.pending.insert(key, value);
    }

    pub(super) fn remove<V>(&mut self, key: Key<V>) -> Result<()> {
        if self.with_raw(&key.bytes, Seq::LIVE, |_| Ok(()))?.is_some() {
            self.put_raw(key.bytes, None);
        }
        Ok(())
    }

    /// Adds a key to a set or takes it out, writing only if that is a change.
    pub(super) fn mark(&mut self, key: Key<()>, member: bool) -> Result<()> {
        if self.get(&key)?.is_some() != member {
            self.put_raw(key.bytes, member.then(Vec::new));
        }
        Ok(())
    }

    /// The rows under `prefix` in key order. Writes made while iterating are not seen.
    pub(super) fn scan<V: DeserializeOwned>(
        &self,
        prefix: &Key<V>,
        at: Seq,
    ) -> impl Iterator<Item = Result<(Vec<u8>, V)>> + use<'a, V> {
        self.scan_from(prefix, prefix, at)
    }

    pub(super) fn scan_from<V: DeserializeOwned>(
        &self,
        prefix: &Key<V>,
        from: &Key<V>,
        at: Seq,
    ) -> impl Iterator<Item = Result<(Vec<u8>, V)>> + use<'a, V> {
        let (at, own) = (at.min(self.horizon), self.pending.range(from.bytes.clone()..));
        let own = own.take_while(|(key, _)| at >= self.seq && key.starts_with(&prefix.bytes));
        let mut own = own.map(|(key, value)| (key.clone(), value.clone())).collect::<Vec<_>>().into_iter().peekable();
        let mut stored = self.repo.store.rows().scan(&prefix.bytes, &from.bytes, at).peekable();
        let typed = |key, value: Option<&[u8]>| value.map(|value| Ok((key, decode(value)?)));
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

    pub(super) fn values<V: DeserializeOwned>(&self, prefix: &Key<V>) -> Result<Vec<V>> {
        self.scan(prefix, Seq::LIVE).map(|row| Ok(row?.1)).collect()
    }

    /// As `scan`, for a table whose keys start with a path.
    pub(super) fn by_path<V: DeserializeOwned>(
        &self,
        prefix: &Key<V>,
        at: Seq,
    ) -> impl Iterator<Item = Result<(ObjectPath, V)>> + use<'a, V> {
        self.scan(prefix, at).map(|row| row.map(|(key, value)| (tables::path_of(&key), value)))
    }

    /// The paths whose rows in `table` this transaction has written.
    pub(super) fn written_paths(&self, table: u8) -> Vec<ObjectPath> {
        let mut paths: Vec<_> = self.written_keys(table).iter().map(|key| tables::path_of(key)).collect();
        paths.dedup();
        paths
    }

    pub(super) fn written_keys(&self, table: u8) -> Vec<Vec<u8>> {
        self.pending.range(vec![table]..vec![table + 1]).map(|(key, _)| key.clone()).collect()
    }

    /// Takes over what a rehearsal wrote.
    pub(super) fn adopt_writes(&mut self, rehearsal: Tx) -> Result<()> {
        self.pending.extend(rehearsal.pending);
        Ok(())
    }

    /// The values that this transaction has written under `prefix`.
    pub(super) fn written_values<V: DeserializeOwned>(&self, prefix: &Key<V>) -> Result<Vec<V>> {
        let rows = self.pending.range(prefix.bytes.clone()..).take_while(|(key, _)| key.starts_with(&prefix.bytes));
        rows.filter_map(|(_, value)| value.as_deref().map(decode)).collect()
    }

    pub(super) fn finish(mut self) -> Result<(RowWrites, Changed)> {
        if let Some(summary) = self.summary.take().filter(|_| !self.pending.is_empty()) {
            let Self { seq, now, dated, shared, undoes, .. } = self;
            let time = dated.unwrap_or(now);
            self.note_time(time)?;
            let operation = Operation { seq, time, author: self.author.into(), summary, shared, undoes, undone: false };
            self.put(tables::operation(seq), &operation)?;
        }
        self.order_rebound()?;
        let mut changed = Changed { seq: self.seq, ..Changed::default() };
        for (key, value) in &self.pending {
            match key[0] {
                tables::ENTRIES => {
                    changed.paths.insert(tables::path_of(key));
                    changed.layers.insert(tables::layer_of(key));
                }
                tables::VERSIONS if value.is_none() => drop(changed.thinned.insert(tables::path_of(key))),
                tables::CONTEXTS => changed.contexts |= self.repo.store.rows().get(key, Seq::LIVE)?.is_some(),
                _ => {}
            }
        }
        self.note_patterns(&changed)?;
        Ok((self.pending.into_iter().map(|(key, value)| (key.into(), value.map(Into::into))).collect(), changed))
    }
}
