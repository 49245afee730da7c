//! What `merge` says.

use serde::{Deserialize, Serialize};

use crate::command::answer::{Answer, Text};
use crate::error::{Error, Kind};
use crate::formats::merge::{Conflict, Report};
use crate::text;

/// More conflicts than this in one file are left to `--json`.
const MOST_LINES: usize = 40;

#[derive(Serialize, Deserialize)]
pub struct MergedFile {
    pub path: String,
    /// Each as `DATABASE:NUMBER`, or with `--files` as its path.
    pub base: Option<String>,
    pub ours: String,
    pub theirs: String,
    /// The new version or the file that was written, if there is one.
    pub result: Option<String>,
    /// The first thousand.
    pub conflicts: Vec<Conflict>,
    pub conflict_count: usize,
    /// No conflict stands in the way of a result.
    pub is_settled: bool,
    pub has_markers: bool,
    pub notes: Vec<String>,
}

impl MergedFile {
    pub fn new(path: String, base: Option<String>, [ours, theirs]: [String; 2], report: Report) -> Self {
        let is_settled = report.is_settled();
        let Report { conflicts, count, notes, has_markers, .. } = report;
        Self {
            path,
            base,
            ours,
            theirs,
            result: None,
            conflicts,
            conflict_count: count,
            is_settled,
            has_markers,
            notes,
        }
    }
}

impl Answer for MergedFile {
    fn write(&self, text: &mut Text) {
        let Self { path, ours, theirs, .. } = self;
        let base = self.base.as_ref().map_or(String::new(), |base| format!(", from {base}"));
        let conflicts = text::count(self.conflict_count, "conflict");
        let settled = match self.conflict_count {
            0 => ".".into(),
            _ if self.has_markers => format!(", with markers at {conflicts}:"),
            _ => format!(", settling {conflicts}:"),
        };
        match &self.result {
            Some(result) if result == path => {
                text.line(format_args!("Merged {ours} and {theirs}{base}, into {path}{settled}"))
            }
            Some(result) => text.line(format_args!("Merged {path}: {ours} and {theirs}{base}, into {result}{settled}")),
            None if self.is_settled => {
                text.line(format_args!("{path}: {ours} and {theirs}{base}, would merge{settled}"))
            }
            None => text.line(format_args!("{path}: {ours} and {theirs}{base}, have {conflicts}:")),
        }
        text.indented(self.conflicts.iter().take(MOST_LINES));
        let more = self.conflict_count.saturating_sub(MOST_LINES);
        text.indented((more > 0).then(|| format!("… and {more} more; --json lists them")));
        text.indented(self.notes.iter().filter(|_| self.is_settled));
    }
}

#[derive(Default, Serialize, Deserialize)]
pub struct Merged {
    pub files: Vec<MergedFile>,
    /// The files that conflict in a way that no merge settles, such as by being removed.
    pub left: Vec<String>,
    /// What is said at the end.
    #[serde(skip)]
    pub remarks: Vec<String>,
}

impl Answer for Merged {
    fn write(&self, text: &mut Text) {
        self.files.iter().for_each(|file| file.write(text));
        text.section(
            "Removed, renamed or not plain files, and so not merged (`cadfs status` has the ways out)",
            &self.left,
        );
        text.lines(&self.remarks);
    }

    fn failure(&self) -> Option<Error> {
        let count = |is_so: fn(&MergedFile) -> bool| self.files.iter().filter(|file| is_so(file)).count();
        let (cause, hint) = match [count(|file| !file.is_settled), count(|file| file.has_markers)] {
            [0, 0] if self.files.is_empty() && !self.left.is_empty() => {
                ("nothing could be merged".into(), "`cadfs status` has the ways out")
            }
            [0, 0] => return None,
            [0, marked] => (
                format!("there are conflict markers in {}", text::count(marked, "file")),
                "edit them away; until then a check-in refuses the file",
            ),
            [stuck, _] => (
                format!("there are conflicts in {}, so nothing was merged", text::count(stuck, "file")),
                "`cadfs merge` settles those parts with --ours or --theirs, draws them with --svg FILE, hands one file to a \
                 program with --tool, and in text writes --markers",
            ),
        };
        Some(Error::new(Kind::Refused, cause).hint(hint))
    }
}
