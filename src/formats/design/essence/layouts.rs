//! GDSII and magic.

use super::Essence;
use crate::error::Result;
use crate::formats::design::{Shape, digest};
use crate::formats::scanner::words;
use crate::formats::{Scanner, gds, numbers};

/// Where an outline starts and which way it runs do not count, nor the direction of a path with like ends.
fn outline(kind: u8, has_ends: bool, body: &[u8]) -> u64 {
    let points = body.chunks(8);
    match kind {
        gds::BOUNDARY if body.len().is_multiple_of(8) && body.first_chunk::<8>() == body.last_chunk() => {
            let points = Vec::from_iter(points.map(|point| [gds::integer(point), gds::integer(&point[4..])]));
            Shape { points: &points, width: None, rest: 0 }.digests()[1]
        }
        gds::PATH if !has_ends => digest(Vec::from_iter(points.clone()).min(points.rev().collect())),
        _ => digest(body),
    }
}

/// Dates, the version, the order of cells and elements, and records that only state a default do not count. Those do
/// count if they are malformed or out of their place, since a tool may then refuse the file.
pub fn gds(scanner: &mut Scanner) -> Result<u64> {
    let mut records = gds::Records::new(scanner);
    let [mut library, mut cell, mut element] = <[Essence; 3]>::default();
    let (mut open, mut in_cell, mut has_ends) = (None, false, false);
    let mut points = Vec::new();
    let mut rank = 0;
    while let Some(record) = records.next_whole()? {
        let (head, body) = record.split_at(4);
        let kind = head[2];
        // Writers differ in the last bits of a real number.
        let reals = || Vec::from_iter(body.chunks(8).map(|real| format!("{:.11e}", gds::real(real))));
        let is_usual = gds::usual_form(kind).is_some_and(|usual| usual == head);
        let is_in_place = open.is_some() && std::mem::replace(&mut rank, gds::rank(kind)) <= gds::rank(kind);
        let level = match () {
            () if open.is_some() => &mut element,
            () if in_cell => &mut cell,
            () => &mut library,
        };
        match kind {
            gds::HEADER | gds::BGNLIB if is_usual => level.then(kind),
            gds::BGNSTR if !in_cell && is_usual => in_cell = true,
            gds::ENDSTR if in_cell && open.is_none() => {
                library.among((record, std::mem::take(&mut cell).finish()));
                in_cell = false;
            }
            gds::BOUNDARY | gds::PATH | gds::SREF | gds::AREF | gds::TEXT | gds::BOX | gds::NODE if open.is_none() => {
                (open, has_ends, rank) = (Some(kind), false, 0);
                element.beside(record);
            }
            gds::ENDEL if let Some(kind) = open.take() => {
                let place = outline(kind, has_ends, &std::mem::take(&mut points));
                let rest = std::mem::take(&mut element).finish();
                if in_cell { &mut cell } else { &mut library }.among((record, place, rest));
            }
            _ if open.is_some() && !is_in_place => level.beside(("out of place", record)),
            gds::XY if open.is_some() && points.len() < 64 << 20 => {
                level.beside((kind, head[3]));
                points.extend(body);
            }
            gds::MAG if is_in_place && is_usual && gds::real(body) == 1.0 => {}
            _ if is_in_place
                && is_usual
                && gds::ZERO_BY_DEFAULT.contains(&kind)
                && body.iter().all(|byte| *byte == 0) => {}
            gds::UNITS | gds::MAG | gds::ANGLE => level.then((head, reals())),
            _ => {
                has_ends |= gds::EXTENSIONS.contains(&kind);
                level.then(record);
            }
        }
    }
    Ok(digest([library, cell, element].map(Essence::finish)))
}

/// Whether the line is the word and so many whole numbers, spaced as magic needs them.
fn is_plain(line: &[u8], word: &[u8], numbers: usize) -> bool {
    let is_number = |word: &[u8]| std::str::from_utf8(word).is_ok_and(|word| word.parse::<i64>().is_ok());
    let words = Vec::from_iter(line.split(|byte| *byte == b' '));
    words[0] == word && words.len() == 1 + numbers && words[1..].iter().all(|word| is_number(word))
}

/// Dates, what magic has yet to check or has found wrong, the boxes that it remembers of subcells, and the order within
/// a layer, the instances or the labels do not count. Space does: magic stops reading at a blank line.
pub fn magic(scanner: &mut Scanner) -> Result<u64> {
    let mut essence = Essence::default();
    // An instance or a label, with the lines that go on about it.
    let mut part = None::<Essence>;
    let mut is_design = true;
    // The first word of the line before.
    let mut last = Vec::new();
    while scanner.peek()?.is_some() {
        let line = scanner.take_while(|byte| byte != b'\n')?;
        scanner.next()?;
        let words = words(&line);
        let first = words.first().copied().unwrap_or_default();
        let is_more = matches!(first, b"array" | b"transform" | b"port" | b"timestamp" | b"box");
        if let Some(whole) = part.take_if(|_| !is_more) {
            essence.among(whole.finish());
        }
        let may_have_date = matches!(&last[..], b"magic" | b"tech" | b"magscale" | b"use" | b"array");
        let is_paint = is_plain(&line, b"rect", 4) || (first == b"tri" && line.starts_with(b"tri "));
        match (&words[..], &mut part) {
            _ if may_have_date
                && is_plain(&line, b"timestamp", 1)
                && !matches!(scanner.ahead(3)?, b"tec" | b"mag" | b"arr") => {}
            (_, Some(part))
                if is_plain(&line, b"box", 4) && numbers(&words[1..]).is_ok_and(|[l, b, r, t]| l < r && b < t) =>
            {
                part.then("box")
            }
            (_, Some(part)) => part.then(&line),
            ([b"<<", layer, b">>"], _) if line == [b"<< ", *layer, b" >>"].concat() => {
                is_design = !matches!(*layer, b"checkpaint" | b"checksubcell" | b"error_p" | b"error_s" | b"error_ps");
                if is_design {
                    essence.then(&line);
                }
                if *layer == b"end" {
                    scanner.skip_space()?;
                }
            }
            _ if is_paint && !is_design && matches!(&last[..], b"<<" | b"rect" | b"tri") => {}
            _ if is_paint => essence.among(&line),
            ([b"use" | b"rlabel" | b"flabel" | b"label", ..], _) => part.insert(Essence::default()).then(&line),
            _ => essence.then(&line),
        }
        last = first.to_vec();
    }
    essence.then(part.map(Essence::finish));
    Ok(essence.finish())
}
