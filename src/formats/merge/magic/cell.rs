//! A magic cell as its lines, in a grid that all three sides share.

use super::paint::Tile;
use crate::error::{Result, fail};
use crate::formats::scanner::words;
use crate::text::excerpt;

/// Coordinates are far smaller than this, and so can be scaled and added safely.
const FARTHEST: i64 = 1 << 40;

/// A line, with those that go on about it.
pub struct Item {
    /// The name between `<<` and `>>`. It is empty in the header, and `use` for an instance.
    pub section: Vec<u8>,
    pub lines: Vec<Vec<u8>>,
}

#[derive(Default)]
pub struct Cell {
    pub timestamp: u64,
    /// Each layer with its rectangles.
    pub paint: Vec<(Vec<u8>, Vec<Tile>)>,
    pub items: Vec<Item>,
}

pub fn whole<const N: usize>(words: &[&[u8]]) -> Option<[i64; N]> {
    let number = |word: &&[u8]| {
        std::str::from_utf8(word).ok()?.parse().ok().filter(|it: &i64| (-FARTHEST..FARTHEST).contains(it))
    };
    words.get(..N)?.iter().map(number).collect::<Option<Vec<_>>>()?.try_into().ok()
}

/// Into how many steps the file cuts a lambda. magic writes the coarsest grid that a cell fits, so an edit can change it.
pub fn grid(text: &[u8]) -> Result<i64> {
    let line = text.split(|byte| *byte == b'\n').take(8).map(words).find(|words| words.starts_with(&[b"magscale"]));
    match line.map(|words| whole(&words[1..])) {
        None => Ok(1),
        Some(Some([1, steps @ 1..1000])) => Ok(steps),
        Some(_) => fail!(Invalid, "its magscale is not one that cadfs merges"),
    }
}

/// Which of a line's words are lengths.
fn lengths(words: &[&[u8]]) -> Vec<usize> {
    match words {
        [b"rect" | b"tri" | b"box", ..] => (1..5).collect(),
        [b"transform", ..] => vec![3, 6],
        [b"array", ..] => vec![3, 6],
        [kind @ (b"rlabel" | b"flabel"), _, rest @ ..] => {
            let first = 2 + usize::from(rest.starts_with(&[b"s"]));
            // A label in a font has a size and an offset too.
            let more = if *kind == b"flabel" { &[6, 8, 9][..] } else { &[] };
            [0, 1, 2, 3].iter().chain(more).map(|index| first + index).collect()
        }
        [b"label", ..] => vec![2, 3],
        [b"string", name, ..] if *name == b"FIXED_BBOX" || name.starts_with(b"MASKHINTS_") => {
            (2..words.len()).collect()
        }
        _ => Vec::new(),
    }
}

fn scaled(line: &[u8], factor: i64) -> Result<Vec<u8>> {
    if factor == 1 {
        return Ok(line.to_vec());
    }
    let words = Vec::from_iter(line.split(|byte| *byte == b' '));
    let mut new = Vec::from_iter(words.iter().map(|word| word.to_vec()));
    for index in lengths(&words) {
        let Some([length]) = words.get(index..).and_then(whole) else {
            let line = excerpt(line);
            fail!(Invalid, "`{line}` is malformed")
        };
        new[index] = length.saturating_mul(factor).to_string().into();
    }
    Ok(new.join(&b' '))
}

impl Cell {
    pub fn parse(text: &[u8], steps: i64) -> Result<Self> {
        let factor = steps / grid(text)?;
        let mut lines = text.split(|byte| *byte == b'\n');
        if lines.next() != Some(b"magic") {
            fail!(Invalid, "a magic cell starts with the word `magic`");
        }
        let mut cell = Self::default();
        let mut section = Vec::new();
        while let Some(line) = lines.next() {
            let line = scaled(line, factor)?;
            let words = words(&line);
            match &words[..] {
                [b"<<", b"end", b">>"] if lines.all(|rest| rest.trim_ascii().is_empty()) => return Ok(cell),
                [] | [b"<<", b"end", b">>"] => break,
                [b"magscale", ..] if section.is_empty() => {}
                [b"timestamp", time @ ..] if section.is_empty() => {
                    cell.timestamp = whole(time).map_or(0, |[time]| time.unsigned_abs())
                }
                [b"<<", name, b">>"] => section = name.to_vec(),
                [b"rect", edges @ ..] if let Some(tile) = whole::<4>(edges).filter(|[l, b, r, t]| l < r && b < t) => {
                    match cell.paint.iter_mut().rfind(|(layer, _)| *layer == section) {
                        Some((_, tiles)) => tiles.push(tile),
                        None => cell.paint.push((section.clone(), vec![tile])),
                    }
                }
                [b"array" | b"timestamp" | b"transform" | b"box" | b"port", ..]
                    if let Some(item) = cell.items.last_mut() =>
                {
                    item.lines.push(line)
                }
                _ => {
                    section = if words[0] == b"use" { b"use".into() } else { section };
                    cell.items.push(Item { section: section.clone(), lines: vec![line] });
                }
            }
        }
        fail!(Invalid, "it has a blank line, or does not end with `<< end >>`")
    }
}
