//! Comparing two files: as designs, line by line, or in a picture.

use std::io::Read;
use std::time::Duration;

use super::answers::{ChangedFile, design_lines};
use super::side::Side;
use crate::command::answer::Text;
use crate::command::fields::PathName;
use crate::error::{Kind, Result};
use crate::formats::Format;
use crate::formats::design::{self, Difference, File, Viewport};
use crate::model::{FileKind, ObjectPath};
use crate::repo::Tx;
use crate::text;

fn file<'a>(tx: &Tx<'a>, side: &Side) -> File<'a> {
    let blobs = tx.blobs();
    let content = side.content();
    File { name: side.path.name().into(), open: Box::new(move || Box::new(blobs.reader(content))) }
}

/// Comparing lines needs both files in memory.
const LARGEST_TEXT: u64 = 32 << 20;

/// The bytes of one side, wherever they are.
pub struct Compared<'a> {
    pub name: String,
    pub file: File<'a>,
    pub size: u64,
    pub is_there: bool,
    pub is_regular: bool,
}

impl<'a> Compared<'a> {
    fn of(tx: &Tx<'a>, side: &Side) -> Self {
        let is_regular = side.entry.as_ref().is_some_and(|entry| entry.kind == FileKind::File);
        Self {
            name: side.name.clone(),
            file: file(tx, side),
            size: side.content().size,
            is_there: side.entry.is_some(),
            is_regular,
        }
    }

    /// `None` if it is not text, or too large to compare.
    fn text(&self) -> Result<Option<Vec<u8>>> {
        if self.size > LARGEST_TEXT {
            return Ok(None);
        }
        let mut bytes = Vec::new();
        (self.file.open)().read_to_end(&mut bytes)?;
        let bytes = if text::utf16_order(&bytes).is_some() { text::decode(&bytes).into_owned() } else { bytes };
        Ok((!bytes.contains(&0)).then_some(bytes))
    }
}

/// The format of both, if they are regular files in one that is compared as a design.
fn design_format(sides: [&Compared; 2]) -> Option<Format> {
    let [old, new] = sides.map(|side| Format::of(&side.file.name).filter(|_| side.is_there && side.is_regular));
    old.filter(|format| old == new && format.is_compared())
}

/// `None` if they cannot be read as designs.
fn compare_designs(sides: [&Compared; 2], names: &str, text: &mut Text) -> Result<Option<Vec<Difference>>> {
    match design::compare(sides.map(|side| &side.file)) {
        Ok(found) => {
            text.line(format_args!("{names}{}", if found.is_empty() { ": same design" } else { " differ:" }));
            text.indented(design_lines(&found));
            Ok(Some(found))
        }
        Err(error) if matches!(error.kind, Kind::Invalid | Kind::TooLarge) => {
            text.line(format_args!("{names} cannot be compared as designs: {}", error.cause()));
            Ok(None)
        }
        Err(error) => Err(error),
    }
}

fn compare_lines([old, new]: [&Compared; 2], names: &str, text: &mut Text) -> Result<()> {
    match old.text()?.zip(new.text()?) {
        Some((before, after)) if before == after && old.is_there && new.is_there => {
            text.line(format_args!("{names} have the same text in different encodings"));
        }
        Some((before, after)) if before == after => text.line(format_args!("--- {}\n+++ {}", old.name, new.name)),
        Some((before, after)) => {
            let lines = similar::TextDiff::configure().timeout(Duration::from_secs(10)).diff_lines(&before, &after);
            let mut unified = Vec::new();
            lines.unified_diff().header(&old.name, &new.name).to_writer(&mut unified)?;
            text.bytes(&unified);
        }
        None => {
            let [before, after] = [old, new].map(|side| text::size(side.size));
            let cause = "they are not text, or are over 32 MiB; --tool hands them to a program";
            text.line(format_args!("{names} differ ({before} and {after}); {cause}"));
        }
    }
    Ok(())
}

/// Tells how two files with different bytes differ, and returns that if they were compared as designs.
pub fn compare_contents(sides: [&Compared; 2], as_text: bool, text: &mut Text) -> Result<Option<Vec<Difference>>> {
    let names = format!("{} and {}", sides[0].name, sides[1].name);
    let format = design_format(sides).filter(|_| !as_text);
    let design = format.map_or(Ok(None), |_| compare_designs(sides, &names, text))?;
    // People read these formats as text too.
    let is_read = matches!(format, Some(Format::Verilog | Format::Vhdl | Format::Spice | Format::Lef));
    if design.as_ref().is_none_or(|found| found.first().is_some_and(|first| is_read || first.is_unnamed())) {
        compare_lines(sides, &names, text)?;
    }
    Ok(design)
}

/// `None` if the two are the same.
pub fn compare(tx: &Tx, path: &ObjectPath, sides: [&Side; 2], as_text: bool) -> Result<Option<ChangedFile>> {
    let [old, new] = sides;
    let names = format!("{} and {}", old.name, new.name);
    let [old_content, new_content] = sides.map(|side| side.entry.as_ref().map(|entry| entry.content));
    let differs = old_content != new_content;
    let mut text = Text::default();
    let change = match (&old.entry, &new.entry) {
        (None, None) => return Ok(None),
        (None, _) => "added",
        (_, None) => "removed",
        (Some(before), Some(after)) => {
            if before.kind != after.kind {
                text.line(format_args!("{names} are different kinds of file"));
            } else if before.meta.mode != after.meta.mode {
                text.line(format_args!("{names} have modes {:04o} and {:04o}", before.meta.mode, after.meta.mode));
            } else if !differs {
                return Ok(None);
            }
            "changed"
        }
    };
    let compared = sides.map(|side| Compared::of(tx, side));
    let design = if differs { compare_contents(compared.each_ref(), as_text, &mut text)? } else { None };
    let path = PathName(path.clone());
    Ok(Some(ChangedFile {
        path,
        change,
        from: None,
        old: old.name.clone(),
        new: new.name.clone(),
        design,
        diff: text.into_bytes(),
    }))
}

/// A magic cell is drawn with its components.
pub fn overlay(tx: &Tx, sides: [&Side; 2], components: [Vec<Side>; 2], viewport: &Viewport) -> Result<String> {
    let files = [0, 1].map(|index| {
        let parts = components[index].iter().filter(|part| Format::of(part.path.name()) == Some(Format::Magic));
        Vec::from_iter([sides[index]].into_iter().chain(parts).map(|side| file(tx, side)))
    });
    design::overlay([&files[0], &files[1]], &format!("{} and {}", sides[0].name, sides[1].name), viewport)
        .map_err(|error| error.about(format!("{} cannot be drawn", sides[1].path)))
}
