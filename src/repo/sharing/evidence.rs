//! The equivalences and events that travel with a check-in. Each store numbers them for itself, so each also has an
//! identity that is the same everywhere.

use std::collections::BTreeSet;

use super::servers::{change, identity};
use super::tables;
use crate::error::{Result, fail};
use crate::model::{
    Change, Content, Db, Equivalence, Hash, Named, ObjectPath, Run, SharedConstraint, SharedEvent, Version, VersionId,
    View,
};
use crate::repo::transaction::Tx;
use crate::repo::{databases, validation, versions};
use crate::text;

/// Of the events on a version, beside those that its proofs rest on.
const NEWEST_EVENTS: usize = 10;
/// What a number is the number of. These bytes go into identities, and so never change.
const EQUIVALENCE: u8 = b'Q';
const EVENT: u8 = b'r';

fn identity_of(tx: &mut Tx, kind: u8, number: u64) -> Result<Hash> {
    let own = Hash::of(&[[kind].as_slice(), &self::identity(tx)?.to_le_bytes(), &number.to_le_bytes()].concat());
    let identity = tx.get(&tables::identity_of(kind, number))?.unwrap_or(own);
    identify(tx, kind, number, identity).map(|()| identity)
}

fn identify(tx: &mut Tx, kind: u8, number: u64, identity: Hash) -> Result<()> {
    tx.put(tables::identity_of(kind, number), &identity)?;
    tx.put(tables::number_of(kind, identity), &number)
}

/// For versions that were checked in before: sends what has been required or proved of them since. Returns how many
/// equivalences and events that is.
pub(super) fn send_evidence(tx: &mut Tx, db: &Db, earlier: &[Named]) -> Result<usize> {
    let has_any = validation::has_events(tx)? || validation::has_equivalences(tx)?;
    if !has_any || *db == Db::PUBLIC || databases::attachment(tx, db)?.is_none() {
        return Ok(0);
    }
    let found = earlier
        .iter()
        .filter_map(|one| versions::named(tx, one).map(|found| Some((one.path.clone(), found?))).transpose());
    let changes = evidence_changes(tx, &found.collect::<Result<Vec<_>>>()?)?;
    let count = changes.len();
    tx.to_send.extend(changes);
    Ok(count)
}

/// What the server lacks for these versions, which are all in its database.
pub(super) fn evidence_changes(tx: &mut Tx, made: &[(ObjectPath, Version)]) -> Result<Vec<(Db, Change)>> {
    let mut changes = Vec::new();
    let mut events = BTreeSet::new();
    let Some(db) = made.first().map(|(_, version)| &version.id.db) else { return Ok(changes) };
    let verdicts = validation::validate(tx, &View::base(), made, &|_, _| true)?.into_values().flatten();
    events.extend(verdicts.flat_map(|verdict| verdict.events));
    let has_events = validation::has_events(tx)?;
    for (path, version) in made {
        for wrote in [false, true].into_iter().filter(|_| has_events) {
            events.extend(validation::events_on(tx, path, version.content, wrote)?.into_iter().take(NEWEST_EVENTS));
        }
        for Equivalence { number, members, rule, command, .. } in validation::constraints(tx, path, version)? {
            let was_sent = |name: &ObjectPath| tx.get(&tables::sent_constraint(name, &version.id, number));
            if versions::under_earlier_names(tx, path, version, was_sent)?.row.is_some() {
                continue;
            }
            tx.mark(tables::sent_constraint(path, &version.id, number), true)?;
            let bytes = |member: Named| {
                Ok((versions::named(tx, &member)?.map(|version| version.content).unwrap_or_default(), member.path))
                    .map(|(content, path)| (path, content))
            };
            let members = members.into_iter().map(bytes).collect::<Result<_>>()?;
            let body = SharedConstraint { identity: identity_of(tx, EQUIVALENCE, number)?, rule, command, members };
            changes.push((db.clone(), change("constraint", path, version.id.number, &body)?));
        }
    }
    for number in events {
        if let Some(run) = validation::find_event(tx, number)?
            && tx.get(&tables::sent_event(db, number))?.is_none()
        {
            let body = SharedEvent {
                identity: identity_of(tx, EVENT, number)?,
                run,
                files: validation::event_files(tx, number)?,
            };
            changes.push((db.clone(), change("event", &ObjectPath::root(), 0, &body)?));
            tx.mark(tables::sent_event(db, number), true)?;
        }
    }
    Ok(changes)
}

fn with_bytes(tx: &Tx, path: &ObjectPath, content: Content) -> Result<Option<Version>> {
    let found = databases::search_order(tx)?
        .into_iter()
        .rev()
        .find_map(|db| versions::newest_in(tx, path, &db, |version| version.content == content).transpose());
    found.transpose()
}

pub(super) fn take_constraint(
    tx: &mut Tx,
    path: &ObjectPath,
    version: &Version,
    shared: SharedConstraint,
) -> Result<()> {
    let own = validation::member(tx, path, version)?;
    let mut members = Vec::new();
    for (other, content) in &shared.members {
        // One that was never shared is stood in for by the nearest thing, and the proof decides.
        let found = with_bytes(tx, other, *content)?.or(versions::default_in(tx, other, &version.id.db)?);
        members.push(match found {
            _ if other == path && *content == version.content => own.clone(),
            Some(found) => validation::member(tx, other, &found)?,
            None => Named::new(other, &VersionId { db: version.id.db.clone(), number: 0 }),
        });
    }
    if !members.contains(&own) || members.len() > 32 {
        fail!(Invalid, "an equivalence of {own} is malformed");
    }
    let known = tx.get(&tables::number_of(EQUIVALENCE, shared.identity))?;
    let number = known.map_or_else(|| validation::open_equivalence(tx), Ok)?;
    identify(tx, EQUIVALENCE, number, shared.identity)?;
    tx.mark(tables::sent_constraint(path, &version.id, number), true)?;
    if validation::revisions_with(tx, &own, number).next().transpose()?.is_some_and(|latest| latest.members == members)
    {
        return Ok(());
    }
    let parent = validation::revisions(tx, number).next().transpose()?.map(|last| last.revision);
    let rule = text::excerpt(shared.rule.as_bytes());
    let author = tx.author.into();
    let revision = parent.unwrap_or(0) + 1;
    validation::put_revision(
        tx,
        &Equivalence {
            number,
            revision,
            parent,
            seq: tx.seq,
            time: tx.now,
            author,
            members,
            rule,
            command: shared.command,
        },
    )
}

pub(super) fn take_event(tx: &mut Tx, db: &Db, SharedEvent { identity, run, mut files }: SharedEvent) -> Result<()> {
    let number = match tx.get(&tables::number_of(EVENT, identity))? {
        Some(number) => number,
        None => {
            for used in files.read.iter_mut().chain(&mut files.wrote) {
                let unshared = VersionId { db: db.clone(), number: 0 };
                used.seen.id = with_bytes(tx, &used.path, used.seen.content)?.map_or(unshared, |version| version.id);
            }
            let run = Run { author: tx.author.into(), tool: text::excerpt(run.tool.as_bytes()), ..run };
            validation::put_event(tx, &run, &files)?
        }
    };
    identify(tx, EVENT, number, identity)?;
    tx.mark(tables::sent_event(db, number), true)
}
