//! The arguments. The comments here are the help text and the command reference.

use std::path::PathBuf;

use clap::Args;

use crate::command::values::Ref;
use crate::formats::merge::Settlement;

/// Combine your version of a file with the newer shared one, or with any other
#[derive(Args, Clone)]
pub struct Merge {
    /// Files or directories; or one file and the version to merge into it; or with --files, BASE OURS THEIRS
    #[arg(value_name = "REF", required = true)]
    pub targets: Vec<Ref>,
    /// Settle the parts that conflict our way, and take the rest of theirs
    #[arg(long, group = "settlement")]
    pub ours: bool,
    /// Settle the parts that conflict their way, and keep the rest of ours
    #[arg(long, group = "settlement")]
    pub theirs: bool,
    /// In text, keep both sides of each conflict between markers
    #[arg(long, group = "settlement")]
    pub markers: bool,
    /// On a conflict, run this shell command with the base, ours, theirs and the file for its result
    #[arg(long, value_name = "COMMAND", group = "settlement", conflicts_with = "dry_run")]
    pub tool: Option<String>,
    /// Take this file's bytes as the result, having merged them some other way
    #[arg(long, value_name = "FILE", group = "settlement", conflicts_with_all = ["files", "dry_run", "svg"])]
    pub result: Option<PathBuf>,
    /// Draw ours and theirs over each other in this file, with a frame round each conflict
    #[arg(long, value_name = "FILE")]
    pub svg: Option<PathBuf>,
    /// The version that both were made from, in place of the one that cadfs finds
    #[arg(long, value_name = "REF", conflicts_with = "files")]
    pub base: Option<Ref>,
    /// Merge three plain files, with no mount, and put the result in OURS
    #[arg(long)]
    pub files: bool,
    /// Put the result here, and leave OURS alone
    #[arg(short, long, value_name = "FILE", requires = "files")]
    pub output: Option<PathBuf>,
    /// Say what would happen, and change nothing
    #[arg(short = 'n', long)]
    pub dry_run: bool,
}

impl Merge {
    pub fn settlement(&self) -> Settlement {
        if self.markers { Settlement::Markers } else { Settlement::of(self.ours, self.theirs) }
    }
}
