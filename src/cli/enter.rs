//! The hidden `enter` command, which becomes a run's program once it has the run's mount in place.
//!
//! In a mount namespace of its own, that mount covers the usual one. Without one, the program
//! starts in the run's mount where that is, with the paths in its arguments pointed there.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use clap::Args;

use super::namespace::Way;
use crate::error::{Error, Result};

#[derive(Args)]
pub struct Arguments {
    way: Way,
    own: PathBuf,
    usual: PathBuf,
    directory: PathBuf,
    #[arg(required = true)]
    command: Vec<OsString>,
}

pub fn enter(Arguments { way, own, usual, directory, command }: &Arguments) -> Result<ExitCode> {
    let input = super::run::redirection(0, usual);
    let is_in_place = own == usual || *way != Way::Beside;
    if is_in_place && own != usual {
        way.cover(own, usual)
            .map_err(|error| error.about("cannot put the run's mount in place").hint("set CADFS_NAMESPACE=never"))?;
    }
    let placed = |path: &Path| {
        path.strip_prefix(usual).ok().filter(|_| !is_in_place).map_or(path.to_owned(), |rest| own.join(rest))
    };
    // The shell opened it before the run began.
    if let Some(input) = input.map(|input| own.join(input)).filter(|input| input.is_file()) {
        std::fs::File::open(input).ok();
    }
    let start = placed(directory);
    std::env::set_current_dir(&start).map_err(|error| {
        Error::from(error).about(directory.display()).hint("start from a directory that the run's context has")
    })?;
    super::supervise::watched_signals().thread_unblock()?;
    let mut words = command.iter().map(|word| placed(Path::new(word)));
    let program = words.next().unwrap_or_default();
    let error = Command::new(&program).args(words).env("PWD", start).exec();
    eprintln!("cadfs: cannot run {}: {error}", program.display());
    Ok(ExitCode::from(if error.kind() == std::io::ErrorKind::NotFound { 127 } else { 126 }))
}
