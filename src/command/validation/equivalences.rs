//! `equiv` and `validate`, and running active equivalences for a check-in.

use std::collections::BTreeSet;

use super::answers::{AddedEquivalence, Judged, Revision, Summary, Validated};
use super::syntax;
use crate::command::action::{Action, Readings};
use crate::command::answer::{Done, Either, List};
use crate::command::scope::Scope;
use crate::error::{Result, fail};
use crate::model::{Equivalence, Named, ObjectPath, Version, View};
use crate::repo::validation::{self, Generation};
use crate::repo::{Tx, notices, tree, versions};

/// The built-in rule of an active equivalence that names none.
const GENERATE: &str = "generate";

/// The equivalence as it stands for `about`, or for the versions in use, or failing those for its last revision.
fn summary(tx: &Tx, view: &View, number: u64, about: Option<&(ObjectPath, Version)>) -> Result<Option<Summary>> {
    let Some(last) = validation::revisions(tx, number).next().transpose()? else { return Ok(None) };
    let mut candidates = Vec::from_iter(about.cloned());
    for Named { path, id } in last.members.iter().filter(|_| about.is_none()) {
        let found = [tree::bound_version(tx, view, path)?, versions::find(tx, path, id)?];
        candidates.extend(found.into_iter().flatten().map(|version| (path.clone(), version)));
    }
    for (path, version) in candidates {
        let own = Named::new(&path, &version.id);
        let verdicts = validation::validate(tx, view, &[(path, version)], &|part, of| *part == own && of == number)?;
        if let Some(verdict) = verdicts.into_values().flatten().next() {
            let components = validation::composition(tx, view, &verdict.members)?;
            return Ok(Some(Summary { judged: Judged::new(verdict), command: last.command, components }));
        }
    }
    Ok(None)
}

impl Action for syntax::EquivAdd {
    type Answer = AddedEquivalence;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<AddedEquivalence> {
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
            Ok(match summary(tx, view, made.number, members.first())? {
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
        let mut listed = Vec::new();
        for number in validation::equivalences_within(&tx, &within)? {
            if self.history {
                let revisions = validation::revisions(&tx, number).collect::<Result<Vec<_>>>()?;
                listed.extend(revisions.into_iter().rev().map(Revision::new).map(Either::Right));
            } else {
                listed.extend(summary(&tx, &view, number, about.as_ref())?.map(Either::Left));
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

impl Action for syntax::Validate {
    type Answer = Validated;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Validated> {
        let (tx, view) = scope.read()?;
        // A path through a context or a label is validated as that binds the rest.
        let targets = scope.targets(&tx, &view, &self.targets)?;
        if targets.iter().any(|other| other.view != targets[0].view) {
            fail!(Invalid, "those paths are in different contexts"; "validate each by itself");
        }
        let group = scope.group(&tx, &view, &self.targets)?;
        let by_version = validation::validate(&tx, &targets[0].view, &group, &|_, _| true)?;
        let mut verdicts: Vec<_> = by_version.into_values().flatten().collect();
        verdicts.sort_by_key(|verdict| (verdict.number, verdict.members.clone()));
        verdicts.dedup();
        Ok(Validated::new(verdicts))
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
