//! What a view has that the shared tree has not: all that a check-in would send.

use std::collections::{BTreeMap, BTreeSet};

use super::conflicts::{Conflict, conflict_of};
use super::index::{has_new_attributes, missing};
use super::late_saves::late_save;
use super::renames::candidates;
use super::tables;
use crate::error::Result;
use crate::model::{Db, Entry, How, ObjectPath, Seq, Shape, Shapes, TreeChange, View, differences, renames_among};
use crate::repo::transaction::Tx;
use crate::repo::{databases, tree, versions};

/// One change that is not checked in.
#[derive(Clone, Debug)]
pub struct Pending {
    pub change: TreeChange,
    /// What the view has at its path, and what the shared tree has under the name there.
    pub own: Option<Entry>,
    pub theirs: Option<Entry>,
    pub conflict: Option<Conflict>,
    /// It was made while such changes were promised to stay private, as on a server of format 1 they still do.
    pub is_private: bool,
}

/// Looks paths up in a view, without looking at a directory twice.
struct Finder<'a> {
    view: &'a View,
    found: BTreeMap<ObjectPath, Entry>,
}

impl Finder<'_> {
    /// A directory has to be asked for before what is in it.
    fn look_up(&mut self, tx: &Tx, path: &ObjectPath) -> Result<()> {
        if path.parent().is_some_and(|dir| dir.is_root() || self.found.get(&dir).is_some_and(Entry::is_dir)) {
            self.found.extend(tree::entry(tx, self.view, path)?.map(|entry| (path.clone(), entry)));
        }
        Ok(())
    }
}

/// Whether what a context shows at a path is a change: its own, the base layer's, or an unshared version.
fn is_change(tx: &Tx, view: &View, path: &ObjectPath, shown: Option<&Entry>) -> Result<bool> {
    let own = view.own.map_or(Ok(None), |layer| tree::row(tx, layer, path))?;
    let follows_base = view.stack.contains(&View::base().stack[0]);
    let is_own = |own: Entry| {
        !own.implied && (own.is_dir() || own.bound() != own.base.as_ref() || (follows_base && !own.is_present()))
    };
    if view.is_base() || own.is_some_and(is_own) {
        return Ok(true);
    }
    let base = tree::visible(tx, &View::base(), path)?;
    let is_as_base = shown.map(Shape::from) == base.as_ref().map(Shape::from) && follows_base;
    let version = versions::find_if(tx, path, shown.and_then(Entry::bound))?;
    Ok(is_as_base
        || shown.is_some_and(Entry::is_dir)
        || version.is_some_and(|version| databases::is_unshared(&version)))
}

/// How the view differs from what `db` shows, at these paths and the directories above them.
pub(super) fn compare(
    tx: &Tx,
    view: &View,
    db: &Db,
    mut paths: BTreeSet<ObjectPath>,
    renames: &[(ObjectPath, ObjectPath)],
) -> Result<Vec<Pending>> {
    let shared = databases::shared_view_from(tx, db)?;
    paths.extend(renames.iter().flat_map(|(to, from)| [to.clone(), from.clone()]));
    let dirs: BTreeSet<_> = paths.iter().filter_map(ObjectPath::parent).collect();
    paths.extend(dirs.iter().flat_map(ObjectPath::ancestors).chain(dirs.iter().cloned()));
    let mut own = Finder { view, found: BTreeMap::new() };
    let mut theirs = Finder { view: &shared, found: BTreeMap::new() };
    let [mut old, mut new] = [Shapes::new(), Shapes::new()];
    let mut unshared = BTreeSet::new();
    for path in paths.iter().filter(|path| path.can_be_shared()) {
        own.look_up(tx, path)?;
        theirs.look_up(tx, path)?;
        let was = theirs.found.get(path).map(Shape::from);
        let is = match own.found.get(path) {
            shown if !is_change(tx, view, path, shown)? => was,
            Some(entry) if !entry.is_shared() || (!entry.is_dir() && !tree::is_versioned(tx, view, path, false)?) => {
                was.filter(|was| was.is_dir() == entry.is_dir())
            }
            Some(entry) => {
                let version = versions::find_if(tx, path, entry.bound().filter(|id| id.db.is_private()))?;
                if let Some(version) = version
                    && (databases::is_unshared(&version) || has_new_attributes(tx, path, &version)?)
                {
                    unshared.insert(path.clone());
                }
                Some(entry.into())
            }
            None => None,
        };
        old.extend(was.map(|was| (path.clone(), was)));
        new.extend(is.map(|is| (path.clone(), is)));
    }
    // Format 1 takes a renamed file as a new one.
    let mut renames = if databases::is_numbered(tx, db)? { renames.to_vec() } else { Vec::new() };
    let territory = databases::Territory::of(tx, db)?;
    renames.retain(|(to, from)| territory.are_together(to, from));
    let moves = renames_among(&old, &new, &renames);
    let mut all = Vec::new();
    for change in differences(&old, &new, &moves, &unshared) {
        let own = own.found.get(&change.path).filter(|_| change.how != How::Removed).cloned();
        let theirs = theirs.found.get(change.from.as_ref().unwrap_or(&change.path));
        let theirs = theirs.filter(|_| change.how != How::Added).cloned();
        all.push(Pending { change, own, theirs, conflict: None, is_private: false });
    }
    describe(tx, view, db, all)
}

fn describe(tx: &Tx, view: &View, db: &Db, mut all: Vec<Pending>) -> Result<Vec<Pending>> {
    let is_project_numbered = databases::is_numbered(tx, db)?;
    let territory = databases::Territory::of(tx, db)?;
    let mut removed_there = BTreeSet::new();
    let mut left_out = Vec::new();
    for Pending { change, own, theirs, conflict, is_private } in &mut all {
        let path = &change.path;
        let library = territory.owner(path).map(|library| &library.db);
        let is_numbered = is_project_numbered || library.is_some();
        let db = library.unwrap_or(db);
        *conflict = conflict_of(tx, view, change, [own.as_ref(), theirs.as_ref()])?;
        if change.how == How::Added {
            let is_in_removed = path.parent().is_some_and(|dir| removed_there.contains(&dir));
            *conflict = conflict.take().or(is_in_removed.then_some(Conflict::RemovedThere));
            removed_there.extend((change.is_dir && conflict.is_some()).then(|| path.clone()));
            if conflict.is_none()
                && let Some(own) = own.as_ref().filter(|own| !own.is_dir())
            {
                *conflict = late_save(tx, db, path, own)?;
            }
        }
        if change.how == How::Added && change.is_dir && !change.is_implied {
            let is_listed = |(inside, entry): (ObjectPath, Entry)| {
                entry.is_shared() && matches!(tree::is_versioned(tx, view, &inside, entry.is_dir()), Ok(true))
            };
            change.is_implied = tree::children(tx, view, path)?.any(is_listed);
            left_out.extend((!tree::is_versioned(tx, view, path, true)?).then(|| path.clone()));
        }
        *is_private = match change.vacated() {
            Some(old) => !is_numbered || tx.get(&tables::formerly_private(old))?.is_some(),
            None => !is_numbered && change.is_dir && !change.is_implied,
        };
    }
    all.retain(|pending| pending.change.how != How::Added || !left_out.contains(&pending.change.path));
    // A directory cannot go while something in it has to stay.
    let staying = all.iter().filter(|pending| pending.is_private).filter_map(|pending| pending.change.vacated());
    let staying: BTreeSet<_> = staying.flat_map(ObjectPath::ancestors).collect();
    for pending in &mut all {
        pending.is_private |= pending.change.vacated().is_some_and(|old| staying.contains(old));
    }
    Ok(all)
}

/// The paths at which a view may differ from the shared tree: all removals and renames, and at most `limit` others of
/// each kind at or beneath `within`. Returns whether there are more.
pub(super) fn gather(
    tx: &Tx,
    view: &View,
    within: &ObjectPath,
    limit: usize,
    paths: &mut BTreeSet<ObjectPath>,
) -> Result<bool> {
    let mut has_more = databases::flagged(tx, view, within, limit, paths)?;
    let mut differing = tx.paths_within(tables::differing(), within);
    for path in differing.by_ref().take(limit) {
        paths.insert(path?);
    }
    has_more |= differing.next().is_some();
    paths.extend(missing(tx, &ObjectPath::root())?);
    for layer in view.own.into_iter().filter(|_| !view.is_base()) {
        paths.extend(tree::layer_entries(tx, layer)?.into_iter().map(|(path, _)| path));
    }
    for row in tx.by_path(&tables::agreements(), Seq::LIVE) {
        paths.insert(row?.0);
    }
    Ok(has_more)
}

fn first_project(tx: &Tx) -> Result<Db> {
    let first = databases::project_trees(tx)?.into_iter().map(|(db, _)| db).next();
    Ok(first.filter(|db| *db != Db::PUBLIC).unwrap_or(Db::PROJECT))
}

/// The pending changes at just these paths. It serves before the operation that made them is finished.
pub fn pending_at(tx: &Tx, view: &View, paths: &BTreeSet<ObjectPath>) -> Result<Vec<Pending>> {
    let mut changes = compare(tx, view, &first_project(tx)?, paths.clone(), &candidates(tx)?)?;
    changes.retain(|pending| paths.contains(&pending.change.path));
    Ok(changes)
}

/// What is pending, and against which database.
pub struct Outstanding {
    /// The first in the search order that has a tree. A release alone does not make that `public`.
    pub db: Db,
    /// Removals first, then renames.
    pub changes: Vec<Pending>,
    pub has_more: bool,
}

/// The pending changes at or beneath `within`. Beside removals and renames, about `limit` are looked at.
pub fn pending(tx: &Tx, view: &View, within: &ObjectPath, limit: usize) -> Result<Outstanding> {
    let db = first_project(tx)?;
    let mut paths = BTreeSet::new();
    let has_more = gather(tx, view, within, limit, &mut paths)?;
    let mut changes = compare(tx, view, &db, paths, &candidates(tx)?)?;
    changes.retain(|pending| pending.change.is_within(within));
    for Pending { change, .. } in &mut changes {
        change.is_implied &=
            change.how != How::Renamed || (change.path != *within && change.from.as_ref() != Some(within));
    }
    Ok(Outstanding { db, changes, has_more })
}
