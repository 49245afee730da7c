//! The parts of `diff` that understand designs: the list of what changed, and the overlay.

use serde_json::{Value, json};

use super::diff_side::Side;
use crate::error::Result;
use crate::formats::Format;
use crate::formats::design::{self, Difference, File, Viewport};
use crate::model::{Content, FileKind};
use crate::repo::Tx;
use crate::text;

/// More lines than this are left to `--json`.
const MOST_LINES: usize = 1000;

fn file<'a>(tx: &Tx<'a>, name: &[u8], content: Content) -> File<'a> {
    let blobs = tx.blobs();
    File { name: name.into(), open: Box::new(move || Box::new(blobs.reader(content))) }
}

/// The format of both, if they are regular files in one that is compared as a design.
pub fn format(sides: [&Side; 2]) -> Option<Format> {
    let [old, new] = sides.map(|side| {
        Format::of(side.path.name()).filter(|_| side.entry.as_ref().is_some_and(|entry| entry.kind == FileKind::File))
    });
    old.filter(|format| old == new && format.is_compared())
}

/// No lines if they are the same design.
pub fn differences(tx: &Tx, sides: [&Side; 2]) -> Result<(Vec<String>, Value)> {
    let found = design::compare(sides.map(|side| file(tx, side.path.name(), side.content())).each_ref())?;
    let mut lines = Vec::new();
    let mut last = "";
    let runs = found.chunk_by(|a, b| a.is_minor() && b.is_minor() && (&a.cell, a.kind) == (&b.cell, b.kind));
    for run in runs {
        let Difference { cell, kind, name, change, detail } = &run[0];
        lines.extend((std::mem::replace(&mut last, cell) != cell).then(|| format!("  in {cell}:")));
        let indent = if cell.is_empty() { "" } else { "  " };
        let colon = if detail.is_empty() { "" } else { ": " };
        let names = || text::excerpt(Vec::from_iter(run.iter().map(|one| one.name.as_str())).join(", ").as_bytes());
        lines.push(match (run.len(), *kind) {
            (1, "instances") => format!("  {indent}instances of {name} {change}{colon}{detail}"),
            (1, _) => format!("  {indent}{kind} {name} {change}{colon}{detail}"),
            (count, _) => format!("  {indent}{} changed in other ways: {}", text::count(count, kind), names()),
        });
    }
    if lines.len() > MOST_LINES {
        let more = lines.drain(MOST_LINES..).count();
        lines.push(format!("  … and {more} more; --json lists them all"));
    }
    let each = |Difference { cell, kind, name, change, detail }: &Difference| json!({"cell": cell, "kind": kind, "name": name, "change": change, "detail": detail});
    Ok((lines, found.iter().map(each).collect()))
}

/// A magic cell is drawn with its components.
pub fn overlay(tx: &Tx, sides: [&Side; 2], components: [Vec<Side>; 2], viewport: &Viewport) -> Result<String> {
    let files = [0, 1].map(|index| {
        let parts = components[index].iter().filter(|part| Format::of(part.path.name()) == Some(Format::Magic));
        Vec::from_iter([sides[index]].into_iter().chain(parts).map(|side| file(tx, side.path.name(), side.content())))
    });
    design::overlay([&files[0], &files[1]], &format!("{} and {}", sides[0].name, sides[1].name), viewport)
        .map_err(|error| error.about(format!("{} cannot be drawn", sides[1].path)))
}
