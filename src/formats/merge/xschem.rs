//! xschem's schematics and symbols, by instance, wire and graphic.
//!
//! A symbol's pins are in another file, so an instance is at its origin alone.

use std::collections::HashSet;

use super::elements::{self, Parts};
use super::figures::Figure;
use super::rows::Element;
use super::{BASE, OURS, Report, THEIRS, try_each};
use crate::error::{Result, fail};
use crate::formats::xschem::{direction, properties, property, record};
use crate::formats::{Rect, Scanner, digest, numbers};
use crate::text::excerpt;

const SHEET: [i64; 2] = [0, 0];

struct Record<'a> {
    /// Whole lines, with any symbol that is embedded after it.
    bytes: &'a [u8],
    fields: Vec<Vec<u8>>,
    embedded: u64,
}

fn parse(text: &[u8]) -> Result<Vec<Record<'_>>> {
    let breaks = text.iter().enumerate().filter(|(_, byte)| **byte == b'\n').map(|(at, _)| at + 1);
    let starts = Vec::from_iter([0].into_iter().chain(breaks));
    let mut scanner = Scanner::text(text)?;
    let mut found = Vec::<(usize, Vec<Vec<u8>>, u64)>::new();
    let mut depth = 0;
    while scanner.skip_space().and_then(|()| scanner.peek())?.is_some() {
        let line = scanner.line();
        let Some(&start) = starts.get(line - 1) else { fail!(Invalid, "its lines end in several ways") };
        let fields = scanner.read_with(record)?;
        depth += i32::from(fields[0] == b"[");
        let closes = fields[0] == b"]";
        match found.last_mut().filter(|_| depth > 0) {
            Some((.., embedded)) => *embedded = digest((*embedded, fields)),
            None if fields[0].len() == 1 && fields[0][0].is_ascii_alphabetic() || fields[0].starts_with(b"#") => {
                found.push((start, fields, 0))
            }
            None => fail!(Invalid, "line {line} is no record of xschem, and other tools' .sch files are not merged"),
        }
        depth -= i32::from(closes);
    }
    if scanner.has_cut || found.iter().any(|(_, fields, _)| fields[0] == b"v" && fields.len() != 2) {
        fail!(Invalid, "it is not as xschem writes a file");
    }
    let ends = Vec::from_iter(found.iter().skip(1).map(|(start, ..)| *start).chain([text.len()]));
    Ok(found
        .into_iter()
        .zip(ends)
        .map(|((start, fields, embedded), end)| Record { bytes: &text[start..end], fields, embedded })
        .collect())
}

impl Record<'_> {
    fn property(&self, key: &str) -> Option<&[u8]> {
        property(self.fields.last()?, key)
    }

    /// The name of the net, for a label or a port.
    fn label(&self) -> Option<&[u8]> {
        self.property("lab").filter(|_| self.fields[0] == b"C")
    }

    /// A digest of its fields from `first` on, less one property.
    fn digest_without(&self, first: usize, key: &[u8]) -> u64 {
        let Some((all, fields)) = self.fields.split_last() else { return 0 };
        let kept = Vec::from_iter(properties(all).filter(|(own, _)| *own != key));
        digest((fields.get(first..), kept, self.embedded))
    }

    /// `in_base` has the base's instances and labels.
    fn element(&self, in_base: &HashSet<(&str, &[u8])>) -> Element {
        let whole = Element { value: digest((&self.fields, self.embedded)), ..Element::default() };
        let name = self.property("name");
        match (Vec::from_iter(self.fields.iter().map(Vec::as_slice)).as_slice(), self.label()) {
            ([b"v", ..], _) => Element { id: Some(digest("v")), ..Element::default() },
            // xschem works out a wire's `lab` from the labels, and numbers those that have none.
            ([b"N", ..], _) => {
                let form =
                    numbers(&self.fields[1..]).map_or(0, |[a, b, c, d]| digest([c - a, d - b].map(f64::to_bits)));
                Element { value: self.digest_without(0, b"lab"), kin: Some(digest("N")), form, ..whole }
            }
            // The name of a label's instance is only the next free number.
            ([b"C", symbol, ..], Some(label)) => Element {
                id: name.filter(|name| in_base.contains(&("name", *name))).map(digest),
                value: self.digest_without(0, b"name"),
                kin: Some(digest(label)),
                form: digest(label),
                claims: Vec::from_iter((!in_base.contains(&("lab", label))).then(|| format!("net {}", excerpt(label)))),
                is_ordered: direction(symbol).is_some(),
                ..whole
            },
            ([b"C", symbol, ..], None) => {
                let is_code =
                    self.property("value").is_some_and(|value| value.contains(&b'\n') || value.starts_with(b"."));
                Element {
                    id: name.map(digest),
                    kin: Some(digest(symbol)),
                    form: self.digest_without(6, b"name"),
                    // A netlist does not tell capitals from small letters.
                    claims: Vec::from_iter(name.map(|name| excerpt(&name.to_ascii_lowercase()))),
                    is_ordered: is_code,
                    ..whole
                }
            }
            ([b"B", b"5", ..], _) if name.is_some() => Element {
                id: Some(digest(("pin", name))),
                alias: Some(digest(self.fields.get(..6))),
                claims: Vec::from_iter(name.map(excerpt)),
                is_ordered: true,
                ..whole
            },
            ([kind @ [b'L' | b'B' | b'A' | b'P' | b'T' | b'#', ..], ..], _) => {
                Element { kin: Some(digest(kind)), form: whole.value, ..whole }
            }
            (fields, _) => {
                Element { id: Some(digest(("record", fields[0]))), claims: vec![excerpt(fields[0])], ..whole }
            }
        }
    }
}

struct Sheets<'a>([Vec<Record<'a>>; 3]);

impl Parts for Sheets<'_> {
    fn name(&self, side: usize, index: usize) -> String {
        let record = &self.0[side][index];
        let words = |range: std::ops::Range<usize>| excerpt(&record.fields.get(range).unwrap_or_default().join(&b' '));
        match (&record.fields[0][..], record.label(), record.property("name")) {
            (_, Some(label), _) => format!("label {} at {}", excerpt(label), words(2..4)),
            (b"C", _, name) => format!("instance {}", name.map_or(words(1..4), excerpt)),
            (b"B", _, Some(name)) => format!("pin {}", excerpt(name)),
            (b"N", ..) => format!("wire {}", words(1..5)),
            _ => format!("record {}", words(0..record.fields.len().saturating_sub(1).max(1))),
        }
    }

    fn figures(&self, side: usize, index: usize) -> Vec<Figure> {
        let fields = &self.0[side][index].fields;
        match &fields[0][..] {
            b"N" => numbers(&fields[1..]).map_or(Vec::new(), |[a, b, c, d]| Figure::wire(SHEET, vec![[a, b], [c, d]])),
            b"C" if let Ok(at) = numbers(fields.get(2..).unwrap_or_default()) => {
                let wires =
                    self.0[side].iter().filter(|wire| wire.fields[0] == b"N" && self.0[side][index].label().is_some());
                let wires =
                    wires.filter_map(|wire| numbers(&wire.fields[1..]).ok()).map(|[a, b, c, d]| [[a, b], [c, d]]);
                Figure::label(SHEET, at, wires)
            }
            b"B" if fields.get(1).is_some_and(|layer| layer == b"5") => {
                Vec::from_iter(numbers(&fields[2..]).map(|edges| Figure::rectangle(SHEET, Rect::new(edges))))
            }
            _ => Vec::new(),
        }
    }
}

/// The record with the next name of its kind that is not taken.
fn renamed(record: &Record, name: &[u8], taken: &mut HashSet<Vec<u8>>) -> Vec<u8> {
    let stem = &name[..name.iter().rposition(|byte| !byte.is_ascii_digit()).map_or(0, |last| last + 1)];
    let mut names = (1u64..).map(|number| [stem, number.to_string().as_bytes()].concat());
    let free = names.find(|name| taken.insert(name.clone())).unwrap_or_default();
    let old = [b"name=", name].concat();
    match record.bytes.windows(old.len()).position(|found| found == old) {
        Some(at) => [&record.bytes[..at], b"name=", &free, &record.bytes[at + old.len()..]].concat(),
        None => record.bytes.to_vec(),
    }
}

pub fn merge(texts: [&[u8]; 3], report: &mut Report) -> Result<Vec<u8>> {
    let sheets = Sheets(try_each(texts, parse)?);
    let [ours, theirs] = [OURS, THEIRS].map(|side| {
        let header = sheets.0[side].iter().find(|record| record.fields[0] == b"v");
        header.and_then(|header| header.property("file_version"))
    });
    if ours != theirs {
        fail!(Invalid, "the two are in different versions of xschem's format; save both with one release");
    }
    let names = sheets.0[BASE].iter().filter(|record| record.fields[0] == b"C");
    let in_base =
        names.flat_map(|record| ["name", "lab"].map(|key| (key, record.property(key).unwrap_or_default()))).collect();
    let lists =
        sheets.0.each_ref().map(|records| Vec::from_iter(records.iter().map(|record| record.element(&in_base))));
    let choices = elements::merge(lists.each_ref().map(Vec::as_slice), &sheets, report);
    let records = Vec::from_iter(choices.iter().map(|choice| {
        let (side, index) = choice.freshest(|side, index| sheets.0[side][index].bytes);
        (&sheets.0[side][index], choice.row[BASE].is_none())
    }));
    let name_of = |record: &Record| record.property("name").filter(|_| record.fields[0] == b"C").map(<[u8]>::to_vec);
    let is_numbered = |(record, is_new): &(&Record, bool)| *is_new && record.label().is_some();
    let mut taken = HashSet::from_iter(records.iter().filter_map(|(record, _)| name_of(record)));
    let mut held =
        HashSet::<_>::from_iter(records.iter().filter(|it| !is_numbered(it)).filter_map(|(record, _)| name_of(record)));
    let mut merged = Vec::new();
    for chosen @ (record, _) in &records {
        merged.extend(merged.last().is_some_and(|last| *last != b'\n').then_some(b'\n'));
        match name_of(record).filter(|name| is_numbered(chosen) && !held.insert(name.clone())) {
            Some(name) => merged.extend(renamed(record, &name, &mut taken)),
            None => merged.extend(record.bytes),
        }
    }
    Ok(merged)
}
