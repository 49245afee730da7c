//! `lock` and `unlock`. A file in a bundle stands for the bundle.

use super::syntax;
use crate::command::action::Action;
use crate::command::answer::{Done, List};
use crate::command::fields::OfPath;
use crate::command::scope::Scope;
use crate::command::values::Ref;
use crate::error::Result;
use crate::model::ObjectPath;
use crate::repo::{Tx, databases, tree};

fn for_each_whole(
    scope: &Scope,
    paths: &[Ref],
    verb: &str,
    action: impl Fn(&mut Tx, &ObjectPath) -> Result<()>,
) -> Result<List<Done<OfPath>>> {
    scope.change(|tx, view| {
        let mut done = Vec::new();
        for typed in paths {
            let target = scope.target(tx, view, typed)?;
            target.require_history(tx)?;
            let whole = tree::whole(tx, view, &target.path)?;
            action(tx, &whole)?;
            done.push(Done::verb(verb, OfPath::new(&whole)));
        }
        Ok(List::of(done))
    })
}

impl Action for syntax::Lock {
    type Answer = List<Done<OfPath>>;

    fn wants_news(&self) -> bool {
        true
    }

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        for_each_whole(scope, &self.paths, "Locked", |tx, path| databases::lock(tx, path, &self.message))
    }
}

impl Action for syntax::Unlock {
    type Answer = List<Done<OfPath>>;

    fn wants_news(&self) -> bool {
        true
    }

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        for_each_whole(scope, &self.paths, "Unlocked", |tx, path| databases::unlock(tx, path, self.force))
    }
}
