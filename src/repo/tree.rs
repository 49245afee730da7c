//! The tree as a view shows it, and changes to the view's own layer.
//!
//! A layer that shows an entry also has the directories above it, so it never depends on a lower layer keeping them.

use std::collections::BTreeMap;

use super::{Tx, tables};
use crate::error::Result;
use crate::model::{Entry, FileKind, GIT_DIR, LayerId, Meta, ObjectPath, Presence, Seq, View};
use crate::sys;

/// With more subdirectories than this, a directory's link count is 1, which tools read as "not counted".
const COUNTED_SUBDIRECTORIES: usize = 200;

impl Tx<'_> {
    /// What `view` makes of a row that it found in `layer`. `None` lets the next layer decide.
    fn interpret(
        &self,
        view: &View,
        (layer, at): (LayerId, Seq),
        path: &ObjectPath,
        mut entry: Entry,
    ) -> Result<Option<Entry>> {
        if at == Seq::LIVE && view.own == Some(layer) {
            return Ok(Some(entry));
        }
        if !entry.is_shared() {
            return Ok(None);
        }
        let mut presence = if entry.presence == Presence::Unsaved { Presence::Versioned } else { entry.presence };
        if at != Seq::LIVE
            && let Some(id) = &entry.version
            && let Some(now) = self.renumbered(path, id, at)?
        {
            entry.version = Some(now);
        }
        if at != Seq::LIVE
            && let Some(id) = entry.bound()
        {
            // The past does not show temporaries, nor versions that have since been deleted or collected.
            let stands = match self.version(path, id)? {
                Some(now) => {
                    now.seq <= entry.saved && (now.content == entry.content || self.blobs().has(entry.content)?)
                }
                None => false,
            };
            presence = if stands { presence } else { Presence::Moved };
        }
        Ok(Some(Entry { presence, ..entry }))
    }

    /// The entry that decides `path`, even if it hides the path. The directories above are not looked at.
    pub fn last_entry(&self, view: &View, path: &ObjectPath) -> Result<Option<Entry>> {
        let view = view.for_path(path);
        if let Some(entry) = view.overrides.get(path) {
            return Ok(Some(entry.clone()));
        }
        for &(layer, at) in &view.stack {
            if let Some(entry) = self.get_at(&tables::entry(layer, path), at)?
                && let Some(entry) = self.interpret(view, (layer, at), path, entry)?
            {
                return Ok(Some(entry));
            }
        }
        Ok(None)
    }

    /// What is at `path`, given that its directory is there.
    pub fn entry(&self, view: &View, path: &ObjectPath) -> Result<Option<Entry>> {
        Ok(self.last_entry(view, path)?.filter(Entry::is_present))
    }

    /// What is at `path`.
    pub fn visible(&self, view: &View, path: &ObjectPath) -> Result<Option<Entry>> {
        for dir in path.ancestors() {
            if !self.entry(view, &dir)?.is_some_and(|entry| entry.is_dir()) {
                return Ok(None);
            }
        }
        self.entry(view, path)
    }

    /// The entries directly in `dir`, hidden ones included.
    pub(super) fn all_children(&self, view: &View, dir: &ObjectPath) -> Result<BTreeMap<ObjectPath, Entry>> {
        let view = view.for_path(dir);
        let overriding = view.overrides.iter().filter(|(path, _)| !path.is_root() && path.split().0 == dir.as_bytes());
        let mut children: BTreeMap<_, _> = overriding.map(|(path, entry)| (path.clone(), entry.clone())).collect();
        for &(layer, at) in &view.stack {
            for row in self.by_path(&tables::entries(layer).inside(dir), at) {
                let (path, entry) = row?;
                if !path.is_root() && !children.contains_key(&path) {
                    let entry = self.interpret(view, (layer, at), &path, entry)?;
                    children.extend(entry.map(|entry| (path, entry)));
                }
            }
        }
        if let Some(git) = dir.join(GIT_DIR).ok().filter(|_| view.shows_git()) {
            children.remove(&git);
            children.extend(self.last_entry(view, &git)?.map(|entry| (git, entry)));
        }
        Ok(children)
    }

    pub fn children(&self, view: &View, dir: &ObjectPath) -> Result<impl Iterator<Item = (ObjectPath, Entry)> + use<>> {
        Ok(self.all_children(view, dir)?.into_iter().filter(|(_, entry)| entry.is_present()))
    }

    /// The entries beneath `dir` that `wanted` accepts, each directory before its contents.
    pub(super) fn walk_where(
        &self,
        view: &View,
        dir: &ObjectPath,
        wanted: impl Fn(&Entry) -> bool,
    ) -> Result<Vec<(ObjectPath, Entry)>> {
        let (mut found, mut pending) = (Vec::new(), vec![dir.clone()]);
        while let Some(dir) = pending.pop() {
            for (path, entry) in self.all_children(view, &dir)?.into_iter().filter(|(_, entry)| wanted(entry)) {
                if entry.is_dir() {
                    pending.push(path.clone());
                }
                found.push((path, entry));
            }
        }
        Ok(found)
    }

    /// The files and directories beneath `dir` that belong to the history, each directory before its contents.
    pub fn walk(&self, view: &View, dir: &ObjectPath) -> Result<Vec<(ObjectPath, Entry)>> {
        self.walk_where(view, dir, |entry| entry.is_present() && entry.is_shared())
    }

    /// The names of the file that `entry`, at `path`, is one name of. `path` comes first.
    pub fn names(&self, view: &View, path: &ObjectPath, entry: &Entry) -> Result<Vec<ObjectPath>> {
        let mut names = vec![path.clone()];
        for row in entry.link.iter().flat_map(|link| self.by_path(&tables::links(*link), Seq::LIVE)) {
            let (name, ()) = row?;
            // A name that is still being written keeps the content of the version it will succeed.
            let is_unsaved = |other: &Entry| {
                other.file == entry.file && [other.presence, entry.presence].contains(&Presence::Unsaved)
            };
            let is_same =
                |other: Entry| other.link == entry.link && (other.content == entry.content || is_unsaved(&other));
            if name != *path && self.entry(view, &name)?.is_some_and(is_same) {
                names.push(name);
            }
        }
        Ok(names)
    }

    pub fn link_count(&self, view: &View, path: &ObjectPath, entry: &Entry) -> Result<u32> {
        if !entry.is_dir() {
            return Ok(if entry.link.is_some() { self.names(view, path, entry)?.len() as u32 } else { 1 });
        }
        let candidates = self.by_path(&tables::directories().inside(path), Seq::LIVE).take(COUNTED_SUBDIRECTORIES + 1);
        let candidates = candidates.collect::<Result<Vec<_>>>()?;
        if candidates.len() > COUNTED_SUBDIRECTORIES {
            return Ok(1);
        }
        candidates.iter().filter(|(child, ())| !child.is_root()).try_fold(2, |count, (child, ())| {
            Ok(count + u32::from(self.entry(view, child)?.is_some_and(|entry| entry.is_dir())))
        })
    }

    /// Makes sure that the view's own layer has the directories above `path`.
    pub(super) fn provide_directories(&mut self, view: &View, path: &ObjectPath, shared: bool) -> Result<()> {
        let layer = view.writable()?;
        for dir in path.ancestors().take_while(|dir| layer != LayerId::GIT || dir.is_in_git()) {
            let own = self.get(&tables::entry(layer, &dir))?;
            if own.as_ref().is_some_and(|own| own.is_dir() && own.is_present() && (own.is_shared() || !shared)) {
                break;
            }
            let known = self.last_entry(view, &dir)?.or(self.last_entry(&View::base(), &dir)?).filter(Entry::is_dir);
            let made = || Meta::new(0o755, sys::own_uid(), sys::own_gid(), sys::file_clock());
            let entry = known.unwrap_or_else(|| Entry::new(FileKind::Directory, made(), self.new_file(&dir)));
            let implied = layer != LayerId::BASE && own.is_none();
            self.write_entry(layer, &dir, &Entry { presence: Presence::Versioned, implied, ..entry })?;
        }
        Ok(())
    }

    /// Writes a row and keeps the tables that are derived from rows in step.
    pub(super) fn write_entry(&mut self, layer: LayerId, path: &ObjectPath, entry: &Entry) -> Result<()> {
        self.put(tables::entry(layer, path), entry)?;
        if let Some(link) = entry.link {
            self.mark(tables::links(link).path(path), true)?;
        }
        if entry.is_dir() {
            self.mark(tables::directories().path(path), true)?;
        }
        self.note_policy_file(path)
    }

    /// Puts `entry` in the view's own layer, where it reads back even if the path was pinned.
    pub(super) fn set_entry(&mut self, view: &View, path: &ObjectPath, mut entry: Entry) -> Result<Entry> {
        view.writable()?;
        let view = view.for_path(path);
        let layer = view.writable()?;
        if layer == LayerId::GIT && entry.is_present() {
            (entry.presence, entry.version) = (Presence::Unversioned, None);
        }
        if entry.is_present() {
            self.provide_directories(view, path, entry.is_shared())?;
        }
        (entry.base, entry.implied) = (None, false);
        if let Some(pins) = view.pins {
            entry.base = match self.get(&tables::entry(layer, path))? {
                Some(own) => own.base,
                None => self.entry(view, path)?.and_then(|seen| seen.version),
            };
            self.remove(tables::entry(pins, path))?;
        }
        self.write_entry(layer, path, &entry)?;
        Ok(entry)
    }

    /// Records that a name came or went in the directory of `path`.
    pub(super) fn touch_parent(&mut self, view: &View, path: &ObjectPath) -> Result<()> {
        view.writable()?;
        let Some(dir) = path.parent() else { return Ok(()) };
        let view = view.for_path(&dir);
        let (layer, now) = (view.writable()?, sys::file_clock());
        self.provide_directories(view, path, false)?;
        match self.get(&tables::entry(layer, &dir))? {
            Some(mut entry) if (entry.meta.mtime, entry.meta.ctime) != (now, now) => {
                entry.meta.touch(now);
                self.put(tables::entry(layer, &dir), &entry)
            }
            _ => Ok(()),
        }
    }

    /// Changes attributes that make no version, under every name of the file.
    pub fn set_meta(&mut self, view: &View, path: &ObjectPath, entry: &Entry, meta: &Meta) -> Result<()> {
        for name in self.names(view, path, entry)? {
            if let Some(old) = self.entry(view, &name)?.filter(|old| old.meta != *meta) {
                self.set_entry(view, &name, Entry { meta: meta.clone(), ..old })?;
            }
        }
        Ok(())
    }

    pub fn make_directory(&mut self, view: &View, path: &ObjectPath, meta: Meta) -> Result<Entry> {
        let mut entry = Entry { saved: self.seq, ..Entry::new(FileKind::Directory, meta, self.new_file(path)) };
        if self.is_versioned(view, path, true)? {
            self.describe(format!("mkdir {path}"));
        } else {
            entry.presence = Presence::Unversioned;
        }
        self.touch_parent(view, path)?;
        self.set_entry(view, path, entry)
    }

    /// Takes `entry` out of the view. What has a history keeps its entry, marked with `how`.
    pub(super) fn hide(&mut self, view: &View, path: &ObjectPath, mut entry: Entry, how: Presence) -> Result<()> {
        let view = view.for_path(path);
        if entry.is_shared() || self.entry(&view.underneath(), path)?.is_some() {
            (entry.presence, entry.link, entry.meta.ctime) = (how, None, self.now);
            self.set_entry(view, path, entry)?;
        } else {
            self.remove(tables::entry(view.writable()?, path))?;
        }
        self.reflag(path)
    }

    /// Stamps the other names of a file that is losing the name `path`, and returns them.
    pub(super) fn drop_link(
        &mut self,
        view: &View,
        path: &ObjectPath,
        entry: &Entry,
    ) -> Result<Vec<(ObjectPath, Entry)>> {
        let mut others = Vec::new();
        for name in self.names(view, path, entry)?.into_iter().skip(1) {
            if let Some(mut other) = self.entry(view, &name)? {
                other.meta.ctime = sys::file_clock();
                others.push((name.clone(), self.set_entry(view, &name, other)?));
            }
        }
        Ok(others)
    }
}
