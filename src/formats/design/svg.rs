//! An overlay of two layouts as SVG: what both have in its layers' colours, what went in red and what came in green.
//!
//! The hierarchy is flattened down to a size of detail that keeps the picture within bounds. What differs is drawn
//! however small it is.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::fmt::Write;

use super::drawing::{Drawing, Files, Side, draw};
use super::{Instance, Point};
use crate::error::{Result, fail};
use crate::formats::{Placement, Rect};

/// The picture's longer side, in its own units.
const SIZE: f64 = 10_000.0;
const MOST_DRAWN: usize = 60_000;
const MOST_VISITED: usize = 3_000_000;
const DEEPEST: usize = 200;
const COLOURS: [&str; 8] = ["#4c78d8", "#9a6fd0", "#2aa1b8", "#c9a227", "#8a8f9c", "#d07fb8", "#6b8fb0", "#b08a5e"];
/// The layer that the outlines of instances are on.
const CELLS: &str = "cells";

#[derive(Default)]
pub struct Viewport<'a> {
    pub cell: Option<&'a str>,
    /// Left, bottom, right and top, in the design's units.
    pub window: Option<[f64; 4]>,
    /// The boxes of conflicts, to be framed.
    pub marks: &'a [[f64; 4]],
}

#[derive(Clone, Copy, Default)]
struct Summary {
    extent: Option<Rect>,
    differs: bool,
}

struct Canvas<'a> {
    drawing: &'a Drawing,
    summaries: HashMap<&'a str, Summary>,
    window: Rect,
    /// From the design's coordinates to the picture's: a scale, and what is added to x and to y.
    projection: (Point, Point),
    /// What is the same and smaller than this is left out.
    least: f64,
    /// By side, layer and the width of the line in hundredths.
    paths: BTreeMap<(Side, &'a str, Option<u64>), String>,
    marked: HashSet<(Side, [i64; 2])>,
    drawn: usize,
    visited: usize,
    is_reduced: bool,
}

fn longer_side(Rect { edges: [left, bottom, right, top] }: Rect) -> f64 {
    (right - left).max(top - bottom)
}

fn corners(Rect { edges: [left, bottom, right, top] }: Rect) -> [Point; 5] {
    [[left, bottom], [right, bottom], [right, top], [left, top], [left, bottom]]
}

fn escaped(text: &str) -> String {
    let plain = |c: char| c.is_alphanumeric() || " .,:/_-()".contains(c);
    text.chars()
        .filter(|c| !c.is_control() && !matches!(c, '\u{fffe}' | '\u{ffff}'))
        .map(|c| if plain(c) { c.into() } else { format!("&#{};", c as u32) })
        .collect()
}

fn summarise<'a>(drawing: &'a Drawing, name: &'a str, known: &mut HashMap<&'a str, Summary>, depth: usize) -> Summary {
    let Some(cell) = drawing.cells.get(name).filter(|_| depth < DEEPEST && !known.contains_key(name)) else {
        return known.get(name).copied().unwrap_or_default();
    };
    // A cell that contains itself finds this.
    known.insert(name, Summary::default());
    let mut parts: Vec<_> =
        cell.shapes.values().map(|(side, shape)| (*side != Side::Both, Some(shape.extent))).collect();
    for (side, instance) in cell.instances.values() {
        let inner = summarise(drawing, &instance.cell, known, depth + 1);
        parts.push((
            *side != Side::Both || inner.differs,
            inner.extent.or(instance.extent).map(|extent| instance.placement.place(extent)),
        ));
    }
    let summary = Summary {
        extent: parts.iter().filter_map(|(_, extent)| *extent).reduce(Rect::union),
        differs: parts.iter().any(|(differs, _)| *differs),
    };
    known.insert(name, summary);
    summary
}

impl<'a> Canvas<'a> {
    fn is_full(&self) -> bool {
        self.drawn > MOST_DRAWN || self.visited > MOST_VISITED
    }

    fn add(&mut self, (side, layer): (Side, &'a str), at: &Placement, points: &[Point], width: Option<f64>) {
        let (scale, shift) = self.projection;
        let [a, b, c, d, e, f] = at.matrix;
        let mut projected: Vec<_> = points
            .iter()
            .map(|[x, y]| [(a * x + b * y + c) * scale[0] + shift[0], (d * x + e * y + f) * scale[1] + shift[1]])
            .collect();
        // Polygons that overlap would cancel unless all went the same way round.
        if projected.iter().zip(projected.iter().cycle().skip(1)).map(|(p, q)| p[0] * q[1] - q[0] * p[1]).sum::<f64>()
            < 0.0
        {
            projected.reverse();
        }
        let path = self
            .paths
            .entry((side, layer, width.map(|width| (width * a.hypot(d) * scale[0] * 100.0) as u64)))
            .or_default();
        for (index, [x, y]) in projected.iter().enumerate() {
            write!(path, "{}{x:.1} {y:.1}", if index == 0 { 'M' } else { ' ' }).ok();
        }
        path.push_str(if width.is_none() {
            "z"
        } else if points.len() == 1 {
            "h0"
        } else {
            ""
        });
        self.drawn += 1 + points.len() / 16;
    }

    /// Whether something with this box is to be drawn in full. If not, and it differs, it leaves a mark.
    fn admits(&mut self, style: (Side, &'a str), extent: Rect, least: f64) -> bool {
        self.visited += 1;
        if !extent.grown(1e-3).overlaps(self.window) || longer_side(extent) >= least {
            return extent.grown(1e-3).overlaps(self.window);
        }
        self.is_reduced = true;
        if style.0 != Side::Both
            && self.marked.insert((style.0, [0, 1].map(|axis| (extent.edges[axis] / self.least) as i64)))
        {
            self.add(style, &Placement::IN_PLACE, &corners(extent)[..4], None);
        }
        false
    }

    fn instance(&mut self, instance: &'a Instance, outer: &Placement, side: Side, depth: usize) {
        let summary = self.summaries.get(instance.cell.as_str()).copied().unwrap_or_default();
        let Some(extent) = summary.extent.or(instance.extent) else { return };
        let Placement { matrix: [g, h, x, i, j, y], spans } = instance.placement;
        let [a, b, c, d, e, f] = outer.matrix;
        let must_open = summary.differs && side == Side::Both;
        if !self.admits(
            (side, CELLS),
            outer.place(instance.placement.place(extent)),
            if must_open { 0.0 } else { self.least },
        ) {
            return;
        }
        let is_small = longer_side(outer.place(extent)) < 4.0 * self.least;
        if (is_small && !must_open) || summary.extent.is_none() || depth >= DEEPEST {
            self.is_reduced |= summary.extent.is_some();
            return self.add((side, CELLS), outer, &corners(instance.placement.place(extent)), Some(0.0));
        }
        for steps in (0..instance.grid[0]).flat_map(|column| (0..instance.grid[1]).map(move |row| [column, row])) {
            let along = |axis: usize| {
                (0..2)
                    .map(|n| spans[n][axis] * f64::from(steps[n]) / f64::from(instance.grid[n].max(2) - 1))
                    .sum::<f64>()
            };
            let x = x + along(0);
            let y = y + along(1);
            let matrix =
                [a * g + b * i, a * h + b * j, a * x + b * y + c, d * g + e * i, d * h + e * j, d * x + e * y + f];
            self.cell(&instance.cell, &Placement { matrix, ..Placement::IN_PLACE }, side, depth + 1);
            if self.is_full() {
                return;
            }
        }
    }

    /// Within an instance that only one side has, only what that side has is drawn.
    fn cell(&mut self, name: &str, at: &Placement, within: Side, depth: usize) {
        let Some(cell) = self.drawing.cells.get(name) else { return };
        let seen = |own: Side| {
            if own == Side::Both || own == within { Some(within) } else { (within == Side::Both).then_some(own) }
        };
        self.visited += 1;
        for (side, shape) in cell.shapes.values().filter_map(|(own, shape)| Some((seen(*own)?, shape))) {
            if !self.is_full() && self.admits((side, &shape.layer), at.place(shape.extent), self.least) {
                self.add((side, &shape.layer), at, &shape.points, shape.width);
            }
        }
        for (side, instance) in cell.instances.values().filter_map(|(own, instance)| Some((seen(*own)?, instance))) {
            if !self.is_full() {
                self.instance(instance, at, side, depth);
            }
        }
    }

    fn finish(&self, title: &str, cells: &[&str], marks: &[[f64; 4]]) -> String {
        let Rect { edges } = self.window;
        let (scale, shift) = self.projection;
        let width = (edges[2] - edges[0]) * scale[0];
        let height = (edges[3] - edges[1]) * scale[0];
        let note = match (self.drawing.is_thinned, self.is_reduced) {
            (true, _) => "The design is too large to hold, so only a sample of its shapes is drawn.",
            (_, true) => "The design is too large to draw in full, so small shapes and cells are left out or outlined.",
            _ => "",
        };
        let mut svg = format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"-200 -200 {:.0} {:.0}\" data-projection=\"{} {} {} {}\" stroke-linecap=\"round\" stroke-linejoin=\"round\">\n<title>{}</title>\n<desc>{note}</desc>\n<metadata>{}</metadata>\n",
            width + 400.0,
            height + 500.0,
            scale[0],
            scale[1],
            shift[0],
            shift[1],
            escaped(title),
            Vec::from_iter(cells.iter().map(|name| escaped(name))).join("\n")
        );
        let layers = BTreeSet::from_iter(self.paths.keys().map(|(_, layer, _)| layer));
        let colours: HashMap<_, _> = layers.into_iter().zip(COLOURS.into_iter().cycle()).collect();
        for ((side, layer, width), path) in &self.paths {
            let own = colours[layer];
            let (class, colour, opacity) = match side {
                Side::Both => ("same", own, 0.3),
                Side::Old => ("removed", "#e5484d", 0.8),
                Side::New => ("added", "#1fb866", 0.8),
            };
            // A hairline keeps what is tiny in sight.
            let hairline = "stroke-width=\"1\" vector-effect=\"non-scaling-stroke\"";
            let paint = match width {
                None if *side == Side::Both => format!("fill=\"{colour}\""),
                None => format!("fill=\"{colour}\" fill-opacity=\"0.2\" stroke=\"{colour}\" {hairline}"),
                Some(0) => format!("fill=\"none\" stroke=\"{colour}\" {hairline}"),
                Some(width) => format!("fill=\"none\" stroke=\"{colour}\" stroke-width=\"{}\"", *width as f64 / 100.0),
            };
            writeln!(svg, "<path class=\"{class}\" data-layer=\"{}\" color=\"{own}\" opacity=\"{opacity}\" {paint} d=\"{path}\"/>", escaped(layer)).ok();
        }
        for &[left, bottom, right, top] in marks {
            let projected = [
                left * scale[0] + shift[0],
                bottom * scale[1] + shift[1],
                right * scale[0] + shift[0],
                top * scale[1] + shift[1],
            ];
            let [left, top, right, bottom] = Rect::new(projected).grown(SIZE / 150.0).edges;
            let frame = "class=\"conflict\" fill=\"none\" stroke=\"#f5a300\" stroke-width=\"3\" vector-effect=\"non-scaling-stroke\"";
            writeln!(svg, "<path {frame} d=\"M{left:.1} {top:.1}H{right:.1}V{bottom:.1}H{left:.1}z\"/>").ok();
        }
        svg + &format!(
            "<text y=\"{:.0}\" font-size=\"{:.0}\" font-family=\"sans-serif\" fill=\"#888\">{note}</text>\n</svg>\n",
            height + 220.0,
            (width / 55.0).min(150.0)
        )
    }
}

pub fn overlay(files: [Files; 2], title: &str, viewport: &Viewport) -> Result<String> {
    let drawing = draw(files)?;
    let mut summaries = HashMap::new();
    let used: BTreeSet<_> = drawing
        .cells
        .values()
        .flat_map(|cell| cell.instances.values())
        .map(|(_, instance)| instance.cell.as_str())
        .collect();
    let mut cells: Vec<_> =
        drawing.cells.keys().map(|name| (name.as_str(), summarise(&drawing, name, &mut summaries, 0))).collect();
    cells.retain(|(_, summary)| summary.extent.is_some());
    let rank = |(name, summary): &(&str, Summary)| {
        (
            name.is_empty(),
            summary.differs,
            !used.contains(name),
            summary.extent.map_or(0, |extent| longer_side(extent) as u64),
        )
    };
    cells.sort_by_key(|cell| std::cmp::Reverse(rank(cell)));
    let Some((top, Summary { extent: Some(extent), .. })) =
        cells.iter().find(|(name, _)| viewport.cell.is_none_or(|wanted| wanted == *name)).copied()
    else {
        fail!(NotFound, "it has no shapes, or no such cell"; "name a layout or a board, and with --cell a cell that has shapes")
    };
    let extent = viewport.marks.iter().fold(extent, |extent, mark| extent.union(Rect::new(*mark)));
    let window = viewport.window.map_or(extent, Rect::new).grown(1e-6);
    // A board's y goes down the page already.
    let is_board =
        files.iter().flat_map(|side| side.first()).any(|file| file.format() == Some(crate::formats::Format::Kicad));
    let scale = SIZE / longer_side(window);
    let edges = window.edges;
    let projection = if is_board {
        ([scale; 2], [-edges[0] * scale, -edges[1] * scale])
    } else {
        ([scale, -scale], [-edges[0] * scale, edges[3] * scale])
    };
    let (paths, marked) = Default::default();
    let mut canvas = Canvas {
        drawing: &drawing,
        summaries,
        window,
        projection,
        least: 0.0,
        paths,
        marked,
        drawn: 0,
        visited: 0,
        is_reduced: false,
    };
    for step in 0..24 {
        canvas.least = if step == 0 { 0.0 } else { 1.5f64.powi(step) / scale };
        (canvas.paths, canvas.marked, canvas.drawn, canvas.visited, canvas.is_reduced) = Default::default();
        canvas.cell(top, &Placement::IN_PLACE, Side::Both, 0);
        canvas.is_reduced |= step > 0;
        if !canvas.is_full() {
            break;
        }
    }
    Ok(canvas.finish(
        title,
        &Vec::from_iter(cells.iter().map(|(name, _)| *name).filter(|name| !name.is_empty()).take(500)),
        viewport.marks,
    ))
}
