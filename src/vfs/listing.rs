//! Listing directories, and what a version directory holds.
//!
//! A listing fixes its names when it starts, so a directory that changes meanwhile repeats and skips nothing. Each
//! name is looked up as it is handed out, so the kernel is never given an old binding.

use std::time::Duration;

use parking_lot::MutexGuard;

use super::access::READ;
use super::state::{Body, Caching, ControlKind, Door, Mount, Node, Route, State};
use super::{Attr, Caller, Found, Ino, Vfs};
use crate::error::{Kind, Result};
use crate::model::{ObjectPath, Selector, View};
use crate::repo::contexts::{self, Selected};
use crate::repo::{Tx, hierarchy, notices, tree, versions};

#[derive(Clone, Copy)]
pub struct OpenDirectory {
    pub handle: u64,
    /// The kernel may keep the listing, and use what it has kept.
    pub is_cached: bool,
}

/// The target of the symlink called `name` in the version directory of `path`, if there is one.
fn pointer(tx: &Tx, view: &View, path: &ObjectPath, name: &[u8]) -> Result<Option<Vec<u8>>> {
    let selector = match Selector::parse(name) {
        Some(Selector::Name(name)) if !contexts::require(tx, &name).is_ok_and(|context| context.is_label) => {
            return Ok(None);
        }
        Some(selector @ (Selector::Current | Selector::Latest | Selector::Name(_))) => selector,
        _ => return Ok(None),
    };
    if tree::is_directory(tx, view, path)? && !matches!(selector, Selector::Name(_)) {
        return Ok(contexts::directory_number(tx, view, path, &Selector::Latest)?
            .map(|number| number.to_string().into_bytes()));
    }
    Ok(match contexts::select(tx, view, path, &selector)? {
        Some(Selected::Version { version, .. }) => Some(version.id.to_string().into_bytes()),
        Some(Selected::InView { entry, .. }) => match entry.version {
            Some(id) => Some(id.to_string().into_bytes()),
            None => Some([b"../", path.name(), b"@", name].concat()),
        },
        _ => None,
    })
}

fn version_names(tx: &Tx, view: &View, path: &ObjectPath) -> Result<Vec<Vec<u8>>> {
    let mut names: Vec<String> = match tree::is_directory(tx, view, path)? {
        true => (1..=contexts::directory_changes(tx, view, path)?.len()).map(|number| number.to_string()).collect(),
        false => versions::all(tx, path)?.iter().map(|version| version.id.to_string()).collect(),
    };
    names.extend(["current".into(), "latest".into()]);
    names.extend(contexts::all(tx)?.iter().filter(|context| context.is_label).map(|label| label.name.to_string()));
    Ok(names.into_iter().map(String::into_bytes).collect())
}

impl Mount {
    fn names_in(&self, tx: &Tx, ino: Ino) -> Result<Vec<Vec<u8>>> {
        let node = self.inodes.get(ino)?;
        let view = self.view(tx, &node.route)?;
        let names = match (&node.body, node.paths()) {
            (Body::Dir(..), [dir]) => {
                let names = tree::children(tx, &view, dir)?
                    .map(|(path, _)| path.name().to_vec())
                    .chain(self.held_names(tx, &node.route, dir)?);
                Vec::from_iter(names.collect::<std::collections::BTreeSet<_>>())
            }
            (Body::Versions(path), _) => version_names(tx, &view, path)?,
            (Body::ControlDir, _) => ControlKind::listed().map(|name| name.as_bytes().to_vec()).collect(),
            _ => Vec::new(),
        };
        Ok([vec![b".".to_vec(), b"..".to_vec()], names].concat())
    }
}

impl Vfs {
    pub(super) fn lookup_version(&self, state: &mut State, parent: Ino, name: &[u8]) -> Result<Found> {
        let tx = self.volume.repo.read();
        let serial = state.number();
        let mount = state.mount(self.id)?;
        let Node { body: Body::Versions(path), route, .. } = mount.inodes.get(parent)? else {
            return Err(Kind::NotFound.into());
        };
        let path = path.clone();
        let route = route.clone();
        let view = mount.view(&tx, &route)?;
        let selector = Selector::parse(name);
        let ino = match pointer(&tx, &view, &path, name)? {
            Some(target) => mount.inodes.add(serial, Node::new(Route::Active, Vec::new(), Body::Pointer(target))),
            None => match selector
                .as_ref()
                .map_or(Ok(None), |selector| contexts::select(&tx, &view, &path, selector))?
            {
                Some(selected) => mount.selected_node(&tx, &route, Door::at(parent, name), path.clone(), selected)?,
                None => return Ok(Found::Missing(Duration::ZERO)),
            },
        };
        if let (Body::Dir(_, saved), Some(Selector::Number(number))) = (&mut mount.inodes.get_mut(ino)?.body, selector)
        {
            *saved = contexts::directory_changes(&tx, &view, &path)?
                .get(number as usize - 1)
                .map(|change| change.operation.time);
        }
        Ok(Found::Node(Attr { keep: Duration::ZERO, ..mount.hand_out(&tx, ino)? }))
    }

    /// `N.tree` in the version directory of `path`.
    pub(super) fn lookup_tree(
        &self,
        mut state: MutexGuard<State>,
        caller: &Caller,
        parent: Ino,
        path: &ObjectPath,
        selector: &[u8],
    ) -> Result<Found> {
        caller.will_wait()?;
        let repo = &self.volume.repo;
        let mount = state.mount(self.id)?;
        let view = mount.view(&repo.read(), &mount.inodes.get(parent)?.route)?;
        drop(state);
        notices::catch_up(repo, &self.volume.mount_points(), &|_| ())?;
        let tx = repo.read();
        let tree = match Selector::parse(selector)
            .map_or(Ok(None), |selector| contexts::select(&tx, &view, path, &selector))?
        {
            Some(Selected::Version { path, version }) => Some(hierarchy::tree_of(&tx, &path, &version)?.0),
            Some(Selected::InView { view, entry, .. }) if entry.is_dir() => Some(view),
            Some(Selected::InView { view, path, .. }) => tree::bound_version(&tx, &view, &path)?
                .map(|version| hierarchy::tree_of(&tx, &path, &version))
                .transpose()?
                .map(|(tree, _)| tree),
            _ => None,
        };
        let Some(view) = tree else { return Ok(Found::Missing(Duration::ZERO)) };
        let root = ObjectPath::root();
        let entry = tree::entry(&tx, &view, &root)?.ok_or(Kind::NotFound)?.into();
        let mut state = self.volume.state.lock();
        let mount = state.mount(self.id)?;
        let door = Door::at(parent, &[selector, crate::model::TREE_SUFFIX].concat());
        let ino = mount.selected_node(
            &tx,
            &Route::Active,
            door,
            root.clone(),
            Selected::InView { view, path: root, entry },
        )?;
        Ok(Found::Node(Attr { keep: Duration::ZERO, ..mount.hand_out(&tx, ino)? }))
    }

    pub fn open_directory(&self, caller: &Caller, ino: Ino) -> Result<OpenDirectory> {
        let mut state = self.volume.state.lock();
        let handle = state.number();
        // A run has to be seen to list a directory.
        let is_watched = self.options.is_run || !state.audits.is_empty();
        let mount = state.mount(self.id)?;
        let node = mount.inodes.get(ino)?;
        let mut head = None;
        if let Body::Dir(entry, _) = &node.body {
            self.permit(caller, &entry.meta, READ)?;
            head = (node.route == Route::Active && !is_watched).then(|| self.volume.repo.store.head());
        }
        let caching = mount.listings.caching(ino, head);
        // Some kernels keep a listing whatever the reply to an open says, so they are told apart from that.
        if let Some(kernel) = mount.kernel.as_ref().filter(|_| caching == Caching::Anew) {
            kernel.write_back(ino);
        }
        mount.listings.open(handle, ino, head, caching);
        Ok(OpenDirectory { handle, is_cached: caching != Caching::Off })
    }

    pub fn close_directory(&self, handle: u64) {
        if let Ok(mount) = self.volume.state.lock().mount(self.id) {
            mount.listings.close(handle);
        }
    }

    /// Gives `add` the entries from `offset` on, each with the offset of the next, until it says that it is full.
    pub fn list(
        &self,
        caller: &Caller,
        (ino, handle): (Ino, u64),
        offset: u64,
        add: &mut dyn FnMut(&[u8], &Attr, u64) -> bool,
    ) -> Result<()> {
        let mut state = self.volume.state.lock();
        let node = state.mount(self.id)?.inodes.get(ino)?;
        let dir = node.paths().first().cloned();
        let is_plain = node.route == Route::Active;
        let subject = if let Body::Versions(path) = &node.body { Some(path.clone()) } else { dir.clone() };
        if dir.is_none() {
            caller.will_wait()?;
        }
        if let Some(subject) = subject.filter(|_| dir.is_none() || !is_plain) {
            self.volume.settle(&mut state, caller, self.id, &subject)?;
        }
        let tx = self.volume.repo.read();
        let mount = state.mount(self.id)?;
        let names = match mount.listings.names_at(handle, offset) {
            Some(names) => names,
            None if offset > 0 && mount.listings.has_lost_track(handle) => return Err(Kind::Stale.into()),
            None => mount.listings.begin(handle, mount.names_in(&tx, ino)?),
        };
        let done = offset.saturating_sub(names.start);
        if let Some(dir) = dir.as_ref().filter(|_| is_plain && done <= 2) {
            state.audit_listing(&tx, self.id, caller, dir, &names.all[2..])?;
        }
        let mut in_flight = Vec::new();
        for (name, next) in names.all.iter().zip(names.start + 1..).skip(done as usize) {
            let is_dots = next <= names.start + 2;
            let attr = match &dir {
                _ if is_dots => Some(self.dots(state.mount(self.id)?, &tx, ino, name)?),
                Some(dir) => {
                    let path = dir.join(name)?;
                    in_flight.extend(is_plain.then(|| path.clone()));
                    self.lookup_entry(&mut state, ino, &path)?
                }
                None => match MutexGuard::unlocked(&mut state, || self.lookup(caller, ino, name))? {
                    Found::Node(attr) => Some(attr),
                    Found::Missing(_) => None,
                },
            };
            if let Some(attr) = attr.filter(|attr| add(name, attr, next)) {
                self.volume.forget(&mut state, (self.id, attr.ino), u64::from(!is_dots));
                break;
            }
        }
        state.mount(self.id)?.listings.note_reply(handle, names, in_flight);
        Ok(())
    }

    fn dots(&self, mount: &Mount, tx: &Tx, ino: Ino, name: &[u8]) -> Result<Attr> {
        let node = mount.inodes.get(ino)?;
        let above = node.paths().first().and_then(ObjectPath::parent).filter(|_| name == b"..");
        let parent =
            above.and_then(|dir| mount.inodes.directories(&node.route, &dir).find(|(_, door)| *door == node.door));
        Ok(Attr { ino: parent.map_or(ino, |(ino, _)| ino), ..mount.attr(tx, ino)? })
    }
}
