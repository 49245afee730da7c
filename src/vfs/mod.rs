//! The file system, apart from the kernel's protocol: inodes, open files, `@` paths, control files, and
//! recognising saves.
//!
//! Locks are taken in this order: `Store::hold_content`, a draft, `Volume::state`, the store's writer. None is held
//! while the kernel is told to drop something, since that can wait on a request which needs them.
//!
//! Requests must be begun in the order the kernel sent them. That is how a look comes to see a save whose release
//! the kernel has only queued. One that would wait fails with `Kind::MustWait` before doing anything, unless its
//! `Caller` may wait.

mod access;
mod attributes;
mod audit;
mod control;
mod design_attributes;
mod edit;
mod files;
mod host;
mod invalidate;
mod listing;
mod lookup;
mod mtimes;
mod names;
mod parents;
mod renames;
mod runs;
mod seal;
mod state;
mod switch;
mod volume;
mod watchers;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

pub use attributes::{Changes, XattrMode};
pub use audit::{End, Start};
pub use files::Opened;
pub use listing::OpenDirectory;
pub use renames::RenameMode;
pub use state::Kernel;
pub use volume::Volume;
pub use watchers::Motion;

use crate::error::{Kind, Result};
use crate::model::{FileKind, Time};

pub const ROOT: Ino = 1;
/// A control file that tells the command line which store and which mount it has found.
pub const LOCATOR: &str = "mount";

/// The kernel is told about every change, so what it caches need not expire.
const FOREVER: Duration = Duration::from_secs(24 * 3600);

pub type Ino = u64;
pub type MountId = u64;

#[derive(Clone, Copy, Debug)]
pub struct Caller {
    pub uid: u32,
    pub gid: u32,
    pub thread: u32,
    pub may_wait: bool,
}

impl Caller {
    /// The daemon itself.
    pub fn daemon() -> Self {
        Self { uid: crate::sys::own_uid(), gid: crate::sys::own_gid(), thread: 0, may_wait: true }
    }

    fn will_wait(&self) -> Result<()> {
        if self.may_wait { Ok(()) } else { Err(Kind::MustWait.into()) }
    }

    fn name(&self) -> String {
        crate::sys::user_name(self.uid)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Attr {
    pub ino: Ino,
    pub kind: FileKind,
    pub size: u64,
    pub allocated: u64,
    pub links: u32,
    pub mode: u16,
    pub uid: u32,
    pub gid: u32,
    pub atime: Time,
    pub mtime: Time,
    pub ctime: Time,
    /// How long the kernel may keep these attributes, and the name that led to them.
    pub keep: Duration,
}

#[derive(Debug)]
pub enum Found {
    Node(Attr),
    /// The kernel may remember for so long that the name is missing.
    Missing(Duration),
}

#[derive(Clone, Debug, Default)]
pub struct Options {
    pub point: PathBuf,
    pub read_only: bool,
    /// Other users may come in, and the kernel checks modes.
    pub allow_other: bool,
    /// It belongs to one recorded run.
    pub is_run: bool,
}

/// One mount of a volume.
#[derive(Clone)]
pub struct Vfs {
    volume: Arc<Volume>,
    pub id: MountId,
    pub options: Arc<Options>,
}
