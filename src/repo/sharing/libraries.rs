//! Attaching and detaching libraries, so that they are as `.libraries.toml` in the base layer asks.
//!
//! Any member can write that file, so it leads a store only to servers that its owner has attached something on.

use std::collections::BTreeMap;

use parking_lot::Mutex;

use super::attach::{check_unattached, provide_identity, take_up};
use super::concluding::mark_received;
use super::exchange::pull;
use super::postponing::{delete_due, take_due};
use super::renumber::forget_what_was_sent;
use super::servers::{Observer, reach, servers};
use super::{branches, tables};
use crate::error::{Error, Kind, Result, fail};
use crate::model::{
    Context, Db, Entry, FileKind, How, LIBRARIES_FILE, Library, Meta, Name, ObjectPath, Presence, View, Wish, Wishes,
    libraries_file,
};
use crate::remote::{Address, FORMAT};
use crate::repo::agreement::{self, Cause, Pending};
use crate::repo::transaction::{Repo, Tx};
use crate::repo::{databases, saves, tree};
use crate::{sys, text};

/// The turn to have libraries come and go, and what could not be done, so that no command waits for that again unasked.
#[derive(Default)]
struct Attempts {
    turn: Mutex<()>,
    failures: Mutex<BTreeMap<Db, (Wish, Error)>>,
}

/// What a view's file asks for. `None` if that cannot be told now, or it has a fault.
pub fn wishes(tx: &Tx, view: &View) -> Result<Option<Vec<Wish>>> {
    Ok(match tree::last_entry(tx, view, &libraries_file())? {
        // An editor may be in the middle of replacing it.
        Some(entry) if entry.presence == Presence::Unsaved => None,
        Some(entry) if entry.is_present() => {
            let file = Some(entry.content).filter(|_| entry.kind == FileKind::File);
            tree::parsed(tx, file, Wishes::parse).and_then(|wishes| wishes.0.clone().ok())
        }
        _ => Some(Vec::new()),
    })
}

fn is_granted(library: &Library, wish: &Wish) -> bool {
    library.shown.is_some()
        && (&library.db, &library.dir, &library.reference, library.pin())
            == (&wish.db, &wish.dir, &wish.reference, wish.pin.as_ref())
}

/// The local label that stands for one of a library's.
fn label_of(tx: &Tx, db: &Db, name: &Name) -> Result<Option<Context>> {
    let known = tx.get(&tables::shared_name(db, name))?.filter(|known| known.is_label && known.lacking == 0);
    known.map_or(Ok(None), |known| branches::local(tx, &known))
}

/// Runs a change to what the shared view is made of, and has the base layer follow.
fn recompose(
    repo: &Repo,
    author: &str,
    summary: String,
    observer: Observer,
    change: impl FnOnce(&mut Tx) -> Result<Vec<ObjectPath>>,
) -> Result<()> {
    let ((), changed) = repo.change(author, |tx| {
        let old = databases::shared_view(tx)?;
        let touched = change(tx)?;
        agreement::follow_from(tx, &old, touched, &[], &Cause::Colleague)?;
        mark_received(tx, summary)
    })?;
    (observer.changed)(&changed);
    Ok(())
}

fn show(repo: &Repo, author: &str, Wish { db, dir, pin, reference }: &Wish, observer: Observer) -> Result<()> {
    let summary =
        format!("show {db} at {dir}{}", pin.iter().map(|pin| format!(", pinned at {pin}")).collect::<String>());
    recompose(repo, author, summary, observer, |tx| {
        let label = pin.as_ref().map_or(Ok(None), |pin| label_of(tx, db, pin))?.map(|label| label.view());
        if let Some(pin) = pin.as_ref().filter(|_| label.is_none()) {
            fail!(NotFound, "{db} has no whole label `{pin}`"; "its own project shares one with `cadfs context share`; if you have deleted `{db}-{pin}`, `cadfs db add` reads it again");
        }
        catch_up_alone(tx, db)?;
        let touched = databases::show_library(tx, db, pin.as_ref().zip(label.as_ref()))?;
        let library = databases::library(tx, db)?.ok_or(Kind::NotFound)?;
        databases::put_library(tx, Library { reference: reference.clone(), ..library }).map(|()| touched)
    })
}

/// A library that is shown anew, or no longer, leaves nothing waiting for an `update`.
fn catch_up_alone(tx: &mut Tx, db: &Db) -> Result<()> {
    let due = take_due(tx, db, databases::last_checkin(tx, db)?)?;
    delete_due(tx, &due)
}

fn retire(repo: &Repo, author: &str, db: &Db, observer: Observer) -> Result<()> {
    let server = servers(repo).get(db)?;
    let _turn = server.turn.lock();
    recompose(repo, author, format!("db detach {db}"), observer, |tx| {
        catch_up_alone(tx, db)?;
        forget_what_was_sent(tx, db)?;
        databases::remove_attachment(tx, db)?;
        databases::hide_library(tx, db)
    })?;
    servers(repo).attached.lock().remove(db);
    servers(repo).retired.lock().insert(db.clone(), server.clone());
    Ok(())
}

fn attach_at(repo: &Repo, author: &str, wish: &Wish, address: Address, observer: Observer) -> Result<()> {
    let Wish { db, dir, reference, .. } = wish;
    let tx = repo.read();
    let known = databases::library(&tx, db)?;
    if known.is_none() && databases::search_order(&tx)?.contains(db) {
        fail!(Exists, "there is already a database named `{db}`"; "give the library another name");
    }
    let server = reach(repo, address, Some(dir.clone()));
    let url = server.address.to_string();
    check_unattached(&tx, db, &url)?;
    let about = server.remote.about()?;
    if about.format < FORMAT {
        fail!(Unsupported, "that database has format 1, which has no tree to show"; "whoever set it up can run `cadfs db upgrade URL`");
    }
    provide_identity(repo)?;
    let is_attached = databases::attachment(&tx, db)?.is_some();
    let is_as_before = known.as_ref().is_some_and(|known| known.dir == *dir) && databases::hold(&tx)?.is_none();
    if is_attached && !is_as_before {
        retire(repo, author, db, observer)?;
    }
    let shown = known.and_then(|known| known.shown).filter(|_| is_as_before);
    let library = Library {
        db: db.clone(),
        dir: dir.clone(),
        url,
        reference: reference.clone(),
        is_public: about.is_public,
        shown,
    };
    let result = take_up(repo, author, db, server, about, Some(library), observer)
        .and_then(|()| show(repo, author, wish, observer));
    if result.is_err() && databases::library(&repo.read(), db)?.is_some_and(|library| library.shown.is_none()) {
        retire(repo, author, db, observer)?;
    }
    result
}

/// Where the file says that a library is, if that is on a server which this store uses.
fn address_of(repo: &Repo, Wish { db, reference, dir, pin }: &Wish) -> Result<Address> {
    let attached = servers(repo).all();
    let is_url = reference.contains("://");
    for (_, server) in attached.iter().filter(|(other, _)| is_url || *other == Db::PROJECT) {
        let address = server.address.follow(reference)?;
        if address.is_beside(&server.address) {
            return Ok(address);
        }
    }
    let url = text::shell_word(if is_url { reference.as_bytes() } else { b"URL" });
    let pin: String = pin.iter().map(|pin| format!(" --pin {}", text::shell_word(pin.as_str().as_bytes()))).collect();
    fail!(Refused, "it is on a server that this store does not use"; "`cadfs db add {db} {url} --at {dir:#}{pin}` attaches it")
}

fn grant(repo: &Repo, wish: &Wish, observer: Observer) -> Result<()> {
    let known = databases::library(&repo.read(), &wish.db)?.filter(|known| known.shown.is_some());
    if !known.is_some_and(|known| known.dir == wish.dir && known.reference == wish.reference) {
        return attach_at(repo, "", wish, address_of(repo, wish)?, observer);
    }
    // Only the pin has moved, and perhaps to a label that has not come yet.
    show(repo, "", wish, observer)
        .or_else(|_| pull(repo, &wish.db, observer).and_then(|()| show(repo, "", wish, observer)))
}

/// The libraries that are to go, and the wishes that are to be granted.
fn due(repo: &Repo, insist: bool) -> Result<(Vec<Library>, Vec<Wish>)> {
    let tx = repo.read();
    let Some(mut wishes) = self::wishes(&tx, &View::base())? else { return Ok(Default::default()) };
    let mut libraries = databases::libraries(&tx)?;
    let granted: Vec<_> =
        wishes.extract_if(.., |wish| libraries.iter().any(|library| is_granted(library, wish))).collect();
    let is_wanted =
        |library: &Library| wishes.iter().chain(&granted).any(|wish| wish.db == library.db && wish.dir == library.dir);
    libraries.retain(|library| servers(repo).get(&library.db).is_ok() && !is_wanted(library));
    let mut failures = repo.memory::<Attempts>().failures.lock();
    failures.retain(|_, (wish, _)| wishes.contains(wish));
    wishes.retain(|wish| insist || !failures.contains_key(&wish.db));
    Ok((libraries, wishes))
}

/// What is wrong with a view's file, if anything is.
fn fault_in_wishes(tx: &Tx, view: &View) -> Option<Error> {
    let version = tree::bound_version(tx, view, &libraries_file()).ok()??;
    let fault = tree::rule_faults(tx, &libraries_file(), &version)?;
    Some(Error::new(Kind::Invalid, fault).about(LIBRARIES_FILE).hint("mend it; until then no library comes or goes"))
}

/// Brings the libraries in line with the file, and returns what stands in the way. Unless `insist`, what has failed
/// before is not tried again.
pub fn follow_libraries(repo: &Repo, insist: bool, observer: Observer) -> Vec<Error> {
    if let Some(fault) = insist.then(|| fault_in_wishes(&repo.read(), &View::base())).flatten() {
        return vec![fault];
    }
    if due(repo, insist).is_ok_and(|(going, coming)| going.is_empty() && coming.is_empty()) {
        return Vec::new();
    }
    let Attempts { turn, failures } = repo.memory();
    let _turn = turn.lock();
    let (going, coming) = match due(repo, insist) {
        Ok(due) => due,
        Err(error) => return vec![error],
    };
    let mut errors: Vec<_> = going.iter().filter_map(|library| retire(repo, "", &library.db, observer).err()).collect();
    for wish in coming {
        if let Err(error) = grant(repo, &wish, observer) {
            errors.push(error.clone().about(format!("the library `{}`", wish.db)));
            failures.lock().insert(wish.db.clone(), (wish, error));
        }
    }
    errors
}

/// The libraries that are not as the file asks, each with why if that is known.
pub fn ungranted(tx: &Tx) -> Result<Vec<(Wish, Option<Error>)>> {
    let libraries = databases::libraries(tx)?;
    let failures = tx.repo.memory::<Attempts>().failures.lock();
    let wishes = self::wishes(tx, &View::base())?.unwrap_or_default().into_iter();
    let open = wishes.filter(|wish| !libraries.iter().any(|library| is_granted(library, wish)));
    Ok(open.map(|wish| (wish.clone(), failures.get(&wish.db).map(|(_, error)| error.clone()))).collect())
}

/// Saves the file with one library as `wish` has it, or without that.
fn write_wish(tx: &mut Tx, db: &Db, wish: Option<&Wish>) -> Result<()> {
    let base = View::base();
    let path = libraries_file();
    databases::check_lock(tx, &path)?;
    let old = tree::entry(tx, &base, &path)?;
    let bytes =
        old.as_ref().map_or(Ok(Vec::new()), |old| tx.blobs().read(old.content, 0, tree::LARGEST_FILE as usize))?;
    let rewritten =
        Wishes::rewritten(&bytes, db, wish).map_err(|fault| Error::new(Kind::Invalid, fault).about(&path))?;
    tree::touch_parent(tx, &base, &path)?;
    let Some(bytes) = rewritten else {
        tx.describe(format!("rm {path}"));
        return old.map_or(Ok(()), |old| tree::hide(tx, &base, &path, old, Presence::Removed { process: 0 }));
    };
    let mut entry = old.unwrap_or_else(|| {
        Entry::new(FileKind::File, Meta::new(0o644, sys::own_uid(), sys::own_gid(), tx.now), tx.new_file(&path))
    });
    entry.meta.touch(tx.now);
    entry.content = tx.blobs().put_stream(bytes.as_slice(), entry.content)?;
    saves::save(tx, &base, &path, entry, None).map(drop)
}

fn sound_wishes(tx: &Tx) -> Result<Vec<Wish>> {
    databases::check_lock(tx, &libraries_file())?;
    let unsound = || {
        Error::new(Kind::Invalid, format!("{LIBRARIES_FILE} cannot be used as it is")).hint("`cadfs status` says why")
    };
    wishes(tx, &View::base())?.ok_or_else(unsound)
}

/// Refuses a directory in which the library would hide something.
fn check_place(tx: &Tx, dir: &ObjectPath) -> Result<()> {
    let base = View::base();
    tree::make_way(tx, &base, dir)?;
    let there =
        tree::visible(tx, &base, dir)?.map(|entry| (dir.clone(), entry)).into_iter().chain(tree::walk(tx, &base, dir)?);
    let mut own = there.filter(|(_, entry)| entry.bound().is_some_and(|id| id.db != Db::PUBLIC)).map(|(path, _)| path);
    if let Some(file) = own.next().or(databases::hidden_by(tx, dir)?.into_iter().next()) {
        fail!(NotEmpty, "a library at {dir} would hide {file}"; "choose another directory, or remove what is there and check that in");
    }
    Ok(())
}

/// `db add --at`. Returns the wish with the reference that colleagues will follow.
pub fn add_library(repo: &Repo, author: &str, mut wish: Wish, address: Address, observer: Observer) -> Result<Wish> {
    let _turn = repo.memory::<Attempts>().turn.lock();
    let tx = repo.rehearse(author);
    let others = sound_wishes(&tx)?;
    if let Some(fault) = wish.fault(&others) {
        fail!(Invalid, "{fault}"; "choose another");
    }
    let project = servers(repo).get(&Db::PROJECT).ok();
    // One that the project has checked in stays as it is written, however this workstation reaches it.
    let is_known = |other: &&Wish| {
        other.db == wish.db
            && address.follow(&other.reference).is_ok_and(|named| named.get("dbname") == address.get("dbname"))
    };
    let is_attached = databases::library(&tx, &wish.db)?.is_some_and(|known| known.shown.is_some());
    let written = others.iter().find(is_known).filter(|_| !is_attached).map(|other| other.reference.clone());
    wish.reference = written.unwrap_or_else(|| address.reference(project.as_ref().map(|project| &project.address)));
    if !others.iter().any(|other| other.db == wish.db && other.dir == wish.dir) {
        check_place(&tx, &wish.dir)?;
    }
    attach_at(repo, author, &wish, address, observer)?;
    if !others.contains(&wish) {
        let _content = repo.store.hold_content();
        (observer.changed)(&repo.change(author, |tx| write_wish(tx, &wish.db, Some(&wish)))?.1);
    }
    Ok(wish)
}

/// `db detach`. Returns where the library was.
pub fn detach_library(repo: &Repo, author: &str, db: &Db, observer: Observer) -> Result<ObjectPath> {
    let _turn = repo.memory::<Attempts>().turn.lock();
    let tx = repo.rehearse(author);
    let base = View::base();
    let Some(Wish { dir, .. }) = sound_wishes(&tx)?.into_iter().find(|wish| wish.db == *db) else {
        fail!(NotFound, "there is no library named `{db}`"; "`cadfs db list` shows them; `cadfs db remove` is for other databases")
    };
    if servers(repo).get(db).is_ok() {
        // An edit that a pinned library has had is still listed as pending.
        let is_unsent = |Pending { change, .. }: &Pending| {
            change.how != How::Edited || !matches!(databases::is_flagged_unshared(&tx, &change.path), Ok(false))
        };
        if let Some(pending) = agreement::pending(&tx, &base, &dir, usize::MAX)?.changes.into_iter().find(is_unsent) {
            let path = pending.change.path;
            fail!(Refused, "{path} has a change that is not checked in"; "`cadfs checkin {dir:#} --to {db}` sends it, and `cadfs discard {dir:#}` drops it");
        }
        let ((), changed) = repo.change("", |tx| agreement::discard_in_base(tx, &dir).map(drop))?;
        (observer.changed)(&changed);
        retire(repo, author, db, observer)?;
    }
    let _content = repo.store.hold_content();
    let ((), changed) = repo.change(author, |tx| {
        // Its cells that were released would show there now.
        if databases::hidden_by(tx, &dir)?.is_empty()
            && tree::walk_where(tx, &base, &dir, Entry::is_present)?
                .iter()
                .all(|(_, entry)| entry.is_dir() || entry.bound().is_some_and(|id| [&Db::PUBLIC, db].contains(&&id.db)))
            && let Some(entry) = tree::visible(tx, &base, &dir)?
        {
            tree::hide_tree(tx, &base, &dir, entry, Presence::Removed { process: 0 })?;
        }
        write_wish(tx, db, None)
    })?;
    (observer.changed)(&changed);
    Ok(dir)
}
