//! The part of a check-in that is no new version: removals, renames and directories.

use std::collections::{BTreeMap, BTreeSet};

use super::carrying::move_in_tree;
use super::conflicts::keep_up_to_date;
use super::following::has_waiting;
use super::pending::{Pending, compare, gather};
use super::renames::candidates;
use super::tables;
use crate::error::{Error, Kind, Result, fail};
use crate::model::{Db, Entry, How, Lock, Move, ObjectPath, Seq, Shape, TreeChange, Version, View};
use crate::repo::transaction::Tx;
use crate::repo::{databases, tree, versions};

/// What a check-in has been asked to take.
pub struct Selection<'a> {
    /// Every pending change at or beneath these.
    pub areas: &'a [ObjectPath],
    /// The components that go along, with whatever it takes to put them in place.
    pub reached: &'a BTreeSet<ObjectPath>,
    /// Conflicts are settled in favour of this store.
    pub overrules: bool,
    /// What was private by promise goes too.
    pub takes_private: bool,
}

#[derive(Default)]
pub struct Staged {
    /// What was private by promise, and stays so.
    pub withheld: Vec<TreeChange>,
    /// The libraries that have changes among what was named, with their directories.
    pub elsewhere: BTreeMap<Db, ObjectPath>,
    /// The renamed files that need a version under their new names.
    pub lacking: Vec<(ObjectPath, Version)>,
    /// The files whose versions go in whatever they were based on.
    pub settled: BTreeSet<ObjectPath>,
    /// The files that the tree is to have as the view has them, each with whether an earlier version may serve.
    files: Vec<(Pending, bool)>,
}

/// Whether a component could need more than its version to be checked in to `db`.
pub fn has_loose_ends(tx: &Tx, view: &View, db: &Db) -> Result<bool> {
    let has_any = |set| tx.scan(&set, Seq::LIVE).next().is_some();
    let is_later = databases::project_trees(tx)?.iter().skip(1).any(|(later, _)| later == db);
    Ok(is_later || !view.is_base() || has_waiting(tx) || has_any(tables::missing()) || has_any(tables::differing()))
}

/// Every difference from `db` that may bear on the selection.
fn outstanding(tx: &Tx, view: &View, db: &Db, selection: &Selection) -> Result<Vec<Pending>> {
    let shared = databases::shared_view_from(tx, db)?;
    let is_first = shared == databases::shared_view(tx)?;
    let mut paths = selection.reached.clone();
    let mut renames = candidates(tx)?;
    for area in selection.areas {
        paths.insert(area.clone());
        gather(tx, view, area, usize::MAX, &mut paths)?;
        // The tables tell of the first database only, and a rename may have gone into that long ago.
        for (path, _) in if is_first { Vec::new() } else { tree::walk(tx, &shared, &ObjectPath::root())? } {
            paths.insert(path);
        }
        for (path, _) in if is_first { Vec::new() } else { tree::walk(tx, view, area)? } {
            paths.insert(path);
        }
    }
    if !is_first {
        let above: BTreeSet<_> = paths.iter().flat_map(ObjectPath::ancestors).collect();
        for path in paths.union(&above).filter(|path| matches!(tree::entry(tx, &shared, path), Ok(None))) {
            renames.extend(versions::earlier_names(tx, path)?.into_iter().map(|earlier| (path.clone(), earlier.path)));
        }
    }
    compare(tx, view, db, paths, &renames)
}

/// Adds to the chosen changes those without which they would leave no tree.
fn complete(all: &[Pending], chosen: &mut BTreeSet<usize>, may_go: impl Fn(&Pending) -> bool) {
    let mut filling = BTreeMap::new();
    let mut vacating = BTreeMap::new();
    let mut emptying = BTreeMap::<_, Vec<_>>::new();
    for (index, Pending { change, .. }) in all.iter().enumerate() {
        if let Some(old) = change.vacated() {
            vacating.insert(old.clone(), index);
            emptying.entry(old.parent().unwrap_or_default()).or_default().push(index);
        }
        filling.extend(matches!(change.how, How::Added | How::Renamed).then(|| (change.path.clone(), index)));
    }
    let mut pending = Vec::from_iter(chosen.iter().copied());
    while let Some(index) = pending.pop() {
        let change = &all[index].change;
        let places = change.path.ancestors().chain([change.path.clone()]).filter(|_| change.how != How::Removed);
        let above = places.flat_map(|place| [filling.get(&place), vacating.get(&place)]).flatten();
        let inside = change.vacated().filter(|_| change.is_dir).and_then(|old| emptying.get(old)).into_iter().flatten();
        pending.extend(above.chain(inside).filter(|index| may_go(&all[**index]) && chosen.insert(**index)));
    }
}

fn refuse_conflicts<'a>(db: &Db, chosen: impl Iterator<Item = &'a Pending>) -> Result<()> {
    // Two versions of a file that has one name are for `databases::check_in`, which has more ways out.
    let is_open = |pending: &&Pending| pending.change.is_dir || !matches!(pending.change.how, How::Edited | How::Mode);
    let conflicts = chosen.filter(is_open).filter_map(|pending| Some((&pending.change, pending.conflict.as_ref()?)));
    let conflicts: Vec<_> = conflicts.collect();
    let Some((change, conflict)) = conflicts.first() else { return Ok(()) };
    let lines = conflicts
        .iter()
        .take(MOST_LISTED)
        .map(|(change, conflict)| format!("\n  {}: {}", change.path, conflict.explain(change, db)));
    let more = if conflicts.len() > MOST_LISTED { "\n  … and more, which `cadfs status --all` lists" } else { "" };
    let ways = conflict.ways_out(change, db).into_iter().map(|(way, command)| format!("{way} with `{command}`"));
    let message = format!("these are in conflict, so nothing was checked in:{}{more}", lines.collect::<String>());
    Err(Error::new(Kind::Refused, message).hint(ways.collect::<Vec<_>>().join(", or ")))
}

/// Refuses a change that was named by itself and cannot go.
fn refuse_withheld(tx: &Tx, db: &Db, change: &TreeChange) -> Result<()> {
    let path = &change.path;
    let old = change.vacated().unwrap_or(path);
    let how = change.how.word();
    databases::require_numbered(tx, db, "take a removal, a rename or an empty directory")?;
    fail!(
        Refused, "{old} was {how} before {db} could take that, and so is private";
        "`cadfs checkin {path:#} --to {db} --formerly-private` shares it all the same"
    )
}

const MOST_LISTED: usize = 20;

/// Makes the selected removals, renames and directories in the tree of `db`.
pub fn stage(tx: &mut Tx, view: &View, db: &Db, selection: &Selection) -> Result<Staged> {
    databases::check_target(tx, db)?;
    let is_numbered = databases::is_numbered(tx, db)?;
    let territory = databases::Territory::of(tx, db)?;
    let (all, foreign): (Vec<_>, Vec<_>) =
        outstanding(tx, view, db, selection)?.into_iter().partition(|pending| territory.has(&pending.change.path));
    let areas: BTreeSet<_> = selection.areas.iter().collect();
    let is_in_area = |path: &ObjectPath| areas.contains(path) || path.ancestors().any(|dir| areas.contains(&dir));
    let is_named = |change: &TreeChange| is_in_area(&change.path) || change.from.as_ref().is_some_and(is_in_area);
    let may_go = |pending: &Pending| !pending.is_private || (selection.takes_private && is_numbered);
    let mut staged = Staged::default();
    let left = foreign.iter().filter(|pending| is_named(&pending.change));
    staged.elsewhere.extend(
        left.filter_map(|pending| territory.owner(&pending.change.path))
            .map(|library| (library.db.clone(), library.dir.clone())),
    );
    let mut chosen = BTreeSet::new();
    for (index, pending @ Pending { change, .. }) in all.iter().enumerate() {
        if may_go(pending) {
            chosen.extend((is_named(change) || selection.reached.contains(&change.path)).then_some(index));
        } else if is_named(change) {
            let is_meant = |path: &ObjectPath| areas.contains(path) && (is_numbered || change.vacated() == Some(path));
            if is_meant(&change.path) || change.from.as_ref().is_some_and(is_meant) || selection.takes_private {
                refuse_withheld(tx, db, change)?;
            }
            staged.withheld.push(change.clone());
        }
    }
    complete(&all, &mut chosen, may_go);
    let chosen: Vec<_> =
        all.into_iter().enumerate().filter(|(index, _)| chosen.contains(index)).map(|(_, one)| one).collect();
    let unseen = databases::Unseen::of(tx, db)?;
    for Pending { change, .. } in &chosen {
        unseen.keep_clear(tx, &change.path, false)?;
        change.vacated().map_or(Ok(()), |old| unseen.keep_clear(tx, old, true))?;
    }
    // A file whose rename only makes room for what was named is not overruled with it.
    let is_bystander = |change: &TreeChange| change.how == How::Renamed && !change.is_dir && !is_named(change);
    refuse_conflicts(db, chosen.iter().filter(|pending| !selection.overrules || is_bystander(&pending.change)))?;
    let renamed = vacate(tx, db, &chosen)?;
    let mut chosen = chosen;
    chosen.sort_by_key(|pending| pending.change.path.clone());
    for pending in chosen.into_iter().filter(|pending| pending.change.how != How::Removed) {
        let is_carried = renamed.contains(&pending.change.path);
        let is_wanted = is_named(&pending.change) || selection.reached.contains(&pending.change.path);
        let overrules = selection.overrules && is_named(&pending.change);
        staged.fill(tx, view, db, pending, Filling { is_carried, is_wanted, overrules })?;
    }

    Ok(staged)
}

#[derive(Clone, Copy)]
struct Filling {
    /// A rename has brought the file's shared versions.
    is_carried: bool,
    /// Its edit goes too, and not only its rename.
    is_wanted: bool,
    overrules: bool,
}

/// Our lock on a name goes with the rename, if this is the database that keeps it.
fn move_lock(tx: &mut Tx, db: &Db, from: &ObjectPath, to: &ObjectPath) -> Result<()> {
    let keeps_locks = databases::lock_keeper(tx, from)?.is_none_or(|keeper| keeper.db == *db);
    if let Some(lock) = databases::lock_on(tx, from)?.filter(|lock| lock.path == *from && keeps_locks) {
        databases::drop_lock(tx, from)?;
        databases::take_lock(tx, &Lock { path: to.clone(), ..lock })?;
    }
    Ok(())
}

/// Returns the new names that have been given the versions of the old.
fn vacate(tx: &mut Tx, db: &Db, chosen: &[Pending]) -> Result<BTreeSet<ObjectPath>> {
    let has_locks = !databases::locks(tx)?.is_empty();
    let mut carried_to = BTreeSet::new();
    for Pending { change, .. } in chosen {
        let Some(from) = change.vacated() else { continue };
        let to = &change.path;
        if has_locks {
            [from, to].into_iter().try_for_each(|path| databases::check_lock(tx, path))?;
        }

        // What only a later database has can be hidden, and has no history here to take along.
        if from == to || databases::tree_entry(tx, db, from)?.is_none() {
            databases::hide_in_tree(tx, db, from, change.is_dir)?;
            continue;
        }
        let carried = if change.is_dir { None } else { versions::numbers_to_carry(tx, from, to, db)? };
        carried_to.extend(carried.map(|_| to.clone()));
        move_in_tree(tx, db, Move { from: from.clone(), to: to.clone(), carried })?;
        if has_locks {
            move_lock(tx, db, from, to)?;
        }
    }
    Ok(carried_to)
}

impl Staged {
    fn fill(&mut self, tx: &mut Tx, view: &View, db: &Db, pending: Pending, how: Filling) -> Result<()> {
        let Pending { change, own: Some(own), .. } = &pending else { return Ok(()) };
        let path = &change.path;
        if change.is_dir {
            if databases::is_numbered(tx, db)? {
                databases::put_in_tree(tx, db, path, (own.into(), 0))?;
            }
            return Ok(());
        }
        let Some(version) = versions::find_if(tx, path, own.bound())? else { return Ok(()) };
        let old = pending.theirs.as_ref().and_then(Entry::bound).filter(|_| how.is_carried);
        match versions::find_if(tx, path, old)? {
            Some(shared) => {
                databases::bind_in_tree(tx, path, &shared)?;
                if change.is_altered {
                    keep_up_to_date(tx, view, path, &shared.id)?;
                } else if versions::standing_in(tx, path, &version, std::slice::from_ref(db))?.is_none() {
                    let origin = shared.origin.clone().or(Some(version.id.clone()));
                    databases::install_copy(tx, path, &Version { origin, ..shared }, Some(version.clone()))?;
                }
                if !change.is_altered || !how.is_wanted {
                    return Ok(());
                }
                self.lacking.push((path.clone(), version));
            }
            None if change.how == How::Renamed => self.lacking.push((path.clone(), version)),
            None => {}
        }
        self.settled.extend(how.overrules.then(|| path.clone()));
        let may_go_back = how.overrules || matches!(change.how, How::Added | How::Renamed);
        self.files.push((pending, may_go_back));
        Ok(())
    }

    /// Once the new versions are in: has the tree bind those that the database had already, as after a `restore`.
    /// Returns the files that the tree still has otherwise.
    pub fn finish(&mut self, tx: &mut Tx, db: &Db) -> Result<Vec<ObjectPath>> {
        let mut left = Vec::new();
        for (Pending { change, own, .. }, may_go_back) in std::mem::take(&mut self.files) {
            let path = &change.path;
            let Some(own) = own else { continue };
            if databases::tree_entry(tx, db, path)?.is_some_and(|there| Shape::from(&there) == Shape::from(&own)) {
                continue;
            }
            let version = versions::find_if(tx, path, own.bound())?;
            let standing =
                version.map_or(Ok(None), |own| versions::standing_in(tx, path, &own, std::slice::from_ref(db)))?;
            match versions::find_if(tx, path, standing.as_ref())? {
                Some(earlier) if earlier.seq == tx.seq => {}
                Some(earlier) if may_go_back => {
                    databases::check_lock(tx, path)?;
                    databases::bind_in_tree(tx, path, &earlier)?;
                }
                _ => left.push(change.path),
            }
        }
        Ok(left)
    }
}
