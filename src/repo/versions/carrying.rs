//! Giving a new name one database's versions of the old, with their numbers, as a shared rename does.
//!
//! The old name keeps them too. A version and its copy under the other name are *twins*.

use std::collections::HashSet;

use super::defaults::set_rule;
use super::rows::{all, all_in, edit_object, find, numbered, object, put};
use super::tables;
use crate::error::Result;
use crate::model::{Db, ObjectPath, Version, VersionId};
use crate::repo::transaction::Tx;

/// The same version under another name.
pub fn twin(tx: &Tx, path: &ObjectPath, version: &Version) -> Result<Option<Version>> {
    Ok(find(tx, path, &version.id)?.filter(|other| other.seq == version.seq && other.content == version.content))
}

fn last_number(tx: &Tx, path: &ObjectPath, db: &Db) -> Result<u32> {
    Ok(object(tx, path)?.and_then(|object| object.numbers.get(db).copied()).unwrap_or(0))
}

/// The first and last number that can go along, if what `to` has in `db` is only the start of what `from` has.
pub fn numbers_to_carry(tx: &Tx, from: &ObjectPath, to: &ObjectPath, db: &Db) -> Result<Option<[u32; 2]>> {
    let taken = last_number(tx, to, db)?;
    let last = last_number(tx, from, db)?;
    if last == 0 || last < taken {
        return Ok(None);
    }
    for version in all_in(tx, from, db)? {
        let version = version?;
        let fits = match version.id.number <= taken {
            true => twin(tx, to, &version)?.is_some(),
            // A private version has no name but its bare number.
            false => !db.is_private() || numbered(tx, to, version.id.number)?.is_none(),
        };
        if !fits {
            return Ok(None);
        }
    }
    Ok(Some([taken + 1, last]))
}

/// Returns the versions that `to` has gained.
pub fn carry_numbers(
    tx: &mut Tx,
    [from, to]: [&ObjectPath; 2],
    db: &Db,
    [first, last]: [u32; 2],
) -> Result<Vec<Version>> {
    let Some(source) = object(tx, from)? else { return Ok(Vec::new()) };
    let mut carried = Vec::new();
    for mut version in all_in(tx, from, db)?.collect::<Result<Vec<_>>>()? {
        if (first..=last).contains(&version.id.number) && find(tx, to, &version.id)?.is_none() {
            version.owns_number &= numbered(tx, to, version.id.number)?.is_none();
            version.parents.retain(|parent| parent.db == *db);
            version.alternative_to.take_if(|other| other.db != *db);
            let version = Version { origin: None, copies: Vec::new(), ..version };
            put(tx, to, &version)?;
            carried.push(version);
        }
    }
    edit_object(tx, to, |object| {
        object.numbers.entry(db.clone()).and_modify(|own| *own = last.max(*own)).or_insert(last);
        object.converted |= source.converted;
        if db.is_private() {
            object.discarded = source.discarded;
            object.currency = source.currency.clone().filter(|currency| currency.db.is_private());
        }
    })?;
    set_rule(tx, to, db, source.default_in(db))?;
    tx.put(tables::name_in(to, db), &(from.clone(), tx.seq.before()))?;
    tie_twins(tx, from, to).map(|()| carried)
}

/// Gives the twins at `to` the ties between databases that they have at `from`.
fn tie_twins(tx: &mut Tx, from: &ObjectPath, to: &ObjectPath) -> Result<()> {
    let twin_of = |old: Version| twin(tx, to, &old).map(|new| new.map(|new| (old, new))).transpose();
    let twins = all(tx, from)?.into_iter().filter_map(twin_of).collect::<Result<Vec<_>>>()?;
    let ids: HashSet<_> = twins.iter().map(|(old, _)| old.id.clone()).collect();
    for (old, before) in twins {
        let mut new = before.clone();
        let has_twin = |id: &VersionId| ids.contains(id);
        new.origin = new.origin.or(old.origin.filter(has_twin));
        new.alternative_to = new.alternative_to.or(old.alternative_to.filter(has_twin));
        new.copies.extend(old.copies.into_iter().filter(|id| has_twin(id) && !before.copies.contains(id)));
        new.parents.extend(
            old.parents.into_iter().filter(|id| has_twin(id) && id.db != old.id.db && !before.parents.contains(id)),
        );
        new.state = new.state.max(old.state);
        if new != before {
            put(tx, to, &new)?;
        }
    }
    Ok(())
}
