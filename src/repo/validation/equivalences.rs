//! Equivalences and their revisions.
//!
//! A new version takes its parent's place in a new revision. Those that one operation makes share one revision, so a
//! group that is checked out is constrained within itself. A shared version has the equivalences of its origin. Any
//! other version of the object stands where its latest one did, so none is without them.

use std::collections::BTreeSet;

use super::tables;
use crate::error::{Result, fail};
use crate::model::{Equivalence, Named, ObjectPath, Seq, Version};
use crate::repo::transaction::{Key, Renaming, Tx};
use crate::repo::versions;

/// Newest first.
pub fn revisions<'a>(tx: &Tx<'a>, number: u64) -> impl Iterator<Item = Result<Equivalence>> + use<'a> {
    tx.scan(&tables::revisions(number), Seq::LIVE).map(|row| Ok(row?.1))
}

/// The numbers of the equivalences in force, on any version of the files at or beneath `path`.
pub fn equivalences_within(tx: &Tx, path: &ObjectPath) -> Result<BTreeSet<u64>> {
    let prefixes = [vec![tables::memberships().path(path)], tables::memberships().beneath(path)].concat();
    in_force(tx, prefixes.iter().flat_map(|prefix| tx.scan(prefix, Seq::LIVE)))
}

fn in_force(tx: &Tx, rows: impl Iterator<Item = Result<(Key<()>, ())>>) -> Result<BTreeSet<u64>> {
    let mut numbers = BTreeSet::new();
    for row in rows {
        let number = row?.0.last_number();
        numbers.extend(tx.get(&tables::in_force(number))?.map(|()| number));
    }
    Ok(numbers)
}

/// What stands for the version in equivalences: itself, or for a shared one what was checked in as it.
pub fn member(tx: &Tx, path: &ObjectPath, version: &Version) -> Result<Named> {
    let named = Named::new(path, &version.id);
    Ok(versions::private_form(tx, &named)?.unwrap_or(named))
}

/// The revisions of one equivalence that have this member, newest first.
pub fn revisions_with<'t>(
    tx: &'t Tx<'t>,
    member: &Named,
    number: u64,
) -> impl Iterator<Item = Result<Equivalence>> + use<'t> {
    let rows = tx.scan(&tables::places(member, number), Seq::LIVE);
    rows.filter_map(move |row| {
        row.and_then(|(key, ())| tx.get(&tables::revisions(number).number(key.last_number()))).transpose()
    })
}

fn numbers_on(tx: &Tx, path: &ObjectPath) -> Result<BTreeSet<u64>> {
    in_force(tx, tx.scan(&tables::memberships().path(path), Seq::LIVE))
}

/// Of each equivalence, the latest revision that has this very member.
fn revisions_on(tx: &Tx, member: &Named) -> Result<Vec<Equivalence>> {
    numbers_on(tx, &member.path)?.into_iter().filter_map(|number| revisions_with(tx, member, number).next()).collect()
}

/// The latest revision that has a version of the member's object, with the member in its place.
fn implied_revision(tx: &Tx, member: &Named, number: u64) -> Result<Option<Equivalence>> {
    for revision in revisions(tx, number) {
        let mut revision = revision?;
        if let Some(place) = revision.members.iter_mut().find(|other| other.path == member.path) {
            *place = member.clone();
            // It is no revision of this operation's, which would be rewritten.
            return Ok(Some(Equivalence { seq: Seq::default(), ..revision }));
        }
    }
    Ok(None)
}

fn constraints_on(tx: &Tx, member: &Named) -> Result<Vec<Equivalence>> {
    let revision =
        |number| revisions_with(tx, member, number).next().or_else(|| implied_revision(tx, member, number).transpose());
    numbers_on(tx, &member.path)?.into_iter().filter_map(revision).collect()
}

/// Each equivalence of the object, as it stands for the version.
pub fn constraints(tx: &Tx, path: &ObjectPath, version: &Version) -> Result<Vec<Equivalence>> {
    if versions::is_described(tx)? { constraints_on(tx, &member(tx, path, version)?) } else { Ok(Vec::new()) }
}

pub fn put_revision(tx: &mut Tx, revision: &Equivalence) -> Result<()> {
    for member in &revision.members {
        tx.mark(tables::memberships().path(&member.path).number(revision.number), true)?;
        tx.mark(tables::places(member, revision.number).number(!revision.revision), true)?;
    }
    tx.put(tables::revisions(revision.number).number(!revision.revision), revision)
}

pub fn add_equivalence(
    tx: &mut Tx,
    versions: &[(ObjectPath, Version)],
    rule: &str,
    command: Option<&str>,
) -> Result<Equivalence> {
    let members = versions.iter().map(|(path, version)| self::member(tx, path, version)).collect::<Result<Vec<_>>>()?;
    let distinct = BTreeSet::from_iter(&members);
    if distinct.len() < members.len() {
        fail!(Invalid, "one version is named twice"; "name each once");
    }
    let is_same = |known: &Equivalence| known.rule == rule && BTreeSet::from_iter(&known.members) == distinct;
    if members.iter().map(|member| revisions_on(tx, member)).collect::<Result<Vec<_>>>()?.concat().iter().any(is_same) {
        fail!(Exists, "those versions already have an equivalence by `{rule}`"; "`cadfs equiv list` shows it");
    }
    let number = open_equivalence(tx)?;
    let rule = rule.into();
    let command = command.map(Into::into);
    let author = tx.author.into();
    let first =
        Equivalence { number, revision: 1, parent: None, seq: tx.seq, time: tx.now, author, members, rule, command };
    put_revision(tx, &first).map(|()| first)
}

/// Returns the number of a new equivalence, which has no revision yet.
pub fn open_equivalence(tx: &mut Tx) -> Result<u64> {
    let number = tx.get(&tables::last_equivalence())?.unwrap_or(0) + 1;
    tx.put(tables::last_equivalence(), &number)?;
    versions::mark_described(tx)?;
    tx.mark(tables::in_force(number), true).map(|()| number)
}

pub fn remove_equivalence(tx: &mut Tx, number: u64) -> Result<()> {
    tx.mark(tables::in_force(number), false)
}

/// Gives `new` the place of `old` in the equivalences that are not among `done`.
fn succeed(tx: &mut Tx, old: &Named, new: &Named, done: &mut BTreeSet<u64>) -> Result<()> {
    for mut revision in constraints_on(tx, old)?.into_iter().filter(|revision| done.insert(revision.number)) {
        let last = revisions(tx, revision.number).next().transpose()?.map_or(0, |last| last.revision);
        if revision.seq == tx.seq {
            tx.mark(tables::places(old, revision.number).number(!revision.revision), false)?;
        } else {
            (revision.parent, revision.revision) = (Some(revision.revision), last + 1);
            (revision.seq, revision.time, revision.author) = (tx.seq, tx.now, tx.author.into());
        }
        revision.members.iter_mut().filter(|member| *member == old).for_each(|member| *member = new.clone());
        put_revision(tx, &revision)?;
    }
    Ok(())
}

/// Puts a new version into the equivalences of the versions that it comes from.
pub fn inherit_equivalences(tx: &mut Tx, path: &ObjectPath, version: &Version) -> Result<()> {
    let new = Named::new(path, &version.id);
    let mut done = BTreeSet::new();
    for id in version.origin.iter().chain(&version.parents).chain(&version.alternative_to) {
        if let Some(source) = versions::find(tx, path, id)? {
            succeed(tx, &member(tx, path, &source)?, &new, &mut done)?;
        }
    }
    Ok(())
}

/// A rename is no way out of a constraint.
pub fn carry_equivalences(tx: &mut Tx, from: &Named, to: &Named) -> Result<()> {
    if versions::is_described(tx)?
        && let (Some(old), Some(new)) = (versions::named(tx, from)?, versions::named(tx, to)?)
    {
        succeed(tx, &member(tx, &from.path, &old)?, &member(tx, &to.path, &new)?, &mut BTreeSet::new())?;
    }
    Ok(())
}

/// The other members of the version's equivalences.
pub fn equivalents(tx: &Tx, path: &ObjectPath, version: &Version) -> Result<Vec<(ObjectPath, Version)>> {
    let own = self::member(tx, path, version)?;
    let others =
        constraints_on(tx, &own)?.into_iter().flat_map(|revision| revision.members).filter(|member| *member != own);
    others
        .filter_map(|member| versions::named(tx, &member).map(|found| Some((member.path, found?))).transpose())
        .collect()
}

/// Takes back the revisions by which operation `seq` gave a version its predecessor's place. False, with nothing
/// changed, if others have been built on them.
pub fn withdraw_revisions(tx: &mut Tx, moved: &Named, seq: Seq) -> Result<bool> {
    let revisions = if versions::is_described(tx)? { revisions_on(tx, moved)? } else { Vec::new() };
    if revisions.iter().any(|revision| revision.seq != seq) {
        return Ok(false);
    }
    for Equivalence { number, revision, members, .. } in revisions {
        members.iter().try_for_each(|member| tx.mark(tables::places(member, number).number(!revision), false))?;
        tx.mark(tables::memberships().path(&moved.path).number(number), false)?;
        tx.remove(tables::revisions(number).number(!revision))?;
    }
    Ok(true)
}

/// Whether one has ever been added.
pub fn has_equivalences(tx: &Tx) -> Result<bool> {
    Ok(tx.get(&tables::last_equivalence())?.is_some())
}

/// Follows a renaming of versions.
pub fn rename_members(tx: &mut Tx, rename: Renaming) -> Result<()> {
    let changed = tx.rewrite_references(&tables::all_revisions(), None, rename)?;
    changed.iter().try_for_each(|(_, revision)| put_revision(tx, revision))
}
