//! Carrying out the plan that `reconcile` makes: the base layer follows the shared tree, as far as it can.

use std::collections::{BTreeMap, BTreeSet};

use super::conflicts::{has_seen_across, keep_up_to_date};
use super::index::note;
use super::late_saves::note_taken;
use super::loading::{Cause, Loaded};
use super::relocating::{move_absence, relocate};
use super::renames::{candidates, forget_rename, remember};
use super::tables;
use crate::error::Result;
use crate::model::{
    Agreed, Db, Entry, Fate, Meta, ObjectPath, Plan, Presence, Seq, Shape, SharedTree, Version, VersionId, View,
    reconcile,
};
use crate::repo::transaction::Tx;
use crate::repo::{contexts, databases, tree, versions};

/// Whether anything that has arrived is not yet in the base layer.
pub fn has_waiting(tx: &Tx) -> bool {
    tx.scan(&tables::agreements(), Seq::LIVE).next().is_some()
}

/// Follows what this operation has done to the shared tree at these paths, and whatever has been waiting.
pub fn follow(
    tx: &mut Tx,
    touched: impl Iterator<Item = ObjectPath>,
    renames: &[(ObjectPath, ObjectPath)],
    cause: &Cause,
) -> Result<()> {
    follow_from(tx, &databases::shared_view(tx)?, touched.collect(), renames, cause)
}

/// As `follow`, for an operation that has changed what the shared view is made of. `old` is that as it was.
pub fn follow_from(
    tx: &mut Tx,
    old: &View,
    touched: Vec<ObjectPath>,
    renames: &[(ObjectPath, ObjectPath)],
    cause: &Cause,
) -> Result<()> {
    databases::refit(tx, touched.iter())?;
    let loaded = Loaded::of(tx, old, touched.into_iter(), renames, cause)?;
    carry_out(tx, &loaded)
}

/// Shows the tree that has been built from a server's journal, and follows all that it has otherwise than the old.
pub fn follow_new_tree(tx: &mut Tx, db: &Db) -> Result<()> {
    let Some(SharedTree { layer, shown, .. }) = databases::shared_tree(tx, db)?.filter(|tree| tree.layer != tree.shown)
    else {
        return Ok(());
    };
    let old = databases::shared_view(tx)?;
    let rows = [tree::layer_entries(tx, shown)?, tree::layer_entries(tx, layer)?];
    databases::show_tree(tx, db)?;
    let touched = rows.into_iter().flatten().map(|(path, _)| path).collect();
    if databases::is_followed(tx, db)? {
        follow_from(tx, &old, touched, &[], &Cause::NewTree(db, shown))
    } else {
        Ok(())
    }
}

fn carry_out(tx: &mut Tx, loaded: &Loaded) -> Result<()> {
    let Plan { mut fates, mut agreed } = reconcile(&loaded.trees);
    // A tool has these open under their present names.
    let is_unsaved = |fate: &Fate| fate.own.as_ref().is_some_and(|own| loaded.own[own].presence == Presence::Unsaved);
    let stranded: Vec<_> = fates.iter().filter(|fate| is_unsaved(fate) && fate.own != fate.place).cloned().collect();
    for fate in fates.iter_mut().filter(|fate| is_unsaved(fate) && fate.own != fate.place) {
        fate.own = None;
        fate.place.take_if(|_| fate.theirs.is_none());
        fate.takes_theirs = true;
    }
    let littered = littered(loaded, &fates);
    let is_stray = |path: &ObjectPath| !loaded.theirs.contains_key(path) && littered.contains(path);
    agreed.retain(|path, _| !is_stray(path));

    let up_to_date = up_to_date(tx, loaded, &fates)?;
    vacate(tx, loaded, &fates)?;
    fates.sort_by_key(|fate| (fate.place.clone(), fate.own == fate.place, fate.own.is_some()));
    for fate in &fates {
        put_in_place(tx, loaded, fate, &littered)?;
    }
    for (path, id) in &up_to_date {
        keep_up_to_date(tx, &View::base(), path, id)?;
    }
    for own in stranded.iter().filter_map(|fate| fate.own.as_ref()) {
        strand(tx, own)?;
        agreed.insert(own.clone(), Agreed { shape: Some(Shape::from(&loaded.own[own])), was_at: None });
    }

    for fate in fates.iter().filter(|fate| fate.own == fate.agreed && fate.own != fate.place && fate.own != fate.theirs)
    {
        if let Some(own) = fate.own.as_ref().filter(|own| loaded.is_from_colleague && !loaded.own[own].is_dir()) {
            note_taken(tx, own, &loaded.own[own], fate.place.as_ref())?;
        }
    }
    follow_moves(tx, loaded, &fates)?;
    settle_contexts(tx, loaded)?;
    write_agreement(tx, loaded, &agreed)
}

/// Keeps the directories above a file that is being written.
fn strand(tx: &mut Tx, path: &ObjectPath) -> Result<()> {
    let base = View::base();
    if tree::make_way(tx, &base, path).is_ok() { tree::provide_directories(tx, &base, path, true) } else { Ok(()) }
}

/// The places of unversioned things, and of the directories that have gone and stay only to hold those.
fn littered(loaded: &Loaded, fates: &[Fate]) -> BTreeSet<ObjectPath> {
    let is_stray =
        |fate: &&Fate| fate.own.as_ref().is_some_and(|own| loaded.own[own].presence == Presence::Unversioned);
    let mut littered: BTreeSet<_> = fates.iter().filter(is_stray).filter_map(|fate| fate.place.clone()).collect();
    let holding: BTreeSet<_> = littered.iter().flat_map(ObjectPath::ancestors).collect();
    let mut needed = BTreeSet::new();
    for (fate, place) in
        fates.iter().filter(|fate| !is_stray(fate)).filter_map(|fate| Some((fate, fate.place.as_ref()?)))
    {
        if fate.agreed.is_some() && fate.theirs.is_none() && holding.contains(place) {
            littered.insert(place.clone());
        } else if !holding.is_empty() {
            needed.extend(place.ancestors().chain([place.clone()]));
        }
    }
    &littered - &needed
}

/// The edited files that come to have the name of the shared version on which they are based, each with that.
fn up_to_date(tx: &Tx, loaded: &Loaded, fates: &[Fate]) -> Result<Vec<(ObjectPath, VersionId)>> {
    let mut found = Vec::new();
    for fate in
        fates.iter().filter(|fate| !fate.takes_theirs && fate.place == fate.theirs && fate.agreed != fate.theirs)
    {
        let Fate { agreed: Some(agreed), own: Some(own), theirs: Some(theirs), .. } = fate else { continue };
        let old = versions::find_if(tx, agreed, loaded.old.get(agreed).and_then(Entry::bound))?;
        let old = old.filter(|old| loaded.trees.theirs[theirs] == old.into());
        if let (Some(old), Some(id)) = (old, loaded.own[own].bound())
            && has_seen_across(tx, &View::base(), [own, agreed], id, &old)?
        {
            found.extend(loaded.theirs[theirs].version.clone().map(|id| (theirs.clone(), id)));
        }
    }
    Ok(found)
}

/// Hides what goes, and what moves, from the inside out.
fn vacate(tx: &mut Tx, loaded: &Loaded, fates: &[Fate]) -> Result<()> {
    let base = View::base();
    let leaving = fates.iter().filter(|fate| fate.own != fate.place);
    let leaving: BTreeMap<_, _> = leaving.filter_map(|fate| Some((fate.own.as_ref()?, fate.place.is_some()))).collect();
    for (path, moves) in leaving.into_iter().rev() {
        let entry = loaded.own[path].clone();
        if !moves && !entry.is_dir() {
            databases::give_way(tx, path)?;
        }
        tree::touch_parent(tx, &base, path)?;
        tree::hide(tx, &base, path, entry, if moves { Presence::Moved } else { Presence::Removed { process: 0 } })?;
    }
    Ok(())
}

fn put_in_place(tx: &mut Tx, loaded: &Loaded, fate: &Fate, littered: &BTreeSet<ObjectPath>) -> Result<()> {
    let Some(place) = &fate.place else { return Ok(()) };
    let base = View::base();
    let own = fate.own.as_ref().map(|own| (own, &loaded.own[own]));
    let theirs = fate.theirs.as_ref().filter(|_| fate.takes_theirs).map(|theirs| (theirs, &loaded.theirs[theirs]));
    let Some((_, entry)) = own.or(theirs) else { return Ok(()) };
    if entry.is_dir() {
        let mut entry = entry.clone();
        if own.is_none() {
            entry.meta.touch(tx.now);
        }
        let was_own = own.is_some_and(|(_, own)| own.is_shared());
        if let Some((_, theirs)) = theirs.filter(|(_, theirs)| Shape::from(*theirs) != Shape::from(&entry)) {
            entry.meta.mode = theirs.meta.mode;
        }
        entry.presence = if littered.contains(place) { Presence::Unversioned } else { Presence::Versioned };
        return put_directory(tx, place, entry, was_own || littered.contains(place));
    }
    let is_shared_name = theirs.is_some_and(|(path, _)| path == place);
    if let Some((from, entry)) = own.filter(|(from, _)| *from != place) {
        tree::touch_parent(tx, &base, place)?;
        relocate(tx, from, place, entry, is_shared_name)?;
    }
    let Some((path, theirs)) = theirs else { return Ok(()) };
    let Some(version) = versions::find_if(tx, path, theirs.version.as_ref())? else { return Ok(()) };
    let bound = tree::bound_version(tx, &base, place)?;
    let is_same = bound.as_ref().is_some_and(|bound| Shape::from(bound) == Shape::from(&version));
    if !is_shared_name {
        let parents = Vec::from_iter(bound.map(|bound| bound.id));
        let message = format!("from {path}@{}", version.id);
        let shape = |new| Version { parents, message, author: version.author.clone(), ..new };
        return if is_same { Ok(()) } else { tree::add_successor(tx, &base, place, theirs, shape).map(drop) };
    }
    let is_held = own.is_some_and(|(own, _)| loaded.trees.held.contains(own));
    match bound {
        Some(_) if is_same && loaded.chosen.contains(place) => Ok(()),
        Some(bound) if is_same && !is_held && versions::is_copy(tx, place, &bound, &version.id)? => Ok(()),
        _ => {
            // One that was checked in and has been superseded is still the private default.
            if is_held || databases::binding(tx, place)?.is_none_or(|bound| bound.id != version.id) {
                databases::give_way(tx, place)?;
            }
            tree::bind(tx, &base, place, &version)
        }
    }
}

/// Of two directories that become one, a versioned one of ours keeps its mode.
fn put_directory(tx: &mut Tx, place: &ObjectPath, entry: Entry, overrules: bool) -> Result<()> {
    let base = View::base();
    match tree::entry(tx, &base, place)? {
        Some(there) if there.is_shared() && !overrules => Ok(()),
        Some(there) if (there.presence, there.meta.mode) == (entry.presence, entry.meta.mode) => Ok(()),
        Some(there) => {
            let meta = Meta { mode: entry.meta.mode, ctime: tx.now, ..there.meta };
            tree::set_entry(tx, &base, place, Entry { presence: entry.presence, meta, ..there }).map(drop)
        }
        None => {
            tree::touch_parent(tx, &base, place)?;
            tree::set_entry(tx, &base, place, entry).map(drop)
        }
    }
}

/// Brings what is remembered of our own renames and removals in line with theirs.
fn follow_moves(tx: &mut Tx, loaded: &Loaded, fates: &[Fate]) -> Result<()> {
    let went: BTreeMap<_, _> = loaded.trees.their_moves.iter().map(|(to, from)| (from, to)).collect();
    let placed: BTreeSet<_> = fates.iter().flat_map(|fate| fate.own.iter().chain(&fate.place)).collect();
    let mut renames = BTreeMap::new();
    let known = candidates(tx)?;
    // These may be a context's, or a tool may be in the middle of a save.
    for (to, from) in known.iter().filter(|(to, _)| !placed.contains(to)) {
        let from = went.get(from).copied().unwrap_or(from);
        renames.extend((loaded.theirs.contains_key(from) && from != to).then_some((to, from)));
    }
    for fate in fates.iter().filter(|fate| fate.place != fate.theirs) {
        renames.extend(fate.place.as_ref().zip(fate.theirs.as_ref()));
        if let Some((old, new)) = fate.agreed.as_ref().zip(fate.theirs.as_ref()).filter(|(old, new)| old != new) {
            move_absence(tx, old, new)?;
        }
    }
    known.iter().filter(|(to, _)| !renames.contains_key(to)).try_for_each(|(to, _)| forget_rename(tx, to))?;
    renames.into_iter().try_for_each(|(to, from)| remember(tx, to, from))
}

/// A context's change that the shared tree has come to have is no longer a change.
fn settle_contexts(tx: &mut Tx, loaded: &Loaded) -> Result<()> {
    let contexts: Vec<_> = contexts::all(tx)?.into_iter().filter(|context| context.frozen.is_none()).collect();
    for context in &contexts {
        for path in loaded.paths.iter().rev().filter(|path| loaded.old.get(path) != loaded.theirs.get(path)) {
            contexts::settle_change(
                tx,
                context,
                path,
                [&loaded.old, &loaded.theirs].map(|tree| tree.get(path).map(Shape::from)),
            )?;
        }
    }
    Ok(())
}

fn write_agreement(tx: &mut Tx, loaded: &Loaded, agreed: &BTreeMap<ObjectPath, Agreed>) -> Result<()> {
    let shared = databases::shared_view(tx)?;
    for path in loaded.paths.iter().chain(agreed.keys()) {
        let key = tables::agreements().path(path);
        match (tx.get(&key)?, agreed.get(path)) {
            (old, Some(new)) if old.as_ref() != Some(new) => tx.put(key, new)?,
            (Some(_), None) => tx.remove(key)?,
            _ => {}
        }
        if !loaded.old.contains_key(path) && loaded.theirs.contains_key(path) {
            tx.remove(tables::taken_away(path))?;
        }
        if loaded.old.get(path) != loaded.theirs.get(path) {
            databases::reflag(tx, path)?;
            note(tx, &shared, path)?;
        }
    }
    Ok(())
}
