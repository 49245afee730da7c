//! What a shared context or label says, in either format, with only the versions that this store has.

use std::collections::BTreeMap;

use super::branches;
use super::servers::identity;
use crate::error::Result;
use crate::model::BRANCH_FORM;
use crate::model::{
    BranchItem, Change, Context, Db, LayerId, Name, Named, ObjectPath, Refers, Shape, Shapes, SharedBranch,
};
use crate::repo::transaction::Tx;
use crate::repo::{tree, versions};
use crate::store::decode;

pub(super) type Items = BTreeMap<ObjectPath, Option<BranchItem>>;

#[derive(Default)]
pub(super) struct Arrival {
    pub items: Items,
    /// It says all, so the project's tree does not show through.
    pub is_whole: bool,
    /// The files whose versions are not here.
    pub lacking: Vec<(ObjectPath, BranchItem)>,
    /// The pins of the context that it came from, if that is in this store.
    pub own_source: Option<LayerId>,
}

impl Arrival {
    pub fn add(&mut self, tx: &Tx, db: &Db, path: ObjectPath, item: Option<BranchItem>) -> Result<()> {
        let item = item.map(|item| BranchItem { origin: None, ..item.renaming(&Db::THIS, db) });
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
                self.lacking.extend(item.map(|item| (path, item)));
                return Ok(());
            }
        };
        self.items.insert(path, item.map(|item| BranchItem { shape: Some(shape), ..item }));
        Ok(())
    }

    pub fn read(tx: &Tx, db: &Db, name: &Name, change: &Change) -> Result<Self> {
        let mut arrival = Self::default();
        if change.number == u64::from(BRANCH_FORM) {
            let SharedBranch { source: (store, pins), follows, items } = decode(&change.body)?;
            arrival.is_whole = !follows;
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
                    Some(BranchItem { shape: Some(shape), version: Some(id), base: None, is_pin: true, origin: None }),
                )?;
            }
        }
        Ok(arrival)
    }

    /// Whether a label of this store has just these files, and these directories.
    pub fn is(&self, tx: &Tx, label: &Context) -> Result<bool> {
        let has_directories = self.items.values().flatten().any(|item| item.version.is_none());
        let own = tree::walk(tx, &label.view(), &ObjectPath::root())?.into_iter();
        let own = own.filter(|(path, entry)| path.can_be_shared() && (has_directories || !entry.is_dir()));
        let theirs = self.items.iter().filter_map(|(path, item)| Some((path.clone(), item.as_ref()?.shape?)));
        Ok(label.frozen.is_some()
            && own.map(|(path, entry)| (path, Shape::from(&entry))).collect::<Shapes>() == theirs.collect())
    }
}
