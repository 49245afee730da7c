//! The journal's notes on files being written, and what becomes of a save that was interrupted.
//!
//! A save that was closed, or synced, is finished. Any other never replaces the last complete one: its bytes are
//! moved to `work/recovered`.

use super::save::save_file;
use super::side_files::fold_side_files;
use super::tables;
use crate::error::Result;
use crate::model::{Content, DraftRecord, Entry, Kept, ObjectPath, Presence, View, database_of};
use crate::repo::transaction::{Changed, Repo, Tx};
use crate::repo::{databases, tree};
use crate::store::Draft;

pub fn note_draft(tx: &mut Tx, record: &DraftRecord) -> Result<()> {
    tx.put(tables::draft(record.work_file), record)
}

pub fn drop_draft(tx: &mut Tx, work_file: u64) -> Result<()> {
    tx.remove(tables::draft(work_file))
}

/// Whether a save can land at `path`. A command may have put a directory there, or a file above it.
pub fn can_save_at(tx: &Tx, view: &View, path: &ObjectPath) -> Result<bool> {
    Ok(match tree::entry(tx, view, path)? {
        Some(entry) => !entry.is_dir(),
        None => tree::make_way(tx, view, path).is_ok(),
    })
}

/// Puts back what the names of a file that was created, and never saved, had before.
pub fn withdraw(tx: &mut Tx, view: &View, path: &ObjectPath) -> Result<()> {
    let Some(entry) = tree::entry(tx, view, path)?.filter(|entry| entry.presence == Presence::Unsaved) else {
        return Ok(());
    };
    for name in tree::names(tx, view, path, &entry)? {
        match tree::entry(tx, view, &name)? {
            Some(entry) if entry.version.is_none() => tree::hide(tx, view, &name, entry, Presence::Moved)?,
            Some(entry) => {
                drop(tree::set_entry(tx, view, &name, Entry { presence: Presence::Versioned, link: None, ..entry })?)
            }
            None => {}
        }
        databases::reflag(tx, &name)?;
    }
    Ok(())
}

/// After a crash: finishes the saves that were closed, and keeps the bytes of the others.
pub fn recover_drafts(repo: &Repo) -> Result<()> {
    let mut records = drafts(&repo.read())?;
    // Side files first, so that a database finds them.
    records.sort_by_key(|record| database_of(record.path.name()).is_none());
    let mut unfinished = Vec::new();
    for record in &records {
        if let Err(error) = recover(repo, record) {
            log::error!("the interrupted save of {} stays in the store until the next mount: {error}", record.path);
            unfinished.push(record.work_file);
        }
    }
    for record in &records {
        if let Err(error) = recover_database_of(repo, record) {
            log::error!("{error}");
        }
    }
    repo.store.sync()?;
    repo.store
        .work
        .ids()?
        .into_iter()
        .filter(|id| !unfinished.contains(id))
        .try_for_each(|id| repo.store.work.remove(id))
}

fn recover(repo: &Repo, record: &DraftRecord) -> Result<()> {
    let work = repo.store.work.reopen(record.work_file)?;
    let base = record.entry.content;
    let closed = record.closed.as_ref().map(|closed| Draft::as_closed(work.clone(), base, closed));
    let is_side_file = !record.synced && !tree::is_versioned(&repo.read(), &record.view, &record.path, false)?;
    let complete = match closed.transpose()?.flatten() {
        // With no history to protect, what reached the disk stays, as it would on any other.
        None if is_side_file => Some(Draft::as_found(work.clone(), base)?),
        draft => draft,
    };
    let cause = "the daemon or the machine stopped during the save";
    match complete {
        Some(draft) if can_save_at(&repo.read(), &record.view, &record.path)? => {
            let content = folded(repo, record, &record.path, draft.store(&repo.store.blobs, base)?)?;
            repo.change(&record.author, |tx| {
                save_file(
                    tx,
                    &record.view,
                    &record.path,
                    &Entry { content, ..record.entry.clone() },
                    record.loaded.as_ref(),
                )?;
                drop_draft(tx, record.work_file)
            })
            .map(drop)
        }
        Some(draft) => abandon(repo, record, &draft, cause).map(drop),
        None => abandon(repo, record, &Draft::as_found(work, base)?, cause).map(drop),
    }
}

fn folded(repo: &Repo, record: &DraftRecord, path: &ObjectPath, content: Content) -> Result<Content> {
    fold_side_files(repo, path, content, |side| {
        Ok(tree::entry(&repo.read(), &record.view, side)?.map(|entry| entry.content))
    })
}

/// Commits that reached only a database's `-wal` are a save of the database.
fn recover_database_of(repo: &Repo, record: &DraftRecord) -> Result<()> {
    let Some(path) = database_of(record.path.name()).and_then(|name| record.path.sibling(name)) else {
        return Ok(());
    };
    let Some(entry) = tree::entry(&repo.read(), &record.view, &path)?.filter(|entry| entry.bound().is_some()) else {
        return Ok(());
    };
    let content = folded(repo, record, &path, entry.content)?;
    repo.change(&record.author, |tx| save_file(tx, &record.view, &path, &Entry { content, ..entry }, None)).map(drop)
}

/// Ends a save that cannot be completed. What the tool had synced is saved, and the work file is kept.
pub fn abandon(repo: &Repo, record: &DraftRecord, draft: &Draft, cause: &str) -> Result<Changed> {
    let DraftRecord { view, path, .. } = record;
    let name = String::from_utf8_lossy(path.name()).chars().rev().take(50).collect::<Vec<_>>();
    let file = format!("{}-{}", repo.store.head().0, name.iter().rev().collect::<String>());
    let has_bytes = draft.written() > 0;
    if has_bytes {
        if let Err(error) =
            repo.store.space.require(draft.size() - draft.written()).and_then(|()| draft.fill_in(&repo.store.blobs))
        {
            log::warn!("only the newly written parts of {path} are kept: {error}");
        }
        repo.store.work.keep(&draft.work, &file)?;
    }
    let synced = record.synced.then(|| folded(repo, record, path, record.entry.content)).transpose()?;
    let ((), changed) = repo.change(&record.author, |tx| {
        match synced {
            Some(content) if can_save_at(tx, view, path)? => {
                save_file(tx, view, path, &Entry { content, ..record.entry.clone() }, record.loaded.as_ref())?;
            }
            _ => withdraw(tx, view, path)?,
        }
        if has_bytes {
            log::warn!("a save of {path} was cut short; its bytes are in work/recovered/{file}");
            tx.put(tables::kept(tx.seq), &Kept { path: path.clone(), file, time: tx.now, cause: cause.into() })?;
        }
        drop_draft(tx, record.work_file)
    })?;
    Ok(changed)
}

/// The saves that are under way, or were when the store was last in use.
pub fn drafts(tx: &Tx) -> Result<Vec<DraftRecord>> {
    tx.values(&tables::drafts())
}

/// The saves that were cut short, and whose bytes were kept.
pub fn kept(tx: &Tx) -> Result<Vec<Kept>> {
    tx.values(&tables::all_kept())
}
