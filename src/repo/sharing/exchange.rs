//! Sending an operation to a server, and following its journal.

use std::collections::BTreeMap;

use super::concluding::{Maker, conclude, show_new_tree};
use super::earlier::take_upgrade;
use super::incoming::receive;
use super::labels::complete_labels;
use super::outgoing::{Outgoing, message, outgoing};
use super::purging::clear_purged;
use super::sending::{free_from_shreds, hand_luggage, upload};
use super::servers::{ATTEMPTS, Observer, Server, change, identity, offer, servers, token};
use super::tables;
use crate::error::{Error, Kind, Result, fail};
use crate::model::{Attachment, Checkout, Db, Place, Seq, SharedOperation, Time};
use crate::remote::Landing;
use crate::repo::databases::{self, Signature, TreeEdit};
use crate::repo::transaction::{Repo, Tx};

/// What an operation has returned, with its number if it was a check-in.
pub struct Outcome<T> {
    pub value: T,
    pub checkin: Option<u64>,
}

/// An operation whose action has been run.
struct Worked<T> {
    value: T,
    edits: Vec<TreeEdit>,
    outgoing: Option<Outgoing>,
}

impl<T> Worked<T> {
    fn of(tx: &mut Tx, action: &mut impl FnMut(&mut Tx) -> Result<T>) -> Result<Self> {
        let value = action(tx)?;
        let edits = databases::tree_edits(tx)?;
        databases::refuse_purged(tx, &edits)?;
        for edit in &edits {
            databases::require_read(tx, &edit.db)?;
            databases::Unseen::keep_edit_clear(tx, edit)?;
            databases::check_against_pin(tx, edit)?;
            edit.check(tx)?;
        }
        Ok(Self { outgoing: outgoing(tx, &edits)?, value, edits })
    }

    fn conclude(self, tx: &mut Tx, time: Time) -> Result<Outcome<T>> {
        let sign =
            |tx: &Tx, db: &Db| Ok(Signature { author: databases::author_in(tx, db)?, time, message: message(tx) });
        let checkin = conclude(tx, &self.edits, Maker::Us, sign)?;
        clear_purged(tx)?;
        Ok(Outcome { checkin, value: self.value })
    }
}

fn held_back() -> Error {
    Kind::MustWait.into()
}

fn may_have_landed(error: Error) -> Error {
    match error.kind {
        Kind::Offline => error
            .hint("it has gone in whole or not at all; once the server is back, the same command is safe to repeat"),
        _ => error,
    }
}

/// As `change`, for an operation that may touch a shared database. `action` may be run several times.
pub fn share<T>(
    repo: &Repo,
    author: &str,
    observer: Observer,
    mut action: impl FnMut(&mut Tx) -> Result<T>,
) -> Result<Outcome<T>> {
    for _ in 0..ATTEMPTS {
        let mut rehearsed = None;
        let result = repo.change_gently(author, |tx| {
            rehearsed = None;
            match Worked::of(tx, &mut action)? {
                Worked { value, outgoing: Some(outgoing), edits } => {
                    let is_checkin =
                        edits.iter().any(|edit| edit.db == outgoing.db) && databases::is_numbered(tx, &outgoing.db)?;
                    rehearsed = Some(Rehearsed { outgoing, value, now: tx.now, head: repo.store.head(), is_checkin });
                    Err(held_back())
                }
                worked => worked.conclude(tx, tx.now),
            }
        });
        let Some(rehearsed) = rehearsed else {
            let (outcome, changed) = result?;
            (observer.changed)(&changed);
            return Ok(outcome);
        };
        let Outgoing { db, contents, seen, summary, changes } = &rehearsed.outgoing;
        let db = &db.clone();
        let server = servers(repo).get(db)?;
        let luggage = || {
            free_from_shreds(repo, &server, changes)?;
            let sent = || upload(repo, &server, contents, observer.progress).map(|()| Vec::new());
            hand_luggage(repo, contents)?.map_or_else(sent, Ok)
        };
        let luggage = luggage().map_err(|error| error.about(db))?;
        let turn = server.turn.lock();
        let token = token(&*repo.surroundings.random);
        *server.last_sent.lock() = Some((token.clone(), rehearsed.head));
        let landing =
            server.outward(changes).and_then(|changes| server.remote.land(luggage, token, seen, summary, &changes));
        match landing.map_err(|error| may_have_landed(error).about(db))? {
            Some(landing) => {
                let recorded = rehearsed.record(repo, &server, &landing, author, observer, &mut action);
                return recorded.map_err(|error| may_have_landed(error).about(db));
            }
            None => drop(turn),
        }
        pull(repo, db, observer)?;
    }
    fail!(Busy, "others kept changing the same objects"; "try again, or take a lock first")
}

struct Rehearsed<T> {
    outgoing: Outgoing,
    value: T,
    now: Time,
    head: Seq,
    is_checkin: bool,
}

impl<T> Rehearsed<T> {
    /// Records here what the server has taken, after all that came before it there. If the action now comes out
    /// differently, the server's record is applied like a colleague's.
    fn record(
        self,
        repo: &Repo,
        server: &Server,
        Landing { place, time, between }: &Landing,
        author: &str,
        observer: Observer,
        action: &mut impl FnMut(&mut Tx) -> Result<T>,
    ) -> Result<Outcome<T>> {
        let db = &self.outgoing.db;
        let seen = follow_journal(repo, db, server, Some(place.seq - 1), between, observer)?;
        let time = if self.is_checkin { *time } else { self.now };
        // Once it has come out differently there is no use in trying again.
        let mut differs = seen.seq + 1 != place.seq;
        let recorded = repo.change_gently(author, |tx| {
            tx.now = self.now;
            let worked = if differs { None } else { Some(Worked::of(tx, action)?) };
            let is_same = |worked: &Worked<T>| {
                worked.outgoing.as_ref().is_some_and(|again| again.changes == self.outgoing.changes)
            };
            let Some(worked) = worked.filter(is_same) else {
                differs = true;
                return Err(held_back());
            };
            databases::edit_attachment(tx, db, |attachment| attachment.seen = place.clone())?;
            worked.conclude(tx, time)
        });
        if let Ok((outcome, changed)) = recorded {
            (observer.changed)(&changed);
            return Ok(outcome);
        }
        let before = databases::last_checkin(&repo.read(), db)?;
        follow_journal(repo, db, server, Some(place.seq), &[], observer)?;
        Ok(Outcome {
            value: self.value,
            checkin: Some(databases::last_checkin(&repo.read(), db)?).filter(|last| *last > before),
        })
    }
}

/// Applies the operations up to number `last`, or all, and returns how far that is. The caller has the server's turn.
fn follow_journal(
    repo: &Repo,
    db: &Db,
    server: &Server,
    last: Option<u64>,
    known: &[SharedOperation],
    observer: Observer,
) -> Result<Place> {
    let Some(Attachment { seen, .. }) = databases::attachment(&repo.read(), db)? else { return Ok(Place::default()) };
    server.each_operation(&seen, last, known, |operation| {
        (observer.progress)(&format!("Catching up with {db}: operation {}", operation.place.seq));
        if operation.changes.first().is_some_and(|change| change.kind == "upgrade") {
            return take_upgrade(repo, db, server, &operation.place, observer);
        }
        let sent = server.last_sent.lock().clone().filter(|(token, _)| *token == operation.place.token);
        receive(repo, db, operation, sent.map(|(_, seq)| seq)).map(|changed| (observer.changed)(&changed))
    })
}

/// Applies what is new in a database's journal, an operation at a time.
pub fn pull(repo: &Repo, db: &Db, observer: Observer) -> Result<()> {
    let server = servers(repo).get(db)?;
    let _turn = server.turn.lock();
    let result = follow_journal(repo, db, &server, None, &[], observer)
        .and_then(|_| show_new_tree(repo, db, observer))
        .and_then(|()| complete_labels(repo, observer));
    *server.trouble.lock() = result.as_ref().err().filter(|error| error.kind != Kind::Offline).cloned();
    result.map_err(|error| error.about(db))
}

/// Tells a server of the check-outs that this store has begun or ended since it last did.
pub fn report_checkouts(repo: &Repo, db: &Db, observer: Observer) -> Result<()> {
    let tx = repo.read();
    let own = identity(&tx)?;
    let keyed = |checkout: Checkout| ((checkout.path.clone(), checkout.copy.number), checkout);
    let held: BTreeMap<_, _> =
        databases::own_checkouts(&tx)?.into_iter().filter(|checkout| checkout.version.db == *db).map(keyed).collect();
    let reported = tx
        .values(&tables::reported_checkouts())?
        .into_iter()
        .filter(|(store, checkout)| *store == own && checkout.version.db == *db);
    let reported: BTreeMap<_, _> = reported.map(|(_, checkout)| keyed(checkout)).collect();
    let mut changes = Vec::new();
    for (these, others, is_held) in [(&held, &reported, true), (&reported, &held, false)] {
        for ((path, copy), checkout) in these.iter().filter(|(key, _)| !others.contains_key(key)) {
            changes.push(change(
                "checkout",
                path,
                checkout.version.number,
                &(own, *copy, is_held.then_some(checkout.time)),
            )?);
        }
    }
    let Some(attachment) = databases::attachment(&tx, db)?.filter(|_| !changes.is_empty()) else { return Ok(()) };
    offer(repo, &*servers(repo).get(db)?, &attachment.seen, "checkout", &changes)?;
    pull(repo, db, observer)
}
