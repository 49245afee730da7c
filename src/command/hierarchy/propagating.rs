//! `propagate`, and the limits that it shares with `checkin`.

use super::answers::Propagated;
use super::syntax::{self, PropagationLimits};
use crate::command::action::{Action, Readings};
use crate::command::answer::Rehearsable;
use crate::command::scope::Scope;
use crate::error::{Result, fail};
use crate::model::{ObjectPath, Version, View};
use crate::repo::Tx;
use crate::repo::hierarchy::{self, Limits};

/// The limits as they were typed, for a propagation from `group`.
pub fn limits_of(
    scope: &Scope,
    tx: &Tx,
    view: &View,
    group: &[(ObjectPath, Version)],
    typed: &PropagationLimits,
) -> Result<Limits> {
    let mut limits = Limits { levels: typed.within, constraints: typed.check.clone(), ..Limits::default() };
    let is_member = |path: &ObjectPath| group.iter().any(|(member, _)| member == path);
    let mut chain = Vec::new();
    for step in &typed.path {
        let target = scope.target(tx, view, step)?;
        let version = target.version(tx)?;
        limits.chosen.extend(target.selector.is_some().then(|| (target.path.clone(), version)));
        chain.push(target.path);
    }
    if chain.len() == 1 || chain.last().is_some_and(|last| !is_member(last)) {
        fail!(Usage, "a --path goes from a composite down to one of the changed files"; "write it as TOP,MIDDLE,CHANGED");
    }
    let mut chains = vec![chain];
    for (path, version) in group.iter().filter(|_| typed.checkout_path) {
        chains.push([hierarchy::configuration(tx, path, version)?.checkout_path, vec![path.clone()]].concat());
    }
    for pair in chains.iter().flat_map(|chain| chain.windows(2)) {
        // Several paths come as one list, in which the end of one is followed by the top of the next.
        let uses = |(_, version): &(ObjectPath, Version)| {
            hierarchy::configuration(tx, &pair[0], version).is_ok_and(|mut own| own.component(&pair[1]).is_some())
        };
        if group.iter().find(|(member, _)| *member == pair[0]).is_none_or(uses) {
            limits.steps.insert([pair[0].clone(), pair[1].clone()]);
        }
    }
    for step in typed.step.chunks_exact(2) {
        limits.steps.insert([scope.plain_path(tx, view, &step[0])?, scope.plain_path(tx, view, &step[1])?]);
    }
    if typed.checkout_path && limits.steps.is_empty() {
        fail!(NotFound, "none of these was checked out along a path"; "give one with --path, or use `cadfs checkout --along`");
    }
    Ok(limits)
}

impl Action for syntax::Propagate {
    type Answer = Rehearsable<Propagated>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        scope.change_unless(self.dry_run, |tx, view| {
            let group = scope.group(tx, view, &self.targets)?;
            let limits = limits_of(scope, tx, view, &group, &self.limits)?;
            Ok(Propagated::new(&hierarchy::propagate(tx, view, &group, &limits)?))
        })
    }
}
