//! `context share`: a context goes as what has changed in its branch, and a label whole.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::postponing::require_current;
use super::publishing::{Own, counterpart, described_in, make_draft, own_items};
use super::servers::{change, identity, servers};
use super::{branches, holds, tables};
use crate::error::{Result, fail};
use crate::model::{
    BRANCH_FORM, BranchItem, BranchRow, Change, Context, Db, Name, Named, ObjectPath, Refers, SharedBranch, SharedName,
    Version, VersionId,
};
use crate::repo::transaction::Tx;
use crate::repo::{contexts, databases, versions};
use crate::text;

pub struct Published {
    /// How many files it binds.
    pub files: usize,
    /// How many of its changes a server of format 1 could not take.
    pub left_out: usize,
    /// The files of which the branch does not carry all that the context says.
    pub described: Vec<ObjectPath>,
}

struct Publisher<'a> {
    known: SharedName,
    context: &'a Context,
    /// The versions that have to be checked in first.
    lacking: Vec<Named>,
}

impl Publisher<'_> {
    fn version_for(&mut self, tx: &mut Tx, path: &ObjectPath, version: &Version) -> Result<Option<VersionId>> {
        let db = &self.known.db;
        let elsewhere = versions::standing_in(tx, path, version, &databases::search_order(tx)?[1..])?;
        let found = match databases::is_numbered(tx, db)? {
            false => versions::standing_in(tx, path, version, &databases::reach_from(tx, db)?)?,
            true => match counterpart(tx, db, path, version)? {
                // A label is for good, so it names only work that has been through a check-in's checks.
                None if *db != Db::PUBLIC && (!self.known.is_label || elsewhere.is_some()) => {
                    Some(make_draft(tx, db, &self.known.shared, path, version)?)
                }
                found => found,
            },
        };
        self.lacking.extend(found.is_none().then(|| Named::new(path, &version.id)));
        Ok(found)
    }

    fn item(
        &mut self,
        tx: &mut Tx,
        path: &ObjectPath,
        Own { entry, is_pin }: Own,
        old: Option<&BranchItem>,
    ) -> Result<BranchItem> {
        let shape = entry.shape();
        if let Some(old) = old.filter(|old| old.shape == shape && old.is_pin == is_pin) {
            return Ok(old.clone());
        }
        let version = match versions::find_if(tx, path, entry.bound())? {
            Some(version) => self.version_for(tx, path, &Version { content: entry.content, ..version })?,
            None => None,
        };
        let base = entry
            .base
            .filter(|_| !is_pin)
            .map_or(Ok(None), |base| versions::base_in(tx, path, &base, &self.known.db))?;
        Ok(BranchItem { shape, version, base, is_pin, origin: None })
    }

    fn refuse_lacking(&self, tx: &Tx) -> Result<()> {
        let Some(first) = self.lacking.first() else { return Ok(()) };
        let name = &self.context.name;
        let db = &self.known.db;
        let versions = text::count(self.lacking.len(), "version");
        let is_old = !self.known.is_label && !databases::is_numbered(tx, db)?;
        let other_way = if is_old {
            format!(", or `cadfs db upgrade {db}`, after which a context needs no check-in")
        } else {
            String::new()
        };
        fail!(Refused, "`{name}` binds {versions} that {db} lacks, such as {first}"; "`cadfs checkin @{name} --to {db}` first, with --alternative for what {db} has moved on from{other_way}")
    }

    /// The change that carries the items, and the holds on their versions.
    fn changes(&self, tx: &Tx, changed: &BTreeMap<ObjectPath, Option<BranchItem>>) -> Result<Vec<Change>> {
        let SharedName { db, shared, is_label, .. } = &self.known;
        let holder = if *is_label { holds::label(shared) } else { holds::context(shared) };
        let number =
            |item: &Option<BranchItem>| item.as_ref().and_then(|item| item.version.as_ref()).map_or(0, |id| id.number);
        let items =
            changed.iter().map(|(path, item)| (path.clone(), item.clone().map(|item| item.renaming(db, &Db::THIS))));
        let body = SharedBranch {
            source: (identity(tx)?, self.context.pins),
            follows: self.known.follows,
            items: items.collect(),
        };
        let held = changed.iter().filter(|(_, item)| !is_label || number(item) > 0);
        let holds = held.map(|(path, item)| Ok(holds::hold(&holder, path, number(item))));
        std::iter::once(self.change(BRANCH_FORM, &body)).chain(holds).collect()
    }

    fn change(&self, form: u32, body: &impl Serialize) -> Result<Change> {
        let kind = if self.known.is_label { "label" } else { "context" };
        change(kind, &ObjectPath::checked(self.known.shared.as_str().as_bytes())?, form, body)
    }

    /// A server of format 1 takes only pins, and all of them each time.
    fn pins(&self, items: &BTreeMap<ObjectPath, BranchItem>) -> Result<Change> {
        let pin = |(path, item): (&ObjectPath, &BranchItem)| {
            Some(Named::new(path, &item.clone().renaming(&self.known.db, &Db::THIS).version?))
        };
        self.change(0, &items.iter().filter_map(pin).collect::<Vec<_>>())
    }
}

/// Refuses to drop what a colleague has shared and this context has never shown.
fn refuse_burying(tx: &Tx, known: &SharedName, buried: &[&ObjectPath], is_another: bool) -> Result<()> {
    let SharedName { db, shared, local, .. } = known;
    let Some(first) = buried.first() else { return Ok(()) };
    if is_another {
        let there = tx.get(&tables::shared_name(db, shared))?.map_or(Ok(None), |other| branches::local(tx, &other))?;
        let there = there.map_or(String::new(), |there| format!(", which is `{}` here", there.name));
        fail!(
            Refused, "{db} has another shared context named `{shared}`{there}";
            "`cadfs context create NEW --from {local}` gives yours another name, and --ours replaces the shared one"
        );
    }
    let paths = text::count(buried.len(), "path");
    let theirs = tx.get(&tables::branch(db, shared).path(first))?.and_then(|row| row.item.version);
    let theirs = theirs.map_or(String::new(), |id| format!(" (theirs is {first}@{id})"));
    fail!(
        Refused, "a colleague has shared a change to {paths} that `{local}` has otherwise, such as {first}{theirs}";
        "take theirs with `cadfs discard {first:#}` under that context, or keep yours by adding --ours"
    )
}

/// With `overrules`, it goes even where that drops a change that a colleague has shared.
pub fn share_context(tx: &mut Tx, name: &Name, db: &Db, overrules: bool) -> Result<Published> {
    let context = contexts::require(tx, name)?;
    servers(tx.repo).get(db)?;
    if databases::library(tx, db)?.is_some() {
        fail!(Refused, "`{db}` is a library, whose labels and branches are made in its own project"; "share it through project");
    }
    let earlier = branches::names_of(tx, &context)?.into_iter().find(|known| known.db == *db);
    let shared = earlier.as_ref().map_or(name, |earlier| &earlier.shared).clone();
    let is_label = context.frozen.is_some();
    let known = SharedName {
        db: db.clone(),
        shared,
        local: name.clone(),
        pins: context.pins,
        is_label,
        follows: context.follows_base(),
        lacking: 0,
    };
    let is_numbered = databases::is_numbered(tx, db)?;
    let old = branches::rows(tx, db, &known.shared)?;
    let mut publisher = Publisher { known, context: &context, lacking: Vec::new() };
    let mut items = BTreeMap::new();
    let mut left_out = 0;
    for (path, own) in own_items(tx, db, &context, &old)? {
        let old = old.get(&path).map(|row| &row.item);
        match is_numbered || own.entry.bound().is_some() {
            true => drop(items.insert(path.clone(), publisher.item(tx, &path, own, old)?)),
            false => left_out += usize::from(!own.entry.is_dir()),
        }
    }
    publisher.refuse_lacking(tx)?;
    let known = &publisher.known;
    let paths: BTreeSet<_> = items.keys().chain(old.keys().filter(|_| !is_label)).collect();
    require_current(tx, db, &known.shared, paths.iter().copied().filter(|_| !is_label))?;
    let changed = paths.into_iter().filter(|path| is_label || items.get(path) != old.get(path).map(|row| &row.item));
    let changed: BTreeMap<_, _> = changed.map(|path| (path.clone(), items.get(path).cloned())).collect();
    let is_buried = |row: &&BranchRow| {
        (row.is_passed_over || earlier.is_none())
            && items.get(&row.path).is_none_or(|item| item.shape != row.item.shape)
    };
    let buried: Vec<_> =
        old.values().filter(is_buried).map(|row| &row.path).filter(|_| !overrules && is_numbered).collect();
    refuse_burying(tx, known, &buried, earlier.is_none())?;
    let changes = if is_numbered { publisher.changes(tx, &changed)? } else { vec![publisher.pins(&items)?] };
    tx.to_send.extend(changes.into_iter().map(|change| (db.clone(), change)));
    tx.clear(&tables::branch(db, &known.shared))?;
    for (path, item) in items.iter().filter(|_| !is_label) {
        branches::put_row(tx, known, path, Some(item.clone()), false)?;
    }
    tx.put(tables::shared_name(db, &known.shared), known)?;
    Ok(Published {
        files: items.values().filter(|item| item.version.is_some()).count(),
        left_out,
        described: described_in(tx, &context)?,
    })
}
