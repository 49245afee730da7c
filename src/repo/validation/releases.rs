//! The evidence that a release needs, and keeps.

use std::collections::{BTreeMap, BTreeSet};

use super::tables;
use super::verdicts::validate;
use crate::error::{Error, Kind, Result};
use crate::model::{Named, ObjectPath, Standing, Verdict, Version, View};
use crate::repo::databases;
use crate::repo::transaction::Tx;

/// The evidence for releasing `going`, which lie in the assemblies of `named`. Refuses unless all is proved or waived.
pub fn evidence_for(
    tx: &Tx,
    view: &View,
    named: &[(ObjectPath, Version)],
    going: &BTreeSet<Named>,
    waiver: Option<&str>,
) -> Result<BTreeMap<Named, Vec<Verdict>>> {
    let mut evidence = validate(tx, view, named, &|part, _| going.contains(part))?;
    let mut unproven = BTreeSet::new();
    for verdict in evidence.values_mut().flatten().filter(|verdict| verdict.standing == Standing::Unproven) {
        match waiver {
            Some(reason) => {
                verdict.standing =
                    Standing::Waived { by: databases::author_in(tx, &crate::model::Db::PUBLIC)?, reason: reason.into() }
            }
            None => drop(unproven.insert(format!("\n{verdict}"))),
        }
    }
    if !unproven.is_empty() {
        return Err(Error::new(Kind::Refused, format!("a release needs every constraint proved, so nothing was released:{}", String::from_iter(unproven)))
            .hint("run the checks with `cadfs run`; or release with `cadfs checkin --to public --waive REASON`, which is recorded"));
    }
    Ok(evidence)
}

/// The verdicts that a release was made on.
pub fn evidence(tx: &Tx, released: &Named) -> Result<Option<Vec<Verdict>>> {
    tx.get(&tables::evidence(released))
}

/// The first evidence for a release stands.
pub fn keep_evidence(tx: &mut Tx, released: &Named, verdicts: Vec<Verdict>) -> Result<()> {
    if evidence(tx, released)?.is_some() { Ok(()) } else { tx.put(tables::evidence(released), &verdicts) }
}

/// For a release that has been given another name.
pub fn move_evidence(tx: &mut Tx, old: &Named, new: &Named) -> Result<()> {
    let Some(evidence) = self::evidence(tx, old)? else { return Ok(()) };
    tx.remove(tables::evidence(old))?;
    tx.put(tables::evidence(new), &evidence)
}
