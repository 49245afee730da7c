//! Finding the content that is still wanted, so that the store can reclaim the rest.
//!
//! The long part runs beside saves. They are held off only while what changed in the meantime is added.

use std::cmp::Reverse;
use std::collections::HashSet;

use super::expanding::{expand_history, may_be_zipped};
use super::tables;
use crate::error::Result;
use crate::model::{Content, Db, Entry, FileKind, Hash, ObjectPath, Seq, Version, is_read_by_cadfs};
use crate::repo::transaction::{Repo, Tx, rows_in, table};
use crate::repo::{saves, tree, versions};

const CACHE_LIMIT: u64 = 20 << 30;

/// Held for as long as a collection takes.
#[derive(Default)]
struct Collector(parking_lot::Mutex<()>);

/// Calls `visit` for all content that a version, an entry or an unfinished save names.
/// Versions in the databases `elsewhere` do not count, unless they have to be readable at any time.
pub(super) fn each_content(tx: &Tx, elsewhere: &[Db], mut visit: impl FnMut(Content) -> Result<()>) -> Result<()> {
    let is_needed = |path: &ObjectPath, version: &Version| {
        !elsewhere.contains(&version.id.db) || is_read_by_cadfs(path.name()) || version.kind == FileKind::Symlink
    };
    versions::each(tx, |path, version| if is_needed(path, version) { visit(version.content) } else { Ok(()) })?;
    for row in tree::all_rows(tx) {
        let entry = row?.entry;
        if entry.is_present() && entry.version.is_none_or(|id| !elsewhere.contains(&id.db)) {
            visit(entry.content)?;
        }
    }
    saves::drafts(tx)?.iter().try_for_each(|record| visit(record.entry.content))
}

/// Calls `visit` for the content that operations from `first` on have named.
fn each_content_since(tx: &Tx, first: Seq, mut visit: impl FnMut(Content) -> Result<()>) -> Result<()> {
    for record in tx.repo.store.records(first)? {
        let record = record?;
        for row in rows_in(&record, table::Versions) {
            row.after()?.map_or(Ok(()), |version| visit(version.content))?;
        }
        for row in rows_in(&record, table::Drafts) {
            row.after()?.map_or(Ok(()), |draft| visit(draft.entry.content))?;
        }
        for row in rows_in(&record, table::Entries) {
            row.after()?.filter(Entry::is_present).map_or(Ok(()), |entry| visit(entry.content))?;
        }
        for row in rows_in(&record, table::Objects) {
            if row.after()?.is_some_and(|object| object.borrowed.is_some()) {
                versions::all(tx, &row.path())?.iter().try_for_each(|version| visit(version.content))?;
            }
        }
    }
    Ok(())
}

/// While this is held, no content is removed or moved.
pub fn hold_off_gc(repo: &Repo) -> impl Sized {
    repo.memory::<Collector>().0.lock()
}

/// As `hold_off_gc`. Unless `waits`, `None` if somebody else does.
pub(super) fn take_turn(repo: &Repo, waits: bool) -> Option<impl Sized> {
    let turn = &repo.memory::<Collector>().0;
    if waits { Some(turn.lock()) } else { turn.try_lock() }
}

/// How many bytes of what has been fetched from servers are kept.
pub fn cache_limit(tx: &Tx) -> Result<u64> {
    Ok(tx.get(&tables::cache_limit())?.unwrap_or(CACHE_LIMIT))
}

pub fn set_cache_limit(tx: &mut Tx, bytes: u64) -> Result<()> {
    tx.put(tables::cache_limit(), &bytes)
}

pub struct Sweep<'a> {
    /// The databases whose content can be fetched again.
    pub elsewhere: &'a [Db],
    /// So many bytes of that stay.
    pub cache: u64,
    /// Gives the content that open files still read.
    pub open: &'a dyn Fn() -> Vec<Content>,
    pub progress: &'a dyn Fn(&str),
}

/// Reclaims space and compresses harder.
pub fn collect(repo: &Repo, sweep: &Sweep) -> Result<()> {
    let _one_at_a_time = hold_off_gc(repo);
    if repo.store.space.available()? < 64 << 20 {
        // Make room first: compressing anew needs some.
        sweep.run(repo, false, 0)?;
    }
    let tx = repo.read();
    let mut hopeless = HashSet::new();
    for path in versions::objects_within(&tx, &ObjectPath::root())?.iter().filter(|path| may_be_zipped(path.name())) {
        (sweep.progress)(&format!("Expanding {path}"));
        expand_history(&tx, path, &mut hopeless)?;
    }
    sweep.run(repo, true, 0)
}

impl Sweep<'_> {
    /// Adds as much of what could be fetched again as may stay, from what was used last.
    fn keep_cache(&self, tx: &Tx, live: &mut HashSet<Hash>) -> Result<()> {
        let blobs = tx.blobs();
        let uses = blobs.last_uses();
        let mut cached = Vec::new();
        versions::each(tx, |_, Version { id, content, .. }| {
            if self.elsewhere.contains(&id.db)
                && !live.contains(&content.hash)
                && let Some(location) = blobs.locate(content.hash)?
            {
                // What has not been used since the store was opened goes by when it came.
                cached.push((Reverse((uses.get(&content.hash).copied(), location.at)), *content));
            }
            Ok(())
        })?;
        cached.sort_unstable_by_key(|(recency, _)| *recency);
        let mut room = self.cache;
        for (_, content) in cached {
            let parts = Vec::from_iter(blobs.known_parts(content)?.into_iter().filter(|part| !live.contains(part)));
            let sizes = parts.iter().map(|part| Ok(blobs.locate(*part)?.map_or(0, |found| u64::from(found.len))));
            if let Some(left) = room.checked_sub(sizes.sum::<Result<u64>>()?) {
                room = left;
                live.extend(parts);
            }
        }
        Ok(())
    }

    /// The caller holds other collections off. A pack may keep so many hundredths of waste.
    pub(super) fn run(&self, repo: &Repo, recompress: bool, tolerated: u64) -> Result<()> {
        let store = &repo.store;
        // If a list of segments cannot be read this fails, since there is no telling what it needs.
        let add = |live: &mut HashSet<Hash>, content| store.blobs.known_parts(content).map(|parts| live.extend(parts));
        let start = repo.read();
        let mut live = HashSet::new();
        (self.progress)("Finding what is in use");
        each_content(&start, self.elsewhere, |content| add(&mut live, content))?;
        if self.cache > 0 && !self.elsewhere.is_empty() {
            self.keep_cache(&start, &mut live)?;
        }
        live.extend(store.expansions_of(&live)?);
        store.recompress(&live, recompress, self.progress)?;
        let surveyed = store.end_of_content();
        let mut doomed = store.others(&live)?;
        store.spare(&mut doomed, &live)?;
        {
            let _no_saves = store.hold_saves();
            let open = (self.open)();
            let _no_commands = store.writer();
            // What has been fetched meanwhile may be a delta on something doomed.
            let mut recent = store.stored_since(surveyed)?;
            open.into_iter().try_for_each(|content| add(&mut recent, content))?;
            each_content_since(&repo.read(), start.seq, |content| add(&mut recent, content))?;
            store.spare(&mut doomed, &recent)?;
            store.forget(&doomed);
        }
        (self.progress)("Rewriting packs");
        store.compact(tolerated)
    }
}
