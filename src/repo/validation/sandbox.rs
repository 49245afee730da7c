//! Where a declared check runs: the tree that it is shown, and keeping what it `makes`.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::events::record_event;
use super::outside::Sighting;
use crate::error::{Result, fail};
use crate::model::{Bytes, Entry, Hash, Met, Name, ObjectPath, Overrides, Presence, Run, Trace, Trial, Usage, View};
use crate::repo::transaction::Tx;
use crate::repo::{databases, saves, tree, versions};

/// What a check's run starts from.
#[derive(Clone, Serialize, Deserialize)]
pub struct Setup {
    pub view: View,
    /// The versions that are to be checked, where the view has others.
    pub overrides: BTreeMap<ObjectPath, Entry>,
    pub file: ObjectPath,
    pub definition: Hash,
    pub makes: Vec<ObjectPath>,
    pub outside: Vec<Sighting>,
}

pub struct Sandbox {
    pub setup: Setup,
    /// What the run sees and writes.
    pub view: Arc<View>,
    /// What it started with, in which files are versions.
    origin: View,
}

impl Sandbox {
    /// Old outputs are hidden, so that none can pass for new, and their directories are made.
    pub fn open(tx: &mut Tx, setup: Setup, name: &Name) -> Result<Self> {
        let origin = View { overrides: Overrides::new(setup.overrides.clone()), ..setup.view.clone() };
        let view = View { name: name.clone(), ..tree::open_scratch(tx, &origin)? };
        for path in &setup.makes {
            tree::make_way(tx, &view, path)?;
            match tree::entry(tx, &view, path)? {
                Some(old) if old.is_dir() => {
                    fail!(IsDirectory, "`makes` names {path}, which is a directory"; "name each file")
                }
                Some(old) => tree::hide(tx, &view, path, old, Presence::Moved)?,
                None => tree::provide_directories(tx, &view, path, false)?,
            }
        }
        Ok(Self { origin: origin.at(tx.seq.before()), view: view.into(), setup })
    }

    /// Records the run, and saves its outputs if it has passed.
    pub fn record(&self, tx: &mut Tx, mut run: Run, mut usage: Usage, outside: Vec<(String, Hash)>) -> Result<u64> {
        let Setup { view, file, definition, makes, overrides, .. } = &self.setup;
        let before = |tx: &Tx, path: &ObjectPath| {
            tree::entry(tx, &self.origin, path).ok().flatten().filter(|entry| !entry.is_dir())
        };
        let mut outputs = Vec::new();
        for path in makes {
            usage.note_change(path, None);
            match tree::visible(tx, &self.view, path)?.filter(|entry| !entry.is_dir()) {
                Some(entry) => outputs.push((path, entry)),
                None if run.succeeded => (run.succeeded, run.reason) = (false, format!("it did not make {path}")),
                None => {}
            }
        }
        let start = View { stack: self.view.stack[1..].to_vec(), ..(*self.view).clone() };
        let mut replaced = Vec::new();
        for path in usage.own().iter().filter(|path| !makes.contains(path)) {
            let then = overrides.get(path).cloned().or(tree::entry(tx, &start, path)?).filter(|entry| !entry.is_dir());
            let now = tree::entry(tx, &self.view, path)?;
            replaced
                .extend(then.filter(|then| now.is_none_or(|now| now.content != then.content)).map(|_| path.clone()));
        }
        usage.identify(|path, content| before(tx, path).filter(|entry| entry.content == content)?.version);
        usage.keep_found(|path| before(tx, path).is_some());
        // What went by another way than the check's own mount is a real save.
        usage.keep_written(|_, met| met.version.is_some());
        let mut made = Vec::new();
        for (path, entry) in outputs.into_iter().filter(|_| run.succeeded) {
            let is_kept = view.own.is_some() && overrides.is_empty();
            let version = if is_kept { put_output(tx, view, path, &entry)?.version } else { None };
            usage.note_write(path, Met { version, content: entry.content, is_fixed: false });
            made.push(Bytes { path: path.clone(), content: entry.content });
        }
        let file =
            Bytes { path: file.clone(), content: before(tx, file).map(|entry| entry.content).unwrap_or_default() };
        let (files, trace) = usage.finish();
        let trial = Some(Trial { file, definition: *definition, made });
        record_event(tx, &run, files, Trace { replaced, outside, trial, ..trace })
    }
}

/// Saves bytes that a check has made as a version, whatever the patterns say.
pub fn put_output(tx: &mut Tx, view: &View, path: &ObjectPath, made: &Entry) -> Result<Entry> {
    let old = tree::entry(tx, view, path)?;
    match old {
        Some(old) if old.bound().is_some() && old.content == made.content => return Ok(old),
        Some(old) if old.is_dir() => fail!(IsDirectory, "`makes` names {path}, which is a directory"; "name each file"),
        _ => {}
    }
    databases::check_savable(tx, view, tx.author, path)?;
    tree::make_way(tx, view, path)?;
    if !tree::is_versioned(tx, view, path, false)? {
        versions::edit_object(tx, path, |object| object.converted = true)?;
    }
    let mut entry = Entry { content: made.content, ..Entry::new(made.kind, made.meta.clone(), tx.new_file(path)) };
    entry.meta.touch(tx.now);
    tree::touch_parent(tx, view, path)?;
    saves::save_file(tx, view, path, &entry, None)
}
