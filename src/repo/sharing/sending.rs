//! Sending content to a server: only the blobs that it lacks, and those as deltas on what it has where that pays.

use std::collections::{BTreeSet, HashSet};

use super::content::{BATCH_BLOBS, BATCH_BYTES, parcels};
use super::servers::Server;
use crate::error::Result;
use crate::model::{Change, Content, Hash, ObjectPath, Version};
use crate::remote::Packed;
use crate::repo::transaction::{Repo, Tx};
use crate::repo::versions;
use crate::store::{Blobs, Likeness, Parcel};

/// A smaller file is sent whole, and an operation with no more content than this takes it along without asking.
const SMALL: u64 = 16 << 10;
/// A colleague who has no earlier version unpacks at most so many blobs for one.
const HEAVIEST: u32 = 64;

/// The content of a version that a server is to get.
pub(super) struct Cargo {
    path: ObjectPath,
    content: Content,
    /// That of its parent, which the server probably has.
    like: Option<Content>,
}

impl Cargo {
    pub fn of(tx: &Tx, path: ObjectPath, version: &Version) -> Result<Self> {
        let parent = versions::find_if(tx, &path, version.parents.first().filter(|_| version.content.size > SMALL))?;
        Ok(Self { path, content: version.content, like: parent.map(|parent| parent.content) })
    }

    fn parts(&self, blobs: &Blobs) -> Result<Vec<Hash>> {
        blobs.parts(self.content).map_err(|error| error.about(&self.path))
    }
}

fn packed(hash: Hash, parcel: Parcel) -> Packed {
    Packed { hash, size: parcel.size, bases: parcel.bases(), bytes: parcel.bytes }
}

/// All the blobs, if they are here and so few that asking which the server lacks would cost more than sending them.
pub(super) fn hand_luggage(repo: &Repo, cargo: &[Cargo]) -> Result<Option<Vec<Packed>>> {
    let blobs = &repo.store.blobs;
    if cargo.iter().map(|item| item.content.size.min(SMALL) + 100).sum::<u64>() > SMALL {
        return Ok(None);
    }
    let mut parts = BTreeSet::new();
    for item in cargo {
        if !blobs.is_here(item.content)? {
            return Ok(None);
        }
        parts.extend(item.parts(blobs)?);
    }
    parts.into_iter().map(|hash| Ok(packed(hash, blobs.parcel(hash)?))).collect::<Result<_>>().map(Some)
}

/// Blobs that wait to be sent together.
struct Batch<'a> {
    server: &'a Server,
    blobs: Vec<Packed>,
    bytes: usize,
}

impl Batch<'_> {
    fn add(&mut self, blob: Packed) -> Result<()> {
        self.bytes += blob.bytes.len();
        self.blobs.push(blob);
        if self.bytes >= BATCH_BYTES || self.blobs.len() >= BATCH_BLOBS { self.send() } else { Ok(()) }
    }

    fn send(&mut self) -> Result<()> {
        self.bytes = 0;
        if self.blobs.is_empty() { Ok(()) } else { self.server.remote.put(std::mem::take(&mut self.blobs)) }
    }
}

/// Sends the blobs that the server lacks. Each batch stays there, so an interrupted transfer goes on where it stopped.
pub(super) fn upload(repo: &Repo, server: &Server, cargo: &[Cargo], progress: &dyn Fn(&str)) -> Result<()> {
    let blobs = &repo.store.blobs;
    let mut parts = BTreeSet::new();
    cargo.iter().try_for_each(|item| item.parts(blobs).map(|found| parts.extend(found)))?;
    let mut lacking: HashSet<_> = server.remote.lacking(&Vec::from_iter(parts))?.into_iter().collect();
    let count = lacking.len();
    let mut batch = Batch { server, blobs: Vec::new(), bytes: 0 };
    for item in cargo {
        let mut parts = Vec::from_iter(item.parts(blobs)?.into_iter().enumerate());
        parts.retain(|(_, hash)| lacking.remove(hash));
        let like = item.like.filter(|_| !parts.is_empty());
        let theirs = like.and_then(|like| blobs.known_parts(like).ok()).unwrap_or_default();
        let weights = if theirs.is_empty() { Default::default() } else { server.remote.weights(&theirs)? };
        let likeness = like.filter(|_| !weights.is_empty()).map(|like| Likeness::of(blobs, like));
        let is_light = |parcel: &Parcel| {
            parcel.bases().iter().map(|base| weights.get(base).map_or(HEAVIEST, |own| HEAVIEST.min(*own))).sum::<u32>()
                < HEAVIEST
        };
        for (index, hash) in parts {
            if batch.blobs.is_empty() {
                progress(&format!("Sending: {} of {count} pieces to go", lacking.len()));
            }
            let delta = likeness.as_ref().map(|like| blobs.parcel_like(hash, like, index)).transpose()?;
            batch.add(packed(hash, delta.filter(is_light).map_or_else(|| blobs.parcel(hash), Ok)?))?;
        }
    }
    batch.send()
}

/// Sends whole the blobs that are deltas on those which these changes have the server drop.
pub(super) fn free_from_shreds(repo: &Repo, server: &Server, changes: &[Change]) -> Result<()> {
    let shreds = changes.iter().filter(|change| change.kind == "shred");
    let doomed: BTreeSet<_> = shreds.filter_map(|change| change.body.as_slice().try_into().ok().map(Hash)).collect();
    if doomed.is_empty() {
        return Ok(());
    }
    let blobs = &repo.store.blobs;
    for hash in server.remote.resting_on(&Vec::from_iter(doomed.iter().copied()))? {
        if !doomed.contains(&hash) {
            let bytes = blobs.unwrap(hash, &parcels(&*server.remote, blobs, &[hash], BATCH_BYTES)?)?;
            server.remote.make_whole(packed(hash, Parcel::holding(&bytes)?))?;
        }
    }
    Ok(())
}
