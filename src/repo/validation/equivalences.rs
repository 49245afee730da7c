//! Equivalences and their revisions.
//!
//! A new version takes its parent's place in a new revision. Those that one operation makes share one revision, so a
//! group that is checked out is constrained within itself. A shared version has the equivalences of its origin.

use std::collections::BTreeSet;

use crate::error::{Result, fail};
use crate::model::{Equivalence, Named, ObjectPath, Seq, Version, VersionId};
use crate::repo::{Tx, tables};

impl Tx<'_> {
    /// Newest first.
    pub fn revisions(&self, number: u64) -> impl Iterator<Item = Result<Equivalence>> + use<'_> {
        self.scan(&tables::revisions(number), Seq::LIVE).map(|row| Ok(row?.1))
    }

    /// The numbers of the equivalences in force, on any version of the files at or beneath `path`.
    pub fn equivalences_within(&self, path: &ObjectPath) -> Result<BTreeSet<u64>> {
        let prefixes = [vec![tables::memberships().path(path)], tables::memberships().beneath(path)].concat();
        self.in_force(prefixes.iter().flat_map(|prefix| self.scan(prefix, Seq::LIVE)))
    }

    fn in_force(&self, rows: impl Iterator<Item = Result<(Vec<u8>, ())>>) -> Result<BTreeSet<u64>> {
        let mut numbers = BTreeSet::new();
        for row in rows {
            let number = tables::last_number(&row?.0);
            numbers.extend(self.get(&tables::in_force(number))?.map(|()| number));
        }
        Ok(numbers)
    }

    /// What stands for the version in equivalences: itself, or for a shared one what was checked in as it.
    pub(in crate::repo) fn member(&self, path: &ObjectPath, version: &Version) -> Result<Named> {
        let named = Named::new(path, &version.id);
        Ok(self.private_form(&named)?.unwrap_or(named))
    }

    /// The revisions of one equivalence that have this member, newest first.
    pub(in crate::repo) fn revisions_with(
        &self,
        member: &Named,
        number: u64,
    ) -> impl Iterator<Item = Result<Equivalence>> + use<'_> {
        let rows = self.scan(&tables::places(member, number), Seq::LIVE);
        rows.filter_map(move |row| {
            row.and_then(|(key, ())| self.get(&tables::revisions(number).number(tables::last_number(&key)))).transpose()
        })
    }

    fn constraints_on(&self, member: &Named) -> Result<Vec<Equivalence>> {
        let numbers = self.in_force(self.scan(&tables::memberships().path(&member.path), Seq::LIVE))?;
        numbers.into_iter().filter_map(|number| self.revisions_with(member, number).next()).collect()
    }

    /// Of each equivalence, the latest revision that has the version.
    pub fn constraints(&self, path: &ObjectPath, version: &Version) -> Result<Vec<Equivalence>> {
        if self.is_described()? { self.constraints_on(&self.member(path, version)?) } else { Ok(Vec::new()) }
    }

    pub(in crate::repo) fn put_revision(&mut self, revision: &Equivalence) -> Result<()> {
        for member in &revision.members {
            self.mark(tables::memberships().path(&member.path).number(revision.number), true)?;
            self.mark(tables::places(member, revision.number).number(!revision.revision), true)?;
        }
        self.put(tables::revisions(revision.number).number(!revision.revision), revision)
    }

    pub fn add_equivalence(
        &mut self,
        versions: &[(ObjectPath, Version)],
        rule: &str,
        command: Option<&str>,
    ) -> Result<Equivalence> {
        let members = versions.iter().map(|(path, version)| self.member(path, version)).collect::<Result<Vec<_>>>()?;
        let distinct = BTreeSet::from_iter(&members);
        if distinct.len() < members.len() {
            fail!(Invalid, "one version is named twice"; "name each once");
        }
        let is_same = |known: &Equivalence| known.rule == rule && BTreeSet::from_iter(&known.members) == distinct;
        if members
            .iter()
            .map(|member| self.constraints_on(member))
            .collect::<Result<Vec<_>>>()?
            .concat()
            .iter()
            .any(is_same)
        {
            fail!(Exists, "those versions already have an equivalence by `{rule}`"; "`cadfs equiv list` shows it");
        }
        let number = self.open_equivalence()?;
        let (rule, command, author) = (rule.into(), command.map(Into::into), self.author.into());
        let first = Equivalence {
            number,
            revision: 1,
            parent: None,
            seq: self.seq,
            time: self.now,
            author,
            members,
            rule,
            command,
        };
        self.put_revision(&first).map(|()| first)
    }

    /// Returns the number of a new equivalence, which has no revision yet.
    pub(in crate::repo) fn open_equivalence(&mut self) -> Result<u64> {
        let number = self.get(&tables::last_equivalence())?.unwrap_or(0) + 1;
        self.put(tables::last_equivalence(), &number)?;
        self.mark(tables::described(), true)?;
        self.mark(tables::in_force(number), true).map(|()| number)
    }

    pub fn remove_equivalence(&mut self, number: u64) -> Result<()> {
        self.mark(tables::in_force(number), false)
    }

    /// Gives `new` the place of `old` in the equivalences that are not among `done`.
    fn succeed(&mut self, old: &Named, new: &Named, done: &mut BTreeSet<u64>) -> Result<()> {
        for mut revision in self.constraints_on(old)?.into_iter().filter(|revision| done.insert(revision.number)) {
            let last = self.revisions(revision.number).next().transpose()?.map_or(0, |last| last.revision);
            if revision.seq == self.seq {
                self.mark(tables::places(old, revision.number).number(!revision.revision), false)?;
            } else {
                (revision.parent, revision.revision) = (Some(revision.revision), last + 1);
                (revision.seq, revision.time, revision.author) = (self.seq, self.now, self.author.into());
            }
            revision.members.iter_mut().filter(|member| *member == old).for_each(|member| *member = new.clone());
            self.put_revision(&revision)?;
        }
        Ok(())
    }

    pub(in crate::repo) fn inherit_equivalences(&mut self, path: &ObjectPath, version: &Version) -> Result<()> {
        let (new, mut done) = (Named::new(path, &version.id), BTreeSet::new());
        for id in version.origin.iter().chain(&version.parents).chain(&version.alternative_to) {
            if let Some(source) = self.version(path, id)? {
                self.succeed(&self.member(path, &source)?, &new, &mut done)?;
            }
        }
        Ok(())
    }

    /// A rename is no way out of a constraint.
    pub(in crate::repo) fn carry_equivalences(
        &mut self,
        from: &ObjectPath,
        old: Option<&VersionId>,
        to: &ObjectPath,
        new: Option<&VersionId>,
    ) -> Result<()> {
        if self.is_described()?
            && let (Some(old), Some(new)) = (self.version_if(from, old)?, self.version_if(to, new)?)
        {
            self.succeed(&self.member(from, &old)?, &self.member(to, &new)?, &mut BTreeSet::new())?;
        }
        Ok(())
    }

    /// The other members of the version's equivalences.
    pub(in crate::repo) fn equivalents(
        &self,
        path: &ObjectPath,
        version: &Version,
    ) -> Result<Vec<(ObjectPath, Version)>> {
        let own = self.member(path, version)?;
        let others = self
            .constraints_on(&own)?
            .into_iter()
            .flat_map(|revision| revision.members)
            .filter(|member| *member != own);
        others.filter_map(|member| self.named(&member).map(|found| Some((member.path, found?))).transpose()).collect()
    }

    /// Takes back the revisions by which operation `seq` gave a version its predecessor's place. False, with nothing
    /// changed, if others have been built on them.
    pub(in crate::repo) fn withdraw_revisions(&mut self, path: &ObjectPath, id: &VersionId, seq: Seq) -> Result<bool> {
        let member = Named::new(path, id);
        let revisions = if self.is_described()? { self.constraints_on(&member)? } else { Vec::new() };
        if revisions.iter().any(|revision| revision.seq != seq) {
            return Ok(false);
        }
        for Equivalence { number, revision, members, .. } in revisions {
            members.iter().try_for_each(|member| self.mark(tables::places(member, number).number(!revision), false))?;
            self.mark(tables::memberships().path(path).number(number), false)?;
            self.remove(tables::revisions(number).number(!revision))?;
        }
        Ok(true)
    }
}
