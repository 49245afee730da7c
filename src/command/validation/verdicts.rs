//! What `validate` says: each verdict with its steps, or for many a table of files by checks.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use crate::command::answer::{Answer, Text};
use crate::command::fields::{OfVersion, joined};
use crate::error::{Error, Kind};
use crate::model::{Standing, Verdict};
use crate::repo::Tx;
use crate::repo::validation::{self, Finding, Outcome, Roster};
use crate::text;

/// With more verdicts than this, or any declared check, there is a table.
const SPELLED_OUT: usize = 4;
const ROWS: usize = 10;
/// Beneath the table, so many verdicts are explained.
const EXPLAINED: usize = 3;

pub fn outcome_word(outcome: Outcome) -> &'static str {
    match outcome {
        Outcome::Failed => "failed",
        Outcome::Blocked => "blocked",
        Outcome::Lapsed => "lapsed",
        Outcome::NotRun => "not run",
        Outcome::Unmade => "output differs",
        Outcome::Waived => "waived",
        Outcome::Proved => "proved",
    }
}

#[derive(Serialize)]
struct Waiver {
    by: String,
    reason: String,
}

#[derive(Serialize)]
pub struct Judged {
    /// 0 for a declared check.
    pub equivalence: u64,
    pub rule: String,
    members: Vec<OfVersion>,
    proved: bool,
    state: &'static str,
    waiver: Option<Waiver>,
    pub steps: Vec<String>,
    events: Vec<u64>,
    /// The event whose output `event log` prints.
    log: Option<u64>,
    cautions: Vec<String>,
    #[serde(skip)]
    pub verdict: Verdict,
    #[serde(skip)]
    pub outcome: Outcome,
}

impl Judged {
    pub fn new(tx: &Tx, Finding { verdict, outcome, event, cautions, .. }: Finding) -> Self {
        let waiver = match verdict.standing.clone() {
            Standing::Waived { by, reason } => Some(Waiver { by, reason }),
            _ => None,
        };
        Self {
            equivalence: verdict.number,
            rule: verdict.rule.clone(),
            members: verdict.members.iter().map(OfVersion::named).collect(),
            proved: verdict.standing == Standing::Proved,
            state: outcome_word(outcome),
            waiver,
            steps: verdict.steps.clone(),
            events: verdict.events.clone(),
            log: event.filter(|event| validation::has_log(tx, *event)),
            cautions,
            verdict,
            outcome,
        }
    }

    pub fn is_unproven(&self) -> bool {
        self.verdict.standing == Standing::Unproven
    }

    fn cell(&self) -> String {
        match (self.outcome, self.log) {
            (Outcome::Failed, Some(log)) => format!("FAILED (log {log})"),
            (Outcome::Failed, None) => "FAILED".into(),
            _ if !self.cautions.is_empty() => format!("{}*", self.state),
            _ => self.state.into(),
        }
    }

    /// Why it is not proved, or what it is proved in spite of, on one line.
    pub fn explanation(&self) -> Option<String> {
        let why = match &self.verdict.standing {
            Standing::Unproven => self.steps.first()?.clone(),
            Standing::Proved => format!("proved, but {}", self.cautions.first()?),
            waived => waived.to_string(),
        };
        Some(format!("{}({}): {}", self.rule, joined(&self.members, ", "), text::printable(why.as_bytes())))
    }
}

#[derive(Serialize)]
pub struct Validated {
    valid: bool,
    pub constraints: Vec<Judged>,
    /// The patterns that match nothing.
    pub warnings: Vec<String>,
    #[serde(skip)]
    is_whole: bool,
}

impl Validated {
    /// With `is_whole`, nothing is left out of the text.
    pub fn new(tx: &Tx, mut findings: Vec<Finding>, roster: &Roster, is_whole: bool) -> Self {
        findings.sort_by(|a, b| {
            (a.verdict.number, &a.verdict.members, &a.verdict.rule).cmp(&(
                b.verdict.number,
                &b.verdict.members,
                &b.verdict.rule,
            ))
        });
        let constraints: Vec<_> = findings.into_iter().map(|finding| Judged::new(tx, finding)).collect();
        let warnings = roster.idle().into_iter().map(|(file, warning)| format!("{file}: {warning}")).collect();
        Self { valid: !constraints.iter().any(Judged::is_unproven), constraints, warnings, is_whole }
    }

    pub fn unproven(&self) -> usize {
        self.constraints.iter().filter(|judged| judged.is_unproven()).count()
    }

    /// The worst first. With `only_unproved`, a row in which all is proved is left out.
    pub fn write_table(&self, text: &mut Text, only_unproved: bool) {
        let mut by_file = BTreeMap::<_, Vec<_>>::new();
        for judged in &self.constraints {
            by_file.entry(joined(judged.members.first(), "")).or_default().push(judged);
        }
        let mut rows = Vec::from_iter(by_file);
        let rank = |judged: &&Judged| (judged.outcome, judged.cautions.is_empty());
        rows.iter_mut().for_each(|(_, row)| row.sort_by_key(rank));
        rows.sort_by_key(|(_, row)| rank(&row[0]));
        rows.retain(|(_, row)| !only_unproved || row[0].is_unproven());
        let (shown, rest) = rows.split_at(if self.is_whole { rows.len() } else { rows.len().min(ROWS) });
        let rules: BTreeSet<_> = shown.iter().flat_map(|(_, row)| row).map(|judged| &judged.rule).collect();
        let mut table = vec![Vec::from_iter(
            ["file".to_owned()].into_iter().chain(rules.iter().map(|rule| text::printable(rule.as_bytes()))),
        )];
        for (file, row) in shown {
            let cell = |rule: &&String| {
                row.iter().find(|judged| judged.rule == **rule).map_or("-".into(), |judged| judged.cell())
            };
            table.push([file.clone()].into_iter().chain(rules.iter().map(cell)).collect());
        }
        let widths: Vec<_> =
            (0..=rules.len()).filter_map(|at| table.iter().map(|row| row[at].chars().count()).max()).collect();
        for row in table.iter().filter(|_| !shown.is_empty()) {
            text.line(joined(row.iter().zip(&widths).map(|(cell, width)| format!("{cell:width$}")), "  ").trim_end());
        }
        if !rest.is_empty() {
            let standing = match rest.iter().filter(|(_, row)| row[0].outcome != Outcome::Proved).count() {
                0 => "all proved".into(),
                count => format!("{count} of them not proved"),
            };
            text.line(format_args!("… and {} more files, {standing}; `cadfs validate --all` lists them", rest.len()));
        }
        let mut explained: Vec<_> = rows.iter().flat_map(|(_, row)| row).copied().collect();
        explained.sort_by_key(rank);
        text.lines(explained.iter().filter_map(|judged| judged.explanation()).take(if self.is_whole {
            usize::MAX
        } else {
            EXPLAINED
        }));
        let failed = explained.iter().find_map(|judged| judged.log.filter(|_| judged.outcome == Outcome::Failed));
        text.lines(failed.map(|log| format!("`cadfs event log {log}` prints a log.")));
    }

    pub fn write_warnings(&self, text: &mut Text) {
        text.lines(
            self.warnings
                .iter()
                .take(if self.is_whole { usize::MAX } else { EXPLAINED })
                .map(|warning| format!("Warning: {warning}")),
        );
    }
}

impl Answer for Validated {
    fn write(&self, text: &mut Text) {
        if self.constraints.len() > SPELLED_OUT || self.constraints.iter().any(|judged| judged.equivalence == 0) {
            self.write_table(text, false);
        } else {
            text.lines(self.constraints.iter().map(|judged| &judged.verdict));
            text.lines(self.constraints.is_empty().then_some("No constraint applies."));
        }
        self.write_warnings(text);
    }

    fn failure(&self) -> Option<Error> {
        let cause = format!("{} of {} not proved", self.unproven(), text::count(self.constraints.len(), "constraint"));
        let hint = match self.constraints.iter().any(|judged| judged.is_unproven() && judged.equivalence == 0) {
            true => "`cadfs check` runs the checks that are not proved",
            false => "`cadfs run --as TOOL -- COMMAND` runs a check and records it",
        };
        (!self.valid).then(|| Error::new(Kind::Refused, cause).hint(hint))
    }
}
