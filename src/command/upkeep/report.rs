//! What `status` says: a list for each kind of thing that needs attention.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};

use serde::Serialize;

use super::pending::{Differences, Unsent};
use crate::command::answer::{Answer, Text};
use crate::command::databases::{Held, LibraryState};
use crate::command::fields::{OfPath, OfVersion, PathName, Spelled, Stamp, joined};
use crate::command::transfer::BackupState;
use crate::error::{Error, Result};
use crate::model::{Db, How, Name, VersionId};
use crate::text::{self, few};

/// So many lines of a list are printed, without `--all`.
const PRINTED: usize = 20;

/// Something about one file, or one version.
#[derive(Serialize)]
pub struct Item<S, D> {
    #[serde(flatten)]
    pub subject: S,
    #[serde(flatten)]
    pub detail: D,
}

impl<S: Display, D: Display> Display for Item<S, D> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "{}{}", self.subject, self.detail)
    }
}

/// Declares what an item has beside its subject, and how that goes on from the subject in text.
macro_rules! detail {
    ($name:ident { $($field:ident: $kind:ty),* } => $($text:tt)*) => {
        #[derive(Serialize)]
        pub struct $name {
            $(pub $field: $kind,)*
        }

        impl Display for $name {
            #[allow(unused_variables)]
            fn fmt(&self, f: &mut Formatter) -> fmt::Result {
                let Self { $($field),* } = self;
                write!(f, $($text)*)
            }
        }
    };
}

detail!(Trouble { database: Spelled<Db>, trouble: String } => "{database}: {trouble}");
detail!(Interruption { cause: String, file: String } => ": {cause}; its bytes are in {file}");
detail!(Fault { fault: String } => ": {}", text::printable(fault.as_bytes()));
detail!(Moved { reason: &'static str, approved: Spelled<VersionId>, now: Option<Spelled<VersionId>> } => " was {reason}");
detail!(Staleness { components: Vec<Item<OfPath, Moved>> } => ": {}", few(components));
detail!(Unproved { rule: String, state: &'static str } => "{rule} ({state})");
detail!(NotProved { constraints: Vec<Unproved> } => ": {}", few(constraints));
detail!(PortChange { change: String } => " {change}");
detail!(StaleBelow { stale: Vec<PathName> } => ": {}", few(stale));
detail!(Unresolved { references: Vec<String> } => ": {}", few(references));
detail!(Cycle { through: PathName } => " contains itself, through {through}");
detail!(
    TwoVersions { component: PathName, versions: [Spelled<VersionId>; 2] } =>
    " reaches both {component}@{} and {component}@{}", versions[0], versions[1]
);
detail!(Behind { newer: Spelled<VersionId>, author: String } => ": {author} has checked in {newer}");
detail!(
    Locked { user: String, host: String, time: Stamp, message: String } =>
    " by {user} on {host} since {time}{}", format!("  {}", text::printable(message.as_bytes())).trim_end()
);

#[derive(Serialize)]
pub struct Alternative {
    #[serde(flatten)]
    pub version: OfVersion,
    pub alternative_to: Spelled<VersionId>,
}

impl Display for Alternative {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Self { version, alternative_to } = self;
        write!(f, "{version} is an alternative to {}@{alternative_to}, which its author had not loaded", version.path)
    }
}

#[derive(Serialize)]
pub struct Report {
    pub context: Spelled<Name>,
    pub read_only: bool,
    pub mount: String,
    pub store: String,
    /// Why the store takes no more changes.
    #[serde(serialize_with = "cause_of")]
    pub failure: Option<Error>,
    pub truncated: bool,
    pub being_read: Option<BeingRead>,
    pub held: Option<Held>,
    pub servers: Vec<Trouble>,
    pub libraries: Vec<LibraryState>,
    pub backup: BackupState,
    pub cut_short: Vec<Item<OfPath, Interruption>>,
    pub faults: Vec<Item<OfPath, Fault>>,
    pub stale: Vec<Item<OfVersion, Staleness>>,
    pub interfaces: Vec<Item<OfVersion, PortChange>>,
    pub unproved: Vec<Item<OfVersion, NotProved>>,
    /// Only with `--deep`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stale_below: Option<Vec<Item<OfPath, StaleBelow>>>,
    pub unreadable: Vec<Item<OfPath, Fault>>,
    pub doubts: Vec<Item<OfPath, Fault>>,
    pub unresolved: Vec<Item<OfPath, Unresolved>>,
    /// The directories that would resolve some of those, by their key under `[search]`.
    pub search_suggestions: BTreeMap<&'static str, Vec<PathName>>,
    pub cycles: Vec<Item<OfPath, Cycle>>,
    pub clashes: Vec<Item<OfPath, TwoVersions>>,
    pub alternatives: Vec<Alternative>,
    pub behind: Vec<Item<OfVersion, Behind>>,
    pub locks: Vec<Item<OfPath, Locked>>,
    pub unmerged: Vec<OfVersion>,
    #[serde(flatten)]
    pub differences: Differences,
    /// Only with `--all`, which also prints every list whole.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unversioned: Option<Vec<OfPath>>,
}

/// The operations whose files have not been read for their components yet.
#[derive(Serialize)]
pub struct BeingRead {
    pub operations: usize,
    pub since: Stamp,
    pub first: String,
}

impl Display for BeingRead {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let operations = crate::text::count(self.operations, "operation");
        let first = crate::text::excerpt(self.first.as_bytes());
        writeln!(f, "Still reading the files of {operations}, from `{first}` on.")?;
        write!(
            f,
            "Until then some that are stale, unresolved or unproved may be missing here; `cadfs status --wait` waits."
        )
    }
}

fn cause_of<S: serde::Serializer>(error: &Option<Error>, serializer: S) -> Result<S::Ok, S::Error> {
    error.as_ref().map(Error::cause).serialize(serializer)
}

impl Report {
    fn list(&self, text: &mut Text, heading: &str, items: &[impl Display]) {
        let printed = if self.unversioned.is_some() { items.len() } else { items.len().min(PRINTED) };
        text.lines((!items.is_empty()).then_some(""));
        text.section(heading, &items[..printed]);
        text.indented((printed < items.len()).then_some("… and more; --all lists them"));
    }
}

/// What is renamed only with its directory goes without saying.
fn told(changes: &[Unsent]) -> Vec<&Unsent> {
    changes.iter().filter(|unsent| !unsent.change.is_implied).collect()
}

/// It counts the removals if they fill the list.
fn unsent_heading(changes: &[Unsent]) -> String {
    match changes.iter().filter(|unsent| unsent.change.how == How::Removed && !unsent.change.is_dir).count() {
        removals if removals > PRINTED / 2 => format!("Not checked in ({removals} files are removed)"),
        _ => "Not checked in".into(),
    }
}

impl Answer for Report {
    fn write(&self, text: &mut Text) {
        let name = &self.context;
        let stale_below = self.stale_below.as_deref().unwrap_or_default();
        let unversioned = self.unversioned.as_deref().unwrap_or_default();
        text.line(format_args!("Context: {name}{}", if self.read_only { " (read-only)" } else { "" }));
        text.lines(&self.held);
        text.lines(&self.failure);
        text.lines(&self.being_read);
        self.list(text, "Servers", &self.servers);
        self.list(text, "Libraries", &Vec::from_iter(self.libraries.iter().flat_map(LibraryState::news)));
        self.list(text, "Backup", &self.backup.news());
        self.list(text, "Saves that were cut short (remove the kept file once you are done with it)", &self.cut_short);
        self.list(text, "Faults in settings, attributes and rules", &self.faults);
        self.list(text, "Stale (check each, then save it or `cadfs approve` it)", &self.stale);
        self.list(text, "Changed ports (`cadfs accept` each, or `cadfs fork` it to a new object)", &self.interfaces);
        self.list(
            text,
            "Not proved (`cadfs validate` says why, and `cadfs check` runs declared checks)",
            &self.unproved,
        );
        self.list(text, "Composites with something stale further down, and what", stale_below);
        self.list(text, "Saved, but not read to the end", &self.unreadable);
        self.list(text, "Unresolved references (`search` in .cadfs.toml says where to look)", &self.unresolved);
        let setting = |(key, dirs): (_, &Vec<PathName>)| {
            let quoted = dirs.iter().map(|dir| {
                toml_edit::Value::from(if dir.0.is_root() { ".".into() } else { dir.0.to_text() }).to_string()
            });
            format!("{key} = [{}]", joined(quoted, ", "))
        };
        self.list(
            text,
            "Some would be found with this added under [search]",
            &Vec::from_iter(self.search_suggestions.iter().map(setting)),
        );
        self.list(text, "Files that may need more than their components", &self.doubts);
        self.list(text, "Cycles", &self.cycles);
        self.list(text, "Two versions of one object", &self.clashes);
        self.list(text, "Alternatives (`cadfs merge PATH REF` joins two)", &self.alternatives);
        let Differences { conflicts, not_checked_in, private, not_shared, shared_names, way_to_share, .. } =
            &self.differences;
        self.list(text, "Conflicts", conflicts);
        self.list(text, "Behind a shared version", &self.behind);
        self.list(text, "Locked", &self.locks);
        self.list(text, &format!("Changed in `{name}` and not merged"), &self.unmerged);
        self.list(text, &format!("Changed in `{name}` and not shared (`cadfs context share {name}`)"), not_shared);
        self.list(text, &unsent_heading(not_checked_in), &told(not_checked_in));
        self.list(text, &format!("Private changes, {way_to_share}"), &told(private));
        self.list(text, "Shared names", shared_names);
        self.list(text, "Unversioned, so their saves are not kept (`cadfs convert` versions one)", unversioned);
    }
}
