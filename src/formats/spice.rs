//! SPICE decks and libraries. Subcircuits' names are in any letter case, and are kept in lower case.

use super::scanner::{LONGEST_PIECE, Scanner, words};
use super::{Means, Reading};
use crate::error::{Result, fail};

/// The next line with its continuations, and without comments.
pub fn card(scanner: &mut Scanner) -> Result<Option<Vec<u8>>> {
    let mut card: Option<Vec<u8>> = None;
    while let Some(first) = scanner.skip_space().and_then(|()| scanner.peek())? {
        if card.is_some() && !b"+*".contains(&first) {
            break;
        }
        let line = scanner.next_line()?.unwrap_or_default();
        let starts_comment = |at: usize| {
            line[at] == b';' || (line[at..].starts_with(b"$ ") && at > 0 && line[at - 1].is_ascii_whitespace())
        };
        let text = &line[..(0..line.len()).find(|at| starts_comment(*at)).unwrap_or(line.len())];
        if first != b'*' && !text.is_empty() && card.as_ref().is_none_or(|card| card.len() < LONGEST_PIECE) {
            card.get_or_insert_default().extend([b" ", text.strip_prefix(b"+").unwrap_or(text)].concat());
        }
    }
    Ok(card)
}

/// The words before the first parameter, whose `=` may stand apart.
pub fn positional<'a>(words: &'a [&'a [u8]]) -> &'a [&'a [u8]] {
    let is_parameter = |at: usize| {
        words[at].contains(&b'=')
            || words[at].eq_ignore_ascii_case(b"params:")
            || words.get(at + 1).is_some_and(|next| next.starts_with(b"="))
    };
    &words[..(0..words.len()).find(|at| is_parameter(*at)).unwrap_or(words.len())]
}

pub fn read(scanner: &mut Scanner, reading: &mut Reading) -> Result<()> {
    let mut open = 0usize;
    let mut in_control = false;
    // A deck's first line is its title, which may well start with an X.
    let mut is_title = scanner.peek()?.is_some_and(|first| first.eq_ignore_ascii_case(&b'x'));
    while let Some(card) = card(scanner)? {
        let words = words(&card);
        let Some((first, rest)) = words.split_first().filter(|_| !std::mem::take(&mut is_title)) else { continue };
        match (first.to_ascii_lowercase().as_slice(), rest) {
            (keyword @ (b".control" | b".endc"), _) => in_control = keyword == b".control",
            _ if in_control => {}
            (b".include" | b".inc" | b".incl", [file, ..]) | (b".lib", [file, _, ..]) => {
                reading.refer(file, Means::File, 0, None)?
            }
            (b".subckt", [name, ports @ ..]) => {
                let name = name.to_ascii_lowercase();
                positional(ports).iter().try_for_each(|port| {
                    reading.port(&[&name, b" ".as_slice(), &port.to_ascii_lowercase()].concat())
                })?;
                reading.define(name)?;
                open += 1;
            }
            (b".ends", _) => open = open.saturating_sub(1),
            ([b'x', ..], _) => {
                let name =
                    positional(rest).last().map(|name| name.strip_prefix(b"/").unwrap_or(name).to_ascii_lowercase());
                reading.refer(&name.unwrap_or_default(), Means::Definition, 1, None)?;
            }
            _ => {}
        }
    }
    if open > 0 {
        fail!(Invalid, "a .subckt has no .ends, so the file may have been cut short");
    }
    Ok(())
}
