//! An append-only file of checksummed frames: the shape of both the journal and the packs.
//!
//! A file starts with eight bytes that name its kind and format. A frame is a marker, the length and CRC-32 of its
//! body, a CRC-32 of those twelve bytes, and the body. The marker lets a reader find its way back in after damage.

use std::path::Path;
use std::sync::Arc;

use super::disk::{Disk, DiskFile};
use crate::error::{Result, damaged, fail};

/// Of the frames, which is not the format of the store.
const FORMAT: u8 = 1;
pub const START: u64 = 8;
pub const FRAME_HEAD: usize = 16;
const MARKER: [u8; 4] = [0xca, 0xdf, 0x5f, 0x01];

pub type Signature = [u8; 7];

pub fn file_head(signature: &Signature) -> Vec<u8> {
    [signature.as_slice(), &[FORMAT]].concat()
}

/// A frame around the concatenation of `parts`.
pub fn frame(parts: &[&[u8]]) -> Result<Vec<u8>> {
    let Ok(len) = u32::try_from(parts.iter().map(|part| part.len()).sum::<usize>()) else {
        fail!(TooLarge, "one operation may record at most 4 GiB of changes"; "work on fewer files at a time");
    };
    let mut checksum = crc32fast::Hasher::new();
    parts.iter().for_each(|part| checksum.update(part));
    let mut bytes = Vec::with_capacity(FRAME_HEAD + len as usize);
    bytes.extend(MARKER);
    bytes.extend(len.to_le_bytes());
    bytes.extend(checksum.finalize().to_le_bytes());
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    parts.iter().for_each(|part| bytes.extend_from_slice(part));
    Ok(bytes)
}

/// The length and checksum of the body, if `bytes` start with a sound frame head.
fn parse_head(bytes: &[u8]) -> Option<(usize, u32)> {
    let head = bytes.get(..FRAME_HEAD)?;
    let word = |at: usize| u32::from_le_bytes([head[at], head[at + 1], head[at + 2], head[at + 3]]);
    (head[..4] == MARKER && word(12) == crc32fast::hash(&head[..12])).then(|| (word(4) as usize, word(8)))
}

/// The body of the frame that `bytes` start with, if it is whole and sound.
pub fn unframe(bytes: &[u8]) -> Option<&[u8]> {
    let (len, checksum) = parse_head(bytes)?;
    bytes[FRAME_HEAD..].get(..len).filter(|body| crc32fast::hash(body) == checksum)
}

pub fn open_or_create(disk: &Arc<Disk>, path: &Path, signature: &Signature) -> Result<DiskFile> {
    if !path.exists() {
        disk.publish(path, &file_head(signature))?;
    }
    disk.open(path)
}

pub fn check_head(file: &DiskFile, signature: &Signature) -> Result<()> {
    if file.read(0, START as usize)? == file_head(signature) {
        return Ok(());
    }
    Err(damaged(format!("{} does not start as a cadfs file should", file.path().display())))
}

/// Writes a frame at `end`. After a failure the file ends there again, or the next frame overwrites the remains.
pub fn append(file: &DiskFile, end: &mut u64, frame: &[u8]) -> Result<u64> {
    if let Err(error) = file.write_at(frame, *end) {
        if let Err(second) = file.set_len(*end) {
            log::warn!("{second}");
        }
        return Err(error);
    }
    Ok(std::mem::replace(end, *end + frame.len() as u64))
}

/// A stretch of a file: one frame, or bytes that are not a sound frame.
pub struct Span {
    pub start: u64,
    pub end: u64,
    pub body: Option<Vec<u8>>,
}

pub struct Reader<'a> {
    file: &'a DiskFile,
    at: u64,
    end: u64,
    /// If set, only so much of each body is read, and it is not checked.
    skim: Option<usize>,
    window: Vec<u8>,
    window_start: u64,
}

impl<'a> Reader<'a> {
    const WINDOW: usize = 32 * 1024;

    pub fn new(file: &'a DiskFile, from: u64) -> Result<Self> {
        Ok(Self { file, at: from, end: file.len()?, skim: None, window: Vec::new(), window_start: 0 })
    }

    pub fn skimming(self, bytes: usize) -> Self {
        Self { skim: Some(bytes), ..self }
    }

    fn peek(&mut self, at: u64, len: usize) -> Result<&[u8]> {
        let len = len.min(self.end.saturating_sub(at) as usize);
        if at < self.window_start || at + len as u64 > self.window_start + self.window.len() as u64 {
            self.window = self.file.read(at, len.max(Self::WINDOW))?;
            self.window_start = at;
        }
        let rest = &self.window[(at - self.window_start) as usize..];
        Ok(&rest[..len.min(rest.len())])
    }

    fn span(&mut self) -> Result<Span> {
        let start = self.at;
        let Some((len, _)) = parse_head(self.peek(start, FRAME_HEAD)?) else {
            let mut end = start + 1;
            while end < self.end && parse_head(self.peek(end, FRAME_HEAD)?).is_none() {
                end += 1;
            }
            return Ok(Span { start, end, body: None });
        };
        let end = start + (FRAME_HEAD + len) as u64;
        let body = match self.skim {
            _ if end > self.end => None,
            Some(most) => Some(self.peek(start + FRAME_HEAD as u64, len.min(most))?.to_vec()),
            None => unframe(self.peek(start, FRAME_HEAD + len)?).map(<[u8]>::to_vec),
        };
        Ok(Span { start, end: end.min(self.end), body })
    }
}

impl Iterator for Reader<'_> {
    type Item = Result<Span>;

    fn next(&mut self) -> Option<Self::Item> {
        (self.at < self.end).then(|| {
            let span = self.span();
            self.at = span.as_ref().map_or(self.end, |span| span.end);
            span
        })
    }
}
