//! The arguments. The comments here are the help text and the command reference.

use clap::Args;

use crate::command::values::Ref;

/// List a directory, with each file's version, state, lock and staleness
#[derive(Args)]
pub struct Ls {
    #[arg(value_name = "REF")]
    pub target: Option<Ref>,
    /// Everything beneath it whose path has this in it, in any letter case
    #[arg(long, value_name = "TEXT")]
    pub search: Option<String>,
    /// How many to list
    #[arg(short = 'n', long, default_value_t = 1000)]
    pub limit: usize,
}

/// Print the store's position; given one, first wait up to 20 seconds for it to move and come to rest
#[derive(Args)]
pub struct Wait {
    pub position: Option<u64>,
}

/// Bring back what was removed, or make an earlier version the current one again
#[derive(Args)]
pub struct Restore {
    #[arg(value_name = "REF", required = true)]
    pub targets: Vec<Ref>,
    /// In a directory, bring back all that was ever removed, not only the last removal
    #[arg(long)]
    pub all: bool,
}

/// Give an unversioned file its first version
#[derive(Args)]
pub struct Convert {
    pub path: Ref,
}

/// Stop versioning the files that match, those that exist included
#[derive(Args)]
pub struct Ignore {
    /// As in .gitignore, and in quotes; one with a slash before its end counts from the current directory
    #[arg(value_name = "PATTERN", required = true)]
    pub patterns: Vec<String>,
    #[arg(long = "from", default_value = ".", hide = true)]
    pub here: Ref,
}
