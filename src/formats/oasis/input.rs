//! OASIS's numbers, strings, lists of points and repetitions, from the file or from a compressed block in it.

use std::io::Read;

use crate::error::{Result, fail};
use crate::formats::scanner::{LONGEST_PIECE, Scanner};

pub type Point = [f64; 2];

const MAGIC: &[u8] = b"%SEMI-OASIS\r\n";
/// Of one compressed block, unpacked.
const LARGEST_BLOCK: u64 = 256 << 20;
/// Of one outline, or one irregular repetition.
const MOST_POINTS: u64 = 4_000_000;
const DIRECTIONS: [Point; 8] =
    [[1.0, 0.0], [0.0, 1.0], [-1.0, 0.0], [0.0, -1.0], [1.0, 1.0], [-1.0, 1.0], [-1.0, -1.0], [1.0, -1.0]];

pub enum Repetition {
    Grid { counts: [u64; 2], steps: [Point; 2] },
    Offsets(Vec<Point>),
}

impl Repetition {
    pub const ONCE: Self = Self::Grid { counts: [1; 2], steps: [[0.0; 2]; 2] };

    pub fn count(&self) -> u64 {
        match self {
            Self::Grid { counts, .. } => counts[0].saturating_mul(counts[1]),
            Self::Offsets(offsets) => offsets.len() as u64,
        }
    }

    pub fn offset(&self, index: u64) -> Point {
        match self {
            Self::Grid { counts, steps } => [0, 1]
                .map(|axis| (index % counts[0]) as f64 * steps[0][axis] + (index / counts[0]) as f64 * steps[1][axis]),
            Self::Offsets(offsets) => offsets[index as usize],
        }
    }

    /// Some offsets that reach as far as any.
    pub fn outermost(&self) -> Vec<Point> {
        match self {
            Self::Grid { counts, .. } => {
                let last = self.count() - 1;
                [0, counts[0] - 1, last - (counts[0] - 1), last].map(|index| self.offset(index)).into()
            }
            Self::Offsets(offsets) => offsets.clone(),
        }
    }
}

pub fn moved([x, y]: Point, [u, v]: Point) -> Point {
    [x + u, y + v]
}

pub struct Input<'a, 'b> {
    scanner: &'a mut Scanner<'b>,
    block: std::vec::IntoIter<u8>,
}

impl<'a, 'b> Input<'a, 'b> {
    /// None for an empty file.
    pub fn open(scanner: &'a mut Scanner<'b>) -> Result<Option<Self>> {
        match scanner.take(MAGIC.len())? {
            [] => Ok(None),
            MAGIC => Ok(Some(Self { scanner, block: Vec::new().into_iter() })),
            _ => fail!(Invalid, "an OASIS file starts with %SEMI-OASIS"),
        }
    }

    pub fn byte(&mut self) -> Result<u8> {
        match self
            .block
            .next()
            .map_or_else(|| self.scanner.take(1).map(|bytes| bytes.first().copied()), |byte| Ok(Some(byte)))?
        {
            Some(byte) => Ok(byte),
            None => fail!(Invalid, "it has no END record, so it may have been cut short"),
        }
    }

    pub fn unsigned(&mut self) -> Result<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        fail!(Invalid, "one of its numbers has more than 64 bits")
    }

    pub fn length(&mut self) -> Result<f64> {
        Ok(self.unsigned()? as f64)
    }

    pub fn signed(&mut self) -> Result<f64> {
        self.unsigned().map(|bits| if bits & 1 == 0 { (bits >> 1) as f64 } else { -((bits >> 1) as f64) })
    }

    fn bytes(&mut self, len: u64) -> Result<Vec<u8>> {
        (0..len).map(|_| self.byte()).collect()
    }

    pub fn string(&mut self) -> Result<Vec<u8>> {
        match self.unsigned()? {
            len if len > 16 * LONGEST_PIECE as u64 => fail!(TooLarge, "one of its strings is longer than 16 MiB"),
            len => self.bytes(len),
        }
    }

    /// Its type has been read.
    pub fn real_of(&mut self, kind: u64) -> Result<f64> {
        let sign = if kind.is_multiple_of(2) { 1.0 } else { -1.0 };
        Ok(match kind {
            0 | 1 => sign * self.length()?,
            2 | 3 => sign / self.length()?,
            4 | 5 => sign * self.length()? / self.length()?,
            6 => f32::from_le_bytes(self.bytes(4)?.try_into().unwrap_or_default()).into(),
            7 => f64::from_le_bytes(self.bytes(8)?.try_into().unwrap_or_default()),
            _ => fail!(Invalid, "there is no real number of type {kind}"),
        })
    }

    pub fn real(&mut self) -> Result<f64> {
        self.unsigned().and_then(|kind| self.real_of(kind))
    }

    /// What follows comes from the compressed block whose record this is.
    pub fn unpack(&mut self) -> Result<()> {
        let [method, size, packed] = [self.unsigned()?, self.unsigned()?, self.unsigned()?];
        if size.max(packed) > LARGEST_BLOCK {
            fail!(TooLarge, "one of its compressed blocks is larger than 256 MiB");
        }
        let mut block = Vec::new();
        let is_nested = self.block.len() > 0;
        let unpacked =
            flate2::read::DeflateDecoder::new(self.scanner.take(packed as usize)?).take(size).read_to_end(&mut block);
        if method != 0 || is_nested || unpacked.ok() != Some(size as usize) {
            fail!(Invalid, "one of its compressed blocks cannot be unpacked");
        }
        self.block = block.into_iter();
        Ok(())
    }

    /// A length along one of four or eight directions, which the last `bits` of it give.
    fn directed(value: u64, bits: u32) -> Point {
        DIRECTIONS[(value % (1 << bits)) as usize].map(|unit| unit * (value >> bits) as f64)
    }

    fn delta(&mut self) -> Result<Point> {
        Ok(match self.unsigned()? {
            value if value & 1 == 0 => Self::directed(value >> 1, 3),
            value => [(value >> 2) as f64 * if value & 2 == 0 { 1.0 } else { -1.0 }, self.signed()?],
        })
    }

    /// The origin, and the point that each step then leads to.
    fn trail(&mut self, steps: u64, mut step: impl FnMut(&mut Self, u64) -> Result<Point>) -> Result<Vec<Point>> {
        if steps > MOST_POINTS {
            fail!(TooLarge, "one of its outlines or repetitions has more than {MOST_POINTS} points");
        }
        let mut at = [0.0; 2];
        let later = (0..steps).map(|index| {
            at = moved(at, step(self, index)?);
            Ok(at)
        });
        [Ok([0.0; 2])].into_iter().chain(later).collect()
    }

    pub fn points(&mut self, is_polygon: bool) -> Result<Vec<Point>> {
        let [kind, count] = [self.unsigned()?, self.unsigned()?];
        let mut speed = [0.0; 2];
        let mut points = self.trail(count, |input, index| match kind {
            0 | 1 => input.signed().map(|length| if (index + kind) % 2 == 0 { [length, 0.0] } else { [0.0, length] }),
            2 | 3 => Ok(Self::directed(input.unsigned()?, kind as u32)),
            4 => input.delta(),
            5 => input.delta().map(|change| {
                speed = moved(speed, change);
                speed
            }),
            _ => fail!(Invalid, "there is no list of points of type {kind}"),
        })?;
        // The last corner of an outline of alternating edges goes without saying.
        if let Some(&[x, y]) = points.last().filter(|_| is_polygon && kind < 2) {
            points.push(if (count + kind) % 2 == 0 { [0.0, y] } else { [x, 0.0] });
        }
        Ok(points)
    }

    /// None for the same as the last.
    pub fn repetition(&mut self) -> Result<Option<Repetition>> {
        let kind = self.unsigned()?;
        if kind == 0 {
            return Ok(None);
        }
        let mut count = || self.unsigned().map(|count| count.min(u32::MAX.into()) + 2);
        let counts = [count()?, if matches!(kind, 1 | 8) { count()? } else { 1 }];
        let scale = if matches!(kind, 5 | 7 | 11) { self.length()? } else { 1.0 };
        let step = |input: &mut Self, is_second: bool| match kind {
            1 if is_second => Ok([0.0, input.length()?]),
            1 | 2 | 4 | 5 => Ok([input.length()? * scale, 0.0]),
            3 | 6 | 7 => Ok([0.0, input.length()? * scale]),
            8..=11 => Ok(input.delta()?.map(|length| length * scale)),
            _ => fail!(Invalid, "there is no repetition of type {kind}"),
        };
        Ok(Some(match kind {
            1 | 8 => Repetition::Grid { counts, steps: [step(self, false)?, step(self, true)?] },
            2 | 3 | 9 => Repetition::Grid { counts, steps: [step(self, false)?, [0.0; 2]] },
            _ => Repetition::Offsets(self.trail(counts[0] - 1, |input, _| step(input, false))?),
        }))
    }
}
