//! Finding operations by their times, on a clock that may have been set back.
//!
//! The operations fall into stretches, within each of which their times never go down. The start of each is noted.

use super::{Tx, tables};
use crate::error::Result;
use crate::model::{Operation, Period, Seq, Time};

impl Tx<'_> {
    /// Notes if this operation is dated before the last.
    pub(super) fn note_time(&mut self, time: Time) -> Result<()> {
        let mut last = self.repo.last_time.lock();
        if last.is_none() {
            *last = self.operations_from(self.seq.before()).next().transpose()?.map(|operation| operation.time);
        }
        let is_earlier = last.replace(time).is_some_and(|last| time < last);
        if is_earlier { self.mark(tables::setbacks().number(self.seq.0), true) } else { Ok(()) }
    }

    /// For a store of format 1, which noted none.
    pub(super) fn find_setbacks(&mut self) -> Result<()> {
        let mut later: Option<Operation> = None;
        for operation in self.operations_from(Seq::LIVE) {
            let operation = operation?;
            if let Some(later) = later.filter(|later| later.time < operation.time) {
                self.mark(tables::setbacks().number(later.seq.0), true)?;
            }
            later = Some(operation);
        }
        Ok(())
    }

    /// The last operation from `first` to `last` that was made at or before `time`.
    fn last_by(&self, first: Seq, last: Seq, time: Time) -> Result<Option<Operation>> {
        let (mut low, mut high) = (first.0.max(1), last.0);
        let mut found = None;
        while low <= high {
            let middle = low + (high - low) / 2;
            match self.operations_from(Seq(middle)).next().transpose()?.filter(|operation| operation.seq >= first) {
                Some(operation) if operation.time > time => high = operation.seq.0.clamp(low, middle) - 1,
                earlier => (found, low) = (earlier.or(found), middle + 1),
            }
        }
        Ok(found)
    }

    /// The last operation made within the period, or else the last one before the clock last showed it.
    pub fn seq_at(&self, period: &Period) -> Result<Seq> {
        let setbacks = self.scan(&tables::setbacks(), Seq::LIVE).map(|row| Ok(Seq(tables::last_number(&row?.0))));
        let starts = std::iter::once(Ok(Seq(1))).chain(setbacks).collect::<Result<Vec<_>>>()?;
        let mut end = self.seq.before();
        let mut candidates = Vec::new();
        for start in starts.into_iter().rev() {
            if let Some(found) = self.last_by(start, end, period.last)? {
                let is_running = end == self.seq.before() && period.first <= self.now;
                let went_on = self.operations_from(end).next().transpose()?.is_some_and(|last| last.seq != found.seq);
                let is_within = found.time >= period.first;
                candidates.push((is_within, is_within || is_running || went_on, found.seq));
            }
            end = start.before();
        }
        Ok(candidates.into_iter().max().map_or(Seq(0), |(.., seq)| seq))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::repo::Repo;
    use crate::store::{Claim, Disk};

    fn second(number: i64) -> Period {
        Period::parse(&Time::new(number, 0).to_rfc3339()).unwrap()
    }

    fn open(dir: &tempfile::TempDir) -> Repo {
        Repo::open(Claim::take(dir.path()).unwrap().unwrap(), Disk::default()).unwrap()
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
                        tx.mark(tables::upgrade(&step.to_string()), true).map(|()| tx.seq)
                    })
                    .unwrap();
                made.push((clock, seq));
            }
            let check = |tx: &Tx| {
                for (time, _) in &made {
                    let (_, last) = made.iter().rfind(|(other, _)| other == time).unwrap();
                    assert_eq!(tx.seq_at(&second(*time)).unwrap(), *last, "seed {seed}");
                }
                assert_eq!(tx.seq_at(&second(2_000_000)).unwrap(), made[59].1);
                assert_eq!(tx.seq_at(&second(1)).unwrap(), Seq(0));
            };
            check(&repo.read());
            let mut upgraded = repo.read();
            for (_, seq) in &made {
                upgraded.mark(tables::setbacks().number(seq.0), false).unwrap();
            }
            upgraded.find_setbacks().unwrap();
            check(&upgraded);
        }
    }

    #[test]
    fn the_search_by_time_ends_whatever_number_a_damaged_operation_claims() {
        let dir = tempfile::tempdir().unwrap();
        let repo = open(&dir);
        for seq in [Seq(0), Seq(99)] {
            let (author, summary, time) = (String::new(), String::new(), Time::new(9, 0));
            let operation = Operation { seq, time, author, summary, shared: false, undoes: None, undone: false };
            repo.change("", |tx| tx.put(tables::operation(Seq(1)), &operation)).unwrap();
            assert_eq!(repo.read().seq_at(&second(1)).unwrap(), Seq(0));
        }
    }
}
