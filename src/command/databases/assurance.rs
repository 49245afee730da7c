//! What a release says of its constraints.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use crate::model::{Named, Standing, Verdict};
use crate::repo::validation::Assurance;
use crate::text;

/// With more verdicts of a kind than this, they are counted by rule.
const LISTED: usize = 4;

/// How one released version stands.
#[derive(Serialize)]
pub struct Assured {
    proved: Vec<String>,
    waived: Vec<String>,
    /// Since the file's last release.
    constraints_changed: Vec<String>,
    cautions: Vec<String>,
}

impl Assured {
    pub fn of(assurance: &Assurance, source: &Named) -> Option<Self> {
        let verdicts = assurance.verdicts.get(source)?;
        let rules = |is_proved| {
            let chosen = verdicts.iter().filter(|verdict| (verdict.standing == Standing::Proved) == is_proved);
            chosen.map(|verdict| verdict.rule.clone()).collect()
        };
        let changes = assurance.changes.iter().filter(|(_, paths)| paths.contains(&source.path));
        let cautions = verdicts.iter().flat_map(|verdict| &verdict.steps).filter_map(|step| step.strip_prefix("but "));
        Some(Self {
            proved: rules(true),
            waived: rules(false),
            constraints_changed: changes.map(|(change, _)| change.clone()).collect(),
            cautions: cautions.map(str::to_owned).chain(assurance.warnings.iter().cloned()).collect(),
        })
    }
}

fn verdict_lines(verdicts: &[Verdict]) -> Vec<String> {
    let bare = |verdict: &Verdict| Verdict { steps: Vec::new(), ..verdict.clone() }.to_string();
    let lines: BTreeSet<_> = verdicts.iter().map(bare).collect();
    if lines.len() <= LISTED {
        return Vec::from_iter(lines);
    }
    let mut by_rule = BTreeMap::<_, BTreeSet<_>>::new();
    for Verdict { rule, standing, members, .. } in verdicts {
        by_rule.entry((rule, standing.to_string())).or_default().extend(members.first().map(|first| &first.path));
    }
    let line = |((rule, standing), files): ((&String, String), BTreeSet<_>)| {
        format!("{rule} of {}: {standing}", text::few(&Vec::from_iter(files)))
    };
    by_rule.into_iter().map(line).collect()
}

pub fn notes(
    Assurance { proved, waived, unconstrained, grounds, changes, cautions, warnings, .. }: &Assurance,
) -> Vec<String> {
    let mut notes =
        Vec::from_iter((!grounds.is_empty()).then(|| format!("Released too, for the proofs: {}", text::few(grounds))));
    notes.extend(verdict_lines(proved));
    notes.extend((!unconstrained.is_empty()).then(|| format!("With no constraint: {}", text::few(unconstrained))));
    notes.extend(
        changes
            .iter()
            .map(|(change, files)| format!("Changed since the last release of {}: {change}", text::few(files))),
    );
    notes.extend(
        cautions.iter().take(2 * LISTED).map(|caution| format!("Note: {}", text::printable(caution.as_bytes()))),
    );
    notes.extend((cautions.len() > 2 * LISTED).then(|| "… and more; `cadfs validate --all` has them all".into()));
    notes.extend(verdict_lines(waived));
    notes.extend(warnings.iter().map(|warning| format!("Warning: {warning}")));
    notes
}
