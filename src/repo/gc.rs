//! Finding the content that is still wanted, so that the store can reclaim the rest.
//!
//! The long part runs beside saves. They are held off only while what changed in the meantime is added.

use std::collections::HashSet;

use super::{Repo, Tx, tables};
use crate::error::Result;
use crate::model::{Content, Db, DraftRecord, Entry, FileKind, Hash, ObjectPath, Seq, Version, is_read_by_cadfs};
use crate::store::decode;

impl Tx<'_> {
    /// Calls `visit` for every version of every object.
    pub fn each_version(&self, mut visit: impl FnMut(&ObjectPath, &Version) -> Result<()>) -> Result<()> {
        for row in self.by_path(&tables::all_versions(), Seq::LIVE) {
            row.and_then(|(path, version)| visit(&path, &version))?;
        }
        for row in self.by_path(&tables::objects(), Seq::LIVE) {
            let (path, object) = row?;
            if object.borrowed.is_some() {
                self.versions_in(&path, &Db::PRIVATE)?.try_for_each(|version| visit(&path, &version?))?;
            }
        }
        Ok(())
    }

    /// Calls `visit` for all content that a version, an entry or an unfinished save names.
    /// Versions in the databases `elsewhere` do not count, unless they have to be readable at any time.
    pub(super) fn each_content(&self, elsewhere: &[Db], mut visit: impl FnMut(Content) -> Result<()>) -> Result<()> {
        let is_needed = |path: &ObjectPath, version: &Version| {
            !elsewhere.contains(&version.id.db) || is_read_by_cadfs(path.name()) || version.kind == FileKind::Symlink
        };
        self.each_version(|path, version| if is_needed(path, version) { visit(version.content) } else { Ok(()) })?;
        for row in self.scan(&tables::all_entries(), Seq::LIVE) {
            let (_, entry) = row?;
            if entry.is_present() && entry.version.is_none_or(|id| !elsewhere.contains(&id.db)) {
                visit(entry.content)?;
            }
        }
        self.values(&tables::drafts())?.iter().try_for_each(|record| visit(record.entry.content))
    }

    /// Calls `visit` for the content that operations from `first` on have named.
    fn each_content_since(&self, first: Seq, mut visit: impl FnMut(Content) -> Result<()>) -> Result<()> {
        for record in self.repo.store.records(first)? {
            for (key, value) in record?.rows {
                match (key[0], value) {
                    (tables::VERSIONS, Some(value)) => visit(decode::<Version>(&value)?.content)?,
                    (tables::DRAFTS, Some(value)) => visit(decode::<DraftRecord>(&value)?.entry.content)?,
                    (tables::ENTRIES, Some(value)) => {
                        Some(decode::<Entry>(&value)?)
                            .filter(Entry::is_present)
                            .map_or(Ok(()), |entry| visit(entry.content))?;
                    }
                    (tables::OBJECTS, Some(value)) if decode::<crate::model::Object>(&value)?.borrowed.is_some() => {
                        self.versions(&tables::path_of(&key))?.iter().try_for_each(|version| visit(version.content))?;
                    }
                    _ => {}
                }
            }
        }
        Ok(())
    }
}

impl Repo {
    /// While this is held, no content is removed or moved.
    pub fn hold_off_gc(&self) -> impl Sized {
        self.collector.lock()
    }

    /// Reclaims space and compresses harder. `open` gives the content that open files still read. What was fetched
    /// from the databases `elsewhere` goes too.
    pub fn collect(&self, elsewhere: &[Db], open: &dyn Fn() -> Vec<Content>, progress: &dyn Fn(&str)) -> Result<()> {
        let _one_at_a_time = self.hold_off_gc();
        if self.store.space.available()? < 64 << 20 {
            // Make room first: compressing anew needs some.
            self.sweep(elsewhere, open, false, progress)?;
        }
        self.sweep(elsewhere, open, true, progress)
    }

    fn sweep(
        &self,
        elsewhere: &[Db],
        open: &dyn Fn() -> Vec<Content>,
        recompress: bool,
        progress: &dyn Fn(&str),
    ) -> Result<()> {
        let store = &self.store;
        // If a list of segments cannot be read this fails, since there is no telling what it needs.
        let add = |live: &mut HashSet<Hash>, content| store.blobs.known_parts(content).map(|parts| live.extend(parts));
        let (start, mut live) = (self.read(), HashSet::new());
        progress("Finding what is in use");
        start.each_content(elsewhere, |content| add(&mut live, content))?;
        if recompress {
            store.recompress(&live, progress)?;
        }
        let mut doomed = store.others(&live)?;
        store.spare(&mut doomed, &live)?;
        {
            let (_no_saves, open, _no_commands) = (store.hold_saves(), open(), store.writer());
            let mut recent = HashSet::new();
            open.into_iter().try_for_each(|content| add(&mut recent, content))?;
            self.read().each_content_since(start.seq, |content| add(&mut recent, content))?;
            store.spare(&mut doomed, &recent)?;
            store.forget(&doomed);
        }
        progress("Rewriting packs");
        store.compact()
    }
}
