//! Files as lists of fixed-size segments, so that any part is read or rewritten without touching the rest.
//!
//! A file of one segment is that blob. A longer file is a blob that lists its segments' hashes. A segment of zeros
//! is not stored.

use std::collections::HashSet;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::blobs::Blobs;
use super::likeness::Likeness;
use super::recipe::Blob;
use crate::error::{Error, Kind, Result, damaged, fail};
use crate::model::{Content, Hash};

pub const SEGMENT: u64 = 4 << 20;
/// So many segments are unpacked ahead of a reader.
const READ_AHEAD: usize = 3;
const MAX_FILE: u64 = 1 << 41;

pub fn check_size(size: u64) -> Result<()> {
    if size > MAX_FILE {
        fail!(TooLarge, "a file may be at most 2 TiB long");
    }
    Ok(())
}

fn is_zero(bytes: &[u8]) -> bool {
    bytes.chunks(4096).all(|page| page == &[0; 4096][..page.len()])
}

/// The hash that a file would be stored under.
pub fn hash_of(mut source: impl Read) -> io::Result<Hash> {
    let mut hashes = Vec::new();
    let mut bytes = Vec::new();
    while source.by_ref().take(SEGMENT).read_to_end(&mut bytes)? > 0 {
        hashes.push(if is_zero(&bytes) { Hash::HOLE } else { Hash::of(&bytes) });
        bytes.clear();
    }
    Ok(match hashes[..] {
        [] => Hash::HOLE,
        [only] => only,
        _ => Hash::of(&hashes.iter().flat_map(|hash| hash.0).collect::<Vec<_>>()),
    })
}

/// The bytes that segment `index` covers in a file of `size` bytes.
pub fn span(index: usize, size: u64) -> Range<u64> {
    let start = index as u64 * SEGMENT;
    start.min(size)..(start + SEGMENT).min(size)
}

/// The hashes of a file's segments.
pub enum Segments {
    One(Hash),
    Listed(Blob),
}

impl Segments {
    pub fn get(&self, index: usize) -> Option<Hash> {
        match self {
            Self::One(hash) => (index == 0).then_some(*hash),
            Self::Listed(list) => list.get(index * 32..)?.first_chunk().copied().map(Hash),
        }
    }

    /// As `get`, but not a hole.
    pub fn stored(&self, index: usize) -> Option<Hash> {
        self.get(index).filter(|hash| *hash != Hash::HOLE)
    }
}

/// Stored content as a file.
pub struct ContentReader<'a> {
    blobs: &'a Blobs,
    content: Content,
    at: u64,
}

impl Read for ContentReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.content.size.saturating_sub(self.at).min(buffer.len() as u64) as usize;
        buffer[..len].fill(0);
        self.blobs.read_into(self.content, self.at, &mut buffer[..len]).map_err(io::Error::other)?;
        self.at += len as u64;
        Ok(len)
    }
}

impl Seek for ContentReader<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let at = match to {
            SeekFrom::Start(at) => Some(at),
            SeekFrom::End(offset) => self.content.size.checked_add_signed(offset),
            SeekFrom::Current(offset) => self.at.checked_add_signed(offset),
        };
        self.at = at.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.at)
    }
}

impl Blobs {
    pub fn reader(&self, content: Content) -> ContentReader<'_> {
        ContentReader { blobs: self, content, at: 0 }
    }

    pub fn segments(&self, content: Content) -> Result<Segments> {
        Ok(if content.size <= SEGMENT {
            Segments::One(content.hash)
        } else {
            Segments::Listed(self.get(content.hash)?)
        })
    }

    /// Every blob that `content` is made of. What has been purged has none.
    pub fn parts(&self, content: Content) -> Result<Vec<Hash>> {
        if self.is_purged(content) {
            return Ok(Vec::new());
        }
        let segments = self.segments(content)?;
        let stored = (0..content.size.div_ceil(SEGMENT) as usize).filter_map(|index| segments.stored(index));
        Ok(stored.chain((content.size > SEGMENT).then_some(content.hash)).collect())
    }

    /// As `parts`, but a list of segments that is on a server is left there.
    pub fn known_parts(&self, content: Content) -> Result<Vec<Hash>> {
        if self.can_fetch() && !self.has(content)? { Ok(Vec::new()) } else { self.parts(content) }
    }

    /// The room that the blobs of these files take, as far as they are here.
    pub fn stored_size(&self, contents: &[Content]) -> Result<u64> {
        let mut parts = HashSet::new();
        contents.iter().try_for_each(|content| self.known_parts(*content).map(|found| parts.extend(found)))?;
        parts.into_iter().map(|part| Ok(self.locate(part)?.map_or(0, |found| u64::from(found.len)))).sum()
    }

    /// Whether all of it can be read without a server.
    pub fn is_here(&self, content: Content) -> Result<bool> {
        Ok(self.has(content)?
            && self
                .parts(content)?
                .into_iter()
                .try_fold(true, |all, part| self.locate(part).map(|found| all && found.is_some()))?)
    }

    /// Whether reading its start may have to wait for a server.
    pub fn is_elsewhere(&self, content: Content) -> bool {
        self.can_fetch() && !self.has(content).unwrap_or(true)
    }

    pub fn has(&self, content: Content) -> Result<bool> {
        Ok(content.hash == Hash::HOLE || self.locate(content.hash)?.is_some())
    }

    /// Whether reading there needs no unpacking.
    pub fn is_unpacked(&self, content: Content, offset: u64, len: usize) -> bool {
        let listed = || self.cached(content.hash).map(Segments::Listed);
        let segments = if content.size <= SEGMENT { Some(Segments::One(content.hash)) } else { listed() };
        let mut indices = (offset / SEGMENT) as usize..=((offset + len.max(1) as u64 - 1) / SEGMENT) as usize;
        segments
            .is_some_and(|segments| indices.all(|i| segments.stored(i).is_none_or(|hash| self.cached(hash).is_some())))
    }

    /// The segments ahead that are still packed, if this read shows that the file is being read through: it comes
    /// from one segment into the next, or passes the first 256 KiB.
    pub fn next_to_unpack(&self, content: Content, offset: u64, len: usize) -> Vec<Hash> {
        let read = offset..offset + len as u64;
        let index = (read.end.saturating_sub(1) / SEGMENT) as usize;
        let is_turning_point = content.size > SEGMENT && read.contains(&(index as u64 * SEGMENT).max(256 << 10));
        let Some(segments) = is_turning_point.then(|| self.cached(content.hash)).flatten().map(Segments::Listed) else {
            return Vec::new();
        };
        let is_packed = |hash: &Hash| self.cached(*hash).is_none();
        if segments.stored(index.saturating_sub(1)).is_some_and(|before| is_packed(&before)) {
            return Vec::new();
        }
        (index + 1..=index + READ_AHEAD).filter_map(|next| segments.stored(next)).filter(is_packed).collect()
    }

    /// Copies the bytes at `offset` into `buffer`, which must be zeroed and lie within the content.
    pub fn read_into(&self, content: Content, offset: u64, mut buffer: &mut [u8]) -> Result<()> {
        let segments = self.segments(content)?;
        let mut index = (offset / SEGMENT) as usize;
        let mut skip = (offset % SEGMENT) as usize;
        while !buffer.is_empty() {
            let (part, rest) = buffer.split_at_mut(buffer.len().min(SEGMENT as usize - skip));
            if let Some(hash) = segments.stored(index) {
                let blob = self.get(hash)?;
                let bytes =
                    blob.get(skip..skip + part.len()).ok_or_else(|| damaged("a stored segment is too short"))?;
                part.copy_from_slice(bytes);
            }
            (buffer, index, skip) = (rest, index + 1, 0);
        }
        Ok(())
    }

    /// Up to `len` bytes; fewer at the end of the content.
    pub fn read(&self, content: Content, offset: u64, len: usize) -> Result<Vec<u8>> {
        let mut buffer = vec![0; content.size.saturating_sub(offset).min(len as u64) as usize];
        self.read_into(content, offset, &mut buffer)?;
        Ok(buffer)
    }

    /// Stores one segment, or notes that it is a hole.
    pub fn put_segment(&self, bytes: Vec<u8>, like: &Likeness, index: usize) -> Result<Hash> {
        if is_zero(&bytes) { Ok(Hash::HOLE) } else { self.put(bytes, like, index) }
    }

    /// Stores a file of `size` bytes whose segments `segment` provides, several at a time if there are many.
    pub fn assemble(
        &self,
        size: u64,
        like: Content,
        segment: impl Fn(usize) -> Result<Hash> + Sync,
    ) -> Result<Content> {
        let count = size.div_ceil(SEGMENT) as usize;
        let next = AtomicUsize::new(0);
        let work = || -> Result<Vec<(usize, Hash)>> {
            let indices = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed)).take_while(|&i| i < count);
            indices.map(|index| Ok((index, segment(index)?))).collect()
        };
        let mut hashes = if count < 4 {
            work()?
        } else {
            std::thread::scope(|scope| {
                let helpers = std::thread::available_parallelism().map_or(1, usize::from).min(4);
                let gently = || {
                    crate::sys::yield_to_tools();
                    work()
                };
                let helpers: Vec<_> = (0..helpers).map(|_| scope.spawn(gently)).collect();
                helpers.into_iter().try_fold(Vec::new(), |mut hashes, helper| {
                    hashes.extend(helper.join().map_err(|_| Error::new(Kind::Io, "storing a segment failed"))??);
                    Ok::<_, Error>(hashes)
                })
            })?
        };
        hashes.sort_unstable();
        self.list(&hashes.into_iter().map(|(_, hash)| hash).collect::<Vec<_>>(), size, like)
    }

    fn list(&self, hashes: &[Hash], size: u64, like: Content) -> Result<Content> {
        let holes = (0..hashes.len()).filter(|&i| hashes[i] == Hash::HOLE).map(|i| span(i, size));
        let hash = match hashes {
            [] => Hash::HOLE,
            [only] => *only,
            _ => {
                let like = Likeness::of_blobs(self, Vec::from_iter((like.size > SEGMENT).then_some(like.hash)));
                self.put(hashes.iter().flat_map(|hash| hash.0).collect(), &like, 0)?
            }
        };
        Ok(Content { hash, size, holes: holes.map(|span| span.end - span.start).sum() })
    }

    pub fn put_stream(&self, mut source: impl Read, like: Content) -> Result<Content> {
        let likeness = Likeness::of(self, like);
        let mut hashes = Vec::new();
        let mut size = 0;
        loop {
            let mut bytes = Vec::new();
            if source.by_ref().take(SEGMENT).read_to_end(&mut bytes)? == 0 {
                return self.list(&hashes, size, like);
            }
            size += bytes.len() as u64;
            check_size(size)?;
            hashes.push(self.put_segment(bytes, &likeness, hashes.len())?);
        }
    }
}
