//! What was added, removed, moved or changed between two designs.
//!
//! A first reading sums up each layer of each cell, which finds those that differ in constant memory. A second looks
//! at the shapes of those alone.

use std::collections::{BTreeMap, BTreeSet};

use super::{File, Instance, Item, Shape, Sink, for_both, mix};
use crate::error::{Result, fail};

/// Of cells, layers and items in one file, in bytes.
const MOST_WEIGHT: usize = 96 << 20;
/// Past so many shapes in the layers that differ, only their numbers are compared.
const MOST_SHAPES: u64 = 3_000_000;

#[derive(Debug, PartialEq, Eq, serde::Serialize)]
pub struct Difference {
    pub cell: String,
    pub kind: &'static str,
    pub name: String,
    /// `added`, `removed`, `moved` or `changed`.
    pub change: &'static str,
    pub detail: String,
}

const UNNAMED: &str = "something";

impl Difference {
    /// It is known only that there is one.
    pub fn is_unnamed(&self) -> bool {
        self.kind == UNNAMED
    }

    /// Something about it has changed, but neither what it is nor where.
    pub fn is_minor(&self) -> bool {
        self.change == "changed" && self.detail.is_empty()
    }
}

#[derive(Clone, Default, PartialEq)]
pub struct Tally {
    pub count: u64,
    sum: u64,
    /// If they were asked for, each member's digests: of its form, of that in its place, and with its properties.
    members: Option<Vec<[u64; 3]>>,
}

#[derive(Default)]
pub struct Cell {
    items: BTreeMap<(&'static str, String), Vec<Item>>,
    /// The layers, and the instances that have no names by their cells.
    pub groups: [BTreeMap<String, Tally>; 2],
}

const GROUPS: [&str; 2] = ["layer", "instances"];

#[derive(Default)]
pub struct Inventory {
    pub cells: BTreeMap<String, Cell>,
    current: (String, Cell),
    weight: usize,
    /// Details and named instances count as shapes.
    is_for_drawing: bool,
}

impl Inventory {
    pub fn for_drawing() -> Self {
        Self { is_for_drawing: true, ..Self::default() }
    }

    pub fn finish(mut self) -> Self {
        self.cells.insert(std::mem::take(&mut self.current.0), std::mem::take(&mut self.current.1));
        self
    }

    fn take(mut self, file: &File) -> Result<Self> {
        self.current = self.cells.remove_entry("").unwrap_or_default();
        file.tell(&mut self).map(|()| self.finish())
    }

    fn hold(&mut self, bytes: usize) -> Result<()> {
        self.weight += bytes + 150;
        if self.weight > MOST_WEIGHT {
            fail!(TooLarge, "it has more than about half a million cells, layers and named parts");
        }
        Ok(())
    }

    fn count(&mut self, group: usize, name: &str, [form, placed]: [u64; 2], properties: u64) -> Result<()> {
        let digests = [form, placed, if properties == 0 { placed } else { mix(placed, properties) }];
        let Some(tally) = self.current.1.groups[group].get_mut(name) else {
            self.current.1.groups[group].insert(name.into(), Tally { count: 1, sum: digests[2], members: None });
            return self.hold(name.len());
        };
        (tally.count, tally.sum) = (tally.count + 1, tally.sum.wrapping_add(digests[2]));
        tally.members.iter_mut().for_each(|members| members.push(digests));
        Ok(())
    }
}

impl Sink for Inventory {
    fn cell(&mut self, name: &str) -> Result<()> {
        if name == self.current.0 {
            return Ok(());
        }
        let known = self.cells.remove_entry(name);
        self.hold(if known.is_some() { 0 } else { name.len() })?;
        let (old, cell) = std::mem::replace(&mut self.current, known.unwrap_or_else(|| (name.into(), Cell::default())));
        self.cells.insert(old, cell);
        Ok(())
    }

    fn item(&mut self, kind: &'static str, name: &str, item: Item) -> Result<()> {
        if self.is_for_drawing {
            return Ok(());
        }
        self.hold(name.len() + item.place.len() + item.label.len())?;
        self.current.1.items.entry((kind, name.into())).or_default().push(item);
        Ok(())
    }

    fn shape(&mut self, layer: &str, shape: Shape) -> Result<()> {
        self.count(0, layer, shape.digests(), 0)
    }

    fn instance(&mut self, instance: &Instance, is_named: bool) -> Result<()> {
        match (self.is_for_drawing, is_named) {
            (true, _) => self.count(1, &instance.cell, instance.digests(), 0),
            (false, true) => Ok(()),
            (false, false) => self.count(1, &instance.cell, instance.digests(), instance.properties),
        }
    }

    fn detail(&mut self, layer: &str, shape: Shape) -> Result<()> {
        if self.is_for_drawing { self.shape(layer, shape) } else { Ok(()) }
    }
}

/// What is left of each list once the members that have the same key in both are paired off, and how many were.
fn unmatched<T, K: Ord>(mut lists: [Vec<T>; 2], key: impl Fn(&T) -> K) -> ([Vec<T>; 2], usize) {
    lists.iter_mut().for_each(|list| list.sort_unstable_by_key(&key));
    let [mut old, mut new] = lists.map(|list| list.into_iter().peekable());
    let mut left = [Vec::new(), Vec::new()];
    let mut paired = 0;
    loop {
        match (old.peek().map(&key), new.peek().map(&key)) {
            (None, None) => return (left, paired),
            (a, b) if a == b => paired += usize::from(old.next().and(new.next()).is_some()),
            (a, b) if b.is_none() || (a.is_some() && a < b) => left[0].extend(old.next()),
            _ => left[1].extend(new.next()),
        }
    }
}

fn item_changes(lists: [Vec<Item>; 2]) -> Vec<(&'static str, String)> {
    let ([old, new], _) = unmatched(lists, Item::clone);
    let at = |item: &Item| {
        [item.label.clone(), if item.place.is_empty() { String::new() } else { format!(" at {}", item.place) }]
            .concat()
            .trim()
            .to_owned()
    };
    let change = |index: usize| match (old.get(index), new.get(index)) {
        (Some(a), Some(b)) if a.place != b.place && a.label == b.label => {
            ("moved", format!("from {} to {}", a.place, b.place))
        }
        (Some(a), Some(b)) if a.place != b.place => ("moved", format!("from {} to {}", at(a), at(b))),
        (Some(a), Some(b)) if a.label != b.label => ("changed", format!("from {} to {}", a.label, b.label)),
        (Some(_), Some(_)) => ("changed", String::new()),
        (a, b) => (if a.is_some() { "removed" } else { "added" }, a.or(b).map(at).unwrap_or_default()),
    };
    (0..old.len().max(new.len())).map(change).collect()
}

fn group_change([old, new]: [Tally; 2]) -> (&'static str, String) {
    let change = if old.count == 0 {
        "added"
    } else if new.count == 0 {
        "removed"
    } else {
        "changed"
    };
    let (Some(a), Some(b), "changed") = (old.members, new.members, change) else {
        return (
            change,
            if change == "changed" {
                format!("{} before, {} now", old.count, new.count)
            } else {
                old.count.max(new.count).to_string()
            },
        );
    };
    let (left, in_place) = unmatched(unmatched([a, b], |digests| digests[2]).0, |digests| digests[1]);
    let ([removed, added], moved) = unmatched(left, |digests| digests[0]);
    let counts =
        [(added.len(), "added"), (removed.len(), "removed"), (moved, "moved"), (in_place, "with other properties")]
            .into_iter()
            .filter(|(count, _)| *count > 0);
    (change, counts.map(|(count, verb)| format!("{count} {verb}")).collect::<Vec<_>>().join(", "))
}

fn keys<K: Ord + Clone, V>([old, new]: [&BTreeMap<K, V>; 2]) -> BTreeSet<K> {
    old.keys().chain(new.keys()).cloned().collect()
}

/// The cells, kinds and names of the groups that both have, and that differ.
fn differing([old, new]: &[Inventory; 2]) -> Vec<(String, usize, String, u64)> {
    let cells = old.cells.iter().filter_map(|(name, cell)| Some((name, cell, new.cells.get(name)?)));
    let groups = cells.flat_map(|(name, a, b)| {
        (0..2).flat_map(move |group| {
            a.groups[group].iter().map(move |(key, tally)| (name, group, key, tally, b.groups[group].get(key)))
        })
    });
    groups
        .filter_map(|(name, group, key, a, b)| {
            b.filter(|b| a != *b).map(|b| (name.clone(), group, key.clone(), a.count.max(b.count)))
        })
        .collect()
}

/// None if they are the same design.
pub fn compare(files: [&File; 2]) -> Result<Vec<Difference>> {
    let mut both = for_both(files, |file| Inventory::default().take(file))?;
    let mut total = 0;
    let closer: Vec<_> = differing(&both)
        .into_iter()
        .filter(|(.., count)| {
            let fits = total + count <= MOST_SHAPES;
            if fits {
                total += count;
            }
            fits
        })
        .collect();
    if !closer.is_empty() {
        both = for_both(files, |file| {
            let mut inventory = Inventory::default();
            for (cell, group, name, _) in &closer {
                inventory.cells.entry(cell.clone()).or_default().groups[*group]
                    .insert(name.clone(), Tally { members: Some(Vec::new()), ..Tally::default() });
            }
            inventory.take(file)
        })?;
    }
    let mut found = Vec::new();
    for cell in keys(both.each_ref().map(|side| &side.cells)) {
        let mut cells = match both.each_mut().map(|side| side.cells.remove(&cell)) {
            [Some(old), Some(new)] => [old, new],
            [old, _] => {
                found.push(Difference {
                    cell: String::new(),
                    kind: "cell",
                    name: cell,
                    change: if old.is_some() { "removed" } else { "added" },
                    detail: String::new(),
                });
                continue;
            }
        };
        let mut note = |kind, name: &String, (change, detail)| {
            found.push(Difference { cell: cell.clone(), kind, name: name.clone(), change, detail })
        };
        for key in keys(cells.each_ref().map(|cell| &cell.items)) {
            item_changes(cells.each_mut().map(|cell| cell.items.remove(&key).unwrap_or_default()))
                .into_iter()
                .for_each(|change| note(key.0, &key.1, change));
        }
        for (group, kind) in GROUPS.into_iter().enumerate().rev() {
            for name in keys(cells.each_ref().map(|cell| &cell.groups[group])) {
                let [old, new] = cells.each_mut().map(|cell| cell.groups[group].remove(&name).unwrap_or_default());
                if (old.count, old.sum) != (new.count, new.sum) {
                    note(kind, &name, group_change([old, new]));
                }
            }
        }
    }
    if found.is_empty() && for_both(files, |file| file.essence()).map(|[old, new]| old != new)? {
        let (cell, name, detail) = (String::new(), "else".into(), "in a way that cadfs cannot name".into());
        found.push(Difference { cell, kind: UNNAMED, name, change: "changed", detail });
    }
    found.sort_by(|a, b| (&a.cell, a.is_minor()).cmp(&(&b.cell, b.is_minor())));
    Ok(found)
}
