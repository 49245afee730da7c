//! The equivalences and events that travel with a check-in. Each store numbers them for itself, so each also has an
//! identity that is the same everywhere.

use std::collections::{BTreeMap, BTreeSet};

use super::servers::{change, identity};
use super::tables;
use crate::error::{Result, fail};
use crate::model::{
    Change, Content, Db, Equivalence, EventAnnex, Hash, Named, ObjectPath, Run, SharedConstraint, SharedEvent, Trace,
    Used, Version, VersionId, View,
};
use crate::repo::hierarchy::Top;
use crate::repo::transaction::Tx;
use crate::repo::validation::{self, Inquiry, Outcome, Record, Roster};
use crate::repo::{databases, versions};
use crate::store::{decode_annexed, encode_annexed};
use crate::text;

/// Of the events on a version, beside those that its proofs rest on.
const NEWEST_EVENTS: usize = 10;
/// Of what a run printed, colleagues get so many bytes from the end.
const SHARED_LOG: usize = 16 << 10;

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
    let base = View::base();
    let has_events = validation::has_events(tx)?;
    if has_events {
        let tops =
            made.iter().map(|(path, version)| Top::within(tx, &base, path, version)).collect::<Result<Vec<_>>>()?;
        let report =
            validation::validate(tx, &base, &Roster::of(tx, &base)?, &tops, Inquiry::only(None, &|_, _| true))?;
        events.extend(report.findings.into_iter().flat_map(|finding| finding.verdict.events));
    }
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
    changes.extend(event_changes(tx, db, events)?);
    Ok(changes)
}

/// Those that the server lacks, with the runs that made what they read. Without those, an old output would pass for a source.
fn event_changes(tx: &mut Tx, db: &Db, events: BTreeSet<u64>) -> Result<Vec<(Db, Change)>> {
    let mut pending = Vec::from_iter(events);
    let mut records = BTreeMap::new();
    while let Some(number) = pending.pop() {
        if tx.get(&tables::sent_event(db, number))?.is_none() && validation::find_event(tx, number)?.is_some() {
            tx.mark(tables::sent_event(db, number), true)?;
            let record = validation::record(tx, number)?;
            for bytes in record.reads().chain(record.trace.iter().flat_map(|trace| trace.extended.clone())) {
                pending
                    .extend(validation::writers(tx, &bytes)?.into_iter().take(NEWEST_EVENTS).map(|(number, _)| number));
            }
            records.insert(number, record);
        }
    }
    let mut changes = Vec::new();
    for (number, Record { run, files, trace }) in records {
        let log = validation::log(tx, number)?.map(|log| match log.len().checked_sub(SHARED_LOG) {
            Some(cut @ 1..) => [b"[Only the end of this log has been shared.]\n", &log[cut..]].concat(),
            _ => log,
        });
        let event = SharedEvent { identity: identity_of(tx, EVENT, number)?, run, files };
        let body = encode_annexed(&event, trace.map(|trace| EventAnnex { trace, log }).as_ref())?;
        changes.push((db.clone(), Change { body, ..change("event", &ObjectPath::root(), 0, &())? }));
    }
    Ok(changes)
}

/// Sends the run that decides each declared check, once the database has the bytes that it read. Returns how many.
pub(super) fn send_trials(tx: &mut Tx, view: &View, db: &Db) -> Result<usize> {
    if !validation::has_events(tx)? || databases::attachment(tx, db)?.is_none() || databases::library(tx, db)?.is_some()
    {
        return Ok(0);
    }
    let roster = Roster::of(tx, view)?;
    let tops = validation::tops_in(tx, view, roster.all().map(|duty| &duty.file))?;
    let report = validation::validate(tx, view, &roster, &tops, Inquiry::only(None, &|_, number| number == 0))?;
    let reach = databases::reach_from(tx, db)?;
    let is_shared = |path: &ObjectPath, content: Option<Content>| {
        let is_it = |version: &Version| content.is_none_or(|content| version.content == content);
        reach.iter().any(|db| matches!(versions::newest_in(tx, path, db, is_it), Ok(Some(_))))
    };
    let mut events = BTreeSet::new();
    for finding in report.findings.iter().filter(|finding| finding.task.is_some() && finding.outcome != Outcome::Lapsed)
    {
        let Some(number) = finding.event.filter(|number| matches!(tx.get(&tables::sent_event(db, *number)), Ok(None)))
        else {
            continue;
        };
        let mut reads = validation::event_files(tx, number)?.read.into_iter();
        // A file that has never been shared, such as a script, does not hold the proof back.
        let is_known = |Used { path, seen, .. }| is_shared(&path, Some(seen.content)) || !is_shared(&path, None);
        events.extend((is_shared(&finding.verdict.members[0].path, None) && reads.all(is_known)).then_some(number));
    }
    let changes = event_changes(tx, db, events)?;
    let count = changes.len();
    tx.to_send.extend(changes);
    Ok(count)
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

pub(super) fn take_event(tx: &mut Tx, db: &Db, body: &[u8]) -> Result<()> {
    let (SharedEvent { identity, run, mut files }, annex) = decode_annexed(body)?;
    let number = match tx.get(&tables::number_of(EVENT, identity))? {
        Some(number) => number,
        None => {
            for used in files.read.iter_mut().chain(&mut files.wrote) {
                let unshared = VersionId { db: db.clone(), number: 0 };
                used.seen.id = with_bytes(tx, &used.path, used.seen.content)?.map_or(unshared, |version| version.id);
            }
            let run = Run { author: tx.author.into(), tool: text::excerpt(run.tool.as_bytes()), ..run };
            let (trace, log) =
                annex.map(|EventAnnex { trace, log }| (Trace { is_foreign: true, ..trace }, log)).unzip();
            let number = validation::put_event(tx, &Record { run, files, trace })?;
            log.flatten().map_or(Ok(()), |log| validation::keep_log(tx, number, &log))?;
            number
        }
    };
    identify(tx, EVENT, number, identity)?;
    tx.mark(tables::sent_event(db, number), true)
}
