//! What a run has used so far, and making the record of it.
//!
//! What it reads of its own writing is no input, and a name that it writes was never missing.

use std::collections::{BTreeMap, BTreeSet};

use super::{Bytes, Content, Listed, Litter, ObjectPath, RunFiles, Seen, Trace, Used, VersionId, stem_and_extension};

/// A file as a run has met it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Met {
    /// None if it is unversioned.
    pub version: Option<VersionId>,
    pub content: Content,
    /// It was named by a selector.
    pub is_fixed: bool,
}

#[derive(Default)]
pub struct Usage {
    read: BTreeMap<ObjectPath, Vec<Met>>,
    wrote: BTreeMap<ObjectPath, Met>,
    extended: BTreeMap<ObjectPath, Met>,
    /// The names that it has made, removed or opened for writing.
    own: BTreeSet<ObjectPath>,
    missed: BTreeSet<ObjectPath>,
    /// Each with whether it was empty.
    found: BTreeMap<ObjectPath, bool>,
    /// Each name, with whether it is a directory's.
    listed: BTreeMap<ObjectPath, Vec<(Vec<u8>, bool)>>,
    flaw: Option<String>,
}

/// Whoever lists a directory for files with one of these extensions is likely to take the others too.
const KINDRED: [&str; 4] = ["v sv vh svh", "vhd vhdl", "spice sp spi cir ckt cdl", "gds oas"];

/// The extension by which a listing counts a file. A lock has none.
pub fn listed_extension(name: &[u8]) -> Option<Vec<u8>> {
    (!Litter::is_lock(name)).then(|| stem_and_extension(name).1.to_ascii_lowercase())
}

impl Usage {
    /// `is_changing` says that the file has changes which are not yet a save.
    pub fn note_read(&mut self, path: &ObjectPath, met: Met, is_changing: bool) {
        let is_own = match is_changing {
            true => self.own.contains(path),
            false => self.wrote.get(path).is_some_and(|own| own.content == met.content),
        };
        if met.version.is_none() && Litter::is_lock(path.name()) && !self.is_database_log(path) {
            return;
        }
        if is_changing && !is_own {
            self.flaw.get_or_insert_with(|| format!("read {path} while another program was writing it"));
        }
        let Some(met) = (if is_own { self.extended.remove(path) } else { Some(met) }) else { return };
        let known = self.read.entry(path.clone()).or_default();
        match known.iter_mut().find(|known| (&known.version, known.content) == (&met.version, met.content)) {
            Some(known) => known.is_fixed &= met.is_fixed,
            None => known.push(met),
        }
    }

    /// A database's log counts as a lock elsewhere, but it holds data.
    fn is_database_log(&self, path: &ObjectPath) -> bool {
        path.name().ends_with(b"-wal") && !self.own.contains(path)
    }

    /// `kept` is what the file goes on having, if it has not been emptied.
    pub fn note_change(&mut self, path: &ObjectPath, kept: Option<Met>) {
        let is_first = self.own.insert(path.clone());
        match kept.filter(|kept| kept.content.size > 0) {
            Some(kept) if is_first => drop(self.extended.insert(path.clone(), kept)),
            Some(_) => {}
            None => drop(self.extended.remove(path)),
        }
    }

    pub fn note_write(&mut self, path: &ObjectPath, met: Met) {
        self.own.insert(path.clone());
        self.wrote.insert(path.clone(), met);
    }

    pub fn note_miss(&mut self, path: &ObjectPath) {
        self.missed.insert(path.clone());
    }

    pub fn note_found(&mut self, path: &ObjectPath, is_empty: bool) {
        self.found.entry(path.clone()).or_insert(is_empty);
    }

    /// The first listing counts.
    pub fn note_listing(&mut self, dir: &ObjectPath, names: &[(Vec<u8>, bool)]) {
        self.listed.entry(dir.clone()).or_insert_with(|| names.to_vec());
    }

    /// The names that it has made, removed or opened for writing.
    pub fn own(&self) -> &BTreeSet<ObjectPath> {
        &self.own
    }

    /// Says which versions the files were, for a run that saw none as versions.
    pub fn identify(&mut self, mut version_at: impl FnMut(&ObjectPath, Content) -> Option<VersionId>) {
        for (path, met) in self.read.iter_mut().flat_map(|(path, all)| all.iter_mut().map(move |met| (path, met))) {
            met.version = met.version.take().or_else(|| version_at(path, met.content));
        }
    }

    pub fn keep_found(&mut self, mut is_kept: impl FnMut(&ObjectPath) -> bool) {
        self.found.retain(|path, _| is_kept(path));
    }

    pub fn keep_written(&mut self, mut is_kept: impl FnMut(&ObjectPath, &Met) -> bool) {
        self.wrote.retain(|path, met| is_kept(path, met));
    }

    fn listings(&self) -> Vec<Listed> {
        let mut extensions: BTreeSet<_> = self.read.keys().filter_map(|path| listed_extension(path.name())).collect();
        for kin in KINDRED.map(|kin| Vec::from_iter(kin.split(' ').map(Vec::from))) {
            if kin.iter().any(|one| extensions.contains(one)) {
                extensions.extend(kin);
            }
        }
        let sought = self.read.keys().chain(&self.missed).chain(self.found.keys()).flat_map(ObjectPath::ancestors);
        let entered: BTreeSet<_> =
            sought.filter(|_| !self.listed.is_empty()).chain(self.listed.keys().cloned()).collect();
        let listing = |(dir, all): (&ObjectPath, &Vec<(Vec<u8>, bool)>)| {
            // Scripts have no extension, and say nothing of what is sought elsewhere.
            let seeks_bare = self.read.keys().any(|path| {
                path.parent()
                    .is_some_and(|own| own.is_within(dir) && (self.listed.contains_key(&own) || !dir.is_root()))
                    && stem_and_extension(path.name()).1.is_empty()
            });
            let extensions: Vec<_> =
                extensions.iter().filter(|known| seeks_bare || !known.is_empty()).cloned().collect();
            let own = self.own.iter().filter(|path| path.split().0 == dir.as_bytes()).map(|path| path.name().to_vec());
            let own: Vec<_> = own.collect();
            let others = all.iter().filter(|(name, _)| own.binary_search(name).is_err());
            let (dirs, files): (Vec<_>, Vec<_>) = others.partition(|(_, is_dir)| *is_dir);
            let counts = |name: &&Vec<u8>| listed_extension(name).is_some_and(|its| extensions.contains(&its));
            // A glob passes over what is hidden.
            let is_entered =
                |name: &[u8]| name.starts_with(b".") || dir.join(name).is_ok_and(|inner| entered.contains(&inner));
            let is_walked = dirs.iter().all(|(name, _)| is_entered(name));
            Listed {
                dir: dir.clone(),
                names: files.iter().map(|(name, _)| name).filter(counts).cloned().collect(),
                walked: is_walked.then(|| dirs.iter().map(|(name, _)| name.clone()).collect()),
                extensions,
                own,
            }
        };
        self.listed.iter().filter(|(dir, _)| !self.own.contains(dir)).map(listing).collect()
    }

    pub fn finish(self) -> (RunFiles, Trace) {
        let is_foreign_name = |path: &&ObjectPath| {
            !self.own.contains(path)
                && !Litter::is_lock(path.name())
                && path.ancestors().all(|dir| !self.own.contains(&dir))
        };
        let mut files = RunFiles::default();
        let mut trace = Trace {
            listed: self.listings(),
            missed: self.missed.iter().filter(is_foreign_name).cloned().collect(),
            found: self
                .found
                .iter()
                .filter(|(path, _)| is_foreign_name(path) && !self.read.contains_key(path))
                .map(|(path, is_empty)| (path.clone(), *is_empty))
                .collect(),
            flaw: self.flaw,
            ..Trace::default()
        };
        let file = |versions: &mut Vec<Used>, others: &mut Vec<Bytes>, path: &ObjectPath, met: &Met| match &met.version
        {
            Some(id) => versions.push(Used {
                path: path.clone(),
                seen: Seen { id: id.clone(), content: met.content },
                is_fixed: met.is_fixed,
            }),
            None => others.push(Bytes { path: path.clone(), content: met.content }),
        };
        for (path, all) in &self.read {
            all.iter().for_each(|met| file(&mut files.read, &mut trace.side_reads, path, met));
        }
        files.read.sort_by_key(Used::named);
        for (path, met) in
            self.wrote.iter().filter(|(path, met)| met.version.is_some() || !Litter::is_lock(path.name()))
        {
            file(&mut files.wrote, &mut trace.side_writes, path, met);
            let before = self.extended.get(path).filter(|_| !self.read.contains_key(path));
            trace.extended.extend(before.map(|before| Bytes { path: path.clone(), content: before.content }));
        }
        (files, trace)
    }
}
