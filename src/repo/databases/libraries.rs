//! The databases that are shown under one directory: which they are, and what may be changed there.

use super::tables;
use crate::error::Result;
use crate::model::{Db, Library, ObjectPath};
use crate::repo::transaction::Tx;

/// Those that have been detached too.
pub fn libraries(tx: &Tx) -> Result<Vec<Library>> {
    Ok(tx.get(&tables::libraries())?.unwrap_or_default())
}

pub fn library(tx: &Tx, db: &Db) -> Result<Option<Library>> {
    Ok(libraries(tx)?.into_iter().find(|library| library.db == *db))
}

/// The one that is shown at or above `path`.
pub fn library_at(tx: &Tx, path: &ObjectPath) -> Result<Option<Library>> {
    Ok(libraries(tx)?.into_iter().find(|library| library.covers(path)))
}

pub fn put_library(tx: &mut Tx, library: Library) -> Result<()> {
    let mut all = libraries(tx)?;
    all.retain(|other| other.db != library.db);
    all.push(library);
    all.sort_by_key(|library| library.db.clone());
    tx.put(tables::libraries(), &all)
}

/// Which paths one database takes: a library those beneath its directory, and any other all that no library has.
pub struct Territory {
    db: Db,
    libraries: Vec<Library>,
}

impl Territory {
    pub fn of(tx: &Tx, db: &Db) -> Result<Self> {
        Ok(Self { db: db.clone(), libraries: libraries(tx)? })
    }

    /// The library that has the path.
    pub fn owner(&self, path: &ObjectPath) -> Option<&Library> {
        self.libraries.iter().find(|library| library.covers(path))
    }

    pub fn is_library(&self) -> bool {
        self.libraries.iter().any(|library| library.db == self.db)
    }

    pub fn has(&self, path: &ObjectPath) -> bool {
        self.owner(path).map_or(!self.is_library(), |owner| owner.db == self.db)
    }

    pub fn are_together(&self, one: &ObjectPath, other: &ObjectPath) -> bool {
        self.owner(one) == self.owner(other)
    }
}
