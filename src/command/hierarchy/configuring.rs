//! Changing configurations by hand: `component`, `approve`, `constrain` and `fork`. And `trust`, for readers.

use super::answers::{Constrained, Trusted};
use super::syntax;
use crate::command::action::{Action, Readings};
use crate::command::answer::{Done, List};
use crate::command::fields::{OfVersion, Spelled};
use crate::command::scope::Scope;
use crate::command::target::Target;
use crate::command::values::Ref;
use crate::error::{Result, fail};
use crate::model::{ObjectPath, Version, View};
use crate::repo::{Tx, hierarchy, validation};
use crate::text;

/// Runs `change` on a composite's version and a component. It returns the version that it changed, and how.
fn change_component(
    scope: &Scope,
    [composite, component]: [&Ref; 2],
    change: impl Fn(&mut Tx, &View, &ObjectPath, Version, &Target) -> Result<(Version, String)>,
) -> Result<Done<OfVersion>> {
    scope.change(|tx, view| {
        let composite = scope.target(tx, view, composite)?;
        let component = scope.target(tx, view, component)?;
        let mut version = composite.version(tx)?;
        if composite.version.is_none() {
            composite.view.writable()?;
            version = hierarchy::made_own(tx, &composite.view, &composite.path, version)?;
        }
        let (changed, how) = change(tx, &composite.view, &composite.path, version, &component)?;
        let changed = OfVersion::new(&composite.path, &changed.id);
        Ok(Done::saying(format!("{changed} {how}"), changed))
    })
}

impl Action for syntax::ComponentAdd {
    type Answer = Done<OfVersion>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        change_component(scope, [&self.composite, &self.component], |tx, view, path, version, component| {
            component.require_history(tx)?;
            let named = component.named_version(tx)?;
            let changed =
                hierarchy::add_component(tx, view, (path, &version), &component.path, named.as_ref(), self.count)?;
            let selector = named.map_or(String::new(), |named| format!("@{}", named.id));
            Ok((changed, format!("uses {}{selector}", component.path)))
        })
    }
}

impl Action for syntax::ComponentRemove {
    type Answer = Done<OfVersion>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        change_component(scope, [&self.composite, &self.component], |tx, view, path, version, component| {
            let changed = hierarchy::remove_component(tx, view, path, &version, &component.path)?;
            Ok((changed, format!("no longer uses {}", component.path)))
        })
    }
}

impl Action for syntax::ComponentRebind {
    type Answer = Done<OfVersion>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        change_component(scope, [&self.composite, &self.component], |tx, _, path, version, component| {
            let to = component.version(tx)?;
            hierarchy::rebind_component(tx, path, &version, &component.path, &to)?;
            Ok((version, format!("uses {}@{}", component.path, to.id)))
        })
    }
}

impl Action for syntax::Approve {
    type Answer = List<Done<OfVersion>>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        scope.change(|tx, view| {
            let mut done = Vec::new();
            for (path, version) in scope.group(tx, view, &self.targets)? {
                let changes = hierarchy::approve(tx, view, &path, &version)?;
                if changes > 0 {
                    let approved = OfVersion::new(&path, &version.id);
                    let sentence = format!("Approved {approved} with {}", text::count(changes, "changed component"));
                    done.push(Done::saying(sentence, approved));
                }
            }
            Ok(List::of(done).or_say("Nothing was stale."))
        })
    }
}

impl Action for syntax::Constrain {
    type Answer = List<Constrained>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        scope.change(|tx, view| {
            let mut done = Vec::new();
            for (path, version) in scope.target(tx, view, &self.target)?.versions(tx)? {
                hierarchy::constrain(tx, &path, &version, &self.constraints)?;
                let constraints = self.constraints.iter().copied().map(Spelled).collect();
                done.push(Constrained { version: OfVersion::new(&path, &version.id), constraints });
            }
            Ok(List::of(done))
        })
    }
}

impl Action for syntax::Fork {
    type Answer = Done<OfVersion>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        scope.change(|tx, view| {
            let target = scope.target(tx, view, &self.target)?;
            let to = scope.plain_path(tx, view, &self.path)?;
            let made = OfVersion::new(&to, &hierarchy::fork(tx, view, &target.path, &target.version(tx)?, &to)?.id);
            Ok(Done::saying(format!("Created {made}. Point the composites that are to use it at that name."), made))
        })
    }
}

impl Action for syntax::Trust {
    type Answer = List<Trusted>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        if let Some(command) = &self.command {
            if scope.stream.is_none() {
                fail!(Refused, "`trust` lets a program run, so .cadfs/ctl does not take it"; "run `cadfs trust` yourself");
            }
            let flag = if self.revoke { " --revoke" } else { "" };
            scope.change(|tx, _| {
                tx.describe(format!("trust{flag} {}", text::excerpt(command.as_bytes())));
                hierarchy::set_trust(tx, command, !self.revoke)
            })?;
        }
        let (tx, view) = scope.read()?;
        let commands = validation::commands(&tx, &view)?.into_iter();
        Ok(List::of(commands.map(|(command, trusted)| Trusted { command, trusted }))
            .or_say("No command is named or trusted."))
    }
}
