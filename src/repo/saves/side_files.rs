//! Keeping a SQLite database and its side files together.
//!
//! A version holds the database with its `-wal` or `-journal` applied, so it stands alone. When a command binds
//! another version, the side files go, so that they are never applied to it.

use crate::error::Result;
use crate::formats::sqlite::{self, Patch};
use crate::model::{Content, ObjectPath};
use crate::repo::transaction::Repo;
use crate::store::Draft;

/// The first bytes of what may be a SQLite database.
pub fn database_header(repo: &Repo, content: Content) -> Result<Vec<u8>> {
    repo.store.blobs.read(content, 0, sqlite::HEADER_BYTES)
}

/// `content` with its side files applied, if it is a database. `side` gives the content at a path.
pub fn fold_side_files(
    repo: &Repo,
    path: &ObjectPath,
    content: Content,
    side: impl Fn(&ObjectPath) -> Result<Option<Content>>,
) -> Result<Content> {
    // Whole pages only, which rules out most files without reading them.
    if content.size == 0 || !content.size.is_multiple_of(512) {
        return Ok(content);
    }
    type Parse = fn(sqlite::Source) -> Result<Option<Patch>>;
    for (suffix, parse) in [("-wal", sqlite::committed_in_wal as Parse), ("-journal", sqlite::rollback_in_journal)] {
        if let Some(side) = path.with_suffix(suffix).map_or(Ok(None), |path| side(&path))?
            && sqlite::is_database(&database_header(repo, content)?)
            && let Some(patch) = parse(&|offset, len| repo.store.blobs.read(side, offset, len))?
            && crate::store::check_size(patch.size).is_ok()
        {
            return patched(repo, content, side, &patch);
        }
    }
    Ok(content)
}

fn patched(repo: &Repo, content: Content, side: Content, patch: &Patch) -> Result<Content> {
    let blobs = &repo.store.blobs;
    let mut draft = Draft::new(repo.store.work.take()?, content);
    let mut apply = || {
        for (&offset, &source) in patch.pages.range(..patch.size) {
            draft.write(offset, &blobs.read(side, source, patch.page_size)?)?;
        }
        draft.set_size(patch.size)?;
        draft.store(blobs, content)
    };
    let result = apply();
    repo.store.work.give_back(draft.work);
    result
}
