//! Following the journal, a burst of saves at a time, to read what was saved and flag what that affects.
//!
//! A burst ends at a pause, at any command, and before a file is saved in it a second time. The position is stored
//! with the results, and doing a burst twice changes nothing.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::time::Duration;

use parking_lot::Mutex;

use super::inbox::Happening;
use super::linking::{Linker, wanted_name};
use crate::error::Result;
use crate::formats::Means;
use crate::model::{
    Configuration, Entry, Event, LayerId, Location, NODE_FILE, ObjectPath, Operation, Presence, SCHEMA_FILE,
    SETTINGS_FILE, Seq, Version, VersionId, View,
};
use crate::repo::{Repo, Tx, tables};
use crate::store::{Record, decode};

const PAUSE: Duration = Duration::from_secs(2);
/// A longer burst is taken in parts, which bounds the memory.
const MOST_PATHS: usize = 20_000;
/// The results of so many files go in one record.
const BATCH: usize = 200;

#[derive(Default)]
pub struct Indexer {
    /// The last operation that has been dealt with, and the last that the store says so of.
    position: Mutex<Option<[Seq; 2]>>,
    /// The operations after which a command was given.
    breaks: Mutex<BTreeSet<Seq>>,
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
    is_over: bool,
}

impl Burst {
    /// False if the record belongs to the next burst.
    fn take(&mut self, tx: &Tx, record: &Record) -> Result<bool> {
        let rows = |table| record.rows.iter().filter(move |(key, _)| key[0] == table);
        let own = rows(tables::OPERATIONS).find(|(key, _)| **key == tables::operation(record.seq).bytes);
        let operation =
            own.and_then(|(_, value)| value.as_ref()).map(|value| decode::<Operation>(value)).transpose()?;
        let is_save = operation
            .as_ref()
            .is_none_or(|op| ["save ", "rm ", "mv ", "mkdir "].iter().any(|verb| op.summary.starts_with(verb)));
        let (time, author) = operation.map_or((tx.now, String::new()), |operation| (operation.time, operation.author));
        let mut happenings = Vec::new();
        for (key, value) in rows(tables::VERSIONS) {
            let [before, after] = [tx.raw(key, record.seq.before())?, value.clone().map(|value| value.into_vec())];
            let [before, after] = [before, after].map(|bytes| bytes.as_deref().map(decode::<Version>).transpose());
            let (event, version) = match (before?, after?) {
                (None, Some(new)) if new.seq == record.seq || !is_save => (Event::Creation, new),
                (Some(old), Some(new)) if old.content != new.content => (Event::Update, new),
                (Some(old), None) if !is_save => (Event::Deletion, old),
                _ => continue,
            };
            happenings.push(Happening {
                event,
                path: tables::path_of(key),
                version,
                is_save,
                time,
                author: author.clone(),
            });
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
        for (key, value) in rows(tables::ENTRIES) {
            let (path, entry) = (tables::path_of(key), value.as_ref().map(|value| decode::<Entry>(value)).transpose()?);
            if entry.as_ref().is_none_or(|entry| {
                !entry.is_dir() && !matches!(entry.presence, Presence::Unversioned | Presence::Unsaved)
            }) {
                self.readers_changed |= path.as_bytes() == SETTINGS_FILE.as_bytes();
                let removed = entry.filter(|entry| matches!(entry.presence, Presence::Removed { .. }) && is_timed);
                if let Some(version) =
                    tx.version_if(&path, removed.as_ref().and_then(|entry| entry.version.as_ref()))?
                    && tx.operation_of(record.seq)?.is_some()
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
                self.rebound.insert((path, tables::layer_of(key)));
            }
        }
        let described = [tables::CONFIGURATIONS, tables::DESCRIPTIONS, tables::GENERICS].into_iter().flat_map(rows);
        self.reconfigured.extend(described.filter(|_| is_timed).map(|(key, _)| tables::path_of(key)));
        self.reconfigured.extend(happenings.iter().map(|happening| happening.path.clone()));
        self.readers_changed |= rows(tables::TRUSTED).next().is_some();
        self.happenings.extend(happenings.into_iter().filter(|_| tx.has_subscriptions().unwrap_or(true)));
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

struct Read {
    configuration: Configuration,
    /// The names that could change it by appearing.
    wanted: Vec<Vec<u8>>,
    /// The row that it is to take the place of.
    replaces: Option<Configuration>,
    /// Unless the file could not be read.
    ports: Option<Vec<String>>,
}

impl Repo {
    /// Says that the saves so far are one burst, and those to come another.
    pub fn end_burst(&self) {
        self.indexer.breaks.lock().insert(self.store.head());
    }

    /// Deals with every burst up to now.
    pub fn catch_up(&self, mounts: &[PathBuf], progress: &dyn Fn(&str)) -> Result<()> {
        let until = self.store.head();
        self.end_burst();
        while let Some(done) = self.index_burst(mounts, until)? {
            progress(&format!("Reading what was saved: {} operations to go", until.0.saturating_sub(done.0)));
        }
        Ok(())
    }

    /// Deals with the next burst, if it is over and starts by `until`. Returns where it ended.
    pub fn index_burst(&self, mounts: &[PathBuf], until: Seq) -> Result<Option<Seq>> {
        let mut position = self.indexer.position.lock();
        let tx = self.read();
        let [done, stored] =
            position.map_or_else(|| tx.get(&tables::indexed()).map(|seq| [seq.unwrap_or_default(); 2]), Ok)?;
        if done >= until {
            return Ok(None);
        }
        let next_break = {
            let mut breaks = self.indexer.breaks.lock();
            breaks.retain(|seq| *seq > done);
            breaks.first().copied()
        };
        let mut burst = Burst { end: done, ..Burst::default() };
        for record in self.store.records(Seq(done.0 + 1))? {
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
        let touched = self.read_burst(&burst, mounts)?;
        let (is_stored, _) = self.change("", |tx| {
            tx.post(&burst.happenings)?;
            let is_due = tx.has_written() || !touched.is_empty() || burst.end.0.saturating_sub(stored.0) > 1000;
            is_due.then(|| tx.put(tables::indexed(), &burst.end)).transpose().map(|put| put.is_some())
        })?;
        *position = Some([burst.end, if is_stored { burst.end } else { stored }]);
        Ok(Some(burst.end))
    }

    /// Returns the composites that were looked at.
    fn read_burst(&self, burst: &Burst, mounts: &[PathBuf]) -> Result<BTreeSet<ObjectPath>> {
        let mut jobs = self.read().jobs(burst)?;
        let mut names: BTreeSet<_> = burst.rebound.iter().map(|(path, _)| path.name().to_vec()).collect();
        // A file that comes back brings its definitions back.
        for (path, layer) in burst.rebound.iter().filter(|(path, _)| !burst.saved_paths.contains(path)) {
            let (tx, view) = (self.read(), View::of_layer(*layer));
            if let Some(version) = tx.bound_version(&view, path)?.filter(|version| version.id.db.is_private()) {
                names.extend(tx.configuration(path, &version)?.0.definitions);
            }
        }
        let mut affected: BTreeSet<_> =
            burst.rebound.iter().map(|(path, _)| path).chain(&burst.reconfigured).cloned().collect();
        // A second round is for those that were waiting for a file or a definition that the first has brought.
        for is_first in [true, false] {
            for batch in jobs.chunks(BATCH) {
                let tx = self.read();
                let read = batch.iter().map(|job| tx.read_version(job, mounts)).collect::<Result<Vec<_>>>()?;
                self.change("", |tx| {
                    for (Job { path, version, .. }, Read { configuration, wanted, replaces, ports }) in
                        batch.iter().zip(&read)
                    {
                        // A command that changed it meanwhile has the last word.
                        if tx.stored_configuration(path, version)? == *replaces {
                            tx.put_configuration(path, version, configuration)?;
                        }
                        ports.iter().try_for_each(|ports| tx.note_ports(path, version, ports))?;
                        wanted.iter().try_for_each(|name| tx.mark(tables::wanting(name).path(path), true))?;
                        names.extend(configuration.definitions.iter().cloned());
                    }
                    Ok(())
                })?;
            }
            affected.extend(jobs.iter().map(|job| job.path.clone()));
            jobs = if is_first { self.read().waiting_for(&names, burst.end)? } else { Vec::new() };
        }
        // A first schema or node holds for the files that were there before it.
        for (path, _) in burst
            .rebound
            .iter()
            .filter(|(path, _)| [SCHEMA_FILE, NODE_FILE].iter().any(|name| name.as_bytes() == path.name()))
        {
            let (tx, dir) = (self.read(), path.parent().unwrap_or_default());
            if !tx.bound_above(&View::base(), &dir.join(b"-")?, SCHEMA_FILE)?.is_empty() {
                affected.extend(tx.objects_within(&dir)?);
            }
        }
        let flags = self.read().flags_after(&affected)?;
        self.change("", |tx| flags.iter().try_for_each(|(path, flags)| tx.set_flags(path, *flags)))?;
        Ok(flags.into_iter().map(|(path, _)| path).collect())
    }
}

impl Tx<'_> {
    /// Each view that takes saves, by its own layer, as it was at `end`.
    fn writable_views(&self, end: Seq) -> Result<BTreeMap<LayerId, View>> {
        let views = self.contexts()?.into_iter().map(|context| context.view()).chain([View::base()]);
        Ok(views.filter_map(|view| Some((view.own?, view.at(end)))).collect())
    }

    fn bound_job(&self, view: &View, path: &ObjectPath) -> Result<Option<Job>> {
        // A released version's components are bound for good.
        let (entry, version) = (self.entry(view, path)?, self.bound_version(view, path)?);
        let version = version.filter(|version| {
            version.state != crate::model::State::Released
                && entry.is_some_and(|entry| entry.content == version.content)
        });
        Ok(version.map(|version| Job { path: path.clone(), version, view: view.clone() }))
    }

    fn jobs(&self, burst: &Burst) -> Result<Vec<Job>> {
        let (views, mut jobs) = (self.writable_views(burst.end)?, Vec::new());
        for (path, id) in &burst.saved {
            // One that has been rewritten since is read with the burst that did that.
            let then = self.get_at(&tables::version(path, id), burst.end)?.map(|then| then.content);
            let Some(version) = self.version(path, id)?.filter(|now| then == Some(now.content)) else { continue };
            // Check-in and propagation write their own.
            if id.db.is_private()
                && self.stored_configuration(path, &version)?.is_none_or(|stored| stored.of.1 != version.content)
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
            let job = views.get(layer).map_or(Ok(None), |view| self.bound_job(view, path))?;
            if let Some(job) = job.filter(|job| job.version.id.db.is_private())
                && self.configuration(path, &job.version)?.1 != *path
            {
                jobs.push(job);
            }
        }
        for (layer, view) in views.iter().filter(|_| burst.readers_changed) {
            let own = self.layer_entries(*layer)?.into_iter().filter(|(path, _)| !burst.saved_paths.contains(path));
            jobs.extend(
                own.filter_map(|(path, _)| self.bound_job(view, &path).transpose()).collect::<Result<Vec<_>>>()?,
            );
        }
        Ok(jobs)
    }

    fn waiting_for(&self, names: &BTreeSet<Vec<u8>>, end: Seq) -> Result<Vec<Job>> {
        let waiting = names.iter().map(|name| self.paths_under(&tables::wanting(name))).collect::<Result<Vec<_>>>()?;
        let (views, mut jobs) = (self.writable_views(end)?, Vec::new());
        for path in waiting.into_iter().flatten().collect::<BTreeSet<_>>() {
            for (layer, view) in &views {
                // A context reads only the versions that are its own.
                jobs.extend(self.bound_job(view, &path)?.filter(|job| job.version.layer() == *layer));
            }
        }
        Ok(jobs)
    }

    fn read_version(&self, job: &Job, mounts: &[PathBuf]) -> Result<Read> {
        let Job { path, version, view } = job;
        let (stored, (known, name)) = (self.stored_configuration(path, version)?, self.configuration(path, version)?);
        let source = self.version_if(path, version.origin.as_ref().or(version.parents.first()))?;
        let mut old = match source {
            Some(source) if stored.is_none() && known.is_empty() => self.configuration(path, &source)?,
            _ => (known, name),
        };
        old.0.follow_move(&old.1, path);
        // The same bytes under the same name are the same design, unless a save has just confirmed them.
        let same_bytes = old.0.of.1 == version.content;
        let keeps_snapshot = same_bytes && old.1 == *path && (stored.is_some() || version.unfilled);
        let mut new = Configuration::empty(version, if keeps_snapshot { old.0.snapshot.clone() } else { view.clone() });
        let linker = Linker { tx: self, view, mounts, path, settings: self.settings(view)? };
        let (mut wanted, mut ports) = (Vec::new(), None);
        if let Some(reading) = self.reading(view, path, version)? {
            ports = (reading.fault.is_none() && version.content.size > 0).then(|| reading.ports.clone());
            new.components = linker.link(&reading, &new.snapshot)?;
            (new.definitions, new.fault) = (reading.definitions.clone(), reading.fault.clone());
            let found: BTreeSet<_> =
                new.components.iter().filter(|c| c.location != Location::Unknown).map(|c| &c.name).collect();
            let open = reading
                .references
                .iter()
                .filter(|reference| reference.means == Means::Definition || !found.contains(&reference.name));
            wanted = open.map(|reference| wanted_name(reference).to_vec()).collect();
        }
        linker.inherit(&mut new, &old.0, same_bytes)?;
        Ok(Read { configuration: new, wanted, replaces: stored, ports })
    }
}
