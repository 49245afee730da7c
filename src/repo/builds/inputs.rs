//! What the files that a build tool made were made from.
//!
//! It goes by bytes, so it holds in every context that binds the output. It says which outputs are out of date where
//! no order of times could.

use std::collections::{BTreeSet, HashMap};
use std::rc::Rc;

use super::tables::{self, Inputs};
use crate::error::Result;
use crate::model::{Entry, FileKind, Hash, ObjectPath, Seq, View};
use crate::repo::transaction::Tx;
use crate::repo::{hierarchy, tree};

/// So many steps of a build are looked back through.
const DEEPEST: usize = 64;

/// An output that was made from other bytes of a source than those that it is now bound with.
pub struct Outdated {
    pub output: ObjectPath,
    pub source: ObjectPath,
}

/// Notes what the recipe that wrote these bytes at `path` had read.
pub fn note_built(tx: &mut Tx, path: &ObjectPath, bytes: Hash, inputs: &Inputs) -> Result<()> {
    tx.mark(tables::outputs().path(path), true)?;
    tx.put(tables::inputs(path, bytes), inputs)
}

/// An output keeps its inputs under a new name.
pub fn carry_inputs(tx: &mut Tx, from: &ObjectPath, to: &ObjectPath, entry: &Entry) -> Result<()> {
    if entry.is_dir() {
        return carry_inputs_beneath(tx, from, to);
    }
    let Some(inputs) = tx.get(&tables::inputs(from, entry.content.hash))? else { return Ok(()) };
    note_built(tx, to, entry.content.hash, &inputs)
}

/// Every version of an output goes with its directory, and so do the sources that are in there.
fn carry_inputs_beneath(tx: &mut Tx, from: &ObjectPath, to: &ObjectPath) -> Result<()> {
    let moved = |path: ObjectPath| if path.is_within(from) { path.moved(from, to).unwrap_or(path) } else { path };
    for prefix in tables::builds().beneath(from) {
        for row in tx.scan(&prefix, Seq::LIVE) {
            let (key, inputs) = row?;
            let Some(bytes) = key.last_hash() else { continue };
            let inputs = inputs.into_iter().map(|(source, then)| (moved(source), then)).collect();
            note_built(tx, &moved(key.to_path()), bytes, &inputs)?;
        }
    }
    Ok(())
}

/// Among the given paths, or else all that were ever built.
pub fn outdated(tx: &Tx, view: &View, among: Option<Vec<ObjectPath>>) -> Result<Vec<Outdated>> {
    if tx.scan(&tables::outputs(), Seq::LIVE).next().is_none() {
        return Ok(Vec::new());
    }
    // A symlink that has changed shows `make` no new time, so any output may be out of date by it.
    let among = among.filter(|paths| !paths.iter().any(|path| is_symlink(tx, view, path)));
    let all = || tx.by_path(&tables::outputs(), Seq::LIVE).map(|row| Ok(row?.0)).collect::<Result<Vec<_>>>();
    let mut search = Search { tx, view, bound: HashMap::new(), changed: HashMap::new() };
    let mut found = Vec::new();
    for output in among.map_or_else(all, Ok)? {
        if tx.get(&tables::outputs().path(&output))?.is_some()
            && let Some(bytes) = search.bytes_at(&output)?
        {
            let sources = search.changed_sources(&output, bytes, 0)?;
            let sources = sources.iter().filter(|source| **source != output);
            found.extend(sources.map(|source| Outdated { output: output.clone(), source: source.clone() }));
        }
    }
    Ok(found)
}

/// For one output, the first of the sources by which it is out of date.
pub fn changed_source(tx: &Tx, view: &View, output: &ObjectPath) -> Result<Option<ObjectPath>> {
    let is_built = tx.get(&tables::outputs().path(output))?.is_some();
    let found = if is_built { outdated(tx, view, Some(vec![output.clone()]))? } else { Vec::new() };
    Ok(found.into_iter().find(|found| found.output == *output).map(|found| found.source))
}

/// All that went into these bytes, through any files in between.
pub fn sources(tx: &Tx, output: &ObjectPath, bytes: Hash) -> Result<Inputs> {
    let mut found = Inputs::new();
    let mut pending = vec![(output.clone(), bytes)];
    while let Some((made, bytes)) = pending.pop() {
        for (source, then) in tx.get(&tables::inputs(&made, bytes))?.unwrap_or_default() {
            if source != *output && !found.contains_key(&source) {
                found.insert(source.clone(), then);
                pending.push((source, then));
            }
        }
    }
    Ok(found)
}

fn is_symlink(tx: &Tx, view: &View, path: &ObjectPath) -> bool {
    tree::entry(tx, view, path).is_ok_and(|entry| entry.is_some_and(|entry| entry.kind == FileKind::Symlink))
}

/// The files that a recipe would now read through a symlink. Where that leads to a directory, they are those
/// whose names end as its inputs' do.
fn reached_through(tx: &Tx, view: &View, link: &ObjectPath, inputs: &Inputs) -> Result<Vec<ObjectPath>> {
    let mut endings = BTreeSet::from([&b""[..]]);
    for input in inputs.keys() {
        endings.extend(input.ancestors().filter_map(|dir| input.below(&dir)));
    }
    let names = endings.into_iter().map(|ending| [link.as_bytes(), ending].join(&b'/'));
    names.filter_map(|name| hierarchy::file_reached(tx, view, &name).transpose()).collect()
}

/// One look over a view, which works out each answer once.
struct Search<'a> {
    tx: &'a Tx<'a>,
    view: &'a View,
    bound: HashMap<ObjectPath, Option<Hash>>,
    changed: HashMap<(ObjectPath, Hash), Rc<BTreeSet<ObjectPath>>>,
}

impl Search<'_> {
    fn bytes_at(&mut self, path: &ObjectPath) -> Result<Option<Hash>> {
        if let Some(known) = self.bound.get(path) {
            return Ok(*known);
        }
        let bytes = tree::entry(self.tx, self.view, path)?.map(|entry| entry.content.hash);
        self.bound.insert(path.clone(), bytes);
        Ok(bytes)
    }

    /// The files with other bytes now than went into these. It looks through those in between, which `make` may remove.
    fn changed_sources(&mut self, made: &ObjectPath, bytes: Hash, depth: usize) -> Result<Rc<BTreeSet<ObjectPath>>> {
        let question = (made.clone(), bytes);
        if let Some(known) = self.changed.get(&question) {
            return Ok(known.clone());
        }
        // This is the answer to any cycle that leads back here.
        self.changed.insert(question.clone(), Rc::default());
        let mut sources = BTreeSet::new();
        let inputs = self.tx.get(&tables::inputs(made, bytes))?.unwrap_or_default();
        for (source, &then) in &inputs {
            let has_changed = self.bytes_at(source)?.is_some_and(|now| now != then);
            if has_changed && is_symlink(self.tx, self.view, source) {
                sources.extend(reached_through(self.tx, self.view, source, &inputs)?);
            } else if has_changed {
                sources.extend((source != made).then(|| source.clone()));
            } else if depth < DEEPEST {
                sources.extend(self.changed_sources(source, then, depth + 1)?.iter().cloned());
            }
        }
        let sources = Rc::new(sources);
        self.changed.insert(question, sources.clone());
        Ok(sources)
    }
}
