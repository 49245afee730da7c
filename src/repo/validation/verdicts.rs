//! Validating whole assemblies: which versions each constraint is about, and what a release keeps of the answer.

use std::collections::{BTreeMap, BTreeSet};

use super::equivalences::{constraints, member, revisions_with};
use super::facts::{World, lapses};
use super::proof::{Prover, Subject, subject};
use super::tables;
use crate::error::Result;
use crate::model::{Equivalence, Named, ObjectPath, Seen, Standing, State, Verdict, Version, View};
use crate::repo::hierarchy::{self, Assembly};
use crate::repo::transaction::Tx;
use crate::repo::{tree, versions};

/// For a superseded version, so many of the revisions that had it are tried.
const MOST_REVISIONS: usize = 20;

/// A part with everything beneath it.
fn beneath(assembly: &Assembly, index: usize) -> Subject {
    let mut seen = BTreeSet::from([index]);
    let mut pending = vec![index];
    while let Some(next) = pending.pop() {
        pending.extend(assembly.parts[next].links.iter().filter_map(|link| link.to).filter(|to| seen.insert(*to)));
    }
    let parts =
        seen.into_iter().map(|index| &assembly.parts[index]).map(|part| (part.path.clone(), Seen::of(&part.version)));
    Subject {
        path: assembly.parts[index].path.clone(),
        version: assembly.parts[index].version.clone(),
        parts: parts.collect(),
    }
}

/// The assemblies that are validated together.
struct Group<'a> {
    view: &'a View,
    places: BTreeMap<&'a ObjectPath, (&'a Assembly, usize)>,
    judged: BTreeMap<(u64, Vec<Named>), Verdict>,
}

pub(super) fn is_in_use(tx: &Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<bool> {
    tree::bound_version(tx, view, path)?.map_or(Ok(false), |bound| versions::is_copy(tx, path, &bound, &version.id))
}

/// Each member as it is in the group, or as it is bound, provided that version is under the same equivalence.
fn counterparts(
    tx: &Tx,
    group: &Group,
    revision: &Equivalence,
    own: &Subject,
    is_in_use: bool,
) -> Result<Result<Vec<Subject>, Named>> {
    let member = self::member(tx, &own.path, &own.version)?;
    let mut found = Vec::new();
    for other in &revision.members {
        let is_alone = revision.members.iter().filter(|any| any.path == other.path).count() == 1;
        let is_under = |version: &Version| {
            is_alone
                && self::member(tx, &other.path, version)
                    .is_ok_and(|member| revisions_with(tx, &member, revision.number).next().is_some())
        };
        let placed =
            group.places.get(&other.path).filter(|(assembly, index)| is_under(&assembly.parts[*index].version));
        let stand_in = match tree::bound_version(tx, group.view, &other.path)? {
            None if is_in_use => None,
            bound => bound.filter(|bound| is_in_use && is_under(bound)).or(versions::named(tx, other)?),
        };
        found.push(match (placed, stand_in) {
            _ if *other == member => own.clone(),
            (Some((assembly, index)), _) => beneath(assembly, *index),
            (None, Some(version)) => subject(tx, group.view, &other.path, &version)?,
            (None, None) => return Ok(Err(other.clone())),
        });
    }
    Ok(Ok(found))
}

fn verdict(tx: &Tx, group: &mut Group, own: &Subject, number: u64, is_in_use: bool) -> Result<Option<Verdict>> {
    let member = self::member(tx, &own.path, &own.version)?;
    let mut latest = None;
    for revision in revisions_with(tx, &member, number).take(if is_in_use { 1 } else { MOST_REVISIONS }) {
        let revision = revision?;
        let verdict = match counterparts(tx, group, &revision, own, is_in_use)? {
            Ok(members) => {
                let key = (number, members.iter().map(|member| Named::new(&member.path, &member.version.id)).collect());
                if !group.judged.contains_key(&key) {
                    let prover = Prover { tx, view: group.view, is_in_use, rule: &revision.rule };
                    group.judged.insert(key.clone(), prover.judge(number, &members)?);
                }
                group.judged[&key].clone()
            }
            Err(gone) => {
                let Equivalence { rule, members, .. } = revision;
                let steps = vec![format!("{} has been removed, or was never shared", gone.path)];
                Verdict { number, rule, members, standing: Standing::Unproven, steps, events: Vec::new() }
            }
        };
        if verdict.standing == Standing::Proved {
            return Ok(Some(verdict));
        }
        latest.get_or_insert(verdict);
    }
    Ok(latest)
}

/// Each constrained version among these and their components, with its verdicts. A released one has those of its
/// release. `wanted` picks among the constraints.
pub fn validate(
    tx: &Tx,
    view: &View,
    versions: &[(ObjectPath, Version)],
    wanted: &dyn Fn(&Named, u64) -> bool,
) -> Result<BTreeMap<Named, Vec<Verdict>>> {
    let mut assemblies = Vec::new();
    let mut covered = BTreeSet::new();
    for (path, version) in versions.iter().filter(|_| versions::is_described(tx).unwrap_or(true)) {
        if !covered.contains(&Named::new(path, &version.id)) {
            let assembly = hierarchy::assembly_in(tx, view, path, version)?;
            covered.extend(assembly.parts.iter().map(|part| Named::new(&part.path, &part.version.id)));
            assemblies.push((assembly, self::is_in_use(tx, view, path, version)?));
        }
    }
    let places = assemblies.iter().rev().flat_map(|(assembly, _)| {
        assembly.parts.iter().enumerate().map(move |(index, part)| (&part.path, (assembly, index)))
    });
    let mut group = Group { view, places: places.collect(), judged: BTreeMap::new() };
    let mut found = BTreeMap::new();
    for (assembly, is_in_use) in &assemblies {
        for (index, part) in assembly.parts.iter().enumerate() {
            let named = Named::new(&part.path, &part.version.id);
            let mut verdicts = tx.get(&tables::evidence(&named))?.unwrap_or_default();
            for constraint in if part.version.state == State::Released {
                Vec::new()
            } else {
                constraints(tx, &part.path, &part.version)?
            } {
                if wanted(&named, constraint.number) {
                    verdicts.extend(self::verdict(
                        tx,
                        &mut group,
                        &beneath(assembly, index),
                        constraint.number,
                        *is_in_use,
                    )?);
                }
            }
            verdicts.retain(|verdict| wanted(&named, verdict.number));
            if !verdicts.is_empty() {
                found.entry(named).or_insert(verdicts);
            }
        }
    }
    Ok(found)
}

/// What has become of each file that the event read, where `view` now binds it differently.
pub fn moved_on(tx: &Tx, view: &View, number: u64) -> Result<Vec<String>> {
    lapses(tx, number, &World { view: Some(view.clone()), ..World::default() })?.collect()
}

/// The equivalences that are nearest beneath this one, with all their members among its members' components.
pub fn composition(tx: &Tx, view: &View, members: &[Named]) -> Result<BTreeSet<u64>> {
    let versions = members
        .iter()
        .filter_map(|member| versions::named(tx, member).map(|found| Some((&member.path, found?))).transpose());
    let assemblies =
        versions.map(|found| found.and_then(|(path, version)| hierarchy::assembly_in(tx, view, path, &version)));
    let assemblies = assemblies.collect::<Result<Vec<_>>>()?;
    let inside: BTreeSet<_> =
        assemblies.iter().flat_map(|assembly| &assembly.parts[1..]).map(|part| &part.path).collect();
    let mut found = BTreeSet::new();
    for assembly in &assemblies {
        let mut seen = BTreeSet::from([0]);
        let mut pending = vec![0];
        while let Some(next) = pending.pop() {
            for index in assembly.parts[next]
                .links
                .iter()
                .filter_map(|link| link.to)
                .filter(|to| seen.insert(*to))
                .collect::<Vec<_>>()
            {
                let mut within = constraints(tx, &assembly.parts[index].path, &assembly.parts[index].version)?;
                within.retain(|inner| {
                    inner.members.len() > 1 && inner.members.iter().all(|member| inside.contains(&member.path))
                });
                pending.extend(within.is_empty().then_some(index));
                found.extend(within.iter().map(|inner| inner.number));
            }
        }
    }
    Ok(found)
}
