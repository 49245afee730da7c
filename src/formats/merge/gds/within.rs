//! Merging the elements of a cell that both sides have changed.

use std::cell::RefCell;
use std::collections::HashSet;

use super::stream::{digests, placed_cell};
use super::survey::{Extents, Survey, layer_of, parsed};
use crate::formats::design::Point;
use crate::formats::merge::elements::{self, Parts};
use crate::formats::merge::figures::Figure;
use crate::formats::merge::rows::Element;
use crate::formats::merge::{OURS, Report, THEIRS};
use crate::formats::{Rect, digest, gds};
use crate::text::excerpt;

/// An element that may not be in all three, and its number in its cell.
pub struct Held {
    pub number: u64,
    pub bytes: Vec<u8>,
}

/// What becomes of our cell.
#[derive(Default)]
pub struct Edit {
    pub dropped: HashSet<u64>,
    pub added: Vec<Vec<u8>>,
    /// For each instance that is dropped or added, its cell and -1 or 1.
    pub uses: Vec<(Vec<u8>, i64)>,
}

pub struct Cells<'a> {
    pub held: [Vec<Held>; 3],
    pub surveys: &'a [Survey; 3],
    pub extents: &'a RefCell<[Extents; 3]>,
    /// KLayout keeps notes on its library cells in one that has no geometry.
    pub has_geometry: bool,
}

/// A stretch of a path, which goes on for so much beyond each end.
fn stretch([a, b]: [Point; 2], half: f64, ends: [f64; 2]) -> Vec<Point> {
    let length = (b[0] - a[0]).hypot(b[1] - a[1]).max(f64::MIN_POSITIVE);
    let [x, y] = [(b[0] - a[0]) / length, (b[1] - a[1]) / length];
    let corner = |at: Point, on: f64, aside: f64| [at[0] + x * on - y * aside, at[1] + y * on + x * aside];
    vec![corner(a, -ends[0], half), corner(b, ends[1], half), corner(b, ends[1], -half), corner(a, -ends[0], -half)]
}

impl Parts for Cells<'_> {
    fn name(&self, side: usize, index: usize) -> String {
        let bytes = &self.held[side][index].bytes;
        let element = parsed(bytes);
        let [x, y] = element
            .points
            .first()
            .copied()
            .unwrap_or_default()
            .map(|at| (at * self.surveys[side].unit() * 1e6).round() / 1e6);
        let layer = format!("{}/{}", layer_of(bytes) >> 16, layer_of(bytes) & 0xffff);
        match bytes[2] {
            gds::SREF | gds::AREF => format!("instance of {} at {x} {y}", excerpt(&element.name)),
            gds::TEXT => format!("text {} on {layer} at {x} {y}", excerpt(&element.name)),
            _ => format!("shape on {layer} at {x} {y}"),
        }
    }

    /// An instance is taken to fill, on each layer, the box round what its cell has there.
    fn figures(&self, side: usize, index: usize) -> Vec<Figure> {
        let bytes = &self.held[side][index].bytes;
        let element = parsed(bytes);
        let levels = [layer_of(bytes); 2];
        let mut figures = match bytes[2] {
            _ if !self.has_geometry => Vec::new(),
            gds::SREF | gds::AREF => {
                let layers = self.surveys[side].extents(&element.name, &mut self.extents.borrow_mut()[side], 0);
                let placed =
                    |(layer, extent): (i64, Rect)| Figure::rectangle([layer; 2], element.placement().0.place(extent));
                layers.into_iter().map(placed).collect()
            }
            gds::PATH if element.points.len() > 1 => {
                let (half, last) = (element.width.abs() / 2.0, element.points.len() - 2);
                let ends = |index| [0, 1].map(|end| if index == end * last { element.path_ends()[end] } else { half });
                let stretches = element.points.windows(2).enumerate();
                stretches
                    .map(|(index, pair)| Figure::polygon(levels, stretch([pair[0], pair[1]], half, ends(index))))
                    .collect()
            }
            gds::BOUNDARY | gds::BOX => vec![Figure::polygon(levels, element.points)],
            _ => vec![Figure::line(levels, element.points, 0.0)],
        };
        let unit = self.surveys[side].unit();
        figures.iter_mut().flat_map(|figure| figure.points.as_flattened_mut()).for_each(|length| *length *= unit);
        figures
    }
}

impl Cells<'_> {
    pub fn merge(mut self, report: &mut Report) -> Edit {
        let element = |held: &Held| {
            let [form, value] = digests(&held.bytes);
            let kin = placed_cell(&held.bytes).map_or_else(|| digest(layer_of(&held.bytes)), digest);
            Element { value, form, kin: Some(kin), ..Element::default() }
        };
        let lists = self.held.each_ref().map(|held| Vec::from_iter(held.iter().map(element)));
        let choices = elements::merge(lists.each_ref().map(Vec::as_slice), &self, report);
        let kept = HashSet::<_>::from_iter(choices.iter().filter_map(|choice| choice.row[OURS]));
        let mut edit = Edit::default();
        for (_, gone) in self.held[OURS].iter().enumerate().filter(|(index, _)| !kept.contains(index)) {
            edit.dropped.insert(gone.number);
            edit.uses.extend(placed_cell(&gone.bytes).map(|cell| (cell.to_vec(), -1)));
        }
        for choice in choices.iter().filter(|choice| choice.row[OURS].is_none()) {
            let bytes = std::mem::take(&mut self.held[THEIRS][choice.index].bytes);
            edit.uses.extend(placed_cell(&bytes).map(|cell| (cell.to_vec(), 1)));
            edit.added.push(bytes);
        }
        edit
    }
}
