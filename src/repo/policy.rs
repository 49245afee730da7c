//! What the tree's own `.cadfsignore` and `.cadfs.toml` files say about a path.

use std::num::NonZeroUsize;
use std::sync::Arc;

use lru::LruCache;
use parking_lot::Mutex;

use super::{Tx, tables};
use crate::error::Result;
use crate::model::{Content, FileKind, IGNORE_FILE, ObjectPath, Patterns, SETTINGS_FILE, Seq, Settings, View};

const LARGEST_FILE: u64 = 1 << 20;

/// Parsed files by their content.
struct Parsed<T>(Mutex<LruCache<Content, Arc<T>>>);

impl<T> Default for Parsed<T> {
    fn default() -> Self {
        Self(LruCache::new(NonZeroUsize::MIN.saturating_add(63)).into())
    }
}

#[derive(Default)]
pub struct Cache {
    ignores: Parsed<Patterns>,
    settings: Parsed<Settings>,
}

impl Tx<'_> {
    fn policy_file(&self, view: &View, dir: &ObjectPath, name: &str) -> Result<Option<Content>> {
        let Ok(path) = dir.join(name.as_bytes()) else { return Ok(None) };
        Ok(self.entry(view, &path)?.filter(|entry| entry.kind == FileKind::File).map(|entry| entry.content))
    }

    /// A file that is too large or cannot be read counts as absent, so that it never stops a save.
    fn parsed<T>(&self, cache: &Parsed<T>, content: Option<Content>, parse: fn(&[u8]) -> T) -> Option<Arc<T>> {
        let content = content.filter(|content| content.size <= LARGEST_FILE)?;
        let read = || self.blobs().read(content, 0, LARGEST_FILE as usize).map(|bytes| Arc::new(parse(&bytes)));
        cache.0.lock().try_get_or_insert(content, read).inspect_err(|error| log::warn!("{error}")).ok().cloned()
    }

    fn ignores(&self, view: &View, dir: &ObjectPath) -> Result<Option<Arc<Patterns>>> {
        Ok(self.parsed(&self.repo.policies.ignores, self.policy_file(view, dir, IGNORE_FILE)?, Patterns::parse))
    }

    pub(super) fn settings(&self, view: &View) -> Result<Arc<Settings>> {
        let content = self.policy_file(view, &ObjectPath::root(), SETTINGS_FILE)?;
        Ok(self.parsed(&self.repo.policies.settings, content, Settings::parse).unwrap_or_default())
    }

    /// Whether saves to `path` make versions. The nearest `.cadfsignore` that mentions it decides.
    pub fn is_versioned(&self, view: &View, path: &ObjectPath, is_dir: bool) -> Result<bool> {
        if [IGNORE_FILE, SETTINGS_FILE].iter().any(|name| name.as_bytes() == path.name()) {
            return Ok(true);
        }
        let mut ignored = None;
        for dir in path.ancestors() {
            ignored = self.ignores(view, &dir)?.and_then(|patterns| patterns.verdict(path.below(&dir)?, is_dir));
            if ignored.is_some() {
                break;
            }
        }
        let ignored = ignored.or_else(|| Patterns::built_in().verdict(path.as_bytes(), is_dir)) == Some(true);
        Ok(!ignored || self.object(path)?.is_some_and(|object| object.converted))
    }

    /// Keeps the list of policy files, which lets `policy_faults` find them without walking the tree.
    pub(super) fn note_policy_file(&mut self, path: &ObjectPath) -> Result<()> {
        if path.name() == IGNORE_FILE.as_bytes() || path.name() == SETTINGS_FILE.as_bytes() {
            self.mark(tables::policy_files().path(path), true)?;
        }
        Ok(())
    }

    /// What is wrong with the policy files in the view.
    pub(super) fn policy_faults(&self, view: &View) -> Result<Vec<(ObjectPath, String)>> {
        let mut all = Vec::new();
        for row in self.by_path(&tables::policy_files(), Seq::LIVE) {
            let (path, ()) = row?;
            let (Some(entry), Some(dir)) = (self.visible(view, &path)?, path.parent()) else { continue };
            let faults = if entry.kind != FileKind::File {
                vec!["it is not a regular file, so it is not used".into()]
            } else if entry.content.size > LARGEST_FILE {
                vec!["it is larger than 1 MiB, so it is not used".into()]
            } else if path.name() == IGNORE_FILE.as_bytes() {
                self.ignores(view, &dir)?.map(|patterns| patterns.faults.clone()).unwrap_or_default()
            } else if dir.is_root() {
                self.settings(view)?.faults.clone()
            } else {
                vec!["only the one at the top of the mount is used".into()]
            };
            all.extend(faults.into_iter().map(|fault| (path.clone(), fault)));
        }
        Ok(all)
    }
}
