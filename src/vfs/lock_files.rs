//! The lock and swap files of editors that are still running.
//!
//! Such a file belongs to the context that it was made in, but its editor removes it by name. So after a switch the
//! name still leads there for that one process, and the kernel is not let remember where it leads for others.

use std::collections::HashMap;
use std::sync::Arc;

use crate::model::{ObjectPath, View};
use crate::sys;

/// A shell removes nothing itself, and a script that tests for the file must see what its commands see.
const SHELLS: [&str; 7] = ["sh", "bash", "dash", "zsh", "ksh", "csh", "tcsh"];

struct Made {
    process: u32,
    view: Arc<View>,
}

#[derive(Default)]
pub struct LockFiles(HashMap<ObjectPath, Vec<Made>>);

impl LockFiles {
    pub fn note_made(&mut self, view: &Arc<View>, path: &ObjectPath, process: u32) {
        if process != 0 && !sys::name_of(process).is_some_and(|name| SHELLS.contains(&name.as_str())) {
            self.note_removed(view, path);
            self.0.entry(path.clone()).or_default().push(Made { process, view: view.clone() });
        }
    }

    pub fn note_removed(&mut self, view: &View, path: &ObjectPath) {
        self.0.get_mut(path).into_iter().for_each(|all| all.retain(|made| made.view.own != view.own));
    }

    pub fn has(&self, path: &ObjectPath) -> bool {
        self.0.contains_key(path)
    }

    /// Whether the name leads elsewhere than to `active` for some process.
    pub fn is_split(&self, active: &View, path: &ObjectPath) -> bool {
        self.0.get(path).is_some_and(|all| all.iter().any(|made| made.view.own != active.own))
    }

    /// The context in which the process last made this file, if that is not the active one.
    pub fn left_in(&self, active: &View, path: &ObjectPath, process: u32) -> Option<Arc<View>> {
        let made = self.0.get(path)?.iter().rfind(|made| made.process == process)?;
        (made.view.own != active.own).then(|| made.view.clone())
    }

    pub fn reap(&mut self) {
        self.0.retain(|_, all| {
            all.retain(|made| sys::is_alive(made.process));
            !all.is_empty()
        });
    }
}
