//! Attaching a database on a server, perhaps in place of one that already has a history here.
//!
//! An empty server is sent that history as it is. Otherwise the versions that the server does not have under the same
//! numbers are set aside in a database of their own, and checked in from there. So joining a team, moving to another
//! server and recovering from an older backup are one procedure, which drops nothing and can be repeated.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use super::concluding::show_new_tree;
use super::content::{fetch, fetch_on_demand};
use super::delivery::{Consignment, deliver};
use super::evidence::evidence_changes;
use super::exchange::{pull, share};
use super::outgoing::version_changes;
use super::placements::{closing, move_in, version_in};
use super::renumber::{forget_what_was_sent, set_aside};
use super::sending::{Cargo, upload};
use super::servers::{Observer, Server, change, identity, offer, reach, servers};
use super::{holds, tables};
use crate::error::{Error, Result, fail};
use crate::model::{
    Attachment, Content, Db, DefaultRule, Library, Move, Named, ObjectPath, Place, Purge, Scrubbing, SharedTree,
    Version, VersionId, View,
};
use crate::remote::{About, Address};
use crate::repo::databases::{self, CheckIn, Copied, Placement};
use crate::repo::transaction::{Repo, Tx};
use crate::repo::{agreement, tree, versions};

const CARRYING: &str = "carry over the history";

#[derive(Default)]
pub struct Attached {
    pub carried: usize,
    /// How many check-ins the database had, whose numbers are now the server's to give.
    pub former_checkins: u64,
    /// Each version that was set aside, with what it has become on the server.
    pub renumbered: Vec<Copied>,
    /// Those whose bytes this store never had.
    pub lost: Vec<Named>,
}

/// Every version that a server has ever numbered.
fn all_on(server: &Server, progress: &dyn Fn(&str)) -> Result<BTreeMap<(ObjectPath, u64), Content>> {
    let mut versions = BTreeMap::new();
    server.each_operation(&Place::default(), None, &[], |operation| {
        for change in &operation.changes {
            versions.extend(version_in(change).map(|(path, version)| ((path, change.number), version.content)));
            if change.kind == "move"
                && let Ok(Move { from, to, carried: Some([first, last]) }) = move_in(change)
                && first <= last
            {
                let carried = versions.range((from.clone(), first.into())..=(from, last.into()));
                let carried: Vec<_> = carried.map(|((_, number), content)| ((to.clone(), *number), *content)).collect();
                versions.extend(carried);
            }
        }
        progress(&format!("Comparing histories: operation {}", operation.place.seq));
        Ok(())
    })?;
    Ok(versions)
}

/// Oldest first within each object.
fn versions_held(tx: &Tx, wanted: impl Fn(&Db) -> bool) -> Result<Vec<(ObjectPath, Version)>> {
    let rows = versions::stored(tx).filter(|row| row.as_ref().map_or(true, |(_, version)| wanted(&version.id.db)));
    let mut versions = rows.collect::<Result<Vec<_>>>()?;
    versions.sort_by_key(|(path, version)| (path.clone(), version.id.clone()));
    Ok(versions)
}

/// Makes a version that was set aside the origin of the server's one with the same bytes, if there is one.
fn find_copy(tx: &mut Tx, db: &Db, path: &ObjectPath, version: &Version) -> Result<Option<VersionId>> {
    let Some(copy) =
        versions::newest_in(tx, path, db, |other| other.content == version.content && other.origin.is_none())?
    else {
        return Ok(None);
    };
    databases::install_copy(
        tx,
        path,
        &Version { origin: Some(version.id.clone()), ..copy.clone() },
        Some(version.clone()),
    )
    .map(|()| Some(copy.id))
}

/// With `is_numbered` the tree goes too, as the first check-in.
fn carry(
    repo: &Repo,
    db: &Db,
    server: &Server,
    history: &[(ObjectPath, Version)],
    is_numbered: bool,
    observer: Observer,
) -> Result<bool> {
    let mut tx = repo.read();
    let mut changes = Vec::new();
    let cargo = history.iter().map(|(path, version)| Cargo::of(&tx, path.clone(), version));
    upload(repo, server, &cargo.collect::<Result<Vec<_>>>()?, observer.progress)?;
    for (path, version) in history {
        changes.extend(version_changes(&tx, path, version)?);
        let rule = versions::object(&tx, path)?.unwrap_or_default().default_in(db);
        changes.extend((rule != DefaultRule::MostRecent).then(|| change("default", path, 0, &rule)).transpose()?);
    }
    changes.extend(evidence_changes(&mut tx, history)?.into_iter().map(|(_, change)| change));
    if let Some(SharedTree { shown, .. }) = databases::shared_tree(&tx, db)?.filter(|_| is_numbered) {
        for (path, version) in history {
            changes.extend(holds::of_composite(None, &tx, path, &version.id)?);
            if databases::purge_of(&tx, version)?.is_some() {
                changes.push(change("purge", path, version.id.number, &version.content)?);
            }
        }
        let rows = tree::layer_entries(&tx, shown)?;
        let rows = rows.iter().filter(|(path, _)| !path.is_root()).map(|(path, entry)| (path, entry));
        changes.extend(closing(&tx, rows, CARRYING)?);
    }
    // The identities that were given out have to be known when the journal comes back.
    repo.change("", |recording| recording.adopt_writes(tx))?;
    Ok(offer(repo, server, &Place::default(), CARRYING, &changes)?.is_some())
}

fn require_following(tx: &Tx) -> Result<()> {
    if databases::hold(tx)?.is_some() {
        fail!(Refused, "this mount is held, and that could change what it shows"; "`cadfs update --follow` first");
    }
    Ok(())
}

/// Refuses a server that cannot go by this name.
fn check_name(tx: &Tx, db: &Db, url: &str, about: &About) -> Result<()> {
    match (about.is_public, db.as_str()) {
        (_, "private") => {
            fail!(Invalid, "the private database stays on this workstation"; "attach it as `project`, or under a new name")
        }
        (true, name) if name != "public" => fail!(Invalid, "that is a public database"; "attach it as `public`"),
        (false, "public") => {
            fail!(Invalid, "that is a project database"; "`cadfs db init --public URL` sets up a public one")
        }
        _ => check_unattached(tx, db, url),
    }
}

pub(super) fn check_unattached(tx: &Tx, db: &Db, url: &str) -> Result<()> {
    if databases::attachments(tx)?.iter().any(|other| other.url == url && other.db != *db) {
        fail!(Exists, "that database is attached already"; "`cadfs db list` shows under which name");
    }
    Ok(())
}

pub(super) fn provide_identity(repo: &Repo) -> Result<()> {
    let provide = |tx: &mut Tx| {
        if identity(tx)? == 0 { tx.put(tables::identity(), &repo.surroundings.random.next()) } else { Ok(()) }
    };
    repo.change("", provide).map(drop)
}

/// Has a database follow a server from the start of its journal. What this store has otherwise is set aside.
pub(super) fn take_up(
    repo: &Repo,
    author: &str,
    db: &Db,
    server: Arc<Server>,
    about: About,
    library: Option<Library>,
    observer: Observer,
) -> Result<()> {
    let old = servers(repo).get(db).ok();
    let old_turn = old.as_ref().map(|old| old.turn.lock());
    let top = server.dir.clone().unwrap_or_default();
    let held = |tx: &Tx| {
        Ok::<_, Error>(versions_held(tx, |own| own == db)?.into_iter().filter(|(path, _)| path.is_within(&top)))
    };
    let is_new = !databases::search_order(&repo.read())?.contains(db) || held(&repo.read())?.next().is_none();
    let theirs = if is_new { BTreeMap::new() } else { all_on(&server, observer.progress)? };
    let url = server.address.to_string();
    let ((), changed) = repo.change(author, |tx| {
        let is_there = |path: &ObjectPath, version: &Version| {
            theirs.get(&(path.clone(), version.id.number.into())) == Some(&version.content)
        };
        let own = held(tx)?.filter(|(path, version)| !is_there(path, version));
        set_aside(tx, db, &own.map(|(path, version)| Named { path, id: version.id }).collect::<HashSet<_>>(), &theirs)?;
        if !databases::search_order(tx)?.contains(db) {
            databases::add(tx, db)?;
        }
        library.map_or(Ok(()), |library| databases::put_library(tx, library))?;
        tx.describe(format!("db add {db} {url}"));
        let attachment = Attachment {
            db: db.clone(),
            url,
            role: about.role,
            seen: Place::default(),
            ahead: Vec::new(),
            faults: Vec::new(),
        };
        databases::put_attachment(tx, &attachment)?;
        forget_what_was_sent(tx, db)?;
        if !databases::is_numbered(tx, db)? && !databases::is_being_read(tx, db)? {
            agreement::keep_removals_private(tx, db)?;
        }
        tx.shared = true;
        databases::restart_tree(tx, db, about.format > 1 && about.upgraded == 0)
    })?;
    servers(repo).retired.lock().remove(db);
    servers(repo).attached.lock().insert(db.clone(), server);
    drop(old_turn);
    fetch_on_demand(repo);
    (observer.changed)(&changed);
    pull(repo, db, observer)
}

pub fn attach(repo: &Repo, author: &str, db: &Db, address: Address, observer: Observer) -> Result<Attached> {
    let tx = repo.read();
    let is_as_it_is = servers(repo).get(db).is_ok_and(|known| known.address.to_string() == address.to_string());
    if is_as_it_is && databases::hold(&tx)?.is_some() && databases::library(&tx, db)?.is_none() {
        return pull(repo, db, observer).map(|_| Attached::default());
    }
    require_following(&tx)?;
    if let Some(Library { dir, .. }) = databases::library(&tx, db)? {
        fail!(Exists, "`{db}` is the name of a library"; "add `--at {dir:#}`, or choose another name");
    }
    let server = reach(repo, address, None);
    let mut done = Attached::default();
    let about = server.remote.about()?;
    check_name(&tx, db, &server.address.to_string(), &about)?;
    provide_identity(repo)?;
    let history = versions_held(&tx, |own| own == db)?;
    let start = repo.read().seq;
    let is_here = |version: &Version| repo.store.blobs.is_here(version.content).unwrap_or(false);
    let is_purged = |version: &Version| repo.store.blobs.is_purged(version.content);
    // Moving to another server, the old one may still have what this store never read.
    let contents = history.iter().filter(|_| about.head == 0).map(|(_, version)| version.content);
    fetch(repo, &Vec::from_iter(contents), observer.progress).ok();
    // A branch's versions are made again when it is next shared.
    let checked_in: Vec<_> = history.into_iter().filter(|(_, version)| !version.is_on_branch()).collect();
    let is_numbered = about.format > 1 && about.upgraded == 0;
    if about.head == 0
        && !checked_in.is_empty()
        && checked_in.iter().all(|(_, version)| is_here(version) || is_purged(version))
        && carry(repo, db, &server, &checked_in, is_numbered, observer)?
    {
        done.carried = checked_in.len();
        done.former_checkins = databases::last_checkin(&tx, db)?;
    }
    take_up(repo, author, db, server, about, None, observer)?;

    let put_back = share(repo, author, observer, |tx| {
        let mut going = Vec::new();
        let mut renumbered = Vec::new();
        let mut lost = Vec::new();
        let set_aside = versions_held(tx, |own| own.is_set_aside_from(db))?;
        for (path, version) in set_aside.into_iter().filter(|(_, version)| !version.is_on_branch()) {
            if let Some(copy) = versions::find_if(tx, &path, version.copies.iter().rfind(|copy| copy.db == *db))? {
                // A colleague may have put it back first.
                renumbered.extend((copy.seq >= start).then_some(Copied { path, source: version.id, copy: copy.id }));
            } else {
                match find_copy(tx, db, &path, &version)? {
                    Some(copy) => renumbered.push(Copied { path, source: version.id, copy }),
                    None if databases::purges_of(tx, version.content)?.iter().any(|purge| !purge.db.is_private()) => {}
                    None if is_here(&version) => going.push((path, version)),
                    None => lost.push(Named { path, id: version.id }),
                }
            }
        }
        tx.describe(format!("checkin what {db} lacked"));
        let request = CheckIn::plain(db, Placement::PutBack);
        let consignment = Consignment::plain(tx, &View::base(), &going)?;
        renumbered.extend(deliver(tx, &View::base(), &consignment, &request)?.copied);
        tx.message = None;
        Ok((renumbered, lost))
    });
    (done.renumbered, done.lost) = put_back
        .map_err(|error| error.about(format!("{db} is attached, but what its server lacks is still only here")))?
        .value;
    Ok(done)
}

/// Makes the database this store's own again, with all its content.
pub fn detach(repo: &Repo, author: &str, db: &Db, observer: Observer) -> Result<()> {
    require_following(&repo.read())?;
    if databases::library(&repo.read(), db)?.is_some() {
        fail!(Refused, "`{db}` is a library"; "`cadfs db detach {db}` takes it away");
    }
    let server = servers(repo).get(db)?;
    fetch(
        repo,
        &Vec::from_iter(versions_held(&repo.read(), |own| own == db)?.iter().map(|(_, version)| version.content)),
        observer.progress,
    )?;
    let _turn = server.turn.lock();
    show_new_tree(repo, db, observer)?;
    repo.change(author, |tx| {
        forget_what_was_sent(tx, db)?;
        if !databases::is_numbered(tx, db)? {
            agreement::keep_removals_private(tx, db)?;
            databases::begin_numbering(tx, db)?;
        }
        tx.shared = true;
        tx.describe(format!("db remove {db}"));
        databases::remove_attachment(tx, db)
    })?;
    servers(repo).attached.lock().remove(db);
    Ok(())
}

/// Takes up the servers that were attached when the store was last in use, and what has been purged.
pub fn open_servers(repo: &Repo) -> Result<()> {
    let tx = repo.read();
    for Attachment { db, url, .. } in databases::attachments(&tx)? {
        let dir = databases::library(&tx, &db)?.map(|library| library.dir);
        servers(repo).attached.lock().insert(db, reach(repo, Address::stored(&url)?, dir));
    }
    for Library { db, url, .. } in databases::libraries(&tx)? {
        if databases::attachment(&tx, &db)?.is_none() {
            servers(repo).retired.lock().insert(db, reach(repo, Address::stored(&url)?, None));
        }
    }
    for Purge { content, .. } in databases::purges(&tx)?.into_iter().filter(|purge| purge.progress == Scrubbing::Done) {
        repo.store.blobs.note_purged(content.hash);
    }
    fetch_on_demand(repo);
    Ok(())
}
