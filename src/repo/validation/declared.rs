//! Judging a declared check. It is a constraint with this rule: of the runs of the check on the file's bytes, the latest
//! that still stands has passed, has read what the check `covers`, and has made what is at the paths of its outputs.

use super::events::trials;
use super::findings::{Finding, Outcome, Subject, Task, describe_lapses, describe_run, world_of};
use super::footing::Examiner;
use super::ledger::Ledger;
use super::outside::Sighting;
use super::roster::Duty;
use crate::error::Result;
use crate::model::{Bytes, Covers, Named, ObjectPath, Seen, Trial};
use crate::repo::hierarchy;
use crate::text;

/// A run that has lapsed costs little to pass over, but a file may have had thousands.
const MOST_TRIALS: usize = 200;

/// A check with the versions that it is about.
pub struct Case<'a> {
    pub duty: &'a Duty,
    pub file: &'a Subject,
    /// None if the check has none, or it is missing.
    pub partner: Option<&'a Subject>,
    /// What is at each path that the check `makes`.
    pub outputs: &'a [Option<Seen>],
    pub outside: Vec<Result<Sighting, String>>,
}

impl Case<'_> {
    fn finding(&self, outcome: Outcome, steps: Vec<String>) -> Finding {
        let members = [self.file].into_iter().chain(self.partner).map(Subject::named).collect();
        Finding::new(0, &self.duty.check().name, members, outcome, steps)
    }

    fn obstacle(&self) -> Option<String> {
        let missing = self.duty.partner.as_ref().filter(|_| self.partner.is_none());
        let outside = self.outside.iter().find_map(|sighting| sighting.clone().err());
        self.duty
            .obstacle
            .clone()
            .or(missing.map(|path| format!("its partner {path} is missing, or unversioned")))
            .or(outside)
    }

    /// Why a run that has passed and stands does not count.
    fn shortfall(&self, examiner: &mut Examiner, number: u64) -> Result<Option<String>> {
        let reads = &examiner.footing(number)?.reads;
        let mut members = [self.file].into_iter().chain(self.partner);
        let unread =
            members.find(|member| !reads.contains(&member.path)).map(|member| format!("did not read {}", member.path));
        let mut parts = Vec::from_iter(self.file.unread(reads).map(|(path, _)| path));
        if !parts.is_empty() {
            let uncertain = hierarchy::uncertain_parts(examiner.ledger.tx, examiner.ledger.view, &self.file.parts)?;
            parts.retain(|path| !uncertain.contains(path));
        }
        let uncovered = (self.duty.check().covers == Covers::Hierarchy && !parts.is_empty()).then(|| {
            format!("did not read the component {}; if it need not, say `covers = \"file\"`", text::few(&parts))
        });
        Ok(examiner.flaw(number)?.or(examiner.objection(number, &[number].into())?).or(unread).or(uncovered))
    }

    /// The first output that is not in place. A label that lacks one cannot be given it.
    fn misplaced<'t>(&self, trial: &'t Trial, is_writable: bool) -> Option<&'t ObjectPath> {
        let is_in_place = |made: &&Bytes| {
            let place = self.duty.makes.iter().position(|path| *path == made.path);
            place.and_then(|at| self.outputs[at].as_ref()).map_or(!is_writable, |now| now.content == made.content)
        };
        trial.made.iter().find(|made| !is_in_place(made)).map(|made| &made.path)
    }

    fn decide(&self, examiner: &mut Examiner) -> Result<Finding> {
        let name = &self.duty.check().name;
        let file = Bytes { path: self.file.path.clone(), content: self.file.version.content };
        let mut lapsed = None;
        let mut unmade = None;
        for number in trials(examiner.ledger.tx, &file, self.duty.definition())?.into_iter().take(MOST_TRIALS) {
            let record = examiner.ledger.record(number)?;
            let footing = examiner.footing(number)?;
            let about = |finding| Finding { event: Some(number), ..finding };
            let lapses =
                [footing.lapses.clone(), footing.needs.iter().map(|need| need.lapse.clone()).collect()].concat();
            if !lapses.is_empty() {
                lapsed.get_or_insert_with(|| {
                    let mut steps = describe_lapses(number, name, &lapses);
                    let earlier = footing.earlier_tools.join(", then ");
                    steps.extend((!earlier.is_empty()).then(|| format!("run again first: {earlier}")));
                    about(self.finding(Outcome::Lapsed, steps))
                });
                continue;
            }
            let failure = match record.run.succeeded {
                true => self
                    .shortfall(examiner, number)?
                    .map(|cause| format!("event {number} proves nothing: {name} {cause}")),
                false => Some(format!("event {number}: {name} failed: {}", record.run.reason)),
            };
            if let Some(step) = failure {
                return Ok(unmade.unwrap_or_else(|| about(self.finding(Outcome::Failed, vec![step]))));
            }
            let trial = record.trace.as_ref().and_then(|trace| trace.trial.as_ref());
            if let Some(path) = trial.and_then(|trial| self.misplaced(trial, examiner.ledger.view.own.is_some())) {
                let step = format!("{path} is not what event {number} made; `cadfs check` puts that there");
                unmade.get_or_insert_with(|| about(self.finding(Outcome::Unmade, vec![step])));
                continue;
            }
            let steps = vec![describe_run(number, &record.run), format!("by the check in {}", self.duty.declared.file)];
            let mut finding = self.finding(Outcome::Proved, steps);
            finding.rest_on(examiner, &[number].into())?;
            let outputs = self.duty.makes.iter().zip(self.outputs);
            finding.grounds.extend(outputs.filter_map(|(path, seen)| Some(Named::new(path, &seen.as_ref()?.id))));
            let lacking = self.duty.makes.iter().zip(self.outputs).filter(|(_, seen)| seen.is_none());
            lacking.for_each(|(path, _)| {
                finding.caution(format!("its output {path} is not in this tree, and is in no release of it"))
            });
            return Ok(finding);
        }
        let never =
            || self.finding(Outcome::NotRun, vec![format!("it has not been run on these bytes of {}", file.path)]);
        Ok(unmade.or(lapsed).unwrap_or_else(never))
    }

    pub fn judge(&self, ledger: &mut Ledger) -> Result<Finding> {
        let outside = Vec::from_iter(self.outside.iter().flatten().cloned());
        let subjects = [self.file].into_iter().chain(self.partner);
        let finding = match self.obstacle() {
            Some(obstacle) => self.finding(Outcome::Blocked, vec![obstacle]),
            None => self.decide(&mut Examiner::new(ledger, &world_of(subjects.clone(), true, &outside)))?,
        };
        let parts = subjects.flat_map(|subject| subject.parts.iter().cloned()).collect();
        let task = Task { duty: self.duty.clone(), parts, outside };
        Ok(Finding { definition: self.duty.definition(), task: Some(task.into()), ..finding })
    }
}
