//! Choosing what a context binds: by pins, and by a query.

use super::answers::BoundByQuery;
use super::syntax;
use crate::command::action::Action;
use crate::command::answer::Done;
use crate::command::attributes::query_of;
use crate::command::fields::{OfName, Spelled};
use crate::command::scope::Scope;
use crate::command::target::Target;
use crate::command::values::Ref;
use crate::error::Result;
use crate::model::{Db, DefaultRule, Name, View};
use crate::repo::{Tx, attributes, contexts};
use crate::text;

/// Reads the `@DB:RULE` that may end a pin.
fn split_rule(name: &[u8]) -> Option<(&[u8], Db, DefaultRule)> {
    let at = name.iter().rposition(|&byte| byte == b'@')?;
    let (db, rule) = std::str::from_utf8(&name[at + 1..]).ok()?.split_once(':')?;
    let rule = DefaultRule::parse(rule).ok().filter(|rule| !matches!(rule, DefaultRule::Number(_)))?;
    Some((&name[..at], Db::parse(db)?, rule))
}

/// Returns how many files were pinned.
fn pin(scope: &Scope, tx: &mut Tx, view: &View, name: &Name, targets: &[Ref]) -> Result<usize> {
    let mut count = 0;
    for typed in targets {
        let mut names = scope.names(typed)?;
        if let Some((plain, db, rule)) = names.last().and_then(|last| split_rule(last)) {
            names.pop();
            names.push(plain);
            contexts::pin_rule(tx, name, &Target::resolve(tx, view, &names)?.path, &db, rule)?;
            count += 1;
        } else {
            let versions = Target::resolve(tx, view, &names)?.versions(tx)?;
            versions.iter().try_for_each(|(path, version)| contexts::pin(tx, name, path, version))?;
            count += versions.len();
        }
    }
    Ok(count)
}

impl Action for syntax::ContextDefine {
    type Answer = Done<OfName>;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let Self { name, targets } = self;
        let pins =
            scope.change(|tx, view| contexts::reset(tx, name).and_then(|()| pin(scope, tx, view, name, targets)))?;
        Ok(Done::saying(format!("Context `{name}` has {}.", text::count(pins, "pin")), OfName::new(name)))
    }
}

impl Action for syntax::ContextBind {
    type Answer = BoundByQuery;

    fn run(&self, scope: &Scope) -> Result<BoundByQuery> {
        let Self { name, search } = self;
        let files =
            scope.change(|tx, view| attributes::bind_by_query(tx, name, &query_of(scope, tx, view, search)?))?;
        Ok(BoundByQuery { name: Spelled(name.clone()), files })
    }
}

impl Action for syntax::ContextPin {
    type Answer = Done<OfName>;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let Self { name, targets } = self;
        let pins =
            scope.change(|tx, view| contexts::require(tx, name).and_then(|_| pin(scope, tx, view, name, targets)))?;
        Ok(Done::saying(format!("Pinned {} in `{name}`.", text::count(pins, "file")), OfName::new(name)))
    }
}

impl Action for syntax::ContextUnpin {
    type Answer = Done<OfName>;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let Self { name, paths } = self;
        let unpin = |tx: &mut Tx, view: &View, typed| contexts::unpin(tx, name, &scope.target(tx, view, typed)?.path);
        let pins = scope.change(|tx, view| paths.iter().map(|typed| unpin(tx, view, typed)).sum())?;
        Ok(Done::saying(format!("Unpinned {} in `{name}`.", text::count(pins, "file")), OfName::new(name)))
    }
}
