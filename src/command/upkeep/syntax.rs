//! The arguments. The comments here are the help text and the command reference.

use clap::Args;

use crate::command::values::{Ref, When, age, size};

/// Return once every completed save is durable, and catch up with the servers
#[derive(Args)]
pub struct SyncAll {
    /// A path in the mount
    pub path: Option<Ref>,
    /// Fail if any server, or any library, could not be caught up with
    #[arg(long)]
    pub strict: bool,
}

/// Show the active context and what needs attention
#[derive(Args)]
pub struct Status {
    /// Only this file or directory
    pub path: Option<Ref>,
    /// Also list the composites that have something stale further down
    #[arg(long)]
    pub deep: bool,
    /// List everything, however long, and the files that are unversioned
    #[arg(long)]
    pub all: bool,
    /// Wait until every saved file has been read for its components, however many there are
    #[arg(long)]
    pub wait: bool,
}

/// List the latest operations, newest first
#[derive(Args)]
pub struct Ops {
    /// How many to list
    #[arg(short = 'n', long, default_value_t = 20)]
    pub limit: usize,
}

/// Take back a private operation
#[derive(Args)]
pub struct Undo {
    /// Its number in `ops`; by default the latest that has not been undone
    pub operation: Option<u64>,
}

/// Reclaim the space of deleted versions and compress the rest harder
#[derive(Args)]
pub struct Gc {
    /// Also drop what was fetched from servers, and empty the cache of unpacked content
    #[arg(long)]
    pub drop_cache: bool,
    /// From now on keep only so much of what is fetched from servers, such as 5G; at first it is 20G
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub cache_limit: Option<u64>,
}

/// Thin out old private versions that nothing refers to
#[derive(Args)]
#[command(group = clap::ArgGroup::new("retention").required(true).multiple(true))]
pub struct Prune {
    /// Only these files and directories
    #[arg(value_name = "PATH")]
    pub paths: Vec<Ref>,
    /// Keep so many of each object's newest private versions
    #[arg(long, value_name = "N", group = "retention", value_parser = clap::value_parser!(u32).range(1..))]
    pub keep: Option<u32>,
    /// Keep versions younger than an age such as 30d, or saved after a time
    #[arg(long, value_name = "AGE", group = "retention", value_parser = age)]
    pub older_than: Option<When>,
    /// List what would go, and change nothing
    #[arg(short = 'n', long)]
    pub dry_run: bool,
}

/// Count the versions and the space they take
#[derive(Args)]
pub struct Stats;
