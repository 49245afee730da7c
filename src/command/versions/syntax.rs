//! The arguments. The comments here are the help text and the command reference.

use std::path::PathBuf;

use clap::Args;

use crate::command::attributes::syntax::Choice;
use crate::command::values::{Ref, database};
use crate::model::{Db, DefaultRule};

/// List the versions of a file or a directory, or a database's check-ins, oldest first
#[derive(Args)]
pub struct Log {
    #[arg(value_name = "REF", required_unless_present = "db")]
    pub target: Option<Ref>,
    /// List the check-ins to this database, or those that changed the path
    #[arg(long, value_parser = database, conflicts_with = "graph")]
    pub db: Option<Db>,
    /// Draw the derivation graph
    #[arg(long)]
    pub graph: bool,
}

/// Describe one version, or one check-in, as @project:c12
#[derive(Args)]
pub struct Show {
    #[arg(value_name = "REF")]
    pub target: Ref,
    /// With the versions of the nodes above it, and every attribute of the whole
    #[arg(long)]
    pub complete: bool,
    #[command(flatten)]
    pub via: Choice,
}

/// Make an object, or another root of one, with an empty version that the next save fills
#[derive(Args)]
pub struct Create {
    pub path: Ref,
    /// Make only the object
    #[arg(long)]
    pub no_version: bool,
}

/// Make a transient version that is a copy of the first parent
#[derive(Args)]
pub struct Derive {
    /// The parents, all versions of one object
    #[arg(value_name = "REF", required = true)]
    pub parents: Vec<Ref>,
}

/// Give a transient version the bytes of a file
#[derive(Args)]
pub struct Replace {
    #[arg(value_name = "REF")]
    pub target: Ref,
    pub file: PathBuf,
}

/// Make a transient version a working one
#[derive(Args)]
pub struct Promote {
    #[arg(value_name = "REF")]
    pub target: Ref,
    /// Release it into `public`, which cannot be undone
    #[arg(long)]
    pub release: bool,
}

/// Delete a version and its descendants
#[derive(Args)]
pub struct Delete {
    /// A version that has descendants must be named in full, as PATH@DB:N
    #[arg(value_name = "REF")]
    pub target: Ref,
}

/// Make a version the root of a derivation graph of its own
#[derive(Args)]
pub struct Split {
    #[arg(value_name = "REF")]
    pub target: Ref,
}

/// Choose the version that a plain path binds to
#[derive(Args)]
pub struct SetDefault {
    /// The version; with a plain path and no rule, the default is shown
    #[arg(value_name = "REF")]
    pub target: Ref,
    /// A number, most-recent, most-recent-transient or most-recent-working
    #[arg(value_parser = DefaultRule::parse)]
    pub rule: Option<DefaultRule>,
    /// The database that the rule is for; by default the first that has the object
    #[arg(long = "in", value_parser = database)]
    pub db: Option<Db>,
}

/// Confine derivation to a version and its descendants
#[derive(Args)]
pub struct Currency {
    #[arg(value_name = "REF")]
    pub target: Ref,
    /// Allow derivation from any version again
    #[arg(long)]
    pub clear: bool,
}
