//! The trees that a database of format 1 has had. It shared only versions, so each tree is what its defaults bound.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::{DefaultRule, ObjectPath, Shape, Time};

/// The mode of a directory of which nothing more is known.
pub const DIRECTORY_MODE: u16 = 0o755;

/// Something that an operation of format 1 did to an object.
pub enum Deed {
    Made { number: u32, shape: Shape, is_alternative: bool },
    Deleted(u32),
    Chose(DefaultRule),
}

pub struct EarlierOperation {
    pub author: String,
    pub time: Time,
    pub message: String,
    pub deeds: Vec<(ObjectPath, Deed)>,
}

/// What is at a path, with the number of its version. A directory's is 0.
pub type Placed = (Shape, u32);

#[derive(Default)]
struct History {
    /// Each with whether it is an alternative.
    versions: BTreeMap<u32, (Shape, bool)>,
    rule: DefaultRule,
}

impl History {
    fn default_version(&self) -> Option<Placed> {
        let chosen =
            if let DefaultRule::Number(number) = self.rule { self.versions.get_key_value(&number) } else { None };
        let latest = || self.versions.iter().rfind(|(_, (_, is_alternative))| !is_alternative);
        chosen.or_else(latest).map(|(number, (shape, _))| (*shape, *number))
    }
}

#[derive(Default)]
pub struct EarlierTree {
    objects: HashMap<ObjectPath, History>,
    pub placed: BTreeMap<ObjectPath, Placed>,
}

impl EarlierTree {
    /// Takes the next operation, and returns the paths that it changed.
    pub fn advance(&mut self, operation: &EarlierOperation) -> BTreeSet<ObjectPath> {
        for (path, deed) in &operation.deeds {
            let history = self.objects.entry(path.clone()).or_default();
            match *deed {
                Deed::Made { number, shape, is_alternative } => {
                    history.versions.entry(number).or_insert((shape, is_alternative));
                }
                Deed::Deleted(number) => drop(history.versions.remove(&number)),
                Deed::Chose(rule) => history.rule = rule,
            }
        }
        let touched: BTreeSet<_> = operation.deeds.iter().map(|(path, _)| path).collect();
        touched.into_iter().flat_map(|path| self.follow_default(path)).collect()
    }

    /// Format 1 took a file beneath a file, and one in a `.git`. Whichever came first stays, and git's are left out.
    fn follow_default(&mut self, path: &ObjectPath) -> Vec<ObjectPath> {
        let is_dir = |path: &ObjectPath| self.placed.get(path).map(|(shape, _)| shape.is_dir());
        let chosen = self.objects.get(path).and_then(History::default_version);
        let has_no_room = is_dir(path) == Some(true) || path.ancestors().any(|dir| is_dir(&dir) == Some(false));
        if has_no_room || !path.can_be_shared() || self.placed.get(path) == chosen.as_ref() {
            return Vec::new();
        }
        let lacking = path.ancestors().filter(|dir| chosen.is_some() && !dir.is_root() && is_dir(dir).is_none());
        let mut changed: Vec<_> = lacking.collect();
        self.placed.extend(changed.iter().map(|dir| (dir.clone(), (Shape::directory(DIRECTORY_MODE), 0))));
        match chosen {
            Some(chosen) => self.placed.insert(path.clone(), chosen),
            None => self.placed.remove(path),
        };
        changed.push(path.clone());
        changed
    }
}
