//! The journal's rows as the index holds them, readable as of any operation.
//!
//! A key's first byte names its table. Some tables keep every earlier value, which is all that labels, time views
//! and undo need. No key in such a table is a prefix of another.

use std::collections::BTreeMap;
use std::ops::Range;

use serde_bytes::ByteBuf;

use super::index::Index;
use super::record::{Record, RowRef};
use super::run::{Bytes, Row, Run};
use super::trail;
use crate::error::Result;
use crate::model::Seq;

const CURRENT: u8 = b'c';
const PAST: u8 = b'p';
const OFFSET: u8 = b'o';

/// The journal offset of one record in so many is indexed.
const OFFSET_STRIDE: u64 = 64;
/// So are the start and the end of a record this long, so that it is never read only to be passed over.
const LONG_RECORD: u64 = 16 << 10;

/// A row's value, or its removal, with the operation that wrote it.
#[derive(Clone)]
pub struct Stamped(Bytes);

impl Stamped {
    fn new(seq: Seq, value: Option<&[u8]>) -> Self {
        Self([&seq.0.to_be_bytes(), [u8::from(value.is_some())].as_slice(), value.unwrap_or_default()].concat().into())
    }

    pub fn seq(&self) -> Seq {
        Seq(self.0.first_chunk().map_or(0, |bytes| u64::from_be_bytes(*bytes)))
    }

    pub fn value(&self) -> Option<&[u8]> {
        (self.0.get(8) == Some(&1)).then(|| &self.0[9..])
    }
}

/// Whether the key's table keeps its past: those named by a capital letter, or by a byte from 0x80 to 0xbf.
pub fn keeps_past(key: &[u8]) -> bool {
    matches!(key.first(), Some(b'A'..=b'Z' | 0x80..=0xbf))
}

fn in_space(space: u8, key: &[u8]) -> Vec<u8> {
    [&[space], key].concat()
}

/// Newer values sort first.
fn dated(space: u8, key: &[u8], seq: Seq) -> Vec<u8> {
    [&[space], key, &(!seq.0).to_be_bytes()].concat()
}

#[derive(Clone, Copy)]
pub struct Rows<'a>(pub(super) &'a Index);

impl<'a> Rows<'a> {
    /// The index rows that hold what record `seq` writes. They are in order if its rows are.
    pub(super) fn writes_for<'r>(
        self,
        seq: Seq,
        rows: impl Iterator<Item = RowRef<'r>> + Clone,
    ) -> impl Iterator<Item = Result<Row>> {
        let current = rows.clone().map(move |(key, value)| {
            Ok((in_space(CURRENT, key), (keeps_past(key) || value.is_some()).then(|| Stamped::new(seq, value).0)))
        });
        let past = rows.filter(|(key, _)| keeps_past(key)).filter_map(move |(key, _)| {
            let old = self.get(key, Seq::LIVE).map(|old| old.filter(|old| old.seq() < seq)).transpose()?;
            Some(old.map(|old| (dated(PAST, key, old.seq()), Some(old.0))))
        });
        current.chain(past)
    }

    /// All the index rows for a record that lies at `span` in the journal.
    pub(super) fn applying(self, record: &Record, span: Range<u64>) -> Result<Vec<Row>> {
        let mut writes = self.writes_for(record.seq, record.row_refs()).collect::<Result<Vec<_>>>()?;
        let offset = |seq, at: u64| (dated(OFFSET, &[], Seq(seq)), Some(Bytes::from(at.to_be_bytes())));
        if span.end - span.start >= LONG_RECORD {
            writes.extend([offset(record.seq.0, span.start), offset(record.seq.0 + 1, span.end)]);
        } else if record.seq.0.is_multiple_of(OFFSET_STRIDE) {
            writes.push(offset(record.seq.0, span.start));
        }
        Ok(writes)
    }

    /// Whether a run that is not yet part of the index writes the row.
    pub(super) fn is_in(self, run: &Run, key: &[u8]) -> Result<bool> {
        let key = in_space(CURRENT, key);
        Ok(run.rows(&key, None, &key, None)?.and_then(|mut rows| rows.next()).transpose()?.is_some())
    }

    /// A journal offset at or shortly before record `seq`.
    pub(super) fn offset_near(self, seq: Seq) -> Result<Option<u64>> {
        let found = self.0.scan(vec![OFFSET], dated(OFFSET, &[], seq)).next().transpose()?;
        Ok(found.and_then(|(_, offset)| offset.first_chunk().map(|bytes| u64::from_be_bytes(*bytes))))
    }

    fn as_of(self, key: &[u8], current: Stamped, at: Seq) -> Result<Option<Stamped>> {
        if current.seq() <= at {
            return Ok(Some(current));
        }
        let mut earlier = self.0.scan(in_space(PAST, key), dated(PAST, key, at));
        Ok(earlier.next().transpose()?.map(|(_, value)| Stamped(value)))
    }

    pub fn get(self, key: &[u8], at: Seq) -> Result<Option<Stamped>> {
        trail::note(key, at)?;
        match self.0.get(&in_space(CURRENT, key))? {
            Some(current) => self.as_of(key, Stamped(current), at),
            None => Ok(None),
        }
    }

    /// The rows under `prefix` from key `from` on, as of `at`.
    pub fn scan(
        self,
        prefix: &[u8],
        from: &[u8],
        at: Seq,
    ) -> impl Iterator<Item = Result<(Vec<u8>, Stamped)>> + use<'a> {
        let refusal = trail::note(prefix, at).err().map(Err);
        let rows = self.0.scan(in_space(CURRENT, prefix), in_space(CURRENT, from)).filter_map(move |row| {
            let dated = row.and_then(|(mut key, current)| {
                trail::count()?;
                key.remove(0);
                Ok(self.as_of(&key, Stamped(current), at)?.map(|value| (key, value)))
            });
            dated.transpose()
        });
        refusal.into_iter().chain(rows)
    }

    /// Every value that the rows under `prefix` have had, in no particular order.
    pub fn history(self, prefix: &[u8]) -> impl Iterator<Item = Result<(Vec<u8>, Stamped)>> + use<'a> {
        let space = |space, suffix: usize| {
            let rows = self.0.scan(in_space(space, prefix), in_space(space, prefix));
            rows.map(move |row| row.map(|(key, value)| (key[1..key.len() - suffix].to_vec(), Stamped(value))))
        };
        trail::note(prefix, Seq::LIVE).err().map(Err).into_iter().chain(space(PAST, 8)).chain(space(CURRENT, 0))
    }

    /// What the index still knows of the records that `wanted` picks.
    pub(super) fn recall(self, wanted: impl Fn(Seq) -> bool) -> Result<BTreeMap<Seq, Record>> {
        let mut records = BTreeMap::new();
        for row in self.history(&[]) {
            let (key, stamped) = row?;
            let seq = stamped.seq();
            if wanted(seq) {
                let record = records.entry(seq).or_insert(Record { seq, packs: Default::default(), rows: Vec::new() });
                record.rows.push((key.into(), stamped.value().map(ByteBuf::from)));
            }
        }
        Ok(records)
    }
}
