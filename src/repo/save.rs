//! Turning a finished save into a version: whether it is one, what its parent is, and where it is bound.

use super::{Tx, tables};
use crate::error::Result;
use crate::model::{
    Db, DefaultRule, Entry, FileKind, LayerId, Litter, MOMENTS, Meta, ObjectPath, Presence, Seq, State, Version,
    VersionId, View,
};

impl Tx<'_> {
    /// Gives a file that has just been created its name, and no version yet.
    pub fn begin_file(&mut self, view: &View, path: &ObjectPath, new: &Entry, process: u32) -> Result<()> {
        self.touch_parent(view, path)?;
        self.retract_removal(view, path, process)?;
        let entry = match self.last_entry(view, path)? {
            _ if !self.is_versioned(view, path, false)? => Entry { presence: Presence::Unversioned, ..new.clone() },
            Some(last) if last.kind == FileKind::File && self.version_if(path, last.version.as_ref())?.is_some() => {
                Entry { presence: Presence::Unsaved, file: new.file, link: new.link, ..last }
            }
            _ => Entry { presence: Presence::Unsaved, version: None, content: Default::default(), ..new.clone() },
        };
        self.set_entry(view, path, entry).map(drop)
    }

    /// The row as a person knew it at `at`: as it was before any save that was then under way began.
    pub(super) fn settled_entry(&self, layer: LayerId, path: &ObjectPath, mut at: Seq) -> Result<Option<Entry>> {
        let key = tables::entry(layer, path);
        // A file that was taken for a temporary has no row between its leaving and its history being given back.
        let mut given_back = None;
        while let (Some(entry), Some(seq)) = (self.get_at(&key, at)?, self.written(&key, at)?) {
            let is_step = match entry.presence {
                Presence::Unsaved => true,
                Presence::Removed { .. } | Presence::Moved => self.operation_of(seq)?.is_none(),
                Presence::Scratch { .. } => given_back.is_some(),
                Presence::Versioned | Presence::Unversioned => false,
            };
            if !is_step {
                return Ok(Some(entry));
            }
            let is_own = entry.presence == Presence::Moved && entry.version.is_some() && entry.version != entry.base;
            given_back = is_own.then_some(Entry { presence: Presence::Versioned, ..entry });
            at = seq.before();
        }
        Ok(given_back)
    }

    /// Saves `entry` under every name that the file at `path` has. Returns it as `path` now binds it.
    pub fn save_file(
        &mut self,
        view: &View,
        path: &ObjectPath,
        entry: &Entry,
        loaded: Option<&VersionId>,
    ) -> Result<Entry> {
        if let Some(old) = self.entry(view, path)?.filter(|old| old.link.is_some() && old.link == entry.link) {
            for name in self.names(view, path, &old)?.iter().skip(1) {
                self.save(view, name, entry.clone(), None)?;
            }
        }
        self.save(view, path, entry.clone(), loaded)
    }

    /// Saves `entry` at `path`. `loaded` is the version that its author last saw, if that is known.
    pub(super) fn save(
        &mut self,
        view: &View,
        path: &ObjectPath,
        mut entry: Entry,
        loaded: Option<&VersionId>,
    ) -> Result<Entry> {
        let is_probe = Litter::is_probe(path.name(), entry.content.size) && self.object(path)?.is_none();
        if is_probe || !self.is_versioned(view, path, false)? {
            let entry =
                self.set_entry(view, path, Entry { presence: Presence::Unversioned, version: None, ..entry })?;
            return self.reflag(path).map(|()| entry);
        }
        let given = Self::take_given(&mut entry.meta);
        let last = self.last_entry(view, path)?;
        let bound = match self.version_if(path, last.as_ref().and_then(|last| last.version.as_ref()))? {
            Some(version) => Some(version),
            None => self.database_binding(path)?,
        };
        if let Some(same) = bound.as_ref().filter(|bound| bound.holds(&entry)) {
            if !last.as_ref().is_some_and(|last| last.presence == Presence::Versioned)
                && self.settled_entry(view.writable()?, path, self.seq.before())?.is_some_and(|old| !old.is_present())
            {
                self.describe(format!("save {path}@{} again", same.id));
            }
            let saved = last.map_or(same.seq, |last| last.saved.max(same.seq));
            return self.bind_saved(view, path, Entry { saved, ..entry }, &same.id);
        }
        // Having loaded a copy of the bound version is as good as having loaded that.
        let other = self.version_if(path, loaded)?.filter(|loaded| {
            bound
                .as_ref()
                .is_none_or(|bound| bound.content != loaded.content && !(bound.unfilled && bound.content.size == 0))
        });
        let version = match bound {
            Some(bound) if other.is_none() && self.takes_save_in_place(view, path, &bound)? => {
                let version = self.refill(path, bound, &entry)?;
                if self.is_described()? {
                    self.describe_anew(view, path, &version)?;
                }
                version
            }
            _ => self.derive_from_save(view, path, &entry, bound, other)?,
        };
        self.adopt_given(view, path, &version, given)?;
        self.describe(format!("save {path}@{}", version.id));
        let mut entry = self.bind_saved(view, path, Entry { saved: self.seq, ..entry }, &version.id)?;
        if version.alternative_to.is_some() && version.alternative_to == entry.base {
            // A merge must see that this change did not start from what the context showed.
            entry.base = version.parents.first().cloned();
            self.write_entry(view.writable()?, path, &entry)?;
        }
        Ok(entry)
    }

    fn takes_save_in_place(&self, view: &View, path: &ObjectPath, bound: &Version) -> Result<bool> {
        let own = view.writable()?;
        Ok(bound.state == State::Transient
            && bound.layer() == own
            && (bound.unfilled || self.settings(view)?.replace.verdict(path.as_bytes(), false) == Some(true))
            && self.layers_binding(path, &bound.id)?.iter().all(|layer| [Some(own), view.pins].contains(&Some(*layer))))
    }

    /// Gives a transient version new bytes.
    pub(super) fn refill(&mut self, path: &ObjectPath, old: Version, entry: &Entry) -> Result<Version> {
        let Entry { kind, content, meta, file, .. } = entry.clone();
        let version =
            Version { kind, content, meta, file, time: self.now, author: self.author.into(), unfilled: false, ..old };
        self.put_version(path, &version)?;
        Ok(version)
    }

    fn derive_from_save(
        &mut self,
        view: &View,
        path: &ObjectPath,
        entry: &Entry,
        bound: Option<Version>,
        loaded: Option<Version>,
    ) -> Result<Version> {
        let mut version = self.next_version(view, path, entry)?;
        version.alternative_to = bound.as_ref().filter(|_| loaded.is_some()).map(|bound| bound.id.clone());
        if let Some(parent) = loaded.or(bound) {
            self.freeze_version(path, &parent.id)?;
            if !parent.id.db.is_private() {
                self.note_checkout(path, &parent.id, &version.id)?;
                version.origin = Some(parent.id.clone());
            }
            version.parents.push(parent.id);
        }
        self.put_new_version(view, path, &version)?;
        Ok(version)
    }

    fn bind_saved(&mut self, view: &View, path: &ObjectPath, entry: Entry, id: &VersionId) -> Result<Entry> {
        let entry =
            self.set_entry(view, path, Entry { presence: Presence::Versioned, version: Some(id.clone()), ..entry })?;
        self.carry_default(view, path, id)?;
        self.reflag(path)?;
        Ok(entry)
    }

    /// A default that names a number follows the version that a save or a command has just bound.
    pub(super) fn carry_default(&mut self, view: &View, path: &ObjectPath, id: &VersionId) -> Result<()> {
        if !view.is_base() || !id.db.is_private() {
            return Ok(());
        }
        self.edit_object(path, |object| {
            if let Some(DefaultRule::Number(number)) = object.defaults.get_mut(&Db::PRIVATE) {
                *number = id.number;
            }
        })
    }

    /// The `chmod` with which a tool finishes replacing a file: it belongs to the save that was just recorded.
    pub fn amend_mode(&mut self, view: &View, path: &ObjectPath, entry: &Entry, meta: &Meta) -> Result<Entry> {
        let entry = Entry { meta: meta.clone(), ..entry.clone() };
        let Some(version) = self.version_if(path, entry.version.as_ref())?.filter(|version| {
            version.state == State::Transient && version.time.is_within(MOMENTS, self.now) && entry.link.is_none()
        }) else {
            return self.save_file(view, path, &entry, None);
        };
        match self.version_if(path, version.parents.first())? {
            Some(parent) if parent.holds(&entry) && version.alternative_to.is_none() => {
                self.remove(tables::operation(version.seq))?;
                self.remove_version(path, &version.id)?;
                self.bind_saved(view, path, entry, &parent.id)
            }
            _ => {
                self.put_version(path, &Version { meta: meta.clone(), ..version })?;
                self.set_entry(view, path, entry)
            }
        }
    }
}
