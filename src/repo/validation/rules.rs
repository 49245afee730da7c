//! Finding the rules that hold for a file.

use std::sync::Arc;

use super::equivalences::constraints;
use crate::error::Result;
use crate::logic::Program;
use crate::model::{Named, ObjectPath, RULES_FILE, Version, View};
use crate::repo::transaction::Tx;
use crate::repo::{tree, versions};

/// The rules that `view` binds nearest above `path`, or with none, only those that are built in.
pub(super) fn rules(tx: &Tx, view: &View, path: &ObjectPath) -> Result<(Option<Named>, Arc<Program>)> {
    let file = tree::bound_above(tx, view, path, RULES_FILE)?.into_iter().next();
    let content = file.as_ref().map_or(Ok(None), |file| versions::named(tx, file))?.map(|version| version.content);
    let program = tree::parsed(tx, Some(content.unwrap_or_default()), Program::parse);
    Ok((file, program.unwrap_or_default()))
}

/// The rules that go along with a constrained version. Faulty ones stay behind, since they prove nothing.
pub fn rules_for(tx: &Tx, view: &View, path: &ObjectPath, version: &Version) -> Result<Vec<Named>> {
    let constraints = self::constraints(tx, path, version)?;
    let rules = constraints
        .iter()
        .filter_map(|constraint| constraint.members.first())
        .map(|first| self::rules(tx, view, &first.path));
    Ok(rules
        .collect::<Result<Vec<_>>>()?
        .into_iter()
        .filter_map(|(file, program)| file.filter(|_| program.fault.is_none()))
        .collect())
}
