//! The arguments. The comments here are the help text and the command reference.

use clap::Args;

use crate::command::values::{Ref, atom};

/// Constrain versions, and those derived from them, to be equivalent; or one version to meet a rule
#[derive(Args)]
pub struct EquivAdd {
    #[arg(value_name = "REF", required = true, num_args = 1..=32)]
    pub members: Vec<Ref>,
    /// The predicate in .rules.pl that proves it
    #[arg(long, value_name = "NAME", value_parser = atom, required_unless_present = "command")]
    pub rule: Option<String>,
    /// Make it active: at check-in this shell command makes the last file again from the others
    #[arg(long)]
    pub command: Option<String>,
}

/// List equivalences, whether each is proved, and those that it is composed of
#[derive(Args)]
pub struct EquivList {
    /// Only those of this version, or of the files in this directory
    #[arg(value_name = "REF")]
    pub target: Option<Ref>,
    /// Every revision of each
    #[arg(long)]
    pub history: bool,
}

/// End the equivalences that have all of these files as members
#[derive(Args)]
pub struct EquivRemove {
    #[arg(value_name = "REF", required = true)]
    pub members: Vec<Ref>,
    /// Only those with this rule
    #[arg(long, value_name = "NAME")]
    pub rule: Option<String>,
}

/// Record a check that was made elsewhere; it is marked as added by hand
#[derive(Args)]
pub struct EventAdd {
    /// The tool's name in the rules
    #[arg(long = "as", value_name = "TOOL", value_parser = atom)]
    pub tool: String,
    /// The versions that it read
    #[arg(long, value_name = "REF", num_args = 1..)]
    pub read: Vec<Ref>,
    /// The versions that it wrote
    #[arg(long, value_name = "REF", num_args = 1..)]
    pub wrote: Vec<Ref>,
    /// It did not succeed
    #[arg(long)]
    pub failed: bool,
    /// A note to keep with it
    #[arg(short, long, default_value = "", hide_default_value = true)]
    pub message: String,
}

/// List events, newest first
#[derive(Args)]
pub struct EventList {
    /// Only those that read or wrote this version
    #[arg(value_name = "REF")]
    pub target: Option<Ref>,
    /// How many to list
    #[arg(short = 'n', long, default_value_t = 20)]
    pub limit: usize,
}

/// Show an event with every version that it read and wrote
#[derive(Args)]
pub struct EventShow {
    pub number: u64,
}

/// Print what a check printed
#[derive(Args)]
pub struct EventLog {
    pub number: u64,
}

/// Forget an event that no release rests on, so that the versions it read can be pruned
#[derive(Args)]
pub struct EventRemove {
    pub number: u64,
}

/// Prove every constraint on some versions and their components, or say what is missing and exit with 1
#[derive(Args)]
pub struct Validate {
    /// By default, the whole mount
    #[arg(value_name = "REF")]
    pub targets: Vec<Ref>,
    /// List every file, and explain every verdict that is not simply proved
    #[arg(long)]
    pub all: bool,
}

/// Run the checks in .checks.toml that are not proved, and exit with 1 unless all are then
#[derive(Args)]
pub struct Check {
    /// Only those of these files and their components; by default, of the whole mount
    #[arg(value_name = "REF")]
    pub targets: Vec<Ref>,
    /// How many to run at once; by default, one for each core
    #[arg(short, long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=256))]
    pub jobs: Option<u16>,
    /// Say which would run and why, and run none
    #[arg(short = 'n', long)]
    pub dry_run: bool,
    /// Write a .checks.toml, with scripts, for the files in the mount and the tools on the PATH
    #[arg(long, conflicts_with_all = ["targets", "jobs"])]
    pub init: bool,
}

/// Show the runs that a version came from, and which of their inputs have moved on
#[derive(Args)]
pub struct Provenance {
    #[arg(value_name = "REF")]
    pub target: Ref,
}
