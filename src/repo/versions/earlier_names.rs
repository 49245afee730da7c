//! The names that a file or a directory had before it, or a directory above it, was renamed.
//!
//! A label, a time or a version's number means the same under each of them.

use super::rows::{all, edit_object, find, numbered, object, put};
use super::tables;
use crate::error::Result;
use crate::model::{Db, Entry, Object, ObjectPath, Seq, Version};
use crate::repo::transaction::Tx;

/// What belongs to a version, and the name that it was found under. If nothing was, the earliest name.
pub struct UnderName<T> {
    pub row: Option<T>,
    pub name: ObjectPath,
}

pub struct EarlierName {
    pub path: ObjectPath,
    /// The last operation before the rename.
    pub until: Seq,
    /// The rename took the private versions along, so the old name has none that the new one lacks.
    pub was_carried: bool,
}

/// Records that `to` has come from `from`, as that was before this operation.
pub fn note_rename(tx: &mut Tx, from: &ObjectPath, to: &ObjectPath) -> Result<()> {
    tx.put(tables::renamed_from(to), &(from.clone(), tx.seq.before()))
}

/// The last rename, up to `until`, that brought something to `path`.
fn name_before(tx: &Tx, path: &ObjectPath, until: Seq) -> Result<Option<EarlierName>> {
    let carried = tx.get_at(&tables::earlier_name(path), until)?;
    let mut renames = Vec::from_iter(carried.clone());
    for place in std::iter::once(path.clone()).chain(path.ancestors()) {
        for key in [tables::renamed_from(&place), tables::former_name(&place)] {
            if let Some((from, at)) = tx.get_at(&key, until)? {
                renames.extend(path.moved(&place, &from).ok().map(|name| (name, at)));
            }
        }
    }
    let last = renames.into_iter().filter(|(_, at)| *at < until).max_by_key(|(_, at)| *at);
    Ok(last.map(|last| EarlierName { was_carried: Some(&last) == carried.as_ref(), path: last.0, until: last.1 }))
}

/// Most recent first.
pub fn earlier_names(tx: &Tx, path: &ObjectPath) -> Result<Vec<EarlierName>> {
    let mut names = Vec::from_iter(name_before(tx, path, Seq::LIVE)?);
    while let Some(last) = names.last()
        && let Some(earlier) = name_before(tx, &last.path, last.until)?
    {
        names.push(earlier);
    }
    Ok(names)
}

/// If the history at `from` was taken from `to`, and has grown while that has not, gives `to` the rest of it.
pub fn bring_history_back(tx: &mut Tx, from: &ObjectPath, to: &ObjectPath) -> Result<bool> {
    let (Some(away), Some(home)) = (self::object(tx, from)?, self::object(tx, to)?) else { return Ok(false) };
    if away.borrowed.is_some() || away.is_shared() || home.is_shared() {
        return Ok(false);
    }
    let mut carried = earlier_names(tx, from)?.into_iter().take_while(|earlier| earlier.was_carried);
    let Some(EarlierName { until, .. }) = carried.find(|earlier| earlier.path == *to) else { return Ok(false) };
    for own in all(tx, to)? {
        if own.seq > until || find(tx, from, &own.id)?.is_some_and(|other| other.content != own.content) {
            return Ok(false);
        }
    }
    for version in all(tx, from)? {
        if find(tx, to, &version.id)?.is_none_or(|own| own.state <= version.state && own != version) {
            put(tx, to, &version)?;
        }
    }
    tx.put(tables::earlier_name(to), &(from.clone(), tx.seq.before()))?;
    tx.listeners().history_carried(tx, from, to)?;
    edit_object(tx, to, |object| {
        let numbers = std::mem::take(&mut object.numbers).max(away.numbers.clone());
        *object = Object { numbers, borrowed: object.borrowed.take(), ..away };
    })?;
    Ok(true)
}

/// A version that `find` gives under an earlier name, which a rename left there, with that name.
pub fn left_behind(
    tx: &Tx,
    path: &ObjectPath,
    find: impl Fn(&ObjectPath) -> Result<Option<Version>>,
) -> Result<Option<(ObjectPath, Version)>> {
    let mut later = path.clone();
    let mut was_carried = true;
    for earlier in earlier_names(tx, path)? {
        // A name that had a history already has numbers of its own.
        if !earlier.was_carried && object(&tx.as_of(earlier.until), &later)?.is_some() {
            break;
        }
        later = earlier.path.clone();
        was_carried &= earlier.was_carried;
        let is_left = |version: &Version| version.seq <= earlier.until && !(was_carried && version.id.db.is_private());
        if let Some(version) = find(&earlier.path)?.filter(is_left) {
            return Ok(Some((earlier.path, version)));
        }
    }
    Ok(None)
}

/// The first row that `read` finds for a version, under the object's name or one that it had before, and that name.
pub fn under_earlier_names<T>(
    tx: &Tx,
    path: &ObjectPath,
    version: &Version,
    read: impl Fn(&ObjectPath) -> Result<Option<T>>,
) -> Result<UnderName<T>> {
    let mut name = path.clone();
    let mut until = Seq::LIVE;
    loop {
        if let Some(found) = read(&name)? {
            return Ok(UnderName { row: Some(found), name });
        }
        let private = tx.get_at(&tables::earlier_name(&name), until)?.filter(|_| version.id.db.is_private());
        let renames = private.into_iter().chain(tx.get_at(&tables::name_in(&name, &version.id.db), until)?);
        match renames.filter(|(_, at)| version.seq <= *at && *at < until).max_by_key(|(_, at)| *at) {
            Some(earlier) => (name, until) = earlier,
            None => return Ok(UnderName { row: None, name }),
        }
    }
}

/// Gives `to` the history of `from`, at no cost until either changes.
pub fn carry_history(tx: &mut Tx, from: &ObjectPath, to: &ObjectPath) -> Result<()> {
    let Some(mut object) = self::object(tx, from)? else { return Ok(()) };
    object.numbers.retain(|db, _| db.is_private());
    object.defaults.retain(|db, _| db.is_private());
    object.currency.take_if(|currency| !currency.db.is_private());
    object.borrowed.get_or_insert((from.clone(), tx.seq.before()));
    tx.put(tables::earlier_name(to), &(from.clone(), tx.seq.before()))?;
    tx.listeners().history_carried(tx, from, to)?;
    tx.put(tables::objects().path(to), &object)
}

/// Shared versions stay under the old name until the rename is checked in, and their numbers must mean no others under the new.
pub fn keep_numbers(tx: &mut Tx, from: &ObjectPath, to: &ObjectPath, entry: &Entry) -> Result<()> {
    let highest =
        self::object(tx, from)?.filter(Object::is_shared).and_then(|object| object.numbers.into_values().max());
    let Some(highest) = highest else { return Ok(()) };
    let is_same = numbered(tx, from, highest)?.is_some_and(|last| last.holds(entry));
    edit_object(tx, to, |object| object.numbers = [(Db::PRIVATE, highest - u32::from(is_same))].into())
}

/// Whether the object has neither come from a rename nor been shared.
pub fn has_own_history_only(tx: &Tx, path: &ObjectPath) -> Result<bool> {
    let is_own = self::object(tx, path)?.is_some_and(|object| object.borrowed.is_none() && !object.is_shared());
    Ok(is_own && tx.get(&tables::earlier_name(path))?.is_none())
}

/// Gives the directory `to` the versions that `from` has had so far.
pub fn carry_directory(tx: &mut Tx, from: &ObjectPath, to: &ObjectPath) -> Result<()> {
    tx.put(tables::former_name(to), &(from.clone(), tx.seq.before()))
}

/// For a directory that was renamed by `until`, where its earlier history is and where that ends.
pub fn former_name(tx: &Tx, dir: &ObjectPath, until: Seq) -> Result<Option<(ObjectPath, Seq)>> {
    tx.get_at(&tables::former_name(dir), until)
}

/// All of an object's versions, with those that a rename left under an earlier name.
pub fn with_earlier_names(tx: &Tx, path: &ObjectPath) -> Result<Vec<(ObjectPath, Version)>> {
    let mut found: Vec<_> = all(tx, path)?.into_iter().map(|version| (path.clone(), version)).collect();
    for EarlierName { path, until, .. } in earlier_names(tx, path)? {
        found.extend(
            all(tx, &path)?.into_iter().filter(|version| version.seq <= until).map(|version| (path.clone(), version)),
        );
    }
    Ok(found)
}
