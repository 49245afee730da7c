//! xschem's `.sch` and `.sym`. An instance needs its symbol, and the schematic of the same name if there is one.
//! Three other tools give their schematics the same extension, and are told by how those start.

use super::scanner::{LONGEST_PIECE, Scanner, words};
use super::{Means, Reading, kicad, number, spice};
use crate::error::{Result, fail};
use crate::text;

/// A record's fields, up to the end of its line. Braces keep line ends, and anything that looks like a record, in one.
pub fn record(scanner: &mut Scanner) -> Result<Vec<Vec<u8>>> {
    let mut fields = Vec::new();
    let mut held = 0;
    loop {
        scanner.take_while(|byte| byte != b'\n' && byte.is_ascii_whitespace())?;
        let field = match scanner.peek()? {
            None | Some(b'\n') => return Ok(fields),
            _ if scanner.next_if(b'{')? => scanner.delimited(b'}')?,
            _ => scanner.take_while(|byte| byte != b'{' && !byte.is_ascii_whitespace())?,
        };
        held += field.len() + 24;
        scanner.has_cut |= held >= 4 * LONGEST_PIECE;
        fields.extend((held < 4 * LONGEST_PIECE).then_some(field));
    }
}

/// Each `key=value`. Quotes keep spaces and lines in a value, and are dropped.
pub fn properties(mut text: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    std::iter::from_fn(move || {
        text = text.trim_ascii_start();
        let (mut is_quoted, mut is_escaped) = (false, false);
        let ends_word = |byte: &u8| {
            is_quoted ^= *byte == b'"' && !is_escaped;
            is_escaped = *byte == b'\\' && !is_escaped;
            !is_quoted && byte.is_ascii_whitespace()
        };
        let word;
        (word, text) = text.split_at(text.iter().position(ends_word).unwrap_or(text.len()));
        let mut parts = word.splitn(2, |byte| *byte == b'=');
        let (key, value) = (parts.next()?, parts.next().unwrap_or_default());
        (!word.is_empty())
            .then(|| (key, value.strip_prefix(b"\"").and_then(|value| value.strip_suffix(b"\"")).unwrap_or(value)))
    })
}

pub fn property<'a>(text: &'a [u8], key: &str) -> Option<&'a [u8]> {
    properties(text).find(|(own, _)| *own == key.as_bytes()).map(|(_, value)| value)
}

/// For the symbol of a port.
pub fn direction(symbol: &[u8]) -> Option<&'static [u8]> {
    match symbol.strip_suffix(b".sym").unwrap_or(symbol).rsplit(|&byte| byte == b'/').next()? {
        b"ipin" => Some(b"in "),
        b"opin" => Some(b"out "),
        b"iopin" => Some(b"inout "),
        _ => None,
    }
}

/// How many instances a name such as `x1[3:0]`, `x[0..6..2]` or `xa,xb` stands for.
fn multiplicity(name: &[u8]) -> u64 {
    let name = String::from_utf8_lossy(name).replace("..", ":");
    let span = |range: &str| match Vec::from_iter(range.split(':').map(|bound| number(bound.as_bytes())))[..] {
        [Some(first), Some(last)] => (first - last).abs() as u64 + 1,
        [Some(first), Some(last), Some(step)] if step >= 1.0 => ((first - last).abs() / step) as u64 + 1,
        _ => 1,
    };
    let mut depth = 0;
    let names = name.split(|c| {
        depth += i32::from(c == '[') - i32::from(c == ']');
        c == ',' && depth == 0
    });
    let sum = |counts: &mut dyn Iterator<Item = u64>| counts.fold(0, u64::saturating_add);
    let size = |name: &str| {
        let indices = name.split('[').skip(1).filter_map(|rest| rest.split(']').next());
        indices.map(|index| sum(&mut index.split(',').map(span))).fold(1, u64::saturating_mul)
    };
    sum(&mut names.map(size))
}

/// The files that a block of SPICE or Verilog includes.
fn code(reading: &mut Reading, code: &[u8]) -> Result<()> {
    let code = code.trim_ascii();
    let code = code.strip_prefix(b"tcleval(").and_then(|code| code.strip_suffix(b")")).unwrap_or(code);
    let code = Vec::from_iter(code.iter().copied().filter(|byte| *byte != b'\\'));
    for words in text::lines(&code).map(words) {
        match words[..] {
            [b"`include", file, ..] => reading.refer(file, Means::File, 0, None)?,
            [[b'.', ..], [b'[' | b'@', ..], ..] if spice::file_named(&words, false).is_some() => reading
                .doubt(format!("there is no telling which file `{}` includes", text::excerpt(&words.join(&b' ')))),
            [[b'.', ..], ..] if let Some((file, means)) = spice::file_named(&words, false) => {
                reading.refer(file, means, 0, None)?
            }
            _ => {}
        }
    }
    Ok(())
}

/// What the properties of a symbol or an instance name.
fn attached(reading: &mut Reading, text: &[u8], means: Means, count: u64) -> Result<()> {
    for (key, value) in properties(text) {
        match key {
            b"schematic" if value.contains(&b'(') => {
                reading.doubt(format!("its schematic is worked out by `{}`", text::excerpt(value)))
            }
            b"schematic" if !value.is_empty() => {
                let stem = value.strip_suffix(b".sch").unwrap_or(value);
                reading.refer(&[stem, b".sch"].concat(), means, count, None)?
            }
            b"value" | b"spice_sym_def" | b"verilog_sym_def" | b"device_model" => code(reading, value)?,
            _ => {}
        }
    }
    Ok(())
}

fn instance(reading: &mut Reading, name: &[u8], properties: &[u8]) -> Result<()> {
    let stem = name.strip_suffix(b".sym").or(name.strip_suffix(b".sch")).unwrap_or(name);
    if let Some((direction, label)) = direction(stem).zip(property(properties, "lab")) {
        reading.port(&[direction, label].concat())?;
    }
    let count = property(properties, "name").map_or(1, multiplicity);
    // Where an instance's own schematic is no file, xschem makes it from the symbol's.
    attached(reading, properties, Means::FileIfAny, count)?;
    if let Some(arguments) = name.iter().position(|byte| *byte == b'(').filter(|_| name.ends_with(b")")) {
        reading.doubt(format!("a symbol is worked out by `{}`", text::excerpt(name)));
        return reading.refer(&name[..arguments], Means::File, count, None);
    }
    if name.ends_with(b".sch") {
        return reading.refer(name, Means::File, count, None);
    }
    reading.refer(&[stem, b".sym"].concat(), Means::File, count, None)?;
    reading.refer(&[stem, b".sch"].concat(), Means::FileIfAny, count, None)
}

/// gEDA's and Lepton's, after the first line. Their own library is outside the mount.
fn read_geda(scanner: &mut Scanner, reading: &mut Reading) -> Result<()> {
    while let Some(line) = scanner.next_line()? {
        match words(&line)[..] {
            [b"C", _, _, _, _, _, symbol] => reading.refer(symbol, Means::FileIfAny, 1, None)?,
            [attribute] if let Some(file) = attribute.strip_prefix(b"source=") => {
                reading.refer(file, Means::File, 1, None)?
            }
            _ => {}
        }
    }
    Ok(())
}

pub fn read(scanner: &mut Scanner, reading: &mut Reading) -> Result<()> {
    // EAGLE's is XML, and has a copy of every part that it uses.
    if scanner.skip_space().and_then(|()| scanner.peek())? == Some(b'<') {
        return Ok(());
    }
    while scanner.skip_space().and_then(|()| scanner.peek())?.is_some() {
        if scanner.next_if(b'#')? {
            scanner.take_while(|byte| byte != b'\n')?;
            continue;
        }
        let fields = record(scanner)?;
        match fields.iter().map(Vec::as_slice).collect::<Vec<_>>()[..] {
            [b"EESchema", ..] => return kicad::read_legacy(scanner, reading),
            [b"v", date, _] if number(date).is_some() => return read_geda(scanner, reading),
            [b"K" | b"G", properties] => attached(reading, properties, Means::File, 1)?,
            [b"S" | b"V", text] => code(reading, text)?,
            [b"C", name, _, _, _, _, ref rest @ ..] => {
                instance(reading, name, rest.first().copied().unwrap_or_default())?
            }
            [b"C", ..] => fail!(Invalid, "an instance is `C {{symbol}} x y rotation flip {{properties}}`"),
            [b"B", b"5", .., properties] => {
                if let Some(name) = property(properties, "name") {
                    reading.port(&[property(properties, "dir").unwrap_or(b"inout"), b" ", name].concat())?;
                }
            }
            [[_] | [], ..] | [] => {}
            _ => fail!(Invalid, "this is no record of xschem or KiCad"),
        }
    }
    reading.sort_ports();
    Ok(())
}
