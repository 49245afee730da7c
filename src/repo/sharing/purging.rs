//! `purge`: taking some bytes out of every database and every store, for good.
//!
//! The versions stay, so the history says what happened. `upkeep::scrub` takes the bytes out of the packs.

use std::collections::{BTreeSet, HashSet};

use super::servers::change;
use crate::error::Result;
use crate::model::{
    Change, Content, Db, Entry, Event, Hash, LayerId, Named, ObjectPath, Presence, Purge, Scrubbing, Time, Version,
    VersionId, View,
};
use crate::repo::transaction::{Repo, Tx, table};
use crate::repo::tree::{self, LayerRow};
use crate::repo::{databases, notices, versions};
use crate::store::SEGMENT;

/// The number of a `shred` whose blob is a whole file's, and is refused from then on.
const REFUSED: u64 = 1;

/// What a purge takes.
#[derive(Default)]
pub struct Doomed {
    /// Every version with those bytes, whatever its path. The shared ones come first.
    pub versions: Vec<(ObjectPath, Version)>,
    /// Those of them that have been deleted, which leaves the bytes where they were.
    deleted: Vec<(ObjectPath, Version)>,
    /// The versions that were made from those, and so may hold some of the same.
    pub derived: Vec<Named>,
    /// The libraries that have the same bytes, and are left alone.
    pub spared: BTreeSet<Db>,
}

impl Doomed {
    /// A library is purged only by naming a file in it.
    pub fn find(tx: &Tx, named: &[(ObjectPath, Version)]) -> Result<Self> {
        let contents: HashSet<_> =
            named.iter().map(|(_, version)| version.content).filter(|content| content.hash != Hash::HOLE).collect();
        let libraries = databases::libraries(tx)?;
        let is_spared = |db: &Db| {
            libraries.iter().any(|library| library.db == *db && !named.iter().any(|(path, _)| library.covers(path)))
        };
        let mut doomed = Self::default();
        versions::each(tx, |path, version| {
            match contents.contains(&version.content) {
                true if is_spared(&version.id.db) => drop(doomed.spared.insert(version.id.db.clone())),
                true => doomed.versions.push((path.clone(), version.clone())),
                false => {}
            }
            Ok(())
        })?;
        for path in named.iter().map(|(path, _)| path).collect::<BTreeSet<_>>() {
            let gone = versions::deleted(tx, path)?.into_iter().filter(|version| contents.contains(&version.content));
            doomed.deleted.extend(gone.map(|version| (path.clone(), version)));
        }
        doomed.versions.extend(doomed.deleted.iter().cloned());
        let order = databases::search_order(tx)?;
        doomed.versions.sort_by_key(|(path, Version { id, .. })| {
            (id.db.is_private(), order.iter().position(|db| *db == id.db), path.clone(), id.number)
        });
        for path in doomed.versions.iter().map(|(path, _)| path).collect::<BTreeSet<_>>() {
            let mut tainted = HashSet::new();
            for version in versions::all(tx, path)? {
                let is_doomed = contents.contains(&version.content);
                if is_doomed || version.parents.iter().chain(&version.origin).any(|id| tainted.contains(id)) {
                    doomed.derived.extend(
                        (!is_doomed && databases::purge_of(tx, &version)?.is_none())
                            .then(|| Named::new(path, &version.id)),
                    );
                    tainted.insert(version.id);
                }
            }
        }
        Ok(doomed)
    }

    /// Each takes an operation of its own. `private` comes last, and only for bytes that no other has.
    pub fn databases(&self) -> Vec<Db> {
        let is_own = |db: &Db| db.is_private() || db.is_set_aside();
        let shared: HashSet<_> = self
            .versions
            .iter()
            .filter(|(_, version)| !is_own(&version.id.db))
            .map(|(_, version)| version.content)
            .collect();
        let mut all: Vec<_> =
            self.versions.iter().map(|(_, version)| version.id.db.clone()).filter(|db| !is_own(db)).collect();
        all.dedup();
        all.extend(self.versions.iter().any(|(_, version)| !shared.contains(&version.content)).then_some(Db::PRIVATE));
        all
    }

    fn contents(&self) -> HashSet<Content> {
        self.versions.iter().map(|(_, version)| version.content).collect()
    }
}

/// Notes that a version's bytes are purged. If the journal is only being read again, they have been already.
pub(super) fn take_purge(tx: &mut Tx, named: Named, content: Content, author: &str, time: Time) -> Result<()> {
    let db = named.id.db.clone();
    let known = databases::purges_of(tx, content)?.into_iter().find(|purge| purge.db == db);
    let is_old_news = known.is_some() && databases::is_being_read(tx, &db)?;
    if !is_old_news && content.hash != Hash::HOLE {
        let mut pieces = known.map(|known| known.pieces).unwrap_or_default();
        pieces.extend(tx.blobs().known_parts(content).unwrap_or_default().into_iter().chain([content.hash]));
        pieces.sort_unstable();
        pieces.dedup();
        let author = author.into();
        databases::put_purge(
            tx,
            &Purge { db: db.clone(), content, author, time, seq: tx.seq, pieces, progress: Scrubbing::Due },
        )?;
    }
    tx.shared = true;
    tx.remarks.purged.extend((!db.is_private()).then_some(named));
    Ok(())
}

/// The nearest version that `version` was made from which still has its bytes.
fn heir(tx: &Tx, path: &ObjectPath, version: &Version) -> Result<Option<Version>> {
    let mut next = versions::find_if(tx, path, version.parents.first())?;
    while let Some(parent) = next.take_if(|parent| matches!(databases::purge_of(tx, parent), Ok(Some(_)))) {
        next = versions::find_if(tx, path, parent.parents.first())?;
    }
    Ok(next)
}

/// The blobs that a server is to drop: those of the purged files that none of its other files has too.
fn shreds(tx: &Tx, db: &Db, purged: &HashSet<Content>) -> Result<Vec<Change>> {
    let mut pieces = BTreeSet::new();
    for content in purged {
        pieces.extend(databases::purges_of(tx, *content)?.into_iter().flat_map(|purge| purge.pieces));
    }
    for row in versions::stored(tx) {
        let (_, Version { id, content, .. }) = row?;
        if id.db == *db && !purged.contains(&content) && crate::store::check_size(content.size).is_ok() {
            for part in tx.blobs().parts(content)? {
                pieces.remove(&part);
            }
        }
    }
    let wholes: HashSet<_> = purged.iter().map(|content| content.hash).collect();
    let shred = |hash: Hash| Change {
        kind: "shred".into(),
        path: Vec::new(),
        number: REFUSED * u64::from(wholes.contains(&hash)),
        body: hash.0.into(),
    };
    Ok(pieces.into_iter().map(shred).collect())
}

/// Brings here the lists of a database's large files, so that a purge can tell which segments they share.
pub fn prepare_purge(repo: &Repo, db: &Db) -> Result<()> {
    for row in versions::stored(&repo.read()) {
        let (path, Version { id, content, .. }) = row?;
        if id.db == *db && content.size > SEGMENT && crate::store::check_size(content.size).is_ok() {
            repo.store.blobs.parts(content).map_err(|error| error.about(path))?;
        }
    }
    Ok(())
}

/// Purges some bytes from one database. Where its tree has them, it goes back to the version before, or loses the file.
pub fn purge(tx: &mut Tx, db: &Db, doomed: &Doomed, reason: &str) -> Result<()> {
    databases::require_numbered(tx, db, "purge")?;
    tx.message = Some(if reason.is_empty() { "purge" } else { reason }.into());
    let contents = doomed.contents();
    let is_in_it = |Version { id, .. }: &Version| id.db == *db || (db.is_private() && id.db.is_set_aside());
    let mut found: Vec<_> = doomed.deleted.iter().filter(|(_, version)| is_in_it(version)).cloned().collect();
    versions::each(tx, |path, version| {
        found.extend(
            (is_in_it(version) && contents.contains(&version.content)).then(|| (path.clone(), version.clone())),
        );
        Ok(())
    })?;
    let author = databases::author_in(tx, db)?;
    let is_on_server = databases::attachment(tx, db)?.is_some();
    for (path, version) in &found {
        take_purge(
            tx,
            Named::new(path, &VersionId { db: db.clone(), ..version.id }),
            version.content,
            &author,
            tx.now,
        )?;
        tx.to_send.extend(
            is_on_server
                .then(|| change("purge", path, version.id.number, &version.content))
                .transpose()?
                .map(|change| (db.clone(), change)),
        );
    }
    for (path, version) in &found {
        if databases::tree_entry(tx, db, path)?.is_some_and(|entry| entry.bound() == Some(&version.id)) {
            match heir(tx, path, version)?.filter(|heir| heir.id.db == *db) {
                Some(heir) => databases::bind_in_tree(tx, path, &heir)?,
                None => databases::hide_in_tree(tx, db, path, false)?,
            }
        }
    }
    if is_on_server {
        let shreds = shreds(tx, db, &found.iter().map(|(_, version)| version.content).collect())?;
        tx.to_send.extend(shreds.into_iter().map(|change| (db.clone(), change)));
    }
    Ok(())
}

/// Once the base layer has followed a purge: takes the same bytes out of it under any other name, and out of the
/// unversioned files. Contexts and labels go on naming them, as a held mount does.
pub(super) fn clear_purged(tx: &mut Tx) -> Result<()> {
    let purges = tx.changed_rows(table::Purges).filter_map(|row| row.after().transpose());
    let purged: HashSet<_> = purges.map(|purge| Ok(purge?.content)).collect::<Result<_>>()?;
    if purged.is_empty() {
        return Ok(());
    }
    let base = View::base();
    let shared = databases::shared_view(tx)?;
    let rows = tree::all_rows(tx)
        .filter(|row| row.as_ref().map_or(true, |row| row.entry.is_present() && purged.contains(&row.entry.content)));
    let mut cleared = Vec::new();
    for LayerRow { layer, path, entry } in rows.collect::<Result<Vec<_>>>()? {
        let theirs = tree::visible(tx, &shared, &path)?;
        match versions::find_if(tx, &path, entry.version.as_ref())? {
            None if entry.presence == Presence::Unversioned => tree::remove_row(tx, layer, &path)?,
            Some(version)
                if layer == LayerId::BASE
                    && entry.presence == Presence::Versioned
                    && theirs.as_ref().is_none_or(|theirs| theirs.content != entry.content) =>
            {
                let theirs = versions::find_if(tx, &path, theirs.as_ref().and_then(Entry::bound))?;
                match heir(tx, &path, &version)?.filter(databases::is_unshared).or(theirs) {
                    Some(other) => tree::bind(tx, &base, &path, &other)?,
                    None => tree::hide(tx, &base, &path, entry, Presence::Moved)?,
                }
            }
            _ => continue,
        }
        cleared.push((path, None));
    }
    notices::tell(tx, Event::Purge, cleared)
}
