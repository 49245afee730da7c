//! Changing a mount's active context. Nothing is rewritten, and each file finds out at its next lookup.

use super::invalidate::COMMAND_PATIENCE;
use super::state::{Mount, Route};
use super::{Caller, Vfs};
use crate::error::Result;
use crate::model::{Name, ObjectPath};
use crate::repo::{Tx, contexts, tree};

impl Mount {
    /// Lets the tools that are writing temporaries, which `entered` does not have, go on to rename them.
    fn note_unfinished_files(&mut self, tx: &Tx, entered: &Name) -> Result<()> {
        let entered = contexts::view(tx, entered)?;
        for node in self.writing.iter().filter_map(|ino| self.inodes.get(*ino).ok()) {
            if let (Route::Active, Some(file), [path]) = (&node.route, node.as_file(), node.paths())
                && file.entry.version.is_none()
                && let Some(writer) = file.writers.first()
                && tree::entry(tx, &entered, path)?.is_none()
            {
                self.stranded.note_unfinished(&file.home, path, writer.process);
            }
        }
        Ok(())
    }
}

impl Vfs {
    pub(super) fn switch(&self, name: &Name) -> Result<()> {
        if self.options.is_run {
            crate::error::fail!(Refused, "a run stays in the context that it began in"; "use `cadfs run --context`");
        }
        let volume = &self.volume;
        contexts::view(&volume.repo.read(), name)?;
        // What has been written so far belongs to the old context, and must not show in the new one.
        self.write_back_all();
        let mut state = volume.state.lock();
        volume.settle(&mut state, &Caller::daemon(), self.id, &ObjectPath::root())?;
        let mount = state.mount(self.id)?;
        if mount.record.context == *name {
            return Ok(());
        }
        mount.note_unfinished_files(&volume.repo.read(), name)?;
        let left = mount.record.context.clone();
        let last_mtime = mount.depart(&volume.repo, |tx| Ok(contexts::view(tx, &left)?.at(tx.seq.before())), name)?;
        if let Err(error) = mount.nudge(&volume.repo.read(), &Route::Active, None) {
            log::error!("{error}");
        }
        let before = mount.record.departures.first().map(|departure| departure.view.clone());
        mount.note_news(|| before, None);
        // Under the lock, so that no lookup is answered from the new context while old names are still good.
        let notice = mount.review_all(&volume.repo.read());
        drop(state);
        volume.courier.deliver(notice.into_iter().collect(), COMMAND_PATIENCE);
        self.clock().outlast(last_mtime);
        Ok(())
    }

    /// Has the kernel send what it holds of every file that is open for writing.
    pub fn write_back_all(&self) {
        let open = self.volume.state.lock().mount(self.id).map(|mount| mount.writing.clone());
        open.into_iter().flatten().for_each(|ino| self.write_back(ino));
    }

    pub(super) fn write_back(&self, ino: super::Ino) {
        let kernel = self
            .volume
            .state
            .lock()
            .mount(self.id)
            .ok()
            .and_then(|m| m.kernel.clone().filter(|_| m.writing.contains(&ino)));
        kernel.inspect(|kernel| kernel.write_back(ino));
    }
}
