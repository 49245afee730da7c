//! Check-ins: what one operation has done to a database's tree, and the numbered sequence of them.

use std::collections::BTreeMap;

use super::order::require;
use super::order::{shared_tree, shared_trees};
use super::tables;
use super::trees::{provide_tree, require_numbered, require_read};
use crate::error::{Kind, Result, fail};
use crate::model::{
    Checkin, Db, Entry, Move, Moves, Name, ObjectPath, Presence, Seq, Shape, Shapes, SharedTree, Time, TreeChange,
    View, differences, renames_among,
};
use crate::repo::transaction::{Tx, table};
use crate::repo::tree;

/// In an edit, it stands for a row that has been taken out of the tree. A removal is `Moved`.
pub const WITHDRAWN: Presence = Presence::Removed { process: 0 };

/// What the present operation has written to one database's tree.
pub struct TreeEdit {
    pub db: Db,
    /// Each path with what was there, and with what is. A removal is a hidden entry.
    pub rows: BTreeMap<ObjectPath, (Option<Entry>, Entry)>,
    pub moves: Vec<Move>,
}

impl TreeEdit {
    fn shapes(&self) -> [Shapes; 2] {
        let present = |(path, entry): (&ObjectPath, Option<&Entry>)| {
            Some((path.clone(), Shape::from(entry.filter(|entry| entry.is_present())?)))
        };
        let old = self.rows.iter().map(|(path, (old, _))| (path, old.as_ref()));
        let new = self.rows.iter().map(|(path, (_, new))| (path, Some(new)));
        [old.filter_map(present).collect(), new.filter_map(present).collect()]
    }

    /// Each new name with the old.
    pub fn renames(&self) -> Vec<(ObjectPath, ObjectPath)> {
        self.moves.iter().map(|moved| (moved.to.clone(), moved.from.clone())).collect()
    }

    /// Removals first.
    pub fn changes(&self) -> Vec<TreeChange> {
        let [mut old, new] = self.shapes();
        // It hides what a later database has.
        for (path, (_, hidden)) in self.rows.iter().filter(|(_, (old, new))| old.is_none() && !new.is_present()) {
            old.insert(path.clone(), hidden.into());
        }
        differences(&old, &new, &Moves::from_iter(self.renames()), &self.rows.keys().cloned().collect())
    }

    /// Refuses an edit that has left no tree.
    pub fn check(&self, tx: &Tx) -> Result<()> {
        let [old, new] = self.shapes();
        if renames_among(&old, &new, &self.renames()).len() != self.moves.len() {
            fail!(Invalid, "its renames do not fit the tree");
        }
        let Some(SharedTree { layer, .. }) = shared_tree(tx, &self.db)? else { return Ok(()) };
        let view = View::of_layer(layer);
        for (path, (was, is)) in &self.rows {
            let dir = path.parent().unwrap_or_default();
            if is.is_present() && !tree::entry(tx, &view, &dir)?.is_some_and(|dir| dir.is_dir()) {
                fail!(Invalid, "{path} would be in no directory");
            }
            let has_lost_directory = was.as_ref().is_some_and(Entry::is_dir) && !(is.is_present() && is.is_dir());
            if has_lost_directory && let Some((inside, _)) = tree::children(tx, &view, path)?.next() {
                fail!(Invalid, "{inside} would be in no directory");
            }
        }
        Ok(())
    }
}

fn before_and_after(old: Option<Entry>, new: Option<Entry>) -> Option<(Option<Entry>, Entry)> {
    let withdrawn = old.clone().map(|old| Entry { presence: WITHDRAWN, version: None, ..old });
    new.or(withdrawn).map(|new| (old, new))
}

/// What this operation has so far done to each shared tree.
pub fn tree_edits(tx: &Tx) -> Result<Vec<TreeEdit>> {
    let mut edits = Vec::new();
    for (db, tree) in if tx.shared { shared_trees(tx)? } else { Vec::new() } {
        let mut rows = BTreeMap::new();
        for row in tx.changed_rows(table::Entries).filter(|row| row.layer() == tree.layer) {
            let [old, new] = row.values(tx)?;
            rows.extend(before_and_after(old, new).map(|both| (row.path(), both)));
        }
        rows.remove(&ObjectPath::root());
        let moves = tx.moves.iter().filter(|(of, _)| *of == db).map(|(_, moved)| moved.clone()).collect();
        let has_purged = tx.remarks.purged.iter().any(|named| named.id.db == db);
        edits.extend((!rows.is_empty() || has_purged).then_some(TreeEdit { db, rows, moves }));
    }
    Ok(edits)
}

/// Who made a check-in, when and why.
pub struct Signature {
    pub author: String,
    pub time: Time,
    pub message: String,
}

/// Makes an edit the database's next check-in, and returns its number. Their times never go down, whatever a clock does.
pub fn record_checkin(tx: &mut Tx, edit: &TreeEdit, Signature { author, time, message }: Signature) -> Result<u64> {
    let db = &edit.db;
    let tree = provide_tree(tx, db)?;
    let time = checkin(tx, db, tree.last)?.map_or(time, |last| last.time.max(time));
    let number = tree.last + 1;
    let record = Checkin { number, tree: (tree.layer, tx.seq), author, time, message, remarks: tx.remarks.clone() };
    tx.put(tables::checkins(db).number(number), &record)?;
    tx.put(tables::checkin_changes(db).number(number), &edit.changes())?;
    tx.put(tables::tree(db), &SharedTree { last: number, ..tree }).map(|()| number)
}

pub fn checkin(tx: &Tx, db: &Db, number: u64) -> Result<Option<Checkin>> {
    tx.get(&tables::checkins(db).number(number))
}

/// Refuses a database that has no check-ins to show.
pub fn require_checkins(tx: &Tx, db: &Db) -> Result<()> {
    require(tx, db)?;
    if db.is_private() {
        fail!(Invalid, "private has no check-ins"; "`cadfs log .` lists the saves, and `cadfs ops` the operations");
    }
    require_read(tx, db)?;
    require_numbered(tx, db, "number its check-ins or show its tree")
}

/// Oldest first.
pub fn checkins(tx: &Tx, db: &Db) -> Result<Vec<Checkin>> {
    require_checkins(tx, db)?;
    tx.values(&tables::checkins(db))
}

/// Removals first.
pub fn changes_of(tx: &Tx, db: &Db, number: u64) -> Result<Vec<TreeChange>> {
    Ok(tx.get(&tables::checkin_changes(db).number(number))?.unwrap_or_default())
}

/// What each check-in that arrived after an operation has renamed, oldest first: old names with new.
pub fn renames_after(tx: &Tx, seq: Seq) -> Result<Vec<BTreeMap<ObjectPath, ObjectPath>>> {
    let mut later = BTreeMap::new();
    for (db, tree) in shared_trees(tx)? {
        for number in (1..=tree.last).rev() {
            let Some(checkin) = checkin(tx, &db, number)?.filter(|checkin| checkin.tree.1 > seq) else { break };
            let renames =
                changes_of(tx, &db, number)?.into_iter().filter_map(|change| Some((change.from?, change.path)));
            later.insert((checkin.tree.1, db.clone()), renames.collect::<BTreeMap<_, _>>());
        }
    }
    Ok(later.into_values().filter(|renames| !renames.is_empty()).collect())
}

/// The number of the last check-in, or 0.
pub fn last_checkin(tx: &Tx, db: &Db) -> Result<u64> {
    Ok(shared_tree(tx, db)?.map_or(0, |tree| tree.last))
}

/// The number of the last check-in that was made by `time`, or 0.
pub fn checkin_at(tx: &Tx, db: &Db, time: Time) -> Result<u64> {
    let mut low = 0;
    let mut high = last_checkin(tx, db)?;
    while low < high {
        let middle = high - (high - low) / 2;
        match checkin(tx, db, middle)?.is_some_and(|checkin| checkin.time <= time) {
            true => low = middle,
            false => high = middle - 1,
        }
    }
    Ok(low)
}

/// The database's tree after a check-in. Before the first, it is empty.
pub fn view_after(tx: &Tx, db: &Db, number: u64) -> Result<Option<View>> {
    require_checkins(tx, db)?;
    let empty = View { name: Name::of_tree(db), ..View::base().at(Seq(1)) };
    let after = checkin(tx, db, number)?.map(|checkin| View { stack: vec![checkin.tree], ..empty.clone() });
    Ok(after.or((number == 0).then_some(empty)))
}

/// For a database that has left a server of format 1. Its tree as it stands becomes its first check-in.
pub fn begin_numbering(tx: &mut Tx, db: &Db) -> Result<()> {
    let shared = provide_tree(tx, db)?;
    tx.put(tables::tree(db), &SharedTree { is_numbered: true, ..shared })?;
    let rows = tree::layer_entries(tx, shared.layer)?
        .into_iter()
        .filter(|(path, entry)| entry.is_present() && !path.is_root());
    let edit =
        TreeEdit { db: db.clone(), rows: rows.map(|(path, entry)| (path, (None, entry))).collect(), moves: Vec::new() };
    let signature = Signature { author: tx.author.into(), time: tx.now, message: "as it was on its server".into() };
    record_checkin(tx, &edit, signature).map(drop)
}

/// What an earlier check-in did. Its renames do not say which versions went along.
pub fn edit_of(tx: &Tx, db: &Db, number: u64) -> Result<TreeEdit> {
    let (layer, seq) = checkin(tx, db, number)?.ok_or(Kind::NotFound)?.tree;
    let mut edit = TreeEdit { db: db.clone(), rows: BTreeMap::new(), moves: Vec::new() };
    for TreeChange { path, from, .. } in changes_of(tx, db, number)? {
        for path in from.iter().chain([&path]) {
            let old = tree::row_at(tx, layer, path, seq.before())?;
            edit.rows.extend(before_and_after(old, tree::row_at(tx, layer, path, seq)?).map(|row| (path.clone(), row)));
        }
        edit.moves.extend(from.map(|from| Move { from, to: path, carried: None }));
    }
    Ok(edit)
}
