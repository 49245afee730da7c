//! Trees as values: what is at each path, and how two trees differ.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{Content, Entry, FileKind, ObjectPath, Version};

/// All that colleagues share of a file or a directory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shape {
    pub kind: FileKind,
    pub mode: u16,
    pub content: Content,
}

impl Shape {
    /// A colleague's devices and set-user-ID bits do not become ours.
    pub fn new(kind: FileKind, mode: u16, content: Content) -> Self {
        let is_device = matches!(kind, FileKind::CharDevice(_) | FileKind::BlockDevice(_));
        Self { kind: if is_device { FileKind::File } else { kind }, mode: mode & 0o777, content }
    }

    pub fn directory(mode: u16) -> Self {
        Self::new(FileKind::Directory, mode, Content::default())
    }

    pub fn is_dir(&self) -> bool {
        self.kind == FileKind::Directory
    }
}

impl From<&Entry> for Shape {
    fn from(entry: &Entry) -> Self {
        Self::new(entry.kind, entry.meta.mode, entry.content)
    }
}

impl Entry {
    /// `None` if it hides its path.
    pub fn shape(&self) -> Option<Shape> {
        self.is_present().then(|| self.into())
    }
}

impl From<&Version> for Shape {
    fn from(version: &Version) -> Self {
        Self::new(version.kind, version.meta.mode, version.content)
    }
}

/// Some of a tree. The top directory is not in it.
pub type Shapes = BTreeMap<ObjectPath, Shape>;

/// Each new name with the old.
pub type Moves = BTreeMap<ObjectPath, ObjectPath>;

/// Whether the tree has a directory at `path` if `like` is one, and otherwise a file.
pub fn has_like(tree: &Shapes, path: &ObjectPath, like: &Shape) -> bool {
    tree.get(path).is_some_and(|there| there.is_dir() == like.is_dir())
}

/// Those of the candidates, each a new name and an old, that are renames between two trees.
///
/// History belongs to the path. So a name that has been filled again has not moved, and a move onto a name that was
/// taken is a change to that. If one old name has several new ones, one that is unchanged wins, and then the first.
pub fn renames_among(old: &Shapes, new: &Shapes, candidates: &[(ObjectPath, ObjectPath)]) -> Moves {
    let is_rename = |(to, from): &&(ObjectPath, ObjectPath)| {
        let is_left = |was: &Shape| has_like(new, to, was) && !has_like(new, from, was) && !has_like(old, to, was);
        old.get(from).is_some_and(is_left)
    };
    let mut renames: Vec<_> = candidates.iter().filter(is_rename).collect();
    renames.sort_by_key(|(to, from)| old.get(from) != new.get(to));
    let mut sources = BTreeSet::new();
    let mut moves = Moves::new();
    for (to, from) in renames {
        if !moves.contains_key(to) && sources.insert(from) {
            moves.insert(to.clone(), from.clone());
        }
    }
    moves
}

/// Whether a rename is only that of a directory above.
fn is_carried_along(moves: &Moves, to: &ObjectPath, from: &ObjectPath) -> bool {
    to.name() == from.name() && to.parent().is_some_and(|dir| moves.get(&dir).cloned() == from.parent())
}

/// In the order in which changes are listed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum How {
    Removed,
    Renamed,
    Added,
    Edited,
    Mode,
}

impl How {
    pub fn word(self) -> &'static str {
        match self {
            Self::Removed => "removed",
            Self::Renamed => "renamed",
            Self::Added => "added",
            Self::Edited => "edited",
            Self::Mode => "mode",
        }
    }
}

/// One difference between two trees.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TreeChange {
    pub how: How,
    pub path: ObjectPath,
    /// The old name of what was renamed.
    pub from: Option<ObjectPath>,
    pub is_dir: bool,
    /// It was renamed, and is not otherwise the same.
    pub is_altered: bool,
    /// The change to a directory above, or to something beneath, says it all.
    pub is_implied: bool,
}

impl TreeChange {
    /// The name that it takes out of the old tree.
    pub fn vacated(&self) -> Option<&ObjectPath> {
        self.from.as_ref().or((self.how == How::Removed).then_some(&self.path))
    }

    /// Whether either of its names is at or beneath `dir`.
    pub fn is_within(&self, dir: &ObjectPath) -> bool {
        self.path.is_within(dir) || self.from.as_ref().is_some_and(|from| from.is_within(dir))
    }
}

/// How `new` differs from `old`, removals first. The files in `rebound` are edited even if their bytes are the same.
pub fn differences(old: &Shapes, new: &Shapes, moves: &Moves, rebound: &BTreeSet<ObjectPath>) -> Vec<TreeChange> {
    let sources: BTreeSet<_> = moves.values().collect();
    let filled: BTreeSet<_> = new.keys().filter_map(ObjectPath::parent).collect();
    let plain = |how, path: &ObjectPath, shape: &Shape| TreeChange {
        how,
        path: path.clone(),
        from: None,
        is_dir: shape.is_dir(),
        is_altered: false,
        is_implied: false,
    };
    let gone = old.iter().filter(|(path, was)| !has_like(new, path, was) && !sources.contains(path));
    let mut changes: Vec<_> = gone.map(|(path, was)| plain(How::Removed, path, was)).collect();
    for (path, is) in new {
        let was = old.get(path).filter(|was| was.is_dir() == is.is_dir());
        changes.push(match (moves.get(path), was) {
            (Some(from), _) => {
                let is_altered = old.get(from) != Some(is);
                let is_implied = !is_altered && is_carried_along(moves, path, from);
                TreeChange { from: Some(from.clone()), is_altered, is_implied, ..plain(How::Renamed, path, is) }
            }
            (None, None) => TreeChange { is_implied: filled.contains(path), ..plain(How::Added, path, is) },
            (None, Some(was)) if was == is && !rebound.contains(path) => continue,
            (None, Some(was)) if was != is && Shape { mode: is.mode, ..*was } == *is => plain(How::Mode, path, is),
            (None, Some(_)) => plain(How::Edited, path, is),
        });
    }
    changes.sort_by_key(|change| (change.how.min(How::Added), change.path.clone()));
    changes
}
