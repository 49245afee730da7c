//! `import --git`. Each commit is one operation, in the context of a branch that reaches it by first parents.
//!
//! The commits of a branch that was merged and deleted go into a context that is then deleted too.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::Path;

use super::answers::{ImportedHistory, NamedRef};
use super::large_files::{Replaced, replace_pointers};
use crate::command::fields::Spelled;
use crate::command::scope::Scope;
use crate::error::{Error, Kind, Result};
use crate::git::{self, Change, Reader, Tip};
use crate::model::{CONTROL_DIR, FileKind, ImportedCommit, ImportedRef, ObjectPath};
use crate::repo::transfer::{self, Incoming, arriving};
use crate::repo::{Tx, contexts, notices, operations, tree};
use crate::text;

/// With a commit's id, the name of a line of commits that no branch has.
const NAMELESS: &str = "refs/nameless/merged-";

struct Importer<'a> {
    scope: &'a Scope<'a>,
    git: Reader,
    into: ObjectPath,
    /// The branch that goes into the active context, on a first import.
    main: Vec<u8>,
    versions: usize,
    notes: BTreeSet<String>,
}

/// For each commit that is new, the ref whose context it goes into.
fn lines<'a>(new: &'a [Vec<String>], tips: &[Tip]) -> HashMap<&'a str, Vec<u8>> {
    let first_parents: HashMap<_, _> = new.iter().map(|ids| (ids[0].as_str(), ids.get(1))).collect();
    let branches =
        tips.iter().filter(|tip| tip.name.starts_with(git::BRANCHES)).map(|tip| (&tip.commit, tip.name.clone()));
    let nameless = new.iter().rev().map(|ids| (&ids[0], format!("{NAMELESS}{:.10}", ids[0]).into_bytes()));
    let mut lines = HashMap::new();
    for (tip, name) in branches.chain(nameless) {
        let mut next = Some(tip);
        while let Some((id, parent)) =
            next.filter(|id| !lines.contains_key(id.as_str())).and_then(|id| first_parents.get_key_value(id.as_str()))
        {
            lines.insert(*id, name.clone());
            next = *parent;
        }
    }
    lines
}

/// The commits that have not been imported.
struct Arrivals {
    /// Each one's id and its parents', parents first.
    new: Vec<Vec<String>>,
    /// Those that come before one that has been imported, as when a shallow clone is deepened. Versions are numbered in
    /// order, so there is no room for them.
    older: HashSet<String>,
}

impl Arrivals {
    fn among(tx: &Tx, into: &ObjectPath, all: Vec<Vec<String>>) -> Result<Self> {
        let mut earlier = HashSet::new();
        let mut arrivals = Self { new: Vec::new(), older: HashSet::new() };
        for ids in all.into_iter().rev() {
            let is_known = transfer::imported_commit(tx, into, &ids[0])?.is_some();
            if !is_known && !earlier.contains(&ids[0]) {
                arrivals.new.push(ids);
                continue;
            }
            arrivals.older.extend((!is_known).then(|| ids[0].clone()));
            earlier.extend(ids.into_iter().skip(1));
        }
        arrivals.new.reverse();
        arrivals.new.iter_mut().for_each(|ids| ids.retain(|id| !arrivals.older.contains(id)));
        Ok(arrivals)
    }
}

fn short_name(git_name: &[u8]) -> String {
    text::printable(git_name.splitn(3, |&byte| byte == b'/').last().unwrap_or_default())
}

impl Importer<'_> {
    fn commit_record(&self, tx: &Tx, id: &str) -> Result<ImportedCommit> {
        transfer::imported_commit(tx, &self.into, id)?.ok_or_else(|| {
            Error::new(Kind::Busy, "the repository or the import was changed meanwhile").hint("import again")
        })
    }

    /// Runs `action` as one operation of `author`'s. Its configurations are read apart from the next one's.
    fn change<T>(&self, author: &str, action: impl FnOnce(&mut Tx) -> Result<T>) -> Result<T> {
        let (value, changed) = self.scope.repo().change(author, action)?;
        notices::end_burst(self.scope.repo());
        self.scope.host.changed(&changed);
        Ok(value)
    }

    /// A branch's context, which starts at `start` if it is new.
    fn context_of(&self, git_name: &[u8], start: Option<&String>) -> Result<ImportedRef> {
        let tx = self.scope.repo().read();
        if let Some(known) =
            transfer::imported_ref(&tx, &self.into, git_name)?.filter(|known| contexts::view(&tx, &known.name).is_ok())
        {
            return Ok(known);
        }
        let is_first = !transfer::imported_refs(&tx)?
            .iter()
            .any(|(into, known)| *into == self.into && known.name == self.scope.context);
        self.change(self.scope.author, |tx| {
            let mut made = ImportedRef {
                git_name: git_name.into(),
                name: self.scope.context.clone(),
                commit: None,
                annotation: None,
            };
            if git_name != self.main || !is_first {
                (made.name, made.commit) = (transfer::free_name(tx, &short_name(git_name))?, start.cloned());
                let past = start.map(|id| self.commit_record(tx, id)).transpose()?;
                contexts::create_over(tx, &made.name, past.map(|past| past.view).as_ref())?;
            }
            transfer::note_imported_ref(tx, &self.into, &made).map(|()| made)
        })
    }

    /// `None` for what the tree cannot hold.
    fn place(&mut self, path: &[u8]) -> Option<ObjectPath> {
        let inner = ObjectPath::checked(path).and_then(|inner| inner.moved(&ObjectPath::root(), &self.into));
        let fit = inner.ok().filter(|whole| !whole.is_within(&ObjectPath::from_stored(CONTROL_DIR.as_bytes())));
        self.notes
            .extend(fit.is_none().then(|| format!("Passed over {}, which cannot be a path here", text::excerpt(path))));
        fit
    }

    fn incoming(&mut self, line: &ImportedRef, change: &Change) -> Result<Option<Incoming>> {
        let renamed_from = change.renamed_from.as_ref().and_then(|from| self.place(from));
        let Some(path) = self.place(&change.path) else {
            return Ok(renamed_from.map(|path| Incoming { path, renamed_from: None, entry: None }));
        };
        let (kind, mode) = match change.mode {
            0 | git::SUBMODULE => {
                self.notes.extend(
                    (change.mode != 0).then(|| format!("Passed over the submodule {path}; import it with --into")),
                );
                return Ok(Some(Incoming { path: renamed_from.unwrap_or(path), renamed_from: None, entry: None }));
            }
            git::SYMLINK => (FileKind::Symlink, 0o777),
            mode => (FileKind::File, if mode & 0o100 == 0 { 0o644 } else { 0o755 }),
        };
        let tx = self.scope.repo().read();
        let mut entry = arriving(kind, mode, tx.now);
        let old = tree::entry(&tx, &contexts::view(&tx, &line.name)?, renamed_from.as_ref().unwrap_or(&path))?;
        let like = old.map(|old| old.content).unwrap_or_default();
        self.scope.repo().store.space.require(0)?;
        entry.content = self.git.content(change, |bytes| tx.blobs().put_stream(bytes, like))?;
        Ok(Some(Incoming { path, renamed_from, entry: Some(entry) }))
    }

    /// Brings a context to the tree of a commit. `parents` are given if the commit is new.
    fn advance(&mut self, line: ImportedRef, id: &str, parents: Option<&[String]>) -> Result<()> {
        let _content = self.scope.repo().store.hold_content();
        let mut files = Vec::new();
        for change in self.git.changes(line.commit.as_deref(), id)? {
            files.extend(self.incoming(&line, &change)?);
        }
        let words = self.git.words(id)?;
        let tx = self.scope.repo().read();
        for file in &files {
            self.notes.extend(transfer::superseded(
                &tx,
                &contexts::view(&tx, &line.name)?,
                &file.path,
                file.entry.as_ref(),
            )?);
        }
        self.versions += self.change(&words.name(), |tx| {
            let view = contexts::view(tx, &line.name)?;
            let known =
                parents.unwrap_or_default().iter().map(|id| self.commit_record(tx, id)).collect::<Result<Vec<_>>>()?;
            let merged: Vec<_> = known.iter().skip(1).map(|parent| parent.view.clone()).collect();
            operations::backdate(tx, words.committed())?;
            let made = transfer::apply_commit(tx, &view, &files, &words, &merged)?;
            tx.describe(format!(
                "import {id:.10} {}",
                text::excerpt(text::lines(&words.message).next().unwrap_or_default())
            ));
            if parents.is_some() {
                let parents = known.iter().map(|parent| parent.seq).collect();
                let commit = ImportedCommit { seq: tx.seq, parents, view: view.at(tx.seq), words: words.clone() };
                transfer::note_imported_commit(tx, &self.into, id, &commit)?;
            }
            transfer::note_imported_ref(tx, &self.into, &ImportedRef { commit: Some(id.into()), ..line.clone() })
                .map(|()| made)
        })?;
        Ok(())
    }

    fn label(&mut self, tip: &Tip) -> Result<()> {
        match transfer::imported_ref(&self.scope.repo().read(), &self.into, &tip.name)? {
            Some(known) if known.commit.as_ref() != Some(&tip.commit) => {
                self.notes.insert(format!(
                    "The tag {} has moved, and the label `{}` stays",
                    short_name(&tip.name),
                    known.name
                ));
                Ok(())
            }
            Some(_) => Ok(()),
            None => self.change(self.scope.author, |tx| {
                let name = transfer::free_name(tx, &short_name(&tip.name))?;
                let commit = Some(tip.commit.clone());
                contexts::create_label(tx, &name, &self.commit_record(tx, &tip.commit)?.view)?;
                let annotation = tip.annotation.clone();
                transfer::note_imported_ref(
                    tx,
                    &self.into,
                    &ImportedRef { git_name: tip.name.clone(), name, commit, annotation },
                )
            }),
        }
    }

    /// Deletes the contexts of nameless lines whose last commits are in.
    fn drop_finished(&self) -> Result<()> {
        self.change(self.scope.author, |tx| {
            for (into, line) in transfer::imported_refs(tx)? {
                let last = line.git_name.strip_prefix(NAMELESS.as_bytes()).zip(line.commit.as_ref());
                if last.is_some_and(|(last, reached)| reached.as_bytes().starts_with(last)) {
                    transfer::forget_imported_ref(tx, &into, &line)?;
                }
            }
            Ok(())
        })
    }
}

pub fn import(scope: &Scope, source: &Path, into: ObjectPath) -> Result<ImportedHistory> {
    let repo = scope.repo();
    let mut git = Reader::open(source)?;
    let tips = git.tips()?;
    let Arrivals { new, older } = Arrivals::among(&repo.read(), &into, git.commits()?)?;
    let lines = lines(&new, &tips);
    let main = tips.first().map(|tip| tip.name.clone()).unwrap_or_default();
    let mut importer = Importer { scope, git, into, main, versions: 0, notes: BTreeSet::new() };
    for (done, ids) in new.iter().enumerate() {
        scope.go_on(&format!("Importing commit {} of {}", done + 1, new.len()))?;
        let name = &lines[ids[0].as_str()];
        importer.advance(importer.context_of(name, ids.get(1))?, &ids[0], Some(&ids[1..]))?;
        if name.ends_with(&ids[0].as_bytes()[..10]) {
            importer.drop_finished()?;
        }
    }
    importer.drop_finished()?;
    let mut names = Vec::new();
    for tip in &tips {
        let known = transfer::imported_ref(&repo.read(), &importer.into, &tip.name)?;
        if older.contains(&tip.commit) {
            importer.notes.insert(format!("Left out {}, which is at one of the older commits", short_name(&tip.name)));
        } else if tip.name.starts_with(git::TAGS) {
            importer.label(tip)?;
        } else if known.is_none_or(|known| known.commit.as_ref() != Some(&tip.commit)) {
            let line = importer.context_of(&tip.name, Some(&tip.commit))?;
            if line.commit.as_ref() != Some(&tip.commit) {
                importer.advance(line, &tip.commit, None)?;
            }
        }
        if let Some(ImportedRef { name, .. }) = transfer::imported_ref(&repo.read(), &importer.into, &tip.name)? {
            importer.notes.extend(
                (name.as_str() != short_name(&tip.name)).then(|| format!("{} is `{name}` here", short_name(&tip.name))),
            );
            names.push(NamedRef { git_name: text::printable(&tip.name), name: Spelled(name) });
        }
    }
    let Replaced { versions: replaced, labels } = replace_pointers(scope, &importer.git, &importer.into)?;
    notices::catch_up(repo, &scope.host.mount_points(), scope.progress)?;
    importer.change(scope.author, |tx| {
        let view = contexts::view(tx, &scope.context)?;
        transfer::settle(tx, &view, &importer.into)
    })?;
    repo.store.sync()?;
    let Importer { versions, mut notes, git, .. } = importer;
    let versions = versions + replaced;
    notes.extend(git.notes().iter().cloned());
    notes.extend((replaced > 0).then(|| {
        format!(
            "Replaced {} with what has been fetched since; the earlier versions stay pointers",
            text::count(replaced, "Git LFS pointer")
        )
    }));
    notes.extend(labels.iter().map(|name| {
        format!("The label `{name}` keeps its Git LFS pointers; an import into a new store would have their content")
    }));
    if !older.is_empty() {
        let commits = text::count(older.len(), "older commit");
        notes.insert(format!("Left out {commits} from before those that were imported earlier; an import into a new store has the whole history"));
    } else if git.is_shallow() {
        notes.insert("The clone is shallow, and older commits cannot be added later; for those, `git fetch --unshallow` before the first import".into());
    }
    notes.extend(tips.is_empty().then(|| "The repository has no commits; without --git its files come in".into()));
    if git.pointers > 0 {
        let pointers = text::count(git.pointers, "Git LFS pointer");
        notes.insert(format!(
            "Kept {pointers} whose content is not in the repository; run `git lfs fetch --all`, and import again"
        ));
    }
    Ok(ImportedHistory { commits: new.len(), versions, refs: names, lfs_pointers: git.pointers, notes })
}
