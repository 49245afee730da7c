//! Sending an operation to a server, and following its journal.

use std::collections::BTreeMap;

use super::content::upload;
use super::incoming::receive;
use super::outgoing::outgoing;
use super::servers::{Observer, change, identity, offer, servers};
use super::tables;
use crate::error::{Error, Kind, Result, fail};
use crate::model::{Attachment, Checkout, Db, Place};
use crate::repo::databases;
use crate::repo::transaction::{Repo, Tx};

/// How often an operation is tried again after others have changed what it touches.
const ATTEMPTS: usize = 100;

fn note_sent(tx: &mut Tx, db: &Db, place: Place) -> Result<()> {
    databases::edit_attachment(tx, db, |attachment| match place.seq == attachment.seen.seq + 1 {
        true => attachment.seen = place,
        false => attachment.ahead.push(place),
    })
}

/// As `change`, for an operation that may touch a database on a server. `action` may be run several times.
pub fn share<T>(
    repo: &Repo,
    author: &str,
    observer: Observer,
    mut action: impl FnMut(&mut Tx) -> Result<T>,
) -> Result<T> {
    let held_back = || Error::from(Kind::MustWait);
    for _ in 0..ATTEMPTS {
        let mut rehearsed = None;
        let result = repo.change(author, |tx| {
            let value = action(tx)?;
            let Some(outgoing) = self::outgoing(tx)? else { return Ok(value) };
            rehearsed = Some((outgoing, value, tx.now));
            Err(held_back())
        });
        let Some((outgoing, value, now)) = rehearsed else {
            let (value, changed) = result?;
            (observer.changed)(&changed);
            return Ok(value);
        };
        let db = &outgoing.db;
        let server = servers(repo).get(&outgoing.db)?;
        upload(repo, &server, &outgoing.contents, observer.progress).map_err(|error| error.about(db))?;
        let turn = server.turn.lock();
        let appended = offer(repo, &server, &outgoing.seen, &outgoing.summary, &outgoing.changes).map_err(|error| {
            match error.kind {
                Kind::Offline => error.hint(
                    "it has gone in whole or not at all; once the server is back, the same command is safe to repeat",
                ),
                _ => error,
            }
        });
        let Some(place) = appended.map_err(|error| error.about(db))? else {
            drop(turn);
            pull(repo, db, observer)?;
            continue;
        };
        // If it now comes out differently, the server's record is applied like a colleague's.
        let is_pending =
            databases::attachment(&repo.read(), db)?.is_some_and(|attachment| attachment.seen.seq < place.seq);
        let recorded = repo.change(author, |tx| {
            tx.now = now;
            let value = action(tx)?;
            let is_same = is_pending && self::outgoing(tx)?.is_some_and(|again| again.changes == outgoing.changes);
            if is_same { note_sent(tx, db, place).map(|()| value) } else { Err(held_back()) }
        });
        drop(turn);
        return match recorded {
            Ok((value, changed)) => {
                (observer.changed)(&changed);
                Ok(value)
            }
            Err(_) => pull(repo, db, observer).map(|()| value),
        };
    }
    fail!(Busy, "others kept changing the same objects"; "try again, or take a lock first")
}

/// Applies what is new in a database's journal, an operation at a time.
pub fn pull(repo: &Repo, db: &Db, observer: Observer) -> Result<()> {
    let server = servers(repo).get(db)?;
    let _turn = server.turn.lock();
    let follow = || loop {
        let Some(Attachment { seen, .. }) = databases::attachment(&repo.read(), db)? else { return Ok(()) };
        let (operations, has_more) = server.remote.read(&seen)?;
        for operation in &operations {
            (observer.progress)(&format!("Catching up with {db}: operation {}", operation.place.seq));
            (observer.changed)(&receive(repo, db, operation)?);
        }
        if !has_more {
            return Ok(());
        }
    };
    let result: Result<()> = follow();
    *server.trouble.lock() = result.as_ref().err().filter(|error| error.kind != Kind::Offline).cloned();
    result.map_err(|error| error.about(db))
}

/// Pulls from every server, and returns what went wrong. Unless `insist`, one that is known to be down is not tried.
pub fn pull_all(repo: &Repo, insist: bool, observer: Observer) -> Vec<Error> {
    let worth_trying = servers(repo).all().into_iter().filter(|(_, server)| insist || server.remote.outage().is_none());
    worth_trying.filter_map(|(db, _)| pull(repo, &db, observer).err()).collect()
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
