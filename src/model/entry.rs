//! What a layer holds for one path: everything that `stat` and `read` need, so that a lookup reads no history.

use serde::{Deserialize, Serialize};

use super::{FileId, Hash, Seq, Time, Version, VersionId};

/// The bytes of a file. Equal bytes give equal values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Content {
    pub hash: Hash,
    pub size: u64,
    /// How many of the bytes are in holes.
    pub holes: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum FileKind {
    File,
    Directory,
    Symlink,
    Fifo,
    Socket,
    CharDevice(u32),
    BlockDevice(u32),
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Meta {
    /// Permission bits only.
    pub mode: u16,
    pub uid: u32,
    pub gid: u32,
    pub atime: Time,
    pub mtime: Time,
    pub ctime: Time,
    pub xattrs: Vec<(Vec<u8>, Vec<u8>)>,
}

impl Meta {
    pub fn new(mode: u16, uid: u32, gid: u32, now: Time) -> Self {
        Self { mode, uid, gid, atime: now, mtime: now, ctime: now, xattrs: Vec::new() }
    }

    pub fn touch(&mut self, now: Time) {
        self.mtime = now;
        self.ctime = now;
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Presence {
    Versioned,
    /// Seen only by the context that made it.
    Unversioned,
    /// Created and still being written. If the name had a version, other views go on seeing that one.
    Unsaved,
    /// Hidden by `rm`. The rest of the entry is what `restore` brings back.
    Removed {
        process: u32,
    },
    /// Hidden by `mv` or by a command.
    Moved,
    /// As `Removed`, for a file that a tool made for a moment. It comes back only when it is asked for by name.
    Scratch {
        process: u32,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    pub kind: FileKind,
    pub presence: Presence,
    pub version: Option<VersionId>,
    /// The operation that made the version, or the directory.
    pub saved: Seq,
    pub content: Content,
    pub meta: Meta,
    pub file: FileId,
    /// Shared by the names of one hard-linked file.
    pub link: Option<FileId>,
    /// In a context's own layer: the version that the context's change started from.
    pub base: Option<VersionId>,
    /// A directory that is in its layer only because something beneath it is.
    pub implied: bool,
}

impl Entry {
    pub fn new(kind: FileKind, meta: Meta, file: FileId) -> Self {
        Self {
            kind,
            presence: Presence::Versioned,
            version: None,
            saved: Seq::default(),
            content: Content::default(),
            meta,
            file,
            link: None,
            base: None,
            implied: false,
        }
    }

    pub fn of(version: &Version) -> Self {
        Self {
            version: Some(version.id.clone()),
            saved: version.seq,
            content: version.content,
            ..Self::new(version.kind, version.meta.clone(), version.file)
        }
    }

    pub fn is_present(&self) -> bool {
        !matches!(self.presence, Presence::Removed { .. } | Presence::Moved | Presence::Scratch { .. })
    }

    pub fn is_dir(&self) -> bool {
        self.kind == FileKind::Directory
    }

    /// Whether contexts other than the one that made it can see it.
    pub fn is_shared(&self) -> bool {
        match self.presence {
            Presence::Unversioned => false,
            Presence::Unsaved => self.version.is_some(),
            _ => true,
        }
    }

    /// The version that the path reads as.
    pub fn bound(&self) -> Option<&VersionId> {
        self.version.as_ref().filter(|_| self.is_present())
    }

    pub fn binds_same(&self, other: &Self) -> bool {
        self.kind == other.kind && self.bound() == other.bound() && self.content == other.content
    }
}
