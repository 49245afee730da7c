//! A run: index rows in key order, in a file that is written once and read a frame at a time.
//!
//! Compressed leaves hold the rows. After every few thousand rows comes a guide to them: where each leaf starts, and a
//! Bloom filter, which answers most questions about keys that the run lacks. The last frame lists the guides.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use lru::LruCache;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::codec::{self, Effort};
use super::filter::{self, Filter, Probe};
use super::log_file::{self, FRAME_HEAD, Signature};
use super::{decode, encode};
use crate::error::{Error, Kind, Result};

const SIGNATURE: &Signature = b"cadfsRN";
const LEAF_BYTES: usize = if cfg!(test) { 2048 } else { 8192 };
const LEAVES_PER_GUIDE: usize = if cfg!(test) { 4 } else { 48 };
const CACHE_BYTES: usize = 48 << 20;

pub type Bytes = Arc<[u8]>;
/// A key with its value. No value hides the key in older runs.
pub type Row = (Vec<u8>, Option<Bytes>);

fn broken() -> Error {
    Error::new(Kind::Damaged, "a run of the index is damaged")
}

/// Of a frame.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Place {
    offset: u64,
    len: u32,
}

/// A frame, with the first key that it leads to.
#[derive(Serialize, Deserialize)]
struct Signpost {
    #[serde(with = "serde_bytes")]
    first: Vec<u8>,
    place: Place,
}

/// The last of them that does not start after `key`, or else the first.
fn nearest(signposts: &[Signpost], key: &[u8]) -> usize {
    signposts.partition_point(|signpost| signpost.first.as_slice() <= key).saturating_sub(1)
}

#[derive(Serialize, Deserialize)]
struct Guide {
    leaves: Vec<Signpost>,
    filter: Filter,
}

struct Leaf {
    bytes: Vec<u8>,
    /// Where each row starts.
    rows: Vec<u32>,
}

type Stored<'a> = (&'a [u8], Option<&'a [u8]>);

impl Leaf {
    fn parse(body: &[u8]) -> Result<Self> {
        let (size, packed) = postcard::take_from_bytes(body).map_err(|_| broken())?;
        let bytes = codec::decompress(packed, None, size)?;
        let mut rest = bytes.as_slice();
        let mut rows = Vec::with_capacity(128);
        while !rest.is_empty() {
            rows.push((bytes.len() - rest.len()) as u32);
            rest = postcard::take_from_bytes::<Stored>(rest).map_err(|_| broken())?.1;
        }
        Ok(Self { bytes, rows })
    }

    fn row(&self, index: usize) -> Option<Stored<'_>> {
        postcard::from_bytes(&self.bytes[*self.rows.get(index)? as usize..]).ok()
    }

    /// The number of the first row from `key` on.
    fn seek(&self, key: &[u8]) -> usize {
        let key_at = |start: u32| postcard::from_bytes::<&[u8]>(&self.bytes[start as usize..]).unwrap_or_default();
        self.rows.partition_point(|start| key_at(*start) < key)
    }
}

/// The frames of one kind that were read last, by run and offset, each with the memory that it takes.
struct Shelf<T> {
    frames: LruCache<(u64, u64), (Arc<T>, usize)>,
    bytes: usize,
}

impl<T> Default for Shelf<T> {
    fn default() -> Self {
        Self { frames: LruCache::unbounded(), bytes: 0 }
    }
}

fn shelved<T>(
    shelf: Option<&Mutex<Shelf<T>>>,
    key: (u64, u64),
    read: impl FnOnce() -> Result<(T, usize)>,
) -> Result<Arc<T>> {
    if let Some(found) = shelf.and_then(|shelf| shelf.lock().frames.get(&key).map(|(frame, _)| frame.clone())) {
        return Ok(found);
    }
    let (frame, weight) = read()?;
    let frame = Arc::new(frame);
    if let Some(mut shelf) = shelf.map(Mutex::lock) {
        shelf.bytes += weight;
        let mut evicted = shelf.frames.put(key, (frame.clone(), weight));
        loop {
            shelf.bytes -= evicted.map_or(0, |(_, weight)| weight);
            if shelf.bytes <= CACHE_BYTES / 2 {
                break;
            }
            evicted = shelf.frames.pop_lru().map(|(_, old)| old);
        }
    }
    Ok(frame)
}

/// It serves all runs. Guides are kept apart, so that a long scan does not push them out.
#[derive(Default)]
pub struct Cache {
    guides: Mutex<Shelf<Guide>>,
    leaves: Mutex<Shelf<Leaf>>,
}

/// All that has to be remembered in order to open a run.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Shape {
    pub id: u64,
    pub rows: u64,
    top: Place,
}

pub fn path_of(dir: &Path, id: u64) -> PathBuf {
    dir.join(format!("{id:x}.run"))
}

struct Writer {
    out: BufWriter<File>,
    end: u64,
    leaf: Vec<u8>,
    first: Vec<u8>,
    leaves: Vec<Signpost>,
    filter: filter::Builder,
    guides: Vec<Signpost>,
}

impl Writer {
    fn new(path: &Path) -> Result<Self> {
        let mut out = BufWriter::with_capacity(256 << 10, File::create(path)?);
        out.write_all(&log_file::file_head(SIGNATURE))?;
        Ok(Self {
            out,
            end: log_file::START,
            leaf: Vec::new(),
            first: Vec::new(),
            leaves: Vec::new(),
            filter: filter::Builder::default(),
            guides: Vec::new(),
        })
    }

    fn put_frame(&mut self, parts: &[&[u8]]) -> Result<Place> {
        let frame = log_file::frame(parts)?;
        self.out.write_all(&frame)?;
        let place = Place { offset: self.end, len: frame.len() as u32 };
        self.end += frame.len() as u64;
        Ok(place)
    }

    fn end_leaf(&mut self) -> Result<()> {
        if !self.leaf.is_empty() {
            let packed = codec::compress(&self.leaf, None, Effort::Quick)?;
            let place = self.put_frame(&[&encode(&self.leaf.len())?, &packed])?;
            self.leaves.push(Signpost { first: std::mem::take(&mut self.first), place });
            self.leaf.clear();
        }
        Ok(())
    }

    fn end_guide(&mut self) -> Result<()> {
        if let Some(first) = self.leaves.first().map(|leaf| leaf.first.clone()) {
            let guide = Guide { leaves: std::mem::take(&mut self.leaves), filter: self.filter.finish() };
            let place = self.put_frame(&[&encode(&guide)?])?;
            self.guides.push(Signpost { first, place });
        }
        Ok(())
    }

    fn push(&mut self, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        if self.leaf.is_empty() {
            self.first = key.to_vec();
        }
        self.filter.add(key);
        let row = (serde_bytes::Bytes::new(key), value.map(serde_bytes::Bytes::new));
        self.leaf = postcard::to_extend(&row, std::mem::take(&mut self.leaf)).map_err(|_| broken())?;
        if self.leaf.len() >= LEAF_BYTES {
            self.end_leaf()?;
        }
        if self.leaves.len() >= LEAVES_PER_GUIDE { self.end_guide() } else { Ok(()) }
    }

    fn finish(mut self) -> Result<Place> {
        self.end_leaf()?;
        self.end_guide()?;
        let top = self.put_frame(&[&encode(&self.guides)?])?;
        self.out.flush()?;
        Ok(top)
    }
}

pub struct Run {
    pub shape: Shape,
    file: File,
    guides: OnceLock<Vec<Signpost>>,
}

impl Run {
    /// Writes `rows`, which are in order. A failure leaves no file.
    pub fn write(dir: &Path, rows: impl Iterator<Item = Result<Row>>) -> Result<Self> {
        let mut shape = Shape { id: crate::sys::random(), rows: 0, top: Place::default() };
        let path = path_of(dir, shape.id);
        let write = || {
            let mut writer = Writer::new(&path)?;
            for row in rows {
                let (key, value) = row?;
                writer.push(&key, value.as_deref())?;
                shape.rows += 1;
            }
            shape.top = writer.finish()?;
            Self::open(dir, shape)
        };
        write().inspect_err(|_| drop(std::fs::remove_file(&path)))
    }

    pub fn open(dir: &Path, shape: Shape) -> Result<Self> {
        Ok(Self { shape, file: File::open(path_of(dir, shape.id))?, guides: OnceLock::new() })
    }

    fn with_body<T>(&self, place: Place, parse: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
        let mut frame = vec![0; place.len as usize];
        self.file.read_exact_at(&mut frame, place.offset).map_err(|_| broken())?;
        log_file::unframe(&frame).map_or(Err(broken()), parse)
    }

    fn guides(&self) -> Result<&[Signpost]> {
        if let Some(guides) = self.guides.get() {
            return Ok(guides);
        }
        let guides = self.with_body(self.shape.top, decode)?;
        Ok(self.guides.get_or_init(|| guides))
    }

    fn guide(&self, place: Place, cache: Option<&Cache>) -> Result<Arc<Guide>> {
        shelved(cache.map(|cache| &cache.guides), (self.shape.id, place.offset), || {
            let guide: Guide = self.with_body(place, decode)?;
            let weight = place.len as usize + 64 * guide.leaves.len();
            Ok((guide, weight))
        })
    }

    fn leaf(&self, place: Place, cache: Option<&Cache>) -> Result<Arc<Leaf>> {
        shelved(cache.map(|cache| &cache.leaves), (self.shape.id, place.offset), || {
            let leaf = self.with_body(place, Leaf::parse)?;
            let weight = FRAME_HEAD + leaf.bytes.len() + 4 * leaf.rows.capacity();
            Ok((leaf, weight))
        })
    }

    /// What the run says about `key`, if anything.
    pub fn get(&self, key: &[u8], probe: Probe, cache: &Cache) -> Result<Option<Option<Bytes>>> {
        let guides = self.guides()?;
        let Some(signpost) = guides.get(nearest(guides, key)) else { return Ok(None) };
        let guide = self.guide(signpost.place, Some(cache))?;
        if !guide.filter.may_have(probe) {
            return Ok(None);
        }
        let leaf = guide.leaves.get(nearest(&guide.leaves, key)).ok_or_else(broken)?;
        let leaf = self.leaf(leaf.place, Some(cache))?;
        Ok(leaf.row(leaf.seek(key)).filter(|(found, _)| *found == key).map(|(_, value)| value.map(Bytes::from)))
    }

    /// The rows under `prefix`, from key `from` on. `None` if it is known at once that there are none. `probe` is
    /// that of the prefix. A pass over the whole run is best made with no cache.
    pub fn rows<'a>(
        &'a self,
        prefix: &'a [u8],
        probe: Option<Probe>,
        from: &'a [u8],
        cache: Option<&'a Cache>,
    ) -> Result<Option<Source<'a>>> {
        let mut guides = self.guides()?;
        guides = &guides[nearest(guides, from)..];
        if let Some((probe, first)) = probe.zip(guides.first())
            && !self.guide(first.place, cache)?.filter.may_have(probe)
        {
            guides = &guides[1..];
        }
        let cursor = Cursor { run: self, prefix, from, cache, guides, guide: None, leaf: None };
        let has_any = guides.first().is_some_and(|first| !cursor.is_past(&first.first));
        Ok(has_any.then(|| Box::new(cursor) as Source))
    }
}

struct Cursor<'a> {
    run: &'a Run,
    prefix: &'a [u8],
    from: &'a [u8],
    cache: Option<&'a Cache>,
    /// Those that have not been gone into.
    guides: &'a [Signpost],
    /// With the number of its next leaf.
    guide: Option<(Arc<Guide>, usize)>,
    /// With the number of its next row.
    leaf: Option<(Arc<Leaf>, usize)>,
}

impl Cursor<'_> {
    fn is_past(&self, key: &[u8]) -> bool {
        key >= self.from && !key.starts_with(self.prefix)
    }

    fn advance(&mut self) -> Result<Option<Row>> {
        loop {
            if let Some((key, value)) = self.leaf.as_ref().and_then(|(leaf, next)| leaf.row(*next)) {
                let row = (!self.is_past(key)).then(|| (key.to_vec(), value.map(Bytes::from)));
                self.leaf.iter_mut().for_each(|(_, next)| *next += 1);
                return Ok(row);
            }
            if let Some(signpost) = self.guide.as_ref().and_then(|(guide, next)| guide.leaves.get(*next)) {
                if self.is_past(&signpost.first) {
                    return Ok(None);
                }
                let leaf = self.run.leaf(signpost.place, self.cache)?;
                let next = leaf.seek(self.from);
                self.leaf = Some((leaf, next));
                self.guide.iter_mut().for_each(|(_, next)| *next += 1);
                continue;
            }
            let Some((signpost, later)) = self.guides.split_first().filter(|(first, _)| !self.is_past(&first.first))
            else {
                return Ok(None);
            };
            let guide = self.run.guide(signpost.place, self.cache)?;
            let next = nearest(&guide.leaves, self.from);
            (self.guide, self.guides) = (Some((guide, next)), later);
        }
    }
}

impl Iterator for Cursor<'_> {
    type Item = Result<Row>;

    fn next(&mut self) -> Option<Self::Item> {
        self.advance().inspect_err(|_| (self.guides, self.guide, self.leaf) = (&[], None, None)).transpose()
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
