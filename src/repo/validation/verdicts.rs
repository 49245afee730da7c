//! Validating whole assemblies: which constraints and checks apply, and which versions each is about.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use super::declared::Case;
use super::equivalences::{constraints, member, revisions_with};
use super::evidence::{
    DROPPED, checks_that_held, earlier_verdict, evidence, has_evidence, release_of, released_grounds,
};
use super::findings::{Finding, Outcome, Subject};
use super::footing::{Examiner, World};
use super::ledger::Ledger;
use super::outside::{Sighting, Survey};
use super::proof::Prover;
use super::roster::{Duty, Roster};
use crate::error::Result;
use crate::model::{Equivalence, Hash, Named, ObjectPath, Seen, State, Verdict, Version, View};
use crate::repo::hierarchy::{self, Assembly, Frame, Part, Top};
use crate::repo::{Tx, tree, versions};

/// For a superseded version, so many of the revisions that had it are tried.
const MOST_REVISIONS: usize = 20;

/// Versions that were named in one view.
#[derive(Clone)]
pub struct Outlook {
    pub view: View,
    pub tops: Vec<Top>,
}

/// Whose earlier verdicts can stand for a constraint that is not proved now.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Earlier {
    Nobodys,
    /// A released version's own.
    Own,
    /// Those of the release that was made of a version too.
    Copies,
}

/// What is being asked.
#[derive(Clone, Copy)]
pub struct Inquiry<'a> {
    /// With none, `[outside]` is taken to be unchanged.
    pub survey: Option<&'a Survey>,
    pub earlier: Earlier,
    /// Whether the files that the proofs read are validated too, as they are released too.
    pub follows_grounds: bool,
    /// Picks among the constraints, by version and number.
    pub wanted: &'a dyn Fn(&Named, u64) -> bool,
}

impl<'a> Inquiry<'a> {
    /// For all that a release of the versions would hold.
    pub fn whole(survey: Option<&'a Survey>, earlier: Earlier) -> Self {
        Self { survey, earlier, follows_grounds: true, wanted: &|_, _| true }
    }

    /// For some constraints of the versions and their components alone.
    pub fn only(survey: Option<&'a Survey>, wanted: &'a dyn Fn(&Named, u64) -> bool) -> Self {
        Self { survey, earlier: Earlier::Own, follows_grounds: false, wanted }
    }
}

#[derive(Default)]
pub struct Report {
    pub findings: Vec<Finding>,
    /// Every version that was looked at, with the places of its findings.
    pub versions: BTreeMap<Named, BTreeSet<usize>>,
    /// The files that the proofs read, and that were not among the versions already.
    pub grounds: Vec<Top>,
}

impl Report {
    /// Without the findings on revisions that were only tried, and with a release's verdict on several versions once.
    fn tidied(mut self) -> Self {
        let mut old: Vec<_> = std::mem::take(&mut self.findings).into_iter().map(Some).collect();
        let mut moved = HashMap::new();
        let mut kept = HashMap::new();
        for places in self.versions.values_mut() {
            for at in std::mem::take(places) {
                if let Some(finding) = old[at].take() {
                    let Verdict { number, rule, members, steps, .. } = finding.verdict.clone();
                    let is_own = finding.task.as_ref().map(|_| at);
                    let place = *kept.entry((is_own, number, rule, members, steps)).or_insert(self.findings.len());
                    self.findings.extend((place == self.findings.len()).then_some(finding));
                    moved.insert(at, place);
                }
                places.insert(moved[&at]);
            }
        }
        self
    }

    pub fn of<'a>(&'a self, named: &Named) -> impl Iterator<Item = &'a Finding> + use<'a> {
        self.versions.get(named).into_iter().flatten().map(|at| &self.findings[*at])
    }
}

/// What tells one finding from another.
#[derive(PartialEq, Eq, Hash)]
struct Question {
    number: u64,
    check: Option<(ObjectPath, String)>,
    members: Vec<(Named, Hash)>,
}

struct Judge<'a> {
    ledger: Ledger<'a>,
    roster: &'a Roster,
    inquiry: Inquiry<'a>,
    /// Whether a check that held for a file's last release has to apply still.
    minds_dropped: bool,
    /// Each with whether its top is in use.
    assemblies: Vec<(Arc<Assembly>, bool)>,
    /// The places among them of the files that a release's proofs read. What their own proofs once read is no part of it.
    ends: HashSet<usize>,
    /// Where each file first is among them.
    places: HashMap<ObjectPath, (usize, usize)>,
    /// The parts that have the same components under some assembly here as they would have alone, in that frame.
    covered: HashSet<(Named, Frame)>,
    judged: HashMap<Question, usize>,
    report: Report,
}

pub(super) fn is_in_use(tx: &Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<bool> {
    tree::bound_version(tx, view, path)?.map_or(Ok(false), |bound| versions::is_copy(tx, path, &bound, &version.id))
}

impl Judge<'_> {
    fn add(&mut self, top: &Top) -> Result<()> {
        let Ledger { tx, view, .. } = self.ledger;
        let named = Named::new(&top.path, &top.version.id);
        if self.covered.contains(&(named, top.frame.clone())) {
            return Ok(());
        }
        let assembly = top.assembly(tx)?;
        let is_plain = assembly.parts.iter().flat_map(|part| &part.links).all(|link| !link.is_static);
        for (index, part) in assembly.parts.iter().enumerate() {
            let named = Named::new(&part.path, &part.version.id);
            self.places.entry(part.path.clone()).or_insert((self.assemblies.len(), index));
            self.covered.extend((is_plain || index == 0).then(|| (named.clone(), top.frame.clone())));
            self.report.versions.entry(named).or_default();
        }
        let is_bound = self.ledger.entry(&top.path)?.is_some_and(|entry| entry.bound() == Some(&top.version.id));
        self.assemblies.push((assembly.into(), is_bound || is_in_use(tx, view, &top.path, &top.version)?));
        Ok(())
    }

    /// A file as it is among the assemblies.
    fn placed(&self, path: &ObjectPath) -> Option<Subject> {
        self.places.get(path).map(|(assembly, index)| Subject::beneath(&self.assemblies[*assembly].0, *index))
    }

    /// As `placed`, or else as the view binds it.
    fn subject(&self, path: &ObjectPath) -> Result<Option<Subject>> {
        let Ledger { tx, view, .. } = self.ledger;
        let bound =
            || tree::bound_version(tx, view, path)?.map(|bound| Subject::within(tx, view, path, &bound)).transpose();
        self.placed(path).map_or_else(bound, |placed| Ok(Some(placed)))
    }

    fn outside(&self, path: &ObjectPath) -> Vec<Result<Sighting, String>> {
        self.inquiry.survey.map(|survey| survey.for_path(self.roster, path)).unwrap_or_default()
    }

    /// The place of the finding, which is worked out unless it has been.
    fn answer(&mut self, question: Question, work: impl FnOnce(&mut Ledger) -> Result<Finding>) -> Result<usize> {
        if let Some(known) = self.judged.get(&question) {
            return Ok(*known);
        }
        self.report.findings.push(work(&mut self.ledger)?);
        Ok(*self.judged.entry(question).or_insert(self.report.findings.len() - 1))
    }

    fn keep(&mut self, finding: Finding) -> usize {
        self.report.findings.push(finding);
        self.report.findings.len() - 1
    }

    /// Each member as it is among the assemblies, or as it is bound. Failing that, the one that is missing.
    fn counterparts(
        &self,
        revision: &Equivalence,
        own: &Subject,
        is_in_use: bool,
    ) -> Result<Result<Vec<Subject>, Named>> {
        let Ledger { tx, view, .. } = self.ledger;
        let member = member(tx, &own.path, &own.version)?;
        let mut found = Vec::new();
        for other in &revision.members {
            let is_alone = revision.members.iter().filter(|any| any.path == other.path).count() == 1;
            let stand_in = match tree::bound_version(tx, view, &other.path)? {
                None if is_in_use => None,
                bound => bound.filter(|_| is_in_use && is_alone).or(versions::named(tx, other)?),
            };
            found.push(match (self.placed(&other.path).filter(|_| is_alone), stand_in) {
                _ if *other == member => own.clone(),
                (Some(placed), _) => placed,
                (None, Some(version)) => Subject::within(tx, view, &other.path, &version)?,
                (None, None) => return Ok(Err(other.clone())),
            });
        }
        Ok(Ok(found))
    }

    fn judge_constraint(&mut self, own: &Subject, latest: Equivalence, is_in_use: bool) -> Result<usize> {
        let tx = self.ledger.tx;
        let number = latest.number;
        let member = member(tx, &own.path, &own.version)?;
        let older = revisions_with(tx, &member, number).skip(1).take(if is_in_use { 0 } else { MOST_REVISIONS });
        let outside = self.outside(&latest.members[0].path).into_iter().collect::<Result<Vec<_>, _>>();
        let mut first = None;
        for revision in [Ok(latest)].into_iter().chain(older) {
            let revision = revision?;
            let unproven =
                |outcome, step| Finding::new(number, &revision.rule, revision.members.clone(), outcome, vec![step]);
            let at = match (self.counterparts(&revision, own, is_in_use)?, &outside) {
                (Err(gone), _) => {
                    self.keep(unproven(Outcome::NotRun, format!("{} has been removed, or was never shared", gone.path)))
                }
                (_, Err(cause)) => self.keep(unproven(Outcome::Blocked, cause.clone())),
                (Ok(members), Ok(outside)) => {
                    let question = Question { number, check: None, members: fingerprints(&members) };
                    self.answer(question, |ledger| {
                        Prover { ledger, is_in_use, outside, rule: &revision.rule, attributes: BTreeSet::new() }
                            .judge(number, &members)
                    })?
                }
            };
            if !self.report.findings[at].is_unproven() {
                return Ok(at);
            }
            first.get_or_insert(at);
        }
        Ok(first.unwrap_or_default())
    }

    /// None if the duty is another file's, and that is not there.
    fn judge_duty(&mut self, own: &Subject, duty: &Duty) -> Result<Option<usize>> {
        let subject = |path: &ObjectPath| match *path == own.path {
            true => Ok(Some(Cow::Borrowed(own))),
            false => self.subject(path).map(|found| found.map(Cow::Owned)),
        };
        let Some(file) = subject(&duty.file)? else { return Ok(None) };
        let partner = duty.partner.as_ref().map_or(Ok(None), subject)?;
        let outputs = duty.makes.iter().map(subject).collect::<Result<Vec<_>>>()?;
        let all = [&file].into_iter().chain(&partner).chain(outputs.iter().flatten()).map(|subject| &**subject);
        let check = Some((duty.declared.dir.clone(), duty.check().name.clone()));
        let question = Question { number: 0, check, members: fingerprints(all) };
        let outputs = Vec::from_iter(outputs.iter().map(|output| Some(Seen::of(&output.as_ref()?.version))));
        let case = Case {
            duty,
            file: &file,
            partner: partner.as_deref(),
            outputs: &outputs,
            outside: self.outside(&duty.file),
        };
        self.answer(question, |ledger| case.judge(ledger)).map(Some)
    }

    /// The place of the verdict of an earlier release of the same design, where that may stand for a finding.
    fn excuse(&mut self, own: &Subject, at: usize) -> Result<usize> {
        let finding = &self.report.findings[at];
        let least = if own.version.state == State::Released { Earlier::Own } else { Earlier::Copies };
        let may_stand = finding.is_unproven() && self.inquiry.earlier >= least;
        let earlier = if may_stand { earlier_verdict(self.ledger.tx, self.ledger.view, own, finding)? } else { None };
        let definition = finding.definition;
        Ok(earlier.map_or(at, |verdict| self.keep(Finding { definition, ..Finding::kept(verdict) })))
    }

    /// Returns the places of the part's findings, and the files that they rest on.
    fn judge_part(&mut self, assembly: &Assembly, index: usize, is_in_use: bool) -> Result<(Vec<usize>, Vec<Named>)> {
        let Part { path, version, is_release, .. } = &assembly.parts[index];
        let tx = self.ledger.tx;
        let named = Named::new(path, &version.id);
        let wanted = |number| (self.inquiry.wanted)(&named, number);
        if *is_release {
            let kept = evidence(tx, &named)?.into_iter().flatten().filter(|verdict| wanted(verdict.number));
            let places = Vec::from_iter(kept).into_iter().map(|verdict| self.keep(Finding::kept(verdict))).collect();
            return Ok((places, released_grounds(tx, &named)?));
        }
        let constraints =
            Vec::from_iter(constraints(tx, path, version)?.into_iter().filter(|known| wanted(known.number)));
        let duties = if wanted(0) { self.roster.concerning(path, version.kind) } else { Vec::new() };
        let mut places = Vec::new();
        let mut dropped = if self.minds_dropped { checks_that_held(tx, path)? } else { Vec::new() };
        dropped.retain(|(name, _)| duties.iter().all(|duty| duty.check().name != *name));
        if !constraints.is_empty() || !duties.is_empty() || !dropped.is_empty() {
            let own = Subject::beneath(assembly, index);
            for constraint in constraints {
                places.push(self.judge_constraint(&own, constraint, is_in_use)?);
            }
            for duty in &duties {
                places.extend(self.judge_duty(&own, duty)?);
            }
            places = places.into_iter().map(|at| self.excuse(&own, at)).collect::<Result<_>>()?;
            if !dropped.is_empty() && release_of(tx, &own)?.is_none() {
                for (name, last) in dropped {
                    let step = format!("{DROPPED} {last}, and no longer applies");
                    places.push(self.keep(Finding::new(0, &name, vec![named.clone()], Outcome::Blocked, vec![step])));
                }
            }
        }
        let grounds = places.iter().flat_map(|at| &self.report.findings[*at].grounds).cloned().collect();
        Ok((places, grounds))
    }

    fn follow(&mut self, ground: &Named, is_of_release: bool) -> Result<()> {
        let Ledger { tx, view, .. } = self.ledger;
        if !self.report.versions.contains_key(ground)
            && let Some(version) = versions::named(tx, ground)?
            && (is_of_release || tree::is_versioned(tx, view, &ground.path, false)?)
        {
            let top = match is_of_release {
                true => Top::recorded(tx, &ground.path, &version)?,
                false => Top::within(tx, view, &ground.path, &version)?,
            };
            let next = self.assemblies.len();
            self.add(&top)?;
            self.ends.extend((is_of_release && self.assemblies.len() > next).then_some(next));
            self.report.grounds.push(top);
        }
        Ok(())
    }
}

/// For each part, a value that is the same wherever it has the same versions beneath it.
fn shapes(assembly: &Assembly) -> Vec<Hash> {
    let parts = &assembly.parts;
    let mut shapes = vec![Hash::default(); parts.len()];
    for index in hierarchy::bottom_up(parts.len(), |part, next| parts[part].links.get(next).map(|link| link.to)).0 {
        let mut hasher = blake3::Hasher::new();
        for to in parts[index].links.iter().filter_map(|link| link.to) {
            hasher.update(parts[to].path.as_bytes()).update(&parts[to].version.content.hash.0).update(&shapes[to].0);
        }
        shapes[index] = Hash(hasher.finalize().into());
    }
    shapes
}

fn fingerprints<'a>(subjects: impl IntoIterator<Item = &'a Subject>) -> Vec<(Named, Hash)> {
    subjects.into_iter().map(|subject| (subject.named(), subject.fingerprint())).collect()
}

/// Every constraint and check on the versions and their components. A release has the verdicts that it was made on.
pub fn validate(tx: &Tx, view: &View, roster: &Roster, tops: &[Top], inquiry: Inquiry) -> Result<Report> {
    let mut judge = Judge {
        ledger: Ledger::new(tx, view),
        roster,
        inquiry,
        minds_dropped: inquiry.follows_grounds && inquiry.earlier > Earlier::Nobodys && has_evidence(tx),
        assemblies: Vec::new(),
        ends: HashSet::new(),
        places: HashMap::new(),
        covered: HashSet::new(),
        judged: HashMap::new(),
        report: Report::default(),
    };
    if roster.declared.is_empty() && !versions::is_described(tx)? && !has_evidence(tx) {
        return Ok(judge.report);
    }
    tops.iter().try_for_each(|top| judge.add(top))?;
    let mut next = 0;
    // A part that several assemblies have is judged again only if its components differ.
    let mut done = HashSet::new();
    while let Some((assembly, is_in_use)) = judge.assemblies.get(next).cloned() {
        for (index, (part, shape)) in assembly.parts.iter().zip(shapes(&assembly)).enumerate() {
            let named = Named::new(&part.path, &part.version.id);
            if done.insert((named.clone(), part.is_release, shape)) {
                let (places, grounds) = judge.judge_part(&assembly, index, is_in_use)?;
                judge.report.versions.entry(named).or_default().extend(places);
                let is_followed = inquiry.follows_grounds && !judge.ends.contains(&next);
                for ground in grounds.iter().filter(|_| is_followed) {
                    judge.follow(ground, part.is_release)?;
                }
            }
        }
        next += 1;
    }
    Ok(judge.report.tidied())
}

/// What has become of all that the event's run asked of the tree, where `view` would now answer differently.
pub fn moved_on(tx: &Tx, view: &View, number: u64) -> Result<Vec<String>> {
    let world = World { is_in_use: true, ..World::default() };
    let footing = Examiner::new(&mut Ledger::new(tx, view), &world).footing(number)?;
    Ok(footing.lapses.iter().chain(footing.needs.iter().map(|need| &need.lapse)).cloned().collect())
}
