//! Working out the configuration of a version that has been saved.

use std::path::PathBuf;

use super::configurations::{Configured, configured, stored_configuration};
use super::finding::Finder;
use super::linking::{inherit, link};
use super::reading::{lacks_bytes, reading};
use super::unfolding::{Unfolded, unfold};
use crate::error::Result;
use crate::model::{Component, Configuration, ObjectPath, Version, View};
use crate::repo::transaction::Tx;
use crate::repo::{tree, versions};

/// What reading a version gives.
pub struct Read {
    pub configuration: Configuration,
    /// The names that could change it by appearing.
    pub wanted: Vec<Vec<u8>>,
    pub doubts: Vec<String>,
    /// The row that it is to take the place of.
    pub replaces: Option<Configuration>,
    /// Unless the file could not be read.
    pub ports: Option<Vec<String>>,
    /// It, or a file that it includes, has not been fetched.
    pub is_unread: bool,
}

/// Reads a version, and works out its configuration with its names looked up in `view`. It writes nothing.
pub fn read_version(tx: &Tx, view: &View, path: &ObjectPath, version: &Version, mounts: &[PathBuf]) -> Result<Read> {
    let stored = stored_configuration(tx, path, version)?;
    let known = configured(tx, path, version)?;
    let source = versions::find_if(tx, path, version.source())?;
    let Configured { configuration: mut old, name: old_name } = match source {
        Some(source) if stored.is_none() && known.configuration.is_empty() => configured(tx, path, &source)?,
        _ => known,
    };
    old.follow_move(&old_name, path);
    // The same bytes under the same name are the same design, unless a save has just confirmed them.
    let same_bytes = old.of.1 == version.content;
    let keeps_snapshot = same_bytes && old_name == *path && (stored.is_some() || version.unfilled);
    let mut new = Configuration::empty(version, if keeps_snapshot { old.snapshot.clone() } else { view.clone() });
    let mut unfolded = Unfolded::default();
    let mut ports = None;
    let mut is_unread = false;
    if let Some(reading) = self::reading(tx, view, path, version)? {
        let finder = Finder::new(tx, view, mounts, path)?;
        ports = (reading.fault.is_none() && version.content.size > 0).then(|| reading.ports.clone());
        unfolded = unfold(&finder, &reading)?;
        is_unread = lacks_bytes(&reading) || unfolded.sources.iter().any(|(_, source)| lacks_bytes(source));
        // What was found in these bytes elsewhere is better than what can be found without them.
        if is_unread && same_bytes && (stored.is_some() || lacks_bytes(&reading)) {
            new.components = old.components.clone();
            (new.definitions, new.fault) = (old.definitions.clone(), old.fault.clone());
        } else {
            new.components = link(&finder, std::mem::take(&mut unfolded.resolved), &new.snapshot)?;
            (new.definitions, new.fault) = (reading.definitions.clone(), reading.fault.clone());
        }
    }
    // A label may have these bytes with an earlier header, and with what that made them need.
    if keeps_snapshot && !unfolded.sources.is_empty() {
        let is_lost = |was: &&Component| {
            let is_there = was.path().is_some_and(|part| matches!(tree::bound_version(tx, view, part), Ok(Some(_))));
            is_there && was.name.starts_with(b"/") && new.components.iter().all(|now| now.location != was.location)
        };
        let lost = Vec::from_iter(old.components.iter().filter(is_lost).cloned());
        new.components.extend(lost);
    }
    inherit(tx, &mut new, &old, same_bytes)?;
    let (wanted, doubts) = (Vec::from_iter(unfolded.wanted), Vec::from_iter(unfolded.doubts));
    Ok(Read { configuration: new, wanted, doubts, replaces: stored, ports, is_unread })
}
