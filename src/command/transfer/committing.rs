//! From files of the store to commits of git.

use std::collections::HashMap;

use crate::error::Result;
use crate::git::{self, Mark, Writer};
use crate::model::{Content, Entry, FileKind, ObjectPath, Signed, Time};
use crate::repo::Tx;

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

pub struct Committer<'a> {
    tx: &'a Tx<'a>,
    /// It becomes the top of the repository.
    dir: &'a ObjectPath,
    pub git: &'a mut Writer,
    blobs: HashMap<Content, Mark>,
    pub commits: usize,
}

impl<'a> Committer<'a> {
    pub fn new(tx: &'a Tx<'a>, dir: &'a ObjectPath, git: &'a mut Writer) -> Self {
        Self { tx, dir, git, blobs: HashMap::new(), commits: 0 }
    }

    /// `files` are those that differ from the first parent's.
    pub fn commit(&mut self, words: &Signed, parents: &[Mark], files: &Files) -> Result<Mark> {
        let mut listed = Vec::new();
        for (path, entry) in files {
            let kept = entry.as_ref().filter(|entry| matches!(entry.kind, FileKind::File | FileKind::Symlink));
            let file = kept
                .filter(|entry| !self.tx.blobs().is_purged(entry.content))
                .map(|entry| self.blob(entry))
                .transpose()?;
            listed.push((path.below(self.dir).unwrap_or_default(), file));
        }
        self.commits += 1;
        self.git.commit(words, parents, &listed)
    }

    fn blob(&mut self, Entry { kind, content, meta, .. }: &Entry) -> Result<(u32, Mark)> {
        if !self.blobs.contains_key(content) {
            self.blobs.insert(*content, self.git.blob(content.size, self.tx.blobs().reader(*content))?);
        }
        let regular = if meta.mode & 0o100 == 0 { 0o100_644 } else { 0o100_755 };
        Ok((if *kind == FileKind::Symlink { git::SYMLINK } else { regular }, self.blobs[content]))
    }
}
