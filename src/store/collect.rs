//! Reclaiming space in the packs, in steps that are each safe to interrupt.
//!
//! A blob is only ever added as a newer copy, and a pack is removed only once the copies of what it held are durable.

use std::collections::{BTreeMap, HashSet};

use parking_lot::RwLockWriteGuard;

use super::Store;
use super::blobs::{self, Label, Location};
use super::codec::Effort;
use super::likeness::MOST_BASES;
use super::log_file;
use super::packs::Position;
use super::recipe::{Packing, Recipe};
use crate::error::{Kind, Result};
use crate::model::Hash;

/// Thorough compression is slow, so one run does so many bytes and leaves the rest to the next.
const SQUEEZE_BYTES: u64 = 512 << 20;

impl Store {
    /// Waits for the saves in progress and holds new ones off. Take it before any other lock.
    pub fn hold_saves(&self) -> RwLockWriteGuard<'_, ()> {
        self.blobs.collecting.write()
    }

    /// Stores live blobs anew where they rest on a dead one, or, if it `squeezes`, can be made smaller.
    pub fn recompress(&self, live: &HashSet<Hash>, squeezes: bool, progress: &dyn Fn(&str)) -> Result<()> {
        let mut locations = Vec::new();
        for location in self.blobs.locations() {
            locations.extend(Some(location?).filter(|location| live.contains(&location.label.hash)));
        }
        // In the order they were written, each blob's base is still in the cache.
        locations.sort_unstable_by_key(|location| location.at);
        self.blobs.packs.roll()?;
        let mut budget = if squeezes { SQUEEZE_BYTES } else { 0 };
        for (done, Location { label, len, .. }) in locations.iter().enumerate() {
            progress(&format!("Compressing: {done} of {}", locations.len()));
            let rests_on_dead = label.recipe.bases().iter().any(|base| !live.contains(base));
            let compresses = u64::from(*len) * 10 < u64::from(label.size) * 9 && *len > 256;
            // It takes time in proportion to the blob, however small its delta.
            let can_gain = !matches!(label.recipe, Recipe::Delta(_) | Recipe::Deltas(_)) || *len > label.size / 2048;
            let squeeze = budget > 0 && compresses && can_gain && (rests_on_dead || label.marks & Label::SQUEEZED == 0);
            if squeeze && !matches!(label.recipe, Recipe::Edit(_)) {
                budget = budget.saturating_sub(u64::from(label.size) * (1 + label.recipe.bases().len() as u64));
            }
            if squeeze || rests_on_dead {
                match self.recompress_one(
                    label,
                    &|hash| live.contains(hash),
                    if squeeze { Effort::Thorough } else { Effort::Quick },
                ) {
                    Err(error) if error.kind == Kind::Damaged => log::warn!("{error}"),
                    Err(error) if error.kind == Kind::NoSpace => break,
                    other => other?,
                }
            }
        }
        Ok(())
    }

    /// The nearest blobs beneath these that are live. Only those may become new bases, so that no cycle can form.
    fn live_bases(&self, bases: &[Hash], is_live: &dyn Fn(&Hash) -> bool) -> Result<Vec<Hash>> {
        let mut found = Vec::new();
        let mut seen = HashSet::new();
        let mut pending = Vec::from_iter(bases.iter().rev().copied());
        while let Some(hash) = pending.pop().filter(|_| found.len() < MOST_BASES) {
            match self.blobs.locate(hash)?.filter(|found| seen.insert(hash) && !found.label.recipe.is_zipped()) {
                Some(_) if is_live(&hash) => found.push(hash),
                Some(dead) => pending.extend(dead.label.recipe.bases().iter().rev()),
                None => {}
            }
        }
        Ok(found)
    }

    pub(super) fn recompress_one(&self, label: &Label, is_live: &dyn Fn(&Hash) -> bool, effort: Effort) -> Result<()> {
        self.space.require(label.size.into())?;
        let hashes = self.live_bases(if label.recipe.is_zipped() { &[] } else { label.recipe.bases() }, is_live)?;
        let bases = hashes.iter().map(|base| self.blobs.get(*base)).collect::<Result<Vec<_>>>()?;
        let bytes = self.blobs.get(label.hash)?;
        let edit = match (&hashes[..], &bases[..]) {
            ([hash], [base]) => Packing::edit(&bytes, *hash, base, effort)?,
            _ => None,
        };
        let packing = edit.map_or_else(|| Packing::delta(&bytes, hashes, &bases, effort), Ok)?;
        let marks = label.marks & !Label::SQUEEZED | if effort == Effort::Thorough { Label::SQUEEZED } else { 0 };
        self.blobs.store(Label { recipe: packing.recipe, marks, ..*label }, &packing.payload)
    }

    /// The blobs that are not in `live`.
    pub fn others(&self, live: &HashSet<Hash>) -> Result<HashSet<Hash>> {
        let hashes = self.blobs.locations().map(|location| Ok(location?.label.hash));
        hashes.filter(|hash| hash.as_ref().map_or(true, |hash| !live.contains(hash))).collect()
    }

    /// Takes `needed`, and all that those rest on, out of `doomed`.
    pub fn spare(&self, doomed: &mut HashSet<Hash>, needed: &HashSet<Hash>) -> Result<()> {
        let mut seen = HashSet::new();
        for &hash in needed {
            let mut pending = vec![hash];
            while let Some(hash) = pending.pop().filter(|_| !doomed.is_empty()) {
                doomed.remove(&hash);
                let Some(location) = self.blobs.locate(hash)? else { continue };
                let bases = location.label.recipe.bases().iter();
                pending.extend(bases.filter(|base| !needed.contains(base) && seen.insert(**base)));
            }
        }
        Ok(())
    }

    /// Where the next blob will go.
    pub fn end_of_content(&self) -> Position {
        self.blobs.packs.end()
    }

    pub fn stored_since(&self, start: Position) -> Result<HashSet<Hash>> {
        let mut found = HashSet::new();
        blobs::survey_from(&self.blobs.packs, start, |location| {
            found.insert(location.label.hash);
            Ok(())
        })?;
        Ok(found)
    }

    /// From here on nothing can come to depend on these blobs. Call it under `hold_saves`.
    pub fn forget(&self, doomed: &HashSet<Hash>) {
        doomed.iter().for_each(|hash| self.blobs.forget(*hash));
    }

    /// Rewrites the packs in which forgotten or superseded blobs take more than so many hundredths.
    pub fn compact(&self, tolerated: u64) -> Result<()> {
        let packs = &self.blobs.packs;
        if self.space.available()? == 0 {
            self.space.give_up_reserve()?;
        }
        packs.roll()?;
        // Whatever made content unnecessary must be durable before that content goes.
        self.sync_with_mark()?;
        self.outdate_checkpoint()?;
        let newest = packs.end().pack;
        let mut in_use: BTreeMap<u32, Vec<Location>> =
            packs.numbers()?.into_iter().filter(|pack| *pack < newest).map(|pack| (pack, Vec::new())).collect();
        for location in self.blobs.locations() {
            let location = location?;
            in_use.entry(location.at.pack).and_modify(|held| held.push(location));
        }
        let used = |held: &[Location]| held.iter().map(|location| u64::from(location.len)).sum::<u64>();
        let mut in_use: Vec<_> = in_use.into_iter().collect();
        // The emptiest first, since they give the most room for the least.
        in_use.sort_by_key(|(_, held)| used(held));
        for (pack, mut held) in in_use {
            let waste = packs.file(pack)?.len()?.saturating_sub(log_file::START + used(&held));
            if 100 * waste <= tolerated * (waste + used(&held)) && !held.is_empty() {
                continue;
            }
            held.sort_unstable_by_key(|location| location.at);
            if !held.is_empty() && self.space.available()? <= used(&held) {
                self.punch_out_waste(pack, &held)?;
            }
            if held.is_empty() || self.space.available()? > used(&held) {
                self.move_out(pack, &held)?;
            }
        }
        Ok(())
    }

    fn move_out(&self, pack: u32, held: &[Location]) -> Result<()> {
        for location in held {
            let frame = match self.blobs.frame(location) {
                Err(error) if error.kind == Kind::Damaged => {
                    log::warn!("{error}; the pack is left as it is");
                    return Ok(());
                }
                other => other?,
            };
            self.blobs.store_frame(location.label.clone(), &frame)?;
        }
        self.sync_with_mark()?;
        self.blobs.packs.remove(pack)?;
        // The last checkpoint names that pack, so until there is another a crash means rebuilding the index.
        if self.space.available()? > 0 {
            self.checkpoint().unwrap_or_else(|error| log::warn!("{error}"));
        }
        Ok(())
    }

    /// Frees blocks without needing any, for a disk too full to copy on.
    fn punch_out_waste(&self, pack: u32, held: &[Location]) -> Result<()> {
        let file = self.blobs.packs.file(pack)?;
        blobs::survey(&self.blobs.packs, pack, log_file::START, |found| {
            let body = found.at.offset + log_file::FRAME_HEAD as u64;
            let len = found.len as usize - log_file::FRAME_HEAD;
            if len >= 8192 && held.binary_search_by_key(&found.at, |location| location.at).is_err() {
                file.punch(body, len as u64)?;
                // A sound frame of zeros, so that this is not taken for damage.
                file.write_at(&log_file::frame(&[&vec![0; len]])?[..log_file::FRAME_HEAD], found.at.offset)?;
            }
            Ok(())
        })
    }
}
