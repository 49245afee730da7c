//! A file being written: stored content with the changed ranges laid over it from a sparse work file.
//!
//! Opening a large file for writing copies nothing, and storing it reads only the segments that changed.

use std::ops::Range;

use super::blobs::Blobs;
use super::content::{self, SEGMENT};
use super::likeness::Likeness;
use super::ranges::Ranges;
use super::recipe::LONGEST_EDIT;
use super::work::WorkFile;
use crate::error::Result;
use crate::model::{Closed, Content, Hash};

pub struct Draft {
    pub work: WorkFile,
    base: Content,
    /// How much of `base` has survived truncation.
    kept: u64,
    size: u64,
    written: Ranges,
    /// The checksum of the written ranges, for as long as writes arrive in order.
    running: Option<crc32fast::Hasher>,
}

fn pieces(range: Range<u64>) -> impl Iterator<Item = Range<u64>> {
    range.clone().step_by(SEGMENT as usize).map(move |start| start..range.end.min(start + SEGMENT))
}

fn len(range: &Range<u64>) -> usize {
    (range.end - range.start) as usize
}

impl Draft {
    pub fn new(work: WorkFile, base: Content) -> Self {
        Self {
            work,
            base,
            kept: base.size,
            size: base.size,
            written: Ranges::default(),
            running: Some(Default::default()),
        }
    }

    /// The draft as it was closed, if the work file still holds all of it.
    pub fn as_closed(work: WorkFile, base: Content, closed: &Closed) -> Result<Option<Self>> {
        let mut draft = Self { kept: closed.kept, size: closed.size, running: None, ..Self::new(work, base) };
        closed.written.iter().for_each(|&(start, end)| draft.written.insert(start..end));
        Ok((draft.checksum()? == closed.checksum).then_some(draft))
    }

    /// The best guess at a draft of which only the work file is left.
    pub fn as_found(work: WorkFile, base: Content) -> Result<Self> {
        let extents = work.file.extents()?;
        let size = work.file.len()?;
        let mut draft = Self { size: size.max(base.size), running: None, ..Self::new(work, base) };
        extents.into_iter().for_each(|(start, end)| draft.written.insert(start..end));
        Ok(draft)
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn written(&self) -> u64 {
        self.written.total()
    }

    /// Roughly how many bytes `store` has to read and compress.
    pub fn cost(&self) -> u64 {
        self.size.min(self.written() + self.kept.min(SEGMENT))
    }

    /// Roughly how many bytes are not in holes.
    pub fn allocated(&self) -> u64 {
        self.size.min(self.written() + self.kept.min(self.base.size - self.base.holes))
    }

    pub fn write(&mut self, offset: u64, bytes: &[u8]) -> Result<()> {
        let end = offset.saturating_add(bytes.len() as u64);
        content::check_size(end)?;
        let running = self.running.take().filter(|_| offset >= self.written.end());
        self.work.file.write_at(bytes, offset)?;
        self.running = running.map(|mut checksum| {
            checksum.update(bytes);
            checksum
        });
        self.written.insert(offset..end);
        self.size = self.size.max(end);
        Ok(())
    }

    pub fn set_size(&mut self, size: u64) -> Result<()> {
        content::check_size(size)?;
        if size < self.written.end() {
            self.work.file.set_len(size)?;
            self.written.truncate(size);
            self.running = (size == 0).then(Default::default);
        }
        (self.size, self.kept) = (size, self.kept.min(size));
        if size == 0 {
            self.base = Content::default();
        }
        Ok(())
    }

    pub fn zero(&mut self, range: Range<u64>) -> Result<()> {
        let range = range.start..range.end.min(self.size);
        if !range.is_empty() {
            self.running = None;
            self.work.file.punch(range.start, range.end - range.start)?;
            self.written.insert(range.start..range.end.min(self.kept).max(range.start));
        }
        Ok(())
    }

    pub fn read(&self, blobs: &Blobs, offset: u64, most: usize) -> Result<Vec<u8>> {
        let window = offset.min(self.size)..offset.saturating_add(most as u64).min(self.size);
        let mut buffer = vec![0; len(&window)];
        let local = |range: &Range<u64>| (range.start - window.start) as usize..(range.end - window.start) as usize;
        let mut at = window.start;
        for part in self.written.within(window.clone()).chain(std::iter::once(window.end..window.end)) {
            let gap = at..part.start.min(self.kept);
            if !gap.is_empty() {
                blobs.read_into(self.base, gap.start, &mut buffer[local(&gap)])?;
            }
            if !part.is_empty() {
                self.work.file.read_at(&mut buffer[local(&part)], part.start)?;
            }
            at = part.end;
        }
        Ok(buffer)
    }

    fn checksum(&self) -> Result<u32> {
        if let Some(running) = &self.running {
            return Ok(running.clone().finalize());
        }
        let mut checksum = crc32fast::Hasher::new();
        for piece in self.written.iter().flat_map(pieces) {
            let mut bytes = vec![0; len(&piece)];
            self.work.file.read_at(&mut bytes, piece.start)?;
            checksum.update(&bytes);
        }
        Ok(checksum.finalize())
    }

    /// What `as_closed` needs to find this state again.
    pub fn closed(&self) -> Result<Closed> {
        let written = self.written.iter().map(|range| (range.start, range.end)).collect();
        Ok(Closed { size: self.size, kept: self.kept, written, checksum: self.checksum()? })
    }

    /// Puts the bytes into the packs, as deltas on `like` where that pays.
    pub fn store(&self, blobs: &Blobs, like: Content) -> Result<Content> {
        let old = blobs.segments(self.base)?;
        let likeness = Likeness::of(blobs, like);
        blobs.assemble(self.size, like, |index| {
            let span = content::span(index, self.size);
            if self.written.within(span.clone()).next().is_none() {
                if span.start >= self.kept {
                    return Ok(Hash::HOLE);
                }
                if span.end <= self.kept && span == content::span(index, self.base.size) {
                    return Ok(old.get(index).unwrap_or(Hash::HOLE));
                }
            }
            if let Some(hash) = self.store_appended(blobs, index, old.stored(index))? {
                return Ok(hash);
            }
            blobs.put_segment(self.read(blobs, span.start, len(&span))?, &likeness, index)
        })
    }

    /// Stores a segment of which only the end has been written, if that can be done without reading the rest.
    fn store_appended(&self, blobs: &Blobs, index: usize, old: Option<Hash>) -> Result<Option<Hash>> {
        let span = content::span(index, self.size);
        let old_end = content::span(index, self.base.size).end;
        // The kernel sends whole pages, so what is written starts a little before what is new.
        let start = self.written.within(span.clone()).next().map_or(old_end, |first| first.start.min(old_end));
        let is_short =
            span.end.saturating_sub(start) <= LONGEST_EDIT as u64 && start >= span.start + LONGEST_EDIT as u64;
        match old.filter(|_| is_short && self.kept >= old_end && span.end > old_end) {
            Some(old) => blobs.put_appended(
                old,
                (start - span.start) as usize,
                &self.read(blobs, start, len(&(start..span.end)))?,
            ),
            None => Ok(None),
        }
    }

    /// Goes on from what `store` returned.
    pub fn rebase(&mut self, stored: Content) {
        *self = Self::new(self.work.clone(), stored);
    }

    /// Whether any of the underlying content still shows.
    pub fn builds_on_base(&self) -> bool {
        self.kept > 0
    }

    /// Copies the unchanged parts into the work file, which then holds the whole file.
    pub fn fill_in(&self, blobs: &Blobs) -> Result<()> {
        for piece in pieces(0..self.kept) {
            self.work.file.write_at(&self.read(blobs, piece.start, len(&piece))?, piece.start)?;
        }
        self.work.file.set_len(self.size)
    }
}
