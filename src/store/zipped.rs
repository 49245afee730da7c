//! Undoing deflate in gzip and zip files, so that their versions can be stored as deltas, and doing it again exactly.
//!
//! An expansion is the number of its edition and a list of pieces. Each piece is some bytes as they are, the text of
//! the deflate stream that follows them, and what `preflate` needs to make that very stream from the text. Edition 1
//! is `preflate-rs` 0.7.6. A library that predicts otherwise is a new edition, and the old one has to stay.

use std::panic::catch_unwind;

use preflate_rs::{PreflateConfig, PreflateStreamProcessor, recreate_whole_deflate_stream};
use serde::{Deserialize, Serialize};

use super::{decode, encode};
use crate::error::{Result, damaged};

const EDITION: u8 = 1;
/// An expansion is held in memory whole.
pub const LONGEST_EXPANSION: usize = 120 << 20;
const ZIP_ENTRY: &[u8] = b"PK\x03\x04";

#[derive(Serialize, Deserialize)]
struct Piece<'a> {
    #[serde(with = "serde_bytes")]
    literal: &'a [u8],
    #[serde(with = "serde_bytes")]
    text: &'a [u8],
    /// Empty if no stream follows.
    #[serde(with = "serde_bytes")]
    corrections: &'a [u8],
}

pub fn is_zipped(start: &[u8]) -> bool {
    start.starts_with(ZIP_ENTRY) || start.starts_with(&[0x1f, 0x8b, 8])
}

fn number_at(bytes: &[u8], at: usize) -> Option<usize> {
    bytes.get(at..)?.first_chunk().map(|pair| u16::from_le_bytes(*pair).into())
}

/// How long the header is, if the bytes start with that of a gzip member or of a deflated zip entry.
fn header_length(bytes: &[u8]) -> Option<usize> {
    if bytes.starts_with(ZIP_ENTRY) {
        return (number_at(bytes, 8)? == 8).then_some(30 + number_at(bytes, 26)? + number_at(bytes, 28)?);
    }
    let [0x1f, 0x8b, 8, flags @ 0..32, ..] = *bytes else { return None };
    let mut length = if flags & 4 != 0 { 12 + number_at(bytes, 10)? } else { 10 };
    for _ in [8, 16].into_iter().filter(|has_text| flags & has_text != 0) {
        length += bytes.get(length..)?.iter().take(4096).position(|&byte| byte == 0)? + 1;
    }
    Some(length + usize::from(flags & 2))
}

struct Undone {
    length: usize,
    text: preflate_rs::PlainText,
    corrections: Vec<u8>,
}

fn undo(stream: &[u8], room: usize) -> Option<Undone> {
    let config = PreflateConfig { plain_text_limit: room, verify_compression: false, ..PreflateConfig::default() };
    let attempt = || {
        let mut processor = PreflateStreamProcessor::new(&config);
        let found = processor.decompress(stream).ok().filter(|_| processor.is_done())?;
        Some(Undone {
            length: found.compressed_size,
            corrections: found.corrections,
            text: processor.detach_plain_text(),
        })
    };
    // A compressor that the library cannot predict leaves corrections that are no more alike than the streams.
    let is_predicted = |undone: &Undone| (1..=64 + undone.length / 4).contains(&undone.corrections.len());
    catch_unwind(attempt).ok().flatten().filter(is_predicted)
}

/// `None` unless most of the file can be undone, and has been seen to come back exactly.
pub fn expand(file: &[u8]) -> Option<Vec<u8>> {
    let mut expansion = vec![EDITION];
    let mut taken = 0;
    let mut undone_bytes = 0;
    let mut failures = 0;
    let mut at = 0;
    while at < file.len() && failures < 100 {
        let Some(start) = header_length(&file[at..]).map(|length| at + length).filter(|start| *start < file.len())
        else {
            at += 1;
            continue;
        };
        let Some(undone) = undo(&file[start..], LONGEST_EXPANSION.checked_sub(expansion.len())?) else {
            failures += 1;
            at = start;
            continue;
        };
        let piece = Piece { literal: &file[taken..start], text: undone.text.text(), corrections: &undone.corrections };
        expansion = postcard::to_extend(&piece, expansion).ok()?;
        undone_bytes += undone.length;
        taken = start + undone.length;
        at = taken;
    }
    expansion.extend(encode(&Piece { literal: file.get(taken..)?, text: &[], corrections: &[] }).ok()?);
    let is_worthwhile = undone_bytes >= file.len() / 4 && expansion.len() <= LONGEST_EXPANSION;
    (is_worthwhile && recreate(&expansion).is_ok_and(|again| again == file)).then_some(expansion)
}

/// The file, unverified.
pub fn recreate(expansion: &[u8]) -> Result<Vec<u8>> {
    let unreadable = || damaged("the expansion of a compressed file is unreadable");
    if decode::<u8>(expansion)? != EDITION {
        return Err(damaged("a compressed file was stored by a later release of cadfs"));
    }
    let mut rest = &expansion[1..];
    let mut file = Vec::new();
    while !rest.is_empty() {
        let piece: Piece;
        (piece, rest) = postcard::take_from_bytes(rest).map_err(|_| unreadable())?;
        file.extend(piece.literal);
        if !piece.corrections.is_empty() {
            let stream = catch_unwind(|| recreate_whole_deflate_stream(piece.text, piece.corrections));
            file.extend(stream.ok().and_then(|stream| stream.ok()).ok_or_else(unreadable)?);
        }
    }
    Ok(file)
}
