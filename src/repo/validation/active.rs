//! Active equivalences: which derived files a check-in has to make again. Katz and Chang, sections 3.4 and 5.5.

use std::collections::BTreeSet;

use super::equivalences::{constraints, revisions};
use super::events::events_on;
use super::outside::Survey;
use super::roster::Roster;
use super::tables;
use super::verdicts::{Inquiry, is_in_use, validate};
use crate::error::{Result, fail};
use crate::model::{Named, ObjectPath, Seq, Standing, Version, View};
use crate::repo::hierarchy::{self, Top};
use crate::repo::transaction::Tx;
use crate::repo::{tree, versions};

pub struct Generation {
    pub number: u64,
    pub tool: String,
    pub derived: ObjectPath,
    /// None if the derived file is up to date, and only has to go along.
    pub command: Option<String>,
}

/// The commands of the active equivalences.
pub fn generators(tx: &Tx) -> Result<Vec<String>> {
    let numbers = tx.scan(&tables::all_in_force(), Seq::LIVE).map(|row| Ok(row?.0.last_number()));
    let latest = numbers.map(|number: Result<u64>| revisions(tx, number?).next().transpose());
    Ok(latest.collect::<Result<Vec<_>>>()?.into_iter().filter_map(|revision| revision?.command).collect())
}

fn is_made_by_hand(tx: &Tx, path: &ObjectPath, version: &Version) -> Result<bool> {
    let is_written = !events_on(tx, path, version.content, true)?.is_empty();
    let is_changed =
        versions::find_if(tx, path, version.origin.as_ref())?.is_none_or(|origin| origin.content != version.content);
    Ok(version.id.db.is_private() && version.copies.is_empty() && is_changed && !is_written)
}

/// The next that `going` calls for, sources before what is made from them. One made by hand in `named` wins.
pub fn next_generation(
    tx: &Tx,
    view: &View,
    named: &[(ObjectPath, Version)],
    going: &[Named],
    done: &BTreeSet<u64>,
    survey: &Survey,
) -> Result<Option<Generation>> {
    let mut due = Vec::new();
    for source in going {
        let version = versions::require(tx, &source.path, &source.id)?;
        for mut revision in
            constraints(tx, &source.path, &version)?.into_iter().filter(|revision| !done.contains(&revision.number))
        {
            let Some((derived, command)) =
                revision.members.pop().filter(|last| last.path != source.path).zip(revision.command.clone())
            else {
                continue;
            };
            let own = named.iter().find(|(path, _)| *path == derived.path);
            if !own.map_or(Ok(false), |(path, version)| is_made_by_hand(tx, path, version))? {
                due.push((source, version.clone(), revision, derived.path, command));
            }
        }
    }
    let waits =
        |members: &[Named]| due.iter().any(|(.., derived, _)| members.iter().any(|member| member.path == *derived));
    let Some((source, version, revision, derived, command)) =
        due.iter().find(|(_, _, revision, ..)| !waits(&revision.members)).or(due.first())
    else {
        return Ok(None);
    };
    if !is_in_use(tx, view, &source.path, version)? {
        fail!(Refused, "{derived} is generated from {source}, which is not the version in use"; "`cadfs select {source:#}` first");
    }
    let wanted = |part: &Named, number| part == *source && number == revision.number;
    let top = Top::within(tx, view, &source.path, version)?;
    let report = validate(tx, view, &Roster::of(tx, view)?, &[top], Inquiry::only(Some(survey), &wanted))?;
    let is_current = report.findings.iter().any(|finding| finding.verdict.standing == Standing::Proved);
    if !is_current && !hierarchy::is_trusted(tx, command)? {
        let command = crate::text::printable(command.as_bytes());
        fail!(Refused, "{derived} has to be generated again, by a command that is not trusted: {command}"; "`cadfs trust 'COMMAND'` allows it");
    }
    Ok(Some(Generation {
        number: revision.number,
        tool: revision.rule.clone(),
        derived: derived.clone(),
        command: (!is_current).then(|| command.clone()),
    }))
}

/// The commands that the settings or an equivalence name, or that the user has trusted, each with whether it is trusted.
pub fn commands(tx: &Tx, view: &View) -> Result<std::collections::BTreeMap<String, bool>> {
    let named =
        tree::settings(tx, view)?.readers.iter().map(|(_, command)| (command.clone(), false)).collect::<Vec<_>>();
    Ok(named
        .into_iter()
        .chain(generators(tx)?.into_iter().map(|command| (command, false)))
        .chain(hierarchy::trusted_commands(tx)?.into_iter().map(|command| (command, true)))
        .collect())
}
