//! Sharing a context or a label: as pins on versions that have been checked in.

use super::servers::{change, servers};
use super::tables;
use crate::error::{Result, fail};
use crate::model::{Context, Db, Name, Named, ObjectPath, View};
use crate::repo::transaction::Tx;
use crate::repo::{contexts, databases, tree, versions};

/// Returns how many files it binds.
pub fn share_context(tx: &mut Tx, name: &Name, db: &Db) -> Result<usize> {
    let context = contexts::require(tx, name)?;
    let reach = databases::reach_from(tx, db)?;
    servers(tx.repo).get(db)?;
    let view = context.view();
    let base = View::base();
    let mut pins = Vec::new();
    let mut lacking = Vec::new();
    for (path, entry) in tree::walk(tx, &view, &ObjectPath::root())? {
        let is_chosen = context.frozen.is_some()
            || tree::row(tx, context.pins, &path)?.is_some()
            || !tree::entry(tx, &base, &path)?.is_some_and(|usual| usual.binds_same(&entry));
        if let Some(version) = versions::find_if(tx, &path, entry.bound().filter(|_| is_chosen))? {
            match versions::standing_in(tx, &path, &version, &reach)? {
                Some(mut id) => {
                    id.db = if id.db == *db { Db::THIS } else { id.db };
                    pins.push(Named { path, id });
                }
                None => lacking.push(Named { path, id: version.id }),
            }
        }
    }
    if let Some(first) = lacking.first() {
        let versions = crate::text::count(lacking.len(), "version");
        fail!(Refused, "`{name}` binds {versions} that {db} lacks, such as {first}"; "`cadfs checkin @{name} --to {db}` first");
    }
    let kind = if context.frozen.is_some() { "label" } else { "context" };
    tx.to_send.push((db.clone(), change(kind, &ObjectPath::checked(name.as_str().as_bytes())?, 0, &pins)?));
    tx.put(tables::shared_context(name), &context.pins).map(|()| pins.len())
}

/// A context of our own that has the name is left alone, and the shared one gets its database's name as a prefix.
pub(super) fn take_context(tx: &mut Tx, db: &Db, name: &str, is_label: bool, pins: Vec<Named>) -> Result<()> {
    for name in [name.to_owned(), format!("{db}-{name}")] {
        let name = Name::parse(&name)?;
        match contexts::find(tx, &name)? {
            Some(known) if tx.get(&tables::shared_context(&name))? != Some(known.pins) => continue,
            Some(Context { frozen: Some(_), .. }) => return Ok(()),
            _ => contexts::reset(tx, &name)?,
        }
        for Named { path, mut id } in pins {
            id.db = if id.db == Db::THIS { db.clone() } else { id.db };
            if let Some(version) = versions::find(tx, &path, &id)?
                .filter(|_| !id.db.is_private() && tree::make_way(tx, &View::base(), &path).is_ok())
            {
                contexts::pin(tx, &name, &path, &version)?;
            }
        }
        if is_label {
            contexts::make_label_of_pins(tx, &name)?;
        }
        let pins = contexts::require(tx, &name)?.pins;
        return tx.put(tables::shared_context(&name), &pins);
    }
    Ok(())
}
