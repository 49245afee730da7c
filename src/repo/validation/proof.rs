//! Proving one equivalence over given versions: directly, by symmetry, or through the versions of other equivalences
//! that have the same rule. Where that fails, finding the step that is missing, has failed or has lapsed.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use super::equivalences::constraints;
use super::events::{event, events_on};
use super::facts::{Leniency, Log, World, lapses};
use super::rules::rules;
use crate::error::{Kind, Result};
use crate::logic::{Outcome, Program, Term, prove};
use crate::model::{Named, ObjectPath, RULES_FILE, Seen, Standing, Verdict, Version, View};
use crate::repo::transaction::Tx;
use crate::repo::{hierarchy, versions};

/// How many versions a chain of equivalences may be sought among.
const MOST_GO_BETWEENS: usize = 64;

/// A version, with its components as they are bound for it.
#[derive(Clone)]
pub struct Subject {
    pub path: ObjectPath,
    pub version: Version,
    pub parts: Vec<(ObjectPath, Seen)>,
}

pub struct Prover<'a> {
    pub tx: &'a Tx<'a>,
    pub view: &'a View,
    /// The files that are no part of the versions have to be bound as they were when they were read, too.
    pub is_in_use: bool,
    pub rule: &'a str,
}

/// The events of a proof, or the goals at which it stopped.
type Attempt = Result<BTreeSet<u64>, String>;

pub(super) fn subject(tx: &Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<Subject> {
    let assembly = hierarchy::assembly_in(tx, view, path, version)?;
    let parts = assembly.parts.iter().map(|part| (part.path.clone(), Seen::of(&part.version))).collect();
    Ok(Subject { path: path.clone(), version: version.clone(), parts })
}

/// One line on an event.
pub fn describe_event(tx: &Tx, number: u64) -> Result<String> {
    let run = event(tx, number)?;
    let outcome = if run.succeeded { "succeeded" } else { "failed" };
    let hand = if run.by_hand { ", added by hand" } else { "" };
    Ok(format!("event {number}: {} {outcome} at {} for {}{hand}", run.tool, run.time, run.author))
}

impl Prover<'_> {
    fn world(&self, subjects: &[&Subject]) -> World {
        let mut world = World { view: self.is_in_use.then(|| self.view.clone()), ..World::default() };
        subjects
            .iter()
            .flat_map(|subject| &subject.parts)
            .for_each(|(path, seen)| world.parts.entry(path.clone()).or_default().push(seen.clone()));
        world
    }

    fn goal(&self, arity: usize) -> Term {
        Term::new(self.rule, vec![Term::Variable(0); arity])
    }

    fn attempt(&self, program: &Program, subjects: &[&Subject], leniency: Leniency) -> Result<Attempt> {
        let world = self.world(subjects);
        let mut log = Log::new(self.tx, self.view, &world, leniency);
        let atoms: Vec<_> =
            subjects.iter().map(|subject| log.atom(&subject.path, &Seen::of(&subject.version))).collect();
        let event = |fact: &Term| match fact.parts() {
            (_, [Term::Integer(number), ..]) => Some(*number as u64),
            _ => None,
        };
        Ok(match prove(program, &mut log, &Term::new(self.rule, atoms))? {
            Outcome::Proved(answers) => Ok(answers.iter().flat_map(|(_, facts)| facts).filter_map(event).collect()),
            Outcome::Stuck(goals) => Err(goals),
        })
    }

    /// A pair is also tried the other way round.
    fn either_way(&self, program: &Program, subjects: &[&Subject], leniency: Leniency) -> Result<Attempt> {
        Ok(match (self.attempt(program, subjects, leniency)?, subjects) {
            (Err(goals), &[a, b]) => self.attempt(program, &[b, a], leniency)?.map_err(|_| goals),
            (attempt, _) => attempt,
        })
    }

    /// The members, and the versions that equivalences with this rule tie to them. A file that the runs merely both
    /// read, such as a set-up script, must not join two designs.
    fn go_betweens(&self, members: &[Subject]) -> Result<Vec<Subject>> {
        let mut found = members.to_vec();
        let mut next = 0;
        while let Some(Subject { path, version, .. }) =
            found.get(next).cloned().filter(|_| found.len() < MOST_GO_BETWEENS)
        {
            for revision in
                constraints(self.tx, &path, &version)?.into_iter().filter(|revision| revision.rule == self.rule)
            {
                for member in &revision.members {
                    let is_new = |version: &Version| {
                        !found.iter().any(|known| known.path == member.path && known.version.content == version.content)
                    };
                    if let Some(version) = versions::named(self.tx, member)?.filter(is_new) {
                        found.push(self::subject(self.tx, self.view, &member.path, &version)?);
                    }
                }
            }
            next += 1;
        }
        Ok(found)
    }

    /// The links by which the first member reaches the others, or a member that it does not reach.
    fn chain(
        &self,
        program: &Program,
        members: &[Subject],
        steps: &mut Vec<String>,
    ) -> Result<Result<BTreeSet<u64>, usize>> {
        let all = self.go_betweens(members)?;
        let mut reached = BTreeMap::new();
        let mut pending = VecDeque::from([0]);
        let missing = |reached: &BTreeMap<usize, _>| (1..members.len()).find(|index| !reached.contains_key(index));
        while let Some(from) = pending.pop_front() {
            for to in 1..all.len() {
                if missing(&reached).is_some()
                    && !reached.contains_key(&to)
                    && let Ok(events) = self.either_way(program, &[&all[from], &all[to]], Leniency::None)?
                {
                    reached.insert(to, (from, events));
                    pending.push_back(to);
                }
            }
        }
        if let Some(index) = missing(&reached) {
            return Ok(Err(index));
        }
        let links: BTreeSet<_> = (1..members.len())
            .flat_map(|end| std::iter::successors(Some(end), |at| Some(reached[at].0).filter(|from| *from > 0)))
            .collect();
        let name = |index: usize| Named::new(&all[index].path, &all[index].version.id);
        steps.extend(
            links
                .iter()
                .filter(|_| links.len() > 1)
                .map(|to| format!("{} is equivalent to {}", name(reached[to].0), name(*to))),
        );
        Ok(Ok(links.iter().flat_map(|to| &reached[to].1).copied().collect()))
    }

    fn explain(&self, program: &Program, subjects: &[&Subject]) -> Result<Vec<String>> {
        let world = self.world(subjects);
        let mut steps = Vec::new();
        for leniency in [Leniency::AnyOutcome, Leniency::AnyVersion] {
            let mut tools = Vec::new();
            for number in self.either_way(program, subjects, leniency)?.unwrap_or_default() {
                let run = self::event(self.tx, number)?;
                let lapses = self::lapses(self.tx, number, &world)?.take(6).collect::<Result<Vec<_>>>()?;
                if !run.succeeded {
                    steps.push(format!("event {number}: {} failed: {}", run.tool, run.reason));
                }
                steps.extend(
                    lapses.iter().take(5).map(|lapse| format!("event {number} has lapsed: {} {lapse}", run.tool)),
                );
                steps.extend(
                    lapses.get(5).map(|_| format!("… and more; `cadfs event show {number}` lists what it read")),
                );
                tools.extend((!steps.is_empty()).then_some(run.tool));
            }
            tools.dedup();
            if !steps.is_empty() {
                steps.push(format!("run again: {}", tools.join(", then ")));
                return Ok(steps);
            }
        }
        Ok(Vec::from_iter(
            self.attempt(program, subjects, Leniency::None)?.err().map(|goals| format!("missing: {goals}")),
        ))
    }

    fn decide(
        &self,
        (file, program): (Option<Named>, Arc<Program>),
        members: &[Subject],
        steps: &mut Vec<String>,
    ) -> Result<Option<BTreeSet<u64>>> {
        let all: Vec<_> = members.iter().collect();
        let rule = self.rule;
        let is_pairwise = members.len() == 2 || (members.len() > 2 && !program.defines(&self.goal(members.len())));
        let arity = if is_pairwise { 2 } else { members.len() };
        let obstacle = match (&file, &program.fault) {
            (Some(file), Some(fault)) => vec![format!("{file}: {fault}")],
            (Some(file), _) if !program.defines(&self.goal(arity)) => {
                vec![format!("{file} does not define {rule}/{arity}")]
            }
            (None, _) if !program.defines(&self.goal(arity)) => {
                vec![format!("there is no {RULES_FILE} above {} to define {rule}/{arity}", members[0].path)]
            }
            _ if is_pairwise => match self.chain(&program, members, steps)? {
                Ok(events) => return Ok(Some(events)),
                Err(index) => self.explain(&program, &[all[0], all[index]])?,
            },
            _ => match self.attempt(&program, &all, Leniency::None)? {
                Ok(events) => return Ok(Some(events)),
                Err(_) => self.explain(&program, &all)?,
            },
        };
        steps.extend(obstacle);
        Ok(None)
    }

    /// A rule asks only for some run that succeeded, but people want to know that the same check has failed since.
    fn later_failure(&self, Subject { path, version, .. }: &Subject, proof: &[u64]) -> Result<Option<String>> {
        let Some(&last) = proof.last() else { return Ok(None) };
        let tools =
            proof.iter().map(|number| Ok(self::event(self.tx, *number)?.tool)).collect::<Result<BTreeSet<_>>>()?;
        for number in events_on(self.tx, path, version.content, false)?.into_iter().take_while(|number| *number > last)
        {
            if self::event(self.tx, number).is_ok_and(|run| !run.succeeded && tools.contains(&run.tool)) {
                return Ok(Some(format!("but since then, {}", describe_event(self.tx, number)?)));
            }
        }
        Ok(None)
    }

    pub fn judge(&self, number: u64, members: &[Subject]) -> Result<Verdict> {
        let rules = self::rules(self.tx, self.view, &members[0].path)?;
        let mut steps = Vec::new();
        let source = rules.0.as_ref().map(|file| format!("by the rule in {file}"));
        let proof = match self.decide(rules, members, &mut steps) {
            // A fault of the rules leaves this one constraint unproven.
            Err(error) if matches!(error.kind, Kind::TooLarge | Kind::Invalid) => {
                steps.push(error.cause().into());
                None
            }
            other => other?,
        };
        let events: Vec<_> = proof.iter().flatten().copied().collect();
        steps.extend(events.iter().map(|number| describe_event(self.tx, *number)).collect::<Result<Vec<_>>>()?);
        steps.extend(source.filter(|_| proof.is_some()));
        steps.extend(self.later_failure(&members[0], &events)?);
        let members = members.iter().map(|member| Named::new(&member.path, &member.version.id)).collect();
        Ok(Verdict {
            number,
            rule: self.rule.into(),
            members,
            standing: if proof.is_some() { Standing::Proved } else { Standing::Unproven },
            steps,
            events,
        })
    }
}
