//! What is stale or amiss. Two tables list the composites to look at, so that `status` does not walk the design.

use std::collections::{BTreeMap, BTreeSet};

use super::Frame;
use crate::error::Result;
use crate::model::{Binding, Configuration, Location, ObjectPath, Seen, Seq, State, Version, VersionId, View};
use crate::repo::{Tx, tables};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    Updated,
    Deleted,
    Rebound,
}

pub struct Change {
    pub component: ObjectPath,
    pub reason: Reason,
    pub approved: VersionId,
    pub now: Option<VersionId>,
}

#[derive(Default)]
pub struct Findings {
    pub stale: Vec<(ObjectPath, VersionId, Vec<Change>)>,
    /// Each composite with the stale ones somewhere beneath it.
    pub stale_below: BTreeMap<ObjectPath, BTreeSet<ObjectPath>>,
    /// Each composite with the names that nothing in the mount answers to.
    pub unresolved: Vec<(ObjectPath, Vec<String>)>,
    /// Each version whose ports are not its object's, with the difference.
    pub interfaces: Vec<(ObjectPath, VersionId, String)>,
    /// What is malformed or ill-typed.
    pub faults: Vec<(ObjectPath, String)>,
    pub unreadable: Vec<(ObjectPath, String)>,
    /// Each composite that contains itself, with a component through which it does.
    pub cycles: Vec<[ObjectPath; 2]>,
    /// Each top of a design, with an object and the two versions of it that it reaches.
    pub clashes: Vec<(ObjectPath, ObjectPath, [VersionId; 2])>,
    pub truncated: bool,
}

/// Whether a composite is stale, and whether anything else about it may need reporting.
pub type Flags = [bool; 2];

impl Tx<'_> {
    /// Whether two versions are one in different databases.
    pub(in crate::repo) fn is_copy(&self, path: &ObjectPath, version: &Version, other: &VersionId) -> Result<bool> {
        let mut found = false;
        self.trace(path, &version.id, |next| {
            found |= next.id == *other && next.content == version.content;
            if next.content == version.content {
                next.copies.into_iter().chain(next.origin).collect()
            } else {
                Vec::new()
            }
        })?;
        Ok(found)
    }

    /// The direct components that were updated, deleted or rebound since the version's last approval.
    pub fn changes_since_approval(
        &self,
        frame: &Frame,
        version: &Version,
        configuration: &Configuration,
    ) -> Result<Vec<Change>> {
        let mut changes = Vec::new();
        for component in configuration.components.iter().filter(|_| version.state != State::Released) {
            let Some((path, Seen { id, content })) = component.path().zip(component.approved.as_ref()) else {
                continue;
            };
            let now = self.resolve(frame, version, component)?;
            let reason = match &now {
                Some(now) if now.content == *content && (now.id == *id || self.is_copy(path, now, id)?) => continue,
                None => Reason::Deleted,
                Some(now) if now.id == *id => Reason::Updated,
                Some(now) => match self.version(path, id)? {
                    None => Reason::Deleted,
                    Some(approved) if now.seq > approved.seq && now.content != *content => Reason::Updated,
                    Some(_) => Reason::Rebound,
                },
            };
            changes.push(Change { component: path.clone(), reason, approved: id.clone(), now: now.map(|now| now.id) });
        }
        Ok(changes)
    }

    fn unresolved(&self, frame: &Frame, version: &Version, configuration: &Configuration) -> Result<Vec<String>> {
        let mut names = Vec::new();
        for component in &configuration.components {
            match &component.location {
                Location::Unknown => names.push(crate::text::excerpt(&component.name)),
                Location::Object(path) if self.resolve(frame, version, component)?.is_none() => {
                    names.push(path.to_string())
                }
                _ => {}
            }
        }
        Ok(names)
    }

    /// The flags, under no context, of the paths that changed and of their composites. Those that have none and
    /// never could are left out.
    pub(super) fn flags_after(&self, changed: &BTreeSet<ObjectPath>) -> Result<Vec<(ObjectPath, Flags)>> {
        let users = changed.iter().map(|path| self.possible_users(path)).collect::<Result<Vec<_>>>()?;
        let (base, mut all) = (View::base(), Vec::new());
        let frame = Frame::live(&base);
        for path in changed.iter().chain(users.iter().flatten()).collect::<BTreeSet<_>>() {
            let is_plain = !self.is_described()? && self.get(&tables::first_ports(path))?.is_none();
            if is_plain && self.scan(&tables::configurations().path(path), Seq::LIVE).next().is_none() {
                continue;
            }
            let mut flags = [false; 2];
            if let Some(version) = self.bound_version(&base, path)? {
                let (configuration, _) = self.configuration(path, &version)?;
                flags[0] = !self.changes_since_approval(&frame, &version, &configuration)?.is_empty();
                flags[1] = configuration.fault.is_some()
                    || may_clash(&configuration)
                    || self.port_change(path, &version)?.is_some()
                    || !self.faults(&base, path, &version)?.is_empty()
                    || !self.unresolved(&frame, &version, &configuration)?.is_empty()
                    || self.cycle_through(&base, path, &version, &configuration)?.is_some();
            }
            all.push((path.clone(), flags));
        }
        Ok(all)
    }

    pub(super) fn set_flags(&mut self, path: &ObjectPath, [is_stale, is_amiss]: Flags) -> Result<()> {
        self.mark(tables::stale().path(path), is_stale)?;
        self.mark(tables::amiss().path(path), is_amiss)
    }

    fn cycle_through(
        &self,
        view: &View,
        path: &ObjectPath,
        version: &Version,
        configuration: &Configuration,
    ) -> Result<Option<ObjectPath>> {
        if configuration.components.is_empty() || !self.possible_ancestors(path)?.contains(path) {
            return Ok(None);
        }
        let assembly = self.assembly(path, version, Frame::live(view), true)?;
        Ok(assembly.cycles().into_iter().find(|[_, to]| *to == 0).map(|[from, _]| assembly.parts[from].path.clone()))
    }

    /// The composites above `path` as `view` binds them, each with whether it is the top of a design.
    fn ancestors_in(&self, view: &View, path: &ObjectPath) -> Result<BTreeMap<ObjectPath, bool>> {
        let (mut found, mut pending) = (BTreeMap::from([(path.clone(), false)]), vec![path.clone()]);
        while let Some(next) = pending.pop() {
            let users = self.users(view, &next, false)?;
            found.insert(next, users.is_empty());
            for (user, ..) in users {
                found.entry(user.clone()).or_insert_with(|| {
                    pending.push(user);
                    false
                });
            }
        }
        Ok(found)
    }

    /// The paths that `view` may bind otherwise than the base does, and their composites.
    fn differing_from_base(&self, view: &View) -> Result<Vec<ObjectPath>> {
        if !view.stack.contains(&View::base().stack[0]) {
            return Ok(self.walk(view, &ObjectPath::root())?.into_iter().map(|(path, _)| path).collect());
        }
        let mut paths = Vec::new();
        for (layer, _) in view.stack.iter().filter(|(layer, _)| Some(*layer) != View::base().own) {
            for (path, _) in self.layer_entries(*layer)? {
                paths.extend(self.possible_users(&path)?.into_iter().chain([path]));
            }
        }
        Ok(paths)
    }

    /// Looks at no more than `limit` composites of each table, and at all that the context affects.
    pub fn findings(&self, view: &View, within: &ObjectPath, limit: usize, deep: bool) -> Result<Findings> {
        let (mut findings, frame) = (Findings::default(), Frame::live(view));
        let mut paths: BTreeSet<_> = self.differing_from_base(view)?.into_iter().collect();
        paths.retain(|path| !matches!(self.is_versioned(view, path, false), Ok(false)));
        // What is stale beneath a composite may be anywhere in the tree.
        let area = if deep { ObjectPath::root() } else { within.clone() };
        for table in [tables::stale(), tables::amiss()] {
            findings.truncated |= self.first_paths(view, table, &area, limit, &mut paths)?;
        }
        let mut tops = BTreeSet::new();
        for path in paths.into_iter().filter(|path| path.is_within(&area)) {
            let Some(version) = self.bound_version(view, &path)? else { continue };
            let (configuration, _) = self.configuration(&path, &version)?;
            let changes = self.changes_since_approval(&frame, &version, &configuration)?;
            if !changes.is_empty() {
                for above in if deep { self.ancestors_in(view, &path)? } else { BTreeMap::new() }
                    .into_keys()
                    .filter(|above| *above != path)
                {
                    findings.stale_below.entry(above).or_default().insert(path.clone());
                }
                findings.stale.push((path.clone(), version.id.clone(), changes));
            }
            findings
                .interfaces
                .extend(self.port_change(&path, &version)?.map(|change| (path.clone(), version.id.clone(), change)));
            findings.faults.extend(self.faults(view, &path, &version)?.into_iter().map(|fault| (path.clone(), fault)));
            let names = self.unresolved(&frame, &version, &configuration)?;
            findings.unresolved.extend((!names.is_empty()).then(|| (path.clone(), names)));
            findings.cycles.extend(
                self.cycle_through(view, &path, &version, &configuration)?.map(|through| [path.clone(), through]),
            );
            if may_clash(&configuration) {
                tops.extend(
                    self.ancestors_in(view, &path)?.into_iter().filter(|(_, is_top)| *is_top).map(|(top, _)| top),
                );
            }
            findings.unreadable.extend(configuration.fault.map(|fault| (path, fault)));
        }
        for top in tops {
            let Some(version) = self.bound_version(view, &top)? else { continue };
            for [a, b] in self.assembly(&top, &version, self.frame_for(view, &top, &version)?, true)?.clashes() {
                findings.clashes.push((top.clone(), a.path.clone(), [a, b].map(|part| part.version.id.clone())));
            }
        }
        Ok(findings)
    }
}

fn may_clash(configuration: &Configuration) -> bool {
    configuration.is_held || configuration.components.iter().any(|component| component.binding == Binding::Static)
}
