//! The files that tell a tool where to look: a simulator's `.f` list, `.magicrc` and `xschemrc`.

use super::scanner::{Scanner, words};
use super::{Format, Means, Reading};
use crate::error::Result;

/// Only what has the extension of a design is taken for a file, since Fortran's sources end in `.f` too.
pub fn read(scanner: &mut Scanner, reading: &mut Reading) -> Result<()> {
    let mut option = Vec::new();
    while let Some(line) = scanner.next_line()? {
        for word in words(&line).into_iter().take_while(|word| !word.starts_with(b"//") && !word.starts_with(b"#")) {
            let dirs =
                word.strip_prefix(b"+incdir+").or(word.strip_prefix(b"-I")).or((option == b"-y").then_some(word));
            let is_design = matches!(Format::of(word), Some(Format::Verilog | Format::Vhdl | Format::FileList));
            match dirs {
                Some(dirs) => dirs.split(|byte| *byte == b'+').try_for_each(|dir| reading.look_in(dir))?,
                None if word.starts_with(b"-") || word.starts_with(b"+") || option == b"-o" => {}
                None if is_design || matches!(&option[..], b"-f" | b"-F" | b"-v") => {
                    reading.refer(word, Means::Include, 0, None)?
                }
                None if [&b".vlt"[..], b".c", b".cc", b".cpp"].iter().any(|ending| word.ends_with(ending)) => {
                    reading.refer(word, Means::FileIfAny, 0, None)?
                }
                None => {}
            }
            option = word[..word.len().min(3)].to_vec();
        }
    }
    Ok(())
}

/// The directories that a start-up script adds to its tool's path. It is Tcl, of which only the usual lines are known.
/// Of a KiCad project it finds the drawing sheets.
pub fn read_startup(scanner: &mut Scanner, reading: &mut Reading) -> Result<()> {
    while let Some(line) = scanner.next_line()? {
        let mut line = String::from_utf8_lossy(&line).into_owned();
        for here in [
            "[file dirname [file normalize [info script]]]",
            "[file dirname [info script]]",
            "[pwd]",
            "$env(PWD)",
            "$::env(PWD)",
        ] {
            line = line.replace(here, ".");
        }
        line = line.replace("$::env(", "$(").replace("$env(", "$(");
        match words(line.as_bytes())[..] {
            [b"addpath", ref dirs @ ..]
            | [b"path", b"search" | b"cell", ref dirs @ ..]
            | [b"set" | b"append", b"XSCHEM_LIBRARY_PATH", ref dirs @ ..] => {
                let each = dirs.iter().flat_map(|dirs| dirs.split(|byte| b": ".contains(byte)));
                each.filter(|dir| *dir != b"{}")
                    .try_for_each(|dir| reading.look_in(dir.strip_prefix(b"+").unwrap_or(dir)))?
            }
            [b"page_layout_descr_file", b":", file, ..] => reading.refer(file, Means::FileIfAny, 0, None)?,
            _ => {}
        }
    }
    Ok(())
}
