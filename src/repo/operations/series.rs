//! An operation that is made of several records: the removals that one process makes in a row.
//!
//! The operation moves to each new record in turn, so the series is whole wherever it stops.

use super::list::{find, put, remove};
use super::tables;
use crate::error::Result;
use crate::model::{ObjectPath, Operation, Seq, Step};
use crate::repo::transaction::Tx;

/// The removals so far of one operation.
#[derive(Clone, Debug)]
pub struct Series {
    first: Seq,
    last: Seq,
    /// The nearest directory that holds them all, and how many they are. Only those with a history count.
    reach: Option<(ObjectPath, usize)>,
}

/// Makes this record the next of a series. `path` is what it removes, if that has a history.
pub fn add_step(tx: &mut Tx, series: Option<Series>, path: Option<&ObjectPath>) -> Result<Series> {
    let standing = series.as_ref().map_or(Ok(None), |series| last_operation_of(tx, series.first))?;
    let is_open = |series: &Series| series.reach.is_none() || standing.as_ref().is_some_and(|so_far| !so_far.undone);
    let mut series = match series.filter(is_open) {
        Some(series) => {
            let displaced = standing.filter(|_| path.is_some());
            displaced.iter().try_for_each(|operation| remove(tx, operation.seq))?;
            tx.put(tables::step(tx.seq), &Step { first: series.first, previous: series.last, displaced })?;
            Series { last: tx.seq, ..series }
        }
        None => Series { first: tx.seq, last: tx.seq, reach: None },
    };
    let Some(path) = path else { return Ok(series) };
    let (mut reach, earlier) = series.reach.unwrap_or((path.clone(), 0));
    while !path.is_within(&reach) {
        reach = reach.parent().unwrap_or_default();
    }
    tx.describe(match earlier {
        0 => format!("rm {path}"),
        _ if reach == *path => format!("rm -r {path}"),
        _ => format!("rm {path} and {earlier} more"),
    });
    if series.first != tx.seq {
        tx.put(tables::last_step(series.first), &tx.seq.clone())?;
    }
    series.reach = Some((reach, earlier + 1));
    Ok(series)
}

fn last_operation_of(tx: &Tx, first: Seq) -> Result<Option<Operation>> {
    find(tx, tx.get(&tables::last_step(first))?.unwrap_or(first))
}

/// The operation that a record is, or is a step of.
pub fn containing(tx: &Tx, seq: Seq) -> Result<Option<Operation>> {
    if let Some(operation) = find(tx, seq)? {
        return Ok(Some(operation));
    }
    let first = tx.get(&tables::step(seq))?.map_or(seq, |step| step.first);
    Ok(last_operation_of(tx, first)?.filter(|operation| operation.seq >= seq))
}

/// The records of an operation, newest first.
pub fn steps_of(tx: &Tx, operation: &Operation) -> Result<Vec<Seq>> {
    let mut steps = vec![operation.seq];
    while let Some(&last) = steps.last()
        && let Some(step) = tx.get(&tables::step(last))?.filter(|step| step.previous < last)
    {
        steps.push(step.previous);
    }
    Ok(steps)
}

/// Takes the last removal out of its series, whose operation goes back to the step before.
pub fn retract_step(tx: &mut Tx, removal: Seq) -> Result<()> {
    remove(tx, removal)?;
    if let Some(Step { first, displaced: Some(earlier), .. }) = tx.get(&tables::step(removal))? {
        tx.put(tables::last_step(first), &earlier.seq)?;
        put(tx, &earlier)?;
    }
    tx.remove(tables::step(removal))
}
