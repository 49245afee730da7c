//! magic's cells, by area of paint, instance, label and property.
//!
//! A subcell is in another file, so an instance is taken to fill its box on every layer.

mod cell;
mod paint;

use std::collections::{BTreeMap, HashMap, HashSet};

use self::cell::{Cell, Item, grid, whole};
use self::paint::{Tile, cut, levels};
use super::elements::{self, Parts};
use super::figures::{ALL_LEVELS, Figure};
use super::rows::Element;
use super::{BASE, OURS, Report, THEIRS, pick, try_each};
use crate::error::Result;
use crate::formats::scanner::words;
use crate::formats::{Placement, Rect, digest};
use crate::text::excerpt;

/// What magic has yet to check, or has found wrong.
fn is_derived(layer: &[u8]) -> bool {
    layer.starts_with(b"check") || layer.starts_with(b"error_")
}

#[derive(Clone, Copy)]
enum Part<'a> {
    /// A piece of a layer that not all three have.
    Paint(&'a [u8], Tile),
    Item(&'a Item),
}

/// A label's layer, its rectangle if that is well formed, and its text.
fn label<'a>(words: &[&'a [u8]]) -> Option<(&'a [u8], Option<Tile>, &'a [u8])> {
    let [b"rlabel" | b"flabel" | b"label", layer, rest @ .., text] = words else { return None };
    Some((layer, whole(rest.strip_prefix(&[&b"s"[..]]).unwrap_or(rest)), text))
}

fn instance_box(item: &Item) -> Option<Rect> {
    let numbers = |head: &[u8]| item.lines.iter().map(|line| words(line)).find(|words| words[0] == head);
    let [a, b, c, d, e, f] = whole(&numbers(b"transform")?[1..])?.map(|it| it as f64);
    let [x0, x1, dx, y0, y1, dy] =
        numbers(b"array").and_then(|words| whole(&words[1..])).unwrap_or_default().map(|it| it as f64);
    let [x, y] = [(x1 - x0).abs() * dx, (y1 - y0).abs() * dy];
    let placement = Placement { matrix: [a, b, c, d, e, f], spans: [[a * x, d * x], [b * y, e * y]] };
    Some(placement.place(Rect::new(whole(&numbers(b"box")?[1..])?.map(|it| it as f64))))
}

impl Part<'_> {
    fn element(self, old_labels: &HashSet<&[u8]>) -> Element {
        let item = match self {
            Self::Item(item) => item,
            Self::Paint(layer, tile) => {
                let form = digest([tile[2] - tile[0], tile[3] - tile[1]]);
                let kin = (!is_derived(layer)).then(|| digest(layer));
                return Element { value: digest((layer, tile)), kin, form, is_paint: true, ..Element::default() };
            }
        };
        let whole = Element { value: digest((&item.section, &item.lines)), ..Element::default() };
        match &words(&item.lines[0])[..] {
            [b"use", cell, rest @ ..] => {
                let placing =
                    item.lines[1..].iter().filter(|line| !line.starts_with(b"timestamp") && !line.starts_with(b"box"));
                let value = digest((cell, rest.first(), Vec::from_iter(placing)));
                Element {
                    id: rest.first().map(|name| digest(("use", name))),
                    value,
                    kin: Some(digest(("use", cell))),
                    form: digest(cell),
                    ..whole
                }
            }
            all if let Some((.., text)) = label(all) => {
                let port = item.lines.get(1).and_then(|port| Some(format!("port {}", excerpt(words(port).get(1)?))));
                let name = (!old_labels.contains(text)).then(|| format!("label {}", excerpt(text)));
                let claims = name.into_iter().chain(port).collect();
                Element { kin: Some(digest(("label", text))), form: digest(text), claims, ..whole }
            }
            [b"tri", ..] => Element {
                kin: (!is_derived(&item.section)).then(|| digest(&item.section)),
                form: whole.value,
                is_paint: true,
                ..whole
            },
            [b"string", name, ..] => Element { id: Some(digest(("string", name))), ..whole },
            all => Element {
                id: Some(digest((&item.section, all[0]))),
                claims: vec![excerpt(&[&item.section, all[0]].join(&b' '))],
                ..whole
            },
        }
    }
}

struct Sides<'a> {
    parts: [Vec<Part<'a>>; 3],
    steps: i64,
}

impl Parts for Sides<'_> {
    fn name(&self, side: usize, index: usize) -> String {
        let shown = |tile: Tile| tile.map(|edge| (edge as f64 / self.steps as f64).to_string()).join(" ");
        match self.parts[side][index] {
            Part::Paint(layer, tile) => format!("{} at {}", excerpt(layer), shown(tile)),
            Part::Item(item) => match &words(&item.lines[0])[..] {
                [b"use", _, name, ..] => format!("instance {}", excerpt(name)),
                [b"string", name, ..] => format!("property {}", excerpt(name)),
                all if let Some((_, Some(tile), text)) = label(all) => {
                    format!("label {} at {}", excerpt(text), shown(tile))
                }
                _ => format!("`{}`", excerpt(&item.lines[0])),
            },
        }
    }

    fn figures(&self, side: usize, index: usize) -> Vec<Figure> {
        let area = |layer: &[u8], tile: Tile| {
            (!is_derived(layer)).then(|| (levels(layer), Rect::new(tile.map(|edge| edge as f64))))
        };
        let place = match self.parts[side][index] {
            Part::Paint(layer, tile) => area(layer, tile),
            Part::Item(item) => match &words(&item.lines[0])[..] {
                [b"use", ..] => instance_box(item).map(|extent| (ALL_LEVELS, extent)),
                [b"tri", edges @ ..] => whole(edges).and_then(|tile| area(&item.section, tile)),
                all => label(all).and_then(|(layer, tile, _)| area(layer, tile?)),
            },
        };
        Vec::from_iter(
            place.map(|(levels, at)| {
                Figure::rectangle(levels, Rect::new(at.edges.map(|edge| edge / self.steps as f64)))
            }),
        )
    }
}

/// One layer on the three sides.
struct Layer<'a> {
    name: &'a [u8],
    tiles: [&'a [Tile]; 3],
    sets: [HashSet<Tile>; 3],
    /// What the result has of the area whose tiles are not the same in all three.
    area: Vec<Tile>,
}

impl<'a> Layer<'a> {
    /// Adds the pieces that differ to `parts`.
    fn new(name: &'a [u8], cells: &'a [Cell; 3], parts: &mut [Vec<Part<'a>>; 3]) -> Self {
        let tiles = cells
            .each_ref()
            .map(|cell| cell.paint.iter().find(|(own, _)| own == name).map_or(&[][..], |(_, tiles)| tiles));
        let mut layer =
            Self { name, tiles, sets: tiles.map(|tiles| tiles.iter().copied().collect()), area: Vec::new() };
        let differing = tiles.map(|tiles| Vec::from_iter(tiles.iter().copied().filter(|tile| !layer.is_in_all(tile))));
        for (piece, sides) in cut(differing.each_ref().map(Vec::as_slice)) {
            match sides {
                [true, true, true] => layer.area.push(piece),
                _ => parts
                    .iter_mut()
                    .zip(sides)
                    .for_each(|(parts, has)| parts.extend(has.then_some(Part::Paint(name, piece)))),
            }
        }
        layer
    }

    fn is_in_all(&self, tile: &Tile) -> bool {
        self.sets.iter().all(|set| set.contains(tile))
    }

    /// The sides' own rectangles if those make up the result, and otherwise the result cut anew.
    fn rectangles(&self) -> Vec<Tile> {
        let is_kept = |tile: &&Tile| self.sets[THEIRS].contains(*tile) || !self.sets[BASE].contains(*tile);
        let is_new = |tile: &&Tile| !self.sets[BASE].contains(*tile) && !self.sets[OURS].contains(*tile);
        let own = match pick(self.tiles) {
            Some(side) => self.tiles[side].to_vec(),
            None => self.tiles[OURS]
                .iter()
                .filter(is_kept)
                .chain(self.tiles[THEIRS].iter().filter(is_new))
                .copied()
                .collect(),
        };
        let (common, differing): (Vec<_>, Vec<_>) = own.iter().partition(|tile| self.is_in_all(tile));
        let size =
            |tiles: &[Tile]| tiles.iter().map(|[l, b, r, t]| i128::from(r - l) * i128::from(t - b)).sum::<i128>();
        if size(&differing) == size(&self.area)
            && cut([&differing, &self.area]).iter().all(|(_, sets)| *sets == [true; 2])
        {
            return own;
        }
        common.into_iter().chain(cut([&self.area]).into_iter().map(|(tile, _)| tile)).collect()
    }
}

/// Every layer, in the order in which magic paints them.
fn layer_names(cells: &[Cell; 3]) -> Vec<&[u8]> {
    let mut names = Vec::<&[u8]>::new();
    for side in [OURS, THEIRS, BASE] {
        let triangles =
            cells[side].items.iter().filter(|item| item.lines[0].starts_with(b"tri ")).map(|item| &item.section);
        let mut next = 0;
        for name in cells[side].paint.iter().map(|(name, _)| name).chain(triangles) {
            next = 1 + names.iter().position(|known| known == name).unwrap_or_else(|| {
                names.insert(next, name);
                next
            });
        }
    }
    names
}

/// magic names a subcell's directory at its first instance alone.
fn directories(cells: &[Cell; 3], report: &mut Report) -> HashMap<Vec<u8>, Vec<u8>> {
    let mut all = BTreeMap::<_, [Option<Vec<u8>>; 3]>::new();
    for (side, item) in
        cells.iter().enumerate().flat_map(|(side, cell)| cell.items.iter().map(move |item| (side, item)))
    {
        if let [b"use", cell, _, dir @ ..] = &words(&item.lines[0])[..] {
            all.entry(cell.to_vec()).or_default()[side].get_or_insert(dir.join(&b' '));
        }
    }
    let settle = |(cell, dirs): (Vec<u8>, [Option<Vec<u8>>; 3])| {
        let known = dirs.each_ref().map(|dir| dir.as_ref().or(dirs[BASE].as_ref()));
        let side = pick(known).unwrap_or_else(|| {
            report.conflict(super::Conflict::new(
                format!("the directory of {}", excerpt(&cell)),
                super::Why::ChangedByBoth,
            ));
            report.winner()
        });
        (cell, known[side].cloned().unwrap_or_default())
    };
    all.into_iter().map(settle).collect()
}

fn write(cells: &[Cell; 3], steps: i64, layers: &[Layer], items: &[&Item], report: &mut Report) -> Vec<u8> {
    let mut directories = directories(cells, report);
    let within = |section: &[u8]| {
        Vec::from_iter(items.iter().filter(|item| item.section == section).flat_map(|item| item.lines.clone()))
    };
    let heading = |name: &[u8]| [b"<< ", name, b" >>"].concat();
    let mut lines = vec![b"magic".to_vec()];
    lines.extend(within(b""));
    lines.extend((steps > 1).then(|| format!("magscale 1 {steps}").into()));
    // A later date than either has makes magic check the cells above again.
    lines.push(format!("timestamp {}", cells[OURS].timestamp.max(cells[THEIRS].timestamp) + 1).into());
    for layer in layers {
        let rectangles =
            layer.rectangles().into_iter().map(|[l, b, r, t]| format!("rect {l} {b} {r} {t}").into_bytes());
        let shapes = Vec::from_iter(rectangles.chain(within(layer.name)));
        lines.extend((!shapes.is_empty()).then(|| heading(layer.name)).into_iter().chain(shapes));
    }
    for line in within(b"use") {
        lines.push(match &words(&line)[..] {
            [b"use", cell, name, own @ ..]
                if let Some(dir) = directories.remove(*cell).filter(|dir| *dir != own.join(&b' ')) =>
            {
                [b"use ", *cell, b"  ", name, b" ", &dir].concat().trim_ascii().to_vec()
            }
            _ => line,
        });
    }
    let mut done = Vec::from_iter(layers.iter().map(|layer| layer.name).chain([&b""[..], b"use"]));
    let is_there = |section: &&[u8]| items.iter().any(|item| item.section == *section);
    for section in [&b"labels"[..]].into_iter().filter(is_there).chain(items.iter().map(|item| &item.section[..])) {
        if !done.contains(&section) {
            done.push(section);
            lines.extend([heading(section)].into_iter().chain(within(section)));
        }
    }
    lines.push(b"<< end >>\n".into());
    lines.join(&b'\n')
}

pub fn merge(texts: [&[u8]; 3], report: &mut Report) -> Result<Vec<u8>> {
    let grids = try_each(texts, grid)?;
    let steps =
        (1..).map(|times| times * grids[OURS]).find(|steps| grids.iter().all(|own| steps % own == 0)).unwrap_or(1);
    let cells = &try_each(texts, |text| Cell::parse(text, steps))?;
    let mut parts = cells.each_ref().map(|cell| Vec::from_iter(cell.items.iter().map(Part::Item)));
    let mut layers = Vec::from_iter(layer_names(cells).into_iter().map(|name| Layer::new(name, cells, &mut parts)));
    let old_labels = cells[BASE].items.iter().filter_map(|item| Some(label(&words(&item.lines[0]))?.2)).collect();
    let lists = parts.each_ref().map(|parts| Vec::from_iter(parts.iter().map(|part| part.element(&old_labels))));
    let sides = Sides { parts, steps };
    let mut items = Vec::new();
    for choice in elements::merge(lists.each_ref().map(Vec::as_slice), &sides, report) {
        let (side, index) = choice.freshest(|side, index| match sides.parts[side][index] {
            Part::Item(item) => Some(&item.lines),
            Part::Paint(..) => None,
        });
        match sides.parts[side][index] {
            Part::Item(item) => items.push(item),
            Part::Paint(name, tile) => {
                layers.iter_mut().filter(|layer| layer.name == name).for_each(|layer| layer.area.push(tile))
            }
        }
    }
    report.notes.push("magic's error marks are each side's own: run `drc check` on the whole.".into());
    Ok(write(cells, steps, &layers, &items, report))
}
