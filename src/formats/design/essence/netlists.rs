//! SPICE, xschem, LEF and DEF.

use super::Essence;
use crate::error::Result;
use crate::formats::{Scanner, lef_def, spice, xschem};

/// A card with one space between its words, and in lower case unless it may name a file.
fn plain(card: &[u8], keeps_case: bool) -> Vec<u8> {
    let mut text = Vec::new();
    let mut is_quoted = false;
    for &byte in card.trim_ascii() {
        is_quoted ^= byte == b'"';
        match byte {
            _ if is_quoted => text.push(byte),
            _ if byte.is_ascii_whitespace() => text.extend((text.last() != Some(&b' ')).then_some(b' ')),
            _ => text.push(if keeps_case { byte } else { byte.to_ascii_lowercase() }),
        }
    }
    text
}

/// Plain comments, the case of names, and the order of neighbouring elements do not count. A simulator takes the first
/// line for a title, so it counts which card is there, unless that starts a subcircuit, as in a library.
/// Spectre's own language has capitals: `1M` is a million there.
pub fn spice(scanner: &mut Scanner, mut is_spectre: bool) -> Result<u64> {
    let mut essence = Essence::default();
    let mut in_control = false;
    scanner.take_while(|byte| byte != b'\n' && byte.is_ascii_whitespace())?;
    let mut is_title = scanner.peek()?.is_some_and(|first| !b"\n*;".contains(&first));
    while let Some(card) = spice::card(scanner)? {
        let lower = plain(&card, false);
        let first = lower.split(|byte| *byte == b' ').next().unwrap_or_default();
        in_control = (in_control || first == b".control") && first != b".endc";
        let may_name_file = in_control || !matches!(first, b".subckt" | b".ends" | b".end" | [b'a'..=b'z', ..]);
        let has_file = lower.windows(4).any(|word| word == b"file");
        is_spectre |= first == b"simulator";
        let card = if may_name_file || has_file || is_spectre { plain(&card, true) } else { lower.clone() };
        match std::mem::take(&mut is_title) && first != b".subckt" {
            // Spectre has blocks whose lines start with no dot.
            false if !in_control && first.first().is_some_and(u8::is_ascii_alphabetic) && !spice::is_keyword(first) => {
                essence.among(card)
            }
            is_title => essence.then((is_title, card)),
        }
    }
    Ok(essence.finish())
}

/// The header and the order of records do not count, apart from the order of pins, ports and blocks of code.
pub fn xschem(scanner: &mut Scanner) -> Result<u64> {
    let mut essence = Essence::default();
    let mut whole = Essence::default();
    let mut has_embedded = false;
    while scanner.skip_space().and_then(|()| scanner.peek())?.is_some() {
        let fields = xschem::record(scanner)?;
        // A symbol that is embedded belongs to the instance before it.
        has_embedded |= fields.first().is_some_and(|first| first == b"[");
        let is_placed_freely = match Vec::from_iter(fields.iter().map(Vec::as_slice))[..] {
            [b"v", _] | [[b'#', ..], ..] => continue,
            [b"C", symbol, .., properties] => {
                let value = xschem::property(properties, "value").unwrap_or_default();
                let is_code = value.contains(&b'\n') || value.starts_with(b".");
                xschem::direction(symbol).is_none() && !is_code && !symbol.windows(4).any(|word| word == b"code")
            }
            [b"B", b"5", ..] => false,
            [b"N" | b"L" | b"B" | b"A" | b"P" | b"T", ..] => true,
            _ => false,
        };
        whole.then(&fields);
        if is_placed_freely { essence.among(fields) } else { essence.beside(fields) }
    }
    Ok(if has_embedded { whole } else { essence }.finish())
}

/// White space and comments do not count.
pub fn lef_def(scanner: &mut Scanner) -> Result<u64> {
    let mut essence = Essence::default();
    while let Some((word, _)) = lef_def::word(scanner)? {
        essence.then(word);
    }
    Ok(essence.finish())
}
