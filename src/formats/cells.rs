//! What a layout that holds a whole hierarchy comes to. Its ports are the texts of its top cells, and its extent is theirs.

use std::collections::{BTreeMap, HashSet};

use super::{Means, Placement, Reading, Rect, too_deep};
use crate::error::{Result, fail};
use crate::text;

/// A cell with more texts than this is not naming pins with them.
const MOST_TEXTS: usize = 10_000;

/// KLayout keeps the parameters of library cells in this one, with an instance of each.
pub const CONTEXT_CELL: &str = "$$$CONTEXT_INFO$$$";

#[derive(Default)]
pub struct Cell {
    extent: Option<Rect>,
    texts: Vec<Vec<u8>>,
    /// For each cell used, the count, and one placement for each orientation, spanning all the instances in it.
    uses: BTreeMap<String, (u64, Vec<Placement>)>,
}

impl Cell {
    pub fn cover(&mut self, rect: Rect) {
        self.extent = Some(self.extent.map_or(rect, |extent| extent.union(rect)));
    }

    /// `ends` are how far it goes on before its first point and after its last.
    pub fn cover_path(&mut self, points: &[[f64; 2]], half_width: f64, ends: [f64; 2]) {
        for (at, pair) in points.windows(2).enumerate() {
            let ([x0, y0], [x1, y1]) = (pair[0], pair[1]);
            let length = (x1 - x0).hypot(y1 - y0).max(1.0);
            let [u, v] = [(x1 - x0) / length, (y1 - y0) / length];
            let before = if at == 0 { ends[0] } else { 0.0 };
            let after = if at + 2 == points.len() { ends[1] } else { 0.0 };
            for [x, y] in [[x0 - u * before, y0 - v * before], [x1 + u * after, y1 + v * after]] {
                self.cover(Rect::new([x - v * half_width, y + u * half_width, x + v * half_width, y - u * half_width]));
            }
        }
    }

    pub fn label(&mut self, text: &[u8], reading: &mut Reading) -> Result<()> {
        if self.texts.len() < MOST_TEXTS {
            reading.hold(text.len()).map(|()| self.texts.push(text.into()))
        } else {
            Ok(())
        }
    }

    pub fn place(&mut self, name: &[u8], placement: Placement, more: u64, reading: &mut Reading) -> Result<()> {
        let (count, placements) = self.uses.entry(text::printable(name)).or_default();
        *count = count.saturating_add(more);
        let turn = |placement: &Placement| [0, 1, 3, 4].map(|index| placement.matrix[index]);
        let Some(like) = placements.iter_mut().rev().take(16).find(|other| turn(other) == turn(&placement)) else {
            placements.push(placement);
            return reading.hold(name.len());
        };
        let [left, bottom, right, top] =
            like.place(Rect::point(0.0, 0.0)).union(placement.place(Rect::point(0.0, 0.0))).edges;
        (like.matrix[2], like.matrix[5], like.spans) = (left, bottom, [[right - left, 0.0], [0.0, top - bottom]]);
        Ok(())
    }
}

/// Works out the extent of `name` with all that it uses. `None` in `known` marks a cell that is being worked out.
fn extent<'a>(
    cells: &'a BTreeMap<String, Cell>,
    name: &'a str,
    known: &mut BTreeMap<&'a str, Option<Option<Rect>>>,
    depth: usize,
) -> Result<Option<Rect>> {
    too_deep(depth)?;
    let Some(cell) = cells.get(name) else { return Ok(None) };
    match known.get(name) {
        Some(Some(extent)) => return Ok(*extent),
        Some(None) => fail!(Invalid, "the cell {name} contains itself"),
        None => known.insert(name, None),
    };
    let mut all = cell.extent;
    for (used, (_, placements)) in &cell.uses {
        let placed = extent(cells, used, known, depth + 1)?
            .into_iter()
            .flat_map(|rect| placements.iter().map(move |at| at.place(rect)));
        all = placed.chain(all).reduce(Rect::union);
    }
    known.insert(name, Some(all));
    Ok(all)
}

/// `unit` is the micrometres in one of the cells' lengths.
pub fn sum_up(mut cells: BTreeMap<String, Cell>, unit: f64, reading: &mut Reading) -> Result<()> {
    cells.remove(CONTEXT_CELL);
    let used: HashSet<_> = cells.values().flat_map(|cell| cell.uses.keys()).collect();
    let mut known = BTreeMap::new();
    for (name, cell) in &cells {
        let whole = extent(&cells, name, &mut known, 0)?;
        if !used.contains(name) {
            whole.into_iter().for_each(|rect| reading.cover(Rect::new(rect.edges.map(|edge| edge * unit))));
            cell.texts.iter().try_for_each(|text| reading.port(text))?;
        }
        for (missing, (count, _)) in cell.uses.iter().filter(|(used, _)| !cells.contains_key(*used)) {
            reading.refer(missing.as_bytes(), Means::Missing, *count, None)?;
        }
    }
    let counts = |cell: Cell| cell.uses.into_iter().map(|(used, (count, _))| (used, count)).collect();
    reading.cells = cells.into_iter().map(|(name, cell)| (name, counts(cell))).collect();
    reading.sort_ports();
    Ok(())
}
