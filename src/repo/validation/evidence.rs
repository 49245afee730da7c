//! The evidence that a release keeps.

use std::collections::BTreeSet;

use super::findings::{Finding, Outcome, Subject};
use super::tables;
use crate::error::{Error, Result};
use crate::model::{Bytes, Db, Grounds, Named, ObjectPath, Seq, Standing, Verdict, View};
use crate::repo::hierarchy::Top;
use crate::repo::transaction::Tx;
use crate::repo::{databases, tree, versions};

/// The verdicts that a release was made on.
pub fn evidence(tx: &Tx, released: &Named) -> Result<Option<Vec<Verdict>>> {
    tx.get(&tables::evidence(released))
}

/// How the verdict starts on a check that has ceased to apply.
pub(super) const DROPPED: &str = "it held for";

pub(super) fn is_dropped(verdict: &Verdict) -> bool {
    verdict.steps.first().is_some_and(|step| step.starts_with(DROPPED))
}

pub fn grounds(tx: &Tx, released: &Named) -> Result<Option<Grounds>> {
    tx.get(&tables::grounds(released))
}

pub(super) fn has_evidence(tx: &Tx) -> bool {
    tx.scan(&tables::all_evidence(), Seq::LIVE).next().is_some()
}

/// The first evidence for a release stands. That of format 1 has no grounds.
pub fn keep_evidence(tx: &mut Tx, released: &Named, verdicts: Vec<Verdict>, grounds: Option<Grounds>) -> Result<()> {
    if evidence(tx, released)?.is_some() {
        return Ok(());
    }
    grounds.map_or(Ok(()), |grounds| tx.put(tables::grounds(released), &grounds))?;
    tx.put(tables::evidence(released), &verdicts)
}

/// For a release that has been given another name, and keeps the old.
pub fn copy_evidence(tx: &mut Tx, old: &Named, new: &Named) -> Result<()> {
    let grounds = grounds(tx, old)?;
    evidence(tx, old)?.map_or(Ok(()), |verdicts| keep_evidence(tx, new, verdicts, grounds))
}

pub fn move_evidence(tx: &mut Tx, old: &Named, new: &Named) -> Result<()> {
    copy_evidence(tx, old, new)?;
    tx.remove(tables::grounds(old))?;
    tx.remove(tables::evidence(old))
}

/// The released files that a release's proofs read.
pub(super) fn released_grounds(tx: &Tx, released: &Named) -> Result<Vec<Named>> {
    let mut found = Vec::new();
    for (Bytes { path, content }, id) in grounds(tx, released)?.unwrap_or_default().files {
        // Attaching a server can give a release another number.
        let version = match versions::find(tx, &path, &id)?.filter(|version| version.content == content) {
            None => versions::newest_in(tx, &path, &released.id.db, |version| version.content == content)?,
            numbered => numbered,
        };
        found.extend(version.map(|version| Named::new(&path, &version.id)));
    }
    Ok(found)
}

/// The release that has been made of a version, if that has the same components.
pub(super) fn release_of(tx: &Tx, own: &Subject) -> Result<Option<Named>> {
    let copy = versions::standing_in(tx, &own.path, &own.version, &[Db::PUBLIC])?;
    let Some(copy) = versions::find_if(tx, &own.path, copy.as_ref())? else { return Ok(None) };
    let then = Subject::beneath(&Top::recorded(tx, &own.path, &copy)?.assembly(tx)?, 0);
    Ok((then.fingerprint() == own.fingerprint()).then(|| then.named()))
}

/// The file's last release, under this name or an earlier one, with the verdicts on that.
pub(super) fn last_release(tx: &Tx, path: &ObjectPath) -> Result<Option<(Named, Vec<Verdict>)>> {
    let own = |name: &ObjectPath| {
        Ok::<_, Error>(
            match databases::tree_version(tx, &Db::PUBLIC, name)? {
                None => versions::newest_in(tx, name, &Db::PUBLIC, |_| true)?,
                shown => shown,
            }
            .map(|version| Named::new(name, &version.id)),
        )
    };
    let mut last = own(path)?;
    for earlier in if last.is_none() { versions::earlier_names(tx, path)? } else { Vec::new() } {
        last = last.or(own(&earlier.path)?);
    }
    let Some(last) = last else { return Ok(None) };
    let mut verdicts = evidence(tx, &last)?.unwrap_or_default();
    verdicts.retain(|verdict| !is_dropped(verdict));
    Ok(Some((last, verdicts)))
}

/// The declared checks that were proved for the file's last release, each with that.
pub(super) fn checks_that_held(tx: &Tx, path: &ObjectPath) -> Result<Vec<(String, Named)>> {
    let Some((last, verdicts)) = last_release(tx, path)? else { return Ok(Vec::new()) };
    let held = verdicts.into_iter().filter(|verdict| verdict.number == 0 && verdict.standing == Standing::Proved);
    let names: BTreeSet<_> = held.map(|verdict| verdict.rule).collect();
    Ok(names.into_iter().map(|name| (name, last.clone())).collect())
}

/// The verdict of a release of the same version with the same components, if that can stand for `finding`: a waiver, or
/// a proof that nothing here speaks against.
pub(super) fn earlier_verdict(tx: &Tx, view: &View, own: &Subject, finding: &Finding) -> Result<Option<Verdict>> {
    let Some(released) = release_of(tx, own)? else { return Ok(None) };
    let is_of_rule = finding.verdict.number > 0;
    let is_unopposed = match grounds(tx, &released)? {
        None => is_of_rule,
        // Its events may be in a colleague's store alone.
        Some(Grounds { files, definitions }) => {
            let is_there = |(Bytes { path, content }, _): &(Bytes, _)| matches!(tree::entry(tx, view, path), Ok(Some(entry)) if entry.content == *content);
            let is_defined_alike = definitions.contains(&(finding.verdict.rule.clone(), finding.definition));
            finding.outcome == Outcome::NotRun
                && (is_of_rule || (view.is_public_tree() && is_defined_alike))
                && files.iter().all(is_there)
        }
    };
    let is_same = |verdict: &Verdict| {
        let paths = |verdict: &Verdict| BTreeSet::from_iter(verdict.members.iter().map(|member| member.path.clone()));
        verdict.rule == finding.verdict.rule
            && (verdict.number > 0) == is_of_rule
            && paths(verdict) == paths(&finding.verdict)
    };
    let mut kept = evidence(tx, &released)?.into_iter().flatten().filter(is_same);
    Ok(kept.find(|verdict| is_unopposed || verdict.standing != Standing::Proved))
}
