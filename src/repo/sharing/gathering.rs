//! What a check-in takes: the versions that were named, their components, and whatever those cannot do without.

use std::collections::{BTreeMap, BTreeSet};

use crate::error::Result;
use crate::model::{
    Binding, CHECKS_FILE, Component, Db, Description, Location, Named, ObjectPath, Version, VersionId, View,
};
use crate::repo::hierarchy::{self, Link, Top};
use crate::repo::transaction::Tx;
use crate::repo::validation::{self, Outlook, Report, Roster};
use crate::repo::{attributes, databases, tree, versions};

pub(super) type Name = (ObjectPath, VersionId);

pub(super) struct Member {
    pub version: Version,
    /// It was named, and not only reached.
    pub is_named: bool,
    /// Each component's version, and whether the copy is to bind it statically.
    pub uses: Vec<(Name, bool)>,
    /// For a release, its components as they were found for it.
    pub components: Option<Vec<Component>>,
    /// It is a schema, a node or a file of rules that others depend on, and goes whether or not it was asked for.
    pub is_prerequisite: bool,
    /// It is the version in use, so it may take the place of the target's.
    pub is_in_use: bool,
    pub description: Description,
    /// What stands for it in the target, if anything does.
    pub there: Option<VersionId>,
}

impl Member {
    pub fn prerequisite(tx: &Tx, view: &View, path: &ObjectPath, version: Version, reach: &[Db]) -> Result<Self> {
        Ok(Self {
            there: versions::standing_in(tx, path, &version, reach)?,
            description: attributes::description(tx, view, path, &version)?,
            is_in_use: !version.id.db.is_private() || is_bound(tx, view, path, &version)?,
            is_named: false,
            is_prerequisite: true,
            uses: Vec::new(),
            components: None,
            version,
        })
    }
}

fn is_bound(tx: &Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<bool> {
    Ok(tree::bound_version(tx, view, path)?.is_none_or(|bound| bound.id == version.id))
}

/// Gathers the members of a delivery.
pub(super) struct Gathering<'a> {
    pub tx: &'a Tx<'a>,
    pub active: &'a View,
    pub to: &'a Db,
    pub reach: Vec<Db>,
    pub members: BTreeMap<Name, Member>,
    pub left_outside: BTreeSet<(ObjectPath, String)>,
}

impl Gathering<'_> {
    /// What a label or another context has goes in as if it were in use, unless the target has moved on from it.
    fn member(&self, view: &View, path: &ObjectPath, version: &Version) -> Result<Member> {
        let Self { tx, active, to, .. } = *self;
        let mut member = Member::prerequisite(tx, view, path, version.clone(), &self.reach)?;
        if view != active && version.id.db.is_private() {
            let is_ahead = member.is_in_use && databases::unseen_in(tx, path, &version.id, to)?.is_none();
            member.is_in_use = is_ahead || is_bound(tx, active, path, version)?;
        }
        Ok(member)
    }

    fn add_assembly(&mut self, view: &View, top: &Top) -> Result<()> {
        let tx = self.tx;
        if self.members.contains_key(&(top.path.clone(), top.version.id.clone())) {
            return Ok(());
        }
        let assembly = top.assembly(tx)?;
        // Dynamic bindings could not keep two versions of one object apart.
        let clashing: BTreeSet<_> = assembly.clashes().into_iter().map(|[part, _]| &part.path).collect();
        for part in &assembly.parts {
            let name = (part.path.clone(), part.version.id.clone());
            if self.members.contains_key(&name) {
                continue;
            }
            let is_held = hierarchy::configuration(tx, &part.path, &part.version)?.is_held;
            let used = |link: &Link| {
                let to = &assembly.parts[link.to?];
                let is_static = link.component.binding == Binding::Static || is_held || clashing.contains(&to.path);
                Some(((to.path.clone(), to.version.id.clone()), is_static))
            };
            let uses = part.links.iter().filter_map(used).collect();
            let components =
                (*self.to == Db::PUBLIC).then(|| part.links.iter().map(|link| link.component.clone()).collect());
            self.members.insert(
                name,
                Member { is_prerequisite: false, uses, components, ..self.member(view, &part.path, &part.version)? },
            );
            let loose = part.links.iter().filter(|link| link.to.is_none()).map(|link| match &link.component.location {
                Location::Object(path) => path.to_string(),
                _ => crate::text::excerpt(&link.component.name),
            });
            self.left_outside.extend(loose.map(|name| (part.path.clone(), name)));
        }
        Ok(())
    }

    /// A copy that was made before the version's attributes last changed does not stand for it. Whatever goes takes its
    /// nodes, its schema, its rules and its checks along, and `outputs` go too.
    fn add_prerequisites(
        &mut self,
        view: &View,
        roster: &Roster,
        earlier: &BTreeSet<Name>,
        mut needed: Vec<Named>,
    ) -> Result<()> {
        let tx = self.tx;
        let mut pending: Vec<_> = self.members.keys().filter(|name| !earlier.contains(name)).cloned().collect();
        loop {
            for Named { path, id } in needed.drain(..) {
                // Checks that are only borrowed from no context must not take the place of the view's own file.
                let is_displacing = path.name() == CHECKS_FILE.as_bytes()
                    && tree::bound_version(tx, view, &path)?.is_some_and(|own| own.id != id);
                let name = (path, id);
                if let Some(version) = versions::find(tx, &name.0, &name.1)?
                    .filter(|_| !is_displacing && !self.members.contains_key(&name))
                {
                    self.members.insert(name.clone(), self.member(view, &name.0, &version)?);
                    pending.push(name);
                }
            }
            let Some(name) = pending.pop() else { return Ok(()) };
            let Some(member) = self.members.get_mut(&name) else { continue };
            let (path, id) = &name;
            if let Some(copy) = versions::find_if(tx, path, member.there.as_ref().filter(|there| *there != id))?
                && attributes::is_described_since(tx, path, &member.version, &copy)?
            {
                member.there = None;
            }
            needed.extend(member.description.links.iter().chain(&member.description.schema).cloned());
            needed.extend(validation::rules_for(tx, view, roster, path, &member.version)?);
        }
    }

    pub fn add_outlook(
        &mut self,
        Outlook { view, tops }: &Outlook,
        roster: &Roster,
        report: Option<&Report>,
    ) -> Result<()> {
        let earlier = self.members.keys().cloned().collect();
        for top in tops {
            self.add_assembly(view, top)?;
            self.members.entry((top.path.clone(), top.version.id.clone())).and_modify(|member| {
                member.is_named = true;
                member.there.take_if(|there| there.db != *self.to);
            });
        }
        report.iter().flat_map(|report| &report.grounds).try_for_each(|top| self.add_assembly(view, top))?;
        let outputs = if report.is_some() { Vec::new() } else { validation::outputs_of(self.tx, view, roster, tops)? };
        self.add_prerequisites(view, roster, &earlier, outputs)
    }
}
