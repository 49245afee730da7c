//! `attr`, `find` and `accept`.

use super::answers::{Assignment, Found, Valued};
use super::syntax::{self, Holder, Search};
use crate::command::action::{Action, Readings};
use crate::command::answer::{Done, List};
use crate::command::fields::{OfVersion, Spelled, Stamp};
use crate::command::scope::Scope;
use crate::command::target::Target;
use crate::command::values::Ref;
use crate::error::{Result, fail};
use crate::model::{Query, Version, View};
use crate::repo::attributes::{self, Aim, Assigned};
use crate::repo::{Tx, databases};
use crate::text;

fn set(scope: &Scope, typed: &Ref, changes: &[(&str, Option<&str>)], object: bool) -> Result<List<Assignment>> {
    let _content = scope.repo().store.hold_content();
    scope.change(|tx, view| {
        let target = scope.target(tx, view, typed)?;
        let mut path = target.path.clone();
        let is_directory = target.is_directory(tx)?;
        let places = if is_directory || attributes::is_node(&path) {
            let dir = if is_directory { path.clone() } else { path.parent().unwrap_or_default() };
            if target.selector.is_some() || object {
                fail!(Refused, "a node's attributes are the text of its file, so only the present ones can be set"; "`cadfs attr set {dir:#} …` saves a new version");
            }
            is_directory.then(|| target.require_present(tx)).transpose()?;
            let node = attributes::set_on_node(tx, view, &dir, changes)?;
            path = node.path;
            vec![Assigned::Version(node.id); changes.len()]
        } else {
            let aim = match (&target.selector, &target.version) {
                _ if object => Aim::Object,
                (None, _) => Aim::Path,
                (Some(_), None) => Aim::Bound,
                (Some(_), Some(_)) => Aim::Version,
            };
            attributes::set(tx, &target.view, &path, &target.version(tx)?, changes, aim)?
        };
        Ok(List::of(changes.iter().zip(places).map(|(&(name, value), place)| Assignment {
            place: match &place {
                Assigned::Object => OfVersion::perhaps(&path, None),
                Assigned::Version(id) | Assigned::Derived(id) => OfVersion::new(&path, id),
            },
            name: name.into(),
            value: value.map(Into::into),
            is_derived: matches!(place, Assigned::Derived(_)),
        })))
    })
}

impl Action for syntax::AttrSet {
    type Answer = List<Assignment>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let (pairs, []) = self.pairs.as_chunks() else {
            fail!(Usage, "the last key has no value"; "give KEY VALUE pairs, and quote a value that has spaces")
        };
        let changes: Vec<_> = pairs.iter().map(|[key, value]| (key.as_str(), Some(value.as_str()))).collect();
        set(scope, &self.target, &changes, self.object)
    }
}

impl Action for syntax::AttrUnset {
    type Answer = List<Assignment>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let changes: Vec<_> = self.keys.iter().map(|key| (key.as_str(), None)).collect();
        set(scope, &self.target, &changes, self.object)
    }
}

fn read(tx: &Tx, target: &Target, holder: &Holder) -> Result<Vec<Valued>> {
    let Target { view, source, .. } = target;
    if target.is_directory(tx)? {
        return attributes::of_directory(tx, view, source).map(Valued::all);
    }
    let version = target.version(tx)?;
    if holder.object {
        return attributes::of_object(tx, view, source, &version).map(Valued::all);
    }
    let mut all = attributes::of_version(tx, view, source, &version, &holder.via.via)?;
    attributes::add_found(tx, view, source, &version, &mut all)?;
    Ok(Valued::all(all))
}

impl Action for syntax::AttrGet {
    type Answer = Done<Valued>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let (tx, view) = scope.read()?;
        let target = scope.target(&tx, &view, &self.of.target)?;
        let Some(found) = read(&tx, &target, &self.of)?.into_iter().find(|valued| valued.name == self.key) else {
            let name = text::excerpt(self.key.as_bytes());
            let path = target.path;
            fail!(NoAttribute, "`{name}` has no value there"; "`cadfs attr list {path:#}` lists those that have")
        };
        Ok(Done::saying(found.value.clone(), found))
    }
}

impl Action for syntax::AttrList {
    type Answer = List<Valued>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let (tx, view) = scope.read()?;
        let target = scope.target(&tx, &view, &self.holder.target)?;
        Ok(List::of(read(&tx, &target, &self.holder)?).or_say("No attributes."))
    }
}

/// The search as it was typed, with its paths and times worked out.
pub fn query_of(scope: &Scope, tx: &Tx, view: &View, search: &Search) -> Result<Query> {
    let within = scope.areas(tx, view, &search.paths)?;
    search.db.iter().try_for_each(|db| databases::require(tx, db))?;
    Ok(Query {
        within,
        conditions: search.conditions.clone(),
        own: search.own,
        state: search.state,
        db: search.db.clone(),
        author: search.author.clone(),
        since: search.since.map(|when| when.seen_from(tx.now)).transpose()?,
        until: search.until.map(|when| when.seen_from(tx.now)).transpose()?,
    })
}

impl Action for syntax::Find {
    type Answer = List<Found>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let (tx, view) = scope.read()?;
        let found = attributes::find(&tx, &view, &query_of(scope, &tx, &view, &self.search)?, self.bound)?;
        Ok(List::of(found.into_iter().map(|(path, Version { id, state, author, time, .. })| Found {
            version: OfVersion::new(&path, &id),
            state: Spelled(state),
            author,
            time: Stamp(time),
        })))
    }
}

impl Action for syntax::Accept {
    type Answer = List<Done<OfVersion>>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        scope.change(|tx, view| {
            let mut done = Vec::new();
            for (path, version) in scope.group(tx, view, &self.targets)? {
                if let Some(change) = attributes::accept_interface(tx, &path, &version)? {
                    let accepted = OfVersion::new(&path, &version.id);
                    done.push(Done::saying(format!("Accepted the ports of {accepted}, which {change}"), accepted));
                }
            }
            Ok(List::of(done).or_say("No interface has changed."))
        })
    }
}
