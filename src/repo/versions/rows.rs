//! Reading and writing an object's versions, including those it borrows from its name before a rename.

use super::tables;
use crate::error::{Result, fail};
use crate::model::{Db, Entry, Named, Object, ObjectPath, Seq, State, Version, VersionId, View};
use crate::repo::transaction::Tx;

/// A borrowed version's ties to shared databases belong to the old name.
fn as_borrowed(mut version: Version) -> Version {
    version.parents.retain(|parent| parent.db.is_private());
    Version { origin: None, copies: Vec::new(), alternative_to: None, owns_number: true, ..version }
}

pub fn object(tx: &Tx, path: &ObjectPath) -> Result<Option<Object>> {
    tx.get(&tables::objects().path(path))
}

/// Changes the object's record, and makes one if need be.
pub fn edit_object<T>(tx: &mut Tx, path: &ObjectPath, edit: impl FnOnce(&mut Object) -> T) -> Result<T> {
    let before = self::object(tx, path)?;
    let mut object = before.clone().unwrap_or_default();
    let value = edit(&mut object);
    if before.as_ref() != Some(&object) {
        tx.put(tables::objects().path(path), &object)?;
    }
    Ok(value)
}

fn lender(tx: &Tx, path: &ObjectPath, db: &Db) -> Result<Option<(ObjectPath, Seq)>> {
    Ok(if db.is_private() { self::object(tx, path)?.and_then(|object| object.borrowed) } else { None })
}

pub fn find(tx: &Tx, path: &ObjectPath, id: &VersionId) -> Result<Option<Version>> {
    if let Some(version) = tx.get(&tables::version(path, id))? {
        return Ok(Some(version));
    }
    let Some((lender, at)) = self::lender(tx, path, &id.db)? else { return Ok(None) };
    Ok(tx.get_at(&tables::version(&lender, id), at)?.map(as_borrowed))
}

/// As `find`, for an id that may be missing.
pub fn find_if(tx: &Tx, path: &ObjectPath, id: Option<&VersionId>) -> Result<Option<Version>> {
    id.map_or(Ok(None), |id| find(tx, path, id))
}

pub fn require(tx: &Tx, path: &ObjectPath, id: &VersionId) -> Result<Version> {
    match find(tx, path, id)? {
        Some(version) => Ok(version),
        None => fail!(NotFound, "{path} has no version {id}"; "`cadfs log {path:#}` lists its versions"),
    }
}

/// The first of one database's versions, from the newest, that `wanted` accepts.
pub fn newest_in(tx: &Tx, path: &ObjectPath, db: &Db, wanted: impl Fn(&Version) -> bool) -> Result<Option<Version>> {
    all_in(tx, path, db)?.find(|version| version.as_ref().map_or(true, &wanted)).transpose()
}

/// Newest first.
pub fn all_in<'a>(tx: &Tx<'a>, path: &ObjectPath, db: &Db) -> Result<impl Iterator<Item = Result<Version>> + use<'a>> {
    let lender = self::lender(tx, path, db)?;
    let borrowed = lender.is_some();
    let (source, at) = lender.unwrap_or((path.clone(), Seq::LIVE));
    let rows = tx.scan(&tables::versions(&source, db), at);
    Ok(rows.map(move |row| row.map(|(_, version)| if borrowed { as_borrowed(version) } else { version })))
}

/// The databases that have given the object a number.
pub fn databases_of(tx: &Tx, path: &ObjectPath) -> Result<Vec<Db>> {
    Ok(self::object(tx, path)?.map(|object| object.numbers.into_keys().collect()).unwrap_or_default())
}

/// Every version in every database, oldest first, so parents come before children.
pub fn all(tx: &Tx, path: &ObjectPath) -> Result<Vec<Version>> {
    let mut all = Vec::new();
    for db in databases_of(tx, path)? {
        all.extend(all_in(tx, path, &db)?.collect::<Result<Vec<_>>>()?);
    }
    all.sort_by_key(|version| (version.seq, !version.id.db.is_private(), version.id.number));
    Ok(all)
}

/// The version that a bare number means.
pub fn numbered(tx: &Tx, path: &ObjectPath, number: u32) -> Result<Option<Version>> {
    for db in databases_of(tx, path)? {
        if let Some(version) = find(tx, path, &VersionId { db, number })?.filter(|version| version.owns_number) {
            return Ok(Some(version));
        }
    }
    Ok(None)
}

/// Gives the object its own copies of the versions it borrows, so that they can change.
fn stop_borrowing(tx: &mut Tx, path: &ObjectPath) -> Result<()> {
    if lender(tx, path, &Db::PRIVATE)?.is_some() {
        for version in all_in(tx, path, &Db::PRIVATE)? {
            let version = version?;
            tx.put(tables::version(path, &version.id), &version)?;
        }
        edit_object(tx, path, |object| object.borrowed = None)?;
    }
    Ok(())
}

pub fn put(tx: &mut Tx, path: &ObjectPath, version: &Version) -> Result<()> {
    stop_borrowing(tx, path)?;
    tx.shared |= !version.id.db.is_private();
    tx.put(tables::version(path, &version.id), version)
}

/// Puts a private version, and gives it what it inherits.
pub fn put_new(tx: &mut Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<()> {
    put(tx, path, version)?;
    tx.listeners().version_made(tx, view, path, version)
}

pub fn remove(tx: &mut Tx, path: &ObjectPath, id: &VersionId) -> Result<()> {
    stop_borrowing(tx, path)?;
    tx.shared |= !id.db.is_private();
    tx.listeners().version_removed(tx, path, id)?;
    tx.remove(tables::version(path, id))
}

/// A transient private version of `entry`, with the next number. The caller adjusts it and puts it.
pub fn next(tx: &mut Tx, view: &View, path: &ObjectPath, entry: &Entry) -> Result<Version> {
    let (number, owns_number) = edit_object(tx, path, |object| object.take_number(&Db::PRIVATE))?;
    Ok(Version {
        id: VersionId::private(number),
        seq: tx.seq,
        time: tx.now,
        author: tx.author.into(),
        message: String::new(),
        state: State::Transient,
        parents: Vec::new(),
        kind: entry.kind,
        content: entry.content,
        meta: entry.meta.clone(),
        file: entry.file,
        context: view.own.filter(|_| !view.is_base()).map(|layer| (view.name.clone(), layer)),
        unfilled: false,
        owns_number,
        origin: None,
        copies: Vec::new(),
        alternative_to: None,
    })
}

/// Makes a transient version a working one.
pub fn freeze(tx: &mut Tx, path: &ObjectPath, id: &VersionId) -> Result<()> {
    match find(tx, path, id)? {
        Some(version) if version.state == State::Transient => {
            put(tx, path, &Version { state: State::Working, unfilled: false, ..version })
        }
        _ => Ok(()),
    }
}

/// False until the store has a node, a schema, an attribute, a query or an equivalence. Saves then skip all this.
pub fn is_described(tx: &Tx) -> Result<bool> {
    Ok(tx.get(&tables::described())?.is_some())
}

pub fn named(tx: &Tx, named: &Named) -> Result<Option<Version>> {
    find(tx, &named.path, &named.id)
}

/// The objects at or beneath `path` in any database or context.
pub fn objects_within(tx: &Tx, path: &ObjectPath) -> Result<Vec<ObjectPath>> {
    let own = object(tx, path)?.map(|_| Ok(path.clone()));
    let prefixes = tables::objects().beneath(path);
    own.into_iter()
        .chain(prefixes.iter().flat_map(|prefix| tx.by_path(prefix, Seq::LIVE)).map(|row| Ok(row?.0)))
        .collect()
}

/// Calls `visit` for every version of every object.
pub fn each(tx: &Tx, mut visit: impl FnMut(&ObjectPath, &Version) -> Result<()>) -> Result<()> {
    for row in tx.by_path(&tables::all_versions(), Seq::LIVE) {
        row.and_then(|(path, version)| visit(&path, &version))?;
    }
    for row in tx.by_path(&tables::objects(), Seq::LIVE) {
        let (path, object) = row?;
        if object.borrowed.is_some() {
            all_in(tx, &path, &Db::PRIVATE)?.try_for_each(|version| visit(&path, &version?))?;
        }
    }
    Ok(())
}

/// Gives a transient version new bytes.
pub fn refill(tx: &mut Tx, path: &ObjectPath, old: Version, entry: &Entry) -> Result<Version> {
    let Entry { kind, content, meta, file, .. } = entry.clone();
    let version = Version { kind, content, meta, file, time: tx.now, author: tx.author.into(), unfilled: false, ..old };
    put(tx, path, &version)?;
    Ok(version)
}

/// Says that new versions may have something to inherit from now on.
pub fn mark_described(tx: &mut Tx) -> Result<()> {
    tx.mark(tables::described(), true)
}

/// A version as it was after operation `at`, unless it was only borrowed.
pub fn find_at(tx: &Tx, path: &ObjectPath, id: &VersionId, at: Seq) -> Result<Option<Version>> {
    tx.get_at(&tables::version(path, id), at)
}

/// The versions that `path` has had and that have been deleted, as they last were.
pub fn deleted(tx: &Tx, path: &ObjectPath) -> Result<Vec<Version>> {
    let mut gone = Vec::new();
    for (db, last) in object(tx, path)?.map(|object| object.numbers).unwrap_or_default() {
        for id in (1..=last).map(|number| VersionId { db: db.clone(), number }) {
            if find(tx, path, &id)?.is_none()
                && let Some(end) = tx.written(&tables::version(path, &id), Seq::LIVE)?
            {
                gone.extend(find_at(tx, path, &id, end.before())?);
            }
        }
    }
    Ok(gone)
}

/// The versions of `path` that this transaction has made or changed.
pub fn written(tx: &Tx, path: &ObjectPath) -> Result<Vec<Version>> {
    tx.written_values(&tables::all_versions().path(path))
}

/// Every version of every object, apart from those that are borrowed.
pub fn stored<'a>(tx: &Tx<'a>) -> impl Iterator<Item = Result<(ObjectPath, Version)>> + use<'a> {
    tx.by_path(&tables::all_versions(), Seq::LIVE)
}
