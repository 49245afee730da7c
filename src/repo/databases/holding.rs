//! Holding the view of the shared trees while check-ins go on arriving.
//!
//! The trees move on as ever. Over each lies a layer with what was there, at just the paths that the check-ins which
//! have not been taken in have changed. So a hold costs nothing to begin, and a check-in of our own that keeps clear of
//! those paths shows at once.

use std::collections::{BTreeMap, BTreeSet};

use super::checkins::{TreeEdit, changes_of, checkin, last_checkin};
use super::libraries::library;
use super::order::shared_trees;
use super::purges::purge_of;
use super::tables;
use super::trees::{Purpose, empty_layer, require_numbered, require_read, tree_row};
use super::views::shared_view_after;
use crate::error::{Result, fail};
use crate::model::{
    Db, Entry, FileId, FileKind, HeldTree, Hold, How, LayerId, Meta, Moves, ObjectPath, Presence, SharedTree,
    TreeChange, View,
};
use crate::repo::transaction::Tx;
use crate::repo::{tree, versions};

pub fn hold(tx: &Tx) -> Result<Option<Hold>> {
    tx.get(&tables::hold())
}

fn held_tree(tx: &Tx, db: &Db) -> Result<Option<HeldTree>> {
    Ok(hold(tx)?.and_then(|mut hold| hold.trees.remove(db)))
}

fn edit_held(tx: &mut Tx, db: &Db, held: Option<HeldTree>) -> Result<()> {
    let Some(mut hold) = self::hold(tx)? else { return Ok(()) };
    hold.trees.remove(db);
    hold.trees.extend(held.map(|held| (db.clone(), held)));
    tx.put(tables::hold(), &hold)
}

/// `at` is the last check-in that has been taken in, if the database has not been left behind yet.
fn provide_held(tx: &mut Tx, db: &Db, at: u64) -> Result<HeldTree> {
    if let Some(held) = held_tree(tx, db)? {
        return Ok(held);
    }
    let held = HeldTree { layer: empty_layer(tx, db, Purpose::Held)?, at, own: Vec::new() };
    edit_held(tx, db, Some(held.clone())).map(|()| held)
}

/// Whether the database's tree is what shows of it. A library may be pinned, or detached.
pub fn is_followed(tx: &Tx, db: &Db) -> Result<bool> {
    Ok(library(tx, db)?.is_none_or(|library| library.shown.is_some_and(|shown| shown.pin.is_none())))
}

fn followed_trees(tx: &Tx) -> Result<Vec<(Db, SharedTree)>> {
    Ok(shared_trees(tx)?.into_iter().filter(|(db, _)| matches!(is_followed(tx, db), Ok(true))).collect())
}

pub fn begin_hold(tx: &mut Tx) -> Result<()> {
    for (db, _) in followed_trees(tx)? {
        require_read(tx, &db)?;
        require_numbered(tx, &db, "be held at a check-in")?;
    }
    let since = tx.now;
    if hold(tx)?.is_some() { Ok(()) } else { tx.put(tables::hold(), &Hold { since, trees: BTreeMap::new() }) }
}

/// Once every database has been brought to its last check-in.
pub fn end_hold(tx: &mut Tx) -> Result<()> {
    tx.remove(tables::hold())
}

/// Which of a database's check-ins this store shows.
#[derive(Clone)]
pub struct Position {
    pub db: Db,
    /// All up to this one.
    pub at: u64,
    own: Vec<u64>,
    pub last: u64,
}

impl Position {
    pub fn has(&self, number: u64) -> bool {
        number <= self.at || self.own.contains(&number)
    }

    pub fn behind(&self) -> u64 {
        self.last - self.at - self.own.len() as u64
    }
}

pub fn position(tx: &Tx, db: &Db) -> Result<Position> {
    let last = last_checkin(tx, db)?;
    let (at, own) = held_tree(tx, db)?.map_or((last, Vec::new()), |held| (held.at, held.own));
    Ok(Position { db: db.clone(), at, own, last })
}

/// Of each database whose tree shows, in search order.
pub fn positions(tx: &Tx) -> Result<Vec<Position>> {
    followed_trees(tx)?.iter().map(|(db, _)| position(tx, db)).collect()
}

/// `row` is what the database's tree had. With none, whatever showed through goes on showing.
fn put_over(tx: &mut Tx, layer: LayerId, later: &View, path: &ObjectPath, row: Option<Entry>) -> Result<()> {
    let nothing = Entry { presence: Presence::Moved, ..Entry::new(FileKind::File, Meta::default(), FileId(0)) };
    let entry = row.or(tree::entry(tx, later, path)?).unwrap_or(nothing);
    if tree::row(tx, layer, path)?.as_ref() == Some(&entry) {
        Ok(())
    } else {
        tree::write_entry(tx, layer, path, &entry)
    }
}

/// Keeps the check-in that has just been recorded out of sight.
pub fn hold_back(tx: &mut Tx, edit: &TreeEdit, number: u64) -> Result<()> {
    let layer = provide_held(tx, &edit.db, number - 1)?.layer;
    let later = shared_view_after(tx, &edit.db)?;
    for (path, (old, _)) in &edit.rows {
        if tree::row(tx, layer, path)?.is_none() {
            put_over(tx, layer, &later, path, old.clone())?;
        }
    }
    Ok(())
}

/// Notes that a check-in of our own shows.
pub fn note_own(tx: &mut Tx, db: &Db, number: u64) -> Result<()> {
    let Some(mut held) = held_tree(tx, db)? else { return Ok(()) };
    held.own.push(number);
    edit_held(tx, db, Some(held))
}

/// The paths of a database that check-ins which have not been taken in have changed.
pub struct Unseen {
    db: Db,
    rows: BTreeMap<ObjectPath, Entry>,
}

impl Unseen {
    pub fn of(tx: &Tx, db: &Db) -> Result<Self> {
        let rows = held_tree(tx, db)?.map_or(Ok(Vec::new()), |held| tree::layer_entries(tx, held.layer))?;
        Ok(Self { db: db.clone(), rows: rows.into_iter().filter(|(path, _)| !path.is_root()).collect() })
    }

    /// Refuses a change to `path` that would meet one of them. With `is_vacated`, all beneath it counts too.
    pub fn keep_clear(&self, tx: &Tx, path: &ObjectPath, is_vacated: bool) -> Result<()> {
        if self.rows.is_empty() {
            return Ok(());
        }
        let db = &self.db;
        let before = tx.as_of(tx.seq.before());
        // A directory whose mode alone has changed is in nobody's way.
        let is_unsettled = |dir: &ObjectPath| {
            let is_dir = |entry: &Entry| entry.is_present() && entry.is_dir();
            self.rows
                .get(dir)
                .is_some_and(|was| !is_dir(was) || !matches!(tree_row(&before, db, dir), Ok(Some(now)) if is_dir(&now)))
        };
        let later = self.rows.range(path.clone()..).map(|(other, _)| other);
        let mut near = later.take_while(|other| other.as_bytes().starts_with(path.as_bytes()));
        let met = near.find(|other| *other == path || (is_vacated && other.is_within(path))).cloned();
        match met.or(path.ancestors().find(is_unsettled)) {
            Some(met) => fail!(
                Refused, "{met} has changed in {db} since the check-in at which this mount is held";
                "`cadfs update` takes that in, and keeps your changes"
            ),
            None => Ok(()),
        }
    }

    pub fn keep_edit_clear(tx: &Tx, edit: &TreeEdit) -> Result<()> {
        let unseen = Self::of(tx, &edit.db)?;
        edit.rows.iter().try_for_each(|(path, (_, new))| unseen.keep_clear(tx, path, !new.is_present()))
    }
}

/// Whether a check-in that has not been taken in has changed the path, in any database.
pub fn is_held_back(tx: &Tx, path: &ObjectPath) -> Result<bool> {
    let rows =
        hold(tx)?.into_iter().flat_map(|hold| hold.trees.into_values()).map(|held| tree::row(tx, held.layer, path));
    Ok(rows.collect::<Result<Vec<_>>>()?.iter().any(Option::is_some))
}

/// What has become of a database's view.
#[derive(Default)]
pub struct Shift {
    pub touched: BTreeSet<ObjectPath>,
    /// Each new name with the old.
    pub renames: Moves,
    /// The files whose versions at that check-in have been deleted or purged since.
    pub lacking: Vec<ObjectPath>,
}

impl Shift {
    /// Adds one check-in's renames to those so far, or with `is_undone` their opposites.
    fn go_through(&mut self, changes: Vec<TreeChange>, is_undone: bool) {
        let gone = if is_undone { How::Added } else { How::Removed };
        let mut moved = Vec::new();
        for TreeChange { how, path, from, .. } in changes {
            if let Some(from) = from {
                let (old, new) = if is_undone { (path, from) } else { (from, path) };
                moved.push((new, self.renames.remove(&old).unwrap_or(old)));
            } else if how == gone {
                self.renames.remove(&path);
            }
        }
        self.renames.extend(moved.into_iter().filter(|(new, old)| new != old));
    }
}

/// Has the view show a database as it was after one check-in. The caller has the base layer follow, and then calls
/// `tidy_hold`.
pub fn shift(tx: &mut Tx, db: &Db, to: u64) -> Result<Shift> {
    let from = position(tx, db)?;
    let mut shift = Shift::default();
    let mut unseen = BTreeSet::new();
    for number in (to + 1..=from.last).rev() {
        let changes = changes_of(tx, db, number)?;
        unseen.extend(changes.iter().flat_map(|change| change.from.iter().chain([&change.path])).cloned());
        if from.has(number) {
            shift.go_through(changes, true);
        }
    }
    for number in (from.at + 1..=to).filter(|number| !from.has(*number)) {
        shift.go_through(changes_of(tx, db, number)?, false);
    }
    if to == from.last && held_tree(tx, db)?.is_none() {
        return Ok(shift);
    }
    let layer = provide_held(tx, db, to)?.layer;
    edit_held(tx, db, Some(HeldTree { layer, at: to, own: Vec::new() }))?;
    for path in Unseen::of(tx, db)?.rows.into_keys().filter(|path| !unseen.contains(path)) {
        tree::remove_row(tx, layer, &path)?;
        shift.touched.insert(path);
    }
    let then = checkin(tx, db, to)?.map(|checkin| checkin.tree);
    let later = shared_view_after(tx, db)?;
    for path in unseen {
        let mut row = then.map_or(Ok(None), |(tree, at)| tree::row_at(tx, tree, &path, at))?;
        if let Some(file) = row.as_mut().filter(|row| row.bound().is_some())
            && versions::find_if(tx, &path, file.version.as_ref())?
                .is_none_or(|version| !version.holds(file) || !matches!(purge_of(tx, &version), Ok(None)))
        {
            (file.presence, file.version) = (Presence::Moved, None);
            shift.lacking.push(path.clone());
        }
        put_over(tx, layer, &later, &path, row)?;
        shift.touched.insert(path);
    }
    Ok(shift)
}

/// Drops the layers over the databases that are no longer behind.
pub fn tidy_hold(tx: &mut Tx) -> Result<()> {
    for (db, held) in hold(tx)?.map(|hold| hold.trees).unwrap_or_default() {
        if held.at == last_checkin(tx, &db)? {
            forget_held(tx, &db)?;
        }
    }
    Ok(())
}

pub fn forget_held(tx: &mut Tx, db: &Db) -> Result<()> {
    held_tree(tx, db)?.map_or(Ok(()), |held| tree::clear_layer(tx, held.layer).and_then(|()| edit_held(tx, db, None)))
}
