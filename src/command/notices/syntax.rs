//! The arguments. The comments here are the help text and the command reference.

use clap::Args;

use crate::command::values::{Ref, one_of};
use crate::model::Event;

/// Ask for a message in the inbox when a file, a version or anything in a directory changes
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

/// List the messages that `notify` asked for
#[derive(Args)]
pub struct Inbox {
    /// Go on printing them as they come
    #[arg(short, long, conflicts_with = "clear")]
    pub follow: bool,
    /// Remove them once listed
    #[arg(long)]
    pub clear: bool,
}
