//! What `diff` says.

use serde::Serialize;

use crate::command::answer::{Answer, List, Text};
use crate::command::fields::{PathName, joined, lossy};
use crate::error::Result;
use crate::formats::design::Difference;
use crate::text;

/// More lines than this on one design are left to `--json`.
const MOST_LINES: usize = 1000;

#[derive(Serialize)]
pub struct ChangedFile {
    pub path: PathName,
    pub change: &'static str,
    /// The old name of what is renamed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub from: Option<PathName>,
    pub old: String,
    pub new: String,
    /// If the two were compared as designs.
    pub design: Option<Vec<Difference>>,
    /// All that is printed for the file.
    #[serde(serialize_with = "lossy")]
    pub diff: Vec<u8>,
}

impl Answer for ChangedFile {
    fn write(&self, text: &mut Text) {
        text.bytes(&self.diff);
    }
}

#[derive(Serialize)]
#[serde(untagged)]
pub enum Comparison {
    Files(List<ChangedFile>),
    Picture {
        svg: String,
    },
    /// Pairs of files with zeros between them, which the client hands to a program. JSON has null.
    #[serde(serialize_with = "null")]
    ForTool(Vec<u8>),
}

fn null<S: serde::Serializer>(_: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_none()
}

impl Answer for Comparison {
    fn write(&self, text: &mut Text) {
        match self {
            Self::Files(files) => files.write(text),
            Self::Picture { svg } => text.bytes(svg.as_bytes()),
            Self::ForTool(files) => text.bytes(files),
        }
    }
}

/// A line for each difference, or for each run of minor ones, beneath the name of its cell.
pub fn design_lines(found: &[Difference]) -> Vec<String> {
    let mut lines = Vec::new();
    let mut last = "";
    for run in found.chunk_by(|a, b| a.is_minor() && b.is_minor() && (&a.cell, a.kind) == (&b.cell, b.kind)) {
        let Difference { cell, kind, name, change, detail } = &run[0];
        lines.extend((std::mem::replace(&mut last, cell) != cell).then(|| format!("in {cell}:")));
        let indent = if cell.is_empty() { "" } else { "  " };
        let colon = if detail.is_empty() { "" } else { ": " };
        let names = || text::excerpt(joined(run.iter().map(|one| &one.name), ", ").as_bytes());
        lines.push(match (run.len(), *kind) {
            _ if run[0].is_unnamed() => format!("{kind} {change}, {detail}"),
            (1, "instances") => format!("{indent}instances of {name} {change}{colon}{detail}"),
            (1, _) => format!("{indent}{kind} {name} {change}{colon}{detail}"),
            (count, _) => format!("{indent}{} changed in other ways: {}", text::count(count, kind), names()),
        });
    }
    if lines.len() > MOST_LINES {
        let more = lines.drain(MOST_LINES..).count();
        lines.push(format!("… and {more} more; --json lists them all"));
    }
    lines
}
