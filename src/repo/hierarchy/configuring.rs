//! Working out the configuration of a version that has been saved.

use std::collections::BTreeSet;
use std::path::PathBuf;

use super::configurations::{Configured, configured, stored_configuration};
use super::linking::{Linker, wanted_name};
use super::reading::reading;
use crate::error::Result;
use crate::formats::Means;
use crate::model::{Configuration, Location, ObjectPath, Version, View};
use crate::repo::transaction::Tx;
use crate::repo::{tree, versions};

/// What reading a version gives.
pub struct Read {
    pub configuration: Configuration,
    /// The names that could change it by appearing.
    pub wanted: Vec<Vec<u8>>,
    /// The row that it is to take the place of.
    pub replaces: Option<Configuration>,
    /// Unless the file could not be read.
    pub ports: Option<Vec<String>>,
}

/// Reads a version, and works out its configuration with its names looked up in `view`. It writes nothing.
pub fn read_version(tx: &Tx, view: &View, path: &ObjectPath, version: &Version, mounts: &[PathBuf]) -> Result<Read> {
    let stored = stored_configuration(tx, path, version)?;
    let known = configured(tx, path, version)?;
    let source = versions::find_if(tx, path, version.origin.as_ref().or(version.parents.first()))?;
    let Configured { configuration: mut old, name: old_name } = match source {
        Some(source) if stored.is_none() && known.configuration.is_empty() => configured(tx, path, &source)?,
        _ => known,
    };
    old.follow_move(&old_name, path);
    // The same bytes under the same name are the same design, unless a save has just confirmed them.
    let same_bytes = old.of.1 == version.content;
    let keeps_snapshot = same_bytes && old_name == *path && (stored.is_some() || version.unfilled);
    let mut new = Configuration::empty(version, if keeps_snapshot { old.snapshot.clone() } else { view.clone() });
    let linker = Linker { tx, view, mounts, path, settings: tree::settings(tx, view)? };
    let mut wanted = Vec::new();
    let mut ports = None;
    if let Some(reading) = self::reading(tx, view, path, version)? {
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
    linker.inherit(&mut new, &old, same_bytes)?;
    Ok(Read { configuration: new, wanted, replaces: stored, ports })
}
