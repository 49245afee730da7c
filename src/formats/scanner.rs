//! A file as a stream of bytes, unzipped and decoded, that gives up after a time.
//!
//! In text every line ends in LF, whatever it was saved with.

use std::io::{self, Read};
use std::time::{Duration, Instant};

use crate::error::{Error, Kind, Result, fail};
use crate::text;

pub const TIME_LIMIT: Duration = Duration::from_secs(120);
/// A longer line, word or string is cut to this, which no name comes near.
pub const LONGEST_PIECE: usize = 1 << 20;
const LARGEST_UTF16: u64 = 64 << 20;

pub struct Scanner<'a> {
    source: Box<dyn Read + 'a>,
    buffer: Vec<u8>,
    at: usize,
    line: usize,
    deadline: Instant,
    /// Some piece has been too long to keep whole.
    pub has_cut: bool,
}

/// The first bytes of a source, and the source with them put back.
fn sniff<'a>(mut source: impl Read + 'a) -> Result<(Vec<u8>, impl Read + 'a)> {
    let mut start = Vec::new();
    source.by_ref().take(3).read_to_end(&mut start).map_err(unreadable)?;
    Ok((start.clone(), io::Cursor::new(start).chain(source)))
}

/// A fault in the store stays what it is. Any other is the file's.
pub fn unreadable(error: io::Error) -> Error {
    match error.get_ref().and_then(|inner| inner.downcast_ref::<Error>()) {
        Some(own) => own.clone(),
        None => Error::new(Kind::Invalid, format!("it cannot be unpacked: {error}")),
    }
}

impl<'a> Scanner<'a> {
    fn new(source: impl Read + 'a) -> Self {
        Self {
            source: Box::new(source),
            buffer: Vec::new(),
            at: 0,
            line: 1,
            deadline: Instant::now() + TIME_LIMIT,
            has_cut: false,
        }
    }

    /// The bytes themselves, if they are gzipped.
    pub fn unpacked(source: impl Read + 'a) -> Result<Box<dyn Read + 'a>> {
        let (start, source) = sniff(source)?;
        Ok(if start.starts_with(b"\x1f\x8b") {
            Box::new(flate2::read::MultiGzDecoder::new(source))
        } else {
            Box::new(source)
        })
    }

    pub fn binary(source: impl Read + 'a) -> Result<Self> {
        Self::unpacked(source).map(Self::new)
    }

    pub fn text(source: impl Read + 'a) -> Result<Self> {
        let (start, source) = sniff(Self::unpacked(source)?)?;
        if text::utf16_order(&start).is_some() {
            let mut bytes = Vec::new();
            if source.take(LARGEST_UTF16).read_to_end(&mut bytes).map_err(unreadable)? as u64 == LARGEST_UTF16 {
                fail!(TooLarge, "it is in UTF-16 and larger than 64 MiB; save it as UTF-8");
            }
            return Ok(Self::new(io::Cursor::new(text::decode(&bytes).into_owned())));
        }
        let mut scanner = Self::new(source);
        if text::decode(&start).is_empty() {
            scanner.take(start.len())?;
        }
        Ok(scanner)
    }

    pub fn line(&self) -> usize {
        self.line
    }

    /// Any fault is given its line.
    pub fn read_with<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        read(self).map_err(|error| error.about(format!("line {}", self.line)))
    }

    /// Adds to a piece, unless that is too long already.
    pub fn append(&mut self, piece: &mut Vec<u8>, more: &[u8]) {
        if piece.len() < LONGEST_PIECE { piece.extend(more) } else { self.has_cut = true }
    }

    /// Has at least `len` bytes ready, unless the file ends first.
    #[cold]
    fn refill(&mut self, len: usize) -> Result<()> {
        if Instant::now() > self.deadline {
            fail!(TooLarge, "it takes more than two minutes to read, and the rest was not read");
        }
        self.buffer.drain(..std::mem::take(&mut self.at));
        self.source.by_ref().take(len.max(64 << 10) as u64).read_to_end(&mut self.buffer).map(drop).map_err(unreadable)
    }

    /// Up to `len` raw bytes; fewer only at the end.
    pub fn take(&mut self, len: usize) -> Result<&[u8]> {
        if self.buffer.len() - self.at < len {
            self.refill(len)?;
        }
        let start = self.at;
        self.at = self.buffer.len().min(start + len);
        Ok(&self.buffer[start..self.at])
    }

    /// As `take`, and leaves them to be read.
    pub fn ahead(&mut self, len: usize) -> Result<&[u8]> {
        let len = self.take(len)?.len();
        self.at -= len;
        Ok(&self.buffer[self.at..self.at + len])
    }

    fn peek_raw(&mut self) -> Result<Option<u8>> {
        if self.at == self.buffer.len() {
            self.refill(1)?;
        }
        Ok(self.buffer.get(self.at).copied())
    }

    pub fn peek(&mut self) -> Result<Option<u8>> {
        match self.peek_raw()? {
            Some(0) => fail!(Invalid, "it has a zero byte, so it is not text"),
            Some(b'\r') => Ok(Some(b'\n')),
            other => Ok(other),
        }
    }

    pub fn next(&mut self) -> Result<Option<u8>> {
        let Some(byte) = self.peek()? else { return Ok(None) };
        self.at += 1;
        if self.buffer[self.at - 1] == b'\r' && self.peek_raw()? == Some(b'\n') {
            self.at += 1;
        }
        self.line += usize::from(byte == b'\n');
        Ok(Some(byte))
    }

    pub fn next_if(&mut self, wanted: u8) -> Result<bool> {
        Ok(self.peek()? == Some(wanted) && self.next()?.is_some())
    }

    pub fn take_while(&mut self, wanted: impl Fn(u8) -> bool) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        while let Some(byte) = self.peek()?.filter(|byte| wanted(*byte)) {
            self.next()?;
            self.append(&mut bytes, &[byte]);
        }
        Ok(bytes)
    }

    pub fn skip_space(&mut self) -> Result<()> {
        while self.peek()?.is_some_and(|byte| byte.is_ascii_whitespace()) {
            self.next()?;
        }
        Ok(())
    }

    /// The next line that is not blank. Its end is left unread, so that `line` is its number.
    pub fn next_line(&mut self) -> Result<Option<Vec<u8>>> {
        self.skip_space()?;
        Ok(Some(self.take_while(|byte| byte != b'\n')?).filter(|line| !line.is_empty()))
    }

    /// What lies before `close`, with a backslash making the next byte plain. The opening has been read.
    pub fn delimited(&mut self, close: u8) -> Result<Vec<u8>> {
        self.until(close, b"")
    }

    /// As `delimited`, with the backslashes kept.
    pub fn escaped(&mut self, close: u8) -> Result<Vec<u8>> {
        self.until(close, b"\\")
    }

    fn until(&mut self, close: u8, escape: &[u8]) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let start = self.line;
        loop {
            let byte = match self.next()? {
                Some(byte) if byte == close => return Ok(bytes),
                Some(b'\\') => {
                    self.append(&mut bytes, escape);
                    self.next()?
                }
                other => other,
            };
            match (byte, char::from(close)) {
                (Some(byte), _) => self.append(&mut bytes, &[byte]),
                (None, close) => fail!(Invalid, "the file ends with no {close} for what began on line {start}"),
            }
        }
    }
}

/// The words of a line. Quotes keep spaces in one, and are dropped.
pub fn words(line: &[u8]) -> Vec<&[u8]> {
    let mut words = Vec::new();
    let mut rest = line.trim_ascii();
    while let Some((&first, after)) = rest.split_first() {
        let closing = after.iter().position(|&byte| byte == first).filter(|_| b"\"'".contains(&first));
        let end = rest.iter().position(u8::is_ascii_whitespace).unwrap_or(rest.len());
        let (word, next) = closing.map_or(rest.split_at(end), |at| (&after[..at], &after[at + 1..]));
        words.push(word);
        rest = next.trim_ascii_start();
    }
    words
}
