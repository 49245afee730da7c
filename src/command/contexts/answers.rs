//! What the commands on contexts and layers say.

use std::fmt::{self, Display, Formatter};

use serde::Serialize;

use crate::command::answer::{Answer, Text};
use crate::command::fields::{OfPath, OfVersion, Spelled, Stamp, joined};
use crate::command::merging::Merged;
use crate::model::{Context, Entry, Name, ObjectPath};
use crate::text;

#[derive(Serialize)]
pub struct ListedContext {
    name: Spelled<Name>,
    kind: &'static str,
    frozen: bool,
    active: bool,
    created: Option<Stamp>,
    #[serde(skip)]
    noun: &'static str,
}

impl ListedContext {
    /// `None` stands for `default`.
    pub fn new(context: Option<&Context>, active: &Name) -> Self {
        let name = context.map_or_else(Name::default_context, |context| context.name.clone());
        Self {
            kind: if context.is_some_and(|context| context.is_label) { "label" } else { "context" },
            frozen: context.is_some_and(|context| context.frozen.is_some()),
            active: name == *active,
            created: context.map(|context| Stamp(context.created)),
            noun: context.map_or("", Context::noun),
            name: Spelled(name),
        }
    }
}

#[derive(Serialize)]
pub struct ListedContexts(pub Vec<ListedContext>);

impl Answer for ListedContexts {
    fn write(&self, text: &mut Text) {
        let width = self.0.iter().map(|context| context.name.0.as_str().chars().count()).max().unwrap_or(0);
        for ListedContext { name, active, created, noun, .. } in &self.0 {
            let mark = if *active { '*' } else { ' ' };
            text.line(format!("{mark} {name:width$}  {noun:14}  {}", joined(created, "")).trim_end());
        }
    }
}

#[derive(Serialize)]
pub struct ShownContext {
    #[serde(flatten)]
    pub context: ListedContext,
    pub pins: Vec<OfVersion>,
    pub layers: Vec<Spelled<Name>>,
    pub changes: Vec<OfVersion>,
}

impl Answer for ShownContext {
    fn write(&self, text: &mut Text) {
        let ListedContext { name, noun, created: Some(created), .. } = &self.context else {
            return text.line("default is the name for no context: each path binds to its database's default.");
        };
        text.line(format_args!("{name}: {noun}, made {created}"));
        text.section("Pins", &self.pins);
        text.section("Changed and not merged", &self.changes);
        text.section("Layers, later ones dominating", &self.layers);
    }
}

#[derive(Serialize)]
pub struct BoundByQuery {
    pub name: Spelled<Name>,
    pub files: usize,
}

impl Display for BoundByQuery {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let verb = if self.files == 1 { "matches" } else { "match" };
        write!(f, "Context `{}` follows the query, which {} {verb} now.", self.name, text::count(self.files, "file"))
    }
}

#[derive(Serialize)]
#[serde(transparent)]
pub struct MergedContext {
    pub changed: Vec<OfPath>,
    #[serde(skip)]
    pub from: Name,
    #[serde(skip)]
    pub into: Name,
    #[serde(skip)]
    pub ignored: usize,
    #[serde(skip)]
    pub combined: Merged,
}

impl Answer for MergedContext {
    fn write(&self, text: &mut Text) {
        let Self { changed, from, into, ignored, combined } = self;
        combined.write(text);
        text.indented(changed);
        text.line(format_args!("Merged {} from `{from}` into `{into}`.", text::count(changed.len(), "change")));
        if *ignored > 0 {
            let files = text::count(*ignored, "ignored file");
            text.line(format_args!("Left in `{from}`: {files}, which `cadfs status --all` lists there."));
        }
    }
}

#[derive(Serialize)]
pub struct DeletedContext {
    pub name: Spelled<Name>,
    pub destroyed: Vec<OfPath>,
    #[serde(skip)]
    pub unmerged: usize,
    #[serde(skip)]
    pub is_dry_run: bool,
}

impl Answer for DeletedContext {
    fn write(&self, text: &mut Text) {
        let mut line = format!("{} `{}`.", if self.is_dry_run { "Would delete" } else { "Deleted" }, self.name);
        if self.unmerged > 0 {
            line += &format!(" Its unmerged versions of {} stay in the history.", text::count(self.unmerged, "file"));
        }
        text.line(line);
        let heading = "Unversioned, and destroyed with it (until `cadfs gc`, `cadfs undo` brings them back)";
        text.section(heading, &self.destroyed);
    }
}

/// The files among some rows, each with the version that it binds.
pub fn bindings(rows: Vec<(ObjectPath, Entry)>) -> Vec<OfVersion> {
    rows.iter()
        .filter(|(_, entry)| !entry.is_dir())
        .map(|(path, entry)| OfVersion::perhaps(path, entry.bound()))
        .collect()
}
