//! `check`: running the declared checks that are not proved.
//!
//! It goes in rounds. Each judges everything afresh, and runs what is not proved and waits for nothing.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use serde::Serialize;

use super::equivalences::outlook;
use super::recipes::{Initialised, initialise};
use super::syntax;
use super::verdicts::{Judged, Validated};
use crate::command::action::{Action, Readings};
use crate::command::answer::{Answer, Either, Rehearsable, Text};
use crate::command::fields::OfVersion;
use crate::command::host::Job;
use crate::command::scope::Scope;
use crate::error::{Error, Kind, Result, fail};
use crate::model::{Bytes, CHECKS_FILE, Entry, ObjectPath, Version, View, stem_and_extension};
use crate::repo::validation::{self, Duty, Earlier, Finding, Inquiry, Outcome, Roster, Setup, Task};
use crate::repo::{Tx, notices, sharing, tree, versions};
use crate::text;

/// A check that passes and then lapses through another's outputs is run again, so often at most.
const MOST_RUNS: usize = 3;

/// What was done about one check, or would be.
#[derive(Serialize)]
pub struct Step {
    check: String,
    #[serde(flatten)]
    file: OfVersion,
    /// `passed`, `failed`, `took over`, or for a dry run `would run` and `would take over`.
    action: &'static str,
    event: Option<u64>,
    reason: String,
}

impl Step {
    fn new(finding: &Finding, action: &'static str, event: Option<u64>, reason: String) -> Self {
        Self {
            check: finding.verdict.rule.clone(),
            file: OfVersion::named(&finding.verdict.members[0]),
            action,
            event,
            reason,
        }
    }

    fn line(&self) -> String {
        let reason = if self.reason.is_empty() {
            String::new()
        } else {
            format!(": {}", text::printable(self.reason.as_bytes()))
        };
        format!("{} {}: {}{reason}", self.check, self.file.path, self.action)
    }
}

#[derive(Serialize)]
pub struct Checked {
    steps: Vec<Step>,
    #[serde(flatten)]
    outcome: Validated,
    /// How many constraints of `equiv add` are not proved, which `check` cannot run.
    others_unproved: usize,
    #[serde(skip)]
    is_dry_run: bool,
}

impl Answer for Checked {
    fn write(&self, text: &mut Text) {
        let all = self.outcome.constraints.len();
        let runs = self.steps.iter().filter(|step| step.event.is_some() || step.action == "would run").count();
        if self.is_dry_run {
            text.lines(self.steps.iter().map(Step::line));
            let blocked = self.outcome.constraints.iter().filter(|judged| judged.outcome == Outcome::Blocked);
            text.lines(blocked.filter_map(Judged::explanation));
            text.line(format_args!("{runs} of {} would run.", text::count(all, "check")));
        } else {
            self.outcome.write_table(text, true);
            text.line(format_args!(
                "{} of {} proved; {runs} ran.",
                all - self.outcome.unproven(),
                text::count(all, "check")
            ));
        }
        self.outcome.write_warnings(text);
        if self.others_unproved > 0 {
            let others = text::count(self.others_unproved, "constraint");
            text.line(format_args!(
                "Warning: not proved, and not for `check` to run: {others} from `equiv add`; see `cadfs validate`."
            ));
        }
    }

    fn failure(&self) -> Option<Error> {
        let unproven = self.outcome.unproven();
        (unproven > 0 && !self.is_dry_run).then(|| {
            Error::new(Kind::Refused, format!("{} not proved", text::count(unproven, "check")))
                .hint("mend the design or the check, and run `cadfs check` again")
        })
    }
}

/// How things stand at the start of a round.
struct Round {
    view: View,
    roster: Roster,
    findings: Vec<Finding>,
    others_unproved: usize,
}

/// The duties that have to pass before a task: the `after` checks of its own files, or if it has none, of all;
/// and those that make one of its files.
fn predecessors<'a>(task: &Task, roster: &'a Roster) -> Vec<&'a Duty> {
    let mut found = Vec::new();
    for name in &task.duty.check().after {
        let is_it = |duty: &&Duty| duty.check().name == *name && duty.declared.dir == task.duty.declared.dir;
        let own: Vec<_> = task.parts.iter().flat_map(|(path, _)| roster.involving(path)).filter(is_it).collect();
        found.extend(if own.is_empty() { roster.all().filter(is_it).collect() } else { own });
    }
    for (path, _) in &task.parts {
        let name = &task.duty.check().name;
        let is_earlier = |duty: &&Duty| duty.check().name != *name && !duty.check().after.contains(name);
        found.extend(roster.involving(path).filter(|duty| duty.makes.contains(path)).filter(is_earlier));
    }
    found
}

/// What tells one run that is due from another.
fn identity(task: &Task) -> impl Ord + use<> {
    let parts = task.parts.iter().map(|(path, version)| (path.clone(), version.content.hash));
    (task.duty.key(), Vec::from_iter(parts))
}

fn job(tx: &Tx, view: &View, number: usize, Task { duty, parts, outside }: &Task) -> Result<Job> {
    let check = duty.check();
    let dir = &duty.declared.dir;
    let relative = |path: &ObjectPath| {
        let common = [dir.clone()]
            .into_iter()
            .chain(dir.ancestors())
            .enumerate()
            .find_map(|(up, above)| Some((up, path.below(&above)?)));
        let (up, rest) = common.unwrap_or_default();
        // A tool must not take the name for an option.
        [if up == 0 && rest.starts_with(b"-") { b"./".to_vec() } else { b"../".repeat(up) }, rest.to_vec()].concat()
    };
    let variables = [
        ("FILE", relative(&duty.file)),
        ("STEM", stem_and_extension(duty.file.name()).0.to_vec()),
        ("WITH", duty.partner.as_ref().map(relative).unwrap_or_default()),
    ];
    let mut overrides = BTreeMap::from_iter(view.overrides.iter().map(|(path, entry)| (path.clone(), entry.clone())));
    // Of two versions of one file the nearer to the top counts.
    for (path, version) in parts.iter().rev() {
        match tree::visible(tx, view, path)?.is_some_and(|shown| shown.content == version.content) {
            true if view.overrides.get(path).is_none() => drop(overrides.remove(path)),
            true => {}
            false => drop(overrides.insert(path.clone(), Entry::of(version))),
        }
    }
    Ok(Job {
        number,
        tool: check.name.clone(),
        command: check.run.clone(),
        directory: dir.clone(),
        variables: variables.map(|(name, value)| (name.to_owned(), value)).into(),
        success: check.success.clone(),
        failure: check.failure.clone(),
        timeout: check.timeout,
        setup: Setup {
            view: view.clone(),
            overrides,
            file: duty.file.clone(),
            definition: duty.definition(),
            makes: duty.makes.clone(),
            outside: outside.clone(),
        },
    })
}

/// The versions that have the bytes which a check has made, if every one is to be had.
fn made_versions(tx: &Tx, view: &View, finding: &Finding) -> Result<Option<Vec<(ObjectPath, Version)>>> {
    let Some(event) = finding.event.filter(|_| finding.outcome == Outcome::Unmade && view.own.is_some()) else {
        return Ok(None);
    };
    let trial = validation::record(tx, event)?.trace.and_then(|trace| trace.trial);
    let mut found = Vec::new();
    for Bytes { path, content } in trial.map(|trial| trial.made).unwrap_or_default() {
        let version = versions::all(tx, &path)?
            .into_iter()
            .rfind(|version| version.content == content && !tx.blobs().is_purged(content));
        found.push(version.map(|version| (path, version)));
    }
    Ok(found.into_iter().collect())
}

impl syntax::Check {
    fn round(&self, scope: &Scope) -> Result<Round> {
        let survey = scope.survey(&self.targets)?;
        let (tx, active) = scope.read()?;
        for target in scope.targets(&tx, &active, &self.targets)?.iter().filter(|target| target.version.is_none()) {
            target.require_history(&tx).and_then(|()| target.require_present(&tx))?;
        }
        let named = (!self.targets.is_empty()).then(|| outlook(scope, &tx, &active, &self.targets)).transpose()?;
        let view = named.as_ref().map_or(active, |named| named.view.clone());
        let roster = Roster::of(&tx, &view)?;
        if roster.declared.is_empty() {
            fail!(NotFound, "there is no {CHECKS_FILE}, so no check is declared"; "`cadfs check --init` writes one for the tools that it finds");
        }
        let mut tops = match named {
            Some(named) => named.tops,
            None => {
                validation::require_sound_checks(&roster, roster.declared.iter().map(|declared| &declared.dir))?;
                validation::tops_in(&tx, &view, BTreeSet::from_iter(roster.all().map(|duty| &duty.file)))?
            }
        };
        loop {
            let report =
                validation::validate(&tx, &view, &roster, &tops, Inquiry::whole(Some(&survey), Earlier::Nobodys))?;
            validation::require_sound_checks(&roster, report.versions.keys().map(|named| &named.path))?;
            let known: HashSet<_> = report.versions.keys().map(|named| &named.path).collect();
            let due = report
                .findings
                .iter()
                .filter(|finding| finding.is_unproven())
                .filter_map(|finding| finding.task.as_ref());
            let earlier = due.flat_map(|task| predecessors(task, &roster)).map(|duty| &duty.file);
            let earlier =
                validation::tops_in(&tx, &view, BTreeSet::from_iter(earlier.filter(|file| !known.contains(file))))?;
            if earlier.is_empty() {
                let (findings, others): (Vec<_>, Vec<_>) =
                    report.findings.into_iter().partition(|finding| finding.verdict.number == 0);
                let others_unproved = others.iter().filter(|finding| finding.is_unproven()).count();
                return Ok(Round { view, roster, findings, others_unproved });
            }
            tops.extend(earlier);
        }
    }

    /// Prints a step as soon as it is over.
    fn tell(scope: &Scope, step: Step, steps: &mut Vec<Step>) -> Result<()> {
        let printed = scope
            .stream
            .filter(|_| !scope.as_json)
            .map_or(Ok(()), |stream| stream(format!("{}\n", step.line()).as_bytes()));
        steps.push(step);
        printed
    }

    fn run_all(&self, scope: &Scope, view: &View, due: &[(&Finding, &Task)], steps: &mut Vec<Step>) -> Result<()> {
        let Some(launcher) = scope.launcher else {
            fail!(Refused, "there are checks to run, and .cadfs/ctl starts no programs"; "run `cadfs check` yourself")
        };
        let most = self.jobs.map_or_else(|| std::thread::available_parallelism().map_or(1, usize::from), usize::from);
        let mut started = 0;
        let mut trouble = None;
        let mut done = 0;
        // What has started is waited for, so that its proof is kept.
        while done < if trouble.is_some() { started } else { due.len() } {
            while trouble.is_none() && started < due.len().min(done + most) {
                launcher.start(job(&scope.repo().read(), view, started, due[started].1)?)?;
                started += 1;
            }
            (scope.progress)(&format!("Checking: {done} of {} done", due.len()));
            let (number, event) = launcher.finished()?;
            let Some((finding, task)) = due.get(number) else { fail!(Io, "a check has ended that was never started") };
            done += 1;
            match event.and_then(|event| Ok((event, validation::event(&scope.repo().read(), event)?))) {
                Ok((event, run)) => {
                    let action = if run.succeeded { "passed" } else { "failed" };
                    Self::tell(scope, Step::new(finding, action, Some(event), run.reason), steps)?;
                }
                Err(error) => {
                    trouble = trouble.or(Some(error.about(format!("{} of {}", finding.verdict.rule, task.duty.file))))
                }
            }
        }
        trouble.map_or(Ok(()), Err)
    }

    fn take_over(scope: &Scope, view: &View, made: &[(ObjectPath, Version)]) -> Result<()> {
        sharing::fetch(scope.repo(), &Vec::from_iter(made.iter().map(|(_, version)| version.content)), scope.progress)?;
        scope.change(|tx, _| {
            made.iter()
                .try_for_each(|(path, version)| validation::put_output(tx, view, path, &Entry::of(version)).map(drop))
        })
    }

    fn check(&self, scope: &Scope) -> Result<Checked> {
        let mut steps = Vec::new();
        let mut runs = BTreeMap::new();
        loop {
            let Round { view, roster, findings, others_unproved } = self.round(scope)?;
            let open = findings
                .iter()
                .filter(|finding| finding.is_unproven())
                .filter_map(|finding| Some((finding, &**finding.task.as_ref()?)));
            let open: Vec<_> = open.collect();
            let unproved: BTreeSet<_> = open.iter().map(|(_, task)| task.duty.key()).collect();
            let has_outputs = roster.all().any(|duty| !duty.makes.is_empty());
            let mut due = Vec::new();
            let mut waiting = HashMap::new();
            let before = steps.len();
            for &(finding, task) in &open {
                let awaited = predecessors(task, &roster).into_iter().find(|duty| unproved.contains(&duty.key()));
                if let Some(duty) = awaited.filter(|_| finding.outcome != Outcome::Blocked) {
                    waiting.insert(task.duty.key(), format!("it waits for {} of {}", duty.check().name, duty.file));
                }
                let count: &mut usize = runs.entry(identity(task)).or_default();
                let most = if has_outputs && finding.outcome == Outcome::Lapsed { MOST_RUNS } else { 1 };
                if finding.outcome == Outcome::Blocked || *count >= most || (awaited.is_some() && !self.dry_run) {
                    continue;
                }
                *count += 1;
                let why = || finding.verdict.steps.first().cloned().unwrap_or_default();
                match (made_versions(&scope.repo().read(), &view, finding)?, self.dry_run) {
                    (Some(_), true) => {
                        steps.push(Step::new(finding, "would take over", None, text::few(&task.duty.makes)))
                    }
                    (None, true) => steps.push(Step::new(finding, "would run", None, why())),
                    (Some(made), false) => {
                        Self::take_over(scope, &view, &made)?;
                        Self::tell(
                            scope,
                            Step::new(finding, "took over", None, text::few(&task.duty.makes)),
                            &mut steps,
                        )?;
                    }
                    (None, false) => due.push((finding, task)),
                }
            }
            if !due.is_empty() {
                self.run_all(scope, &view, &due, &mut steps)?;
                notices::catch_up(scope.repo(), &scope.host.mount_points(), scope.progress)?;
            }
            if self.dry_run || steps.len() == before {
                let mut findings = findings;
                for Finding { verdict, task, .. } in &mut findings {
                    verdict.steps.splice(..0, task.as_ref().and_then(|task| waiting.get(&task.duty.key())).cloned());
                }
                let outcome = Validated::new(&scope.repo().read(), findings, &roster, false);
                return Ok(Checked { steps, outcome, others_unproved, is_dry_run: self.dry_run });
            }
        }
    }
}

impl Action for syntax::Check {
    type Answer = Either<Checked, Rehearsable<Initialised>>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        match self.init {
            true => initialise(scope, self.dry_run).map(Either::Right),
            false => self.check(scope).map(Either::Left),
        }
    }
}
