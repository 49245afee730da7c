//! The shape of a database's tree and the holds on its versions, as `append.sql` keeps and checks them.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use crate::model::Change;

type Path = Vec<u8>;

#[derive(Clone, Default)]
pub struct Tree {
    /// The number of the version bound, or 0 for a directory.
    bound: BTreeMap<Path, u64>,
    /// The versions that have not been deleted.
    standing: BTreeSet<(Path, u64)>,
    /// By object and holder.
    holds: BTreeMap<(Path, Vec<u8>), u64>,
}

/// The numbers of the versions that a rename takes along.
pub fn carried(change: &Change) -> Option<RangeInclusive<u64>> {
    (change.number != 0).then_some(change.number >> 32..=change.number & 0xffff_ffff)
}

fn directory_of(path: &[u8]) -> &[u8] {
    &path[..path.iter().rposition(|byte| *byte == b'/').unwrap_or(0)]
}

fn about(change: &Change, cause: &str) -> String {
    format!("{}: {cause}", String::from_utf8_lossy(&change.path))
}

impl Tree {
    fn is_dir(&self, path: &[u8]) -> Option<bool> {
        self.bound.get(path).map(|number| *number == 0)
    }

    pub fn binds(&self, path: &[u8]) -> bool {
        self.is_dir(path) == Some(false)
    }

    fn hold(&mut self, path: &[u8], holder: &[u8], number: u64) {
        let key = (path.to_vec(), holder.to_vec());
        if !holder.starts_with(b"the label `") {
            self.holds.remove(&key);
        }
        if number > 0 {
            self.holds.entry(key).or_insert(number);
        }
    }

    fn holds_on(&self, path: &[u8]) -> Vec<(Vec<u8>, u64)> {
        let holds = self.holds.range((path.to_vec(), Vec::new())..).take_while(|((held, _), _)| held == path);
        holds.map(|((_, holder), number)| (holder.clone(), *number)).collect()
    }

    pub fn take(&mut self, change: &Change) {
        let Change { kind, path, number, body } = change;
        match kind.as_str() {
            "version" | "draft" => drop(self.standing.insert((path.clone(), *number))),
            "delete" => drop(self.standing.remove(&(path.clone(), *number))),
            "hold" => self.hold(path, body, *number),
            "remove" => drop(self.bound.remove(path)),
            "bind" => drop(self.bound.insert(path.clone(), *number)),
            "directory" => drop(self.bound.insert(path.clone(), 0)),
            "move" if let Some(numbers) = carried(change) => {
                let old = self.standing.range((body.clone(), 0)..=(body.clone(), u64::MAX));
                let new: Vec<_> = old
                    .filter(|(_, number)| numbers.contains(number))
                    .map(|(_, number)| (path.clone(), *number))
                    .collect();
                self.standing.extend(new);
                for (holder, number) in self.holds_on(body).into_iter().filter(|(_, number)| number <= numbers.end()) {
                    self.hold(path, &holder, number);
                }
            }
            _ => {}
        }
    }

    /// Why the renames among the changes do not fit the tree as it is.
    pub fn misfit(&self, changes: &[Change]) -> Option<String> {
        let moves: Vec<_> = changes.iter().filter(|change| change.kind == "move").collect();
        let mut uses = BTreeMap::<_, usize>::new();
        for end in moves.iter().flat_map(|change| [(true, &change.path), (false, &change.body)]) {
            *uses.entry(end).or_default() += 1;
        }
        moves.iter().find_map(|change| {
            let cause = match self.is_dir(&change.body) {
                None => "what it is renamed from is not in the tree",
                kind if kind == self.is_dir(&change.path) => "a rename cannot take a name that is in use",
                _ if uses[&(true, &change.path)] + uses[&(false, &change.body)] > 2 => {
                    "two renames have a name in common"
                }
                _ => return None,
            };
            Some(about(change, cause))
        })
    }

    /// Why what the changes have made of `old` is no tree, or lacks a version that it needs.
    pub fn fault(&self, old: &Self, changes: &[Change]) -> Option<String> {
        let filled: BTreeSet<_> = self.bound.keys().map(|path| directory_of(path)).collect();
        changes.iter().find_map(|change @ Change { kind, path, number, body }| {
            let dir = directory_of(path);
            let is_homeless =
                path.is_empty() || (self.bound.contains_key(path) && !dir.is_empty() && self.is_dir(dir) != Some(true));
            let cause = match kind.as_str() {
                "bind" | "directory" if is_homeless => "it would be in no directory",
                "bind" | "remove" if self.is_dir(path) != Some(true) && filled.contains(&path[..]) => {
                    "something would be left beneath it"
                }
                "move" if self.is_dir(path) != old.is_dir(body) || self.is_dir(body) == old.is_dir(body) => {
                    "the rename is not complete"
                }
                "hold" if *number == 0 => return None,
                "bind" | "hold" if !self.standing.contains(&(path.clone(), *number)) => "there is no such version",
                "delete" if self.bound.get(path) == Some(number) => "the tree still has that version",
                "delete" => {
                    let (holder, _) = self.holds_on(path).into_iter().find(|(_, held)| held == number)?;
                    &format!("{} names that version", String::from_utf8_lossy(&holder))
                }
                _ => return None,
            };
            Some(about(change, cause))
        })
    }
}
