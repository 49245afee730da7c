//! Finding the content that is still wanted, so that the store can reclaim the rest.
//!
//! The long part runs beside saves. They are held off only while what changed in the meantime is added.

use std::collections::HashSet;

use crate::error::Result;
use crate::model::{Content, Db, Entry, FileKind, Hash, ObjectPath, Seq, Version, is_read_by_cadfs};
use crate::repo::transaction::{Repo, Tx, rows_in, table};
use crate::repo::{saves, tree, versions};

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

/// Reclaims space and compresses harder. `open` gives the content that open files still read. What was fetched
/// from the databases `elsewhere` goes too.
pub fn collect(repo: &Repo, elsewhere: &[Db], open: &dyn Fn() -> Vec<Content>, progress: &dyn Fn(&str)) -> Result<()> {
    let _one_at_a_time = hold_off_gc(repo);
    if repo.store.space.available()? < 64 << 20 {
        // Make room first: compressing anew needs some.
        sweep(repo, elsewhere, open, false, progress)?;
    }
    sweep(repo, elsewhere, open, true, progress)
}

fn sweep(
    repo: &Repo,
    elsewhere: &[Db],
    open: &dyn Fn() -> Vec<Content>,
    recompress: bool,
    progress: &dyn Fn(&str),
) -> Result<()> {
    let store = &repo.store;
    // If a list of segments cannot be read this fails, since there is no telling what it needs.
    let add = |live: &mut HashSet<Hash>, content| store.blobs.known_parts(content).map(|parts| live.extend(parts));
    let start = repo.read();
    let mut live = HashSet::new();
    progress("Finding what is in use");
    each_content(&start, elsewhere, |content| add(&mut live, content))?;
    if recompress {
        store.recompress(&live, progress)?;
    }
    let mut doomed = store.others(&live)?;
    store.spare(&mut doomed, &live)?;
    {
        let _no_saves = store.hold_saves();
        let open = open();
        let _no_commands = store.writer();
        let mut recent = HashSet::new();
        open.into_iter().try_for_each(|content| add(&mut recent, content))?;
        each_content_since(&repo.read(), start.seq, |content| add(&mut recent, content))?;
        store.spare(&mut doomed, &recent)?;
        store.forget(&doomed);
    }
    progress("Rewriting packs");
    store.compact()
}
