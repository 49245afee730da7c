//! Saves that come after a colleague has removed or renamed the file, from a tool that had it loaded.
//!
//! Such a save looks like a new file with the same name, so the two are told apart by their bytes.

use super::conflicts::Conflict;
use super::relocating::has_twin;
use super::tables;
use crate::error::Result;
use crate::formats::nearness::Profile;
use crate::model::{Content, Db, Entry, ObjectPath, Taken};
use crate::repo::transaction::Tx;
use crate::repo::{saves, versions};
/// A larger file may be packed, and then nothing shows what it was made from.
const LARGEST_COMPARED: u64 = 16 << 10;

/// For a file that is leaving the own tree through a colleague's check-in.
pub(super) fn note_taken(tx: &mut Tx, from: &ObjectPath, entry: &Entry, to: Option<&ObjectPath>) -> Result<()> {
    // A copy that is put back under the new name is then held against the version that was here.
    if let Some(to) = to {
        let opened = saves::last_opened(tx, from)?.or(entry.version.clone());
        if has_twin(tx, from, to, opened.as_ref())? {
            saves::note_opened(tx, to, opened.as_ref())?;
        }
    }
    tx.put(tables::taken_away(from), &Taken { content: entry.content, to: to.cloned() })
}

fn may_be_made_from(tx: &Tx, new: Content, old: Content) -> Result<bool> {
    // What has never been fetched has never been loaded.
    if !tx.blobs().has(old)? || !tx.blobs().is_here(new)? {
        return Ok(false);
    }
    let scale = new.size.max(old.size);
    let profile = |content| Profile::of(tx.blobs().reader(content), scale);
    Ok(new.size.min(old.size) > LARGEST_COMPARED || profile(new)?.is_related(&profile(old)?))
}

/// For a file that the shared tree lacks.
pub(super) fn late_save(tx: &Tx, db: &Db, path: &ObjectPath, own: &Entry) -> Result<Option<Conflict>> {
    let Some(Taken { content, to }) = tx.get(&tables::taken_away(path))? else { return Ok(None) };
    let is_restored = versions::newest_in(tx, path, db, |shared| shared.content == own.content)?.is_some();
    let is_late = !is_restored && may_be_made_from(tx, own.content, content)?;
    Ok(is_late.then(|| to.map_or(Conflict::RemovedThere, Conflict::RenamedThere)))
}
