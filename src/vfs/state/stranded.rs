//! The lock and swap files of editors that are still running, and the temporaries of saves that a switch has overtaken.
//!
//! Such a file belongs to the context that it was made in, but its editor removes or renames it by name. So after a switch the
//! name still leads there for that one process, and the kernel is not let remember where it leads for others.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use crate::model::{MOMENTS, ObjectPath, View};
use crate::sys;

/// A shell removes nothing itself, and a script that tests for the file must see what its commands see.
const SHELLS: [&str; 7] = ["sh", "bash", "dash", "zsh", "ksh", "csh", "tcsh"];

struct Made {
    process: u32,
    view: Arc<View>,
    /// For a temporary, when it was last seen open.
    written: Option<Instant>,
}

#[derive(Default)]
pub struct Stranded(HashMap<ObjectPath, Vec<Made>>);

impl Stranded {
    pub fn note_made(&mut self, view: &Arc<View>, path: &ObjectPath, process: u32) {
        self.note(view, path, process, None);
    }

    /// Notes a new file that is open for writing. It is forgotten moments after it is closed.
    pub fn note_unfinished(&mut self, view: &Arc<View>, path: &ObjectPath, process: u32) {
        if !self.has(path) {
            self.note(view, path, process, Some(Instant::now()));
        }
    }

    fn note(&mut self, view: &Arc<View>, path: &ObjectPath, process: u32, written: Option<Instant>) {
        if process != 0 && !sys::name_of(process).is_some_and(|name| SHELLS.contains(&name.as_str())) {
            self.note_removed(view, path);
            self.0.entry(path.clone()).or_default().push(Made { process, view: view.clone(), written });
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

    pub fn reap(&mut self, is_being_written: impl Fn(&ObjectPath) -> bool) {
        self.0.retain(|path, all| {
            all.retain_mut(|made| {
                made.written = made.written.map(|last| if is_being_written(path) { Instant::now() } else { last });
                made.written.is_none_or(|last| last.elapsed() <= MOMENTS) && sys::is_alive(made.process)
            });
            !all.is_empty()
        });
    }
}
