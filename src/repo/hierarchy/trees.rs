//! A version's configuration as a whole tree: its snapshot, with each component at the version that it binds.

use std::collections::BTreeMap;

use parking_lot::Mutex;

use super::configurations::{Configured, configured};
use super::resolve::{Frame, assembly};
use crate::error::Result;
use crate::model::{Entry, FileKind, Meta, Name, ObjectPath, Overrides, Seq, Version, VersionId, View};
use crate::repo::transaction::Tx;
use crate::repo::{contexts, tree, versions};

/// The last answer, since a tool asks again for every file that it opens in the tree.
#[derive(Default)]
pub struct Cache(Mutex<Option<(Question, (View, ObjectPath))>>);

type Question = (ObjectPath, VersionId, Seq);

/// The tree, and where the version is in it, which differs from `path` if it has been renamed since.
pub fn tree_of(tx: &Tx, path: &ObjectPath, version: &Version) -> Result<(View, ObjectPath)> {
    let question = (path.clone(), version.id.clone(), tx.seq);
    if let Some((_, answer)) = tx.repo.memory::<Cache>().0.lock().as_ref().filter(|(asked, _)| *asked == question) {
        return Ok(answer.clone());
    }
    let Configured { configuration, name } = configured(tx, path, version)?;
    let mut assembly = self::assembly(tx, path, version, Frame::recorded(version, &configuration), true)?;
    assembly.parts[0].path = name.clone();
    assembly.refuse_clashes()?;
    let snapshot = configuration.snapshot;
    let mut overrides = BTreeMap::new();
    for part in &assembly.parts {
        if tree::visible(tx, &snapshot, &part.path)?
            .is_none_or(|shown| !part.version.holds(&shown) || shown.bound() != Some(&part.version.id))
        {
            overrides.insert(part.path.clone(), Entry::of(&part.version));
            for dir in part.path.ancestors() {
                if !tree::entry(tx, &snapshot, &dir)?.is_some_and(|entry| entry.is_dir()) {
                    let meta = Meta { mode: 0o755, ..part.version.meta.clone() };
                    overrides.entry(dir).or_insert(Entry::new(FileKind::Directory, meta, part.version.file));
                }
            }
        }
    }
    let answer = (View { overrides: Overrides::new(overrides), ..snapshot }, name);
    *tx.repo.memory::<Cache>().0.lock() = Some((question, answer.clone()));
    Ok(answer)
}

/// A context that starts as a version's tree, and does not follow the present.
pub fn create_context_of(tx: &mut Tx, name: &Name, path: &ObjectPath, version: &Version) -> Result<()> {
    let (tree, _) = tree_of(tx, path, version)?;
    contexts::create_over(tx, name, Some(&tree))?;
    contexts::freeze_bound(tx, &tree, &ObjectPath::root())?;
    for (path, entry) in tree.overrides.iter() {
        if let Some(version) = versions::find_if(tx, path, entry.version.as_ref())? {
            contexts::pin(tx, name, path, &version)?;
        }
    }
    Ok(())
}
