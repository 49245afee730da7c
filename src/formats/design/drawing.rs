//! Two layouts merged cell by cell, each shape and instance marked as in the old one, the new one or both.
//!
//! Of a design too large to hold, one in so many is kept, chosen by digest so that both sides keep the same. Layers
//! that differ are thinned last.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::compare::Inventory;
use super::{File, Instance, Item, Point, Shape, Sink, for_both};
use crate::error::Result;
use crate::formats::Rect;

/// For layers that are the same, and again for those that differ.
const MOST_SHAPES: u64 = 300_000;
const MOST_POINTS: usize = 6_000_000;

#[derive(Clone, Copy, Debug, Hash, PartialEq, Eq, PartialOrd, Ord)]
pub enum Side {
    Both,
    Old,
    New,
}

pub struct Outline {
    pub layer: String,
    pub points: Vec<Point>,
    pub width: Option<f64>,
    pub extent: Rect,
}

#[derive(Default)]
pub struct Cell {
    /// Each by its digest.
    pub shapes: HashMap<u64, (Side, Outline)>,
    pub instances: HashMap<u64, (Side, Instance)>,
}

#[derive(Default)]
pub struct Drawing {
    pub cells: BTreeMap<String, Cell>,
    pub is_thinned: bool,
}

/// A file and the files of its components. Each of those is the cell that it is named after.
pub type Files<'a, 'b> = &'a [File<'b>];

fn tell_all(files: Files, sink: &mut dyn Sink) -> Result<()> {
    for (index, file) in files.iter().enumerate() {
        let stem = file.name.strip_suffix(b".mag").filter(|_| index > 0).unwrap_or_default();
        // A component that cannot be read is drawn as its box.
        sink.cell(&crate::text::printable(stem))
            .and_then(|()| file.tell(sink))
            .or_else(|error| if index == 0 { Err(error) } else { Ok(()) })?;
    }
    Ok(())
}

struct Collector<'a> {
    side: Side,
    inventories: &'a [Inventory; 2],
    /// The old and the new name of the top cell, if they differ.
    renamed: &'a Option<[String; 2]>,
    /// One in so many is kept of what is the same, and of what differs.
    strides: [u64; 2],
    cells: BTreeMap<String, Cell>,
    current: String,
    points: usize,
}

impl Collector<'_> {
    fn keeps(&self, group: usize, name: &str, digest: u64) -> bool {
        let differs = || {
            let [old, new] = self
                .inventories
                .each_ref()
                .map(|side| side.cells.get(&self.current).and_then(|cell| cell.groups[group].get(name)));
            old != new
        };
        self.points < MOST_POINTS
            && (self.strides == [1; 2] || digest.is_multiple_of(self.strides[usize::from(differs())]))
    }

    fn own(&mut self) -> &mut Cell {
        self.cells.entry(self.current.clone()).or_default()
    }
}

impl Sink for Collector<'_> {
    fn cell(&mut self, name: &str) -> Result<()> {
        self.current = self.renamed.as_ref().filter(|[old, _]| old == name).map_or(name, |[_, new]| new).into();
        Ok(())
    }

    fn item(&mut self, _: &'static str, _: &str, _: Item) -> Result<()> {
        Ok(())
    }

    fn shape(&mut self, layer: &str, shape: Shape) -> Result<()> {
        let digest = shape.digests()[1];
        let side = self.side;
        let extent = || shape.points.iter().map(|&[x, y]| Rect::point(x, y)).reduce(Rect::union);
        if let Some(extent) = self.keeps(0, layer, digest).then(extent).flatten() {
            self.points += shape.points.len();
            let outline = Outline {
                layer: layer.into(),
                points: shape.points.into(),
                width: shape.width,
                extent: extent.grown(shape.width.unwrap_or(0.0) / 2.0),
            };
            self.own().shapes.insert(super::digest((layer, digest)), (side, outline));
        }
        Ok(())
    }

    fn instance(&mut self, instance: &Instance, _: bool) -> Result<()> {
        let digest = instance.digests()[1];
        let side = self.side;
        if self.keeps(1, &instance.cell, digest) {
            self.own().instances.insert(digest, (side, instance.clone()));
        }
        Ok(())
    }

    fn detail(&mut self, layer: &str, shape: Shape) -> Result<()> {
        self.shape(layer, shape)
    }
}

fn merge<T>(old: &mut HashMap<u64, (Side, T)>, new: HashMap<u64, (Side, T)>) {
    for (digest, member) in new {
        old.entry(digest).and_modify(|(side, _)| *side = Side::Both).or_insert(member);
    }
}

/// The fullest of the top cells that the other side lacks.
fn own_top(side: &Inventory, other: &Inventory) -> Option<String> {
    let used: BTreeSet<_> = side.cells.values().flat_map(|cell| cell.groups[1].keys()).collect();
    let tops = side.cells.iter().filter(|(name, _)| !used.contains(name) && !other.cells.contains_key(*name));
    let fullest = tops
        .max_by_key(|(_, cell)| cell.groups.iter().flat_map(BTreeMap::values).map(|tally| tally.count).sum::<u64>());
    fullest.map(|(name, _)| name.clone())
}

pub fn draw([old, new]: [Files; 2]) -> Result<Drawing> {
    let mut inventories = for_both([old, new], |files| {
        let mut inventory = Inventory::for_drawing();
        tell_all(files, &mut inventory).map(|()| inventory.finish())
    })?;
    let [before, after] = &mut inventories;
    let renamed = own_top(before, after).zip(own_top(after, before)).map(<[String; 2]>::from);
    if let Some([old, new]) = &renamed {
        let top = before.cells.remove(old).unwrap_or_default();
        before.cells.insert(new.clone(), top);
    }
    let mut counts = [[0; 2]; 2];
    for (index, side) in inventories.iter().enumerate() {
        for (name, cell, group) in side.cells.iter().flat_map(|(name, cell)| [(name, cell, 0), (name, cell, 1)]) {
            for (key, tally) in &cell.groups[group] {
                let differs = inventories[1 - index].cells.get(name).and_then(|other| other.groups[group].get(key))
                    != Some(tally);
                counts[usize::from(differs)][index] += tally.count;
            }
        }
    }
    let strides = counts.map(|[old, new]| old.max(new).div_ceil(MOST_SHAPES).max(1));
    let [old, new] = for_both([(old, Side::Old), (new, Side::New)], |&(files, side)| {
        let mut collector = Collector {
            side,
            inventories: &inventories,
            renamed: &renamed,
            strides,
            cells: BTreeMap::new(),
            current: String::new(),
            points: 0,
        };
        tell_all(files, &mut collector).map(|()| (collector.cells, collector.points >= MOST_POINTS))
    })?;
    let mut drawing = Drawing { cells: old.0, is_thinned: strides != [1; 2] || old.1 || new.1 };
    for (name, cell) in new.0 {
        let known = drawing.cells.entry(name).or_default();
        merge(&mut known.shapes, cell.shapes);
        merge(&mut known.instances, cell.instances);
    }
    Ok(drawing)
}
