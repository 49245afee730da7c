//! The index: an ordered map in tiers. A buffer keeps the disk off the path of a save, and is written out as a run
//! when it is full. Runs of about one size are merged, so there are never many.
//!
//! Nothing here is the truth. A [checkpoint](super::checkpoint) says which runs a start may trust, and a read that
//! finds a run broken rebuilds the index and goes on.

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::fs;
use std::ops::Bound;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use parking_lot::{Mutex, RwLock};

use super::filter::Probe;
use super::journal::Mark;
use super::run::{self, Bytes, Row, Run, Shape, Source};
use crate::error::{Error, Kind, Result};

type Buffer = BTreeMap<Vec<u8>, Option<Bytes>>;
type Refill = Box<dyn Fn(&Index) -> Result<()> + Send + Sync>;

/// So many rows make a run.
pub const RUN_ROWS: usize = if cfg!(test) { 100 } else { 40_000 };
/// So many runs of about one size are merged.
const FAN_IN: usize = 4;

/// So many answers are remembered. An operation asks for the same few rows again and again.
const ANSWERS: usize = 4096;

pub struct Index {
    dir: PathBuf,
    inner: RwLock<Inner>,
    flushing: Mutex<()>,
    merging: Mutex<()>,
    /// The runs that a checkpoint may name. Their files stay for as long as it does.
    listed: Mutex<HashSet<u64>>,
    refill: OnceLock<Refill>,
    cache: run::Cache,
    /// By the key's hash. They are put here under the lock on `inner`, and a write replaces those that it outdates.
    answers: Vec<Mutex<Row>>,
}

#[derive(Clone)]
enum Held {
    Buffer(Arc<Buffer>),
    Run(Arc<Run>),
}

#[derive(Clone)]
struct Tier {
    rows: Held,
    /// How much of the journal and the packs is in this tier and the older ones.
    reach: Mark,
}

#[derive(Default)]
struct Inner {
    fresh: Buffer,
    reach: Mark,
    /// What it would cost to fill `fresh` again after a crash, in rows.
    weight: usize,
    /// Newest first.
    tiers: Vec<Tier>,
    /// Counts rebuilds, so that readers who fail together rebuild once.
    generation: u64,
    /// No checkpoint may be made until the next flush.
    is_withdrawn: bool,
    is_closed: bool,
}

fn buffered<'a>(buffer: &'a Buffer, prefix: &'a [u8], from: &[u8]) -> Option<Source<'a>> {
    let rows = buffer.range::<[u8], _>((Bound::Included(from), Bound::Unbounded));
    let mut rows = rows.take_while(move |(key, _)| key.starts_with(prefix)).peekable();
    rows.peek()?;
    Some(Box::new(rows.map(|(key, value)| Ok((key.clone(), value.clone())))))
}

impl Tier {
    fn run(&self) -> Option<&Arc<Run>> {
        if let Held::Run(run) = &self.rows { Some(run) } else { None }
    }

    fn is(&self, other: &Self) -> bool {
        match (&self.rows, &other.rows) {
            (Held::Buffer(a), Held::Buffer(b)) => Arc::ptr_eq(a, b),
            (Held::Run(a), Held::Run(b)) => Arc::ptr_eq(a, b),
            _ => false,
        }
    }

    fn all_rows(&self) -> Result<Option<Source<'_>>> {
        match &self.rows {
            Held::Buffer(buffer) => Ok(buffered(buffer, &[], &[])),
            Held::Run(run) => run.rows(&[], None, &[], None),
        }
    }
}

impl Inner {
    fn get(&self, key: &[u8], probe: Probe, cache: &run::Cache) -> Result<Option<Bytes>> {
        if let Some(value) = self.fresh.get(key) {
            return Ok(value.clone());
        }
        for tier in &self.tiers {
            let said = match &tier.rows {
                Held::Buffer(buffer) => buffer.get(key).cloned(),
                Held::Run(run) => run.get(key, probe, cache)?,
            };
            if let Some(value) = said {
                return Ok(value);
            }
        }
        Ok(None)
    }

    fn freeze(&mut self) {
        if !self.fresh.is_empty() {
            self.weight = 0;
            let rows = Held::Buffer(Arc::new(std::mem::take(&mut self.fresh)));
            self.tiers.insert(0, Tier { rows, reach: self.reach });
        }
    }

    /// The tiers beneath the oldest buffer.
    fn settled(&self) -> &[Tier] {
        &self.tiers[self.tiers.iter().rposition(|tier| tier.run().is_none()).map_or(0, |at| at + 1)..]
    }

    /// Neighbouring runs that are to be merged: two small ones, or enough of one size with the smaller among them.
    fn crowded(&self) -> Option<&[Tier]> {
        let runs = self.settled();
        let rows = |tier: &Tier| tier.run().map_or(0, |run| run.shape.rows as usize);
        let small = runs.iter().take_while(|tier| rows(tier) < RUN_ROWS / 4).count();
        if small > 1 {
            return Some(&runs[..small]);
        }
        let level = |tier: &Tier| (rows(tier) / (RUN_ROWS / 2)).max(1).ilog(FAN_IN);
        (0..=runs.iter().map(level).max()?).find_map(|most| {
            let mut stretches = runs.split(|tier| level(tier) > most);
            stretches.find(|stretch| stretch.iter().filter(|tier| level(tier) == most).count() >= FAN_IN)
        })
    }
}

impl Index {
    /// The index that a checkpoint describes. Any other files in its directory are left over from a crash.
    pub fn open(dir: &Path, shapes: &[Shape], reach: Mark) -> Result<Self> {
        let tier = |shape: &Shape| Ok(Tier { rows: Held::Run(Arc::new(Run::open(dir, *shape)?)), reach });
        let tiers = shapes.iter().map(tier).collect::<Result<_>>()?;
        for file in fs::read_dir(dir)? {
            let path = file?.path();
            if path.extension().is_some_and(|end| end == "run")
                && shapes.iter().all(|shape| run::path_of(dir, shape.id) != path)
            {
                fs::remove_file(path)?;
            }
        }
        Ok(Self {
            dir: dir.to_owned(),
            inner: RwLock::new(Inner { tiers, reach, ..Inner::default() }),
            flushing: Mutex::default(),
            merging: Mutex::default(),
            listed: Mutex::new(shapes.iter().map(|shape| shape.id).collect()),
            refill: OnceLock::new(),
            cache: run::Cache::default(),
            answers: std::iter::repeat_with(Mutex::default).take(ANSWERS).collect(),
        })
    }

    /// An empty index, in place of whatever was there.
    pub fn create(dir: &Path) -> Result<Self> {
        if dir.exists() {
            fs::remove_dir_all(dir)?;
        }
        fs::create_dir_all(dir)?;
        Self::open(dir, &[], Mark::default())
    }

    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// Says how to fill an empty index, should this one turn out to be broken.
    pub fn refill_with(&self, refill: Refill) {
        self.refill.get_or_init(|| refill);
    }

    /// Rebuilds the index after `error`, unless that has been done since `generation`.
    fn heal(&self, error: Error, generation: u64) -> Result<()> {
        let Some(refill) = self.refill.get() else { return Err(error) };
        let mut inner = self.inner.write();
        // Background work may still be reading as the daemon stops. The files have been vouched for, and must stay.
        if inner.is_closed {
            return Err(Error::new(Kind::Io, "the store is closed"));
        }
        if inner.generation == generation {
            log::warn!("{error}; rebuilding it from the journal");
            let rebuilt = Self::create(&self.dir)?;
            refill(&rebuilt)?;
            rebuilt.flush()?;
            // The newest buffers stay, since they may say what the packs do not: that a blob has been forgotten.
            let newest = inner.tiers.iter().take_while(|tier| tier.run().is_none()).count();
            let reach = inner.tiers.get(newest).map_or(Mark::default(), |tier| tier.reach);
            inner.tiers.truncate(newest);
            inner.tiers.extend(rebuilt.inner.into_inner().tiers.into_iter().map(|tier| Tier { reach, ..tier }));
            inner.generation += 1;
            self.forget_answers();
        }
        Ok(())
    }

    fn healing<T>(&self, action: impl Fn(&Inner) -> Result<T>) -> Result<T> {
        let inner = self.inner.read();
        let result = action(&inner);
        let generation = inner.generation;
        drop(inner);
        result.or_else(|error| self.heal(error, generation).and_then(|()| action(&self.inner.read())))
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        let probe = Probe::of(key);

        self.healing(|inner| {
            if let (known, value) = &*self.answers[probe.slot(ANSWERS)].lock()
                && known == key
            {
                return Ok(value.clone());
            }
            let value = inner.get(key, probe, &self.cache)?;
            self.remember(key, probe, &value);
            Ok(value)
        })
    }

    fn remember(&self, key: &[u8], probe: Probe, value: &Option<Bytes>) {
        let (known, old) = &mut *self.answers[probe.slot(ANSWERS)].lock();
        // A long row would take too much memory. No key is empty.
        let is_short = value.as_ref().is_none_or(|value| value.len() <= 1024);
        (if is_short { key } else { &[] }).clone_into(known);
        *old = value.clone().filter(|_| is_short);
    }

    fn forget_answers(&self) {
        self.answers.iter().for_each(|answer| *answer.lock() = Row::default());
    }

    /// Readers see all of the writes or none. `advance` says how much further the index reaches with them.
    pub fn write(&self, rows: impl IntoIterator<Item = Row>, advance: impl FnOnce(&mut Mark)) {
        self.write_above(None, rows, advance);
    }

    /// As `write`, with a run that `write_run` has made as part of the same writes.
    pub fn write_above(&self, run: Option<Run>, rows: impl IntoIterator<Item = Row>, advance: impl FnOnce(&mut Mark)) {
        let mut inner = self.inner.write();
        if let Some(run) = run {
            inner.freeze();
            // Doing the same writes again changes nothing, so a run may hold more than its reach says.
            let reach = inner.reach;
            inner.tiers.insert(0, Tier { rows: Held::Run(Arc::new(run)), reach });
            inner.weight = RUN_ROWS;
            self.forget_answers();
        }
        for (key, value) in rows {
            inner.weight += 1 + value.as_ref().map_or(0, |value| value.len() / 512);
            self.remember(&key, Probe::of(&key), &value);
            inner.fresh.insert(key, value);
        }
        let before = inner.reach.packs;
        advance(&mut inner.reach);
        inner.weight += (inner.reach.packs.offset.saturating_sub(before.offset) >> 16) as usize;
    }

    /// The rows under `prefix`, in order, from key `from` on.
    pub fn scan(&self, prefix: Vec<u8>, from: Vec<u8>) -> Scan<'_> {
        Scan { index: self, prefix, next: Some(from), page: VecDeque::new(), page_rows: 2 }
    }

    /// The first rows from `from` on, removals included, and the key to go on from if there are more.
    fn page(&self, prefix: &[u8], from: &[u8], rows: usize) -> Result<(VecDeque<Row>, Option<Vec<u8>>)> {
        let probe = Probe::of_prefix(prefix);
        self.healing(|inner| {
            let mut sources = Vec::from_iter(buffered(&inner.fresh, prefix, from));
            for tier in &inner.tiers {
                sources.extend(match &tier.rows {
                    Held::Buffer(buffer) => buffered(buffer, prefix, from),
                    Held::Run(run) => run.rows(prefix, probe, from, Some(&self.cache))?,
                });
            }
            let mut page = run::merge(sources).take(rows + 1).collect::<Result<VecDeque<_>>>()?;
            let next = page.remove(rows).map(|(key, _)| key);
            Ok((page, next))
        })
    }

    /// What a crash would cost, in rows to be read again.
    pub fn backlog(&self) -> usize {
        let inner = self.inner.read();
        inner.weight + RUN_ROWS * inner.tiers.iter().filter(|tier| tier.run().is_none()).count()
    }

    /// Writes rows that are in order to a file of their own. They are not yet part of the index.
    pub fn write_run(&self, rows: impl Iterator<Item = Result<Row>>) -> Result<Run> {
        Run::write(&self.dir, rows)
    }

    pub fn discard(&self, id: u64) {
        fs::remove_file(run::path_of(&self.dir, id)).unwrap_or_else(|error| log::debug!("a run of the index: {error}"));
    }

    /// Puts one run in the place of the neighbouring tiers that `choose` picks. False if it picks none.
    fn combine(&self, choose: impl Fn(&Inner) -> Option<&[Tier]>) -> Result<bool> {
        let inner = self.inner.read();
        let Some(old) = choose(&inner).filter(|_| !inner.is_closed).map(<[Tier]>::to_vec) else { return Ok(false) };
        let is_oldest = inner.tiers.last().is_some_and(|last| old.iter().any(|tier| tier.is(last)));
        let generation = inner.generation;
        drop(inner);
        let written =
            old.iter().filter_map(|tier| tier.all_rows().transpose()).collect::<Result<_>>().and_then(|all| {
                self.write_run(run::merge(all).filter(|row| !(is_oldest && matches!(row, Ok((_, None))))))
            });
        let new = match written {
            Err(error) if error.kind == Kind::Damaged => return self.heal(error, generation).map(|()| true),
            other => other?,
        };
        let mut inner = self.inner.write();
        let at = inner.tiers.iter().position(|tier| tier.is(&old[0]));
        let Some(at) = at.filter(|_| inner.generation == generation && !inner.is_closed) else {
            self.discard(new.shape.id);
            return Ok(true);
        };
        inner.tiers.splice(at..at + old.len(), [Tier { rows: Held::Run(Arc::new(new)), reach: old[0].reach }]);
        drop(inner);
        for run in old.iter().filter_map(Tier::run) {
            if !self.listed.lock().contains(&run.shape.id) {
                self.discard(run.shape.id);
            }
        }
        Ok(true)
    }

    /// Moves the buffers to the disk. After a failure the rows stay buffered.
    pub fn flush(&self) -> Result<()> {
        let _one_at_a_time = self.flushing.lock();
        self.inner.write().freeze();
        while self.combine(|inner| inner.tiers.iter().rfind(|tier| tier.run().is_none()).map(std::slice::from_ref))? {}
        self.inner.write().is_withdrawn = false;
        Ok(())
    }

    /// Merges runs, if any are due and nobody else is at it. Returns whether it did.
    pub fn merge(&self) -> Result<bool> {
        self.merging.try_lock().map_or(Ok(false), |_one_at_a_time| self.combine(Inner::crowded))
    }

    /// Has `publish` name the runs that are on the disk, with how far they reach. Then the
    /// files of those that were named before, and have since been merged, can go.
    pub fn list_runs(&self, publish: impl FnOnce(&[Shape], Mark) -> Result<()>) -> Result<()> {
        let mut listed = self.listed.lock();
        let inner = self.inner.read();
        if inner.is_closed || inner.is_withdrawn {
            return Ok(());
        }
        let shapes = Vec::from_iter(inner.settled().iter().filter_map(Tier::run).map(|run| run.shape));
        let reach = inner.settled().first().map_or(Mark::default(), |tier| tier.reach);
        drop(inner);
        let published = publish(&shapes, reach);
        let ids = shapes.iter().map(|shape| shape.id).collect();
        if published.is_ok() {
            listed.difference(&ids).for_each(|id| self.discard(*id));
            listed.clear();
        }
        listed.extend(ids);
        published
    }

    /// Has `remove` take the checkpoint away. There is no other until all that is buffered now is in runs.
    pub fn withdraw(&self, remove: impl FnOnce() -> Result<()>) -> Result<()> {
        let _no_flush = self.flushing.lock();
        let _no_checkpoint = self.listed.lock();
        self.inner.write().is_withdrawn = true;
        remove()
    }

    /// From now on no file changes. Reads go on.
    pub fn close(&self) {
        let _no_checkpoint = self.listed.lock();
        self.inner.write().is_closed = true;
    }
}

/// Not a snapshot: it reads a page at a time and holds no lock in between.
pub struct Scan<'a> {
    index: &'a Index,
    prefix: Vec<u8>,
    next: Option<Vec<u8>>,
    page: VecDeque<Row>,
    page_rows: usize,
}

impl Iterator for Scan<'_> {
    type Item = Result<(Vec<u8>, Bytes)>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            match self.page.pop_front() {
                Some((key, Some(value))) => return Some(Ok((key, value))),
                Some(_) => {}
                None => {
                    match self.index.page(&self.prefix, &self.next.take()?, self.page_rows) {
                        Ok((page, next)) => (self.page, self.next) = (page, next),
                        Err(error) => return Some(Err(error)),
                    }
                    self.page_rows = (self.page_rows * 4).min(512);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reopened(index: Index) -> Index {
        let mut listed = Vec::new();
        index.flush().unwrap();
        index
            .list_runs(|shapes, _| {
                listed = shapes.to_vec();
                Ok(())
            })
            .unwrap();
        Index::open(index.dir(), &listed, Mark::default()).unwrap()
    }

    #[test]
    fn the_tiers_read_as_one_map_through_merges_and_restarts() {
        let dir = tempfile::tempdir().unwrap();
        let mut index = Index::create(dir.path()).unwrap();
        let mut model = BTreeMap::new();
        let mut random = fastrand::Rng::with_seed(1);
        // Few letters and many zeros, so that keys share words and prefixes end anywhere.
        let key = |random: &mut fastrand::Rng| Vec::from_iter((0..random.u8(1..9)).map(|_| random.u8(..3)));
        for step in 0..6000u32 {
            let mut rows = BTreeMap::new();
            for _ in 0..if random.u8(..50) == 0 { 40 } else { 1 } {
                let value = (random.u8(..4) > 0).then(|| Bytes::from(step.to_le_bytes().repeat(random.usize(..50))));
                rows.insert(key(&mut random), value);
            }
            model.extend(rows.clone());
            match rows.len() {
                1 => index.write(rows, |_| ()),
                _ => index.write_above(Some(index.write_run(rows.into_iter().map(Ok)).unwrap()), [], |_| ()),
            }
            match random.u16(..1000) {
                0..3 => index = reopened(index),
                3..25 => index.flush().unwrap(),
                25..80 => drop(index.merge().unwrap()),
                _ => {}
            }
            let from = key(&mut random);
            assert_eq!(index.get(&from).unwrap(), model.get(&from).cloned().flatten(), "step {step}");
            let prefix = &from[..random.usize(from.len() / 2..=from.len())];
            let expected = model.range(from.clone()..).take_while(|(key, _)| key.starts_with(prefix));
            let expected = expected.filter_map(|(key, value)| Some((key.clone(), value.clone()?)));
            assert!(index.scan(prefix.to_vec(), from.clone()).map(Result::unwrap).eq(expected), "step {step}");
        }
        index.flush().unwrap();
        while index.merge().unwrap() {}
        reopened(index);
        let runs = fs::read_dir(dir.path()).unwrap().count();
        assert!((1..16).contains(&runs), "{runs} runs");
    }

    #[test]
    fn a_flipped_byte_in_a_run_is_healed_unless_the_index_is_closed() {
        let dir = tempfile::tempdir().unwrap();
        let mut random = fastrand::Rng::with_seed(2);
        let rows = || (1..=500u32).map(|n| (n.to_be_bytes().to_vec(), Some(Bytes::from(vec![n as u8; 40]))));
        for round in 0..20 {
            let index = Index::create(dir.path()).unwrap();
            index.write(rows(), |_| ());
            let index = reopened(index);
            let run = fs::read_dir(dir.path()).unwrap().next().unwrap().unwrap().path();
            let mut bytes = fs::read(&run).unwrap();
            let at = random.usize(8..bytes.len());
            bytes[at] ^= 1;
            fs::write(&run, bytes).unwrap();
            index.refill_with(Box::new(move |index| {
                index.write(rows(), |_| ());
                Ok(())
            }));
            if round == 0 {
                index.close();
                assert!(rows().any(|(key, _)| index.get(&key).is_err()) && run.exists());
            } else {
                assert!(rows().all(|(key, value)| index.get(&key).unwrap() == value), "byte {at}");
            }
        }
    }
}
