//! magic's `.mag`. Lengths are in lambda, whatever the file's own scale.

use std::collections::HashMap;

use super::scanner::{Scanner, words};
use super::{Means, Placement, Reading, Rect, numbers};
use crate::error::{Result, fail};

/// A `use` whose lines are still coming.
struct Use {
    file: Vec<u8>,
    count: u64,
    /// From the first element of an array to the last, before the transform.
    reach: [f64; 2],
    placement: Placement,
}

pub fn read(scanner: &mut Scanner, reading: &mut Reading) -> Result<()> {
    match scanner.next_line()? {
        Some(first) if first.trim_ascii() == b"magic" => {}
        None => return Ok(()),
        Some(_) => fail!(Invalid, "a magic cell starts with the word `magic`"),
    }
    let mut scale = 1.0;
    let mut fixed = None;
    let mut label = Vec::new();
    let mut is_paint = false;
    let mut directories = HashMap::<Vec<u8>, Vec<u8>>::new();
    let mut current = None::<Use>;
    while let Some(line) = scanner.next_line()? {
        let words = words(&line);
        let rect = |corners: &[&[u8]]| {
            numbers(corners).map(|corners: [f64; 4]| Rect::new(corners.map(|length| length * scale)))
        };
        if let Some(done) = current.take_if(|_| matches!(words[0], b"use" | b"<<")) {
            reading.refer(&done.file, Means::File, done.count, Some(done.placement))?;
        }
        match (&words[..], &mut current) {
            ([b"<<", b"end", ..], _) => {
                reading.extent = fixed.or(reading.extent);
                reading.sort_ports();
                return Ok(());
            }
            ([b"<<", layer, ..], _) => {
                is_paint = !matches!(*layer, b"checkpaint" | b"checksubcell") && !layer.starts_with(b"error_")
            }
            ([b"magscale", ratio @ ..], _) => {
                scale = numbers(ratio).map(|[n, d]| if d == 0.0 { 1.0 } else { n / d })?
            }
            ([b"rect" | b"tri", corners @ ..], _) if is_paint => reading.cover(rect(corners)?),
            ([b"use", cell, rest @ ..], _) => {
                // The directory is given only where the cell is first used.
                if let Some(dir) = rest.get(1) {
                    reading.hold(cell.len() + dir.len())?;
                    directories.insert(cell.to_vec(), [dir, b"/".as_slice()].concat());
                }
                let file = [directories.get(*cell).map_or(&[][..], Vec::as_slice), cell, b".mag"].concat();
                current = Some(Use { file, count: 1, reach: [0.0; 2], placement: Placement::IN_PLACE });
            }
            ([b"array", rest @ ..], Some(instance)) => {
                let [x0, x1, dx, y0, y1, dy] = numbers(rest)?;
                let columns = (x1 - x0).abs();
                let rows = (y1 - y0).abs();
                (instance.count, instance.reach) =
                    (((columns + 1.0) * (rows + 1.0)) as u64, [columns * dx * scale, rows * dy * scale]);
            }
            ([b"transform", rest @ ..], Some(instance)) => {
                let [a, b, c, d, e, f] = numbers(rest)?;
                let [x, y] = instance.reach;
                instance.placement =
                    Placement { matrix: [a, b, c * scale, d, e, f * scale], spans: [[a * x, d * x], [b * y, e * y]] };
            }
            ([b"box", corners @ ..], Some(instance)) => reading.cover(instance.placement.place(rect(corners)?)),
            ([b"rlabel" | b"flabel" | b"label", .., name], _) => label = name.to_vec(),
            ([b"port", ..], _) => reading.port(&label)?,
            ([b"string", b"GDS_FILE", file], _) => reading.refer(file, Means::FileIfAny, 0, None)?,
            ([b"string", b"FIXED_BBOX", corners @ ..], _) => fixed = Some(rect(corners)?),
            _ => {}
        }
    }
    if let Some(last) = current {
        reading.refer(&last.file, Means::File, last.count, Some(last.placement))?;
    }
    fail!(Invalid, "the cell has no `<< end >>`, so it may have been cut short")
}
