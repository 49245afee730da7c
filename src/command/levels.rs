//! The commands on the levels of a design: `link`, `ascendants`, `descendants`, `select` and `show --complete`.

use serde_json::{Value, json};

use super::Ref;
use super::attribute_syntax::Relatives;
use super::scope::{Answer, Scope, extended, version_json};
use crate::error::{Result, fail};
use crate::model::{NODE_FILE, Named, ObjectPath, Version, View};
use crate::repo::attributes::{self, Via, is_node};
use crate::repo::{Tx, tree};

/// The version that was named, or for a directory its node's.
fn version(scope: &Scope, tx: &Tx, view: &View, typed: &Ref) -> Result<(ObjectPath, Version)> {
    let target = scope.target(tx, view, typed)?;
    if !target.is_directory(tx)? {
        return Ok((target.source.clone(), target.version(tx)?));
    }
    let dir = &target.path;
    let path = target.source.join(NODE_FILE.as_bytes())?;
    match tree::bound_version(tx, &target.view, &path)? {
        Some(version) => Ok((path, version)),
        None => {
            fail!(NotFound, "{dir} has no {NODE_FILE} there, so it is not a node"; "`cadfs attr set {dir:#} KEY VALUE` makes it one")
        }
    }
}

fn item(verb: &str, named: &Named) -> (String, Value) {
    (format!("{verb}{named}"), version_json(&named.path, &named.id))
}

pub fn link(scope: &Scope, typed: &Ref, above: &Ref, only: bool, remove: bool) -> Result<Answer> {
    scope.change(|tx, view| {
        let (path, own) = version(scope, tx, view, typed)?;
        let (node, theirs) = version(scope, tx, view, above)?;
        let named = Named::new(&path, &own.id);
        let above = Named::new(&node, &theirs.id);
        let description = attributes::description(tx, view, &path, &own)?;
        if remove && !description.links.iter().chain(&description.schema).any(|link| *link == above) {
            fail!(NotFound, "{named} is not linked to {above}"; "`cadfs ascendants --all {named:#}` lists its links");
        }
        attributes::relink(tx, view, (&path, &own), &above, |links| {
            links.retain(|link| *link != above && !only);
            links.extend((!remove).then(|| above.clone()));
        })?;
        let line = format!("{named} is {} to {above}", if remove { "no longer linked" } else { "linked" });
        Ok(Answer::line(line, version_json(&path, &own.id)))
    })
}

pub fn relatives(scope: &Scope, request: &Relatives, upward: bool) -> Result<Answer> {
    let (tx, view) = scope.read()?;
    let (path, version) = version(scope, &tx, &view, &request.target)?;
    let mut linked = match upward {
        true => attributes::description(&tx, &view, &path, &version)?.links,
        false if is_node(&path) => attributes::descendants(&tx, &view, &Named::new(&path, &version.id))?,
        false => Vec::new(),
    };
    if let Some(level) = request.level.as_ref().map(|typed| scope.plain_path(&tx, &view, typed)).transpose()? {
        linked
            .retain(|link| link.path == level || (is_node(&link.path) && link.path.parent().as_ref() == Some(&level)));
    }
    let mut chosen = attributes::levels(&tx, &view, &linked, &request.via())?;
    if !upward {
        chosen.sort_by_key(|link| (link.path.parent(), !is_node(&link.path), link.path.clone()));
    }
    Ok(Answer::list(chosen.iter().map(|named| item("", named))))
}

pub fn select(scope: &Scope, typed: &Ref, total: bool, via: Via) -> Result<Answer> {
    scope.change(|tx, view| {
        let (path, version) = version(scope, tx, view, typed)?;
        let above = if total {
            attributes::levels(tx, view, &attributes::description(tx, view, &path, &version)?.links, &via)?
        } else {
            Vec::new()
        };
        let selected = [Named { path, id: version.id }]
            .into_iter()
            .chain(above)
            .map(|named| attributes::make_current(tx, view, &named));
        Ok(Answer::list(selected.collect::<Result<Vec<_>>>()?.iter().map(|named| item("Selected ", named))))
    })
}

/// Adds to `shown` one version for each level above, and every attribute that the whole has.
pub fn complete(scope: &Scope, typed: &Ref, via: Via, mut shown: Answer) -> Result<Answer> {
    let (tx, view) = scope.read()?;
    let (path, version) = version(scope, &tx, &view, typed)?;
    let levels = attributes::levels(&tx, &view, &attributes::description(&tx, &view, &path, &version)?.links, &via)?;
    let mut all = attributes::of_version(&tx, &view, &path, &version, &via)?;
    attributes::add_found(&tx, &view, &path, &version, &mut all)?;
    let mut facts = json!({});
    for (key, items) in [
        ("ascendants", levels.iter().map(|named| item("", named)).collect()),
        ("attributes", super::attributes::describe(&all)),
    ] {
        let (lines, values): (Vec<_>, Vec<_>) =
            items.into_iter().map(|(line, json)| (format!("    {line}"), json)).unzip();
        let heading = (!lines.is_empty()).then(|| format!("  {key}"));
        shown.text.extend(Answer::new(heading.into_iter().chain(lines), Value::Null).text);
        facts[key] = values.into();
    }
    Ok(Answer { text: shown.text, json: extended(shown.json, facts) })
}
