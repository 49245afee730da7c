//! Telling inotify's watchers of the changes that the kernel did not make itself.
//!
//! FUSE has no message for that, and the kernel raises events only for what a process does. So a *herald* goes through
//! the motions, and its requests change nothing. It "writes" a file that has changed in a watched directory. And since a
//! path that is bound anew gets another inode, it "unlinks" a watched inode that has been left behind, as an editor's
//! rename would, so that the watcher knows to look again.

use std::collections::{BTreeSet, HashSet};
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::sync::atomic::Ordering;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::state::{Body, Mount, News, Route, State};
use super::{Caller, Found, Ino, Vfs};
use crate::error::{Error, Result};
use crate::model::{CONTROL_DIR, Entry, FileKind, ObjectPath, View};
use crate::repo::{Changed, Tx, contexts, tree};

/// Past so many changed paths, each watched directory is compared whole.
const MOST_PATHS: usize = 10_000;

/// What the herald is to do, at a whole path.
#[derive(Debug, Serialize, Deserialize)]
pub enum Motion {
    Write(OsString),
    /// For a directory that has lost a name, and for what cannot safely be opened.
    Touch(OsString),
    Unlink(OsString),
}

fn looks(entry: Option<Entry>) -> Option<impl PartialEq> {
    entry.map(|entry| (entry.kind, entry.content, entry.meta.mode))
}

impl Mount {
    /// Notes that the plain paths have changed from `before`, at some paths or at any.
    pub fn note_news(&mut self, before: impl FnOnce() -> Option<View>, paths: Option<&BTreeSet<ObjectPath>>) {
        if self.news.is_none() && !self.options.is_run && paths.is_none_or(|paths| !paths.is_empty()) {
            self.news = before().map(|before| News { before, paths: Some(BTreeSet::new()) });
        }
        let Some(news) = &mut self.news else { return };
        news.paths.take_if(|known| paths.is_none_or(|paths| known.len() + paths.len() > MOST_PATHS));
        news.paths.iter_mut().for_each(|known| known.extend(paths.into_iter().flatten().cloned()));
    }

    /// As `note_news`, for an operation.
    pub fn note_change(&mut self, tx: &Tx, changed: &Changed) {
        let name = self.record.context.clone();
        let then = changed.seq.before();
        let is_reshaped = changed.contexts && !name.is_default();
        self.note_news(
            || Some(contexts::view(&tx.as_of(then), &name).ok()?.at(then)),
            (!is_reshaped).then_some(&changed.paths),
        );
    }

    fn whole_path(&self, path: &[u8]) -> OsString {
        self.options.point.join(OsStr::from_bytes(path)).into()
    }

    fn motions_in(&self, tx: &Tx, news: &News, view: &View, dir: &ObjectPath) -> Result<Vec<Motion>> {
        let paths: BTreeSet<_> = match &news.paths {
            Some(paths) => paths.iter().filter(|path| path.parent().as_ref() == Some(dir)).cloned().collect(),
            None => tree::children(tx, &news.before, dir)?
                .chain(tree::children(tx, view, dir)?)
                .map(|(path, _)| path)
                .collect(),
        };
        let mut motions = Vec::new();
        let mut has_lost_a_name = false;
        for path in paths {
            let now = tree::entry(tx, view, &path)?;
            // The past does not show unversioned files, so there is nothing to compare them with.
            if now.as_ref().is_some_and(|now| !now.is_shared())
                || looks(tree::entry(tx, &news.before, &path)?) == looks(now.clone())
            {
                continue;
            }
            match now {
                // While a program is open for writing, nobody can start it.
                Some(now) if now.kind == FileKind::File && now.meta.mode & 0o111 == 0 => {
                    motions.push(Motion::Write(self.whole_path(path.as_bytes())))
                }
                Some(_) => motions.push(Motion::Touch(self.whole_path(path.as_bytes()))),
                None => has_lost_a_name = true,
            }
        }
        motions.extend(has_lost_a_name.then(|| Motion::Touch(self.whole_path(dir.as_bytes()))));
        Ok(motions)
    }

    fn motions(&self, tx: &Tx, news: &News, watched: &HashSet<Ino>) -> Result<Vec<Motion>> {
        let view = self.view(tx, &Route::Active)?;
        let mut motions = Vec::new();
        for &ino in watched {
            let Ok(node) = self.inodes.get(ino) else { continue };
            let Some(path) = node.paths().first().filter(|_| node.route == Route::Active) else { continue };
            let is_bound = || {
                Ok::<_, Error>(
                    self.entry(tx, &Route::Active, &view, path)?.is_some_and(|entry| node.serves(&view, &entry)),
                )
            };
            match &node.body {
                Body::Dir(..) => motions.extend(self.motions_in(tx, news, &view, path)?),
                Body::File(file) if !file.is_dirty() && !is_bound()? => {
                    motions.push(Motion::Unlink(self.whole_path(format!("{CONTROL_DIR}/{ino}").as_bytes())));
                }
                _ => {}
            }
        }
        Ok(motions)
    }
}

impl Vfs {
    pub fn has_news(&self) -> bool {
        self.volume.state.lock().mount(self.id).is_ok_and(|mount| mount.news.is_some())
    }

    /// Takes the news, and returns what would tell the watchers of these inodes of it.
    pub fn take_news(&self, watched: &HashSet<Ino>) -> Result<Vec<Motion>> {
        let mut state = self.volume.state.lock();
        let mount = state.mount(self.id)?;
        mount.news.take().map_or(Ok(Vec::new()), |news| mount.motions(&self.volume.repo.read(), &news, watched))
    }

    /// Says which process is the herald, if any is. It has one thread.
    pub fn appoint_herald(&self, process: Option<u32>) {
        self.volume.herald.store(process.unwrap_or(u32::MAX), Ordering::Relaxed);
    }

    pub(super) fn is_herald(&self, caller: &Caller) -> bool {
        self.volume.herald.load(Ordering::Relaxed) == caller.thread
    }

    /// In the control directory, the herald finds any file's inode under its number.
    pub(super) fn lookup_by_number(&self, state: &mut State, name: &[u8]) -> Result<Found> {
        let mount = state.mount(self.id)?;
        let ino = std::str::from_utf8(name).ok().and_then(|name| name.parse().ok());
        match ino.filter(|ino| mount.inodes.get(*ino).is_ok_and(|node| node.as_file().is_some())) {
            Some(ino) => Ok(Found::Node(super::Attr {
                links: 1,
                keep: Duration::ZERO,
                ..mount.hand_out(&self.volume.repo.read(), ino)?
            })),
            None => Ok(Found::Missing(Duration::ZERO)),
        }
    }
}
