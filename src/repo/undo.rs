//! The list of operations, and undoing one by writing back the rows it changed.
//!
//! An undo is an operation like any other, so it loses nothing and can itself be undone. It is refused where a later
//! operation has built on the rows.

use std::collections::HashSet;

use super::Tx;
use super::tables::{self, Key};
use crate::error::{Error, Kind, Result, fail};
use crate::model::{Content, Context, Entry, Object, ObjectPath, Operation, Presence, Seq, State, Version, View};
use crate::store::{decode, keeps_past};

/// One row of the operation being undone.
struct Row {
    key: Vec<u8>,
    before: Option<Vec<u8>>,
    after: Option<Vec<u8>>,
}

impl Row {
    fn values<V: serde::de::DeserializeOwned>(&self) -> Result<[Option<V>; 2]> {
        Ok([self.before.as_deref().map(decode).transpose()?, self.after.as_deref().map(decode).transpose()?])
    }
}

pub struct Undone {
    pub operation: Operation,
    /// The unversioned files that it had removed, and whose bytes `gc` has since reclaimed.
    pub lost: Vec<ObjectPath>,
}

/// What the records of one operation share while they are taken back, newest first.
struct Reversal<'a> {
    operation: &'a Operation,
    in_use: &'a [crate::model::Name],
    /// The directories that have been brought back.
    directories: HashSet<ObjectPath>,
    lost: Vec<ObjectPath>,
}

fn same_binding(a: Option<&Entry>, b: Option<&Entry>) -> bool {
    match (a.filter(|entry| entry.is_present()), b.filter(|entry| entry.is_present())) {
        (Some(a), Some(b)) => a.binds_same(b),
        (a, b) => a.is_none() && b.is_none(),
    }
}

fn built_on(what: impl std::fmt::Display) -> Error {
    Error::new(Kind::Refused, format!("{what} has changed since"))
        .hint("undo the later operations first; `cadfs ops` lists them")
}

impl<'a> Tx<'a> {
    /// Newest first, from `seq` back.
    pub fn operations_from(&self, seq: Seq) -> impl Iterator<Item = Result<Operation>> + use<'a> {
        self.scan_from(&tables::operations(), &tables::operation(seq), Seq::LIVE).map(|row| Ok(row?.1))
    }

    pub(super) fn is_operation(&self, seq: Seq) -> Result<bool> {
        Ok(self.get(&tables::operation(seq))?.is_some())
    }

    fn choose_operation(&self, seq: Option<Seq>) -> Result<Operation> {
        let is_standing = |operation: &Operation| {
            !operation.undone
                && operation.undoes.is_none()
                && matches!(self.get(&tables::received(operation.seq)), Ok(None))
        };
        let found = match seq {
            Some(seq) => self.get(&tables::operation(seq))?,
            None => self.operations_from(Seq::LIVE).find(|op| op.as_ref().map_or(true, is_standing)).transpose()?,
        };
        let Some(operation) = found else {
            fail!(NotFound, "there is no such operation to undo"; "`cadfs ops` lists them")
        };
        let Operation { seq: Seq(number), summary, .. } = &operation;
        if operation.undone {
            fail!(Refused, "operation {number} ({summary}) is already undone"; "`cadfs ops` lists the operations");
        }
        if operation.shared {
            fail!(
                Refused, "operation {number} ({summary}) changed a shared database, and only private operations can be undone";
                "check in a newer version to supersede it, or name an earlier operation: `cadfs undo N`"
            );
        }
        Ok(operation)
    }

    /// Undoes operation `seq`, or the latest that still stands. `in_use` tells the contexts that mounts have active.
    pub fn undo(&mut self, seq: Option<Seq>, in_use: &[crate::model::Name]) -> Result<Undone> {
        let operation = self.choose_operation(seq)?;
        let about = format!("operation {} ({}) cannot be undone", operation.seq.0, operation.summary);
        let mut reversal = Reversal { operation: &operation, in_use, directories: HashSet::new(), lost: Vec::new() };
        for seq in self.steps_of(&operation)? {
            self.revert(seq, &mut reversal).map_err(|error| error.about(&about))?;
        }
        let lost = reversal.lost;
        let (mut next, mut undone) = (Some(operation.seq), true);
        // Undoing an undo brings back what that undid, and so on down.
        while let Some(earlier) = next.map_or(Ok(None), |seq| self.get(&tables::operation(seq)))? {
            next = earlier.undoes;
            self.put(tables::operation(earlier.seq), &Operation { undone, ..earlier })?;
            undone = !undone;
        }
        self.undoes = Some(operation.seq);
        self.describe(format!("undo {}: {}", operation.seq.0, operation.summary));
        Ok(Undone { operation, lost })
    }

    fn rows_of(&self, seq: Seq) -> Result<Vec<Row>> {
        let record = self.repo.store.records(seq)?.next().transpose()?.filter(|record| record.seq == seq);
        let rows = record.ok_or(Kind::NotFound)?.rows.into_iter().filter(|(key, _)| keeps_past(key));
        let rows = rows.map(|(key, after)| {
            Ok(Row { before: self.raw(&key, seq.before())?, key: key.into_vec(), after: after.map(|v| v.into_vec()) })
        });
        rows.collect()
    }

    fn revert(&mut self, seq: Seq, reversal: &mut Reversal) -> Result<()> {
        let mut rows = self.rows_of(seq)?;
        if reversal.operation.undoes.is_none() {
            self.pass_over_temporary(&mut rows)?;
        }
        let (mut entries, others): (Vec<_>, Vec<_>) = rows.into_iter().partition(|row| row.key[0] == tables::ENTRIES);
        // Unversioned files come and go only with a directory or a context.
        let mut takes_side_files =
            others.iter().any(|row| row.key[0] == tables::CONTEXTS && row.before.is_some() != row.after.is_some());
        let mut is_scratch = false;
        for row in &entries {
            let path = tables::path_of(&row.key);
            let [before, after] = row.values::<Entry>()?;
            let is_in_removed = path.parent().is_some_and(|dir| reversal.directories.contains(&dir));
            is_scratch |= !is_in_removed
                && after.as_ref().is_some_and(|after| matches!(after.presence, Presence::Scratch { .. }));
            let is_litter = !is_in_removed && before.as_ref().is_some_and(|before| !before.is_shared());
            let [was_dir, is_dir] =
                [before, after].map(|entry| entry.is_some_and(|entry| entry.is_dir() && entry.is_present()));
            let is_removed_dir = was_dir && !is_dir && !is_litter && !is_scratch;
            takes_side_files |=
                is_in_removed || is_removed_dir || (was_dir != is_dir && reversal.operation.undoes.is_some());
            reversal.directories.extend(is_removed_dir.then_some(path));
        }
        if is_scratch && seq != reversal.operation.seq {
            return Ok(());
        }
        if takes_side_files {
            self.pass_over_reclaimed(&mut entries, &mut reversal.lost)?;
        }
        // Contents before their directories.
        entries.iter().rev().try_for_each(|row| self.revert_entry(row, seq, takes_side_files))?;
        others.iter().try_for_each(|row| self.revert_other(row, reversal.in_use))?;
        entries.iter().chain(&others).try_for_each(|row| self.check_reverted(row))
    }

    /// Undoing the save that a temporary became does not bring the temporary back, if it replaced an existing file
    /// or its name has been filled again.
    fn pass_over_temporary(&self, rows: &mut Vec<Row>) -> Result<()> {
        let objects = || rows.iter().filter(|row| row.key[0] == tables::OBJECTS);
        let Some(erased) = objects().find(|row| row.after.is_none()).map(|row| tables::path_of(&row.key)) else {
            return Ok(());
        };
        if objects().all(|row| row.before.is_some()) || self.object(&erased)?.is_some() {
            let is_keyed_by_path =
                |row: &Row| [tables::ENTRIES, tables::OBJECTS, tables::VERSIONS].contains(&row.key[0]);
            rows.retain(|row| !is_keyed_by_path(row) || tables::path_of(&row.key) != erased);
        }
        Ok(())
    }

    fn pass_over_reclaimed(&self, entries: &mut Vec<Row>, lost: &mut Vec<ObjectPath>) -> Result<()> {
        for row in std::mem::take(entries) {
            match row.values::<Entry>()? {
                [Some(before), None] if !before.is_shared() && !self.blobs().is_here(before.content)? => {
                    lost.push(tables::path_of(&row.key));
                }
                _ => entries.push(row),
            }
        }
        Ok(())
    }

    fn revert_entry(&mut self, row: &Row, seq: Seq, takes_side_files: bool) -> Result<()> {
        let (layer, path, key) = (tables::layer_of(&row.key), tables::path_of(&row.key), Key::raw(row.key.clone()));
        let [_, after] = row.values::<Entry>()?;
        let (before, now) = (self.settled_entry(layer, &path, seq.before())?, self.get::<Entry>(&key)?);
        let sides = || before.iter().chain(&after);
        let is_side_file = sides().all(|entry| entry.presence == Presence::Unversioned);
        let is_context_copy = layer != crate::model::LayerId::BASE && before.is_some() != after.is_some();
        if (is_side_file && !takes_side_files)
            || (same_binding(before.as_ref(), after.as_ref()) && !is_context_copy && sides().all(Entry::is_dir))
            // A temporary that was linked into place, and has since been erased.
            || (now.is_none() && before.is_some() && after.is_some() && same_binding(before.as_ref(), after.as_ref()))
            || (before.is_none() && after.as_ref().is_some_and(|entry| entry.implied))
        {
            return Ok(());
        }
        if !same_binding(now.as_ref(), after.as_ref())
            || now.as_ref().is_some_and(|now| now.presence == Presence::Unsaved)
        {
            return if is_side_file { Ok(()) } else { Err(built_on(&path)) };
        }
        let view = View::of_layer(layer);
        if now.as_ref().is_some_and(Entry::is_dir)
            && !before.as_ref().is_some_and(|entry| entry.is_dir() && entry.is_present())
            && self.children(&view, &path)?.next().is_some()
        {
            return Err(built_on(&path));
        }
        let Some(mut before) = before else { return self.remove(key) };
        if now.is_some_and(|now| now.is_present() && now.content != before.content) {
            before.meta.touch(self.now);
            self.drop_side_files(&view, &path)?;
        }
        self.write_entry(layer, &path, &before)
    }

    fn revert_other(&mut self, row: &Row, in_use: &[crate::model::Name]) -> Result<()> {
        if row.key[0] == tables::OBJECTS {
            return self.revert_object(row);
        }
        let now = self.raw(&row.key, Seq::LIVE)?;
        if row.key[0] == tables::VERSIONS {
            // A mode set at the end of a save belongs to that save.
            let plain = |bytes: &Option<Vec<u8>>| -> Result<Option<Version>> {
                Ok(bytes.as_deref().map(decode).transpose()?.map(|v| Version { meta: Default::default(), ..v }))
            };
            if plain(&now)? != plain(&row.after)? {
                return Err(built_on(tables::path_of(&row.key)));
            }
        } else if now != row.after {
            return Err(built_on("what it changed"));
        }
        if row.key[0] == tables::CONTEXTS
            && let [None, Some(context)] = row.values::<Context>()?
        {
            let name = &context.name;
            if in_use.contains(name) {
                fail!(Busy, "`{name}` is in use"; "switch away first: `cadfs context use default`");
            }
            if self.layer_entries(context.own)?.iter().any(|(_, entry)| !entry.implied) {
                return Err(built_on(format!("`{name}`")));
            }
        }
        self.put_raw(row.key.clone(), row.before.clone());
        Ok(())
    }

    /// Numbers that were given out stay taken.
    fn revert_object(&mut self, row: &Row) -> Result<()> {
        let (path, key) = (tables::path_of(&row.key), Key::raw(row.key.clone()));
        let ([before, after], now) = (row.values::<Object>()?, self.get::<Object>(&key)?);
        let numberless =
            |object: &Option<Object>| Object { numbers: Default::default(), ..object.clone().unwrap_or_default() };
        if numberless(&now) != numberless(&after) {
            return Err(built_on(path));
        }
        let numbers = now.clone().or(before.clone()).unwrap_or_default().numbers;
        let only_borrowed =
            now == after && after.is_some_and(|after| after.borrowed.is_some() || after.numbers.is_empty());
        match before {
            None if only_borrowed => self.remove(key),
            before => self.put(key, &Object { numbers, ..before.unwrap_or_default() }),
        }
    }

    /// Refuses an undo that would leave something naming a version, or bytes, that are not there.
    fn check_reverted(&mut self, row: &Row) -> Result<()> {
        match row.key[0] {
            tables::ENTRIES => {
                let (layer, path) = (tables::layer_of(&row.key), tables::path_of(&row.key));
                let Some(entry) = self.get(&tables::entry(layer, &path))?.filter(Entry::is_present) else {
                    return self.reflag(&path);
                };
                if entry.version.is_some() && self.version_if(&path, entry.version.as_ref())?.is_none() {
                    return Err(built_on(&path));
                }
                if layer == crate::model::LayerId::BASE {
                    self.make_way(&View::base(), &path)?;
                    self.provide_directories(&View::base(), &path, entry.is_shared())?;
                }
                self.check_stored(&path, entry.content)?;
                self.reflag(&path)
            }
            tables::VERSIONS => self.check_reverted_version(&tables::path_of(&row.key), row.values()?),
            _ => Ok(()),
        }
    }

    fn check_reverted_version(&mut self, path: &ObjectPath, [before, after]: [Option<Version>; 2]) -> Result<()> {
        let is_loosened = |after: &Version| {
            before.as_ref().is_none_or(|before| before.state == State::Transient && after.state != State::Transient)
        };
        if let Some(after) = after.filter(is_loosened) {
            let is_gone = self.version(path, &after.id)?.is_none();
            let is_fixed = |holder: &String| holder.starts_with("label") || holder.starts_with("frozen");
            let named = is_gone
                && self.layers_binding(path, &after.id)?.iter().any(|layer| {
                    self.get(&tables::entry(*layer, path))
                        .is_ok_and(|entry| entry.is_some_and(|entry| entry.is_present()))
                });
            let has_children = (is_gone || before.is_some())
                && self.with_descendants(path, &after.id)?.iter().any(|v| v.id != after.id);
            let is_needed = is_gone && self.referrer(path, &after.id)?.is_some();
            if named || has_children || is_needed || self.holders(path, &after.id)?.iter().any(is_fixed) {
                return Err(built_on(path));
            }
        }
        before.map_or(Ok(()), |before| self.check_stored(path, before.content))?;
        self.reflag(path)
    }

    fn check_stored(&self, path: &ObjectPath, content: Content) -> Result<()> {
        let is_on_a_server =
            |version: &Version| version.content == content && matches!(self.attachment(&version.id.db), Ok(Some(_)));
        if !self.blobs().is_here(content)? && !self.versions(path)?.iter().any(is_on_a_server) {
            fail!(Refused, "`cadfs gc` has since reclaimed the earlier bytes of {path}"; "only a backup of the store has them");
        }
        Ok(())
    }
}
