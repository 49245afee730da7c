//! The names that files have just left, until it shows whether they were being saved.
//!
//! This is kept in memory only. Forgetting it loses no bytes, and leaves a save as the several operations that it took.

use std::collections::HashMap;
use std::time::Instant;

use crate::model::{LayerId, MOMENTS, ObjectPath, View};
use crate::repo::saves::{Vacated, Youth};

type Name = (Option<LayerId>, ObjectPath);

struct Recent<T> {
    value: T,
    since: Instant,
}

impl<T> Recent<T> {
    fn new(value: T, since: Instant) -> Self {
        Self { value, since }
    }

    fn is_recent(&self, now: Instant) -> bool {
        now - self.since <= MOMENTS
    }
}

#[derive(Default)]
pub struct Vacancies {
    vacant: HashMap<Name, Recent<Vacated>>,
    /// By the name that the old file was given, those that have been filled again.
    asides: HashMap<Name, Recent<Vacated>>,
    /// The files that were created in vacant names.
    young: HashMap<Name, Recent<Youth>>,
}

fn name(view: &View, path: &ObjectPath) -> Name {
    (view.own, path.clone())
}

impl Vacancies {
    /// Notes that the file at `path` has gone, and what that left in doubt.
    pub fn leave(&mut self, view: &View, path: &ObjectPath, vacated: Option<Vacated>, now: Instant) {
        let name = name(view, path);
        self.asides.remove(&name);
        self.young.remove(&name);
        self.vacant.extend(vacated.map(|vacated| (name, Recent::new(vacated, now))));
    }

    /// Notes that a file is being put at `path`, and returns how the last one left if that was just now. A file that
    /// is created there may yet be renamed away in its turn, but one that arrives whole is there to stay.
    pub fn fill(&mut self, view: &View, path: &ObjectPath, is_created: bool, now: Instant) -> Option<Vacated> {
        let own = name(view, path);
        self.young.remove(&own);
        let vacated = self.vacant.remove(&own).filter(|recent| recent.is_recent(now))?.value;
        self.young.extend(is_created.then(|| (own, Recent::new(vacated.youth, now))));
        self.asides.extend(vacated.aside.iter().map(|aside| (name(view, aside), Recent::new(vacated.clone(), now))));
        Some(vacated)
    }

    pub fn youth(&self, view: &View, path: &ObjectPath) -> Youth {
        self.young.get(&name(view, path)).map(|recent| recent.value).unwrap_or_default()
    }

    /// The rename that gave the file at `path` this name, if its successor is in place.
    pub fn aside(&self, view: &View, path: &ObjectPath) -> Option<Vacated> {
        self.asides.get(&name(view, path)).map(|recent| recent.value.clone())
    }

    /// Notes that the successor of the file that was moved to `aside` has proved to be a document.
    pub fn confirm(&mut self, view: &View, aside: &Vacated) {
        self.young.remove(&name(view, &aside.path));
    }

    /// Forgets what is no longer recent. Time stands still for a name while a file is being written there.
    pub fn expire(&mut self, now: Instant, is_being_written: impl Fn(&ObjectPath) -> bool) {
        let keep = |since: &mut Instant, path: &ObjectPath| {
            if is_being_written(path) {
                *since = now;
            }
            now - *since <= MOMENTS
        };
        self.vacant.retain(|_, recent| recent.is_recent(now));
        self.asides.retain(|_, recent| keep(&mut recent.since, &recent.value.path));
        self.young.retain(|(_, path), recent| keep(&mut recent.since, path));
    }
}
