//! Taking in a shared context or label, and what it is called here.
//!
//! One of our own that has the name is left alone, and the shared one gets its database's name as a prefix.

use std::collections::BTreeMap;

use super::contexts::BRANCH_FORM;
use super::publishing::unshared;
use super::servers::identity;
use super::{branches, tables};
use crate::error::{Kind, Result, fail};
use crate::model::{
    Attachment, BranchItem, Change, Context, Db, LayerId, Name, Named, ObjectPath, Refers, Shape, Shapes, SharedBranch,
    SharedName, View,
};
use crate::repo::transaction::{Tx, table};
use crate::repo::{contexts, databases, tree, versions};
use crate::store::decode;

type Items = BTreeMap<ObjectPath, Option<BranchItem>>;

/// What a change says, with only the versions that this store has.
#[derive(Default)]
struct Arrival {
    items: Items,
    lacking: usize,
    /// The pins of the context that it came from, if that is in this store.
    own_source: Option<LayerId>,
}

impl Arrival {
    fn add(&mut self, tx: &Tx, db: &Db, path: ObjectPath, item: Option<BranchItem>) -> Result<()> {
        let item = item.map(|item| item.renaming(&Db::THIS, db));
        let Some(BranchItem { shape: Some(shape), version, .. }) = &item else {
            self.items
                .extend(path.can_be_shared().then(|| (path, item.map(|item| BranchItem { version: None, ..item }))));
            return Ok(());
        };
        let found = versions::find_if(tx, &path, version.as_ref().filter(|id| !id.db.is_private()))?;
        let shape = match found {
            _ if !path.can_be_shared() => return Ok(()),
            Some(found) => Shape::new(found.kind, shape.mode, found.content),
            None if shape.is_dir() && version.is_none() => Shape::directory(shape.mode),
            None => {
                self.lacking += 1;
                return Ok(());
            }
        };
        self.items.insert(path, item.map(|item| BranchItem { shape: Some(shape), ..item }));
        Ok(())
    }

    fn read(tx: &Tx, db: &Db, name: &Name, change: &Change) -> Result<Self> {
        let mut arrival = Self::default();
        if change.number == u64::from(BRANCH_FORM) {
            let SharedBranch { source: (store, pins), items } = decode(&change.body)?;
            arrival.own_source = (store == identity(tx)?).then_some(pins);
            items.into_iter().try_for_each(|(path, item)| arrival.add(tx, db, path, item))?;
            return Ok(arrival);
        }
        // Format 1 sends all the pins each time.
        let old = branches::rows(tx, db, name)?;
        arrival.items.extend(old.keys().filter(|_| change.kind != "label").map(|path| (path.clone(), None)));
        for Named { path, mut id } in decode::<Vec<Named>>(&change.body)? {
            id.db = if id.db == Db::THIS { db.clone() } else { id.db };
            let shape = versions::find(tx, &path, &id)?.map_or(Shape::directory(0), |version| Shape::from(&version));
            let is_known = old.get(&path).is_some_and(|row| row.item.version.as_ref() == Some(&id));
            if is_known && change.kind != "label" {
                arrival.items.remove(&path);
            } else {
                arrival.add(
                    tx,
                    db,
                    path,
                    Some(BranchItem { shape: Some(shape), version: Some(id), base: None, is_pin: true }),
                )?;
            }
        }
        Ok(arrival)
    }

    /// Whether a label of this store has just these files, and these directories.
    fn is(&self, tx: &Tx, label: &Context) -> Result<bool> {
        let has_directories = self.items.values().flatten().any(|item| item.version.is_none());
        let own = tree::walk(tx, &label.view(), &ObjectPath::root())?.into_iter();
        let own = own.filter(|(path, entry)| path.can_be_shared() && (has_directories || !entry.is_dir()));
        let theirs = self.items.iter().filter_map(|(path, item)| Some((path.clone(), item.as_ref()?.shape?)));
        Ok(label.frozen.is_some()
            && own.map(|(path, entry)| (path, Shape::from(&entry))).collect::<Shapes>() == theirs.collect())
    }
}

/// The names that a shared one may get here, best first.
fn choices(db: &Db, name: &Name) -> impl Iterator<Item = Result<Name>> {
    let prefixed = format!("{:.20}-{}", db.as_str(), &name.as_str()[..name.as_str().floor_char_boundary(70)]);
    let numbered = (1..).map(move |count| if count == 1 { prefixed.clone() } else { format!("{prefixed}-{count}") });
    std::iter::once(Ok(name.clone())).chain(numbered.map(|choice| Name::parse(&choice)))
}

fn make_label(tx: &mut Tx, name: &Name, arrival: &mut Arrival) -> Result<Context> {
    let label = contexts::create_bare_label(tx, name)?;
    let view = View::of_layer(label.pins);
    for (path, item) in &arrival.items {
        let Some(BranchItem { shape: Some(shape), version, .. }) = item else { continue };
        if tree::make_way(tx, &view, path).is_err() {
            arrival.lacking += 1;
            continue;
        }
        let entry = databases::shared_entry(tx, path, *shape, version.clone())?;
        tree::provide_directories(tx, &view, path, true)?;
        tree::write_entry(tx, label.pins, path, &entry)?;
    }
    Ok(label)
}

/// A branch that its author has frozen makes way for the label, unless something of ours is in it.
fn end_branch(tx: &mut Tx, known: &SharedName) -> Result<()> {
    if let Some(context) = branches::local(tx, known)?.filter(|context| context.frozen.is_none())
        && unshared(tx, known, &context)?.is_empty()
        && tree::layer_entries(tx, context.own)?.iter().all(|(_, entry)| entry.is_shared())
    {
        contexts::delete(tx, &context.name)?;
    }
    tx.clear(&tables::branch(&known.db, &known.shared))
}

fn take_label(tx: &mut Tx, db: &Db, name: &Name, mut arrival: Arrival) -> Result<()> {
    tx.get(&tables::shared_name(db, name))?.map_or(Ok(()), |known| end_branch(tx, &known))?;
    for local in choices(db, name) {
        let local = local?;
        let label = match contexts::find(tx, &local)? {
            Some(label) if arrival.is(tx, &label)? => label,
            None if !local.is_default() => make_label(tx, &local, &mut arrival)?,
            _ => continue,
        };
        let known = SharedName {
            db: db.clone(),
            shared: name.clone(),
            local,
            pins: label.pins,
            is_label: true,
            lacking: arrival.lacking,
        };
        return tx.put(tables::shared_name(db, name), &known);
    }
    Ok(())
}

fn take_branch(tx: &mut Tx, db: &Db, name: &Name, Arrival { mut items, lacking, own_source }: Arrival) -> Result<()> {
    let earlier = tx.get(&tables::shared_name(db, name))?;
    let source = contexts::all(tx)?.into_iter().find(|context| Some(context.pins) == own_source);
    let is_own = source.is_some();
    let found = source.or(earlier
        .map_or(Ok(None), |earlier| branches::local(tx, &earlier))?
        .filter(|context| context.frozen.is_none()));
    let context = match found {
        Some(context) => context,
        None => {
            let is_free = |choice: &Result<Name>| {
                choice.as_ref().map_or(true, |choice| !matches!(contexts::find_view(tx, choice), Ok(Some(_))))
            };
            let local = choices(db, name).find(is_free).ok_or(Kind::Exists)??;
            contexts::create(tx, &local, &Name::default_context(), None)?;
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
        lacking,
    };
    tx.put(tables::shared_name(db, name), &known)?;
    match is_own {
        // The context has all this already, or has moved on from it.
        true => items.into_iter().try_for_each(|(path, item)| branches::put_row(tx, &known, &path, item, false)),
        false => branches::take(tx, &known, &context, &items),
    }
}

pub(super) fn take_context(tx: &mut Tx, db: &Db, name: &str, change: &Change) -> Result<()> {
    // Their layers are numbered from the operation.
    if tx.changed_rows(table::Contexts).next().is_some() {
        fail!(Invalid, "it has more than one context or label");
    }
    let name = Name::parse(name)?;
    let arrival = Arrival::read(tx, db, &name, change)?;
    if change.kind == "label" { take_label(tx, db, &name, arrival) } else { take_branch(tx, db, &name, arrival) }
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
        let known =
            SharedName { db: db.clone(), shared, local: context.name, pins: context.pins, is_label, lacking: 0 };
        for (path, entry) in tree::layer_entries(tx, context.pins)? {
            if !is_label && entry.bound().is_some_and(|id| !id.db.is_private()) {
                let item =
                    BranchItem { shape: Some(Shape::from(&entry)), version: entry.version, base: None, is_pin: true };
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
        let local = branches::local(tx, &known)?.map(|context| context.name);
        let is_taken = contexts::find(tx, &known.shared)?.is_some_and(|context| context.pins != known.pins);
        if is_taken || local.as_ref().is_some_and(|local| *local != known.shared || known.lacking > 0) {
            let SharedName { db, shared, is_label, lacking, .. } = known;
            found.push(Misnomer { name: shared, db, is_label, local, lacking });
        }
    }
    Ok(found)
}
