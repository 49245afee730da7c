//! Taking an imported history's last commit as agreed. Whoever committed it had no `approve` or `accept` to give.

use std::collections::HashSet;

use super::tables;
use crate::error::Result;
use crate::model::{ObjectPath, Seq, Version, View};
use crate::repo::hierarchy;
use crate::repo::transaction::Tx;
use crate::repo::{attributes, notices, tree, versions};

/// Accepts the ports and approves the components of what `view` has from an import. What was saved here stays as it is.
pub fn settle(tx: &mut Tx, view: &View, into: &ObjectPath) -> Result<()> {
    let commits = tx.scan(&tables::imported_commits(), Seq::LIVE).map(|row| row.map(|(_, commit)| commit.seq));
    let commits = commits.collect::<Result<HashSet<_>>>()?;
    let is_imported = |version: &Version| version.id.db.is_private() && commits.contains(&version.seq);
    let findings = notices::findings(tx, view, into, usize::MAX, false)?;
    for (named, _) in findings.interfaces {
        if let Some(version) = versions::named(tx, &named)?.filter(is_imported) {
            attributes::accept_interface(tx, &named.path, &version)?;
        }
    }
    for (named, changes) in findings.stale {
        let Some(version) = versions::named(tx, &named)?.filter(is_imported) else { continue };
        let is_from_git = |change: &hierarchy::Change| matches!(tree::bound_version(tx, view, &change.component), Ok(Some(now)) if is_imported(&now));
        if changes.iter().all(is_from_git) {
            hierarchy::approve(tx, view, &named.path, &version)?;
        }
    }
    Ok(())
}
