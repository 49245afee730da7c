//! What the commands on the tree say.

use std::collections::BTreeSet;
use std::fmt::{self, Display, Formatter};

use serde::Serialize;

use crate::command::answer::{Answer, Text};
use crate::command::fields::{OfPath, PathName, Spelled, joined};
use crate::model::{IGNORE_FILE, ObjectPath, State, VersionId};
use crate::text;

/// So many of the files that a pattern takes are printed.
const LISTED: usize = 10;

#[derive(Serialize)]
pub struct Listed {
    pub path: PathName,
    pub directory: bool,
    pub name: Option<Spelled<VersionId>>,
    pub state: Option<Spelled<State>>,
    pub stale: bool,
    /// The checks and rules that are not proved of it, or of anything in it.
    pub unproved: BTreeSet<String>,
    pub locked_by: Option<String>,
    pub size: u64,
}

impl Display for Listed {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let ending = match &self.name {
            Some(name) => format!("@{name}"),
            None => if self.directory { "/" } else { "" }.into(),
        };
        let mut notes = Vec::from_iter(self.state.as_ref().map(Spelled::to_string));
        notes.extend(self.stale.then(|| "stale".into()));
        notes.extend((!self.unproved.is_empty()).then(|| format!("not proved ({})", joined(&self.unproved, ", "))));
        notes.extend(self.locked_by.iter().map(|user| format!("locked by {user}")));
        f.write_str(format!("{}{ending}  {}", self.path, notes.join(", ")).trim_end())
    }
}

#[derive(Serialize)]
#[serde(transparent)]
pub struct Listing {
    pub entries: Vec<Listed>,
    #[serde(skip)]
    pub left_out: usize,
}

impl Answer for Listing {
    fn write(&self, text: &mut Text) {
        text.lines(&self.entries);
        if self.left_out > 0 {
            text.line(format_args!("… and {} more; -n lists them", self.left_out));
        }
    }
}

#[derive(Serialize)]
pub struct Position {
    pub position: u64,
}

impl Answer for Position {
    fn write(&self, text: &mut Text) {
        text.line(self.position);
    }
}

/// What became of one of the paths that were named.
pub enum Restoration {
    Removed { path: ObjectPath, files: usize, staying: usize },
    Directory { path: ObjectPath, files: usize },
    Version { path: ObjectPath, now: VersionId, from: VersionId },
}

#[derive(Default, Serialize)]
#[serde(transparent)]
pub struct Restorations {
    pub files: Vec<OfPath>,
    #[serde(skip)]
    pub steps: Vec<Restoration>,
}

impl Answer for Restorations {
    fn write(&self, text: &mut Text) {
        for step in &self.steps {
            match step {
                Restoration::Removed { path, files, staying } => {
                    text.line(format_args!("Restored {} at {path}.", text::count(*files, "file")));
                    if *staying > 0 {
                        let files = text::count(*staying, "file");
                        text.line(format_args!(
                            "Removed earlier and still hidden: {files}; --all brings back those too."
                        ));
                    }
                }
                Restoration::Directory { path, files } => {
                    text.line(format_args!("Restored {path}: {} changed.", text::count(*files, "file")));
                }
                Restoration::Version { path, now, from } => {
                    text.line(format_args!("{path} is now version {now}, with the bytes of {from}."));
                }
            }
        }
    }
}

#[derive(Serialize)]
pub struct Ignored {
    pub patterns: Vec<String>,
    /// Those that had versions.
    pub files: Vec<OfPath>,
}

impl Answer for Ignored {
    fn write(&self, text: &mut Text) {
        text.lines(self.patterns.iter().map(|line| format!("{IGNORE_FILE} has {}", text::printable(line.as_bytes()))));
        text.indented(self.files.iter().take(LISTED));
        text.indented((self.files.len() > LISTED).then_some("… and more; `cadfs status --all` lists them"));
        let files = text::count(self.files.len(), "file");
        match self.files.is_empty() {
            true => text.line("No file that has versions is newly ignored."),
            false => {
                text.line(format_args!("{files} will get no more versions. `cadfs prune` drops those made so far."))
            }
        }
    }
}
