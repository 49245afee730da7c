//! Saves that cadfs itself makes when what is ignored changes.

use super::save::save;
use crate::error::{Result, fail};
use crate::model::{Entry, FileKind, IGNORE_FILE, Meta, ObjectPath, Patterns, Presence, Seq, View};
use crate::repo::transaction::{Changed, Repo, Tx};
use crate::repo::{contexts, databases, tree, versions};
use crate::{sys, text};

/// So many files get their first versions in one record.
const BATCH: usize = 1000;

/// Adds lines to the `.cadfsignore` at the top, unless it ends with them.
pub fn ignore(tx: &mut Tx, view: &View, lines: &[String]) -> Result<()> {
    let path = ObjectPath::root().join(IGNORE_FILE.as_bytes())?;
    let old = tree::entry(tx, view, &path)?;
    if let Some(fault) = old.as_ref().and_then(|old| tree::unusable(old.kind, old.content)) {
        fail!(Invalid, "{path}: {fault}"; "mend that first");
    }
    databases::check_lock(tx, &path)?;
    let like = old.as_ref().map(|old| old.content).unwrap_or_default();
    let original = tx.blobs().read(like, 0, like.size as usize)?;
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
    let content = tx.blobs().put_stream(text::saved_like(&text, &original).as_slice(), like)?;
    let mut meta = old.map_or_else(|| Meta::new(0o644, sys::own_uid(), sys::own_gid(), tx.now), |old| old.meta);
    meta.touch(tx.now);
    let summary = tx.summary.clone();
    tree::touch_parent(tx, view, &path)?;
    save(tx, view, &path, Entry { content, ..Entry::new(FileKind::File, meta, tx.new_file(&path)) }, None)?;
    tx.summary = summary;
    Ok(())
}

/// Gives a file its first version, if it is unversioned and nothing ignores it.
fn protect(tx: &mut Tx, view: &View, path: &ObjectPath) -> Result<()> {
    match tree::entry(tx, view, path)?.filter(|entry| entry.presence == Presence::Unversioned) {
        Some(entry) if !tree::is_versioned(tx, view, path, entry.is_dir())? => Ok(()),
        Some(entry) if entry.is_dir() => {
            tree::set_entry(tx, view, path, Entry { presence: Presence::Versioned, ..entry }).map(drop)
        }
        Some(entry) => save(tx, view, path, entry, None).map(drop),
        None => Ok(()),
    }
}

/// If the patterns have changed, gives versions to the files that they no longer ignore. It is no operation, so
/// `undo` goes on meaning what a person last did.
pub fn protect_unignored(repo: &Repo, tell: &dyn Fn(&Changed)) -> Result<()> {
    let start = repo.read();
    let Some(changed_at) = tree::patterns_changed(&start)? else { return Ok(()) };
    for view in contexts::working_views(&start)? {
        let mut due = Vec::new();
        for row in tree::rows(&start, view.writable()?, Seq::LIVE) {
            let (path, entry) = row?;
            if entry.presence == Presence::Unversioned && tree::is_versioned(&start, &view, &path, entry.is_dir())? {
                // A directory that a colleague has removed stays only for the unversioned files in it.
                let shared = tree::last_entry(&start, &databases::shared_view(&start)?, &path)?;
                due.extend((!entry.is_dir() || shared.is_none_or(|shared| shared.is_present())).then_some(path));
            }
        }
        for batch in due.chunks(BATCH) {
            let ((), changed) = repo.change(&repo.surroundings.user, |tx| {
                batch.iter().try_for_each(|path| protect(tx, &view, path))?;
                tx.summary = None;
                Ok(())
            })?;
            tell(&changed);
        }
    }
    repo.change("", |tx| tree::settle_patterns(tx, changed_at)).map(drop)
}

/// Gives an unversioned file its first version, and versions its saves from now on.
pub fn convert(tx: &mut Tx, view: &View, path: &ObjectPath) -> Result<Entry> {
    tree::refuse_git(path)?;
    let entry = match tree::visible(tx, view, path)? {
        None => fail!(NotFound, "{path} does not exist"; "`cadfs create {path:#}` makes a new object"),
        Some(entry) if entry.is_dir() => fail!(IsDirectory, "{path} is a directory"; "convert the files in it"),
        Some(entry) if tree::is_unprotected(tx, view, path, &entry)? => entry,
        Some(_) => fail!(Exists, "{path} is already versioned"; "`cadfs log {path:#}` lists its versions"),
    };
    versions::edit_object(tx, path, |object| object.converted = true)?;
    save(tx, view, path, entry, None)
}
