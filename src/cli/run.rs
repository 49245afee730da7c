//! `run`: starting a command on a mount of its own, passing on its signals and its status, and recording the event.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::io::Write;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitCode, ExitStatus, Stdio};

use clap::Args;
use regex::bytes::Regex;

use super::locate;
use super::namespace::{Way, Wish};
use super::outcome::{Conduit, Watch};
use super::supervise::{Exit, Supervisor, watched_signals};
use crate::command::Job;
use crate::daemon::mounts::{self, Mounted};
use crate::daemon::protocol::{Ending, Reply, Request, RunRequest};
use crate::error::{Error, Kind, Result, fail};
use crate::model::Name;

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
    /// End it, as a failure, after so many seconds
    #[arg(long, value_name = "SECONDS", value_parser = crate::model::seconds)]
    timeout: Option<f64>,
    /// Whether its own mount covers the usual one; by default as CADFS_NAMESPACE says, or auto
    #[arg(long, value_name = "WHEN")]
    namespace: Option<Wish>,
    /// The program and its arguments
    #[arg(value_name = "CMD", required = true, trailing_var_arg = true)]
    command: Vec<OsString>,
}

struct Finished {
    event: u64,
    /// Why it proves nothing, although it may have succeeded.
    flaw: Option<String>,
    status: ExitStatus,
    ending: Ending,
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

/// What a run is for.
#[derive(Clone, Copy)]
enum Purpose<'a> {
    /// A person has typed it.
    Own,
    /// It generates a file for a check-in, and its output goes to our standard error.
    Aside,
    /// Its output is only kept.
    Check(&'a Job, Way),
}

/// Whether the program is setuid or setgid, which a user namespace would undo.
fn is_privileged(program: &OsStr) -> bool {
    let dirs = std::env::var_os("PATH").filter(|_| !program.as_bytes().contains(&b'/')).unwrap_or_default();
    let found = std::env::split_paths(&dirs).find_map(|dir| dir.join(program).metadata().ok());
    found.is_some_and(|file| file.mode() & 0o6000 != 0)
}

/// Starts the program, with its output through pipes if that is to be looked at.
fn start(mut command: Command, arguments: &Arguments, purpose: Purpose) -> Result<(Child, Vec<Conduit>)> {
    let mut conduits = Vec::<Conduit>::new();
    let mut pipe = |to: Box<dyn Write + Send>| {
        let (from, into) = std::io::pipe()?;
        conduits.push((Box::new(from), to));
        std::io::Result::Ok(into)
    };
    match purpose {
        Purpose::Check(job, _) => {
            let output = pipe(Box::new(std::io::sink()))?;
            command.stdin(Stdio::null()).stdout(output.try_clone()?).stderr(output);
            command.envs(job.variables.iter().map(|(name, value)| (name, OsStr::from_bytes(value))));
        }
        _ if arguments.success.is_some() || arguments.failure.is_some() => {
            command.stdout(pipe(Box::new(std::io::stdout()))?).stderr(pipe(Box::new(std::io::stderr()))?);
        }
        Purpose::Aside => {
            command.stdout(std::io::stderr());
        }
        Purpose::Own => {}
    }
    Ok((command.spawn()?, conduits))
}

fn execute(mounted: &Mounted, directory: &Path, arguments: &Arguments, purpose: Purpose) -> Result<Finished> {
    let (way, setup) = match purpose {
        Purpose::Check(job, way) => (way, Some(job.setup.clone())),
        _ => (Way::choose(arguments.namespace, is_privileged(&arguments.command[0]))?, None),
    };
    let is_check = setup.is_some();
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
        is_covering: way != Way::Beside,
        variables: super::variables(),
        setup,
    };
    let supervise = || {
        channel.send(&Request::Run(request.into()))?;
        let Reply::Running { has_mount } = channel.reply()? else { fail!(Io, "the daemon did not start the run") };
        let own = if has_mount { &point } else { &mounted.point };
        let mut supervisor = Supervisor::new(is_check)?;
        let mut command = Command::new("/proc/self/exe");
        command.args(["enter", way.word()]).args([own, &mounted.point, directory]).arg("--").args(&arguments.command);
        let (child, conduits) = start(command, arguments, purpose)?;
        let is_piped = !conduits.is_empty();
        let watch = Watch::start(conduits, arguments.success.clone(), arguments.failure.clone());
        let Exit { status, fault, is_interrupted } = supervisor.wait(&child, arguments.timeout)?;
        let (printed, log) = watch.finish();
        let failure = fault.or(printed).or((!status.success()).then(|| format!("it ended with {status}")));
        let outputs = if matches!(purpose, Purpose::Own) { release_outputs(&mounted.point)? } else { Vec::new() };
        // Reading the locator puts the ending behind every release that the kernel has queued.
        [own, &mounted.point].into_iter().for_each(|point| drop(locate::read_locator(point)));
        let ending = Ending {
            succeeded: failure.is_none(),
            reason: failure.unwrap_or_default(),
            outputs,
            log: is_piped.then(|| log.into()),
            is_abandoned: is_interrupted,
        };
        match channel
            .send(&ending)
            .and_then(|()| channel.reply())
            .map_err(|error| error.about("the run was not recorded"))?
        {
            Reply::Recorded { event, flaw } => Ok(Finished { event, flaw, status, ending }),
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
    let Finished { event, flaw, status, ending } =
        execute(mounted, &std::env::current_dir()?, arguments, Purpose::Own)?;
    if let Some(flaw) = flaw.filter(|_| ending.succeeded && arguments.tool.is_some()) {
        eprintln!("cadfs: event {event} proves nothing: it {flaw}");
    }
    if !ending.succeeded && (status.success() || arguments.timeout.is_some()) {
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
    let finished = execute(mounted, &mounted.point, &arguments, Purpose::Aside);
    watched_signals().thread_unblock()?;
    match finished? {
        Finished { event, ending: Ending { succeeded: true, .. }, .. } => Ok(event),
        Finished { event, ending, .. } => {
            Err(Error::new(Kind::Refused, ending.reason).hint(format!("`cadfs event show {event}` shows the run")))
        }
    }
}

/// Runs one declared check. Returns the event.
pub fn check(mounted: &Mounted, job: &Job, way: Way) -> Result<u64> {
    let pattern = |text: &Option<String>| {
        text.as_deref().map(Regex::new).transpose().map_err(|error| Error::new(Kind::Invalid, error.to_string()))
    };
    let arguments = Arguments {
        tool: Some(job.tool.clone()),
        success: pattern(&job.success)?,
        failure: pattern(&job.failure)?,
        timeout: job.timeout,
        command: vec!["/bin/sh".into(), "-c".into(), job.command.clone().into()],
        ..Arguments::default()
    };
    let directory = mounted.point.join(OsStr::from_bytes(job.directory.as_bytes()));
    Ok(execute(mounted, &directory, &arguments, Purpose::Check(job, way))?.event)
}
