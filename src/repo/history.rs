//! Reading and writing an object's versions, including those it borrows from its name before a rename.

use std::collections::HashSet;

use super::{Tx, tables};
use crate::error::{Result, fail};
use crate::model::{Db, Entry, Named, Object, ObjectPath, Seq, State, Version, VersionId, View};

/// A borrowed version's ties to shared databases belong to the old name.
fn as_borrowed(mut version: Version) -> Version {
    version.parents.retain(|parent| parent.db.is_private());
    Version { origin: None, copies: Vec::new(), alternative_to: None, owns_number: true, ..version }
}

impl<'a> Tx<'a> {
    pub fn object(&self, path: &ObjectPath) -> Result<Option<Object>> {
        self.get(&tables::objects().path(path))
    }

    pub(super) fn edit_object<T>(&mut self, path: &ObjectPath, edit: impl FnOnce(&mut Object) -> T) -> Result<T> {
        let before = self.object(path)?;
        let mut object = before.clone().unwrap_or_default();
        let value = edit(&mut object);
        if before.as_ref() != Some(&object) {
            self.put(tables::objects().path(path), &object)?;
        }
        Ok(value)
    }

    fn lender(&self, path: &ObjectPath, db: &Db) -> Result<Option<(ObjectPath, Seq)>> {
        Ok(if db.is_private() { self.object(path)?.and_then(|object| object.borrowed) } else { None })
    }

    pub fn version(&self, path: &ObjectPath, id: &VersionId) -> Result<Option<Version>> {
        if let Some(version) = self.get(&tables::version(path, id))? {
            return Ok(Some(version));
        }
        let Some((lender, at)) = self.lender(path, &id.db)? else { return Ok(None) };
        Ok(self.get_at(&tables::version(&lender, id), at)?.map(as_borrowed))
    }

    pub(super) fn version_if(&self, path: &ObjectPath, id: Option<&VersionId>) -> Result<Option<Version>> {
        id.map_or(Ok(None), |id| self.version(path, id))
    }

    pub fn require_version(&self, path: &ObjectPath, id: &VersionId) -> Result<Version> {
        match self.version(path, id)? {
            Some(version) => Ok(version),
            None => fail!(NotFound, "{path} has no version {id}"; "`cadfs log {path:#}` lists its versions"),
        }
    }

    /// The first of one database's versions, from the newest, that `wanted` accepts.
    pub(super) fn newest_in(
        &self,
        path: &ObjectPath,
        db: &Db,
        wanted: impl Fn(&Version) -> bool,
    ) -> Result<Option<Version>> {
        self.versions_in(path, db)?.find(|version| version.as_ref().map_or(true, &wanted)).transpose()
    }

    /// Newest first.
    pub(super) fn versions_in(
        &self,
        path: &ObjectPath,
        db: &Db,
    ) -> Result<impl Iterator<Item = Result<Version>> + use<'a>> {
        let lender = self.lender(path, db)?;
        let borrowed = lender.is_some();
        let (source, at) = lender.unwrap_or((path.clone(), Seq::LIVE));
        let rows = self.scan(&tables::versions(&source, db), at);
        Ok(rows.map(move |row| row.map(|(_, version)| if borrowed { as_borrowed(version) } else { version })))
    }

    /// The databases that have given the object a number.
    pub(super) fn databases_of(&self, path: &ObjectPath) -> Result<Vec<Db>> {
        Ok(self.object(path)?.map(|object| object.numbers.into_keys().collect()).unwrap_or_default())
    }

    /// Every version in every database, oldest first, so parents come before children.
    pub fn versions(&self, path: &ObjectPath) -> Result<Vec<Version>> {
        let mut all = Vec::new();
        for db in self.databases_of(path)? {
            all.extend(self.versions_in(path, &db)?.collect::<Result<Vec<_>>>()?);
        }
        all.sort_by_key(|version| (version.seq, !version.id.db.is_private(), version.id.number));
        Ok(all)
    }

    /// The version that a bare number means.
    pub fn numbered(&self, path: &ObjectPath, number: u32) -> Result<Option<Version>> {
        for db in self.databases_of(path)? {
            if let Some(version) = self.version(path, &VersionId { db, number })?.filter(|version| version.owns_number)
            {
                return Ok(Some(version));
            }
        }
        Ok(None)
    }

    /// Gives the object its own copies of the versions it borrows, so that they can change.
    fn stop_borrowing(&mut self, path: &ObjectPath) -> Result<()> {
        if self.lender(path, &Db::PRIVATE)?.is_some() {
            for version in self.versions_in(path, &Db::PRIVATE)? {
                let version = version?;
                self.put(tables::version(path, &version.id), &version)?;
            }
            self.edit_object(path, |object| object.borrowed = None)?;
        }
        Ok(())
    }

    pub(super) fn put_version(&mut self, path: &ObjectPath, version: &Version) -> Result<()> {
        self.stop_borrowing(path)?;
        self.shared |= !version.id.db.is_private();
        self.put(tables::version(path, &version.id), version)
    }

    /// Puts a private version, and gives it what it inherits.
    pub(super) fn put_new_version(&mut self, view: &View, path: &ObjectPath, version: &Version) -> Result<()> {
        self.put_version(path, version)?;
        if self.is_described()? {
            self.describe_new(view, path, version)?;
            self.inherit_equivalences(path, version)?;
        }
        Ok(())
    }

    /// Why a version has to stay, if a link or a record depends on it.
    pub(super) fn referrer(&self, path: &ObjectPath, id: &VersionId) -> Result<Option<String>> {
        let named = Named::new(path, id);
        Ok(self.dependant(&named)?.map(|other| format!("{other} is linked to it")).or(self.witness(&named)?))
    }

    /// The first row that `read` finds for a version, under the object's name or one that it had before, and that name.
    pub(super) fn under_earlier_names<T>(
        &self,
        path: &ObjectPath,
        version: &Version,
        read: impl Fn(&ObjectPath) -> Result<Option<T>>,
    ) -> Result<(Option<T>, ObjectPath)> {
        let (mut name, mut until) = (path.clone(), Seq::LIVE);
        loop {
            if let Some(found) = read(&name)? {
                return Ok((Some(found), name));
            }
            match self.get_at(&tables::earlier_name(&name), until)?.filter(|(_, at)| version.seq <= *at && *at < until)
            {
                Some(earlier) => (name, until) = earlier,
                None => return Ok((None, name)),
            }
        }
    }

    pub(super) fn remove_version(&mut self, path: &ObjectPath, id: &VersionId) -> Result<()> {
        self.stop_borrowing(path)?;
        self.shared |= !id.db.is_private();
        if id.db.is_private() {
            self.remove(tables::checkout(path, id))?;
        }
        self.remove(tables::version(path, id))
    }

    /// A transient private version of `entry`, with the next number. The caller adjusts it and puts it.
    pub(super) fn next_version(&mut self, view: &View, path: &ObjectPath, entry: &Entry) -> Result<Version> {
        let (number, owns_number) = self.edit_object(path, |object| object.take_number(&Db::PRIVATE))?;
        Ok(Version {
            id: VersionId::private(number),
            seq: self.seq,
            time: self.now,
            author: self.author.into(),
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
    pub(super) fn freeze_version(&mut self, path: &ObjectPath, id: &VersionId) -> Result<()> {
        match self.version(path, id)? {
            Some(version) if version.state == State::Transient => {
                self.put_version(path, &Version { state: State::Working, unfilled: false, ..version })
            }
            _ => Ok(()),
        }
    }

    /// Visits `start` and then the versions that `visit` returns, each once.
    pub(super) fn trace(
        &self,
        path: &ObjectPath,
        start: &VersionId,
        mut visit: impl FnMut(Version) -> Vec<VersionId>,
    ) -> Result<()> {
        let (mut seen, mut next) = (HashSet::new(), vec![start.clone()]);
        while let Some(id) = next.pop() {
            if seen.insert(id.clone()) {
                next.extend(self.version(path, &id)?.map(&mut visit).unwrap_or_default());
            }
        }
        Ok(())
    }

    /// Whether `id` is `ancestor` or derives from it, through any check-outs and check-ins.
    pub(super) fn descends(&self, path: &ObjectPath, id: &VersionId, ancestor: &Version) -> Result<bool> {
        let mut found = false;
        self.trace(path, id, |version| {
            found |= version.id == ancestor.id || version.copies.contains(&ancestor.id);
            if found { Vec::new() } else { version.parents.into_iter().chain(version.origin).collect() }
        })?;
        Ok(found)
    }

    /// Gives `to` the history of `from`, at no cost until either changes.
    pub(super) fn carry_history(&mut self, from: &ObjectPath, to: &ObjectPath) -> Result<()> {
        let Some(mut object) = self.object(from)? else { return Ok(()) };
        object.numbers.retain(|db, _| db.is_private());
        object.defaults.retain(|db, _| db.is_private());
        object.currency.take_if(|currency| !currency.db.is_private());
        object.borrowed.get_or_insert((from.clone(), self.seq.before()));
        self.put(tables::earlier_name(to), &(from.clone(), self.seq.before()))?;
        self.carry_generic(from, to)?;
        self.put(tables::objects().path(to), &object)
    }
}
