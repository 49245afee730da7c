//! What the commands on equivalences and events say.

use std::collections::BTreeSet;
use std::fmt::{self, Display, Formatter};

use serde::Serialize;

use super::verdicts::Judged;
use crate::command::answer::{Answer, Text};
use crate::command::fields::{OfVersion, PathName, Spelled, Stamp, indent, joined, lossy};
use crate::error::Result;
use crate::model::{Equivalence, Name, Time, Verdict, VersionId};
use crate::text;

/// An equivalence as it stands.
#[derive(Serialize)]
pub struct Summary {
    #[serde(flatten)]
    pub judged: Judged,
    pub command: Option<String>,
    pub components: BTreeSet<u64>,
}

impl Display for Summary {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "{}  {}", self.judged.equivalence, Verdict { steps: Vec::new(), ..self.judged.verdict.clone() })?;
        if let Some(command) = &self.command {
            write!(f, "\n  active: {}", text::printable(command.as_bytes()))?;
        }
        if self.components.is_empty() {
            Ok(())
        } else {
            write!(f, "\n  composed of {}", joined(&self.components, ", "))
        }
    }
}

#[derive(Serialize)]
pub struct Revision {
    equivalence: u64,
    revision: u64,
    parent: Option<u64>,
    rule: String,
    members: Vec<OfVersion>,
    author: String,
    time: Stamp,
}

impl Revision {
    pub fn new(Equivalence { number, revision, parent, members, rule, author, time, .. }: Equivalence) -> Self {
        let members = members.iter().map(OfVersion::named).collect();
        Self { equivalence: number, revision, parent, rule, members, author, time: Stamp(time) }
    }
}

impl Display for Revision {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Self { equivalence, revision, rule, author, time, .. } = self;
        write!(f, "{equivalence}.{revision}  {rule}({})  {time}  {author}", joined(&self.members, ", "))?;
        self.parent.iter().try_for_each(|parent| write!(f, "  from {parent}"))
    }
}

#[derive(Serialize)]
#[serde(untagged)]
pub enum AddedEquivalence {
    Standing(Box<Summary>),
    /// There is no telling how it stands.
    First(Revision),
}

impl Answer for AddedEquivalence {
    fn write(&self, text: &mut Text) {
        match self {
            Self::First(revision) => text.line(format_args!("Added equivalence {revision}")),
            Self::Standing(summary) => {
                text.line(format_args!("Added equivalence {summary}"));
                let Judged { rule, steps, .. } = &summary.judged;
                let undefined = steps.iter().find(|step| step.contains(&format!(" define {rule}/")));
                text.indented(undefined.map(|step| text::printable(step.as_bytes())));
            }
        }
    }
}

#[derive(Serialize)]
pub struct OfEvent {
    pub event: u64,
}

#[derive(Serialize)]
pub struct ListedEvent {
    pub event: u64,
    pub tool: String,
    pub arguments: Vec<String>,
    pub directory: String,
    pub context: Spelled<Name>,
    pub author: String,
    pub time: Stamp,
    pub outcome: &'static str,
    pub reason: String,
    pub by_hand: bool,
    pub read: Vec<OfVersion>,
    pub wrote: Vec<OfVersion>,
    /// As proofs name it.
    #[serde(skip)]
    pub line: String,
}

impl ListedEvent {
    fn command_line(&self) -> String {
        let quoted = |word: &String| match word.is_empty() || word.contains([' ', '\'', '"', '\n']) {
            true => format!("'{}'", word.replace('\'', "'\\''")),
            false => word.clone(),
        };
        text::printable(joined(self.arguments.iter().map(quoted), " ").as_bytes())
    }
}

impl Display for ListedEvent {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        f.write_str(&self.line)
    }
}

#[derive(Serialize)]
pub struct ShownEvent {
    #[serde(flatten)]
    pub event: ListedEvent,
    pub lapsed: Vec<String>,
    /// Why it proves nothing, whatever its outcome.
    pub flaw: Option<String>,
    pub read_unversioned: Vec<PathName>,
    pub missed: Vec<PathName>,
    pub listed: Vec<PathName>,
    pub outside: Vec<String>,
    pub has_log: bool,
}

#[derive(Serialize)]
pub struct Printed {
    pub event: u64,
    #[serde(serialize_with = "lossy")]
    pub log: Vec<u8>,
}

impl Answer for Printed {
    fn write(&self, text: &mut Text) {
        // It may be a colleague's, and must not drive the terminal.
        let lines = self.log.strip_suffix(b"\n").unwrap_or(&self.log);
        let safe = |line: &[u8]| joined(line.split(|&byte| byte == b'\t').map(text::printable), "\t");
        text.lines(text::lines(lines).filter(|_| !self.log.is_empty()).map(safe));
    }
}

impl Answer for ShownEvent {
    fn write(&self, text: &mut Text) {
        let event = &self.event;
        let mut fields = vec![
            ("command", event.command_line()),
            ("in", text::printable(event.directory.as_bytes())),
            ("context", event.context.to_string()),
            ("reason", text::printable(event.reason.as_bytes())),
        ];
        fields.extend(event.read.iter().map(|read| ("read", read.to_string())));
        fields.extend(event.wrote.iter().map(|wrote| ("wrote", wrote.to_string())));
        fields.extend(self.read_unversioned.iter().map(|path| ("read", format!("{path} (unversioned)"))));
        fields.extend([
            ("missed", text::few(&self.missed)),
            ("listed", text::few(&self.listed)),
            ("outside", self.outside.join(", ")),
        ]);
        fields.extend(self.has_log.then(|| ("output", format!("`cadfs event log {}` prints it", event.event))));
        fields.extend(self.flaw.iter().map(|flaw| ("flaw", format!("it {flaw}"))));
        fields.extend(self.lapsed.iter().map(|lapse| ("lapsed", format!("it {lapse}"))));
        text.line(event);
        text.indented(
            fields.iter().filter(|(_, value)| !value.is_empty()).map(|(name, value)| format!("{name:8} {value}")),
        );
    }
}

/// Where a version came from. JSON has only an event, or null.
pub enum Maker {
    Run(Box<ListedEvent>),
    /// A run that is shown further up.
    Repeat(OfEvent),
    Save {
        time: Time,
        author: String,
    },
    Deleted,
}

impl Serialize for Maker {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Run(event) => event.serialize(serializer),
            Self::Repeat(event) => event.serialize(serializer),
            Self::Save { .. } | Self::Deleted => serializer.serialize_none(),
        }
    }
}

#[derive(Serialize)]
pub struct Ancestor {
    #[serde(flatten)]
    pub version: OfVersion,
    pub depth: usize,
    pub moved_on: bool,
    pub now: Option<Spelled<VersionId>>,
    pub made_by: Maker,
}

impl Display for Ancestor {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "{}{}", indent(self.depth), self.version)?;
        match &self.now {
            _ if !self.moved_on => {}
            Some(now) => write!(f, "  (moved on: now version {now})")?,
            None => f.write_str("  (moved on: removed)")?,
        }
        match &self.made_by {
            Maker::Run(event) => {
                write!(f, "  from {event}{}{}", if event.by_hand { "" } else { ": " }, event.command_line())
            }
            Maker::Repeat(OfEvent { event }) => write!(f, "  from event {event}, as above"),
            Maker::Save { time, author } => write!(f, "  saved at {time} by {author}"),
            Maker::Deleted => f.write_str("  since deleted"),
        }
    }
}
