//! Combining two versions of a file, given the one that both were made from.
//!
//! Always: a result without conflicts has every change of both sides and no other, and whatever is not understood and
//! has been changed by both is a conflict.

mod elements;
mod encoding;
mod figures;
mod gds;
mod kicad;
mod lines;
mod magic;
mod rows;
mod xschem;

use std::fmt;
use std::io::{self, Read, Write};

use serde::{Deserialize, Serialize};

use self::encoding::Encoding;
pub use self::lines::has_markers;
use super::design::{self, File};
use super::{Format, Scanner};
use crate::error::{Kind, Result, fail};
use crate::text;

const BASE: usize = 0;
const OURS: usize = 1;
const THEIRS: usize = 2;

/// Of a file that is text, a board included. All three are held at once.
const LARGEST_TEXT: u64 = 256 << 20;
/// More are counted, and not named.
const MOST_CONFLICTS: usize = 1000;

/// What is to become of the parts that conflict.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Settlement {
    None,
    Ours,
    Theirs,
    /// Text gets both, between markers.
    Markers,
}

impl Settlement {
    /// From the flags.
    pub fn of(ours: bool, theirs: bool) -> Self {
        ours.then_some(Self::Ours).or(theirs.then_some(Self::Theirs)).unwrap_or(Self::None)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Why {
    ChangedByBoth,
    RemovedByUs,
    RemovedByThem,
    ReplacedByBoth,
    OneName,
    UsesRemoved,
    Touching,
    TouchesRemoved,
    Circular,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Conflict {
    pub part: String,
    pub why: Why,
    /// For a file that has several.
    pub cell: Option<String>,
    /// Left, bottom, right and top, in the design's units.
    #[serde(rename = "box")]
    pub extent: Option<[f64; 4]>,
}

impl Conflict {
    fn new(part: impl Into<String>, why: Why) -> Self {
        Self { part: part.into(), why, cell: None, extent: None }
    }
}

impl fmt::Display for Conflict {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let why = match self.why {
            Why::ChangedByBoth => "both changed it",
            Why::RemovedByUs => "we removed it, and they changed it",
            Why::RemovedByThem => "they removed it, and we changed it",
            Why::ReplacedByBoth => "both removed it, and may have put different things in its place",
            Why::OneName => "both took one name",
            Why::UsesRemoved => "one newly uses what the other removed",
            Why::Touching => "they touch",
            Why::TouchesRemoved => "the first touches where the second was, before it was moved or removed",
            Why::Circular => "together they would put a cell inside itself",
        };
        self.cell.iter().try_for_each(|cell| write!(f, "in {cell}, "))?;
        write!(f, "{}: {why}", self.part)
    }
}

pub struct Report {
    settlement: Settlement,
    /// The first thousand.
    pub conflicts: Vec<Conflict>,
    pub count: usize,
    /// What the designer has to do or to know.
    pub notes: Vec<String>,
    pub has_markers: bool,
}

impl Report {
    pub fn new(settlement: Settlement) -> Self {
        Self { settlement, conflicts: Vec::new(), count: 0, notes: Vec::new(), has_markers: false }
    }

    fn conflict(&mut self, conflict: Conflict) {
        self.count += 1;
        self.conflicts.extend((self.count <= MOST_CONFLICTS).then_some(conflict));
    }

    /// With no settlement it does not matter, since the result is not used.
    fn winner(&self) -> usize {
        if self.settlement == Settlement::Theirs { THEIRS } else { OURS }
    }

    /// Whether there is a result: no conflict, or none that is left unsettled.
    pub fn is_settled(&self) -> bool {
        self.count == 0 || self.has_markers || matches!(self.settlement, Settlement::Ours | Settlement::Theirs)
    }

    /// Drops what was found, for one conflict over all.
    fn give_up(&mut self, cause: &str) -> Outcome {
        (self.conflicts, self.count, self.notes) = Default::default();
        self.conflict(Conflict::new(format!("the whole file ({cause})"), Why::ChangedByBoth));
        Outcome::Side(self.winner())
    }
}

/// The side that has the one change among three values, unless there are two.
fn pick<T: PartialEq>([base, ours, theirs]: [T; 3]) -> Option<usize> {
    (theirs == base || theirs == ours).then_some(OURS).or((ours == base).then_some(THEIRS))
}

fn try_each<T, U>(sides: [T; 3], work: impl FnMut(T) -> Result<U>) -> Result<[U; 3]> {
    let [base, ours, theirs] = sides.map(work);
    Ok([
        base.map_err(|error| error.about("the base"))?,
        ours.map_err(|error| error.about("ours"))?,
        theirs.map_err(|error| error.about("theirs"))?,
    ])
}

enum Outcome {
    /// All of one side, as it is.
    Side(usize),
    Bytes(Vec<u8>),
    Layout(gds::Plan),
}

pub struct Merger<'a, 'f> {
    files: [&'a File<'f>; 3],
    outcome: Outcome,
    pub report: Report,
}

impl Merger<'_, '_> {
    /// The result is gzipped if ours is.
    pub fn write(&self, out: &mut dyn Write) -> Result<()> {
        let write = |out: &mut dyn Write| match &self.outcome {
            Outcome::Side(side) => Ok(io::copy(&mut (self.files[*side].open)(), out).map(drop)?),
            Outcome::Bytes(bytes) => Ok(out.write_all(bytes)?),
            Outcome::Layout(plan) => plan.write(self.files, out),
        };
        let mut start = Vec::new();
        (self.files[OURS].open)().take(2).read_to_end(&mut start)?;
        if start != b"\x1f\x8b" || matches!(self.outcome, Outcome::Side(_)) {
            return write(out);
        }
        let mut packed = io::BufWriter::new(flate2::write::GzEncoder::new(out, flate2::Compression::default()));
        write(&mut packed)?;
        Ok(packed.into_inner().map_err(io::Error::from)?.finish().map(drop)?)
    }
}

/// The side that has every change, if by `is_same` one has.
fn only_changed(files: [&File; 3], is_same: impl Fn([&File; 2]) -> Result<bool>) -> Result<Option<usize>> {
    for (pair, side) in [([BASE, THEIRS], OURS), ([BASE, OURS], THEIRS), ([OURS, THEIRS], OURS)] {
        if is_same(pair.map(|side| files[side]))? {
            return Ok(Some(side));
        }
    }
    Ok(None)
}

fn merge_text(files: [&File; 3], format: Option<Format>, report: &mut Report) -> Result<Outcome> {
    let saved = try_each(files, |file| {
        let mut bytes = Vec::new();
        Scanner::unpacked((file.open)())?
            .take(LARGEST_TEXT + 1)
            .read_to_end(&mut bytes)
            .map_err(super::scanner::unreadable)?;
        if bytes.len() as u64 > LARGEST_TEXT {
            fail!(TooLarge, "it is larger than 256 MiB");
        }
        Ok(bytes)
    })?;
    let (encoding, texts) = Encoding::strip(saved)?;
    let texts = texts.each_ref().map(Vec::as_slice);
    let merged = match format {
        Some(Format::Magic) => magic::merge(texts, report)?,
        Some(Format::Schematic) => xschem::merge(texts, report)?,
        Some(Format::Kicad) => kicad::merge(texts, report)?,
        _ => lines::merge(texts, report)?,
    };
    Ok(Outcome::Bytes(encoding.restore(merged)))
}

fn combine(files: [&File; 3], report: &mut Report) -> Result<Outcome> {
    match Format::of(&files[OURS].name) {
        Some(Format::Gds) => gds::merge(files, report).map(Outcome::Layout),
        Some(Format::Oasis | Format::FreeCad) => fail!(Invalid, "cadfs does not merge this format"),
        format => merge_text(files, format, report),
    }
}

/// `base` is what both were made from, if they were made from anything. Nothing is written yet.
pub fn merge<'a, 'f>(
    base: Option<&'a File<'f>>,
    [ours, theirs]: [&'a File<'f>; 2],
    settlement: Settlement,
) -> Result<Merger<'a, 'f>> {
    let mut report = Report::new(settlement);
    let files = [base.unwrap_or(ours), ours, theirs];
    let outcome = match base {
        None if ours.has_bytes_of(theirs)? => Outcome::Side(OURS),
        None => report.give_up("the two have no common ancestor"),
        Some(_) if let Some(side) = only_changed(files, |[one, other]| one.has_bytes_of(other))? => Outcome::Side(side),
        Some(_) => match combine(files, &mut report) {
            Err(error) if matches!(error.kind, Kind::Invalid | Kind::TooLarge) => {
                let is_same = |pair: [&File; 2]| Ok(design::compare(pair).is_ok_and(|found| found.is_empty()));
                match only_changed(files, is_same)?.filter(|_| Format::of(&ours.name) == Some(Format::Oasis)) {
                    Some(side) => Outcome::Side(side),
                    None => report.give_up(error.cause()),
                }
            }
            other => other?,
        },
    };
    Ok(Merger { files, outcome, report })
}

/// Refuses what someone else has made of a design like `ours`, if that cannot be read as one.
pub fn require_loadable(ours: &File, result: &File) -> Result<()> {
    let is_design = matches!(
        Format::of(&ours.name),
        Some(Format::Gds | Format::Oasis | Format::Magic | Format::Kicad | Format::Schematic)
    );
    if !is_design || design::compare([ours, ours]).is_err() {
        return Ok(());
    }
    let result = File { name: ours.name.clone(), open: Box::new(|| (result.open)()) };
    let mut start = Vec::new();
    (result.open)().take(LARGEST_TEXT).read_to_end(&mut start)?;
    let cause = match design::compare([&result, &result]) {
        _ if start.is_empty() => "it is empty".to_owned(),
        _ if !start.contains(&0) && text::lines(&start).any(|line| line.starts_with(b"<<<<<<<")) => {
            "it has conflict markers".into()
        }
        Err(error) => error.cause().into(),
        Ok(_) => return Ok(()),
    };
    fail!(Invalid, "the result is not a design that loads, so nothing was merged: {cause}"; "merge it in its own tool, or with --ours or --theirs")
}

#[cfg(test)]
mod tests;
