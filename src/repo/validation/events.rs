//! The log of events, and finding those that read or wrote some bytes.

use super::tables;
use crate::error::{Result, fail};
use crate::model::{Content, Named, ObjectPath, Run, RunFiles, Seq, Used};
use crate::repo::transaction::Tx;
use crate::repo::versions;

/// Of the events that read one version, and of those that wrote it, a proof looks at so many of the newest.
const MOST_EVENTS: usize = 1000;

/// Newest first.
pub fn events(tx: &Tx) -> impl Iterator<Item = Result<(u64, Run)>> {
    tx.scan(&tables::events(), Seq::LIVE).map(|row| row.map(|(key, run)| (!key.last_number(), run)))
}

pub fn event(tx: &Tx, number: u64) -> Result<Run> {
    match tx.get(&tables::event(number))? {
        Some(run) => Ok(run),
        None => fail!(NotFound, "there is no event {number}"; "`cadfs event list` lists them"),
    }
}

pub fn event_files(tx: &Tx, number: u64) -> Result<RunFiles> {
    Ok(tx.get(&tables::event_files(number))?.unwrap_or_default())
}

/// Newest first.
pub fn events_on(tx: &Tx, path: &ObjectPath, content: Content, wrote: bool) -> Result<Vec<u64>> {
    tx.scan(&tables::uses(path, content, wrote), Seq::LIVE)
        .take(MOST_EVENTS)
        .map(|row| Ok(!row?.0.last_number()))
        .collect()
}

/// Freezes the versions, so that the event goes on meaning what it did. Temporaries are left out.
pub fn record_event(tx: &mut Tx, run: &Run, mut files: RunFiles) -> Result<u64> {
    for (list, wrote) in [(&mut files.read, false), (&mut files.wrote, true)] {
        for used in std::mem::take(list) {
            let Used { path, seen, .. } = &used;
            let version = versions::find(tx, path, &seen.id)?;
            if version.as_ref().is_some_and(|version| version.content == seen.content) {
                versions::freeze(tx, path, &seen.id)?;
            }
            if version.is_some() || (!wrote && versions::object(tx, path)?.is_some()) {
                list.push(used);
            }
        }
    }
    put_event(tx, run, &files)
}

/// Returns the event's number.
pub fn put_event(tx: &mut Tx, run: &Run, files: &RunFiles) -> Result<u64> {
    let number = tx.get(&tables::last_event())?.unwrap_or(0) + 1;
    for (list, wrote) in [(&files.read, false), (&files.wrote, true)] {
        list.iter().try_for_each(|Used { path, seen, .. }| {
            tx.put(tables::uses(path, seen.content, wrote).number(!number), &seen.id)
        })?;
    }
    tx.put(tables::last_event(), &number)?;
    tx.put(tables::event_files(number), files)?;
    tx.put(tables::event(number), run).map(|()| number)
}

pub fn remove_event(tx: &mut Tx, number: u64) -> Result<()> {
    event(tx, number)?;
    for row in tx.by_path(&tables::all_evidence(), Seq::LIVE) {
        let (path, verdicts) = row?;
        if verdicts.iter().any(|verdict| verdict.events.contains(&number)) {
            fail!(Refused, "event {number} is evidence for a release of {path}"; "it stays for as long as the release does");
        }
    }
    let files = event_files(tx, number)?;
    for (list, wrote) in [(&files.read, false), (&files.wrote, true)] {
        list.iter()
            .try_for_each(|used| tx.remove(tables::uses(&used.path, used.seen.content, wrote).number(!number)))?;
    }
    tx.remove(tables::event_files(number))?;
    tx.remove(tables::event(number))
}

/// Says which event read the version, if any did.
pub fn witness(tx: &Tx, named: &Named) -> Result<Option<String>> {
    let Some(version) = versions::named(tx, named)? else { return Ok(None) };
    let mut readers = tx.scan(&tables::uses(&named.path, version.content, false), Seq::LIVE);
    let found = readers.find(|row| row.as_ref().map_or(true, |(_, id)| *id == named.id)).transpose()?;
    Ok(found.map(|(key, _)| format!("event {} has read it", !key.last_number())))
}

/// Whether one has ever been recorded.
pub fn has_events(tx: &Tx) -> Result<bool> {
    Ok(tx.get(&tables::last_event())?.is_some())
}

pub fn find_event(tx: &Tx, number: u64) -> Result<Option<Run>> {
    tx.get(&tables::event(number))
}
