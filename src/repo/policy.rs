//! What the tree's own `.cadfsignore` and `.cadfs.toml` files say about a path, and parsing such files once.

use std::num::NonZeroUsize;
use std::sync::Arc;

use lru::LruCache;
use parking_lot::Mutex;

use super::{Tx, tables};
use crate::error::Result;
use crate::logic::Program;
use crate::model::{
    Content, FileKind, IGNORE_FILE, NODE_FILE, Node, ObjectPath, Patterns, RULES_FILE, SCHEMA_FILE, SETTINGS_FILE,
    Schema, Seq, Settings, View, is_policy_file,
};

pub const LARGEST_FILE: u64 = 1 << 20;

/// Parsed files by their content.
pub struct Parsed<T>(Mutex<LruCache<Content, Arc<T>>>);

impl<T> Default for Parsed<T> {
    fn default() -> Self {
        Self(LruCache::new(NonZeroUsize::MIN.saturating_add(255)).into())
    }
}

#[derive(Default)]
pub struct Cache {
    ignores: Parsed<Patterns>,
    settings: Parsed<Settings>,
    pub rules: Parsed<Program>,
    pub nodes: Parsed<Node>,
    pub schemas: Parsed<Schema>,
}

impl Tx<'_> {
    fn policy_file(&self, view: &View, dir: &ObjectPath, name: &str) -> Result<Option<Content>> {
        let Ok(path) = dir.join(name.as_bytes()) else { return Ok(None) };
        Ok(self.entry(view, &path)?.filter(|entry| entry.kind == FileKind::File).map(|entry| entry.content))
    }

    /// A file that is too large or cannot be read counts as absent, so that it never stops a save.
    pub(super) fn parsed<T>(
        &self,
        cache: &Parsed<T>,
        content: Option<Content>,
        parse: fn(&[u8]) -> T,
    ) -> Option<Arc<T>> {
        let content = content.filter(|content| content.size <= LARGEST_FILE && !self.blobs().is_elsewhere(*content))?;
        let read = || self.blobs().read(content, 0, LARGEST_FILE as usize).map(|bytes| Arc::new(parse(&bytes)));
        cache.0.lock().try_get_or_insert(content, read).inspect_err(|error| log::warn!("{error}")).ok().cloned()
    }

    /// The patterns in a `.cadfsignore` or a `.gitignore`.
    pub(super) fn ignores(&self, view: &View, dir: &ObjectPath, name: &str) -> Result<Option<Arc<Patterns>>> {
        Ok(self.parsed(&self.repo.policies.ignores, self.policy_file(view, dir, name)?, Patterns::parse))
    }

    pub fn settings(&self, view: &View) -> Result<Arc<Settings>> {
        let content = self.policy_file(view, &ObjectPath::root(), SETTINGS_FILE)?;
        Ok(self.parsed(&self.repo.policies.settings, content, Settings::parse).unwrap_or_default())
    }

    /// Keeps the list of policy files, which lets `policy_faults` find them without walking the tree.
    pub(super) fn note_policy_file(&mut self, path: &ObjectPath) -> Result<()> {
        if [NODE_FILE, SCHEMA_FILE].iter().any(|name| name.as_bytes() == path.name()) {
            self.mark(tables::described(), true)?;
        } else if is_policy_file(path.name()) {
            self.mark(tables::policy_files().path(path), true)?;
        }
        Ok(())
    }

    pub(super) fn unusable(kind: FileKind, content: Content) -> Option<String> {
        match kind {
            FileKind::File => {
                (content.size > LARGEST_FILE).then(|| "it is larger than 1 MiB, so it is not used".into())
            }
            _ => Some("it is not a regular file, so it is not used".into()),
        }
    }

    /// What is wrong with the policy files in the view.
    pub(super) fn policy_faults(&self, view: &View) -> Result<Vec<(ObjectPath, String)>> {
        let mut all = Vec::new();
        for row in self.by_path(&tables::policy_files(), Seq::LIVE) {
            let (path, ()) = row?;
            let (Some(entry), Some(dir)) = (self.visible(view, &path)?, path.parent()) else { continue };
            let faults = if let Some(fault) = Self::unusable(entry.kind, entry.content) {
                vec![fault]
            } else if path.name() == IGNORE_FILE.as_bytes() {
                self.ignores(view, &dir, IGNORE_FILE)?.map(|patterns| patterns.faults.clone()).unwrap_or_default()
            } else if path.name() == RULES_FILE.as_bytes() {
                self.bound_version(view, &path)?
                    .and_then(|version| self.rule_faults(&path, &version))
                    .into_iter()
                    .collect()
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
