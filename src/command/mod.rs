//! The one set of commands, shared by the command line and the control file.
//!
//! A command that changes anything is one operation: it happens whole or not at all, shows in `ops`, and has reached
//! every mount's caches by the time it returns.

mod attribute_syntax;
mod attributes;
mod checkin;
mod components;
mod configure;
mod contexts;
mod databases;
mod design_diff;
mod diff;
mod diff_side;
mod equivalences;
mod events;
mod export;
mod export_git;
mod figure7;
mod graph;
mod hierarchy_syntax;
mod history;
mod ignore;
mod import;
mod import_git;
mod levels;
mod listing;
mod notify;
mod path;
mod scope;
mod servers;
mod status;
mod syntax;
mod target;
mod transfer_syntax;
mod upkeep;
mod validation_syntax;
mod values;
mod versions;
mod words;

use std::collections::HashMap;
use std::ffi::OsString;
use std::io::Read;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use clap::Parser;
use serde::{Deserialize, Serialize};

pub use servers::DbCommand;
pub use syntax::{Command, Ref};
pub use transfer_syntax::TransferCommand;
pub use values::atom;
pub use words::split_words;

use crate::error::{Error, Kind, Result};
use crate::model::{Content, Name, ObjectPath};
use crate::remote::Environment;
use crate::repo::{Changed, Repo, notices, saves, sharing};
use attribute_syntax::AttributeCommand;
use hierarchy_syntax::HierarchyCommand;
use scope::{Answer, Scope};
use validation_syntax::ValidationCommand;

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
    /// Saves that were closed and could not be recorded, each with the cause and the file that holds its bytes.
    fn stuck_saves(&self) -> Vec<(ObjectPath, String, PathBuf)>;
    /// What open files may still read.
    fn open_content(&self) -> Vec<Content>;
}

#[derive(Parser)]
#[command(name = "cadfs", no_binary_name = true, color = clap::ColorChoice::Never)]
struct Line {
    #[command(subcommand)]
    command: Command,
    /// Print the answer as JSON
    #[arg(long, global = true)]
    json: bool,
}

/// A command that is well formed.
pub struct Statement {
    line: Line,
    words: Vec<Vec<u8>>,
}

impl Statement {
    pub fn parse(words: Vec<Vec<u8>>) -> Result<Self> {
        match Line::try_parse_from(words.iter().cloned().map(OsString::from_vec)) {
            Ok(line) => Ok(Self { line, words }),
            Err(error) => {
                let rendered = error.to_string();
                let lines = rendered.trim().trim_start_matches("error: ").lines().filter(|line| !line.is_empty());
                let lines = lines.filter(|line| !line.starts_with("For more information"));
                let cause: Vec<_> = lines.map(|line| crate::text::excerpt(line.as_bytes())).collect();
                Err(Error::new(Kind::Usage, cause.join("\n")).hint("`cadfs help` lists the commands"))
            }
        }
    }

    /// Reads one line of the control file. `None` for a blank line or a comment.
    pub fn parse_line(repo: &Repo, line: &[u8]) -> Result<Option<Self>> {
        let words = split_words(line)?;
        if words.is_empty() { Ok(None) } else { Self::parse(figure7::translate(&repo.read(), words)?).map(Some) }
    }
}

/// A statement with who gave it, and from where.
pub struct Invocation<'a> {
    pub statement: Statement,
    pub author: String,
    /// Each path as it was typed, with the path from the top of the mount. One that is not here is the same in both.
    pub paths: HashMap<Vec<u8>, Vec<u8>>,
    /// The whole path of what an import reads, or an export writes.
    pub outside: Option<Vec<u8>>,
    /// The client's credentials for servers.
    pub environment: Environment,
    /// The bytes of the file that the command names, if the client has read them for it.
    pub upload: Option<&'a mut dyn Read>,
    pub progress: &'a (dyn Fn(&str) + Sync),
    /// Prints at once, and fails when the client has gone. The control file has none.
    pub stream: Option<Stream<'a>>,
    /// Has the client run a shell command under a tool's name, and returns the event. The control file has none.
    pub runner: Option<Runner<'a>>,
}

pub type Runner<'a> = &'a dyn Fn(&str, &str) -> Result<u64>;
pub type Stream<'a> = &'a dyn Fn(&[u8]) -> Result<()>;

impl Invocation<'_> {
    pub fn within_mount(statement: Statement, author: String) -> Self {
        Self {
            statement,
            author,
            paths: HashMap::new(),
            outside: None,
            environment: Environment::new(),
            upload: None,
            progress: &|_| (),
            stream: None,
            runner: None,
        }
    }
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Output {
    #[serde(with = "serde_bytes")]
    pub text: Vec<u8>,
    /// The command has an answer to print, and fails all the same.
    pub failure: Option<Error>,
}

pub fn execute(host: &dyn Host, invocation: Invocation) -> Result<Output> {
    let Invocation {
        statement: Statement { line, words },
        author,
        paths,
        outside,
        environment,
        upload,
        progress,
        stream,
        runner,
    } = invocation;
    let scope = Scope {
        host,
        author: &author,
        paths: &paths,
        outside: outside.as_deref(),
        environment: &environment,
        words: &words,
        context: host.context()?,
        progress,
        stream,
        runner,
    };
    sharing::servers(host.repo()).take_environment(environment.clone());
    if line.command.wants_news() {
        // Whatever then needs the server says so itself.
        scope.observing(|observer| sharing::pull_all(host.repo(), false, observer));
    }
    if !matches!(line.command, Command::Wait { .. }) {
        // A full disk must not stop the commands that make room.
        saves::protect_unignored(host.repo(), &|changed| host.changed(changed))
            .unwrap_or_else(|error| log::warn!("{error}"));
        notices::end_burst(host.repo());
    }
    if line.command.uses_configurations() {
        match notices::catch_up(host.repo(), &host.mount_points(), progress) {
            // These are what makes room, and what tells that the store can take no more.
            Err(error)
                if line.command.helps_on_a_full_disk()
                    && (error.kind == Kind::NoSpace || host.repo().store.check_health().is_err()) =>
            {
                log::warn!("{error}")
            }
            other => other?,
        }
    }
    let (Answer { text, json }, failure) = match line.command {
        Command::Validation(ValidationCommand::Validate { targets }) => equivalences::validate(&scope, &targets)?,
        Command::Hierarchy(HierarchyCommand::Inbox { follow: true, .. }) => (notify::follow(&scope, line.json)?, None),
        Command::Transfer(TransferCommand::Import(request)) => import::import(&scope, &request)?,
        command => (dispatch(&scope, command, upload)?, None),
    };
    Ok(Output { text: if line.json { format!("{json:#}\n").into_bytes() } else { text }, failure })
}

fn dispatch(scope: &Scope, command: Command, upload: Option<&mut dyn Read>) -> Result<Answer> {
    match command {
        Command::Sync { .. } => upkeep::sync(scope),
        Command::Status { all, path, deep } => status::status(scope, path.as_ref(), all, deep),
        Command::Log { target, graph } => history::log(scope, &target, graph),
        Command::Show { target, complete: false, .. } => history::show(scope, &target),
        Command::Show { target, via, .. } => levels::complete(scope, &target, via.via, history::show(scope, &target)?),
        Command::Diff(request) => diff::diff(scope, &request),
        Command::Ls { target, search, limit } => listing::list(scope, target.as_ref(), search.as_deref(), limit),
        Command::Wait { position } => listing::wait(scope, position),
        Command::Restore { targets, all } => history::restore(scope, &targets, all),
        Command::Label { name } => contexts::label(scope, &name),
        Command::Ops { limit } => history::operations(scope, limit),
        Command::Undo { operation } => history::undo(scope, operation),
        Command::Context(command) => contexts::context(scope, command),
        Command::Layer(command) => contexts::layer(scope, command),
        Command::Create { path, no_version } => versions::create(scope, &path, !no_version),
        Command::Derive { parents } => versions::derive(scope, &parents),
        Command::Replace { target, file } => versions::replace(scope, &target, &Ref(file.into()), upload),
        Command::Promote { target, release } => versions::promote(scope, &target, release),
        Command::Delete { target } => versions::delete(scope, &target),
        Command::Split { target } => versions::split(scope, &target),
        Command::Default { target, rule, db } => versions::default(scope, &target, rule, db),
        Command::Currency { target, clear } => versions::currency(scope, &target, clear),
        Command::Convert { path } => versions::convert(scope, &path),
        Command::Ignore { patterns, here } => ignore::ignore(scope, &patterns, &here),
        Command::Checkout { targets, as_child_of, along } => databases::check_out(scope, &targets, as_child_of, &along),
        Command::Checkin(request) => checkin::check_in(scope, &request),
        Command::Discard { paths } => databases::discard(scope, &paths),
        Command::Lock { paths, message } => databases::lock(scope, &paths, &message),
        Command::Unlock { paths, force } => databases::unlock(scope, &paths, force),
        Command::Db(command) => servers::db(scope, command),
        Command::Fetch { targets, history } => servers::fetch(scope, &targets, history),
        Command::Hierarchy(command) => match command {
            HierarchyCommand::Components(request) => components::components(scope, &request),
            HierarchyCommand::WhereUsed { target, recursive } => components::where_used(scope, &target, recursive),
            HierarchyCommand::Path { target } => path::path(scope, &target),
            HierarchyCommand::Component(command) => configure::component(scope, &command),
            HierarchyCommand::Fork { target, path } => configure::fork(scope, &target, &path),
            HierarchyCommand::Approve { targets } => configure::approve(scope, &targets),
            HierarchyCommand::Propagate { targets, limits, dry_run } => {
                configure::propagate(scope, &targets, &limits, dry_run)
            }
            HierarchyCommand::Constrain { target, constraints } => configure::constrain(scope, &target, &constraints),
            HierarchyCommand::Trust { command, revoke } => configure::trust(scope, command.as_deref(), revoke),
            HierarchyCommand::Notify(request) => notify::notify(scope, &request),
            HierarchyCommand::Inbox { clear, .. } => notify::inbox(scope, clear),
        },
        Command::Attribute(command) => match command {
            AttributeCommand::Attr(command) => attributes::attr(scope, &command),
            AttributeCommand::Find { search, bound } => attributes::find(scope, &search, bound),
            AttributeCommand::Accept { targets } => attributes::accept(scope, &targets),
            AttributeCommand::Link { target, above, only, remove } => {
                levels::link(scope, &target, &above, only, remove)
            }
            AttributeCommand::Ascendants(request) => levels::relatives(scope, &request, true),
            AttributeCommand::Descendants(request) => levels::relatives(scope, &request, false),
            AttributeCommand::Select { target, total, via } => levels::select(scope, &target, total, via.via),
        },
        Command::Validation(command) => match command {
            ValidationCommand::Equiv(command) => equivalences::equiv(scope, &command),
            ValidationCommand::Event(command) => events::event(scope, &command),
            ValidationCommand::Validate { targets } => {
                equivalences::validate(scope, &targets).map(|(answer, _)| answer)
            }
            ValidationCommand::Provenance { target } => events::provenance(scope, &target),
        },
        Command::Transfer(command) => match command {
            TransferCommand::Import(request) => import::import(scope, &request).map(|(answer, _)| answer),
            TransferCommand::Export(request) => export::export(scope, &request),
            TransferCommand::Backup { .. } => export::backup(scope),
        },
        Command::Gc { drop_cache } => upkeep::collect(scope, drop_cache),
        Command::Prune(request) => upkeep::prune(scope, &request),
        Command::Stats => upkeep::stats(scope),
    }
}
