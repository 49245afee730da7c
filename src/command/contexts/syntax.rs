//! The arguments. The comments here are the help text and the command reference.

use clap::Args;

use crate::command::attributes::syntax::Search;
use crate::command::values::{Ref, database, time};
use crate::model::{Db, Name, Period};

/// Give a name, for good, to the present binding of every object
#[derive(Args)]
pub struct Label {
    #[arg(value_parser = Name::parse)]
    pub name: Name,
}

/// Make a context
#[derive(Args)]
pub struct ContextCreate {
    #[arg(value_parser = Name::parse)]
    pub name: Name,
    /// The context or label to start from
    #[arg(long, value_name = "NAME", default_value = "default", value_parser = Name::parse)]
    pub from: Name,
    /// Start from how that was at this time, and do not follow it
    #[arg(long, value_name = "TIME", value_parser = time)]
    pub at: Option<Period>,
    /// Start from the tree that this version's configuration binds
    #[arg(long, value_name = "REF", conflicts_with_all = ["from", "at"])]
    pub of: Option<Ref>,
}

/// Make a context, or start one afresh, with exactly these pins
#[derive(Args)]
pub struct ContextDefine {
    #[arg(value_parser = Name::parse)]
    pub name: Name,
    /// Versions, or rules that are followed, such as PATH@project:most-recent
    #[arg(value_name = "REF")]
    pub targets: Vec<Ref>,
}

/// Make a context, new or not, bind each file to its most recent version that matches a query, and keep it so
#[derive(Args)]
pub struct ContextBind {
    #[arg(value_parser = Name::parse)]
    pub name: Name,
    #[command(flatten)]
    pub search: Search,
}

/// Switch this mount to a context or a label
#[derive(Args)]
pub struct ContextUse {
    #[arg(default_value = "default", value_parser = Name::parse)]
    pub name: Name,
}

/// Bind paths to particular versions in a context
#[derive(Args)]
pub struct ContextPin {
    #[arg(value_parser = Name::parse)]
    pub name: Name,
    /// Versions, directories of them, or rules that are followed, such as PATH@project:most-recent
    #[arg(value_name = "REF", required = true)]
    pub targets: Vec<Ref>,
}

/// Take pins out of a context
#[derive(Args)]
pub struct ContextUnpin {
    #[arg(value_parser = Name::parse)]
    pub name: Name,
    #[arg(value_name = "PATH", required = true)]
    pub paths: Vec<Ref>,
}

/// Set a context's layers; later ones dominate
#[derive(Args)]
pub struct ContextLayers {
    #[arg(value_parser = Name::parse)]
    pub name: Name,
    #[arg(value_name = "LAYER", value_parser = Name::parse_layer)]
    pub layers: Vec<Name>,
}

/// List the contexts and labels
#[derive(Args)]
pub struct ContextList;

/// List a context's pins, layers and changes
#[derive(Args)]
pub struct ContextShow {
    /// By default the active one
    #[arg(value_parser = Name::parse)]
    pub name: Option<Name>,
}

/// Publish a context's changes as a branch, or a label, to everyone who has a database on a server
#[derive(Args)]
pub struct ContextShare {
    #[arg(value_parser = Name::parse)]
    pub name: Name,
    #[arg(long, value_name = "DB", default_value = "project", value_parser = database)]
    pub to: Db,
    /// Even where that drops a change that a colleague has shared in it
    #[arg(long)]
    pub ours: bool,
}

/// Fix a context's bindings for good
#[derive(Args)]
pub struct ContextFreeze {
    #[arg(value_parser = Name::parse)]
    pub name: Name,
}

/// Carry a context's own changes into another
#[derive(Args)]
pub struct ContextMerge {
    #[arg(value_parser = Name::parse)]
    pub name: Name,
    /// By default the active context, or `default` if that is the one being merged
    #[arg(long, value_name = "NAME", value_parser = Name::parse)]
    pub into: Option<Name>,
    /// Merge each file that both changed, or if any conflicts, nothing; --theirs and --ours then settle only the conflicts
    #[arg(long)]
    pub combine: bool,
    /// Where both changed an object, take the merged context's version
    #[arg(long, conflicts_with = "ours")]
    pub theirs: bool,
    /// Where both changed an object, keep the target's version
    #[arg(long)]
    pub ours: bool,
}

/// Delete a context or a label, and its unversioned files; its versions stay in the history
#[derive(Args)]
pub struct ContextDelete {
    #[arg(value_parser = Name::parse)]
    pub name: Name,
    /// Name what would be destroyed, and change nothing
    #[arg(short = 'n', long)]
    pub dry_run: bool,
}

/// Put versions in a layer, making it if it is new
#[derive(Args)]
pub struct LayerAdd {
    #[arg(value_parser = Name::parse_layer)]
    pub layer: Name,
    #[arg(value_name = "REF", required = true)]
    pub targets: Vec<Ref>,
}

/// Take paths out of a layer
#[derive(Args)]
pub struct LayerRemove {
    #[arg(value_parser = Name::parse_layer)]
    pub layer: Name,
    #[arg(value_name = "PATH", required = true)]
    pub paths: Vec<Ref>,
}

/// List the layers
#[derive(Args)]
pub struct LayerList;

/// List what a layer binds
#[derive(Args)]
pub struct LayerShow {
    #[arg(value_parser = Name::parse_layer)]
    pub layer: Name,
}

/// Delete a layer that no context uses
#[derive(Args)]
pub struct LayerDelete {
    #[arg(value_parser = Name::parse_layer)]
    pub layer: Name,
}
