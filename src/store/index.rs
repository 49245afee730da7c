//! The index: an ordered map in sled, behind a write buffer that keeps sled off the path of a save.
//!
//! Nothing here is the truth. The index is trusted only after a clean close, and a read that finds it broken
//! rebuilds it and goes on. This is the only module that imports sled.

use std::collections::BTreeMap;
use std::fs;
use std::ops::Bound;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use parking_lot::{Mutex, RwLock};

use crate::error::{Error, Kind, Result};

pub type Bytes = sled::IVec;
type Buffer = BTreeMap<Vec<u8>, Option<Bytes>>;
type Refill = Box<dyn Fn(&Index) -> Result<()> + Send + Sync>;

/// The number of buffered rows at which it is time to `flush`.
const BUFFER_ROWS: usize = 25_000;

pub struct Index {
    dir: PathBuf,
    inner: RwLock<Inner>,
    flushing: Mutex<()>,
    refill: OnceLock<Refill>,
}

#[derive(Default)]
struct Inner {
    db: Option<sled::Db>,
    /// Counts rebuilds, so that readers who fail together rebuild once.
    generation: u64,
    fresh: Buffer,
    /// On its way into sled.
    leaving: Arc<Buffer>,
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

impl Inner {
    fn db(&self) -> Result<&sled::Db> {
        self.db.as_ref().ok_or_else(|| Error::new(Kind::Damaged, "the index is not open"))
    }
}

impl Index {
    pub fn open(dir: &Path) -> Result<Self> {
        let config = sled::Config::new().path(dir.join("sled")).cache_capacity(16 << 20).flush_every_ms(Some(1000));
        let db = guarded(|| config.segment_size(1 << 18).open())?;
        let inner = RwLock::new(Inner { db: Some(db), ..Inner::default() });
        Ok(Self { dir: dir.to_owned(), inner, flushing: Mutex::new(()), refill: OnceLock::new() })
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

    fn healing<T>(&self, action: impl Fn(&Inner) -> Result<T>) -> Result<T> {
        let inner = self.inner.read();
        let (result, generation) = (action(&inner), inner.generation);
        drop(inner);
        let (Err(error), Some(refill)) = (&result, self.refill.get()) else { return result };
        let mut inner = self.inner.write();
        if inner.generation == generation {
            log::warn!("{error}; rebuilding it from the journal");
            inner.db = None;
            let rebuilt = Self::create(&self.dir)?;
            refill(&rebuilt)?;
            rebuilt.flush()?;
            inner.db = rebuilt.inner.into_inner().db;
            inner.generation += 1;
        }
        action(&inner)
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        self.healing(|inner| match inner.fresh.get(key).or_else(|| inner.leaving.get(key)) {
            Some(value) => Ok(value.clone()),
            None => inner.db().and_then(|db| guarded(|| db.get(key))),
        })
    }

    /// Readers see all of the writes or none.
    pub fn write(&self, rows: impl IntoIterator<Item = (Vec<u8>, Option<Bytes>)>) {
        self.inner.write().fresh.extend(rows);
    }

    /// The rows under `prefix`, in order, from key `from` on.
    pub fn scan(&self, prefix: Vec<u8>, from: Vec<u8>) -> Scan<'_> {
        Scan { index: self, prefix, next: Some(from), page: Buffer::new(), page_rows: 2 }
    }

    /// The first rows from `from` on, removals included, and the key to go on from if there may be more.
    fn page(&self, prefix: &[u8], from: &[u8], rows: usize) -> Result<(Buffer, Option<Vec<u8>>)> {
        self.healing(|inner| {
            let db = inner.db()?;
            let mut page = guarded(|| {
                let stored = db.range(from..).take(rows + 1);
                let stored = stored.take_while(|row| row.as_ref().map_or(true, |(key, _)| key.starts_with(prefix)));
                stored.map(|row| row.map(|(key, value)| (key.to_vec(), Some(value)))).collect::<sled::Result<Buffer>>()
            })?;
            for buffer in [&*inner.leaving, &inner.fresh] {
                let buffered = buffer.range::<[u8], _>((Bound::Included(from), Bound::Unbounded)).take(rows + 1);
                page.extend(buffered.take_while(|(k, _)| k.starts_with(prefix)).map(|(k, v)| (k.clone(), v.clone())));
            }
            // Each source gave its first `rows + 1`, so the first `rows + 1` of them all have no gap.
            let next = page.keys().nth(rows).cloned();
            if let Some(next) = &next {
                page.split_off(next);
            }
            Ok((page, next))
        })
    }

    pub fn wants_flush(&self) -> bool {
        self.inner.read().fresh.len() >= BUFFER_ROWS
    }

    /// Moves the buffer into sled. After a failure the rows stay buffered.
    pub fn flush(&self) -> Result<()> {
        let _one_at_a_time = self.flushing.lock();
        let leaving = {
            let mut inner = self.inner.write();
            let mut rows = Arc::unwrap_or_clone(std::mem::take(&mut inner.leaving));
            rows.append(&mut inner.fresh);
            inner.leaving = Arc::new(rows);
            inner.leaving.clone()
        };
        let mut rows = leaving.iter().peekable();
        while rows.peek().is_some() {
            // Small batches, because sled holds readers off during one.
            let mut batch = sled::Batch::default();
            for (key, value) in rows.by_ref().take(128) {
                match value {
                    Some(value) => batch.insert(key.as_slice(), value),
                    None => batch.remove(key.as_slice()),
                }
            }
            self.healing(|inner| inner.db().and_then(|db| guarded(|| db.apply_batch(batch.clone()))))?;
        }
        self.inner.write().leaving = Arc::default();
        Ok(())
    }

    /// Flushes, closes sled and makes its files durable, which sled itself does not.
    pub fn close(&self) -> Result<()> {
        self.flush()?;
        let mut inner = self.inner.write();
        inner.db().and_then(|db| guarded(|| db.flush()))?;
        inner.db = None;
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
    page: Buffer,
    page_rows: usize,
}

impl Iterator for Scan<'_> {
    type Item = Result<(Vec<u8>, Bytes)>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            match self.page.pop_first() {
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

    #[test]
    fn buffered_and_stored_rows_read_as_one_map() {
        let dir = tempfile::tempdir().unwrap();
        let index = Index::create(dir.path()).unwrap();
        let (mut model, mut random) = (BTreeMap::new(), fastrand::Rng::with_seed(1));
        for step in 0..3000u32 {
            let key = vec![random.u8(..3), random.u8(..60)];
            let value = random.bool().then(|| Bytes::from(&step.to_le_bytes()));
            index.write([(key.clone(), value.clone())]);
            model.insert(key.clone(), value);
            if step % 200 == 0 {
                index.flush().unwrap();
            }
            let expected =
                model.iter().filter(|(k, _)| k[0] == key[0]).filter_map(|(k, v)| Some((k.clone(), v.clone()?)));
            assert!(index.scan(vec![key[0]], vec![key[0]]).map(Result::unwrap).eq(expected), "step {step}");
        }
    }
}
