//! The command line: parse what a person asked, send it to the daemon, print the answer.
//!
//! This is the only module that reads the environment or prints.

mod browse;
mod checks;
mod client;
mod enter;
mod failure;
mod fsck;
mod herald;
mod join;
mod locate;
mod merging;
mod mount;
mod namespace;
mod outcome;
mod progress;
#[cfg(test)]
mod reference;
mod run;
mod serve;
mod shell;
mod supervise;
mod unmounted;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::command::{Answer, Command, DbCommand, Output};
use crate::error::{Kind, Result, fail};
use crate::remote::RealNetwork;
use crate::repo::Surroundings;

/// A file system that versions CAD designs underneath unmodified tools
///
/// A command finds its mount from its paths or from the current directory. REF is a path with an optional selector,
/// such as ALU/layout@3 or ALU@tapeout.
#[derive(Parser)]
#[command(name = "cadfs", version, max_term_width = 110)]
struct Cli {
    #[command(subcommand)]
    action: Action,
    /// Print the answer as JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand)]
enum Action {
    /// Mount a store, making it if it is new
    Mount(mount::Arguments),
    /// Mount, and attach a project with its public database and its libraries
    Join(join::Arguments),
    /// Unmount, and return once every save is durable
    Unmount { dir: PathBuf },
    #[command(flatten)]
    InMount(Command),
    /// Run a command, and record its outcome and the exact versions that it read and wrote
    Run(run::Arguments),
    /// Serve pages that show the history, the hierarchy and what changed, and print their address
    Browse(browse::Arguments),
    /// Check a store that is not mounted, and name the versions that damage affects
    Fsck {
        #[arg(long, value_name = "DIR")]
        store: PathBuf,
        /// Mend what can be mended; nothing that can be read is discarded
        #[arg(long)]
        repair: bool,
    },
    /// Print a script that completes commands, paths, contexts and databases
    Completions {
        #[arg(value_parser = ["bash", "zsh", "fish"])]
        shell: String,
    },
    #[command(hide = true)]
    ManPages { dir: PathBuf },
    #[command(hide = true)]
    Daemon { store: PathBuf },
    #[command(hide = true)]
    Enter(enter::Arguments),
    #[command(hide = true)]
    Herald,
    #[command(hide = true)]
    Probe(namespace::Probe),
    #[command(hide = true)]
    Trial(checks::Arguments),
}

/// Runs the `cadfs` command with this process's arguments.
pub fn main() -> ExitCode {
    shell::complete();
    let parsed = Cli::command().try_get_matches().and_then(|matches| Ok((Cli::from_arg_matches(&matches)?, matches)));
    match parsed {
        Ok((cli, matches)) => {
            let as_json = cli.json;
            run(cli, &matches).unwrap_or_else(|error| failure::report(&error, as_json))
        }
        Err(error) => failure::report_malformed(&error),
    }
}

fn run(cli: Cli, matches: &ArgMatches) -> Result<ExitCode> {
    withhold_features()?;
    match cli.action {
        Action::Run(arguments) => return run::run(&arguments),
        Action::Enter(arguments) => return enter::enter(&arguments),
        Action::Mount(arguments) => mount::mount(&arguments, cli.json),
        Action::Browse(arguments) => browse::browse(&arguments, cli.json),
        Action::Unmount { dir } => mount::unmount(&dir),
        Action::InMount(Command::Db(DbCommand::Init(request))) => {
            answer(&request.set_up(&RealNetwork, environment())?, cli.json)
        }
        Action::InMount(Command::Db(DbCommand::Upgrade(request))) if request.is_by_url() => {
            answer(&request.by_url(&Surroundings::real(), environment())?, cli.json)
        }
        Action::InMount(Command::Export(ref request)) if let Some(store) = &request.store => {
            unmounted::execute(store, &request.destination)
        }
        Action::InMount(Command::Export(ref request)) if let Some(url) = &request.from => {
            unmounted::export_from(url, &request.target, &request.destination)
        }
        Action::InMount(Command::Merge(ref request)) if request.files => merging::merge_files(request, cli.json),
        Action::InMount(ref command @ Command::Merge(ref request))
            if request.svg.is_some() || request.tool.is_some() =>
        {
            merging::merge_with_help(request, command, matches, cli.json)
        }
        Action::InMount(Command::Diff(ref request)) if request.files => {
            match request.svg.as_ref().filter(|file| file.as_os_str() != "-") {
                Some(file) => client::write_picture(file, &Output::of(&request.compare_files()?, false)?.text),
                None => answer(&request.compare_files()?, cli.json),
            }
        }
        Action::Join(arguments) => join::join(&arguments, cli.json),
        Action::Completions { shell } => shell::script(&shell),
        Action::ManPages { dir } => shell::man_pages(&dir),
        Action::InMount(command) => client::send(&command, matches),
        Action::Fsck { store, repair } => fsck::run(&store, repair, cli.json),
        Action::Herald => herald::run(),
        Action::Probe(probe) => probe.run(),
        Action::Trial(arguments) => checks::trial(&arguments),
        Action::Daemon { store } => serve::in_background(&store),
    }
    .map(|()| ExitCode::SUCCESS)
}

/// `CADFS_NO_EPOCH` is an earlier way to say `CADFS_WITHOUT=epoch`.
fn withhold_features() -> Result<()> {
    let earlier = std::env::var_os("CADFS_NO_EPOCH").map_or("", |_| "epoch");
    let list = format!("{},{earlier}", std::env::var("CADFS_WITHOUT").unwrap_or_default());
    crate::sys::kernel::withhold(&list).or_else(
        |name| fail!(Usage, "CADFS_WITHOUT names `{name}`"; "there are epoch, fdinfo-ino, close-range and killpriv"),
    )
}

fn variables() -> crate::repo::validation::Variables {
    std::env::vars_os()
        .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)))
        .collect()
}

/// What tells how to reach servers and log in to them.
fn environment() -> crate::remote::Environment {
    let all = variables().into_iter();
    let here = std::env::current_dir().ok().and_then(|dir| Some(("PWD".into(), dir.to_str()?.into())));
    all.filter(|(name, _)| name == "HOME" || name.starts_with("PG") || name.starts_with("AWS_")).chain(here).collect()
}

/// Prints an answer, and then fails if it says so.
fn answer(answer: &impl Answer, as_json: bool) -> Result<()> {
    let Output { text, failure } = Output::of(answer, as_json)?;
    print(&text).and(failure.map_or(Ok(()), Err))
}

/// A reader that has seen enough, such as `head`, is no failure.
fn print(bytes: &[u8]) -> Result<()> {
    try_print(bytes).map(drop)
}

/// Returns whether there is still a reader.
fn try_print(bytes: &[u8]) -> Result<bool> {
    let mut out = std::io::stdout().lock();
    match out.write_all(bytes).and_then(|()| out.flush()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(crate::error::Error::new(Kind::Io, format!("cannot write the output: {error}")))
        }
        written => Ok(written.is_ok()),
    }
}
