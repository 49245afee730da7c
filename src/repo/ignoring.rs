//! Which files are unversioned, and what becomes of those that exist when the patterns change.
//!
//! A file that comes to be ignored keeps its versions until it is saved or pruned, so a slip in a pattern costs
//! nothing. One that ceases to be ignored gets a version unasked.

use super::{Changed, Repo, Tx, tables};
use crate::error::{Result, fail};
use crate::model::{
    Entry, FileKind, GITIGNORE_FILE, IGNORE_FILE, Litter, Meta, ObjectPath, Patterns, Presence, SETTINGS_FILE, Seq,
    View, is_policy_file,
};
use crate::{sys, text};

/// So many files get their first versions in one record.
const BATCH: usize = 1000;

impl Tx<'_> {
    /// Whether saves to `path` make versions. The nearest `.cadfsignore` that mentions it decides.
    pub fn is_versioned(&self, view: &View, path: &ObjectPath, is_dir: bool) -> Result<bool> {
        if path.is_in_git() || is_policy_file(path.name()) {
            return Ok(!path.is_in_git());
        }
        let is_ignored = match self.is_ignored_by_patterns(view, path, is_dir)? {
            Some(verdict) => verdict,
            None => self.is_litter(view, path, is_dir)?,
        };
        Ok(!is_ignored || self.object(path)?.is_some_and(|object| object.converted))
    }

    fn is_ignored_by_patterns(&self, view: &View, path: &ObjectPath, is_dir: bool) -> Result<Option<bool>> {
        for dir in path.ancestors() {
            let patterns = self.ignores(view, &dir, IGNORE_FILE)?;
            if let Some(verdict) = patterns.and_then(|patterns| patterns.verdict(path.below(&dir)?, is_dir)) {
                return Ok(Some(verdict));
            }
        }
        Ok((self.settings(view)?.gitignore && self.is_ignored_by_git(view, path, is_dir)?).then_some(true))
    }

    /// For git, no exception reaches into a directory that is ignored.
    fn is_ignored_by_git(&self, view: &View, path: &ObjectPath, is_dir: bool) -> Result<bool> {
        let mut files = Vec::new();
        for dir in path.ancestors() {
            files.extend(self.ignores(view, &dir, GITIGNORE_FILE)?.map(|patterns| (dir, patterns)));
        }
        let is_ignored = |place: &ObjectPath, is_dir| {
            let mut above = files.iter().filter(|(dir, _)| dir != place);
            above.find_map(|(dir, patterns)| patterns.own_verdict(place.below(dir)?, is_dir)) == Some(true)
        };
        Ok(is_ignored(path, is_dir) || path.ancestors().any(|dir| is_ignored(&dir, true)))
    }

    fn is_litter(&self, view: &View, path: &ObjectPath, is_dir: bool) -> Result<bool> {
        // A file that is being saved may be away for a moment.
        let file_at = |path: &ObjectPath| {
            self.last_entry(view, path).map(|entry| entry.filter(|entry| entry.kind == FileKind::File))
        };
        Ok(match Litter::of(path, is_dir) {
            None => false,
            Some(Litter::Certain) => true,
            Some(Litter::BesideProject(files)) => {
                files.iter().map(file_at).collect::<Result<Vec<_>>>()?.iter().any(Option::is_some)
            }
            Some(Litter::BesideDatabase(file)) => {
                file_at(&file)?.is_some_and(|database| database.content.size.is_multiple_of(512))
            }
        })
    }

    /// Whether the file has no version, or its next save will make none.
    pub fn is_unprotected(&self, view: &View, path: &ObjectPath, entry: &Entry) -> Result<bool> {
        Ok(entry.presence == Presence::Unversioned || !self.is_versioned(view, path, entry.is_dir())?)
    }

    /// The unprotected files at or beneath `path`, apart from git's.
    pub fn unversioned_within(&self, view: &View, path: &ObjectPath) -> Result<Vec<ObjectPath>> {
        let mut found = Vec::new();
        let mut pending = Vec::from_iter(self.visible(view, path)?.map(|entry| (path.clone(), entry)));
        while let Some((path, entry)) = pending.pop() {
            if path.is_in_git() {
                continue;
            }
            if entry.is_dir() {
                pending.extend(self.children(view, &path)?);
            } else if self.is_unprotected(view, &path, &entry)? {
                found.push(path);
            }
        }
        found.sort();
        Ok(found)
    }

    /// Takes out the rows that a pattern has come to ignore, and returns the files among them.
    pub(super) fn take_ignored(&self, view: &View, rows: &mut Vec<(ObjectPath, Entry)>) -> Result<Vec<ObjectPath>> {
        let mut ignored = Vec::new();
        for (path, entry) in std::mem::take(rows) {
            if path.is_root() || self.is_versioned(view, &path, entry.is_dir())? {
                rows.push((path, entry));
            } else if !entry.is_dir() && entry.is_present() {
                ignored.push(path);
            }
        }
        Ok(ignored)
    }

    /// Adds lines to the `.cadfsignore` at the top, unless it ends with them.
    pub fn ignore(&mut self, view: &View, lines: &[String]) -> Result<()> {
        let path = ObjectPath::root().join(IGNORE_FILE.as_bytes())?;
        let old = self.entry(view, &path)?;
        if let Some(fault) = old.as_ref().and_then(|old| Self::unusable(old.kind, old.content)) {
            fail!(Invalid, "{path}: {fault}"; "mend that first");
        }
        self.check_lock(&path)?;
        let like = old.as_ref().map(|old| old.content).unwrap_or_default();
        let original = self.blobs().read(like, 0, like.size as usize)?;
        let mut text = text::typed(&original);
        for line in lines {
            if let Some(fault) = Patterns::parse(line.as_bytes()).faults.first() {
                let fault = fault.trim_start_matches("line 1: ");
                fail!(Invalid, "that is not a pattern: {fault}"; "write it as in .gitignore, in quotes");
            }
            // An earlier copy of the line stands unless an exception follows it.
            if !text.lines().rev().take_while(|old| old == line || !old.starts_with('!')).any(|old| old == line) {
                text += if text.is_empty() || text.ends_with('\n') { "" } else { "\n" };
                text += &format!("{line}\n");
            }
        }
        if text == text::typed(&original) {
            return Ok(());
        }
        let content = self.blobs().put_stream(text::saved_like(&text, &original).as_slice(), like)?;
        let mut meta = old.map_or_else(|| Meta::new(0o644, sys::own_uid(), sys::own_gid(), self.now), |old| old.meta);
        meta.touch(self.now);
        let summary = self.summary.clone();
        self.touch_parent(view, &path)?;
        self.save(view, &path, Entry { content, ..Entry::new(FileKind::File, meta, self.new_file(&path)) }, None)?;
        self.summary = summary;
        Ok(())
    }

    /// Notes if this operation has changed a file that holds patterns.
    pub(super) fn note_patterns(&mut self, changed: &Changed) -> Result<()> {
        let holds_patterns = |path: &ObjectPath| {
            [IGNORE_FILE, GITIGNORE_FILE, SETTINGS_FILE].iter().any(|name| name.as_bytes() == path.name())
        };
        if changed.paths.iter().any(holds_patterns) {
            self.put(tables::patterns_changed(), &self.seq.clone())
        } else {
            Ok(())
        }
    }

    /// Gives a file its first version, if it is unversioned and nothing ignores it.
    fn protect(&mut self, view: &View, path: &ObjectPath) -> Result<()> {
        match self.entry(view, path)?.filter(|entry| entry.presence == Presence::Unversioned) {
            Some(entry) if !self.is_versioned(view, path, entry.is_dir())? => Ok(()),
            Some(entry) if entry.is_dir() => {
                self.set_entry(view, path, Entry { presence: Presence::Versioned, ..entry }).map(drop)
            }
            Some(entry) => self.save(view, path, entry, None).map(drop),
            None => Ok(()),
        }
    }
}

impl Repo {
    /// If the patterns have changed, gives versions to the files that they no longer ignore. It is no operation, so
    /// `undo` goes on meaning what a person last did.
    pub fn protect_unignored(&self, tell: &dyn Fn(&Changed)) -> Result<()> {
        let start = self.read();
        let Some(changed_at) = start.get(&tables::patterns_changed())? else { return Ok(()) };
        for view in start.working_views()? {
            let mut due = Vec::new();
            for row in start.by_path(&tables::entries(view.writable()?), Seq::LIVE) {
                let (path, entry) = row?;
                if entry.presence == Presence::Unversioned && start.is_versioned(&view, &path, entry.is_dir())? {
                    due.push(path);
                }
            }
            for batch in due.chunks(BATCH) {
                let ((), changed) = self.change(&sys::user_name(sys::own_uid()), |tx| {
                    batch.iter().try_for_each(|path| tx.protect(&view, path))?;
                    tx.summary = None;
                    Ok(())
                })?;
                tell(&changed);
            }
        }
        let finish = |tx: &mut Tx| match tx.get(&tables::patterns_changed())? == Some(changed_at) {
            true => tx.remove(tables::patterns_changed()),
            false => Ok(()),
        };
        self.change("", finish).map(drop)
    }
}
