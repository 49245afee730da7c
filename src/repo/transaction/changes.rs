//! Looking at what a transaction or a record has changed in any table, and taking a record's change back.

use std::collections::BTreeSet;
use std::marker::PhantomData;

use serde::de::DeserializeOwned;

use super::key;
use super::state::Tx;
use super::table::{Table, Tagged};
use crate::error::{Kind, Result};
use crate::model::{LayerId, ObjectPath, Seq, VersionId};
use crate::store::{Record, decode, keeps_past};

/// One row that was written or removed.
pub struct Row<'a, V> {
    seq: Seq,
    key: &'a [u8],
    after: Option<&'a [u8]>,
    value: PhantomData<fn() -> V>,
}

impl<'a, V: DeserializeOwned> Row<'a, V> {
    pub fn path(&self) -> ObjectPath {
        key::path_of(self.key)
    }

    /// The last part of the path.
    pub fn name(&self) -> &'a [u8] {
        key::from_path_on(self.key).split(|&byte| byte == 0).nth(1).unwrap_or_default()
    }

    pub fn layer(&self) -> LayerId {
        key::layer_of(self.key)
    }

    pub fn version(&self) -> Option<VersionId> {
        key::version_of(self.key)
    }

    pub fn last_number(&self) -> u64 {
        key::last_number(self.key)
    }

    pub fn before(&self, tx: &Tx) -> Result<Option<V>> {
        tx.with_raw(self.key, self.seq.before(), decode)
    }

    pub fn after(&self) -> Result<Option<V>> {
        self.after.map(decode).transpose()
    }

    /// Before and after.
    pub fn values(&self, tx: &Tx) -> Result<[Option<V>; 2]> {
        Ok([self.before(tx)?, self.after()?])
    }
}

/// The rows of one table that a record changed.
pub fn rows_in<T: Table>(record: &Record, _: T) -> impl Iterator<Item = Row<'_, T::Row>> {
    record.rows.iter().filter(|(key, _)| key.starts_with(T::TAG)).map(|(key, after)| Row {
        seq: record.seq,
        key,
        after: after.as_ref().map(|after| after.as_slice()),
        value: PhantomData,
    })
}

/// A row of any table that keeps its past, as one record changed it.
pub struct RecordedRow {
    key: Vec<u8>,
    before: Option<Vec<u8>>,
    after: Option<Vec<u8>>,
}

/// The one subject that may take a record's rows back claims this, as it would a table.
pub trait Undoing {
    type Owner;
}

impl RecordedRow {
    pub fn is<T: Tagged>(&self, _: T) -> bool {
        self.key.starts_with(T::TAG)
    }

    pub fn path(&self) -> ObjectPath {
        key::path_of(&self.key)
    }

    pub fn layer(&self) -> LayerId {
        key::layer_of(&self.key)
    }

    pub fn existed(&self) -> bool {
        self.before.is_some()
    }

    pub fn remained(&self) -> bool {
        self.after.is_some()
    }

    /// Before and after, given that the row is of this table.
    pub fn values<T: Table<Row: DeserializeOwned>>(&self, _: T) -> Result<[Option<T::Row>; 2]> {
        Ok([self.before.as_deref().map(decode).transpose()?, self.after.as_deref().map(decode).transpose()?])
    }

    /// Its present value, given that the row is of this table.
    pub fn now<T: Table<Row: DeserializeOwned>>(&self, tx: &Tx, _: T) -> Result<Option<T::Row>> {
        tx.with_raw(&self.key, Seq::LIVE, decode)
    }

    /// Whether the row is still as the record left it.
    pub fn stands(&self, tx: &Tx) -> Result<bool> {
        Ok(tx.with_raw(&self.key, Seq::LIVE, |now| Ok(now.to_vec()))? == self.after)
    }

    /// Writes back the value that the table's owner had put there before.
    pub fn take_back(&self, tx: &mut Tx, _: <Self as Undoing>::Owner) {
        tx.pending.insert(self.key.clone(), self.before.clone());
    }
}

impl Tx<'_> {
    /// The rows of one table that this transaction has changed so far, in key order.
    pub fn changed_rows<T: Table>(&self, _: T) -> impl Iterator<Item = Row<'_, T::Row>> {
        self.pending_under(T::TAG).map(|(key, after)| Row { seq: self.seq, key, after, value: PhantomData })
    }

    pub fn changed_paths<T: Table<Row: DeserializeOwned>>(&self, table: T) -> BTreeSet<ObjectPath> {
        self.changed_rows(table).map(|row| row.path()).collect()
    }

    /// What record `seq` changed in the tables that keep their past.
    pub fn recorded_rows(&self, seq: Seq) -> Result<Vec<RecordedRow>> {
        let record = self.repo.store.records(seq)?.next().transpose()?.filter(|record| record.seq == seq);
        let mut rows = Vec::new();
        for (key, after) in record.ok_or(Kind::NotFound)?.rows.into_iter().filter(|(key, _)| keeps_past(key)) {
            let before = self.with_raw(&key, seq.before(), |before| Ok(before.to_vec()))?;
            rows.push(RecordedRow { key: key.into_vec(), before, after: after.map(|after| after.into_vec()) });
        }
        Ok(rows)
    }
}
