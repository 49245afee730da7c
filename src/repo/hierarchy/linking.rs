//! From the files that a version needs to its configuration.

use std::collections::HashMap;

use super::finding::{Finder, Found};
use super::unfolding::Resolved;
use crate::error::Result;
use crate::model::{Binding, Component, Configuration, Location, Seen, View};
use crate::repo::transaction::Tx;
use crate::repo::{tree, versions};

/// The components, each bound to what `snapshot` shows, and failing that to what has come since.
pub(super) fn link(finder: &Finder, resolved: Vec<Resolved>, snapshot: &View) -> Result<Vec<Component>> {
    let mut components = Vec::<Component>::new();
    let mut places = HashMap::new();
    for Resolved { name, count, found } in resolved {
        let mut component = Component {
            name,
            location: Location::Unknown,
            binding: Binding::Dynamic,
            count,
            recorded: None,
            approved: None,
        };
        let index =
            *places.entry(found.path().cloned().ok_or_else(|| component.name.clone())).or_insert(components.len());
        if let Some(same) = components.get_mut(index) {
            if same.name.starts_with(b"/") && !component.name.starts_with(b"/") {
                same.name = component.name;
            }
            same.count = same.count.saturating_add(count);
            continue;
        }
        match found {
            Found::Object { path, version: named, .. } => {
                let binding = if named.is_some() { Binding::Static } else { Binding::Dynamic };
                let bound = |view| {
                    tree::entry(finder.tx, view, &path)
                        .map(|entry| entry.and_then(|e| Some(Seen { id: e.version?, content: e.content })))
                };
                component.approved =
                    named.map(|version| Seen::of(&version)).or(bound(snapshot)?).or(bound(finder.view)?);
                (component.recorded, component.binding) = (component.approved.clone().map(|seen| seen.id), binding);
                component.location = Location::Object(path);
            }
            Found::Outside(_) => component.location = Location::Outside,
            Found::Nothing => {}
        }
        components.push(component);
    }
    Ok(components)
}

/// Carries into `new` what the designer decided for `old`. With `same_bytes`, also what was recorded and approved.
pub fn inherit(tx: &Tx, new: &mut Configuration, old: &Configuration, same_bytes: bool) -> Result<()> {
    (new.removed, new.constraints, new.checkout_path) =
        (old.removed.clone(), old.constraints.clone(), old.checkout_path.clone());
    new.components.retain(|component| component.path().is_none_or(|path| !old.removed.contains(path)));
    let by_name: HashMap<_, _> = new.components.iter().map(|component| component.name.clone()).zip(0..).collect();
    for was in old.components.iter().filter(|was| was.path().is_some()) {
        let by_path = || new.components.iter().position(|component| component.location == was.location);
        let index = if was.name.is_empty() { by_path() } else { by_name.get(&was.name).copied() };
        let index = match index {
            Some(index) => index,
            None if was.name.is_empty() => {
                new.components.push(was.clone());
                new.components.len() - 1
            }
            None => continue,
        };
        let now = &mut new.components[index];
        // A component that has been removed from the tree is still that object.
        if now.location == Location::Unknown {
            now.location = was.location.clone();
        }
        let Some(path) = now.path() else { continue };
        let stands = versions::find_if(tx, path, was.recorded.as_ref())?;
        // Elsewhere it is the same object only if it has been renamed, and then it has the version that was recorded.
        let is_renamed = stands.as_ref().is_some_and(|stands| {
            was.approved.as_ref().is_none_or(|seen| seen.id != stands.id || seen.content == stands.content)
        });
        if same_bytes && was.recorded.is_some() && (is_renamed || now.location == was.location) {
            (now.binding, now.recorded, now.approved) = (was.binding, was.recorded.clone(), was.approved.clone());
        } else if was.binding == Binding::Static && now.location == was.location {
            (now.binding, now.recorded, now.approved) =
                (Binding::Static, was.recorded.clone(), stands.as_ref().map(Seen::of));
        } else if now.name.is_empty() {
            let bound = tree::bound_version(tx, &new.snapshot, path)?;
            (now.binding, now.recorded, now.approved) =
                (Binding::Dynamic, bound.as_ref().map(|v| v.id.clone()), bound.as_ref().map(Seen::of));
        }
    }
    if same_bytes {
        (new.written, new.is_held) = (old.written, old.is_held);
    }
    Ok(())
}
