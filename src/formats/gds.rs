//! GDSII. Its references name structures in the same file.

use std::collections::BTreeMap;

use super::cells::{Cell, sum_up};
use super::scanner::Scanner;
use super::{Placement, Reading, Rect};
use crate::error::{Result, fail};
use crate::text;

pub const HEADER: u8 = 0x00;
pub const BGNLIB: u8 = 0x01;
pub const LIBNAME: u8 = 0x02;
pub const UNITS: u8 = 0x03;
pub const ENDLIB: u8 = 0x04;
pub const BGNSTR: u8 = 0x05;
pub const STRNAME: u8 = 0x06;
pub const ENDSTR: u8 = 0x07;
pub const BOUNDARY: u8 = 0x08;
pub const PATH: u8 = 0x09;
pub const SREF: u8 = 0x0a;
pub const AREF: u8 = 0x0b;
pub const TEXT: u8 = 0x0c;
pub const LAYER: u8 = 0x0d;
pub const DATATYPE: u8 = 0x0e;
const WIDTH: u8 = 0x0f;
pub const XY: u8 = 0x10;
pub const ENDEL: u8 = 0x11;
pub const SNAME: u8 = 0x12;
const COLROW: u8 = 0x13;
pub const NODE: u8 = 0x15;
pub const TEXTTYPE: u8 = 0x16;
const PRESENTATION: u8 = 0x17;
const STRING: u8 = 0x19;
const STRANS: u8 = 0x1a;
pub const MAG: u8 = 0x1b;
pub const ANGLE: u8 = 0x1c;
const PATHTYPE: u8 = 0x21;
const ELFLAGS: u8 = 0x26;
pub const NODETYPE: u8 = 0x2a;
pub const BOX: u8 = 0x2d;
pub const BOXTYPE: u8 = 0x2e;
const PLEX: u8 = 0x2f;

/// How far a path goes on before its first point, and after its last.
pub const EXTENSIONS: [u8; 2] = [0x30, 0x31];
pub const ZERO_BY_DEFAULT: [u8; 8] =
    [WIDTH, PRESENTATION, STRANS, ANGLE, PATHTYPE, ELFLAGS, EXTENSIONS[0], EXTENSIONS[1]];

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
    path_type: u8,
    ends: [f64; 2],
}

/// Excess-64, base 16.
pub fn real(bytes: &[u8]) -> f64 {
    let Some(bits) = bytes.first_chunk().map(|bytes| u64::from_be_bytes(*bytes)) else { return 0.0 };
    let size = (bits << 8 >> 8) as f64 * 16f64.powi(i32::from(bytes[0] & 0x7f) - 64 - 14);
    if bytes[0] & 0x80 == 0 { size } else { -size }
}

pub fn integer(bytes: &[u8]) -> f64 {
    bytes.first_chunk().map_or(0.0, |bytes| f64::from(i32::from_be_bytes(*bytes)))
}

pub fn unpadded(bytes: &[u8]) -> &[u8] {
    bytes.split(|&byte| byte == 0).next().unwrap_or_default()
}

fn add(cell: &mut Cell, element: &Element, reading: &mut Reading) -> Result<()> {
    match (element.kind, &element.points[..]) {
        (BOUNDARY | BOX, points) => points.iter().for_each(|&[x, y]| cell.cover(Rect::point(x, y))),
        (PATH, points) => cell.cover_path(points, element.width.abs() / 2.0, element.path_ends()),
        (TEXT, _) => cell.label(&element.name, reading)?,
        (SREF | AREF, [_, ..]) => {
            let (placement, grid) = element.placement();
            cell.place(&element.name, placement, (grid[0] * grid[1]) as u64, reading)?
        }
        _ => {}
    }
    Ok(())
}

impl Element {
    /// Returns whether the record is one that gives an element's name, place or width.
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
            _ => {
                self.path_type = if kind == PATHTYPE { body.last().copied().unwrap_or(0) } else { self.path_type };
                EXTENSIONS
                    .iter()
                    .zip(&mut self.ends)
                    .filter(|(own, _)| **own == kind)
                    .for_each(|(_, end)| *end = integer(body));
                return false;
            }
        }
        true
    }

    /// How far a path goes on before its first point, and after its last.
    pub fn path_ends(&self) -> [f64; 2] {
        match self.path_type {
            1 | 2 => [self.width.abs() / 2.0; 2],
            4 => self.ends,
            _ => [0.0; 2],
        }
    }

    /// For a reference, with its columns and rows.
    pub fn placement(&self) -> (Placement, [f64; 2]) {
        let [x, y] = self.points.first().copied().unwrap_or_default();
        let mut placement = Placement::at([x, y], self.magnification.unwrap_or(1.0), self.degrees, self.is_mirrored);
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
    is_over: bool,
}

impl<'a, 'b> Records<'a, 'b> {
    pub fn new(scanner: &'a mut Scanner<'b>) -> Self {
        Self { scanner, offset: 0, is_over: false }
    }

    /// Each record's kind and body, up to the end of the library. Padding may follow that.
    pub fn next(&mut self) -> Result<Option<(u8, &[u8])>> {
        Ok(self.next_whole()?.filter(|record| record[2] != ENDLIB).map(|record| (record[2], &record[4..])))
    }

    /// Each record with its length, kind and type of data. The last is `ENDLIB`.
    pub fn next_whole(&mut self) -> Result<Option<&[u8]>> {
        let offset = self.offset;
        let (len, kind) = match *self.scanner.ahead(4)? {
            _ if self.is_over => return Ok(None),
            [high, low, kind, _] => (usize::from(u16::from_be_bytes([high, low])), kind),
            [] if offset == 0 => return Ok(None),
            _ => fail!(Invalid, "it ends at byte {offset} with no ENDLIB, so it may have been cut short"),
        };
        if len < 4 || (offset == 0) != (kind == HEADER) {
            fail!(Invalid, "there is no GDSII record at byte {offset}");
        }
        let record = self.scanner.take(len)?;
        self.offset += record.len() as u64;
        self.is_over = kind == ENDLIB;
        Ok(Some(record))
    }
}

/// Where a record stands among those of an element.
pub fn rank(kind: u8) -> u8 {
    match kind {
        ELFLAGS => 1,
        PLEX => 2,
        LAYER => 3,
        DATATYPE | TEXTTYPE | NODETYPE | BOXTYPE | SNAME => 4,
        PRESENTATION => 5,
        PATHTYPE => 6,
        WIDTH => 7,
        _ if EXTENSIONS.contains(&kind) => 8,
        STRANS => 9,
        MAG | ANGLE => 10,
        COLROW => 11,
        XY => 12,
        _ => 13,
    }
}

/// The length and the type of data of those records that may say nothing.
pub fn usual_form(kind: u8) -> Option<[u8; 4]> {
    let (len, data_type) = match kind {
        HEADER | PATHTYPE => (6, 2),
        BGNLIB | BGNSTR => (28, 2),
        PRESENTATION | STRANS | ELFLAGS => (6, 1),
        MAG | ANGLE => (12, 5),
        _ if kind == WIDTH || EXTENSIONS.contains(&kind) => (8, 3),
        _ => return None,
    };
    Some([0, len, kind, data_type])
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
            ENDEL => add(&mut cell, &element, reading).map(|()| element.kind = ENDEL)?,
            _ => drop(element.take(kind, body)),
        }
    }
    Ok(size)
}

pub fn read(scanner: &mut Scanner, reading: &mut Reading) -> Result<()> {
    let mut cells = BTreeMap::new();
    let unit = scan(scanner, &mut cells, reading)?;
    sum_up(cells, unit, reading)
}
