//! Which version the databases bind a path to, and pointing a layer at a version.
//!
//! The base layer holds the result of the search order, so a lookup never has to work it out.

use super::{Tx, tables};
use crate::error::{Result, fail};
use crate::model::{Db, DefaultRule, Entry, LayerId, ObjectPath, Presence, Version, VersionId, View};

pub(super) fn refuse_git(path: &ObjectPath) -> Result<()> {
    if path.is_in_git() {
        fail!(Refused, "{path} is git's own, and is never versioned"; "use git's commands for it");
    }
    Ok(())
}

impl Tx<'_> {
    /// One database's default version. A rule that nothing meets falls back on the most recent.
    pub fn default_in(&self, path: &ObjectPath, db: &Db) -> Result<Option<Version>> {
        let Some(object) = self.object(path)? else { return Ok(None) };
        let is_candidate = |version: &Version| match db.is_private() {
            true => version.id.number > object.discarded,
            false => version.alternative_to.is_none(),
        };
        let by = |rule: DefaultRule| match rule {
            DefaultRule::Number(number) => self.version(path, &VersionId { db: db.clone(), number }),
            _ => self.newest_in(path, db, |version| rule.admits(version) && is_candidate(version)),
        };
        match (object.default_in(db), by(object.default_in(db))?) {
            (DefaultRule::MostRecent, found) | (_, found @ Some(_)) => Ok(found),
            (_, None) => by(DefaultRule::MostRecent),
        }
    }

    /// The defaults of the shared databases that have the object, in search order.
    pub(super) fn shared_defaults(&self, path: &ObjectPath) -> Result<Vec<Version>> {
        if !self.object(path)?.is_some_and(|object| object.is_shared()) {
            return Ok(Vec::new());
        }
        self.search_order()?[1..].iter().filter_map(|db| self.default_in(path, db).transpose()).collect()
    }

    /// The version that the search order gives.
    pub(super) fn database_binding(&self, path: &ObjectPath) -> Result<Option<Version>> {
        let Some(object) = self.object(path)? else { return Ok(None) };
        let shared = self.shared_defaults(path)?;
        let Some(private) = self.default_in(path, &Db::PRIVATE)? else { return Ok(shared.into_iter().next()) };
        if matches!(object.default_in(&Db::PRIVATE), DefaultRule::Number(_)) {
            return Ok(Some(private));
        }
        // Once checked in, a private version gives way to whatever was checked in after it.
        let Some(copy) = self.version_if(path, private.copies.last())? else { return Ok(Some(private)) };
        // Not to a database that is searched later than one that it is in.
        let end = shared
            .iter()
            .position(|shared| private.copies.iter().any(|copy| copy.db == shared.id.db))
            .map_or(usize::MAX, |at| at + 1);
        let first =
            shared.into_iter().take(end).find(|shared| shared.seq >= copy.seq || private.copies.contains(&shared.id));
        Ok(first.filter(|shared| !private.copies.contains(&shared.id)).or(Some(private)))
    }

    /// Brings the base layer in line with the databases. A path that was removed stays so, unless `reveal`.
    pub(super) fn rebind(&mut self, path: &ObjectPath, reveal: bool) -> Result<()> {
        if path.is_in_git() {
            // A colleague's release of format 1 may have checked one in.
            return Ok(());
        }
        let base = View::base();
        let entry = self.get(&tables::entry(LayerId::BASE, path))?;
        let follows = |entry: &Entry| entry.presence == Presence::Versioned && !entry.is_dir();
        match (entry.filter(Entry::is_present), self.database_binding(path)?) {
            (Some(entry), None) if follows(&entry) => self.hide(&base, path, entry, Presence::Moved),
            (Some(entry), Some(version)) if follows(&entry) => self.bind(&base, path, &version),
            (None, Some(version)) if reveal => self.bind(&base, path, &version),
            _ => self.reflag(path),
        }
    }

    /// The entry for a version that takes the place of `seen`. Different bytes get a new mtime, so `make` notices.
    pub(super) fn entry_replacing(&self, seen: Option<Entry>, version: &Version) -> Entry {
        match seen.filter(|seen| seen.presence == Presence::Versioned && version.holds(seen)) {
            Some(seen) => Entry { version: Some(version.id.clone()), saved: seen.saved.max(version.seq), ..seen },
            None => {
                let mut entry = Entry::of(version);
                entry.meta.touch(self.now);
                entry
            }
        }
    }

    /// Makes the view's own layer bind `path` to `version`.
    pub(super) fn bind(&mut self, view: &View, path: &ObjectPath, version: &Version) -> Result<()> {
        refuse_git(path)?;
        let seen = self.entry(view, path)?;
        if seen.as_ref().is_some_and(Entry::is_dir) {
            fail!(IsDirectory, "{path} is now a directory"; "move it away first");
        }
        let entry = self.entry_replacing(seen.clone(), version);
        if seen.as_ref() != Some(&entry) {
            self.make_way(view, path)?;
            if seen.is_none() {
                self.touch_parent(view, path)?;
            }
            if seen.is_none_or(|seen| seen.content != entry.content) {
                self.drop_side_files(view, path)?;
            }
            self.set_entry(view, path, entry)?;
        }
        self.reflag(path)
    }

    /// Refuses if a file has taken the place of a directory above `path`.
    pub(super) fn make_way(&self, view: &View, path: &ObjectPath) -> Result<()> {
        for dir in path.ancestors() {
            if self.entry(view, &dir)?.is_some_and(|entry| !entry.is_dir()) {
                fail!(NotDirectory, "{path} cannot be put in place because {dir} is a file"; "move {dir} away first");
            }
        }
        Ok(())
    }

    /// Every layer that can still change: the base, the named layers, and those of contexts that are not frozen.
    pub(super) fn live_layers(&self) -> Result<Vec<LayerId>> {
        let contexts = self.contexts()?.into_iter().filter(|context| context.frozen.is_none());
        let named = self.layers()?.into_iter().map(|(_, layer)| layer);
        Ok([LayerId::BASE].into_iter().chain(named).chain(contexts.flat_map(|c| [c.pins, c.own])).collect())
    }

    /// The views that take saves: the base, and the contexts that are not frozen.
    pub(super) fn working_views(&self) -> Result<Vec<View>> {
        let contexts = self.contexts()?.into_iter().filter(|context| context.frozen.is_none());
        Ok(std::iter::once(View::base()).chain(contexts.map(|context| context.view())).collect())
    }

    pub(super) fn layers_binding(&self, path: &ObjectPath, id: &VersionId) -> Result<Vec<LayerId>> {
        let mut found = Vec::new();
        for layer in self.live_layers()? {
            if self.get(&tables::entry(layer, path))?.is_some_and(|entry| entry.version.as_ref() == Some(id)) {
                found.push(layer);
            }
        }
        Ok(found)
    }

    /// The versions of `path` that a label, a context or a layer has chosen, each with a phrase that says which.
    pub(super) fn held(&self, path: &ObjectPath) -> Result<Vec<(VersionId, String)>> {
        let mut held = Vec::new();
        let mut note = |view: View, holder: String| -> Result<()> {
            held.extend(self.entry(&view, path)?.and_then(|entry| entry.version).map(|id| (id, holder)));
            Ok(())
        };
        for context in self.contexts()? {
            let mut view = context.view();
            view.stack.retain(|&(layer, at)| at != crate::model::Seq::LIVE || layer == context.pins);
            let phrase = format!("{} `{}`", context.noun(), context.name);
            if context.frozen.is_none() {
                note(View::of_layer(context.pins), phrase.clone())?;
                view.stack.retain(|(layer, _)| *layer != context.pins);
            }
            note(view, phrase)?;
        }
        for (name, layer) in self.layers()? {
            note(View::of_layer(layer), format!("layer `{name}`"))?;
        }
        Ok(held)
    }

    pub fn holders(&self, path: &ObjectPath, id: &VersionId) -> Result<Vec<String>> {
        Ok(self.held(path)?.into_iter().filter(|(held, _)| held == id).map(|(_, holder)| holder).collect())
    }
}
