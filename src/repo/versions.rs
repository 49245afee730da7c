//! The operations on versions within one database: create, derive, replace, promote, split, delete, convert,
//! and the choice of default and currency.

use std::collections::HashSet;

use super::binding::refuse_git;
use super::{Tx, tables};
use crate::error::{Result, fail};
use crate::model::{
    Action, Content, Db, DefaultRule, Entry, FileKind, LayerId, Meta, ObjectPath, Presence, State, Version, VersionId,
    View,
};
use crate::sys;

impl Tx<'_> {
    /// Adds a transient version, which `shape` completes, promotes its parents, and binds it in `view`.
    pub(super) fn add_successor(
        &mut self,
        view: &View,
        path: &ObjectPath,
        entry: &Entry,
        shape: impl FnOnce(Version) -> Version,
    ) -> Result<Version> {
        view.writable()?;
        let version = shape(self.next_version(view, path, entry)?);
        version.parents.iter().try_for_each(|parent| self.freeze_version(path, parent))?;
        self.put_new_version(view, path, &version)?;
        self.carry_default(view, path, &version.id)?;
        self.bind(view, path, &version)?;
        Ok(version)
    }

    /// Makes the object if it is new, and with `with_version` gives it an empty root version for a save to fill.
    pub fn create(&mut self, view: &View, path: &ObjectPath, with_version: bool) -> Result<Option<Version>> {
        view.writable()?;
        let Some(dir) = path.parent() else { fail!(IsDirectory, "the top of the mount is a directory"; "name a file") };
        if self.entry(view, path)?.is_none() {
            self.check_new_name(view, &dir, path.name())?;
        }
        if self.entry(view, path)?.is_some_and(|entry| entry.presence == Presence::Unversioned) {
            fail!(Exists, "{path} is an unversioned file"; "`cadfs convert {path:#}` gives it a first version");
        }
        if !with_version && self.object(path)?.is_some() {
            fail!(Exists, "{path} already exists"; "`cadfs create {path:#}` adds another root version to it");
        }
        self.check_lock(path)?;
        let converted = !self.is_versioned(view, path, false)?;
        self.edit_object(path, |object| object.converted |= converted)?;
        if !with_version {
            return self.make_way(view, path).and_then(|()| self.provide_directories(view, path, true)).map(|()| None);
        }
        let meta = Meta::new(0o644, sys::own_uid(), sys::own_gid(), self.now);
        let entry = Entry::new(FileKind::File, meta, self.new_file(path));
        self.add_successor(view, path, &entry, |version| Version { unfilled: true, ..version }).map(Some)
    }

    /// A transient copy of the first parent.
    pub fn derive(&mut self, view: &View, path: &ObjectPath, parents: &[Version]) -> Result<Version> {
        let Some(first) = parents.first() else { fail!(Usage, "derive needs a version to start from") };
        self.check_lock(path)?;
        self.check_currency(path, &first.id)?;
        let mut seen = HashSet::new();
        let parents = parents.iter().map(|parent| parent.id.clone()).filter(|id| seen.insert(id.clone())).collect();
        let derived =
            self.add_successor(view, path, &Entry::of(first), |v| Version { parents, unfilled: true, ..v })?;
        if !first.id.db.is_private() {
            self.note_checkout(path, &first.id, &derived.id)?;
        }
        Ok(derived)
    }

    pub fn check_currency(&self, path: &ObjectPath, parent: &VersionId) -> Result<()> {
        match self.version_if(path, self.object(path)?.and_then(|object| object.currency).as_ref())? {
            Some(currency) if !self.descends(path, parent, &currency)? => {
                let currency = currency.id;
                fail!(
                    Refused, "nothing can be derived from {path}@{parent}: currency confines that to version {currency} and its descendants";
                    "move it with `cadfs currency {path:#}@{parent}`, or lift it with `cadfs currency --clear {path:#}`"
                )
            }
            _ => Ok(()),
        }
    }

    pub fn replace(&mut self, path: &ObjectPath, old: Version, content: Content) -> Result<()> {
        old.allow(Action::Replace, path)?;
        self.check_lock(path)?;
        let mut entry = Entry { kind: FileKind::File, content, ..Entry::of(&old) };
        entry.meta.touch(self.now);
        let version = self.refill(path, old, &entry)?;
        self.repoint(path, &version.id, Some(&version))
    }

    /// Makes each layer that binds `old` bind `new` instead, or nothing.
    pub(super) fn repoint(&mut self, path: &ObjectPath, old: &VersionId, new: Option<&Version>) -> Result<()> {
        for layer in self.layers_binding(path, old)? {
            let key = tables::entry(layer, path);
            let Some(entry) = self.get(&key)? else { continue };
            match new {
                Some(new) if entry.base.as_ref() != Some(&new.id) || new.id == *old => {
                    let (presence, base) = (entry.presence, entry.base.clone());
                    self.put(key, &Entry { presence, base, ..self.entry_replacing(Some(entry), new) })?;
                    self.drop_side_files(&View::of_layer(layer), path)?;
                }
                None if layer == LayerId::BASE => {
                    self.put(key, &Entry { presence: Presence::Moved, version: None, ..entry })?
                }
                _ => self.remove(key)?,
            }
        }
        Ok(())
    }

    /// Transient to working.
    pub fn promote(&mut self, path: &ObjectPath, version: &Version) -> Result<()> {
        version.allow(Action::Promote, path)?;
        if version.state == State::Working {
            let id = &version.id;
            fail!(
                Refused, "{path}@{id} is a working version; promoting it releases it, which cannot be undone";
                "`cadfs promote --release {path:#}@{id}` does that"
            );
        }
        self.freeze_version(path, &version.id)?;
        self.follow_state_rule(path)
    }

    /// A default that goes by state may choose differently once a state has changed.
    fn follow_state_rule(&mut self, path: &ObjectPath) -> Result<()> {
        match self.object(path)?.unwrap_or_default().default_in(&Db::PRIVATE) {
            DefaultRule::MostRecentTransient | DefaultRule::MostRecentWorking => self.rebind(path, false),
            _ => Ok(()),
        }
    }

    /// Makes the version the root of a hierarchy of its own.
    pub fn split(&mut self, path: &ObjectPath, version: Version) -> Result<()> {
        version.allow(Action::Split, path)?;
        if version.parents.is_empty() {
            let id = &version.id;
            fail!(Invalid, "{path}@{id} is already a root"; "`cadfs log --graph {path:#}` shows the derivation graph");
        }
        self.put_version(path, &Version { parents: Vec::new(), ..version })?;
        self.reflag(path)
    }

    /// The version and its descendants in the same database, oldest first.
    pub fn with_descendants(&self, path: &ObjectPath, root: &VersionId) -> Result<Vec<Version>> {
        let mut family = HashSet::from([root.clone()]);
        let mut versions = self.versions(path)?;
        versions.retain(|version| {
            let descends = version.id.db == root.db && version.parents.iter().any(|parent| family.contains(parent));
            version.id == *root || (descends && family.insert(version.id.clone()))
        });
        Ok(versions)
    }

    /// Deletes a version and its descendants. Returns what went.
    pub fn delete(&mut self, path: &ObjectPath, root: &Version, named_in_full: bool) -> Result<Vec<VersionId>> {
        root.allow(Action::Delete, path)?;
        self.check_lock(path)?;
        let doomed: Vec<_> = self.with_descendants(path, &root.id)?.into_iter().map(|version| version.id).collect();
        let VersionId { db, number } = &root.id;
        if doomed.len() > 1 && !named_in_full {
            let others = crate::text::count(doomed.len() - 1, "descendant");
            fail!(
                Refused, "deleting {path}@{number} would take its {others} too, so it needs the full name";
                "`cadfs delete {path:#}@{db}:{number}`"
            );
        }
        if let Some((id, holder)) = self.held(path)?.into_iter().find(|(id, _)| doomed.contains(id)) {
            fail!(Refused, "{path}@{id} cannot be deleted while {holder} names it"; "take it out of that, or delete that first");
        }
        for id in &doomed {
            if let Some(referrer) = self.referrer(path, id)? {
                fail!(Refused, "{path}@{id} cannot be deleted while {referrer}"; "it stays in the history; `cadfs restore` or `cadfs select` goes back to another version");
            }
        }
        let heir = self.version_if(path, root.parents.first())?;
        for id in &doomed {
            self.remove_version(path, id)?;
        }
        let in_base = self.get(&tables::entry(LayerId::BASE, path))?.is_some_and(|entry| entry.is_present());
        doomed.iter().try_for_each(|id| self.repoint(path, id, heir.as_ref()))?;
        self.forget_references(path, &doomed)?;
        self.rebind(path, in_base)?;
        Ok(doomed)
    }

    /// Takes versions that are gone out of everything that mentions them.
    pub(super) fn forget_references(&mut self, path: &ObjectPath, gone: &[VersionId]) -> Result<()> {
        let gone: HashSet<_> = gone.iter().collect();
        // A shared version's origin is a record of where it came from, and stays.
        for old in self.versions(path)?.into_iter().filter(|version| version.id.db.is_private()) {
            let mut version = old.clone();
            version.parents.retain(|id| !gone.contains(id));
            version.copies.retain(|id| !gone.contains(id));
            version.origin.take_if(|id| gone.contains(id));
            version.alternative_to.take_if(|id| gone.contains(id));
            if version != old {
                self.put_version(path, &version)?;
            }
        }
        self.edit_object(path, |object| {
            object.currency.take_if(|id| gone.contains(id));
            object.defaults.retain(|db, rule| {
                !matches!(*rule, DefaultRule::Number(number) if gone.contains(&VersionId { db: db.clone(), number }))
            });
        })
    }

    /// Gives an unversioned file its first version, and versions its saves from now on.
    pub fn convert(&mut self, view: &View, path: &ObjectPath) -> Result<Entry> {
        refuse_git(path)?;
        let entry = match self.visible(view, path)? {
            None => fail!(NotFound, "{path} does not exist"; "`cadfs create {path:#}` makes a new object"),
            Some(entry) if entry.is_dir() => fail!(IsDirectory, "{path} is a directory"; "convert the files in it"),
            Some(entry) if self.is_unprotected(view, path, &entry)? => entry,
            Some(_) => fail!(Exists, "{path} is already versioned"; "`cadfs log {path:#}` lists its versions"),
        };
        self.edit_object(path, |object| object.converted = true)?;
        self.save(view, path, entry, None)
    }

    pub(super) fn chosen_by(&self, path: &ObjectPath, db: &Db, rule: DefaultRule) -> Result<Version> {
        self.require_database(db)?;
        Ok(match rule {
            DefaultRule::Number(number) => self.require_version(path, &VersionId { db: db.clone(), number })?,
            _ => match self.newest_in(path, db, |version| rule.admits(version))? {
                Some(version) => version,
                None => {
                    fail!(NotFound, "{path} has no {rule} version in {db}"; "`cadfs log {path:#}` lists its versions")
                }
            },
        })
    }

    /// Returns the version that the rule now chooses.
    pub fn set_default(&mut self, path: &ObjectPath, db: &Db, rule: DefaultRule) -> Result<Version> {
        let chosen = self.chosen_by(path, db, rule)?;
        self.shared |= !db.is_private();
        self.edit_object(path, |object| {
            object.discarded *= u32::from(!db.is_private());
            object.defaults.insert(db.clone(), rule);
            object.defaults.retain(|_, rule| *rule != DefaultRule::MostRecent);
        })?;
        self.rebind(path, false)?;
        Ok(chosen)
    }

    /// Confines derivation. If `view` binds a version outside the confines, it now binds the current one.
    pub fn set_currency(&mut self, view: &View, path: &ObjectPath, version: Option<&Version>) -> Result<()> {
        self.edit_object(path, |object| object.currency = version.map(|version| version.id.clone()))?;
        let (Some(version), Some(bound)) = (version, self.bound_version(view, path)?) else { return Ok(()) };
        if view.own.is_none() || self.descends(path, &bound.id, version)? {
            Ok(())
        } else if view.is_base() {
            self.set_default(path, &version.id.db, DefaultRule::Number(version.id.number)).map(drop)
        } else {
            self.pin(&view.name, path, version)
        }
    }
}
