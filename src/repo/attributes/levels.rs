//! The links from a version to versions of the nodes above it: following, changing and selecting along them.

use super::descriptions::{description, is_node, put_description, stored_description};
use super::tables;
use super::values::described;
use crate::error::{Result, fail};
use crate::model::{Db, DefaultRule, Mapping, Named, ObjectPath, SCHEMA_FILE, State, Version, View, Word};
use crate::repo::transaction::Tx;
use crate::repo::{contexts, databases, hierarchy, versions};

/// The versions of `path` whose stored links, or schema, name `above`.
fn linked_in(tx: &Tx, path: &ObjectPath, above: &Named) -> Result<Vec<Version>> {
    let mut linked = Vec::new();
    for version in versions::all(tx, path)? {
        let description = stored_description(tx, path, &version)?;
        linked.extend(description.links.iter().chain(&description.schema).any(|link| link == above).then_some(version));
    }
    Ok(linked)
}

/// Every version that is linked to a node's, at any level beneath it.
pub fn descendants(tx: &Tx, view: &View, node: &Named) -> Result<Vec<Named>> {
    let mut found = Vec::new();
    for path in versions::objects_within(tx, &node.path.parent().unwrap_or_default())? {
        for version in versions::all(tx, &path)? {
            found.extend(
                description(tx, view, &path, &version)?.links.contains(node).then(|| Named::new(&path, &version.id)),
            );
        }
    }
    Ok(found)
}

/// A version that reads its attributes, or takes its schema, from this one.
pub fn dependant(tx: &Tx, named: &Named) -> Result<Option<Named>> {
    for path in tx.paths_under(&tables::dependants(named))? {
        if let Some(version) = linked_in(tx, &path, named)?.first() {
            return Ok(Some(Named::new(&path, &version.id)));
        }
    }
    Ok(None)
}

/// How the version's links to the nearest node break the schema's mapping.
pub(super) fn mapping_fault(
    tx: &Tx,
    path: &ObjectPath,
    version: &Version,
    links: &[Named],
    mapping: Mapping,
    is_new_link: bool,
) -> Result<Option<String>> {
    let Some(node) = links.iter().map(|link| &link.path).max_by_key(|node| node.ancestors().count()) else {
        return Ok(None);
    };
    let links: Vec<_> = links.iter().filter(|link| link.path == *node).collect();
    let word = mapping.word();
    if let [a, b, ..] = links[..]
        && mapping.one_ascendant
    {
        return Ok(Some(format!("it is linked to both {a} and {b}, and its links are {word}")));
    }
    for link in links.into_iter().filter(|_| mapping.one_descendant) {
        // Of two saves, the later is at fault.
        let is_rival = |other: &Version| {
            other.id.db == version.id.db && other.id != version.id && (is_new_link || other.seq < version.seq)
        };
        if let Some(Version { id, .. }) = linked_in(tx, path, link)?.into_iter().find(is_rival) {
            return Ok(Some(format!("{link} is already linked to {path}@{id}, and its links are {word}")));
        }
    }
    Ok(None)
}

/// Makes the version's links to `above`'s object whatever `change` leaves of them, or gives it another schema.
pub fn relink(
    tx: &mut Tx,
    view: &View,
    (path, version): (&ObjectPath, &Version),
    above: &Named,
    change: impl FnOnce(&mut Vec<Named>),
) -> Result<()> {
    let name = Named::new(path, &version.id);
    let is_schema = above.path.name() == SCHEMA_FILE.as_bytes();
    if !(is_node(&above.path) || is_schema)
        || above.path == *path
        || !path.is_within(&above.path.parent().unwrap_or_default())
    {
        fail!(Invalid, "{above} is not a node or a schema above {path}"; "name a version of a .node.toml or a .schema.toml in a directory above it");
    }
    if version.state == State::Released {
        fail!(Refused, "{name} is released, and its links are fixed"; "`cadfs checkout {name}` makes a copy to change");
    }
    databases::check_lock(tx, path)?;
    hierarchy::check_reference(tx, path, version, &above.path, &versions::require(tx, &above.path, &above.id)?)?;
    let mut description = self::description(tx, view, path, version)?;
    if is_schema {
        let mut schemas = description.schema.into_iter().collect();
        change(&mut schemas);
        description.schema = schemas.pop();
        return put_description(tx, path, version, description);
    }
    let mut level: Vec<_> = description.links.extract_if(.., |link| link.path == above.path).collect();
    change(&mut level);
    if level.is_empty() {
        fail!(Refused, "{above} is the only version of that node that {name} is linked to"; "link it to another first");
    }
    description.links.extend(level);
    description.is_linked_by_hand = true;
    let mapping = described(tx, view, path, version)?.kind().links.filter(|_| description.links.contains(above));
    if let Some(fault) =
        mapping.map_or(Ok(None), |mapping| mapping_fault(tx, path, version, &description.links, mapping, true))?
    {
        fail!(Refused, "{name} cannot be linked so: {fault}"; "`cadfs link --only` moves a link, and `cadfs link --remove` takes one away");
    }
    put_description(tx, path, version, description)
}

/// Makes a version the one that its plain path binds to: the default, or under a context a pin.
pub fn make_current(tx: &mut Tx, view: &View, named: &Named) -> Result<Named> {
    let path = &named.path;
    view.writable()?;
    if !view.is_base() {
        contexts::pin(tx, &view.name, path, &versions::require(tx, path, &named.id)?)?;
        return Ok(named.clone());
    }
    // Moving a shared default would change what colleagues see.
    let Some(private) = versions::private_form(tx, named)? else {
        fail!(Refused, "{named} is shared, and has no private copy to select"; "`cadfs checkout {named:#}`, or select it under a context")
    };
    databases::set_default(tx, path, &Db::PRIVATE, DefaultRule::Number(private.id.number))?;
    databases::rebind(tx, path, true).map(|()| private)
}
