//! What a release does to the files that were released before it.
//!
//! Each of those keeps its components and its proofs. The public tree has one version of every file, though, and
//! whoever exports it whole gets the new ones beside them.

use std::collections::BTreeSet;

use super::evidence::{evidence, has_evidence};
use super::outside::Survey;
use super::overview::overview;
use crate::error::Result;
use crate::model::{Db, Name, Named, ObjectPath, TreeChange, View};
use crate::repo::transaction::Tx;
use crate::repo::{databases, tree};
use crate::text;

fn unproved(tx: &Tx, view: &View, survey: &Survey) -> Result<BTreeSet<(String, ObjectPath)>> {
    let files = overview(tx, view, &ObjectPath::root(), survey)?.unproved.into_iter();
    Ok(files.flat_map(|(named, rules)| rules.into_iter().map(move |(rule, _)| (rule, named.path.clone()))).collect())
}

/// Each file that has left the tree, with the rule of a constraint that it had.
fn lost_constraints(tx: &Tx, before: &View, after: &View, changes: &[TreeChange]) -> Result<BTreeSet<String>> {
    let mut lost = BTreeSet::new();
    for TreeChange { path, .. } in changes {
        if tree::bound_version(tx, after, path)?.is_none()
            && let Some(last) = tree::bound_version(tx, before, path)?
        {
            let verdicts = evidence(tx, &Named::new(path, &last.id))?.into_iter().flatten();
            lost.extend(verdicts.filter(|kept| kept.number > 0).map(|kept| format!("`{}` of {path}", kept.rule)));
        }
    }
    Ok(lost)
}

/// The warnings for a release that this transaction has made, with these changes to the public tree.
pub fn aftermath(tx: &Tx, changes: &[TreeChange], survey: &Survey) -> Result<Vec<String>> {
    let Some(public) = databases::shared_tree(tx, &Db::PUBLIC)?.filter(|_| !changes.is_empty() && has_evidence(tx))
    else {
        return Ok(Vec::new());
    };
    let after = View { name: Name::of_tree(&Db::PUBLIC), own: None, ..View::of_layer(public.layer) };
    let before = after.at(tx.seq.before());
    let mut broken = unproved(tx, &after, survey)?;
    if !broken.is_empty() {
        broken = &broken - &unproved(tx, &before, survey)?;
    }
    let broken = Vec::from_iter(broken.iter().map(|(rule, path)| format!("`{rule}` of {path}")));
    let lost = Vec::from_iter(lost_constraints(tx, &before, &after, changes)?);
    let told = |list: &[String], words: &str| (!list.is_empty()).then(|| words.replace("{}", &text::few(list)));
    let broken =
        told(&broken, "in the public tree as a whole this leaves {} not proved; see `cadfs validate @public:/`");
    let lost =
        told(&lost, "with what is removed goes the constraint {}; if that was a rename, `cadfs equiv add` it again");
    Ok(broken.into_iter().chain(lost).collect())
}
