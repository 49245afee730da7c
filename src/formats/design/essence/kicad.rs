//! KiCad. Dates, the generator, a board's identities, the numbers of its nets, the spelling of numbers and
//! angles, and the order of what has a place of its own do not count.

use std::collections::HashMap;

use super::Essence;
use crate::error::{Result, fail};
use crate::formats::design::digest;
use crate::formats::{Scanner, number, too_deep};

/// Of these lists it counts only that they are there, and are well formed.
const IGNORED: [&[u8]; 5] = [b"tedit", b"date", b"generator", b"generator_version", b"host"];
/// In a schematic these tie each symbol to its reference.
const IGNORED_IN_BOARD: [&[u8]; 4] = [b"tstamp", b"uuid", b"id", b"members"];
/// The lists whose own lists may come in any order.
const UNORDERED: [&[u8]; 7] =
    [b"kicad_pcb", b"kicad_sch", b"footprint", b"module", b"lib_symbols", b"symbol_instances", b"sheet_instances"];
/// The lists that start with a name or a value, which early releases did not quote.
const NAMING: [&[u8]; 9] =
    [b"property", b"pad", b"fp_text", b"gr_text", b"net", b"net_name", b"number", b"name", b"value"];
const MOST_NETS: usize = 2_000_000;

struct Reader<'a, 'b> {
    scanner: &'a mut Scanner<'b>,
    /// A digest of each net's name, by its number.
    nets: HashMap<Vec<u8>, u64>,
    is_board: bool,
    /// The last list that was read has to come before those beside it.
    was_leading: bool,
}

fn plain_number(atom: &[u8], is_angle: bool) -> Option<String> {
    let is_decimal = atom.len() < 16 && atom.iter().all(|byte| byte.is_ascii_digit() || b".-".contains(byte));
    let value = number(atom).filter(|_| is_decimal)?;
    Some(format!("{:.10}", if is_angle { value.rem_euclid(360.0) } else { value } + 0.0))
}

fn is_uuid(atom: &[u8]) -> bool {
    let groups = atom.split(|byte| *byte == b'-');
    groups.clone().map(<[u8]>::len).eq([8, 4, 4, 4, 12]) && groups.flatten().all(u8::is_ascii_hexdigit)
}

impl Reader<'_, '_> {
    fn atom(&mut self, first: u8) -> Result<Vec<u8>> {
        if first == b'"' {
            return self.scanner.escaped(b'"');
        }
        let rest = self.scanner.take_while(|byte| !byte.is_ascii_whitespace() && !b"()".contains(&byte))?;
        Ok([vec![first], rest].concat())
    }

    /// The opening parenthesis has been read.
    fn list(&mut self, depth: usize) -> Result<u64> {
        too_deep(depth * 10)?;
        let mut essence = Essence::default();
        let mut head = Vec::new();
        let mut net = Vec::new();
        // How many atoms it has, and how many of those are UUIDs, unless it has lists.
        let mut atoms = Some([0, 0]);
        for index in 0usize.. {
            let first = match self.scanner.skip_space().and_then(|()| self.scanner.next())? {
                None => fail!(Invalid, "the file ends inside a list, so it may have been cut short"),
                Some(b')') => break,
                Some(b'(') => {
                    let inner = self.list(depth + 1)?;
                    if UNORDERED.contains(&&head[..]) && !self.was_leading {
                        essence.among(inner)
                    } else {
                        essence.then(inner)
                    }
                    atoms = None;
                    continue;
                }
                Some(first) => first,
            };
            let atom = self.atom(first)?;
            atoms = atoms.map(|[all, uuids]| [all + 1, uuids + usize::from(is_uuid(&atom))]);
            let is_angle = head == b"at" && index == 3;
            let is_text = first == b'"' || NAMING.contains(&&head[..]);
            match (index, &head[..], plain_number(&atom, is_angle).filter(|_| !is_text)) {
                (0, ..) => {
                    self.is_board |= depth == 0 && atom == b"kicad_pcb";
                    essence.beside(&atom);
                    head = atom;
                }
                (1, b"net", _) if depth == 1 => net = atom,
                (1, b"net", _) => essence.beside(self.nets.get(&atom).copied().unwrap_or_else(|| digest(&atom))),
                (2, b"net", _) if depth == 1 && self.nets.len() < MOST_NETS => {
                    self.nets.insert(std::mem::take(&mut net), digest(("named", &atom)));
                    essence.beside(atom);
                }
                (.., Some(plain)) if is_angle && number(plain.as_bytes()) == Some(0.0) => {}
                (.., Some(plain)) => essence.beside(plain),
                _ => essence.beside(atom),
            }
        }
        essence.beside(net);
        let is_ignored = IGNORED.contains(&&head[..]) || (self.is_board && IGNORED_IN_BOARD.contains(&&head[..]));
        self.was_leading = head == b"version";
        Ok(if is_ignored && atoms.is_some() { digest((head, atoms)) } else { essence.finish() })
    }
}

pub fn read(scanner: &mut Scanner) -> Result<u64> {
    let mut reader = Reader { scanner, nets: HashMap::new(), is_board: false, was_leading: false };
    let mut essence = Essence::default();
    while let Some(first) = reader.scanner.skip_space().and_then(|()| reader.scanner.next())? {
        if first == b'(' { essence.then(reader.list(0)?) } else { essence.then(first) }
    }
    Ok(essence.finish())
}
