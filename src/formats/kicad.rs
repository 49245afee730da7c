//! KiCad's schematics, boards and tables of libraries. A board's extent is its outline, in millimetres.

use std::f64::consts::{FRAC_PI_2, TAU};

use super::scanner::{Scanner, words};
use super::{Means, Reading, Rect, numbers, too_deep};
use crate::error::{Result, fail};

/// A list that is still open, with its first few atoms and what its inner lists have said.
#[derive(Default)]
struct List {
    atoms: Vec<Vec<u8>>,
    points: Vec<[f64; 2]>,
    is_outline: bool,
    shape: Vec<u8>,
}

/// The centre, and 1 or -1 for the way round, unless the points are in a line.
pub fn circle_through(a: [f64; 2], b: [f64; 2], c: [f64; 2]) -> Option<([f64; 2], f64)> {
    let [ux, uy] = [b[0] - a[0], b[1] - a[1]];
    let [vx, vy] = [c[0] - a[0], c[1] - a[1]];
    let cross = 2.0 * (ux * vy - uy * vx);
    let u = ux * ux + uy * uy;
    let v = vx * vx + vy * vy;
    (cross.abs() > 1e-9).then(|| ([a[0] + (vy * u - uy * v) / cross, a[1] + (ux * v - vx * u) / cross], cross.signum()))
}

impl List {
    fn head(&self) -> &[u8] {
        self.atoms.first().map_or(&[], Vec::as_slice)
    }

    /// The points that bound a graphic.
    fn extremes(&self) -> Vec<[f64; 2]> {
        let on_circle =
            |[x, y]: [f64; 2], radius: f64, angle: f64| [x + radius * angle.cos(), y + radius * angle.sin()];
        let quarters = [0.0, 1.0, 2.0, 3.0].map(|quarter| quarter * FRAC_PI_2);
        match (self.head(), &self.points[..]) {
            (b"gr_circle", &[centre, [x, y]]) => {
                quarters.map(|angle| on_circle(centre, (x - centre[0]).hypot(y - centre[1]), angle)).into()
            }
            (b"gr_arc", &[a, b, c]) if let Some((centre, turn)) = circle_through(a, b, c) => {
                let [start, end] = [a, c].map(|[x, y]| (y - centre[1]).atan2(x - centre[0]));
                let swept = |angle: f64| ((angle - start) * turn).rem_euclid(TAU);
                let passed = quarters.into_iter().filter(|angle| swept(*angle) <= swept(end));
                passed
                    .map(|angle| on_circle(centre, (a[0] - centre[0]).hypot(a[1] - centre[1]), angle))
                    .chain([a, c])
                    .collect()
            }
            (_, points) => points.to_vec(),
        }
    }
}

fn close(done: List, open: &mut [List], reading: &mut Reading) -> Result<()> {
    let depth = open.len();
    let Some(outer) = open.last_mut() else {
        let companions: &[&str] = match done.head() {
            b"kicad_pcb" => &[".kicad_pro", ".kicad_dru", ".pro"],
            b"kicad_sch" => &[".kicad_pro"],
            _ => &[],
        };
        return companions.iter().try_for_each(|ending| reading.refer(ending.as_bytes(), Means::Companion, 0, None));
    };
    match done.atoms.iter().map(Vec::as_slice).collect::<Vec<_>>()[..] {
        [b"property", b"Sheet file" | b"Sheetfile", file, ..] if outer.head() == b"sheet" => {
            reading.refer(file, Means::File, 1, None)?
        }
        // KiCad 6 may translate the property's name, and marks it by number.
        [b"property", _, file] if outer.head() == b"sheet" && done.shape == b"1" => {
            reading.refer(file, Means::File, 1, None)?
        }
        [b"footprint" | b"module" | b"lib_id", item, ..] if item.contains(&b':') => {
            reading.refer(item, Means::Library, 1, None)?
        }
        // The others come with KiCad.
        [b"model", file, ..]
            if depth == 2
                && !file.get(2..).is_some_and(|name| name.starts_with(b"KICAD") || name.starts_with(b"KISYS")) =>
        {
            reading.refer(file, Means::File, 1, None)?;
            let stem = file.strip_suffix(b".wrl").into_iter();
            stem.flat_map(|stem| [[stem, b".step"].concat(), [stem, b".stp"].concat()])
                .try_for_each(|solid| reading.refer(&solid, Means::FileIfAny, 0, None))?
        }
        [b"property", b"Spice_Lib_File" | b"Sim.Library", file, ..] if depth == 2 => {
            reading.refer(file, Means::File, 0, None)?
        }
        [b"name", name] if outer.head() == b"lib" => outer.shape = name.to_vec(),
        [b"uri", place] if outer.head() == b"lib" => reading.mean(&outer.shape, [(Means::File, place.to_vec())])?,
        [b"hierarchical_label", name, ..] if depth == 1 => {
            reading.port(&[&done.shape, b" ".as_slice(), name].concat())?
        }
        [b"shape" | b"id", shape] => outer.shape = shape.to_vec(),
        [b"layer", b"Edge.Cuts"] => outer.is_outline = true,
        [b"start" | b"mid" | b"end" | b"center" | b"xy", ref at @ ..] if outer.points.len() < 100_000 => {
            outer.points.extend(numbers(at).ok())
        }
        [b"pts" | b"arc", ..] if outer.points.len() < 100_000 => outer.points.extend(done.points),
        _ if done.is_outline && depth == 1 => {
            done.extremes().into_iter().for_each(|[x, y]| reading.cover(Rect::point(x, y)))
        }
        _ => {}
    }
    Ok(())
}

pub fn read(scanner: &mut Scanner, reading: &mut Reading) -> Result<()> {
    let mut open: Vec<List> = Vec::new();
    while let Some(byte) = scanner.skip_space().and_then(|()| scanner.next())? {
        if byte == b'(' {
            too_deep(open.len())?;
            open.push(List::default());
            continue;
        }
        let Some(mut list) = open.pop() else { fail!(Invalid, "a KiCad file is one list in parentheses") };
        let mut atom = match byte {
            b')' => {
                close(list, &mut open, reading)?;
                continue;
            }
            b'"' => scanner.delimited(b'"')?,
            _ => {
                [vec![byte], scanner.take_while(|byte| !byte.is_ascii_whitespace() && !b"()".contains(&byte))?].concat()
            }
        };
        atom.truncate(4096);
        list.atoms.extend((list.atoms.len() < 4).then_some(atom));
        open.push(list);
    }
    reading.sort_ports();
    if !open.is_empty() {
        fail!(Invalid, "the file ends inside a list, so it may have been cut short");
    }
    Ok(())
}

/// The `.sch` of KiCad 5 and earlier, after its first line.
pub fn read_legacy(scanner: &mut Scanner, reading: &mut Reading) -> Result<()> {
    let mut in_sheet = false;
    let mut is_port = false;
    while let Some(line) = scanner.next_line()? {
        match words(&line)[..] {
            _ if std::mem::take(&mut is_port) => reading.port(line.trim_ascii())?,
            [marker @ (b"$Sheet" | b"$EndSheet")] => in_sheet = marker == b"$Sheet",
            [b"F1", file, ..] if in_sheet => reading.refer(file, Means::File, 1, None)?,
            [b"Text", b"HLabel", ..] => is_port = true,
            _ => {}
        }
    }
    reading.sort_ports();
    [".pro", "-cache.lib", "-rescue.lib"]
        .iter()
        .try_for_each(|ending| reading.refer(ending.as_bytes(), Means::Companion, 0, None))
}
