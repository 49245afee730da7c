//! A run: index rows in key order, in a file that is written once and read a block at a time.
//!
//! Each block is a checksummed frame. Leaves hold the rows, and the blocks above them hold each lower block's first
//! key and place, so opening a run reads nothing. A Bloom filter answers most questions about keys that it lacks.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use lru::LruCache;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::log_file::{self, FRAME_HEAD, Signature};
use super::{decode, encode};
use crate::error::{Error, Kind, Result};

const SIGNATURE: &Signature = b"cadfsIX";
const BLOCK_BYTES: usize = 4096;
const CACHE_BYTES: usize = 24 << 20;
const FILTER_BITS_PER_ROW: u64 = 10;
const FILTER_PAGE: usize = 4096;

/// A key with its value. No value hides the key in older runs.
pub type Row = (Vec<u8>, Option<Vec<u8>>);
/// A frame's offset and length.
type Place = (u64, u32);

fn broken() -> Error {
    Error::new(Kind::Damaged, "a run of the index is damaged")
}

/// Where a key is in any run's filter: a page, and some bits in it.
#[derive(Clone, Copy)]
pub struct Probe(u64);

impl Probe {
    pub fn of(key: &[u8]) -> Self {
        Self(crc32fast::hash(key).into())
    }

    fn page(self, pages: usize) -> usize {
        ((self.0 * pages as u64) >> 32) as usize
    }

    fn bits(self) -> impl Iterator<Item = (usize, u8)> {
        let mixed = self.0.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (0..4).map(move |n| ((mixed >> (52 - 15 * n)) as usize % FILTER_PAGE, 1 << ((mixed >> (49 - 15 * n)) & 7)))
    }
}

struct Block {
    frame: Vec<u8>,
    /// Where each row starts.
    rows: Vec<u32>,
}

type Stored<'a> = (&'a [u8], Option<&'a [u8]>);

impl Block {
    fn parse(frame: Vec<u8>) -> Result<Self> {
        let mut rest = &frame[FRAME_HEAD..];
        let mut rows = Vec::new();
        while !rest.is_empty() {
            rows.push((frame.len() - rest.len()) as u32);
            rest = postcard::take_from_bytes::<Stored>(rest).map_err(|_| broken())?.1;
        }
        Ok(Self { frame, rows })
    }

    fn at(&self, start: u32) -> Stored<'_> {
        postcard::from_bytes(&self.frame[start as usize..]).unwrap_or_default()
    }

    fn row(&self, index: usize) -> Option<Stored<'_>> {
        self.rows.get(index).map(|start| self.at(*start))
    }
}

/// The blocks that were read last, of all runs, and their size in all.
pub struct Cache(Mutex<(Blocks, usize)>);
type Blocks = LruCache<(u64, u64), Arc<Block>>;

impl Default for Cache {
    fn default() -> Self {
        Self(Mutex::new((LruCache::unbounded(), 0)))
    }
}

/// All that has to be remembered in order to open a run.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Shape {
    id: u64,
    pub rows: u64,
    root: Place,
    height: usize,
    filter: u64,
    filter_pages: usize,
}

pub struct Run {
    pub shape: Shape,
    file: File,
    filter: Vec<OnceLock<Vec<u8>>>,
}

impl Shape {
    pub fn path(&self, dir: &Path) -> PathBuf {
        dir.join(format!("{:x}.run", self.id))
    }
}

struct Writer {
    out: BufWriter<File>,
    end: u64,
    block: Vec<u8>,
    first: Option<Vec<u8>>,
    /// The first key and the place of each finished block of this level.
    finished: Vec<(Vec<u8>, Place)>,
}

impl Writer {
    fn put_frame(&mut self, body: &[u8]) -> Result<Place> {
        let frame = log_file::frame(&[body])?;
        self.out.write_all(&frame)?;
        self.end += frame.len() as u64;
        Ok((self.end - frame.len() as u64, frame.len() as u32))
    }

    fn end_block(&mut self) -> Result<()> {
        let block = std::mem::take(&mut self.block);
        let first = self.first.take();
        let place = self.put_frame(&block)?;
        self.finished.push((first.unwrap_or_default(), place));
        Ok(())
    }

    fn push(&mut self, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        // Every block has two rows, however long the keys, so each level is smaller than the one beneath.
        let is_second = self.first.is_some();
        self.first.get_or_insert_with(|| key.to_vec());
        let row = (serde_bytes::Bytes::new(key), value.map(serde_bytes::Bytes::new));
        self.block = postcard::to_extend(&row, std::mem::take(&mut self.block)).map_err(|_| broken())?;
        if is_second && self.block.len() >= BLOCK_BYTES { self.end_block() } else { Ok(()) }
    }

    /// Ends the leaves and writes the levels above them. Returns the root and how far it is from a leaf.
    fn finish(&mut self) -> Result<(Place, usize)> {
        for height in 0.. {
            if self.first.is_some() || self.finished.is_empty() {
                self.end_block()?;
            }
            if let [(_, root)] = self.finished[..] {
                return Ok((root, height));
            }
            for (first, place) in std::mem::take(&mut self.finished) {
                self.push(&first, Some(&encode(&place)?))?;
            }
        }
        Err(broken())
    }
}

impl Run {
    /// Writes `rows`, which are in order and number at most `most`. A failure leaves no file.
    pub fn write(dir: &Path, id: u64, most: u64, rows: impl Iterator<Item = Result<Row>>) -> Result<Self> {
        let filter_pages = (most * FILTER_BITS_PER_ROW / 8) as usize / FILTER_PAGE + 1;
        let mut shape = Shape { id, rows: 0, root: (0, 0), height: 0, filter: 0, filter_pages };
        let path = shape.path(dir);
        let write = || {
            let mut out = BufWriter::with_capacity(256 << 10, File::create(&path)?);
            out.write_all(&log_file::file_head(SIGNATURE))?;
            let mut writer = Writer { out, end: log_file::START, block: Vec::new(), first: None, finished: Vec::new() };
            let mut filter = vec![[0; FILTER_PAGE]; filter_pages];
            for row in rows {
                let (key, value) = row?;
                let probe = Probe::of(&key);
                probe.bits().for_each(|(byte, bit)| filter[probe.page(filter_pages)][byte] |= bit);
                writer.push(&key, value.as_deref())?;
                shape.rows += 1;
            }
            (shape.root, shape.height) = writer.finish()?;
            shape.filter = writer.end;
            filter.iter().try_for_each(|page| writer.put_frame(page).map(drop))?;
            writer.out.flush()?;
            Self::open(dir, shape)
        };
        write().inspect_err(|_| drop(std::fs::remove_file(&path)))
    }

    pub fn open(dir: &Path, shape: Shape) -> Result<Self> {
        Ok(Self { shape, file: File::open(shape.path(dir))?, filter: vec![OnceLock::new(); shape.filter_pages] })
    }

    fn frame(&self, (offset, len): Place) -> Result<Vec<u8>> {
        let mut frame = vec![0; len as usize];
        self.file.read_exact_at(&mut frame, offset).map_err(|_| broken())?;
        if log_file::unframe(&frame).is_some() { Ok(frame) } else { Err(broken()) }
    }

    fn block(&self, place: Place, cache: Option<&Cache>) -> Result<Arc<Block>> {
        let key = (self.shape.id, place.0);
        if let Some(block) = cache.and_then(|cache| cache.0.lock().0.get(&key).cloned()) {
            return Ok(block);
        }
        let block = Arc::new(Block::parse(self.frame(place)?)?);
        if let Some(cache) = cache {
            let (blocks, bytes) = &mut *cache.0.lock();
            *bytes += block.frame.len();
            *bytes -= blocks.put(key, block.clone()).map_or(0, |old| old.frame.len());
            while *bytes > CACHE_BYTES {
                *bytes -= blocks.pop_lru().map_or(*bytes, |(_, old)| old.frame.len());
            }
        }
        Ok(block)
    }

    fn may_have(&self, probe: Probe) -> Result<bool> {
        let number = probe.page(self.filter.len());
        let len = FRAME_HEAD + FILTER_PAGE;
        let page = match self.filter[number].get() {
            Some(page) => page,
            None => {
                let frame = self.frame((self.shape.filter + (number * len) as u64, len as u32))?;
                self.filter[number].get_or_init(|| frame)
            }
        };
        Ok(probe.bits().all(|(byte, bit)| page[FRAME_HEAD + byte] & bit != 0))
    }

    /// What the run says about `key`, if anything.
    pub fn get(&self, key: &[u8], probe: Probe, cache: &Cache) -> Result<Option<Option<Vec<u8>>>> {
        if !self.may_have(probe)? {
            return Ok(None);
        }
        let first = self.rows(key, key, Some(cache)).next().transpose()?;
        Ok(first.filter(|(found, _)| found == key).map(|(_, value)| value))
    }

    /// The rows under `prefix`, from key `from` on. A pass over the whole run is best made with no cache.
    pub fn rows<'a>(&'a self, prefix: &'a [u8], from: &'a [u8], cache: Option<&'a Cache>) -> Cursor<'a> {
        Cursor { run: self, prefix, from, cache, below: Some(self.shape.root), trail: Vec::new() }
    }
}

pub struct Cursor<'a> {
    run: &'a Run,
    prefix: &'a [u8],
    from: &'a [u8],
    cache: Option<&'a Cache>,
    /// The block to go down into next.
    below: Option<Place>,
    /// The blocks from the root down, each with its next row.
    trail: Vec<(Arc<Block>, usize)>,
}

impl Cursor<'_> {
    fn advance(&mut self) -> Result<Option<Row>> {
        loop {
            if let Some(place) = self.below.take() {
                let block = self.run.block(place, self.cache)?;
                let next = match self.trail.len() == self.run.shape.height {
                    true => block.rows.partition_point(|start| block.at(*start).0 < self.from),
                    false => block.rows.partition_point(|start| block.at(*start).0 <= self.from).saturating_sub(1),
                };
                self.trail.push((block, next));
            }
            let is_leaf = self.trail.len() > self.run.shape.height;
            let Some((block, next)) = self.trail.last_mut() else { return Ok(None) };
            *next += 1;
            match block.row(*next - 1) {
                None => drop(self.trail.pop()),
                Some((key, _)) if key >= self.from && !key.starts_with(self.prefix) => self.trail.clear(),
                Some((key, value)) if is_leaf => return Ok(Some((key.to_vec(), value.map(<[u8]>::to_vec)))),
                Some((_, place)) => self.below = Some(decode(place.unwrap_or_default())?),
            }
        }
    }
}

impl Iterator for Cursor<'_> {
    type Item = Result<Row>;

    fn next(&mut self) -> Option<Self::Item> {
        self.advance().inspect_err(|_| self.trail.clear()).transpose()
    }
}

pub type Source<'a> = Box<dyn Iterator<Item = Result<Row>> + 'a>;

/// The rows of all the sources, in order. Of those with one key, the first source's stands.
pub fn merge(sources: Vec<Source<'_>>) -> impl Iterator<Item = Result<Row>> {
    let mut sources: Vec<_> = sources.into_iter().map(Iterator::peekable).collect();
    std::iter::from_fn(move || {
        let heads = sources.iter_mut().zip(0..).filter_map(|(source, n)| Some((source.peek()?, n)));
        // A failure sorts first.
        let (_, least): (_, usize) = heads.map(|(row, n)| (row.as_ref().ok().map(|(key, _)| key), n)).min()?;
        let row = sources[least].next()?;
        for source in sources.iter_mut().skip(least + 1) {
            source.next_if(|other| matches!((other, &row), (Ok(other), Ok(row)) if other.0 == row.0));
        }
        Some(row)
    })
}
