//! Pins, and those that follow a rule such as "the most recent working version in `project`".
//!
//! A pin is an ordinary entry, so lookups know nothing of rules. It is moved by the operation that changes the
//! rule's answer. A save, an `unpin` or another pin ends the rule.

use std::collections::BTreeSet;

use super::lifecycle::{require, unfrozen_context};
use super::tables;
use crate::error::{Result, fail};
use crate::model::{Db, DefaultRule, Entry, LayerId, Name, ObjectPath, Version, View};
use crate::repo::transaction::{Tx, table};
use crate::repo::{databases, tree, versions};

/// Pins the version that the rule chooses, now and whenever its answer changes.
pub fn pin_rule(tx: &mut Tx, context: &Name, path: &ObjectPath, db: &Db, rule: DefaultRule) -> Result<()> {
    let version = databases::chosen_by(tx, path, db, rule)?;
    pin(tx, context, path, &version)?;
    tx.put(tables::pin_rule(path, require(tx, context)?.pins), &(context.clone(), db.clone(), rule))
}

/// Moves the pins on objects whose versions this operation has changed.
pub fn follow_pin_rules(tx: &mut Tx) -> Result<()> {
    let paths = tx.changed_paths(table::Versions);
    move_pins(tx, paths)
}

/// Moves every pin whose rule now gives another version.
pub fn review_pin_rules(tx: &mut Tx) -> Result<()> {
    let paths =
        tx.by_path(&tables::pin_rules(), crate::model::Seq::LIVE).map(|row| Ok(row?.0)).collect::<Result<_>>()?;
    move_pins(tx, paths)
}

fn move_pins(tx: &mut Tx, paths: BTreeSet<ObjectPath>) -> Result<()> {
    for path in paths {
        for row in tx.scan(&tables::pin_rules().path(&path), crate::model::Seq::LIVE) {
            let (key, (name, db, rule)) = row?;
            let context =
                tx.get(&tables::context(&name))?.filter(|context| tables::pin_rule(&path, context.pins) == key);
            let Some(context) = context.filter(|context| context.frozen.is_none()) else { continue };
            let Some(pinned) = tree::row(tx, context.pins, &path)? else { continue };
            let chosen = versions::newest_in(tx, &path, &db, |version| rule.admits(version))?;
            if chosen.is_some_and(|chosen| Some(chosen.id) != pinned.version)
                && tree::make_way(tx, &context.view(), &path).is_ok()
            {
                pin_rule(tx, &name, &path, &db, rule)?;
            }
        }
    }
    Ok(())
}

pub(super) fn put_choice(
    tx: &mut Tx,
    layer: LayerId,
    seen_through: &View,
    path: &ObjectPath,
    version: &Version,
) -> Result<()> {
    if versions::find(tx, path, &version.id)?.is_none_or(|own| own.seq != version.seq) {
        let id = &version.id;
        fail!(Refused, "version {id} of {path} belongs to its name before a rename"; "name it so, or `cadfs restore` it first");
    }
    let entry = tree::entry_replacing(tx, tree::entry(tx, seen_through, path)?, version);
    tree::write_entry(tx, layer, path, &Entry { base: None, ..entry })
}

/// Binds `path` to this version in a context, whatever lies beneath.
pub fn pin(tx: &mut Tx, name: &Name, path: &ObjectPath, version: &Version) -> Result<()> {
    let context = unfrozen_context(tx, name)?;
    let view = context.view();
    tree::make_way(tx, &view, path)?;
    tree::provide_directories(tx, &view, path, true)?;
    tx.remove(tables::pin_rule(path, context.pins))?;
    rebinding(tx, &view, path, |tx| put_choice(tx, context.pins, &view, path, version))
}

/// Runs a change to the pins, and drops side files that would then be paired with another version.
fn rebinding(tx: &mut Tx, view: &View, path: &ObjectPath, change: impl FnOnce(&mut Tx) -> Result<()>) -> Result<()> {
    let content = |tx: &Tx| Ok::<_, crate::error::Error>(tree::entry(tx, view, path)?.map(|entry| entry.content));
    let before = content(tx)?;
    change(tx)?;
    if content(tx)? == before { Ok(()) } else { tree::drop_side_files(tx, view, path) }
}

/// The files that `layer` binds at or beneath `path`.
pub(super) fn choices_within(tx: &Tx, layer: LayerId, path: &ObjectPath) -> Result<Vec<ObjectPath>> {
    let chosen = tree::layer_entries(tx, layer)?.into_iter().filter(|(p, entry)| p.is_within(path) && !entry.is_dir());
    Ok(chosen.map(|(path, _)| path).collect())
}

/// Returns how many pins there were at or beneath `path`.
pub fn unpin(tx: &mut Tx, name: &Name, path: &ObjectPath) -> Result<usize> {
    let context = unfrozen_context(tx, name)?;
    let pinned = choices_within(tx, context.pins, path)?;
    if pinned.is_empty() {
        fail!(NotFound, "`{name}` has no pin on {path}"; "`cadfs context show {name}` lists its pins");
    }
    for path in &pinned {
        rebinding(tx, &context.view(), path, |tx| tree::remove_row(tx, context.pins, path))?;
    }
    Ok(pinned.len())
}
