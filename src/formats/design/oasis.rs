//! All that is in an OASIS file, in micrometres. Repetitions are laid out, since each writer finds its own.

use std::f64::consts::TAU;

use super::{Instance, Item, Point, Shape, Sink, digest, exact, shown};
use crate::error::{Result, fail};
use crate::formats::oasis::{Element, Event, Figure, Names, Repetition, moved, walk};
use crate::formats::{Placement, Scanner};
use crate::text;

/// Of the points in all shapes and placements, with the repetitions laid out.
const MOST_POINTS: u64 = 400_000_000;
/// A larger array of a cell stays an array.
const LARGEST_LAID_OUT: u64 = 10_000;

struct Teller<'a> {
    sink: &'a mut dyn Sink,
    unit: f64,
    room: u64,
}

impl Teller<'_> {
    /// Calls `each` with the place of every repetition.
    fn repeat(
        &mut self,
        Element { at, repetition, .. }: &Element,
        points: usize,
        mut each: impl FnMut(&mut dyn Sink, Point) -> Result<()>,
    ) -> Result<()> {
        let Some(room) = self.room.checked_sub(repetition.count().saturating_mul(points as u64 + 4)) else {
            fail!(TooLarge, "with its repetitions laid out it has more than about fifty million shapes")
        };
        self.room = room;
        (0..repetition.count()).try_for_each(|index| each(self.sink, moved(*at, repetition.offset(index))))
    }

    fn placement(&mut self, element: &Element, mut instance: Instance) -> Result<()> {
        let unit = self.unit;
        let mut put = |sink: &mut dyn Sink, [x, y]: Point, grid: [u64; 2], steps: [Point; 2]| {
            (instance.placement.matrix[2], instance.placement.matrix[5]) = (x * unit, y * unit);
            instance.placement.spans = [0, 1].map(|way| steps[way].map(|step| step * unit * (grid[way] - 1) as f64));
            instance.grid = grid.map(|count| count as u32);
            sink.instance(&instance, false)
        };
        match *element.repetition {
            Repetition::Grid { counts, steps } if element.repetition.count() > LARGEST_LAID_OUT => {
                put(self.sink, element.at, counts, steps)
            }
            _ => self.repeat(element, 1, |sink, at| put(sink, at, [1; 2], [[0.0; 2]; 2])),
        }
    }

    fn element(&mut self, element: &Element) -> Result<()> {
        let Element { figure, layer, properties, .. } = element;
        let unit = self.unit;
        let (outline, width, rest) = match figure {
            Figure::Placement { cell, scale, degrees, is_mirrored } => {
                let placement = Placement::at([0.0; 2], *scale, *degrees, *is_mirrored);
                let cell = text::printable(cell);
                return self.placement(
                    element,
                    Instance { cell, placement, grid: [1; 2], extent: None, properties: *properties },
                );
            }
            Figure::Polygon(points) => (points.to_vec(), None, 0),
            Figure::Path { points, half_width, ends } => {
                let course = Vec::from_iter(points.iter().map(|point| point.map(exact)));
                (points.to_vec(), Some(2.0 * half_width * unit), digest((course, ends.map(exact))))
            }
            Figure::Circle(radius) => {
                let corners = (0..32).map(|step| (f64::from(step) * TAU / 32.0).sin_cos());
                (corners.map(|(sin, cos)| [radius * cos, radius * sin]).collect(), None, 1)
            }
            Figure::Text(text) => (vec![[0.0; 2]], Some(0.0), digest(text)),
            Figure::Extension(bytes) => (vec![[0.0; 2]], None, *bytes),
        };
        let name = format!("{}/{}", layer[0], layer[1]);
        let mut points = outline.clone();
        self.repeat(element, outline.len(), |sink, at| {
            points
                .iter_mut()
                .zip(&outline)
                .for_each(|(point, own)| *point = moved(at, *own).map(|length| length * unit));
            sink.shape(&name, Shape { points: &points, width, rest: rest.wrapping_add(*properties) })
        })
    }
}

pub fn read(scanner: &mut Scanner, names: &Names, sink: &mut dyn Sink) -> Result<()> {
    let mut teller = Teller { sink, unit: 1e-3, room: MOST_POINTS };
    let mut notes = 0u64;
    walk(scanner, Some(names), &mut |event| {
        match event {
            Event::Unit(size) => teller.unit = size,
            Event::Cell(name) => teller.sink.cell(&text::printable(&name))?,
            Event::Element(element) => teller.element(&element)?,
            Event::Note(note) => notes = notes.wrapping_add(note),
        }
        Ok(())
    })?;
    let unit = shown(&[teller.unit]);
    sink.cell("")?;
    sink.item("library", "unit", Item { place: String::new(), label: unit, rest: 0 })?;
    sink.item("library", "properties", Item { place: String::new(), label: String::new(), rest: notes })
}
