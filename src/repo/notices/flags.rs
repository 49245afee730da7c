//! What is stale or amiss. Two tables list the composites to look at, so that `status` does not walk the design.

use std::collections::{BTreeMap, BTreeSet};

use super::tables;
use crate::error::Result;
use crate::model::{Binding, Configuration, Location, Named, ObjectPath, Version, VersionId, View};
use crate::repo::hierarchy::{self, Change, Frame, User};
use crate::repo::transaction::Tx;
use crate::repo::{attributes, tree, versions};

#[derive(Default)]
pub struct Findings {
    /// Each stale composite with what has changed in it.
    pub stale: Vec<(Named, Vec<Change>)>,
    /// Each composite with the stale ones somewhere beneath it.
    pub stale_below: BTreeMap<ObjectPath, BTreeSet<ObjectPath>>,
    /// Each composite with the names that nothing in the mount answers to.
    pub unresolved: Vec<(ObjectPath, Vec<String>)>,
    /// Each version whose ports are not its object's, with the difference.
    pub interfaces: Vec<(Named, String)>,
    /// What is malformed or ill-typed.
    pub faults: Vec<(ObjectPath, String)>,
    /// Why a file may need others that are not among its components.
    pub doubts: Vec<(ObjectPath, String)>,
    pub unreadable: Vec<(ObjectPath, String)>,
    /// Each composite that contains itself, with a component through which it does.
    pub cycles: Vec<[ObjectPath; 2]>,
    pub clashes: Vec<Clash>,
    pub truncated: bool,
}

/// The top of a design reaches two versions of one object.
pub struct Clash {
    pub top: ObjectPath,
    pub component: ObjectPath,
    pub versions: [VersionId; 2],
}

/// Whether a composite is stale, and whether anything else about it may need reporting.
#[derive(Clone, Copy, Default)]
pub struct Flags {
    is_stale: bool,
    is_amiss: bool,
}

fn unresolved(tx: &Tx, frame: &Frame, version: &Version, configuration: &Configuration) -> Result<Vec<String>> {
    let mut names = Vec::new();
    for component in &configuration.components {
        match &component.location {
            Location::Unknown => names.push(crate::text::excerpt(&component.name)),
            Location::Object(path) if hierarchy::resolve(tx, frame, version, component)?.is_none() => {
                names.push(path.to_string())
            }
            _ => {}
        }
    }
    Ok(names)
}

/// The flags, under no context, of the paths that changed and of their composites. Those that have none and
/// never could are left out.
pub(super) fn flags_after(tx: &Tx, changed: &BTreeSet<ObjectPath>) -> Result<Vec<(ObjectPath, Flags)>> {
    let users = changed.iter().map(|path| hierarchy::possible_users(tx, path)).collect::<Result<Vec<_>>>()?;
    let base = View::base();
    let mut all = Vec::new();
    let frame = Frame::live(&base);
    for path in changed.iter().chain(users.iter().flatten()).collect::<BTreeSet<_>>() {
        let is_plain = !versions::is_described(tx)? && !attributes::has_ports(tx, path)?;
        if is_plain && !hierarchy::has_configurations(tx, path) && !hierarchy::may_be_doubted(tx, path) {
            continue;
        }
        let mut flags = Flags::default();
        if let Some(version) = tree::bound_version(tx, &base, path)? {
            let configuration = hierarchy::configuration(tx, path, &version)?;
            flags.is_stale = !hierarchy::changes_since_approval(tx, &frame, &version, &configuration)?.is_empty();
            flags.is_amiss = configuration.fault.is_some()
                || may_clash(&configuration)
                || !hierarchy::doubts(tx, &base, path, &version)?.is_empty()
                || attributes::port_change(tx, path, &version)?.is_some()
                || !attributes::faults(tx, &base, path, &version)?.is_empty()
                || !unresolved(tx, &frame, &version, &configuration)?.is_empty()
                || cycle_through(tx, &base, path, &version, &configuration)?.is_some();
        }
        all.push((path.clone(), flags));
    }
    Ok(all)
}

pub(super) fn set_flags(tx: &mut Tx, path: &ObjectPath, Flags { is_stale, is_amiss }: Flags) -> Result<()> {
    tx.mark(tables::stale().path(path), is_stale)?;
    tx.mark(tables::amiss().path(path), is_amiss)
}

fn cycle_through(
    tx: &Tx,
    view: &View,
    path: &ObjectPath,
    version: &Version,
    configuration: &Configuration,
) -> Result<Option<ObjectPath>> {
    if configuration.components.is_empty() || !hierarchy::possible_ancestors(tx, path)?.contains(path) {
        return Ok(None);
    }
    let assembly = hierarchy::assembly(tx, path, version, Frame::live(view), true)?;
    Ok(assembly.cycles().into_iter().find(|[_, to]| *to == 0).map(|[from, _]| assembly.parts[from].path.clone()))
}

/// The composites above `path` as `view` binds them, each with whether it is the top of a design.
fn ancestors_in(tx: &Tx, view: &View, path: &ObjectPath) -> Result<BTreeMap<ObjectPath, bool>> {
    let mut found = BTreeMap::from([(path.clone(), false)]);
    let mut pending = vec![path.clone()];
    while let Some(next) = pending.pop() {
        let users = hierarchy::users(tx, view, &next, false)?;
        found.insert(next, users.is_empty());
        for User { path: user, .. } in users {
            found.entry(user.clone()).or_insert_with(|| {
                pending.push(user);
                false
            });
        }
    }
    Ok(found)
}

/// The paths that `view` may bind otherwise than the base does, and their composites.
fn differing_from_base(tx: &Tx, view: &View) -> Result<Vec<ObjectPath>> {
    if !view.stack.contains(&View::base().stack[0]) {
        return Ok(tree::walk(tx, view, &ObjectPath::root())?.into_iter().map(|(path, _)| path).collect());
    }
    let mut paths = Vec::new();
    for (layer, _) in view.stack.iter().filter(|(layer, _)| Some(*layer) != View::base().own) {
        for (path, _) in tree::layer_entries(tx, *layer)? {
            paths.extend(hierarchy::possible_users(tx, &path)?.into_iter().chain([path]));
        }
    }
    Ok(paths)
}

/// Looks at no more than `limit` composites of each table, and at all that the context affects.
pub fn findings(tx: &Tx, view: &View, within: &ObjectPath, limit: usize, deep: bool) -> Result<Findings> {
    let mut findings = Findings::default();
    let frame = Frame::live(view);
    let mut paths: BTreeSet<_> = differing_from_base(tx, view)?.into_iter().collect();
    paths.retain(|path| !matches!(tree::is_versioned(tx, view, path, false), Ok(false)));
    // What is stale beneath a composite may be anywhere in the tree.
    let area = if deep { ObjectPath::root() } else { within.clone() };
    for table in [tables::stale(), tables::amiss()] {
        findings.truncated |= tree::take_versioned(tx, view, tx.paths_within(table, &area), limit, &mut paths)?;
    }
    let mut tops = BTreeSet::new();
    for path in paths.into_iter().filter(|path| path.is_within(&area)) {
        let Some(version) = tree::bound_version(tx, view, &path)? else { continue };
        let configuration = hierarchy::configuration(tx, &path, &version)?;
        let changes = hierarchy::changes_since_approval(tx, &frame, &version, &configuration)?;
        if !changes.is_empty() {
            let above = if deep { ancestors_in(tx, view, &path)? } else { BTreeMap::new() };
            for above in above.into_keys().filter(|above| *above != path) {
                findings.stale_below.entry(above).or_default().insert(path.clone());
            }
            findings.stale.push((Named::new(&path, &version.id), changes));
        }
        findings.interfaces.extend(
            attributes::port_change(tx, &path, &version)?.map(|change| (Named::new(&path, &version.id), change)),
        );
        findings
            .faults
            .extend(attributes::faults(tx, view, &path, &version)?.into_iter().map(|fault| (path.clone(), fault)));
        let names = unresolved(tx, &frame, &version, &configuration)?;
        findings.unresolved.extend((!names.is_empty()).then(|| (path.clone(), names)));
        findings
            .cycles
            .extend(cycle_through(tx, view, &path, &version, &configuration)?.map(|through| [path.clone(), through]));
        if may_clash(&configuration) {
            tops.extend(ancestors_in(tx, view, &path)?.into_iter().filter(|(_, is_top)| *is_top).map(|(top, _)| top));
        }
        findings
            .doubts
            .extend(hierarchy::doubts(tx, view, &path, &version)?.into_iter().map(|doubt| (path.clone(), doubt)));
        findings.unreadable.extend(configuration.fault.map(|fault| (path, fault)));
    }
    for top in tops {
        let Some(version) = tree::bound_version(tx, view, &top)? else { continue };
        for [a, b] in hierarchy::assembly_in(tx, view, &top, &version)?.clashes() {
            let versions = [a, b].map(|part| part.version.id.clone());
            findings.clashes.push(Clash { top: top.clone(), component: a.path.clone(), versions });
        }
    }
    Ok(findings)
}

fn may_clash(configuration: &Configuration) -> bool {
    configuration.is_held || configuration.components.iter().any(|component| component.binding == Binding::Static)
}
