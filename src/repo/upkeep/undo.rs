//! The list of operations, and undoing one by writing back the rows it changed.
//!
//! An undo is an operation like any other, so it loses nothing and can itself be undone. It is refused where a later
//! operation has built on the rows.

use std::collections::HashSet;

use super::tables;
use crate::error::{Error, Kind, Result, fail};
use crate::model::{Content, Entry, LayerId, ObjectPath, Operation, Presence, Seq, State, Version, View};
use crate::repo::transaction::{RecordedRow, Tx, table};
use crate::repo::{contexts, databases, operations, sharing, tree, versions};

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

fn choose_operation(tx: &Tx, seq: Option<Seq>) -> Result<Operation> {
    let is_standing = |operation: &Operation| {
        !operation.undone && operation.undoes.is_none() && matches!(sharing::was_received(tx, operation.seq), Ok(false))
    };
    let found = match seq {
        Some(seq) => operations::find(tx, seq)?,
        None => operations::back_from(tx, Seq::LIVE).find(|op| op.as_ref().map_or(true, is_standing)).transpose()?,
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
pub fn undo(tx: &mut Tx, seq: Option<Seq>, in_use: &[crate::model::Name]) -> Result<Undone> {
    let operation = choose_operation(tx, seq)?;
    let about = format!("operation {} ({}) cannot be undone", operation.seq.0, operation.summary);
    let mut reversal = Reversal { operation: &operation, in_use, directories: HashSet::new(), lost: Vec::new() };
    for seq in operations::steps_of(tx, &operation)? {
        revert(tx, seq, &mut reversal).map_err(|error| error.about(&about))?;
    }
    let lost = reversal.lost;
    let mut next = Some(operation.seq);
    let mut undone = true;
    // Undoing an undo brings back what that undid, and so on down.
    while let Some(earlier) = next.map_or(Ok(None), |seq| operations::find(tx, seq))? {
        next = earlier.undoes;
        operations::put(tx, &Operation { undone, ..earlier })?;
        undone = !undone;
    }
    tx.undoes = Some(operation.seq);
    tx.describe(format!("undo {}: {}", operation.seq.0, operation.summary));
    Ok(Undone { operation, lost })
}

fn revert(tx: &mut Tx, seq: Seq, reversal: &mut Reversal) -> Result<()> {
    let mut rows = tx.recorded_rows(seq)?;
    if reversal.operation.undoes.is_none() {
        pass_over_temporary(tx, &mut rows)?;
    }
    let (mut entries, others): (Vec<_>, Vec<_>) = rows.into_iter().partition(|row| row.is(table::Entries));
    // Unversioned files come and go only with a directory or a context.
    let mut takes_side_files = others.iter().any(|row| row.is(table::Contexts) && row.existed() != row.remained());
    let mut is_scratch = false;
    for row in &entries {
        let path = row.path();
        let [before, after] = row.values(table::Entries)?;
        let is_in_removed = path.parent().is_some_and(|dir| reversal.directories.contains(&dir));
        is_scratch |=
            !is_in_removed && after.as_ref().is_some_and(|after| matches!(after.presence, Presence::Scratch { .. }));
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
        pass_over_reclaimed(tx, &mut entries, &mut reversal.lost)?;
    }
    // Contents before their directories.
    entries.iter().rev().try_for_each(|row| revert_entry(tx, row, seq, takes_side_files))?;
    others.iter().try_for_each(|row| revert_other(tx, row, reversal.in_use))?;
    entries.iter().chain(&others).try_for_each(|row| check_reverted(tx, row))
}

/// Undoing the save that a temporary became does not bring the temporary back, if it replaced an existing file
/// or its name has been filled again.
fn pass_over_temporary(tx: &Tx, rows: &mut Vec<RecordedRow>) -> Result<()> {
    let objects = || rows.iter().filter(|row| row.is(table::Objects));
    let Some(erased) = objects().find(|row| !row.remained()).map(|row| row.path()) else {
        return Ok(());
    };
    if objects().all(|row| row.existed()) || versions::object(tx, &erased)?.is_some() {
        let is_keyed_by_path =
            |row: &RecordedRow| row.is(table::Entries) || row.is(table::Objects) || row.is(table::Versions);
        rows.retain(|row| !is_keyed_by_path(row) || row.path() != erased);
    }
    Ok(())
}

fn pass_over_reclaimed(tx: &Tx, entries: &mut Vec<RecordedRow>, lost: &mut Vec<ObjectPath>) -> Result<()> {
    for row in std::mem::take(entries) {
        match row.values(table::Entries)? {
            [Some(before), None] if !before.is_shared() && !tx.blobs().is_here(before.content)? => {
                lost.push(row.path());
            }
            _ => entries.push(row),
        }
    }
    Ok(())
}

fn revert_entry(tx: &mut Tx, row: &RecordedRow, seq: Seq, takes_side_files: bool) -> Result<()> {
    let layer = row.layer();
    let path = row.path();
    let [_, after] = row.values(table::Entries)?;
    let before = tree::settled_entry(tx, layer, &path, seq.before())?;
    let now = tree::row(tx, layer, &path)?;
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
    if !same_binding(now.as_ref(), after.as_ref()) || now.as_ref().is_some_and(|now| now.presence == Presence::Unsaved)
    {
        return if is_side_file { Ok(()) } else { Err(built_on(&path)) };
    }
    let view = View::of_layer(layer);
    if now.as_ref().is_some_and(Entry::is_dir)
        && !before.as_ref().is_some_and(|entry| entry.is_dir() && entry.is_present())
        && tree::children(tx, &view, &path)?.next().is_some()
    {
        return Err(built_on(&path));
    }
    let Some(mut before) = before else { return tree::remove_row(tx, layer, &path) };
    if now.is_some_and(|now| now.is_present() && now.content != before.content) {
        before.meta.touch(tx.now);
        tree::drop_side_files(tx, &view, &path)?;
    }
    tree::write_entry(tx, layer, &path, &before)
}

fn revert_other(tx: &mut Tx, row: &RecordedRow, in_use: &[crate::model::Name]) -> Result<()> {
    if row.is(table::Objects) {
        return revert_object(tx, row);
    }
    if row.is(table::Versions) {
        // A mode set at the end of a save belongs to that save.
        let plain = |version: Option<Version>| version.map(|version| Version { meta: Default::default(), ..version });
        let [_, after] = row.values(table::Versions)?;
        if plain(row.now(tx, table::Versions)?) != plain(after) {
            return Err(built_on(row.path()));
        }
    } else if !row.stands(tx)? {
        return Err(built_on("what it changed"));
    }
    if row.is(table::Contexts)
        && let [None, Some(context)] = row.values(table::Contexts)?
    {
        let name = &context.name;
        if in_use.contains(name) {
            fail!(Busy, "`{name}` is in use"; "switch away first: `cadfs context use default`");
        }
        if tree::layer_entries(tx, context.own)?.iter().any(|(_, entry)| !entry.implied) {
            return Err(built_on(format!("`{name}`")));
        }
    }
    row.take_back(tx, tables::right_to_undo());
    Ok(())
}

fn revert_object(tx: &mut Tx, row: &RecordedRow) -> Result<()> {
    let [before, after] = row.values(table::Objects)?;
    if versions::take_back_object(tx, &row.path(), before, after)? { Ok(()) } else { Err(built_on(row.path())) }
}

/// Refuses an undo that would leave something naming a version, or bytes, that are not there.
fn check_reverted(tx: &mut Tx, row: &RecordedRow) -> Result<()> {
    let path = row.path();
    if row.is(table::Versions) {
        return check_reverted_version(tx, &path, row.values(table::Versions)?);
    }
    if !row.is(table::Entries) {
        return Ok(());
    }
    let Some(entry) = tree::row(tx, row.layer(), &path)?.filter(Entry::is_present) else {
        return databases::reflag(tx, &path);
    };
    if entry.version.is_some() && versions::find_if(tx, &path, entry.version.as_ref())?.is_none() {
        return Err(built_on(&path));
    }
    if row.layer() == LayerId::BASE {
        tree::make_way(tx, &View::base(), &path)?;
        tree::provide_directories(tx, &View::base(), &path, entry.is_shared())?;
    }
    check_stored(tx, &path, entry.content)?;
    databases::reflag(tx, &path)
}

fn check_reverted_version(tx: &mut Tx, path: &ObjectPath, [before, after]: [Option<Version>; 2]) -> Result<()> {
    let is_loosened = |after: &Version| {
        before.as_ref().is_none_or(|before| before.state == State::Transient && after.state != State::Transient)
    };
    if let Some(after) = after.filter(is_loosened) {
        let is_gone = versions::find(tx, path, &after.id)?.is_none();
        let is_fixed = |holder: &String| holder.starts_with("label") || holder.starts_with("frozen");
        let named = is_gone
            && contexts::layers_binding(tx, path, &after.id)?.iter().any(|layer| {
                tree::row(tx, *layer, path).is_ok_and(|entry| entry.is_some_and(|entry| entry.is_present()))
            });
        let has_children = (is_gone || before.is_some())
            && versions::with_descendants(tx, path, &after.id)?.iter().any(|v| v.id != after.id);
        let is_needed = is_gone && tx.listeners().referrer(tx, path, &after.id)?.is_some();
        if named || has_children || is_needed || contexts::holders(tx, path, &after.id)?.iter().any(is_fixed) {
            return Err(built_on(path));
        }
    }
    before.map_or(Ok(()), |before| check_stored(tx, path, before.content))?;
    databases::reflag(tx, path)
}

fn check_stored(tx: &Tx, path: &ObjectPath, content: Content) -> Result<()> {
    let is_on_a_server = |version: &Version| {
        version.content == content && matches!(databases::attachment(tx, &version.id.db), Ok(Some(_)))
    };
    if tx.blobs().is_purged(content) {
        fail!(Refused, "the earlier bytes of {path} have since been purged"; "`cadfs log {path:#}` lists its other versions");
    }
    if !tx.blobs().is_here(content)? && !versions::all(tx, path)?.iter().any(is_on_a_server) {
        fail!(Refused, "`cadfs gc` has since reclaimed the earlier bytes of {path}"; "only a backup of the store has them");
    }
    Ok(())
}
