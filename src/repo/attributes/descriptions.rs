//! A version's description: its own values, those of its parent, and its links to the nodes and the schema above it.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::tables;
use crate::error::Result;
use crate::model::{
    Description, NODE_FILE, Named, Node, ObjectPath, SCHEMA_FILE, Schema, Seq, State, Version, VersionId, View,
    is_policy_file,
};
use crate::repo::transaction::{Renaming, Tx};
use crate::repo::tree;
use crate::repo::versions::{self, UnderName};

pub fn is_node(path: &ObjectPath) -> bool {
    path.name() == NODE_FILE.as_bytes()
}

/// Settings, schemas and rules are about the design, not part of it.
pub(super) fn is_describable(path: &ObjectPath) -> bool {
    is_node(path) || !is_policy_file(path.name())
}

pub(super) fn stored_description(tx: &Tx, path: &ObjectPath, version: &Version) -> Result<Description> {
    let read =
        |name: &ObjectPath| Ok(tx.get(&tables::description(name, &version.id))?.filter(|row| row.of == version.seq));
    let UnderName { row: found, name } = versions::under_earlier_names(tx, path, version, read)?;
    let mut description = found.unwrap_or_default();
    // Nodes and schemas that moved with it have taken their histories along.
    for link in description.links.iter_mut().chain(&mut description.schema).filter(|_| name != *path) {
        let made = versions::named(tx, link)?.map(|version| version.seq);
        for moved in path.ancestors().filter_map(|dir| dir.join(link.path.name()).ok()) {
            if versions::find(tx, &moved, &link.id)?.map(|version| version.seq) == made {
                link.path = moved;
                break;
            }
        }
    }
    Ok(description)
}

/// A version that has been moved belongs with the nodes and the schema of where it now is.
fn leave_old_directories(
    tx: &Tx,
    view: &View,
    path: &ObjectPath,
    version: &Version,
    description: &mut Description,
) -> Result<()> {
    let is_above = |link: &Named| link.path.parent().is_some_and(|dir| path.is_within(&dir));
    if !description.is_linked_by_hand {
        description.links.retain(is_above);
    }
    if let Some(schema) = &description.schema {
        let nearest = tree::bound_above(tx, view, path, SCHEMA_FILE)?.into_iter().next();
        if nearest.is_none_or(|nearest| nearest.path != schema.path)
            && versions::earlier_names(tx, path)?.first().is_some_and(|earlier| version.seq <= earlier.until)
        {
            description.schema = None;
        }
    }
    Ok(())
}

/// The store as it was for a label or a time that has the version, since those never change.
pub(super) fn as_shown<'a>(tx: &Tx<'a>, view: &View, version: &Version) -> Option<Tx<'a>> {
    Some(view.moment()).filter(|moment| (version.seq..tx.seq.before()).contains(moment)).map(|moment| tx.as_of(moment))
}

/// As stored. But a version that is in use also belongs with nodes, or a schema, that came only after it.
pub fn description(tx: &Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<Description> {
    if !versions::is_described(tx)? {
        return Ok(Description::default());
    }
    let mut description = stored_description(as_shown(tx, view, version).as_ref().unwrap_or(tx), path, version)?;
    let is_bound = tree::entry(tx, view, path)?.is_some_and(|entry| entry.version.as_ref() == Some(&version.id));
    if is_bound && version.state != State::Released && is_describable(path) {
        leave_old_directories(tx, view, path, version, &mut description)?;
        let mut nodes = tree::bound_above(tx, view, path, NODE_FILE)?;
        nodes.retain(|node| description.links.iter().all(|link| link.path != node.path));
        description.links.extend(nodes);
        if description.schema.is_none() {
            description.schema = tree::bound_above(tx, view, path, SCHEMA_FILE)?.into_iter().next();
        }
    }
    Ok(description)
}

pub fn put_description(tx: &mut Tx, path: &ObjectPath, version: &Version, description: Description) -> Result<()> {
    let key = tables::description(path, &version.id);
    let description = Description { of: version.seq, ..description };
    if tx
        .get(&key)?
        .map_or(description.is_empty() && stored_description(tx, path, version)?.is_empty(), |old| old == description)
    {
        return Ok(());
    }
    tx.shared |= !version.id.db.is_private();
    versions::mark_described(tx)?;
    for link in description.links.iter().chain(&description.schema) {
        tx.mark(tables::dependants(link).path(path), true)?;
    }
    if !version.id.db.is_private() && version.seq < tx.seq {
        pass_to_source(tx, path, version, &description)?;
    }
    tx.put(key, &description)
}

/// Whoever checked a version in still sees their private one, so that takes the changes to the copy's values.
fn pass_to_source(tx: &mut Tx, path: &ObjectPath, copy: &Version, new: &Description) -> Result<()> {
    let source = copy.origin.as_ref().filter(|origin| origin.db.is_private());
    let Some(source) = versions::find_if(tx, path, source)? else { return Ok(()) };
    let old = stored_description(tx, path, copy)?;
    let mut own = stored_description(tx, path, &source)?;
    own.values.retain(|name, _| new.values.contains_key(name) || !old.values.contains_key(name));
    own.inherited.retain(|name, _| new.inherited.contains_key(name) || !old.inherited.contains_key(name));
    own.values.extend(new.values.clone().into_iter().filter(|(name, value)| old.values.get(name) != Some(value)));
    put_description(tx, path, &source, own)
}

/// Whether a version's attributes have changed since it was copied, other than with the copy's.
pub fn is_described_since(tx: &Tx, path: &ObjectPath, version: &Version, copy: &Version) -> Result<bool> {
    let written = |version: &Version| tx.written(&tables::description(path, &version.id), Seq::LIVE);
    let values = |version| stored_description(tx, path, version).map(|description| description.values);
    let changed = written(version)?;
    Ok(Some(copy.seq) < changed && (changed != written(copy)? || values(version)? != values(copy)?))
}

fn link_to_current(tx: &Tx, view: &View, path: &ObjectPath, description: &mut Description) -> Result<()> {
    if is_describable(path) {
        if !description.is_linked_by_hand {
            description.links = tree::bound_above(tx, view, path, NODE_FILE)?;
        }
        description.schema = tree::bound_above(tx, view, path, SCHEMA_FILE)?.into_iter().next();
    }
    Ok(())
}

/// For a private version that has just been made.
pub fn describe_new(tx: &mut Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<()> {
    let source = versions::find_if(tx, path, version.source())?;
    let old = source.as_ref().map_or(Ok(Description::default()), |source| stored_description(tx, path, source))?;
    let mut new = source.map(|source| old.clone().for_child(&source.id)).unwrap_or_default();
    link_to_current(tx, view, path, &mut new)?;
    // A check-out is a copy until it is saved, and so has its origin's links and schema, in their private form.
    if version.unfilled && version.origin.is_some() {
        let private = |link: &Named| Ok(versions::private_form(tx, link)?.unwrap_or(link.clone()));
        new.links = old.links.iter().map(private).collect::<Result<_>>()?;
        new.schema = old.schema.as_ref().map(private).transpose()?;
    }
    put_description(tx, path, version, new)
}

/// Notes that a transient version's own values were set on other bytes than it now has: each is its own heir.
fn note_outlived(tx: &mut Tx, path: &ObjectPath, version: &Version) -> Result<()> {
    let mut description = stored_description(tx, path, version)?;
    description.inherited = description.clone().for_child(&version.id).inherited;
    put_description(tx, path, version, description)
}

/// The attributes that the version has only from a version with other bytes, or from its own earlier bytes.
pub fn outlived(tx: &Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<BTreeSet<String>> {
    let Description { values, inherited, .. } = description(tx, view, path, version)?;
    let mut names = BTreeSet::new();
    for (name, (_, id)) in inherited {
        // In a shared version, a private number may be one of a colleague's store.
        let is_known = !values.contains_key(&name) && (version.id.db.is_private() || !id.db.is_private());
        let holder = versions::find(tx, path, &id)?.filter(|holder| is_known && holder.content == version.content);
        let held = holder.map(|holder| stored_description(tx, path, &holder)).transpose()?;
        names.extend(held.is_none_or(|held| held.inherited.contains_key(&name)).then_some(name));
    }
    Ok(names)
}

/// For a transient version that a save has given new bytes.
pub fn describe_anew(tx: &mut Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<()> {
    note_outlived(tx, path, version)?;
    let mut description = stored_description(tx, path, version)?;
    link_to_current(tx, view, path, &mut description)?;
    put_description(tx, path, version, description)
}

pub(super) fn schema(tx: &Tx, named: Option<&Named>) -> Result<Arc<Schema>> {
    let content = named.map_or(Ok(None), |named| versions::named(tx, named))?.map(|version| version.content);
    Ok(tree::parsed(tx, content, Schema::parse).unwrap_or_default())
}

pub(super) fn node(tx: &Tx, version: &Version) -> Arc<Node> {
    tree::parsed(tx, Some(version.content), Node::parse).unwrap_or_default()
}

/// The row under this very name, with nothing worked out.
pub fn own_description(tx: &Tx, path: &ObjectPath, id: &VersionId) -> Result<Option<Description>> {
    tx.get(&tables::description(path, id))
}

/// Follows a renaming of versions.
pub fn rename_described(tx: &mut Tx, rename: Renaming) -> Result<()> {
    for (path, description) in tx.rewrite_references(&tables::descriptions(), Some(tables::description), rename)? {
        for link in description.links.iter().chain(&description.schema) {
            tx.mark(tables::dependants(link).path(&path), true)?;
        }
    }
    Ok(())
}

/// Gives a version under a new name the values that one under the old has.
pub fn copy_description(tx: &mut Tx, from: (&ObjectPath, &Version), to: (&ObjectPath, &Version)) -> Result<()> {
    let Description { values, inherited, .. } = stored_description(tx, from.0, from.1)?;
    let description = Description { values, inherited, ..stored_description(tx, to.0, to.1)? };
    put_description(tx, to.0, to.1, description)
}
