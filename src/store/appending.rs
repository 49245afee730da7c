//! Adding to the end of a blob, as a log does, at a cost that does not depend on its length.

use std::sync::Arc;

use super::blobs::{Blobs, Label};
use super::codec::Effort;
use super::recipe::{Packing, Recipe};
use crate::error::Result;
use crate::model::Hash;

/// So many blobs are remembered as growing.
const GROWING: usize = 16;

impl Blobs {
    /// Stores the blob that has `end` from byte `start` on, and before that what `old` has. `None` if that is more than
    /// an addition to `old`, or has to be stored in the ordinary way.
    pub(super) fn put_appended(&self, old: Hash, start: usize, end: &[u8]) -> Result<Option<Hash>> {
        let base = self.get(old)?;
        let Some(added) = base.get(start..).and_then(|same| end.strip_prefix(same)) else { return Ok(None) };
        let known = self.growing.lock().pop(&old);
        let mut hasher = known.unwrap_or_else(|| blake3::Hasher::new().update(&base).clone());
        let hash = Hash(*hasher.update(added).finalize().as_bytes());
        let mut growing = self.growing.lock();
        growing.put(hash, hasher);
        if growing.len() > GROWING {
            growing.pop_lru();
        }
        drop(growing);
        let [footing] = self.footing(vec![old])?[..] else { return Ok(None) };
        if self.locate(hash)?.is_some() {
            return Ok(None);
        }
        // Where the chain is full, it goes on from an earlier length of the same log.
        let kept = if footing == old { Some(base.len()) } else { self.length_as_prefix(footing, old)? };
        let Some(kept) = kept else { return Ok(None) };
        let new = [&base[kept..], added].concat();
        let packing = Packing::replacing(footing, &base[..kept], kept, 0, &new, Effort::Quick)?;
        let size = (base.len() + added.len()) as u32;
        self.store(Label { hash, size, recipe: packing.recipe, marks: 0 }, &packing.payload)?;
        drop(self.take_cached(old));
        let mut bytes = Arc::unwrap_or_clone(base);
        bytes.extend_from_slice(added);
        self.remember(hash, bytes.into());
        Ok(Some(hash))
    }

    /// The length of `earlier`, if `later` has come of it by additions alone.
    fn length_as_prefix(&self, earlier: Hash, later: Hash) -> Result<Option<usize>> {
        let mut next = self.locate(later)?;
        while let Some(location) = next {
            if location.label.hash == earlier {
                return Ok(Some(location.label.size as usize));
            }
            let Recipe::Edit(base) = location.label.recipe else { break };
            let kept: (usize, usize) = self.with_payload(&location, super::decode)?;
            next = self.locate(base)?.filter(|base| kept == (base.label.size as usize, 0));
        }
        Ok(None)
    }
}
