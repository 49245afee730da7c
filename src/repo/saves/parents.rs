//! Choosing the parent of a save among the versions that its author may have started from.

use super::tables;
use crate::error::Result;
use crate::formats::nearness::Profile;
use crate::model::{Content, ObjectPath, Version, VersionId};
use crate::repo::transaction::{Repo, Tx};
use crate::repo::versions;

/// The version of the file that was last opened for reading in this store.
pub fn last_opened(tx: &Tx, path: &ObjectPath) -> Result<Option<VersionId>> {
    tx.get(&tables::last_opened(path))
}

pub fn note_opened(tx: &mut Tx, path: &ObjectPath, id: Option<&VersionId>) -> Result<()> {
    match id {
        _ if last_opened(tx, path)?.as_ref() == id => Ok(()),
        Some(id) => tx.put(tables::last_opened(path), id),
        None => tx.remove(tables::last_opened(path)),
    }
}

/// Of some versions, the one nearest to `new`, or the first if none is clearly nearer. It reads them all, so no
/// lock may be held.
pub fn nearest(repo: &Repo, path: &ObjectPath, new: Content, candidates: &[VersionId]) -> Result<Option<VersionId>> {
    if candidates.len() < 2 {
        return Ok(candidates.first().cloned());
    }
    let tx = repo.read();
    let mut versions = Vec::<Version>::new();
    for id in candidates {
        let version = versions::find(&tx, path, id)?;
        versions.extend(version.filter(|version| versions.iter().all(|other| other.content != version.content)));
    }
    let same = versions.iter().find(|version| version.content == new);
    if same.is_some() || versions.len() < 2 {
        return Ok(same.or(versions.first()).map(|version| version.id.clone()));
    }
    let scale = versions.iter().map(|version| version.content.size).fold(new.size, u64::max);
    let profile = |content| Profile::of(repo.store.blobs.reader(content), scale);
    let new = profile(new)?;
    let mut best: Option<(VersionId, Profile)> = None;
    for version in versions {
        // Bytes that have not reached this store cannot be what the author started from.
        match profile(version.content) {
            Ok(rival) if best.as_ref().is_none_or(|(_, best)| new.is_nearer(&rival, best)) => {
                best = Some((version.id, rival))
            }
            Ok(_) => {}
            Err(error) => log::warn!("{path}@{}: {error}", version.id),
        }
    }
    Ok(best.map(|(id, _)| id).or(candidates.first().cloned()))
}
