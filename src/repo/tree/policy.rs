//! What the tree's own `.cadfsignore` and `.cadfs.toml` files say about a path, and parsing such files once.

use std::num::NonZeroUsize;
use std::sync::Arc;

use lru::LruCache;
use parking_lot::Mutex;

use super::reading::{bound_version, entry, visible};
use super::tables;
use crate::error::Result;
use crate::logic::Program;
use crate::model::{
    CHECKS_FILE, Checks, Content, FileKind, IGNORE_FILE, LIBRARIES_FILE, ObjectPath, Patterns, RULES_FILE,
    SETTINGS_FILE, Seq, Settings, Version, View, Wishes,
};
use crate::repo::transaction::Tx;

/// Of a file that cadfs itself reads.
pub const LARGEST_FILE: u64 = 1 << 20;

/// Parsed files by their content.
struct Parsed<T>(Mutex<LruCache<Content, Arc<T>>>);

impl<T> Default for Parsed<T> {
    fn default() -> Self {
        Self(LruCache::new(NonZeroUsize::MIN.saturating_add(255)).into())
    }
}

fn policy_file(tx: &Tx, view: &View, dir: &ObjectPath, name: &str) -> Result<Option<Content>> {
    let Ok(path) = dir.join(name.as_bytes()) else { return Ok(None) };
    Ok(self::entry(tx, view, &path)?.filter(|entry| entry.kind == FileKind::File).map(|entry| entry.content))
}

/// A file that is too large or cannot be read counts as absent, so that it never stops a save.
pub fn parsed<T: Send + Sync + 'static>(tx: &Tx, content: Option<Content>, parse: fn(&[u8]) -> T) -> Option<Arc<T>> {
    let content = content.filter(|content| content.size <= LARGEST_FILE && !tx.blobs().is_elsewhere(*content))?;
    let read = || tx.blobs().read(content, 0, LARGEST_FILE as usize).map(|bytes| Arc::new(parse(&bytes)));
    let mut cache = tx.repo.memory::<Parsed<T>>().0.lock();
    cache.try_get_or_insert(content, read).inspect_err(|error| log::warn!("{error}")).ok().cloned()
}

/// The patterns in a `.cadfsignore` or a `.gitignore`.
pub(super) fn ignores(tx: &Tx, view: &View, dir: &ObjectPath, name: &str) -> Result<Option<Arc<Patterns>>> {
    Ok(parsed(tx, policy_file(tx, view, dir, name)?, Patterns::parse))
}

pub fn settings(tx: &Tx, view: &View) -> Result<Arc<Settings>> {
    let content = policy_file(tx, view, &ObjectPath::root(), SETTINGS_FILE)?;
    Ok(parsed(tx, content, Settings::parse).unwrap_or_default())
}

/// Why a file of settings, rules or attributes is not even read.
pub fn unusable(kind: FileKind, content: Content) -> Option<String> {
    match kind {
        FileKind::File => (content.size > LARGEST_FILE).then(|| "it is larger than 1 MiB, so it is not used".into()),
        _ => Some("it is not a regular file, so it is not used".into()),
    }
}

/// Every path that has been a file of settings, rules or checks, in any view.
pub fn policy_paths(tx: &Tx) -> Result<Vec<ObjectPath>> {
    tx.by_path(&tables::policy_files(), Seq::LIVE).map(|row| Ok(row?.0)).collect()
}

/// What a `.checks.toml` says. One that cannot be read has a fault, since it must not pass for an empty one.
pub fn checks_in(tx: &Tx, kind: FileKind, content: Content) -> Arc<Checks> {
    let faulty = |fault| Arc::new(Checks { faults: vec![fault], ..Checks::default() });
    match unusable(kind, content) {
        Some(fault) => faulty(fault),
        None => parsed(tx, Some(content), Checks::parse).unwrap_or_else(|| faulty("it cannot be read just now".into())),
    }
}

/// What is wrong with the policy files in the view, apart from those of checks.
pub fn policy_faults(tx: &Tx, view: &View) -> Result<Vec<(ObjectPath, String)>> {
    let mut all = Vec::new();
    for path in policy_paths(tx)?.into_iter().filter(|path| path.name() != CHECKS_FILE.as_bytes()) {
        let (Some(entry), Some(dir)) = (visible(tx, view, &path)?, path.parent()) else { continue };
        let faults = if let Some(fault) = unusable(entry.kind, entry.content) {
            vec![fault]
        } else if path.name() == IGNORE_FILE.as_bytes() {
            ignores(tx, view, &dir, IGNORE_FILE)?.map(|patterns| patterns.faults.clone()).unwrap_or_default()
        } else if path.name() == RULES_FILE.as_bytes() {
            bound_version(tx, view, &path)?.and_then(|version| rule_faults(tx, &path, &version)).into_iter().collect()
        } else if dir.is_root() && path.name() == LIBRARIES_FILE.as_bytes() {
            let is_own = view.own.is_some()
                && visible(tx, &View::base(), &path)?.is_none_or(|plain| plain.content != entry.content);
            let unused =
                is_own.then(|| "only that of `default` is used, so the libraries are not as this one asks".into());
            parsed(tx, Some(entry.content), Wishes::parse)
                .and_then(|wishes| wishes.0.clone().err())
                .or(unused)
                .into_iter()
                .collect()
        } else if dir.is_root() {
            settings(tx, view)?.faults.clone()
        } else {
            vec!["only the one at the top of the mount is used".into()]
        };
        all.extend(faults.into_iter().map(|fault| (path.clone(), fault)));
    }
    Ok(all)
}

/// What is wrong with a version of `.rules.pl`, `.checks.toml` or `.libraries.toml`. `None` for any other file.
pub fn rule_faults(tx: &Tx, path: &ObjectPath, version: &Version) -> Option<String> {
    if path.name() == CHECKS_FILE.as_bytes() {
        return checks_in(tx, version.kind, version.content).faults.first().cloned();
    }
    let is_rules = path.name() == RULES_FILE.as_bytes();
    let content = Some(version.content).filter(|_| is_rules || path.as_bytes() == LIBRARIES_FILE.as_bytes())?;
    unusable(version.kind, content).or_else(|| match is_rules {
        true => parsed(tx, Some(content), Program::parse)?.fault.clone(),
        false => parsed(tx, Some(content), Wishes::parse)?.0.clone().err(),
    })
}
