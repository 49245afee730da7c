//! Byte-order marks, UTF-16 and line ends, which are taken off before a merge and put back after it.

use super::{OURS, pick, try_each};
use crate::error::{Result, fail};
use crate::text;

pub struct Encoding {
    mark: &'static [u8],
    line_end: &'static [u8],
}

const MARKS: [&[u8]; 3] = [b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff"];

/// What all its lines end in, unless they differ. A text of one line has an empty one.
fn line_end(text: &[u8]) -> Option<&'static [u8]> {
    let [feeds, returns] = [b'\n', b'\r'].map(|end| text.iter().filter(|byte| **byte == end).count());
    match (feeds, returns) {
        (0, 0) => Some(b""),
        (_, 0) => Some(b"\n"),
        (0, _) => Some(b"\r"),
        _ => (feeds == returns && text.windows(2).filter(|pair| pair == b"\r\n").count() == feeds).then_some(b"\r\n"),
    }
}

impl Encoding {
    /// The result gets whatever encoding a side has changed to. Lines that end in several ways keep their ends.
    pub fn strip(saved: [Vec<u8>; 3]) -> Result<(Self, [Vec<u8>; 3])> {
        let marks =
            saved.each_ref().map(|bytes| MARKS.into_iter().find(|mark| bytes.starts_with(mark)).unwrap_or_default());
        let mut texts = try_each(saved, |bytes| {
            let plain = text::decode(&bytes).into_owned();
            let mark = MARKS[1..].iter().find(|mark| bytes.starts_with(mark));
            if plain.contains(&0)
                || mark.is_some_and(|mark| Self { mark, line_end: b"\n" }.restore(plain.clone()) != bytes)
            {
                fail!(Invalid, "it is neither text nor a design that cadfs merges");
            }
            Ok(plain)
        })?;
        let mut encoding = Self { mark: marks[pick(marks).unwrap_or(OURS)], line_end: b"\n" };
        if encoding.mark.len() == 2 && texts.iter().any(|text| std::str::from_utf8(text).is_err()) {
            fail!(Invalid, "one is in UTF-16, and another is not in Unicode");
        }
        if let [Some(base), Some(ours), Some(theirs)] = texts.each_ref().map(|text| line_end(text)) {
            let ends = [base, ours, theirs].map(|end| if end.is_empty() { base } else { end });
            encoding.line_end = Some(ends[pick(ends).unwrap_or(OURS)]).filter(|end| !end.is_empty()).unwrap_or(b"\n");
            for text in texts.iter_mut().filter(|text| text.contains(&b'\r')) {
                let has_feeds = text.contains(&b'\n');
                text.retain(|byte| *byte != b'\r' || !has_feeds);
                text.iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
            }
        }
        Ok((encoding, texts))
    }

    pub fn restore(&self, mut text: Vec<u8>) -> Vec<u8> {
        if self.line_end != b"\n" {
            text = Vec::from_iter(text.split(|byte| *byte == b'\n')).join(self.line_end);
        }
        let unit = match self.mark {
            b"\xff\xfe" => u16::to_le_bytes,
            b"\xfe\xff" => u16::to_be_bytes,
            mark => return [mark, &text].concat(),
        };
        self.mark.iter().copied().chain(String::from_utf8_lossy(&text).encode_utf16().flat_map(unit)).collect()
    }
}
