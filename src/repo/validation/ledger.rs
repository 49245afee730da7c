//! The events and one view's tree, each looked up once however many proofs ask.

use std::collections::HashMap;
use std::collections::hash_map::Entry as Slot;
use std::sync::Arc;

use super::events::{Record, record, writers};
use crate::error::Result;
use crate::model::{Bytes, Content, Entry, ObjectPath, View};
use crate::repo::transaction::Tx;
use crate::repo::{builds, tree};

/// Of the runs that wrote some bytes, so many of the newest are asked whether they stand.
const MOST_MAKERS: usize = 50;

pub struct Ledger<'a> {
    pub tx: &'a Tx<'a>,
    pub view: &'a View,
    records: HashMap<u64, Arc<Record>>,
    entries: HashMap<ObjectPath, Option<Arc<Entry>>>,
    children: HashMap<ObjectPath, Arc<[(ObjectPath, bool)]>>,
    makers: HashMap<(ObjectPath, Content), Arc<[u64]>>,
    outdated: HashMap<ObjectPath, Option<ObjectPath>>,
}

impl<'a> Ledger<'a> {
    pub fn new(tx: &'a Tx<'a>, view: &'a View) -> Self {
        Self {
            tx,
            view,
            records: HashMap::new(),
            entries: HashMap::new(),
            children: HashMap::new(),
            makers: HashMap::new(),
            outdated: HashMap::new(),
        }
    }

    pub fn record(&mut self, number: u64) -> Result<Arc<Record>> {
        Ok(match self.records.entry(number) {
            Slot::Occupied(known) => known.get().clone(),
            Slot::Vacant(slot) => slot.insert(record(self.tx, number)?.into()).clone(),
        })
    }

    /// What the view has at `path`.
    pub fn entry(&mut self, path: &ObjectPath) -> Result<Option<Arc<Entry>>> {
        if let Some(known) = self.entries.get(path) {
            return Ok(known.clone());
        }
        let is_reached =
            path.parent().map_or(Ok(true), |dir| self.entry(&dir).map(|dir| dir.is_some_and(|dir| dir.is_dir())))?;
        let entry = if is_reached { tree::entry(self.tx, self.view, path)?.map(Arc::new) } else { None };
        self.entries.insert(path.clone(), entry.clone());
        Ok(entry)
    }

    /// Each with whether it is a directory.
    pub fn children(&mut self, dir: &ObjectPath) -> Result<Arc<[(ObjectPath, bool)]>> {
        if !self.children.contains_key(dir) {
            let is_there = self.entry(dir)?.is_some_and(|entry| entry.is_dir());
            let found = is_there.then(|| tree::children(self.tx, self.view, dir)).transpose()?.into_iter().flatten();
            self.children.insert(dir.clone(), found.map(|(path, entry)| (path, entry.is_dir())).collect());
        }
        Ok(self.children[dir].clone())
    }

    /// The runs that have made these bytes there, newest first. None if `reader` came before them all.
    pub fn makers(&mut self, bytes: &Bytes, reader: u64) -> Result<Vec<u64>> {
        let key = (bytes.path.clone(), bytes.content);
        if !self.makers.contains_key(&key) {
            let mut makers = Vec::new();
            for (number, name) in writers(self.tx, bytes)?.into_iter().take(MOST_MAKERS) {
                makers.extend(self.record(number)?.has_made(&name).then_some(number));
            }
            self.makers.insert(key.clone(), makers.into());
        }
        let makers: Vec<_> = self.makers[&key].iter().copied().filter(|maker| *maker != reader).collect();
        for &maker in &makers {
            // A colleague's events are numbered as they arrive.
            if maker < reader || self.record(maker)?.run.time < self.record(reader)?.run.time {
                return Ok(makers);
            }
        }
        Ok(Vec::new())
    }

    /// For a file that `make` or the like has built outside any run, a source that has changed since.
    pub fn changed_source(&mut self, path: &ObjectPath) -> Result<Option<ObjectPath>> {
        if !self.outdated.contains_key(path) {
            let source = builds::changed_source(self.tx, self.view, path)?;
            self.outdated.insert(path.clone(), source);
        }
        Ok(self.outdated[path].clone())
    }
}
