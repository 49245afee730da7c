//! The arguments. The comments here are the help text and the command reference.

use clap::Args;

use crate::command::values::{Ref, When, age, database, one_of, start};
use crate::model::{Condition, Db, State};
use crate::repo::attributes::Via;

/// Set attributes; a plain path means its bound version, or for an invariant the object
#[derive(Args)]
pub struct AttrSet {
    #[arg(value_name = "REF")]
    pub target: Ref,
    #[arg(value_names = ["KEY", "VALUE"], required = true, num_args = 2.., allow_negative_numbers = true)]
    pub pairs: Vec<String>,
    /// On the object, as a default for all its versions
    #[arg(long)]
    pub object: bool,
}

/// Take attributes away
#[derive(Args)]
pub struct AttrUnset {
    #[arg(value_name = "REF")]
    pub target: Ref,
    #[arg(value_name = "KEY", required = true)]
    pub keys: Vec<String>,
    /// From the object
    #[arg(long)]
    pub object: bool,
}

/// Print one attribute's value
#[derive(Args)]
pub struct AttrGet {
    #[command(flatten)]
    pub of: Holder,
    pub key: String,
}

/// List the attributes, with the class of each and where its value comes from
#[derive(Args)]
pub struct AttrList {
    #[command(flatten)]
    pub holder: Holder,
}

/// List the versions that have certain attributes, a state, an author or a time
#[derive(Args)]
pub struct Find {
    #[command(flatten)]
    pub search: Search,
    /// Only the versions that are bound now
    #[arg(long)]
    pub bound: bool,
}

/// Make a version's changed ports the object's interface
#[derive(Args)]
pub struct Accept {
    #[arg(value_name = "REF", required = true)]
    pub targets: Vec<Ref>,
}

/// Link a version to another version of a node above it, or give it another version of the schema
#[derive(Args)]
pub struct Link {
    #[arg(value_name = "REF")]
    pub target: Ref,
    /// A version of a .node.toml or a .schema.toml; a directory stands for its node
    #[arg(value_name = "ABOVE")]
    pub above: Ref,
    /// Drop its links to that node's other versions
    #[arg(long)]
    pub only: bool,
    /// Take the link away
    #[arg(long, conflicts_with = "only")]
    pub remove: bool,
}

/// List the versions of the nodes above that a version is linked to, nearest first
#[derive(Args)]
pub struct Ascendants {
    #[command(flatten)]
    pub relatives: Relatives,
}

/// List the versions that are linked to a node's version
#[derive(Args)]
pub struct Descendants {
    #[command(flatten)]
    pub relatives: Relatives,
}

/// Make a version the current one of its file or node
#[derive(Args)]
pub struct Select {
    #[arg(value_name = "REF")]
    pub target: Ref,
    /// Also select, at every level above, the version that it is linked to
    #[arg(long)]
    pub total: bool,
    #[command(flatten)]
    pub via: Choice,
}

const ONE: [(&str, Via); 3] = [("first", Via::First), ("recent", Via::Recent), ("current", Via::Current)];
const STATES: [(&str, State); 3] =
    [("transient", State::Transient), ("working", State::Working), ("released", State::Released)];

#[derive(Args)]
pub struct Choice {
    /// Which to follow of several links to one node: first, recent or current
    #[arg(long, value_name = "WHICH", default_value = "recent", value_parser = one_of(ONE), ignore_case = true)]
    pub via: Via,
}

#[derive(Args)]
#[command(group = clap::ArgGroup::new("which"))]
pub struct Relatives {
    /// A directory stands for its node
    #[arg(value_name = "REF")]
    pub target: Ref,
    /// Of each object, the oldest linked version
    #[arg(long, group = "which")]
    first: bool,
    /// The newest, which is the default
    #[arg(long, group = "which")]
    recent: bool,
    /// The one that is bound now, if that is linked
    #[arg(long, group = "which")]
    current: bool,
    /// All of them
    #[arg(long, group = "which")]
    all: bool,
    /// Only this file or node
    #[arg(long = "in", value_name = "PATH")]
    pub level: Option<Ref>,
}

impl Relatives {
    pub fn via(&self) -> Via {
        let flags = [(self.first, Via::First), (self.current, Via::Current), (self.all, Via::All)];
        flags.into_iter().find(|(is_given, _)| *is_given).map_or(Via::Recent, |(_, via)| via)
    }
}

#[derive(Args)]
pub struct Holder {
    #[arg(value_name = "REF")]
    pub target: Ref,
    /// Only what the object holds
    #[arg(long)]
    pub object: bool,
    #[command(flatten)]
    pub via: Choice,
}

#[derive(Args)]
pub struct Search {
    /// Only these files and directories
    #[arg(value_name = "PATH")]
    pub paths: Vec<Ref>,
    /// KEY, or KEY with =, !=, <, <=, >, >= or ~ (contains) and a value; may be given several times
    #[arg(long = "attr", value_name = "CONDITION", value_parser = Condition::parse)]
    pub conditions: Vec<Condition>,
    /// Count only values that were set on the version itself
    #[arg(long, requires = "conditions")]
    pub own: bool,
    /// transient, working or released
    #[arg(long, value_parser = one_of(STATES), ignore_case = true)]
    pub state: Option<State>,
    /// In this database
    #[arg(long, value_parser = database)]
    pub db: Option<Db>,
    /// Saved by this user
    #[arg(long, value_name = "USER")]
    pub author: Option<String>,
    /// Saved at or after a time, or within an age such as 30d
    #[arg(long, value_name = "TIME", value_parser = start)]
    pub since: Option<When>,
    /// Saved at or before a time, or at least so long ago
    #[arg(long, value_name = "TIME", value_parser = age)]
    pub until: Option<When>,
}
