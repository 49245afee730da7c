//! A file's changes between its first write and its save.

use std::sync::Arc;
use std::time::Instant;

use parking_lot::RwLock;

use crate::error::Error;
use crate::model::{Closed, Content};
use crate::store::{Draft, WorkFile};

/// What the journal says about the edit.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Note {
    None,
    /// Being written, so a crash keeps the bytes aside.
    Open,
    /// Synced, and not written to since.
    Synced,
    /// Closed at that moment, and not written to since, so a crash finishes the save.
    Closed(Closed, Instant),
}

pub struct Edit {
    pub draft: Arc<RwLock<Draft>>,
    pub work: WorkFile,
    /// These mirror the draft, whose lock cannot be taken under the state's.
    pub size: u64,
    pub allocated: u64,
    pub cost: u64,
    /// Some of the version that was opened still shows.
    pub builds_on_base: bool,
    /// It differs, or may, from the last save.
    pub dirty: bool,
    pub note: Note,
    /// The file's `content` is something the tool synced.
    pub synced: bool,
    /// The file's `content` is a snapshot of this edit, and no longer the version that was opened.
    pub rests_on_snapshot: bool,
    /// The work file has been made durable, because recording the save is taking long.
    pub secured: bool,
    pub last_change: Instant,
    /// A write was lost, so this can never be a save.
    pub failed: Option<Error>,
    /// Why recording the save has to be tried again.
    pub deferred: Option<Error>,
    pub author: String,
    pub process: u32,
    /// Processes that opened the file for reading meanwhile, and so have seen the coming version.
    pub readers: Vec<u32>,
}

impl Edit {
    pub fn new(work: WorkFile, base: Content) -> Self {
        let draft = Draft::new(work.clone(), base);
        Self {
            size: draft.size(),
            allocated: draft.allocated(),
            cost: 0,
            builds_on_base: draft.builds_on_base(),
            draft: Arc::new(draft.into()),
            work,
            dirty: false,
            note: Note::None,
            synced: false,
            rests_on_snapshot: false,
            secured: false,
            last_change: Instant::now(),
            failed: None,
            deferred: None,
            author: String::new(),
            process: 0,
            readers: Vec::new(),
        }
    }

    pub fn mirror(&mut self, draft: &Draft) {
        (self.size, self.allocated, self.cost) = (draft.size(), draft.allocated(), draft.cost());
        self.builds_on_base &= draft.builds_on_base();
        self.last_change = Instant::now();
    }
}
