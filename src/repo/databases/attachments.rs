//! Which databases are on servers, and what the store's owner is called there.

use super::order::{require, search_order};
use super::tables;
use crate::error::{Result, fail};
use crate::model::{Attachment, Db};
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

/// The name under which a local user holds locks, which are kept in the first database that is on a server.
pub(super) fn holder_name(tx: &Tx, user: &str) -> Result<String> {
    Ok(match attachments(tx)?.into_iter().next() {
        Some(first) if user == tx.repo.surroundings.user || user == "root" => first.role,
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
    let order = search_order(tx)?;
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
    if reach_from(tx, to)?.is_empty() {
        fail!(Refused, "{to} only holds versions that were set aside"; "check in to a project database");
    }
    Ok(())
}
