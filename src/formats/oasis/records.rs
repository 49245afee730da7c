//! OASIS's records, with what each leaves out filled in from those before it.

use std::collections::HashMap;
use std::rc::Rc;

use super::input::{Input, Point, Repetition};
use crate::error::{Result, fail};
use crate::formats::digest;
use crate::formats::scanner::Scanner;

const MOST_NAME_BYTES: usize = 128 << 20;

/// Lengths are in the file's units, and start at the element's place.
pub enum Figure {
    Polygon(Rc<Vec<Point>>),
    Path {
        points: Rc<Vec<Point>>,
        half_width: f64,
        ends: [f64; 2],
    },
    Circle(f64),
    Text(Rc<[u8]>),
    Placement {
        cell: Rc<[u8]>,
        scale: f64,
        degrees: f64,
        is_mirrored: bool,
    },
    /// One that only its own tool understands, as a digest.
    Extension(u64),
}

pub struct Element {
    pub figure: Figure,
    pub layer: [u64; 2],
    pub at: Point,
    pub repetition: Rc<Repetition>,
    /// A digest of them.
    pub properties: u64,
}

pub enum Event {
    /// In micrometres.
    Unit(f64),
    Cell(Rc<[u8]>),
    Element(Element),
    /// A digest of something else: a layer's name, an extension, or a property of the file or of a cell.
    Note(u64),
}

/// The names of cells, texts and properties, and the properties' strings, by number. They may come after their use.
#[derive(Default)]
pub struct Names([HashMap<u64, Rc<[u8]>>; 4]);

const CELLS: usize = 0;
const TEXTS: usize = 1;
const PROPERTIES: usize = 2;
const STRINGS: usize = 3;

/// The standard properties, which a writer works out from the rest.
const DERIVED: &str = "S_MAX_SIGNED_INTEGER_WIDTH S_MAX_UNSIGNED_INTEGER_WIDTH S_MAX_STRING_LENGTH S_POLYGON_MAX_VERTICES \
    S_PATH_MAX_VERTICES S_TOP_CELL S_BOUNDING_BOXES_AVAILABLE S_BOUNDING_BOX S_CELL_OFFSET";

/// What a record may leave out.
#[derive(Default)]
struct Modal {
    /// Of the last property.
    is_standard: bool,
    is_relative: bool,
    /// Of placements, of texts, and of shapes.
    places: [Point; 3],
    layers: [[u64; 2]; 3],
    names: [Rc<[u8]>; 3],
    size: [f64; 2],
    polygon: Rc<Vec<Point>>,
    path: Rc<Vec<Point>>,
    half_width: f64,
    ends: [f64; 2],
    radius: f64,
    trapezoid: u64,
    values: u64,
    repetition: Option<Rc<Repetition>>,
}

/// One of the 26 outlines that have a number. Some take one side from the other.
fn numbered_trapezoid(number: u64, size: &mut [f64; 2]) -> Result<Vec<Point>> {
    let [w, h] = *size;
    *size = match number {
        16..=19 | 25 => [w, w],
        20 | 21 => [2.0 * h, h],
        22 | 23 => [w, 2.0 * w],
        _ => [w, h],
    };
    let [w, h] = *size;
    // Which way each slanting side leans.
    const LEANS: [[f64; 2]; 8] =
        [[0.0, -1.0], [0.0, 1.0], [1.0, 0.0], [-1.0, 0.0], [1.0, -1.0], [-1.0, 1.0], [1.0, 1.0], [-1.0, -1.0]];
    Ok(match number {
        0..8 => trapezoid([w, h], LEANS[number as usize].map(|lean| lean * h), false),
        8..16 => trapezoid([w, h], LEANS[number as usize - 8].map(|lean| -lean * w), true),
        16 => vec![[0.0, 0.0], [0.0, h], [w, 0.0]],
        17 => vec![[0.0, 0.0], [0.0, h], [w, h]],
        18 => vec![[0.0, 0.0], [w, h], [w, 0.0]],
        19 => vec![[0.0, h], [w, h], [w, 0.0]],
        20 => vec![[0.0, 0.0], [h, h], [w, 0.0]],
        21 => vec![[0.0, h], [w, h], [h, 0.0]],
        22 => vec![[0.0, 0.0], [0.0, h], [w, w]],
        23 => vec![[w, 0.0], [0.0, w], [w, h]],
        24 | 25 => trapezoid([w, h], [0.0; 2], false),
        _ => fail!(Invalid, "there is no trapezoid of type {number}"),
    })
}

fn trapezoid([w, h]: [f64; 2], [a, b]: [f64; 2], is_upright: bool) -> Vec<Point> {
    let mut points = match is_upright {
        true => vec![[0.0, a.max(0.0)], [0.0, h + b.min(0.0)], [w, h - b.max(0.0)], [w, -a.min(0.0)]],
        false => vec![[a.max(0.0), h], [w + b.min(0.0), h], [w - b.max(0.0), 0.0], [-a.min(0.0), 0.0]],
    };
    points.dedup();
    points
}

struct Walk<'a, 'b, 'n> {
    input: Input<'a, 'b>,
    /// None while they are being gathered.
    known: Option<&'n Names>,
    modal: Modal,
    /// The byte that says which fields the record has.
    fields: u8,
}

impl Walk<'_, '_, '_> {
    fn has(&self, bit: u8) -> bool {
        self.fields & bit != 0
    }

    fn name(&mut self, table: usize, is_numbered: bool) -> Result<Rc<[u8]>> {
        if !is_numbered {
            return Ok(self.input.string()?.into());
        }
        let number = self.input.unsigned()?;
        match self.known.map(|names| names.0[table].get(&number)) {
            Some(None) => fail!(Invalid, "it uses the name number {number}, which it never gives"),
            found => Ok(found.flatten().cloned().unwrap_or_default()),
        }
    }

    /// `bit` says that the record has one, and the bit below it that that is a number.
    fn modal_name(&mut self, table: usize, bit: u8) -> Result<Rc<[u8]>> {
        if self.has(bit) {
            self.modal.names[table] = self.name(table, self.has(bit >> 1))?;
        }
        Ok(self.modal.names[table].clone())
    }

    fn length_if(&mut self, bit: u8, last: f64) -> Result<f64> {
        if self.has(bit) { self.input.length() } else { Ok(last) }
    }

    fn layer(&mut self, class: usize) -> Result<()> {
        for (part, bit) in [1, 2].into_iter().enumerate() {
            if self.has(bit) {
                self.modal.layers[class][part] = self.input.unsigned()?;
            }
        }
        Ok(())
    }

    fn size(&mut self) -> Result<[f64; 2]> {
        self.modal.size = [self.length_if(0x40, self.modal.size[0])?, self.length_if(0x20, self.modal.size[1])?];
        Ok(self.modal.size)
    }

    fn path(&mut self) -> Result<Figure> {
        let half_width = self.length_if(0x40, self.modal.half_width)?;
        let scheme = if self.has(0x80) { self.input.unsigned()? } else { 0 };
        for (end, kind) in [scheme >> 2 & 3, scheme & 3].into_iter().enumerate() {
            self.modal.ends[end] = match kind {
                0 => self.modal.ends[end],
                1 => 0.0,
                2 => half_width,
                _ => self.input.signed()?,
            };
        }
        if self.has(0x20) {
            self.modal.path = self.input.points(false)?.into();
        }
        self.modal.half_width = half_width;
        Ok(Figure::Path { points: self.modal.path.clone(), half_width, ends: self.modal.ends })
    }

    fn shape(&mut self, kind: u64) -> Result<Figure> {
        let extension = if kind == 33 { self.input.unsigned()? } else { 0 };
        self.layer(2)?;
        let outline = match kind {
            20 => {
                let [w, h] = self.size()?;
                self.modal.size[1] = if self.has(0x80) { w } else { h };
                trapezoid(self.modal.size, [0.0; 2], false)
            }
            21 => {
                if self.has(0x20) {
                    self.modal.polygon = self.input.points(true)?.into();
                }
                return Ok(Figure::Polygon(self.modal.polygon.clone()));
            }
            22 => return self.path(),
            23..=25 => {
                let size = self.size()?;
                let mut lean = |is_given| if is_given { self.input.signed() } else { Ok(0.0) };
                trapezoid(size, [lean(kind != 25)?, lean(kind != 24)?], self.has(0x80))
            }
            26 => {
                self.modal.trapezoid = if self.has(0x80) { self.input.unsigned()? } else { self.modal.trapezoid };
                self.size()?;
                numbered_trapezoid(self.modal.trapezoid, &mut self.modal.size)?
            }
            27 => {
                self.modal.radius = self.length_if(0x20, self.modal.radius)?;
                return Ok(Figure::Circle(self.modal.radius));
            }
            _ => return Ok(Figure::Extension(digest((extension, self.input.string()?)))),
        };
        Ok(Figure::Polygon(outline.into()))
    }

    fn placement(&mut self, is_general: bool) -> Result<Figure> {
        let cell = self.modal_name(CELLS, 0x80)?;
        let mut real = |is_given, otherwise| if is_given { self.input.real() } else { Ok(otherwise) };
        let (scale, degrees) = match is_general {
            true => (real(self.fields & 4 != 0, 1.0)?, real(self.fields & 2 != 0, 0.0)?),
            false => (1.0, f64::from(self.fields >> 1 & 3) * 90.0),
        };
        Ok(Figure::Placement { cell, scale, degrees, is_mirrored: self.has(1) })
    }

    fn element(&mut self, kind: u64) -> Result<Element> {
        self.fields = self.input.byte()?;
        let (class, figure) = match kind {
            17 | 18 => (0, self.placement(kind == 18)?),
            19 => (1, Figure::Text(self.modal_name(TEXTS, 0x40).and_then(|text| self.layer(1).map(|()| text))?)),
            _ => (2, self.shape(kind)?),
        };
        self.fields >>= u8::from(class == 0);
        for (axis, bit) in [0x10, 0x08].into_iter().enumerate() {
            if self.has(bit) {
                let from = if self.modal.is_relative { self.modal.places[class][axis] } else { 0.0 };
                self.modal.places[class][axis] = from + self.input.signed()?;
            }
        }
        let mut repetition = None;
        if self.has(0x04) {
            self.modal.repetition = self.input.repetition()?.map(Rc::new).or(self.modal.repetition.take());
            repetition = self.modal.repetition.clone();
        }
        let repetition = repetition.unwrap_or_else(|| Repetition::ONCE.into());
        Ok(Element { figure, layer: self.modal.layers[class], at: self.modal.places[class], repetition, properties: 0 })
    }

    /// A digest of it. None for one that only describes the file, such as where in it a cell is.
    fn property(&mut self, is_repeated: bool) -> Result<Option<u64>> {
        self.fields = if is_repeated { 0x08 } else { self.input.byte()? };
        self.modal.is_standard = if is_repeated { self.modal.is_standard } else { self.has(0x01) };
        let name = self.modal_name(PROPERTIES, 0x04)?;
        if !self.has(0x08) {
            let count = if self.fields >> 4 == 15 { self.input.unsigned()? } else { (self.fields >> 4).into() };
            self.modal.values = 0;
            for _ in 0..count {
                let value = match self.input.unsigned()? {
                    8 => digest(self.input.unsigned()?),
                    9 => digest(self.input.signed()?.to_bits()),
                    kind @ 10..16 => digest(self.name(STRINGS, kind > 12)?),
                    kind => digest(self.input.real_of(kind)?.to_bits()),
                };
                self.modal.values = digest((self.modal.values, value));
            }
        }
        Ok((!DERIVED.split(' ').any(|known| known.as_bytes() == &*name))
            .then(|| digest((name, self.modal.is_standard, self.modal.values))))
    }

    fn flag(&mut self) -> Result<bool> {
        match self.input.unsigned()? {
            flag @ (0 | 1) => Ok(flag == 1),
            other => fail!(Invalid, "it has {other} where a flag should be"),
        }
    }

    /// Each table of names is strict or not, and has a place. Returns which are thus said to be empty.
    fn tables(&mut self) -> Result<[bool; 6]> {
        let mut are_empty = [false; 6];
        for is_empty in &mut are_empty {
            *is_empty = self.flag()? & (self.input.unsigned()? == 0);
        }
        Ok(are_empty)
    }

    /// The last record fills the last 256 bytes.
    fn end(&mut self, has_tables: bool) -> Result<()> {
        let record = (1..256).map(|_| self.input.byte()).collect::<Result<Vec<_>>>()?;
        let numbers = record.split_inclusive(|byte| byte & 0x80 == 0).take(if has_tables { 12 } else { 0 });
        if numbers.step_by(2).any(|flag| !matches!(flag, [0 | 1])) {
            fail!(Invalid, "its END record does not say where its tables are");
        }
        if self.input.byte().is_ok() {
            fail!(Invalid, "it goes on after its END record");
        }
        Ok(())
    }

    fn layer_name(&mut self) -> Result<u64> {
        let mut sum = digest(self.input.string()?);
        for _ in 0..2 {
            let kind = self.input.unsigned()?;
            for _ in 0..[0, 1, 1, 1, 2][kind.min(4) as usize] {
                sum = digest((sum, kind, self.input.unsigned()?));
            }
        }
        Ok(sum)
    }
}

/// Tells of all that is in the file, and returns its names. Without those `known`, a name that goes by number is empty.
pub fn walk(scanner: &mut Scanner, known: Option<&Names>, each: &mut dyn FnMut(Event) -> Result<()>) -> Result<Names> {
    let mut names = Names::default();
    let Some(input) = Input::open(scanner)? else { return Ok(names) };
    let mut walk = Walk { input, known, modal: Modal::default(), fields: 0 };
    let mut weight = 0;
    let mut has_tables_last = false;
    let mut empty_tables = [false; 6];

    // What the next properties are of: an element, or else the last thing that had a name.
    let mut pending = None::<Element>;
    let mut owner = Rc::<[u8]>::default();
    loop {
        let kind = walk.input.unsigned()?;
        if let Some(whole) = pending.take_if(|_| !matches!(kind, 0 | 28 | 29 | 34)) {
            each(Event::Element(whole))?;
        }
        match kind {
            0 => {}
            1 => {
                if walk.input.string()? != b"1.0" {
                    fail!(Invalid, "it is not version 1.0 of OASIS");
                }
                let unit = walk.input.real()?;
                has_tables_last = walk.flag()?;
                if !has_tables_last {
                    empty_tables = walk.tables()?;
                }
                each(Event::Unit(1.0 / unit))?
            }
            2 => return walk.end(has_tables_last).map(|()| names),
            3..=10 if empty_tables[(kind as usize - 3) / 2] => {
                fail!(Invalid, "it has a name of a kind that it says it has none of")
            }
            3..=10 => {
                let table = &mut names.0[(kind as usize - 3) / 2];
                owner = walk.input.string()?.into();
                let number = if kind % 2 == 0 { walk.input.unsigned()? } else { table.len() as u64 };
                table.insert(number, owner.clone());
                weight += owner.len() + 64;
                if weight > MOST_NAME_BYTES {
                    fail!(TooLarge, "it has more than about a million names");
                }
            }
            11 | 12 => each(Event::Note(digest((kind, walk.layer_name()?))))?,
            13 | 14 => {
                owner = walk.name(CELLS, kind == 13)?;
                walk.modal = Modal::default();
                each(Event::Cell(owner.clone()))?
            }
            15 | 16 => walk.modal.is_relative = kind == 16,
            17..=27 | 33 => pending = Some(walk.element(kind)?),
            28 | 29 => match (walk.property(kind == 29)?, &mut pending) {
                (Some(property), Some(element)) => element.properties = element.properties.wrapping_add(property),
                (Some(property), None) => each(Event::Note(digest((&owner, property))))?,
                (None, _) => {}
            },
            30..=32 => {
                let extension = (walk.input.unsigned()?, walk.input.string()?);
                let number = if kind == 31 { walk.input.unsigned()? } else { 0 };
                each(Event::Note(digest((kind, extension, number, (kind == 32).then_some(&owner)))))?
            }
            34 => walk.input.unpack()?,
            _ => fail!(Invalid, "there is no OASIS record of type {kind}"),
        }
    }
}
