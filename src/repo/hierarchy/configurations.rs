//! Storing a version's configuration, with the reverse tables. Those only ever say "perhaps", and each use checks.

use super::tables;
use crate::error::Result;
use crate::model::{Configuration, ObjectPath, Seq, Version, View};
use crate::repo::transaction::{Renaming, Tx};
use crate::repo::{contexts, operations, versions};

pub struct Configured {
    pub configuration: Configuration,
    /// It differs from the object's name if that has been renamed since.
    pub name: ObjectPath,
}

pub fn stored_configuration(tx: &Tx, path: &ObjectPath, version: &Version) -> Result<Option<Configuration>> {
    Ok(tx.get(&tables::configuration(path, &version.id))?.filter(|stored| stored.of.0 == version.seq))
}

/// A version that has no components has an empty one.
pub fn configuration(tx: &Tx, path: &ObjectPath, version: &Version) -> Result<Configuration> {
    Ok(configured(tx, path, version)?.configuration)
}

/// As `configuration`, with the name that the object had in it.
pub fn configured(tx: &Tx, path: &ObjectPath, version: &Version) -> Result<Configured> {
    let found = versions::under_earlier_names(tx, path, version, |name| stored_configuration(tx, name, version))?;
    let configuration = match found.row {
        Some(stored) => stored,
        None => Configuration::empty(version, view_of(tx, version)?.at(version.seq)),
    };
    Ok(Configured { configuration, name: found.name })
}

/// As `configuration`, without what commands have changed after `horizon`. What was only read later counts.
pub(super) fn configuration_until(
    tx: &Tx,
    path: &ObjectPath,
    version: &Version,
    horizon: Seq,
) -> Result<Configuration> {
    let Configured { mut configuration, name } = configured(tx, path, version)?;
    let key = tables::configuration(&name, &version.id);
    if horizon == Seq::LIVE || version.seq > horizon || tx.written(&key, Seq::LIVE)? <= Some(horizon) {
        return Ok(configuration);
    }
    let mut past = tx.past(&key).collect::<Result<Vec<_>>>()?;
    past.sort_by_key(|row| row.seq);
    let mut before = None;
    for row in past {
        if row.seq > horizon && operations::is_operation(tx, row.seq)? {
            // With no row before, the command gave it its first components.
            let empty = || Configuration::empty(version, configuration.snapshot.clone());
            let is_renumbered =
                row.value.as_ref().is_some_and(|first| first.components.iter().any(|part| !part.name.is_empty()));
            configuration = before.unwrap_or_else(|| if is_renumbered { configuration.clone() } else { empty() });
            break;
        }
        before = row.value.filter(|value| value.of.0 == version.seq);
    }
    Ok(configuration)
}

/// The view that a version was saved in.
fn view_of(tx: &Tx, version: &Version) -> Result<View> {
    let view = version.context.as_ref().map_or(Ok(None), |(name, _)| contexts::view_at(tx, name, version.seq))?;
    Ok(view.unwrap_or_else(View::base))
}

pub fn put_configuration(
    tx: &mut Tx,
    path: &ObjectPath,
    version: &Version,
    configuration: &Configuration,
) -> Result<()> {
    let key = tables::configuration(path, &version.id);
    let configuration = Configuration { of: (version.seq, version.content), ..configuration.clone() };
    match tx.get(&key)? {
        None if configuration.is_empty() => return Ok(()),
        Some(old) if old == configuration => return Ok(()),
        _ => tx.put(key, &configuration)?,
    }
    for component in configuration.components.iter().filter_map(|component| component.path()) {
        tx.mark(tables::users(component).path(path), true)?;
    }
    configuration.definitions.iter().try_for_each(|name| tx.mark(tables::definers(name).path(path), true))
}

/// Every object that has had `path` as a component in some version.
pub fn possible_users(tx: &Tx, path: &ObjectPath) -> Result<Vec<ObjectPath>> {
    tx.paths_under(&tables::users(path))
}

/// Whether any version of the object has a configuration under this name.
pub fn has_configurations(tx: &Tx, path: &ObjectPath) -> bool {
    tx.scan(&tables::configurations().path(path), Seq::LIVE).next().is_some()
}

/// Follows a renaming of versions.
pub fn rename_configured(tx: &mut Tx, rename: Renaming) -> Result<()> {
    tx.rewrite_references(&tables::configurations(), Some(tables::configuration), rename).map(drop)
}
