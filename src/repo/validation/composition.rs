//! The hierarchy of equivalences, which follows from that of their members.

use std::collections::BTreeSet;

use super::equivalences::constraints;
use crate::error::Result;
use crate::model::{Named, View};
use crate::repo::transaction::Tx;
use crate::repo::{hierarchy, versions};

/// The equivalences that are nearest beneath this one, with all their members among its members' components.
pub fn composition(tx: &Tx, view: &View, members: &[Named]) -> Result<BTreeSet<u64>> {
    let versions = members
        .iter()
        .filter_map(|member| versions::named(tx, member).map(|found| Some((&member.path, found?))).transpose());
    let assemblies =
        versions.map(|found| found.and_then(|(path, version)| hierarchy::assembly_in(tx, view, path, &version)));
    let assemblies = assemblies.collect::<Result<Vec<_>>>()?;
    let inside: BTreeSet<_> =
        assemblies.iter().flat_map(|assembly| &assembly.parts[1..]).map(|part| &part.path).collect();
    let mut found = BTreeSet::new();
    for assembly in &assemblies {
        let mut seen = BTreeSet::from([0]);
        let mut pending = vec![0];
        while let Some(next) = pending.pop() {
            for index in assembly.parts[next]
                .links
                .iter()
                .filter_map(|link| link.to)
                .filter(|to| seen.insert(*to))
                .collect::<Vec<_>>()
            {
                let mut within = constraints(tx, &assembly.parts[index].path, &assembly.parts[index].version)?;
                within.retain(|inner| {
                    inner.members.len() > 1 && inner.members.iter().all(|member| inside.contains(&member.path))
                });
                pending.extend(within.is_empty().then_some(index));
                found.extend(within.iter().map(|inner| inner.number));
            }
        }
    }
    Ok(found)
}
