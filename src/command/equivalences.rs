//! `equiv` and `validate`, and running active equivalences for a check-in.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::Ref;
use super::scope::{Answer, Scope, extended, version_json};
use super::validation_syntax::EquivCommand;
use crate::error::{Error, Kind, Result, fail};
use crate::model::{Equivalence, Named, ObjectPath, Standing, Verdict, Version, View};
use crate::repo::validation::{self, Generation};
use crate::repo::{Tx, notices, tree, versions};
use crate::text;

/// The built-in rule of an active equivalence that names none.
const GENERATE: &str = "generate";

fn members_json(members: &[Named]) -> Value {
    members.iter().map(|member| version_json(&member.path, &member.id)).collect()
}

fn verdict_json(Verdict { number, rule, members, standing, steps, events }: &Verdict) -> Value {
    let waiver =
        if let Standing::Waived { by, reason } = standing { json!({"by": by, "reason": reason}) } else { Value::Null };
    let is_proved = *standing == Standing::Proved;
    json!({"equivalence": number, "rule": rule, "members": members_json(members), "proved": is_proved, "waiver": waiver, "steps": steps, "events": events})
}

fn revision(
    Equivalence { number, revision, parent, members, rule, author, time, .. }: &Equivalence,
) -> (String, Value) {
    let names: Vec<_> = members.iter().map(Named::to_string).collect();
    let from = parent.map(|parent| format!("  from {parent}"));
    (
        format!("{number}.{revision}  {rule}({})  {time}  {author}{}", names.join(", "), from.unwrap_or_default()),
        json!({"equivalence": number, "revision": revision, "parent": parent, "rule": rule, "members": members_json(members), "author": author, "time": time.to_rfc3339()}),
    )
}

/// The equivalence as it stands for `about`, or for the versions in use, or failing those for its last revision.
fn summary(
    tx: &Tx,
    view: &View,
    number: u64,
    about: Option<&(ObjectPath, Version)>,
) -> Result<Option<(String, Value)>> {
    let Some(last) = validation::revisions(tx, number).next().transpose()? else { return Ok(None) };
    let mut candidates = Vec::from_iter(about.cloned());
    for Named { path, id } in last.members.iter().filter(|_| about.is_none()) {
        candidates.extend(
            [tree::bound_version(tx, view, path)?, versions::find(tx, path, id)?]
                .into_iter()
                .flatten()
                .map(|version| (path.clone(), version)),
        );
    }
    for subject in candidates {
        let own = Named::new(&subject.0, &subject.1.id);
        if let Some(verdict) = validation::validate(tx, view, &[subject], &|part, of| *part == own && of == number)?
            .into_values()
            .flatten()
            .next()
        {
            let inner = validation::composition(tx, view, &verdict.members)?;
            let mut line = format!("{number}  {}", Verdict { steps: Vec::new(), ..verdict.clone() });
            line.extend(
                last.command.iter().map(|command| format!("\n  active: {}", text::printable(command.as_bytes()))),
            );
            line.extend(
                (!inner.is_empty()).then(|| {
                    format!("\n  composed of {}", Vec::from_iter(inner.iter().map(u64::to_string)).join(", "))
                }),
            );
            return Ok(Some((
                line,
                extended(verdict_json(&verdict), json!({"command": last.command, "components": inner})),
            )));
        }
    }
    Ok(None)
}

fn list(scope: &Scope, typed: Option<&Ref>, history: bool) -> Result<Answer> {
    let (tx, view) = scope.read()?;
    let mut within = ObjectPath::root();
    let mut about = None;
    let mut items = Vec::new();
    if let Some(target) = typed.map(|typed| scope.target(&tx, &view, typed)).transpose()? {
        about = if target.is_directory(&tx)? { None } else { Some((target.path.clone(), target.version(&tx)?)) };
        within = target.path;
    }
    for number in validation::equivalences_within(&tx, &within)? {
        match history {
            true => {
                items.extend(validation::revisions(&tx, number).collect::<Result<Vec<_>>>()?.iter().rev().map(revision))
            }
            false => items.extend(summary(&tx, &view, number, about.as_ref())?),
        }
    }
    Ok(Answer::list(items).or_say("No equivalences."))
}

pub fn equiv(scope: &Scope, command: &EquivCommand) -> Result<Answer> {
    match command {
        EquivCommand::Add { members, rule, command } => scope.change(|tx, view| {
            let version = |typed| scope.target(tx, view, typed).and_then(|target| Ok((target.path.clone(), target.version(tx)?)));
            let versions = members.iter().map(version).collect::<Result<Vec<_>>>()?;
            if command.is_some() && BTreeSet::from_iter(versions.iter().map(|(path, _)| path)).len() < versions.len().max(2) {
                fail!(Usage, "an active equivalence has one or more sources, and then the file that is made from them"; "name different files");
            }
            let made = validation::add_equivalence(tx, &versions, rule.as_deref().unwrap_or(GENERATE), command.as_deref())?;
            let (line, json) = summary(tx, view, made.number, versions.first())?.unwrap_or_else(|| revision(&made));
            let mut steps = json["steps"].as_array().into_iter().flatten().filter_map(Value::as_str);
            let undefined = steps.find(|step| step.contains(&format!(" define {}/", made.rule))).map(|step| format!("  {}", text::printable(step.as_bytes())));
            Ok(Answer::new([format!("Added equivalence {line}")].into_iter().chain(undefined), json))
        }),
        EquivCommand::List { target, history } => list(scope, target.as_ref(), *history),
        EquivCommand::Remove { members, rule } => scope.change(|tx, view| {
            let paths = members.iter().map(|typed| Ok(scope.target(tx, view, typed)?.path)).collect::<Result<Vec<_>>>()?;
            let mut ending = Vec::new();
            for number in validation::equivalences_within(tx, &paths[0])? {
                let has_all = |last: &Equivalence| paths.iter().all(|path| last.members.iter().any(|member| member.path == *path));
                ending.extend(validation::revisions(tx, number).next().transpose()?.filter(|last| has_all(last) && rule.as_ref().is_none_or(|rule| *rule == last.rule)));
            }
            if ending.is_empty() {
                fail!(NotFound, "no such equivalence is in force"; "name its files, not its number; `cadfs equiv list` shows those there are");
            }
            ending.iter().try_for_each(|last| validation::remove_equivalence(tx, last.number))?;
            Ok(Answer::list(ending.iter().map(|last| (format!("Removed equivalence {}, by `{}`", last.number, last.rule), revision(last).1))))
        }),
    }
}

/// The answer is printed even if there is a failure too.
pub fn validate(scope: &Scope, targets: &[Ref]) -> Result<(Answer, Option<Error>)> {
    let (tx, view) = scope.read()?;
    // A path through a context or a label is validated as that binds the rest.
    let views = targets.iter().map(|typed| Ok(scope.target(&tx, &view, typed)?.view)).collect::<Result<Vec<_>>>()?;
    if views.iter().any(|other| *other != views[0]) {
        fail!(Invalid, "those paths are in different contexts"; "validate each by itself");
    }
    let mut verdicts: Vec<_> = validation::validate(&tx, &views[0], &scope.group(&tx, &view, targets)?, &|_, _| true)?
        .into_values()
        .flatten()
        .collect();
    verdicts.sort_by_key(|verdict| (verdict.number, verdict.members.clone()));
    verdicts.dedup();
    let unproven: Vec<_> = verdicts.iter().filter(|verdict| verdict.standing == Standing::Unproven).collect();
    let failure = (!unproven.is_empty()).then(|| {
        let cause = format!("{} of {} not proved", unproven.len(), text::count(verdicts.len(), "constraint"));
        Error::new(Kind::Refused, cause).hint("`cadfs run --as TOOL -- COMMAND` runs a check and records it")
    });
    let json = json!({"valid": failure.is_none(), "constraints": Vec::from_iter(verdicts.iter().map(verdict_json))});
    Ok((Answer::new(verdicts.iter().map(Verdict::to_string), json).or_say("No constraint applies."), failure))
}

/// Has the client run the command, and checks that it made the derived file.
pub fn generate(scope: &Scope, Generation { tool, derived, .. }: &Generation, command: &str) -> Result<()> {
    let Some(runner) = scope.runner else {
        fail!(Refused, "{derived} has to be generated again, and .cadfs/ctl starts no programs"; "run `cadfs checkin` yourself")
    };
    let number = runner(tool, command)
        .map_err(|error| error.about(format!("{derived} was not generated, so nothing was checked in")))?;
    let repo = scope.host.repo();
    if !validation::event_files(&repo.read(), number)?.wrote.iter().any(|used| used.path == *derived) {
        fail!(Refused, "the command did not write {derived}, so nothing was checked in"; "`cadfs event show {number}` shows what it did; it starts at the top of the mount");
    }
    notices::catch_up(repo, &scope.host.mount_points(), scope.progress)
}
