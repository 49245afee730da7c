//! The rows of one layer, beneath any view.

use super::tables;
use crate::error::Result;
use crate::model::{Entry, LayerId, NODE_FILE, ObjectPath, Presence, SCHEMA_FILE, Seq, is_policy_file};
use crate::repo::transaction::{Renaming, Tx};
use crate::repo::{operations, versions};

pub struct LayerRow {
    pub layer: LayerId,
    pub path: ObjectPath,
    pub entry: Entry,
}

/// Each directory comes before its contents.
pub fn layer_entries(tx: &Tx, layer: LayerId) -> Result<Vec<(ObjectPath, Entry)>> {
    rows(tx, layer, Seq::LIVE).collect()
}

/// The row as a person knew it at `at`: as it was before any save that was then under way began.
pub fn settled_entry(tx: &Tx, layer: LayerId, path: &ObjectPath, mut at: Seq) -> Result<Option<Entry>> {
    let key = tables::entry(layer, path);
    // A file that was taken for a temporary has no row between its leaving and its history being given back.
    let mut given_back = None;
    while let (Some(entry), Some(seq)) = (tx.get_at(&key, at)?, tx.written(&key, at)?) {
        let is_step = match entry.presence {
            Presence::Unsaved => true,
            Presence::Removed { .. } | Presence::Moved => operations::containing(tx, seq)?.is_none(),
            Presence::Scratch { .. } => given_back.is_some(),
            Presence::Versioned | Presence::Unversioned => false,
        };
        if !is_step {
            return Ok(Some(entry));
        }
        let is_own = entry.presence == Presence::Moved && entry.version.is_some() && entry.version != entry.base;
        given_back = is_own.then_some(Entry { presence: Presence::Versioned, ..entry });
        at = seq.before();
    }
    Ok(given_back)
}

/// Writes a row and keeps the tables that are derived from rows in step.
pub fn write_entry(tx: &mut Tx, layer: LayerId, path: &ObjectPath, entry: &Entry) -> Result<()> {
    tx.put(tables::entry(layer, path), entry)?;
    if let Some(link) = entry.link {
        tx.mark(tables::links(link).path(path), true)?;
    }
    if layer.is_scratch() {
        return Ok(());
    }
    if entry.is_dir() {
        tx.mark(tables::directories().path(path), true)?;
    }
    note_policy_file(tx, path)
}

/// One layer's own row, which no view has interpreted.
pub fn row(tx: &Tx, layer: LayerId, path: &ObjectPath) -> Result<Option<Entry>> {
    row_at(tx, layer, path, Seq::LIVE)
}

/// As `row`, after operation `at`.
pub fn row_at(tx: &Tx, layer: LayerId, path: &ObjectPath, at: Seq) -> Result<Option<Entry>> {
    tx.get_at(&tables::entry(layer, path), at)
}

/// The record that last wrote or removed the row, up to `at`.
pub fn row_written(tx: &Tx, layer: LayerId, path: &ObjectPath, at: Seq) -> Result<Option<Seq>> {
    tx.written(&tables::entry(layer, path), at)
}

/// A layer's rows after operation `at`, each directory before its contents.
pub fn rows<'a>(tx: &Tx<'a>, layer: LayerId, at: Seq) -> impl Iterator<Item = Result<(ObjectPath, Entry)>> + use<'a> {
    tx.by_path(&tables::entries(layer), at)
}

/// The rows of every layer.
pub fn all_rows<'a>(tx: &Tx<'a>) -> impl Iterator<Item = Result<LayerRow>> + use<'a> {
    let rows = tx.scan(&tables::all_entries(), Seq::LIVE);
    rows.map(|row| row.map(|(key, entry)| LayerRow { layer: key.to_layer(), path: key.to_path(), entry }))
}

pub fn has_rows_in(tx: &Tx, layer: LayerId, dir: &ObjectPath) -> bool {
    tx.scan(&tables::entries(layer).inside(dir), Seq::LIVE).nth(usize::from(dir.is_root())).is_some()
}

/// The layer has nothing to say about the path any longer, so the next one decides.
pub fn remove_row(tx: &mut Tx, layer: LayerId, path: &ObjectPath) -> Result<()> {
    tx.remove(tables::entry(layer, path))
}

pub fn clear_layer(tx: &mut Tx, layer: LayerId) -> Result<()> {
    layer_entries(tx, layer)?.iter().try_for_each(|(path, _)| remove_row(tx, layer, path))
}

/// Follows a renaming of versions in every layer.
pub fn rename_bound(tx: &mut Tx, rename: Renaming) -> Result<()> {
    tx.rewrite_references(&tables::all_entries(), None, rename).map(drop)
}

/// Keeps the list of policy files, which lets `policy_faults` find them without walking the tree.
pub(super) fn note_policy_file(tx: &mut Tx, path: &ObjectPath) -> Result<()> {
    if [NODE_FILE, SCHEMA_FILE].iter().any(|name| name.as_bytes() == path.name()) {
        versions::mark_described(tx)?;
    } else if is_policy_file(path.name()) {
        tx.mark(tables::policy_files().path(path), true)?;
    }
    Ok(())
}
