//! The client's side of `check`: a process for each run, which supervises that one alone.

use std::io::{Read, Write};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::Arc;

use clap::Args;
use nix::sys::signal::Signal;
use parking_lot::Mutex;

use super::namespace::Way;
use super::{locate, run};
use crate::command::Job;
use crate::daemon::mounts::Mounted;
use crate::daemon::protocol::Channel;
use crate::error::{Error, Kind, Result, fail};
use crate::store::{decode, encode};

pub struct Pool {
    channel: Arc<Mutex<Channel>>,
    point: PathBuf,
    way: Way,
}

/// Returns the event.
fn hand_over(mut trial: Command, job: &Job) -> Result<u64> {
    let mut child = trial.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
    child.stdin.take().map_or(Ok(()), |mut input| encode(job).and_then(|job| Ok(input.write_all(&job)?)))?;
    let output = child.wait_with_output()?;
    let cut_short = |_| Err(Error::new(Kind::Io, format!("the process that watched it ended with {}", output.status)));
    decode(&output.stdout).unwrap_or_else(cut_short)
}

impl Pool {
    pub fn new(channel: &Channel, mounted: &Mounted) -> Result<Self> {
        let channel = Arc::new(Mutex::new(Channel(channel.0.try_clone()?)));
        Ok(Self { channel, point: mounted.point.clone(), way: Way::choose(None, false)? })
    }

    /// Starts a check, and tells the daemon once it has ended.
    pub fn start(&self, job: Job) -> Result<()> {
        let mut trial = Command::new("/proc/self/exe");
        trial.args(["trial", self.way.word()]).arg(&self.point);
        let channel = self.channel.clone();
        // A daemon that is no longer listening has sent its reason already.
        let work = move || {
            let event = hand_over(trial, &job);
            channel.lock().send(&(job.number, event)).ok()
        };
        Ok(std::thread::Builder::new().spawn(work).map(drop)?)
    }
}

/// The hidden `trial` command, which reads a job and prints what has become of it.
#[derive(Args)]
pub struct Arguments {
    way: Way,
    point: PathBuf,
}

pub fn trial(Arguments { way, point }: &Arguments) -> Result<()> {
    // However `check` ends, its runs end with it.
    nix::sys::prctl::set_pdeathsig(Signal::SIGTERM)?;
    let mut job = Vec::new();
    std::io::stdin().read_to_end(&mut job)?;
    let run = || {
        let Some(mounted) = locate::mounted_at(point)? else {
            fail!(NotFound, "the mount has gone"; "mount the store again")
        };
        run::check(&mounted, &decode(&job)?, *way)
    };
    super::print(&encode(&run())?)
}
