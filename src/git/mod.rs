//! Reading and writing git repositories, through the `git` program.

mod checkouts;
mod conversion;
mod reader;
mod writer;

use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use regex::bytes::Regex;

use crate::error::{Error, Kind, Result, fail};

pub use conversion::{ATTRIBUTES_FILE, Workbench, is_attributes_file};
pub use reader::{Change, LONGEST_POINTER, Reader, Tip};
pub use writer::{Blob, Mark, Writer};

pub const BRANCHES: &[u8] = b"refs/heads/";
pub const TAGS: &[u8] = b"refs/tags/";
pub const SYMLINK: u32 = 0o120_000;
pub const SUBMODULE: u32 = 0o160_000;

fn command(dir: &Path, arguments: &[&str]) -> Command {
    let mut command = Command::new("git");
    // A daemon that was started from a hook has that repository's settings.
    for name in ["GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_OBJECT_DIRECTORY", "GIT_COMMON_DIR"] {
        command.env_remove(name);
    }
    // A directory within another repository is not that repository.
    command.env("GIT_CEILING_DIRECTORIES", dir.parent().unwrap_or(dir)).env("GIT_TERMINAL_PROMPT", "0");
    command.arg("-C").arg(dir).args(arguments).stdin(Stdio::null());
    command
}

fn not_started(error: std::io::Error) -> Error {
    Error::new(Kind::Io, format!("cannot run git: {error}")).hint("install git")
}

fn checked(output: std::process::Output) -> Result<Vec<u8>> {
    if !output.status.success() {
        let said = String::from_utf8_lossy(&output.stderr);
        let said = said.trim().trim_start_matches("fatal: ");
        fail!(Invalid, "git failed: {said}");
    }
    Ok(output.stdout)
}

fn run(dir: &Path, arguments: &[&str]) -> Result<Vec<u8>> {
    checked(command(dir, arguments).output().map_err(not_started)?)
}

/// Whether it has the form `Name <address> SECONDS ZONE`.
pub fn is_signature(bytes: &[u8]) -> bool {
    static FORM: LazyLock<Option<Regex>> =
        LazyLock::new(|| Regex::new(r"(?-u)\A([^<>\n\x00]* )?<[^<>\n\x00]*> \d+ [+-]\d+\z").ok());
    FORM.as_ref().is_some_and(|form| form.is_match(bytes))
}
