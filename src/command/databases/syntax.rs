//! The arguments. The comments here are the help text and the command reference.

use clap::Args;

use crate::command::hierarchy::syntax::PropagationLimits;
use crate::command::values::{CheckinName, Ref, checkin, database, reason};
use crate::model::{Db, Name};

/// Copy shared versions into the private database, to work on
#[derive(Args)]
pub struct Checkout {
    #[arg(value_name = "REF", required = true)]
    pub targets: Vec<Ref>,
    /// The private version that becomes the copy's parent
    #[arg(long, value_name = "N")]
    pub as_child_of: Option<u32>,
    /// The composites, from the top down, through which it is being changed, for `--checkout-path`
    #[arg(long, value_name = "PATH,…", value_delimiter = ',')]
    pub along: Vec<Ref>,
}

/// Send edits, removals and renames to a shared database, with the components that it lacks, all or none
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
    /// Settle each conflict in favour of what you have
    #[arg(long, conflicts_with_all = ["alternative", "as_child_of"])]
    pub ours: bool,
    /// Also send the removals and renames that were made before the database could take any
    #[arg(long)]
    pub formerly_private: bool,
    /// First send each imported git commit as a check-in of its own, with its author and date
    #[arg(long, conflicts_with_all = ["alternative", "as_child_of", "propagate"])]
    pub history: bool,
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

/// Drop the changes at a path that are not checked in; their versions stay in the history
#[derive(Args)]
pub struct Discard {
    #[arg(value_name = "PATH", required = true)]
    pub paths: Vec<Ref>,
}

/// Keep other users from changing a file, or everything in a directory
#[derive(Args)]
pub struct Lock {
    #[arg(value_name = "PATH", required = true)]
    pub paths: Vec<Ref>,
    /// Why
    #[arg(short, long, default_value = "", hide_default_value = true)]
    pub message: String,
}

/// Give up a lock
#[derive(Args)]
pub struct Unlock {
    #[arg(value_name = "PATH", required = true)]
    pub paths: Vec<Ref>,
    /// Break another user's lock
    #[arg(long)]
    pub force: bool,
}

/// List the databases in search order
#[derive(Args)]
pub struct DbList;

/// Add a project database that this store holds
#[derive(Args)]
pub struct DbCreate {
    #[arg(value_parser = database)]
    pub name: Db,
}

/// Set up a shared database in an existing PostgreSQL database; you become its administrator
#[derive(Args)]
pub struct DbInit {
    /// As postgresql://ROLE@HOST:PORT/DATABASE
    pub url: String,
    /// For releases, not for a project
    #[arg(long)]
    pub public: bool,
    /// Keep content in s3://BUCKET/PREFIX or in a shared directory, not in PostgreSQL
    #[arg(long, value_name = "PLACE")]
    pub content: Option<String>,
}

/// Attach a database on a server: in place of `project` or `public`, under a new name, or as a library
#[derive(Args)]
pub struct DbAdd {
    #[arg(value_parser = database)]
    pub name: Db,
    /// As postgresql://ROLE@HOST:PORT/DATABASE
    pub url: String,
    /// Show it as a library, under this directory alone
    #[arg(long, value_name = "DIR")]
    pub at: Option<Ref>,
    /// Show the library as one of its shared labels has it, and do not follow it
    #[arg(long, value_name = "LABEL", value_parser = Name::parse, requires = "at")]
    pub pin: Option<Name>,
}

/// Take a library out of the tree
#[derive(Args)]
pub struct DbDetach {
    #[arg(value_parser = database)]
    pub name: Db,
}

/// Attach a project with its public database and its libraries
#[derive(Args)]
pub struct DbJoin {
    /// As postgresql://ROLE@HOST:PORT/DATABASE
    pub url: String,
}

/// Move a database on a server to the present format; earlier releases of cadfs can then no longer use it
#[derive(Args)]
pub struct DbUpgrade {
    /// Its name here, or a URL with the role that set it up
    #[arg(value_name = "NAME|URL")]
    pub database: String,
}

/// Fetch all of a database from its server and keep it as this store's own
#[derive(Args)]
pub struct DbRemove {
    #[arg(value_parser = database)]
    pub name: Db,
}

/// List the members of a database on a server, or add, change or remove one
#[derive(Args)]
#[command(group = clap::ArgGroup::new("rank").requires("role"))]
pub struct DbMember {
    #[arg(value_parser = database)]
    pub name: Db,
    /// A PostgreSQL role, which may be a group
    pub role: Option<String>,
    /// It may only read
    #[arg(long, group = "rank")]
    pub reader: bool,
    /// It may also change members, break locks, waive constraints and reclaim space
    #[arg(long, group = "rank")]
    pub admin: bool,
    /// It is a member no longer
    #[arg(long, group = "rank")]
    pub remove: bool,
}

/// Have a server drop the content of deleted versions and abandoned check-ins
#[derive(Args)]
pub struct DbGc {
    #[arg(value_parser = database)]
    pub name: Db,
    /// Even what was sent in the last day; nobody may be checking in
    #[arg(long)]
    pub now: bool,
}

/// Show the check-out table
#[derive(Args)]
pub struct DbCheckouts;

/// Bring the content of shared versions and their components to this workstation, to read offline
#[derive(Args)]
pub struct Fetch {
    #[arg(value_name = "REF", required = true)]
    pub targets: Vec<Ref>,
    /// Every version of these files
    #[arg(long)]
    pub history: bool,
}

/// Hold what this mount shows of the shared databases, move that on or back, or follow them again
#[derive(Args)]
pub struct Update {
    /// From now on, take in colleagues' work only at `update`
    #[arg(long)]
    pub hold: bool,
    /// Go to this check-in, such as c12 or public:c3, and hold there
    #[arg(long, value_name = "CHECK-IN", value_parser = checkin)]
    pub to: Option<CheckinName>,
    /// Take in everything, and from now on whatever arrives
    #[arg(long, conflicts_with_all = ["hold", "to"])]
    pub follow: bool,
    /// Then merge each file that both sides changed, or if any conflicts, none
    #[arg(long)]
    pub combine: bool,
}

/// Make the private changes that take a check-in back, to be looked at and checked in
#[derive(Args)]
pub struct Revert {
    /// As project:c12, or c12
    #[arg(value_name = "CHECK-IN", value_parser = checkin)]
    pub checkin: CheckinName,
    /// Only what it did at and beneath these
    #[arg(value_name = "PATH")]
    pub paths: Vec<Ref>,
    /// Say what would change, and change nothing
    #[arg(short = 'n', long)]
    pub dry_run: bool,
}

/// Take some bytes out of the server and every store for good, such as a secret that was checked in by mistake
#[derive(Args)]
pub struct Purge {
    /// One version, or with a plain path all of a file's. Every other file with the same bytes goes too
    #[arg(value_name = "REF", required = true)]
    pub targets: Vec<Ref>,
    /// Every version of every file that a directory has ever had
    #[arg(short, long)]
    pub recursive: bool,
    /// Why; it stays in the history
    #[arg(short, long, default_value = "", hide_default_value = true)]
    pub message: String,
    /// List what would go, and change nothing
    #[arg(short = 'n', long)]
    pub dry_run: bool,
}
