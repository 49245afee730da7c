//! Reading as much of the three trees as a change to the shared one can affect.

use std::collections::{BTreeMap, BTreeSet};

use super::index::has_new_attributes;
use super::renames::candidates;
use super::tables;
use crate::error::Result;
use crate::model::{
    Agreed, Db, DefaultRule, Entry, LayerId, ObjectPath, Presence, Seq, Shape, Shapes, Trees, View, renames_among,
};
use crate::repo::transaction::Tx;
use crate::repo::{databases, tree, versions};

/// Why the own tree is being brought in line.
pub enum Cause<'a> {
    /// This store has checked something in.
    Own,
    /// Something has arrived, or may now be able to.
    Colleague,
    /// As `Colleague`, for what this store had in its base layer after this record, and sent, and has changed since.
    SentAt(Seq),
    /// A database's tree has taken the place of an earlier one, in this layer.
    NewTree(&'a Db, LayerId),
    /// The private changes at these paths are given up.
    Discard(BTreeSet<ObjectPath>),
}

type Entries = BTreeMap<ObjectPath, Entry>;

#[derive(Default)]
pub(super) struct Loaded {
    /// Every path that was looked at.
    pub paths: BTreeSet<ObjectPath>,
    /// The shared tree as it was.
    pub old: Entries,
    pub own: Entries,
    pub theirs: Entries,
    pub trees: Trees,
    pub is_from_colleague: bool,
    /// Own files whose versions were chosen, and so stay even when the shared tree comes to have their bytes.
    pub chosen: BTreeSet<ObjectPath>,
}

/// Takes out what is not in a directory of the same tree.
fn drop_unreachable(entries: &mut Entries) {
    let mut dirs = BTreeSet::from([ObjectPath::root()]);
    entries.retain(|path, entry| {
        let is_reached = path.parent().is_some_and(|dir| dirs.contains(&dir));
        dirs.extend((is_reached && entry.is_dir()).then(|| path.clone()));
        is_reached
    });
}

fn shapes(entries: &Entries) -> Shapes {
    entries.iter().map(|(path, entry)| (path.clone(), entry.into())).collect()
}

impl Loaded {
    /// `old` is the shared tree as it was before this operation.
    pub fn of(
        tx: &Tx,
        old: &View,
        touched: impl Iterator<Item = ObjectPath>,
        renames: &[(ObjectPath, ObjectPath)],
        cause: &Cause,
    ) -> Result<Self> {
        let rows = tx.by_path(&tables::agreements(), Seq::LIVE).collect::<Result<BTreeMap<_, _>>>()?;
        let own_renames = candidates(tx)?;
        let ends = own_renames.iter().flat_map(|(to, from)| [to, from]).chain(rows.keys()).cloned();
        let filled = own_renames.iter().chain(renames).map(|(to, _)| to.clone()).collect();
        let mut loaded =
            Self { is_from_colleague: matches!(cause, Cause::Colleague | Cause::SentAt(_)), ..Self::default() };
        loaded.read(tx, old, touched.chain(ends).collect(), filled, &rows)?;
        [&mut loaded.old, &mut loaded.own, &mut loaded.theirs].into_iter().for_each(drop_unreachable);
        loaded.trees = Trees {
            agreed: shapes(&loaded.old),
            own: shapes(&loaded.own),
            theirs: shapes(&loaded.theirs),
            ..Trees::default()
        };
        for (path, Agreed { shape, was_at }) in rows {
            loaded.trees.contested.extend(was_at.map(|was_at| (path.clone(), was_at)));
            loaded.agree_on(&path, shape);
        }
        loaded.find_held(tx, cause)?;
        match cause {
            Cause::NewTree(db, layer) => loaded.keep_what_was_lost(tx, db, *layer)?,
            Cause::Discard(paths) => loaded.trees.yielding = paths.clone(),
            Cause::SentAt(seq) => loaded.agree_on_sent(&tx.as_of(*seq), renames)?,
            Cause::Own | Cause::Colleague => {}
        }
        let territory = databases::Territory::of(tx, &Db::PROJECT)?;
        let trees = &mut loaded.trees;
        // A name that is unversioned has no history to take along.
        let is_versioned = |(to, _): &(ObjectPath, _)| loaded.own.get(to).is_some_and(Entry::is_shared);
        let own_renames: Vec<_> = own_renames
            .into_iter()
            .filter(is_versioned)
            .filter(|(to, from)| territory.are_together(to, from))
            .collect();
        trees.own_moves = renames_among(&trees.agreed, &trees.own, &own_renames);
        trees.their_moves = renames_among(&trees.agreed, &trees.theirs, renames);
        Ok(loaded)
    }

    fn agree_on(&mut self, path: &ObjectPath, shape: Option<Shape>) {
        match shape {
            Some(shape) => self.trees.agreed.insert(path.clone(), shape),
            None => self.trees.agreed.remove(path),
        };
    }

    /// What was new when it was sent has been agreed on since then, so to have removed or changed it is a change of ours.
    fn agree_on_sent(&mut self, then: &Tx, renames: &[(ObjectPath, ObjectPath)]) -> Result<()> {
        let renamed: BTreeSet<_> = renames.iter().map(|(to, _)| to).collect();
        let Trees { agreed, own, theirs, .. } = &mut self.trees;
        for (path, shape) in
            theirs.iter().filter(|(path, shape)| own.get(path) != Some(shape) && !renamed.contains(path))
        {
            if !agreed.contains_key(path)
                && tree::entry(then, &View::base(), path)?.is_some_and(|sent| Shape::from(&sent) == *shape)
            {
                // The directories above it are agreed on too, even those that are as they were.
                for place in path.ancestors().chain([path.clone()]) {
                    agreed.extend(
                        theirs
                            .get(&place)
                            .filter(|_| !agreed.contains_key(&place) && !renamed.contains(&place))
                            .map(|shape| (place, *shape)),
                    );
                }
            }
        }
        Ok(())
    }

    /// Reads the paths with the directories above, and all that we have in those that are `filled` or have gone.
    fn read(
        &mut self,
        tx: &Tx,
        old: &View,
        mut pending: Vec<ObjectPath>,
        mut filled: BTreeSet<ObjectPath>,
        rows: &BTreeMap<ObjectPath, Agreed>,
    ) -> Result<()> {
        let before = tx.as_of(tx.seq.before());
        let base = View::base();
        let new = databases::shared_view(tx)?;
        let mut listed = BTreeSet::new();

        while let Some(path) = pending.pop() {
            if !path.is_root() && self.paths.insert(path.clone()) {
                pending.extend(path.parent());
                self.old.extend(tree::entry(&before, old, &path)?.map(|entry| (path.clone(), entry)));
                self.own.extend(tree::entry(tx, &base, &path)?.map(|entry| (path.clone(), entry)));
                self.theirs.extend(tree::entry(tx, &new, &path)?.map(|entry| (path.clone(), entry)));
                // A directory of one database can hide, or show, what a later one has in it.
                let beneath = match [&self.old, &self.theirs].map(|tree| tree.get(&path).is_some_and(Entry::is_dir)) {
                    _ if new.stack.len() < 2 => Vec::new(),
                    [true, false] => tree::walk(&before, old, &path)?,
                    [false, true] => tree::walk(tx, &new, &path)?,
                    _ => Vec::new(),
                };

                pending.extend(beneath.into_iter().map(|(inside, _)| inside));
            }
            let [was_dir, own_is_dir, is_dir] =
                [&self.old, &self.own, &self.theirs].map(|tree| tree.get(&path).is_some_and(Entry::is_dir));
            let may_go = !is_dir && (was_dir || rows.contains_key(&path));
            if own_is_dir && (may_go || filled.contains(&path)) && listed.insert(path.clone()) {
                for (child, _) in tree::children(tx, &base, &path)? {
                    filled.insert(child.clone());
                    pending.push(child);
                }
            }
        }
        Ok(())
    }

    fn find_held(&mut self, tx: &Tx, cause: &Cause) -> Result<()> {
        let before = tx.as_of(tx.seq.before());
        let mut withdrawn = Vec::new();
        for (path, entry) in self.own.iter().filter(|(_, entry)| !entry.is_dir()) {
            let private = versions::find_if(tx, path, entry.version.as_ref().filter(|id| id.db.is_private()))?;
            let is_default = private.is_some()
                && matches!(
                    versions::object(tx, path)?.unwrap_or_default().default_in(&Db::PRIVATE),
                    DefaultRule::Number(_)
                );
            let is_chosen = match (&private, cause) {
                (None, _) => false,
                (_, Cause::Discard(paths)) if paths.contains(path) => false,
                (Some(version), Cause::Own) if databases::is_unshared(version) => true,
                (Some(version), _)
                    if databases::is_unshared(version) && self.old.get(path) == self.theirs.get(path) =>
                {
                    true
                }
                (Some(version), _) => is_default || version.unfilled,
            };
            self.chosen.extend(is_chosen.then(|| path.clone()));
            let is_held = match private {
                _ if entry.presence != Presence::Versioned => true,
                None => false,
                Some(version) if !databases::is_unshared(&version) => {
                    is_default || has_new_attributes(tx, path, &version)?
                }
                Some(version) => {
                    let was_shared =
                        versions::find(&before, path, &version.id)?.is_some_and(|then| !then.copies.is_empty());
                    // Whoever deletes what they checked in keeps their own. A colleague's deletion is followed.
                    let is_own = matches!(cause, Cause::Own);
                    withdrawn.extend((was_shared && is_own).then(|| path.clone()));
                    is_own || !was_shared
                }
            };
            self.trees.held.extend(is_held.then(|| path.clone()));
        }
        withdrawn.iter().for_each(|path| self.agree_on(path, self.trees.theirs.get(path).copied()));
        Ok(())
    }

    /// A new tree that has never heard of one of our check-ins does not take it back: it is pending again.
    fn keep_what_was_lost(&mut self, tx: &Tx, db: &Db, old_layer: LayerId) -> Result<()> {
        let before = tx.as_of(tx.seq.before());
        for path in self.paths.clone() {
            let Some(was) = tree::row(&before, old_layer, &path)? else { continue };
            let now = databases::tree_row(tx, db, &path)?;
            if was.is_present() {
                let is_deleted = !was.is_dir() && versions::find_if(tx, &path, was.version.as_ref())?.is_none();
                let is_lost = !is_deleted && (now.is_none() || was.version.as_ref().is_some_and(|id| id.db != *db));
                // If the new tree has removed or renamed it, what we have is held against what it then was.
                let hidden = now.filter(|now| !now.is_present() && now.is_dir() == was.is_dir());
                if is_lost && self.own.contains_key(&path) {
                    self.agree_on(&path, hidden.as_ref().map(Shape::from));
                }
            } else if let Some(now) = now.filter(|now| now.is_present() && !self.own.contains_key(&path)) {
                let removal = tree::row_written(tx, old_layer, &path, Seq::LIVE)?;
                if now.is_dir() || Some(now.saved) <= removal {
                    self.agree_on(&path, Some(Shape::from(&now)));
                }
            }
        }
        Ok(())
    }
}
