//! Fetching content from servers. It is verified, and kept in the packs like any other.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use super::servers::{Servers, servers};
use crate::error::{Error, Kind, Result, damaged};
use crate::model::{Content, Db, Hash};
use crate::remote::{Packed, Remote};
use crate::repo::transaction::Repo;
use crate::repo::{databases, versions};
use crate::store::{self, Blobs, Parcel, SEGMENT};
use crate::text;

/// What one call moves, and so the most that an interruption wastes.
pub(super) const BATCH_BYTES: usize = 8 << 20;
pub(super) const BATCH_BLOBS: usize = 2000;
/// No chain of deltas that a cadfs sends is as long.
const MOST_ROUNDS: usize = 100;

/// Those of the blobs that the server has, and whatever they rest on that is not here.
pub(super) fn parcels(
    remote: &dyn Remote,
    blobs: &Blobs,
    hashes: &[Hash],
    bytes: usize,
) -> Result<HashMap<Hash, Parcel>> {
    let mut found = HashMap::new();
    let mut wanted = hashes.to_vec();
    for round in 0..MOST_ROUNDS {
        let mut bases = BTreeSet::new();
        let expected = if round == 0 { bytes } else { bytes.max(SEGMENT as usize) };
        for Packed { hash, size, bytes, .. } in remote.get(&wanted, expected)? {
            bases.extend(found.entry(hash).or_insert(Parcel { size, bytes }).bases());
        }
        wanted = bases.into_iter().filter(|base| !found.contains_key(base) && !blobs.is_sound_here(*base)).collect();
        if wanted.is_empty() {
            break;
        }
    }
    Ok(found)
}

/// Stores the blobs here, from whichever servers have them.
fn fetch_blobs(servers: &Servers, blobs: &Blobs, hashes: &[Hash], bytes: usize) -> Result<()> {
    let mut wanted = hashes.to_vec();
    let mut failure = None;
    let mut servers = [servers.all(), servers.retired.lock().clone().into_iter().collect()].concat();
    servers.sort_by_key(|(_, server)| server.remote.outage().is_some());
    for (db, server) in servers {
        let found = parcels(&*server.remote, blobs, &wanted, bytes).unwrap_or_else(|error| {
            failure = Some(error.about(&db));
            HashMap::new()
        });
        for hash in Vec::from_iter(wanted.iter().copied().filter(|hash| found.contains_key(hash))) {
            match blobs.take_in(hash, &found) {
                Ok(()) => wanted.retain(|other| *other != hash),
                Err(error) if error.kind == Kind::Damaged => {
                    failure = Some(error.about(&db).hint("tell the database's administrator"))
                }
                Err(error) => return Err(error),
            }
        }
        if wanted.is_empty() {
            return Ok(());
        }
    }
    Err(failure
        .unwrap_or_else(|| damaged(format!("stored content {:?} is missing, here and on every server", wanted[0]))))
}

/// Has a read of content that is not here bring it.
pub(super) fn fetch_on_demand(repo: &Repo) {
    let servers = Arc::clone(self::servers(repo));
    if !servers.is_empty() {
        repo.store
            .blobs
            .fetch_with(Box::new(move |blobs, hash| fetch_blobs(&servers, blobs, &[hash], SEGMENT as usize)));
    }
}

/// Brings here whatever of these is not. Returns roughly how many bytes that was.
pub fn fetch(repo: &Repo, contents: &[Content], progress: &dyn Fn(&str)) -> Result<u64> {
    let blobs = &repo.store.blobs;
    let mut batch = Vec::new();
    let mut seen = HashSet::new();
    let mut bytes = 0;
    let mut total = 0;
    for (index, content) in contents.iter().enumerate().filter(|_| !servers(repo).is_empty()) {
        blobs.note_use(content.hash);
        for part in blobs.parts(*content)? {
            if blobs.locate(part)?.is_none() && seen.insert(part) {
                batch.push(part);
                bytes += content.size.min(SEGMENT) as usize;
            }
            if bytes >= BATCH_BYTES || batch.len() >= BATCH_BLOBS {
                progress(&format!("Fetching: file {} of {}, {} so far", index + 1, contents.len(), text::size(total)));
                repo.store.space.require(bytes as u64)?;
                fetch_blobs(servers(repo), blobs, &std::mem::take(&mut batch), bytes)?;
                total += std::mem::take(&mut bytes) as u64;
            }
        }
    }
    if batch.is_empty() {
        Ok(total)
    } else {
        fetch_blobs(servers(repo), blobs, &batch, bytes).map(|()| total + bytes as u64)
    }
}

/// Has the server drop the content that none of its versions has. Returns how many pieces went.
pub fn reclaim(repo: &Repo, db: &Db, is_quiet: bool) -> Result<usize> {
    let server = servers(repo).get(db)?;
    let tx = repo.read();
    let mut live = HashSet::new();
    let _turn = server.turn.lock();
    let attachment = databases::attachment(&tx, db)?.ok_or(Kind::NotFound)?;
    if let Some(fault) = attachment.faults.first() {
        return Err(Error::new(Kind::Refused, format!("there is no telling what is in use: {fault}"))
            .hint("a newer cadfs may read it"));
    }
    for row in versions::stored(&tx) {
        let (_, version) = row?;
        if version.id.db == *db && store::check_size(version.content.size).is_ok() {
            live.extend(repo.store.blobs.parts(version.content)?);
        }
    }
    databases::is_numbered(&tx, db)?.then(|| server.remote.finish_purges()).transpose()?;
    server.remote.reclaim(attachment.seen.seq, &Vec::from_iter(live), is_quiet)
}
