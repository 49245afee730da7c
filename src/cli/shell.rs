//! Completions and man pages, both made from the parser.

use std::any::TypeId;
use std::path::Path;

use clap::{Arg, Command, CommandFactory, ValueHint};
use clap_complete::env::Shells;
use clap_complete::{ArgValueCandidates, CompleteEnv, CompletionCandidate};

use super::Cli;
use crate::command::Ref;
use crate::error::{Kind, Result};
use crate::model::{Db, Name};

/// The script sets this when it asks the program for completions.
const VARIABLE: &str = "CADFS_COMPLETE";

/// bash leaves it to the function to take quotes off a path, and to ask for them to be put back.
const BASH_QUOTING: &str = r#"
_cadfs() {
    _clap_complete_cadfs "$1" "${2//\\/}" "$3"
    [[ ! -e ${COMPREPLY-} ]] || compopt -o filenames 2>/dev/null
}
eval "$(complete -p cadfs | sed s/_clap_complete//)"
"#;

/// What `cadfs NOUN list` names in the mount of the current directory.
fn listed(noun: &'static str) -> ArgValueCandidates {
    ArgValueCandidates::new(move || {
        let output =
            std::process::Command::new("/proc/self/exe").args([noun, "list", "--json"]).env_remove(VARIABLE).output();
        let all = output.ok().and_then(|output| serde_json::from_slice::<Vec<serde_json::Value>>(&output.stdout).ok());
        all.iter().flatten().filter_map(|item| item["name"].as_str().map(CompletionCandidate::new)).collect()
    })
}

fn with_candidates(command: Command) -> Command {
    let complete = |argument: Arg| match argument.get_value_parser().type_id() {
        kind if kind == TypeId::of::<Ref>() => argument.value_hint(ValueHint::AnyPath),
        kind if kind == TypeId::of::<Db>() => argument.add(listed("db")),
        kind if kind != TypeId::of::<Name>() => argument,
        _ if argument.get_id().as_str().starts_with("layer") => argument.add(listed("layer")),
        _ => argument.add(listed("context")),
    };
    command.mut_args(complete).mut_subcommands(with_candidates)
}

/// If a shell is asking for completions, prints them and exits.
pub fn complete() {
    CompleteEnv::with_factory(|| with_candidates(Cli::command())).var(VARIABLE).complete();
}

pub fn script(shell: &str) -> Result<()> {
    let shells = Shells::builtins();
    let mut script = Vec::new();
    shells.completer(shell).ok_or(Kind::Usage)?.write_registration(VARIABLE, "cadfs", "cadfs", "cadfs", &mut script)?;
    script.extend(if shell == "bash" { BASH_QUOTING.as_bytes() } else { b"" });
    super::print(&script)
}

pub fn man_pages(dir: &Path) -> Result<()> {
    std::fs::create_dir_all(dir)?;
    Ok(clap_mangen::generate_to(Cli::command(), dir)?)
}
