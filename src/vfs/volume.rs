//! What the mounts of one store share, and their comings and goings.

use std::collections::HashSet;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;

use parking_lot::{Condvar, Mutex};

use super::state::{Courier, Hold, Inodes, Kernel, Misses, Mount, Mtimes, Route, State, Stranded};
use super::{Options, Vfs};
use crate::error::{Error, Kind, Result, fail};
use crate::model::{MountRecord, Name, ObjectPath, View};
use crate::repo::validation::Sandbox;
use crate::repo::{Repo, contexts, tree};
use crate::sys::clock::Clock;

pub struct Volume {
    pub repo: Repo,
    pub(super) state: Mutex<State>,
    /// Signalled when a save has been recorded, or has failed.
    pub(super) settled: Condvar,
    pub(super) courier: Courier,
    /// The process whose requests only serve to raise events for watchers.
    pub(super) herald: AtomicU32,
}

impl Volume {
    pub fn new(repo: Repo) -> Result<Arc<Self>> {
        Ok(Arc::new(Self {
            repo,
            state: Mutex::default(),
            settled: Condvar::new(),
            courier: Courier::start()?,
            herald: u32::MAX.into(),
        }))
    }

    pub fn mount_points(&self) -> Vec<std::path::PathBuf> {
        self.state.lock().mounts.values().map(|mount| mount.options.point.clone()).collect()
    }

    /// Adds a mount, in `context` or else in the one that its mount point last had.
    pub fn attach(self: &Arc<Self>, options: Options, context: Option<&Name>) -> Result<Vfs> {
        let tx = self.repo.read();
        let record = match contexts::mount_record(&tx, options.point.as_os_str().as_bytes())? {
            Some(record) if contexts::view(&tx, &record.context).is_ok() => record,
            other => MountRecord {
                context: Name::default_context(),
                departures: other.map(|r| r.departures).unwrap_or_default(),
            },
        };
        let vfs = self.add_mount(&mut self.state.lock(), options, record, None, None)?;
        context.map_or(Ok(()), |name| vfs.switch(name)).inspect_err(|_| vfs.detach())?;
        Ok(vfs)
    }

    pub(super) fn add_mount(
        self: &Arc<Self>,
        state: &mut State,
        options: Options,
        record: MountRecord,
        hold: Option<Hold>,
        sandbox: Option<Arc<Sandbox>>,
    ) -> Result<Vfs> {
        let Some(root) = tree::entry(&self.repo.read(), &View::base(), &ObjectPath::root())? else {
            fail!(Damaged, "the store has no root")
        };
        let options = Arc::new(options);
        let mut mount = Mount {
            options: options.clone(),
            record,
            kernel: None,
            inodes: Inodes::new(root),
            misses: Misses::default(),
            mtimes: Mtimes::default(),
            news: None,
            stranded: Stranded::default(),
            listings: Default::default(),
            writing: HashSet::new(),
            hold,
            sandbox,
            last_output: Vec::new(),
            last_error: String::new(),
        };
        if mount.sandbox.is_none() {
            mount.nudge(&self.repo.read(), &Route::Active, None)?;
        }
        let vfs = Vfs { volume: self.clone(), id: state.number(), options };
        state.mounts.insert(vfs.id, mount);

        Ok(vfs)
    }
}

impl Vfs {
    pub(super) fn clock(&self) -> &dyn Clock {
        &*self.volume.repo.surroundings.clock
    }

    /// Says how to reach the kernel's caches, once the mount exists.
    pub fn connect(&self, kernel: Arc<dyn Kernel>) {
        if let Ok(mount) = self.volume.state.lock().mount(self.id) {
            mount.kernel = Some(kernel);
        }
    }

    /// Ends the mount. Saves that were closed are recorded, and the bytes of the others are kept.
    pub fn detach(&self) {
        self.volume.finish_edits(self.id);
        self.volume.record_opened().unwrap_or_else(|error| log::warn!("{error}"));
        let mut state = self.volume.state.lock();
        state.editing.retain(|(mount, _)| *mount != self.id);
        let scratch = state.mounts.remove(&self.id).and_then(|mount| mount.sandbox?.view.own);
        drop(state);
        // The next mount drops it otherwise.
        if let Some(Err(error)) = scratch.map(|layer| self.volume.repo.change("", |tx| tree::close_scratch(tx, layer)))
        {
            log::warn!("{error}");
        }
    }

    /// Keeps the reason for `.cadfs/error`.
    pub fn note_error(&self, error: &Error) {
        if error.is_explained() {
            let is_fault = matches!(error.kind, Kind::Io | Kind::Damaged | Kind::NoSpace);
            log::log!(if is_fault { log::Level::Error } else { log::Level::Debug }, "{error}");
            if let Ok(mount) = self.volume.state.lock().mount(self.id) {
                mount.last_error = format!("{error}\n");
            }
        }
    }

    /// The disk under the store, less what the store keeps free: block size, then blocks and files, total and free.
    pub fn capacity(&self) -> Result<(u64, [u64; 2], [u64; 2])> {
        let space = &self.volume.repo.store.space;
        let stats = space.stats()?;
        let available = space.available()?;
        let block = stats.fragment_size().max(1);
        Ok((block, [stats.blocks(), available / block], [stats.files(), stats.files_free()]))
    }
}
