//! Changes to a view's own layer.
//!
//! A layer that shows an entry also has the directories above it, so it never depends on a lower layer keeping them.

use super::ignoring::is_versioned;
use super::reading::{children, entry, last_entry, names, walk_where};
use super::rows::{remove_row, row, write_entry};
use super::tables;
use crate::error::Result;
use crate::model::{Entry, FileId, FileKind, LayerId, Meta, ObjectPath, Presence, SIDE_SUFFIXES, View};
use crate::repo::transaction::{Repo, Tx};
use crate::sys;

/// Hides `entry` and everything beneath it.
pub fn hide_tree(tx: &mut Tx, view: &View, path: &ObjectPath, entry: Entry, how: Presence) -> Result<()> {
    if entry.is_dir() {
        let mut beneath = walk_where(tx, view, path, Entry::is_present)?;
        // Other contexts may still show it.
        beneath.retain(|(path, _)| !path.is_in_git());
        beneath.into_iter().rev().try_for_each(|(path, entry)| hide(tx, view, &path, entry, how))?;
    }
    touch_parent(tx, view, path)?;
    hide(tx, view, path, entry, how)
}

pub fn drop_side_files(tx: &mut Tx, view: &View, database: &ObjectPath) -> Result<()> {
    let layer = view.writable()?;
    for side in SIDE_SUFFIXES.iter().filter_map(|suffix| database.with_suffix(suffix)) {
        if row(tx, layer, &side)?.is_some_and(|entry| entry.presence == Presence::Unversioned && !entry.is_dir()) {
            remove_row(tx, layer, &side)?;
        }
    }
    Ok(())
}

/// Makes sure that the view's own layer has the directories above `path`.
pub fn provide_directories(tx: &mut Tx, view: &View, path: &ObjectPath, shared: bool) -> Result<()> {
    let layer = view.writable()?;
    for dir in path.ancestors().take_while(|dir| layer != LayerId::GIT || dir.is_in_git()) {
        let own = row(tx, layer, &dir)?;
        if own.as_ref().is_some_and(|own| own.is_dir() && own.is_present() && (own.is_shared() || !shared)) {
            break;
        }
        let known = last_entry(tx, view, &dir)?.or(last_entry(tx, &View::base(), &dir)?).filter(Entry::is_dir);
        let made = || Meta::new(0o755, sys::own_uid(), sys::own_gid(), tx.file_clock());
        let entry = known.unwrap_or_else(|| Entry::new(FileKind::Directory, made(), tx.new_file(&dir)));
        let implied = layer != LayerId::BASE && own.is_none();
        write_entry(tx, layer, &dir, &Entry { presence: Presence::Versioned, implied, ..entry })?;
    }
    Ok(())
}

/// Puts `entry` in the view's own layer, where it reads back even if the path was pinned.
pub fn set_entry(tx: &mut Tx, view: &View, path: &ObjectPath, mut entry: Entry) -> Result<Entry> {
    view.writable()?;
    let view = view.for_path(path);
    let layer = view.writable()?;
    if layer == LayerId::GIT && entry.is_present() {
        (entry.presence, entry.version) = (Presence::Unversioned, None);
    }
    if entry.is_present() {
        provide_directories(tx, view, path, entry.is_shared())?;
    }
    (entry.base, entry.implied) = (None, false);
    if let Some(pins) = view.pins {
        entry.base = match row(tx, layer, path)? {
            Some(own) => own.base,
            None => self::entry(tx, view, path)?.and_then(|seen| seen.version),
        };
        remove_row(tx, pins, path)?;
    }
    write_entry(tx, layer, path, &entry)?;
    Ok(entry)
}

/// Records that a name came or went in the directory of `path`.
pub fn touch_parent(tx: &mut Tx, view: &View, path: &ObjectPath) -> Result<()> {
    view.writable()?;
    let Some(dir) = path.parent() else { return Ok(()) };
    let view = view.for_path(&dir);
    let layer = view.writable()?;
    let now = tx.file_clock();
    provide_directories(tx, view, path, false)?;
    match row(tx, layer, &dir)? {
        Some(mut entry) if (entry.meta.mtime, entry.meta.ctime) != (now, now) => {
            entry.meta.touch(now);
            tx.put(tables::entry(layer, &dir), &entry)
        }
        _ => Ok(()),
    }
}

/// Changes attributes that make no version, under every name of the file.
pub fn set_meta(tx: &mut Tx, view: &View, path: &ObjectPath, entry: &Entry, meta: &Meta) -> Result<()> {
    for name in names(tx, view, path, entry)? {
        if let Some(old) = self::entry(tx, view, &name)?.filter(|old| old.meta != *meta) {
            set_entry(tx, view, &name, Entry { meta: meta.clone(), ..old })?;
        }
    }
    Ok(())
}

pub fn make_directory(tx: &mut Tx, view: &View, path: &ObjectPath, meta: Meta) -> Result<Entry> {
    let mut entry = Entry { saved: tx.seq, ..Entry::new(FileKind::Directory, meta, tx.new_file(path)) };
    if is_versioned(tx, view, path, true)? {
        tx.describe(format!("mkdir {path}"));
    } else {
        entry.presence = Presence::Unversioned;
    }
    touch_parent(tx, view, path)?;
    let entry = set_entry(tx, view, path, entry)?;
    // A file of the context's may have stood in the place of a directory that lies beneath.
    for (inside, shown) in if view.is_base() { Vec::new() } else { children(tx, view, path)?.collect() } {
        hide_tree(tx, view, &inside, shown, Presence::Removed { process: 0 })?;
    }
    Ok(entry)
}

/// Takes `entry` out of the view. What has a history keeps its entry, marked with `how`.
pub fn hide(tx: &mut Tx, view: &View, path: &ObjectPath, mut entry: Entry, how: Presence) -> Result<()> {
    let view = view.for_path(path);
    if entry.is_shared() || view.is_scratch() || self::entry(tx, &view.underneath(), path)?.is_some() {
        (entry.presence, entry.link, entry.meta.ctime) = (how, None, tx.now);
        set_entry(tx, view, path, entry)?;
    } else {
        remove_row(tx, view.writable()?, path)?;
    }
    tx.listeners().rebound(tx, path)
}

/// Stamps the other names of a file that is losing the name `path`, and returns them.
pub fn drop_link(tx: &mut Tx, view: &View, path: &ObjectPath, entry: &Entry) -> Result<Vec<(ObjectPath, Entry)>> {
    let mut others = Vec::new();
    for name in names(tx, view, path, entry)?.into_iter().skip(1) {
        if let Some(mut other) = self::entry(tx, view, &name)? {
            other.meta.ctime = tx.file_clock();
            others.push((name.clone(), set_entry(tx, view, &name, other)?));
        }
    }
    Ok(others)
}

/// Makes the top directory, if the store is new.
pub fn provide_root(repo: &Repo) -> Result<()> {
    let root = ObjectPath::root();
    if row(&repo.read(), LayerId::BASE, &root)?.is_some() {
        return Ok(());
    }
    let meta = Meta::new(0o755, sys::own_uid(), sys::own_gid(), repo.surroundings.clock.file_time());
    let entry = Entry::new(FileKind::Directory, meta, FileId(0));
    repo.change("", |tx| tx.put(tables::entry(LayerId::BASE, &root), &entry)).map(drop)
}
