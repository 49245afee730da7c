//! A first reading of a library, which sums up each cell in little memory.

use std::collections::{BTreeMap, HashMap};

use super::stream::{self, Piece, digests, placed_cell, points, records, text_of};
use crate::error::{Result, fail};
use crate::formats::design::File;
use crate::formats::gds::{self, Element};
use crate::formats::{Placement, Rect, digest};
use crate::text::excerpt;

/// A cell's elements are summed in buckets, about four to each, and only the buckets that differ are looked into.
const MOST_BUCKETS: usize = 1 << 19;
/// Of cells, and of the layers, other cells and sixteens of buckets that each has.
const MOST_ENTRIES: usize = 2_000_000;
const DEEPEST: usize = 200;

#[derive(Default)]
pub struct Cell {
    /// Of its elements, in any order.
    pub sum: u64,
    /// Of its records before those, less the dates.
    pub start: u64,
    buckets: Vec<u64>,
    /// Each cell that it places, how often, and the box round where.
    pub uses: BTreeMap<Vec<u8>, Placed>,
    /// The box round its own shapes on each layer, in database units.
    layers: BTreeMap<i64, Rect>,
}

pub struct Placed {
    pub count: i64,
    /// For each way in which it is turned and scaled, a placement that spans all those.
    spreads: Vec<([f64; 4], Rect)>,
}

#[derive(Default)]
pub struct Survey {
    pub header: Vec<u8>,
    pub cells: HashMap<Vec<u8>, Cell>,
}

/// An element's layer and data type as one number.
pub fn layer_of(element: &[u8]) -> i64 {
    let short = |body: &[u8]| body.first_chunk().map_or(0, |bytes| i64::from(u16::from_be_bytes(*bytes)));
    let part = |(kind, body)| match kind {
        gds::LAYER => short(body) << 16,
        gds::DATATYPE | gds::TEXTTYPE | gds::BOXTYPE | gds::NODETYPE => short(body),
        _ => 0,
    };
    records(element).map(part).sum()
}

pub fn parsed(bytes: &[u8]) -> Element {
    let mut element = Element::default();
    for (kind, body) in records(bytes) {
        element.take(kind, body);
    }
    element
}

/// Which digests the elements have in which the three sides of a cell may differ.
pub struct Sieve(Vec<bool>);

impl Sieve {
    pub fn of(sides: [&Cell; 3]) -> Self {
        // Each number of buckets is a power of two, so the finer fold into the coarser.
        let count = sides.iter().map(|cell| cell.buckets.len()).min().unwrap_or(0).max(1);
        let sum = |cell: &Cell, bucket: usize| {
            cell.buckets.iter().skip(bucket).step_by(count).fold(0, |sum, part| part.wrapping_add(sum))
        };
        Self((0..count).map(|bucket| sides.iter().any(|cell| sum(cell, bucket) != sum(sides[0], bucket))).collect())
    }

    pub fn passes(&self, digest: u64) -> bool {
        self.0[digest as usize % self.0.len()]
    }
}

impl Cell {
    fn add(&mut self, bytes: &[u8], values: &mut Vec<u64>) {
        let value = digests(bytes)[1];
        self.sum = self.sum.wrapping_add(value);
        values.push(value);
        if values.len() >= 2 * MOST_BUCKETS {
            self.fill_buckets(values);
        }
        if let Some(name) = placed_cell(bytes) {
            let (placement, _) = parsed(bytes).placement();
            let [a, b, _, d, e, _] = placement.matrix;
            let origins = placement.place(Rect::point(0.0, 0.0));
            let placed = self.uses.entry(name.to_vec()).or_insert(Placed { count: 0, spreads: Vec::new() });
            placed.count += 1;
            let is_full = placed.spreads.len() >= 64;
            match placed.spreads.iter_mut().find(|(turn, _)| *turn == [a, b, d, e] || is_full) {
                Some((_, spread)) => *spread = spread.union(origins),
                None => placed.spreads.push(([a, b, d, e], origins)),
            }
        } else if let Some((_, body)) =
            records(bytes).find(|(kind, _)| *kind == gds::XY).filter(|_| bytes[2] != gds::TEXT)
        {
            let span = |[low, high]: [[i32; 2]; 2], [x, y]: [i32; 2]| {
                [[low[0].min(x), low[1].min(y)], [high[0].max(x), high[1].max(y)]]
            };
            let [[left, bottom], [right, top]] = points(body).fold([[i32::MAX; 2], [i32::MIN; 2]], span);
            let reach = if bytes[2] == gds::PATH { parsed(bytes).width.abs() / 2.0 } else { 0.0 };
            let extent = Rect::new([left, bottom, right, top].map(f64::from)).grown(reach);
            self.layers.entry(layer_of(bytes)).and_modify(|all| *all = all.union(extent)).or_insert(extent);
        }
    }

    fn fill_buckets(&mut self, values: &mut Vec<u64>) {
        let count = (values.len() / 4 + 1).next_power_of_two().min(MOST_BUCKETS).max(self.buckets.len());
        self.buckets.resize(count, 0);
        for value in values.drain(..) {
            let bucket = &mut self.buckets[value as usize % count];
            *bucket = bucket.wrapping_add(value);
        }
    }
}

impl Survey {
    pub fn of(file: &File) -> Result<Self> {
        let mut survey = Self::default();
        let (mut name, mut cell) = (Vec::new(), Cell::default());
        let mut values = Vec::new();
        let mut entries = 0;
        stream::read(file, |piece| {
            match piece {
                Piece::Header(bytes) => survey.header = bytes.to_vec(),
                Piece::Start(own, bytes) => {
                    (name, cell.start) = (own.to_vec(), digest(Vec::from_iter(records(bytes).skip(2))))
                }
                Piece::Element(bytes) => cell.add(bytes, &mut values),
                Piece::End(_) => {
                    cell.fill_buckets(&mut values);
                    entries += 1 + cell.uses.len() + cell.layers.len() + cell.buckets.len() / 16;
                    if survey.cells.insert(name.clone(), std::mem::take(&mut cell)).is_some() {
                        let name = excerpt(&name);
                        fail!(Invalid, "it has two cells named {name}");
                    }
                }
            }
            if entries + cell.uses.len() + cell.layers.len() > MOST_ENTRIES {
                fail!(
                    TooLarge,
                    "it has more than about 100 million elements, or two million layers and subcells in its cells"
                );
            }
            Ok(())
        })?;
        Ok(survey)
    }

    /// The micrometres in a database unit.
    pub fn unit(&self) -> f64 {
        records(&self.header).find(|(kind, _)| *kind == gds::UNITS).map_or(1e-3, |(_, body)| gds::unit(body))
    }

    pub fn library_name(&self) -> Option<&[u8]> {
        text_of(&self.header, gds::LIBNAME)
    }

    /// A box round all that a cell has on each layer, however deep.
    pub fn extents(&self, name: &[u8], known: &mut Extents, depth: usize) -> BTreeMap<i64, Rect> {
        let Some(cell) = self.cells.get(name).filter(|_| depth < DEEPEST && !known.contains_key(name)) else {
            return known.get(name).cloned().unwrap_or_default();
        };
        known.insert(name.to_vec(), BTreeMap::new());
        let mut layers = cell.layers.clone();
        for (child, placed) in &cell.uses {
            for (layer, extent) in self.extents(child, known, depth + 1) {
                for ([a, b, d, e], Rect { edges: [left, bottom, right, top] }) in placed.spreads.iter().copied() {
                    let spans = [[right - left, 0.0], [0.0, top - bottom]];
                    let extent = Placement { matrix: [a, b, left, d, e, bottom], spans }.place(extent);
                    layers.entry(layer).and_modify(|all| *all = all.union(extent)).or_insert(extent);
                }
            }
        }
        known.insert(name.to_vec(), layers.clone());
        layers
    }
}

/// Those that have been worked out, by cell.
pub type Extents = HashMap<Vec<u8>, BTreeMap<i64, Rect>>;
