//! `update`: holding the view of the shared databases, and moving it in one operation.

use std::collections::BTreeSet;

use super::concluding::mark_received;
use super::following::follow_in_branches;
use super::names::take_arrival;
use super::postponing::{delete_due, take_due};
use super::servers::Observer;
use crate::error::{Result, fail};
use crate::model::{Db, LIBRARIES_FILE, Name, ObjectPath, Postponed, View};
use crate::repo::agreement::{self, Cause};
use crate::repo::transaction::{Repo, Tx};
use crate::repo::{attributes, contexts, databases, hierarchy};

pub enum Destination {
    /// Where it is.
    Here,
    Latest,
    /// One database at a check-in, and the others where they are.
    Checkin(Db, u64),
    /// The latest, and whatever comes after.
    Following,
}

#[derive(Default)]
pub struct Updated {
    /// The check-ins that now show and did not, oldest first within each database.
    pub taken_in: Vec<(Db, u64)>,
    pub taken_out: Vec<(Db, u64)>,
    /// The shared contexts that have changed.
    pub contexts: BTreeSet<String>,
    /// The files whose versions at that check-in are gone.
    pub lacking: Vec<ObjectPath>,
}

fn targets(tx: &Tx, destination: &Destination) -> Result<Vec<(Db, u64)>> {
    Ok(match destination {
        Destination::Here => Vec::new(),
        Destination::Checkin(db, number) => {
            if !databases::is_followed(tx, db)? {
                fail!(Refused, "the library `{db}` is pinned, or detached"; "{LIBRARIES_FILE} says how it is shown");
            }
            if databases::view_after(tx, db, *number)?.is_none() {
                let last = databases::last_checkin(tx, db)?;
                fail!(NotFound, "{db} has no check-in c{number}; it has had {last}"; "`cadfs log --db {db}` lists them");
            }
            vec![(db.clone(), *number)]
        }
        // The last first, since what it shows goes into the layers over the others.
        _ => databases::positions(tx)?.into_iter().rev().map(|position| (position.db, position.last)).collect(),
    })
}

fn replay(tx: &mut Tx, db: &Db, due: Vec<(u64, Postponed)>, updated: &mut Updated) -> Result<()> {
    for (number, postponed) in due {
        match postponed {
            Postponed::Checkin(renames) => {
                agreement::follow_in_contexts(tx, &renames)?;
                follow_in_branches(tx, &databases::edit_of(tx, db, number)?)?;
            }
            Postponed::Context(change) => {
                let name = Name::parse(&String::from_utf8_lossy(&change.path))?;
                take_arrival(tx, db, &name, &change)?;
                updated.contexts.insert(name.to_string());
            }
            Postponed::Deletion(_) => {}
        }
    }
    Ok(())
}

fn move_to(tx: &mut Tx, destination: &Destination) -> Result<Updated> {
    let mut updated = Updated::default();
    let mut touched = BTreeSet::new();
    let mut renames = Vec::new();
    let mut queues = Vec::new();
    for (db, to) in targets(tx, destination)? {
        let from = databases::position(tx, &db)?;
        let numbered = |number| (db.clone(), number);
        updated.taken_in.splice(0..0, (from.at + 1..=to).filter(|number| !from.has(*number)).map(numbered));
        updated.taken_out.extend((to + 1..=from.last).filter(|number| from.has(*number)).map(numbered));
        let due = take_due(tx, &db, to)?;
        delete_due(tx, &due)?;
        let shift = databases::shift(tx, &db, to)?;
        touched.extend(shift.touched);
        renames.extend(shift.renames);
        updated.lacking.extend(shift.lacking);
        queues.push((db, due));
    }
    if !tx.has_written() {
        return Ok(updated);
    }
    agreement::follow(tx, touched.into_iter(), &renames, &Cause::Colleague)?;
    hierarchy::follow_moves(tx, &View::base(), &renames.into_iter().map(|(to, from)| (from, to)).collect())?;
    databases::tidy_hold(tx)?;
    queues.into_iter().try_for_each(|(db, due)| replay(tx, &db, due, &mut updated))?;
    Ok(updated)
}

/// A store that follows goes on following, unless it is told where to stay.
pub fn update(
    repo: &Repo,
    author: &str,
    destination: &Destination,
    summary: &str,
    observer: Observer,
) -> Result<Updated> {
    let (updated, changed) = repo.change(author, |tx| {
        if matches!(destination, Destination::Here | Destination::Checkin(..)) {
            databases::begin_hold(tx)?;
        }
        let mut updated = Updated::default();
        if databases::hold(tx)?.is_some() && !matches!(destination, Destination::Here) {
            updated = move_to(tx, destination)?;
            contexts::review_pin_rules(tx)?;
            attributes::review_queries(tx)?;
        }
        if matches!(destination, Destination::Following) {
            databases::end_hold(tx)?;
        }
        mark_received(tx, summary.into()).map(|()| updated)
    })?;
    (observer.changed)(&changed);
    Ok(updated)
}
