//! `export --git`. Each operation that changed a file is a commit, and one that came from git has its own words back.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::Path;

use super::answers::ExportedHistory;
use super::committing::{Committer, Files, drop_gits, unclean, words};
use crate::command::scope::Scope;
use crate::error::Result;
use crate::git::{self, Mark, Writer};
use crate::model::{ImportedCommit, LayerId, Name, ObjectPath, Seq, Signed, Time, View};
use crate::repo::transfer::{self, Timeline};
use crate::repo::{Tx, contexts};
use crate::text;

#[derive(Clone)]
struct Commit {
    mark: Mark,
    view: View,
}

struct Exporter<'a> {
    tx: &'a Tx<'a>,
    dir: &'a ObjectPath,
    timeline: Timeline,
    committer: Committer<'a>,
    /// The commit that each layer had reached after each operation.
    reached: BTreeMap<(LayerId, Seq), Commit>,
    imported: HashMap<Seq, Commit>,
    /// The commits that another commit or a name leads to.
    held: HashSet<Mark>,
}

impl Exporter<'_> {
    /// The last commit that a view of the past builds on.
    fn beneath(&self, view: &View) -> Option<Commit> {
        let last = |&(layer, at)| self.reached.range((layer, Seq(0))..=(layer, at)).next_back();
        view.stack.iter().find_map(last).map(|(_, commit)| commit.clone())
    }

    fn files(&self, parent: Option<&Commit>, view: &View) -> Result<Files> {
        let empty = View::base().at(Seq(0));
        let mut files =
            transfer::differences(self.tx, &self.timeline, parent.map_or(&empty, |parent| &parent.view), view)?;
        drop_gits(&mut files);
        Ok(files)
    }

    fn commit(&mut self, words: &Signed, parents: &[Mark], files: &Files, view: View) -> Result<Commit> {
        self.held.extend(parents);
        Ok(Commit { mark: self.committer.commit(words, parents, files, &view)?, view })
    }

    fn imported_step(
        &mut self,
        layer: LayerId,
        ImportedCommit { seq, parents, view, words }: ImportedCommit,
    ) -> Result<()> {
        let first = self.beneath(&view);
        let merged = parents.iter().skip(1).filter_map(|parent| self.imported.get(parent));
        let marks: Vec<_> = first.iter().chain(merged).map(|parent| parent.mark).collect();
        let commit = self.commit(&words, &marks, &self.files(first.as_ref(), &view)?, view)?;
        self.imported.insert(seq, commit.clone());
        self.reached.insert((layer, seq), commit);
        Ok(())
    }

    fn own_step(&mut self, seq: Seq, layer: LayerId) -> Result<()> {
        let Some((operation, view)) = transfer::step(self.tx, &self.timeline, seq, layer)? else { return Ok(()) };
        let parent = self.beneath(&view);
        let files = self.files(parent.as_ref(), &view)?;
        // The past does not show a version that has been pruned since, so its save looks like a removal.
        let is_pruned = operation.summary.starts_with("save ") && files.iter().all(|(_, entry)| entry.is_none());
        if !files.is_empty() && !is_pruned {
            let words = words(&operation.author, operation.time, &operation.summary);
            let commit = self.commit(&words, parent.map(|parent| parent.mark).as_slice(), &files, view)?;
            self.reached.insert((layer, seq), commit);
        }
        Ok(())
    }

    /// The commit with exactly this view's tree, which is a new one if there are pins or layers in the way.
    fn tip(&mut self, author: &str, name: &Name, time: Time) -> Result<Option<Mark>> {
        let view = contexts::view(self.tx, name)?.at(self.tx.seq.before());
        let parent = self.beneath(&view);
        let files = self.files(parent.as_ref(), &view)?;
        let mut mark = parent.map(|parent| parent.mark);
        if !files.is_empty() {
            mark = Some(
                self.commit(&words(author, time, &format!("What `{name}` binds")), mark.as_slice(), &files, view)?.mark,
            );
        }
        self.held.extend(mark);
        Ok(mark)
    }

    /// Returns the branch of `default`, and the names of all.
    fn run(&mut self, scope: &Scope) -> Result<(Option<Vec<u8>>, Vec<String>)> {
        let mut steps = std::mem::take(&mut self.timeline.steps);
        let mut imported = HashMap::new();
        for (_, commit) in transfer::imported_commits(self.tx)?.into_iter().filter(|(into, _)| into.is_within(self.dir))
        {
            let layer = commit
                .view
                .stack
                .iter()
                .map(|(layer, _)| *layer)
                .find(|layer| self.timeline.layers.contains_key(layer));
            steps.extend(layer.map(|layer| (commit.seq, layer)));
            imported.extend(layer.map(|layer| ((commit.seq, layer), commit)));
        }
        for (done, &(seq, layer)) in steps.iter().enumerate() {
            scope.go_on(&format!("Exporting operation {done} of {}", steps.len()))?;
            match imported.remove(&(seq, layer)) {
                Some(commit) => self.imported_step(layer, commit)?,
                None => self.own_step(seq, layer)?,
            }
        }
        let known = transfer::imported_refs(self.tx)?;
        let mut head = None;
        let mut names = Vec::new();
        let contexts =
            contexts::all(self.tx)?.into_iter().map(|context| (context.name, context.is_label, context.created));
        for (name, is_label, time) in [(Name::default_context(), false, self.tx.now)].into_iter().chain(contexts) {
            let Some(mark) = self.tip(scope.author, &name, time)? else { continue };
            let known = known.iter().map(|(_, known)| known).find(|known| known.name == name);
            let short = if name.is_default() { "main" } else { name.as_str() };
            let own = [if is_label { git::TAGS } else { git::BRANCHES }, short.as_bytes()].concat();
            let given = self.committer.git.name(
                known.map_or(&own, |known| &known.git_name),
                mark,
                known.and_then(|known| known.annotation.as_ref()),
            )?;
            names.push(text::printable(&given));
            head = head.or(name.is_default().then_some(given));
        }
        // The saves under a context that has been deleted are history too.
        for (layer, name) in &self.timeline.layers {
            let last = self.reached.range((*layer, Seq(0))..=(*layer, Seq::LIVE)).next_back();
            if let Some((_, commit)) = last.filter(|(_, commit)| !self.held.contains(&commit.mark)) {
                let given = self.committer.git.name(
                    &[git::BRANCHES, b"deleted/", name.as_str().as_bytes()].concat(),
                    commit.mark,
                    None,
                )?;
                names.push(text::printable(&given));
            }
        }
        Ok((head, names))
    }
}

pub fn export(scope: &Scope, tx: &Tx, dir: &ObjectPath, out: &Path) -> Result<ExportedHistory> {
    let timeline = transfer::timeline(tx, dir)?;
    let mut git = Writer::create(out)?;
    let (reached, imported, held) = Default::default();
    let mut exporter =
        Exporter { tx, dir, timeline, committer: Committer::new(tx, dir, &mut git), reached, imported, held };
    let result = exporter.run(scope);
    let commits = exporter.committer.commits;
    let mut notes = exporter.committer.notes;
    notes.extend(unclean(git.finish(result.clone().map(|(head, _)| head))?));
    let (_, refs) = result?;
    Ok(ExportedHistory { commits, refs, notes })
}
