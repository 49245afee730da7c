//! `attr`, `find`, `accept`, and binding a context by a query.

use serde_json::{Value, json};

use super::Ref;
use super::attribute_syntax::{AttrCommand, Holder, Search};
use super::scope::{Answer, Scope, extended, path_json, version_json};
use crate::error::{Result, fail};
use crate::model::{Name, ObjectPath, Query, Version, View, Word};
use crate::repo::attributes::{self, Assigned, Attribute, Attributes, is_node};
use crate::repo::{Tx, databases};
use crate::text;

fn set(scope: &Scope, typed: &Ref, changes: &[(&str, Option<&str>)], object: bool) -> Result<Answer> {
    let _content = scope.host.repo().store.hold_content();
    scope.change(|tx, view| {
        let target = scope.target(tx, view, typed)?;
let path = &target.path;
let is_directory = target.is_directory(tx)?;
        let places = if is_directory || is_node(path) {
            let dir = if is_directory { path.clone() } else { path.parent().unwrap_or_default() };
            if target.selector.is_some() || object {
                fail!(Refused, "a node's attributes are the text of its file, so only the present ones can be set"; "`cadfs attr set {dir:#} …` saves a new version");
            }
            is_directory.then(|| target.require_present(tx)).transpose()?;
            let node = attributes::set_on_node(tx, view, &dir, changes)?;
            vec![(node.to_string(), version_json(&node.path, &node.id)); changes.len()]
        } else {
            let on_object = if object { Some(true) } else { target.selector.as_ref().map(|_| false) };
            let place = |assigned| match assigned {
                Assigned::Object => (format!("{path}, for every version"), extended(path_json(path), json!({"version": null}))),
                Assigned::Version(id) => (format!("{path}@{id}"), version_json(path, &id)),
                Assigned::Derived(id) => (format!("{path}@{id}, a new version"), version_json(path, &id)),
            };
            attributes::set(tx, view, path, &target.version(tx)?, changes, on_object)?.into_iter().map(place).collect()
        };
        Ok(Answer::list(changes.iter().zip(places).map(|((name, value), (place, json))| {
            let line = format!("{} {name} on {place}", if value.is_some() { "Set" } else { "Unset" });
            (line, extended(json, json!({"name": name, "value": value})))
        })))
    })
}

fn read(scope: &Scope, holder: &Holder) -> Result<(ObjectPath, Attributes)> {
    let (tx, view) = scope.read()?;
    let target = scope.target(&tx, &view, &holder.target)?;
    if target.is_directory(&tx)? {
        return Ok((target.path, attributes::of_directory(&tx, &target.view, &target.source)?));
    }
    let view = &target.view;
    let path = &target.source;
    let version = &target.version(&tx)?;
    if holder.object {
        return Ok((target.path.clone(), attributes::of_object(&tx, view, path, version)?));
    }
    let mut attributes = attributes::of_version(&tx, view, path, version, &holder.via.via)?;
    attributes::add_found(&tx, view, path, version, &mut attributes)?;
    Ok((target.path, attributes))
}

fn attribute_json(name: &str, Attribute { value, source, holder, declaration }: &Attribute) -> Value {
    let class = declaration.class().word();
    let kind = declaration.role.word();
    json!({"name": name, "value": value, "class": class, "kind": kind, "source": source, "from": holder})
}

pub fn describe(attributes: &Attributes) -> Vec<(String, Value)> {
    let line = |(name, attribute): (&String, &Attribute)| {
        let Attribute { value, source, holder, declaration } = attribute;
        let line = format!(
            "{name} = {}  ({}; {source}: {holder})",
            text::excerpt(value.as_bytes()),
            declaration.class().word()
        );
        (line, attribute_json(name, attribute))
    };
    attributes.iter().map(line).collect()
}

pub fn attr(scope: &Scope, command: &AttrCommand) -> Result<Answer> {
    match command {
        AttrCommand::Set { pairs, .. } if pairs.len() % 2 == 1 => {
            fail!(Usage, "the last key has no value"; "give KEY VALUE pairs, and quote a value that has spaces")
        }
        AttrCommand::Set { target, pairs, object } => {
            set(scope, target, &Vec::from_iter(pairs.chunks(2).map(|pair| (&*pair[0], Some(&*pair[1])))), *object)
        }
        AttrCommand::Unset { target, keys, object } => {
            set(scope, target, &Vec::from_iter(keys.iter().map(|key| (&**key, None))), *object)
        }
        AttrCommand::Get { of, key } => {
            let (path, attributes) = read(scope, of)?;
            let name = text::excerpt(key.as_bytes());
            match attributes.get(key) {
                Some(attribute) => Ok(Answer::line(attribute.value.clone(), attribute_json(key, attribute))),
                None => {
                    fail!(NoAttribute, "`{name}` has no value there"; "`cadfs attr list {path:#}` lists those that have")
                }
            }
        }
        AttrCommand::List(holder) => Ok(Answer::list(describe(&read(scope, holder)?.1)).or_say("No attributes.")),
    }
}

fn query(scope: &Scope, tx: &Tx, view: &View, search: &Search) -> Result<Query> {
    let mut within = Vec::from_iter(search.paths.is_empty().then(ObjectPath::root));
    for typed in &search.paths {
        scope.target(tx, view, typed)?.require_history(tx)?;
        within.push(scope.plain_path(tx, view, typed)?);
    }
    search.db.iter().try_for_each(|db| databases::require(tx, db))?;
    let Search { own, state, since, until, .. } = *search;
    Ok(Query {
        within,
        conditions: search.conditions.clone(),
        own,
        state,
        db: search.db.clone(),
        author: search.author.clone(),
        since,
        until,
    })
}

pub fn find(scope: &Scope, search: &Search, bound: bool) -> Result<Answer> {
    let (tx, view) = scope.read()?;
    let found = attributes::find(&tx, &view, &query(scope, &tx, &view, search)?, bound)?;
    Ok(Answer::list(found.iter().map(|(path, Version { id, state, author, time, .. })| {
        let facts = json!({"state": state.to_string(), "author": author, "time": time.to_rfc3339()});
        (format!("{path}@{id}"), extended(version_json(path, id), facts))
    })))
}

pub fn bind(scope: &Scope, name: &Name, search: &Search) -> Result<Answer> {
    let files = scope.change(|tx, view| attributes::bind_by_query(tx, name, &query(scope, tx, view, search)?))?;
    let line = format!(
        "Context `{name}` follows the query, which {} now.",
        text::count(files, "file") + if files == 1 { " matches" } else { " match" }
    );
    Ok(Answer::line(line, json!({"name": name.as_str(), "files": files})))
}

pub fn accept(scope: &Scope, targets: &[Ref]) -> Result<Answer> {
    scope.change(|tx, view| {
        let mut done = Vec::new();
        for (path, version) in scope.group(tx, view, targets)? {
            let id = &version.id;
            let change = attributes::accept_interface(tx, &path, &version)?;
            done.extend(
                change.map(|change| {
                    (format!("Accepted the ports of {path}@{id}, which {change}"), version_json(&path, id))
                }),
            );
        }
        Ok(Answer::list(done).or_say("No interface has changed."))
    })
}
