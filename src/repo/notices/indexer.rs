//! Following the journal, a burst of saves at a time, to read what was saved and flag what that affects.
//!
//! A burst ends at a pause, at any command, and before a file is saved in it a second time. The position is stored
//! with the results, and doing a burst twice changes nothing.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;

use super::flags::{flags_after, set_flags};
use super::inbox::{Happening, follow_renames, has_subscriptions, post};
use super::tables;
use crate::error::Result;
use crate::formats::READERS_EDITION;
use crate::model::{
    Event, LayerId, NODE_FILE, ObjectPath, Presence, SCHEMA_FILE, SETTINGS_FILE, Seq, Version, VersionId, View,
};
use crate::repo::hierarchy::{self, Read};
use crate::repo::transaction::{Repo, Tx, rows_in, table};
use crate::repo::{attributes, contexts, operations, tree, versions};
use crate::store::Record;

const PAUSE: Duration = Duration::from_secs(2);
/// A longer burst is taken in parts, which bounds the memory.
const MOST_PATHS: usize = 20_000;
/// The results of so many files go in one record.
const BATCH: usize = 200;
/// So many versions are read in about a second.
const QUICKLY_READ: usize = 8000;
/// So much of the journal takes a good part of that only to be looked through.
const QUICK_BYTES: u64 = 6 << 20;

#[derive(Default)]
pub struct Indexer {
    /// The last operation that has been dealt with, and the last that the store says so of.
    position: Mutex<Option<[Seq; 2]>>,
    /// The operations after which a command was given.
    breaks: Mutex<BTreeSet<Seq>>,
    /// How many blobs had been fetched when the files that wait for their bytes were last tried.
    fetched: Mutex<Option<u64>>,
    /// As the first of `position`, for those who cannot wait for that.
    done: AtomicU64,
}

#[derive(Default)]
struct Burst {
    end: Seq,
    last: Option<crate::model::Time>,
    /// The versions that got new bytes.
    saved: Vec<(ObjectPath, VersionId)>,
    saved_paths: BTreeSet<ObjectPath>,
    /// The files that may be bound differently, with the layers in which.
    rebound: BTreeSet<(ObjectPath, LayerId)>,
    reconfigured: BTreeSet<ObjectPath>,
    happenings: Vec<Happening>,
    readers_changed: bool,
    /// The files that could not be read before, and perhaps can now.
    unread: Vec<ObjectPath>,
    is_over: bool,
}

impl Burst {
    /// False if the record belongs to the next burst.
    fn take(&mut self, tx: &Tx, record: &Record) -> Result<bool> {
        let own = rows_in(record, table::Operations).find(|row| !row.last_number() == record.seq.0);
        let operation = own.map_or(Ok(None), |row| row.after())?;
        let is_save = operation
            .as_ref()
            .is_none_or(|op| ["save ", "rm ", "mv ", "mkdir "].iter().any(|verb| op.summary.starts_with(verb)));
        // A shared rename gives the new name versions that are not new.
        let brings_back = !is_save && operation.as_ref().is_some_and(|operation| !operation.shared);
        let (time, author) = operation.map_or((tx.now, String::new()), |operation| (operation.time, operation.author));
        let mut happenings = Vec::new();
        for row in rows_in(record, table::Versions) {
            let (event, version) = match (row.before(tx)?, row.after()?) {
                (None, Some(new)) if new.seq == record.seq || brings_back => (Event::Creation, new),
                (Some(old), Some(new)) if old.content != new.content => (Event::Update, new),
                (Some(old), None) if !is_save => (Event::Deletion, old),
                _ => continue,
            };
            happenings.push(Happening { event, path: row.path(), version, is_save, time, author: author.clone() });
        }
        let is_timed = !author.is_empty();
        let is_apart = is_timed && self.last.is_some_and(|last| !is_save || !last.is_within(PAUSE, time));
        if is_apart || happenings.iter().any(|happening| self.saved_paths.contains(&happening.path)) {
            return Ok(false);
        }
        for Happening { path, version, .. } in happenings.iter().filter(|happening| happening.event != Event::Deletion)
        {
            self.saved.push((path.clone(), version.id.clone()));
            self.saved_paths.insert(path.clone());
        }
        for row in rows_in(record, table::Entries).filter(|row| !row.layer().is_shared() && !row.layer().is_scratch()) {
            let path = row.path();
            let entry = row.after()?;
            if entry.as_ref().is_none_or(|entry| {
                !entry.is_dir() && !matches!(entry.presence, Presence::Unversioned | Presence::Unsaved)
            }) {
                self.readers_changed |= path.as_bytes() == SETTINGS_FILE.as_bytes();
                let removed = entry.filter(|entry| matches!(entry.presence, Presence::Removed { .. }) && is_timed);
                if let Some(version) =
                    versions::find_if(tx, &path, removed.as_ref().and_then(|entry| entry.version.as_ref()))?
                    && operations::containing(tx, record.seq)?.is_some()
                {
                    happenings.push(Happening {
                        event: Event::Deletion,
                        path: path.clone(),
                        version,
                        is_save: true,
                        time,
                        author: author.clone(),
                    });
                }
                self.rebound.insert((path, row.layer()));
            }
        }
        if is_timed {
            self.reconfigured.extend(rows_in(record, table::Configurations).map(|row| row.path()));
            self.reconfigured.extend(rows_in(record, table::Descriptions).map(|row| row.path()));
            self.reconfigured.extend(rows_in(record, table::Generics).map(|row| row.path()));
        }
        self.reconfigured.extend(happenings.iter().map(|happening| happening.path.clone()));
        self.readers_changed |= rows_in(record, table::Trusted).next().is_some();
        if !happenings.is_empty() && has_subscriptions(tx).unwrap_or(true) {
            self.happenings.extend(happenings);
        }
        (self.end, self.last) = (record.seq, is_timed.then_some(time).or(self.last));
        self.is_over = !is_save || self.rebound.len() >= MOST_PATHS;
        Ok(true)
    }
}

/// A version to read, and the tree at the end of the burst, in which its names are looked up.
struct Job {
    path: ObjectPath,
    version: Version,
    view: View,
}

/// Says that the saves so far are one burst, and those to come another.
pub fn end_burst(repo: &Repo) {
    repo.memory::<Indexer>().breaks.lock().insert(repo.store.head());
}

/// The first record that has not been dealt with. It does not wait for a burst that is being read.
pub fn first_unread(repo: &Repo) -> Result<Seq> {
    let stored = repo.read().get(&tables::indexed())?.unwrap_or_default();
    Ok(Seq(repo.memory::<Indexer>().done.load(Ordering::Relaxed).max(stored.0) + 1))
}

/// Whether `catch_up` would take more than a moment. It goes by the amount of work and not by a clock, so that the same
/// saves give the same answer on any machine.
pub fn is_far_behind(repo: &Repo) -> Result<bool> {
    let next = first_unread(repo)?;
    if repo.store.bytes_from(next)? > QUICK_BYTES {
        return Ok(true);
    }
    let mut count = 0;
    for record in repo.store.records(next)? {
        count += rows_in(&record?, table::Versions).count();
        if count > QUICKLY_READ {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Deals with every burst up to now.
pub fn catch_up(repo: &Repo, mounts: &[PathBuf], progress: &dyn Fn(&str)) -> Result<()> {
    let until = repo.store.head();
    end_burst(repo);
    while let Some(done) = index_burst(repo, mounts, until)? {
        progress(&format!("Reading what was saved: {} operations to go", until.0.saturating_sub(done.0)));
    }
    Ok(())
}

/// Deals with the next burst, if it is over and starts by `until`. Returns where it ended.
pub fn index_burst(repo: &Repo, mounts: &[PathBuf], until: Seq) -> Result<Option<Seq>> {
    let mut position = repo.memory::<Indexer>().position.lock();
    if position.is_none() {
        read_again(repo, mounts)?;
    }
    read_arrivals(repo, mounts)?;
    let tx = repo.read();
    let [done, stored] =
        position.map_or_else(|| tx.get(&tables::indexed()).map(|seq| [seq.unwrap_or_default(); 2]), Ok)?;
    if done >= until {
        return Ok(None);
    }
    let next_break = {
        let mut breaks = repo.memory::<Indexer>().breaks.lock();
        breaks.retain(|seq| *seq > done);
        breaks.first().copied()
    };
    let mut burst = Burst { end: done, ..Burst::default() };
    for record in repo.store.records(Seq(done.0 + 1))? {
        let record = record?;
        if record.seq > until
            || !burst.take(&tx, &record)?
            || burst.is_over
            || Some(record.seq) >= next_break.or(Some(Seq::LIVE))
        {
            burst.is_over |= record.seq <= until;
            break;
        }
    }
    if burst.end == done || (!burst.is_over && burst.last.is_some_and(|last| last.is_within(PAUSE, tx.now))) {
        return Ok(None);
    }
    let touched = read_burst(repo, &burst, mounts)?;
    follow_renames(&repo.read(), &mut burst.happenings, burst.end)?;
    let (is_stored, _) = repo.change("", |tx| {
        post(tx, &burst.happenings)?;
        let is_due = tx.has_written()
            || !touched.is_empty()
            || burst.end.0.saturating_sub(stored.0) > 1000
            || burst.rebound.len() > 1000;
        if is_due && tx.get(&tables::readers_edition())? < Some(READERS_EDITION) {
            tx.put(tables::readers_edition(), &READERS_EDITION)?;
        }
        is_due.then(|| tx.put(tables::indexed(), &burst.end)).transpose().map(|put| put.is_some())
    })?;
    *position = Some([burst.end, if is_stored { burst.end } else { stored }]);
    repo.memory::<Indexer>().done.store(burst.end.0, Ordering::Relaxed);
    Ok(Some(burst.end))
}

/// Reads all that is in use, if earlier readers have read it. A release keeps the components that it has.
fn read_again(repo: &Repo, mounts: &[PathBuf]) -> Result<()> {
    let tx = repo.read();
    if tx.get(&tables::indexed())?.is_none() || tx.get(&tables::readers_edition())? >= Some(READERS_EDITION) {
        return Ok(());
    }
    read_burst(repo, &Burst { end: repo.store.head(), readers_changed: true, ..Burst::default() }, mounts)?;
    repo.change("", |tx| tx.put(tables::readers_edition(), &READERS_EDITION)).map(drop)
}

/// Reads the files that were waiting for their bytes, if any bytes have come.
fn read_arrivals(repo: &Repo, mounts: &[PathBuf]) -> Result<()> {
    let fetched = Some(repo.store.blobs.count_fetched());
    let mut tried = repo.memory::<Indexer>().fetched.lock();
    if *tried != fetched {
        let unread = hierarchy::unread(&repo.read())?;
        if !unread.is_empty() {
            read_burst(repo, &Burst { end: repo.store.head(), unread, ..Burst::default() }, mounts)?;
        }
    }
    *tried = fetched;
    Ok(())
}

/// Returns the composites that were looked at.
fn read_burst(repo: &Repo, burst: &Burst, mounts: &[PathBuf]) -> Result<BTreeSet<ObjectPath>> {
    let mut jobs = self::jobs(&repo.read(), burst)?;
    let mut names: BTreeSet<_> = burst.rebound.iter().map(|(path, _)| path.name().to_vec()).collect();
    // A file that comes back brings its definitions back.
    for (path, layer) in burst.rebound.iter().filter(|(path, _)| !burst.saved_paths.contains(path)) {
        let tx = repo.read();
        let view = View::of_layer(*layer);
        if let Some(version) = tree::bound_version(&tx, &view, path)? {
            names.extend(hierarchy::configuration(&tx, path, &version)?.definitions);
        }
    }
    let mut affected: BTreeSet<_> =
        burst.rebound.iter().map(|(path, _)| path).chain(&burst.reconfigured).cloned().collect();
    // A second round is for those that were waiting for a file or a definition that the first has brought.
    for is_first in [true, false] {
        for batch in jobs.chunks(BATCH) {
            let tx = repo.read();
            let read = batch
                .iter()
                .map(|job| hierarchy::read_version(&tx, &job.view, &job.path, &job.version, mounts))
                .collect::<Result<Vec<_>>>()?;
            repo.change("", |tx| {
                for (Job { path, version, .. }, Read { configuration, wanted, doubts, replaces, ports, is_unread }) in
                    batch.iter().zip(&read)
                {
                    // A command that changed it meanwhile has the last word.
                    if hierarchy::stored_configuration(tx, path, version)? == *replaces {
                        hierarchy::put_configuration(tx, path, version, configuration)?;
                    }
                    hierarchy::note_doubts(tx, path, version, doubts)?;
                    hierarchy::note_unread(tx, path, version, *is_unread)?;
                    ports.iter().try_for_each(|ports| attributes::note_ports(tx, path, version, ports))?;
                    wanted.iter().try_for_each(|name| tx.mark(tables::wanting(name).path(path), true))?;
                    names.extend(configuration.definitions.iter().cloned());
                }
                Ok(())
            })?;
        }
        affected.extend(jobs.iter().map(|job| job.path.clone()));
        jobs = if is_first { waiting_for(&repo.read(), &names, burst.end)? } else { Vec::new() };
    }
    // A first schema or node holds for the files that were there before it.
    for (path, _) in burst
        .rebound
        .iter()
        .filter(|(path, _)| [SCHEMA_FILE, NODE_FILE].iter().any(|name| name.as_bytes() == path.name()))
    {
        let tx = repo.read();
        let dir = path.parent().unwrap_or_default();
        if !tree::bound_above(&tx, &View::base(), &dir.join(b"-")?, SCHEMA_FILE)?.is_empty() {
            affected.extend(versions::objects_within(&tx, &dir)?);
        }
    }
    let flags = flags_after(&repo.read(), &affected)?;
    for batch in flags.chunks(10 * BATCH) {
        repo.change("", |tx| batch.iter().try_for_each(|(path, flags)| set_flags(tx, path, *flags)))?;
    }
    Ok(flags.into_iter().map(|(path, _)| path).collect())
}

/// Each view that takes saves, by its own layer, as it was at `end`.
fn writable_views(tx: &Tx, end: Seq) -> Result<BTreeMap<LayerId, View>> {
    let views = contexts::all(tx)?.into_iter().map(|context| context.view()).chain([View::base()]);
    Ok(views.filter_map(|view| Some((view.own?, view.at(end)))).collect())
}

fn bound_job(tx: &Tx, view: &View, path: &ObjectPath) -> Result<Option<Job>> {
    // A released version's components are bound for good.
    let entry = tree::entry(tx, view, path)?;
    let version = tree::bound_version(tx, view, path)?;
    let version = version.filter(|version| {
        version.state != crate::model::State::Released && entry.is_some_and(|entry| entry.content == version.content)
    });
    Ok(version.map(|version| Job { path: path.clone(), version, view: view.clone() }))
}

fn jobs(tx: &Tx, burst: &Burst) -> Result<Vec<Job>> {
    let views = writable_views(tx, burst.end)?;
    let mut jobs = Vec::new();
    for (path, id) in &burst.saved {
        // One that has been rewritten since is read with the burst that did that.
        let then = versions::find_at(tx, path, id, burst.end)?.map(|then| then.content);
        let Some(version) = versions::find(tx, path, id)?.filter(|now| then == Some(now.content)) else { continue };
        // Check-in and propagation write their own.
        if id.db.is_private()
            && hierarchy::stored_configuration(tx, path, &version)?.is_none_or(|stored| stored.of.1 != version.content)
        {
            jobs.push(Job {
                path: path.clone(),
                view: views.get(&version.layer()).cloned().unwrap_or_else(|| View::base().at(burst.end)),
                version,
            });
        }
    }
    for (path, layer) in burst.rebound.iter().filter(|(path, _)| !burst.saved_paths.contains(path)) {
        // A file that has been renamed finds its components from where it now is.
        let job = views.get(layer).map_or(Ok(None), |view| bound_job(tx, view, path))?;
        if let Some(job) = job.filter(|job| job.version.id.db.is_private())
            && hierarchy::configured(tx, path, &job.version)?.name != *path
        {
            jobs.push(job);
        }
    }
    for (layer, view) in views.iter().filter(|_| burst.readers_changed) {
        let own = tree::layer_entries(tx, *layer)?.into_iter().filter(|(path, _)| !burst.saved_paths.contains(path));
        jobs.extend(own.filter_map(|(path, _)| bound_job(tx, view, &path).transpose()).collect::<Result<Vec<_>>>()?);
    }
    for path in &burst.unread {
        for (layer, view) in &views {
            let job = bound_job(tx, view, path)?.filter(|job| view.is_base() || job.version.layer() == *layer);
            jobs.extend(job.filter(|job| tx.blobs().is_here(job.version.content).unwrap_or(true)));
        }
    }
    Ok(jobs)
}

fn waiting_for(tx: &Tx, names: &BTreeSet<Vec<u8>>, end: Seq) -> Result<Vec<Job>> {
    let waiting = names.iter().map(|name| tx.paths_under(&tables::wanting(name))).collect::<Result<Vec<_>>>()?;
    let views = writable_views(tx, end)?;
    let mut jobs = Vec::new();
    for path in waiting.into_iter().flatten().collect::<BTreeSet<_>>() {
        for (layer, view) in &views {
            // A context reads only the versions that are its own.
            jobs.extend(bound_job(tx, view, &path)?.filter(|job| job.version.layer() == *layer));
        }
    }
    Ok(jobs)
}
