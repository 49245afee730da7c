//! The versions that a save may have been made from.
//!
//! They are those that the saving process has read. If it has read none, as when a copy is put back, they are the
//! bound version and the one that was last opened in this store.

use super::state::{NodeKey, State};
use super::volume::Volume;
use crate::error::Result;
use crate::model::{Content, ObjectPath, VersionId, View};
use crate::repo::{Tx, saves, tree};
use crate::store::SEGMENT;

/// So many are recorded at a time.
const BATCH: usize = 500;

impl State {
    fn last_opened(&self, tx: &Tx, path: &ObjectPath) -> Result<Option<VersionId>> {
        self.opened.get(path).cloned().map_or_else(|| saves::last_opened(tx, path), Ok)
    }

    /// `is_live` says that it was opened through a path that can be saved to.
    pub fn note_opened(&mut self, tx: &Tx, process: u32, path: ObjectPath, id: VersionId, is_live: bool) {
        if self.processes.is_copier(process)
            && let Ok(Some(earlier)) = self.last_opened(tx, &path)
        {
            self.processes.note_read(process, &path, &earlier, false);
        }
        self.processes.note_read(process, &path, &id, is_live);
        self.opened.insert(path, Some(id));
    }

    /// The likeliest comes first.
    pub fn possible_parents(
        &self,
        tx: &Tx,
        view: &View,
        path: &ObjectPath,
        process: u32,
        opened_to_write: Option<VersionId>,
    ) -> Result<Vec<VersionId>> {
        if let read @ [_, ..] = self.processes.loaded(process, path) {
            return Ok(read.to_vec());
        }
        let Some(last) = self.last_opened(tx, path)? else {
            return Ok(Vec::from_iter(opened_to_write));
        };
        let bound = match opened_to_write {
            None => tree::last_entry(tx, view, path)?.and_then(|entry| entry.version),
            known => known,
        };
        Ok(bound.map(|bound| if bound == last { vec![bound] } else { vec![bound, last] }).unwrap_or_default())
    }

    /// As `possible_parents`, for an edit. A file that is changed in place has only the one.
    pub fn parents_of_edit(&mut self, tx: &Tx, key: NodeKey) -> Result<Vec<VersionId>> {
        let (file, paths) = self.file(key)?;
        let path = paths.first().cloned().unwrap_or_default();
        let opened = file.entry.version.clone();
        let view = file.home.clone();
        let edit = file.edit()?;
        if edit.builds_on_base && opened.is_some() {
            return Ok(Vec::from_iter(opened));
        }
        let process = edit.process;
        self.possible_parents(tx, &view, &path, process, opened)
    }
}

impl Volume {
    /// Chooses among the possible parents of `new`. No lock may be held but that on content, and a draft's.
    pub(super) fn choose_parent(
        &self,
        path: &ObjectPath,
        new: Content,
        possible: &[VersionId],
    ) -> Result<Option<VersionId>> {
        let parent = saves::nearest(&self.repo, path, new, possible)?;
        // A large output that was looked at once is not to be compared again each time it is made anew.
        if new.size > SEGMENT && possible.len() > 1 && parent.as_ref() == possible.first() {
            self.state.lock().opened.insert(path.clone(), None);
        }
        Ok(parent)
    }

    /// Lets what was last opened outlive the mount. A crash loses only what has been opened since.
    pub fn record_opened(&self) -> Result<()> {
        while self.repo.store.space.available()? > 0 {
            let mut state = self.state.lock();
            let batch: Vec<_> = state.opened.extract_if(|_, _| true).take(BATCH).collect();
            if batch.is_empty() {
                state.opened.shrink_to_fit();
                break;
            }
            self.repo
                .change("", |tx| batch.iter().try_for_each(|(path, id)| saves::note_opened(tx, path, id.as_ref())))?;
        }
        Ok(())
    }
}
