//! All that is in a KiCad board or schematic, in millimetres. One top-level list is held at a time.

use std::collections::{BTreeMap, HashMap};
use std::f64::consts::TAU;

use super::{Item, Point, Shape, Sink, digest, mix, shown};
use crate::error::{Result, fail};
use crate::formats::{Scanner, number, too_deep};
use crate::text;

/// Dates, and identities that change with no change to the design.
const IGNORED: [&str; 8] = ["tstamp", "tedit", "uuid", "date", "version", "generator", "generator_version", "host"];
/// Of atoms in one top-level list.
const MOST_ATOMS: usize = 2_000_000;

#[derive(Default)]
struct List {
    atoms: Vec<String>,
    lists: Vec<List>,
}

/// Each net's name by its number.
type Nets = HashMap<String, String>;

impl List {
    /// The opening parenthesis has been read. With `each`, the inner lists go there and are not kept.
    fn read(
        scanner: &mut Scanner,
        depth: usize,
        room: &mut usize,
        mut each: Option<&mut dyn FnMut(List) -> Result<()>>,
    ) -> Result<Self> {
        let mut list = Self::default();
        too_deep(depth * 10)?;
        loop {
            *room = if each.is_some() && list.atoms.len() < 100 { MOST_ATOMS } else { *room };
            let Some(left) = room.checked_sub(1) else {
                fail!(TooLarge, "one of its parts has more than {MOST_ATOMS} words")
            };
            *room = left;
            match (scanner.skip_space().and_then(|()| scanner.next())?, &mut each) {
                (None, _) => fail!(Invalid, "the file ends inside a list, so it may have been cut short"),
                (Some(b')'), _) => return Ok(list.with_plain_angle()),
                (Some(b'('), Some(each)) => each(Self::read(scanner, depth + 1, room, None)?)?,
                (Some(b'('), None) => list.lists.push(Self::read(scanner, depth + 1, room, None)?),
                (Some(b'"'), _) => list.atoms.push(text::printable(&scanner.delimited(b'"')?)),
                (Some(first), _) => {
                    let rest = scanner.take_while(|byte| !byte.is_ascii_whitespace() && !b"()".contains(&byte))?;
                    list.atoms.push(text::printable(&[vec![first], rest].concat()));
                }
            }
        }
    }

    /// Releases of KiCad write one angle as 270 or -90, and none as 0 or nothing.
    fn with_plain_angle(mut self) -> Self {
        if let Some(degrees) = (self.atom(0) == "at").then(|| number(self.atom(3).as_bytes())).flatten() {
            let degrees = degrees.rem_euclid(360.0);
            self.atoms.splice(3..4, (degrees != 0.0).then(|| shown(&[degrees])));
        }
        self
    }

    fn atom(&self, index: usize) -> &str {
        self.atoms.get(index).map_or("", String::as_str)
    }

    fn all<'a>(&'a self, head: &'a str) -> impl Iterator<Item = &'a List> {
        self.lists.iter().filter(move |list| list.atom(0) == head)
    }

    fn word<'a>(&'a self, head: &'a str) -> &'a str {
        self.all(head).next().map_or("", |list| list.atom(1))
    }

    fn numbers(&self) -> [f64; 3] {
        [1, 2, 3].map(|index| number(self.atom(index).as_bytes()).unwrap_or(0.0))
    }

    fn triple(&self, head: &str) -> [f64; 3] {
        self.all(head).next().map_or([0.0; 3], Self::numbers)
    }

    /// A property, or what older files have in its place.
    fn field(&self, names: &[&str]) -> &str {
        let mut fields = self.all("property").chain(self.all("fp_text"));
        fields
            .find(|field| names.iter().any(|name| name.eq_ignore_ascii_case(field.atom(1))))
            .map_or("", |field| field.atom(2))
    }

    fn net<'a>(&'a self, nets: &'a Nets) -> &'a str {
        nets.get(self.word("net")).map_or(self.word("net"), String::as_str)
    }

    /// Of everything but the inner lists in `except`. Only the points of an outline have an order.
    fn digest(&self, nets: &Nets, except: &[&str]) -> u64 {
        let own = match self.atom(0) {
            "net" => digest(nets.get(self.atom(1)).map_or(self.atom(1), String::as_str)),
            _ => self.atoms.iter().fold(0, |state, atom| {
                mix(state, number(atom.as_bytes()).map_or_else(|| digest(atom), |number| super::exact(number) as u64))
            }),
        };
        let inner = self
            .lists
            .iter()
            .filter(|list| !IGNORED.contains(&list.atom(0)) && !except.contains(&list.atom(0)))
            .map(|list| list.digest(nets, &[]));
        mix(own, inner.fold(0, if self.atom(0) == "pts" { mix } else { u64::wrapping_add }))
    }

    /// The outline of a track or a graphic, and its width unless it is filled.
    fn outline(&self) -> (Vec<Point>, Option<f64>) {
        let point = |head| Point::try_from(&self.triple(head)[..2]).unwrap_or_default();
        let width =
            self.triple("width")[0].max(self.all("stroke").next().map_or(0.0, |stroke| stroke.triple("width")[0]));
        let start = point("start");
        let end = point("end");
        let is_filled = ["solid", "yes"].contains(&self.word("fill"));
        let points = match self.atom(0).rsplit('_').next().unwrap_or_default() {
            "segment" | "line" => vec![start, end],
            "arc" if self.all("mid").next().is_some() => arc(start, point("mid"), end),
            "rect" => vec![start, [end[0], start[1]], end, [start[0], end[1]], start],
            "circle" => ellipse(point("center"), [(end[0] - point("center")[0]).hypot(end[1] - point("center")[1]); 2]),
            "via" => return (ellipse(point("at"), [self.triple("size")[0] / 2.0; 2]), None),
            _ => {
                let listed = self
                    .all("pts")
                    .chain(self.all("polygon").flat_map(|polygon| polygon.all("pts")))
                    .take(1)
                    .flat_map(|points| points.all("xy"));
                let mut points: Vec<_> = listed.map(|xy| [xy.numbers()[0], xy.numbers()[1]]).collect();
                points.extend(
                    points
                        .first()
                        .copied()
                        .filter(|_| self.atom(0) != "wire")
                        .or(points.is_empty().then(|| point("at"))),
                );
                points
            }
        };
        (points, Some(width).filter(|_| !is_filled || self.atom(0) == "zone"))
    }

    fn layer(&self) -> &str {
        [self.word("layer"), self.word("layers"), self.atom(0)]
            .into_iter()
            .find(|name| !name.is_empty() && self.atom(0) != "via")
            .unwrap_or("vias")
    }
}

/// The outline of the track or graphic that is written so, and its width unless it is filled.
pub fn outline_of(written: &[u8]) -> (Vec<Point>, Option<f64>) {
    let inside = written.trim_ascii_start().get(1..).unwrap_or_default();
    let list = Scanner::text(inside).and_then(|mut scanner| List::read(&mut scanner, 1, &mut { MOST_ATOMS }, None));
    list.map(|list| list.outline()).unwrap_or_default()
}

fn ellipse([x, y]: Point, [a, b]: Point) -> Vec<Point> {
    (0..=16).map(|step| (f64::from(step) * TAU / 16.0).sin_cos()).map(|(sin, cos)| [x + a * cos, y + b * sin]).collect()
}

fn arc(a: Point, b: Point, c: Point) -> Vec<Point> {
    let Some((centre, turn)) = crate::formats::kicad::circle_through(a, b, c) else { return vec![a, b, c] };
    let [start, end] = [a, c].map(|[x, y]| (y - centre[1]).atan2(x - centre[0]));
    let radius = (a[0] - centre[0]).hypot(a[1] - centre[1]);
    let sweep = ((end - start) * turn).rem_euclid(TAU) * turn;
    (0..=12)
        .map(|step| (start + sweep * f64::from(step) / 12.0).sin_cos())
        .map(|(sin, cos)| [centre[0] + radius * cos, centre[1] + radius * sin])
        .collect()
}

/// Angles go anticlockwise on a page whose y goes down.
pub fn placed([x, y, degrees]: [f64; 3], [u, v]: Point) -> Point {
    let (sin, cos) = degrees.to_radians().sin_cos();
    [x + u * cos + v * sin, y - u * sin + v * cos]
}

fn draw_footprint(footprint: &List, sink: &mut dyn Sink) -> Result<()> {
    let at = footprint.triple("at");
    for part in
        footprint.lists.iter().filter(|part| part.atom(0).starts_with("fp_") && !part.atom(0).starts_with("fp_text"))
    {
        let (points, width) = part.outline();
        sink.detail(
            part.layer(),
            Shape { points: &Vec::from_iter(points.into_iter().map(|point| placed(at, point))), width, rest: 0 },
        )?;
    }
    for pad in footprint.all("pad") {
        let [x, y, degrees] = pad.triple("at");
        let [a, b, _] = pad.triple("size").map(|size| size / 2.0);
        let [x, y] = placed(at, [x, y]);
        let is_round = ["circle", "oval"].contains(&pad.atom(3));
        let outline = if is_round { ellipse([0.0; 2], [a, b]) } else { vec![[-a, -b], [a, -b], [a, b], [-a, b]] };
        sink.detail(
            pad.layer(),
            Shape {
                points: &Vec::from_iter(outline.into_iter().map(|point| placed([x, y, degrees], point))),
                width: None,
                rest: 0,
            },
        )?;
    }
    Ok(())
}

pub fn read(scanner: &mut Scanner, sink: &mut dyn Sink) -> Result<()> {
    let mut nets = Nets::new();
    let mut pads = BTreeMap::<String, (usize, u64)>::new();
    let mut take = |list: List| {
        let [x, y, degrees] = list.triple("at");
        let place =
            [shown(&[x, y]), if degrees == 0.0 { String::new() } else { format!(" {}°", shown(&[degrees])) }].concat();
        let item = |place: String, label: String| Item { place, label, rest: list.digest(&nets, &["at"]) };
        match list.atom(0) {
            head if IGNORED.contains(&head) || head == "group" => Ok(()),
            "net" if nets.len() < MOST_ATOMS => {
                pads.entry(list.atom(2).into()).or_default();
                nets.insert(list.atom(1).into(), list.atom(2).into());
                Ok(())
            }
            "footprint" | "module" => {
                let name = list.field(&["reference"]);
                let side = if list.word("layer") == "B.Cu" { " on the back" } else { "" };
                for pad in list.all("pad").filter(|_| pads.len() < MOST_ATOMS).collect::<Vec<_>>() {
                    let (count, sum) = pads.entry(pad.net(&nets).into()).or_default();
                    (*count, *sum) = (*count + 1, sum.wrapping_add(digest((name, pad.atom(1)))));
                }
                sink.item(
                    "footprint",
                    name,
                    item(place + side, format!("{} {}", list.field(&["value"]), list.atom(1))),
                )?;
                draw_footprint(&list, sink)
            }
            "symbol" => sink.item(
                "instance",
                list.field(&["reference"]),
                item(place, format!("{} {}", list.field(&["value"]), list.word("lib_id"))),
            ),
            "sheet" => sink.item(
                "instance",
                list.field(&["sheet name", "sheetname"]),
                item(place, list.field(&["sheet file", "sheetfile"]).into()),
            ),
            "hierarchical_label" => sink.item("port", list.atom(1), item(place, list.word("shape").into())),
            "label" | "global_label" => sink.item("net", list.atom(1), item(place, String::new())),
            head if ["at", "start", "center", "pts", "polygon"]
                .iter()
                .any(|place| list.all(place).next().is_some()) =>
            {
                let (points, width) = list.outline();
                let places = ["start", "mid", "end", "center", "at", "pts"];
                let is_plain = ["segment", "via", "wire"].contains(&head);
                sink.shape(
                    list.layer(),
                    Shape { points: &points, width, rest: list.digest(&nets, if is_plain { &places } else { &[] }) },
                )
            }
            head => sink.item("setting", head, item(String::new(), String::new())),
        }
    };
    match scanner.skip_space().and_then(|()| scanner.next())? {
        None => return Ok(()),
        Some(b'(') => List::read(scanner, 0, &mut 0, Some(&mut take))?,
        Some(_) => fail!(Invalid, "a KiCad file is one list in parentheses"),
    };
    let mut named = pads.into_iter().filter(|(name, _)| !name.is_empty());
    named.try_for_each(|(name, (count, rest))| {
        sink.item("net", &name, Item { place: String::new(), label: text::count(count, "pad"), rest })
    })
}
