//! Which version each component is, and the whole assembly beneath a version.

use std::collections::HashMap;

use super::configurations::{configuration, configuration_until, possible_users};
use super::finding::relinked;
use crate::error::Result;
use crate::model::{
    Binding, Component, Configuration, Db, Location, Name, ObjectPath, Seq, State, Version, VersionId, View,
};
use crate::repo::transaction::Tx;
use crate::repo::{databases, tree, versions};

/// What dynamic bindings resolve in. It is set by the top of an assembly, and anew beneath each static binding.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Frame {
    /// For `private`, the view decides. For a shared database, the search order from there on.
    db: Db,
    view: View,
    /// The view is a snapshot, not what is bound now.
    is_recorded: bool,
    /// What commands have done to configurations after this does not count, so that a label never changes.
    horizon: Seq,
    /// A released composite too has the components that the view shows, as it does for a tool.
    is_loose: bool,
}

impl Frame {
    pub fn recorded(version: &Version, configuration: &Configuration) -> Self {
        Self {
            db: version.id.db.clone(),
            view: configuration.snapshot.clone(),
            is_recorded: true,
            horizon: Seq::LIVE,
            is_loose: false,
        }
    }

    pub fn live(view: &View) -> Self {
        Self { db: Db::PRIVATE, view: view.clone(), is_recorded: false, horizon: Seq::LIVE, is_loose: false }
    }

    /// As a tool would find the components, if this is the frame of a tree.
    #[must_use]
    pub fn loosened(self) -> Self {
        // The public tree lacks nothing that its files use.
        let is_recorded = self.is_recorded && !(self.db.is_private() && self.view.is_public_tree());
        Self { is_loose: self.db.is_private() && !is_recorded, is_recorded, ..self }
    }

    pub fn is_loose(&self) -> bool {
        self.is_loose
    }

    /// Whether the composite has the components of its release, whatever else there is.
    fn fixes(&self, composite: &Version) -> bool {
        composite.state == State::Released && !self.is_loose
    }

    fn moment(&self) -> Seq {
        self.view.moment()
    }
}

pub struct Link {
    pub component: Component,
    /// True also for every component of a released version.
    pub is_static: bool,
    /// The part, unless the reference is unresolved or outside the mount.
    pub to: Option<usize>,
}

pub struct Part {
    pub path: ObjectPath,
    pub version: Version,
    pub links: Vec<Link>,
    /// It is a release, with the components that it was released with.
    pub is_release: bool,
}

/// A version of a composite, with one of its components.
pub struct User {
    pub path: ObjectPath,
    pub version: Version,
    pub component: Component,
}

/// Each part is here once for each frame that it is reached in. The first is the top.
pub struct Assembly {
    pub parts: Vec<Part>,
}

/// A version as somebody has named it. `validate`, `export` and a release all take its assembly from here.
#[derive(Clone)]
pub struct Top {
    pub path: ObjectPath,
    pub version: Version,
    pub frame: Frame,
}

impl Top {
    /// If the view shows the version, its components are those that a tool would read there.
    pub fn within(tx: &Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<Self> {
        let frame = frame_within(tx, view, path, version)?.loosened();
        Ok(Self { path: path.clone(), version: version.clone(), frame })
    }

    /// With the components that it had when it was saved, checked in or released.
    pub fn recorded(tx: &Tx, path: &ObjectPath, version: &Version) -> Result<Self> {
        let frame = Frame::recorded(version, &configuration(tx, path, version)?);
        Ok(Self { path: path.clone(), version: version.clone(), frame })
    }

    pub fn assembly(&self, tx: &Tx) -> Result<Assembly> {
        assembly(tx, &self.path, &self.version, self.frame.clone(), true)
    }
}

/// The nodes that can be reached from the first, each after all that it leads to, and the links that close a cycle.
/// `link` gives a node's links by number, and for each where it leads, if anywhere.
pub fn bottom_up(count: usize, link: impl Fn(usize, usize) -> Option<Option<usize>>) -> (Vec<usize>, Vec<[usize; 2]>) {
    let mut order = Vec::new();
    let mut cycles = Vec::new();
    let mut is_done = vec![None; count];
    let mut trail = vec![(0, 0)];
    while let Some((node, next)) = trail.pop() {
        let found = link(node, next);
        is_done[node] = Some(found.is_none());
        if found.is_none() {
            order.push(node)
        } else {
            trail.push((node, next + 1))
        }
        match found.flatten().map(|to| (to, is_done[to])) {
            Some((to, None)) => trail.push((to, 0)),
            Some((to, Some(false))) => cycles.push([node, to]),
            _ => {}
        }
    }
    (order, cycles)
}

impl Assembly {
    /// The links that close a cycle.
    pub fn cycles(&self) -> Vec<[usize; 2]> {
        bottom_up(self.parts.len(), |part, next| self.parts[part].links.get(next).map(|link| link.to)).1
    }

    /// Pairs of parts that are one object with different bytes, which one tree cannot hold.
    pub fn clashes(&self) -> Vec<[&Part; 2]> {
        let mut first = HashMap::new();
        let pairs = self.parts.iter().map(|part| [*first.entry(&part.path).or_insert(part), part]);
        let mut clashes: Vec<_> = pairs.filter(|[a, b]| a.version.content != b.version.content).collect();
        clashes.sort_by_key(|[_, part]| (&part.path, &part.version.id));
        clashes.dedup_by_key(|[_, part]| (&part.path, &part.version.id));
        clashes
    }

    pub fn refuse_clashes(&self) -> Result<()> {
        let Some(&[a, b]) = self.clashes().first() else { return Ok(()) };
        let path = &self.parts[0].path;
        let id = &self.parts[0].version.id;
        let part = &a.path;
        let first = &a.version.id;
        let second = &b.version.id;
        crate::error::fail!(
            Refused, "{path}@{id} reaches both {part}@{first} and {part}@{second}, and one path holds one file";
            "`cadfs fork {part:#}@{first} NEW-PATH` gives one a name of its own to use; or `cadfs propagate {part:#}` everywhere"
        )
    }
}

/// A version that is in use follows its components. One that has been superseded shows them as they were.
pub fn frame_for(tx: &Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<Frame> {
    let configuration = self::configuration(tx, path, version)?;
    let is = |other: Option<Version>| other.is_some_and(|other| other.id == version.id);
    Ok(match &version.id.db {
        _ if configuration.is_held => Frame::recorded(version, &configuration),
        db if !db.is_private() && is(versions::default_in(tx, path, db)?) => {
            Frame { db: db.clone(), ..Frame::live(view) }
        }
        _ if is(tree::bound_version(tx, view, path)?) => Frame::live(view),
        _ => Frame::recorded(version, &configuration),
    })
}

/// For a version that was reached through a context, a label or a time: its components are those that the view shows.
/// A database's tree has only its own files, so the others are as the composite recorded them.
pub fn frame_within(tx: &Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<Frame> {
    let is_shown = tree::bound_version(tx, view, path)?.is_some_and(|shown| shown.id == version.id);
    if !is_shown || self::configuration(tx, path, version)?.is_held {
        return frame_for(tx, view, path, version);
    }
    let is_recorded = databases::search_order(tx)?.iter().any(|db| Name::of_tree(db) == view.name);
    Ok(Frame { is_recorded, horizon: view.moment(), ..Frame::live(view) })
}

/// The name that a component has in a held mount, since a shared rename moves components as soon as it arrives.
fn held_name(tx: &Tx, frame: &Frame, path: &ObjectPath) -> Result<ObjectPath> {
    if frame.is_recorded || !databases::is_held_back(tx, path)? || tree::visible(tx, &frame.view, path)?.is_some() {
        return Ok(path.clone());
    }
    tree::name_in(tx, &databases::shared_view(tx)?, path)
}

fn dynamic_binding(tx: &Tx, frame: &Frame, path: &ObjectPath) -> Result<Option<Version>> {
    if frame.db.is_private() {
        return tree::bound_version(tx, &frame.view, path);
    }
    // Which of a library's versions was on show is known only from what the composite recorded.
    let library = databases::library_at(tx, path)?.filter(|library| library.db != frame.db || !frame.is_recorded);
    if frame.is_recorded && library.is_some() {
        return Ok(None);
    }
    if library.is_some() || (!frame.is_recorded && databases::is_held_back(tx, path)?) {
        let entry = tree::visible(tx, &databases::shared_view_from(tx, &frame.db)?, path)?;
        return versions::find_if(tx, path, entry.and_then(|entry| entry.version).as_ref());
    }
    let then = frame.is_recorded.then(|| tx.as_of(frame.moment()));
    for db in databases::search_order(tx)?.into_iter().skip_while(|db| *db != frame.db) {
        // A library that has been detached keeps its versions, for labels and releases.
        if db != frame.db && databases::library(tx, &db)?.is_some() {
            continue;
        }
        if !frame.is_recorded && databases::tree_row(tx, &db, path)?.is_some_and(|row| row.bound().is_none()) {
            break;
        }
        if let Some(found) = versions::default_in(then.as_ref().unwrap_or(tx), path, &db)? {
            return versions::find(tx, path, &found.id);
        }
    }
    Ok(None)
}

/// The version that a component of `composite` is.
pub fn resolve(tx: &Tx, frame: &Frame, composite: &Version, component: &Component) -> Result<Option<Version>> {
    let Some(path) = component.path() else { return Ok(None) };
    let recorded = || versions::find_if(tx, path, component.recorded.as_ref());
    match component.binding {
        _ if frame.fixes(composite) => recorded(),
        Binding::Static => recorded(),
        // Unless the snapshot was taken since, and so knows better.
        Binding::Propagated if frame.is_recorded => match (dynamic_binding(tx, frame, path)?, recorded()?) {
            (Some(shown), Some(set)) if shown.seq > set.seq && frame.moment() > composite.seq => Ok(Some(shown)),
            (shown, set) => Ok(set.or(shown)),
        },
        _ => match dynamic_binding(tx, frame, &held_name(tx, frame, path)?)? {
            None if frame.is_recorded => recorded(),
            found => Ok(found),
        },
    }
}

/// The components of `version`, and with `recursive` theirs in turn.
pub fn assembly(tx: &Tx, path: &ObjectPath, version: &Version, frame: Frame, recursive: bool) -> Result<Assembly> {
    let mut parts = vec![Part {
        path: path.clone(),
        version: version.clone(),
        links: Vec::new(),
        is_release: frame.fixes(version),
    }];
    let mut known: HashMap<(ObjectPath, VersionId, Frame), usize> =
        [((path.clone(), version.id.clone(), frame.clone()), 0)].into();
    let horizon = frame.horizon;
    let mut pending = vec![(0, frame)];
    while let Some((index, frame)) = pending.pop() {
        let composite = parts[index].version.clone();
        for mut component in configuration_until(tx, &parts[index].path, &composite, horizon)?.components {
            if frame.is_loose
                && component.binding != Binding::Static
                && let Some(found) = relinked(tx, &frame.view, &parts[index].path, &component)?
            {
                component.location = Location::Object(found);
            }
            // A shared rename moves the components of versions that labels have too.
            if let Location::Object(path) = &mut component.location
                && component.binding != Binding::Static
            {
                if frame.db.is_private() {
                    *path = tree::name_in(tx, &frame.view, path)?;
                }
                if !frame.fixes(&composite) {
                    *path = held_name(tx, &frame, path)?;
                }
            }
            let is_static = component.binding == Binding::Static || frame.fixes(&composite);
            let mut to = None;
            if let Some((path, version)) = component.path().zip(resolve(tx, &frame, &composite, &component)?) {
                let configuration = self::configuration(tx, path, &version)?;
                let own = Frame::recorded(&version, &configuration);
                let is_newer =
                    frame.is_recorded && component.binding == Binding::Propagated && own.moment() > frame.moment();
                let takes_own = is_static || is_newer || (configuration.is_held && !frame.is_recorded);
                let inner = if takes_own { own } else { frame.clone() };
                let next = *known.entry((path.clone(), version.id.clone(), inner.clone())).or_insert(parts.len());
                if next == parts.len() {
                    parts.push(Part {
                        path: path.clone(),
                        is_release: inner.fixes(&version),
                        version,
                        links: Vec::new(),
                    });
                    pending.extend(recursive.then_some((next, inner)));
                }
                to = Some(next);
            }
            parts[index].links.push(Link { component, is_static, to });
        }
    }
    Ok(Assembly { parts })
}

/// The composites that `view` binds and that have `path` as a component, or with `all` every version that has.
pub fn users(tx: &Tx, view: &View, path: &ObjectPath, all: bool) -> Result<Vec<User>> {
    let mut users = Vec::new();
    for user in possible_users(tx, path)? {
        for version in
            if all { versions::all(tx, &user)? } else { tree::bound_version(tx, view, &user)?.into_iter().collect() }
        {
            if let Some(component) = configuration(tx, &user, &version)?.component(path) {
                users.push(User { path: user.clone(), version, component: component.clone() });
            }
        }
    }
    Ok(users)
}

/// The version of its component that a composite uses.
pub fn used_by(
    tx: &Tx,
    view: &View,
    user: &ObjectPath,
    version: &Version,
    component: &Component,
) -> Result<Option<Version>> {
    resolve(tx, &frame_for(tx, view, user, version)?, version, component)
}

/// The versions of `path` that some composite's configuration shows.
pub fn configured_versions(tx: &Tx, path: &ObjectPath) -> Result<Vec<VersionId>> {
    let mut found = Vec::new();
    for user in possible_ancestors(tx, path)? {
        for version in versions::all(tx, &user)? {
            let mut configuration = self::configuration(tx, &user, &version)?;
            found.extend(configuration.component(path).and_then(|component| component.recorded.clone()));
            found.extend(tree::entry(tx, &configuration.snapshot, path)?.and_then(|entry| entry.version));
        }
    }
    Ok(found)
}

/// Every file of which some version may contain `path`, at any depth.
pub fn possible_ancestors(tx: &Tx, path: &ObjectPath) -> Result<std::collections::BTreeSet<ObjectPath>> {
    let mut found = std::collections::BTreeSet::new();
    let mut pending = vec![path.clone()];
    while let Some(next) = pending.pop() {
        pending.extend(possible_users(tx, &next)?.into_iter().filter(|user| found.insert(user.clone())));
    }
    Ok(found)
}

/// The whole assembly beneath a version, in the frame that `frame_for` gives it.
pub fn assembly_in(tx: &Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<Assembly> {
    assembly(tx, path, version, frame_for(tx, view, path, version)?, true)
}
