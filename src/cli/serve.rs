//! Becoming the daemon, in this process or in a new one.

use std::fs::{File, OpenOptions};
use std::io::{Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Arc;

use crate::daemon::{Daemon, Settings};
use crate::error::{Error, Kind, Result, fail};
use crate::store::{Claim, Disk, decode, encode};

const LOG_FILE: &str = "daemon.log";
/// A longer log is set aside when a daemon starts, in place of the one before.
const LOG_BYTES: u64 = 1 << 20;

pub fn start_logging(default: &str) {
    env_logger::Builder::from_env(env_logger::Env::new().filter_or("CADFS_LOG", default)).init();
}

/// `None` if another process has the store.
pub fn start(store: &Path) -> Result<Option<Arc<Daemon>>> {
    let failing_call = std::env::var("CADFS_FAIL_IO").ok().and_then(|nth| nth.parse().ok());
    let settings =
        Settings { disk: failing_call.map(Disk::failing_at).unwrap_or_default(), environment: super::environment() };
    Claim::take(store)?.map(|claim| Daemon::start(claim, settings)).transpose()
}

pub const DAEMON_LOG_FILTER: &str = "cadfs=info,fuser=error";

/// The hidden `daemon` command. It writes whether it has started to its output, which is then closed.
pub fn in_background(store: &Path) -> Result<()> {
    nix::unistd::setsid().ok();
    start_logging(DAEMON_LOG_FILTER);
    let started = start(store);
    let mut out = std::io::stdout();
    // The command that started us may have been interrupted.
    out.write_all(&encode(&started.as_ref().map(Option::is_some))?).and_then(|()| out.flush()).ok();
    nix::unistd::dup2_stdout(File::create("/dev/null")?)?;
    started?.map_or(Ok(()), |daemon| daemon.run())
}

/// Starts a daemon for the store, and returns once it listens. False if another process has the store.
pub fn spawn(store: &Path) -> Result<bool> {
    let log = store.join(LOG_FILE);
    if log.metadata().is_ok_and(|meta| meta.len() > LOG_BYTES) {
        std::fs::rename(&log, log.with_extension("log.old"))?;
    }
    // A full disk must not keep the store from being mounted.
    let errors =
        OpenOptions::new().create(true).append(true).mode(0o600).open(&log).map_or_else(|_| Stdio::null(), Stdio::from);
    let mut command = Command::new(std::env::current_exe()?);
    command.arg("daemon").arg(store).current_dir("/").stdin(Stdio::null()).stdout(Stdio::piped()).stderr(errors);
    crate::sys::descriptors::keep_from_children();
    let mut child =
        command.spawn().map_err(|error| Error::new(Kind::Io, format!("cannot start the daemon: {error}")))?;
    let mut report = Vec::new();
    let read = || child.stdout.take().map_or(Ok(0), |mut out| out.read_to_end(&mut report));
    super::progress::while_waiting("Opening the store, and rebuilding its index if need be", read)?;
    let Ok(started) = decode::<Result<bool>>(&report) else {
        let log = log.display();
        fail!(Io, "the daemon stopped as it was starting"; "{log} may say why")
    };
    if !matches!(started, Ok(true)) {
        child.wait()?;
    }
    started
}
