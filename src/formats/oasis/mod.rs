//! OASIS (SEMI P39). A file is read twice, since it may give its names after it has used them.

mod input;
mod records;

use std::collections::BTreeMap;

pub use input::{Repetition, moved};
pub use records::{Element, Event, Figure, Names, walk};

use super::cells::{Cell, sum_up};
use super::scanner::Scanner;
use super::{Placement, Reading, Rect};
use crate::error::Result;
use crate::text;

pub fn names(scanner: &mut Scanner) -> Result<Names> {
    walk(scanner, None, &mut |_| Ok(()))
}

fn add(cell: &mut Cell, Element { figure, at, repetition, .. }: &Element, reading: &mut Reading) -> Result<()> {
    let places = repetition.outermost().into_iter().map(|offset| moved(*at, offset));
    let reach = places.map(|[x, y]| Rect::point(x, y)).reduce(Rect::union);
    let [left, bottom, right, top] = reach.map_or([0.0; 4], |reach| reach.edges);
    let corners = [[left, bottom], [right, top]];
    match figure {
        Figure::Polygon(points) => {
            let all = corners.iter().flat_map(|corner| points.iter().map(|point| moved(*corner, *point)));
            all.for_each(|[x, y]| cell.cover(Rect::point(x, y)));
        }
        Figure::Path { points, half_width, ends } => {
            for corner in corners {
                cell.cover_path(&Vec::from_iter(points.iter().map(|point| moved(corner, *point))), *half_width, *ends);
            }
        }
        Figure::Circle(radius) => cell.cover(Rect::new([left, bottom, right, top]).grown(*radius)),
        Figure::Text(text) => cell.label(text, reading)?,
        Figure::Placement { cell: name, scale, degrees, is_mirrored } => {
            let spans = [[right - left, 0.0], [0.0, top - bottom]];
            let placement = Placement { spans, ..Placement::at(corners[0], *scale, *degrees, *is_mirrored) };
            cell.place(name, placement, repetition.count(), reading)?
        }
        Figure::Extension(_) => {}
    }
    Ok(())
}

pub fn read(scanner: &mut Scanner, names: &Names, reading: &mut Reading) -> Result<()> {
    let mut cells = BTreeMap::new();
    let mut current = None;
    let mut unit = 1e-3;
    walk(scanner, Some(names), &mut |event| {
        match (event, &mut current) {
            (Event::Unit(size), _) => unit = size,
            (Event::Cell(name), _) => {
                reading.hold(name.len())?;
                cells.extend(current.replace((text::printable(&name), Cell::default())));
            }
            (Event::Element(element), Some((_, cell))) => add(cell, &element, reading)?,
            _ => {}
        }
        Ok(())
    })?;
    cells.extend(current);
    sum_up(cells, unit, reading)
}
