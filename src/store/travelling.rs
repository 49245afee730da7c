//! Blobs on their way to and from servers: compressed by themselves, or as deltas on others that are there.
//!
//! One that is by itself is a zstd frame. A delta is the byte `DELTA`, its recipe, and what follows that in a pack.

use std::collections::HashMap;

use super::blobs::{Blobs, LARGEST_BLOB, Label};
use super::codec::Effort;
use super::encode;
pub use super::likeness::Likeness;
use super::likeness::MOST_BASES;
use super::recipe::{Blob, Packing, Recipe};
use crate::error::{Error, Result, damaged};
use crate::model::Hash;

/// No zstd frame starts with this.
const DELTA: u8 = 0xca;
/// So many deltas may have to be followed for one blob, which is more than a server allows.
const MOST_STEPS: usize = 256;

pub struct Parcel {
    pub size: usize,
    pub bytes: Vec<u8>,
}

fn wrong(hash: Hash) -> Error {
    damaged(format!("the content {hash:?} that it sent is wrong"))
}

impl Parcel {
    fn of(size: usize, Packing { recipe, payload }: Packing) -> Result<Self> {
        let bytes = if recipe == Recipe::Alone { payload } else { [encode(&(DELTA, recipe))?, payload].concat() };
        Ok(Self { size, bytes })
    }

    fn open(&self) -> Option<(Recipe, &[u8])> {
        let [DELTA, rest @ ..] = self.bytes.as_slice() else { return Some((Recipe::Alone, &self.bytes)) };
        let is_fit = |recipe: &Recipe| !recipe.is_zipped() && recipe.bases().len() <= MOST_BASES;
        postcard::take_from_bytes(rest).ok().filter(|(recipe, _)| is_fit(recipe))
    }

    pub fn bases(&self) -> Vec<Hash> {
        self.open().map_or(Vec::new(), |(recipe, _)| recipe.bases().to_vec())
    }

    /// Compressed by themselves.
    pub fn holding(bytes: &[u8]) -> Result<Self> {
        Self::of(bytes.len(), Packing::alone(bytes, Effort::Quick)?)
    }
}

impl Blobs {
    /// A blob as it is stored, if `will_do` says so of its recipe.
    fn stored_parcel(&self, hash: Hash, will_do: impl Fn(&Recipe) -> bool) -> Result<Option<Parcel>> {
        let Some(location) = self.locate(hash)?.filter(|location| will_do(&location.label.recipe)) else {
            return Ok(None);
        };
        let payload = self.with_payload(&location, |payload| Ok(payload.to_vec()))?;
        Parcel::of(location.label.size as usize, Packing { recipe: location.label.recipe, payload }).map(Some)
    }

    /// A blob compressed by itself.
    pub fn parcel(&self, hash: Hash) -> Result<Parcel> {
        self.stored_parcel(hash, |recipe| *recipe == Recipe::Alone)?
            .map_or_else(|| Parcel::holding(&self.get(hash)?), Ok)
    }

    /// Segment `index` of a file, as a delta on the segments of `like` where that pays.
    pub fn parcel_like(&self, hash: Hash, like: &Likeness, index: usize) -> Result<Parcel> {
        let rests_on_it = |recipe: &Recipe| {
            !recipe.is_zipped() && !recipe.bases().is_empty() && recipe.bases().iter().all(|base| like.has(base))
        };
        if let Some(parcel) = self.stored_parcel(hash, rests_on_it)? {
            return Ok(parcel);
        }
        let bytes = self.get(hash)?;
        let footing = |bases: Vec<Hash>| Ok(if self.quick_ancestry(&bases)?.is_some() { bases } else { Vec::new() });
        Parcel::of(bytes.len(), like.pack(&bytes, index, footing)?)
    }

    /// Whether it need not be fetched for a delta that rests on it.
    pub fn is_sound_here(&self, hash: Hash) -> bool {
        matches!(self.sound_ancestry(&[hash]), Ok(Some(_)))
    }

    /// The verified bytes of one of the parcels. Each base is another of them, or is here.
    pub fn unwrap(&self, hash: Hash, parcels: &HashMap<Hash, Parcel>) -> Result<Blob> {
        self.unwrap_within(hash, parcels, &mut MOST_STEPS.clone())
    }

    fn unwrap_within(&self, hash: Hash, parcels: &HashMap<Hash, Parcel>, steps: &mut usize) -> Result<Blob> {
        let Some(parcel) = parcels.get(&hash) else { return self.get_here(hash) };
        *steps = steps.checked_sub(1).ok_or_else(|| wrong(hash))?;
        let (recipe, payload) = parcel.open().ok_or_else(|| wrong(hash))?;
        let bases =
            recipe.bases().iter().map(|base| self.unwrap_within(*base, parcels, steps)).collect::<Result<_>>()?;
        let bytes = recipe.follow(payload, bases, parcel.size.min(LARGEST_BLOB)).ok();
        bytes.filter(|bytes| Hash::of(bytes) == hash).map(Blob::new).ok_or_else(|| wrong(hash))
    }

    /// Stores one of the parcels, if it is what it says. The others are not kept: they may have been purged here.
    pub fn take_in(&self, hash: Hash, parcels: &HashMap<Hash, Parcel>) -> Result<()> {
        let bytes = self.unwrap(hash, parcels)?;
        let (recipe, payload) = parcels.get(&hash).and_then(Parcel::open).ok_or_else(|| wrong(hash))?;
        let label = |recipe| Label { hash, size: bytes.len() as u32, recipe, marks: 0 };
        // Its caller may hold any lock, so this cannot wait for a collection, and must then rest on nothing.
        let hold = self.collecting.try_read_recursive();
        let bases = if hold.is_some() { self.footing(recipe.bases().to_vec())? } else { Vec::new() };
        if bases == recipe.bases() {
            self.store(label(recipe), payload)?;
        } else {
            let packing = Likeness::of_blobs(self, bases).pack(&bytes, 0, |bases| self.footing(bases))?;
            self.store(label(packing.recipe), &packing.payload)?;
        }
        self.note_fetched(hash, bytes);
        Ok(())
    }
}
