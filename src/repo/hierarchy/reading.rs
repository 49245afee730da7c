//! Running the right reader on a version's bytes, and which external readers may run.

use std::sync::Arc;

use lru::LruCache;
use parking_lot::Mutex;

use super::tables;
use crate::error::{Result, fail};
use crate::formats::{Format, Reading, external};
use crate::model::{Content, FileKind, ObjectPath, Version, View};
use crate::repo::transaction::Tx;
use crate::repo::tree;

const CACHE_BYTES: usize = 16 << 20;
const NOT_FETCHED: &str = "it has not all been fetched; see `cadfs fetch`";

#[derive(Clone, PartialEq, Eq, Hash)]
enum Reader {
    BuiltIn(Format),
    Command(String),
}

/// The last readings of files that cost something to read, and their weight in all.
pub struct Cache(Mutex<(Readings, usize)>);

type Readings = LruCache<(Content, Reader), Arc<Reading>>;

impl Default for Cache {
    fn default() -> Self {
        Self(Mutex::new((LruCache::unbounded(), 0)))
    }
}

impl Cache {
    fn get_or_read(&self, key: (Content, Reader), read: impl FnOnce() -> Reading) -> Arc<Reading> {
        if let Some(known) = self.0.lock().0.get(&key) {
            return known.clone();
        }
        let weight = |reading: &Reading| reading.weight() + 512;
        let reading = Arc::new(read());
        let (readings, total) = &mut *self.0.lock();
        *total += weight(&reading);
        *total -= readings.put(key, reading.clone()).map_or(0, |old| weight(&old));
        while *total > CACHE_BYTES {
            *total -= readings.pop_lru().map_or(*total, |(_, old)| weight(&old));
        }
        reading
    }
}

/// `None` if no reader is for this file.
pub fn reading(tx: &Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<Option<Arc<Reading>>> {
    let settings = tree::settings(tx, view)?;
    let named = settings.readers.iter().find(|(files, _)| files.names(path.as_bytes(), false));
    let reader =
        named.map(|(_, command)| Reader::Command(command.clone())).or(Format::of(path.name()).map(Reader::BuiltIn));
    reader.map_or(Ok(None), |reader| read(tx, reader, version))
}

/// Reads what the view has at `path` in a format, whatever its name says.
pub(super) fn reading_at(tx: &Tx, view: &View, path: &ObjectPath, format: Format) -> Result<Option<Arc<Reading>>> {
    tree::bound_version(tx, view, path)?.map_or(Ok(None), |version| read(tx, Reader::BuiltIn(format), &version))
}

fn read(tx: &Tx, reader: Reader, version: &Version) -> Result<Option<Arc<Reading>>> {
    if version.kind != FileKind::File {
        return Ok(None);
    }
    if let Reader::Command(command) = &reader
        && !is_trusted(tx, command)?
    {
        let mut refused = Reading::default();
        refused.fault = Some(format!("its reader `{command}` is not trusted, and has not been run; see `cadfs trust`"));
        return Ok(Some(refused.into()));
    }
    if tx.blobs().can_fetch() && !tx.blobs().is_here(version.content)? {
        let mut absent = Reading::default();
        absent.fault = Some(NOT_FETCHED.into());
        return Ok(Some(absent.into()));
    }
    let file = tx.blobs().reader(version.content);
    Ok(Some(tx.repo.memory::<Cache>().get_or_read((version.content, reader.clone()), || match &reader {
        Reader::BuiltIn(format) => format.read(file),
        Reader::Command(command) => external::read(command, file),
    })))
}

/// Whether there was nothing to read, because the bytes are still on a server.
pub(super) fn lacks_bytes(reading: &Reading) -> bool {
    reading.fault.as_deref() == Some(NOT_FETCHED)
}

pub fn is_trusted(tx: &Tx, command: &str) -> Result<bool> {
    Ok(tx.get(&tables::trusted(command))?.is_some())
}

pub fn set_trust(tx: &mut Tx, command: &str, trusted: bool) -> Result<()> {
    match (trusted, is_trusted(tx, command)?) {
        (true, _) => tx.put(tables::trusted(command), &command.to_owned()),
        (false, true) => tx.remove(tables::trusted(command)),
        (false, false) => fail!(NotFound, "that command is not trusted"; "`cadfs trust` lists those that are"),
    }
}

pub fn trusted_commands(tx: &Tx) -> Result<Vec<String>> {
    tx.values(&tables::all_trusted())
}
