//! Which of an object's versions one database offers when none is named.

use super::rows::{databases_of, edit_object, find, newest_in, object};
use crate::error::Result;
use crate::model::{Db, DefaultRule, ObjectPath, Version, VersionId, View};
use crate::repo::transaction::Tx;

/// One database's default version. A rule that nothing meets falls back on the most recent.
pub fn default_in(tx: &Tx, path: &ObjectPath, db: &Db) -> Result<Option<Version>> {
    let Some(object) = self::object(tx, path)? else { return Ok(None) };
    let is_candidate = |version: &Version| match db.is_private() {
        true => version.id.number > object.discarded,
        false => version.alternative_to.is_none(),
    };
    let by = |rule: DefaultRule| match rule {
        DefaultRule::Number(number) => find(tx, path, &VersionId { db: db.clone(), number }),
        _ => newest_in(tx, path, db, |version| rule.admits(version) && is_candidate(version)),
    };
    match (object.default_in(db), by(object.default_in(db))?) {
        (DefaultRule::MostRecent, found) | (_, found @ Some(_)) => Ok(found),
        (_, None) => by(DefaultRule::MostRecent),
    }
}

/// A default that names a number follows the version that a save or a command has just bound.
pub fn carry_default(tx: &mut Tx, view: &View, path: &ObjectPath, id: &VersionId) -> Result<()> {
    if !view.is_base() || !id.db.is_private() {
        return Ok(());
    }
    edit_object(tx, path, |object| {
        if let Some(DefaultRule::Number(number)) = object.defaults.get_mut(&Db::PRIVATE) {
            *number = id.number;
        }
    })
}

/// The most recent version, passing over those that other contexts have not merged.
pub fn latest(tx: &Tx, view: &View, path: &ObjectPath) -> Result<Option<Version>> {
    let in_view =
        |version: &Version| version.context.is_none() || view.stack.iter().any(|(l, _)| *l == version.layer());
    let each = databases_of(tx, path)?.into_iter().filter_map(|db| newest_in(tx, path, &db, in_view).transpose());
    Ok(each.collect::<Result<Vec<_>>>()?.into_iter().max_by_key(|version| version.seq))
}

pub fn set_rule(tx: &mut Tx, path: &ObjectPath, db: &Db, rule: DefaultRule) -> Result<()> {
    edit_object(tx, path, |object| {
        object.defaults.insert(db.clone(), rule);
        object.defaults.retain(|_, rule| *rule != DefaultRule::MostRecent);
    })
}
