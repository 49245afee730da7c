//! The log of events, and finding those that read or wrote some bytes.

use std::collections::{BTreeMap, BTreeSet};

use super::tables;
use crate::error::{Result, fail};
use crate::model::{Built, Bytes, Content, Hash, Named, ObjectPath, Run, RunFiles, Seq, Time, Trace, Used, VersionId};
use crate::repo::transaction::{Key, Tx};
use crate::repo::{builds, versions};

/// Of the events that read one version, and of those that wrote it, a proof looks at so many of the newest.
const MOST_EVENTS: usize = 1000;

/// Of what a run printed, so many bytes are kept.
pub const LONGEST_LOG: usize = 1 << 20;

/// An event with all that is known of it.
pub struct Record {
    pub run: Run,
    pub files: RunFiles,
    pub trace: Option<Trace>,
}

impl Record {
    fn bytes<'a>(versions: &'a [Used], others: Option<&'a Vec<Bytes>>) -> impl Iterator<Item = Bytes> + use<'a> {
        let versions = versions.iter().map(|used| Bytes { path: used.path.clone(), content: used.seen.content });
        versions.chain(others.into_iter().flatten().cloned())
    }

    /// Versioned or not.
    pub fn reads(&self) -> impl Iterator<Item = Bytes> {
        Self::bytes(&self.files.read, self.trace.as_ref().map(|trace| &trace.side_reads))
    }

    /// Versioned or not.
    pub fn writes(&self) -> impl Iterator<Item = Bytes> {
        Self::bytes(&self.files.wrote, self.trace.as_ref().map(|trace| &trace.side_writes))
    }

    /// Whether what it wrote at `path` is an output, and not an edit of somebody's source.
    pub fn has_made(&self, path: &ObjectPath) -> bool {
        match &self.trace {
            Some(trace) => !trace.edited.contains(path),
            None => self.files.read.iter().all(|used| used.path != *path),
        }
    }

    pub fn is_same_command(&self, other: &Run) -> bool {
        (&self.run.tool, &self.run.arguments, &self.run.directory) == (&other.tool, &other.arguments, &other.directory)
    }
}

pub fn record(tx: &Tx, number: u64) -> Result<Record> {
    Ok(Record { run: event(tx, number)?, files: event_files(tx, number)?, trace: tx.get(&tables::trace(number))? })
}

/// What the run printed, if that was kept.
pub fn log(tx: &Tx, number: u64) -> Result<Option<Vec<u8>>> {
    let unpack = |packed: serde_bytes::ByteBuf| Ok(zstd::bulk::decompress(&packed, 2 * LONGEST_LOG)?);
    tx.get(&tables::log(number))?.map(unpack).transpose()
}

pub fn has_log(tx: &Tx, number: u64) -> bool {
    matches!(tx.written(&tables::log(number), Seq::LIVE), Ok(Some(_)))
}

pub fn keep_log(tx: &mut Tx, number: u64, log: &[u8]) -> Result<()> {
    let packed = zstd::bulk::compress(&log[log.len().saturating_sub(2 * LONGEST_LOG)..], 3)?;
    tx.put(tables::log(number), &packed.into())
}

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

/// The runs that have written these bytes under the path or one of its earlier names, each with that name.
pub fn writers(tx: &Tx, Bytes { path, content }: &Bytes) -> Result<Vec<(u64, ObjectPath)>> {
    let mut found = Vec::new();
    let earlier = versions::earlier_names(tx, path)?.into_iter().map(|earlier| earlier.path);
    for name in BTreeSet::from_iter(earlier.chain([path.clone()])) {
        found.extend(events_on(tx, &name, *content, true)?.into_iter().map(|number| (number, name.clone())));
    }
    found.sort_by_key(|(number, _)| std::cmp::Reverse(*number));
    Ok(found)
}

/// Sorts the files that a run both started from and changed into its own earlier outputs, other runs', and sources.
fn sort_rewritten(tx: &Tx, new: &Record, trace: &mut Trace) -> Result<()> {
    let wrote: BTreeMap<_, _> = new.writes().map(|bytes| (bytes.path, bytes.content)).collect();
    let read = new.reads().map(|bytes| (bytes, true));
    let is_fixed = |path: &ObjectPath| {
        new.files.read.iter().filter(|used| used.path == *path).map(|used| used.is_fixed).min() == Some(true)
    };
    for (Bytes { path, content }, is_read) in read.chain(trace.extended.clone().into_iter().map(|bytes| (bytes, false)))
    {
        let is_changed = trace.replaced.contains(&path) || wrote.get(&path).is_some_and(|now| *now != content);
        if !(is_changed || wrote.contains_key(&path)) || is_fixed(&path) || path.is_in_git() {
            continue;
        }
        let writers = events_on(tx, &path, content, true)?.into_iter().take(20).map(|number| record(tx, number));
        let mut makers = writers.collect::<Result<Vec<_>>>()?;
        makers.retain(|maker| maker.has_made(&path));
        if makers.is_empty() {
            let flaw = || format!("rewrote {path}, which it had read; if that is only an old output, remove it");
            trace.flaw = trace.flaw.take().or_else(|| (is_read && is_changed).then(flaw));
            trace.edited.push(path);
        } else if is_read && makers.iter().any(|maker| maker.is_same_command(&new.run)) {
            trace.renewed.push(path);
        }
    }
    Ok(())
}

/// Freezes the versions, so that the event goes on meaning what it did. Temporaries are left out.
pub fn record_event(tx: &mut Tx, run: &Run, mut files: RunFiles, mut trace: Trace) -> Result<u64> {
    sort_rewritten(tx, &Record { run: run.clone(), files: files.clone(), trace: Some(trace.clone()) }, &mut trace)?;
    for (list, wrote) in [(&mut files.read, false), (&mut files.wrote, true)] {
        for used in std::mem::take(list) {
            let Used { path, seen, .. } = &used;
            let version = versions::find(tx, path, &seen.id)?;
            if version.as_ref().is_some_and(|version| version.content == seen.content) {
                versions::freeze(tx, path, &seen.id)?;
            }
            if version.is_some() || (!wrote && versions::object(tx, path)?.is_some()) {
                list.push(used);
            } else if !wrote {
                // It has been taken for a temporary since, and was an input all the same.
                trace.side_reads.push(Bytes { path: used.path, content: used.seen.content });
            }
        }
    }
    let mut sources = BTreeMap::new();
    for Bytes { path, content } in Record::bytes(&files.read, Some(&trace.side_reads)) {
        for (source, hash) in builds::sources(tx, &path, content.hash)? {
            sources.entry(source.clone()).or_insert(Built { output: path.clone(), source, hash });
        }
    }
    trace.built = sources.into_values().collect();
    put_event(tx, &Record { run: run.clone(), files, trace: Some(trace) })
}

/// The keys by which an event is found from the bytes that it used, each with the version that those were.
fn uses(number: u64, Record { files, trace, .. }: &Record) -> Vec<(Key<VersionId>, VersionId)> {
    let key = |path, content, wrote| tables::uses(path, content, wrote).number(!number);
    let mut keys = Vec::new();
    for (list, wrote) in trace.iter().flat_map(|trace| [(&trace.side_reads, false), (&trace.side_writes, true)]) {
        keys.extend(list.iter().map(|Bytes { path, content }| (key(path, *content, wrote), VersionId::private(0))));
    }
    for (list, wrote) in [(&files.read, false), (&files.wrote, true)] {
        keys.extend(list.iter().map(|Used { path, seen, .. }| (key(path, seen.content, wrote), seen.id.clone())));
    }
    keys
}

fn trial_key(number: u64, record: &Record) -> Option<Key<Time>> {
    let trial = record.trace.as_ref()?.trial.as_ref()?;
    Some(tables::trials(&trial.file, trial.definition).number(!number))
}

/// Returns the event's number.
pub fn put_event(tx: &mut Tx, record: &Record) -> Result<u64> {
    let number = tx.get(&tables::last_event())?.unwrap_or(0) + 1;
    uses(number, record).into_iter().try_for_each(|(key, id)| tx.put(key, &id))?;
    trial_key(number, record).map_or(Ok(()), |key| tx.put(key, &record.run.time))?;
    record.trace.iter().try_for_each(|trace| tx.put(tables::trace(number), trace))?;
    tx.put(tables::last_event(), &number)?;
    tx.put(tables::event_files(number), &record.files)?;
    tx.put(tables::event(number), &record.run).map(|()| number)
}

/// The runs of a declared check on these bytes, the last to have started first.
pub(super) fn trials(tx: &Tx, file: &Bytes, definition: Hash) -> Result<Vec<u64>> {
    let rows = tx.scan(&tables::trials(file, definition), Seq::LIVE).take(MOST_EVENTS);
    let mut found = rows.map(|row| row.map(|(key, time)| (time, !key.last_number()))).collect::<Result<Vec<_>>>()?;
    found.sort();
    Ok(found.into_iter().rev().map(|(_, number)| number).collect())
}

pub fn remove_event(tx: &mut Tx, number: u64) -> Result<()> {
    let record = record(tx, number)?;
    for row in tx.by_path(&tables::all_evidence(), Seq::LIVE) {
        let (path, verdicts) = row?;
        if verdicts.iter().any(|verdict| verdict.events.contains(&number)) {
            fail!(Refused, "event {number} is evidence for a release of {path}"; "it stays for as long as the release does");
        }
    }
    uses(number, &record).into_iter().try_for_each(|(key, _)| tx.remove(key))?;
    trial_key(number, &record).map_or(Ok(()), |key| tx.remove(key))?;
    tx.remove(tables::trace(number))?;
    tx.remove(tables::log(number))?;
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
