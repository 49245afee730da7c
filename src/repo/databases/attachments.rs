//! Which databases are on servers, and what the store's owner is called there.

use super::libraries::{libraries, library};
use super::order::{require, search_order};
use super::tables;
use crate::error::{Result, fail};
use crate::model::{Attachment, Db, Library, ObjectPath};
use crate::repo::transaction::Tx;

/// Where a database's server is and how far it has been followed, if it is on one.
pub fn attachment(tx: &Tx, db: &Db) -> Result<Option<Attachment>> {
    if db.is_private() { Ok(None) } else { tx.get(&tables::attachment(db)) }
}

/// In search order.
pub fn attachments(tx: &Tx) -> Result<Vec<Attachment>> {
    let mut attachments = tx.values(&tables::attachments())?;
    if attachments.len() > 1 {
        let order = search_order(tx)?;
        attachments.sort_by_key(|attachment| order.iter().position(|db| *db == attachment.db));
    }
    Ok(attachments)
}

/// On a server the author is the role that the store's owner has there.
pub fn author_in(tx: &Tx, db: &Db) -> Result<String> {
    Ok(self::attachment(tx, db)?.map_or(tx.author.into(), |attachment| attachment.role))
}

/// The database on a server that keeps the locks on a path: its library, or else the first of the others.
pub fn lock_keeper(tx: &Tx, path: &ObjectPath) -> Result<Option<Attachment>> {
    let libraries = self::libraries(tx)?;
    let mut attachments = self::attachments(tx)?;
    let as_library = |attachment: &Attachment| libraries.iter().find(|library| library.db == attachment.db);
    attachments.retain(|attachment| as_library(attachment).is_none_or(|library| path.is_within(&library.dir)));
    Ok(attachments.into_iter().min_by_key(|attachment| as_library(attachment).is_none()))
}

/// The name under which a local user holds a lock on `path`.
pub(super) fn holder_name(tx: &Tx, user: &str, path: &ObjectPath) -> Result<String> {
    Ok(match lock_keeper(tx, path)? {
        Some(keeper) if user == tx.repo.surroundings.user || user == "root" => keeper.role,
        Some(_) => format!("{user} (local)"),
        None => user.into(),
    })
}

pub fn edit_attachment(tx: &mut Tx, db: &Db, edit: impl FnOnce(&mut Attachment)) -> Result<()> {
    let Some(mut attachment) = self::attachment(tx, db)? else { fail!(NotFound, "`{db}` is no longer attached") };
    edit(&mut attachment);
    tx.put(tables::attachment(db), &attachment)
}

pub fn put_attachment(tx: &mut Tx, attachment: &Attachment) -> Result<()> {
    tx.put(tables::attachment(&attachment.db), attachment)
}

pub fn remove_attachment(tx: &mut Tx, db: &Db) -> Result<()> {
    tx.remove(tables::attachment(db))
}

/// The databases whose versions one in `db` may refer to. Colleagues have only those that are on servers.
pub fn reach_from(tx: &Tx, db: &Db) -> Result<Vec<Db>> {
    let libraries: Vec<_> = self::libraries(tx)?.into_iter().map(|library| library.db).collect();
    if libraries.contains(db) {
        return Ok(vec![db.clone()]);
    }
    let mut order = search_order(tx)?;
    order.retain(|other| !libraries.contains(other));
    let on_servers = Vec::from_iter(attachments(tx)?.into_iter().map(|attachment| attachment.db));
    let end = order.iter().position(|other| *other == Db::PUBLIC).unwrap_or(0);
    let is_usable =
        |other: &&Db| *other == db || !on_servers.contains(db) || (**other == Db::PUBLIC && on_servers.contains(other));
    Ok(order[..=end].iter().skip_while(|other| *other != db).filter(is_usable).cloned().collect())
}

/// Refuses a database that takes no check-ins.
pub fn check_target(tx: &Tx, to: &Db) -> Result<()> {
    if to.is_private() {
        fail!(Invalid, "versions are checked in to a project database or to public"; "`cadfs checkout` brings one into private");
    }
    require(tx, to)?;
    match library(tx, to)? {
        Some(Library { shown: None, dir, .. }) => {
            fail!(Refused, "the library `{to}` is not attached"; "`cadfs db add {to} URL --at {dir:#}` attaches it")
        }
        Some(Library { is_public: true, .. }) => {
            fail!(Refused, "`{to}` holds another project's releases"; "change it in that project")
        }
        _ => {}
    }
    if reach_from(tx, to)?.is_empty() {
        fail!(Refused, "{to} only holds versions that were set aside"; "check in to a project database");
    }
    Ok(())
}
