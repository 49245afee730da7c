//! The journal's notes on files being written, and what becomes of a save that was interrupted.
//!
//! A save that was closed, or synced, is finished. Any other never replaces the last complete one: its bytes are
//! moved to `work/recovered`.

use super::{Changed, Repo, Tx, tables};
use crate::error::Result;
use crate::model::{Content, DraftRecord, Entry, Kept, ObjectPath, Presence, View, database_of};
use crate::store::Draft;

impl Tx<'_> {
    pub fn note_draft(&mut self, record: &DraftRecord) -> Result<()> {
        self.put(tables::draft(record.work_file), record)
    }

    pub fn drop_draft(&mut self, work_file: u64) -> Result<()> {
        self.remove(tables::draft(work_file))
    }

    /// Whether a save can land at `path`. A command may have put a directory there, or a file above it.
    pub fn can_save_at(&self, view: &View, path: &ObjectPath) -> Result<bool> {
        Ok(match self.entry(view, path)? {
            Some(entry) => !entry.is_dir(),
            None => self.make_way(view, path).is_ok(),
        })
    }

    /// Puts back what the names of a file that was created, and never saved, had before.
    pub(super) fn withdraw(&mut self, view: &View, path: &ObjectPath) -> Result<()> {
        let Some(entry) = self.entry(view, path)?.filter(|entry| entry.presence == Presence::Unsaved) else {
            return Ok(());
        };
        for name in self.names(view, path, &entry)? {
            match self.entry(view, &name)? {
                Some(entry) if entry.version.is_none() => self.hide(view, &name, entry, Presence::Moved)?,
                Some(entry) => {
                    drop(self.set_entry(view, &name, Entry { presence: Presence::Versioned, link: None, ..entry })?)
                }
                None => {}
            }
            self.reflag(&name)?;
        }
        Ok(())
    }
}

impl Repo {
    pub(super) fn recover_drafts(&self) -> Result<()> {
        let mut records = self.read().values(&tables::drafts())?;
        // Side files first, so that a database finds them.
        records.sort_by_key(|record| database_of(record.path.name()).is_none());
        let mut unfinished = Vec::new();
        for record in &records {
            if let Err(error) = self.recover(record) {
                log::error!("the interrupted save of {} stays in the store until the next mount: {error}", record.path);
                unfinished.push(record.work_file);
            }
        }
        for record in &records {
            if let Err(error) = self.recover_database_of(record) {
                log::error!("{error}");
            }
        }
        self.store.sync()?;
        self.store
            .work
            .ids()?
            .into_iter()
            .filter(|id| !unfinished.contains(id))
            .try_for_each(|id| self.store.work.remove(id))
    }

    fn recover(&self, record: &DraftRecord) -> Result<()> {
        let (work, base) = (self.store.work.reopen(record.work_file)?, record.entry.content);
        let closed = record.closed.as_ref().map(|closed| Draft::as_closed(work.clone(), base, closed));
        let is_side_file = !record.synced && !self.read().is_versioned(&record.view, &record.path, false)?;
        let complete = match closed.transpose()?.flatten() {
            // With no history to protect, what reached the disk stays, as it would on any other.
            None if is_side_file => Some(Draft::as_found(work.clone(), base)?),
            draft => draft,
        };
        let cause = "the daemon or the machine stopped during the save";
        match complete {
            Some(draft) if self.read().can_save_at(&record.view, &record.path)? => {
                let content = self.folded(record, &record.path, draft.store(&self.store.blobs, base)?)?;
                self.change(&record.author, |tx| {
                    tx.save_file(
                        &record.view,
                        &record.path,
                        &Entry { content, ..record.entry.clone() },
                        record.loaded.as_ref(),
                    )?;
                    tx.drop_draft(record.work_file)
                })
                .map(drop)
            }
            Some(draft) => self.abandon(record, &draft, cause).map(drop),
            None => self.abandon(record, &Draft::as_found(work, base)?, cause).map(drop),
        }
    }

    fn folded(&self, record: &DraftRecord, path: &ObjectPath, content: Content) -> Result<Content> {
        self.fold_side_files(path, content, |side| {
            Ok(self.read().entry(&record.view, side)?.map(|entry| entry.content))
        })
    }

    /// Commits that reached only a database's `-wal` are a save of the database.
    fn recover_database_of(&self, record: &DraftRecord) -> Result<()> {
        let Some(path) = database_of(record.path.name()).and_then(|name| record.path.sibling(name)) else {
            return Ok(());
        };
        let Some(entry) = self.read().entry(&record.view, &path)?.filter(|entry| entry.bound().is_some()) else {
            return Ok(());
        };
        let content = self.folded(record, &path, entry.content)?;
        self.change(&record.author, |tx| tx.save_file(&record.view, &path, &Entry { content, ..entry }, None)).map(drop)
    }

    /// Ends a save that cannot be completed. What the tool had synced is saved, and the work file is kept.
    pub fn abandon(&self, record: &DraftRecord, draft: &Draft, cause: &str) -> Result<Changed> {
        let DraftRecord { view, path, .. } = record;
        let name = String::from_utf8_lossy(path.name()).chars().rev().take(50).collect::<Vec<_>>();
        let file = format!("{}-{}", self.store.head().0, name.iter().rev().collect::<String>());
        let has_bytes = draft.written() > 0;
        if has_bytes {
            if let Err(error) =
                self.store.space.require(draft.size() - draft.written()).and_then(|()| draft.fill_in(&self.store.blobs))
            {
                log::warn!("only the newly written parts of {path} are kept: {error}");
            }
            self.store.work.keep(&draft.work, &file)?;
        }
        let synced = record.synced.then(|| self.folded(record, path, record.entry.content)).transpose()?;
        let ((), changed) = self.change(&record.author, |tx| {
            match synced {
                Some(content) if tx.can_save_at(view, path)? => {
                    tx.save_file(view, path, &Entry { content, ..record.entry.clone() }, record.loaded.as_ref())?;
                }
                _ => tx.withdraw(view, path)?,
            }
            if has_bytes {
                log::warn!("a save of {path} was cut short; its bytes are in work/recovered/{file}");
                tx.put(tables::kept(tx.seq), &Kept { path: path.clone(), file, time: tx.now, cause: cause.into() })?;
            }
            tx.drop_draft(record.work_file)
        })?;
        Ok(changed)
    }
}
