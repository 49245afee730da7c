//! A mount as the place where commands run.

use std::path::{Path, PathBuf};

use super::{Caller, Vfs};
use crate::command::{self, Host, Invocation, Output};
use crate::error::Result;
use crate::model::{Content, Name, ObjectPath};
use crate::repo::upkeep::CutShort;
use crate::repo::{Changed, Repo};

impl Vfs {
    /// Runs a command, which sees every save that was closed before it.
    pub fn execute(&self, invocation: Invocation) -> Result<Output> {
        self.await_saves()?;
        command::execute(self, invocation)
    }

    /// Returns once every save that has been closed is recorded.
    pub fn await_saves(&self) -> Result<()> {
        self.volume.settle(&mut self.volume.state.lock(), &Caller::daemon(), self.id, &ObjectPath::root())
    }
}

impl Host for Vfs {
    fn repo(&self) -> &Repo {
        &self.volume.repo
    }

    fn mount_point(&self) -> &Path {
        &self.options.point
    }

    fn mount_points(&self) -> Vec<PathBuf> {
        self.volume.mount_points()
    }

    fn context(&self) -> Result<Name> {
        Ok(self.volume.state.lock().mount(self.id)?.record.context.clone())
    }

    fn contexts_in_use(&self) -> Vec<Name> {
        self.volume.state.lock().mounts.values().map(|mount| mount.record.context.clone()).collect()
    }

    fn switch(&self, name: &Name) -> Result<()> {
        Vfs::switch(self, name)
    }

    fn changed(&self, changed: &Changed) {
        self.volume.state.lock().let_go(self.id, &changed.paths);
        self.volume.tell(changed);
    }

    fn stuck_saves(&self) -> Vec<CutShort> {
        let mut state = self.volume.state.lock();
        let stuck = state.editing.clone().into_iter().filter_map(|key| {
            let (file, paths) = state.file(key).ok()?;
            let edit = file.edit.as_ref().filter(|_| file.writers.is_empty())?;
            let error = edit.failed.as_ref().or(edit.deferred.as_ref())?;
            Some(CutShort {
                path: paths.first()?.clone(),
                cause: error.cause().into(),
                file: edit.work.file.path().into(),
            })
        });
        stuck.collect()
    }

    fn open_content(&self) -> Vec<Content> {
        self.volume.open_content()
    }
}

impl super::Volume {
    /// What the files that are open, in any mount, read.
    pub fn open_content(&self) -> Vec<Content> {
        let state = self.state.lock();
        // A read-only mount is not told of opens.
        let open = state.mounts.values().flat_map(|mount| {
            mount.inodes.files().filter(|file| mount.options.read_only || file.readers > 0 || file.is_in_use())
        });
        open.map(|file| file.content).collect()
    }
}
