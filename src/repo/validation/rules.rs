//! Finding the rules that hold for a file.

use std::sync::Arc;

use super::equivalences::constraints;
use super::roster::Roster;
use crate::error::Result;
use crate::logic::{Program, Term};
use crate::model::{Equivalence, Hash, Named, ObjectPath, RULES_FILE, Version, View};
use crate::repo::transaction::Tx;
use crate::repo::{tree, versions};

pub(super) struct Rules {
    /// With none, there are only those that are built in.
    pub file: Option<Named>,
    pub program: Arc<Program>,
    pub definition: Hash,
}

fn nearest(tx: &Tx, view: &View, path: &ObjectPath) -> Result<Rules> {
    let file = tree::bound_above(tx, view, path, RULES_FILE)?.into_iter().next();
    let content = file
        .as_ref()
        .map_or(Ok(None), |file| versions::named(tx, file))?
        .map(|version| version.content)
        .unwrap_or_default();
    let program = tree::parsed(tx, Some(content), Program::parse).unwrap_or_default();
    Ok(Rules { file, program, definition: content.hash })
}

/// The rules that `view` binds nearest above `path`. If it is older than the rule, those under no context.
pub(super) fn rules(tx: &Tx, view: &View, path: &ObjectPath, rule: &str) -> Result<Rules> {
    let own = nearest(tx, view, path)?;
    if view.is_base() || own.program.fault.is_some() || own.program.has_name(rule) {
        return Ok(own);
    }
    let usual = nearest(tx, &View::base(), path)?;
    Ok(if usual.program.has_name(rule) { usual } else { own })
}

/// Says so if the rule of an equivalence can hold with no event, with the file that it is in.
pub(super) fn eventless(
    tx: &Tx,
    view: &View,
    Equivalence { members, rule, .. }: &Equivalence,
) -> Result<Option<(ObjectPath, String)>> {
    let Rules { file, program, .. } = rules(tx, view, &members[0].path, rule)?;
    let goal = |arity| Term::new(rule, vec![Term::Variable(0); arity]);
    let line =
        [members.len(), members.len().min(2)].into_iter().find_map(|arity| program.holds_without_events(&goal(arity)));
    Ok(file.zip(line).map(|(file, line)| (file.path, format!("line {line}: `{rule}` can hold with no event at all"))))
}

/// The rules and the checks that go along with a constrained version. Faulty ones stay behind, since they prove nothing.
pub fn rules_for(tx: &Tx, view: &View, roster: &Roster, path: &ObjectPath, version: &Version) -> Result<Vec<Named>> {
    let mut found = Vec::from_iter(roster.concerning(path, version.kind).iter().map(|duty| duty.declared.file.clone()));
    for Equivalence { members, rule, .. } in constraints(tx, path, version)? {
        let Rules { file, program, .. } = rules(tx, view, &members[0].path, &rule)?;
        found.extend(file.filter(|_| program.fault.is_none()));
    }
    Ok(found)
}
