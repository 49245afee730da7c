//! What the commands on equivalences and events say.

use std::collections::BTreeSet;
use std::fmt::{self, Display, Formatter};

use serde::Serialize;

use crate::command::answer::{Answer, Text};
use crate::command::fields::{OfVersion, Spelled, Stamp, indent, joined};
use crate::error::{Error, Kind};
use crate::model::{Equivalence, Name, Standing, Time, Verdict, VersionId};
use crate::text;

#[derive(Serialize)]
struct Waiver {
    by: String,
    reason: String,
}

#[derive(Serialize)]
pub struct Judged {
    equivalence: u64,
    rule: String,
    members: Vec<OfVersion>,
    proved: bool,
    waiver: Option<Waiver>,
    steps: Vec<String>,
    events: Vec<u64>,
    #[serde(skip)]
    verdict: Verdict,
}

impl Judged {
    pub fn new(verdict: Verdict) -> Self {
        let waiver = match verdict.standing.clone() {
            Standing::Waived { by, reason } => Some(Waiver { by, reason }),
            _ => None,
        };
        Self {
            equivalence: verdict.number,
            rule: verdict.rule.clone(),
            members: verdict.members.iter().map(OfVersion::named).collect(),
            proved: verdict.standing == Standing::Proved,
            waiver,
            steps: verdict.steps.clone(),
            events: verdict.events.clone(),
            verdict,
        }
    }

    fn is_unproven(&self) -> bool {
        self.verdict.standing == Standing::Unproven
    }
}

#[derive(Serialize)]
pub struct Validated {
    valid: bool,
    constraints: Vec<Judged>,
}

impl Validated {
    pub fn new(verdicts: Vec<Verdict>) -> Self {
        let constraints: Vec<_> = verdicts.into_iter().map(Judged::new).collect();
        Self { valid: !constraints.iter().any(Judged::is_unproven), constraints }
    }
}

impl Answer for Validated {
    fn write(&self, text: &mut Text) {
        text.lines(self.constraints.iter().map(|judged| &judged.verdict));
        text.lines(self.constraints.is_empty().then_some("No constraint applies."));
    }

    fn failure(&self) -> Option<Error> {
        let unproven = self.constraints.iter().filter(|judged| judged.is_unproven()).count();
        let cause = format!("{unproven} of {} not proved", text::count(self.constraints.len(), "constraint"));
        (!self.valid).then(|| {
            Error::new(Kind::Refused, cause).hint("`cadfs run --as TOOL -- COMMAND` runs a check and records it")
        })
    }
}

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
