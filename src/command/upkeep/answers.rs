//! What the commands on the whole store say, apart from `status`.

use std::fmt::{self, Display, Formatter};
use std::path::PathBuf;

use serde::Serialize;

use crate::command::answer::{Answer, Text};
use crate::command::fields::{OfPath, OfVersion, Stamp, bracketed};
use crate::error::{Error, Result};
use crate::model::{Operation, Seq};
use crate::text;

#[derive(Serialize)]
pub struct Synced {
    #[serde(serialize_with = "causes")]
    pub not_caught_up: Vec<Error>,
    #[serde(skip)]
    pub is_strict: bool,
}

fn causes<S: serde::Serializer>(errors: &[Error], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(errors.iter().map(Error::cause))
}

impl Answer for Synced {
    fn write(&self, text: &mut Text) {
        text.lines(self.not_caught_up.iter().map(|error| format!("Every save is durable. Not caught up with {error}")));
    }

    fn failure(&self) -> Option<Error> {
        let kind = self.not_caught_up.first().filter(|_| self.is_strict)?.kind;
        Some(
            Error::new(kind, "this mount may not have the latest work")
                .hint("mend what is said above, and run this again"),
        )
    }
}

#[derive(Serialize)]
pub struct ListedOperation {
    operation: u64,
    time: Stamp,
    author: String,
    summary: String,
    shared: bool,
    undone: bool,
    undoes: Option<u64>,
}

impl ListedOperation {
    pub fn new(Operation { seq, time, author, summary, shared, undone, undoes }: Operation) -> Self {
        Self { operation: seq.0, time: Stamp(time), author, summary, shared, undone, undoes: undoes.map(|seq| seq.0) }
    }
}

impl Display for ListedOperation {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Self { operation, time, author, summary, .. } = self;
        let note = bracketed(self.undone.then_some("undone").or(self.shared.then_some("shared")));
        write!(f, "{operation:>6}  {time}  {author}  {summary}{note}")
    }
}

#[derive(Serialize)]
pub struct UndoneOperation {
    #[serde(flatten)]
    pub undone: ListedOperation,
    pub lost: Vec<OfPath>,
    /// The undo's own operation.
    #[serde(skip)]
    pub by: Seq,
}

impl Answer for UndoneOperation {
    fn write(&self, text: &mut Text) {
        text.line(format_args!("Undid operation {}: {}", self.undone.operation, self.undone.summary));
        text.indented(self.lost.iter().map(|path| format!("{path} was unversioned, and `cadfs gc` has reclaimed it")));
        text.line(format_args!("`cadfs undo {}` does it again.", self.by.0));
    }
}

#[derive(Serialize)]
pub struct Collected {
    pub content_bytes_before: u64,
    pub content_bytes: u64,
}

impl Display for Collected {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let [before, after] = [self.content_bytes_before, self.content_bytes].map(text::size);
        write!(f, "Content took {before} and now takes {after}.")
    }
}

#[derive(Serialize)]
#[serde(transparent)]
pub struct Pruned {
    pub gone: Vec<OfVersion>,
    #[serde(skip)]
    pub is_dry_run: bool,
}

impl Answer for Pruned {
    fn write(&self, text: &mut Text) {
        let versions = text::count(self.gone.len(), "version");
        text.indented(&self.gone);
        text.line(match self.is_dry_run {
            true => format!("Would prune {versions}."),
            false if self.gone.is_empty() => "Nothing to prune.".into(),
            false => {
                format!("Pruned {versions}. `cadfs gc` reclaims the space; until then `cadfs undo` brings them back.")
            }
        });
    }
}

#[derive(Default, Serialize)]
pub struct Statistics {
    pub objects: usize,
    pub versions: usize,
    pub version_bytes: u64,
    pub process: u32,
    pub journal_bytes: u64,
    pub content_bytes: u64,
    pub index_bytes: u64,
    pub work_bytes: u64,
    #[serde(skip)]
    pub store: PathBuf,
}

impl Answer for Statistics {
    fn write(&self, text: &mut Text) {
        let versions = text::count(self.versions, "version");
        let objects = text::count(self.objects, "object");
        let parts = [
            ("journal", self.journal_bytes),
            ("content", self.content_bytes),
            ("index", self.index_bytes),
            ("work", self.work_bytes),
        ];
        text.line(format_args!("Store {}", self.store.display()));
        text.line(format_args!("{versions} of {objects}, {} in all", text::size(self.version_bytes)));
        text.indented(parts.map(|(part, bytes)| format!("{part:8} {:>10}", text::size(bytes))));
    }
}
