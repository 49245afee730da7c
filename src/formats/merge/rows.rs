//! Which element of each side is which of the others', and the order of the result.

use std::collections::{HashMap, HashSet, VecDeque};

use super::{BASE, OURS, THEIRS};

/// A part of a design, which is taken whole from one side or the other.
#[derive(Clone, Default)]
pub struct Element {
    /// A digest of its name or UUID. With none, or one that is there twice, it is known by its value.
    pub id: Option<u64>,
    /// A digest of its place, if it is the same element under another name there.
    pub alias: Option<u64>,
    /// A digest of all about it that counts.
    pub value: u64,
    /// For what is replaced and not edited: a digest of what its replacement would share with it, such as the layer.
    pub kin: Option<u64>,
    /// A digest of what moving it would not change.
    pub form: u64,
    /// The names that it takes.
    pub claims: Vec<String>,
    /// Digests of the nets or layers that it declares, and of those that it needs.
    pub provides: Vec<u64>,
    pub uses: Vec<u64>,
    /// Its place among others of which this is true has a meaning.
    pub is_ordered: bool,
    /// It is a piece of an area, with no identity apart from its neighbours.
    pub is_paint: bool,
}

/// One element's place in each of the three lists.
pub type Row = [Option<usize>; 3];

pub fn match_up(lists: [&[Element]; 3]) -> Vec<Row> {
    let mut twice = HashSet::new();
    for list in lists {
        let mut seen = HashSet::new();
        twice.extend(list.iter().filter_map(|element| element.id).filter(|id| !seen.insert(*id)));
    }
    let mut rows = Vec::<Row>::new();
    let mut by_id = HashMap::<u64, usize>::new();
    for (side, list) in lists.into_iter().enumerate() {
        let mut rest = Vec::new();
        for (index, element) in list.iter().enumerate() {
            match element.id.and_then(|id| by_id.get(&id)) {
                Some(row) if rows[*row][side].is_none() => rows[*row][side] = Some(index),
                _ => rest.push(index),
            }
        }
        // A tool may have given a new UUID to what it has not changed.
        let keys: [fn(&Element) -> Option<u64>; 2] = [|element| Some(element.value), |element| element.alias];
        for key in keys {
            let mut free = HashMap::<u64, VecDeque<usize>>::new();
            for (number, row) in rows.iter().enumerate().filter(|(_, row)| row[side].is_none()) {
                let first = (0..side).find_map(|earlier| key(&lists[earlier][row[earlier]?]));
                first.into_iter().for_each(|first| free.entry(first).or_default().push_back(number));
            }
            rest.retain(|index| {
                let number = key(&list[*index]).and_then(|key| free.get_mut(&key)?.pop_front());
                number.inspect(|number| rows[*number][side] = Some(*index)).is_none()
            });
        }
        rows.extend(rest.into_iter().map(|index| std::array::from_fn(|own| (own == side).then_some(index))));
        for (number, row) in rows.iter().enumerate() {
            by_id.extend(
                row[side].and_then(|index| list[index].id).filter(|id| !twice.contains(id)).map(|id| (id, number)),
            );
        }
    }
    rows
}

/// The numbers of the rows that a side has, in its order.
fn in_order(rows: &[Row], side: usize) -> Vec<usize> {
    let mut numbers = Vec::from_iter((0..rows.len()).filter(|number| rows[*number][side].is_some()));
    numbers.sort_by_key(|number| rows[*number][side]);
    numbers
}

/// For each side, the order that it gives to those elements whose order has a meaning, and that all three have.
pub fn meaningful_orders(lists: [&[Element]; 3], rows: &[Row]) -> [Vec<usize>; 3] {
    let counts = |number: &usize| {
        let row = rows[*number];
        row[THEIRS].is_some() && row[BASE].is_some() && row[OURS].is_some_and(|index| lists[OURS][index].is_ordered)
    };
    [BASE, OURS, THEIRS].map(|side| in_order(rows, side).into_iter().filter(counts).collect())
}

/// Puts into `spine` the rows that `is_due` takes, each after the last row of the spine that is before it on its side.
/// `settle` may reorder what the leader and the other put in one place.
fn weave(
    rows: &[Row],
    leader: usize,
    spine: Vec<usize>,
    is_due: impl Fn(&Row) -> bool,
    settle: impl Fn([Vec<usize>; 2]) -> Vec<usize>,
) -> Vec<usize> {
    let anchors = HashSet::<_>::from_iter(spine.iter().copied());
    let mut runs = HashMap::<Option<usize>, [Vec<usize>; 2]>::new();
    for (slot, side) in [leader, OURS + THEIRS - leader].into_iter().enumerate() {
        let mut anchor = None;
        for number in in_order(rows, side) {
            if anchors.contains(&number) {
                anchor = Some(number);
            } else if is_due(&rows[number]) {
                runs.entry(anchor).or_default()[slot].push(number);
            }
        }
    }
    let anchors = [None].into_iter().chain(spine.into_iter().map(Some));
    anchors.flat_map(|anchor| anchor.into_iter().chain(runs.remove(&anchor).map(&settle).unwrap_or_default())).collect()
}

/// Every row that either side has, in the order of `leader`, with the other's own after what they follow there.
/// `rank` decides between the two where both have added something in one place.
pub fn arrange(rows: &[Row], leader: usize, rank: impl Fn(usize) -> Option<u64>) -> Vec<usize> {
    let shared = in_order(rows, leader).into_iter().filter(|number| rows[*number][OURS + THEIRS - leader].is_some());
    // What one side has removed still marks the place of what the other has put after it.
    let old = weave(
        rows,
        leader,
        shared.collect(),
        |row| row[BASE].is_some(),
        |runs| {
            let mut all = runs.concat();
            if runs.iter().all(|run| !run.is_empty()) {
                all.sort_by_key(|number| rows[*number][BASE]);
            }
            all
        },
    );
    weave(
        rows,
        leader,
        old,
        |_| true,
        |mut runs| {
            let [first, second] = runs.each_ref().map(|run| run.iter().find_map(|number| rank(*number)));
            if first.zip(second).is_some_and(|(first, second)| second < first) {
                runs.swap(0, 1);
            }
            runs.concat()
        },
    )
}
