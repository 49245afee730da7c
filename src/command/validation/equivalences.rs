//! `equiv` and `validate`, and running active equivalences for a check-in.

use std::collections::BTreeSet;

use super::answers::{AddedEquivalence, Revision, Summary};
use super::syntax;
use super::verdicts::{Judged, Validated};
use crate::command::action::{Action, Readings};
use crate::command::answer::{Done, Either, List};
use crate::command::scope::Scope;
use crate::command::values::Ref;
use crate::error::{Result, fail};
use crate::model::{Equivalence, Named, ObjectPath, State, Version, View};
use crate::repo::hierarchy::Top;
use crate::repo::validation::{self, Earlier, Generation, Inquiry, Outlook, Roster, Survey};
use crate::repo::{Tx, notices, tree, versions};

/// The built-in rule of an active equivalence that names none.
const GENERATE: &str = "generate";

/// What is worked out once for all the equivalences that are listed.
struct Known {
    roster: Roster,
    survey: Survey,
}

impl Known {
    fn find(scope: &Scope) -> Result<Self> {
        let (tx, view) = scope.read()?;
        Ok(Self { roster: Roster::of(&tx, &view)?, survey: scope.survey(&[])? })
    }
}

/// The equivalence as it stands for `about`, or for the versions in use, or failing those for its last revision.
fn summary(
    tx: &Tx,
    view: &View,
    known: &Known,
    number: u64,
    about: Option<&(ObjectPath, Version)>,
) -> Result<Option<Summary>> {
    let Some(last) = validation::revisions(tx, number).next().transpose()? else { return Ok(None) };
    let mut candidates = Vec::from_iter(about.cloned());
    let mut superseded = Vec::new();
    for Named { path, id } in last.members.iter().filter(|_| about.is_none()) {
        candidates.extend(tree::bound_version(tx, view, path)?.map(|version| (path.clone(), version)));
        superseded.extend(versions::find(tx, path, id)?.map(|version| (path.clone(), version)));
    }
    for (path, version) in candidates.into_iter().chain(superseded) {
        let own = Named::new(&path, &version.id);
        let wanted = |part: &Named, of| *part == own && of == number;
        let top = Top::within(tx, view, &path, &version)?;
        let report =
            validation::validate(tx, view, &known.roster, &[top], Inquiry::only(Some(&known.survey), &wanted))?;
        if let Some(finding) = report.findings.into_iter().next() {
            let components = validation::composition(tx, view, &finding.verdict.members)?;
            return Ok(Some(Summary { judged: Judged::new(tx, finding), command: last.command, components }));
        }
    }
    Ok(None)
}

impl Action for syntax::EquivAdd {
    type Answer = AddedEquivalence;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<AddedEquivalence> {
        let known = Known::find(scope)?;
        scope.change(|tx, view| {
            let mut members = Vec::new();
            for typed in &self.members {
                let target = scope.target(tx, view, typed)?;
                members.push((target.path.clone(), target.version(tx)?));
            }
            let files = BTreeSet::from_iter(members.iter().map(|(path, _)| path)).len();
            if self.command.is_some() && files < members.len().max(2) {
                fail!(Usage, "an active equivalence has one or more sources, and then the file that is made from them"; "name different files");
            }
            let rule = self.rule.as_deref().unwrap_or(GENERATE);
            let made = validation::add_equivalence(tx, &members, rule, self.command.as_deref())?;
            Ok(match summary(tx, view, &known, made.number, members.first())? {
                Some(summary) => AddedEquivalence::Standing(summary.into()),
                None => AddedEquivalence::First(Revision::new(made)),
            })
        })
    }
}

impl Action for syntax::EquivList {
    type Answer = List<Either<Summary, Revision>>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let (tx, view) = scope.read()?;
        let mut within = ObjectPath::root();
        let mut about = None;
        if let Some(target) = self.target.as_ref().map(|typed| scope.target(&tx, &view, typed)).transpose()? {
            about = if target.is_directory(&tx)? { None } else { Some((target.path.clone(), target.version(&tx)?)) };
            within = target.path;
        }
        let known = Known::find(scope)?;
        let mut listed = Vec::new();
        for number in validation::equivalences_within(&tx, &within)? {
            if self.history {
                let revisions = validation::revisions(&tx, number).collect::<Result<Vec<_>>>()?;
                listed.extend(revisions.into_iter().rev().map(Revision::new).map(Either::Right));
            } else {
                listed.extend(summary(&tx, &view, &known, number, about.as_ref())?.map(Either::Left));
            }
        }
        Ok(List::of(listed).or_say("No equivalences."))
    }
}

impl Action for syntax::EquivRemove {
    type Answer = List<Done<Revision>>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        scope.change(|tx, view| {
            let targets = scope.targets(tx, view, &self.members)?;
            let is_meant = |last: &Equivalence| {
                targets.iter().all(|target| last.members.iter().any(|member| member.path == target.path))
                    && self.rule.as_ref().is_none_or(|rule| *rule == last.rule)
            };
            let mut removed = Vec::new();
            for number in validation::equivalences_within(tx, &targets[0].path)? {
                let Some(last) = validation::revisions(tx, number).next().transpose()?.filter(is_meant) else { continue };
                validation::remove_equivalence(tx, number)?;
                removed.push(Done::saying(format!("Removed equivalence {number}, by `{}`", last.rule), Revision::new(last)));
            }
            if removed.is_empty() {
                fail!(NotFound, "no such equivalence is in force"; "name its files, not its number; `cadfs equiv list` shows those there are");
            }
            Ok(List::of(removed))
        })
    }
}

/// What some paths name. A path through a context or a label is judged as that binds the rest.
pub(super) fn outlook(scope: &Scope, tx: &Tx, view: &View, typed: &[Ref]) -> Result<Outlook> {
    scope.group(tx, view, typed)?;
    let Ok([outlook]) = <[Outlook; 1]>::try_from(scope.tops(tx, view, typed)?) else {
        fail!(Invalid, "those paths are in different contexts"; "name each by itself")
    };
    Ok(outlook)
}

fn whole_tree(tx: &Tx, view: View) -> Result<Outlook> {
    let files = tree::walk(tx, &view, &ObjectPath::root())?;
    Ok(Outlook { tops: validation::tops_in(tx, &view, files.iter().map(|(path, _)| path))?, view })
}

impl Action for syntax::Validate {
    type Answer = Validated;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Validated> {
        let survey = scope.survey(&self.targets)?;
        let (tx, view) = scope.read()?;
        let Outlook { view, tops } = match self.targets.is_empty() {
            true => whole_tree(&tx, view)?,
            false => outlook(scope, &tx, &view, &self.targets)?,
        };
        let roster = Roster::of(&tx, &view)?;
        let report = validation::validate(&tx, &view, &roster, &tops, Inquiry::whole(Some(&survey), Earlier::Own))?;
        let paths = report.versions.keys().map(|named| &named.path).chain(tops.iter().map(|top| &top.path));
        // A release has its verdicts, whatever has become of the checks.
        if tops.iter().any(|top| top.version.state != State::Released || top.frame.is_loose()) {
            validation::require_sound_checks(&roster, paths)?;
        }
        Ok(Validated::new(&tx, report.findings, &roster, self.all))
    }
}

/// Has the client run the command, and checks that it made the derived file.
pub fn generate(scope: &Scope, Generation { tool, derived, .. }: &Generation, command: &str) -> Result<()> {
    let Some(runner) = scope.runner else {
        fail!(Refused, "{derived} has to be generated again, and .cadfs/ctl starts no programs"; "run `cadfs checkin` yourself")
    };
    let number = runner(tool, command)
        .map_err(|error| error.about(format!("{derived} was not generated, so nothing was checked in")))?;
    let repo = scope.repo();
    if !validation::event_files(&repo.read(), number)?.wrote.iter().any(|used| used.path == *derived) {
        fail!(Refused, "the command did not write {derived}, so nothing was checked in"; "`cadfs event show {number}` shows what it did; it starts at the top of the mount");
    }
    notices::catch_up(repo, &scope.host.mount_points(), scope.progress)
}
