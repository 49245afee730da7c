//! What the mounts of one store keep in memory, under one lock.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::Instant;

use super::inodes::{File, Route};
use super::mount::Mount;
use super::processes::Processes;
use super::recipes::Recipes;
use super::vacancies::Vacancies;
use crate::error::{Error, Kind, Result};
use crate::model::{ObjectPath, Usage, VersionId};
use crate::repo::validation::Sighting;
use crate::vfs::{Ino, MountId};

pub type NodeKey = (MountId, Ino);

#[derive(Default)]
pub struct State {
    pub mounts: HashMap<MountId, Mount>,
    pub processes: Processes,
    pub vacancies: Vacancies,
    /// The version of each file that was last opened, where the journal has not been told yet.
    pub opened: HashMap<ObjectPath, Option<VersionId>>,
    pub recipes: Recipes,
    /// The files that have an `Edit`.
    pub editing: HashSet<NodeKey>,
    /// The saves being recorded, in the order they began.
    pub sealing: BTreeMap<u64, NodeKey>,
    /// The runs being recorded.
    pub audits: HashMap<u64, Audit>,
    last_number: u64,
}

/// What a run that is being recorded has used so far.
pub struct Audit {
    /// The mount that it works on.
    pub mount: MountId,
    /// Every request there is its own. A run inside another shares that one's mount.
    pub owns_mount: bool,
    /// Its mount covers the usual one, so that absolute paths lead there too.
    pub is_covering: bool,
    pub process: u32,
    pub is_descendant: HashMap<u32, bool>,
    pub usage: Usage,
    pub outside: Vec<Sighting>,
}

impl State {
    /// A number for a mount, a handle or a seal that no other has had.
    pub fn number(&mut self) -> u64 {
        self.last_number += 1;
        self.last_number
    }

    pub fn mount(&mut self, id: MountId) -> Result<&mut Mount> {
        self.mounts.get_mut(&id).ok_or_else(|| Error::new(Kind::Io, "the mount is going away"))
    }

    pub fn file(&mut self, (mount, ino): NodeKey) -> Result<(&mut File, &[ObjectPath])> {
        self.mount(mount)?.inodes.file(ino)
    }

    /// Forgets the processes that have ended, and the steps that are no longer recent.
    pub fn expire(&mut self, now: Instant) {
        self.processes.reap();
        self.recipes.reap();
        for Mount { stranded, inodes, .. } in self.mounts.values_mut() {
            stranded.reap(|path| inodes.at(path).any(|(_, node)| node.as_file().is_some_and(File::is_in_use)));
        }
        let mut vacancies = std::mem::take(&mut self.vacancies);
        vacancies.expire(now, |path| self.files_at(path).any(|(_, _, file)| file.is_dirty()));
        self.vacancies = vacancies;
    }

    /// The files, on any mount and route, that have `path` as a name.
    pub fn files_at(&self, path: &ObjectPath) -> impl Iterator<Item = (NodeKey, &Route, &File)> {
        self.mounts.iter().flat_map(move |(&id, mount)| {
            mount.inodes.at(path).filter_map(move |(ino, node)| Some(((id, ino), &node.route, node.as_file()?)))
        })
    }
}
