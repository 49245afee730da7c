//! Setting attributes, as far as their classes and the version's state allow: Ahmed and Navathe, Table 4-2.

use super::checks::value_faults;
use super::descriptions::{description, is_node, put_description, stored_description};
use super::following::Via;
use super::objects::{edit_generic, generic};
use super::values::{Described, attributes_of, described, plain};
use crate::error::{Error, Kind, Result, fail};
use crate::model::{
    Class, Entry, FileKind, Meta, NODE_FILE, Named, ObjectPath, State, TYPE, Values, Version, VersionId, View,
    XATTR_PREFIX, assign, check_name, with_field,
};
use crate::repo::transaction::Tx;
use crate::repo::tree::{self, LARGEST_FILE};
use crate::repo::{contexts, databases, hierarchy, saves, versions};
use crate::sys;

/// Each name with its new value, or with none to take it out.
pub type Changes<'a> = &'a [(&'a str, Option<&'a str>)];

/// Where a value went.
#[derive(Clone)]
pub enum Assigned {
    Object,
    Version(VersionId),
    /// A new version, since the one that was named is frozen, or is not the context's own.
    Derived(VersionId),
}

/// Refuses if a change has left one of `names` at fault.
fn refuse_faults(tx: &Tx, view: &View, path: &ObjectPath, version: &Version, changes: Changes) -> Result<()> {
    let faults = value_faults(tx, view, &described(tx, view, path, version)?)?;
    let is_set = |name: &String| changes.iter().any(|(set, value)| set == name && value.is_some());
    match faults.into_iter().find(|(name, _)| is_set(name)) {
        Some((name, fault)) => Err(Error::new(Kind::Invalid, format!("{path}: `{name}` {fault}")).hint(format!(
            "give another value; `cadfs attr list {path:#}` shows the attributes, and `cadfs show` the schema"
        ))),
        None => Ok(()),
    }
}

fn check_settable(of: &Described, name: &str) -> Result<()> {
    let path = of.path;
    let kind = of.type_name.as_deref().unwrap_or_default();
    check_name(name)?;
    if name == "components" {
        fail!(Refused, "`components` lists what {path} is made of"; "change it with `cadfs component add` and `remove`");
    }
    if of.kind().withheld.contains(name) {
        fail!(Refused, "{path} is a `{kind}`, which does not inherit `{name}`"; "declare it for that type in .schema.toml");
    }
    Ok(())
}

/// What was named as the place for a value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Aim {
    /// A plain path, which leaves the choice to each attribute's class.
    Path,
    /// The version that a context binds.
    Bound,
    /// A version by its own name, which is changed for every context.
    Version,
    Object,
}

pub fn set(
    tx: &mut Tx,
    view: &View,
    path: &ObjectPath,
    version: &Version,
    changes: Changes,
    aim: Aim,
) -> Result<Vec<Assigned>> {
    view.writable()?;
    databases::check_lock(tx, path)?;
    let mut version = version.clone();
    let mut is_derived = false;
    let mut done = Vec::new();
    let is_borrowed = aim != Aim::Version && hierarchy::is_borrowed(tx, view, path, &version)?;
    if version.state == State::Transient && !is_borrowed {
        // It is still being worked on, so it moves to the schema of today.
        let mut description = self::description(tx, view, path, &version)?;
        description.schema = tree::bound_above(tx, view, path, crate::model::SCHEMA_FILE)?.into_iter().next();
        put_description(tx, path, &version, description)?;
    }
    for &(name, value) in changes {
        let of = described(tx, view, path, &version)?;
        let named = Named::new(path, &version.id);
        check_settable(&of, name)?;
        let class = if name == TYPE { Class::Significant } else { of.kind().declaration(name).class() };
        let is_on_object = aim == Aim::Object || (aim == Aim::Path && class == Class::Invariant);
        let held = if is_on_object { generic(tx, path)?.values.get(name).cloned() } else { of.own.get(name).cloned() };
        let is_inherited = !is_on_object && of.description.inherited.contains_key(name);
        match (class, version.state) {
            _ if is_on_object => {}
            (Class::Invariant, _) => fail!(
                Refused, "`{name}` is invariant, so {named} takes it from the object and cannot change it";
                "`cadfs attr set {path:#} {name} VALUE` changes it for every version"
            ),
            (Class::Other, State::Released) => fail!(
                Refused, "{named} is released, and its attributes are fixed";
                "`cadfs checkout {named:#}` makes a copy to change"
            ),
            _ if name == TYPE && is_inherited && !version.parents.is_empty() && of.type_name.as_deref() != value => {
                fail!(
                    Refused, "{named} has the type of the version that it was derived from";
                    "`cadfs create {path:#}` starts an alternative, and `cadfs split {named:#}` makes this a root; either may have another type"
                )
            }
            _ => {}
        }
        if value.is_none() && held.is_none() && !is_inherited {
            fail!(NoAttribute, "`{name}` is not set on {named}"; "`cadfs attr list {named:#}` shows where each value comes from");
        }
        if is_on_object {
            if let Some(cause) = value.and_then(|value| of.kind().declaration(name).objection(value, &Values::new())) {
                fail!(Invalid, "{path}: `{name}` {cause}"; "give another value");
            }
            edit_generic(tx, path, name, value)?;
            done.push(Assigned::Object);
            continue;
        }
        let current = held.as_deref().or(of.description.inherited.get(name).map(|(value, _)| value.as_str()));
        if (class == Class::Significant && version.state != State::Transient) || (is_borrowed && !is_derived) {
            if current == value
                && (class == Class::Significant || held.is_some() && !of.description.inherited.contains_key(name))
            {
                done.push(Assigned::Version(version.id.clone()));
                continue;
            }
            (version, is_derived) = (hierarchy::respawn(tx, view, path, &version, format!("{name} changed"))?, true);
        }
        let mut description = self::description(tx, view, path, &version)?;
        assign(&mut description.values, name, value)?;
        description.inherited.remove(name);
        put_description(tx, path, &version, description)?;
        done.push(if is_derived {
            Assigned::Derived(version.id.clone())
        } else {
            Assigned::Version(version.id.clone())
        });
    }
    refuse_faults(tx, view, path, &version, changes).map(|()| done)
}

/// Saves the directory's `.node.toml` with the changes. The caller holds the store's content.
pub fn set_on_node(tx: &mut Tx, view: &View, dir: &ObjectPath, changes: Changes) -> Result<Named> {
    let path = dir.join(NODE_FILE.as_bytes())?;
    databases::check_savable(tx, view, tx.author, &path)?;
    let blank =
        || Entry::new(FileKind::File, Meta::new(0o644, sys::own_uid(), sys::own_gid(), tx.now), tx.new_file(&path));
    let old = tree::entry(tx, view, &path)?;
    if old.is_none() {
        contexts::check_new_name(tx, view, dir, path.name())?;
    }
    let is_new = old.is_none();
    let mut entry = old.unwrap_or_else(blank);
    if entry.kind != FileKind::File || entry.content.size > LARGEST_FILE {
        fail!(Invalid, "{path} is not a regular file of at most 1 MiB"; "move it away");
    }
    let mut bytes = tx.blobs().read(entry.content, 0, entry.content.size as usize)?;
    for &(name, value) in changes {
        check_name(name).and_then(|()| assign(&mut Values::new(), name, value))?;
        let before = bytes;
        bytes = with_field(&before, name, value)
            .or_else(|fault| fail!(Invalid, "{path}: {fault}"; "mend it in an editor"))?;
        if value.is_none() && !crate::model::Node::parse(&before).values.contains_key(name) {
            fail!(NoAttribute, "`{name}` is not set on {dir}"; "`cadfs attr list {dir:#}` shows where each value comes from");
        }
    }
    tx.repo.store.space.require(bytes.len() as u64)?;
    entry.content = tx.blobs().put_stream(bytes.as_slice(), entry.content)?;
    entry.meta.touch(tx.now);
    if is_new {
        tree::touch_parent(tx, view, &path)?;
    }
    let summary = tx.summary.take();
    saves::save_file(tx, view, &path, &entry, None)?;
    tx.summary = summary.or(tx.summary.take());
    let Some(version) = tree::bound_version(tx, view, &path)? else { fail!(Io, "{path} has no version") };
    refuse_faults(tx, view, &path, &version, changes)?;
    Ok(Named { path, id: version.id })
}

/// A save is never refused, so what cannot be set is passed over, and `status` reports what is ill-typed.
pub fn adopt_given(tx: &mut Tx, view: &View, path: &ObjectPath, version: &Version, given: Values) -> Result<()> {
    if given.is_empty() || is_node(path) {
        return Ok(());
    }
    let mut of = described(tx, view, path, version)?;
    of.type_name = given.get(TYPE).cloned().or(of.type_name);
    let known = plain(&attributes_of(tx, view, &of, &Via::Recent)?);
    let mut description = of.description.clone();
    for (name, value) in given.iter().filter(|(name, value)| known.get(*name) != Some(value) || *name == TYPE) {
        match of.kind().declaration(name).class() {
            _ if check_settable(&of, name).is_err() => {}
            Class::Invariant if !known.contains_key(name) => {
                edit_generic(tx, path, name, Some(value)).unwrap_or_default()
            }
            Class::Invariant => {}
            _ => {
                description.inherited.remove(name);
                assign(&mut description.values, name, Some(value)).unwrap_or_default()
            }
        }
    }
    put_description(tx, path, version, description)
}

/// Puts a file's attributes back with its entry, for the save that it is about to become under another name.
pub fn give_back(tx: &Tx, path: &ObjectPath, entry: &mut Entry) -> Result<()> {
    if let Some(version) =
        versions::find_if(tx, path, entry.version.as_ref().filter(|_| versions::is_described(tx).unwrap_or(true)))?
    {
        let all = stored_description(tx, path, &version)?.for_child(&version.id).inherited;
        let own = all.into_iter().map(|(name, (value, _))| (name, value)).chain(generic(tx, path)?.values);
        entry.meta.xattrs.extend(own.map(|(name, value)| (format!("{XATTR_PREFIX}{name}").into(), value.into())));
    }
    Ok(())
}
