//! Showing a library in the shared view, and keeping it read-only.
//!
//! A library lies over the other databases, so what they have or once had in its directory does not matter.

use super::checkins::TreeEdit;
use super::flags::is_unshared;
use super::holding::forget_held;
use super::libraries::{libraries, library, put_library};
use super::tables;
use super::trees::{Purpose, empty_layer, shared_entry};
use super::views::{library_view, projects_view, shared_view};
use crate::error::{Kind, Result, fail};
use crate::model::{
    DIRECTORY_MODE, Db, Entry, LIBRARIES_FILE, Library, Name, ObjectPath, Presence, Seq, Shape, Showing, View,
};
use crate::repo::transaction::Tx;
use crate::repo::tree;

/// Keeps the frames right, where some database's view has changed.
pub fn refit<'a>(tx: &mut Tx, touched: impl Iterator<Item = &'a ObjectPath> + Clone) -> Result<()> {
    for library in libraries(tx)? {
        let Some(Showing { frame, .. }) = library.shown else { continue };
        let own = library_view(tx, &library)?;
        let others = projects_view(tx)?;
        for path in touched.clone().filter(|path| !path.is_root()) {
            let row = if path.is_within(&library.dir) {
                let theirs =
                    tree::entry(tx, &others, path)?.filter(|_| matches!(tree::last_entry(tx, &own, path), Ok(None)));
                theirs.map(|theirs| Entry { presence: Presence::Moved, version: None, ..theirs })
            } else if library.dir.is_within(path) {
                let theirs = tree::visible(tx, &others, path)?.filter(Entry::is_dir);
                Some(theirs.map_or_else(|| shared_entry(tx, path, Shape::directory(DIRECTORY_MODE), None), Ok)?)
            } else {
                continue;
            };
            match row {
                Some(row) => tree::write_entry(tx, frame, path, &row)?,
                None => tree::remove_row(tx, frame, path)?,
            }
        }
    }
    Ok(())
}

/// The paths at which a library, or anything that it hides, has something.
fn extent(tx: &Tx, library: &Library) -> Result<Vec<ObjectPath>> {
    let beneath = [library_view(tx, library)?, projects_view(tx)?].map(|view| tree::walk(tx, &view, &library.dir));
    let beneath = beneath.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten().map(|(path, _)| path);
    Ok(beneath.chain(library.dir.ancestors()).chain([library.dir.clone()]).collect())
}

/// Takes a library out of the shared view. Returns the paths that may show differently.
pub fn hide_library(tx: &mut Tx, db: &Db) -> Result<Vec<ObjectPath>> {
    let Some(mut library) = self::library(tx, db)? else { return Ok(Vec::new()) };
    let touched = extent(tx, &library)?;
    let Some(Showing { frame, pin }) = library.shown.take() else { return Ok(Vec::new()) };
    pin.into_iter().map(|(_, layer)| layer).chain([frame]).try_for_each(|layer| tree::clear_layer(tx, layer))?;
    forget_held(tx, db)?;
    put_library(tx, library).map(|()| touched)
}

/// Puts a library in the shared view: its tree, or a label with its view. Returns the paths that may show differently.
pub fn show_library(tx: &mut Tx, db: &Db, label: Option<(&Name, &View)>) -> Result<Vec<ObjectPath>> {
    let mut touched = hide_library(tx, db)?;
    let mut library = self::library(tx, db)?.ok_or(Kind::NotFound)?;
    let mut pin = None;
    if let Some((name, view)) = label {
        let layer = empty_layer(tx, db, Purpose::Pin)?;
        let top = shared_entry(tx, &library.dir, Shape::directory(DIRECTORY_MODE), None)?;
        for (path, entry) in std::iter::once((library.dir.clone(), top)).chain(tree::walk(tx, view, &library.dir)?) {
            tree::write_entry(tx, layer, &path, &entry)?;
        }
        pin = Some((name.clone(), layer));
    }
    library.shown = Some(Showing { frame: empty_layer(tx, db, Purpose::Frame)?, pin });
    touched.extend(extent(tx, &library)?);
    put_library(tx, library).map(|()| touched)
}

/// The files that other databases have beneath a library's directory, apart from its own cells that were released.
pub fn hidden_by(tx: &Tx, dir: &ObjectPath) -> Result<Vec<ObjectPath>> {
    let others = projects_view(tx)?;
    let top = tree::visible(tx, &others, dir)?.map(|entry| (dir.clone(), entry));
    let beneath = if top.is_some() { tree::walk(tx, &others, dir)? } else { Vec::new() };
    let files = top.into_iter().chain(beneath).filter(|(_, entry)| entry.bound().is_some_and(|id| id.db != Db::PUBLIC));
    Ok(files.map(|(path, _)| path).collect())
}

/// Refuses a check-in to a pinned library where that has moved on from what is shown.
pub fn check_against_pin(tx: &Tx, edit: &TreeEdit) -> Result<()> {
    let Some(Showing { pin: Some((label, layer)), .. }) = library(tx, &edit.db)?.and_then(|library| library.shown)
    else {
        return Ok(());
    };
    for (path, (old, new)) in &edit.rows {
        // Another version of a file is held against the tree's own, as in any check-in.
        let is_edit = old.as_ref().is_some_and(|old| old.bound().is_some()) && new.bound().is_some();
        let pinned = tree::row(tx, layer, path)?.and_then(|entry| entry.shape());
        if !is_edit && old.as_ref().and_then(Entry::shape) != pinned {
            let db = &edit.db;
            fail!(Refused, "{path} has changed in {db} since `{label}`, at which it is pinned"; "take `pin` out of {LIBRARIES_FILE} to follow the library, and try again");
        }
    }
    Ok(())
}

fn is_checked_out(tx: &Tx, view: &View, path: &ObjectPath) -> Result<bool> {
    Ok(!tx.values(&tables::checkouts().path(path))?.is_empty()
        || tree::bound_version(tx, view, path)?.is_some_and(|bound| is_unshared(&bound)))
}

/// Whether anything beneath the library's nearest directory is checked out, or there is nothing to check out.
fn has_open_directory(tx: &Tx, shared: &View, path: &ObjectPath) -> Result<bool> {
    let dir = path.ancestors().find(|dir| matches!(tree::visible(tx, shared, dir), Ok(Some(_)))).unwrap_or_default();
    let is_any_out = tables::checkouts().beneath(&dir).iter().any(|prefix| tx.scan(prefix, Seq::LIVE).next().is_some());
    Ok(is_any_out || tree::children(tx, shared, &dir)?.next().is_none())
}

/// Refuses a change at or beneath `path` to what a library has, unless that is checked out.
pub fn check_changeable(tx: &Tx, view: &View, path: &ObjectPath) -> Result<()> {
    let Some(Library { db, dir, .. }) = libraries(tx)?
        .into_iter()
        .find(|library| library.covers(path) || (library.shown.is_some() && library.dir.is_within(path)))
    else {
        return Ok(());
    };
    if dir.is_within(path) {
        fail!(Denied, "the library `{db}` is shown at {dir}"; "`cadfs db detach {db}` takes it away");
    }
    let shared = shared_view(tx)?;
    let closed = match tree::visible(tx, &shared, path)? {
        Some(entry) if entry.is_dir() => {
            let is_closed = |(inside, entry): &(ObjectPath, Entry)| {
                !entry.is_dir() && !matches!(is_checked_out(tx, view, inside), Ok(true))
            };
            let is_theirs = |(inside, _): &(ObjectPath, Entry)| matches!(tree::entry(tx, &shared, inside), Ok(Some(_)));
            tree::walk(tx, view, path)?.into_iter().filter(is_theirs).any(|file| is_closed(&file)).then(|| path.clone())
        }
        Some(_) => (!is_checked_out(tx, view, path)?).then(|| path.clone()),
        None if tree::entry(tx, view, path)?.is_some_and(|own| own.is_shared())
            || has_open_directory(tx, &shared, path)? =>
        {
            None
        }
        None => path.parent(),
    };
    match closed {
        Some(closed) => {
            fail!(Denied, "{path} is in the library `{db}`, which is read-only"; "`cadfs checkout {closed:#}` lets you change it")
        }
        None => Ok(()),
    }
}
