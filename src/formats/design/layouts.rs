//! All that is in a GDSII library, in micrometres, and in a magic cell, in lambda.

use std::collections::HashMap;

use super::{Instance, Item, Point, Shape, Sink, digest, mix, shown};
use crate::error::{Result, fail};
use crate::formats::gds::{self, Element, Records};
use crate::formats::scanner::words;
use crate::formats::{Placement, Rect, Scanner, numbers};
use crate::text;

/// The data type of a boundary or a path, and its like for a text, a node and a box.
const TYPES: [u8; 4] = [gds::DATATYPE, gds::TEXTTYPE, gds::NODETYPE, gds::BOXTYPE];

pub fn gds(scanner: &mut Scanner, sink: &mut dyn Sink) -> Result<()> {
    let mut records = Records::new(scanner);
    let mut element = Element::default();
    let mut unit = 1e-3;
    let mut layer = [0; 2];
    let mut rest = 0;
    let mut names = HashMap::new();
    while let Some((kind, body)) = records.next()? {
        let short = || body.first_chunk().map_or(0, |bytes| u16::from_be_bytes(*bytes));
        match kind {
            gds::UNITS => unit = gds::unit(body),
            gds::LIBNAME => sink.item(
                "library",
                "name",
                Item { place: String::new(), label: text::excerpt(gds::unpadded(body)), rest: 0 },
            )?,
            gds::STRNAME => sink.cell(&text::printable(gds::unpadded(body)))?,
            gds::LAYER => layer[0] = short(),
            _ if TYPES.contains(&kind) => layer[1] = short(),
            gds::ENDEL => {
                element.points.as_flattened_mut().iter_mut().for_each(|length| *length *= unit);
                let points = &element.points[..];
                let name = names.entry(layer).or_insert_with(|| format!("{}/{}", layer[0], layer[1]));
                match element.kind {
                    gds::SREF | gds::AREF => {
                        let (placement, grid) = element.placement();
                        sink.instance(
                            &Instance {
                                cell: text::printable(&element.name),
                                placement,
                                grid: grid.map(|count| count as u32),
                                extent: None,
                                properties: rest,
                            },
                            false,
                        )?
                    }
                    gds::PATH => sink.shape(name, Shape { points, width: Some(element.width.abs() * unit), rest })?,
                    gds::TEXT => sink.shape(
                        name,
                        Shape {
                            points,
                            width: Some(0.0),
                            rest: mix(
                                rest,
                                digest((
                                    &element.name,
                                    element.placement().0.matrix[..2].iter().map(|n| n.to_bits()).collect::<Vec<_>>(),
                                )),
                            ),
                        },
                    )?,
                    _ => sink.shape(name, Shape { points, width: None, rest })?,
                }
                if names.len() > 100_000 {
                    names.clear();
                }
            }
            gds::BOUNDARY | gds::PATH | gds::SREF | gds::AREF | gds::TEXT | gds::BOX | gds::NODE => {
                (layer, rest, _) = ([0; 2], 0, element.take(kind, body))
            }
            // Ends of paths, properties and the like. One that only states a default is as good as none.
            _ if !element.take(kind, body) && body.iter().any(|byte| *byte != 0) => {
                rest = rest.wrapping_add(digest((kind, body)))
            }
            _ => {}
        }
    }
    Ok(())
}

fn corners([left, bottom, right, top]: [f64; 4]) -> [Point; 4] {
    [[left, bottom], [right, bottom], [right, top], [left, top]]
}

struct Use {
    name: String,
    instance: Instance,
    reach: Point,
}

pub fn magic(scanner: &mut Scanner, sink: &mut dyn Sink) -> Result<()> {
    if scanner.next_line()?.is_some_and(|first| first.trim_ascii() != b"magic") {
        fail!(Invalid, "a magic cell starts with the word `magic`");
    }
    let mut scale = 1.0;
    let mut layer = String::new();
    let mut label = String::new();
    let mut current = None::<Use>;
    while let Some(line) = scanner.next_line()? {
        let words = words(&line);
        let lengths = |words: &[&[u8]]| numbers(words).map(|lengths: [f64; 4]| lengths.map(|length| length * scale));
        if let Some(Use { name, instance, .. }) = current.take_if(|_| matches!(words[0], b"use" | b"<<")) {
            let [a, b, x, c, d, y] = instance.placement.matrix;
            let turn = if [a, b, c, d] == [1.0, 0.0, 0.0, 1.0] {
                String::new()
            } else {
                format!(" turned {}", shown(&[a, b, c, d]))
            };
            sink.item(
                "instance",
                &name,
                Item { place: shown(&[x, y]) + &turn, label: instance.cell.clone(), rest: instance.digests()[0] },
            )?;
            sink.instance(&instance, true)?;
        }
        match (&words[..], &mut current) {
            ([b"<<", b"end", ..], _) => return Ok(()),
            ([b"<<", name, ..], _) => layer = text::excerpt(name),
            ([b"magscale", ratio @ ..], _) => {
                scale = numbers(ratio).map(|[n, d]| if d == 0.0 { 1.0 } else { n / d })?
            }
            // What magic has yet to check, or has found wrong, is no part of the design.
            ([b"timestamp", ..], _) => {}
            ([b"rect", ..], _) if layer.starts_with("check") || layer.starts_with("error_") => {}
            ([b"rect", rest @ ..], _) => {
                sink.shape(&layer, Shape { points: &corners(lengths(rest)?), width: None, rest: 0 })?
            }
            ([b"tri", rest @ .., side], _) => {
                let mut points = corners(lengths(rest)?).to_vec();
                points.remove([b"ne", b"nw", b"sw", b"se"].iter().position(|known| known == side).unwrap_or(0));
                sink.shape(&layer, Shape { points: &points, width: None, rest: 0 })?
            }
            ([b"use", cell, rest @ ..], _) => {
                let instance = Instance {
                    cell: text::printable(cell),
                    placement: Placement::IN_PLACE,
                    grid: [1; 2],
                    extent: None,
                    properties: 0,
                };
                current = Some(Use { name: text::excerpt(rest.first().unwrap_or(cell)), instance, reach: [0.0; 2] });
            }
            ([b"array", rest @ ..], Some(used)) => {
                let [x0, x1, dx, y0, y1, dy] = numbers(rest)?;
                let steps = [(x1 - x0).abs(), (y1 - y0).abs()];
                (used.instance.grid, used.reach) =
                    (steps.map(|steps| (steps + 1.0) as u32), [steps[0] * dx * scale, steps[1] * dy * scale]);
            }
            ([b"transform", rest @ ..], Some(used)) => {
                let [a, b, c, d, e, f] = numbers(rest)?;
                let [x, y] = used.reach;
                used.instance.placement =
                    Placement { matrix: [a, b, c * scale, d, e, f * scale], spans: [[a * x, d * x], [b * y, e * y]] };
            }
            ([b"box", rest @ ..], Some(used)) => used.instance.extent = Some(Rect::new(lengths(rest)?)),
            ([b"rlabel" | b"flabel" | b"label", on, rest @ .., name], _) => {
                let rest = rest.strip_prefix(&[b"s".as_slice()]).unwrap_or(rest);
                label = text::excerpt(name);
                let place = lengths(rest).map(|lengths| shown(&lengths)).unwrap_or_default();
                sink.item("label", &label, Item { place, label: text::excerpt(on), rest: digest(rest.get(4..)) })?
            }
            ([b"port", rest @ ..], _) => sink.item(
                "port",
                &label,
                Item { place: String::new(), label: text::excerpt(&rest.join(&b' ')), rest: 0 },
            )?,
            ([b"string", name, rest @ ..] | [name, rest @ ..], _) => sink.item(
                "property",
                &text::excerpt(name),
                Item { place: String::new(), label: text::excerpt(&rest.join(&b' ')), rest: digest(rest) },
            )?,
            ([], _) => {}
        }
    }
    if scanner.line() > 1 {
        fail!(Invalid, "the cell has no `<< end >>`, so it may have been cut short");
    }
    Ok(())
}
