//! Parsing a command's words, and running it for whoever gave it.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ffi::OsString;
use std::io::Read;
use std::os::unix::ffi::OsStringExt;
use std::sync::LazyLock;

use clap::{CommandFactory, FromArgMatches, Parser};
use parking_lot::Mutex;

use super::action::Execute;
use super::all::Command;
use super::answer::Output;
use super::figure7;
use super::host::{Host, Launcher, Runner, Stream};
use super::scope::Scope;
use super::words::split_words;
use crate::error::{Error, Kind, Result};
use crate::remote::Environment;
use crate::repo::validation::Variables;
use crate::repo::{Repo, sharing};
use crate::text;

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
        // Building the parser costs more than most commands do.
        static PARSER: LazyLock<Mutex<clap::Command>> = LazyLock::new(|| Line::command().into());
        let matches = PARSER.lock().try_get_matches_from_mut(words.iter().cloned().map(OsString::from_vec));
        match matches.and_then(|mut matches| Line::from_arg_matches_mut(&mut matches)) {
            Ok(line) => Ok(Self { line, words }),
            Err(error) => Err(malformed(&error)),
        }
    }

    /// Reads one line of the control file. `None` for a blank line or a comment.
    pub fn parse_line(repo: &Repo, line: &[u8]) -> Result<Option<Self>> {
        let words = split_words(line)?;
        if words.is_empty() { Ok(None) } else { Self::parse(figure7::translate(&repo.read(), words)?).map(Some) }
    }
}

/// The parser's complaint, as one of our errors.
pub fn malformed(error: &clap::Error) -> Error {
    let rendered = error.to_string();
    let lines = rendered.trim().trim_start_matches("error: ").lines().filter(|line| !line.is_empty());
    let lines = lines.filter(|line| !line.starts_with("For more information"));
    let cause: Vec<_> = lines.map(|line| text::excerpt(line.as_bytes())).collect();
    Error::new(Kind::Usage, cause.join("\n")).hint("`cadfs help` lists the commands")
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
    /// The control file has none.
    pub stream: Option<Stream<'a>>,
    /// The control file has none.
    pub runner: Option<Runner<'a>>,
    /// The control file has none.
    pub launcher: Option<&'a dyn Launcher>,
    /// The client's whole environment. The control file has none.
    pub variables: Variables,
}

impl Invocation<'_> {
    /// As from the control file.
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
            launcher: None,
            variables: Variables::new(),
        }
    }
}

pub fn execute(host: &dyn Host, invocation: Invocation) -> Result<Output> {
    let Statement { line, words } = invocation.statement;
    let store_upload = invocation.upload.map(|bytes| {
        let bytes = RefCell::new(bytes);
        move |like| host.repo().store.blobs.put_stream(&mut *bytes.borrow_mut(), like)
    });
    let scope = Scope {
        host,
        author: &invocation.author,
        paths: &invocation.paths,
        outside: invocation.outside.as_deref(),
        environment: &invocation.environment,
        words: &words,
        as_json: line.json,
        context: host.context()?,
        progress: invocation.progress,
        upload: store_upload.as_ref().map(|store| store as _),
        stream: invocation.stream,
        runner: invocation.runner,
        launcher: invocation.launcher,
        variables: &invocation.variables,
        has_skipped_readings: false.into(),
    };
    sharing::servers(host.repo()).credentials.take(invocation.environment.clone());
    line.command.execute(&scope)
}
