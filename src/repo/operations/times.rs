//! Dating operations and finding them by their times, on a clock that may have been set back.
//!
//! The operations fall into stretches, within each of which their times never go down. The start of each is noted.

use super::list::{back_from, put};
use super::tables;
use crate::error::Result;
use crate::model::{Operation, Period, Seq, Time};
use crate::repo::transaction::{Repo, Tx};

/// That of the last operation, once it has been looked up.
#[derive(Default)]
struct LastTime(parking_lot::Mutex<Option<Time>>);

/// The operation that was being recorded has not been.
pub fn forget_last_time(repo: &Repo) {
    *repo.memory::<LastTime>().0.lock() = None;
}

/// Notes if this operation is dated before the last.
pub(super) fn note_time(tx: &mut Tx, time: Time) -> Result<()> {
    let mut last = tx.repo.memory::<LastTime>().0.lock();
    if last.is_none() {
        *last = back_from(tx, tx.seq.before()).next().transpose()?.map(|operation| operation.time);
    }
    let is_earlier = last.replace(time).is_some_and(|last| time < last);
    if is_earlier { tx.mark(tables::setbacks().number(tx.seq.0), true) } else { Ok(()) }
}

/// For a store of format 1, which noted none.
pub fn find_setbacks(tx: &mut Tx) -> Result<()> {
    let mut later: Option<Operation> = None;
    for operation in back_from(tx, Seq::LIVE) {
        let operation = operation?;
        if let Some(later) = later.filter(|later| later.time < operation.time) {
            tx.mark(tables::setbacks().number(later.seq.0), true)?;
        }
        later = Some(operation);
    }
    Ok(())
}

/// The last operation from `first` to `last` that was made at or before `time`.
fn last_by(tx: &Tx, first: Seq, last: Seq, time: Time) -> Result<Option<Operation>> {
    let mut low = first.0.max(1);
    let mut high = last.0;
    let mut found = None;
    while low <= high {
        let middle = low + (high - low) / 2;
        match back_from(tx, Seq(middle)).next().transpose()?.filter(|operation| operation.seq >= first) {
            Some(operation) if operation.time > time => high = operation.seq.0.clamp(low, middle) - 1,
            earlier => (found, low) = (earlier.or(found), middle + 1),
        }
    }
    Ok(found)
}

/// The last operation made within the period, or else the last one before the clock last showed it.
pub fn seq_at(tx: &Tx, period: &Period) -> Result<Seq> {
    let setbacks = tx.scan(&tables::setbacks(), Seq::LIVE).map(|row| Ok(Seq(row?.0.last_number())));
    let starts = std::iter::once(Ok(Seq(1))).chain(setbacks).collect::<Result<Vec<_>>>()?;
    let mut end = tx.seq.before();
    let mut candidates = Vec::new();
    for start in starts.into_iter().rev() {
        if let Some(found) = last_by(tx, start, end, period.last)? {
            let is_running = end == tx.seq.before() && period.first <= tx.now;
            let went_on = back_from(tx, end).next().transpose()?.is_some_and(|last| last.seq != found.seq);
            let is_within = found.time >= period.first;
            candidates.push((is_within, is_within || is_running || went_on, found.seq));
        }
        end = start.before();
    }
    Ok(candidates.into_iter().max().map_or(Seq(0), |(.., seq)| seq))
}

/// Dates this operation earlier, as far as keeps the operations in order of time. Its files get the present time.
pub fn backdate(tx: &mut Tx, time: Time) -> Result<()> {
    let last = back_from(tx, Seq::LIVE).next().transpose()?;
    tx.dated = Some(last.map_or(time, |last| last.time.max(time)).min(tx.now));
    Ok(())
}

/// Makes this transaction an operation, if it has been described.
pub fn record(tx: &mut Tx) -> Result<()> {
    let Some(summary) = tx.summary.take() else { return Ok(()) };
    let time = tx.dated.unwrap_or(tx.now);
    note_time(tx, time)?;
    let operation = Operation {
        seq: tx.seq,
        time,
        author: tx.author.into(),
        summary,
        shared: tx.shared,
        undoes: tx.undoes,
        undone: false,
    };
    put(tx, &operation)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::repo::{self, Surroundings};
    use crate::store::{Claim, Disk};

    fn second(number: i64) -> Period {
        Period::parse(&Time::new(number, 0).to_rfc3339()).unwrap()
    }

    fn open(dir: &tempfile::TempDir) -> Repo {
        repo::open(Claim::take(dir.path()).unwrap().unwrap(), Disk::default(), Surroundings::real()).unwrap()
    }

    #[test]
    fn the_time_of_an_operation_selects_the_last_one_made_then_however_the_clock_has_jumped() {
        for seed in 0..20 {
            let random = &mut fastrand::Rng::with_seed(seed);
            let dir = tempfile::tempdir().unwrap();
            let repo = open(&dir);
            let mut clock = 1_000_000;
            let mut made = Vec::new();
            for step in 0..60 {
                clock += if random.u8(..8) == 0 { -random.i64(1..200) } else { random.i64(0..20) };
                let (seq, _) = repo
                    .change("", |tx| {
                        tx.now = Time::new(clock, 0);
                        tx.describe(String::new());
                        tx.put(tables::last_step(Seq::LIVE), &Seq(step)).map(|()| tx.seq)
                    })
                    .unwrap();
                made.push((clock, seq));
            }
            let check = |tx: &Tx| {
                for (time, _) in &made {
                    let (_, last) = made.iter().rfind(|(other, _)| other == time).unwrap();
                    assert_eq!(seq_at(tx, &second(*time)).unwrap(), *last, "seed {seed}");
                }
                assert_eq!(seq_at(tx, &second(2_000_000)).unwrap(), made[59].1);
                assert_eq!(seq_at(tx, &second(1)).unwrap(), Seq(0));
            };
            check(&repo.read());
            let mut upgraded = repo.read();
            for (_, seq) in &made {
                upgraded.mark(tables::setbacks().number(seq.0), false).unwrap();
            }
            find_setbacks(&mut upgraded).unwrap();
            check(&upgraded);
        }
    }

    #[test]
    fn the_search_by_time_ends_whatever_number_a_damaged_operation_claims() {
        let dir = tempfile::tempdir().unwrap();
        let repo = open(&dir);
        for seq in [Seq(0), Seq(99)] {
            let author = String::new();
            let summary = String::new();
            let time = Time::new(9, 0);
            let operation = Operation { seq, time, author, summary, shared: false, undoes: None, undone: false };
            repo.change("", |tx| tx.put(tables::operation(Seq(1)), &operation)).unwrap();
            assert_eq!(seq_at(&repo.read(), &second(1)).unwrap(), Seq(0));
        }
    }
}
