//! Which recipe of `make` or Ninja a process belongs to, and what each recipe has read.

use std::collections::HashMap;

use crate::model::{Content, ObjectPath};
use crate::repo::Inputs;
use crate::sys;

/// The programs that decide by mtimes what to run.
const BUILD_TOOLS: [&str; 7] = ["make", "gmake", "bmake", "remake", "ninja", "samu", "snakemake"];
/// Past this a recipe is packing or searching the tree.
const MOST_INPUTS: usize = 5000;
const DEEPEST: usize = 64;

/// A recipe goes by the number of the process that the build tool started.
#[derive(Default)]
pub struct Recipes {
    of_process: HashMap<u32, Option<u32>>,
    read: HashMap<u32, Inputs>,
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

    /// What the recipe of a process has read so far, if anything.
    pub fn inputs_of(&self, process: u32) -> Option<Inputs> {
        self.read.get(self.of_process.get(&process)?.as_ref()?).cloned()
    }

    pub fn reap(&mut self) {
        for process in &self.ended {
            self.of_process.remove(process);
            self.read.remove(process);
        }
        self.ended = self.of_process.keys().copied().filter(|process| !sys::is_alive(*process)).collect();
    }
}
