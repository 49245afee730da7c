//! The names that a file or a directory had before it, or a directory above it, was renamed.
//!
//! A label, a time or a version's number means the same under each of them.

use super::{Tx, tables};
use crate::error::Result;
use crate::model::{Object, ObjectPath, Presence, Seq, Version, View};

pub(super) struct EarlierName {
    pub path: ObjectPath,
    /// The last operation before the rename.
    pub until: Seq,
    /// The rename took the private versions along, so the old name has none that the new one lacks.
    pub was_carried: bool,
}

impl Tx<'_> {
    pub(super) fn note_rename(&mut self, from: &ObjectPath, to: &ObjectPath) -> Result<()> {
        self.put(tables::renamed_from(to), &(from.clone(), self.seq.before()))
    }

    /// The last rename, up to `until`, that brought something to `path`.
    fn name_before(&self, path: &ObjectPath, until: Seq) -> Result<Option<EarlierName>> {
        let carried = self.get_at(&tables::earlier_name(path), until)?;
        let mut renames = Vec::from_iter(carried.clone());
        for place in std::iter::once(path.clone()).chain(path.ancestors()) {
            for key in [tables::renamed_from(&place), tables::former_name(&place)] {
                if let Some((from, at)) = self.get_at(&key, until)? {
                    renames.extend(path.moved(&place, &from).ok().map(|name| (name, at)));
                }
            }
        }
        let last = renames.into_iter().filter(|(_, at)| *at < until).max_by_key(|(_, at)| *at);
        Ok(last.map(|last| EarlierName { was_carried: Some(&last) == carried.as_ref(), path: last.0, until: last.1 }))
    }

    /// Most recent first.
    pub(super) fn earlier_names(&self, path: &ObjectPath) -> Result<Vec<EarlierName>> {
        let mut names = Vec::from_iter(self.name_before(path, Seq::LIVE)?);
        while let Some(last) = names.last()
            && let Some(earlier) = self.name_before(&last.path, last.until)?
        {
            names.push(earlier);
        }
        Ok(names)
    }

    /// The name under which a view of the past has what is now at `path`.
    pub fn name_in(&self, past: &View, path: &ObjectPath) -> Result<ObjectPath> {
        if past.own.is_some() || self.visible(past, path)?.is_some() {
            return Ok(path.clone());
        }
        for earlier in self.earlier_names(path)? {
            // What was saved under the old name after the rename is another file.
            if self.visible(past, &earlier.path)?.is_some_and(|entry| entry.saved <= earlier.until) {
                return Ok(earlier.path);
            }
        }
        Ok(path.clone())
    }

    /// If the history at `from` was taken from `to`, and has grown while that has not, gives `to` the rest of it.
    pub(super) fn bring_history_back(&mut self, view: &View, from: &ObjectPath, to: &ObjectPath) -> Result<bool> {
        let (Some(away), Some(home)) = (self.object(from)?, self.object(to)?) else { return Ok(false) };
        let is_vacant = self.last_entry(view, to)?.is_some_and(|last| last.presence == Presence::Moved);
        if !is_vacant || away.borrowed.is_some() || away.is_shared() || home.is_shared() {
            return Ok(false);
        }
        let mut carried = self.earlier_names(from)?.into_iter().take_while(|earlier| earlier.was_carried);
        let Some(EarlierName { until, .. }) = carried.find(|earlier| earlier.path == *to) else { return Ok(false) };
        for own in self.versions(to)? {
            if own.seq > until || self.version(from, &own.id)?.is_some_and(|other| other.content != own.content) {
                return Ok(false);
            }
        }
        for version in self.versions(from)? {
            if self.version(to, &version.id)?.is_none_or(|own| own.state <= version.state && own != version) {
                self.put_version(to, &version)?;
            }
        }
        self.put(tables::earlier_name(to), &(from.clone(), self.seq.before()))?;
        self.carry_generic(from, to)?;
        self.edit_object(to, |object| {
            let numbers = std::mem::take(&mut object.numbers).max(away.numbers.clone());
            *object = Object { numbers, borrowed: object.borrowed.take(), ..away };
        })?;
        Ok(true)
    }

    /// A version that `find` gives under an earlier name, which a rename left there, with that name.
    pub(super) fn left_behind(
        &self,
        path: &ObjectPath,
        find: impl Fn(&ObjectPath) -> Result<Option<Version>>,
    ) -> Result<Option<(ObjectPath, Version)>> {
        let (mut later, mut was_carried) = (path.clone(), true);
        for earlier in self.earlier_names(path)? {
            // A name that had a history already has numbers of its own.
            if !earlier.was_carried && self.as_of(earlier.until).object(&later)?.is_some() {
                break;
            }
            later = earlier.path.clone();
            was_carried &= earlier.was_carried;
            let is_left =
                |version: &Version| version.seq <= earlier.until && !(was_carried && version.id.db.is_private());
            if let Some(version) = find(&earlier.path)?.filter(is_left) {
                return Ok(Some((earlier.path, version)));
            }
        }
        Ok(None)
    }
}
