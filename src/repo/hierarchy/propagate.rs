//! Carrying a group of new versions up the hierarchy, as new configurations that share the composites' bytes.
//!
//! The composites are found first and then visited once each, components before composites. So a group makes at most
//! one version of each, and neither its order nor the number of paths matters.

use std::collections::{BTreeMap, BTreeSet};

use super::configurations::{Configured, configuration, configured, possible_users, put_configuration};
use super::editing::spawn;
use super::limits::violations;
use super::resolve::{Frame, resolve};
use crate::error::{Result, fail};
use crate::model::{Binding, Configuration, Constraint, ObjectPath, Seen, State, Version, VersionId, View};
use crate::repo::transaction::Tx;
use crate::repo::{databases, tree, versions};

#[derive(Default)]
pub struct Limits {
    /// If any, the only steps to take, each from a composite to its component.
    pub steps: BTreeSet<[ObjectPath; 2]>,
    /// The versions of composites to start from, where those are not the bound ones.
    pub chosen: BTreeMap<ObjectPath, Version>,
    /// How many levels up to go.
    pub levels: Option<usize>,
    /// Constraints to check everywhere, beside each composite's own.
    pub constraints: Vec<Constraint>,
    /// Go only as far as other members of the group.
    pub only_between: bool,
}

#[derive(Default)]
pub struct Propagation {
    pub made: Vec<Made>,
    pub stops: Vec<Stop>,
}

/// A composite's new configuration.
pub struct Made {
    pub path: ObjectPath,
    pub version: Version,
    /// The version that it came from, which is itself for a member of the group.
    pub from: VersionId,
}

/// A composite that a change to a component did not come into.
pub struct Stop {
    pub composite: ObjectPath,
    pub component: ObjectPath,
    pub reason: String,
}

impl Stop {
    fn new(composite: &ObjectPath, component: &ObjectPath, reason: &str) -> Self {
        Self { composite: composite.clone(), component: component.clone(), reason: reason.into() }
    }
}

struct Node {
    version: Version,
    /// The components through which a change may come.
    below: BTreeSet<ObjectPath>,
    /// The composites that it may not go on to, each with the reason.
    barred: Vec<(ObjectPath, String)>,
}

type Group = BTreeMap<ObjectPath, Version>;

/// The group and every composite above it that the limits allow.
fn reach(tx: &Tx, view: &View, group: &Group, limits: &Limits) -> Result<BTreeMap<ObjectPath, Node>> {
    let node = |version| Node { version, below: BTreeSet::new(), barred: Vec::new() };
    let mut nodes: BTreeMap<_, _> = group.iter().map(|(path, version)| (path.clone(), node(version.clone()))).collect();
    let mut pending: std::collections::VecDeque<_> = group.keys().map(|path| (path.clone(), 0)).collect();
    while let Some((path, level)) = pending.pop_front() {
        let is_independent =
            configuration(tx, &path, &nodes[&path].version)?.constraints.contains(&Constraint::Independent)
                || limits.constraints.contains(&Constraint::Independent);
        let mut barred = Vec::new();
        for user in possible_users(tx, &path)? {
            let named = group.get(&user).or(limits.chosen.get(&user)).cloned();
            let Some(version) = named.map_or_else(|| tree::bound_version(tx, view, &user), |named| Ok(Some(named)))?
            else {
                continue;
            };
            if configuration(tx, &user, &version)?.component(&path).is_none() {
                continue;
            }
            match () {
                () if !limits.steps.is_empty() && !limits.steps.contains(&[user.clone(), path.clone()]) => {
                    barred.push((user, "it is not on a chosen path".into()))
                }
                () if is_independent && level > 0 => barred.push((user, format!("{path} is independent"))),
                () if limits.levels.is_some_and(|most| level >= most) => {
                    barred.push((user, "it is outside the neighbourhood".into()))
                }
                () => {
                    pending.extend((!nodes.contains_key(&user)).then(|| (user.clone(), level + 1)));
                    nodes.entry(user).or_insert_with(|| node(version)).below.insert(path.clone());
                }
            }
        }
        nodes.entry(path).and_modify(|node| node.barred = barred);
    }
    if let Some([composite, part]) = limits.steps.iter().find(|[above, part]| {
        !nodes.contains_key(above)
            && nodes.get(part).is_some_and(|node| node.barred.iter().all(|(user, _)| user != above))
    }) {
        fail!(NotFound, "{part} is not a component of {composite}, so the path breaks there"; "`cadfs where-used {part:#}` lists its composites");
    }
    Ok(nodes)
}

/// The composites that `tops` are or contain, components first. A link that closes a cycle is taken out.
fn in_order(
    nodes: &mut BTreeMap<ObjectPath, Node>,
    tops: Vec<ObjectPath>,
    result: &mut Propagation,
) -> Vec<ObjectPath> {
    let mut order = Vec::new();
    let mut is_done = BTreeMap::new();
    let mut trail: Vec<_> = tops.into_iter().rev().map(|top| (top, false)).collect();
    while let Some((path, is_leaving)) = trail.pop() {
        if is_leaving {
            is_done.insert(path.clone(), true);
            order.push(path);
        } else if let Some(node) = nodes.get_mut(&path).filter(|_| !is_done.contains_key(&path)) {
            is_done.insert(path.clone(), false);
            let closing = node.below.extract_if(.., |part| is_done.get(part) == Some(&false));
            result.stops.extend(closing.map(|part| Stop::new(&path, &part, "the two contain each other")));
            trail.push((path, true));
            trail.extend(node.below.iter().rev().map(|part| (part.clone(), false)));
        }
    }
    order
}

pub fn propagate(tx: &mut Tx, view: &View, group: &[(ObjectPath, Version)], limits: &Limits) -> Result<Propagation> {
    let group: Group = group.iter().cloned().collect();
    let mut result = Propagation::default();
    let mut nodes = reach(tx, view, &group, limits)?;
    let tops = if limits.only_between { group.keys().cloned().collect() } else { nodes.keys().cloned().collect() };
    // The version of each object that holds the change.
    let mut carriers = group.clone();
    for path in in_order(&mut nodes, tops, &mut result) {
        let node = &nodes[&path];
        let arriving: Vec<_> =
            node.below.iter().filter_map(|part| Some((part.clone(), carriers.get(part)?.clone()))).collect();
        if let Some(carrier) =
            take_in(tx, view, (&path, &node.version), arriving, group.contains_key(&path), limits, &mut result)?
        {
            carriers.insert(path.clone(), carrier);
        }
        if carriers.contains_key(&path) {
            result.stops.extend(node.barred.iter().map(|(user, why)| Stop::new(user, &path, why)));
        }
    }
    Ok(result)
}

/// Returns the version of the composite that has the arriving versions, unless it takes none of them.
fn take_in(
    tx: &mut Tx,
    view: &View,
    (path, version): (&ObjectPath, &Version),
    mut arriving: Vec<(ObjectPath, Version)>,
    is_member: bool,
    limits: &Limits,
    result: &mut Propagation,
) -> Result<Option<Version>> {
    let Configured { configuration: old, name } = configured(tx, path, version)?;
    let mut new = old.clone();
    let count = arriving.len();
    let mut replaced = BTreeMap::new();
    for (part, next) in std::mem::take(&mut arriving) {
        let Some(component) = new.component(&part) else { continue };
        let before = versions::find_if(tx, &part, component.recorded.as_ref())?;
        let is_same = component.approved == Some(Seen::of(&next)) && component.recorded.as_ref() == Some(&next.id);
        if !is_same {
            replaced.extend(before.map(|before| (part.clone(), before)));
            arriving.push((part, next));
        }
    }
    let has_some = arriving.len() < count;
    let constraints = [old.constraints.as_slice(), &limits.constraints].concat();
    let mut refusals = violations(tx, view, (path, version, &old), &constraints, &arriving, &replaced)?;
    for (part, next) in &arriving {
        if let Some(change) = tx.listeners().port_change(tx, part, next)? {
            refusals
                .entry(part.clone())
                .or_insert(format!("{part}@{} {change}, which `cadfs accept` has not accepted", next.id));
        }
    }
    let is_in_place = is_member && version.state == State::Transient;
    if !is_in_place
        && let Err(error) =
            databases::check_lock(tx, path).and_then(|()| versions::check_currency(tx, path, &version.id))
    {
        refusals = arriving.iter().map(|(part, _)| (part.clone(), error.cause().to_owned())).collect();
    }
    arriving.retain(|(part, _)| !refusals.contains_key(part));
    result.stops.extend(refusals.into_iter().map(|(part, why)| Stop::new(path, &part, &why)));
    if arriving.is_empty() {
        return Ok(has_some.then(|| version.clone()));
    }
    keep_other_components(tx, view, version, &mut new, name == *path)?;
    for (part, next) in &arriving {
        if let Some(component) = new.component(part) {
            component.point_at(
                next,
                if component.binding == Binding::Static { Binding::Static } else { Binding::Propagated },
            );
        }
    }
    new.is_held = !limits.steps.is_empty();
    let names: Vec<_> = arriving.iter().take(3).map(|(part, next)| format!("{part}@{}", next.id)).collect();
    let made = if is_in_place {
        version.clone()
    } else {
        spawn(tx, view, path, version, format!("propagated {}", names.join(", ")))?
    };
    put_configuration(tx, path, &made, &new)?;
    result.made.push(Made { path: path.clone(), version: made.clone(), from: version.id.clone() });
    Ok(Some(made))
}

/// The snapshot of a shared composite, or of one since renamed, does not show a private successor its components.
fn keep_other_components(
    tx: &Tx,
    view: &View,
    version: &Version,
    new: &mut Configuration,
    has_same_name: bool,
) -> Result<()> {
    if version.id.db.is_private() && has_same_name {
        return Ok(());
    }
    let frame = Frame::recorded(version, new);
    for component in new.components.iter_mut().filter(|component| component.binding == Binding::Dynamic) {
        (component.recorded, component.binding) =
            (resolve(tx, &frame, version, component)?.map(|used| used.id), Binding::Propagated);
    }
    if !has_same_name {
        new.snapshot = view.at(tx.seq);
    }
    Ok(())
}
