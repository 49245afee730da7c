//! From files of the store to commits of git.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use crate::error::{Kind, Result};
use crate::git::{self, Blob, Mark, Workbench, Writer};
use crate::model::{Content, Entry, FileKind, ObjectPath, Signed, Time, View};
use crate::repo::{Tx, tree};
use crate::text;

/// No more than this is read of a file of attributes, or looked through for line ends.
const LONGEST_RULES: usize = 16 << 20;

/// Each path with what it has become.
pub type Files = Vec<(ObjectPath, Option<Entry>)>;

pub fn words(author: &str, time: Time, message: &str) -> Signed {
    let signature = format!("{} <> {} +0000", author.replace(['<', '>', '\n'], ""), time.seconds().max(0));
    Signed { committer: signature.into(), message: format!("{message}\n").into(), ..Signed::default() }
}

/// git refuses to check these out.
pub fn drop_gits(files: &mut Files) {
    files.retain(|(path, _)| {
        !path.as_bytes().split(|&byte| byte == b'/').any(|name| name.eq_ignore_ascii_case(b".git"))
    });
}

/// The files of attributes that bear on some paths.
type Rules = Vec<(ObjectPath, Content)>;

pub struct Committer<'a> {
    tx: &'a Tx<'a>,
    /// It becomes the top of the repository.
    dir: &'a ObjectPath,
    pub git: &'a mut Writer,
    blobs: HashMap<Content, Mark>,
    /// It is made when some file first has attributes.
    bench: Option<Workbench>,
    pub commits: usize,
    /// What a checkout gives otherwise than the mount had it.
    pub notes: BTreeSet<String>,
}

impl<'a> Committer<'a> {
    pub fn new(tx: &'a Tx<'a>, dir: &'a ObjectPath, git: &'a mut Writer) -> Self {
        Self { tx, dir, git, blobs: HashMap::new(), bench: None, commits: 0, notes: BTreeSet::new() }
    }

    /// `files` are those that differ from the first parent's, and `view` is the whole tree.
    pub fn commit(&mut self, words: &Signed, parents: &[Mark], files: &Files, view: &View) -> Result<Mark> {
        let mut files: BTreeMap<_, _> = files.iter().cloned().collect();
        // Under other attributes, the same bytes may be another blob.
        let reattributed =
            files.keys().filter(|path| git::is_attributes_file(path.as_bytes())).filter_map(ObjectPath::parent);
        for dir in reattributed.collect::<Vec<_>>() {
            let beneath =
                tree::walk(self.tx, view, &dir)?.into_iter().filter(|(_, entry)| entry.kind == FileKind::File);
            let mut beneath: Files = beneath.map(|(path, entry)| (path, Some(entry))).collect();
            drop_gits(&mut beneath);
            files.extend(beneath);
        }
        let purged = files
            .iter()
            .filter(|(_, entry)| entry.as_ref().is_some_and(|entry| self.tx.blobs().is_purged(entry.content)));
        self.notes.extend(purged.map(|(path, _)| format!("Left out a version of {path}, which has been purged")));
        let is_kept = |entry: &Entry| {
            matches!(entry.kind, FileKind::File | FileKind::Symlink) && !self.tx.blobs().is_purged(entry.content)
        };
        files.values_mut().for_each(|entry| drop(entry.take_if(|entry| !is_kept(entry))));
        let mut converted = self.convert(&files, view)?;
        let mut listed = Vec::new();
        for (path, entry) in &files {
            let file = entry.as_ref().map(|entry| self.blob(entry, converted.remove(path))).transpose()?;
            listed.push((self.inner(path), file));
        }
        self.commits += 1;
        self.git.commit(words, parents, &listed)
    }

    fn inner<'p>(&self, path: &'p ObjectPath) -> &'p [u8] {
        path.below(self.dir).unwrap_or_default()
    }

    fn rules<'p>(&self, paths: impl Iterator<Item = &'p ObjectPath>, view: &View) -> Result<Rules> {
        let dirs: BTreeSet<_> = paths.flat_map(ObjectPath::ancestors).filter(|dir| dir.is_within(self.dir)).collect();
        let mut rules = Rules::new();
        for file in dirs.iter().filter_map(|dir| dir.join(git::ATTRIBUTES_FILE).ok()) {
            let entry = tree::entry(self.tx, view, &file)?.filter(|entry| entry.kind == FileKind::File);
            rules.extend(entry.map(|entry| (file, entry.content)));
        }
        Ok(rules)
    }

    /// Has git store the files whose blobs, by their attributes, are not simply their bytes.
    fn convert(
        &mut self,
        files: &BTreeMap<ObjectPath, Option<Entry>>,
        view: &View,
    ) -> Result<HashMap<ObjectPath, String>> {
        let blobs = self.tx.blobs();
        let regular = || {
            files.iter().filter_map(|(path, entry)| {
                Some((path, entry.as_ref().filter(|entry| entry.kind == FileKind::File)?.content))
            })
        };
        let rules = self.rules(regular().map(|(path, _)| path), view)?;
        let mut converted = HashMap::new();
        if rules.is_empty() {
            return Ok(converted);
        }
        let bench = self.bench.take().map_or_else(|| self.git.workbench(), Ok)?;
        let texts =
            rules.iter().map(|(_, content)| blobs.read(*content, 0, LONGEST_RULES)).collect::<Result<Vec<_>>>()?;
        bench.lay_out(rules.iter().zip(&texts).map(|((path, _), text)| (self.inner(path), text.as_slice())))?;
        let attributes = bench.attributes(regular().map(|(path, _)| self.inner(path)))?;
        for (path, content) in regular() {
            let Some(own) = attributes.get(self.inner(path)) else { continue };
            let value = |name: &str| own.get(name).map(String::as_str).filter(|value| *value != "unset");
            // Under `text=auto`, git leaves a blob alone that has CRLF already.
            let has_line_ends = value("eol") == Some("crlf")
                || (value("text") != Some("auto") && ["text", "crlf", "eol"].iter().any(|name| value(name).is_some()));
            let is_plain = || {
                value("eol") != Some("crlf")
                    && content.size <= LONGEST_RULES as u64
                    && blobs.read(content, 0, LONGEST_RULES).is_ok_and(|bytes| !bytes.contains(&b'\r'))
            };
            if !["ident", "working-tree-encoding", "filter"].iter().any(|name| value(name).is_some())
                && (!has_line_ends || is_plain())
            {
                continue;
            }
            match bench.add(self.inner(path), blobs.reader(content)) {
                Ok((id, is_lossy)) => {
                    self.notes
                        .extend(is_lossy.then(|| format!("{path} has other line ends in git, as its attributes ask")));
                    converted.insert(path.clone(), id);
                }
                Err(error) if error.kind == Kind::Invalid => drop(self.notes.insert(format!(
                    "{path} does not fit its attributes: {}",
                    text::excerpt(error.cause().as_bytes())
                ))),
                Err(error) => return Err(error),
            }
        }
        self.bench = Some(bench);
        Ok(converted)
    }

    fn blob(&mut self, Entry { kind, content, meta, .. }: &Entry, stored: Option<String>) -> Result<(u32, Blob)> {
        let regular = if meta.mode & 0o100 == 0 { 0o100_644 } else { 0o100_755 };
        let mode = if *kind == FileKind::Symlink { git::SYMLINK } else { regular };
        if let Some(id) = stored {
            return Ok((mode, Blob::Stored(id)));
        }
        if !self.blobs.contains_key(content) {
            self.blobs.insert(*content, self.git.blob(content.size, self.tx.blobs().reader(*content))?);
        }
        Ok((mode, Blob::Marked(self.blobs[content])))
    }
}

/// What there is to say of the files that git finds changed in its own checkout.
pub fn unclean(changed: Vec<String>) -> impl Iterator<Item = String> {
    changed.into_iter().map(|path| format!("git finds {path} changed already, since it does not fit its attributes"))
}
