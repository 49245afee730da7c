//! The ways in which a blob's bytes are made from those of others.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::codec::{self, Effort};
use super::encode;
use crate::error::{Result, damaged};
use crate::model::Hash;

pub type Blob = Arc<Vec<u8>>;

/// An edit takes out, and puts in, no more than this, unless it only adds to the end.
pub const LONGEST_EDIT: usize = 32 << 10;
/// So much of what comes before an edit serves as its dictionary.
const CONTEXT: usize = 8 << 10;

/// The first two are encoded as format 1 encoded the lack of a base, and a base.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Recipe {
    /// A zstd frame.
    Alone,
    /// A zstd frame, with the base as its prefix.
    Delta(Hash),
    /// How many bytes stay at the start of the base and at its end, and a zstd frame for those between.
    Edit(Hash),
    /// A zstd frame, with the bases end to end as its prefix.
    Deltas(Vec<Hash>),
    /// Where the blob starts in a compressed file, whose [expansion](super::zipped) the bases are.
    Zipped(Vec<Hash>),
}

/// A blob as it is stored or sent.
pub struct Packing {
    pub recipe: Recipe,
    pub payload: Vec<u8>,
}

fn common_length<'a>(a: impl Iterator<Item = &'a [u8]>, b: impl Iterator<Item = &'a [u8]>) -> usize {
    a.zip(b).take_while(|(a, b)| a == b).map(|(a, _)| a.len()).sum()
}

fn common_start(a: &[u8], b: &[u8]) -> usize {
    let rough = common_length(a.chunks(512), b.chunks(512));
    rough + common_length(a[rough..].chunks(1), b[rough..].chunks(1))
}

fn common_end(a: &[u8], b: &[u8]) -> usize {
    let rough = common_length(a.rchunks(512), b.rchunks(512));
    rough + common_length(a[..a.len() - rough].rchunks(1), b[..b.len() - rough].rchunks(1))
}

fn joined(bases: &[Blob]) -> std::borrow::Cow<'_, [u8]> {
    match bases {
        [only] => only.as_slice().into(),
        _ => Vec::from_iter(bases.iter().map(|base| base.as_slice())).concat().into(),
    }
}

impl Packing {
    pub fn alone(bytes: &[u8], effort: Effort) -> Result<Self> {
        Ok(Self { recipe: Recipe::Alone, payload: codec::compress(bytes, None, effort)? })
    }

    /// If the two differ in one short stretch, or by what has been added at the end. That takes no longer to find than they take to compare.
    pub fn edit(bytes: &[u8], hash: Hash, base: &[u8], effort: Effort) -> Result<Option<Self>> {
        let start = common_start(bytes, base);
        let end = common_end(&bytes[start..], &base[start..]);
        let new = &bytes[start..bytes.len() - end];
        let is_long = new.len().max(base.len() - start - end) > LONGEST_EDIT;
        if (is_long && start < base.len()) || start + end < (3 * new.len()).max(256) {
            return Ok(None);
        }
        Self::replacing(hash, base, start, end, new, effort).map(Some)
    }

    /// An edit that keeps so many bytes at the start of the base and at its end.
    pub fn replacing(hash: Hash, base: &[u8], start: usize, end: usize, new: &[u8], effort: Effort) -> Result<Self> {
        let packed = codec::compress(new, Some(&base[start.saturating_sub(CONTEXT)..base.len() - end]), effort)?;
        Ok(Self { recipe: Recipe::Edit(hash), payload: [encode(&(start, end))?, packed].concat() })
    }

    pub fn delta(bytes: &[u8], hashes: Vec<Hash>, bases: &[Blob], effort: Effort) -> Result<Self> {
        let recipe = match hashes[..] {
            [] => return Self::alone(bytes, effort),
            [only] => Recipe::Delta(only),
            _ => Recipe::Deltas(hashes),
        };
        Ok(Self { recipe, payload: codec::compress(bytes, Some(&joined(bases)), effort)? })
    }
}

impl Recipe {
    pub fn bases(&self) -> &[Hash] {
        match self {
            Self::Alone => &[],
            Self::Delta(base) | Self::Edit(base) => std::slice::from_ref(base),
            Self::Deltas(bases) | Self::Zipped(bases) => bases,
        }
    }

    pub fn is_zipped(&self) -> bool {
        matches!(self, Self::Zipped(_))
    }

    /// The bytes, unverified. For a zipped blob, the one base to give is the whole compressed file.
    pub fn follow(&self, payload: &[u8], mut bases: Vec<Blob>, size: usize) -> Result<Vec<u8>> {
        let unreadable = || damaged("stored content is unreadable");
        match self {
            Self::Alone => codec::decompress(payload, None, size),
            Self::Delta(_) | Self::Deltas(_) => codec::decompress(payload, Some(&joined(&bases)), size),
            Self::Edit(_) => {
                let ((start, end), packed) =
                    postcard::take_from_bytes::<(usize, usize)>(payload).map_err(|_| unreadable())?;
                let base = bases.pop().ok_or_else(unreadable)?;
                let stop = base.len().checked_sub(end).filter(|stop| start <= *stop).ok_or_else(unreadable)?;
                let length = size.checked_sub(start + end).ok_or_else(unreadable)?;
                let new = codec::decompress(packed, Some(&base[start.saturating_sub(CONTEXT)..stop]), length)?;
                let mut bytes = Arc::unwrap_or_clone(base);
                bytes.reserve_exact(size.saturating_sub(bytes.len()));
                bytes.splice(start..stop, new);
                Ok(bytes)
            }
            Self::Zipped(_) => {
                let start: usize = super::decode(payload)?;
                let part = bases.first().and_then(|file| file.get(start..)?.get(..size));
                part.map(<[u8]>::to_vec).ok_or_else(unreadable)
            }
        }
    }
}
