//! What becomes of a store's own tree when the shared one moves: a pure function of three trees.
//!
//! Each file and directory is followed through both sides' renames, and its place is a name in another such item, so
//! whatever is in a directory goes where that goes. A side that has changed nothing gives way to one that has.
//! Where the result would be no tree, it is their change that waits.
//!
//! Always: the result is a tree, and every private change is still in it, unless it was given up.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::{Agreed, Moves, ObjectPath, Shape, Shapes, has_like};

/// The parts of the three trees that matter, each with the directories above.
#[derive(Clone, Debug, Default)]
pub struct Trees {
    pub agreed: Shapes,
    pub own: Shapes,
    pub theirs: Shapes,
    /// From `agreed` to `own`.
    pub own_moves: Moves,
    /// From `agreed` to `theirs`.
    pub their_moves: Moves,
    /// Own files that are private changes even with the agreed bytes, as a check-out is.
    pub held: BTreeSet<ObjectPath>,
    /// What both sides had renamed before, by its agreed name, with the name that it had then.
    pub contested: Moves,
    /// The private changes that are given up, each by its own name or by theirs.
    pub yielding: BTreeSet<ObjectPath>,
}

/// One file or directory, with its name in each tree that has it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Fate {
    pub agreed: Option<ObjectPath>,
    pub own: Option<ObjectPath>,
    pub theirs: Option<ObjectPath>,
    /// Its name in the own tree from now on. Two directories may have the same, and become one.
    pub place: Option<ObjectPath>,
    /// It is to have their bytes and mode.
    pub takes_theirs: bool,
}

#[derive(Debug)]
pub struct Plan {
    pub fates: Vec<Fate>,
    /// Where the point of agreement does not move on to their tree.
    pub agreed: BTreeMap<ObjectPath, Agreed>,
}

/// The top directory is the first item.
const TOP: usize = 0;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Side {
    Agreed,
    Own,
    Theirs,
}

/// A name in a directory. Where a conflict is kept, the agreed tree may lack the directory.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Spot<'a> {
    dir: Option<usize>,
    name: &'a [u8],
}

/// What has been given up in order to get a tree. It only grows, so the attempts come to an end.
#[derive(Clone, Default, PartialEq)]
struct Concessions {
    /// Renames that count as a removal and an addition, by their new names.
    own_splits: BTreeSet<ObjectPath>,
    their_splits: BTreeSet<ObjectPath>,
    /// New files of the two sides that have one name: theirs, with ours.
    pairs: Moves,
    /// Own items that stay where they are.
    kept: BTreeSet<ObjectPath>,
    /// Their items that have no room.
    blocked: BTreeSet<ObjectPath>,
    /// Their directories that come back for something in them.
    revived: BTreeSet<ObjectPath>,
}

struct Attempt<'a> {
    trees: &'a Trees,
    given: &'a Concessions,
    items: Vec<Fate>,
    ids: [HashMap<ObjectPath, usize>; 3],
    /// Whose name for each item stands, if it is to be in the tree.
    sides: Vec<Option<Side>>,
}

pub fn reconcile(trees: &Trees) -> Plan {
    let mut given = Concessions::default();
    loop {
        let mut attempt = Attempt::new(trees, &given);
        let mut next = given.clone();
        if attempt.find_places(&mut next) {
            return attempt.finish();
        }
        if next == given {
            // The own tree as it stands is always a tree.
            next.kept.extend(trees.own.keys().cloned());
            next.blocked.extend(trees.theirs.keys().cloned());
        }
        if next == given {
            return attempt.finish();
        }
        given = next;
    }
}

impl<'a> Attempt<'a> {
    fn new(trees: &'a Trees, given: &'a Concessions) -> Self {
        let top = HashMap::from([(ObjectPath::root(), TOP)]);
        let mut ids = [top.clone(), top.clone(), top];
        let mut items = vec![Fate::default()];
        for path in trees.agreed.keys() {
            ids[Side::Agreed as usize].insert(path.clone(), items.len());
            items.push(Fate { agreed: Some(path.clone()), ..Fate::default() });
        }
        for (side, tree, moves, splits) in [
            (Side::Own, &trees.own, &trees.own_moves, &given.own_splits),
            (Side::Theirs, &trees.theirs, &trees.their_moves, &given.their_splits),
        ] {
            for (path, shape) in tree {
                let was = moves.get(path).filter(|_| !splits.contains(path));
                let was = was.or(has_like(&trees.agreed, path, shape).then_some(path));
                let pair = given.pairs.get(path).filter(|_| side == Side::Theirs);
                let known = was.and_then(|was| ids[Side::Agreed as usize].get(was));
                let id = known.or(pair.and_then(|own| ids[Side::Own as usize].get(own))).copied();
                let id = id.unwrap_or(items.len());
                items.extend((id == items.len()).then(Fate::default));
                *(if side == Side::Own { &mut items[id].own } else { &mut items[id].theirs }) = Some(path.clone());
                ids[side as usize].insert(path.clone(), id);
            }
        }
        let mut attempt = Self { trees, given, items, ids, sides: Vec::new() };
        attempt.sides = (0..attempt.items.len()).map(|id| attempt.choose(id)).collect();
        attempt
    }

    fn name(&self, id: usize, side: Side) -> Option<&ObjectPath> {
        let Fate { agreed, own, theirs, .. } = &self.items[id];
        [agreed, own, theirs][side as usize].as_ref()
    }

    fn spot(&self, id: usize, side: Side) -> Option<Spot<'_>> {
        let path = self.name(id, side)?;
        Some(Spot { dir: self.ids[side as usize].get(&path.parent()?).copied(), name: path.name() })
    }

    fn shape(&self, id: usize, side: Side) -> Option<Shape> {
        let Trees { agreed, own, theirs, .. } = self.trees;
        [agreed, own, theirs][side as usize].get(self.name(id, side)?).copied()
    }

    fn is_dir(&self, id: usize) -> bool {
        self.shape(id, Side::Own).or(self.shape(id, Side::Theirs)).is_some_and(|shape| shape.is_dir())
    }

    fn is_among(&self, id: usize, side: Side, paths: &BTreeSet<ObjectPath>) -> bool {
        self.name(id, side).is_some_and(|path| paths.contains(path))
    }

    fn yields(&self, id: usize) -> bool {
        [Side::Own, Side::Theirs].into_iter().any(|side| self.is_among(id, side, &self.trees.yielding))
            || self.is_among(id, Side::Theirs, &self.given.revived)
    }

    /// A rename makes a private version, which is no edit.
    fn is_edited(&self, id: usize) -> bool {
        let Fate { agreed, own, .. } = &self.items[id];
        self.shape(id, Side::Own) != self.shape(id, Side::Agreed)
            || (own == agreed && self.is_among(id, Side::Own, &self.trees.held))
    }

    fn has_moved(&self, id: usize, side: Side) -> bool {
        self.spot(id, side) != self.spot(id, Side::Agreed)
    }

    /// Whether we have renamed it, or a directory above that they have removed with it.
    fn is_carried_off(&self, mut id: usize) -> bool {
        while self.items[id].agreed.is_some() && self.items[id].theirs.is_none() {
            if self.has_moved(id, Side::Own) {
                return true;
            }
            id = self.spot(id, Side::Own).and_then(|spot| spot.dir).unwrap_or(TOP);
        }
        false
    }

    fn choose(&self, id: usize) -> Option<Side> {
        let Fate { agreed, own, theirs, .. } = &self.items[id];
        match (agreed, own, theirs) {
            _ if id == TOP || self.is_among(id, Side::Own, &self.given.kept) => Some(Side::Own),
            (_, None, _) if self.is_among(id, Side::Theirs, &self.given.blocked) => None,
            _ if self.yields(id) => theirs.as_ref().map(|_| Side::Theirs),
            (None, Some(_), _) => Some(Side::Own),
            (None, None, _) => Some(Side::Theirs),
            (Some(_), None, _) => None,
            (Some(_), Some(_), None) => (self.is_edited(id) || self.is_carried_off(id)).then_some(Side::Own),
            _ if self.has_moved(id, Side::Theirs) && !self.has_moved(id, Side::Own) => Some(Side::Theirs),
            _ => Some(Side::Own),
        }
    }

    fn chosen_spot(&self, id: usize) -> Option<Spot<'_>> {
        self.spot(id, self.sides[id]?)
    }

    fn directory(&self, id: usize) -> usize {
        self.chosen_spot(id).and_then(|spot| spot.dir).unwrap_or(TOP)
    }

    /// Has their change to the item wait. False if it is where we have it.
    fn retreat(&self, id: usize, next: &mut Concessions) -> bool {
        let Fate { own, theirs: Some(theirs), .. } = &self.items[id] else { return false };
        match own {
            _ if self.sides[id] != Some(Side::Theirs) => return false,
            _ if self.trees.their_moves.contains_key(theirs) && !self.given.their_splits.contains(theirs) => {
                next.their_splits.insert(theirs.clone())
            }
            Some(own) => next.kept.insert(own.clone()),
            None => next.blocked.insert(theirs.clone()),
        };
        true
    }

    /// As `retreat`, for the nearest item at or above this one that they have placed.
    fn retreat_above(&self, id: usize, next: &mut Concessions) {
        let above = std::iter::successors(Some(id), |id| (*id != TOP).then(|| self.directory(*id)));
        above.take(self.items.len()).any(|id| self.retreat(id, next));
    }

    /// Whether every item has a place of its own. If not, `next` gets what has to be given up.
    fn find_places(&mut self, next: &mut Concessions) -> bool {
        self.has_all_directories(next) && self.name_all(next) && self.has_no_clash(next)
    }

    fn has_all_directories(&self, next: &mut Concessions) -> bool {
        let is_orphan = |id: &usize| self.sides[*id].is_some() && self.sides[self.directory(*id)].is_none();
        let orphans: Vec<_> = (1..self.items.len()).filter(is_orphan).collect();
        for &id in &orphans {
            let dir = self.directory(id);
            let may_return = self.yields(id) && !self.is_among(dir, Side::Theirs, &self.given.blocked);
            match self.sides[id] {
                Some(Side::Own) => next.kept.extend(self.items[dir].own.clone()),
                _ if may_return => next.revived.extend(self.items[dir].theirs.clone()),
                _ => drop(self.retreat(id, next)),
            }
        }
        orphans.is_empty()
    }

    fn name_all(&mut self, next: &mut Concessions) -> bool {
        let mut inside = vec![Vec::new(); self.items.len()];
        (1..self.items.len()).filter(|id| self.sides[*id].is_some()).for_each(|id| inside[self.directory(id)].push(id));
        let mut pending = vec![(TOP, ObjectPath::root())];
        while let Some((dir, place)) = pending.pop() {
            let name = |id: &usize| Some((*id, place.join(self.chosen_spot(*id)?.name).ok()?));
            pending.extend(inside[dir].iter().filter_map(name));
            self.items[dir].place = Some(place);
        }
        // These are in a cycle, or beneath one, or too deep.
        let is_lost = |id: &usize| self.sides[*id].is_some() && self.items[*id].place.is_none();
        let lost: Vec<_> = (1..self.items.len()).filter(is_lost).collect();
        lost.iter().for_each(|id| self.retreat_above(*id, next));
        lost.is_empty()
    }

    fn has_no_clash(&self, next: &mut Concessions) -> bool {
        let mut tenants = BTreeMap::<_, Vec<_>>::new();
        for (id, item) in self.items.iter().enumerate() {
            item.place.iter().for_each(|place| tenants.entry(place).or_default().push(id));
        }
        tenants.retain(|_, ids| ids.len() > 1 && !ids.iter().all(|id| self.is_dir(*id)));
        for ids in tenants.values() {
            if !self.unite(ids, next) && ids.iter().filter(|id| self.retreat(**id, next)).count() == 0 {
                ids.iter().for_each(|id| self.retreat_above(*id, next));
            }
        }
        tenants.is_empty()
    }

    /// Makes one item of their new file and ours, if ours is new too or is the same.
    fn unite(&self, ids: &[usize], next: &mut Concessions) -> bool {
        let &[ours, new] = ids else { return false };
        let (Some(own), Fate { agreed: None, own: None, theirs: Some(theirs), .. }) =
            (&self.items[ours].own, &self.items[new])
        else {
            return false;
        };
        let is_same = self.shape(ours, Side::Own) == self.shape(new, Side::Theirs);
        match &self.items[ours] {
            _ if self.is_dir(ours) || self.is_dir(new) || self.sides[ours] != Some(Side::Own) => false,
            Fate { agreed: None, theirs: None, .. } => next.pairs.insert(theirs.clone(), own.clone()).is_none(),
            _ => is_same && self.trees.own_moves.contains_key(own) && next.own_splits.insert(own.clone()),
        }
    }

    fn takes_theirs(&self, id: usize) -> bool {
        let [agreed, own, theirs] = [Side::Agreed, Side::Own, Side::Theirs].map(|side| self.shape(id, side));
        theirs.is_some()
            && (own.is_none() || self.yields(id) || !self.is_edited(id) || (own == theirs && theirs != agreed))
    }

    /// The name that it had, if each side has given it another.
    fn contested(&self, id: usize) -> Option<ObjectPath> {
        let Fate { agreed: Some(agreed), theirs, place, .. } = &self.items[id] else { return None };
        let differs = self.spot(id, Side::Own) != self.spot(id, Side::Theirs);
        let is_open = differs && place != theirs && self.sides[id] == Some(Side::Own);
        let was_at = self.trees.contested.get(agreed).or(self.has_moved(id, Side::Theirs).then_some(agreed));
        was_at.filter(|_| is_open).cloned()
    }

    /// The path and the row, if the item's point of agreement stays behind.
    fn disagreement(&self, id: usize) -> Option<(ObjectPath, Agreed)> {
        let Fate { agreed, own, theirs, place, takes_theirs } = &self.items[id];
        let old = self.shape(id, Side::Agreed);
        let new = self.shape(id, Side::Theirs);
        let shape = if *takes_theirs && place.is_some() { new } else { old };
        let was_at = place.as_ref().and(theirs.as_ref()).and_then(|_| self.contested(id));
        // A directory that we have renamed is ours from then on. The files in it have conflicts of their own.
        let is_adopted = theirs.is_none() && self.is_dir(id) && own != agreed && self.is_carried_off(id);
        let path = theirs.as_ref().or(place.as_ref()).filter(|_| !is_adopted)?;
        (shape != new || was_at.is_some()).then(|| (path.clone(), Agreed { shape, was_at }))
    }

    fn finish(mut self) -> Plan {
        let mut agreed = BTreeMap::<_, Agreed>::new();
        for id in 1..self.items.len() {
            self.items[id].takes_theirs = self.takes_theirs(id);
            if let Some((path, row)) = self.disagreement(id)
                && agreed.get(&path).is_none_or(|other| other.shape.is_none())
            {
                agreed.insert(path, row);
            }
        }
        self.items.remove(TOP);
        Plan { fates: self.items, agreed }
    }
}
