//! GDSII. Its references name structures in the same file. Its ports are the texts of its top cells, and its extent
//! is theirs, in micrometres.

use std::collections::{BTreeMap, HashSet};

use super::scanner::Scanner;
use super::{Means, Placement, Reading, Rect, too_deep};
use crate::error::{Result, fail};
use crate::text;

const HEADER: u8 = 0x00;
pub const UNITS: u8 = 0x03;
const ENDLIB: u8 = 0x04;
pub const STRNAME: u8 = 0x06;
const ENDSTR: u8 = 0x07;
pub const BOUNDARY: u8 = 0x08;
pub const PATH: u8 = 0x09;
pub const SREF: u8 = 0x0a;
pub const AREF: u8 = 0x0b;
pub const TEXT: u8 = 0x0c;
const WIDTH: u8 = 0x0f;
const XY: u8 = 0x10;
pub const ENDEL: u8 = 0x11;
const SNAME: u8 = 0x12;
const COLROW: u8 = 0x13;
const STRING: u8 = 0x19;
const STRANS: u8 = 0x1a;
const MAG: u8 = 0x1b;
const ANGLE: u8 = 0x1c;
pub const BOX: u8 = 0x2d;

/// A cell with more texts than this is not naming pins with them.
const MOST_TEXTS: usize = 10_000;

#[derive(Default)]
struct Cell {
    extent: Option<Rect>,
    texts: Vec<Vec<u8>>,
    /// For each cell used, the count, and one placement for each orientation, spanning all the instances in it.
    uses: BTreeMap<String, (u64, Vec<Placement>)>,
}

#[derive(Default)]
pub struct Element {
    pub kind: u8,
    pub name: Vec<u8>,
    pub points: Vec<[f64; 2]>,
    pub width: f64,
    grid: [f64; 2],
    is_mirrored: bool,
    magnification: Option<f64>,
    degrees: f64,
}

/// Excess-64, base 16.
fn real(bytes: &[u8]) -> f64 {
    let Some(bits) = bytes.first_chunk().map(|bytes| u64::from_be_bytes(*bytes)) else { return 0.0 };
    let size = (bits << 8 >> 8) as f64 * 16f64.powi(i32::from(bytes[0] & 0x7f) - 64 - 14);
    if bytes[0] & 0x80 == 0 { size } else { -size }
}

fn integer(bytes: &[u8]) -> f64 {
    bytes.first_chunk().map_or(0.0, |bytes| f64::from(i32::from_be_bytes(*bytes)))
}

pub fn unpadded(bytes: &[u8]) -> &[u8] {
    bytes.split(|&byte| byte == 0).next().unwrap_or_default()
}

impl Cell {
    fn cover(&mut self, rect: Rect) {
        self.extent = Some(self.extent.map_or(rect, |extent| extent.union(rect)));
    }

    fn add(&mut self, element: &Element, reading: &mut Reading) -> Result<()> {
        match (element.kind, &element.points[..]) {
            (BOUNDARY | BOX, points) => points.iter().for_each(|&[x, y]| self.cover(Rect::point(x, y))),
            (PATH, points) => {
                for pair in points.windows(2) {
                    let [x0, y0] = pair[0];
                    let [x1, y1] = pair[1];
                    let half = element.width.abs() / 2.0 / (x1 - x0).hypot(y1 - y0).max(1.0);
                    let dx = (y1 - y0).abs() * half;
                    let dy = (x1 - x0).abs() * half;
                    self.cover(Rect::new([x0.min(x1) - dx, y0.min(y1) - dy, x0.max(x1) + dx, y0.max(y1) + dy]));
                }
            }
            (TEXT, _) if self.texts.len() < MOST_TEXTS => {
                reading.hold(element.name.len()).map(|()| self.texts.push(element.name.clone()))?
            }
            (SREF | AREF, [_, ..]) => self.place(element, reading)?,
            _ => {}
        }
        Ok(())
    }

    fn place(&mut self, element: &Element, reading: &mut Reading) -> Result<()> {
        let (placement, grid) = element.placement();
        let (count, placements) = self.uses.entry(text::printable(&element.name)).or_default();
        *count = count.saturating_add((grid[0] * grid[1]) as u64);
        let turn = |placement: &Placement| [0, 1, 3, 4].map(|index| placement.matrix[index]);
        let Some(like) = placements.iter_mut().rev().take(16).find(|other| turn(other) == turn(&placement)) else {
            placements.push(placement);
            return reading.hold(element.name.len());
        };
        let [left, bottom, right, top] =
            like.place(Rect::point(0.0, 0.0)).union(placement.place(Rect::point(0.0, 0.0))).edges;
        (like.matrix[2], like.matrix[5], like.spans) = (left, bottom, [[right - left, 0.0], [0.0, top - bottom]]);
        Ok(())
    }
}

impl Element {
    /// Returns whether the record is one that describes an element.
    pub fn take(&mut self, kind: u8, body: &[u8]) -> bool {
        match kind {
            BOUNDARY | PATH | SREF | AREF | TEXT | BOX => {
                *self = Self { kind, points: std::mem::take(&mut self.points), ..Self::default() }
            }
            XY => {
                self.points.clear();
                self.points.extend(body.chunks_exact(8).map(|point| [integer(point), integer(&point[4..])]));
            }
            SNAME | STRING => self.name = unpadded(body).to_vec(),
            WIDTH => self.width = integer(body),
            COLROW if body.len() == 4 => {
                self.grid = [0, 2].map(|at| f64::from(u16::from_be_bytes([body[at], body[at + 1]])))
            }
            STRANS => self.is_mirrored = body.first().is_some_and(|flags| flags & 0x80 != 0),
            MAG => self.magnification = Some(real(body)),
            ANGLE => self.degrees = real(body),
            _ => return false,
        }
        true
    }

    /// For a reference, with its columns and rows.
    pub fn placement(&self) -> (Placement, [f64; 2]) {
        let scale = self.magnification.unwrap_or(1.0);
        let flip = if self.is_mirrored { -1.0 } else { 1.0 };
        let (sin, cos) = self.degrees.to_radians().sin_cos();
        let [x, y] = self.points.first().copied().unwrap_or_default();
        let mut placement = Placement {
            matrix: [cos * scale, -sin * scale * flip, x, sin * scale, cos * scale * flip, y],
            ..Placement::IN_PLACE
        };
        let grid = self.grid.map(|count| count.max(1.0));
        for ((span, corner), count) in placement.spans.iter_mut().zip(self.points.iter().skip(1)).zip(grid) {
            *span = [corner[0] - x, corner[1] - y].map(|reach| reach * (count - 1.0) / count);
        }
        (placement, grid)
    }
}

pub struct Records<'a, 'b> {
    scanner: &'a mut Scanner<'b>,
    offset: u64,
}

impl<'a, 'b> Records<'a, 'b> {
    pub fn new(scanner: &'a mut Scanner<'b>) -> Self {
        Self { scanner, offset: 0 }
    }

    /// Each record's kind and body, up to the end of the library. Padding may follow that.
    pub fn next(&mut self) -> Result<Option<(u8, &[u8])>> {
        let offset = self.offset;
        let (len, kind) = match *self.scanner.take(4)? {
            [high, low, kind, _] => (usize::from(u16::from_be_bytes([high, low])), kind),
            [] if offset == 0 => return Ok(None),
            _ => fail!(Invalid, "it ends at byte {offset} with no ENDLIB, so it may have been cut short"),
        };
        if len < 4 || (offset == 0) != (kind == HEADER) {
            fail!(Invalid, "there is no GDSII record at byte {offset}");
        }
        let body = self.scanner.take(len - 4)?;
        self.offset += 4 + body.len() as u64;
        Ok((kind != ENDLIB).then_some((kind, body)))
    }
}

/// The micrometres in a database unit.
pub fn unit(units: &[u8]) -> f64 {
    real(units.get(8..).unwrap_or_default()) * 1e6
}

/// Returns the micrometres in a database unit.
fn scan(scanner: &mut Scanner, cells: &mut BTreeMap<String, Cell>, reading: &mut Reading) -> Result<f64> {
    let mut records = Records::new(scanner);
    let mut size = 1e-3;
    let mut name = String::new();
    let mut cell = Cell::default();
    let mut element = Element::default();
    while let Some((kind, body)) = records.next()? {
        match kind {
            UNITS => size = unit(body),
            STRNAME => name = text::printable(unpadded(body)),
            ENDSTR => reading
                .hold(name.len())
                .map(|()| drop(cells.insert(std::mem::take(&mut name), std::mem::take(&mut cell))))?,
            ENDEL => cell.add(&element, reading).map(|()| element.kind = ENDEL)?,
            _ => drop(element.take(kind, body)),
        }
    }
    Ok(size)
}

/// Works out the extent of `name` with all that it uses. `None` in `known` marks a cell that is being worked out.
fn extent<'a>(
    cells: &'a BTreeMap<String, Cell>,
    name: &'a str,
    known: &mut BTreeMap<&'a str, Option<Option<Rect>>>,
    depth: usize,
) -> Result<Option<Rect>> {
    too_deep(depth)?;
    let Some(cell) = cells.get(name) else { return Ok(None) };
    match known.get(name) {
        Some(Some(extent)) => return Ok(*extent),
        Some(None) => fail!(Invalid, "the cell {name} contains itself"),
        None => known.insert(name, None),
    };
    let mut all = cell.extent;
    for (used, (_, placements)) in &cell.uses {
        let placed = extent(cells, used, known, depth + 1)?
            .into_iter()
            .flat_map(|rect| placements.iter().map(move |at| at.place(rect)));
        all = placed.chain(all).reduce(Rect::union);
    }
    known.insert(name, Some(all));
    Ok(all)
}

pub fn read(scanner: &mut Scanner, reading: &mut Reading) -> Result<()> {
    let mut cells = BTreeMap::new();
    let unit = scan(scanner, &mut cells, reading)?;
    let used: HashSet<_> = cells.values().flat_map(|cell| cell.uses.keys()).collect();
    let mut known = BTreeMap::new();
    for (name, cell) in &cells {
        let whole = extent(&cells, name, &mut known, 0)?;
        if !used.contains(name) {
            whole.into_iter().for_each(|rect| reading.cover(Rect::new(rect.edges.map(|edge| edge * unit))));
            cell.texts.iter().try_for_each(|text| reading.port(text))?;
        }
        for (missing, (count, _)) in cell.uses.iter().filter(|(used, _)| !cells.contains_key(*used)) {
            reading.refer(missing.as_bytes(), Means::Missing, *count, None)?;
        }
    }
    let counts = |cell: Cell| cell.uses.into_iter().map(|(used, (count, _))| (used, count)).collect();
    reading.cells = cells.into_iter().map(|(name, cell)| (name, counts(cell))).collect();
    reading.sort_ports();
    Ok(())
}
