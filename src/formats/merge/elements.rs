//! The rules by which three lists of elements become one, whatever the format.
//!
//! A change that only one side made is taken, unless it collides with one of the other's. To settle a conflict is to
//! take the loser's part in it back, with whatever else belongs to the same edit.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::figures::{Figure, Map};
use super::rows::{Element, Row, arrange, match_up, meaningful_orders};
use super::{BASE, Conflict, OURS, Report, THEIRS, Why};
use crate::formats::Rect;
use crate::text::few;

/// What is asked only about the elements that have changed.
pub trait Parts {
    /// Such as `footprint R3`.
    fn name(&self, side: usize, index: usize) -> String;

    fn figures(&self, _side: usize, _index: usize) -> Vec<Figure> {
        Vec::new()
    }

    /// Whether the result needs it, even if a side has dropped it.
    fn is_needed(&self, _side: usize, _index: usize) -> bool {
        false
    }
}

/// An element of the result.
pub struct Choice {
    pub side: usize,
    pub index: usize,
    pub row: Row,
    /// The two sides differ in nothing that counts.
    is_either: bool,
}

impl Choice {
    /// Of two sides that agree, the one that has brought up to date what does not count.
    pub fn freshest<T: PartialEq>(&self, bytes: impl Fn(usize, usize) -> T) -> (usize, usize) {
        match self.row {
            [Some(base), Some(ours), Some(theirs)] if self.is_either && bytes(BASE, base) == bytes(OURS, ours) => {
                (THEIRS, theirs)
            }
            _ => (self.side, self.index),
        }
    }
}

fn extent_of(figures: &[Figure]) -> Option<Rect> {
    figures.iter().filter_map(Figure::extent).reduce(Rect::union)
}

/// What one side has done to an element, or both alike.
struct Change {
    row: usize,
    /// None if both made it.
    side: Option<usize>,
    /// Where it has come to be, and where it no longer is.
    arrived: Vec<Figure>,
    left: Vec<Figure>,
}

struct Merge<'a, P> {
    lists: [&'a [Element]; 3],
    parts: &'a P,
    rows: Vec<Row>,
    changes: Vec<Change>,
    report: &'a mut Report,
    /// The rows that have a part in some conflict.
    disputed: BTreeSet<usize>,
}

impl<'a, P: Parts> Merge<'a, P> {
    fn element(&self, row: usize, side: usize) -> Option<&'a Element> {
        Some(&self.lists[side][self.rows[row][side]?])
    }

    fn values(&self, row: usize) -> [Option<u64>; 3] {
        [BASE, OURS, THEIRS].map(|side| self.element(row, side).map(|element| element.value))
    }

    /// The side that alone has changed it.
    fn changer(&self, row: usize) -> Option<usize> {
        let [base, ours, theirs] = self.values(row);
        (ours != theirs).then(|| (theirs == base).then_some(OURS).or((ours == base).then_some(THEIRS))).flatten()
    }

    fn figures(&self, row: usize, side: usize) -> Vec<Figure> {
        self.rows[row][side].map_or(Vec::new(), |index| self.parts.figures(side, index))
    }

    fn name(&self, row: usize) -> String {
        let sides = [self.changer(row).unwrap_or(BASE), BASE, OURS, THEIRS].into_iter();
        sides.filter_map(|side| Some(self.parts.name(side, self.rows[row][side]?))).next().unwrap_or_default()
    }

    /// A conflict in which every row has a part already is not told of again.
    fn dispute(&mut self, rows: &[usize], why: Why) {
        if rows.iter().all(|row| self.disputed.contains(row)) {
            return;
        }
        self.disputed.extend(rows);
        let figures = rows.iter().flat_map(|row| [BASE, OURS, THEIRS].map(|side| self.figures(*row, side))).flatten();
        let extent = extent_of(&Vec::from_iter(figures));
        let whose = |row: &usize| match self.changer(*row) {
            Some(side) => format!("{} {}", if side == OURS { "our" } else { "their" }, self.name(*row)),
            None => self.name(*row),
        };
        let part = Vec::from_iter(rows.iter().map(whose)).join(" and ");
        self.report.conflict(Conflict { extent: extent.map(|extent| extent.edges), ..Conflict::new(part, why) });
    }

    fn note_change(&mut self, row: usize, side: Option<usize>) {
        let [old, new] = [BASE, side.unwrap_or(OURS)].map(|side| self.figures(row, side));
        let only = |these: &[Figure], not: &[Figure]| these.iter().filter(|it| !not.contains(it)).cloned().collect();
        self.changes.push(Change { row, side, arrived: only(&new, &old), left: only(&old, &new) });
    }

    fn find_changes(&mut self) {
        for row in 0..self.rows.len() {
            let [base, ours, theirs] = self.values(row);
            let side = self.changer(row);
            if side.is_some() || (ours == theirs && ours != base) {
                self.note_change(row, side);
            } else if ours != theirs {
                // Whichever is chosen may collide with the other side's other changes.
                self.note_change(row, Some(OURS));
                self.note_change(row, Some(THEIRS));
                let why = match [base, ours, theirs] {
                    [None, ..] => Why::OneName,
                    [_, None, _] => Why::RemovedByUs,
                    [.., None] => Why::RemovedByThem,
                    _ => Why::ChangedByBoth,
                };
                self.dispute(&[row], why);
            }
        }
    }

    fn made_by(changes: &[Change], side: usize) -> impl Iterator<Item = &Change> {
        changes.iter().filter(move |change| change.side == Some(side))
    }

    /// What a row has of something on one side, and not on another.
    fn gained<T: PartialEq>(&self, row: usize, [from, to]: [usize; 2], of: fn(&Element) -> &[T]) -> Vec<&'a T> {
        let [old, new] = [from, to].map(|side| self.element(row, side).map_or(&[][..], of));
        new.iter().filter(|item| !old.contains(item)).collect()
    }

    /// The rows in which a side has made a change that the other has not.
    fn rows_changed_by(&self, side: usize) -> Vec<usize> {
        let differs = |values: [Option<u64>; 3]| values[side] != values[BASE] && values[OURS] != values[THEIRS];
        (0..self.rows.len()).filter(|row| differs(self.values(*row))).collect()
    }

    fn find_names_in_dispute(&mut self) {
        for [own, other] in [[OURS, THEIRS], [THEIRS, OURS]] {
            let mut claimed = HashMap::new();
            let mut withdrawn = HashMap::new();
            for row in self.rows_changed_by(other) {
                claimed.extend(self.gained(row, [BASE, other], |it| &it.claims).into_iter().map(|name| (name, row)));
                withdrawn
                    .extend(self.gained(row, [other, BASE], |it| &it.provides).into_iter().map(|name| (name, row)));
            }
            for row in self.rows_changed_by(own) {
                for rival in
                    self.gained(row, [BASE, own], |it| &it.claims).into_iter().filter_map(|name| claimed.get(name))
                {
                    self.dispute(&[row, *rival], Why::OneName);
                }
                for gone in
                    self.gained(row, [BASE, own], |it| &it.uses).into_iter().filter_map(|name| withdrawn.get(name))
                {
                    self.dispute(&[row, *gone], Why::UsesRemoved);
                }
            }
        }
    }

    fn find_collisions(&mut self, changes: &[Change]) {
        for [own, other] in [[OURS, THEIRS], [THEIRS, OURS]] {
            // Paint that both have added is each one's own, where it meets what only the other has added.
            let is_others = |change: &&Change| match change.side {
                Some(side) => side == other,
                None => self.element(change.row, OURS).is_some_and(|element| element.is_paint),
            };
            let arrived = Map::of(changes.iter().filter(is_others).map(|change| (change.row, &change.arrived[..])));
            let left = Map::of(Self::made_by(changes, other).map(|change| (change.row, &change.left[..])));
            for change in Self::made_by(changes, own) {
                for (map, why) in [(&arrived, Why::Touching), (&left, Why::TouchesRemoved)] {
                    let met = BTreeSet::from_iter(map.touching(&change.arrived).take(100));
                    met.into_iter().for_each(|met| self.dispute(&[change.row, met], why));
                }
            }
        }
    }

    /// For what a change has removed, the additions that look like the same thing moved, reshaped or on another layer.
    fn successors<'c>(&self, changes: &'c [Change]) -> impl Fn(&Change) -> Vec<&'c Change> + use<'a, 'c, P> {
        let (lists, rows) = (self.lists, self.rows.clone());
        let element = move |change: &Change, side: usize| Some(&lists[side][rows[change.row][side]?]);
        let mut added = Vec::new();
        let mut by_form = HashMap::<_, Vec<_>>::new();
        let mut by_place = HashMap::<_, Vec<_>>::new();
        let place = |figures: &[Figure]| Some(extent_of(figures)?.edges.map(f64::to_bits));
        for (number, change) in changes.iter().enumerate().filter(|(_, change)| element(change, BASE).is_none()) {
            if let Some(new) = element(change, change.side.unwrap_or(OURS)).filter(|new| new.kin.is_some()) {
                added.push((number, &change.arrived[..]));
                by_form.entry((new.kin, new.form)).or_default().push(number);
                place(&change.arrived).into_iter().for_each(|place| by_place.entry(place).or_default().push(number));
            }
        }
        let added = Map::of(added.into_iter());
        move |removal| {
            let Some(old) = element(removal, BASE).filter(|old| old.kin.is_some()) else { return Vec::new() };
            let moved = by_form.get(&(old.kin, old.form)).into_iter().flatten().copied().take(100);
            let in_place = place(&removal.left).and_then(|place| by_place.get(&place)).into_iter().flatten().copied();
            moved
                .chain(in_place)
                .chain(added.touching(&removal.left).take(100))
                .map(|number| &changes[number])
                .collect()
        }
    }

    /// What has no name is changed by being removed and added. If both have removed it, and have not added the same,
    /// they may have changed it in two ways.
    fn find_rival_replacements(&mut self, changes: &[Change]) {
        let successors = self.successors(changes);
        let mut by_kin = HashMap::<_, Vec<_>>::new();
        for change in changes.iter().filter(|change| self.rows[change.row][BASE].is_none()) {
            let kin = change.side.and_then(|side| self.element(change.row, side)?.kin);
            kin.into_iter().for_each(|kin| by_kin.entry(kin).or_default().push(change));
        }
        for removal in changes.iter().filter(|change| change.side.is_none()) {
            let Some(kin) = self
                .element(removal.row, BASE)
                .filter(|_| self.rows[removal.row][OURS].is_none())
                .and_then(|old| old.kin)
            else {
                continue;
            };
            let mut rivals = successors(removal);
            if rivals.iter().any(|rival| rival.side.is_none()) {
                continue;
            }
            for side in [OURS, THEIRS].into_iter().filter(|_| !self.disputed.contains(&removal.row)) {
                if rivals.iter().all(|rival| rival.side != Some(side)) {
                    let kindred = by_kin.get(&kin).into_iter().flatten().filter(|rival| rival.side == Some(side));
                    rivals.extend(kindred.take(100));
                }
            }
            if !rivals.is_empty() {
                self.dispute(&[removal.row], Why::ReplacedByBoth);
                self.disputed.extend(rivals.iter().map(|rival| rival.row));
            }
        }
    }

    /// A move is taken back whole, and so is an area of paint.
    fn spread_disputes(&mut self, changes: &[Change], loser: usize) {
        let successors = self.successors(changes);
        let is_paint = |change: &&Change| {
            [BASE, loser].iter().any(|side| self.element(change.row, *side).is_some_and(|it| it.is_paint))
        };
        let paint = Vec::from_iter(Self::made_by(changes, loser).filter(is_paint));
        let map =
            Map::of(paint.iter().flat_map(|change| [&change.arrived, &change.left].map(|at| (change.row, &at[..]))));
        let mut links = HashMap::<usize, Vec<usize>>::new();
        let mut link =
            |a, b| [[a, b], [b, a]].into_iter().for_each(|[from, to]| links.entry(from).or_default().push(to));
        for change in paint {
            map.touching(&change.arrived).chain(map.touching(&change.left)).for_each(|near| link(change.row, near));
        }
        // Each removal goes with the nearest addition that no other has taken. What has a name is moved under that name.
        let mut paired = HashSet::new();
        for removal in Self::made_by(changes, loser).filter(|change| self.rows[change.row][loser].is_none()) {
            let is_named = self.element(removal.row, BASE).is_some_and(|old| old.id.is_some());
            let gap = |new: &Change| {
                extent_of(&removal.left).zip(extent_of(&new.arrived)).map_or(0.0, |(old, new)| old.distance_to(new))
            };
            let free =
                successors(removal).into_iter().filter(|new| new.side == Some(loser) && !paired.contains(&new.row));
            if let Some(new) = free.filter(|new| !is_named || gap(new) == 0.0).min_by(|a, b| gap(a).total_cmp(&gap(b)))
            {
                paired.insert(new.row);
                link(removal.row, new.row);
            }
        }
        let mut pending = Vec::from_iter(self.disputed.iter().copied());
        while let Some(row) = pending.pop() {
            pending.extend(links.remove(&row).into_iter().flatten().filter(|linked| self.disputed.insert(*linked)));
        }
    }

    /// What has been taken back has its old names again, which the loser may have given to something else.
    fn give_names_back(&mut self, winner: usize, loser: usize) {
        let changed = self.rows_changed_by(loser);
        loop {
            let held = self.disputed.iter().flat_map(|row| self.gained(*row, [loser, winner], |it| &it.claims));
            let held = HashSet::<_>::from_iter(held);
            let takes_one = |row: &&usize| {
                !self.disputed.contains(row)
                    && self.gained(**row, [BASE, loser], |it| &it.claims).iter().any(|name| held.contains(name))
            };
            let takers = Vec::from_iter(changed.iter().filter(takes_one).copied());
            if takers.is_empty() {
                return;
            }
            self.disputed.extend(takers);
        }
    }

    /// The side whose order the result has.
    fn leader(&mut self) -> usize {
        let orders = meaningful_orders(self.lists, &self.rows);
        super::pick(orders.each_ref()).unwrap_or_else(|| {
            self.report.conflict(Conflict::new("the order of the ports, pins or code", Why::ChangedByBoth));
            self.report.winner()
        })
    }

    fn choose(&self, number: usize) -> Option<Choice> {
        let row = self.rows[number];
        let side =
            if self.disputed.contains(&number) { self.report.winner() } else { self.changer(number).unwrap_or(OURS) };
        let needed = || {
            [OURS, THEIRS].into_iter().find(|side| row[*side].is_some_and(|index| self.parts.is_needed(*side, index)))
        };
        let side = row[side].map(|_| side).or_else(needed)?;
        let [_, ours, theirs] = self.values(number);
        Some(Choice { side, index: row[side]?, row, is_either: ours == theirs })
    }
}

/// Tells the report of each conflict, and settles it as that says.
pub fn merge(lists: [&[Element]; 3], parts: &impl Parts, report: &mut Report) -> Vec<Choice> {
    let mut merge =
        Merge { lists, parts, rows: match_up(lists), changes: Vec::new(), report, disputed: BTreeSet::new() };
    merge.find_changes();
    let changes = std::mem::take(&mut merge.changes);
    merge.find_names_in_dispute();
    merge.find_collisions(&changes);
    merge.find_rival_replacements(&changes);
    if !merge.disputed.is_empty() {
        let winner = merge.report.winner();
        let named = merge.disputed.clone();
        merge.spread_disputes(&changes, OURS + THEIRS - winner);
        merge.give_names_back(winner, OURS + THEIRS - winner);
        let more = Vec::from_iter(merge.disputed.difference(&named).map(|row| merge.name(*row)));
        let note = || format!("Taken back too, as parts of the same edits: the change to {}.", few(&more));
        merge.report.notes.extend((!more.is_empty()).then(note));
    }
    let leader = merge.leader();
    let rank = |row| {
        let added = merge.element(row, OURS).or(merge.element(row, THEIRS)).filter(|_| merge.rows[row][BASE].is_none());
        added.filter(|added| added.is_ordered).map(|added| added.value)
    };
    arrange(&merge.rows, leader, rank).into_iter().filter_map(|row| merge.choose(row)).collect()
}
