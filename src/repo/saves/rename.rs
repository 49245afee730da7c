//! `rename` and `link`, and what they do to history, which belongs to paths.

use std::collections::{BTreeMap, BTreeSet};

use super::removal::retract_removal;
use super::save::{begin_file, save};
use super::temporaries::{Vacated, Youth, erase_temporary, hide_young, is_fresh, is_temporary_for};
use crate::error::{Kind, Result};
use crate::model::{Entry, Named, ObjectPath, Presence, VersionId, View, naming};
use crate::repo::transaction::Tx;
use crate::repo::{databases, tree, versions};

pub struct Rename<'a> {
    pub from: &'a ObjectPath,
    pub to: &'a ObjectPath,
    pub process: u32,
    /// The version of `to` that the process last saw.
    pub loaded: Option<&'a VersionId>,
}

pub struct Renamed {
    /// The paths that moved, as they were.
    pub moved: Vec<ObjectPath>,
    pub vacated: Option<Vacated>,
}

/// A path and everything beneath it.
type Subtree = Vec<(ObjectPath, Entry)>;

fn subtree(tx: &Tx, view: &View, path: &ObjectPath, with_hidden: bool) -> Result<Subtree> {
    let entry = tree::entry(tx, view, path)?.ok_or(Kind::NotFound)?;
    let beneath = match entry.is_dir() {
        true => tree::walk_where(tx, view, path, |entry| with_hidden || entry.is_present())?,
        false => Vec::new(),
    };
    Ok(std::iter::once((path.clone(), entry)).chain(beneath).collect())
}

/// `youth` is that of the file being renamed.
pub fn rename(tx: &mut Tx, view: &View, rename: &Rename, youth: Youth) -> Result<Renamed> {
    let Rename { from, to, process, loaded } = *rename;
    let mut moving = subtree(tx, view, from, true)?;
    moving[0].1.meta.ctime = tx.file_clock();
    let top = moving[0].1.clone();
    match tree::entry(tx, view, to)? {
        Some(old) if old.is_dir() && !top.is_dir() => return Err(Kind::IsDirectory.into()),
        Some(old) if !old.is_dir() && top.is_dir() => return Err(Kind::NotDirectory.into()),
        Some(old) if old.is_dir() && tree::children(tx, view, to)?.next().is_some() => {
            return Err(Kind::NotEmpty.into());
        }
        Some(old) => drop(tree::drop_link(tx, view, to, &old)?),
        None => retract_removal(tx, view, to, process)?,
    }
    tree::touch_parent(tx, view, from)?;
    tree::touch_parent(tx, view, to)?;
    tx.listeners().name_given(tx, from, to, &top)?;
    let stays_versioned =
        tree::is_versioned(tx, view, to, top.is_dir())? || (carries_conversion(tx, from, &top)? && !to.is_in_git());
    if !top.is_dir() && is_temporary_for(tx, view, [from, to], &top, youth)? {
        let mut arriving = top.clone();
        tx.listeners().pack_attributes(tx, from, &mut arriving)?;
        let vacated = match stays_versioned || naming::is_temporary_of(from.name(), to.name()) {
            true => erase_temporary(tx, view, [from, to], &top, youth)?,
            false => hide_young(tx, view, from, top.clone(), process)?,
        };
        arrive(tx, view, None, to, if stays_versioned { arriving } else { top }, loaded)?;
        return Ok(Renamed { moved: vec![from.clone()], vacated });
    }
    let is_move = top.is_shared() && (top.is_dir() || stays_versioned);
    let is_aside = is_move && !top.is_dir() && is_fresh(tx, view, to)?;
    if is_aside || (is_move && top.is_dir()) {
        versions::note_rename(tx, from, to)?;
    }
    if is_move {
        let shown = moving.iter().filter(|(_, entry)| entry.is_present() && entry.is_shared());
        tx.listeners().renaming(tx, from, to, &Vec::from_iter(shown.map(|(path, entry)| (path, entry.is_dir()))))?;
    }
    relocate(tx, view, &moving, from, to, loaded)?;
    vacate(tx, view, &moving, if is_move { Presence::Moved } else { Presence::Removed { process } })?;
    if top.is_shared() {
        // For the history, moving a file to an unversioned name is removing it.
        tx.describe(if is_move { format!("mv {from} {to}") } else { format!("rm {from}") });
    }
    let vacated = is_aside.then(|| Vacated::moved(from, Some(to), tx.seq));
    Ok(Renamed { moved: moving.into_iter().map(|(path, _)| path).collect(), vacated })
}

fn carries_conversion(tx: &Tx, path: &ObjectPath, entry: &Entry) -> Result<bool> {
    Ok(entry.is_shared() && versions::object(tx, path)?.is_some_and(|object| object.converted))
}

/// Swaps two names. Returns the paths that moved, as they were.
pub fn exchange(tx: &mut Tx, view: &View, a: &ObjectPath, b: &ObjectPath) -> Result<Vec<ObjectPath>> {
    let mut sides = [subtree(tx, view, a, false)?, subtree(tx, view, b, false)?];
    for side in &mut sides {
        side[0].1.meta.ctime = tx.file_clock();
        tree::touch_parent(tx, view, &side[0].0)?;
        vacate(tx, view, side, Presence::Moved)?;
    }
    relocate(tx, view, &sides[0], a, b, None)?;
    relocate(tx, view, &sides[1], b, a, None)?;
    tx.describe(format!("exchange {a} {b}"));
    Ok(sides.into_iter().flatten().map(|(path, _)| path).collect())
}

/// One file or directory that is to have another name.
pub struct Shifted {
    pub from: ObjectPath,
    pub to: ObjectPath,
}

/// Removes and renames each of these alone, as if all at once. Whatever is in a directory has to be among them, and each
/// new name has to be free once the old ones are.
pub fn rearrange(tx: &mut Tx, view: &View, removals: &BTreeSet<ObjectPath>, all: &[Shifted]) -> Result<()> {
    let mut leaving = BTreeMap::new();
    for path in removals {
        leaving.insert(path, (tree::entry(tx, view, path)?.ok_or(Kind::NotFound)?, Presence::Removed { process: 0 }));
    }
    let mut arriving = BTreeMap::new();
    for Shifted { from, to } in all {
        let entry = tree::entry(tx, view, from)?.ok_or(Kind::NotFound)?;
        if entry.is_shared() {
            tx.listeners().renaming(tx, from, to, &[(from, entry.is_dir())])?;
            if entry.is_dir() || is_fresh(tx, view, to)? {
                versions::note_rename(tx, from, to)?;
            }
        }
        leaving.insert(from, (entry.clone(), Presence::Moved));
        arriving.insert(to, (from, entry));
    }
    for (path, (entry, how)) in leaving.into_iter().rev() {
        tree::touch_parent(tx, view, path)?;
        tree::hide(tx, view, path, entry, how)?;
    }
    for (to, (from, entry)) in arriving {
        tree::make_way(tx, view, to)?;
        tree::touch_parent(tx, view, to)?;
        arrive(tx, view, Some(from), to, entry, None)?;
    }
    Ok(())
}

fn vacate(tx: &mut Tx, view: &View, subtree: &Subtree, how: Presence) -> Result<()> {
    let mut present = subtree.iter().rev().filter(|(_, entry)| entry.is_present());
    present.try_for_each(|(path, entry)| tree::hide(tx, view, path, entry.clone(), how))
}

fn relocate(
    tx: &mut Tx,
    view: &View,
    subtree: &Subtree,
    from: &ObjectPath,
    to: &ObjectPath,
    loaded: Option<&VersionId>,
) -> Result<()> {
    for (path, entry) in subtree {
        arrive(tx, view, Some(path), &path.moved(from, to)?, entry.clone(), loaded.filter(|_| path == from))?;
    }
    Ok(())
}

/// Puts `entry` at `to`, with the history of `from` if `to` has none, or only the start of that.
fn arrive(
    tx: &mut Tx,
    view: &View,
    from: Option<&ObjectPath>,
    to: &ObjectPath,
    mut entry: Entry,
    loaded: Option<&VersionId>,
) -> Result<()> {
    let is_fresh = self::is_fresh(tx, view, to)?;
    let source = from;
    let from = from.filter(|_| is_fresh && !view.is_scratch());
    if entry.is_dir() {
        if let Some(from) = from {
            versions::carry_directory(tx, from, to)?;
        }
        if entry.is_present() {
            let versioned = tree::is_versioned(tx, view, to, true)?;
            entry.presence = if versioned { Presence::Versioned } else { Presence::Unversioned };
        }
        return if entry.is_present() || is_fresh { tree::set_entry(tx, view, to, entry).map(drop) } else { Ok(()) };
    }
    if entry.presence == Presence::Unsaved {
        return begin_file(tx, view, to, &Entry { version: None, ..entry }, 0);
    }
    let lender = match source.filter(|_| entry.version.as_ref().is_some_and(|id| id.db.is_private())) {
        Some(from) if !tree::is_versioned(tx, view, to, false)? && !carries_conversion(tx, from, &entry)? => None,
        Some(from) if is_fresh => versions::carry_history(tx, from, to).map(|()| Some(from))?,
        Some(from) => {
            let is_vacant = tree::last_entry(tx, view, to)?.is_some_and(|last| last.presence == Presence::Moved);
            (is_vacant && versions::bring_history_back(tx, from, to)?).then_some(from)
        }
        None => None,
    };
    match lender {
        Some(from) => {
            tell_of_move(tx, from, entry.version.as_ref(), to, entry.version.as_ref())?;
            tree::set_entry(tx, view, to, entry)?;
            databases::reflag(tx, to)
        }
        _ if entry.is_present() => {
            if let Some(from) = from
                && tree::is_versioned(tx, view, to, false)?
            {
                tx.listeners().pack_attributes(tx, from, &mut entry)?;
                versions::keep_numbers(tx, from, to, &entry)?;
            }
            let old = entry.version.clone();
            let new = save(tx, view, to, entry, loaded)?.version;
            source.map_or(Ok(()), |source| tell_of_move(tx, source, old.as_ref(), to, new.as_ref()))
        }
        _ => Ok(()),
    }
}

fn tell_of_move(
    tx: &mut Tx,
    from: &ObjectPath,
    old: Option<&VersionId>,
    to: &ObjectPath,
    new: Option<&VersionId>,
) -> Result<()> {
    let Some((old, new)) = old.zip(new) else { return Ok(()) };
    tx.listeners().version_moved(tx, &Named::new(from, old), &Named::new(to, new))
}

/// Gives the file that `entry` describes one more name. `from` is a name that it has, if it has any.
pub fn link(tx: &mut Tx, view: &View, from: Option<&ObjectPath>, rename: &Rename, mut entry: Entry) -> Result<Entry> {
    tree::touch_parent(tx, view, rename.to)?;
    retract_removal(tx, view, rename.to, rename.process)?;
    entry.meta.ctime = tx.file_clock();
    if let Some(from) = from {
        let old = tree::entry(tx, view, from)?.ok_or(Kind::NotFound)?;
        tx.listeners().name_given(tx, from, rename.to, &old)?;
        entry.link = old.link.or_else(|| Some(tx.new_file(from)));
        for name in tree::names(tx, view, from, &old)? {
            let mut other = tree::entry(tx, view, &name)?.ok_or(Kind::NotFound)?;
            (other.link, other.meta.ctime) = (entry.link, entry.meta.ctime);
            tree::set_entry(tx, view, &name, other)?;
        }
    }
    arrive(tx, view, None, rename.to, entry.clone(), rename.loaded)?;
    Ok(entry)
}

/// A symlink, FIFO, socket or device, or a file made with no descriptor: it is complete at once.
pub fn make_node(tx: &mut Tx, view: &View, path: &ObjectPath, entry: Entry, process: u32) -> Result<Entry> {
    tree::touch_parent(tx, view, path)?;
    retract_removal(tx, view, path, process)?;
    save(tx, view, path, entry, None)
}
