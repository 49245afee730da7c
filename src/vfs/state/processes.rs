//! What each process has read, made and removed, which tells what its next step means.

use std::collections::{HashMap, HashSet};
use std::time::Instant;

use crate::model::{FileId, LayerId, MOMENTS, ObjectPath, VersionId, View};
use crate::repo::operations::Series;
use crate::sys;

/// Past this a process is taken to be copying the tree, not editing it.
const FILES_PER_PROCESS: usize = 200_000;
const VERSIONS_PER_FILE: usize = 8;

#[derive(Default)]
pub struct Processes {
    threads: HashMap<u32, u32>,
    seen: HashMap<u32, Seen>,
}

#[derive(Default)]
struct Seen {
    versions: HashMap<ObjectPath, Read>,
    last_read: Option<ObjectPath>,
    /// What it and its children have created.
    made: HashSet<FileId>,
    parent: Option<u32>,
    is_copier: Option<bool>,
    removing: Option<Removing>,
}

/// What a process has of one file since it last saved it.
#[derive(Default)]
struct Read {
    /// The likeliest parent of its next save comes first.
    versions: Vec<VersionId>,
    /// The first was read through a path that can be saved to.
    is_live: bool,
}

struct Removing {
    series: Series,
    layer: Option<LayerId>,
    last: Instant,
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
        if has_room || seen.versions.contains_key(path) {
            let read = seen.versions.entry(path.clone()).or_default();
            let place = usize::from(read.is_live && !is_live);
            if !read.versions[..place].contains(version) {
                read.versions.retain(|other| other != version);
                read.versions.insert(place, version.clone());
            }
            read.is_live |= is_live;
            if read.versions.len() > VERSIONS_PER_FILE {
                // The one that it read first stays, since that is what a tool keeps loaded.
                read.versions.remove(VERSIONS_PER_FILE - 1);
            }
        }
        seen.last_read = Some(path.clone());
    }

    /// Whether a process opens the files that it is about to overwrite, with no thought for what is in them.
    pub fn is_copier(&mut self, process: u32) -> bool {
        let is_copier = || sys::name_of(process).is_some_and(|name| ["rsync", "unison"].contains(&name.as_str()));
        *self.seen.entry(process).or_default().is_copier.get_or_insert_with(is_copier)
    }

    /// Only a process that has read the file is held to the version it saved.
    pub fn note_saved(&mut self, process: u32, path: &ObjectPath, version: Option<&VersionId>) {
        self.seen.entry(process).and_modify(|seen| seen.removing = None);
        if let Some((known, version)) =
            self.seen.get_mut(&process).and_then(|seen| seen.versions.get_mut(path)).zip(version)
        {
            *known = Read { versions: vec![version.clone()], is_live: true };
        }
    }

    pub fn note_made(&mut self, process: u32, file: FileId) {
        let seen = self.seen.entry(process).or_default();
        let parent = *seen.parent.get_or_insert_with(|| sys::parent_of(process).unwrap_or(0));
        for maker in [process, parent].into_iter().filter(|maker| *maker != 0) {
            let made = &mut self.seen.entry(maker).or_default().made;
            made.extend((made.len() < FILES_PER_PROCESS).then_some(file));
        }
    }

    pub fn has_made(&self, process: u32, file: FileId) -> bool {
        // A shell hands its process on to its last command, which has made nothing.
        let is_general =
            || sys::name_of(process).is_some_and(|name| ["rm", "rmdir", "unlink", "find"].contains(&name.as_str()));
        self.seen.get(&process).is_some_and(|seen| seen.made.contains(&file)) && !is_general()
    }

    /// Takes the removals that a process has just been making.
    pub fn take_removals(&mut self, process: u32, view: &View, now: Instant) -> Option<Series> {
        let removing = self.seen.get_mut(&process)?.removing.take()?;
        (removing.layer == view.own && now - removing.last <= MOMENTS).then_some(removing.series)
    }

    /// Any other step of a process ends its removals.
    pub fn end_removals(&mut self, process: u32) {
        self.seen.entry(process).and_modify(|seen| seen.removing = None);
    }

    pub fn note_removals(&mut self, process: u32, view: &View, series: Option<Series>, now: Instant) {
        let removing = series.filter(|_| process != 0).map(|series| Removing { series, layer: view.own, last: now });
        self.seen.entry(process).or_default().removing = removing;
    }

    /// The versions of a file that a process has read since it last saved it, and the one that it saved.
    pub fn loaded(&self, process: u32, path: &ObjectPath) -> &[VersionId] {
        self.seen.get(&process).and_then(|seen| seen.versions.get(path)).map_or(&[], |read| &read.versions)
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
