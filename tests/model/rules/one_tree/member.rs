//! One designer's store, and what has passed through it.

use std::collections::BTreeSet;

use serde_json::Value;

use super::super::PURGED;
use super::{Mount, Tree};

/// A file that nobody changes.
pub const ANCHOR: &str = "anchor";

pub fn is_within(path: &str, dir: &str) -> bool {
    dir == "." || path.strip_prefix(dir).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

pub fn contents(tree: &Tree) -> BTreeSet<String> {
    tree.values().filter_map(|(_, bytes)| bytes.clone()).filter(|bytes| bytes != PURGED).collect()
}

pub fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().unwrap().iter()
}

pub fn word<'a>(item: &'a Value, field: &str) -> &'a str {
    item[field].as_str().unwrap_or_default()
}

/// The bytes of every version in a database, as `diff` shows them, since its directory may have gone.
pub fn contents_in(m: &Mount, db: &str) -> BTreeSet<String> {
    let versions = m.json(&format!("find --db {db}"));
    let name = |version: &Value| format!("{}@{db}:{}", word(version, "path"), version["version"]);
    let shown =
        items(&versions).filter_map(|version| match m.try_ctl(&format!("diff --text {ANCHOR} {}", name(version))) {
            Err(error) if error.contains("have been purged") => None,
            other => Some(other.unwrap()),
        });
    shown.filter_map(|diff| Some(format!("{}\n", diff.lines().last()?.strip_prefix('+')?))).collect()
}

pub fn shared_contents(m: &Mount) -> BTreeSet<String> {
    &contents_in(m, "project") | &contents_in(m, "public")
}

pub struct Member {
    pub role: &'static str,
    pub m: Mount,
    /// Its plain tree when that was last looked at.
    pub tree: Tree,
    /// All the bytes that that has ever had.
    pub seen: BTreeSet<String>,
    pub saved: BTreeSet<String>,
    pub held: Option<Held>,
}

/// What a member that holds its view is to go on seeing.
pub struct Held {
    /// The project's tree, as far as it has taken that in.
    pub shared: Tree,
    /// Its own of the branch, when its owner last did anything.
    pub branch: Option<Tree>,
}

impl Member {
    pub fn new(role: &'static str, m: Mount) -> Self {
        Self { role, m, tree: Tree::new(), seen: BTreeSet::new(), saved: BTreeSet::new(), held: None }
    }

    pub fn look(&mut self) {
        self.tree = self.m.tree("");
        self.seen.extend(contents(&self.tree));
    }
}
