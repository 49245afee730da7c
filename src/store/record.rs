//! A journal record, and the three forms of its bytes.
//!
//! The plain form starts with the record's number, which is never zero. The others start with a zero and then say
//! which they are. A small record is compressed against the notes on unfinished saves that come just before it, which
//! say much the same. Nothing rests on any other record, so damage to one frame costs at most one operation.

use std::io::Write;

use serde::{Deserialize, Serialize};
use serde_bytes::{ByteBuf, Bytes};
use zstd::zstd_safe::CParameter;

use super::packs::Position;
use super::{decode, encode};
use crate::error::Result;
use crate::model::Seq;

const SMALL: u8 = 1;
const LARGE: u8 = 2;
/// No small record is longer, and no more than this comes before one in its chain.
const SMALL_BYTES: usize = 4096;

/// One atomic change.
#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    pub seq: Seq,
    /// Where the packs ended at the time. All the content that the record names lies before that.
    pub packs: Position,
    /// Keys with their new values. No value removes the row.
    pub rows: Vec<(ByteBuf, Option<ByteBuf>)>,
}

/// A row as it is written.
pub type RowRef<'a> = (&'a [u8], Option<&'a [u8]>);

impl Record {
    /// Every key starts with its table, and operations are counted from 1 with room to go on, so nothing that reads
    /// a record need check either.
    fn is_sound(&self) -> bool {
        (1..1 << 40).contains(&self.seq.0) && self.rows.iter().all(|(key, _)| !key.is_empty())
    }

    /// `None` for bytes that are not a record in the plain form.
    pub fn decode(body: &[u8]) -> Option<Self> {
        decode(body).ok().filter(Self::is_sound)
    }

    fn decode_large(body: &[u8]) -> Option<Self> {
        let ((seq, packs), packed) = postcard::take_from_bytes(body).ok()?;
        let bytes = zstd::decode_all(packed).ok()?;
        let mut record = Self { seq, packs, rows: Vec::new() };
        let mut rest = bytes.as_slice();
        while !rest.is_empty() {
            let row;
            (row, rest) = postcard::take_from_bytes(rest).ok()?;
            record.rows.push(row);
        }

        Some(record).filter(Self::is_sound)
    }

    pub fn row_refs(&self) -> impl Iterator<Item = RowRef<'_>> + Clone {
        self.rows.iter().map(|(key, value)| (key.as_slice(), value.as_ref().map(|value| value.as_slice())))
    }
}

fn size_of<'a>(rows: impl Iterator<Item = RowRef<'a>>) -> usize {
    rows.map(|(key, value)| key.len() + value.map_or(0, <[u8]>::len) + 8).sum()
}

/// How the large form starts. What `pack_rows` makes comes after it, any number of times.
pub fn large_head(seq: Seq, packs: Position) -> Result<Vec<u8>> {
    encode(&(0u8, LARGE, seq, packs))
}

pub fn pack_rows<'a>(rows: impl Iterator<Item = RowRef<'a>> + Clone) -> Result<Vec<u8>> {
    let mut encoder = zstd::Encoder::new(Vec::new(), 3)?;
    let reach = size_of(rows.clone()).next_power_of_two().ilog2().clamp(10, 27);
    encoder.window_log(reach)?;
    // One file's hash comes up in several tables, which lie far apart.
    if reach > 20 {
        encoder.long_distance_matching(true)?;
        encoder.set_parameter(CParameter::LdmMinMatch(16))?;
        encoder.set_parameter(CParameter::LdmHashRateLog(4))?;
        encoder.set_parameter(CParameter::LdmHashLog((reach - 4).min(22)))?;
    }
    for (key, value) in rows {
        encoder.write_all(&encode(&(Bytes::new(key), value.map(Bytes::new)))?)?;
    }
    Ok(encoder.finish()?)
}

/// The small records that come just before some place in the journal, in their plain form.
#[derive(Default)]
pub struct Chain {
    /// The offset of the first.
    start: u64,
    bytes: Vec<u8>,
}

/// How far before a record its chain starts.
pub fn distance_back(body: &[u8]) -> u64 {
    body.strip_prefix(&[0, SMALL]).and_then(|rest| decode(rest).ok()).unwrap_or(0)
}

impl Chain {
    /// The body of a record that is to go at `offset`, and the chain with that record in it.
    pub fn encode(&self, record: &Record, offset: u64) -> Result<(Vec<u8>, Self)> {
        if size_of(record.row_refs()) + 32 > SMALL_BYTES {
            return Ok((
                [large_head(record.seq, record.packs)?, pack_rows(record.row_refs())?].concat(),
                Self::default(),
            ));
        }
        let plain = encode(record)?;
        let (back, before) = match self.bytes.len() {
            1..=SMALL_BYTES => (offset - self.start, self.bytes.as_slice()),
            _ => (0, [].as_slice()),
        };
        let mut body = encode(&(0u8, SMALL, back, plain.len()))?;
        body.extend(lz4_flex::block::compress_with_dict(&plain, before));
        Ok(match body.len() < plain.len() {
            true => (body, Self { start: offset - back, bytes: [before, &plain].concat() }),
            false => (plain.clone(), Self { start: offset, bytes: plain }),
        })
    }

    /// Reads the record at `offset`, and goes on past it. `None` for bytes that are not one, or whose chain is not this.
    pub fn decode(&mut self, body: &[u8], offset: u64) -> Option<Record> {
        let mut before = std::mem::take(self);
        match body {
            [0, LARGE, rest @ ..] => Record::decode_large(rest),
            [0, SMALL, rest @ ..] => {
                let ((back, size), packed) = postcard::take_from_bytes::<(u64, usize)>(rest).ok()?;
                if back == 0 {
                    before = Self { start: offset, bytes: Vec::new() };
                }
                if size > SMALL_BYTES || offset.checked_sub(back) != Some(before.start) {
                    return None;
                }
                let plain = lz4_flex::block::decompress_with_dict(packed, size, &before.bytes).ok()?;
                before.bytes.extend(&plain);
                *self = before;
                Record::decode(&plain)
            }
            _ => {
                if body.len() <= SMALL_BYTES {
                    *self = Self { start: offset, bytes: body.to_vec() };
                }
                Record::decode(body)
            }
        }
    }
}
