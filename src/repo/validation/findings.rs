//! What is known of one constraint or check, beyond the verdict that a release keeps.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use super::events::event;
use super::footing::{Examiner, World};
use super::outside::Sighting;
use super::roster::Duty;
use crate::error::Result;
use crate::formats::Format;
use crate::model::{Hash, Named, ObjectPath, Run, Seen, Standing, Verdict, Version, View, stem_and_extension};
use crate::repo::hierarchy::{Assembly, Part, Top};
use crate::repo::transaction::Tx;

/// A version, with its components as they are bound for it.
#[derive(Clone)]
pub struct Subject {
    pub path: ObjectPath,
    pub version: Version,
    /// It is the first.
    pub parts: Vec<(ObjectPath, Version)>,
}

impl Subject {
    /// A part with everything beneath it.
    pub(super) fn beneath(assembly: &Assembly, index: usize) -> Self {
        let mut seen = HashSet::from([index]);
        let mut order = vec![index];
        let mut next = 0;
        while let Some(&at) = order.get(next) {
            order.extend(assembly.parts[at].links.iter().filter_map(|link| link.to).filter(|to| seen.insert(*to)));
            next += 1;
        }
        let Part { path, version, .. } = &assembly.parts[index];
        let parts = order.into_iter().map(|at| (assembly.parts[at].path.clone(), assembly.parts[at].version.clone()));
        Self { path: path.clone(), version: version.clone(), parts: parts.collect() }
    }

    pub(super) fn within(tx: &Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<Self> {
        Ok(Self::beneath(&Top::within(tx, view, path, version)?.assembly(tx)?, 0))
    }

    pub fn named(&self) -> Named {
        Named::new(&self.path, &self.version.id)
    }

    /// The same for two subjects that have the same bytes throughout.
    pub(super) fn fingerprint(&self) -> Hash {
        let parts: BTreeSet<_> =
            self.parts.iter().map(|(path, version)| (path.as_bytes(), version.content.hash.0)).collect();
        let mut hasher = blake3::Hasher::new();
        for (path, hash) in parts {
            hasher.update(path).update(&[0]).update(&hash);
        }
        Hash(hasher.finalize().into())
    }

    /// The components of its own format that are not among `reads`.
    pub(super) fn unread<'a>(
        &'a self,
        reads: &'a BTreeSet<ObjectPath>,
    ) -> impl Iterator<Item = &'a (ObjectPath, Version)> {
        let format = |path: &ObjectPath| {
            Format::of(path.name()).ok_or_else(|| stem_and_extension(path.name()).1.to_ascii_lowercase())
        };
        self.parts[1..].iter().filter(move |(path, _)| !reads.contains(path) && format(path) == format(&self.path))
    }
}

/// The world in which some subjects are judged together.
pub(super) fn world_of<'a>(
    subjects: impl IntoIterator<Item = &'a Subject>,
    is_in_use: bool,
    outside: &[Sighting],
) -> World {
    let mut world = World { is_in_use, outside: outside.to_vec(), ..World::default() };
    for (path, version) in subjects.into_iter().flat_map(|subject| &subject.parts) {
        world.parts.entry(path.clone()).or_default().push(Seen::of(version));
    }
    world
}

/// In the order in which they call for attention.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Outcome {
    /// The latest run on these inputs has failed, or proves nothing.
    Failed,
    /// It cannot be run or judged as things are.
    Blocked,
    /// Something has changed since it was run.
    Lapsed,
    NotRun,
    /// It has passed, and what it made is not in place.
    Unmade,
    Waived,
    Proved,
}

#[derive(Clone)]
pub struct Finding {
    /// A declared check has the number 0.
    pub verdict: Verdict,
    pub outcome: Outcome,
    /// The run whose output tells the most.
    pub event: Option<u64>,
    /// What whoever relies on the proof should know. Each is among its steps too.
    pub cautions: Vec<String>,
    /// The files beside the members and their components that go wherever the proof is to count.
    pub grounds: Vec<Named>,
    /// Stands for the text of the check or of the rules.
    pub definition: Hash,
    /// For a declared check, what it takes to run it.
    pub task: Option<Arc<Task>>,
}

/// A declared check on particular versions.
pub struct Task {
    pub duty: Duty,
    /// The file, its partner and their components.
    pub parts: Vec<(ObjectPath, Version)>,
    pub outside: Vec<Sighting>,
}

impl Finding {
    pub(super) fn new(number: u64, rule: &str, members: Vec<Named>, outcome: Outcome, steps: Vec<String>) -> Self {
        let standing = if outcome == Outcome::Proved { Standing::Proved } else { Standing::Unproven };
        Self::kept(Verdict { number, rule: rule.into(), members, standing, steps, events: Vec::new() }).with(outcome)
    }

    /// For a verdict that a release has kept.
    pub(super) fn kept(verdict: Verdict) -> Self {
        let outcome = match verdict.standing {
            Standing::Proved => Outcome::Proved,
            Standing::Waived { .. } => Outcome::Waived,
            Standing::Unproven => Outcome::NotRun,
        };
        let event = verdict.events.last().copied();
        Self {
            verdict,
            outcome,
            event,
            cautions: Vec::new(),
            grounds: Vec::new(),
            definition: Hash::default(),
            task: None,
        }
    }

    fn with(self, outcome: Outcome) -> Self {
        Self { outcome, ..self }
    }

    pub fn is_unproven(&self) -> bool {
        self.verdict.standing == Standing::Unproven
    }

    pub(super) fn caution(&mut self, caution: String) {
        if !self.cautions.contains(&caution) {
            self.verdict.steps.push(format!("but {caution}"));
            self.cautions.push(caution);
        }
    }

    /// Takes in what the runs of its proof rest on, beside what they made for one another.
    pub(super) fn rest_on(&mut self, examiner: &mut Examiner, events: &BTreeSet<u64>) -> Result<()> {
        self.verdict.events = Vec::from_iter(events.iter().copied());
        self.event = events.last().copied();
        for &number in events {
            let record = examiner.ledger.record(number)?;
            let footing = examiner.footing(number)?;
            footing.doubts.iter().for_each(|doubt| self.caution(format!("{} {doubt}", record.run.tool)));
            // Of any other, it is not known that it needed them.
            if record.trace.is_some() && !record.run.by_hand {
                let sources =
                    footing.grounds.iter().filter(|(_, makers)| !makers.iter().any(|maker| events.contains(maker)));
                self.grounds.extend(sources.map(|(named, _)| named.clone()));
            }
        }
        Ok(())
    }
}

/// Why a run has failed, to follow "failed". One that was added by hand may not say.
pub(super) fn colon(reason: &str) -> String {
    if reason.is_empty() { String::new() } else { format!(": {reason}") }
}

/// One line on an event.
pub fn describe_event(tx: &Tx, number: u64) -> Result<String> {
    event(tx, number).map(|run| describe_run(number, &run))
}

pub(super) fn describe_run(number: u64, run: &Run) -> String {
    let outcome = if run.succeeded { "succeeded" } else { "failed" };
    let hand = if run.by_hand { ", added by hand" } else { "" };
    format!("event {number}: {} {outcome} at {} for {}{hand}", run.tool, run.time, run.author)
}

/// The lines on what has lapsed of an event.
pub(super) fn describe_lapses(number: u64, tool: &str, lapses: &[String]) -> Vec<String> {
    let told = lapses.iter().take(5).map(|lapse| format!("event {number} has lapsed: {tool} {lapse}"));
    told.chain(lapses.get(5).map(|_| format!("… and more; `cadfs event show {number}` lists what it read"))).collect()
}
