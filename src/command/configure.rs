//! Changing configurations: `component`, `approve`, `constrain`, `fork`, `propagate` and `trust`.

use serde_json::{Value, json};

use super::Ref;
use super::hierarchy_syntax::{ComponentCommand, PropagationLimits};
use super::scope::{Answer, Scope, extended, version_json};
use crate::error::{Result, fail};
use crate::model::{Constraint, ObjectPath, Version, View};
use crate::repo::hierarchy::{self, Limits, Propagation};
use crate::repo::{Tx, validation};
use crate::text;

pub fn component(scope: &Scope, command: &ComponentCommand) -> Result<Answer> {
    let (ComponentCommand::Add { composite, component, .. }
    | ComponentCommand::Remove { composite, component }
    | ComponentCommand::Rebind { composite, component }) = command;
    scope.change(|tx, view| {
        let composite = scope.target(tx, view, composite)?;
        let component = scope.target(tx, view, component)?;
        let path = &composite.path;
        let version = composite.version(tx)?;
        let part = &component.path;
        let (changed, what) = match command {
            ComponentCommand::Add { count, .. } => {
                component.require_history(tx)?;
                let named = (component.selector.is_some() || component.is_directory(tx)?)
                    .then(|| component.version(tx))
                    .transpose()?;
                let binding = named.as_ref().map_or(String::new(), |named| format!("@{}", named.id));
                (
                    hierarchy::add_component(tx, view, (path, &version), part, named.as_ref(), *count)?,
                    format!("uses {part}{binding}"),
                )
            }
            ComponentCommand::Remove { .. } => {
                (hierarchy::remove_component(tx, view, path, &version, part)?, format!("no longer uses {part}"))
            }
            ComponentCommand::Rebind { .. } => {
                let to = component.version(tx)?;
                hierarchy::rebind_component(tx, path, &version, part, &to)?;
                (version, format!("uses {part}@{}", to.id))
            }
        };
        Ok(Answer::line(format!("{path}@{} {what}", changed.id), version_json(path, &changed.id)))
    })
}

pub fn approve(scope: &Scope, targets: &[Ref]) -> Result<Answer> {
    scope.change(|tx, view| {
        let mut done = Vec::new();
        for (path, version) in scope.group(tx, view, targets)? {
            let changes = hierarchy::approve(tx, view, &path, &version)?;
            let line = format!("Approved {path}@{} with {}", version.id, text::count(changes, "changed component"));
            done.extend((changes > 0).then(|| (line, version_json(&path, &version.id))));
        }
        Ok(Answer::list(done).or_say("Nothing was stale."))
    })
}

pub fn constrain(scope: &Scope, typed: &Ref, constraints: &[Constraint]) -> Result<Answer> {
    let names: Vec<_> = constraints.iter().map(Constraint::to_string).collect();
    scope.change(|tx, view| {
        let done = scope.target(tx, view, typed)?.versions(tx)?.into_iter().map(|(path, version)| {
            hierarchy::constrain(tx, &path, &version, constraints)?;
            let line = format!(
                "{path}@{}: {}",
                version.id,
                if names.is_empty() { "no constraints".into() } else { names.join(", ") }
            );
            Ok((line, extended(version_json(&path, &version.id), json!({"constraints": names}))))
        });
        Ok(Answer::list(done.collect::<Result<Vec<_>>>()?))
    })
}

pub fn fork(scope: &Scope, typed: &Ref, to: &Ref) -> Result<Answer> {
    scope.change(|tx, view| {
        let target = scope.target(tx, view, typed)?;
        let to = scope.plain_path(tx, view, to)?;
        let made = hierarchy::fork(tx, view, &target.path, &target.version(tx)?, &to)?;
        Ok(Answer::line(
            format!("Created {to}@{}. Point the composites that are to use it at that name.", made.id),
            version_json(&to, &made.id),
        ))
    })
}

pub fn limits(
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

/// A line for each configuration made and each stop, and both as JSON.
pub fn describe(propagation: &Propagation) -> (Vec<String>, Value) {
    let made = propagation.made.iter().map(|(path, Version { id, .. }, from)| {
        let line = if id == from {
            format!("Updated the configuration of {path}@{id}")
        } else {
            format!("Made {path}@{id} from {from}")
        };
        (line, extended(version_json(path, id), json!({"from": from.to_string()})))
    });
    let stops = propagation.stops.iter().map(|(path, part, why)| {
        (
            format!("Stopped at {path}: {why}"),
            json!({"path": path.to_text(), "component": part.to_text(), "reason": why}),
        )
    });
    let (made_lines, made): (Vec<_>, Vec<_>) = made.unzip();
    let (stop_lines, stops): (Vec<_>, Vec<_>) = stops.unzip();
    ([made_lines, stop_lines].concat(), json!({"made": made, "stopped": stops}))
}

pub fn propagate(scope: &Scope, targets: &[Ref], typed: &PropagationLimits, dry_run: bool) -> Result<Answer> {
    scope.change_unless(dry_run, |tx, view| {
        let group = scope.group(tx, view, targets)?;
        let (lines, json) =
            describe(&hierarchy::propagate(tx, view, &group, &limits(scope, tx, view, &group, typed)?)?);
        Ok(Answer::new(lines, json).or_say("Nothing to propagate."))
    })
}

pub fn trust(scope: &Scope, command: Option<&str>, revoke: bool) -> Result<Answer> {
    if let Some(command) = command {
        if scope.stream.is_none() {
            fail!(Refused, "`trust` lets a program run, so .cadfs/ctl does not take it"; "run `cadfs trust` yourself");
        }
        scope.change(|tx, _| {
            tx.describe(format!(
                "trust{} {}",
                if revoke { " --revoke" } else { "" },
                text::excerpt(command.as_bytes())
            ));
            hierarchy::set_trust(tx, command, !revoke)
        })?;
    }
    let (tx, view) = scope.read()?;
    let commands = validation::commands(&tx, &view)?.into_iter().map(|(command, trusted)| {
        let line =
            format!("{:11}  {}", if trusted { "trusted" } else { "not trusted" }, text::printable(command.as_bytes()));
        (line, json!({"command": command, "trusted": trusted}))
    });
    Ok(Answer::list(commands).or_say("No command is named or trusted."))
}
