//! xschem's `.sch` and `.sym`. An instance needs its symbol, and the schematic of the same name if there is one.

use super::scanner::{LONGEST_PIECE, Scanner, words};
use super::{Means, Reading, kicad};
use crate::error::{Result, fail};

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
        fields.extend((held < 4 * LONGEST_PIECE).then_some(field));
    }
}

pub fn property<'a>(properties: &'a [u8], key: &str) -> Option<&'a [u8]> {
    let value = words(properties).into_iter().find_map(|word| word.strip_prefix(key.as_bytes())?.strip_prefix(b"="))?;
    Some(value.strip_prefix(b"\"").and_then(|value| value.strip_suffix(b"\"")).unwrap_or(value))
}

fn instance(reading: &mut Reading, name: &[u8], properties: &[u8]) -> Result<()> {
    let stem = name.strip_suffix(b".sym").or(name.strip_suffix(b".sch")).unwrap_or(name);
    let direction: &[u8] = match stem.rsplit(|&byte| byte == b'/').next() {
        Some(b"ipin") => b"in ",
        Some(b"opin") => b"out ",
        Some(b"iopin") => b"inout ",
        _ => b"",
    };
    if let Some(label) = property(properties, "lab").filter(|_| !direction.is_empty()) {
        reading.port(&[direction, label].concat())?;
    }
    if name.ends_with(b".sch") {
        return reading.refer(name, Means::File, 1, None);
    }
    reading.refer(&[stem, b".sym"].concat(), Means::File, 1, None)?;
    reading.refer(&[stem, b".sch"].concat(), Means::FileIfAny, 1, None)
}

pub fn read(scanner: &mut Scanner, reading: &mut Reading) -> Result<()> {
    while scanner.skip_space().and_then(|()| scanner.peek())?.is_some() {
        if scanner.next_if(b'#')? {
            scanner.take_while(|byte| byte != b'\n')?;
            continue;
        }
        let fields = record(scanner)?;
        match fields.iter().map(Vec::as_slice).collect::<Vec<_>>()[..] {
            [b"EESchema", ..] => return kicad::read_legacy(scanner, reading),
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
