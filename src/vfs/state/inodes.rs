//! One mount's inodes.
//!
//! A file's inode stands for one run of bytes: when a path is bound differently it gets another inode, and whoever
//! has the old one open keeps the old bytes. A directory's inode stands for its path. Numbers are derived from
//! stored identities, so they survive the kernel forgetting them, and remounts.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use super::control_file::ControlFile;
use super::edit::Edit;
use crate::error::{Kind, Result};
use crate::model::{Content, Entry, Name, ObjectPath, Seq, Time, VersionId, View};
use crate::vfs::{Ino, ROOT};

/// How a node was reached, which decides what binds it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Route {
    /// Plain paths: the mount's active context.
    Active,
    /// Through `@NAME`, for a context that is not frozen.
    Context(Name),
    /// Through a label, a frozen context, a time or a directory's version.
    Fixed(Arc<View>),
    Version(VersionId),
}

impl Route {
    pub fn is_past(&self) -> bool {
        matches!(self, Self::Fixed(_) | Self::Version(_))
    }
}

/// The name with a selector through which a directory was reached.
///
/// The kernel keeps one place in the tree for each directory's inode, and moves it when it meets it elsewhere. If
/// `@L/d` and `d@L` were one inode, a look at the second would make `..` lead a tool in the first to the present.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Door(u64);

impl Door {
    pub fn at(parent: Ino, name: &[u8]) -> Self {
        Self(hash((parent, name)))
    }
}

pub struct Node {
    pub route: Route,
    /// Only directories go by it.
    pub door: Door,
    /// Several for a hard-linked file; none once it is unlinked.
    paths: Vec<ObjectPath>,
    pub body: Body,
    /// The kernel's references.
    lookups: u64,
}

pub enum Body {
    /// The entry as last seen, and for a directory's version the time of that.
    Dir(Box<Entry>, Option<Time>),
    File(Box<File>),
    /// `name@/`.
    Versions(ObjectPath),
    /// `current`, `latest` or a label, in a version directory.
    Pointer(Vec<u8>),
    ControlDir,
    Control(ControlFile),
}

/// Anything but a directory.
pub struct File {
    /// The entry that this inode stands for, with the attributes it has now.
    pub entry: Entry,
    /// The bytes under any edit. They differ from the entry's only where that has a database's side file applied.
    pub content: Content,
    /// Where its saves go: the view it was opened for writing in, or was last looked up in.
    pub home: Arc<View>,
    pub writers: Vec<Writer>,
    /// How many opens for reading alone have not been released.
    pub readers: usize,
    /// The operation at which an open last found it up to date.
    pub checked: Seq,
    pub edit: Option<Box<Edit>>,
    /// Its writers' context has parted ways with others that bind the same version.
    pub home_only: bool,
    /// A save to it was cut short, and the kernel's idea of it is wrong.
    pub spoilt: bool,
    /// The process that has just saved this file, whose `chmod` belongs to that save.
    pub placed_by: Option<u32>,
}

pub struct Writer {
    pub handle: u64,
    pub process: u32,
    pub uid: u32,
    pub has_closed: bool,
}

impl File {
    pub fn new(entry: Entry, home: Arc<View>) -> Self {
        let content = entry.content;
        let writers = Vec::new();
        Self {
            entry,
            content,
            home,
            writers,
            readers: 0,
            checked: Seq::default(),
            edit: None,
            home_only: false,
            spoilt: false,
            placed_by: None,
        }
    }

    pub fn edit(&mut self) -> Result<&mut Edit> {
        self.edit.as_deref_mut().ok_or_else(|| Kind::Stale.into())
    }

    /// Whether it has changes that are not yet a save.
    pub fn is_dirty(&self) -> bool {
        self.edit.as_ref().is_some_and(|edit| edit.dirty)
    }

    pub fn is_in_use(&self) -> bool {
        !self.writers.is_empty() || self.is_dirty()
    }

    /// Whether its saves go where those to its `paths` in `view` would.
    pub fn is_at_home_in(&self, view: &View, paths: &[ObjectPath]) -> bool {
        self.home.own == view.own || paths.first().is_some_and(ObjectPath::is_in_git)
    }

    /// Whether this inode is what `view` shows, given that it binds the file's `paths` to `entry`.
    pub fn serves(&self, view: &View, paths: &[ObjectPath], entry: &Entry) -> bool {
        let old = &self.entry;
        let is_home = view.own.is_some() && self.is_at_home_in(view, paths);
        let same_file = (old.file, old.kind, old.content) == (entry.file, entry.kind, entry.content);
        let shown = |entry: &Entry| (entry.meta.mode, entry.meta.uid, entry.meta.gid, entry.meta.mtime);
        match () {
            () if self.spoilt || entry.is_dir() => false,
            () if self.is_dirty() => is_home,
            () if is_home && !self.writers.is_empty() => same_file,
            () => {
                same_file && shown(old) == shown(entry) && (is_home || (self.content == old.content && !self.home_only))
            }
        }
    }
}

impl Node {
    pub fn new(route: Route, paths: Vec<ObjectPath>, body: Body) -> Self {
        Self { route, door: Door::default(), paths, body, lookups: 0 }
    }

    pub fn paths(&self) -> &[ObjectPath] {
        &self.paths
    }

    pub fn as_file(&self) -> Option<&File> {
        if let Body::File(file) = &self.body { Some(file) } else { None }
    }

    pub fn serves(&self, view: &View, entry: &Entry) -> bool {
        self.as_file().map_or(entry.is_dir(), |file| file.serves(view, &self.paths, entry))
    }
}

pub struct Inodes {
    nodes: HashMap<Ino, Node>,
    by_path: HashMap<ObjectPath, Vec<Ino>>,
    /// For identities whose first number was taken by an older inode, how many numbers they have been through.
    renumbered: HashMap<u64, u64>,
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

impl Inodes {
    pub fn new(root: Entry) -> Self {
        let node =
            Node { lookups: 1, ..Node::new(Route::Active, vec![ObjectPath::root()], Body::Dir(root.into(), None)) };
        Self {
            nodes: [(ROOT, node)].into(),
            by_path: [(ObjectPath::root(), vec![ROOT])].into(),
            renumbered: HashMap::new(),
        }
    }

    pub fn get(&self, ino: Ino) -> Result<&Node> {
        self.nodes.get(&ino).ok_or_else(|| Kind::Stale.into())
    }

    pub fn get_mut(&mut self, ino: Ino) -> Result<&mut Node> {
        self.nodes.get_mut(&ino).ok_or_else(|| Kind::Stale.into())
    }

    pub fn file(&mut self, ino: Ino) -> Result<(&mut File, &[ObjectPath])> {
        match self.get_mut(ino)? {
            Node { body: Body::File(file), paths, .. } => Ok((file, paths)),
            _ => Err(Kind::Invalid.into()),
        }
    }

    pub fn at(&self, path: &ObjectPath) -> impl Iterator<Item = (Ino, &Node)> + use<'_> {
        self.by_path.get(path).into_iter().flatten().filter_map(|ino| Some((*ino, self.nodes.get(ino)?)))
    }

    /// The inodes of a directory on a route, one for each door.
    pub fn directories<'a>(
        &'a self,
        route: &'a Route,
        path: &ObjectPath,
    ) -> impl Iterator<Item = (Ino, Door)> + use<'a> {
        let found = self.at(path).filter(move |(_, node)| node.route == *route && node.as_file().is_none());
        found.map(|(ino, node)| (ino, node.door))
    }

    pub fn paths(&self) -> impl Iterator<Item = &ObjectPath> {
        self.by_path.keys()
    }

    pub fn numbered_files(&self) -> impl Iterator<Item = (Ino, &File)> {
        self.nodes.iter().filter_map(|(ino, node)| Some((*ino, node.as_file()?)))
    }

    pub fn files(&self) -> impl Iterator<Item = &File> {
        self.nodes.values().filter_map(Node::as_file)
    }

    fn number(identity: u64, generation: u64) -> Ino {
        (hash((identity, generation)) >> 1).max(ROOT + 1)
    }

    /// The node that `add` last made for `identity`, if the kernel still has it.
    pub fn known(&self, identity: impl Hash) -> Option<Ino> {
        let identity = hash(identity);
        Some(Self::number(identity, self.renumbered.get(&identity).copied().unwrap_or(0)))
            .filter(|ino| self.nodes.contains_key(ino))
    }

    /// Adds a node under the number that goes with `identity`, or the next if that is in use.
    pub fn add(&mut self, identity: impl Hash, mut node: Node) -> Ino {
        let identity = hash(identity);
        let mut generation = self.renumbered.get(&identity).copied().unwrap_or(0);
        while self.nodes.contains_key(&Self::number(identity, generation)) {
            generation += 1;
            self.renumbered.insert(identity, generation);
        }
        let ino = Self::number(identity, generation);
        let paths = std::mem::take(&mut node.paths);
        self.nodes.insert(ino, node);
        self.set_paths(ino, paths);
        ino
    }

    pub fn set_paths(&mut self, ino: Ino, paths: Vec<ObjectPath>) {
        let Some(node) = self.nodes.get_mut(&ino) else { return };
        // A version is found by its identity. Listed by path, a long history would slow every look at the name.
        if matches!(node.route, Route::Version(_)) {
            node.paths = paths;
            return;
        }
        for old in node.paths.iter().filter(|old| !paths.contains(old)) {
            if self.by_path.get_mut(old).is_some_and(|inos| {
                inos.retain(|other| *other != ino);
                inos.is_empty()
            }) {
                self.by_path.remove(old);
            }
        }
        for new in paths.iter().filter(|new| !node.paths.contains(new)) {
            self.by_path.entry(new.clone()).or_default().push(ino);
        }
        node.paths = paths;
    }

    /// Counts a reference that is being handed to the kernel.
    pub fn hand_out(&mut self, ino: Ino) {
        self.nodes.entry(ino).and_modify(|node| node.lookups += 1);
    }

    /// Takes back `count` references, and returns the node if that was the end of it.
    pub fn take_back(&mut self, ino: Ino, count: u64) -> Option<Node> {
        let node = self.nodes.get_mut(&ino).filter(|_| ino != ROOT)?;
        node.lookups = node.lookups.saturating_sub(count);
        let is_needed = |file: &File| !file.writers.is_empty() || (file.edit.is_some() && !node.paths.is_empty());
        if node.lookups > 0 || node.as_file().is_some_and(is_needed) {
            return None;
        }
        self.set_paths(ino, Vec::new());
        self.nodes.remove(&ino)
    }
}
