//! Designs as the things that are in them, for comparing and drawing.
//!
//! A reader tells a `Sink` what it can name in a file. Two files that tell the same are the same design only if their
//! essences are the same too.

mod compare;
mod drawing;
mod essence;
pub(super) mod kicad;
mod layouts;
mod netlists;
mod oasis;
mod statements;
mod svg;

use std::io::Read;

pub use compare::{Difference, compare};
pub use svg::{Viewport, overlay};

use super::{Format, Placement, Rect, Scanner, digest};
use crate::error::{Result, fail};

pub type Point = [f64; 2];

/// A file to be read, perhaps several times.
pub struct File<'a> {
    pub name: Vec<u8>,
    pub open: Box<dyn Fn() -> Box<dyn Read + 'a> + Sync + 'a>,
}

/// Something with a name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Item {
    pub place: String,
    /// What it is, in a few words.
    pub label: String,
    /// A digest of all else about it.
    pub rest: u64,
}

/// Something with no name, which is known by where it is.
#[derive(Clone, Copy)]
pub struct Shape<'a> {
    pub points: &'a [Point],
    /// With none, the points are a polygon's.
    pub width: Option<f64>,
    pub rest: u64,
}

#[derive(Clone)]
pub struct Instance {
    pub cell: String,
    pub placement: Placement,
    /// Columns and rows.
    pub grid: [u32; 2],
    /// The cell's box, where the file gives it.
    pub extent: Option<Rect>,
    /// A digest of what is not drawn, such as its name in a GDS.
    pub properties: u64,
}

pub trait Sink {
    /// What follows is in this cell. The file itself is the cell with no name.
    fn cell(&mut self, name: &str) -> Result<()>;
    fn item(&mut self, kind: &'static str, name: &str, item: Item) -> Result<()>;
    fn shape(&mut self, layer: &str, shape: Shape) -> Result<()>;
    /// One that has a name has been told of as an item too.
    fn instance(&mut self, instance: &Instance, is_named: bool) -> Result<()>;
    /// Part of an item, and so only to be drawn.
    fn detail(&mut self, layer: &str, shape: Shape) -> Result<()>;
}

pub(super) fn mix(state: u64, value: u64) -> u64 {
    let product = u128::from(state ^ 0x243f_6a88_85a3_08d3) * u128::from(value ^ 0x9e37_79b9_7f4a_7c15);
    product as u64 ^ (product >> 64) as u64
}

/// In millionths, so that the same length in other units is the same number.
fn exact(length: f64) -> i64 {
    (length * 1e6 + 0.5f64.copysign(length)) as i64
}

fn shown(numbers: &[f64]) -> String {
    numbers.iter().map(|number| (exact(*number) as f64 / 1e6).to_string()).collect::<Vec<_>>().join(" ")
}

impl Shape<'_> {
    /// Digests of its form, and of that with its place. Where an outline starts, its direction and points in the middle
    /// of its edges do not count.
    fn digests(&self) -> [u64; 2] {
        let count = self.points.len();
        let is_polygon = self.width.is_none();
        let at = |index: usize| self.points[index % count].map(exact);
        let corner = (0..count).map(at).min().unwrap_or_default();
        let local = |index| [0, 1].map(|axis| at(index)[axis].wrapping_sub(corner[axis]));
        let mut sum = 0u64;
        let mut start = 0;
        let edges = if is_polygon { count } else { count.saturating_sub(1) };
        let line = |a: [i64; 2], b: [i64; 2], c: [i64; 2]| {
            let side = |p: [i64; 2], q: [i64; 2], axis: usize| i128::from(q[axis].wrapping_sub(p[axis]));
            side(a, b, 0) * side(b, c, 1) == side(a, b, 1) * side(b, c, 0)
        };
        let first = (0..count).find(|index| is_polygon && at(*index) == corner).unwrap_or(0);
        for end in 1..=edges {
            let [a, b] = [start, end].map(|index| local(first + index));
            if end == edges || !line(a, b, local(first + end + 1)) {
                sum = sum.wrapping_add(
                    [a.min(b), a.max(b)].as_flattened().iter().fold(1, |state, value| mix(state, *value as u64)),
                );
                start = end;
            }
        }
        let form = mix(mix(sum, self.rest), self.width.map_or(u64::MAX, |width| exact(width) as u64));
        [form, mix(mix(form, corner[0] as u64), corner[1] as u64)]
    }
}

impl Instance {
    fn digests(&self) -> [u64; 2] {
        let Placement { matrix, spans } = self.placement;
        let form = digest((&self.cell, self.grid, spans.map(|span| span.map(exact))));
        [form, digest((form, matrix.map(exact)))]
    }
}

impl Format {
    pub fn is_compared(self) -> bool {
        !matches!(self, Self::OpenScad | Self::FreeCad | Self::FileList | Self::Startup)
    }
}

impl File<'_> {
    /// If its name does not say what it is and its first bytes do, the name gets that ending. git's temporaries have none.
    #[must_use]
    pub fn named_by_content(mut self) -> Self {
        const STARTS: [(&[u8], &str); 8] = [
            (b"\0\x06\0\x02", ".gds"),
            (b"%SEMI-OASIS", ".oas"),
            (b"magic\ntech ", ".mag"),
            (b"(kicad_pcb", ".kicad_pcb"),
            (b"(kicad_sch", ".kicad_sch"),
            (b"v {xschem", ".sch"),
            (b"G {", ".sch"),
            (b"EESchema Schematic", ".sch"),
        ];
        if Format::of(&self.name).is_none() {
            let mut start = Vec::new();
            // What cannot be read fails later.
            Scanner::unpacked((self.open)()).map(|bytes| bytes.take(64).read_to_end(&mut start)).ok();
            let mut start = crate::text::decode(&start).into_owned();
            start.retain(|byte| *byte != b'\r');
            self.name.extend(
                STARTS.iter().find(|(sign, _)| start.starts_with(sign)).map_or("", |(_, ending)| ending).bytes(),
            );
        }
        self
    }

    pub fn has_bytes_of(&self, other: &File) -> Result<bool> {
        let mut sources = [(self.open)(), (other.open)()];
        let mut pieces = [Vec::new(), Vec::new()];
        loop {
            for (source, piece) in sources.iter_mut().zip(&mut pieces) {
                piece.clear();
                source.take(1 << 20).read_to_end(piece)?;
            }
            if pieces[0] != pieces[1] || pieces[0].is_empty() {
                return Ok(pieces[0] == pieces[1]);
            }
        }
    }

    fn format(&self) -> Option<Format> {
        Format::of(&self.name).filter(|format| format.is_compared())
    }

    fn tell(&self, sink: &mut dyn Sink) -> Result<()> {
        let read = match self.format() {
            Some(Format::Gds) => return layouts::gds(&mut Scanner::binary((self.open)())?, sink),
            Some(Format::Oasis) => {
                let names = super::oasis::names(&mut Scanner::binary((self.open)())?)?;
                return oasis::read(&mut Scanner::binary((self.open)())?, &names, sink);
            }
            Some(Format::Vhdl) => statements::vhdl,
            Some(Format::Lef) => statements::lef,
            Some(Format::Def) => statements::def,
            Some(Format::Magic) => layouts::magic,
            Some(Format::Kicad) => kicad::read,
            Some(Format::Schematic) => netlists::xschem,
            Some(Format::Spice) => netlists::spice,
            Some(Format::Verilog) => netlists::verilog,
            _ => fail!(Invalid, "it is not in a format that is compared as a design"),
        };
        Scanner::text((self.open)())?.read_with(|scanner| read(scanner, sink))
    }

    fn essence(&self) -> Result<u64> {
        let read = match self.format() {
            Some(Format::Gds) => return essence::layouts::gds(&mut Scanner::binary((self.open)())?),
            Some(Format::Magic) => essence::layouts::magic,
            Some(Format::Kicad) => essence::kicad::read,
            Some(Format::Schematic) => essence::netlists::xschem,
            Some(Format::Spice) if super::extension(&self.name).is_some_and(|ending| ending == b"scs") => {
                |scanner: &mut Scanner| essence::netlists::spice(scanner, true)
            }
            Some(Format::Spice) => |scanner: &mut Scanner| essence::netlists::spice(scanner, false),
            Some(Format::Lef | Format::Def) => essence::netlists::lef_def,
            Some(Format::Verilog) => essence::hdl::verilog,
            Some(Format::Vhdl) => essence::hdl::vhdl,
            // Every record of OASIS is told, or the file is refused.
            _ => return Ok(0),
        };
        let mut scanner = Scanner::text((self.open)())?;
        let essence = scanner.read_with(read)?;
        if scanner.has_cut {
            fail!(TooLarge, "it has a line, a word or a text of more than 1 MiB");
        }
        Ok(essence)
    }
}

/// Does the same work on the old and the new, side by side.
fn for_both<T: Sync, U: Send>(sides: [T; 2], work: impl Fn(&T) -> Result<U> + Sync) -> Result<[U; 2]> {
    std::thread::scope(|scope| {
        let old = scope.spawn(|| work(&sides[0]));
        let new = work(&sides[1]);
        Ok([old.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?, new?])
    })
}

#[cfg(test)]
mod tests;
