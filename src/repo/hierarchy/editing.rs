//! Changing a configuration by hand.
//!
//! Which components a version has is significant, so changing that on a frozen version derives a new one. Which
//! version of a component it uses is not, so a working version is rebound in place.

use super::configurations::{configuration, put_configuration};
use super::resolve::{Frame, resolve};
use super::staleness::changes_since_approval;
use super::tables;
use crate::error::{Result, fail};
use crate::model::{
    Binding, Component, Configuration, Constraint, Entry, LayerId, Location, ObjectPath, Seen, State, Version, View,
};
use crate::repo::transaction::Tx;
use crate::repo::{contexts, databases, editing, tree, versions};

/// A new version with the bytes of `parent`, and so with its components.
pub(super) fn spawn(tx: &mut Tx, view: &View, path: &ObjectPath, parent: &Version, message: String) -> Result<Version> {
    databases::check_lock(tx, path)?;
    versions::check_currency(tx, path, &parent.id)?;
    let parents = vec![parent.id.clone()];
    let version =
        tree::add_successor(tx, view, path, &Entry::of(parent), |version| Version { parents, message, ..version })?;
    if !parent.id.db.is_private() {
        databases::note_checkout(tx, path, &parent.id, &version.id)?;
    }
    Ok(version)
}

/// As `spawn`, with the parent's configuration in place at once.
pub fn respawn(tx: &mut Tx, view: &View, path: &ObjectPath, parent: &Version, message: String) -> Result<Version> {
    let configuration = self::configuration(tx, path, parent)?;
    let version = spawn(tx, view, path, parent, message)?;
    put_configuration(tx, path, &version, &configuration).map(|()| version)
}

/// Whether the view is a context that binds the version, and a change to it in place would show outside that.
pub fn is_borrowed(tx: &Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<bool> {
    if view.is_base() || tree::bound_version(tx, view, path)?.is_none_or(|bound| bound.id != version.id) {
        return Ok(false);
    }
    let is_own = |layer: &LayerId| [view.own, view.pins].contains(&Some(*layer));
    Ok(Some(version.layer()) != view.own || !contexts::layers_binding(tx, path, &version.id)?.iter().all(is_own))
}

/// The version to change: this one if it is transient, and otherwise a new one.
fn opened(tx: &mut Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<(Version, Configuration)> {
    let configuration = self::configuration(tx, path, version)?;
    databases::check_lock(tx, path)?;
    let is_open = version.state == State::Transient;
    Ok((
        if is_open { version.clone() } else { spawn(tx, view, path, version, "components changed".into())? },
        configuration,
    ))
}

/// Refuses a component that is in a database which the composite's cannot refer to.
pub fn check_reference(
    tx: &Tx,
    path: &ObjectPath,
    composite: &Version,
    part: &ObjectPath,
    version: &Version,
) -> Result<()> {
    if !composite.id.db.is_private() && !databases::reach_from(tx, &composite.id.db)?.contains(&version.id.db) {
        let id = &composite.id;
        let db = &composite.id.db;
        let other = &version.id;
        fail!(Refused, "{path}@{id} is in {db}, so it cannot refer to {part}@{other}"; "`cadfs checkin {part:#}@{other} --to {db}` first");
    }
    Ok(())
}

/// Static if a version is named. Returns the version that was changed.
pub fn add_component(
    tx: &mut Tx,
    view: &View,
    (path, version): (&ObjectPath, &Version),
    part: &ObjectPath,
    named: Option<&Version>,
    count: Option<u64>,
) -> Result<Version> {
    if part == path {
        fail!(Invalid, "{path} cannot be a component of itself"; "name the composite first, then the component");
    }
    if named.is_some() && self::configuration(tx, path, version)?.component(part).is_some() {
        named.iter().try_for_each(|named| require_interface(tx, part, named))?;
    }
    let (version, mut configuration) = opened(tx, view, path, version)?;
    configuration.removed.retain(|removed| removed != part);
    let blank = Component {
        name: Vec::new(),
        location: Location::Object(part.clone()),
        binding: Binding::Dynamic,
        count: 1,
        recorded: None,
        approved: None,
    };
    let mut component = configuration.component(part).cloned().unwrap_or(blank);
    (component.count, component.binding) = (count.unwrap_or(component.count), Binding::Dynamic);
    if let Some(bound) = named.cloned().or(tree::bound_version(tx, view, part)?) {
        // The snapshot is older than this choice.
        component.point_at(&bound, if named.is_some() { Binding::Static } else { Binding::Propagated });
    }
    match configuration.component(part) {
        Some(known) => *known = component,
        None => configuration.components.push(component),
    }
    put_configuration(tx, path, &version, &configuration).map(|()| version)
}

/// Returns the version that was changed.
pub fn remove_component(
    tx: &mut Tx,
    view: &View,
    path: &ObjectPath,
    version: &Version,
    part: &ObjectPath,
) -> Result<Version> {
    let (version, mut configuration) = opened(tx, view, path, version)?;
    let is_read = !component_of(&mut configuration, path, part)?.name.is_empty();
    configuration.removed.extend(is_read.then(|| part.clone()));
    configuration.components.retain(|component| component.path() != Some(part));
    // Stored even if it is now empty, or the version would inherit its parent's.
    configuration.of = (version.seq, version.content);
    tx.put(tables::configuration(path, &version.id), &configuration).map(|()| version)
}

fn unreleased_configuration(tx: &mut Tx, path: &ObjectPath, version: &Version) -> Result<Configuration> {
    if version.state == State::Released {
        let id = &version.id;
        fail!(Refused, "{path}@{id} is released, and its components are bound for good"; "`cadfs checkout {path:#}@{id}` makes a copy to change");
    }
    databases::check_lock(tx, path)?;
    tx.shared |= !version.id.db.is_private();
    configuration(tx, path, version)
}

pub fn rebind_component(
    tx: &mut Tx,
    path: &ObjectPath,
    version: &Version,
    part: &ObjectPath,
    to: &Version,
) -> Result<()> {
    let mut configuration = unreleased_configuration(tx, path, version)?;
    check_reference(tx, path, version, part, to)?;
    require_interface(tx, part, to)?;
    component_of(&mut configuration, path, part)?.point_at(to, Binding::Static);
    put_configuration(tx, path, version, &configuration)
}

/// The version that the view binds, or a new one of the context's own if a change to that would show outside it.
pub fn made_own(tx: &mut Tx, view: &View, path: &ObjectPath, version: Version) -> Result<Version> {
    let is_shared = version.state != State::Released && is_borrowed(tx, view, path, &version)?;
    if is_shared { respawn(tx, view, path, &version, "components changed".into()) } else { Ok(version) }
}

/// Accepts the components as they now are. Returns how many had changed.
pub fn approve(tx: &mut Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<usize> {
    let mut configuration = self::configuration(tx, path, version)?;
    let frame = Frame::live(view);
    let changed = changes_since_approval(tx, &frame, version, &configuration)?.len();
    if changed > 0 {
        for component in &mut configuration.components {
            component.approved = resolve(tx, &frame, version, component)?.as_ref().map(Seen::of);
        }
        put_configuration(tx, path, version, &configuration)?;
    }
    Ok(changed)
}

/// Replaces the checks that a propagation must pass at this composite.
pub fn constrain(tx: &mut Tx, path: &ObjectPath, version: &Version, constraints: &[Constraint]) -> Result<()> {
    let mut configuration = unreleased_configuration(tx, path, version)?;
    configuration.constraints =
        constraints.iter().copied().collect::<std::collections::BTreeSet<_>>().into_iter().collect();
    put_configuration(tx, path, version, &configuration)
}

/// Gives a check-out its origin's components now, so that holes can be filled in the same operation.
pub fn configure_checkout(
    tx: &mut Tx,
    path: &ObjectPath,
    origin: &Version,
    copy: &Version,
    along: &[ObjectPath],
) -> Result<()> {
    let configuration = Configuration { checkout_path: along.to_vec(), ..self::configuration(tx, path, origin)? };
    put_configuration(tx, path, copy, &configuration)
}

/// Makes a new object whose first version has the bytes of `version`.
pub fn fork(tx: &mut Tx, view: &View, path: &ObjectPath, version: &Version, to: &ObjectPath) -> Result<Version> {
    if tree::has_history(tx, view, to)? || tree::entry(tx, view, to)?.is_some() {
        fail!(Exists, "{to} already exists, or has a history"; "choose a new name");
    }
    editing::create(tx, view, to, false)?;
    let entry = Entry { file: tx.new_file(to), ..Entry::of(version) };
    let message = format!("forked from {path}@{}", version.id);
    tree::add_successor(tx, view, to, &entry, |version| Version { message, ..version })
}

fn component_of<'a>(
    configuration: &'a mut Configuration,
    path: &ObjectPath,
    part: &ObjectPath,
) -> Result<&'a mut Component> {
    match configuration.component(part) {
        Some(component) => Ok(component),
        None => fail!(NotFound, "{part} is not a component of {path}"; "`cadfs components {path:#}` lists them"),
    }
}

/// Refuses a version whose ports are not its object's.
pub fn require_interface(tx: &Tx, path: &ObjectPath, version: &Version) -> Result<()> {
    if let Some(change) = tx.listeners().port_change(tx, path, version)? {
        let id = &version.id;
        fail!(
            Refused, "{path}@{id} changes the object's interface: it {change}";
            "`cadfs accept {path:#}@{id}` makes that the interface; `cadfs fork {path:#}@{id} NEW-PATH` makes it a new object"
        );
    }
    Ok(())
}
