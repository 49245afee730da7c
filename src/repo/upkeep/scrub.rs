//! Taking the bytes that have been purged out of this store's files.
//!
//! A purge stays due until that has been seen to be done, so after a kill it is simply done again.

use std::collections::HashSet;

use super::gc::take_turn;
use crate::error::{Error, Result, fail};
use crate::model::{Content, DraftRecord, Hash, Presence, Purge, Scrubbing};
use crate::repo::transaction::{Repo, Tx};
use crate::repo::tree::{self, LayerRow};
use crate::repo::{databases, saves, versions};
use crate::store::SEGMENT;

/// Those of `candidates` that something which has not been purged is made of.
fn needed(tx: &Tx, candidates: &HashSet<Hash>) -> Result<HashSet<Hash>> {
    let mut needed = HashSet::new();
    let mut keep = |content: Content| {
        needed.extend(tx.blobs().known_parts(content)?.into_iter().filter(|part| candidates.contains(part)));
        // That of a file which has never been fetched counts too.
        needed.extend(candidates.get(&content.hash));
        Ok::<_, Error>(())
    };
    versions::each(tx, |_, version| {
        let may_matter = version.content.size > SEGMENT || candidates.contains(&version.content.hash);
        if may_matter && databases::purge_of(tx, version)?.is_none() { keep(version.content) } else { Ok(()) }
    })?;
    for row in tree::all_rows(tx) {
        let LayerRow { entry, .. } = row?;
        (entry.presence == Presence::Unversioned).then(|| keep(entry.content)).transpose()?;
    }
    saves::drafts(tx)?.iter().try_for_each(|draft| keep(draft.entry.content))?;
    Ok(needed)
}

fn scrub_now(repo: &Repo) -> Result<()> {
    let store = &repo.store;
    let no_saves = store.hold_saves();
    let tx = repo.read();
    let mut due = databases::purges(&tx)?;
    due.retain(|purge| purge.progress != Scrubbing::Done);
    if let Some(DraftRecord { path, .. }) =
        saves::drafts(&tx)?.iter().find(|draft| due.iter().any(|purge| purge.content == draft.entry.content))
    {
        fail!(Busy, "{path} is open for writing over bytes that have been purged"; "close it, and they go");
    }
    let mut pieces: HashSet<_> = due.iter().flat_map(|purge| purge.pieces.iter().copied()).collect();
    pieces.extend(store.expansions_of(&pieces)?);
    pieces.extend(store.stray_expansions()?);
    let candidates = &store.resting_on(&pieces)? | &pieces;
    let mut kept = needed(&tx, &candidates)?;
    kept.extend(store.expansions_of(&kept)?);
    // A delta goes only because what it rests on does.
    let doomed = &pieces - &kept;
    let doomed = &(&store.resting_on(&doomed)? - &kept) | &doomed;
    kept.extend(&candidates - &doomed);
    store.cut_loose(&doomed, &kept)?;
    let mut finished = Vec::new();
    for purge in due {
        let mut is_shared_still = false;
        if !doomed.contains(&purge.content.hash) {
            versions::each(&tx, |_, version| {
                is_shared_still |= version.content == purge.content
                    && !version.id.db.is_private()
                    && databases::purge_of(&tx, version)?.is_none();
                Ok(())
            })?;
        }
        if !is_shared_still {
            store.blobs.note_purged(purge.content.hash);
        }
        finished.push(Purge { progress: if is_shared_still { Scrubbing::Spared } else { Scrubbing::Done }, ..purge });
    }
    drop(no_saves);
    store.drop_recovered(&Vec::from_iter(finished.iter().map(|purge| purge.content)))?;
    store.wipe(&doomed)?;
    repo.change("", |tx| {
        // One that has been made again meanwhile is still due.
        finished.retain(|purge| {
            databases::purges_of(tx, purge.content)
                .is_ok_and(|all| all.iter().any(|now| (&now.db, now.seq) == (&purge.db, purge.seq)))
        });
        finished.iter().try_for_each(|purge| databases::put_purge(tx, purge))
    })?;
    store.sync()
}

/// Unless `waits`, it gives way to a collection, a backup or an export that is going on.
pub fn scrub(repo: &Repo, waits: bool) -> Result<()> {
    let is_due =
        || Ok::<_, Error>(databases::purges(&repo.read())?.iter().any(|purge| purge.progress == Scrubbing::Due));
    if !is_due()? {
        return Ok(());
    }
    let Some(_one_at_a_time) = take_turn(repo, waits) else { return Ok(()) };
    if is_due()? {
        scrub_now(repo).map_err(|error| error.about("purged bytes are still in this store"))
    } else {
        Ok(())
    }
}
