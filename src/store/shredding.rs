//! Taking chosen blobs out of the packs, with every delta that rests on them, and nothing else.

use std::collections::{HashMap, HashSet};
use std::fs::File;

use super::codec::Effort;
use super::content::hash_of;
use super::packs::Position;
use super::{Store, blobs};
use crate::error::{Result, fail};
use crate::model::{Content, Hash};

impl Store {
    /// The blobs whose chains lead to any of these, apart from those themselves.
    pub fn resting_on(&self, roots: &HashSet<Hash>) -> Result<HashSet<Hash>> {
        let mut above = HashMap::<_, Vec<_>>::new();
        for location in self.blobs.locations() {
            let label = location?.label;
            label.recipe.bases().iter().for_each(|base| above.entry(*base).or_default().push(label.hash));
        }
        let mut found = HashSet::new();
        let mut pending = Vec::from_iter(roots.iter().copied());
        while let Some(hash) = pending.pop() {
            pending.extend(
                above.remove(&hash).into_iter().flatten().filter(|hash| !roots.contains(hash) && found.insert(*hash)),
            );
        }
        Ok(found)
    }

    /// Stores anew those of `kept` that are deltas on a doomed blob, and then forgets the doomed. Call it under
    /// `hold_saves`, and then `wipe`.
    pub fn cut_loose(&self, doomed: &HashSet<Hash>, kept: &HashSet<Hash>) -> Result<()> {
        for hash in kept {
            if let Some(location) = self
                .blobs
                .locate(*hash)?
                .filter(|location| location.label.recipe.bases().iter().any(|base| doomed.contains(base)))
            {
                self.recompress_one(&location.label, &|hash| !doomed.contains(hash), Effort::Quick)?;
            }
        }
        self.forget(doomed);
        self.blobs.drop_cache();
        Ok(())
    }

    /// Rewrites the packs, and then reads them to see that nothing of these blobs is left.
    pub fn wipe(&self, doomed: &HashSet<Hash>) -> Result<()> {
        self.compact(0)?;
        blobs::survey_from(&self.blobs.packs, Position::default(), |found| {
            let is_back = |hash: Hash| matches!(self.blobs.locate(hash), Ok(Some(_)));
            let mut named = found.label.recipe.bases().iter().chain([&found.label.hash]);
            if named.any(|hash| doomed.contains(hash) && !is_back(*hash)) {
                let pack = found.at.pack;
                fail!(Io, "pack {pack} could not be written anew, and still has purged bytes"; "free some space on its disk, and see what `cadfs fsck` says");
            }
            Ok(())
        })
    }

    /// Removes the files with these bytes from those that were kept from saves that were cut short.
    pub fn drop_recovered(&self, contents: &[Content]) -> Result<()> {
        for item in walkdir::WalkDir::new(self.work.recovered(""))
            .into_iter()
            .flatten()
            .filter(|item| item.file_type().is_file())
        {
            let size = item.path().metadata()?.len();
            if contents.iter().any(|content| content.size == size) {
                let hash = hash_of(File::open(item.path())?)?;
                contents
                    .iter()
                    .any(|content| content.hash == hash)
                    .then(|| self.disk.remove(item.path()))
                    .transpose()?;
            }
        }
        Ok(())
    }
}
