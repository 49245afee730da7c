//! `checkin`: the group, what is generated and propagated for it, and its delivery.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::json;

use super::databases::require_one;
use super::scope::{Answer, Scope, extended, version_json};
use super::syntax::Checkin;
use super::{configure, equivalences};
use crate::error::{Result, fail};
use crate::model::{Db, Named, ObjectPath, Version, View};
use crate::repo::databases::{CheckIn, Placement};
use crate::repo::{Tx, contexts, hierarchy, sharing, tree, validation};

type Group = Vec<(ObjectPath, Version)>;

pub fn deliver(
    tx: &mut Tx,
    view: &View,
    versions: &[(ObjectPath, Version)],
    request: &CheckIn,
    only: bool,
) -> Result<Answer> {
    let verb = if *request.to == Db::PUBLIC { "Released" } else { "Checked in" };
    let delivery = sharing::deliver(tx, view, versions, request, only)?;
    let mut left_out = BTreeMap::<_, Vec<_>>::new();
    delivery.left_outside.iter().for_each(|(path, name)| left_out.entry(path).or_default().push(name.as_str()));
    let done = delivery.copied.iter().map(|(path, source, copy)| {
        let names = left_out.get(path).cloned().unwrap_or_default();
        let note = if names.is_empty() {
            String::new()
        } else {
            format!("\n  not in the mount, and left out: {}", names.join(", "))
        };
        let json = extended(version_json(path, copy), json!({"origin": source.to_string(), "left_out": names}));
        (format!("{verb} {path}@{source} as {copy}{note}"), json)
    });
    let mut answer = Answer::list(done);
    if delivery.late_evidence > 0 {
        answer.text.extend(format!("Sent {} the equivalences and events that it lacked.\n", request.to).bytes());
    } else {
        answer = answer.or_say(&format!("Nothing to check in: {} has it all.", request.to));
    }
    answer.text.extend(Answer::new(delivery.waived.clone(), json!(null)).text);
    Ok(answer)
}

/// The versions that were named, the derived files, and the composites that a propagation makes of them.
fn gather(
    scope: &Scope,
    tx: &mut Tx,
    view: &View,
    request: &Checkin,
    derived: &[ObjectPath],
    lines: &mut Vec<String>,
) -> Result<Group> {
    let mut group: BTreeMap<_, _> = scope.group(tx, view, &request.targets)?.into_iter().collect();
    for path in derived {
        group.extend(tree::bound_version(tx, view, path)?.map(|version| (path.clone(), version)));
    }
    require_one(group.len(), request.as_child_of)?;
    let members = Vec::from_iter(group.clone());
    let limits = configure::limits(scope, tx, view, &members, &request.limits)?;
    if request.propagate {
        require_one(2, request.as_child_of)?;
        let propagation = hierarchy::propagate(tx, view, &members, &limits)?;
        lines.extend(configure::describe(&propagation).0);
        group.extend(propagation.made.into_iter().map(|(path, made, _)| (path, made)));
    } else if !limits.steps.is_empty() || limits.levels.is_some() || !limits.constraints.is_empty() {
        fail!(Usage, "those limits are on propagation"; "add --propagate");
    }
    Ok(Vec::from_iter(group))
}

/// Brings up to date the files that active equivalences derive from what is going, and returns them. Each round
/// rehearses the check-in, so no command runs for one that would be refused anyway.
fn regenerate(
    scope: &Scope,
    request: &Checkin,
    check_in: &CheckIn,
    lines: &mut Vec<String>,
) -> Result<Vec<ObjectPath>> {
    let repo = scope.host.repo();
    let mut derived = Vec::new();
    let mut done = BTreeSet::new();
    while !validation::generators(&repo.read())?.is_empty() {
        let mut tx = repo.rehearse(scope.author);
        let view = contexts::view(&tx, &scope.context)?;
        let named = scope.group(&tx, &view, &request.targets)?;
        let group = gather(scope, &mut tx, &view, request, &derived, &mut Vec::new())?;
        let copied =
            sharing::deliver(&mut tx, &view, &group, &CheckIn { waiver: Some(""), ..*check_in }, request.only)?.copied;
        let going: Vec<_> = copied.iter().map(|(path, source, _)| Named::new(path, source)).collect();
        let Some(next) = validation::next_generation(&tx, &view, &named, &going, &done)? else { break };
        if let Some(command) = &next.command {
            if !request.dry_run {
                equivalences::generate(scope, &next, command)?;
            }
            lines.push(format!("{} {}", if request.dry_run { "Would generate" } else { "Generated" }, next.derived));
        }
        done.insert(next.number);
        derived.push(next.derived);
    }
    Ok(derived)
}

pub fn check_in(scope: &Scope, request: &Checkin) -> Result<Answer> {
    let placement = match request.as_child_of {
        Some(number) => Placement::ChildOf(number),
        None if request.alternative => Placement::Alternative,
        None => Placement::Successor,
    };
    if request.waive.is_some() && request.to != Db::PUBLIC {
        fail!(Usage, "only a release needs its constraints proved, so there is nothing to waive"; "leave out --waive");
    }
    let check_in = CheckIn { to: &request.to, placement, message: &request.message, waiver: request.waive.as_deref() };
    let mut lines = Vec::new();
    let derived = regenerate(scope, request, &check_in, &mut lines)?;
    scope.change_unless(request.dry_run, |tx, view| {
        let mut lines = lines.clone();
        let group = gather(scope, tx, view, request, &derived, &mut lines)?;
        let delivered = deliver(tx, view, &group, &check_in, request.only)?;
        Ok(Answer { text: [Answer::new(lines, json!(null)).text, delivered.text].concat(), ..delivered })
    })
}
