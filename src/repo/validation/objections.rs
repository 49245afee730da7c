//! What can be wrong with a proof although its rule holds and each of its events stands.

use std::collections::BTreeSet;

use super::events::{Record, event, events_on};
use super::findings::{Subject, colon, describe_event};
use super::footing::Examiner;
use crate::error::Result;
use crate::model::{Bytes, ObjectPath, Used, Version};
use crate::repo::{hierarchy, versions};
use crate::text;

pub struct Objection {
    /// The event that has to be left out.
    pub event: Option<u64>,
    pub step: String,
    /// The later run that has failed, if that is the cause.
    pub failed: Option<u64>,
}

/// The runs of the same tool that have failed since, and that read one of the same files as this did.
fn later_failures(examiner: &mut Examiner, subjects: &[&Subject], number: u64) -> Result<Vec<u64>> {
    let record = examiner.ledger.record(number)?;
    let mut common: Vec<_> =
        record.reads().filter(|read| subjects.iter().any(|subject| subject.path == read.path)).collect();
    if common.is_empty() {
        common.extend(record.reads().take(20));
    }
    let mut found = BTreeSet::new();
    for Bytes { path, content } in common {
        for other in events_on(examiner.ledger.tx, &path, content, false)? {
            let theirs = event(examiner.ledger.tx, other)?;
            let is_later = (theirs.time, other) > (record.run.time, number);
            found.extend((is_later && !theirs.succeeded && theirs.tool == record.run.tool).then_some(other));
        }
    }
    Ok(found.into_iter().rev().collect())
}

/// Whether a run that failed was the same check on the same inputs: it read the same, or with the same command no more.
fn is_rerun(examiner: &mut Examiner, failed: u64, number: u64) -> Result<bool> {
    let reads = |record: &Record| {
        let renewed = record.trace.as_ref().map_or(&[][..], |trace| &trace.renewed);
        BTreeSet::from_iter(
            record.reads().filter(|read| !renewed.contains(&read.path)).map(|read| (read.path, read.content.hash)),
        )
    };
    let [theirs, ours] = [examiner.ledger.record(failed)?, examiner.ledger.record(number)?];
    let is_same = if ours.is_same_command(&theirs.run) || theirs.run.by_hand {
        reads(&theirs).is_subset(&reads(&ours))
    } else {
        reads(&theirs) == reads(&ours)
    };
    Ok(is_same && examiner.footing(failed)?.stands())
}

fn all_reads(examiner: &mut Examiner, events: &BTreeSet<u64>) -> Result<BTreeSet<ObjectPath>> {
    let mut reads = BTreeSet::new();
    for &number in events {
        reads.extend(examiner.footing(number)?.reads.iter().cloned());
        reads.extend(examiner.ledger.record(number)?.writes().map(|bytes| bytes.path));
    }
    Ok(reads)
}

/// A file that the run read, with the component that has taken its place and that no run of the proof has read.
fn displaced(
    examiner: &mut Examiner,
    unread: &[&(ObjectPath, Version)],
    number: u64,
) -> Result<Option<[ObjectPath; 2]>> {
    let tx = examiner.ledger.tx;
    let definitions = |path, version| hierarchy::configuration(tx, path, version).map(|known| known.definitions);
    let record = examiner.ledger.record(number)?;
    for Used { path, seen, .. } in
        record.files.read.iter().filter(|used| !examiner.world.parts.contains_key(&used.path))
    {
        let read = versions::find(tx, path, &seen.id)?
            .map(|version| hierarchy::configuration(tx, path, &version))
            .transpose()?;
        let defined = read.map(|known| known.definitions).unwrap_or_default();
        for (part, version) in unread {
            if part.name() == path.name() || definitions(part, version)?.iter().any(|name| defined.contains(name)) {
                return Ok(Some([path.clone(), part.clone()]));
            }
        }
    }
    Ok(None)
}

pub fn objections(examiner: &mut Examiner, subjects: &[&Subject], events: &BTreeSet<u64>) -> Result<Vec<Objection>> {
    let reads = all_reads(examiner, events)?;
    let unread: Vec<_> = subjects.iter().flat_map(|subject| subject.unread(&reads)).collect();
    let mut found = Vec::new();
    for &number in events {
        let record = examiner.ledger.record(number)?;
        let tool = &record.run.tool;
        let mut lapse = examiner.objection(number, events)?;
        if lapse.is_none() && !unread.is_empty() {
            lapse = displaced(examiner, &unread, number)?
                .map(|[read, part]| format!("read {read}, and the component is {part}"));
        }
        if let Some(lapse) = lapse {
            found.push(Objection {
                event: Some(number),
                step: format!("event {number} has lapsed: {tool} {lapse}"),
                failed: None,
            });
        }
        for failed in if record.run.succeeded { later_failures(examiner, subjects, number)? } else { Vec::new() } {
            if is_rerun(examiner, failed, number)? {
                let reason = examiner.ledger.record(failed)?.run.reason.clone();
                let step = format!(
                    "event {failed}: {tool} failed, after event {number} had passed on the same inputs{}",
                    colon(&reason)
                );
                found.push(Objection { event: Some(number), step, failed: Some(failed) });
                break;
            }
        }
    }
    Ok(found)
}

/// What does not undo a proof, but might have been meant to.
pub fn cautions(examiner: &mut Examiner, members: &[Subject], events: &BTreeSet<u64>) -> Result<Vec<String>> {
    if events.is_empty() {
        return Ok(vec!["it rests on no event".into()]);
    }
    let reads = all_reads(examiner, events)?;
    let mut unread: Vec<_> = members.iter().map(|member| &member.path).filter(|path| !reads.contains(path)).collect();
    // An event that is added by hand takes in every component, of whatever format.
    let is_by_hand = events.iter().all(|number| examiner.ledger.record(*number).is_ok_and(|record| record.run.by_hand));
    for member in members {
        match is_by_hand {
            true => unread.extend(member.parts[1..].iter().map(|(path, _)| path).filter(|path| !reads.contains(path))),
            false => unread.extend(member.unread(&reads).map(|(path, _)| path)),
        }
    }
    let mut found =
        Vec::from_iter((!unread.is_empty()).then(|| format!("none of its events read {}", text::few(&unread))));
    let subjects = [&members[0]];
    for &number in events {
        let has_read_it = examiner.ledger.record(number)?.reads().any(|read| read.path == members[0].path);
        if has_read_it
            && let Some(&failed) =
                later_failures(examiner, &subjects, number)?.iter().find(|failed| Some(*failed) > events.last())
        {
            found.push(format!("since then, {}", describe_event(examiner.ledger.tx, failed)?));
        }
    }
    Ok(found)
}
