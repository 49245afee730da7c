//! The hidden `enter` command, which becomes a run's program once it has the run's mount in place.
//!
//! In a mount namespace of its own, that mount covers the usual one. Where namespaces are not allowed, the program
//! starts in the run's mount where that is, with the paths in its arguments pointed there.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use clap::Args;
use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, unshare};

use crate::error::{Error, Result};
use crate::sys;

#[derive(Args)]
pub struct Arguments {
    own: PathBuf,
    usual: PathBuf,
    directory: PathBuf,
    #[arg(required = true)]
    command: Vec<OsString>,
}

fn cover(own: &Path, usual: &Path) -> Result<()> {
    let uid = sys::own_uid();
    let gid = sys::own_gid();
    let none = None::<&str>;
    if unshare(CloneFlags::CLONE_NEWNS).is_err() {
        unshare(CloneFlags::CLONE_NEWUSER | CloneFlags::CLONE_NEWNS)?;
        for (file, text) in
            [("setgroups", "deny".into()), ("uid_map", format!("{uid} {uid} 1")), ("gid_map", format!("{gid} {gid} 1"))]
        {
            std::fs::write(format!("/proc/self/{file}"), text)?;
        }
    }
    // Mounts still come in from outside, as an automounter needs, and ours does not go out.
    mount(none, "/", none, MsFlags::MS_REC | MsFlags::MS_SLAVE, none)?;
    Ok(mount(Some(own), usual, none, MsFlags::MS_BIND, none)?)
}

pub fn enter(Arguments { own, usual, directory, command }: &Arguments) -> Result<ExitCode> {
    let input = super::run::redirection(0, usual);
    let is_in_place = own == usual || (std::env::var_os("CADFS_NO_NAMESPACE").is_none() && cover(own, usual).is_ok());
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
    super::run::watched_signals().thread_unblock()?;
    let mut words = command.iter().map(|word| placed(Path::new(word)));
    let program = words.next().unwrap_or_default();
    let error = Command::new(&program).args(words).env("PWD", start).exec();
    eprintln!("cadfs: cannot run {}: {error}", program.display());
    Ok(ExitCode::from(if error.kind() == std::io::ErrorKind::NotFound { 127 } else { 126 }))
}
