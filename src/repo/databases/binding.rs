//! Which version the databases bind a path to.
//!
//! The base layer holds the result of the search order, so a lookup never has to work it out.

use super::flags::reflag;
use super::order::{require, shared_defaults};
use crate::error::{Result, fail};
use crate::model::{Db, DefaultRule, Entry, LayerId, ObjectPath, Presence, Version, VersionId, View};
use crate::repo::transaction::Tx;
use crate::repo::{tree, versions};

/// The version that the search order gives.
pub fn binding(tx: &Tx, path: &ObjectPath) -> Result<Option<Version>> {
    let Some(object) = versions::object(tx, path)? else { return Ok(None) };
    let shared = shared_defaults(tx, path)?;
    let Some(private) = versions::default_in(tx, path, &Db::PRIVATE)? else { return Ok(shared.into_iter().next()) };
    if matches!(object.default_in(&Db::PRIVATE), DefaultRule::Number(_)) {
        return Ok(Some(private));
    }
    // Once checked in, a private version gives way to whatever was checked in after it.
    let Some(copy) = versions::find_if(tx, path, private.copies.last())? else { return Ok(Some(private)) };
    // Not to a database that is searched later than one that it is in.
    let end = shared
        .iter()
        .position(|shared| private.copies.iter().any(|copy| copy.db == shared.id.db))
        .map_or(usize::MAX, |at| at + 1);
    let first =
        shared.into_iter().take(end).find(|shared| shared.seq >= copy.seq || private.copies.contains(&shared.id));
    Ok(first.filter(|shared| !private.copies.contains(&shared.id)).or(Some(private)))
}

/// Brings the base layer in line with the databases. A path that was removed stays so, unless `reveal`.
pub fn rebind(tx: &mut Tx, path: &ObjectPath, reveal: bool) -> Result<()> {
    if path.is_in_git() {
        // A colleague's release of format 1 may have checked one in.
        return Ok(());
    }
    let base = View::base();
    let entry = tree::row(tx, LayerId::BASE, path)?;
    let follows = |entry: &Entry| entry.presence == Presence::Versioned && !entry.is_dir();
    match (entry.filter(Entry::is_present), binding(tx, path)?) {
        (Some(entry), None) if follows(&entry) => tree::hide(tx, &base, path, entry, Presence::Moved),
        (Some(entry), Some(version)) if follows(&entry) => tree::bind(tx, &base, path, &version),
        (None, Some(version)) if reveal => tree::bind(tx, &base, path, &version),
        _ => reflag(tx, path),
    }
}

/// The version that a rule picks in one database. It is an error if there is none.
pub fn chosen_by(tx: &Tx, path: &ObjectPath, db: &Db, rule: DefaultRule) -> Result<Version> {
    require(tx, db)?;
    Ok(match rule {
        DefaultRule::Number(number) => versions::require(tx, path, &VersionId { db: db.clone(), number })?,
        _ => match versions::newest_in(tx, path, db, |version| rule.admits(version))? {
            Some(version) => version,
            None => {
                fail!(NotFound, "{path} has no {rule} version in {db}"; "`cadfs log {path:#}` lists its versions")
            }
        },
    })
}

/// Returns the version that the rule now chooses.
pub fn set_default(tx: &mut Tx, path: &ObjectPath, db: &Db, rule: DefaultRule) -> Result<Version> {
    let chosen = chosen_by(tx, path, db, rule)?;
    tx.shared |= !db.is_private();
    versions::edit_object(tx, path, |object| {
        object.discarded *= u32::from(!db.is_private());
        object.defaults.insert(db.clone(), rule);
        object.defaults.retain(|_, rule| *rule != DefaultRule::MostRecent);
    })?;
    rebind(tx, path, false)?;
    Ok(chosen)
}
