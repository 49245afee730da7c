//! GDSII, by cell, and by element within a cell that both have changed.
//!
//! The files are streamed: once to sum up their cells, once for the elements that differ, and once to write. The result
//! is ours, with the cells that are taken from theirs at the end.

mod hierarchy;
mod stream;
mod survey;
mod within;

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::io::{BufWriter, Write};

use self::stream::{Piece, digests, placed_cell};
use self::survey::{Cell, Sieve, Survey};
use self::within::{Cells, Edit, Held};
use super::{BASE, Conflict, OURS, Report, THEIRS, Why, pick, try_each};
use crate::error::{Result, fail};
use crate::formats::design::File;
use crate::text::excerpt;

/// KLayout's notes on library cells, which it reads only from the first cell.
const CONTEXT: &[u8] = b"$$$CONTEXT_INFO$$$";
/// Of the elements of one side that may differ, in the cells that both have changed.
const MOST_HELD: usize = 48 << 20;

type Name = Vec<u8>;

#[derive(Default)]
pub struct Plan {
    header: Vec<u8>,
    /// The cells of the result, each with the side that it comes from.
    cells: BTreeMap<Name, usize>,
    edits: HashMap<Name, Edit>,
    /// The instances that are left out to settle a conflict: in which cell, and of which.
    banned: HashSet<(Name, Name)>,
}

fn side_by_side<T: Send>(work: impl Fn(usize) -> Result<T> + Sync) -> Result<[T; 3]> {
    std::thread::scope(|scope| {
        let work = &work;
        let running = [BASE, OURS, THEIRS].map(|side| scope.spawn(move || work(side)));
        try_each(running, |thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

fn cell_conflict(name: &[u8], why: Why) -> Conflict {
    Conflict::new(format!("cell {}", excerpt(name)), why)
}

/// The elements of each of the cells that may not be the same in all three.
fn hold(file: &File, cells: &BTreeMap<&Name, Sieve>) -> Result<HashMap<Name, Vec<Held>>> {
    let mut all = HashMap::new();
    let mut current = None;
    let (mut number, mut weight) = (0, 0);
    stream::read(file, |piece| {
        match piece {
            Piece::Start(name, _) => {
                (current, number) = (cells.get_key_value(&name.to_vec()).map(|found| (found, Vec::new())), 0)
            }
            Piece::Element(bytes) if let Some(((_, sieve), held)) = &mut current => {
                if sieve.passes(digests(bytes)[1]) {
                    weight += bytes.len() + 200;
                    held.push(Held { number, bytes: bytes.to_vec() });
                }
                number += 1;
            }
            Piece::End(_) => all.extend(current.take().map(|((name, _), held)| ((*name).clone(), held))),
            _ => {}
        }
        if weight > MOST_HELD {
            fail!(TooLarge, "the cells that both changed differ in too many elements");
        }
        Ok(())
    })?;
    Ok(all)
}

pub fn merge(files: [&File; 3], report: &mut Report) -> Result<Plan> {
    let surveys = &side_by_side(|side| Survey::of(files[side]))?;
    if surveys.iter().any(|survey| (survey.unit() / surveys[OURS].unit() - 1.0).abs() > 1e-9) {
        fail!(Invalid, "they are not in the same database unit");
    }
    // Tools name the library as they please.
    let header = surveys[pick(surveys.each_ref().map(Survey::library_name)).unwrap_or(OURS)].header.clone();
    let mut plan = Plan { header, ..Plan::default() };
    let mut contested = BTreeMap::new();
    let none = Cell::default();
    for name in BTreeSet::from_iter(surveys.iter().flat_map(|survey| survey.cells.keys())) {
        let cells = surveys.each_ref().map(|survey| survey.cells.get(name));
        let side = match (pick(cells.map(|cell| cell.map(|cell| (cell.start, cell.sum)))), cells) {
            (Some(THEIRS) | None, [base, Some(ours), Some(theirs)]) if name == CONTEXT => {
                contested.insert(name, Sieve::of([base.unwrap_or(&none), ours, theirs]));
                OURS
            }
            (Some(side), _) => side,
            (_, [Some(base), Some(ours), Some(theirs)]) if theirs.start == base.start || theirs.start == ours.start => {
                contested.insert(name, Sieve::of([base, ours, theirs]));
                OURS
            }
            (_, sides) => {
                let why = match sides {
                    [None, ..] => Why::OneName,
                    [_, None, _] => Why::RemovedByUs,
                    [.., None] => Why::RemovedByThem,
                    _ => Why::ChangedByBoth,
                };
                report.conflict(cell_conflict(name, why));
                report.winner()
            }
        };
        plan.cells.extend(cells[side].map(|_| (name.clone(), side)));
    }
    if !contested.is_empty() {
        let mut held = side_by_side(|side| hold(files[side], &contested))?;
        let extents = &RefCell::default();
        for name in contested.into_keys() {
            let held = held.each_mut().map(|all| all.remove(name).unwrap_or_default());
            let before = report.conflicts.len();
            plan.edits
                .insert(name.clone(), Cells { held, surveys, extents, has_geometry: name != CONTEXT }.merge(report));
            report.conflicts[before..].iter_mut().for_each(|conflict| conflict.cell = Some(excerpt(name)));
        }
    }
    hierarchy::make_whole(&mut plan, surveys, report);
    Ok(plan)
}

impl Plan {
    /// Writes those of a side's cells that are in the result, and that `is_due` takes.
    fn copy(&self, file: &File, side: usize, is_due: impl Fn(&[u8]) -> bool, out: &mut impl Write) -> Result<()> {
        if !self.cells.iter().any(|(name, own)| *own == side && is_due(name)) {
            return Ok(());
        }
        let mut current = None::<(&Name, Option<&Edit>)>;
        let mut number = 0;
        let is_banned = |name: &Name, element: &[u8]| {
            !self.banned.is_empty()
                && placed_cell(element).is_some_and(|cell| self.banned.contains(&(name.clone(), cell.to_vec())))
        };
        stream::read(file, |piece| {
            match (piece, current) {
                (Piece::Start(name, bytes), _) => {
                    let found = self.cells.get_key_value(name).filter(|(_, own)| **own == side && is_due(name));
                    (current, number) = (found.map(|(name, _)| (name, self.edits.get(name))), 0);
                    current.map_or(Ok(()), |_| out.write_all(bytes))?
                }
                (Piece::Element(bytes), Some((name, edit))) => {
                    if !is_banned(name, bytes) && edit.is_none_or(|edit| !edit.dropped.contains(&number)) {
                        out.write_all(bytes)?;
                    }
                    number += 1;
                }
                (Piece::End(bytes), Some((name, edit))) => {
                    let added = edit.iter().flat_map(|edit| &edit.added).filter(|added| !is_banned(name, added));
                    added.map(Vec::as_slice).chain([bytes]).try_for_each(|bytes| out.write_all(bytes))?
                }
                _ => {}
            }
            Ok(())
        })
    }

    pub fn write(&self, files: [&File; 3], out: &mut dyn Write) -> Result<()> {
        let mut out = BufWriter::with_capacity(1 << 20, out);
        out.write_all(&self.header)?;
        self.copy(files[THEIRS], THEIRS, |name| name == CONTEXT, &mut out)?;
        self.copy(files[OURS], OURS, |_| true, &mut out)?;
        self.copy(files[THEIRS], THEIRS, |name| name != CONTEXT, &mut out)?;
        out.write_all(&[0, 4, crate::formats::gds::ENDLIB, 0])?;
        Ok(out.flush()?)
    }
}
