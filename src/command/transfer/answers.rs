//! What `import`, `export` and `backup` say.

use std::collections::BTreeSet;
use std::fmt::{self, Display, Formatter};

use serde::Serialize;

use crate::command::answer::{Answer, Either, Text};
use crate::command::fields::{OfVersion, PathName, Spelled};
use crate::error::{Error, Kind};
use crate::model::{GITIGNORE_FILE, Name, ObjectPath, SETTINGS_FILE};
use crate::text;

#[derive(Serialize)]
pub struct ImportedFiles {
    pub files: usize,
    pub versions: usize,
    pub passed_over: Vec<String>,
    pub notes: Vec<String>,
    pub failures: Vec<String>,
}

impl Answer for ImportedFiles {
    fn write(&self, text: &mut Text) {
        let versions = text::count(self.versions, "new version");
        text.line(format_args!("Imported {versions} from {}.", text::count(self.files, "file")));
        text.lines(&self.notes);
        for name in &self.passed_over {
            let advice = if name.ends_with("/.git") { "; --git brings in its history" } else { "" };
            text.line(format_args!("Passed over {name}{advice}"));
        }
        text.lines(self.failures.iter().map(|failure| format!("Not imported: {failure}")));
    }

    fn failure(&self) -> Option<Error> {
        let cause = format!("{} could not be imported", text::count(self.failures.len(), "file"));
        let hint = "the rest is in; mend those and import again, or copy them with `cp -a`";
        (!self.failures.is_empty()).then(|| Error::new(Kind::Io, cause).hint(hint))
    }
}

/// A branch or a tag, with its name here.
#[derive(Serialize)]
pub struct NamedRef {
    #[serde(rename = "ref")]
    pub git_name: String,
    pub name: Spelled<Name>,
}

#[derive(Serialize)]
pub struct ImportedHistory {
    pub commits: usize,
    pub versions: usize,
    pub refs: Vec<NamedRef>,
    pub lfs_pointers: usize,
    pub notes: BTreeSet<String>,
}

impl Answer for ImportedHistory {
    fn write(&self, text: &mut Text) {
        let commits = text::count(self.commits, "new commit");
        text.line(format_args!("Imported {commits} as {}.", text::count(self.versions, "version")));
        text.lines(&self.notes);
    }
}

#[derive(Serialize)]
#[serde(transparent)]
pub struct Imported {
    pub outcome: Either<ImportedFiles, ImportedHistory>,
    #[serde(skip)]
    pub has_unused_gitignore: bool,
}

impl Answer for Imported {
    fn write(&self, text: &mut Text) {
        self.outcome.write(text);
        if self.has_unused_gitignore {
            let advice = format!("To leave what that names unversioned, put `gitignore = true` in {SETTINGS_FILE}.");
            text.line(format_args!("It has a {GITIGNORE_FILE}. {advice}"));
        }
    }

    fn failure(&self) -> Option<Error> {
        self.outcome.failure()
    }
}

#[derive(Serialize)]
pub struct ExportedFile {
    #[serde(flatten)]
    pub version: OfVersion,
    /// None for a symlink.
    pub sha256: Option<String>,
}

#[derive(Serialize)]
pub struct ExportedFiles {
    pub manifest: String,
    pub files: Vec<ExportedFile>,
    /// The files whose bytes are gone.
    pub purged: Vec<PathName>,
    /// FIFOs, sockets and devices.
    #[serde(skip)]
    pub passed_over: Vec<ObjectPath>,
}

impl Answer for ExportedFiles {
    fn write(&self, text: &mut Text) {
        let files = text::count(self.files.len(), "file");
        text.line(format_args!("Exported {files}; {} lists their versions and checksums.", self.manifest));
        text.lines(self.purged.iter().map(|path| format!("Left out {path}, which has been purged")));
        text.lines(
            self.passed_over.iter().map(|path| format!("Passed over {path}, which is a FIFO, a socket or a device")),
        );
    }
}

#[derive(Serialize)]
pub struct ExportedHistory {
    pub commits: usize,
    pub refs: Vec<String>,
    pub notes: BTreeSet<String>,
}

impl Display for ExportedHistory {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "Exported {} under {}.", text::count(self.commits, "commit"), text::count(self.refs.len(), "ref"))?;
        self.notes.iter().try_for_each(|note| write!(f, "\n{note}"))
    }
}

#[derive(Serialize)]
#[serde(untagged)]
pub enum Exported {
    Written {
        #[serde(flatten)]
        outcome: Either<ExportedFiles, ExportedHistory>,
        /// The references that lead to nothing in the mount.
        left_out: BTreeSet<String>,
        doubts: BTreeSet<String>,
    },
    /// The tar is all that is printed.
    Printed(ExportedFiles),
}

impl Answer for Exported {
    fn write(&self, text: &mut Text) {
        if let Self::Written { outcome, left_out, doubts } = self {
            outcome.write(text);
            text.lines(left_out.iter().map(|name| format!("Not in the mount, and left out: {name}")));
            text.lines(doubts);
        }
    }
}

#[derive(Serialize)]
pub struct BackedUp {
    pub store: String,
    pub copied_bytes: u64,
    pub every_seconds: Option<u64>,
    #[serde(skip)]
    pub has_servers: bool,
}

impl Answer for BackedUp {
    fn write(&self, text: &mut Text) {
        let store = &self.store;
        text.line(format_args!(
            "Copied {} to {store}. `cadfs fsck --store {store}` checks it.",
            text::size(self.copied_bytes)
        ));
        if let Some(seconds) = self.every_seconds {
            let period = jiff::SignedDuration::from_secs(seconds as i64);
            text.line(format_args!(
                "It repeats every {period:#} while the store is mounted, until `cadfs backup --stop`."
            ));
        }
        if self.has_servers {
            text.line("What only a server has is not in it; `cadfs fetch . --history` brings that here first.");
        }
    }
}
