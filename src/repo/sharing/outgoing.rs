//! From the rows that an operation has written to the changes that a server is sent.

use std::collections::BTreeSet;

use super::evidence::evidence_changes;
use super::holds;
use super::placements::{closing, move_change};
use super::sending::Cargo;
use super::servers::{change, identity};
use crate::error::{Result, fail};
use crate::model::{
    Change, Configuration, Db, Description, Named, ObjectPath, Place, Refers, Seq, SharedConfiguration, SharedObject,
    SharedVersion, Standing, Version, VersionId,
};
use crate::repo::databases::{self, TreeEdit};
use crate::repo::transaction::{Tx, table};
use crate::repo::{attributes, hierarchy, validation, versions};
use crate::store::encode_annexed;

pub struct Outgoing {
    pub db: Db,
    pub seen: Place,
    pub summary: String,
    pub changes: Vec<Change>,
    pub contents: Vec<Cargo>,
}

fn numbers(ids: &[VersionId]) -> Vec<u32> {
    ids.iter().map(|id| id.number).collect()
}

fn configuration_change(tx: &Tx, path: &ObjectPath, version: &Version) -> Result<Option<Change>> {
    let Some(Configuration { written, components, removed, definitions, constraints, .. }) =
        hierarchy::stored_configuration(tx, path, version)?
    else {
        return Ok(None);
    };
    let body = SharedConfiguration {
        written,
        components: components.renaming(&version.id.db, &Db::THIS),
        removed,
        definitions,
        constraints,
    };
    change("configuration", path, version.id.number, &body).map(Some)
}

fn description_change(tx: &Tx, path: &ObjectPath, version: &Version) -> Result<Option<Change>> {
    let Some(description) = attributes::own_description(tx, path, &version.id)? else { return Ok(None) };
    let body = Description { of: Seq::default(), ..description }.renaming(&version.id.db, &Db::THIS);
    change("description", path, version.id.number, &body).map(Some)
}

/// A version with all that belongs to it.
pub(super) fn version_changes(tx: &Tx, path: &ObjectPath, version: &Version) -> Result<Vec<Change>> {
    let Version { time, kind, content, .. } = *version;
    let number = version.id.number;
    let alternative_to = version.alternative_to.as_ref().map(|id| id.number);
    let message = version.message.clone();
    let parents = numbers(&version.parents);
    let origin = version.origin.clone();
    let body = SharedVersion {
        time,
        message,
        parents,
        kind,
        content,
        mode: version.meta.mode,
        origin,
        store: identity(tx)?,
        alternative_to,
    };
    let mut changes = vec![match &version.context {
        Some((name, _)) => change("draft", path, number, &(name, body))?,
        None => change("version", path, number, &body)?,
    }];
    changes.extend(configuration_change(tx, path, version)?.into_iter().chain(description_change(tx, path, version)?));
    let object = attributes::shared_object(tx, path)?;
    if (!object.values.is_empty() || object.ports.is_some()) && !version.is_on_branch() {
        changes.push(change("object", path, number, &object)?);
    }
    if let Some(verdicts) = validation::evidence(tx, &Named::new(path, &version.id))? {
        let is_proved = verdicts.iter().all(|verdict| verdict.standing == Standing::Proved);
        let body = encode_annexed(&verdicts, validation::grounds(tx, &Named::new(path, &version.id))?.as_ref())?;
        changes.push(Change { body, ..change(if is_proved { "evidence" } else { "waiver" }, path, number, &())? });
    }
    Ok(changes)
}

fn versions_changed(tx: &Tx, all: &mut Vec<(Db, Change)>, made: &mut Vec<(ObjectPath, Version)>) -> Result<()> {
    for row in tx.changed_rows(table::Versions) {
        let path = row.path();
        match row.values(tx)? {
            // One that a rename has brought is older, and the server makes that itself.
            [None, Some(new)] if new.seq == tx.seq && databases::attachment(tx, &new.id.db)?.is_some() => {
                made.push((path, new))
            }
            [Some(old), None] => all.push((old.id.db, change("delete", &path, old.id.number, &())?)),
            [Some(old), Some(new)] if old.parents != new.parents => {
                all.push((new.id.db, change("parents", &path, new.id.number, &numbers(&new.parents))?))
            }
            _ => {}
        }
    }
    made.sort_by_key(|(path, version)| (path.clone(), version.id.number));
    for (path, version) in made.iter() {
        all.extend(version_changes(tx, path, version)?.into_iter().map(|change| (version.id.db.clone(), change)));
    }
    let earlier = |path: &ObjectPath, id: Option<VersionId>| -> Result<Option<Version>> {
        Ok(versions::find_if(tx, path, id.as_ref())?.filter(|version| version.seq < tx.seq))
    };
    for row in tx.changed_rows(table::Configurations) {
        let Some(version) = earlier(&row.path(), row.version())? else { continue };
        all.extend(configuration_change(tx, &row.path(), &version)?.map(|change| (version.id.db, change)));
    }
    for row in tx.changed_rows(table::Descriptions) {
        let Some(version) = earlier(&row.path(), row.version())? else { continue };
        all.extend(description_change(tx, &row.path(), &version)?.map(|change| (version.id.db, change)));
    }
    for row in tx.changed_rows(table::Objects) {
        let [old, new] = row.values(tx)?.map(Option::unwrap_or_default);
        for db in new.numbers.keys().filter(|db| old.default_in(db) != new.default_in(db)) {
            all.push((db.clone(), change("default", &row.path(), 0, &new.default_in(db))?));
        }
    }
    Ok(())
}

/// For the shared composites that have been configured or deleted.
fn holds_changed(tx: &Tx) -> Result<Vec<(Db, Change)>> {
    let deleted = tx
        .changed_rows(table::Versions)
        .filter(|row| matches!(row.after(), Ok(None)))
        .map(|row| (row.path(), row.version()));
    let configured = tx.changed_rows(table::Configurations).map(|row| (row.path(), row.version()));
    let before = tx.as_of(tx.seq.before());
    let mut all = Vec::new();
    for (path, id) in deleted.chain(configured).collect::<BTreeSet<_>>() {
        if let Some(id) = id.filter(|id| !id.db.is_private())
            && databases::is_numbered(tx, &id.db)?
        {
            all.extend(
                holds::of_composite(Some(&before), tx, &path, &id)?.into_iter().map(|change| (id.db.clone(), change)),
            );
        }
    }
    Ok(all)
}

/// What a check-in says of itself.
pub(super) fn message(tx: &Tx) -> String {
    tx.message.clone().or(tx.summary.clone()).unwrap_or_default()
}

/// What a server has to take before this operation may be recorded.
pub(super) fn outgoing(tx: &mut Tx, edits: &[TreeEdit]) -> Result<Option<Outgoing>> {
    let attachments = databases::attachments(tx)?;
    if attachments.is_empty() {
        return Ok(None);
    }
    let mut all: Vec<_> =
        edits.iter().flat_map(|edit| edit.moves.iter().map(|moved| (edit.db.clone(), move_change(moved)))).collect();
    let mut made = Vec::new();
    if tx.shared {
        versions_changed(tx, &mut all, &mut made)?;
        let checked_in: Vec<_> = made.iter().filter(|(_, version)| !version.is_on_branch()).cloned().collect();
        all.extend(evidence_changes(tx, &checked_in)?);
        all.extend(holds_changed(tx)?);
    }
    all.append(&mut tx.to_send);
    for TreeEdit { db, rows, .. } in edits {
        if databases::is_numbered(tx, db)? && databases::attachment(tx, db)?.is_some() {
            let closing = closing(tx, rows.iter().map(|(path, (_, new))| (path, new)), &message(tx))?;
            all.extend(closing.into_iter().map(|change| (db.clone(), change)));
        }
    }
    for row in tx.changed_rows(table::Locks) {
        let path = row.path();
        let Some(keeper) = databases::lock_keeper(tx, &path)? else { continue };
        let details = row.after()?.map(|lock| (lock.host, lock.time, lock.message));
        all.push((
            keeper.db,
            details.map_or_else(|| change("unlock", &path, 0, &()), |details| change("lock", &path, 0, &details))?,
        ));
    }
    for row in tx.changed_rows(table::Generics) {
        let path = row.path();
        let [old, new] = row.values(tx)?.map(|generic| generic.unwrap_or_default().values);
        let homes = versions::databases_of(tx, &path)?;
        if let Some(home) = attachments.iter().find(|attachment| homes.contains(&attachment.db)).filter(|_| old != new)
        {
            all.push((home.db.clone(), change("object", &path, 0, &SharedObject { values: new, ports: None })?));
        }
    }
    let mut touched = attachments.iter().filter(|attachment| all.iter().any(|(db, _)| *db == attachment.db));
    let Some(target) = touched.next() else { return Ok(None) };
    if let Some(other) = touched.next() {
        let one = &target.db;
        let other = &other.db;
        fail!(Refused, "that would change both {one} and {other}, and one operation goes to one server"; "do it in two steps");
    }
    tx.shared = true;
    Ok(Some(Outgoing {
        db: target.db.clone(),
        seen: target.seen.clone(),
        summary: tx.summary.clone().unwrap_or_default(),
        changes: all.into_iter().filter(|(db, _)| *db == target.db).map(|(_, change)| change).collect(),
        contents: made.into_iter().map(|(path, version)| Cargo::of(tx, path, &version)).collect::<Result<_>>()?,
    }))
}
