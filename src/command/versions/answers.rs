//! What the commands on versions say.

use std::fmt::{self, Display, Formatter};

use serde::Serialize;

use super::graph;
use crate::command::answer::{Answer, Either, Text};
use crate::command::attributes::Whole;
use crate::command::fields::{OfLibrary, OfVersion, Spelled, Stamp, bracketed, joined};
use crate::error::Result;
use crate::model::{Constraint, Db, DefaultRule, Lock, Name, Named, ObjectPath, State, VersionId};
use crate::text;

/// One version of a file.
#[derive(Serialize)]
pub struct Logged {
    #[serde(flatten)]
    pub version: OfVersion,
    pub name: Spelled<VersionId>,
    pub state: Spelled<State>,
    pub parents: Vec<u32>,
    pub parent_names: Vec<Spelled<VersionId>>,
    pub children: Vec<u32>,
    pub child_names: Vec<Spelled<VersionId>>,
    pub time: Stamp,
    pub author: String,
    pub message: String,
    pub size: u64,
    pub mode: u16,
    pub context: Option<Spelled<Name>>,
    pub bound: bool,
    pub labels: Vec<Spelled<Name>>,
    pub origin: Option<Spelled<VersionId>>,
    pub copies: Vec<Spelled<VersionId>>,
    pub alternative_to: Option<Spelled<VersionId>>,
    pub purged: Option<PurgedBy>,
}

#[derive(Serialize)]
pub struct PurgedBy {
    pub author: String,
    pub time: Stamp,
}

impl Logged {
    fn notes(&self) -> Vec<String> {
        let mut notes = Vec::from_iter(self.bound.then(|| "current".to_owned()));
        notes.extend(self.purged.iter().map(|PurgedBy { author, time }| format!("purged by {author} at {time}")));
        notes.extend(self.labels.iter().map(|label| format!("label {label}")));
        notes.extend(self.context.iter().map(|name| format!("in context {name}")));
        notes.extend(self.alternative_to.iter().map(|id| format!("alternative to {id}")));
        notes.extend(self.origin.iter().filter(|_| self.parents.len() < 2).map(|id| format!("copy of {id}")));
        notes.extend(self.copies.iter().map(|id| format!("checked in as {id}")));
        notes
    }

    fn line(&self, width: usize) -> String {
        let Self { state, time, author, .. } = self;
        let name = self.name.to_string();
        let size = text::size(self.size);
        let notes = bracketed(self.notes());
        let message = text::printable(self.message.lines().next().unwrap_or_default().as_bytes());
        format!("{name:width$}  {state:9}  {time}  {author}  {size}{notes}  {message}").trim_end().to_owned()
    }
}

#[derive(Serialize)]
#[serde(transparent)]
pub struct FileLog {
    pub versions: Vec<Logged>,
    #[serde(skip)]
    pub path: ObjectPath,
    #[serde(skip)]
    pub draws_graph: bool,
}

impl Answer for FileLog {
    fn write(&self, text: &mut Text) {
        let width = self.versions.iter().map(|version| version.name.to_string().len()).max().unwrap_or(0);
        let lines = self.versions.iter().map(|version| version.line(width));
        let nodes = self.versions.iter().map(|version| (&version.name, version.child_names.as_slice()));
        match self.draws_graph {
            _ if self.versions.is_empty() => text.line(format_args!("{} has no versions.", self.path)),
            true => text.lines(graph::draw(nodes.zip(lines))),
            false => text.lines(lines),
        }
    }
}

/// One version of a directory.
#[derive(Serialize)]
pub struct DirectoryVersion {
    #[serde(flatten)]
    pub version: OfVersion,
    pub state: Spelled<State>,
    pub parents: Vec<u32>,
    pub time: Stamp,
    pub author: String,
    pub message: String,
    pub context: Option<Spelled<Name>>,
    /// Padded as wide as the directory's last.
    #[serde(skip)]
    pub number: String,
}

impl Display for DirectoryVersion {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Self { number, time, author, message, .. } = self;
        let note = bracketed(self.context.iter().map(|name| format!("in context {name}")));
        write!(f, "{number}  {time}  {author}  {message}{note}")
    }
}

#[derive(Serialize)]
pub struct ShownDirectory {
    #[serde(flatten)]
    pub version: DirectoryVersion,
    pub files: Vec<OfVersion>,
}

impl Answer for ShownDirectory {
    fn write(&self, text: &mut Text) {
        text.line(format_args!("{}@{}", self.version.version.path, self.version));
        text.indented(&self.files);
    }
}

#[derive(Serialize)]
pub struct ShownFile {
    #[serde(flatten)]
    pub logged: Logged,
    pub ports: Vec<String>,
    pub interface_change: Option<String>,
    pub schema: Option<Spelled<Named>>,
    pub faults: Vec<String>,
    #[serde(rename = "box")]
    pub extent: Option<[f64; 4]>,
    pub constraints: Vec<Spelled<Constraint>>,
    #[serde(serialize_with = "number_of")]
    pub first: VersionId,
    #[serde(serialize_with = "number_of")]
    pub last: VersionId,
    pub default: Spelled<DefaultRule>,
    pub currency: Option<Spelled<VersionId>>,
    #[serde(rename = "locked_by", serialize_with = "holder_of")]
    pub lock: Option<Lock>,
    /// Those whose cells its release used.
    pub libraries: Vec<OfLibrary>,
}

fn number_of<S: serde::Serializer>(id: &VersionId, serializer: S) -> Result<S::Ok, S::Error> {
    id.number.serialize(serializer)
}

fn holder_of<S: serde::Serializer>(lock: &Option<Lock>, serializer: S) -> Result<S::Ok, S::Error> {
    lock.as_ref().map(|lock| &lock.user).serialize(serializer)
}

impl Answer for ShownFile {
    fn write(&self, text: &mut Text) {
        let logged = &self.logged;
        let message = logged.message.lines().map(|line| text::printable(line.as_bytes()));
        let fields = [
            ("state", logged.state.to_string()),
            ("database", logged.name.0.db.to_string()),
            ("saved", format!("{} by {}", logged.time, logged.author)),
            ("size", text::size(logged.size)),
            ("mode", format!("{:04o}", logged.mode)),
            ("message", joined(message, "\n            ")),
            ("parents", joined(&logged.parent_names, " ")),
            ("children", joined(&logged.child_names, " ")),
            ("first", self.first.to_string()),
            ("last", self.last.to_string()),
            ("default", self.default.to_string()),
            ("currency", joined(&self.currency, "")),
            ("locked", self.lock.iter().map(|lock| format!("by {} on {}", lock.user, lock.host)).collect()),
            ("ports", text::excerpt(self.ports.join(", ").as_bytes())),
            ("box", joined(self.extent.iter().flatten(), " ")),
            ("interface", self.interface_change.iter().map(|change| format!("not accepted: it {change}")).collect()),
            ("schema", joined(&self.schema, "")),
            ("faults", text::printable(self.faults.join("; ").as_bytes())),
            ("limits", joined(&self.constraints, ", ")),
            ("uses", joined(&self.libraries, ", ")),
            ("notes", logged.notes().join(", ")),
        ];
        text.line(&logged.version);
        text.indented(
            fields.iter().filter(|(_, value)| !value.is_empty()).map(|(name, value)| format!("{name:9} {value}")),
        );
    }
}

#[derive(Serialize)]
pub struct Shown {
    #[serde(flatten)]
    pub own: Either<ShownFile, ShownDirectory>,
    #[serde(flatten)]
    pub whole: Option<Whole>,
}

impl Answer for Shown {
    fn write(&self, text: &mut Text) {
        self.own.write(text);
        self.whole.iter().for_each(|whole| whole.write(text));
    }
}

#[derive(Serialize)]
pub struct DefaultVersion {
    #[serde(flatten)]
    pub version: OfVersion,
    pub rule: Spelled<DefaultRule>,
    #[serde(skip)]
    pub db: Db,
}

impl Display for DefaultVersion {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "The default in {} is {}", self.db, self.version)?;
        let is_by_number = self.version.id.as_ref().is_some_and(|id| self.rule.0 == DefaultRule::Number(id.number));
        if is_by_number { Ok(()) } else { write!(f, " ({})", self.rule) }
    }
}
