//! The arguments. The comments here are the help text and the command reference.

use clap::Args;

use crate::command::values::{Ref, one_of};
use crate::model::Constraint;

/// List what a version is made of
#[derive(Args)]
pub struct Components {
    #[arg(value_name = "REF")]
    pub target: Ref,
    /// The whole hierarchy, as a tree
    #[arg(short, long)]
    pub recursive: bool,
    /// So many levels of that tree
    #[arg(long, value_name = "N", conflicts_with_all = ["bom", "csv", "common"])]
    pub levels: Option<usize>,
    /// The whole hierarchy, as a bill of materials with total counts
    #[arg(long)]
    pub bom: bool,
    /// The bill of materials as CSV
    #[arg(long)]
    pub csv: bool,
    /// As they were when the version was saved, even if it is still in use
    #[arg(long)]
    pub recorded: bool,
    /// Only those that every version of the object has
    #[arg(long, conflicts_with_all = ["recursive", "bom", "csv"])]
    pub common: bool,
}

/// List the composites that use a file
#[derive(Args)]
pub struct WhereUsed {
    /// With a version, every version of a composite that uses that one
    #[arg(value_name = "REF")]
    pub target: Ref,
    /// Go on up to the tops of the designs
    #[arg(short, long)]
    pub recursive: bool,
}

/// Give a composite a component; a frozen composite gets a new version
#[derive(Args)]
pub struct ComponentAdd {
    #[arg(value_name = "COMPOSITE")]
    pub composite: Ref,
    /// Bound statically if it names a version
    #[arg(value_name = "COMPONENT")]
    pub component: Ref,
    /// How many instances
    #[arg(long, value_name = "N")]
    pub count: Option<u64>,
}

/// Take a component out; a frozen composite gets a new version
#[derive(Args)]
pub struct ComponentRemove {
    #[arg(value_name = "COMPOSITE")]
    pub composite: Ref,
    #[arg(value_name = "COMPONENT")]
    pub component: Ref,
}

/// Bind a component statically to another of its versions, with no new version of the composite
#[derive(Args)]
pub struct ComponentRebind {
    #[arg(value_name = "COMPOSITE")]
    pub composite: Ref,
    /// The version to use
    #[arg(value_name = "COMPONENT")]
    pub component: Ref,
}

/// Print the path of a file or a directory within a whole tree of its age, for a tool to open
#[derive(Args)]
pub struct PathOf {
    #[arg(value_name = "REF")]
    pub target: Ref,
}

/// Copy a version to a new object
#[derive(Args)]
pub struct Fork {
    #[arg(value_name = "REF")]
    pub target: Ref,
    pub path: Ref,
}

/// Accept a version's components as they now are, so that it is no longer stale
#[derive(Args)]
pub struct Approve {
    #[arg(value_name = "REF", required = true)]
    pub targets: Vec<Ref>,
}

/// Make new configurations above a group of changed versions
#[derive(Args)]
pub struct Propagate {
    #[arg(value_name = "REF", required = true)]
    pub targets: Vec<Ref>,
    #[command(flatten)]
    pub limits: PropagationLimits,
    /// Say what would be made, and change nothing
    #[arg(short = 'n', long)]
    pub dry_run: bool,
}

/// Set the constraints on propagation into a version and its successors
#[derive(Args)]
pub struct Constrain {
    #[arg(value_name = "REF")]
    pub target: Ref,
    /// Any of independent, timestamps, interface, containment and partitioning; none lifts them all
    #[arg(value_name = "CONSTRAINT", value_parser = one_of(Constraint::NAMES), ignore_case = true)]
    pub constraints: Vec<Constraint>,
}

/// Allow a command that `.cadfs.toml` or an active equivalence names to be run, or list such commands
#[derive(Args)]
pub struct Trust {
    /// The command, exactly as it is written there
    pub command: Option<String>,
    /// Stop allowing it
    #[arg(long, requires = "command")]
    pub revoke: bool,
}

#[derive(Args, Default)]
pub struct PropagationLimits {
    /// Only along this path, from the top down to the changed file; may be given several times
    #[arg(long, value_name = "REF,…", value_delimiter = ',')]
    pub path: Vec<Ref>,
    /// Only from this component to this composite; may be given several times
    #[arg(long, num_args = 2, value_names = ["COMPOSITE", "COMPONENT"])]
    pub step: Vec<Ref>,
    /// Only along the path that `checkout --along` gave
    #[arg(long)]
    pub checkout_path: bool,
    /// Only so many levels up
    #[arg(long, value_name = "LEVELS")]
    pub within: Option<usize>,
    /// Constraints to check on every composite, beside its own
    #[arg(long, value_name = "CONSTRAINT,…", value_delimiter = ',', value_parser = one_of(Constraint::NAMES), ignore_case = true)]
    pub check: Vec<Constraint>,
}
