//! LEF libraries and DEF designs. A DEF needs the LEF of each of its cells, and either needs that of its layers and
//! sites. Lengths are in micrometres.

use super::scanner::Scanner;
use super::{Means, Reading, Rect, number, numbers};
use crate::error::{Result, fail};

/// A longer statement, such as a power net, is taken in parts.
const MOST_WORDS: usize = 200_000;

/// The next word, with whether a line ends before it.
pub fn word(scanner: &mut Scanner) -> Result<Option<(Vec<u8>, bool)>> {
    let start = scanner.line();
    while scanner.skip_space().and_then(|()| scanner.next_if(b'#'))? {
        scanner.take_while(|byte| byte != b'\n')?;
    }
    let is_first = scanner.line() > start;
    let word = match scanner.next_if(b'"')? {
        true => [b"\"", scanner.escaped(b'"')?.as_slice(), b"\""].concat(),
        false => scanner.take_while(|byte| !byte.is_ascii_whitespace())?,
    };
    Ok((!word.is_empty()).then_some((word, is_first)))
}

/// Calls `each` with every statement, without its `;` and with its first word in upper case. What opens or closes a
/// block is one too.
pub fn statements(scanner: &mut Scanner, mut each: impl FnMut(&[&[u8]]) -> Result<()>) -> Result<()> {
    let mut words = Vec::<Vec<u8>>::new();
    let mut in_properties = false;
    loop {
        let next = word(scanner)?;
        let is_first = next.as_ref().is_none_or(|(_, is_first)| *is_first);
        let is_whole = match (words.first().map_or(&b""[..], Vec::as_slice), words.len()) {
            (_, 0) => false,
            _ if words.last().is_some_and(|last| last.ends_with(b";")) => true,
            (b"END", 2) | (b"PORT" | b"OBS" | b"PROPERTYDEFINITIONS", 1) | (_, MOST_WORDS..) => true,
            (b"END", _) | (b"UNITS" | b"SPACING", 1) => is_first,
            (b"MACRO" | b"PIN", 2) => !in_properties,
            (b"LAYER" | b"SITE" | b"VIA" | b"VIARULE" | b"NONDEFAULTRULE", _) => is_first && !in_properties,
            _ => false,
        };
        if is_whole {
            let bare = words.iter().map(|word| word.strip_suffix(b";").unwrap_or(word));
            let bare = Vec::from_iter(bare.filter(|word| !word.is_empty()));
            match bare[..] {
                [] => {}
                [first @ (b"PROPERTYDEFINITIONS" | b"END"), ..] if in_properties || first != b"END" => {
                    in_properties = first != b"END"
                }
                _ if in_properties => {}
                _ => each(&bare)?,
            }
            words.clear();
        }
        match next {
            Some((word, _)) if words.is_empty() => words.push(word.to_ascii_uppercase()),
            Some((word, _)) => words.push(word[..word.len().min(4096)].to_vec()),
            None if words.is_empty() => return Ok(()),
            None => fail!(Invalid, "the file ends inside a statement, so it may have been cut short"),
        }
    }
}

/// The word after `key`.
pub fn value<'a>(words: &[&'a [u8]], key: &str) -> Option<&'a [u8]> {
    words.windows(2).find(|pair| pair[0].eq_ignore_ascii_case(key.as_bytes())).map(|pair| pair[1])
}

pub fn read_lef(scanner: &mut Scanner, reading: &mut Reading) -> Result<()> {
    let mut cell = None::<Vec<u8>>;
    let mut pin = None::<[Vec<u8>; 2]>;
    // The layer, site or via whose own statements these are.
    let mut block = None::<Vec<u8>>;
    let mut sizes = Vec::new();
    statements(scanner, |words| {
        match (words, &cell) {
            ([b"MACRO", name], _) => {
                reading.define(name.to_vec())?;
                cell = Some(name.to_vec());
            }
            ([b"PIN", name], Some(_)) => pin = Some([b"input".to_vec(), name.to_vec()]),
            ([b"DIRECTION", way, ..], _) => pin.iter_mut().for_each(|[kind, _]| *kind = way.to_ascii_lowercase()),
            ([b"END", name], Some(own)) => match pin.take_if(|[_, pin]| pin == name) {
                Some([kind, name]) => reading.port(&[own.clone(), kind, name].join(&b' '))?,
                None if own == name => cell = None,
                None => {}
            },
            ([b"END", name], None) => drop(block.take_if(|open| open == name)),
            ([b"SIZE", width, _, height], Some(_)) if sizes.len() < 2 => sizes.push(numbers::<2>(&[width, height])?),
            ([kind @ (b"LAYER" | b"SITE" | b"VIA" | b"VIARULE" | b"NONDEFAULTRULE"), name, ..], _) => {
                let whole = [kind.to_ascii_lowercase(), name.to_vec()].join(&b' ');
                if cell.is_some() || block.is_some() {
                    return reading.refer(&whole, Means::DefinitionIfAny, 0, None);
                }
                reading.define(whole)?;
                block = Some(name.to_vec());
            }
            _ => {}
        }
        Ok(())
    })?;
    if let [[width, height]] = sizes[..] {
        reading.cover(Rect::new([0.0, 0.0, width, height]));
    }
    reading.sort_ports();
    if let Some(name) = cell.map(|name| crate::text::excerpt(&name)) {
        fail!(Invalid, "the macro {name} has no END, so the file may have been cut short");
    }
    Ok(())
}

/// Whether a file that starts so is a DEF. Compilers and linkers have files with the same extension.
pub fn is_def(first: &[u8]) -> bool {
    ["VERSION", "DESIGN", "DIVIDERCHAR", "BUSBITCHARS", "NAMESCASESENSITIVE"]
        .iter()
        .any(|word| first == word.as_bytes())
}

pub fn read_def(scanner: &mut Scanner, reading: &mut Reading) -> Result<()> {
    let mut section = Vec::new();
    let mut unit = 100.0;
    let mut is_design = None;
    let mut has_ended = false;
    let result = statements(scanner, |words| {
        if !*is_design.get_or_insert(is_def(words[0])) {
            return Ok(());
        }
        match (words, &section[..]) {
            ([b"UNITS", _, _, count], _) => unit = number(count).filter(|count| *count > 0.0).unwrap_or(unit),
            ([b"DIEAREA", rest @ ..], _) => {
                let corners = rest.chunks_exact(4).filter_map(|corner| numbers::<2>(&corner[1..]).ok());
                corners.for_each(|[x, y]| reading.cover(Rect::point(x / unit, y / unit)));
            }
            ([b"END", name], _) => (section, has_ended) = (Vec::new(), name.eq_ignore_ascii_case(b"DESIGN")),
            ([b"ROW", _, site, ..], _) => {
                reading.refer(&[b"site ", *site].concat(), Means::DefinitionIfAny, 0, None)?
            }
            ([b"-", _, cell, ..], b"COMPONENTS") => reading.refer(cell, Means::Definition, 1, None)?,
            ([b"-", name, rest @ ..], b"PINS") => {
                let way = value(rest, "DIRECTION").unwrap_or(b"inout").to_ascii_lowercase();
                reading.port(&[&way, *name].join(&b' '))?
            }
            ([name @ (b"COMPONENTS" | b"PINS"), ..], _) => section = name.to_vec(),
            _ => {}
        }
        let layers = ["LAYER", "ROUTED"].into_iter().filter_map(|key| value(words, key));
        layers
            .into_iter()
            .try_for_each(|name| reading.refer(&[b"layer ", name].concat(), Means::DefinitionIfAny, 0, None))
    });
    reading.sort_ports();
    match is_design {
        Some(true) if result.is_ok() && !has_ended => {
            fail!(Invalid, "it has no END DESIGN, so it may have been cut short")
        }
        Some(true) => result,
        _ => Ok(()),
    }
}
