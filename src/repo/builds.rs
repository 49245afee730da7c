//! What the files that a build tool made were made from.
//!
//! It goes by bytes, so it holds in every context that binds the output. It says which outputs are out of date where
//! no order of times could.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::rc::Rc;

use super::{Tx, tables};
use crate::error::Result;
use crate::model::{Entry, Hash, ObjectPath, Seq, View};

/// The files that a recipe has read, with their bytes.
pub type Inputs = BTreeMap<ObjectPath, Hash>;

/// So many steps of a build are looked back through.
const DEEPEST: usize = 64;

/// An output that was made from other bytes of a source than those that it is now bound with.
pub struct Outdated {
    pub output: ObjectPath,
    pub source: ObjectPath,
}

impl Tx<'_> {
    pub fn note_built(&mut self, path: &ObjectPath, bytes: Hash, inputs: &Inputs) -> Result<()> {
        self.mark(tables::outputs().path(path), true)?;
        self.put(tables::inputs(path, bytes), inputs)
    }

    pub(super) fn carry_inputs(&mut self, from: &ObjectPath, to: &ObjectPath, entry: &Entry) -> Result<()> {
        let Some(inputs) = self.get(&tables::inputs(from, entry.content.hash))? else { return Ok(()) };
        self.note_built(to, entry.content.hash, &inputs)
    }

    /// Among the given paths, or else all that were ever built.
    pub fn outdated(&self, view: &View, among: Option<Vec<ObjectPath>>) -> Result<Vec<Outdated>> {
        let all = || self.by_path(&tables::outputs(), Seq::LIVE).map(|row| Ok(row?.0)).collect::<Result<Vec<_>>>();
        let mut search = Search { tx: self, view, bound: HashMap::new(), changed: HashMap::new() };
        let mut found = Vec::new();
        for output in among.map_or_else(all, Ok)? {
            if self.get(&tables::outputs().path(&output))?.is_some()
                && let Some(bytes) = search.bytes_at(&output)?
            {
                let sources = search.changed_sources(&output, bytes, 0)?;
                let sources = sources.iter().filter(|source| **source != output);
                found.extend(sources.map(|source| Outdated { output: output.clone(), source: source.clone() }));
            }
        }
        Ok(found)
    }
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
        let bytes = self.tx.entry(self.view, path)?.map(|entry| entry.content.hash);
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
        for (source, then) in self.tx.get(&tables::inputs(made, bytes))?.unwrap_or_default() {
            if self.bytes_at(&source)?.is_some_and(|now| now != then) {
                sources.extend((source != *made).then_some(source));
            } else if depth < DEEPEST {
                sources.extend(self.changed_sources(&source, then, depth + 1)?.iter().cloned());
            }
        }
        let sources = Rc::new(sources);
        self.changed.insert(question, sources.clone());
        Ok(sources)
    }
}
