//! Bringing the rows of an earlier format up to date, when a store is mounted.
//!
//! The steps are one record that also says they have been taken, so a kill leaves them done or not begun. The shared
//! trees take many records, of which only the last makes them count.
//! The store's `format` file moves on before the first record, so no earlier release ever reads one.

use std::collections::BTreeSet;

use super::earlier_trees::{build_trees, has_trees};
use super::tables;
use crate::error::Result;
use crate::model::{EARLIER_GIT, Entry, LayerId, ObjectPath, Presence, Seq, View};
use crate::repo::transaction::{Repo, Tx};
use crate::repo::{contexts, databases, operations, tree};

type Step = fn(&mut Tx) -> Result<()>;

/// In order. A step's name is stored, and never changes.
const STEPS: &[(&str, Step)] = &[
    ("setbacks of the clock", |tx| operations::find_setbacks(tx)),
    ("one .git", gather_git),
    ("exact patterns", |tx| tree::mark_patterns_changed(tx)),
];

/// Format 1 versioned `.git`, and each context had its own. That of `default` becomes the one for all, and a context
/// that had changed it keeps a copy of its own beside it. The versions stay in the history.
fn gather_git(tx: &mut Tx) -> Result<()> {
    let frozen = contexts::all(tx)?.into_iter().filter(|context| !context.is_label && context.frozen.is_some());
    let views = contexts::working_views(tx)?.into_iter().map(|view| (view.own, view));
    let mut hidden = Vec::new();
    for (layer, view) in views.chain(frozen.map(|context| (Some(context.own), context.view()))) {
        let layer = layer.unwrap_or(LayerId::BASE);
        let rows =
            tree::rows(tx, layer, Seq::LIVE).filter(|row| row.as_ref().map_or(true, |(path, _)| path.is_in_git()));
        let rows = rows.collect::<Result<Vec<_>>>()?;
        let changed = rows.iter().filter(|(_, entry)| !entry.is_dir() && entry.bound() != entry.base.as_ref());
        let tops: BTreeSet<_> = changed
            .filter_map(|(path, _)| path.ancestors().chain([path.clone()]).filter(ObjectPath::is_in_git).min())
            .collect();
        for top in tops {
            copy_git(tx, &view, &top)?;
        }
        hidden.extend(rows.into_iter().filter(|_| view.own.is_some()).map(|(path, entry)| (layer, path, entry)));
    }
    for (layer, path, entry) in hidden {
        match entry.is_shared() {
            true => tree::write_entry(tx, layer, &path, &Entry { presence: Presence::Moved, base: None, ..entry })?,
            false => tree::remove_row(tx, layer, &path)?,
        }
        databases::reflag(tx, &path)?;
    }
    Ok(())
}

fn copy_git(tx: &mut Tx, view: &View, top: &ObjectPath) -> Result<()> {
    let as_it_was = view.at(Seq::LIVE);
    let Some(entry) = tree::visible(tx, &as_it_was, top)? else { return Ok(()) };
    let beneath = tree::walk(tx, &as_it_was, top)?;
    let is_first = tree::row(tx, LayerId::GIT, top)?.is_none();
    let Some(place) =
        (if is_first { Some(top.clone()) } else { top.sibling(EARLIER_GIT).filter(|_| view.own.is_some()) })
    else {
        return Ok(());
    };
    let home = if is_first { View::base() } else { view.clone() };
    for (path, entry) in std::iter::once((top.clone(), entry)).chain(beneath) {
        let path = path.moved(top, &place)?;
        let copy =
            Entry { presence: Presence::Unversioned, version: None, link: None, file: tx.new_file(&path), ..entry };
        tree::set_entry(tx, &home, &path, copy)?;
    }
    Ok(())
}

pub fn upgrade(repo: &Repo) -> Result<()> {
    repo.change("", |tx| {
        for (name, step) in STEPS {
            if tx.get(&tables::upgrade(name))?.is_none() {
                step(tx)?;
                tx.mark(tables::upgrade(name), true)?;
            }
        }
        Ok(())
    })?;
    if !has_trees(&repo.read())? {
        build_trees(repo)?;
    }
    repo.store.sync()
}
