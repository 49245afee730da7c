//! Telling of a failure: on standard error, and in the exit status.

use std::io::Write;
use std::process::ExitCode;

use serde::Serialize;

use crate::command::{self, Answer, Output, Text};
use crate::error::{Error, Kind};

#[derive(Serialize)]
struct Failure<'a> {
    error: &'a str,
    kind: Kind,
    hint: Option<&'a str>,
}

impl Answer for Failure<'_> {
    fn write(&self, text: &mut Text) {
        text.line(format_args!("cadfs: {}", self.error));
        text.lines(self.hint.map(|hint| format!("Hint: {hint}")));
    }
}

/// Prints the error, and returns the status that goes with it.
pub fn report(error: &Error, as_json: bool) -> ExitCode {
    let failure = Failure { error: error.cause(), kind: error.kind, hint: error.next_step() };
    // With nowhere to write to, the status still tells.
    if let Ok(output) = Output::of(&failure, as_json) {
        std::io::stderr().write_all(&output.text).ok();
    }
    ExitCode::from(if error.kind == Kind::Usage { 2 } else { 1 })
}

/// As `report`, for a command line that the parser did not take. That includes a request for help.
pub fn report_malformed(error: &clap::Error) -> ExitCode {
    let wants_json = std::env::args_os().take_while(|word| word != "--").any(|word| word == "--json");
    if wants_json && error.use_stderr() { report(&command::malformed(error), true) } else { error.exit() }
}
