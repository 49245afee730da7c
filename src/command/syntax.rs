//! The commands and their arguments. The comments here are the help text and the command reference.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Args, Subcommand};

use super::attribute_syntax::{AttributeCommand, Choice, Search};
use super::hierarchy_syntax::{HierarchyCommand, PropagationLimits};
use super::servers::DbCommand;
use super::transfer_syntax::TransferCommand;
use super::validation_syntax::ValidationCommand;
use super::values::{age, database, reason, time};
use crate::model::{Db, DefaultRule, Name, Period, Time};

/// A path in the mount, perhaps with an `@` selector, as it was typed.
#[derive(Clone, Debug)]
pub struct Ref(pub OsString);

impl From<OsString> for Ref {
    fn from(typed: OsString) -> Self {
        Self(typed)
    }
}

#[derive(Subcommand)]
pub enum Command {
    /// Return once every completed save is durable, and catch up with the servers
    Sync {
        /// A path in the mount
        path: Option<Ref>,
    },
    /// Show the active context and what needs attention
    Status {
        /// Only this file or directory
        path: Option<Ref>,
        /// Also list the composites that have something stale further down
        #[arg(long)]
        deep: bool,
        /// List everything, however long, and the files that are unversioned
        #[arg(long)]
        all: bool,
    },
    /// List the versions of a file or a directory, oldest first
    Log {
        #[arg(value_name = "REF")]
        target: Ref,
        /// Draw the derivation graph
        #[arg(long)]
        graph: bool,
    },
    /// Describe one version
    Show {
        #[arg(value_name = "REF")]
        target: Ref,
        /// With the versions of the nodes above it, and every attribute of the whole
        #[arg(long)]
        complete: bool,
        #[command(flatten)]
        via: Choice,
    },
    /// Compare two versions, directories, contexts or labels, as designs where the format is known
    Diff(super::diff::Diff),
    /// List a directory, with each file's version, state, lock and staleness
    Ls {
        #[arg(value_name = "REF")]
        target: Option<Ref>,
        /// Everything beneath it whose path has this in it, in any letter case
        #[arg(long, value_name = "TEXT")]
        search: Option<String>,
        /// How many to list
        #[arg(short = 'n', long, default_value_t = 1000)]
        limit: usize,
    },
    /// Print the store's position; given one, first wait up to 20 seconds for it to move and come to rest
    Wait { position: Option<u64> },
    /// Bring back what was removed, or make an earlier version the current one again
    Restore {
        #[arg(value_name = "REF", required = true)]
        targets: Vec<Ref>,
        /// In a directory, bring back all that was ever removed, not only the last removal
        #[arg(long)]
        all: bool,
    },
    /// Give a name, for good, to the present binding of every object
    Label {
        #[arg(value_parser = Name::parse)]
        name: Name,
    },
    /// List the latest operations, newest first
    Ops {
        /// How many to list
        #[arg(short = 'n', long, default_value_t = 20)]
        limit: usize,
    },
    /// Take back a private operation
    Undo {
        /// Its number in `ops`; by default the latest that has not been undone
        operation: Option<u64>,
    },
    /// Make, switch, pin and merge contexts
    #[command(subcommand)]
    Context(ContextCommand),
    /// Keep named sets of versions, to stack in contexts
    #[command(subcommand)]
    Layer(LayerCommand),
    /// Make an object, or another root of one, with an empty version that the next save fills
    Create {
        path: Ref,
        /// Make only the object
        #[arg(long)]
        no_version: bool,
    },
    /// Make a transient version that is a copy of the first parent
    Derive {
        /// The parents, all versions of one object
        #[arg(value_name = "REF", required = true)]
        parents: Vec<Ref>,
    },
    /// Give a transient version the bytes of a file
    Replace {
        #[arg(value_name = "REF")]
        target: Ref,
        file: PathBuf,
    },
    /// Make a transient version a working one
    Promote {
        #[arg(value_name = "REF")]
        target: Ref,
        /// Release it into `public`, which cannot be undone
        #[arg(long)]
        release: bool,
    },
    /// Delete a version and its descendants
    Delete {
        /// A version that has descendants must be named in full, as PATH@DB:N
        #[arg(value_name = "REF")]
        target: Ref,
    },
    /// Make a version the root of a derivation graph of its own
    Split {
        #[arg(value_name = "REF")]
        target: Ref,
    },
    /// Choose the version that a plain path binds to
    Default {
        /// The version; with a plain path and no rule, the default is shown
        #[arg(value_name = "REF")]
        target: Ref,
        /// A number, most-recent, most-recent-transient or most-recent-working
        #[arg(value_parser = DefaultRule::parse)]
        rule: Option<DefaultRule>,
        /// The database that the rule is for; by default the first that has the object
        #[arg(long = "in", value_parser = database)]
        db: Option<Db>,
    },
    /// Confine derivation to a version and its descendants
    Currency {
        #[arg(value_name = "REF")]
        target: Ref,
        /// Allow derivation from any version again
        #[arg(long)]
        clear: bool,
    },
    /// Give an unversioned file its first version
    Convert { path: Ref },
    /// Stop versioning the files that match, those that exist included
    Ignore {
        /// As in .gitignore, and in quotes; one with a slash before its end counts from the current directory
        #[arg(value_name = "PATTERN", required = true)]
        patterns: Vec<String>,
        #[arg(long = "from", default_value = ".", hide = true)]
        here: Ref,
    },
    /// Copy shared versions into the private database, to work on
    Checkout {
        #[arg(value_name = "REF", required = true)]
        targets: Vec<Ref>,
        /// The private version that becomes the copy's parent
        #[arg(long, value_name = "N")]
        as_child_of: Option<u32>,
        /// The composites, from the top down, through which it is being changed, for `--checkout-path`
        #[arg(long, value_name = "PATH,…", value_delimiter = ',')]
        along: Vec<Ref>,
    },
    /// Copy versions, and the components that it lacks, into a shared database, all or none
    Checkin(Checkin),
    /// Drop a private change and follow the shared version again; the change stays in the history
    Discard {
        #[arg(value_name = "PATH", required = true)]
        paths: Vec<Ref>,
    },
    /// Keep other users from changing a file, or everything in a directory
    Lock {
        #[arg(value_name = "PATH", required = true)]
        paths: Vec<Ref>,
        /// Why
        #[arg(short, long, default_value = "", hide_default_value = true)]
        message: String,
    },
    /// Give up a lock
    Unlock {
        #[arg(value_name = "PATH", required = true)]
        paths: Vec<Ref>,
        /// Break another user's lock
        #[arg(long)]
        force: bool,
    },
    /// List databases, and set up and attach those on servers
    #[command(subcommand)]
    Db(DbCommand),
    /// Bring the content of shared versions and their components to this workstation, to read offline
    Fetch {
        #[arg(value_name = "REF", required = true)]
        targets: Vec<Ref>,
        /// Every version of these files
        #[arg(long)]
        history: bool,
    },
    #[command(flatten)]
    Hierarchy(HierarchyCommand),
    #[command(flatten)]
    Attribute(AttributeCommand),
    #[command(flatten)]
    Validation(ValidationCommand),
    #[command(flatten)]
    Transfer(TransferCommand),
    /// Reclaim the space of deleted versions and compress the rest harder
    Gc {
        /// Also drop what was fetched from servers, and empty the cache of unpacked content
        #[arg(long)]
        drop_cache: bool,
    },
    /// Thin out old private versions that nothing refers to
    Prune(Prune),
    /// Count the versions and the space they take
    Stats,
}

impl Command {
    /// Whether it must wait until what has been saved has been read.
    pub(super) fn uses_configurations(&self) -> bool {
        match self {
            Self::Context(command) => matches!(command, ContextCommand::Create { of: Some(_), .. }),
            Self::Status { .. }
            | Self::Show { .. }
            | Self::Diff(_)
            | Self::Ls { .. }
            | Self::Promote { .. }
            | Self::Checkout { .. }
            | Self::Checkin(_) => true,
            // These take away versions whose successors inherit from them.
            Self::Delete { .. } | Self::Split { .. } | Self::Prune(_) => true,
            Self::Db(DbCommand::Add { .. })
            | Self::Fetch { .. }
            | Self::Transfer(TransferCommand::Export(_))
            | Self::Hierarchy(_)
            | Self::Attribute(_)
            | Self::Validation(_) => true,
            _ => false,
        }
    }

    /// Whether it should see what colleagues have done up to this moment.
    pub(super) fn wants_news(&self) -> bool {
        matches!(self, Self::Checkout { .. } | Self::Lock { .. } | Self::Unlock { .. } | Self::Db(DbCommand::Checkouts))
            || matches!(self, Self::Checkin(request) if request.propagate || request.to == Db::PUBLIC)
    }

    pub(super) fn helps_on_a_full_disk(&self) -> bool {
        matches!(
            self,
            Self::Status { .. }
                | Self::Show { .. }
                | Self::Delete { .. }
                | Self::Prune(_)
                | Self::Transfer(_)
                | Self::Diff(_)
                | Self::Ls { .. }
        )
    }
}

#[derive(Args)]
pub struct Checkin {
    #[arg(value_name = "REF", required = true)]
    pub targets: Vec<Ref>,
    /// A project database, or `public` to release
    #[arg(long, value_name = "DB", value_parser = database)]
    pub to: Db,
    /// What changed
    #[arg(short, long, default_value = "", hide_default_value = true)]
    pub message: String,
    /// If the target has moved on, go in beside its default
    #[arg(long, conflicts_with = "as_child_of")]
    pub alternative: bool,
    /// The version in the target that becomes the parent
    #[arg(long, value_name = "N")]
    pub as_child_of: Option<u32>,
    /// Refuse, naming them, if the target lacks any component that is not named
    #[arg(long)]
    pub only: bool,
    /// Release what is not proved; the reason is kept with the release
    #[arg(long, value_name = "REASON", value_parser = reason)]
    pub waive: Option<String>,
    /// First make new configurations above these, and check those in too
    #[arg(long)]
    pub propagate: bool,
    #[command(flatten)]
    pub limits: PropagationLimits,
    /// Say what would be checked in, and change nothing
    #[arg(short = 'n', long)]
    pub dry_run: bool,
}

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
    pub older_than: Option<Time>,
    /// List what would go, and change nothing
    #[arg(short = 'n', long)]
    pub dry_run: bool,
}

#[derive(Subcommand)]
pub enum ContextCommand {
    /// Make a context
    Create {
        #[arg(value_parser = Name::parse)]
        name: Name,
        /// The context or label to start from
        #[arg(long, value_name = "NAME", default_value = "default", value_parser = Name::parse)]
        from: Name,
        /// Start from how that was at this time, and do not follow it
        #[arg(long, value_name = "TIME", value_parser = time)]
        at: Option<Period>,
        /// Start from the tree that this version's configuration binds
        #[arg(long, value_name = "REF", conflicts_with_all = ["from", "at"])]
        of: Option<Ref>,
    },
    /// Make a context, or start one afresh, with exactly these pins
    Define {
        #[arg(value_parser = Name::parse)]
        name: Name,
        /// Versions, or rules that are followed, such as PATH@project:most-recent
        #[arg(value_name = "REF")]
        targets: Vec<Ref>,
    },
    /// Make a context, new or not, bind each file to its most recent version that matches a query, and keep it so
    Bind {
        #[arg(value_parser = Name::parse)]
        name: Name,
        #[command(flatten)]
        search: Search,
    },
    /// Switch this mount to a context or a label
    Use {
        #[arg(default_value = "default", value_parser = Name::parse)]
        name: Name,
    },
    /// Bind paths to particular versions in a context
    Pin {
        #[arg(value_parser = Name::parse)]
        name: Name,
        /// Versions, directories of them, or rules that are followed, such as PATH@project:most-recent
        #[arg(value_name = "REF", required = true)]
        targets: Vec<Ref>,
    },
    /// Take pins out of a context
    Unpin {
        #[arg(value_parser = Name::parse)]
        name: Name,
        #[arg(value_name = "PATH", required = true)]
        paths: Vec<Ref>,
    },
    /// Set a context's layers; later ones dominate
    Layers {
        #[arg(value_parser = Name::parse)]
        name: Name,
        #[arg(value_name = "LAYER", value_parser = Name::parse_layer)]
        layers: Vec<Name>,
    },
    /// List the contexts and labels
    List,
    /// List a context's pins, layers and changes
    Show {
        /// By default the active one
        #[arg(value_parser = Name::parse)]
        name: Option<Name>,
    },
    /// Give a context's bindings, or a label, to everyone who has a database on a server
    Share {
        #[arg(value_parser = Name::parse)]
        name: Name,
        #[arg(long, value_name = "DB", default_value = "project", value_parser = database)]
        to: Db,
    },
    /// Fix a context's bindings for good
    Freeze {
        #[arg(value_parser = Name::parse)]
        name: Name,
    },
    /// Carry a context's own changes into another
    Merge {
        #[arg(value_parser = Name::parse)]
        name: Name,
        /// By default the active context, or `default` if that is the one being merged
        #[arg(long, value_name = "NAME", value_parser = Name::parse)]
        into: Option<Name>,
        /// Where both changed an object, take the merged context's version
        #[arg(long, conflicts_with = "ours")]
        theirs: bool,
        /// Where both changed an object, keep the target's version
        #[arg(long)]
        ours: bool,
    },
    /// Delete a context or a label, and its unversioned files; its versions stay in the history
    Delete {
        #[arg(value_parser = Name::parse)]
        name: Name,
        /// Name what would be destroyed, and change nothing
        #[arg(short = 'n', long)]
        dry_run: bool,
    },
}

#[derive(Subcommand)]
pub enum LayerCommand {
    /// Put versions in a layer, making it if it is new
    Add {
        #[arg(value_parser = Name::parse_layer)]
        layer: Name,
        #[arg(value_name = "REF", required = true)]
        targets: Vec<Ref>,
    },
    /// Take paths out of a layer
    Remove {
        #[arg(value_parser = Name::parse_layer)]
        layer: Name,
        #[arg(value_name = "PATH", required = true)]
        paths: Vec<Ref>,
    },
    /// List the layers
    List,
    /// List what a layer binds
    Show {
        #[arg(value_parser = Name::parse_layer)]
        layer: Name,
    },
    /// Delete a layer that no context uses
    Delete {
        #[arg(value_parser = Name::parse_layer)]
        layer: Name,
    },
}
