//! A library as its header, and the elements of one cell after another.

use crate::error::{Result, fail};
use crate::formats::Scanner;
use crate::formats::design::{File, mix};
use crate::formats::gds::{self, Records};

/// No tool writes an element near this size.
const LARGEST_PIECE: usize = 64 << 20;

pub enum Piece<'a> {
    /// All before the first cell.
    Header(&'a [u8]),
    /// A cell's name, and its records before the first element.
    Start(&'a [u8], &'a [u8]),
    Element(&'a [u8]),
    End(&'a [u8]),
}

/// Each record's kind and body. The bytes are whole records.
pub fn records(mut bytes: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let record = bytes.split_off(..usize::from(u16::from_be_bytes(*bytes.first_chunk()?)))?;
        Some((record[2], &record[4..]))
    })
}

pub fn text_of(bytes: &[u8], kind: u8) -> Option<&[u8]> {
    records(bytes).find(|(own, _)| *own == kind).map(|(_, body)| gds::unpadded(body))
}

/// The cell that an element places.
pub fn placed_cell(element: &[u8]) -> Option<&[u8]> {
    matches!(element[2], gds::SREF | gds::AREF).then(|| text_of(element, gds::SNAME)).flatten()
}

pub fn read(file: &File, mut each: impl FnMut(Piece) -> Result<()>) -> Result<()> {
    #[derive(Clone, Copy, PartialEq)]
    enum In {
        Header,
        Library,
        Start,
        Cell,
        Element,
    }
    let mut scanner = Scanner::binary((file.open)())?;
    let mut all = Records::new(&mut scanner);
    let mut held = Vec::new();
    let mut state = In::Header;
    while let Some(record) = all.next_whole()? {
        let kind = record[2];
        let opens =
            matches!(kind, gds::BOUNDARY | gds::PATH | gds::SREF | gds::AREF | gds::TEXT | gds::BOX | gds::NODE);
        let is_frame = matches!(kind, gds::BGNSTR | gds::ENDSTR | gds::ENDLIB);
        if matches!(state, In::Header | In::Start) && (opens || is_frame) {
            let name = text_of(&held, gds::STRNAME).unwrap_or_default();
            each(if state == In::Header { Piece::Header(&held) } else { Piece::Start(name, &held) })?;
            state = if state == In::Header { In::Library } else { In::Cell };
            held.clear();
        }
        held.extend_from_slice(record);
        let piece: fn(&[u8]) -> Piece = match (state, kind) {
            _ if held.len() > LARGEST_PIECE => fail!(TooLarge, "it has an element of more than 64 MiB"),
            (In::Library, gds::ENDLIB) => return Ok(()),
            (In::Element, gds::ENDEL) => |bytes| Piece::Element(bytes),
            (In::Cell, gds::ENDSTR) => |bytes| Piece::End(bytes),
            (In::Header | In::Start | In::Element, _) if !opens && !is_frame => continue,
            (In::Library, gds::BGNSTR) | (In::Cell, _) if opens == (state == In::Cell) => {
                state = if opens { In::Element } else { In::Start };
                continue;
            }
            _ => fail!(Invalid, "it has a record of kind {kind} where none belongs"),
        };
        each(piece(&held))?;
        state = if kind == gds::ENDEL { In::Cell } else { In::Library };
        held.clear();
    }
    fail!(Invalid, "it is empty")
}

fn fold(state: u64, bytes: &[u8]) -> u64 {
    bytes.chunks(8).fold(state, |state, chunk| {
        mix(state, chunk.iter().fold(1, |word: u64, byte| word.rotate_left(8) ^ u64::from(*byte)))
    })
}

pub fn points(body: &[u8]) -> impl DoubleEndedIterator<Item = [i32; 2]> + Clone {
    body.as_chunks().0.iter().map(|&[a, b, c, d, e, f, g, h]| [[a, b, c, d], [e, f, g, h]].map(i32::from_be_bytes))
}

fn packed([x, y]: [i32; 2]) -> u64 {
    u64::from(x as u32) << 32 | u64::from(y as u32)
}

/// Where an outline starts, its direction and points in the middle of its edges do not count.
fn outline(body: &[u8], origin: [i32; 2]) -> u64 {
    let count = body.len() / 8 - 1;
    let at = |index: usize| {
        points(&body[8 * (if index >= count { index - count } else { index })..]).next().unwrap_or_default()
    };
    let local = |[x, y]: [i32; 2]| packed([x.wrapping_sub(origin[0]), y.wrapping_sub(origin[1])]);
    let side = |from: [i32; 2], to: [i32; 2], axis: usize| i128::from(i64::from(to[axis]) - i64::from(from[axis]));
    let first = (0..count).min_by_key(|index| at(*index)).unwrap_or(0);
    let (mut start, mut sum) = (at(first), 0u64);
    for step in 1..=count {
        let here = at(first + step);
        let goes_straight_on = step < count && {
            let next = at(first + step + 1);
            let [a, b, c, d] = [side(start, here, 0), side(start, here, 1), side(here, next, 0), side(here, next, 1)];
            a * d == b * c && a * c + b * d >= 0
        };
        if !goes_straight_on {
            sum = sum.wrapping_add(mix(mix(1, local(start.min(here))), local(start.max(here))));
            start = here;
        }
    }
    sum
}

/// Digests of an element as any tool would save it: of all but where it is, and of all.
pub fn digests(element: &[u8]) -> [u64; 2] {
    let (mut form, mut origin) = (0, [0; 2]);
    for (kind, body) in records(element) {
        form = match kind {
            gds::XY => {
                origin = points(body).min().unwrap_or_default();
                let local = |[x, y]: [i32; 2]| packed([x.wrapping_sub(origin[0]), y.wrapping_sub(origin[1])]);
                let is_closed = element[2] == gds::BOUNDARY
                    && body.len() > 8
                    && body.len() % 8 == 0
                    && body.first_chunk::<8>() == body.last_chunk();
                let place = if is_closed { outline(body, origin) } else { points(body).map(local).fold(1, mix) };
                mix(mix(form, place), u64::from(kind))
            }
            gds::MAG if gds::real(body) == 1.0 => form,
            _ if gds::ZERO_BY_DEFAULT.contains(&kind) && body.iter().all(|byte| *byte == 0) => form,
            // Writers differ in the last bits of a real number.
            gds::MAG | gds::ANGLE => mix(mix(form, (gds::real(body) * 1e9).round().to_bits()), u64::from(kind)),
            _ => fold(mix(form, u64::from(kind)), body),
        };
    }
    [form, mix(mix(form, packed(origin)), 0)]
}
