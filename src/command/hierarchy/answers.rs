//! What the commands on configurations say.

use std::borrow::Cow;
use std::fmt::{self, Display, Formatter};

use serde::Serialize;

use crate::command::answer::{Answer, Text};
use crate::command::fields::{OfVersion, PathName, Spelled, bracketed, indent, joined, lossy};
use crate::model::{Constraint, Db, VersionId};
use crate::repo::hierarchy::{Made, Propagation, Stop};
use crate::text;

pub fn binding(is_static: bool) -> &'static str {
    if is_static { "static" } else { "dynamic" }
}

/// One use of a file, or of a cell within a file.
#[derive(Clone, Default, Serialize)]
pub struct Part {
    /// For a reference that leads to nothing, the name as it is written.
    pub path: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub database: Option<String>,
    pub version: Option<u32>,
    pub binding: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub outside: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub by_hand: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cell: Option<String>,
    pub count: u64,
    /// Tells one part from another in a bill of materials.
    #[serde(skip)]
    pub name: String,
    #[serde(skip)]
    pub note: Option<&'static str>,
}

#[derive(Serialize)]
pub struct Branch {
    #[serde(flatten)]
    pub part: Part,
    /// 1 for a direct component.
    pub depth: usize,
    /// Its own parts were shown further up.
    #[serde(skip)]
    pub is_repeat: bool,
}

impl Display for Branch {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "{}{}", indent(self.depth).get(2..).unwrap_or_default(), self.part.name)?;
        if self.part.count > 1 {
            write!(f, " × {}", self.part.count)?;
        }
        f.write_str(&bracketed(self.part.note.into_iter().chain(self.is_repeat.then_some("as above"))))
    }
}

#[derive(Serialize)]
#[serde(transparent)]
pub struct Bill {
    pub parts: Vec<Part>,
    #[serde(skip)]
    pub is_csv: bool,
}

/// Quoted if need be, and with a mark in front of anything that a spreadsheet would run.
fn csv_field(text: &str) -> Cow<'_, str> {
    let mark = if text.starts_with(['=', '+', '-', '@', '\t', '\r']) { "'" } else { "" };
    if mark.is_empty() && !text.contains([',', '"', '\n', '\r']) {
        text.into()
    } else {
        format!("\"{mark}{}\"", text.replace('"', "\"\"")).into()
    }
}

impl Answer for Bill {
    fn write(&self, text: &mut Text) {
        text.lines(self.is_csv.then_some("count,path,cell,database,version"));
        for Part { count, path, cell, database, version, name, note, .. } in &self.parts {
            if self.is_csv {
                let words =
                    [Some(path), cell.as_ref(), database.as_ref()].map(|word| csv_field(word.map_or("", |word| word)));
                text.line(format_args!("{count},{},{}", words.join(","), joined(version, "")));
            } else {
                text.line(format_args!("{count:>8}  {name}{}", bracketed(note.filter(|note| *note != "static"))));
            }
        }
    }
}

#[derive(Serialize)]
pub struct Usage {
    #[serde(flatten)]
    pub composite: OfVersion,
    pub binding: &'static str,
    pub count: u64,
    pub component: PathName,
    pub uses: Option<Spelled<VersionId>>,
}

impl Display for Usage {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Self { composite, count, component, .. } = self;
        let which = self.uses.as_ref().map_or(", unresolved".into(), |id| format!("@{id}"));
        let note = bracketed((self.binding == binding(true)).then_some("static"));
        write!(f, "{composite}  uses {component}{which} × {count}{note}")
    }
}

#[derive(Serialize)]
pub struct Whereabouts {
    pub path: PathName,
    pub database: Option<Spelled<Db>>,
    pub version: Option<u32>,
    #[serde(serialize_with = "lossy")]
    pub file: Vec<u8>,
}

impl Answer for Whereabouts {
    fn write(&self, text: &mut Text) {
        text.bytes(&self.file);
        text.line("");
    }
}

#[derive(Serialize)]
pub struct Constrained {
    #[serde(flatten)]
    pub version: OfVersion,
    pub constraints: Vec<Spelled<Constraint>>,
}

impl Display for Constrained {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self.constraints.is_empty() {
            true => write!(f, "{}: no constraints", self.version),
            false => write!(f, "{}: {}", self.version, joined(&self.constraints, ", ")),
        }
    }
}

#[derive(Serialize)]
struct NewConfiguration {
    #[serde(flatten)]
    version: OfVersion,
    from: Spelled<VersionId>,
}

#[derive(Serialize)]
struct Stopped {
    path: PathName,
    component: PathName,
    reason: String,
}

#[derive(Default, Serialize)]
pub struct Propagated {
    made: Vec<NewConfiguration>,
    stopped: Vec<Stopped>,
}

impl Propagated {
    pub fn new(propagation: &Propagation) -> Self {
        let made = propagation.made.iter().map(|Made { path, version, from }| NewConfiguration {
            version: OfVersion::new(path, &version.id),
            from: Spelled(from.clone()),
        });
        let stopped = propagation.stops.iter().map(|Stop { composite, component, reason }| Stopped {
            path: PathName(composite.clone()),
            component: PathName(component.clone()),
            reason: reason.clone(),
        });
        Self { made: made.collect(), stopped: stopped.collect() }
    }

    /// A line for each configuration made, and for each stop.
    pub fn write_steps(&self, text: &mut Text) {
        for NewConfiguration { version, from } in &self.made {
            match version.id.as_ref() == Some(&from.0) {
                true => text.line(format_args!("Updated the configuration of {version}")),
                false => text.line(format_args!("Made {version} from {from}")),
            }
        }
        text.lines(self.stopped.iter().map(|Stopped { path, reason, .. }| format!("Stopped at {path}: {reason}")));
    }
}

impl Answer for Propagated {
    fn write(&self, text: &mut Text) {
        self.write_steps(text);
        text.lines((self.made.is_empty() && self.stopped.is_empty()).then_some("Nothing to propagate."));
    }
}

#[derive(Serialize)]
pub struct Trusted {
    pub command: String,
    pub trusted: bool,
}

impl Display for Trusted {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let standing = if self.trusted { "trusted" } else { "not trusted" };
        write!(f, "{standing:11}  {}", text::printable(self.command.as_bytes()))
    }
}
