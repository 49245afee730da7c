//! A rename in a shared tree, as every store makes it: the versions go along, and so does all that names the file.

use std::collections::BTreeMap;

use super::relocating::carry_constraints;
use crate::error::{Result, fail};
use crate::model::{Db, Entry, LayerId, Move, Named, ObjectPath, Version, View};
use crate::repo::databases::{self, TreeEdit};
use crate::repo::transaction::Tx;
use crate::repo::{attributes, hierarchy, notices, tree, validation, versions};

/// Takes the old name out of the tree, and gives the new one its history. The caller puts something there.
pub fn move_in_tree(tx: &mut Tx, db: &Db, moved: Move) -> Result<()> {
    let Move { from, to, carried } = &moved;
    let Some(entry) = databases::tree_entry(tx, db, from)? else { fail!(Invalid, "{from} is not there to be renamed") };
    if let Some(numbers) = *carried {
        for version in versions::carry_numbers(tx, [from, to], db, numbers)? {
            validation::copy_evidence(tx, &Named::new(from, &version.id), &Named::new(to, &version.id))?;
        }
        attributes::carry_generic_if_none(tx, from, to)?;
    }
    // Labels and times are to mean the same under the new name. Whoever made the rename has noted it already.
    if versions::earlier_names(tx, to)?.first().is_none_or(|earlier| earlier.path != *from) {
        versions::note_rename(tx, from, to)?;
        if entry.is_dir() && tree::row(tx, LayerId::BASE, to)?.is_none() {
            versions::carry_directory(tx, from, to)?;
        }
    }
    databases::place(tx, db, from, None)?;
    tx.moves.push((db.clone(), moved));
    Ok(())
}

/// Has constraints, attributes, shared components and subscriptions follow a check-in's renames. Each store does this
/// for itself, so none of it is sent. Returns those that no earlier database hides: each old name with the new.
pub fn follow_renames(tx: &mut Tx, edit: &TreeEdit) -> Result<BTreeMap<ObjectPath, ObjectPath>> {
    let Some(shared) = databases::shared_tree(tx, &edit.db)?.filter(|_| !edit.moves.is_empty()) else {
        return Ok(BTreeMap::new());
    };
    let all = databases::latest_view(tx)?;
    let mut went = BTreeMap::new();

    let mut shown = BTreeMap::new();
    for Move { from, to, .. } in &edit.moves {
        let old = edit.rows.get(from).and_then(|(old, _)| old.as_ref());
        let version = versions::find_if(tx, from, old.and_then(Entry::bound))?;
        if let Some(version) = &version {
            follow_file(tx, from, to, version)?;
        }
        went.insert(from.clone(), to.clone());
        let is_first = all.stack.iter().find(|(layer, _)| matches!(tree::row(tx, *layer, from), Ok(Some(_))));
        if is_first.is_some_and(|(layer, _)| *layer == shared.layer) {
            shown.insert(from.clone(), to.clone());
        }
    }
    hierarchy::follow_moves(tx, &View { own: None, ..View::of_layer(shared.layer) }, &went)?;

    for (from, to) in &shown {
        notices::move_subscriptions(tx, from, to)?;
    }
    Ok(shown)
}

fn follow_file(tx: &mut Tx, from: &ObjectPath, to: &ObjectPath, version: &Version) -> Result<()> {
    let Some(twin) = versions::twin(tx, to, version)? else { return Ok(()) };
    // What the name had for this version is from before it was last renamed away.
    if attributes::own_description(tx, to, &twin.id)?.is_some() {
        attributes::copy_description(tx, (from, version), (to, &twin))?;
    }
    carry_constraints(tx, &Named::new(from, &version.id), &Named::new(to, &twin.id))
}
