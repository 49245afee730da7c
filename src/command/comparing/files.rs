//! Comparing two files: as designs, line by line, or in a picture.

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

/// The format of both, if they are regular files in one that is compared as a design.
fn design_format(sides: [&Side; 2]) -> Option<Format> {
    let [old, new] = sides.map(|side| {
        Format::of(side.path.name()).filter(|_| side.entry.as_ref().is_some_and(|entry| entry.kind == FileKind::File))
    });
    old.filter(|format| old == new && format.is_compared())
}

/// `None` if they cannot be read as designs.
fn compare_designs(tx: &Tx, sides: [&Side; 2], names: &str, text: &mut Text) -> Result<Option<Vec<Difference>>> {
    match design::compare(sides.map(|side| file(tx, side)).each_ref()) {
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

fn compare_lines(tx: &Tx, [old, new]: [&Side; 2], names: &str, text: &mut Text) -> Result<()> {
    let has_both = old.entry.is_some() && new.entry.is_some();
    match old.text(tx)?.zip(new.text(tx)?) {
        Some((before, after)) if before == after && has_both => {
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
            let [before, after] = [old, new].map(|side| text::size(side.content().size));
            let cause = "they are not text, or are over 32 MiB; --tool hands them to a program";
            text.line(format_args!("{names} differ ({before} and {after}); {cause}"));
        }
    }
    Ok(())
}

/// `None` if the two are the same.
pub fn compare(tx: &Tx, path: &ObjectPath, sides: [&Side; 2], as_text: bool) -> Result<Option<ChangedFile>> {
    let [old, new] = sides;
    let names = format!("{} and {}", old.name, new.name);
    let [old_content, new_content] = sides.map(|side| side.entry.as_ref().map(|entry| entry.content));
    let mut wants_lines = old_content != new_content;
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
            } else if !wants_lines {
                return Ok(None);
            }
            "changed"
        }
    };
    let mut design = None;
    if let Some(format) = design_format(sides).filter(|_| wants_lines && !as_text) {
        design = compare_designs(tx, sides, &names, &mut text)?;
        // People read these formats as text too.
        let is_read = matches!(format, Format::Verilog | Format::Spice);
        wants_lines = design.as_ref().is_none_or(|found| !found.is_empty() && is_read);
    }
    if wants_lines {
        compare_lines(tx, sides, &names, &mut text)?;
    }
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
