//! Making and removing names, and what every change of a name goes through.

use std::sync::Arc;

use parking_lot::MutexGuard;

use super::access::{SEARCH, WRITE};
use super::files::Opened;
use super::invalidate::FILE_PATIENCE;
use super::state::{Body, File, Node, NodeKey, Note, Route, State, Writer};
use super::{Attr, Caller, Ino, Vfs};
use crate::error::{Kind, Result, fail};
use crate::model::{CONTROL_DIR, Entry, FileKind, Litter, Meta, ObjectPath, Time, View};
use crate::repo::saves::{self, Removal, Removed, ScratchMarks};
use crate::repo::{Changed, contexts, databases, tree};
use crate::sys;

const SETGID: u16 = 0o2000;

/// A name that can be changed.
pub(super) struct Place {
    pub route: Route,
    pub view: Arc<View>,
    pub path: ObjectPath,
    pub dir: Entry,
    pub entry: Option<Entry>,
}

impl Place {
    fn meta_for(&self, caller: &Caller, kind: FileKind, mode: u16, now: Time) -> Meta {
        let inherits = self.dir.meta.mode & SETGID != 0;
        let mode = if inherits && kind == FileKind::Directory { mode | SETGID } else { mode };
        Meta::new(mode & 0o7777, caller.uid, if inherits { self.dir.meta.gid } else { caller.gid }, now)
    }

    pub(super) fn vacant(self) -> Result<Self> {
        if self.entry.is_some() { Err(Kind::Exists.into()) } else { Ok(self) }
    }
}

impl Vfs {
    /// Where `name` in `parent` leads, once the saves there are recorded. Refuses what is read-only.
    pub(super) fn place(
        &self,
        state: &mut MutexGuard<State>,
        caller: &Caller,
        parent: Ino,
        name: &[u8],
    ) -> Result<Place> {
        self.place_in(state, caller, parent, name, None)
    }

    /// The context in which the caller has a file of this name, if a switch has parted it from that.
    pub(super) fn view_left(
        &self,
        state: &mut State,
        caller: &Caller,
        parent: Ino,
        name: &[u8],
    ) -> Result<Option<Arc<View>>> {
        match state.mount(self.id)?.directory(&self.volume.repo.read(), parent) {
            Ok((Route::Active, _, dir)) => self.lock_left_in(state, caller, &dir.join(name)?),
            _ => Ok(None),
        }
    }

    /// As `place`, in another view than the directory's if one is given.
    pub(super) fn place_in(
        &self,
        state: &mut MutexGuard<State>,
        caller: &Caller,
        parent: Ino,
        name: &[u8],
        other: Option<Arc<View>>,
    ) -> Result<Place> {
        let tx = self.volume.repo.read();
        let is_shared = state.mounts.len() > 1;
        let mount = state.mount(self.id)?;
        match &mount.inodes.get(parent)?.body {
            Body::Versions(path) => {
                fail!(ReadOnly, "the version directory of {path} is read-only"; "save to {path} itself")
            }
            Body::ControlDir => {
                fail!(ReadOnly, "{CONTROL_DIR} holds only the control files"; "write to one in place, with >")
            }
            _ => {}
        }
        let (mut route, view, dir) = mount.directory(&tx, parent)?;
        let mut view = other.unwrap_or(view);
        let mut path = dir.join(name)?;
        if dir.is_root() && name == CONTROL_DIR.as_bytes() {
            fail!(ReadOnly, "the name {CONTROL_DIR} is kept for the control files");
        }
        if name.contains(&b'@') && tree::entry(&tx, &view, &path)?.is_none() {
            match contexts::through_context(&tx, &dir, name)? {
                Some((other, file)) => (route, view, path) = (Route::Context(other.name.clone()), other.into(), file),
                None => contexts::check_new_name(&tx, &view, &dir, name)?,
            }
        }
        self.check_writable(&route, &view, &path)?;
        if is_shared || route != Route::Active {
            // Other routes will have to be told.
            caller.will_wait()?;
        }
        self.volume.settle_for_change(state, caller, self.id, &path)?;
        state.let_go(self.id, [&path]);
        let tx = self.volume.repo.read();
        let dir = tree::entry(&tx, &view, &dir)?.filter(Entry::is_dir).ok_or(Kind::NotFound)?;
        self.permit(caller, &dir.meta, WRITE | SEARCH)?;
        Ok(Place { entry: tree::entry(&tx, &view, &path)?, route, view, path, dir })
    }

    /// Tells the other routes about a change made on `route`.
    pub(super) fn publish(&self, mut state: MutexGuard<State>, route: &Route, changed: &Changed) {
        state.let_go(self.id, &changed.paths);
        let notices = self.volume.notices(&mut state, changed, (*route == Route::Active).then_some(self.id));
        drop(state);
        self.volume.courier.deliver(notices, FILE_PATIENCE);
    }

    pub(super) fn check_may_save(&self, caller: &Caller, place: &Place) -> Result<()> {
        let tx = self.volume.repo.read();
        // Lock and backup files are how tools find out that a design is not theirs to change.
        match databases::check_savable(&tx, &place.view, &caller.name(), &place.path) {
            Err(_) if !tree::is_versioned(&tx, &place.view, &place.path, false)? => Ok(()),
            other => other,
        }
    }

    /// To be called just before `process` puts a file at `place`.
    pub(super) fn begin_filling(&self, state: &mut State, place: &Place, process: u32, is_created: bool) -> Result<()> {
        state.processes.end_removals(process);
        if Litter::is_lock(place.path.name())
            && !tree::is_versioned(&self.volume.repo.read(), &place.view, &place.path, false)?
        {
            state.mount(self.id)?.stranded.note_made(&place.view, &place.path, process);
        }
        match state.vacancies.fill(&place.view, &place.path, is_created, self.clock().instant()) {
            Some(vacated) => {
                self.volume.repo.change("", |tx| saves::give_history_back(tx, &place.view, &vacated)).map(drop)
            }
            None => Ok(()),
        }
    }

    /// A directory, a special file, or with `target` a symlink.
    pub fn make(
        &self,
        caller: &Caller,
        parent: Ino,
        name: &[u8],
        kind: FileKind,
        mode: u16,
        target: &[u8],
    ) -> Result<Attr> {
        let repo = &self.volume.repo;
        let _content = repo.store.hold_content();
        let mut state = self.volume.state.lock();
        let place = self.place(&mut state, caller, parent, name)?.vacant()?;
        self.check_may_save(caller, &place)?;
        repo.store.space.require(0)?;
        let meta = place.meta_for(caller, kind, mode, self.clock().file_time());
        let process = state.processes.of_thread(caller.thread);
        let content = repo.store.blobs.put_stream(target, Default::default())?;
        if kind == FileKind::Directory {
            state.processes.end_removals(process);
        } else {
            self.begin_filling(&mut state, &place, process, true)?;
        }
        let Place { route, view, path, .. } = &place;
        let (entry, changed) = repo.change(&caller.name(), |tx| match kind {
            FileKind::Directory => tree::make_directory(tx, view, path, meta),
            _ => saves::make_node(
                tx,
                view,
                path,
                Entry { content, ..Entry::new(kind, meta, tx.new_file(path)) },
                process,
            ),
        })?;
        state.audit_write(self.id, process, path, &entry);
        state.processes.note_made(process, entry.file);
        let tx = repo.read();
        let mount = state.mount(self.id)?;
        mount.misses.remove(path);
        let door = mount.inodes.get(parent)?.door;
        let ino = mount.node_for(&tx, route, door, view, path, entry)?;
        let attr = mount.hand_out(&tx, ino)?;
        self.publish(state, route, &changed);
        Ok(attr)
    }

    /// Makes a file and opens it. With no name it is an `O_TMPFILE`.
    pub fn create(
        &self,
        caller: &Caller,
        parent: Ino,
        name: Option<&[u8]>,
        mode: u16,
        exclusive: bool,
    ) -> Result<(Attr, Opened)> {
        let repo = &self.volume.repo;
        let mut state = self.volume.state.lock();
        let place = self.place(&mut state, caller, parent, name.unwrap_or(b"#unnamed#"))?;
        if name.is_some() && place.entry.is_some() {
            return Err(if exclusive { Kind::Exists } else { Kind::Stale }.into());
        }
        self.check_may_save(caller, &place)?;
        repo.store.space.require(0)?;
        let process = state.processes.of_thread(caller.thread);
        let handle = state.number();
        for usage in state.runs_of(self.id, process).into_iter().filter(|_| name.is_some()) {
            usage.note_change(&place.path, None);
        }
        state.recipes.meet(process);
        let meta = place.meta_for(caller, FileKind::File, mode, self.clock().file_time());
        self.begin_filling(&mut state, &place, process, true)?;
        let Place { route, view, path, .. } = place;
        let entry = Entry::new(FileKind::File, meta, repo.read().new_file(&path));
        state.processes.note_made(process, entry.file);
        let mut file = File::new(entry.clone(), view.clone());
        file.writers.push(Writer { handle, process, uid: caller.uid, has_closed: false });
        let paths = name.map(|_| path.clone()).into_iter().collect();
        let mount = state.mount(self.id)?;
        let ino = mount.inodes.add((&route, entry.file), Node::new(route.clone(), paths, Body::File(file.into())));
        let key = (self.id, ino);
        let mut begin = || {
            self.volume.start_edit(&mut state, key)?;
            let edit = state.file(key)?.0.edit()?;
            (edit.dirty, edit.note, edit.process, edit.author) = (true, Note::Open, process, caller.name());
            let change = repo.change("", |tx| {
                name.map_or(Ok(()), |_| saves::begin_file(tx, &view, &path, &entry, process))?;
                state.renote(tx, key)
            });
            Ok(change?.1)
        };
        let changed: Result<Changed> = begin();
        let mount = state.mount(self.id)?;
        if changed.is_err() {
            mount.inodes.file(ino)?.0.writers.clear();
            mount.inodes.set_paths(ino, Vec::new());
            self.volume.forget(&mut state, key, 0);
        }
        let changed = changed?;
        let mount = state.mount(self.id)?;
        mount.misses.remove(&path);
        mount.writing.insert(ino);
        // The kernel takes one link off an `O_TMPFILE` itself.
        let attr = Attr { links: 1, ..mount.hand_out(&repo.read(), ino)? };
        self.publish(state, &route, &changed);
        Ok((attr, Opened { handle, direct: false }))
    }

    /// The nodes that a change of name at `place` carries along: this route's, and those being written there.
    pub(super) fn nodes_named(&self, state: &State, place: &Place, path: &ObjectPath) -> Vec<NodeKey> {
        let all =
            state.mounts.iter().flat_map(|(id, mount)| mount.inodes.at(path).map(|(ino, node)| ((*id, ino), node)));
        let follows = |id, node: &Node| match node.as_file().filter(|file| file.is_in_use()) {
            Some(file) => file.is_at_home_in(&place.view, node.paths()),
            None => id == self.id && node.route == place.route,
        };
        all.filter(|((id, _), node)| follows(*id, node)).map(|(key, _)| key).collect()
    }

    /// Runs a change of names, and renames the nodes with it, or neither. `change` returns the paths affected, and
    /// `rename` says what becomes of each.
    pub(super) fn change_names(
        &self,
        state: &mut State,
        caller: &Caller,
        place: &Place,
        change: impl FnOnce(&mut crate::repo::Tx) -> Result<Vec<ObjectPath>>,
        rename: impl Fn(&ObjectPath) -> Option<ObjectPath>,
    ) -> Result<Changed> {
        let mut before = std::collections::HashMap::new();
        let result = self.volume.repo.change(&caller.name(), |tx| {
            for key in change(tx)?.iter().flat_map(|path| self.nodes_named(state, place, path)).collect::<Vec<_>>() {
                before.insert(key, state.mount(key.0)?.inodes.get(key.1)?.paths().to_vec());
            }
            for (&(id, ino), paths) in &before {
                state.mount(id)?.inodes.set_paths(ino, paths.iter().filter_map(&rename).collect());
                if state.editing.contains(&(id, ino)) {
                    state.renote(tx, (id, ino))?;
                }
            }
            Ok(())
        });
        for ((id, ino), paths) in before {
            let mount = state.mount(id)?;
            if result.is_err() {
                mount.inodes.set_paths(ino, paths);
            } else {
                if let Ok((file, now)) = mount.inodes.file(ino)
                    && now.len() < paths.len()
                {
                    file.entry.meta.ctime = self.clock().file_time();
                }
                self.volume.forget(state, (id, ino), 0);
            }
        }
        Ok(result?.1)
    }

    pub fn remove(&self, caller: &Caller, parent: Ino, name: &[u8], is_dir: bool) -> Result<()> {
        if self.is_herald(caller) {
            return Ok(());
        }
        let mut state = self.volume.state.lock();
        let left_in = self.view_left(&mut state, caller, parent, name)?;
        let place = self.place_in(&mut state, caller, parent, name, left_in)?;
        let entry = place.entry.as_ref().ok_or(Kind::NotFound)?;
        if entry.is_dir() != is_dir {
            return Err(if is_dir { Kind::NotDirectory } else { Kind::IsDirectory }.into());
        }
        if entry.is_shared() {
            let tx = self.volume.repo.read();
            databases::check_lock_for(&tx, &caller.name(), &place.path)?;
            databases::check_changeable(&tx, &place.view, &place.path)?;
        }
        let process = state.processes.of_thread(caller.thread);
        let Place { view, path, .. } = &place;
        let now = self.clock().instant();
        let aside = state.vacancies.aside(view, path);
        let marks = ScratchMarks {
            is_maker: [entry.file, place.dir.file].into_iter().any(|file| state.processes.has_made(process, file)),
            is_private: entry.meta.mode == if is_dir { 0o700 } else { 0o600 } && !sys::keeps_files_private(process),
        };
        let removal = Removal {
            process,
            marks,
            series: state.processes.take_removals(process, view, now),
            youth: state.vacancies.youth(view, path),
            aside: aside.as_ref(),
        };
        let mut removed = Removed::default();
        let remove = |tx: &mut crate::repo::Tx| {
            removed = saves::remove_name(tx, view, path, &removal)?;
            Ok(vec![path.clone()])
        };
        let changed =
            self.change_names(&mut state, caller, &place, remove, |old| (old != path).then(|| old.clone()))?;
        state.mount(self.id)?.stranded.note_removed(view, path);
        state.audit(self.id, caller, |usage| usage.note_change(path, None));
        state.processes.note_removals(process, view, removed.series, now);
        state.vacancies.leave(view, path, removed.vacated, now);
        aside.inspect(|aside| state.vacancies.confirm(view, aside));
        self.publish(state, &place.route, &changed);
        Ok(())
    }
}
