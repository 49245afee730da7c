//! The value that each attribute has for a version or a directory, and where it comes from.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::descriptions::{as_shown, description, is_node, node, schema};
use super::following::{Via, levels};
use super::objects::generic;
use super::tables;
use crate::error::Result;
use crate::model::{
    Class, Declaration, Description, NODE_FILE, Named, Notification, ObjectPath, SCHEMA_FILE, Schema, Seq, Source,
    State, TYPE, Type, Values, Version, View,
};
use crate::repo::hierarchy::{self, User};
use crate::repo::transaction::Tx;
use crate::repo::{tree, versions};

/// How many composites and equivalents are asked for one version's defaults.
const MOST_ASKED: usize = 200;

#[derive(Clone, Debug)]
pub struct Attribute {
    pub value: String,
    /// `own`, `parent`, `object`, `node`, `composite`, `equivalent`, `schema` or `file`.
    pub source: &'static str,
    /// The version, or the object, that holds the value.
    pub holder: String,
    pub declaration: Declaration,
}

pub type Attributes = BTreeMap<String, Attribute>;

/// Each name's value, with its holder.
type Offer = BTreeMap<String, (String, String)>;

fn offer(values: &Values, holder: impl ToString) -> Offer {
    values.iter().map(|(name, value)| (name.clone(), (value.clone(), holder.to_string()))).collect()
}

/// A version with what its attributes are worked out from.
pub struct Described<'a> {
    pub path: &'a ObjectPath,
    pub version: &'a Version,
    pub description: Description,
    pub own: Values,
    pub object: Values,
    pub schema: Arc<Schema>,
    pub type_name: Option<String>,
}

impl Described<'_> {
    pub fn kind(&self) -> &Type {
        self.schema.get(self.type_name.as_deref())
    }
}

pub(super) fn plain(attributes: &Attributes) -> Values {
    attributes.iter().map(|(name, attribute)| (name.clone(), attribute.value.clone())).collect()
}

pub(super) fn described<'a>(tx: &Tx, view: &View, path: &'a ObjectPath, version: &'a Version) -> Result<Described<'a>> {
    let description = self::description(tx, view, path, version)?;
    let schema = self::schema(tx, description.schema.as_ref())?;
    let own = if is_node(path) { node(tx, version).values.clone() } else { description.values.clone() };
    let mut object = generic(as_shown(tx, view, version).as_ref().unwrap_or(tx), path)?.values;
    if version.state == State::Released {
        // A release fixes the defaults. What is invariant is the same in every version, whenever it was set.
        let then = tx.get_at(&tables::generic(path), Seq(version.seq.0))?.unwrap_or_default().values;
        let is_invariant = |name: &String| {
            schema.types.values().chain([&schema.common]).any(|kind| kind.declaration(name).class() == Class::Invariant)
        };
        object.retain(|name, _| is_invariant(name));
        object = then.into_iter().filter(|(name, _)| !is_invariant(name)).chain(object).collect();
    }
    let by_name = || {
        let dir = description.schema.as_ref()?.path.parent()?;
        schema.type_of_file(path.below(&dir).filter(|_| !is_node(path))?).map(str::to_owned)
    };
    let inherited = description.inherited.get(TYPE).map(|(name, _)| name);
    let type_name = own.get(TYPE).or(inherited).or(object.get(TYPE)).cloned().or_else(by_name);
    Ok(Described { path, version, description, own, object, schema, type_name })
}

/// What the nodes hold, the nearest hiding those above.
fn offered_by_nodes(tx: &Tx, levels: &[Named]) -> Result<Offer> {
    let mut offered = Offer::new();
    for level in levels.iter().rev() {
        offered.extend(
            versions::named(tx, level)?.map(|version| offer(&node(tx, &version).values, level)).unwrap_or_default(),
        );
    }
    offered.remove(TYPE);
    Ok(offered)
}

/// What some other versions have, the first hiding the rest.
fn offered_by(tx: &Tx, view: &View, others: Vec<(ObjectPath, Version)>, asked: &mut BTreeSet<Named>) -> Result<Offer> {
    let mut offered = Offer::new();
    for (path, version) in others {
        let named = Named::new(&path, &version.id);
        if asked.len() < MOST_ASKED && asked.insert(named.clone()) {
            let theirs = gather(tx, view, &described(tx, view, &path, &version)?, &Via::Recent, asked)?;
            for (name, attribute) in theirs.into_iter().filter(|(_, attribute)| attribute.source != "schema") {
                offered.entry(name).or_insert((attribute.value, named.to_string()));
            }
        }
    }
    Ok(offered)
}

fn composites_of(tx: &Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<Vec<(ObjectPath, Version)>> {
    let is_bound = tree::bound_version(tx, view, path)?.is_some_and(|bound| bound.id == version.id);
    let mut found = Vec::new();
    for User { path: user, version: composite, component } in
        hierarchy::users(tx, view, path, !is_bound)?.into_iter().rev()
    {
        if hierarchy::used_by(tx, view, &user, &composite, &component)?.is_some_and(|used| used.id == version.id) {
            found.push((user, composite));
        }
    }
    found.sort_by_key(|(user, _)| user.clone());
    Ok(found)
}

fn gather(tx: &Tx, view: &View, of: &Described, via: &Via, asked: &mut BTreeSet<Named>) -> Result<Attributes> {
    let Described { path, version, description, .. } = of;
    let kind = of.kind();
    let named = Named::new(path, &version.id);
    asked.insert(named.clone());
    let from_parent =
        description.inherited.iter().map(|(name, (value, id))| (name.clone(), (value.clone(), format!("{path}@{id}"))));
    let mut offers = vec![
        (Source::Parent, from_parent.collect()),
        (Source::Object, offer(&of.object, path)),
        (Source::Node, offered_by_nodes(tx, &levels(tx, view, &description.links, via)?)?),
    ];
    let is_wanted = |source| kind.attributes.values().any(|declaration| declaration.sources().contains(&source));
    if is_wanted(Source::Composite) {
        offers.push((Source::Composite, offered_by(tx, view, composites_of(tx, view, path, version)?, asked)?));
    }
    if is_wanted(Source::Equivalent) {
        offers.push((Source::Equivalent, offered_by(tx, view, tx.listeners().equivalents(tx, path, version)?, asked)?));
    }
    let schema = description.schema.as_ref().map(Named::to_string).unwrap_or_default();
    let names =
        offers.iter().flat_map(|(_, offered)| offered.keys()).chain(of.own.keys()).chain(kind.attributes.keys());
    let mut attributes = Attributes::new();
    for name in names.filter(|name| !kind.withheld.contains(*name)).collect::<BTreeSet<_>>() {
        let declaration = kind.declaration(name);
        let offered = |wanted: &Source| {
            let (value, holder) = offers.iter().find(|(source, _)| source == wanted)?.1.get(name)?;
            Some((value.clone(), crate::model::Word::word(wanted), holder.clone()))
        };
        // A node holds its invariants in its file. Any other version's own value was set under another schema.
        let own = of.own.get(name).filter(|_| declaration.class() != Class::Invariant || is_node(path));
        let found = (own.map(|value| (value.clone(), "own", named.to_string())))
            .or_else(|| declaration.sources().iter().find_map(offered))
            .or_else(|| Some((declaration.default.clone()?, "schema", schema.clone())));
        attributes.extend(
            found.map(|(value, source, holder)| (name.clone(), Attribute { value, source, holder, declaration })),
        );
    }
    if let Some(value) = of.type_name.clone().filter(|_| !attributes.contains_key(TYPE)) {
        attributes.insert(
            TYPE.into(),
            Attribute { value, source: "schema", holder: schema, declaration: Declaration::default() },
        );
    }
    Ok(attributes)
}

pub(super) fn attributes_of(tx: &Tx, view: &View, of: &Described, via: &Via) -> Result<Attributes> {
    gather(tx, view, of, via, &mut BTreeSet::new())
}

/// All its attributes, inherited ones included. `via` chooses among several linked nodes.
pub fn of_version(tx: &Tx, view: &View, path: &ObjectPath, version: &Version, via: &Via) -> Result<Attributes> {
    attributes_of(tx, view, &described(tx, view, path, version)?, via)
}

/// What the object holds, whichever version is looked at.
pub fn of_object(tx: &Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<Attributes> {
    let of = described(tx, view, path, version)?;
    let attribute = |(name, value): (String, String)| {
        let declaration = of.kind().declaration(&name);
        (name, Attribute { value, source: "object", holder: path.to_string(), declaration })
    };
    Ok(generic(tx, path)?.values.into_iter().map(attribute).collect())
}

/// What a file that was saved in `dir` now would find above it.
pub fn of_directory(tx: &Tx, view: &View, dir: &ObjectPath) -> Result<Attributes> {
    let file = dir.join(NODE_FILE.as_bytes())?;
    let inside = dir.join(b"-")?;
    let own = tree::bound_version(tx, view, &file)?;
    let values = own.as_ref().map(|version| node(tx, version).values.clone()).unwrap_or_default();
    let schema = self::schema(tx, tree::bound_above(tx, view, &inside, SCHEMA_FILE)?.first())?;
    let kind = schema.get(values.get(TYPE).map(String::as_str));
    let mut offered = offered_by_nodes(tx, &tree::bound_above(tx, view, &file, NODE_FILE)?)?;
    offered.extend(own.map(|version| offer(&values, Named::new(&file, &version.id))).unwrap_or_default());
    let attribute = |(name, (value, holder)): (String, (String, String))| {
        let source = if values.contains_key(&name) { "own" } else { "node" };
        let declaration = kind.declaration(&name);
        (name, Attribute { value, source, holder, declaration })
    };
    Ok(offered.into_iter().map(attribute).collect())
}

/// Adds what is read from the file itself: its ports and its components.
pub fn add_found(tx: &Tx, view: &View, path: &ObjectPath, version: &Version, to: &mut Attributes) -> Result<()> {
    let ports = hierarchy::reading(tx, view, path, version)?.map(|reading| reading.ports.clone()).unwrap_or_default();
    let components = hierarchy::configuration(tx, path, version)?.components;
    let components = components.iter().filter_map(|component| Some(component.path()?.to_text())).collect();
    for (name, items) in
        [("ports", ports), ("components", components)].into_iter().filter(|(_, items)| !items.is_empty())
    {
        let holder = format!("{path}@{}", version.id);
        let declaration = Declaration::implied(name);
        to.insert(name.into(), Attribute { value: items.join(", "), source: "file", holder, declaration });
    }
    Ok(())
}

/// The notification that the schema asks for on the version's type.
pub fn implied_notification(
    tx: &Tx,
    view: &View,
    path: &ObjectPath,
    version: &Version,
) -> Result<Option<Notification>> {
    Ok(described(tx, view, path, version)?.kind().notify.clone())
}
