//! The commands on configurations. The comments here are the help text and the command reference.

use clap::{Args, Subcommand};

use super::Ref;
use super::values::one_of;
use crate::model::{Constraint, Event};

#[derive(Subcommand)]
pub enum HierarchyCommand {
    /// List what a version is made of
    Components(Components),
    /// List the composites that use a file
    WhereUsed {
        /// With a version, every version of a composite that uses that one
        #[arg(value_name = "REF")]
        target: Ref,
        /// Go on up to the tops of the designs
        #[arg(short, long)]
        recursive: bool,
    },
    /// Add, remove and rebind components by hand
    #[command(subcommand)]
    Component(ComponentCommand),
    /// Print the path of a file or a directory within a whole tree of its age, for a tool to open
    Path {
        #[arg(value_name = "REF")]
        target: Ref,
    },
    /// Copy a version to a new object
    Fork {
        #[arg(value_name = "REF")]
        target: Ref,
        path: Ref,
    },
    /// Accept a version's components as they now are, so that it is no longer stale
    Approve {
        #[arg(value_name = "REF", required = true)]
        targets: Vec<Ref>,
    },
    /// Make new configurations above a group of changed versions
    Propagate {
        #[arg(value_name = "REF", required = true)]
        targets: Vec<Ref>,
        #[command(flatten)]
        limits: PropagationLimits,
        /// Say what would be made, and change nothing
        #[arg(short = 'n', long)]
        dry_run: bool,
    },
    /// Set the constraints on propagation into a version and its successors
    Constrain {
        #[arg(value_name = "REF")]
        target: Ref,
        /// Any of independent, timestamps, interface, containment and partitioning; none lifts them all
        #[arg(value_name = "CONSTRAINT", value_parser = one_of(Constraint::NAMES), ignore_case = true)]
        constraints: Vec<Constraint>,
    },
    /// Ask for a message in the inbox when a file or a version changes
    Notify(Notify),
    /// List the messages that `notify` asked for
    Inbox {
        /// Go on printing them as they come
        #[arg(short, long, conflicts_with = "clear")]
        follow: bool,
        /// Remove them once listed
        #[arg(long)]
        clear: bool,
    },
    /// Allow a command that `.cadfs.toml` or an active equivalence names to be run, or list such commands
    Trust {
        /// The command, exactly as it is written there
        command: Option<String>,
        /// Stop allowing it
        #[arg(long, requires = "command")]
        revoke: bool,
    },
}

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

#[derive(Subcommand)]
pub enum ComponentCommand {
    /// Give a composite a component; a frozen composite gets a new version
    Add {
        #[arg(value_name = "COMPOSITE")]
        composite: Ref,
        /// Bound statically if it names a version
        #[arg(value_name = "COMPONENT")]
        component: Ref,
        /// How many instances
        #[arg(long, value_name = "N")]
        count: Option<u64>,
    },
    /// Take a component out; a frozen composite gets a new version
    Remove {
        #[arg(value_name = "COMPOSITE")]
        composite: Ref,
        #[arg(value_name = "COMPONENT")]
        component: Ref,
    },
    /// Bind a component statically to another of its versions, with no new version of the composite
    Rebind {
        #[arg(value_name = "COMPOSITE")]
        composite: Ref,
        /// The version to use
        #[arg(value_name = "COMPONENT")]
        component: Ref,
    },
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

#[derive(Args)]
pub struct Notify {
    /// A checked-out version stands for its origin. Without this, the subscriptions are listed
    #[arg(value_name = "REF")]
    pub target: Option<Ref>,
    /// Any of update, deletion and creation; by default all
    #[arg(long, value_name = "EVENT,…", value_delimiter = ',', value_parser = one_of(Event::NAMES), ignore_case = true, requires = "target")]
    pub upon: Vec<Event>,
    /// Hold the messages until the file is next checked in
    #[arg(long, requires = "target")]
    pub deferred: bool,
    /// For its direct components as well
    #[arg(long, requires = "target")]
    pub components: bool,
    /// Stop
    #[arg(long, requires = "target", conflicts_with_all = ["upon", "deferred", "components"])]
    pub off: bool,
}
