//! What has a name in VHDL, LEF and DEF.

use super::{Item, Sink, digest};
use crate::error::{Result, fail};
use crate::formats::{Scanner, lef_def, vhdl};
use crate::text::excerpt;

fn item(place: &[u8], label: &[u8], rest: u64) -> Item {
    Item { place: excerpt(place), label: excerpt(label), rest }
}

fn beginning(text: &[u8]) -> String {
    excerpt(text).chars().take(60).collect()
}

pub fn vhdl(scanner: &mut Scanner, sink: &mut dyn Sink) -> Result<()> {
    vhdl::statements(scanner, |words| match *words {
        [b"entity" | b"package" | b"context" | b"configuration", name, b"is" | b"of", ..]
        | [b"architecture", _, b"of", name, b"is"]
        | [b"package", b"body", name, b"is"] => sink.cell(&excerpt(name)),
        [b"end" | b"begin", ..] => Ok(()),
        [b"port", b"(", ..] => vhdl::ports(words).iter().zip(1..).try_for_each(|((name, kind), index)| {
            sink.item("port", &excerpt(name), item(format!("position {index}").as_bytes(), kind, 0))
        }),
        _ if let Some([label, unit]) = vhdl::instance(words) => {
            sink.item("instance", &excerpt(label), item(b"", unit, digest(words)))
        }
        _ => sink.item("statement", &beginning(&vhdl::spelled(words)), item(b"", b"", digest(words))),
    })
}

pub fn lef(scanner: &mut Scanner, sink: &mut dyn Sink) -> Result<()> {
    let mut cell = None::<Vec<u8>>;
    // A pin, the obstructions, or one of the technology's blocks, with a digest of its statements.
    let mut block = None::<(&'static str, Vec<u8>, u64)>;
    lef_def::statements(scanner, |words| {
        match (words, &mut block) {
            ([b"END", end @ ..], Some((kind, name, rest)))
                if end.first().map_or(*kind == "layer group", |end| end == name) =>
            {
                sink.item(kind, &excerpt(name), item(b"", b"", *rest))?;
                block = None;
            }
            (_, Some((.., rest))) => *rest = digest((*rest, words)),
            ([b"MACRO", name], _) => sink.cell(&excerpt(cell.insert(name.to_vec())))?,
            ([b"END", name], _) if cell.take_if(|own| own == name).is_some() => sink.cell("")?,
            ([b"PIN", name], _) => block = Some(("port", name.to_vec(), 0)),
            ([b"OBS"], _) => block = Some(("layer group", b"OBS".to_vec(), 0)),
            ([b"LAYER" | b"SITE" | b"VIA" | b"VIARULE" | b"NONDEFAULTRULE", name, ..], _) if cell.is_none() => {
                block = Some(("rule", name.to_vec(), digest(words)))
            }
            ([b"END", ..] | [], _) => {}
            ([name, rest @ ..], _) => {
                sink.item("property", &excerpt(name), item(b"", &rest.join(&b' '), digest(rest)))?
            }
        }
        Ok(())
    })
}

pub fn def(scanner: &mut Scanner, sink: &mut dyn Sink) -> Result<()> {
    let mut section = Vec::new();
    lef_def::statements(scanner, |words| {
        if section.is_empty() && !lef_def::is_def(words[0]) {
            fail!(Invalid, "a DEF starts with its VERSION or its DESIGN");
        }
        let is_placing = |word: &&[u8]| matches!(*word, b"PLACED" | b"FIXED" | b"COVER");
        let at = words.iter().position(is_placing).map_or(words.len(), |at| at + 1);
        let (before, after) = words.split_at(at);
        let (place, after) = after.split_at(after.len().min(5));
        let place = Vec::from_iter(place.iter().copied().filter(|word| !matches!(*word, b"(" | b")"))).join(&b' ');
        match (words, &section[..]) {
            ([b"-", name, cell, ..], b"COMPONENTS") => {
                sink.item("instance", &excerpt(name), item(&place, cell, digest((before, after))))
            }
            ([b"-", name, rest @ ..], b"PINS") => {
                let way = lef_def::value(rest, "DIRECTION").unwrap_or_default();
                sink.item("port", &excerpt(name), item(&place, way, digest((before, after))))
            }
            ([b"-", name, ..], b"NETS" | b"SPECIALNETS") => {
                sink.item("net", &excerpt(name), item(b"", b"", digest(words)))
            }
            ([b"-", name, ..], _) => sink.item("rule", &excerpt(name), item(b"", b"", digest(words))),
            ([first, rest @ ..], _) => {
                section = first.to_vec();
                // A section starts with the number of its entries, which says nothing more than they do.
                if *first == b"END" || matches!(rest, [count] if count.iter().all(u8::is_ascii_digit)) {
                    return Ok(());
                }
                sink.item("statement", &beginning(&words.join(&b' ')), item(b"", b"", digest(words)))
            }
            ([], _) => Ok(()),
        }
    })
}
