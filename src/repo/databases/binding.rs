//! Which version the databases bind a path to.
//!
//! The base layer holds the result of the search order, so a lookup never has to work it out.

use super::flags::reflag;
use super::order::{require, shared_defaults};
use super::trees::follow_default;
use super::views::shared_version;
use crate::error::{Result, fail};
use crate::model::{Db, DefaultRule, Entry, LayerId, ObjectPath, Presence, Version, VersionId, View};
use crate::repo::transaction::Tx;
use crate::repo::{tree, versions};

/// The private default, unless that has been checked in and the shared tree has moved on from it.
pub fn binding(tx: &Tx, path: &ObjectPath) -> Result<Option<Version>> {
    let Some(object) = versions::object(tx, path)? else { return Ok(None) };
    let set_aside = || shared_defaults(tx, path).map(|all| all.into_iter().find(|other| other.id.db.is_set_aside()));
    let shared = shared_version(tx, path)?;
    let Some(private) = versions::default_in(tx, path, &Db::PRIVATE)? else {
        return if shared.is_some() { Ok(shared) } else { set_aside() };
    };
    let Some(shared) = shared.filter(|_| !matches!(object.default_in(&Db::PRIVATE), DefaultRule::Number(_))) else {
        return Ok(Some(private));
    };
    let copy = versions::find_if(tx, path, private.copies.iter().rfind(|copy| copy.db == shared.id.db))?;
    let is_superseded = copy.is_some_and(|copy| copy.id != shared.id && copy.alternative_to.is_none());
    Ok(Some(if is_superseded { shared } else { private }))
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

/// Returns the version that the rule now chooses. In a shared database this is a check-in.
pub fn set_default(tx: &mut Tx, path: &ObjectPath, db: &Db, rule: DefaultRule) -> Result<Version> {
    let chosen = chosen_by(tx, path, db, rule)?;
    versions::set_rule(tx, path, db, rule)?;
    if db.is_private() {
        versions::edit_object(tx, path, |object| object.discarded = 0)?;
        rebind(tx, path, false)?;
    } else {
        tx.shared = true;
        follow_default(tx, db, path)?;
    }
    Ok(chosen)
}

/// The version that `checkout` takes when none is named. Only with `even_removed` is it one that the trees lack.
pub fn first_shared(tx: &Tx, path: &ObjectPath, even_removed: bool) -> Result<Option<Version>> {
    let others = shared_defaults(tx, path)?.into_iter().find(|other| even_removed || other.id.db.is_set_aside());
    Ok(shared_version(tx, path)?.or(others))
}
