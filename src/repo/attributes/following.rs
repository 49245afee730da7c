//! Choosing among the versions of a node that a version is linked to.

use std::collections::BTreeMap;

use crate::error::Result;
use crate::model::{Named, View};
use crate::repo::transaction::Tx;
use crate::repo::{tree, versions};

/// Which of several linked versions of one object to take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Via {
    First,
    Recent,
    Current,
    All,
}

/// Of each object among `linked`, the versions that `via` takes, oldest first. The deepest object comes first.
pub fn levels(tx: &Tx, view: &View, linked: &[Named], via: &Via) -> Result<Vec<Named>> {
    let mut objects = BTreeMap::<_, Vec<_>>::new();
    for link in linked {
        let depth = std::cmp::Reverse(link.path.ancestors().count());
        objects.entry((depth, &link.path)).or_default().extend(versions::named(tx, link)?);
    }
    let mut chosen = Vec::new();
    for ((_, path), mut versions) in objects {
        versions.sort_by_key(|version| (version.seq, version.id.clone()));
        match (via, tree::bound_version(tx, view, path)?) {
            (Via::First, _) => versions.truncate(1),
            (Via::Recent, _) => versions = versions.pop().into_iter().collect(),
            (Via::Current, bound) => versions.retain(|version| {
                bound.as_ref().is_some_and(|bound| versions::is_copy(tx, path, bound, &version.id).unwrap_or(false))
            }),
            (Via::All, _) => {}
        }
        chosen.extend(versions.iter().map(|version| Named::new(path, &version.id)));
    }
    Ok(chosen)
}
