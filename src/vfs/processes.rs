//! Which version of each file a process last read or saved. That is the parent of its next save.

use std::collections::HashMap;

use crate::model::{ObjectPath, VersionId};
use crate::sys;

/// Past this a process is taken to be copying the tree, not editing it.
const FILES_PER_PROCESS: usize = 200_000;

#[derive(Default)]
pub struct Processes {
    threads: HashMap<u32, u32>,
    seen: HashMap<u32, Seen>,
}

#[derive(Default)]
struct Seen {
    /// Each version with whether it was read through a path that can be saved to.
    versions: HashMap<ObjectPath, (VersionId, bool)>,
    last_read: Option<ObjectPath>,
}

impl Processes {
    /// Zero stands for a process that cannot be told, such as one in another PID namespace.
    pub fn of_thread(&mut self, thread: u32) -> u32 {
        if thread == 0 {
            0
        } else {
            *self.threads.entry(thread).or_insert_with(|| sys::process_of(thread).unwrap_or(thread))
        }
    }

    /// A look at an old version does not undo having read the file itself.
    pub fn note_read(&mut self, process: u32, path: &ObjectPath, version: &VersionId, is_live: bool) {
        let seen = self.seen.entry(process).or_default();
        let has_room = process != 0 && seen.versions.len() < FILES_PER_PROCESS;
        if seen.versions.get(path).map_or(has_room, |(_, was_live)| is_live || !was_live) {
            seen.versions.insert(path.clone(), (version.clone(), is_live));
        }
        seen.last_read = Some(path.clone());
    }

    /// Only a process that has read the file is held to the version it saved.
    pub fn note_saved(&mut self, process: u32, path: &ObjectPath, version: Option<&VersionId>) {
        if let Some((known, version)) =
            self.seen.get_mut(&process).and_then(|seen| seen.versions.get_mut(path)).zip(version)
        {
            *known = (version.clone(), true);
        }
    }

    pub fn loaded(&self, process: u32, path: &ObjectPath) -> Option<VersionId> {
        Some(self.seen.get(&process)?.versions.get(path)?.0.clone())
    }

    pub fn last_read(&self, process: u32) -> Option<ObjectPath> {
        self.seen.get(&process)?.last_read.clone()
    }

    /// Forgets those that have ended, before their numbers come round again.
    pub fn reap(&mut self) {
        self.threads.clear();
        self.seen.retain(|process, _| *process != 0 && sys::is_alive(*process));
    }
}
