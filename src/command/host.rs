//! What a command needs of the place that it runs in.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::model::{Content, Name, ObjectPath};
use crate::repo::upkeep::CutShort;
use crate::repo::validation::Setup;
use crate::repo::{Changed, Repo};

/// The mount that a command runs in.
pub trait Host {
    fn repo(&self) -> &Repo;
    fn mount_point(&self) -> &Path;
    /// Those of all the store's mounts.
    fn mount_points(&self) -> Vec<PathBuf>;
    fn context(&self) -> Result<Name>;
    /// The active contexts of all the store's mounts.
    fn contexts_in_use(&self) -> Vec<Name>;
    fn switch(&self, name: &Name) -> Result<()>;
    /// Returns once no mount shows what the operation replaced.
    fn changed(&self, changed: &Changed);
    /// Saves that were closed and could not be recorded.
    fn stuck_saves(&self) -> Vec<CutShort>;
    /// What open files may still read.
    fn open_content(&self) -> Vec<Content>;
}

/// Has the client run a shell command under a tool's name, and returns the event.
pub type Runner<'a> = &'a dyn Fn(&str, &str) -> Result<u64>;

/// Prints at once, and fails when the client has gone.
pub type Stream<'a> = &'a dyn Fn(&[u8]) -> Result<()>;

/// One run of a declared check.
#[derive(Clone, Serialize, Deserialize)]
pub struct Job {
    /// Tells it from the others of one command.
    pub number: usize,
    pub tool: String,
    pub command: String,
    pub directory: ObjectPath,
    /// `FILE`, `STEM` and `WITH`.
    pub variables: Vec<(String, Vec<u8>)>,
    pub success: Option<String>,
    pub failure: Option<String>,
    pub timeout: Option<f64>,
    pub setup: Setup,
}

/// Has the client run checks side by side.
pub trait Launcher {
    fn start(&self, job: Job) -> Result<()>;

    /// Waits for a job that has been started to end. Returns its number, and its event or why it has none.
    fn finished(&self) -> Result<(usize, Result<u64>)>;
}
