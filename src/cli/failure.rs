//! Telling of a failure: on standard error, and in the exit status.

use std::io::Write;
use std::process::ExitCode;

use serde::Serialize;

use crate::command;
use crate::error::{Error, Kind};

#[derive(Serialize)]
struct Failure<'a> {
    error: &'a str,
    kind: Kind,
    hint: Option<&'a str>,
}

/// Prints the error, and returns the status that goes with it.
pub fn report(error: &Error, as_json: bool) -> ExitCode {
    let failure = Failure { error: error.cause(), kind: error.kind, hint: error.next_step() };
    // On one line, so that it can be told from what a program that was started has written before it.
    let json = as_json.then(|| serde_json::to_string(&failure).ok()).flatten();
    // With nowhere to write to, the status still tells.
    writeln!(std::io::stderr(), "{}", json.unwrap_or_else(|| format!("cadfs: {error}"))).ok();
    ExitCode::from(if error.kind == Kind::Usage { 2 } else { 1 })
}

/// As `report`, for a command line that the parser did not take. That includes a request for help.
pub fn report_malformed(error: &clap::Error) -> ExitCode {
    let wants_json = std::env::args_os().take_while(|word| word != "--").any(|word| word == "--json");
    if wants_json && error.use_stderr() { report(&command::malformed(error), true) } else { error.exit() }
}
