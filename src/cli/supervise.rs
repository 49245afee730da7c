//! Waiting for a run's program: passing on signals, keeping to a time limit, and seeing what it leaves behind.

use std::os::fd::AsFd;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, ExitStatus};
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{SigSet, Signal, kill};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::Pid;

use crate::error::Result;
use crate::sys;

const PASSED_ON: [Signal; 7] = [
    Signal::SIGHUP,
    Signal::SIGINT,
    Signal::SIGQUIT,
    Signal::SIGTERM,
    Signal::SIGUSR1,
    Signal::SIGUSR2,
    Signal::SIGALRM,
];
/// A helper such as `tee` ends a moment after the program that it served.
const GRACE: Duration = Duration::from_millis(250);

pub fn watched_signals() -> SigSet {
    PASSED_ON.into_iter().chain([Signal::SIGCHLD]).collect()
}

/// How the program has ended.
pub struct Exit {
    pub status: ExitStatus,
    /// What makes it a failure, whatever its status.
    pub fault: Option<String>,
    /// It was a check, and a signal has told us to stop.
    pub is_interrupted: bool,
}

/// The signals have to be blocked already.
pub struct Supervisor {
    signals: SignalFd,
    /// A check is ended whole, where another run is left to itself.
    is_check: bool,
    is_interrupted: bool,
}

/// What has become of our children.
enum Brood {
    Ended(Pid, ExitStatus),
    Running,
    None,
}

fn reap() -> Result<Brood> {
    Ok(match waitpid(None, Some(WaitPidFlag::WNOHANG)) {
        Ok(WaitStatus::Exited(pid, code)) => Brood::Ended(pid, ExitStatus::from_raw(code << 8)),
        Ok(WaitStatus::Signaled(pid, signal, _)) => Brood::Ended(pid, ExitStatus::from_raw(signal as i32)),
        Ok(_) => Brood::Running,
        Err(nix::Error::ECHILD) => Brood::None,
        Err(error) => return Err(error.into()),
    })
}

/// Each orphan becomes our child in its turn, so this reaches all that descend from us.
fn kill_children() {
    for child in sys::children_of(std::process::id()) {
        kill(Pid::from_raw(child as i32), Signal::SIGKILL).ok();
    }
}

impl Supervisor {
    pub fn new(is_check: bool) -> Result<Self> {
        // A process that is orphaned still descends from us.
        nix::sys::prctl::set_child_subreaper(true)?;
        let signals = SignalFd::with_flags(&watched_signals(), SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK)?;
        Ok(Self { signals, is_check, is_interrupted: false })
    }

    /// Waits for a signal, at most until `deadline`, and passes on those that are for `child`.
    fn listen(&mut self, child: Option<Pid>, deadline: Option<Instant>) -> Result<()> {
        let left =
            deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()).as_millis().min(60_000) as u16);
        match poll(&mut [PollFd::new(self.signals.as_fd(), PollFlags::POLLIN)], PollTimeout::from(left)) {
            Ok(_) | Err(nix::Error::EINTR) => {}
            Err(error) => return Err(error.into()),
        }
        while let Some(info) = self.signals.read_signal()? {
            let Some(signal) = PASSED_ON.into_iter().find(|signal| *signal as u32 == info.ssi_signo) else { continue };
            self.is_interrupted |= self.is_check;
            // What the terminal sends has reached the whole process group already.
            if let Some(child) = child.filter(|_| info.ssi_code != libc::SI_KERNEL) {
                kill(child, signal).ok();
            }
        }
        Ok(())
    }

    /// Ends every process that descends from us, or gives up on one that cannot be ended.
    fn end_all(&mut self) -> Result<()> {
        let deadline = Instant::now() + Duration::from_secs(5);
        while Instant::now() < deadline {
            match reap()? {
                Brood::None => break,
                Brood::Ended(..) => {}
                Brood::Running => {
                    kill_children();
                    self.listen(None, Some(Instant::now() + Duration::from_millis(20)))?;
                }
            }
        }
        Ok(())
    }

    /// What is wrong with the processes that the program has left behind, if anything is.
    fn leftovers(&mut self) -> Result<Option<String>> {
        let deadline = Instant::now() + GRACE;
        loop {
            match reap()? {
                Brood::None => return Ok(None),
                Brood::Ended(_, status) if status.code().is_some_and(|code| code != 0 && code < 128) => {
                    return Ok(Some(format!("it left a process behind, which ended with {status}")));
                }
                Brood::Ended(..) => {}
                Brood::Running if Instant::now() >= deadline => return Ok(Some("it left a process behind".into())),
                Brood::Running => self.listen(None, Some(deadline))?,
            }
        }
    }

    pub fn wait(&mut self, child: &Child, timeout: Option<f64>) -> Result<Exit> {
        let child = Pid::from_raw(child.id() as i32);
        let deadline = timeout.map(|seconds| Instant::now() + Duration::from_secs_f64(seconds));
        let killed = ExitStatus::from_raw(libc::SIGKILL);
        let (status, fault) = loop {
            match reap()? {
                Brood::Ended(pid, status) if pid == child => break (status, self.leftovers()?),
                Brood::Ended(..) => {}
                _ if self.is_interrupted => break (killed, None),
                _ if deadline.is_some_and(|deadline| Instant::now() >= deadline) => {
                    self.end_all()?;
                    // As `timeout` ends.
                    let fault = format!("it was stopped at its time limit of {} s", timeout.unwrap_or_default());
                    break (ExitStatus::from_raw(124 << 8), Some(fault));
                }
                _ => self.listen(Some(child), deadline)?,
            }
        };
        if self.is_check {
            self.listen(None, Some(Instant::now()))?;
            self.end_all()?;
        }
        Ok(Exit { status, fault, is_interrupted: self.is_interrupted })
    }
}
