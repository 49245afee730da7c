//! What cadfs knows about the insides of files: the components, ports and extent of each design format.
//!
//! A reader streams its file, so memory is bounded by what it finds, and that by the limits here. One that meets a
//! fault keeps what it found before it.

pub mod design;
pub mod external;
mod freecad;
mod gds;
mod geometry;
mod kicad;
mod magic;
pub mod nearness;
mod openscad;
mod scanner;
mod spice;
pub mod sqlite;
mod tokens;
mod verilog;
mod xschem;

use std::collections::{BTreeMap, HashMap};
use std::io::{Read, Seek};

pub use geometry::{Placement, Rect};
use scanner::Scanner;

use crate::error::{Result, fail};

/// Of one file's distinct references, and of its ports, definitions and cells.
const MOST_ITEMS: usize = 1_000_000;
const DEEPEST: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Format {
    Magic,
    /// xschem's, or KiCad's before version 6.
    Schematic,
    Verilog,
    Spice,
    Kicad,
    OpenScad,
    FreeCad,
    Gds,
}

impl Format {
    pub fn of(name: &[u8]) -> Option<Self> {
        let name = name.to_ascii_lowercase();
        let name = name.strip_suffix(b".gz").unwrap_or(&name);
        Some(match &name[name.iter().rposition(|&byte| byte == b'.')? + 1..] {
            b"mag" => Self::Magic,
            b"sch" | b"sym" => Self::Schematic,
            b"v" | b"vh" | b"sv" | b"svh" => Self::Verilog,
            b"spice" | b"sp" | b"spi" | b"spc" | b"cir" | b"ckt" | b"cdl" => Self::Spice,
            b"kicad_sch" | b"kicad_pcb" => Self::Kicad,
            b"scad" => Self::OpenScad,
            b"fcstd" => Self::FreeCad,
            b"gds" | b"gds2" | b"gdsii" => Self::Gds,
            _ => return None,
        })
    }

    /// Its key under `[search]` in the settings.
    pub fn name(self) -> &'static str {
        match self {
            Self::Magic => "magic",
            Self::Schematic => "xschem",
            Self::Verilog => "verilog",
            Self::Spice => "spice",
            Self::Kicad => "kicad",
            Self::OpenScad => "openscad",
            Self::FreeCad => "freecad",
            Self::Gds => "gds",
        }
    }

    pub fn read(self, file: impl Read + Seek) -> Reading {
        let mut reading = Reading::default();
        let result = match self {
            Self::FreeCad => freecad::read(file, &mut reading),
            Self::Gds => Scanner::binary(file).and_then(|mut scanner| gds::read(&mut scanner, &mut reading)),
            _ => Scanner::text(file).and_then(|mut scanner| {
                let read = match self {
                    Self::Magic => magic::read,
                    Self::Schematic => xschem::read,
                    Self::Verilog => verilog::read,
                    Self::Spice => spice::read,
                    Self::Kicad => kicad::read,
                    _ => openscad::read,
                };
                read(&mut scanner, &mut reading).map_err(|error| error.about(format!("line {}", scanner.line())))
            }),
        };
        reading.finish(result)
    }
}

/// How a reference finds its file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Means {
    File,
    /// A file that need not exist, such as a symbol's schematic.
    FileIfAny,
    /// Whichever file defines the name.
    Definition,
    /// A structure that should have been in the same file.
    Missing,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Reference {
    pub name: Vec<u8>,
    pub means: Means,
    /// Instances. Zero for a file that is only included.
    pub count: u64,
    pub placements: Vec<Placement>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Reading {
    pub references: Vec<Reference>,
    /// The modules or subcircuits that other files can name.
    pub definitions: Vec<Vec<u8>>,
    /// In order where the format gives that a meaning, and otherwise sorted.
    pub ports: Vec<String>,
    pub extent: Option<Rect>,
    /// For a file that holds a whole hierarchy: each cell with the count of each that it uses.
    pub cells: BTreeMap<String, BTreeMap<String, u64>>,
    pub fault: Option<String>,
    known: HashMap<(Vec<u8>, Means), usize>,
    /// Bytes of names and placements held so far.
    weight: usize,
}

impl Reading {
    /// Counts something of `bytes` against the limits.
    fn hold(&mut self, bytes: usize) -> Result<()> {
        self.weight += bytes + 64;
        if self.weight > 128 * MOST_ITEMS {
            fail!(TooLarge, "it has more than about a million references, ports or cells, and the rest were not read");
        }
        Ok(())
    }

    fn refer(&mut self, name: &[u8], means: Means, count: u64, placement: Option<Placement>) -> Result<()> {
        if name.is_empty() {
            return Ok(());
        }
        let index = *self.known.entry((name.to_vec(), means)).or_insert(self.references.len());
        if index == self.references.len() {
            self.references.push(Reference { name: name.to_vec(), means, count: 0, placements: Vec::new() });
            self.hold(2 * name.len())?;
        }
        let reference = &mut self.references[index];
        reference.count = reference.count.saturating_add(count);
        reference.placements.extend(placement);
        placement.map_or(Ok(()), |_| self.hold(0))
    }

    fn define(&mut self, name: Vec<u8>) -> Result<()> {
        self.hold(name.len()).map(|()| self.definitions.push(name))
    }

    fn port(&mut self, name: &[u8]) -> Result<()> {
        self.hold(name.len()).map(|()| self.ports.push(crate::text::printable(name)))
    }

    fn sort_ports(&mut self) {
        self.ports.sort();
        self.ports.dedup();
    }

    fn cover(&mut self, rect: Rect) {
        self.extent = Some(self.extent.map_or(rect, |extent| extent.union(rect)));
    }

    fn finish(mut self, result: Result<()>) -> Self {
        let own: std::collections::HashSet<_> = self.definitions.iter().collect();
        self.references.retain(|reference| reference.means != Means::Definition || !own.contains(&reference.name));
        Self { fault: result.err().map(|error| error.cause().to_owned()), known: HashMap::new(), ..self }
    }

    pub fn weight(&self) -> usize {
        self.weight
    }
}

fn too_deep(depth: usize) -> Result<()> {
    if depth > DEEPEST {
        fail!(TooLarge, "it is nested more than {DEEPEST} deep");
    }
    Ok(())
}

fn number(word: &[u8]) -> Option<f64> {
    std::str::from_utf8(word).ok()?.parse().ok().filter(|value: &f64| value.is_finite())
}

fn numbers<const N: usize>(words: &[impl AsRef<[u8]>]) -> Result<[f64; N]> {
    let parsed: Vec<_> = words.iter().take(N).map_while(|word| number(word.as_ref())).collect();
    parsed.try_into().or_else(|_| fail!(Invalid, "{N} numbers were expected"))
}

#[cfg(test)]
mod tests;
