//! Text, line by line.

use std::io::Read;
use std::ops::Range;

use imara_diff::{Algorithm, Diff, InternedInput};

use super::{BASE, Conflict, OURS, Report, Settlement, THEIRS, Why, pick};
use crate::error::{Kind, Result, fail};
use crate::formats::Scanner;

/// What comes before each side's lines, and after the last.
const MARKERS: [&[u8]; 4] = [b"<<<<<<< ours\n", b"||||||| base\n", b"=======\n", b">>>>>>> theirs\n"];

/// Whether the first or the last marker of a conflict is still there.
pub fn has_markers(saved: impl Read) -> Result<bool> {
    let is_marker =
        |line: &[u8]| [MARKERS[0], MARKERS[3]].iter().any(|marker| marker.trim_ascii() == line.trim_ascii());
    let search = Scanner::text(saved).and_then(|mut scanner| {
        while let Some(line) = scanner.next_line()? {
            if is_marker(&line) {
                return Ok(true);
            }
        }
        Ok(false)
    });
    // What is not text has none.
    search.or_else(|error| if matches!(error.kind, Kind::Invalid | Kind::TooLarge) { Ok(false) } else { Err(error) })
}

fn numbered(whose: &str, lines: &Range<usize>) -> String {
    match lines.len() {
        0 => format!("after {whose} line {}", lines.start),
        1 => format!("{whose} line {}", lines.end),
        _ => format!("{whose} lines {} to {}", lines.start + 1, lines.end),
    }
}

fn is_json(text: &[u8]) -> bool {
    text.trim_ascii_start().starts_with(b"{") && serde_json::from_slice::<serde::de::IgnoredAny>(text).is_ok()
}

/// Some lines of the base, and what each side has in their place.
type Region = [Range<usize>; 3];

/// The base's lines that a side has changed, each run with what it has for them. They are found as git finds them.
fn hunks(base: &[u8], side: &[u8]) -> Vec<[Range<usize>; 2]> {
    let input = InternedInput::new(base, side);
    let mut diff = Diff::compute(Algorithm::Myers, &input);
    diff.postprocess_no_heuristic(&input);
    diff.hunks().map(|hunk| [hunk.before, hunk.after].map(|lines| lines.start as usize..lines.end as usize)).collect()
}

/// Changes with no unchanged line between them are in one region.
fn regions(texts: [&[u8]; 3]) -> Vec<Region> {
    let of = |side| hunks(texts[BASE], texts[side]).into_iter().map(move |hunk| (side, hunk));
    let mut all = Vec::from_iter(of(OURS).chain(of(THEIRS)));
    all.sort_by_key(|(_, [old, _])| old.start);
    let mut regions = Vec::<Region>::new();
    // How many more lines than the base each side has so far.
    let mut shifts = [0; 3];
    for (side, [old, new]) in all {
        let shifted = |line: usize, shifts: [isize; 3]| shifts.map(|shift| line.wrapping_add_signed(shift));
        let mut region = regions
            .pop_if(|last| old.start <= last[BASE].end)
            .unwrap_or_else(|| shifted(old.start, shifts).map(|start| start..start));
        shifts[side] += new.len() as isize - old.len() as isize;
        let ends = shifted(old.end.max(region[BASE].end), shifts);
        region.iter_mut().zip(ends).for_each(|(lines, end)| lines.end = end);
        regions.push(region);
    }
    regions
}

fn combine(texts: [&[u8]; 3], report: &mut Report) -> Vec<u8> {
    let lines = texts.map(|text| Vec::from_iter(text.split_inclusive(|byte| *byte == b'\n')));
    let mut merged = Vec::new();
    let mut done = 0;
    for ranges in regions(texts) {
        merged.extend(lines[BASE][done..ranges[BASE].start].concat());
        done = ranges[BASE].end;
        let [base, ours, theirs] = [BASE, OURS, THEIRS].map(|side| lines[side][ranges[side].clone()].concat());
        if let Some(side) = pick([&base, &ours, &theirs]) {
            merged.extend(if side == OURS { ours } else { theirs });
            continue;
        }
        let part = format!("{} and {}", numbered("our", &ranges[OURS]), numbered("their", &ranges[THEIRS]));
        report.conflict(Conflict::new(part, Why::ChangedByBoth));
        if report.settlement != Settlement::Markers {
            merged.extend(if report.winner() == OURS { ours } else { theirs });
            continue;
        }
        report.has_markers = true;
        for (marker, lines) in MARKERS.into_iter().zip([ours, base, theirs, Vec::new()]) {
            merged.extend(merged.last().is_some_and(|last| *last != b'\n').then_some(b'\n'));
            merged.extend([marker, &lines].concat());
        }
    }
    [merged, lines[BASE][done..].concat()].concat()
}

pub fn merge(texts: [&[u8]; 3], report: &mut Report) -> Result<Vec<u8>> {
    let merged = combine(texts, report);
    // KiCad keeps a project in JSON.
    if !report.has_markers && is_json(texts[OURS]) && is_json(texts[THEIRS]) && report.is_settled() && !is_json(&merged)
    {
        fail!(Invalid, "line by line the result would not be JSON");
    }
    let is_unicode = |text: &[u8]| std::str::from_utf8(text).is_ok();
    if !is_unicode(&merged) && texts[OURS..].iter().any(|text| is_unicode(text) && !text.is_ascii()) {
        report.notes.push("One side is in UTF-8 and the other is not, so the result has both encodings.".into());
    }
    Ok(merged)
}
