//! Whether an event still stands: whether all that its run asked of the tree would be answered the same way now, and
//! likewise for the runs that made what it read.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use super::events::Record;
use super::ledger::Ledger;
use super::outside::Sighting;
use crate::error::Result;
use crate::model::{Built, Bytes, Listed, Named, ObjectPath, Seen, Trace, Used, VersionId, listed_extension};
use crate::repo::versions;

/// A file that was made from a file that was made… is followed back through so many runs.
const DEEPEST: usize = 100;

/// The versions in question, laid over the view.
#[derive(Clone, Default)]
pub struct World {
    /// Those versions and their components, however deep.
    pub parts: BTreeMap<ObjectPath, Vec<Seen>>,
    /// For versions that are not in use, an event of format 1 goes by their components alone.
    pub is_in_use: bool,
    pub outside: Vec<Sighting>,
}

/// An intermediate that is no longer as it was read, which does no harm if a run of the same proof made it.
#[derive(Clone)]
pub struct Need {
    pub makers: Vec<u64>,
    pub lapse: String,
}

/// How an event stands. Each text follows the name of its tool.
#[derive(Default)]
pub struct Footing {
    pub lapses: Vec<String>,
    pub needs: Vec<Need>,
    /// What could not be compared, or will be in no release.
    pub doubts: Vec<String>,
    /// What it read, and what the runs that made those files read.
    pub reads: BTreeSet<ObjectPath>,
    /// The tools to run again before this one, the first first.
    pub earlier_tools: Vec<String>,
    /// The versioned files that it asked for by their plain paths, as they are now, each with the runs that made it.
    pub grounds: Vec<(Named, Vec<u64>)>,
}

impl Footing {
    pub fn stands(&self) -> bool {
        self.lapses.is_empty()
    }
}

/// One file that a run has read.
struct Input {
    bytes: Bytes,
    /// None if it was unversioned.
    version: Option<VersionId>,
    is_fixed: bool,
}

impl Input {
    fn name(&self) -> String {
        let version = self.version.as_ref().filter(|id| id.number > 0);
        version.map_or_else(|| self.bytes.path.to_string(), |id| Named::new(&self.bytes.path, id).to_string())
    }
}

/// Judges events in one world.
pub struct Examiner<'l, 'a> {
    pub ledger: &'l mut Ledger<'a>,
    pub world: &'l World,
    /// None while it is being worked out.
    known: HashMap<u64, Option<Arc<Footing>>>,
    depth: usize,
}

impl<'l, 'a> Examiner<'l, 'a> {
    pub fn new(ledger: &'l mut Ledger<'a>, world: &'l World) -> Self {
        Self { ledger, world, known: HashMap::new(), depth: 0 }
    }

    pub fn footing(&mut self, number: u64) -> Result<Arc<Footing>> {
        let fallen = |lapse: &str| Arc::new(Footing { lapses: vec![lapse.into()], ..Footing::default() });
        match self.known.get(&number) {
            Some(known) => return Ok(known.clone().unwrap_or_else(|| fallen("rests on its own output"))),
            None if self.depth >= DEEPEST => return Ok(fallen("rests on more than 100 runs, one after another")),
            None => self.known.insert(number, None),
        };
        self.depth += 1;
        let footing = Arc::new(self.examine(number)?);
        self.depth -= 1;
        self.known.insert(number, Some(footing.clone()));
        Ok(footing)
    }

    fn examine(&mut self, number: u64) -> Result<Footing> {
        let record = self.ledger.record(number)?;
        let mut footing = Footing::default();
        let versions = record.files.read.iter().map(|Used { path, seen, is_fixed }| Input {
            bytes: Bytes { path: path.clone(), content: seen.content },
            version: Some(seen.id.clone()),
            is_fixed: *is_fixed,
        });
        let others = record.trace.iter().flat_map(|trace| &trace.side_reads);
        for input in versions.chain(others.map(|bytes| Input { bytes: bytes.clone(), version: None, is_fixed: false }))
        {
            self.examine_read(number, &record, &input, &mut footing)?;
        }
        if let Some(trace) = &record.trace {
            for bytes in trace.extended.iter().filter(|bytes| !trace.edited.contains(&bytes.path)) {
                self.follow_makers(number, bytes, &format!("added to {}", bytes.path), &mut footing)?;
            }
            self.examine_names(trace, &mut footing)?;
        }
        let seen = record.trace.as_ref().map_or(&[][..], |trace| &trace.outside);
        for Sighting { name, digest, .. } in &self.world.outside {
            if !seen.iter().any(|(known, then)| (known, then) == (name, digest)) {
                footing.lapses.push(format!("did not run with `{name}` as that is now"));
            }
        }
        Ok(footing)
    }

    /// Returns the makers of some bytes that stand, or None if no run has made them.
    fn follow_makers(
        &mut self,
        reader: u64,
        bytes: &Bytes,
        deed: &str,
        footing: &mut Footing,
    ) -> Result<Option<Vec<u64>>> {
        let makers = self.ledger.makers(bytes, reader)?;
        let Some(&newest) = makers.first() else { return Ok(None) };
        let mut standing = Vec::new();
        for maker in makers {
            let theirs = self.footing(maker)?;
            if theirs.stands() && self.flaw(maker)?.is_none() {
                if standing.is_empty() {
                    footing.needs.extend(theirs.needs.iter().cloned());
                    footing.reads.extend(theirs.reads.iter().cloned());
                }
                standing.push(maker);
            }
        }
        if standing.is_empty() {
            let theirs = self.footing(newest)?;
            let tool = self.ledger.record(newest)?.run.tool.clone();
            let cause = self.flaw(newest)?.or(theirs.lapses.first().cloned()).unwrap_or_default();
            footing.lapses.push(format!("{deed}, which is out of date: {tool} made it in event {newest}, and {cause}"));
            footing.earlier_tools.extend(theirs.earlier_tools.iter().cloned().chain([tool]));
        }
        let has_failed = |maker: &u64| self.ledger.record(*maker).is_ok_and(|record| !record.run.succeeded);
        if let Some(maker) = standing.first().filter(|_| standing.iter().all(has_failed)) {
            footing.doubts.push(format!("{deed}, which event {maker} left when it failed"));
        }
        Ok(Some(standing))
    }

    /// Why a run proves nothing, whatever has happened since.
    pub fn flaw(&mut self, number: u64) -> Result<Option<String>> {
        Ok(self.ledger.record(number)?.trace.as_ref().and_then(|trace| trace.flaw.clone()))
    }

    fn examine_read(&mut self, number: u64, record: &Record, input: &Input, footing: &mut Footing) -> Result<()> {
        let Bytes { path, content } = &input.bytes;
        let part = self.world.parts.get(path);
        let trace = record.trace.as_ref();
        // What a run rewrites, such as its own last output, is no input that has moved on.
        let is_rewritten = record.writes().any(|bytes| bytes.path == *path);
        let is_own =
            trace.map_or(is_rewritten, |trace| trace.renewed.contains(path) || (is_rewritten && trace.flaw.is_some()));
        let is_beyond = input.is_fixed || (trace.is_none() && !self.world.is_in_use);
        if part.is_none() && (is_own || is_beyond) {
            return Ok(());
        }
        let deed = || format!("read {}", input.name());
        let entry = self.ledger.entry(path)?.filter(|entry| !entry.is_dir());
        let now: Vec<_> = match part {
            Some(parts) => parts.iter().map(|seen| (Some(seen.id.clone()), seen.content)).collect(),
            None => entry.iter().map(|entry| (entry.bound().cloned(), entry.content)).collect(),
        };
        let is_made_anew =
            is_own && now.iter().any(|(_, now)| record.writes().any(|own| (&own.path, own.content) == (path, *now)));
        if is_made_anew && trace.is_some_and(|trace| trace.renewed.contains(path)) {
            return Ok(());
        }
        footing.reads.insert(path.clone());
        let makers = if is_own { None } else { self.follow_makers(number, &input.bytes, &deed(), footing)? };
        match now.iter().find(|(_, now)| now == content) {
            Some((id, _)) => {
                if makers.is_none() && trace.is_some() {
                    footing
                        .lapses
                        .extend(self.unrecorded_origin(path, input)?.map(|cause| format!("{}, {cause}", deed())));
                }
                let is_program = |id: Option<&VersionId>| {
                    versions::find_if(self.ledger.tx, path, id)
                        .map(|found| found.map(|version| version.meta.mode & 0o100 != 0))
                };
                if *id != input.version
                    && (is_program(input.version.as_ref())?, is_program(id.as_ref())?) == (Some(true), Some(false))
                {
                    footing.lapses.push(format!("{}, which is no longer executable", deed()));
                }
                match id {
                    Some(id) => footing.grounds.push((Named::new(path, id), makers.unwrap_or_default())),
                    None if makers.is_none() => footing.doubts.push(format!("read {path}, which is unversioned")),
                    None => {}
                }
            }
            // A colleague's run may have read files that were never shared.
            None if now.is_empty()
                && input.version.is_some()
                && trace.is_none_or(|trace| trace.is_foreign)
                && versions::object(self.ledger.tx, path)?.is_none() =>
            {
                let is_source = trace.is_some() && makers.is_none();
                footing.doubts.extend(is_source.then(|| format!("read {path}, which was never shared")));
            }
            None => {
                let lapse = match now.first() {
                    Some((Some(id), _)) => format!("{}, and {path} is now version {id}", deed()),
                    Some((None, _)) => format!("{}, which has changed", deed()),
                    None => format!("{}, which has been removed", deed()),
                };
                match makers.filter(|_| part.is_none()) {
                    // That it is out of date has been said, and what the run itself did to it is no change.
                    Some(makers) if makers.is_empty() || is_rewritten => {}
                    Some(makers) => footing.needs.push(Need { makers, lapse }),
                    // A change to the design itself is the first thing to tell.
                    None if part.is_some() => footing.lapses.insert(0, lapse),
                    None => footing.lapses.push(lapse),
                }
            }
        }
        Ok(())
    }

    /// Why a file that no run has made cannot be taken for a source, if it cannot.
    fn unrecorded_origin(&mut self, path: &ObjectPath, input: &Input) -> Result<Option<String>> {
        let cell = path.name().strip_suffix(b".ext").and_then(|stem| path.sibling(&[stem, b".mag"].concat()));
        if let Some(cell) = cell.filter(|cell| self.world.parts.contains_key(cell)) {
            return Ok(Some(format!("which no recorded run has extracted from {cell}")));
        }
        let source = if input.is_fixed { None } else { self.ledger.changed_source(path)? };
        Ok(source.map(|source| format!("which was built before {source} changed, and has to be built again")))
    }

    fn exists(&mut self, path: &ObjectPath) -> Result<bool> {
        Ok(self.world.parts.contains_key(path) || self.ledger.entry(path)?.is_some())
    }

    fn examine_names(&mut self, trace: &Trace, footing: &mut Footing) -> Result<()> {
        for path in &trace.missed {
            footing
                .lapses
                .extend(self.exists(path)?.then(|| format!("looked for {path} in vain, and that is there now")));
        }
        for Built { output, source, hash } in trace.built.iter().filter(|_| trace.is_foreign) {
            let has_changed = self.ledger.entry(source)?.is_some_and(|now| now.content.hash != *hash);
            footing
                .lapses
                .extend(has_changed.then(|| format!("read {output}, which was built before {source} changed")));
        }
        for (path, was_empty) in trace.found.iter().filter(|(path, _)| !self.world.parts.contains_key(path)) {
            match self.ledger.entry(path)? {
                Some(entry) if (entry.content.size == 0) != *was_empty => {
                    footing.lapses.push(format!(
                        "found {path}, which has been {}",
                        if *was_empty { "filled" } else { "emptied" }
                    ));
                }
                Some(entry) => footing.grounds.extend(entry.bound().map(|id| (Named::new(path, id), Vec::new()))),
                None if trace.is_foreign && versions::object(self.ledger.tx, path)?.is_none() => {}
                None => footing.lapses.push(format!("found {path}, which has been removed")),
            }
        }
        for listed in &trace.listed {
            let change = self.change_in(listed, trace.is_foreign)?;
            footing.lapses.extend(change.map(|change| format!("listed {}, {change}", listed.dir)));
        }
        Ok(())
    }

    /// How a directory differs from its listing, in what the run may have been looking for.
    fn change_in(&mut self, listed: &Listed, is_foreign: bool) -> Result<Option<String>> {
        let Listed { dir, extensions, names, own, walked } = listed;
        let counts = |path: &ObjectPath| listed_extension(path.name()).is_some_and(|its| extensions.contains(&its));
        let lacks = |list: &[Vec<u8>], path: &ObjectPath| {
            list.binary_search_by(|name| name.as_slice().cmp(path.name())).is_err()
        };
        let parts =
            self.world.parts.keys().filter(|path| path.split().0 == dir.as_bytes()).map(|path| (path.clone(), false));
        for (path, is_dir) in
            self.ledger.children(dir)?.iter().cloned().chain(parts).filter(|(path, _)| lacks(own, path))
        {
            if !is_dir && lacks(names, &path) && counts(&path) {
                return Ok(Some(format!("where {path} is new")));
            }
            let is_new = is_dir && walked.as_ref().is_some_and(|walked| lacks(walked, &path)) && !path.is_in_git();
            let mut pending = Vec::from_iter(is_new.then_some(path));
            while let Some(inner) = pending.pop() {
                for (path, is_dir) in self.ledger.children(&inner)?.iter() {
                    if !is_dir && counts(path) {
                        return Ok(Some(format!("beneath which {path} is new")));
                    }
                    pending.extend((*is_dir && !path.is_in_git()).then(|| path.clone()));
                }
            }
        }
        for name in names {
            let path = dir.join(name)?;
            if !self.exists(&path)? && (!is_foreign || versions::object(self.ledger.tx, &path)?.is_some()) {
                return Ok(Some(format!("from which {path} has gone")));
            }
        }
        Ok(None)
    }

    /// Why an event that stands cannot be in a proof beside `others`, if it cannot.
    pub fn objection(&mut self, number: u64, others: &BTreeSet<u64>) -> Result<Option<String>> {
        let record = self.ledger.record(number)?;
        let footing = self.footing(number)?;
        if let Some(need) = footing.needs.iter().find(|need| !need.makers.iter().any(|maker| others.contains(maker))) {
            return Ok(Some(need.lapse.clone()));
        }
        let is_other = |bytes: &Bytes| {
            self.world
                .parts
                .get(&bytes.path)
                .is_some_and(|parts| parts.iter().all(|part| part.content != bytes.content))
        };
        let replaced =
            record.trace.iter().flat_map(|trace| &trace.replaced).find(|path| self.world.parts.contains_key(path));
        let overwritten = record.writes().find(is_other).map(|bytes| bytes.path).or(replaced.cloned());
        Ok(overwritten.map(|path| format!("had put other bytes than it has now in {path}")))
    }
}
