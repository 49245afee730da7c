//! `checkin`: the group, what is generated and propagated for it, and its delivery.

use std::collections::{BTreeMap, BTreeSet};

use super::answers::{CheckedIn, Delivered};
use super::checkout::require_one;
use super::syntax;
use crate::command::action::{Action, Readings};
use crate::command::answer::Rehearsable;
use crate::command::hierarchy::{Propagated, limits_of};
use crate::command::scope::Scope;
use crate::command::validation::generate;
use crate::error::{Result, fail};
use crate::model::{Db, Named, ObjectPath, Version, View};
use crate::repo::databases::{CheckIn, Placement};
use crate::repo::{Tx, contexts, hierarchy, sharing, tree, validation};

/// What is to be checked in.
struct Gathered {
    /// The versions that were named, the derived files, and the composites that a propagation makes of them.
    group: Vec<(ObjectPath, Version)>,
    propagated: Propagated,
}

/// The files that active equivalences derive from what is going.
#[derive(Default)]
struct Derived {
    all: Vec<ObjectPath>,
    /// Those of them that were out of date.
    generated: Vec<ObjectPath>,
}

impl syntax::Checkin {
    fn gather(&self, scope: &Scope, tx: &mut Tx, view: &View, derived: &[ObjectPath]) -> Result<Gathered> {
        let mut group: BTreeMap<_, _> = scope.group(tx, view, &self.targets)?.into_iter().collect();
        for path in derived {
            group.extend(tree::bound_version(tx, view, path)?.map(|version| (path.clone(), version)));
        }
        require_one(group.len(), self.as_child_of)?;
        let members = Vec::from_iter(group.clone());
        let limits = limits_of(scope, tx, view, &members, &self.limits)?;
        let mut propagated = Propagated::default();
        if self.propagate {
            require_one(2, self.as_child_of)?;
            let propagation = hierarchy::propagate(tx, view, &members, &limits)?;
            propagated = Propagated::new(&propagation);
            group.extend(propagation.made.into_iter().map(|made| (made.path, made.version)));
        } else if !limits.steps.is_empty() || limits.levels.is_some() || !limits.constraints.is_empty() {
            fail!(Usage, "those limits are on propagation"; "add --propagate");
        }
        Ok(Gathered { group: Vec::from_iter(group), propagated })
    }

    /// Brings the derived files up to date. Each round rehearses the check-in, so no command runs for one that would
    /// be refused anyway.
    fn regenerate(&self, scope: &Scope, request: &CheckIn) -> Result<Derived> {
        let repo = scope.repo();
        let mut derived = Derived::default();
        let mut done = BTreeSet::new();
        while !validation::generators(&repo.read())?.is_empty() {
            let mut tx = repo.rehearse(scope.author);
            let view = contexts::view(&tx, &scope.context)?;
            let named = scope.group(&tx, &view, &self.targets)?;
            let group = self.gather(scope, &mut tx, &view, &derived.all)?.group;
            let waived = CheckIn { waiver: Some(""), ..*request };
            let copied = sharing::deliver(&mut tx, &view, &group, &waived, self.only)?.copied;
            let going: Vec<_> = copied.iter().map(|copied| Named::new(&copied.path, &copied.source)).collect();
            let Some(next) = validation::next_generation(&tx, &view, &named, &going, &done)? else { break };
            if let Some(command) = &next.command {
                if !self.dry_run {
                    generate(scope, &next, command)?;
                }
                derived.generated.push(next.derived.clone());
            }
            done.insert(next.number);
            derived.all.push(next.derived);
        }
        Ok(derived)
    }
}

impl Action for syntax::Checkin {
    type Answer = Rehearsable<CheckedIn>;
    const READINGS: Readings = Readings::Required;

    fn wants_news(&self) -> bool {
        self.propagate || self.to == Db::PUBLIC
    }

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let placement = match self.as_child_of {
            Some(number) => Placement::ChildOf(number),
            None if self.alternative => Placement::Alternative,
            None => Placement::Successor,
        };
        if self.waive.is_some() && self.to != Db::PUBLIC {
            fail!(Usage, "only a release needs its constraints proved, so there is nothing to waive"; "leave out --waive");
        }
        let request = CheckIn { to: &self.to, placement, message: &self.message, waiver: self.waive.as_deref() };
        let derived = self.regenerate(scope, &request)?;
        scope.change_unless(self.dry_run, |tx, view| {
            let Gathered { group, propagated } = self.gather(scope, tx, view, &derived.all)?;
            let delivered = Delivered::new(sharing::deliver(tx, view, &group, &request, self.only)?, &self.to);
            Ok(CheckedIn { delivered, generated: derived.generated.clone(), propagated, is_dry_run: self.dry_run })
        })
    }
}
