//! Where each part of a board or a schematic is.

use super::document::Document;
use super::tree::Node;
use crate::formats::design::Point;
use crate::formats::design::kicad::{outline_of, placed};
use crate::formats::merge::figures::{Figure, Levels};
use crate::formats::{Rect, digest, number};

const BACK: i64 = 31;
/// A zone flows round what is on its layer, so it is on a level of its own.
const ZONES: i64 = 100;
const SHEET: Levels = [0, 0];

fn levels(layer: &[u8]) -> Vec<Levels> {
    match layer {
        b"F.Cu" => vec![[0, 0]],
        b"B.Cu" => vec![[BACK; 2]],
        b"*.Cu" => vec![[0, BACK]],
        b"F&B.Cu" => vec![[0, 0], [BACK; 2]],
        [b'I', b'n', inner @ .., b'.', b'C', b'u'] if let Some(inner) = number(inner) => vec![[inner as i64; 2]],
        _ => vec![[(digest(layer) >> 2) as i64 | 1 << 20; 2]],
    }
}

fn layers_of(node: &Node) -> Vec<Levels> {
    let lists = node.all("layer").chain(node.all("layers"));
    lists.flat_map(|list| (1..list.atoms.len()).flat_map(|index| levels(list.atom(index)))).collect()
}

/// KiCad 5 let layers be renamed, and then there is no telling where such a one is.
fn copper_of(node: &Node) -> Vec<Levels> {
    let known = Vec::from_iter(layers_of(node).into_iter().filter(|[_, last]| *last <= BACK));
    if known.is_empty() { layers_of(node) } else { known }
}

fn flat([x, y, _]: [f64; 3]) -> Point {
    [x, y]
}

fn graphic(document: &Document, node: &Node, layers: Vec<Levels>) -> Vec<Figure> {
    let (points, width) = outline_of(document.bytes(node));
    let figure = |levels| Figure { reach: width.map(|width| width / 2.0), ..Figure::polygon(levels, points.clone()) };
    layers.into_iter().map(figure).collect()
}

fn ends(wire: &Node) -> Vec<Point> {
    wire.all("pts").flat_map(|points| points.all("xy")).map(|xy| flat(xy.numbers())).collect()
}

/// A box that is sure to hold the text, however it is justified.
fn lettering(node: &Node) -> Vec<Figure> {
    let effects = node.all("effects").next();
    let [height, width, _] =
        effects.and_then(|effects| effects.all("font").next()).map_or([1.0; 3], |font| font.triple("size"));
    let is_justified = |ways: [&[u8]; 2]| {
        effects.iter().flat_map(|it| it.all("justify")).any(|it| ways.iter().any(|way| it.atoms.contains(way)))
    };
    let text = String::from_utf8_lossy(node.atom(1));
    let longest = text.split("\\n").map(|line| line.chars().count()).max().unwrap_or(0);
    let a = 1.15 * width * longest as f64 * if is_justified([b"left", b"right"]) { 1.0 } else { 0.5 };
    let b =
        1.65 * height * text.split("\\n").count() as f64 * if is_justified([b"top", b"bottom"]) { 1.0 } else { 0.5 };
    let corners = [[-a, -b], [a, -b], [a, b], [-a, b]].map(|corner| placed(node.triple("at"), corner));
    layers_of(node).into_iter().map(|levels| Figure::polygon(levels, corners.into())).collect()
}

fn pad(pad: &Node, footprint: [f64; 3]) -> Vec<Figure> {
    let [x, y, degrees] = pad.triple("at");
    let [x, y] = placed(footprint, [x, y]);
    let [mut a, mut b] = flat(pad.triple("size")).map(|size| size / 2.0);
    // A pad of its own shape is taken to fill the box round that.
    for primitives in pad.all("primitives") {
        primitives.visit(&mut |list| {
            if matches!(list.head(), b"xy" | b"start" | b"end" | b"mid") {
                [a, b] = [a.max(list.numbers()[0].abs()), b.max(list.numbers()[1].abs())];
            }
        });
    }
    let at = |points: &[Point]| points.iter().map(|point| placed([x, y, degrees], *point)).collect();
    let round = a.min(b);
    let figure = |levels| match pad.atom(3) {
        b"circle" | b"oval" => Figure::line(levels, at(&[[round - a, round - b], [a - round, b - round]]), 2.0 * round),
        _ => Figure::polygon(levels, at(&[[-a, -b], [a, -b], [a, b], [-a, b]])),
    };
    let is_drilled = pad.atom(2).ends_with(b"thru_hole");
    if is_drilled { vec![[0, BACK]] } else { copper_of(pad) }.into_iter().map(figure).collect()
}

/// Its pads, what it has drawn in copper, and its courtyards.
fn footprint<'a>(document: &Document<'a>, node: &Node<'a>) -> Vec<Figure> {
    let at = node.triple("at");
    let mut figures = Vec::new();
    for part in node.all("pad") {
        figures.extend(pad(part, at).into_iter().map(|figure| Figure { net: digest(document.net_of(part)), ..figure }));
    }
    let drawn_on = |ending: &'static [u8]| {
        let parts = node
            .lists
            .iter()
            .filter(move |part| part.head().starts_with(b"fp_") && part.word("layer").ends_with(ending));
        parts.flat_map(|part| graphic(document, part, layers_of(part)))
    };
    let courtyards = [b"F.CrtYd", b"B.CrtYd"].into_iter().filter_map(|layer| {
        Some(Figure::rectangle(levels(layer)[0], drawn_on(layer).filter_map(|line| line.extent()).reduce(Rect::union)?))
    });
    for mut figure in drawn_on(b".Cu").chain(courtyards) {
        figure.points.iter_mut().for_each(|point| *point = placed(at, *point));
        figures.push(figure);
    }
    figures
}

/// The ends of its pins, and the box round them, in which no other symbol belongs.
fn symbol(document: &Document, node: &Node) -> Vec<Figure> {
    let name = [node.word("lib_name"), node.word("lib_id")].into_iter().find(|name| !name.is_empty());
    let definitions = document.top.all("lib_symbols").flat_map(|library| &library.lists);
    let units = definitions.filter(|symbol| Some(symbol.atom(1)) == name).flat_map(|symbol| symbol.all("symbol"));
    let is_shown = |unit: &&Node| {
        unit.atom(1).rsplit(|byte| *byte == b'_').nth(1).is_some_and(|own| own == b"0" || own == node.word("unit"))
    };
    let [x, y, degrees] = node.triple("at");
    let flips = [b"y", b"x"].map(|axis| if node.word("mirror") == axis { -1.0 } else { 1.0 });
    let pins = units.filter(is_shown).flat_map(|unit| unit.all("pin")).map(|pin| {
        // A library's y goes up the page.
        let [u, v] = placed([0.0, 0.0, degrees], [pin.triple("at")[0], -pin.triple("at")[1]]);
        [x + u * flips[0], y + v * flips[1]]
    });
    let pins = Vec::from_iter(pins);
    let body = pins.iter().fold(Rect::point(x, y), |body, &[x, y]| body.union(Rect::point(x, y)));
    pins.into_iter().map(|pin| Figure::point(SHEET, pin)).chain([Figure::rectangle([1, 1], body)]).collect()
}

pub fn figures<'a>(document: &Document<'a>, node: &Node<'a>) -> Vec<Figure> {
    let at = flat(node.triple("at"));
    let size = flat(node.triple("size"));
    let far = [at[0] + size[0], at[1] + size[1]];
    let figures = match node.head() {
        b"footprint" | b"module" => return footprint(document, node),
        b"symbol" if node.atoms.len() == 1 => symbol(document, node),
        b"wire" | b"bus" => Figure::wire(SHEET, ends(node)),
        b"bus_entry" => Figure::wire(SHEET, vec![at, far]),
        b"sheet" => vec![Figure::rectangle([0, 1], Rect::new([at[0], at[1], far[0], far[1]]))],
        b"junction" | b"no_connect" => vec![Figure::point(SHEET, at)],
        head if head.ends_with(b"label") => {
            Figure::label(SHEET, at, document.top.all("wire").filter_map(|wire| ends(wire).try_into().ok()))
        }
        b"gr_text" => lettering(node),
        b"via" => {
            let layers = layers_of(node).concat();
            let span = [layers.iter().min(), layers.iter().max()].map(|end| end.copied().unwrap_or(BACK));
            let span = if span[1] > BACK { [0, i64::MAX] } else { span };
            vec![Figure::line(span, vec![at], size[0])]
        }
        b"zone" => {
            let shifts = if node.all("keepout").next().is_some() { vec![0, ZONES] } else { vec![ZONES] };
            let layers = layers_of(node)
                .into_iter()
                .flat_map(|levels| shifts.iter().map(move |shift| levels.map(|level| level + shift)));
            graphic(document, node, layers.collect())
                .into_iter()
                .map(|outline| Figure { reach: None, ..outline })
                .collect()
        }
        head if head.starts_with(b"gr_") || matches!(head, b"segment" | b"arc") => {
            graphic(document, node, layers_of(node))
        }
        _ => Vec::new(),
    };
    figures.into_iter().map(|figure| Figure { net: digest(document.net_of(node)), ..figure }).collect()
}
