//! The commands on versions within one database.

use std::io::Read;

use serde_json::json;

use super::scope::{Answer, Scope, extended, path_json, version_json};
use super::{Ref, checkin};
use crate::error::{Result, fail};
use crate::model::{Action, Db, DefaultRule, FileKind, ObjectPath, Selector, State, VersionId};
use crate::repo::databases::{self, CheckIn, Placement};
use crate::repo::{editing, saves, versions};

fn item(verb: &str, path: &ObjectPath, id: &VersionId) -> (String, serde_json::Value) {
    (format!("{verb} {path}@{id}"), version_json(path, id))
}

fn one(verb: &str, path: &ObjectPath, id: &VersionId) -> Answer {
    let (line, json) = item(verb, path, id);
    Answer::line(line, json)
}

pub fn create(scope: &Scope, typed: &Ref, with_version: bool) -> Result<Answer> {
    scope.change(|tx, view| {
        let path = scope.plain_path(tx, view, typed)?;
        Ok(match editing::create(tx, view, &path, with_version)? {
            Some(version) => one("Created", &path, &version.id),
            None => Answer::line(format!("Created {path}, with no version"), path_json(&path)),
        })
    })
}

pub fn derive(scope: &Scope, parents: &[Ref]) -> Result<Answer> {
    scope.change(|tx, view| {
        let targets = parents.iter().map(|typed| scope.target(tx, view, typed)).collect::<Result<Vec<_>>>()?;
        let path = &targets[0].path;
        if let Some(other) = targets.iter().map(|target| &target.path).find(|other| *other != path) {
            fail!(Invalid, "a version's parents are versions of one object, but {path} and {other} are two"; "derive each by itself");
        }
        let parents = targets.iter().map(|target| target.version(tx)).collect::<Result<Vec<_>>>()?;
        Ok(one("Derived", path, &editing::derive(tx, view, path, &parents)?.id))
    })
}

pub fn replace(scope: &Scope, typed: &Ref, file: &Ref, upload: Option<&mut dyn Read>) -> Result<Answer> {
    let store = &scope.host.repo().store;
    let _content = store.hold_content();
    let (tx, view) = scope.read()?;
    let target = scope.target(&tx, &view, typed)?;
    let old = target.version(&tx)?;
    let path = &target.path;
    old.allow(Action::Replace, path)?;
    let content = match upload {
        Some(bytes) => store.space.require(0).and_then(|()| store.blobs.put_stream(bytes, old.content))?,
        None => match scope.target(&tx, &view, file)?.entry(&tx)? {
            entry if entry.kind == FileKind::File => entry.content,
            _ => fail!(Invalid, "the new bytes must come from a regular file"),
        },
    };
    scope.change(|tx, _| editing::replace(tx, path, versions::require(tx, path, &old.id)?, content))?;
    Ok(one("Replaced", path, &old.id))
}

pub fn promote(scope: &Scope, typed: &Ref, release: bool) -> Result<Answer> {
    scope.change(|tx, view| {
        let mut versions = scope.group(tx, view, std::slice::from_ref(typed))?;
        if let [(path, only)] = &versions[..] {
            only.allow(Action::Promote, path)?;
        }
        if release {
            let request = CheckIn { to: &Db::PUBLIC, placement: Placement::Successor, message: "", waiver: None };
            return checkin::deliver(tx, view, &versions, &request, false);
        }
        // Of several, those that are already frozen are left alone, unless all are.
        if versions.iter().any(|(_, version)| version.state == State::Transient) {
            versions.retain(|(_, version)| version.state == State::Transient);
        }
        versions.iter().try_for_each(|(path, version)| editing::promote(tx, path, version))?;
        Ok(Answer::list(versions.iter().map(|(path, version)| item("Promoted", path, &version.id)))
            .or_say("Nothing to promote."))
    })
}

pub fn delete(scope: &Scope, typed: &Ref) -> Result<Answer> {
    scope.change(|tx, view| {
        let target = scope.target(tx, view, typed)?;
        let gone = editing::delete(
            tx,
            &target.path,
            &target.version(tx)?,
            matches!(target.selector, Some(Selector::Exact(_))),
        )?;
        Ok(Answer::list(gone.iter().map(|id| item("Deleted", &target.path, id))))
    })
}

pub fn split(scope: &Scope, typed: &Ref) -> Result<Answer> {
    scope.change(|tx, view| {
        let target = scope.target(tx, view, typed)?;
        let version = target.version(tx)?;
        let answer = one("Made a root of", &target.path, &version.id);
        editing::split(tx, &target.path, version).map(|()| answer)
    })
}

pub fn default(scope: &Scope, typed: &Ref, rule: Option<DefaultRule>, db: Option<Db>) -> Result<Answer> {
    scope.change(|tx, view| {
        let target = scope.target(tx, view, typed)?;
        let path = &target.path;
        target.require_history(tx)?;
        let named = target.selector.as_ref().map(|_| target.version(tx)).transpose()?.map(|version| version.id);
        let object = versions::object(tx, path)?.unwrap_or_default();
        let first = databases::search_order(tx)?.into_iter().find(|db| object.numbers.contains_key(db));
        let db = db.clone().or(named.as_ref().map(|id| id.db.clone())).or(first).unwrap_or(Db::PRIVATE);
        let (rule, version) = match rule.or(named.map(|id| DefaultRule::Number(id.number))) {
            Some(rule) => (rule, databases::set_default(tx, path, &db, rule)?),
            None => match databases::require(tx, &db).and_then(|()| versions::default_in(tx, path, &db))? {
                Some(version) => (object.default_in(&db), version),
                None => fail!(NotFound, "{path} has no version in {db}"; "`cadfs log {path:#}` lists its versions"),
            },
        };
        let id = &version.id;
        let chosen = if rule == DefaultRule::Number(id.number) { String::new() } else { format!(" ({rule})") };
        let line = format!("The default in {db} is {path}@{id}{chosen}");
        Ok(Answer::line(line, extended(version_json(path, id), json!({"rule": rule.to_string()}))))
    })
}

pub fn currency(scope: &Scope, typed: &Ref, clear: bool) -> Result<Answer> {
    scope.change(|tx, view| {
        let target = scope.target(tx, view, typed)?;
        let version = target.version(tx)?;
        let path = &target.path;
        editing::set_currency(tx, view, path, Some(&version).filter(|_| !clear))?;
        Ok(match clear {
            true => Answer::line(format!("Any version of {path} may be derived from."), path_json(path)),
            false => one("Derivation is confined to the descendants of", path, &version.id),
        })
    })
}

pub fn convert(scope: &Scope, typed: &Ref) -> Result<Answer> {
    scope.change(|tx, view| {
        let target = scope.plain_path(tx, view, typed).and_then(|_| scope.target(tx, view, typed))?;
        saves::convert(tx, view, &target.path)?;
        Ok(one("Converted to", &target.path, &target.version(tx)?.id))
    })
}
