//! Remembering where what was privately renamed is in the shared tree.
//!
//! A tool's save is often a rename too, so these are only candidates. `renames_among` decides, from the trees.

use std::collections::{BTreeSet, HashMap};

use super::index::missing;
use super::tables;
use crate::error::Result;
use crate::model::{LayerId, ObjectPath, Presence, Seq, Shape, View};
use crate::repo::transaction::Tx;
use crate::repo::{databases, tree, versions};

/// Each new name with its shared one, oldest first.
pub(super) fn candidates(tx: &Tx) -> Result<Vec<(ObjectPath, ObjectPath)>> {
    let mut rows = tx.by_path(&tables::came_from(), Seq::LIVE).collect::<Result<Vec<_>>>()?;
    rows.sort_by_key(|(_, (_, seq))| *seq);
    Ok(rows.into_iter().map(|(to, (from, _))| (to, from)).collect())
}

pub(super) fn remember(tx: &mut Tx, to: &ObjectPath, from: &ObjectPath) -> Result<()> {
    let key = tables::came_from().path(to);
    let seq = tx.seq;
    if tx.get(&key)?.is_some_and(|(known, _)| known == *from) { Ok(()) } else { tx.put(key, &(from.clone(), seq)) }
}

pub fn forget_rename(tx: &mut Tx, to: &ObjectPath) -> Result<()> {
    tx.remove(tables::came_from().path(to))
}

/// Whether something was at `path` at the last point of agreement, and is in the shared tree still.
fn is_agreed(tx: &Tx, shared: &View, path: &ObjectPath, is_dir: bool) -> Result<bool> {
    let is_like = |shape: Shape| shape.is_dir() == is_dir;
    Ok(tree::entry(tx, shared, path)?.is_some_and(|entry| is_like(Shape::from(&entry)))
        && tx.get(&tables::agreements().path(path))?.is_none_or(|agreed| agreed.shape.is_some_and(is_like)))
}

/// For the paths that a rename of `from` is about to move, each with whether it is a directory.
pub fn note_renames(tx: &mut Tx, from: &ObjectPath, to: &ObjectPath, paths: &[(&ObjectPath, bool)]) -> Result<()> {
    let shared = databases::shared_view(tx)?;
    for &(old, is_dir) in paths.iter().filter(|_| !shared.stack.is_empty()) {
        let new = old.moved(from, to)?;
        let source = match is_agreed(tx, &shared, old, is_dir)? {
            true => Some(old.clone()),
            false => tx.get(&tables::came_from().path(old))?.map(|(source, _)| source),
        };
        match source {
            Some(source) if source == new => forget_rename(tx, old)?,
            Some(source) if !is_agreed(tx, &shared, &new, is_dir)? => remember(tx, &new, &source)?,
            _ => {}
        }
    }
    Ok(())
}

/// For a store of an earlier format, which did not remember them: by the earlier names, or else by the files' identities.
pub fn find_earlier_renames(tx: &mut Tx) -> Result<()> {
    let missing = BTreeSet::from_iter(missing(tx, &ObjectPath::root())?);
    let mut left = HashMap::new();
    for path in &missing {
        let hidden = tree::row(tx, LayerId::BASE, path)?.filter(|hidden| hidden.presence == Presence::Moved);
        left.extend(hidden.map(|hidden| (hidden.file, path.clone())));
    }
    let shared = databases::shared_view(tx)?;
    for (path, entry) in if left.is_empty() { Vec::new() } else { tree::walk(tx, &View::base(), &ObjectPath::root())? }
    {
        if tree::entry(tx, &shared, &path)?.is_none() {
            let by_name = versions::earlier_names(tx, &path)?.into_iter().map(|earlier| earlier.path);
            let files = versions::all(tx, &path)?.into_iter().map(|version| version.file).chain([entry.file]);
            let mut sources = by_name.chain(files.filter_map(|file| left.get(&file).cloned()));
            if let Some(source) = sources.find(|source| missing.contains(source)) {
                remember(tx, &path, &source)?;
            }
        }
    }
    Ok(())
}
