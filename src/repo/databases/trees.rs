//! The one tree that each shared database has: a layer, which only check-ins write.
//!
//! A removal stays in it as a hidden entry, so it also hides what a database later in the search order has there.

use super::libraries::library;
use super::order::search_order;
use super::views::latest_view;
use super::{shared_tree, tables};
use crate::error::{Result, fail};
use crate::model::{
    DIRECTORY_MODE, Db, DefaultRule, Entry, FileKind, LayerId, Meta, ObjectPath, Placed, Presence, Shape, SharedTree,
    Version, VersionId, View,
};
use crate::repo::transaction::Tx;
use crate::repo::{tree, versions};
use crate::sys;

/// Whether the database takes removals, renames and directories, as all do but servers of format 1.
pub fn is_numbered(tx: &Tx, db: &Db) -> Result<bool> {
    Ok(shared_tree(tx, db)?.is_none_or(|tree| tree.is_numbered))
}

pub fn require_numbered(tx: &Tx, db: &Db, what: &str) -> Result<()> {
    if !is_numbered(tx, db)? {
        fail!(Unsupported, "the server of {db} has format 1, which cannot {what}"; "whoever set it up can run `cadfs db upgrade {db}`");
    }
    Ok(())
}

/// Whether the tree is being built anew from a server's journal, and so is not whole yet.
pub fn is_being_read(tx: &Tx, db: &Db) -> Result<bool> {
    Ok(shared_tree(tx, db)?.is_some_and(|tree| tree.layer != tree.shown))
}

pub fn require_read(tx: &Tx, db: &Db) -> Result<()> {
    if is_being_read(tx, db)? {
        fail!(Busy, "the history of {db} has not been read to its end yet"; "`cadfs sync` waits for that, or says what is in the way");
    }
    Ok(())
}

/// One database's own row for a path, even if it is a removal.
pub fn tree_row(tx: &Tx, db: &Db, path: &ObjectPath) -> Result<Option<Entry>> {
    shared_tree(tx, db)?.map_or(Ok(None), |shared| tree::row(tx, shared.layer, path))
}

/// What one database's tree has at a path.
pub fn tree_entry(tx: &Tx, db: &Db, path: &ObjectPath) -> Result<Option<Entry>> {
    Ok(tree_row(tx, db, path)?.filter(Entry::is_present))
}

/// Whether a check-in has taken the path, or a directory above, out of one database's tree.
pub(super) fn is_removed(tx: &Tx, db: &Db, path: &ObjectPath) -> Result<bool> {
    let rows = path.ancestors().chain([path.clone()]).map(|place| tree_row(tx, db, &place));
    Ok(rows.collect::<Result<Vec<_>>>()?.iter().flatten().any(|row| !row.is_present()))
}

/// The version that one database's tree binds.
pub fn tree_version(tx: &Tx, db: &Db, path: &ObjectPath) -> Result<Option<Version>> {
    versions::find_if(tx, path, tree_entry(tx, db, path)?.as_ref().and_then(Entry::bound))
}

/// What a layer is to its database. One operation may make one of each.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    FirstTree,
    NewTree,
    Held,
    Frame,
    Pin,
}

pub(super) fn empty_layer(tx: &mut Tx, db: &Db, purpose: Purpose) -> Result<LayerId> {
    let place = search_order(tx)?.iter().position(|other| other == db).unwrap_or(0);
    let layer = LayerId::shared(tx.seq, 8 * place + purpose as usize);
    let top = ObjectPath::root();
    tree::write_entry(tx, layer, &top, &directory_entry(tx, &top, DIRECTORY_MODE))?;
    Ok(layer)
}

pub(super) fn provide_tree(tx: &mut Tx, db: &Db) -> Result<SharedTree> {
    if let Some(tree) = shared_tree(tx, db)? {
        return Ok(tree);
    }
    let layer = empty_layer(tx, db, Purpose::FirstTree)?;
    let tree = SharedTree { layer, shown: layer, last: 0, is_numbered: true };
    tx.put(tables::tree(db), &tree).map(|()| tree)
}

/// Starts the database's tree and its check-ins afresh. The old tree goes on showing until `show_tree`.
pub fn restart_tree(tx: &mut Tx, db: &Db, is_numbered: bool) -> Result<()> {
    let old = provide_tree(tx, db)?;
    if old.layer != old.shown {
        tree::clear_layer(tx, old.layer)?;
    }
    tx.clear(&tables::checkins(db))?;
    tx.clear(&tables::checkin_changes(db))?;
    let layer = empty_layer(tx, db, Purpose::NewTree)?;
    // A library's own top is its directory here.
    for dir in library(tx, db)?.into_iter().flat_map(|library| library.dir.ancestors().chain([library.dir])) {
        tree::write_entry(tx, layer, &dir, &directory_entry(tx, &dir, DIRECTORY_MODE))?;
    }
    tx.put(tables::tree(db), &SharedTree { layer, shown: old.shown, last: 0, is_numbered })
}

/// Has the tree that was built since `restart_tree` take the place of the old.
pub fn show_tree(tx: &mut Tx, db: &Db) -> Result<()> {
    let Some(old) = shared_tree(tx, db)?.filter(|old| old.layer != old.shown) else { return Ok(()) };
    tree::clear_layer(tx, old.shown)?;
    tx.put(tables::tree(db), &SharedTree { shown: old.layer, ..old })
}

fn directory_entry(tx: &Tx, path: &ObjectPath, mode: u16) -> Entry {
    let meta = Meta::new(mode & 0o777, sys::own_uid(), sys::own_gid(), tx.now);
    Entry { saved: tx.seq, ..Entry::new(FileKind::Directory, meta, tx.new_file(path)) }
}

/// The entry for something that comes from a shared database. `version` is `None` for a directory.
pub fn shared_entry(tx: &Tx, path: &ObjectPath, shape: Shape, version: Option<VersionId>) -> Result<Entry> {
    let found = versions::find_if(tx, path, version.as_ref())?;
    let blank = found.as_ref().map_or_else(|| directory_entry(tx, path, shape.mode), Entry::of);
    let meta = Meta { mode: shape.mode, xattrs: Vec::new(), ..blank.meta };
    Ok(Entry { kind: shape.kind, content: shape.content, version, meta, ..blank })
}

/// Puts something at a path of the tree, or with `None` removes it. Nothing around it is looked at.
pub fn place(tx: &mut Tx, db: &Db, path: &ObjectPath, placed: Option<Placed>) -> Result<()> {
    let layer = provide_tree(tx, db)?.layer;
    let old = tree::row(tx, layer, path)?;
    let new = match placed {
        Some((shape, number)) => {
            shared_entry(tx, path, shape, (!shape.is_dir()).then(|| VersionId { db: db.clone(), number }))?
        }
        None => {
            let blank = Entry::new(FileKind::File, Meta::default(), tx.new_file(path));
            Entry { presence: Presence::Moved, version: None, ..old.clone().unwrap_or(blank) }
        }
    };
    let facts = |entry: &Entry| entry.is_present().then(|| (Shape::from(entry), entry.version.clone()));
    tx.shared = true;
    if old.as_ref().map(facts) == Some(facts(&new)) { Ok(()) } else { tree::write_entry(tx, layer, path, &new) }
}

/// Has the tree say nothing of a file that has no version left in it, so that a later database's shows again.
pub fn withdraw(tx: &mut Tx, db: &Db, path: &ObjectPath) -> Result<()> {
    let layer = provide_tree(tx, db)?.layer;
    tx.shared = true;
    tree::remove_row(tx, layer, path)
}

/// Removes a path that only a later database may have.
pub fn hide_in_tree(tx: &mut Tx, db: &Db, path: &ObjectPath, is_dir: bool) -> Result<()> {
    if is_dir && tree_row(tx, db, path)?.is_none() {
        place(tx, db, path, Some((Shape::directory(DIRECTORY_MODE), 0)))?;
    }
    place(tx, db, path, None)
}

/// The file of the tree that stands where `path` needs a directory, or the directory where it needs a file.
fn obstacle(tx: &Tx, db: &Db, path: &ObjectPath, is_dir: bool) -> Result<Option<ObjectPath>> {
    for (place, is_dir) in path.ancestors().map(|dir| (dir, true)).chain([(path.clone(), is_dir)]) {
        if tree_entry(tx, db, &place)?.is_some_and(|entry| entry.is_dir() != is_dir) {
            return Ok(Some(place));
        }
    }
    Ok(None)
}

/// As `place`, with the directories above, and refusing what would break the tree.
pub fn put_in_tree(tx: &mut Tx, db: &Db, path: &ObjectPath, placed: Placed) -> Result<()> {
    let is_numbered = is_numbered(tx, db)?;
    match obstacle(tx, db, path, placed.0.is_dir())? {
        _ if !path.can_be_shared() => return Ok(()),
        // Format 1 takes the version all the same.
        Some(_) if !is_numbered => return Ok(()),
        Some(other) => {
            let kind = if other == *path && !placed.0.is_dir() { "a directory" } else { "a file" };
            fail!(
                Refused, "{path} has no room in {db}, where {other} is {kind}";
                "remove or rename that, and check in both with `cadfs checkin {other:#} --to {db}`"
            )
        }
        None => {}
    }
    for dir in path.ancestors().filter(|dir| !dir.is_root()) {
        if tree_entry(tx, db, &dir)?.is_some() {
            break;
        }
        let known = [tree::entry(tx, &latest_view(tx)?, &dir)?, tree::entry(tx, &View::base(), &dir)?];
        let known = known.into_iter().flatten().find(|known| known.is_dir() && is_numbered);
        place(tx, db, &dir, Some((Shape::directory(known.map_or(DIRECTORY_MODE, |known| known.meta.mode)), 0)))?;
    }
    place(tx, db, path, Some(placed))
}

/// Makes a shared version its database's default, by the plainest rule that gives it.
pub fn make_default(tx: &mut Tx, path: &ObjectPath, id: &VersionId) -> Result<()> {
    for rule in [DefaultRule::MostRecent, DefaultRule::Number(id.number)] {
        if versions::default_in(tx, path, &id.db)?.is_none_or(|default| default.id != *id) {
            versions::set_rule(tx, path, &id.db, rule)?;
        }
    }
    Ok(())
}

/// Has its database's tree bind a shared version.
pub fn bind_in_tree(tx: &mut Tx, path: &ObjectPath, version: &Version) -> Result<()> {
    make_default(tx, path, &version.id)?;
    put_in_tree(tx, &version.id.db, path, (version.into(), version.id.number))
}

/// Has the tree bind the database's default. What was removed stays so, except in format 1, which has no removals.
pub fn follow_default(tx: &mut Tx, db: &Db, path: &ObjectPath) -> Result<()> {
    let is_bound = tree_entry(tx, db, path)?.is_some_and(|entry| !entry.is_dir());
    match versions::default_in(tx, path, db)? {
        Some(default) if is_bound || !is_numbered(tx, db)? => {
            put_in_tree(tx, db, path, (Shape::from(&default), default.id.number))
        }
        None if is_bound => withdraw(tx, db, path),
        _ => Ok(()),
    }
}
