//! The index: an ordered map in three tiers. A write buffer keeps the disk off the path of a save, sled holds the
//! rows that have come since the last run, and runs hold the rest.
//!
//! sled's start-up time and memory grow with its rows, so it is emptied into a run whenever it has enough for one.
//! Nothing here is the truth. The index is trusted only after a clean close, and a read that finds it broken
//! rebuilds it and goes on. This is the only module that imports sled.

use std::collections::{BTreeMap, VecDeque};
use std::fs;
use std::ops::Bound;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use parking_lot::{Mutex, RwLock};

use super::run::{self, Probe, Row, Run, Shape, Source};
use super::{decode, encode};
use crate::error::{Error, Kind, Result};

pub type Bytes = sled::IVec;
type Buffer = BTreeMap<Vec<u8>, Option<Bytes>>;
type Refill = Box<dyn Fn(&Index) -> Result<()> + Send + Sync>;

/// So many rows make a run.
const RUN_ROWS: usize = if cfg!(test) { 100 } else { 20_000 };
/// So many runs of about one size are merged.
const FAN_IN: usize = 4;
/// sled's own row, which lists the runs. No other key is empty.
const RUNS_KEY: &[u8] = b"";

pub struct Index {
    dir: PathBuf,
    inner: RwLock<Inner>,
    flushing: Mutex<()>,
    refill: OnceLock<Refill>,
    cache: run::Cache,
}

#[derive(Default)]
struct Inner {
    stored: Option<Stored>,
    /// Counts rebuilds, so that readers who fail together rebuild once.
    generation: u64,
    fresh: Buffer,
    /// On its way to the disk.
    leaving: Arc<Buffer>,
    is_closed: bool,
}

#[derive(Clone)]
struct Stored {
    /// Each value starts with a byte that is zero for a removal.
    db: sled::Db,
    /// At least as many as sled holds.
    recent_rows: usize,
    /// Newest first.
    runs: Vec<Arc<Run>>,
}

/// sled panics on some kinds of damage.
fn guarded<T>(action: impl FnOnce() -> sled::Result<T>) -> Result<T> {
    match catch_unwind(AssertUnwindSafe(action)) {
        Ok(Ok(value)) => Ok(value),
        Ok(Err(sled::Error::Io(error))) => Err(Error::from(error).about("the index")),
        Ok(Err(error)) => Err(Error::new(Kind::Damaged, format!("the index: {error}"))),
        Err(_) => Err(Error::new(Kind::Damaged, "the index is broken")),
    }
}

fn unmarked(value: &[u8]) -> Option<&[u8]> {
    value.strip_prefix(&[1])
}

fn buffered<'a>(buffer: &'a Buffer, prefix: &'a [u8], from: &[u8]) -> Source<'a> {
    let rows = buffer.range::<[u8], _>((Bound::Included(from), Bound::Unbounded));
    let rows = rows.take_while(move |(key, _)| key.starts_with(prefix));
    Box::new(rows.map(|(key, value)| Ok((key.clone(), value.as_deref().map(<[u8]>::to_vec)))))
}

impl Stored {
    fn recent<'a>(&self, prefix: &'a [u8], from: &[u8]) -> Source<'a> {
        let mut rows = (self.recent_rows > 0).then(|| self.db.range(from.max(&[0])..));
        let rows =
            std::iter::from_fn(move || guarded(|| rows.as_mut().and_then(Iterator::next).transpose()).transpose());
        let rows = rows.take_while(move |row| row.as_ref().map_or(true, |(key, _)| key.starts_with(prefix)));
        Box::new(rows.map(|row| row.map(|(key, value)| (key.to_vec(), unmarked(&value).map(<[u8]>::to_vec)))))
    }

    fn list_runs(&self) -> Result<()> {
        let shapes: Vec<_> = self.runs.iter().map(|run| run.shape).collect();
        let list = encode(&(self.recent_rows, shapes))?;
        guarded(|| self.db.insert(RUNS_KEY, list)).map(drop)
    }

    /// Small batches, because sled holds readers off during one.
    fn apply(&self, rows: impl Iterator<Item = (Vec<u8>, Option<Vec<u8>>)>) -> Result<()> {
        let mut rows = rows.peekable();
        while rows.peek().is_some() {
            let mut batch = sled::Batch::default();
            for (key, value) in rows.by_ref().take(128) {
                match value {
                    Some(value) => batch.insert(key, value),
                    None => batch.remove(key),
                }
            }
            guarded(|| self.db.apply_batch(batch))?;
        }
        Ok(())
    }

    /// How many of the newest runs are to be merged.
    fn crowded(&self) -> Option<usize> {
        let level = |run: &Arc<Run>| (run.shape.rows / RUN_ROWS as u64).max(1).ilog(FAN_IN as u64);
        let peers = |most| self.runs.iter().take_while(|run| level(run) <= most).count();
        let of_level = |wanted, count| self.runs[..count].iter().filter(|run| level(run) == wanted).count();
        self.runs.iter().map(level).find(|&level| of_level(level, peers(level)) >= FAN_IN).map(peers)
    }
}

impl Inner {
    fn stored(&self) -> Result<&Stored> {
        self.stored.as_ref().ok_or_else(|| Error::new(Kind::Damaged, "the index is not open"))
    }
}

/// sled's threads keep its file locked for a moment after it is closed, and opening it then would look like damage.
fn await_release(file: &Path) {
    // A child that is being started shares the descriptor, so closing that would not be enough to unlock it.
    let probe = |file: fs::File| file.try_lock().map(|()| file.unlock());
    let is_held = || fs::File::open(file).is_ok_and(|file| matches!(probe(file), Err(fs::TryLockError::WouldBlock)));
    (0..2000).take_while(|_| is_held()).for_each(|_| std::thread::sleep(std::time::Duration::from_millis(1)));
}

impl Index {
    pub fn open(dir: &Path) -> Result<Self> {
        await_release(&dir.join("sled/db"));
        let config = sled::Config::new().path(dir.join("sled")).cache_capacity(16 << 20).flush_every_ms(Some(1000));
        let db = guarded(|| config.segment_size(1 << 18).open())?;
        let list = guarded(|| db.get(RUNS_KEY))?.map(|list| decode::<(usize, Vec<Shape>)>(&list));
        let (recent_rows, shapes) = list.transpose()?.unwrap_or_default();
        let runs = shapes.into_iter().map(|shape| Run::open(dir, shape).map(Arc::new)).collect::<Result<_>>()?;
        let inner = RwLock::new(Inner { stored: Some(Stored { db, recent_rows, runs }), ..Inner::default() });
        Ok(Self {
            dir: dir.to_owned(),
            inner,
            flushing: Mutex::new(()),
            refill: OnceLock::new(),
            cache: Default::default(),
        })
    }

    /// An empty index, in place of whatever was there.
    pub fn create(dir: &Path) -> Result<Self> {
        if dir.exists() {
            fs::remove_dir_all(dir)?;
        }
        Self::open(dir)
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
            inner.stored = None;
            let rebuilt = Self::create(&self.dir)?;
            refill(&rebuilt)?;
            rebuilt.flush()?;
            inner.stored = rebuilt.inner.into_inner().stored;
            inner.generation += 1;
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
        self.healing(|inner| {
            if let Some(value) = inner.fresh.get(key).or_else(|| inner.leaving.get(key)) {
                return Ok(value.clone());
            }
            let stored = inner.stored()?;
            let probe = Probe::of(key);
            if stored.recent_rows > 0
                && let Some(value) = guarded(|| stored.db.get(key))?
            {
                return Ok(unmarked(&value).map(Bytes::from));
            }
            let mut said = stored.runs.iter().filter_map(|run| run.get(key, probe, &self.cache).transpose());
            Ok(said.next().transpose()?.flatten().map(Bytes::from))
        })
    }

    /// Readers see all of the writes or none.
    pub fn write(&self, rows: impl IntoIterator<Item = (Vec<u8>, Option<Bytes>)>) {
        self.inner.write().fresh.extend(rows);
    }

    /// The rows under `prefix`, in order, from key `from` on.
    pub fn scan(&self, prefix: Vec<u8>, from: Vec<u8>) -> Scan<'_> {
        Scan { index: self, prefix, next: Some(from), page: VecDeque::new(), page_rows: 2 }
    }

    /// The first rows from `from` on, removals included, and the key to go on from if there are more.
    fn page(&self, prefix: &[u8], from: &[u8], rows: usize) -> Result<(VecDeque<Row>, Option<Vec<u8>>)> {
        self.healing(|inner| {
            let stored = inner.stored()?;
            let mut sources = vec![buffered(&inner.fresh, prefix, from), buffered(&inner.leaving, prefix, from)];
            sources.push(stored.recent(prefix, from));
            sources.extend(stored.runs.iter().map(|run| Box::new(run.rows(prefix, from, Some(&self.cache))) as Source));
            let mut page = run::merge(sources).take(rows + 1).collect::<Result<VecDeque<_>>>()?;
            let next = page.remove(rows).map(|(key, _)| key);
            Ok((page, next))
        })
    }

    pub fn wants_flush(&self) -> bool {
        self.inner.read().fresh.len() >= RUN_ROWS
    }

    /// Moves the buffer to the disk. After a failure the rows stay buffered.
    pub fn flush(&self) -> Result<()> {
        let _one_at_a_time = self.flushing.lock();
        let (leaving, generation) = {
            let mut inner = self.inner.write();
            let mut rows = Arc::unwrap_or_clone(std::mem::take(&mut inner.leaving));
            rows.append(&mut inner.fresh);
            inner.leaving = Arc::new(rows);
            (inner.leaving.clone(), inner.generation)
        };
        if let Err(error) = self.store(&leaving, generation) {
            // The disk may be full, and then a rebuild would fare no better.
            if error.kind == Kind::NoSpace {
                return Err(error);
            }
            self.heal(error, generation)?;
            let generation = self.inner.read().generation;
            self.store(&leaving, generation)?;
        }
        self.inner.write().leaving = Arc::default();
        Ok(())
    }

    /// Lets readers see `stored`, unless the index that it came from has been rebuilt.
    fn adopt(&self, stored: &Stored, generation: u64) -> Result<()> {
        stored.list_runs()?;
        let mut inner = self.inner.write();
        if inner.generation != generation {
            return Err(Error::new(Kind::Damaged, "the index was rebuilt meanwhile"));
        }
        inner.stored = Some(stored.clone());
        Ok(())
    }

    fn write_run(&self, most: u64, sources: Vec<Source>, is_oldest: bool) -> Result<Arc<Run>> {
        let rows = run::merge(sources).filter(|row| !(is_oldest && matches!(row, Ok((_, None)))));
        Run::write(&self.dir, crate::sys::random(), most, rows).map(Arc::new)
    }

    fn store(&self, rows: &Buffer, generation: u64) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        let mut stored = self.inner.read().stored()?.clone();
        let count = stored.recent_rows + rows.len();
        if count < RUN_ROWS {
            stored.recent_rows = count;
            self.adopt(&stored, generation)?;
            let marked = |value: &Option<Bytes>| value.as_ref().map_or(vec![0], |value| [&[1], &**value].concat());
            stored.apply(rows.iter().map(|(key, value)| (key.clone(), Some(marked(value)))))?;
            return if self.inner.read().generation == generation { Ok(()) } else { self.adopt(&stored, generation) };
        }
        let recent = stored.recent(&[], &[]).collect::<Result<Vec<_>>>()?;
        let sources = vec![buffered(rows, &[], &[]), Box::new(recent.iter().cloned().map(Ok))];
        let run = self.write_run(count as u64, sources, stored.runs.is_empty())?;
        stored.runs.insert(0, run);
        // Until sled is empty, the buffer hides whichever of its rows are out of date.
        self.adopt(&stored, generation)?;
        stored.apply(recent.into_iter().map(|(key, _)| (key, None)))?;
        stored.recent_rows = 0;
        self.adopt(&stored, generation)?;
        while let Some(count) = stored.crowded() {
            let old: Vec<_> = stored.runs.drain(..count).collect();
            let sources = old.iter().map(|run| Box::new(run.rows(&[], &[], None)) as Source).collect();
            let most = old.iter().map(|run| run.shape.rows).sum();
            match self.write_run(most, sources, stored.runs.is_empty()) {
                Err(error) if error.kind == Kind::NoSpace => break,
                merged => stored.runs.insert(0, merged?),
            }
            self.adopt(&stored, generation)?;
            old.iter().try_for_each(|run| fs::remove_file(run.shape.path(&self.dir)))?;
        }
        Ok(())
    }

    /// Flushes, closes sled and makes the files durable, which sled itself does not.
    pub fn close(&self) -> Result<()> {
        self.flush()?;
        let mut inner = self.inner.write();
        inner.stored().and_then(|stored| guarded(|| stored.db.flush()))?;
        (inner.stored, inner.is_closed) = (None, true);
        // sled's threads may write until they let go of the file.
        await_release(&self.dir.join("sled/db"));
        sync_tree(&self.dir)
    }
}

fn sync_tree(path: &Path) -> Result<()> {
    if path.is_dir() {
        fs::read_dir(path)?.try_for_each(|item| sync_tree(&item?.path()))?;
    }
    Ok(fs::File::open(path)?.sync_all()?)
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
                Some((key, Some(value))) => return Some(Ok((key, value.into()))),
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

    #[test]
    fn a_read_after_closing_does_not_start_a_rebuild() {
        let dir = tempfile::tempdir().unwrap();
        let index = Index::open(dir.path()).unwrap();
        index.refill_with(Box::new(|_| Ok(())));
        index.write([(b"key".to_vec(), Some(b"value".as_slice().into()))]);
        index.close().unwrap();
        assert!(index.get(b"key").is_err());
        assert_eq!(Index::open(dir.path()).unwrap().get(b"key").unwrap().as_deref(), Some(b"value".as_slice()));
    }

    #[test]
    fn the_tiers_read_as_one_map_through_merges_and_restarts() {
        let dir = tempfile::tempdir().unwrap();
        let mut index = Index::create(dir.path()).unwrap();
        let mut model = BTreeMap::new();
        let mut random = fastrand::Rng::with_seed(1);
        let key = |random: &mut fastrand::Rng| [vec![random.u8(..30)], vec![random.u8(..60); 300]].concat();
        for step in 0..6000u32 {
            let written = key(&mut random);
            let value = (random.u8(..4) > 0).then(|| Bytes::from(step.to_le_bytes().repeat(random.usize(..50))));
            index.write([(written.clone(), value.clone())]);
            model.insert(written, value);
            match random.u16(..1000) {
                0 => index = index.close().and_then(|()| Index::open(dir.path())).unwrap(),
                1..25 => index.flush().unwrap(),
                _ => {}
            }
            let from = key(&mut random);
            assert_eq!(index.get(&from).unwrap(), model.get(&from).cloned().flatten(), "step {step}");
            let expected = model.range(from.clone()..).take_while(|(key, _)| key[0] == from[0]);
            let expected = expected.filter_map(|(key, value)| Some((key.clone(), value.clone()?)));
            assert!(index.scan(vec![from[0]], from.clone()).map(Result::unwrap).eq(expected), "step {step}");
        }
        let runs = fs::read_dir(dir.path()).unwrap().count() - 1;
        assert!((1..12).contains(&runs), "{runs} runs");
    }

    #[test]
    fn a_flipped_byte_in_a_run_is_healed() {
        let dir = tempfile::tempdir().unwrap();
        let mut random = fastrand::Rng::with_seed(2);
        let rows = || (1..=500u32).map(|n| (n.to_be_bytes().to_vec(), Some(Bytes::from(vec![n as u8; 40]))));
        for _ in 0..20 {
            let index = Index::create(dir.path()).unwrap();
            index.write(rows());
            index.close().unwrap();
            let mut files = fs::read_dir(dir.path()).unwrap().map(|item| item.unwrap().path());
            let run = files.find(|path| path.is_file()).unwrap();
            let mut bytes = fs::read(&run).unwrap();
            let at = random.usize(..bytes.len());
            bytes[at] ^= 1;
            fs::write(run, bytes).unwrap();
            let index = Index::open(dir.path()).unwrap();
            index.refill_with(Box::new(move |index| {
                index.write(rows());
                Ok(())
            }));
            assert!(rows().all(|(key, value)| index.get(&key).unwrap() == value), "byte {at}");
        }
    }
}
