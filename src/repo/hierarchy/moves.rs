//! Following a shared rename in the configurations that are in use.
//!
//! Versions that are not in use keep the names that their components had, and those names keep their versions.

use std::collections::{BTreeMap, BTreeSet};

use super::configurations::{configuration, possible_users, put_configuration};
use super::finding::Finder;
use crate::error::Result;
use crate::model::{Binding, Component, Configuration, Location, Named, ObjectPath, State, VersionId, View};
use crate::repo::transaction::Tx;
use crate::repo::{tree, versions};

/// `went` has each old name with the new. A private composite that has moved is left to be read again.
pub fn follow_moves(tx: &mut Tx, view: &View, went: &BTreeMap<ObjectPath, ObjectPath>) -> Result<()> {
    let mut composites: BTreeSet<_> = went.values().cloned().collect();
    for from in went.keys() {
        composites.extend(possible_users(tx, from)?.into_iter().filter(|user| !went.contains_key(user)));
    }
    let came: BTreeMap<_, _> = went.iter().map(|(from, to)| (to, from)).collect();
    for path in &composites {
        let Some(version) = tree::bound_version(tx, view, path)? else { continue };
        let is_carried = came.contains_key(path) && version.seq < tx.seq;
        let is_ours = match version.id.db.is_private() {
            true => !came.contains_key(path),
            false => !view.is_base() && (is_carried || version.state != State::Released),
        };
        // Under the old name it may have changed since it last had this one.
        let source = came.get(path).filter(|from| matches!(versions::twin(tx, from, &version), Ok(Some(_))));
        let mut configuration = configuration(tx, source.unwrap_or(&path), &version)?;
        if !is_ours || configuration.is_empty() {
            continue;
        }
        let is_fixed = version.state == State::Released;
        let mut components = configuration.components.clone();
        components.iter_mut().try_for_each(|component| follow(tx, view, path, component, went, is_fixed))?;
        if is_carried {
            configuration.snapshot = View::base().at(tx.seq);
        }
        if is_carried || components != configuration.components {
            put_configuration(tx, path, &version, &Configuration { components, ..configuration })?;
        }
    }
    Ok(())
}

/// A reference by path that the rename has broken stays broken, as it is for the tool.
fn follow(
    tx: &Tx,
    view: &View,
    user: &ObjectPath,
    component: &mut Component,
    went: &BTreeMap<ObjectPath, ObjectPath>,
    is_fixed: bool,
) -> Result<()> {
    let Some((from, to)) = component.path().and_then(|path| went.get_key_value(path)) else { return Ok(()) };
    let Some(bound) = tree::bound_version(tx, view, to)? else { return Ok(()) };
    let finder = Finder::new(tx, view, &[], user)?;
    let old =
        tree::last_entry(tx, &View::base(), from)?.and_then(|hidden| hidden.version).or(component.recorded.clone());
    let mut definitions = configuration(tx, to, &bound)?.definitions;
    if let Some(old) = versions::find_if(tx, from, old.as_ref())? {
        definitions.extend(configuration(tx, from, &old)?.definitions);
    }
    if !component.name.is_empty() && !definitions.contains(&component.name) && !finder.leads_to(&component.name, to)? {
        return Ok(());
    }
    let renamed = |id: &VersionId| -> Result<Option<VersionId>> {
        let Some(old) = versions::find(tx, from, id)? else { return Ok(None) };
        let same = (old.content == bound.content).then(|| bound.id.clone());
        Ok(versions::twin(tx, to, &old)?.map(|twin| twin.id).or(same))
    };
    let recorded = component.recorded.as_ref().map_or(Ok(None), renamed)?;
    if recorded.is_none() && (is_fixed || component.binding == Binding::Static) {
        return Ok(());
    }
    if let Some(approved) = &mut component.approved {
        approved.id = renamed(&approved.id)?.unwrap_or(approved.id.clone());
    }
    component.recorded = recorded;
    component.location = Location::Object(to.clone());
    Ok(())
}

/// A shared composite that binds this version statically.
pub fn shared_user(tx: &Tx, path: &ObjectPath, id: &VersionId) -> Result<Option<Named>> {
    for user in possible_users(tx, path)? {
        for version in versions::all(tx, &user)?.into_iter().filter(|version| !version.id.db.is_private()) {
            let mut configuration = configuration(tx, &user, &version)?;
            let is_held = |part: &mut Component| part.binding == Binding::Static && part.recorded.as_ref() == Some(id);
            if configuration.component(path).is_some_and(is_held) {
                return Ok(Some(Named::new(&user, &version.id)));
            }
        }
    }
    Ok(None)
}
