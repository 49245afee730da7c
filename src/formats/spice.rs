//! SPICE decks and libraries. Subcircuits' names are in any letter case, and are kept in lower case.

use super::scanner::{Scanner, words};
use super::{Means, Reading, is_file_name};
use crate::error::{Result, fail};

/// A line without the comment at its end.
fn uncommented(line: &[u8]) -> &[u8] {
    let mut is_quoted = false;
    let starts_comment = |at: &usize| {
        is_quoted ^= line[*at] == b'"';
        let follows_space = *at > 0 && line[at - 1].is_ascii_whitespace();
        !is_quoted && (line[*at] == b';' || (line[*at..].starts_with(b"$ ") && follows_space))
    };
    &line[..(0..line.len()).find(starts_comment).unwrap_or(line.len())]
}

/// The next line with its continuations, and without plain comments. Those that some tool obeys are cards: ngspice's
/// `*#` and `*ng_script`, CDL's `*.` and DSPF's `*|`.
pub fn card(scanner: &mut Scanner) -> Result<Option<Vec<u8>>> {
    let mut card: Option<Vec<u8>> = None;
    while let Some(first) = scanner.skip_space().and_then(|()| scanner.peek())? {
        let is_plain_comment = first == b'*' && !matches!(scanner.ahead(3)?, [_, b'#' | b'.' | b'|', ..] | b"*ng");
        if card.is_some() && first != b'+' && !is_plain_comment {
            break;
        }
        let line = scanner.next_line()?.unwrap_or_default();
        let text = uncommented(&line);
        if !is_plain_comment && !text.is_empty() {
            scanner.append(card.get_or_insert_default(), &[b" ", text.strip_prefix(b"+").unwrap_or(text)].concat());
        }
    }
    Ok(card)
}

/// Whether a card that starts with this word, in lower case, is one of Spectre's statements and no element.
pub fn is_keyword(word: &[u8]) -> bool {
    let words =
        "include ahdl_include subckt ends inline section endsection library endlibrary simulator parameters if else";
    words.split(' ').any(|known| known.as_bytes() == word)
}

/// The file that a card names, in any dialect's spelling.
pub fn file_named<'a>(words: &[&'a [u8]], in_control: bool) -> Option<(&'a [u8], Means)> {
    let (first, rest) = words.split_first()?;
    let (file, means) = match (first.to_ascii_lowercase().as_slice(), rest) {
        (b".include" | b".inc" | b".incl" | b"include" | b"#include", [file, ..]) | (b".lib", [file, _, ..]) => {
            (file, Means::Include)
        }
        // LTspice and PSpice name a whole file so, where the others open a section.
        (b".lib", [file]) if is_file_name(file) => (file, Means::Include),
        (b".hdl" | b"ahdl_include" | b".verilog" | b".osdi", [file, ..]) => (file, Means::File),
        (b"source", [file, ..]) if in_control => (file, Means::Include),
        (b"pre_osdi" | b"osdi" | b"codemodel" | b"load", [file, ..]) if in_control => (file, Means::FileIfAny),
        _ if in_control => return None,
        _ => {
            let named = rest.iter().find_map(|word| {
                let (key, value) = word.split_at(word.iter().position(|byte| *byte == b'=')?);
                key.to_ascii_lowercase().ends_with(b"file").then_some(value)
            });
            let file = named?.split(|byte| b"=\"')".contains(byte)).find(|part| is_file_name(part))?;
            return Some((file, Means::File));
        }
    };
    Some((file, means))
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
        if let Some((file, means)) = file_named(&words, in_control) {
            reading.refer(file, means, 0, None)?;
            if first.starts_with(b".") {
                continue;
            }
        }
        match (first.to_ascii_lowercase().as_slice(), rest) {
            (keyword @ (b".control" | b".endc"), _) => in_control = keyword == b".control",
            _ if in_control => {}
            (b".lib" | b".if" | b"section", _) => reading.in_alternative = true,
            (b".endl" | b".endif" | b"endsection", _) => reading.in_alternative = false,
            (b".subckt", [name, ports @ ..]) => {
                let name = name.to_ascii_lowercase();
                positional(ports).iter().try_for_each(|port| {
                    reading.port(&[&name, b" ".as_slice(), &port.to_ascii_lowercase()].concat())
                })?;
                reading.define(name)?;
                open += 1;
            }
            (b".end", _) => reading.refer(b".spiceinit", Means::FileIfAny, 0, None)?,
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
