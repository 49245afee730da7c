//! What cadfs knows about the insides of files: the components, ports and extent of each design format.
//!
//! A reader streams its file, so memory is bounded by what it finds, and that by the limits here. One that meets a
//! fault keeps what it found before it.

mod cells;
pub mod design;
pub mod external;
mod freecad;
mod gds;
mod geometry;
mod kicad;
mod lef_def;
mod lexemes;
mod lists;
mod magic;
pub mod merge;
pub mod nearness;
mod oasis;
mod openscad;
mod reading;
mod scanner;
mod spice;
pub mod sqlite;
mod tokens;
mod verilog;
mod vhdl;
mod xschem;

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{Read, Seek};

pub use geometry::{Placement, Rect};
pub use reading::{Means, Reading, Reference};
use scanner::Scanner;

use crate::error::{Result, fail};

/// It goes up whenever a reader comes to find more, so that stores are read again.
pub const READERS_EDITION: u32 = 2;

const DEEPEST: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Format {
    Magic,
    /// xschem's, EAGLE's, gEDA's, or KiCad's before version 6. The content tells which.
    Schematic,
    Verilog,
    Vhdl,
    /// A simulator's list of sources.
    FileList,
    Spice,
    Kicad,
    OpenScad,
    FreeCad,
    Gds,
    Oasis,
    Lef,
    Def,
    /// `.magicrc`, `xschemrc` or a `.kicad_pro`, which is read only for the files that it serves.
    Startup,
}

/// In lower case, and without any `.gz`.
fn extension(name: &[u8]) -> Option<Vec<u8>> {
    let name = name.to_ascii_lowercase();
    let name = name.strip_suffix(b".gz").unwrap_or(&name);
    Some(name[name.iter().rposition(|&byte| byte == b'.')? + 1..].into())
}

/// What a file is, if that is a design which can use other files, and which no reader is for.
pub fn unread(name: &[u8]) -> Option<&'static str> {
    Some(match &extension(name)?[..] {
        b"schdoc" | b"pcbdoc" | b"prjpcb" => "Altium's files",
        b"oa" => "OpenAccess",
        b"opj" | b"dsn" => "OrCAD's or Specctra's files",
        b"edf" | b"edif" | b"edn" => "EDIF",
        b"sldasm" | b"slddrw" => "SolidWorks' files",
        b"iam" | b"idw" => "Inventor's files",
        b"catproduct" => "CATIA's files",
        b"xpr" | b"xci" => "Vivado's files",
        b"qpf" | b"qsf" | b"qsys" => "Quartus' files",
        b"bsv" => "Bluespec",
        _ => return None,
    })
}

/// Whether a text in a design looks like the name of a file that is read.
pub fn is_file_name(text: &[u8]) -> bool {
    let is_input = |end: Vec<u8>| {
        let is_output = matches!(&end[..], b"log" | b"vcd" | b"fst" | b"fsdb" | b"out" | b"rpt" | b"saif");
        (1..10).contains(&end.len())
            && end[0].is_ascii_alphabetic()
            && end.iter().all(u8::is_ascii_alphanumeric)
            && !is_output
    };
    text.len() < 1024 && !text.iter().any(|byte| b"%\n".contains(byte)) && extension(text).is_some_and(is_input)
}

impl Format {
    pub fn of(name: &[u8]) -> Option<Self> {
        Some(match &extension(name)?[..] {
            b"mag" => Self::Magic,
            b"sch" | b"sym" => Self::Schematic,
            b"v" | b"vh" | b"sv" | b"svh" | b"va" | b"vams" => Self::Verilog,
            b"vhd" | b"vhdl" => Self::Vhdl,
            b"f" | b"vc" | b"flist" => Self::FileList,
            b"spice" | b"sp" | b"spi" | b"spc" | b"cir" | b"ckt" | b"cdl" | b"scs" => Self::Spice,
            b"kicad_sch" | b"kicad_pcb" => Self::Kicad,
            b"scad" => Self::OpenScad,
            b"fcstd" => Self::FreeCad,
            b"gds" | b"gds2" | b"gdsii" => Self::Gds,
            b"oas" | b"oasis" => Self::Oasis,
            b"lef" | b"tlef" => Self::Lef,
            b"def" => Self::Def,
            _ => return None,
        })
    }

    /// Its key under `[search]` in the settings.
    pub fn name(self) -> &'static str {
        match self {
            Self::Magic => "magic",
            Self::Schematic => "xschem",
            Self::Verilog | Self::FileList => "verilog",
            Self::Vhdl => "vhdl",
            Self::Spice => "spice",
            Self::Kicad => "kicad",
            Self::OpenScad => "openscad",
            Self::FreeCad => "freecad",
            Self::Gds | Self::Oasis | Self::Lef | Self::Def | Self::Startup => "all",
        }
    }

    /// Whether its tool is usually started in a directory above the file, and looks from there.
    pub fn is_started_above(self) -> bool {
        matches!(self, Self::Magic | Self::Schematic | Self::Verilog | Self::Vhdl | Self::FileList | Self::Spice)
    }

    /// The language of the files that it includes.
    #[must_use]
    pub fn of_includes(self) -> Self {
        if self == Self::Schematic { Self::Spice } else { self }
    }

    pub fn takes_definitions_of(self, other: Self) -> bool {
        matches!((self, other), (Self::Verilog, Self::Vhdl) | (Self::Vhdl, Self::Verilog) | (Self::Def, Self::Lef))
    }

    /// Whether each port starts with the name of the module that it belongs to.
    pub fn has_modules(self) -> bool {
        matches!(self, Self::Verilog | Self::Vhdl | Self::Spice | Self::OpenScad | Self::Lef)
    }

    fn read_into(self, mut file: impl Read + Seek, reading: &mut Reading) -> Result<()> {
        let read = match self {
            Self::FreeCad => return freecad::read(file, reading),
            Self::Verilog => return verilog::read(file, reading),
            Self::Gds => return gds::read(&mut Scanner::binary(file)?, reading),
            Self::Oasis => {
                let names = oasis::names(&mut Scanner::binary(&mut file)?)?;
                file.rewind()?;
                return oasis::read(&mut Scanner::binary(file)?, &names, reading);
            }
            Self::Magic => magic::read,
            Self::Schematic => xschem::read,
            Self::Vhdl => vhdl::read,
            Self::FileList => lists::read,
            Self::Startup => lists::read_startup,
            Self::Spice => spice::read,
            Self::Kicad => kicad::read,
            Self::OpenScad => openscad::read,
            Self::Lef => lef_def::read_lef,
            Self::Def => lef_def::read_def,
        };
        Scanner::text(file)?.read_with(|scanner| read(scanner, reading))
    }

    pub fn read(self, file: impl Read + Seek) -> Reading {
        let mut reading = Reading::default();
        let result = self.read_into(file, &mut reading);
        reading.finish(result)
    }
}

fn digest(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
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
