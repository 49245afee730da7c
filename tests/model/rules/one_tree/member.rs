//! One designer's store, and what has passed through it.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use super::Mount;

/// Each path with its mode, and a file's bytes.
pub type Tree = BTreeMap<String, (u32, Option<String>)>;

/// A file that nobody changes.
pub const ANCHOR: &str = "anchor";

pub fn is_within(path: &str, dir: &str) -> bool {
    dir == "." || path.strip_prefix(dir).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

/// `top` is empty, or ends in a slash.
pub fn tree_of(m: &Mount, top: &str) -> Tree {
    let mut tree = Tree::new();
    let mut pending = vec![String::new()];
    while let Some(dir) = pending.pop() {
        for name in m.list(&format!("{top}{dir}")).into_iter().filter(|name| name != ".cadfs") {
            let path = format!("{dir}{name}");
            let mode =
                m.mode(&format!("{top}{path}")).unwrap_or_else(|| panic!("{top}{path} is listed, and is not there"));
            let is_dir = mode & libc::S_IFMT == libc::S_IFDIR;
            pending.extend(is_dir.then(|| format!("{path}/")));
            let bytes = (!is_dir).then(|| m.read(&format!("{top}{path}")));
            tree.insert(path, (mode & 0o777, bytes));
        }
    }
    tree
}

pub fn contents(tree: &Tree) -> BTreeSet<String> {
    tree.values().filter_map(|(_, bytes)| bytes.clone()).collect()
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
    let shown = items(&versions).map(|version| m.ctl(&format!("diff --text {ANCHOR} {}", name(version))));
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
}

impl Member {
    pub fn new(role: &'static str, m: Mount) -> Self {
        Self { role, m, tree: Tree::new(), seen: BTreeSet::new(), saved: BTreeSet::new() }
    }

    pub fn look(&mut self) {
        self.tree = tree_of(&self.m, "");
        self.seen.extend(contents(&self.tree));
    }
}
