//! Proving one equivalence over given versions: directly, by symmetry, or through the versions of other equivalences
//! that have the same rule. Where that fails, finding the step that is missing, has failed or has lapsed.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::equivalences::constraints;
use super::facts::{Barred, Leniency, Log};
use super::findings::{Finding, Outcome, Subject, colon, describe_lapses, describe_run, world_of};
use super::footing::Examiner;
use super::ledger::Ledger;
use super::objections::{Objection, cautions, objections};
use super::outside::Sighting;
use super::rules::{Rules, rules};
use crate::error::{Kind, Result};
use crate::logic::{self, Program, Term, prove};
use crate::model::{Named, ObjectPath, RULES_FILE, Seen, Standing, Version};
use crate::repo::versions;

/// How many versions a chain of equivalences may be sought among.
const MOST_GO_BETWEENS: usize = 64;
/// So many proofs in a row may turn out not to hold before the search is given up.
const MOST_OBJECTIONS: usize = 100;

pub struct Prover<'l, 'a> {
    pub ledger: &'l mut Ledger<'a>,
    pub is_in_use: bool,
    pub outside: &'l [Sighting],
    pub rule: &'l str,
    /// Those that the proof has asked for, each with its file.
    pub attributes: BTreeSet<(ObjectPath, String)>,
}

/// Why there is no proof.
#[derive(Default)]
struct Failure {
    /// Those at which the search stopped.
    goals: String,
    /// What was wrong with the first proof that was found, if any was.
    objections: Vec<Objection>,
}

/// The events of a proof.
type Attempt = Result<BTreeSet<u64>, Failure>;

impl Prover<'_, '_> {
    fn goal(&self, arity: usize) -> Term {
        Term::new(self.rule, vec![Term::Variable(0); arity])
    }

    fn attempt(&mut self, program: &Program, subjects: &[&Subject], leniency: Leniency) -> Result<Attempt> {
        let world = world_of(subjects.iter().copied(), self.is_in_use, self.outside);
        let mut examiner = Examiner::new(self.ledger, &world);
        let mut barred = Barred::default();
        let mut failure = Failure::default();
        for _ in 0..MOST_OBJECTIONS {
            let mut log = Log::new(&mut examiner, &barred, leniency);
            let atoms: Vec<_> =
                subjects.iter().map(|subject| log.atom(&subject.path, &Seen::of(&subject.version))).collect();
            let facts = match prove(program, &mut log, &Term::new(self.rule, atoms))? {
                logic::Outcome::Proved(answers) => Vec::from_iter(answers.into_iter().flat_map(|(_, facts)| facts)),
                logic::Outcome::Stuck(goals) => return Ok(Err(Failure { goals, ..failure })),
            };
            let event = |fact: &Term| match fact.parts() {
                (_, [Term::Integer(number), ..]) => Some(*number as u64),
                _ => None,
            };
            let events = facts.iter().filter_map(event).collect();
            if leniency != Leniency::None {
                return Ok(Ok(events));
            }
            let outlived =
                facts.iter().filter_map(|fact| log.outlived(fact).transpose()).collect::<Result<Vec<_>>>()?;
            let attributes = facts.iter().filter_map(|fact| log.attribute_in(fact)).collect::<Vec<_>>();
            let mut objections = objections(&mut examiner, subjects, &events)?;
            objections.extend(outlived.iter().map(|step| Objection { event: None, step: step.clone(), failed: None }));
            if objections.is_empty() {
                self.attributes.extend(attributes);
                return Ok(Ok(events));
            }
            barred.events.extend(objections.iter().filter_map(|objection| objection.event));
            barred.outlived |= !outlived.is_empty();
            if failure.objections.is_empty() {
                failure.objections = objections;
            }
            if barred.outlived && program.negates("attribute") {
                break;
            }
        }
        Ok(Err(failure))
    }

    /// A pair is also tried the other way round.
    fn either_way(&mut self, program: &Program, subjects: &[&Subject], leniency: Leniency) -> Result<Attempt> {
        Ok(match (self.attempt(program, subjects, leniency)?, subjects) {
            (Err(first), &[a, b]) => self.attempt(program, &[b, a], leniency)?.map_err(|second| {
                if first.objections.is_empty() { Failure { goals: first.goals, ..second } } else { first }
            }),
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
                constraints(self.ledger.tx, &path, &version)?.into_iter().filter(|revision| revision.rule == self.rule)
            {
                for member in &revision.members {
                    let is_new = |version: &Version| {
                        !found.iter().any(|known| known.path == member.path && known.version.content == version.content)
                    };
                    if let Some(version) = versions::named(self.ledger.tx, member)?.filter(is_new) {
                        found.push(Subject::within(self.ledger.tx, self.ledger.view, &member.path, &version)?);
                    }
                }
            }
            next += 1;
        }
        Ok(found)
    }

    /// The links by which the first member reaches the others, or a member that it does not reach.
    fn chain(
        &mut self,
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

    /// Fills in how the proof falls short.
    fn explain(&mut self, program: &Program, subjects: &[&Subject], finding: &mut Finding) -> Result<()> {
        let Failure { goals, objections } =
            self.either_way(program, subjects, Leniency::None)?.err().unwrap_or_default();
        let mut tools = Vec::new();
        let steps = &mut finding.verdict.steps;
        finding.outcome = Outcome::Lapsed;
        for Objection { event, step, failed } in objections {
            steps.push(step);
            tools.extend(
                event.map(|event| self.ledger.record(event)).transpose()?.map(|record| record.run.tool.clone()),
            );
            if failed.is_some() {
                (finding.outcome, finding.event) = (Outcome::Failed, failed);
            }
        }
        let world = world_of(subjects.iter().copied(), self.is_in_use, self.outside);
        for leniency in [Leniency::AnyOutcome, Leniency::AnyVersion] {
            let events = if steps.is_empty() {
                self.either_way(program, subjects, leniency)?.unwrap_or_default()
            } else {
                break;
            };
            let mut examiner = Examiner::new(self.ledger, &world);
            for number in events {
                let run = &examiner.ledger.record(number)?.run;
                let footing = examiner.footing(number)?;
                let flaw =
                    examiner.flaw(number)?.map(|flaw| format!("event {number} proves nothing: {} {flaw}", run.tool));
                if let Some(step) = (!run.succeeded)
                    .then(|| format!("event {number}: {} failed{}", run.tool, colon(&run.reason)))
                    .or(flaw)
                {
                    steps.push(step);
                    (finding.outcome, finding.event) = (Outcome::Failed, Some(number));
                }
                // That a run which is among them has lapsed has been said.
                let is_news =
                    |lapse: &&String| !tools.iter().any(|tool| lapse.contains(&format!("out of date: {tool} made it")));
                steps.extend(describe_lapses(
                    number,
                    &run.tool,
                    &Vec::from_iter(footing.lapses.iter().filter(is_news).cloned()),
                ));
                for tool in footing.earlier_tools.iter().chain([&run.tool]).filter(|_| !steps.is_empty()) {
                    tools.extend((!tools.contains(tool)).then(|| tool.clone()));
                }
            }
        }
        tools.dedup();
        if steps.is_empty() {
            finding.outcome = Outcome::NotRun;
            steps.push(format!("missing: {goals}"));
        }
        steps.extend((!tools.is_empty()).then(|| format!("run again: {}", tools.join(", then "))));
        Ok(())
    }

    /// Returns the events of the proof. Without one, `finding` says why.
    fn decide(
        &mut self,
        rules: &Rules,
        arity: usize,
        members: &[Subject],
        finding: &mut Finding,
    ) -> Result<Option<BTreeSet<u64>>> {
        let all: Vec<_> = members.iter().collect();
        let rule = self.rule;
        let program = &rules.program;
        let obstacle = match (&rules.file, &program.fault) {
            (Some(file), Some(fault)) => format!("{file}: {fault}"),
            (Some(file), _) if !program.defines(&self.goal(arity)) => format!("{file} does not define {rule}/{arity}"),
            (None, _) if !program.defines(&self.goal(arity)) => {
                format!("there is no {RULES_FILE} above {} to define {rule}/{arity}", members[0].path)
            }
            _ if arity == 2 => match self.chain(program, members, &mut finding.verdict.steps)? {
                Ok(events) => return Ok(Some(events)),
                Err(index) => return self.explain(program, &[all[0], all[index]], finding).map(|()| None),
            },
            _ => match self.attempt(program, &all, Leniency::None)? {
                Ok(events) => return Ok(Some(events)),
                Err(_) => return self.explain(program, &all, finding).map(|()| None),
            },
        };
        finding.verdict.steps.push(obstacle);
        Ok(None)
    }

    pub fn judge(&mut self, number: u64, members: &[Subject]) -> Result<Finding> {
        let rules = rules(self.ledger.tx, self.ledger.view, &members[0].path, self.rule)?;
        let is_pairwise = members.len() > 2 && !rules.program.defines(&self.goal(members.len()));
        let arity = if is_pairwise { 2 } else { members.len() };
        let named = members.iter().map(Subject::named).collect();
        let mut finding = Finding {
            definition: rules.definition,
            ..Finding::new(number, self.rule, named, Outcome::Blocked, Vec::new())
        };
        let events = match self.decide(&rules, arity, members, &mut finding) {
            // A fault of the rules leaves this one constraint unproven.
            Err(error) if matches!(error.kind, Kind::TooLarge | Kind::Invalid) => {
                finding.verdict.steps.push(error.cause().into());
                None
            }
            other => other?,
        };
        let Some(events) = events else { return Ok(finding) };
        (finding.outcome, finding.verdict.standing) = (Outcome::Proved, Standing::Proved);
        for &event in &events {
            finding.verdict.steps.push(describe_run(event, &self.ledger.record(event)?.run));
        }
        finding.verdict.steps.extend(rules.file.iter().map(|file| format!("by the rule in {file}")));
        let world = world_of(members, self.is_in_use, self.outside);
        let mut examiner = Examiner::new(self.ledger, &world);
        finding.rest_on(&mut examiner, &events)?;
        cautions(&mut examiner, members, &events)?.into_iter().for_each(|caution| finding.caution(caution));
        for (path, name) in &self.attributes {
            if members.iter().any(|member| member.path == *path && member.parts.len() > 1) {
                finding.caution(format!("`{name}` is set on {path} alone, whatever has become of its components"));
            }
        }
        Ok(finding)
    }
}
