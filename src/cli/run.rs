//! `run`: starting a command on a mount of its own, passing on its signals and its status, and recording the event.

use std::ffi::OsString;
use std::fs::{self, File};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::DirBuilderExt;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitCode, ExitStatus, Stdio};

use clap::Args;
use nix::sys::signal::{SigSet, Signal, kill};
use nix::sys::signalfd::SignalFd;
use nix::unistd::Pid;
use regex::bytes::Regex;

use super::{locate, outcome};
use crate::daemon::mounts::{self, Mounted};
use crate::daemon::protocol::{Ending, Reply, Request, RunRequest};
use crate::error::{Error, Kind, Result, fail};
use crate::model::Name;

const PASSED_ON: [Signal; 7] = [
    Signal::SIGHUP,
    Signal::SIGINT,
    Signal::SIGQUIT,
    Signal::SIGTERM,
    Signal::SIGUSR1,
    Signal::SIGUSR2,
    Signal::SIGALRM,
];

#[derive(Args, Default)]
pub struct Arguments {
    /// The context or label to run in; by default the mount's
    #[arg(long, value_name = "NAME", value_parser = Name::parse)]
    context: Option<Name>,
    /// The tool's name in the rules; by default the program's
    #[arg(long = "as", value_name = "TOOL", value_parser = crate::command::atom)]
    tool: Option<String>,
    /// It succeeded only if a line of its output matches this regular expression
    #[arg(long, value_name = "PATTERN")]
    success: Option<Regex>,
    /// It failed if a line of its output matches this regular expression
    #[arg(long, value_name = "PATTERN")]
    failure: Option<Regex>,
    /// The program and its arguments
    #[arg(value_name = "CMD", required = true, trailing_var_arg = true)]
    command: Vec<OsString>,
}

struct Finished {
    event: u64,
    status: ExitStatus,
    ending: Ending,
}

pub fn watched_signals() -> SigSet {
    PASSED_ON.into_iter().chain([Signal::SIGCHLD]).collect()
}

fn wait(child: &mut Child, signals: &SignalFd) -> Result<ExitStatus> {
    loop {
        if let Some(status) = child.try_wait()? {
            return Ok(status);
        }
        // What the terminal sends has reached the whole process group already.
        let sent = signals.read_signal()?.filter(|info| info.ssi_code != libc::SI_KERNEL);
        if let Some(signal) =
            sent.and_then(|info| PASSED_ON.into_iter().find(|signal| *signal as u32 == info.ssi_signo))
        {
            kill(Pid::from_raw(child.id() as i32), signal).ok();
        }
    }
}

/// The regular file in the mount that one of our descriptors is open on, from the top of the mount.
pub fn redirection(descriptor: i32, point: &Path) -> Option<PathBuf> {
    Some(fs::read_link(format!("/proc/self/fd/{descriptor}")).ok()?.strip_prefix(point).ok()?.to_owned())
}

/// Lets go of the files in the mount that our output goes to, so that they are saved as part of the run.
fn release_outputs(point: &Path) -> Result<Vec<Vec<u8>>> {
    let outputs = [1, 2].map(|descriptor| redirection(descriptor, point));
    let nowhere = File::create("/dev/null")?;
    outputs[0].iter().try_for_each(|_| nix::unistd::dup2_stdout(&nowhere))?;
    outputs[1].iter().try_for_each(|_| nix::unistd::dup2_stderr(&nowhere))?;
    Ok(outputs.into_iter().flatten().map(|path| path.into_os_string().into_vec()).collect())
}

/// `is_aside` sends the command's output to our standard error.
fn execute(mounted: &Mounted, directory: &Path, arguments: &Arguments, is_aside: bool) -> Result<Finished> {
    let point = locate::real_path(&std::env::temp_dir().join(format!("cadfs-run-{:x}", crate::sys::random())))?;
    if locate::mount_of(&mounts::table()?, &point).is_some() {
        fail!(Invalid, "a run needs a temporary directory outside any cadfs mount"; "set TMPDIR to one");
    }
    let (channel, mount) = locate::connect(mounted)?;
    fs::DirBuilder::new().mode(0o700).create(&point).map_err(|error| {
        Error::from(error).about(point.display()).hint("set TMPDIR to a directory that you can write to")
    })?;
    let text = |word: &OsString| word.to_string_lossy().into_owned();
    let program = Path::new(&arguments.command[0]).file_name().unwrap_or_default().to_string_lossy();
    let request = RunRequest {
        mount,
        point: point.clone().into(),
        context: arguments.context.clone(),
        tool: arguments.tool.clone().unwrap_or_else(|| crate::text::printable(program.as_bytes())),
        arguments: arguments.command.iter().map(text).collect(),
        directory: text(&Path::new(".").join(directory.strip_prefix(&mounted.point).unwrap_or(directory)).into()),
    };
    let supervise = || {
        channel.send(&Request::Run(request))?;
        let Reply::Running { has_mount } = channel.reply()? else { fail!(Io, "the daemon did not start the run") };
        let own = if has_mount { &point } else { &mounted.point };
        // A process that is orphaned still descends from us.
        nix::sys::prctl::set_child_subreaper(true)?;
        let mut command = Command::new("/proc/self/exe");
        command.arg("enter").args([own, &mounted.point, directory]).arg("--").args(&arguments.command);
        let watches = arguments.success.is_some() || arguments.failure.is_some();
        match (watches, is_aside) {
            (true, _) => command.stdout(Stdio::piped()).stderr(Stdio::piped()),
            (_, true) => command.stdout(std::io::stderr()),
            _ => &mut command,
        };
        let signals = SignalFd::with_flags(&watched_signals(), nix::sys::signalfd::SfdFlags::SFD_CLOEXEC)?;
        let mut child = command.spawn()?;
        let watch = outcome::Watch::start(&mut child, arguments.success.clone(), arguments.failure.clone());
        let status = wait(&mut child, &signals)?;
        let failure = watch.failure().or((!status.success()).then(|| format!("it ended with {status}")));
        let outputs = if is_aside { Vec::new() } else { release_outputs(&mounted.point)? };
        // Reading the locator puts the ending behind every release that the kernel has queued.
        [own, &mounted.point].into_iter().for_each(|point| drop(locate::read_locator(point)));
        let ending = Ending { succeeded: failure.is_none(), reason: failure.unwrap_or_default(), outputs };
        match channel
            .send(&ending)
            .and_then(|()| channel.reply())
            .map_err(|error| error.about("the run was not recorded"))?
        {
            Reply::Recorded(event) => Ok(Finished { event, status, ending }),
            _ => fail!(Io, "the run was not recorded"),
        }
    };
    watched_signals().thread_block()?;
    let finished = supervise();
    if finished.is_err() {
        mounts::unmount(&point, true).ok();
        fs::remove_dir(&point).ok();
    }
    finished
}

pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    let table = mounts::table()?;
    let named = arguments
        .command
        .iter()
        .find_map(|word| locate::split(&table, Path::new(word)).ok()?.map(|(mounted, _)| mounted));
    let mounted = locate::default_mount(&table).or_else(|error| named.ok_or(error))?;
    let Finished { event, status, ending } = execute(mounted, &std::env::current_dir()?, arguments, false)?;
    if status.success() && !ending.succeeded {
        eprintln!("cadfs: event {event} is recorded as a failure: {}", ending.reason);
    }
    if let Some(signal) = status.signal() {
        // The core that matters is the tool's.
        nix::sys::resource::setrlimit(nix::sys::resource::Resource::RLIMIT_CORE, 0, 0).ok();
        signal_hook::low_level::emulate_default_handler(signal).ok();
    }
    Ok(ExitCode::from(status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8))
}

/// Runs an active equivalence's command at the top of the mount. Returns the event.
pub fn generate(mounted: &Mounted, tool: String, command: String) -> Result<u64> {
    let arguments = Arguments {
        tool: Some(tool),
        command: vec!["/bin/sh".into(), "-c".into(), command.into()],
        ..Arguments::default()
    };
    let finished = execute(mounted, &mounted.point, &arguments, true);
    watched_signals().thread_unblock()?;
    match finished? {
        Finished { event, ending: Ending { succeeded: true, .. }, .. } => Ok(event),
        Finished { event, ending, .. } => {
            Err(Error::new(Kind::Refused, ending.reason).hint(format!("`cadfs event show {event}` shows the run")))
        }
    }
}
