//! Storing a compressed file as its [expansion](super::zipped), which can be a delta on that of an earlier version.
//!
//! The file keeps its hash. Its segments get newer copies that say how to make them, and only once those have been read
//! back from the packs do they take the place of the originals.

use std::collections::HashSet;

use super::blobs::Label;
use super::codec::Effort;
use super::content::{SEGMENT, span};
use super::likeness::Likeness;
use super::recipe::Recipe;
use super::{Store, encode, zipped};
use crate::error::Result;
use crate::model::{Content, Hash};

/// A smaller file has too little to gain, and a larger one would take too much memory.
const SIZES: std::ops::RangeInclusive<u64> = 2 << 10..=64 << 20;

impl Store {
    /// The blobs of the file's expansion, if it is stored as one.
    fn expansion_of(&self, content: Content) -> Result<Option<Vec<Hash>>> {
        let Some(first) = self.blobs.known_parts(content)?.first().copied() else { return Ok(None) };
        Ok(self.blobs.locate(first)?.and_then(|found| match found.label.recipe {
            Recipe::Zipped(bases) => Some(bases),
            _ => None,
        }))
    }

    pub fn is_expanded(&self, content: Content) -> Result<bool> {
        Ok(self.expansion_of(content)?.is_some())
    }

    /// Returns whether it could be done. `like` is an earlier version. No collection may be going on.
    pub fn expand(&self, content: Content, like: Option<Content>) -> Result<bool> {
        let blobs = &self.blobs;
        if !SIZES.contains(&content.size)
            || content.holes > 0
            || blobs.is_purged(content)
            || !blobs.is_here(content)?
            || !zipped::is_zipped(&blobs.read(content, 0, 4)?)
        {
            return Ok(false);
        }
        let file = blobs.read(content, 0, content.size as usize)?;
        let Some(expansion) = zipped::expand(&file) else { return Ok(false) };
        self.space.require(2 * content.size)?;
        let earlier = like.map_or(Ok(None), |like| self.expansion_of(like))?;
        let likeness = Likeness::of_blobs(blobs, earlier.unwrap_or_default());
        let segments = expansion.chunks(SEGMENT as usize).enumerate();
        let bases = segments.map(|(index, bytes)| blobs.put_marked(bytes.to_vec(), &likeness, index, Label::EXPANSION));
        let bases = bases.collect::<Result<Vec<_>>>()?;
        let own = Vec::from_iter(file.chunks(SEGMENT as usize).map(Hash::of));
        let Some(footing) = blobs.sound_ancestry(&bases)? else { return Ok(false) };
        if footing.iter().any(|base| own.contains(&base.label.hash) || base.label.recipe.is_zipped()) {
            return Ok(false);
        }
        bases.iter().try_for_each(|base| blobs.verify(*base))?;
        // The first is last, since it is the one that says whether the file has been done.
        for (index, &hash) in own.iter().enumerate().rev() {
            let span = span(index, content.size);
            let recipe = Recipe::Zipped(bases.clone());
            let label = Label { hash, size: (span.end - span.start) as u32, recipe, marks: Label::SQUEEZED };
            blobs.store(label, &encode(&span.start)?)?;
        }
        Ok(true)
    }

    /// Stores anew what would otherwise have to wait for another file to be compressed before it could be read.
    pub fn keep_quick(&self, content: Content) -> Result<()> {
        for part in self.blobs.known_parts(content)? {
            let Some(ancestry) = self.blobs.sound_ancestry(&[part])? else { continue };
            if let [beneath @ .., own] = &ancestry[..]
                && !own.label.recipe.is_zipped()
                && beneath.iter().any(|base| base.label.recipe.is_zipped())
            {
                self.recompress_one(&own.label, &|_| false, Effort::Quick)?;
            }
        }
        Ok(())
    }

    /// The blobs that these are the compressed form of. They are needed for just as long.
    pub fn expansions_of(&self, hashes: &HashSet<Hash>) -> Result<HashSet<Hash>> {
        let mut found = HashSet::new();
        for location in self.blobs.locations() {
            if let Label { hash, recipe: Recipe::Zipped(bases), .. } = location?.label
                && hashes.contains(&hash)
            {
                found.extend(bases);
            }
        }
        Ok(found)
    }

    /// Expansions of no file, such as a crash leaves. There is no telling whose bytes they hold.
    pub fn stray_expansions(&self) -> Result<HashSet<Hash>> {
        let mut stray = HashSet::new();
        let mut used = HashSet::new();
        for location in self.blobs.locations() {
            let label = location?.label;
            stray.extend((label.marks & Label::EXPANSION != 0).then_some(label.hash));
            used.extend(label.recipe.bases().iter().copied().filter(|_| label.recipe.is_zipped()));
        }
        Ok(&stray - &used)
    }
}
