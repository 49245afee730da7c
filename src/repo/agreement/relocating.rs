//! Taking the store's own things along when a shared rename arrives: private versions, and what contexts bind.

use std::collections::BTreeMap;

use super::tables;
use crate::error::Result;
use crate::model::{Db, Entry, LayerId, Named, ObjectPath, Presence, Version, VersionId, View};
use crate::repo::transaction::Tx;
use crate::repo::{attributes, contexts, databases, tree, validation, versions};

/// Gives `to` the private versions of `from`, unless it has others of its own.
fn carry_private(tx: &mut Tx, from: &ObjectPath, to: &ObjectPath) -> Result<()> {
    if let Some(numbers) = versions::numbers_to_carry(tx, from, to, &Db::PRIVATE)? {
        versions::carry_numbers(tx, [from, to], &Db::PRIVATE, numbers)?;
        attributes::carry_generic_if_none(tx, from, to)?;
    }
    Ok(())
}

/// Whether the version that `from` has under this name is at `to` as well.
pub fn has_twin(tx: &Tx, from: &ObjectPath, to: &ObjectPath, id: Option<&VersionId>) -> Result<bool> {
    versions::find_if(tx, from, id)?.map_or(Ok(false), |version| Ok(versions::twin(tx, to, &version)?.is_some()))
}

/// Gives a file a version under its new name, where its own could not go along.
pub fn remake(tx: &mut Tx, view: &View, [from, to]: [&ObjectPath; 2], entry: &Entry) -> Result<()> {
    let Some(old) = versions::find_if(tx, from, entry.version.as_ref())? else { return Ok(()) };
    let message = format!("from {from}@{}", old.id);
    let new = tree::add_successor(tx, view, to, entry, |new| Version { message, author: old.author.clone(), ..new })?;
    attributes::copy_description(tx, (from, &old), (to, &new))?;
    carry_constraints(tx, &Named::new(from, &old.id), &Named::new(to, &new.id))
}

/// Puts a file of the base layer under another name. With `is_rebound`, the caller then binds a shared version there.
pub(super) fn relocate(tx: &mut Tx, from: &ObjectPath, to: &ObjectPath, entry: &Entry, is_rebound: bool) -> Result<()> {
    let base = View::base();
    let Some(id) = &entry.version else { return tree::set_entry(tx, &base, to, entry.clone()).map(drop) };
    carry_private(tx, from, to)?;

    if has_twin(tx, from, to, Some(id))? {
        tree::set_entry(tx, &base, to, entry.clone())?;
    } else {
        tree::set_entry(tx, &base, to, Entry { version: None, ..entry.clone() })?;
        if is_rebound {
            return Ok(());
        }
        return remake(tx, &base, [from, to], entry);
    }
    carry_constraints(tx, &Named::new(from, id), &Named::new(to, id))?;
    databases::reflag(tx, to)
}

/// A version keeps its constraints under a new name, unless it has them there already.
pub(super) fn carry_constraints(tx: &mut Tx, from: &Named, to: &Named) -> Result<()> {
    match versions::named(tx, to)? {
        Some(version) if validation::constraints(tx, &to.path, &version)?.is_empty() => {
            validation::carry_equivalences(tx, from, to)
        }
        _ => Ok(()),
    }
}

/// What we have removed or renamed has another shared name now, and is absent under that as it was under the old.
pub(super) fn move_absence(tx: &mut Tx, from: &ObjectPath, to: &ObjectPath) -> Result<()> {
    if tx.get(&tables::formerly_private(from))?.is_some() {
        tx.mark(tables::formerly_private(to), true)?;
    }
    let Some(mut hidden) = tree::row(tx, LayerId::BASE, from)?.filter(|hidden| !hidden.is_present()) else {
        return Ok(());
    };
    if tree::entry(tx, &View::base(), to)?.is_none() {
        carry_private(tx, from, to)?;
        if !has_twin(tx, from, to, hidden.version.as_ref())? {
            hidden.version = None;
        }
        tree::write_entry(tx, LayerId::BASE, to, &hidden)?;
    }
    Ok(())
}

/// Has the changes and the pins of the contexts that lie on the base layer follow.
pub fn follow_in_contexts(tx: &mut Tx, went: &BTreeMap<ObjectPath, ObjectPath>) -> Result<()> {
    for context in if went.is_empty() { Vec::new() } else { contexts::all(tx)? } {
        if context.follows_base() {
            for layer in [context.own, context.pins] {
                follow_in_layer(tx, &context.view(), layer, went)?;
            }
            let dirs = tree::layer_entries(tx, context.own)?.into_iter().map(|(dir, _)| dir);
            contexts::drop_emptied(tx, &context, &dirs.filter(|dir| dir.destination(went).is_some()).collect())?;
        }
    }
    Ok(())
}

fn follow_in_layer(tx: &mut Tx, view: &View, layer: LayerId, went: &BTreeMap<ObjectPath, ObjectPath>) -> Result<()> {
    for (from, mut entry) in tree::layer_entries(tx, layer)? {
        let Some(to) = from.destination(went).filter(|_| !entry.implied && entry.presence != Presence::Unsaved) else {
            continue;
        };
        let is_shown = entry.is_present();
        let is_misfit = is_shown && !entry.is_dir() && tree::entry(tx, view, &to)?.is_some_and(|there| there.is_dir());
        let is_removed = |dir: ObjectPath| matches!(tree::row(tx, layer, &dir), Ok(Some(dir)) if !dir.is_present());
        let is_covering =
            !(is_shown && entry.is_dir()) && tree::children(tx, &View::of_layer(layer), &to)?.next().is_some();
        if is_misfit
            || is_covering
            || (is_shown && to.ancestors().any(is_removed))
            || tree::row(tx, layer, &to)?.is_some_and(|there| !there.implied)
            || (is_shown && tree::make_way(tx, view, &to).is_err())
        {
            continue;
        }
        if entry.version.is_some() {
            carry_private(tx, &from, &to)?;
            if is_shown && !has_twin(tx, &from, &to, entry.version.as_ref())? {
                // A pin means that very version. A change can be made again.
                if view.own == Some(layer) {
                    remake(tx, view, [&from, &to], &entry)?;
                    tree::remove_row(tx, layer, &from)?;
                }
                continue;
            }
            if !has_twin(tx, &from, &to, entry.base.as_ref())? {
                let base = versions::find_if(tx, &from, entry.base.as_ref())?;
                let beneath =
                    tree::entry(tx, &View::base(), &to)?.filter(|beneath| base.is_some_and(|base| base.holds(beneath)));
                entry.base = beneath.and_then(|beneath| beneath.version);
            }
        }
        if is_shown {
            tree::provide_directories(tx, view, &to, entry.is_shared())?;
        }
        tree::write_entry(tx, layer, &to, &entry)?;
        match entry.is_dir() && is_shown {
            true => tree::write_entry(tx, layer, &from, &Entry { implied: true, ..entry })?,
            false => tree::remove_row(tx, layer, &from)?,
        }
    }
    Ok(())
}
