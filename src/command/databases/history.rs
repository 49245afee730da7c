//! `checkin --history`: the imported commits, which go ahead of whatever else is pending.

use serde::Serialize;

use super::syntax;
use crate::command::answer::{Answer, Text};
use crate::command::fields::OfCommit;
use crate::command::scope::Scope;
use crate::error::{Error, Result, fail};
use crate::model::Db;
use crate::repo::transfer;
use crate::text;

#[derive(Serialize)]
struct SentCommit {
    #[serde(flatten)]
    original: OfCommit,
    /// Null in a dry run, and for a commit that changed no file.
    checkin: Option<u64>,
}

#[derive(Serialize)]
pub struct SentHistory {
    commits: Vec<SentCommit>,
    /// How many commits of merged branches have gone within their merges.
    merged: usize,
    #[serde(skip)]
    to: Db,
    #[serde(skip)]
    is_dry_run: bool,
}

#[derive(Serialize)]
pub struct WithHistory<A> {
    #[serde(flatten)]
    pub history: SentHistory,
    /// A dry run cannot tell it.
    pub rest: Option<A>,
}

impl<A: Answer> Answer for WithHistory<A> {
    fn write(&self, text: &mut Text) {
        let SentHistory { commits, merged, to, is_dry_run } = &self.history;
        let numbers: Vec<_> = commits.iter().filter_map(|commit| commit.checkin).collect();
        let sent = text::count(numbers.len(), "commit");
        text.line(match numbers[..] {
            _ if *is_dry_run => {
                format!("Would check in {}, and then whatever else is pending.", text::count(commits.len(), "commit"))
            }
            [] => format!("{to} has every imported commit."),
            [only] => format!("Checked in {sent} as {to}:c{only}."),
            [first, .., last] => format!("Checked in {sent} as {to}:c{first} to c{last}."),
        });
        let idle = commits.len() - numbers.len();
        text.lines(
            (idle > 0 && !is_dry_run)
                .then(|| format!("Passed over {}, which changed no file.", text::count(idle, "commit"))),
        );
        text.lines(
            (*merged > 0).then(|| format!("Each merge takes the commits of its branch as one: {merged} in all.")),
        );
        self.rest.iter().for_each(|rest| rest.write(text));
    }
}

impl syntax::Checkin {
    pub(super) fn send_history(&self, scope: &Scope) -> Result<SentHistory> {
        let to = &self.to;
        if *to == Db::PUBLIC {
            fail!(Usage, "a history is not released"; "check it in to a project database");
        }
        let (tx, view) = scope.read()?;
        let history = transfer::due_history(&tx, &view, to, &scope.areas(&tx, &view, &self.targets)?)?;
        let mut commits = Vec::new();
        for (done, commit) in history.commits.iter().enumerate() {
            scope.go_on(&format!("Checking in commit {} of {}", done + 1, history.commits.len()))?;
            let send = || scope.share(|tx, _| transfer::check_in_commit(tx, &history, commit, to));
            let about = |error: Error| error.about(format!("after {}", text::count(done, "commit")));
            let checkin = if self.dry_run { None } else { send().map_err(about)?.checkin };
            commits.push(SentCommit { original: OfCommit::new(&commit.original), checkin });
        }
        Ok(SentHistory { commits, merged: history.merged, to: to.clone(), is_dry_run: self.dry_run })
    }
}
