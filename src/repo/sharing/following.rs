//! What a check-in does to the branches. Every store works it out alike, so none of it is sent.

use std::collections::BTreeMap;

use super::{branches, tables};
use crate::error::Result;
use crate::model::{BranchItem, BranchRow, ObjectPath};
use crate::repo::agreement;
use crate::repo::databases::TreeEdit;
use crate::repo::transaction::Tx;

/// Where an item goes when the tree's renames take its path to `to`. A pin stays with a version that stays.
fn moved(tx: &Tx, from: &ObjectPath, to: &ObjectPath, mut item: BranchItem) -> Result<Option<BranchItem>> {
    let holder = item.origin.take().unwrap_or(from.clone());
    if item.version.is_some() && !agreement::has_twin(tx, &holder, to, item.version.as_ref())? {
        item.origin = Some(holder);
    }
    if !agreement::has_twin(tx, from, to, item.base.as_ref())? {
        item.base = None;
    }
    Ok((!item.is_pin || item.origin.is_none()).then_some(item))
}

/// Whether the branch's other items leave room for one at `to`.
fn has_room(rows: &BTreeMap<ObjectPath, BranchRow>, to: &ObjectPath, item: &BranchItem) -> bool {
    let is_dir = |item: &BranchItem| item.shape.is_some_and(|shape| shape.is_dir());
    let is_closed =
        item.shape.is_some() && to.ancestors().any(|dir| rows.get(&dir).is_some_and(|row| !is_dir(&row.item)));
    let mut later = rows.range(to.clone()..).take_while(|(path, _)| path.as_bytes().starts_with(to.as_bytes()));
    !is_closed
        && !later.any(|(path, row)| path == to || (!is_dir(item) && row.item.shape.is_some() && path.is_within(to)))
}

/// Has the branches follow a check-in's renames, and drop the changes that it has brought to the tree.
pub(super) fn follow_in_branches(tx: &mut Tx, edit: &TreeEdit) -> Result<()> {
    let branches =
        tx.values(&tables::shared_names())?.into_iter().filter(|known| known.db == edit.db && !known.is_label);
    let went: BTreeMap<_, _> = edit.moves.iter().map(|moved| (moved.from.clone(), moved.to.clone())).collect();
    for known in branches {
        let rows = branches::rows(tx, &known.db, &known.shared)?;
        let context = branches::local(tx, &known)?.filter(|context| context.frozen.is_none());
        let mut items = BTreeMap::new();
        let mut so_far = rows.clone();
        for (from, row) in &rows {
            let has = |path: &ObjectPath| {
                !row.item.is_pin && edit.rows.get(path).is_some_and(|(_, new)| new.shape() == row.item.shape)
            };
            let to = from.destination(&went).filter(|to| known.follows && has_room(&so_far, to, &row.item));
            let item = to.as_ref().map_or(Ok(None), |to| moved(tx, from, to, row.item.clone()))?;
            let Some((to, item)) = to.zip(item) else {
                // One that says all has to go on saying this.
                let after = (!known.follows).then(|| BranchItem { is_pin: true, base: None, ..row.item.clone() });
                items.extend(has(from).then(|| (from.clone(), after.filter(|after| after.shape.is_some()))));
                continue;
            };
            branches::put_row(tx, &known, &to, Some(item.clone()), row.is_passed_over)?;
            so_far.insert(to.clone(), row.clone());
            items.insert(from.clone(), None);
            items.insert(to.clone(), (!has(&to)).then_some(item));
        }
        match context {
            Some(context) => branches::take(tx, &known, &context, &items)?,
            None => items.into_iter().try_for_each(|(path, item)| branches::put_row(tx, &known, &path, item, false))?,
        }
    }
    Ok(())
}
