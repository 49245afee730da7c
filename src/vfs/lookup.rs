//! From a name to an inode, and an inode's attributes.
//!
//! Plain names are cached by the kernel for good and invalidated when they change. Names with a selector, and
//! everything through `@CONTEXT`, are never cached, so each look at them comes here and sees the latest save.

use std::sync::Arc;
use std::time::Duration;

use super::access::SEARCH;
use super::state::{Body, Door, File, Mount, Node, Route, State};
use super::{Attr, Caller, FOREVER, Found, Ino, Vfs};
use crate::error::{Kind, Result};
use crate::formats::sqlite;
use crate::model::{CONTROL_DIR, Entry, FileKind, Meta, ObjectPath, Presence, TREE_SUFFIX, View, database_of};
use crate::repo::contexts::{self, Selected};
use crate::repo::{Tx, saves, tree};
use crate::sys;

impl Mount {
    /// The inode for `entry`, which `view` has at `path`.
    pub fn node_for(
        &mut self,
        tx: &Tx,
        route: &Route,
        door: Door,
        view: &Arc<View>,
        path: &ObjectPath,
        entry: Entry,
    ) -> Result<Ino> {
        let door = if entry.is_dir() { door } else { Door::default() };
        let names =
            if matches!(route, Route::Version(_)) { vec![path.clone()] } else { tree::names(tx, view, path, &entry)? };
        let same = self.inodes.known((route, entry.file, path)).and_then(|ino| Some((ino, self.inodes.get(ino).ok()?)));
        let candidates = names.iter().flat_map(|name| self.inodes.at(name)).chain(same);
        let serving =
            candidates.filter(|(_, node)| node.route == *route && node.door == door && node.serves(view, &entry));
        let rank = |node: &Node| node.as_file().map(|file| (file.is_dirty(), file.writers.len()));
        let Some((ino, _)) = serving.max_by_key(|(_, node)| rank(node)) else {
            let file = entry.file;
            let body = if entry.is_dir() {
                Body::Dir(entry.into(), None)
            } else {
                Body::File(File::new(entry, view.clone()).into())
            };
            let mut node = Node::new(route.clone(), names, body);
            node.door = door;
            return Ok(match route {
                Route::Version(_) => self.inodes.add((route, file, path), node),
                _ if door == Door::default() => self.inodes.add((route, file), node),
                _ => self.inodes.add((route, file, door), node),
            });
        };
        match &mut self.inodes.get_mut(ino)?.body {
            Body::Dir(last, _) => **last = entry,
            Body::File(file) if !file.is_in_use() => {
                (file.entry, file.home, file.home_only) = (entry, view.clone(), false);
                self.inodes.set_paths(ino, names);
            }
            _ => {}
        }
        Ok(ino)
    }

    /// The inode for what a selector chose.
    pub fn selected_node(
        &mut self,
        tx: &Tx,
        within: &Route,
        door: Door,
        path: ObjectPath,
        selected: Selected,
    ) -> Result<Ino> {
        match selected {
            Selected::All => {
                let identity = (within.clone(), path.clone(), door);
                let node = Node::new(within.clone(), Vec::new(), Body::Versions(path));
                Ok(self.inodes.known(&identity).unwrap_or_else(|| self.inodes.add(&identity, node)))
            }
            Selected::Version { path, version } => {
                let mut entry = Entry::of(&version);
                entry.meta.touch(version.time);
                self.node_for(tx, &Route::Version(version.id), door, &View::base().at(version.seq).into(), &path, entry)
            }
            Selected::InView { view, path, entry } => {
                let view = Arc::new(view);
                let route =
                    if view.own.is_some() { Route::Context(view.name.clone()) } else { Route::Fixed(view.clone()) };
                self.node_for(tx, &route, door, &view, &path, *entry)
            }
        }
    }

    pub fn attr(&self, tx: &Tx, ino: Ino) -> Result<Attr> {
        let node = self.inodes.get(ino)?;
        let is_cached = node.route == Route::Active || (node.route.is_past() && !self.options.allow_other);
        let keep = if is_cached { FOREVER } else { Duration::ZERO };
        let shaped = |kind, size, meta: &Meta, links| {
            let Meta { mode, uid, gid, atime, mtime, ctime, .. } = *meta;
            Attr { ino, kind, size, allocated: size, links, mode, uid, gid, atime, mtime, ctime, keep }
        };
        let made_up = |kind, size: usize, mode| Attr {
            keep: Duration::ZERO,
            ..shaped(kind, size as u64, &Meta::new(mode, sys::own_uid(), sys::own_gid(), tx.file_clock()), 1)
        };
        let mut attr = match &node.body {
            Body::File(file) => {
                let stored = (file.content.size, file.content.size - file.content.holes);
                let (size, allocated) = file.edit.as_ref().map_or(stored, |edit| (edit.size, edit.allocated));
                Attr { allocated, ..shaped(file.entry.kind, size, &file.entry.meta, node.paths().len() as u32) }
            }
            Body::Dir(last, saved) => {
                let view = self.view(tx, &node.route)?;
                let path = node.paths().first();
                let now = path.map_or(Ok(None), |path| tree::entry(tx, &view, path))?.filter(Entry::is_dir);
                let links =
                    path.zip(now.as_ref()).map_or(Ok(0), |(path, now)| tree::link_count(tx, &view, path, now))?;
                let attr = shaped(FileKind::Directory, 4096, &now.as_ref().unwrap_or(last).meta, links);
                Attr { mtime: saved.unwrap_or(attr.mtime), ..attr }
            }
            Body::Versions(_) => made_up(FileKind::Directory, 4096, 0o555),
            Body::Pointer(target) => made_up(FileKind::Symlink, target.len(), 0o777),
            Body::ControlDir => made_up(FileKind::Directory, 4096, 0o500),
            Body::Control(file) => {
                made_up(FileKind::File, file.text.len(), if file.kind.is_writable() { 0o600 } else { 0o400 })
            }
        };
        if self.options.allow_other {
            self.restrict_to_present(tx, node, &mut attr)?;
        }
        Ok(attr)
    }

    /// The kernel checks modes here, so the past is given no write bits, and no access that the file itself lacks.
    fn restrict_to_present(&self, tx: &Tx, node: &Node, attr: &mut Attr) -> Result<()> {
        let path = match &node.body {
            Body::Versions(path) => Some(path),
            _ => node.paths().first().filter(|_| node.route.is_past() && attr.kind != FileKind::Symlink),
        };
        let Some(path) = path else { return Ok(()) };
        attr.mode &= 0o555;
        let present = tree::last_entry(tx, &*self.view(tx, &Route::Active)?, path)?.or(tree::last_entry(
            tx,
            &View::base(),
            path,
        )?);
        match present {
            Some(Entry { meta, kind, .. }) => {
                let is_listing = attr.kind == FileKind::Directory && kind != FileKind::Directory;
                attr.mode &= meta.mode | if is_listing { (meta.mode & 0o444) >> 2 } else { 0 };
                (attr.uid, attr.gid) = (meta.uid, meta.gid);
            }
            None => attr.mode &= 0o500,
        }
        Ok(())
    }

    /// Gives the kernel a reference to `ino`.
    pub fn hand_out(&mut self, tx: &Tx, ino: Ino) -> Result<Attr> {
        let attr = self.attr(tx, ino)?;
        self.inodes.hand_out(ino);
        Ok(attr)
    }

    /// The route, view and path of a real directory.
    pub fn directory(&self, tx: &Tx, ino: Ino) -> Result<(Route, Arc<View>, ObjectPath)> {
        let node = self.inodes.get(ino)?;
        match (&node.body, node.paths()) {
            (Body::Dir(..), [path]) => Ok((node.route.clone(), self.view(tx, &node.route)?, path.clone())),
            (Body::Dir(..), _) => Err(Kind::NotFound.into()),
            _ => Err(Kind::NotDirectory.into()),
        }
    }
}

impl Vfs {
    pub fn lookup(&self, caller: &Caller, parent: Ino, name: &[u8]) -> Result<Found> {
        let mut state = self.volume.state.lock();
        let node = state.mount(self.id)?.inodes.get(parent)?;
        let dir = match (&node.body, node.paths()) {
            (Body::Dir(entry, _), [dir]) => self.permit(caller, &entry.meta, SEARCH).map(|()| dir.clone())?,
            (Body::ControlDir, _) if self.is_herald(caller) => return self.lookup_by_number(&mut state, name),
            (Body::ControlDir, _) => {
                drop(state);
                return self.lookup_control(caller, name);
            }
            (Body::Versions(path), _) => {
                let path = path.clone();
                self.volume.settle(&mut state, caller, self.id, &path)?;
                return match name.strip_suffix(TREE_SUFFIX) {
                    Some(selector) => self.lookup_tree(state, caller, parent, &path, selector),
                    None => self.lookup_version(&mut state, parent, name),
                };
            }
            _ => return Err(Kind::NotFound.into()),
        };
        let is_plain = node.route == Route::Active;
        if is_plain && dir.is_root() && name == CONTROL_DIR.as_bytes() {
            let mount = state.mount(self.id)?;
            let node = Node::new(Route::Active, Vec::new(), Body::ControlDir);
            let ino = mount.inodes.known(CONTROL_DIR).unwrap_or_else(|| mount.inodes.add(CONTROL_DIR, node));
            return mount.hand_out(&self.volume.repo.read(), ino).map(Found::Node);
        }
        let has_selector = name.contains(&b'@');
        let path = match dir.join(name) {
            Err(_) if has_selector => None,
            path => Some(path?),
        };
        if let Some(path) = &path {
            if !is_plain || self.is_written_elsewhere(&state, path) {
                self.volume.settle(&mut state, caller, self.id, path)?;
            }
            if is_plain && let Some(attr) = self.lookup_own_lock(&mut state, caller, path)? {
                return Ok(Found::Node(attr));
            }
            if let Some(attr) = self.lookup_entry(&mut state, parent, path)? {
                if is_plain && attr.kind != FileKind::Directory {
                    state.audit(self.id, caller, |usage| usage.note_found(path, attr.size == 0));
                }
                return Ok(Found::Node(attr));
            }
        }
        if has_selector {
            // A directory's versions take a scan to work out.
            caller.will_wait()?;
            for (plain, _) in crate::model::readings(name) {
                self.volume.settle(&mut state, caller, self.id, &dir.join(&plain).unwrap_or(dir.clone()))?;
            }
        }
        let found = self.lookup_missing(&mut state, parent, name, path.clone())?;
        let (Found::Missing(keep), Some(path), true) = (&found, path, is_plain) else { return Ok(found) };
        state.audit(self.id, caller, |usage| usage.note_miss(&path));
        Ok(Found::Missing(if state.must_see_misses(self.id) { Duration::ZERO } else { *keep }))
    }

    /// Whether a save to `path` is under way through a route that the plain name's cache knows nothing of.
    fn is_written_elsewhere(&self, state: &State, path: &ObjectPath) -> bool {
        state
            .files_at(path)
            .any(|((mount, _), route, file)| file.is_dirty() && (mount != self.id || *route != Route::Active))
    }

    /// The context in which the caller left a lock file or a temporary at `path`, if a switch has parted it from that.
    pub(super) fn lock_left_in(
        &self,
        state: &mut State,
        caller: &Caller,
        path: &ObjectPath,
    ) -> Result<Option<Arc<View>>> {
        let mount = state.mount(self.id)?;
        if !mount.stranded.has(path) {
            return Ok(None);
        }
        let active = mount.view(&self.volume.repo.read(), &Route::Active)?;
        let process = state.processes.of_thread(caller.thread);
        Ok(state.mount(self.id)?.stranded.left_in(&active, path, process))
    }

    fn lookup_own_lock(&self, state: &mut State, caller: &Caller, path: &ObjectPath) -> Result<Option<Attr>> {
        let Some(view) = self.lock_left_in(state, caller, path)? else { return Ok(None) };
        let tx = self.volume.repo.read();
        let Some(entry) = tree::entry(&tx, &view, path)?.filter(|entry| !entry.is_dir()) else { return Ok(None) };
        let mount = state.mount(self.id)?;
        let ino = mount.node_for(&tx, &Route::Active, Door::default(), &view, path, entry)?;
        Ok(Some(Attr { keep: Duration::ZERO, ..mount.hand_out(&tx, ino)? }))
    }

    /// The real entry at `path`, which is in the directory `parent`.
    pub(super) fn lookup_entry(&self, state: &mut State, parent: Ino, path: &ObjectPath) -> Result<Option<Attr>> {
        let tx = self.volume.repo.read();
        let is_changing = self.is_written_elsewhere(state, path);
        let mount = state.mount(self.id)?;
        let (route, view, _) = mount.directory(&tx, parent)?;
        mount.review_nudges(&tx, &route, &view)?;
        let Some(entry) = mount.entry(&tx, &route, &view, path)? else { return Ok(None) };
        let door = mount.inodes.get(parent)?.door;
        let ino = mount.node_for(&tx, &route, door, &view, path, entry)?;
        let attr = mount.hand_out(&tx, ino)?;
        Ok(Some(Attr {
            keep: if is_changing || mount.stranded.is_split(&view, path) { Duration::ZERO } else { attr.keep },
            ..attr
        }))
    }

    fn lookup_missing(&self, state: &mut State, parent: Ino, name: &[u8], path: Option<ObjectPath>) -> Result<Found> {
        let tx = self.volume.repo.read();
        let is_changing = path.as_ref().is_some_and(|path| self.is_written_elsewhere(state, path));
        let mount = state.mount(self.id)?;
        let (route, view, dir) = mount.directory(&tx, parent)?;
        let has_selector = name.contains(&b'@');
        let selected = if has_selector { contexts::select_name(&tx, &view, &dir, name)? } else { None };
        let ino = match selected {
            Some((path, selected)) => Some(mount.selected_node(&tx, &route, Door::at(parent, name), path, selected)?),
            None => self.empty_side_file(mount, &tx, &view, &dir, name)?,
        };
        Ok(match (ino, path) {
            (Some(ino), _) => Found::Node(Attr { keep: Duration::ZERO, ..mount.hand_out(&tx, ino)? }),
            (None, None) => return Err(Kind::NameTooLong.into()),
            (None, Some(path)) => Found::Missing(match route {
                _ if has_selector || is_changing || mount.stranded.is_split(&view, &path) => Duration::ZERO,
                Route::Active => mount.misses.note(path),
                Route::Fixed(_) => FOREVER,
                _ => Duration::ZERO,
            }),
        })
    }

    /// SQLite opens a read-only database in WAL mode only if it finds the side files, so those of the past are empty.
    fn empty_side_file(
        &self,
        mount: &mut Mount,
        tx: &Tx,
        view: &Arc<View>,
        dir: &ObjectPath,
        name: &[u8],
    ) -> Result<Option<Ino>> {
        let Some(database) = database_of(name).filter(|_| !name.ends_with(b"-journal")) else {
            return Ok(None);
        };
        let real = dir.join(database).map_or(Ok(None), |path| tree::entry(tx, view, &path))?;
        let content = match (real, contexts::select_name(tx, view, dir, database)?) {
            (Some(entry), _) if view.own.is_none() || self.options.read_only => entry.content,
            (None, Some((_, Selected::Version { version, .. }))) => version.content,
            (None, Some((_, Selected::InView { view, entry, .. }))) if view.own.is_none() => entry.content,
            _ => return Ok(None),
        };
        if self.volume.repo.store.blobs.is_elsewhere(content)
            || !sqlite::uses_wal(&saves::database_header(&self.volume.repo, content)?)
        {
            return Ok(None);
        }
        let path = dir.join(name)?;
        let fixed = Arc::new(view.at(tx.seq));
        let meta = Meta::new(0o444, sys::own_uid(), sys::own_gid(), Default::default());
        let entry = Entry { presence: Presence::Unversioned, ..Entry::new(FileKind::File, meta, tx.new_file(&path)) };
        mount.node_for(tx, &Route::Fixed(fixed.clone()), Door::default(), &fixed, &path, entry).map(Some)
    }

    pub fn attr(&self, ino: Ino) -> Result<Attr> {
        self.volume.state.lock().mount(self.id)?.attr(&self.volume.repo.read(), ino)
    }

    pub fn forget(&self, ino: Ino, count: u64) {
        let mut state = self.volume.state.lock();
        self.volume.forget(&mut state, (self.id, ino), count);
        if let Ok(mount) = state.mount(self.id) {
            mount.listings.forget(ino, mount.inodes.get(ino).is_err());
        }
    }

    pub fn read_link(&self, caller: &Caller, ino: Ino) -> Result<Vec<u8>> {
        let mut state = self.volume.state.lock();
        let node = state.mount(self.id)?.inodes.get(ino)?;
        if let Some((path, entry)) = node.paths().first().cloned().zip(node.as_file().map(|file| file.entry.clone())) {
            let met = super::audit::met(&entry, &node.route);
            state.audit_link(self.id, caller, &path, &met);
        }
        let node = state.mount(self.id)?.inodes.get(ino)?;
        let path = node.paths().first().cloned();
        let content = match &node.body {
            Body::Pointer(target) => return Ok(target.clone()),
            Body::File(file) if file.entry.kind == FileKind::Symlink => file.content,
            _ => return Err(Kind::Invalid.into()),
        };
        drop(state);
        if self.volume.repo.store.blobs.is_elsewhere(content) {
            caller.will_wait()?;
        }
        let target = self.volume.repo.store.blobs.read(content, 0, libc::PATH_MAX as usize)?;
        path.inspect(|path| self.volume.state.lock().recipes.note_link(path, content, &target));
        Ok(target)
    }
}
