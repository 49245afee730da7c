//! Moving content to and from servers. What is fetched is verified, and kept in the packs like any other.

use std::collections::HashSet;
use std::sync::Arc;

use super::servers::{Server, Servers, servers};
use crate::error::{Error, Kind, Result, damaged};
use crate::model::{Content, Db, Hash, ObjectPath};
use crate::remote::Packed;
use crate::repo::transaction::Repo;
use crate::repo::{databases, versions};
use crate::store::{self, Blobs, SEGMENT};
use crate::text;

/// What one call moves, and so the most that an interruption wastes.
const BATCH_BYTES: usize = 8 << 20;
const BATCH_BLOBS: usize = 2000;

/// Stores the blobs here, from whichever servers have them.
fn fetch_blobs(servers: &Servers, blobs: &Blobs, hashes: &[Hash], bytes: usize) -> Result<()> {
    let mut wanted = hashes.to_vec();
    let mut failure = None;
    let mut servers = [servers.all(), servers.retired.lock().clone().into_iter().collect()].concat();
    servers.sort_by_key(|(_, server)| server.remote.outage().is_some());
    for (db, server) in servers {
        let found = server.remote.get(&wanted, bytes).unwrap_or_else(|error| {
            failure = Some(error.about(&db));
            Vec::new()
        });
        for Packed { hash, size, bytes } in found {
            match blobs.put_packed(hash, size, &bytes) {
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

/// Sends the blobs that the server lacks. Each batch stays there, so an interrupted transfer goes on where it stopped.
pub(super) fn upload(
    repo: &Repo,
    server: &Server,
    contents: &[(ObjectPath, Content)],
    progress: &dyn Fn(&str),
) -> Result<()> {
    let blobs = &repo.store.blobs;
    let parts = contents.iter().map(|(path, content)| blobs.parts(*content).map_err(|error| error.about(path)));
    let parts: std::collections::BTreeSet<_> = parts.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
    let lacking = server.remote.lacking(&Vec::from_iter(parts))?;
    let mut batch = Vec::new();
    let mut bytes = 0;
    for (index, &hash) in lacking.iter().enumerate() {
        let (size, packed) = blobs.packed(hash)?;
        bytes += packed.len();
        batch.push(Packed { hash, size, bytes: packed });
        if bytes >= BATCH_BYTES || batch.len() >= BATCH_BLOBS || index + 1 == lacking.len() {
            progress(&format!("Sending: piece {} of {}", index + 1, lacking.len()));
            server.remote.put(std::mem::take(&mut batch))?;
            bytes = 0;
        }
    }
    Ok(())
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
