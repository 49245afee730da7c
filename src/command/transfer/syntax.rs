//! The arguments. The comments here are the help text and the command reference.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use crate::command::values::{Ref, period};

/// Bring in a directory, or a git repository with its history; run again, it adds only what is new
#[derive(Args)]
pub struct Import {
    /// A directory outside the mount
    #[arg(value_name = "DIR")]
    pub source: PathBuf,
    /// It is a git repository: keep its commits, its branches as contexts and its tags as labels
    #[arg(long)]
    pub git: bool,
    /// The directory in the mount that receives it; by default the current one
    #[arg(long, value_name = "PATH", default_value = ".")]
    pub into: Ref,
}

/// Write out a directory, context, label or configuration as plain files or a tar, or the history as git
#[derive(Args)]
pub struct Export {
    /// A directory, such as . or @tapeout, or a file, which goes with its components
    #[arg(value_name = "REF")]
    pub target: Ref,
    /// A new or empty directory; with --tar a new file, or - to print it
    pub destination: PathBuf,
    /// Write a tar, which has the same bytes whenever the versions are the same
    #[arg(long, conflicts_with = "git")]
    pub tar: bool,
    /// Write the directory's history as a git repository, with contexts as branches and labels as tags; for @DB:/, its check-ins
    #[arg(long)]
    pub git: bool,
    /// Read this store, which is not mounted; REF is then given from the top of its tree
    #[arg(long, value_name = "DIR")]
    pub store: Option<PathBuf>,
    /// Read the project on this server, with no mount and no store; REF is then given from the top of its tree
    #[arg(long, value_name = "URL", conflicts_with = "store")]
    pub from: Option<String>,
}

/// Copy the store, while it is in use, to a new directory or over an earlier backup
#[derive(Args)]
pub struct Backup {
    #[arg(required_unless_present = "stop")]
    pub dir: Option<PathBuf>,
    /// Also repeat it this often, such as 1h or 1d, for as long as the store is mounted
    #[arg(long, value_name = "PERIOD", value_parser = period)]
    pub every: Option<Duration>,
    /// Repeat it no longer
    #[arg(long, conflicts_with_all = ["dir", "every"])]
    pub stop: bool,
}
