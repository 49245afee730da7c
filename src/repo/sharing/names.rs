//! Taking in a shared context or label, and what it is called here.
//!
//! One of our own that has the name is left alone, and the shared one gets its database's name as a prefix.

use super::arrival::Arrival;
use super::branches::{self, choices};
use super::labels::take_label;
use super::postponing::{is_holding, postpone_context};
use super::tables;
use crate::error::{Kind, Result};
use crate::model::{Attachment, BranchItem, Change, Db, Name, Shape, SharedName};
use crate::repo::transaction::Tx;
use crate::repo::{contexts, databases, tree};

fn take_branch(
    tx: &mut Tx,
    db: &Db,
    name: &Name,
    Arrival { mut items, is_whole, lacking, own_source }: Arrival,
) -> Result<()> {
    let earlier = tx.get(&tables::shared_name(db, name))?;
    let source = contexts::all(tx)?.into_iter().find(|context| Some(context.pins) == own_source);
    let is_own = source.is_some();
    let found = source.or(earlier
        .map_or(Ok(None), |earlier| branches::local(tx, &earlier))?
        .filter(|context| context.frozen.is_none() && context.follows_base() != is_whole));
    let context = match found {
        Some(context) => context,
        None => {
            let is_free = |choice: &Result<Name>| {
                choice.as_ref().map_or(true, |choice| !matches!(contexts::find_view(tx, choice), Ok(Some(_))))
            };
            let local = choices(db, name).find(is_free).ok_or(Kind::Exists)??;
            match is_whole {
                true => contexts::create_over(tx, &local, None)?,
                false => contexts::create(tx, &local, &Name::default_context(), None)?,
            }
            for (path, row) in branches::rows(tx, db, name)? {
                items.entry(path).or_insert(Some(row.item));
            }
            contexts::require(tx, &local)?
        }
    };
    let known = SharedName {
        db: db.clone(),
        shared: name.clone(),
        local: context.name.clone(),
        pins: context.pins,
        is_label: false,
        follows: !is_whole,
        lacking: lacking.len(),
    };
    tx.put(tables::shared_name(db, name), &known)?;
    match is_own {
        // The context has all this already, or has moved on from it.
        true => items.into_iter().try_for_each(|(path, item)| branches::put_row(tx, &known, &path, item, false)),
        false => branches::take(tx, &known, &context, &items),
    }
}

pub(super) fn take_context(tx: &mut Tx, db: &Db, name: &str, change: &Change) -> Result<()> {
    let name = Name::parse(name)?;
    // What is malformed is passed over at once, as it is in every other store.
    if is_holding(tx, db)? {
        Arrival::read(tx, db, &name, change)?;
    }
    if postpone_context(tx, db, &name, change)? { Ok(()) } else { take_arrival(tx, db, &name, change) }
}

pub(super) fn take_arrival(tx: &mut Tx, db: &Db, name: &Name, change: &Change) -> Result<()> {
    let arrival = Arrival::read(tx, db, name, change)?;
    if change.kind == "label" { take_label(tx, db, name, arrival) } else { take_branch(tx, db, name, arrival) }
}

/// For a store of an earlier format, which kept only which of its contexts had been sent or had come.
pub fn find_earlier_names(tx: &mut Tx) -> Result<()> {
    let Some(Attachment { db, .. }) = databases::attachments(tx)?.into_iter().next() else { return Ok(()) };
    for context in contexts::all(tx)? {
        if tx.get(&tables::shared_context(&context.name))? != Some(context.pins) {
            continue;
        }
        let unprefixed = context.name.as_str().strip_prefix(&format!("{db}-")).and_then(|rest| Name::parse(rest).ok());
        let shared =
            unprefixed.filter(|name| matches!(contexts::find(tx, name), Ok(Some(_)))).unwrap_or(context.name.clone());
        let is_label = context.frozen.is_some();
        let known = SharedName {
            db: db.clone(),
            shared,
            local: context.name,
            pins: context.pins,
            is_label,
            follows: !is_label,
            lacking: 0,
        };
        for (path, entry) in tree::layer_entries(tx, context.pins)? {
            if !is_label && entry.bound().is_some_and(|id| !id.db.is_private()) {
                let item = BranchItem {
                    shape: Some(Shape::from(&entry)),
                    version: entry.version,
                    base: None,
                    is_pin: true,
                    origin: None,
                };
                branches::put_row(tx, &known, &path, Some(item), false)?;
            }
        }
        tx.put(tables::shared_name(&db, &known.shared), &known)?;
    }
    Ok(())
}

/// A shared name that does not mean here what it means to colleagues.
pub struct Misnomer {
    pub name: Name,
    pub db: Db,
    pub is_label: bool,
    /// What the shared one is called here, unless it has been deleted.
    pub local: Option<Name>,
    pub lacking: usize,
}

pub fn misnomers(tx: &Tx) -> Result<Vec<Misnomer>> {
    let mut found = Vec::new();
    for known in tx.values(&tables::shared_names())? {
        if databases::library(tx, &known.db)?.is_some() {
            continue;
        }
        let local = branches::local(tx, &known)?.map(|context| context.name);
        let is_taken = contexts::find(tx, &known.shared)?.is_some_and(|context| context.pins != known.pins);
        if is_taken || local.as_ref().is_some_and(|local| *local != known.shared || known.lacking > 0) {
            let SharedName { db, shared, is_label, lacking, .. } = known;
            found.push(Misnomer { name: shared, db, is_label, local, lacking });
        }
    }
    Ok(found)
}
