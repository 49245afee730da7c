//! What is not proved in a part of the tree, for `status` and `ls`, and what has been made there.

use std::collections::{BTreeMap, BTreeSet};

use super::equivalences::{equivalences_within, revisions};
use super::findings::{Finding, Outcome};
use super::outside::Survey;
use super::roster::Roster;
use super::rules;
use super::verdicts::{Inquiry, validate};
use crate::error::Result;
use crate::model::{Named, ObjectPath, View};
use crate::repo::hierarchy::Top;
use crate::repo::transaction::Tx;
use crate::repo::tree;

#[derive(Default)]
pub struct Overview {
    /// Each file with the checks and rules that are not proved of it, and how.
    pub unproved: BTreeMap<Named, Vec<(String, Outcome)>>,
    /// What is wrong with the files of checks and rules, or looks so.
    pub faults: Vec<(ObjectPath, String)>,
}

/// The versions that the view has of some files.
pub fn tops_in<'a>(tx: &Tx, view: &View, paths: impl IntoIterator<Item = &'a ObjectPath>) -> Result<Vec<Top>> {
    let mut tops = Vec::new();
    for path in paths {
        tops.extend(
            tree::bound_version(tx, view, path)?.map(|version| Top::within(tx, view, path, &version)).transpose()?,
        );
    }
    Ok(tops)
}

pub fn overview(tx: &Tx, view: &View, within: &ObjectPath, survey: &Survey) -> Result<Overview> {
    let roster = Roster::of(tx, view)?;
    let mut overview = Overview::default();
    overview.faults.extend(roster.faults().map(|(declared, fault)| (declared.file.path.clone(), fault.clone())));
    overview.faults.extend(roster.idle());
    let mut paths: BTreeSet<_> = roster.all().map(|duty| duty.file.clone()).collect();
    let mut eventless = BTreeSet::new();
    for number in equivalences_within(tx, within)? {
        if let Some(last) = revisions(tx, number).next().transpose()? {
            eventless.extend(rules::eventless(tx, view, &last)?);
            paths.extend(last.members.into_iter().map(|member| member.path));
        }
    }
    overview.faults.extend(eventless);
    paths.retain(|path| path.is_within(within));
    let tops = tops_in(tx, view, &paths)?;
    let report =
        validate(tx, view, &roster, &tops, Inquiry::only(Some(survey), &|named, _| paths.contains(&named.path)))?;
    for Top { path, version, .. } in tops {
        let named = Named::new(&path, &version.id);
        let is_own = |finding: &&Finding| {
            finding.is_unproven() && finding.task.as_ref().is_none_or(|task| task.duty.file == path)
        };
        let unproved: BTreeSet<_> =
            report.of(&named).filter(is_own).map(|finding| (finding.verdict.rule.clone(), finding.outcome)).collect();
        overview.unproved.extend((!unproved.is_empty()).then(|| (named, Vec::from_iter(unproved))));
    }
    Ok(overview)
}

/// What the checks that are proved of some versions, and of their components, have made.
pub fn outputs_of(tx: &Tx, view: &View, roster: &Roster, tops: &[Top]) -> Result<Vec<Named>> {
    if roster.all().all(|duty| duty.makes.is_empty()) {
        return Ok(Vec::new());
    }
    let report = validate(tx, view, roster, tops, Inquiry::only(None, &|_, number| number == 0))?;
    let made = |finding: &Finding| {
        let duty = finding
            .task
            .as_ref()
            .map(|task| &task.duty)
            .filter(|_| report.versions.contains_key(&finding.verdict.members[0]));
        Vec::from_iter(
            finding.grounds.iter().filter(|named| duty.is_some_and(|duty| duty.makes.contains(&named.path))).cloned(),
        )
    };
    Ok(report.findings.iter().flat_map(made).collect())
}
