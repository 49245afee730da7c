//! The arguments. The comments here are the help text and the command reference.

use std::path::PathBuf;

use clap::Args;

use crate::command::values::Ref;
use crate::error::Result;

/// Compare two versions, directories, contexts or labels, as designs where the format is known
#[derive(Args)]
pub struct Diff {
    /// Given alone, a version is compared with the bound one, and a plain path with its parent
    #[arg(value_name = "REF", required_unless_present = "pending")]
    pub old: Option<Ref>,
    #[arg(value_name = "REF")]
    pub new: Option<Ref>,
    /// Show all that a check-in would send, of the whole mount or of one path
    #[arg(long, conflicts_with_all = ["new", "recursive", "svg"])]
    pub pending: bool,
    /// Compare two plain files, with no mount
    #[arg(long, requires = "new", conflicts_with_all = ["pending", "recursive", "tool"])]
    pub files: bool,
    /// Compare their components too, however deep
    #[arg(short, long)]
    pub recursive: bool,
    /// Compare line by line, whatever the format
    #[arg(long)]
    pub text: bool,
    /// Write an overlay of two layouts or boards to this file, or with - print it
    #[arg(long, value_name = "FILE", conflicts_with_all = ["text", "tool"])]
    pub svg: Option<PathBuf>,
    /// The cell to draw; by default the largest at the top that differs
    #[arg(long, value_name = "NAME", requires = "svg")]
    pub cell: Option<String>,
    /// The part to draw, in the design's units
    #[arg(long, value_name = "LEFT,BOTTOM,RIGHT,TOP", requires = "svg", value_parser = window, allow_hyphen_values = true)]
    pub window: Option<[f64; 4]>,
    /// Hand each pair of files that differ to this shell command, such as meld
    #[arg(long, value_name = "COMMAND", conflicts_with_all = ["text", "json"])]
    pub tool: Option<String>,
}

fn window(text: &str) -> Result<[f64; 4], &'static str> {
    let edges = text
        .split(',')
        .map(|edge| edge.trim().parse().ok().filter(|edge: &f64| edge.is_finite()))
        .collect::<Option<Vec<_>>>();
    edges.and_then(|edges| edges.try_into().ok()).ok_or("write LEFT,BOTTOM,RIGHT,TOP")
}
