//! Git LFS pointers that an earlier import had to keep, and whose content has been fetched since.

use crate::command::scope::Scope;
use crate::error::{Kind, Result};
use crate::git::{LONGEST_POINTER, Reader};
use crate::model::{Content, FileKind, ImportedRef, Name, ObjectPath, View};
use crate::repo::{Tx, contexts, transfer, tree};

#[derive(Default)]
pub struct Replaced {
    pub versions: usize,
    /// The labels that have such pointers, and cannot change.
    pub labels: Vec<Name>,
}

struct Pointer {
    path: ObjectPath,
    mode: u16,
    bytes: Vec<u8>,
}

/// The files beneath `into` that point to something which is there now.
fn resolvable(tx: &Tx, view: &View, git: &Reader, into: &ObjectPath) -> Result<Vec<Pointer>> {
    let mut found = Vec::new();
    for (path, entry) in tree::walk(tx, view, into)? {
        let is_small = entry.kind == FileKind::File && entry.content.size <= LONGEST_POINTER;
        if is_small && tx.blobs().is_here(entry.content)? {
            let bytes = tx.blobs().read(entry.content, 0, LONGEST_POINTER as usize)?;
            found.extend(git.large_file(&bytes).map(|_| Pointer { path, mode: entry.meta.mode, bytes }));
        }
    }
    Ok(found)
}

/// Gives each such file in the branches' contexts a version with its content.
pub fn replace_pointers(scope: &Scope, git: &Reader, into: &ObjectPath) -> Result<Replaced> {
    let repo = scope.repo();
    let mut replaced = Replaced::default();
    let lines =
        transfer::imported_refs(&repo.read())?.into_iter().filter(|(dir, _)| dir == into && git.has_large_files());
    for (_, ImportedRef { name, .. }) in lines {
        let tx = repo.read();
        let Ok(view) = contexts::view(&tx, &name) else { continue };
        let pointers = resolvable(&tx, &view, git, into)?;
        if view.own.is_none() {
            replaced.labels.extend((!pointers.is_empty()).then_some(name));
            continue;
        }
        for Pointer { path, mode, bytes } in pointers {
            scope.go_on(&format!("Importing {path}"))?;
            repo.store.space.require(0)?;
            let _content = repo.store.hold_content();
            let content = tx.blobs().put_stream(git.large_file(&bytes).ok_or(Kind::NotFound)?, Content::default())?;
            let mut whole = transfer::arriving(FileKind::File, mode, tx.now);
            whole.content = content;
            replaced.versions += scope.change(|tx, _| {
                let is_new = transfer::import_entry(tx, &view, &path, &whole)?;
                tx.describe(format!("import the content of {path}"));
                Ok(usize::from(is_new))
            })?;
        }
    }
    Ok(replaced)
}
