//! Which recipe of `make` or Ninja a process belongs to, and what each recipe has read.

use std::collections::{HashMap, HashSet};

use crate::model::{Content, Hash, ObjectPath};
use crate::repo::builds::Inputs;
use crate::sys;

/// The programs that decide by mtimes what to run.
const BUILD_TOOLS: [&str; 7] = ["make", "gmake", "bmake", "remake", "ninja", "samu", "snakemake"];
/// Past this a recipe is packing or searching the tree.
const MOST_INPUTS: usize = 5000;
const MOST_LINK_TARGETS: usize = 100_000;
const DEEPEST: usize = 64;

/// A recipe goes by the number of the process that the build tool started.
#[derive(Default)]
pub struct Recipes {
    of_process: HashMap<u32, Option<u32>>,
    read: HashMap<u32, Inputs>,
    /// The symlinks that have been followed, by where they lead. The kernel keeps them, so who follows one is not seen.
    links: HashMap<ObjectPath, HashSet<(ObjectPath, Hash)>>,
    /// The processes that had ended at the last look. Their last saves may still have been on their way.
    ended: Vec<u32>,
}

impl Recipes {
    /// Notes a process that is about to write, while it lives.
    pub fn meet(&mut self, process: u32) {
        self.find(process);
    }

    fn find(&mut self, process: u32) -> Option<u32> {
        let mut line = Vec::new();
        let mut next = Some(process).filter(|process| *process != 0);
        let recipe = loop {
            let Some(process) = next.filter(|_| line.len() < DEEPEST) else { break None };
            if let Some(known) = self.of_process.get(&process) {
                break *known;
            }
            line.push(process);
            next = sys::parent_of(process);
            if next.and_then(sys::name_of).is_some_and(|name| BUILD_TOOLS.contains(&name.as_str())) {
                break Some(process);
            }
        };
        self.of_process.extend(line.into_iter().map(|process| (process, recipe)));
        recipe
    }

    pub fn note_read(&mut self, process: u32, path: &ObjectPath, content: Content) {
        if let Some(recipe) = self.find(process).filter(|_| !path.is_in_git()) {
            let inputs = self.read.entry(recipe).or_default();
            inputs.extend((inputs.len() < MOST_INPUTS).then(|| (path.clone(), content.hash)));
        }
    }

    pub fn note_link(&mut self, link: &ObjectPath, content: Content, target: &[u8]) {
        let step = |at: ObjectPath, name: &[u8]| match name {
            b"" | b"." => Some(at),
            b".." => at.parent(),
            _ => at.join(name).ok(),
        };
        let start = link.parent().filter(|_| !target.starts_with(b"/") && self.links.len() < MOST_LINK_TARGETS);
        if let Some(end) = start.and_then(|start| target.split(|&byte| byte == b'/').try_fold(start, step)) {
            self.links.entry(end).or_default().insert((link.clone(), content.hash));
        }
    }

    /// What the recipe of a process has read so far, if anything, and the symlinks that may have led it there.
    pub fn inputs_of(&self, process: u32, bytes_at: impl Fn(&ObjectPath) -> Option<Hash>) -> Option<Inputs> {
        let mut inputs = self.read.get(self.of_process.get(&process)?.as_ref()?)?.clone();
        let mut reached = Vec::from_iter(inputs.keys().filter(|_| !self.links.is_empty()).cloned());
        while let Some(path) = reached.pop() {
            let links = path.ancestors().chain([path]).filter_map(|end| self.links.get(&end)).flatten();
            for (link, bytes) in links {
                if !inputs.contains_key(link) && bytes_at(link) == Some(*bytes) {
                    inputs.insert(link.clone(), *bytes);
                    reached.push(link.clone());
                }
            }
        }
        Some(inputs)
    }

    pub fn reap(&mut self) {
        for process in &self.ended {
            self.of_process.remove(process);
            self.read.remove(process);
        }
        self.ended = self.of_process.keys().copied().filter(|process| !sys::is_alive(*process)).collect();
    }
}
