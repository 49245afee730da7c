//! The gate: what a release needs, and what is to be said of it.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;

use super::evidence::{grounds, is_dropped, last_release};
use super::findings::Finding;
use super::outside::Survey;
use super::roster::{Declared, Roster};
use super::verdicts::{Earlier, Inquiry, Outlook, Report, validate};
use crate::error::{Error, Kind, Result, fail};
use crate::model::{
    Bytes, Db, Grounds, Named, ObjectPath, Standing, State, Verdict, Version, VersionId, is_policy_file,
};
use crate::repo::hierarchy::Top;
use crate::repo::transaction::Tx;
use crate::repo::{databases, versions};
use crate::text;

/// A refusal tells of so many verdicts.
const TOLD: usize = 6;

/// What is to be said of a release.
#[derive(Default)]
pub struct Assurance {
    pub proved: Vec<Verdict>,
    pub waived: Vec<Verdict>,
    /// The verdicts on each version that goes.
    pub verdicts: BTreeMap<Named, Vec<Verdict>>,
    pub unconstrained: Vec<ObjectPath>,
    /// The files that go because a proof has read them.
    pub grounds: Vec<ObjectPath>,
    /// How the constraints and the rules differ from those of the last release, each with the files.
    pub changes: BTreeMap<String, Vec<ObjectPath>>,
    /// Each with the rule that it is about.
    pub cautions: BTreeSet<String>,
    /// What it does to earlier releases.
    pub warnings: Vec<String>,
}

/// The findings on all that is to be released.
pub struct Gate {
    pub rosters: Vec<Roster>,
    pub reports: Vec<Report>,
}

/// Refuses while a file of checks that is above any of the versions has a fault.
pub fn require_sound_checks<'a>(roster: &Roster, paths: impl Iterator<Item = &'a ObjectPath> + Clone) -> Result<()> {
    let applies = |(declared, _): &(&Arc<Declared>, _)| paths.clone().any(|path| path.is_within(&declared.dir));
    let told = |(declared, fault): (&Arc<Declared>, &String)| {
        format!("\n  {}: {}", declared.file, text::printable(fault.as_bytes()))
    };
    let faults: String = roster.faults().filter(applies).take(TOLD).map(told).collect();
    if faults.is_empty() {
        return Ok(());
    }
    Err(Error::new(Kind::Refused, format!("there is no telling which checks apply:{faults}"))
        .hint("mend the file; no waiver passes over this"))
}

fn refusal(mut unproven: Vec<&Finding>) -> Error {
    unproven.sort_by_key(|finding| (finding.outcome, &finding.verdict.members, &finding.verdict.rule));
    let mut told: String = unproven.iter().take(TOLD).map(|finding| format!("\n{}", finding.verdict)).collect();
    if unproven.len() > TOLD {
        told += &format!("\n… and {} more; `cadfs validate` lists them", unproven.len() - TOLD);
    }
    let way = match () {
        () if unproven.iter().all(|finding| is_dropped(&finding.verdict)) => "have the checks apply again",
        () if unproven.iter().any(|finding| finding.task.is_some()) => "run the checks with `cadfs check`",
        () => "run the checks with `cadfs run`",
    };
    Error::new(Kind::Refused, format!("a release needs every constraint proved, so nothing was released:{told}"))
        .hint(format!("{way}; or release with `cadfs checkin --to public --waive REASON`, which is recorded"))
}

/// How what is asked of a file differs from what was asked of its last release.
fn changes(tx: &Tx, path: &ObjectPath, findings: &[&Finding]) -> Result<BTreeSet<String>> {
    let Some((last, before)) = last_release(tx, path)? else { return Ok(BTreeSet::new()) };
    let definitions = grounds(tx, &last)?.unwrap_or_default().definitions;
    let is_known = |rule: &String| before.iter().any(|verdict| verdict.rule == *rule);
    let mut changes = BTreeSet::new();
    for Finding { verdict: verdict @ Verdict { rule, number, .. }, definition, .. } in findings {
        let mut then = definitions.iter().filter(|(name, _)| name == rule).map(|(_, then)| then).peekable();
        changes.extend(match () {
            () if is_dropped(verdict) => Some(format!("`{rule}` no longer applies")),
            () if !is_known(rule) => Some(format!("`{rule}` is new")),
            () if then.peek().is_none() || then.any(|then| then == definition) => None,
            () if *number == 0 => Some(format!("the check `{rule}` is another")),
            () => Some(format!("the rules for `{rule}` are others")),
        });
    }
    let is_gone = |verdict: &&Verdict| {
        let is_own = verdict.standing == Standing::Proved
            || verdict.members.iter().any(|member| [path, &last.path].contains(&&member.path));
        is_own && findings.iter().all(|finding| finding.verdict.rule != verdict.rule)
    };
    changes.extend(
        before.iter().filter(is_gone).map(|verdict| format!("the constraint `{}` no longer applies", verdict.rule)),
    );
    Ok(changes)
}

impl Gate {
    pub fn new(tx: &Tx, outlooks: &[Outlook], survey: Option<&Survey>) -> Result<Self> {
        let mut gate = Self { rosters: Vec::new(), reports: Vec::new() };
        for Outlook { view, tops } in outlooks {
            let roster = Roster::of(tx, view)?;
            gate.reports.push(validate(tx, view, &roster, tops, Inquiry::whole(survey, Earlier::Copies))?);
            gate.rosters.push(roster);
        }
        let named = outlooks.iter().flat_map(|outlook| &outlook.tops);
        let mut taken: BTreeMap<_, _> = named.map(|top| (&top.path, &top.version)).collect();
        // What an earlier release rests on is in the public database already.
        let grounds = gate.reports.iter().flat_map(|report| &report.grounds).filter(|top| top.frame.is_loose());
        for Top { path, version, .. } in grounds {
            let other = *taken.entry(path).or_insert(version);
            if other.content != version.content {
                let [read, other] = [&version.id, &other.id];
                fail!(Refused, "a proof has read {path}@{read}, and {path}@{other} would go too, so nothing was released"; "release them one at a time, or from one context");
            }
        }
        Ok(gate)
    }

    fn findings_on(&self, named: &Named) -> Vec<&Finding> {
        self.reports.iter().flat_map(|report| report.of(named)).collect()
    }

    /// Refuses unless all is proved or waived. `going` are the versions of which the release makes copies.
    pub fn pass(&self, tx: &Tx, going: &[(ObjectPath, Version)], waiver: Option<&str>) -> Result<Assurance> {
        let fresh = going.iter().filter(|(_, version)| version.state != State::Released || version.id.db == Db::PUBLIC);
        let mut assurance = Assurance::default();
        for (roster, report) in
            self.rosters.iter().zip(&self.reports).filter(|_| going.is_empty() || fresh.clone().next().is_some())
        {
            let paths = report.versions.keys().map(|named| &named.path);
            require_sound_checks(roster, paths).map_err(|error| error.about("nothing was released"))?;
            assurance.cautions.extend(roster.idle().into_iter().map(|(file, warning)| format!("{file}: {warning}")));
        }
        let all = || self.reports.iter().flat_map(|report| &report.findings);
        let unproven: Vec<_> = all().filter(|finding| finding.is_unproven()).collect();
        let by = databases::author_in(tx, &Db::PUBLIC)?;
        let settled = |finding: &Finding| match waiver.filter(|_| finding.is_unproven()) {
            Some(reason) => Verdict {
                standing: Standing::Waived { by: by.clone(), reason: reason.into() },
                ..finding.verdict.clone()
            },
            None => finding.verdict.clone(),
        };
        if waiver.is_none() && !unproven.is_empty() {
            return Err(refusal(unproven));
        }
        (assurance.proved, assurance.waived) =
            all().map(settled).partition(|verdict| verdict.standing == Standing::Proved);
        let cautions = |finding: &Finding| {
            Vec::from_iter(finding.cautions.iter().map(|caution| format!("{}: {caution}", finding.verdict.rule)))
        };
        assurance.cautions.extend(all().flat_map(cautions));
        let grounds: HashSet<_> = self.reports.iter().flat_map(|report| &report.grounds).map(|top| &top.path).collect();
        for (path, version) in fresh.filter(|(path, _)| !is_policy_file(path.name())) {
            let named = Named::new(path, &version.id);
            let findings = self.findings_on(&named);
            for change in changes(tx, path, &findings)? {
                assurance.changes.entry(change).or_default().push(path.clone());
            }
            match () {
                () if grounds.contains(path) => assurance.grounds.push(path.clone()),
                () if findings.is_empty() => assurance.unconstrained.push(path.clone()),
                () => {}
            }
            assurance.verdicts.insert(named, findings.into_iter().map(settled).collect());
        }
        // A component that was released before cannot take a new waiver, so another version keeps that.
        let housed: HashSet<_> =
            assurance.verdicts.values().flatten().map(|kept| (&kept.rule, &kept.members)).collect();
        let is_homeless = |verdict: &Verdict| !housed.contains(&(&verdict.rule, &verdict.members));
        let homeless: Vec<_> = unproven.into_iter().map(settled).filter(is_homeless).collect();
        assurance.verdicts.values_mut().next().into_iter().for_each(|first| first.extend(homeless.iter().cloned()));
        Ok(assurance)
    }

    /// What the release of `source` is to keep beside its verdicts. `released` gives each version's in the public database.
    pub fn grounds_of(
        &self,
        tx: &Tx,
        source: &Named,
        released: impl Fn(&Named) -> Option<VersionId>,
    ) -> Result<Grounds> {
        let findings = self.findings_on(source);
        let mut files = Vec::new();
        for named in findings.iter().flat_map(|finding| &finding.grounds).collect::<BTreeSet<_>>() {
            if let Some((version, id)) = versions::named(tx, named)?.zip(released(named)).filter(|_| named != source) {
                files.push((Bytes { path: named.path.clone(), content: version.content }, id));
            }
        }
        let definitions = findings.iter().map(|finding| (finding.verdict.rule.clone(), finding.definition)).collect();
        Ok(Grounds { files, definitions })
    }
}
