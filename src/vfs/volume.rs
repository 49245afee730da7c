//! What the mounts of one store share, and their comings and goings.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;

use parking_lot::{Condvar, Mutex};

use super::audit::{Audit, Hold};
use super::inodes::{File, Inodes, Route};
use super::invalidate::{Courier, Kernel, Misses};
use super::listing::Listing;
use super::lock_files::LockFiles;
use super::mtimes::Mtimes;
use super::parents::Opened;
use super::processes::Processes;
use super::recipes::Recipes;
use super::vacancies::Vacancies;
use super::watchers::News;
use super::{Ino, MountId, Options, Vfs};
use crate::error::{Error, Kind, Result, fail};
use crate::model::{MountRecord, Name, ObjectPath, View};
use crate::repo::{Repo, Tx, contexts, tree};

pub type NodeKey = (MountId, Ino);

pub struct Volume {
    pub repo: Repo,
    pub(super) state: Mutex<State>,
    /// Signalled when a save has been recorded, or has failed.
    pub(super) settled: Condvar,
    pub(super) courier: Courier,
    /// The process whose requests only serve to raise events for watchers.
    pub(super) herald: AtomicU32,
}

#[derive(Default)]
pub(super) struct State {
    pub mounts: HashMap<MountId, Mount>,
    pub processes: Processes,
    pub vacancies: Vacancies,
    pub opened: Opened,
    pub recipes: Recipes,
    /// The files that have an `Edit`.
    pub editing: HashSet<NodeKey>,
    /// The saves being recorded, in the order they began.
    pub sealing: BTreeMap<u64, NodeKey>,
    /// The runs being recorded.
    pub audits: HashMap<u64, Audit>,
    last_number: u64,
}

pub(super) struct Mount {
    pub options: Arc<Options>,
    pub record: MountRecord,
    pub kernel: Option<Arc<dyn Kernel>>,
    pub inodes: Inodes,
    pub misses: Misses,
    pub mtimes: Mtimes,
    pub news: Option<News>,
    pub lock_files: LockFiles,
    pub listings: HashMap<u64, Listing>,
    /// The files that are open for writing.
    pub writing: HashSet<Ino>,
    pub hold: Option<Hold>,
    pub last_output: Vec<u8>,
    pub last_error: String,
}

impl State {
    /// A number for a mount, a handle or a seal that no other has had.
    pub fn number(&mut self) -> u64 {
        self.last_number += 1;
        self.last_number
    }

    pub fn mount(&mut self, id: MountId) -> Result<&mut Mount> {
        self.mounts.get_mut(&id).ok_or_else(|| Error::new(Kind::Io, "the mount is going away"))
    }

    pub fn file(&mut self, (mount, ino): NodeKey) -> Result<(&mut File, &[ObjectPath])> {
        self.mount(mount)?.inodes.file(ino)
    }

    /// Forgets the processes that have ended, and the steps that are no longer recent.
    pub fn expire(&mut self) {
        self.processes.reap();
        self.recipes.reap();
        for Mount { lock_files, inodes, .. } in self.mounts.values_mut() {
            lock_files.reap(|path| inodes.at(path).any(|(_, node)| node.as_file().is_some_and(File::is_in_use)));
        }
        let mut vacancies = std::mem::take(&mut self.vacancies);
        vacancies.expire(|path| self.files_at(path).any(|(_, _, file)| file.is_dirty()));
        self.vacancies = vacancies;
    }

    /// The files, on any mount and route, that have `path` as a name.
    pub fn files_at(&self, path: &ObjectPath) -> impl Iterator<Item = (NodeKey, &Route, &File)> {
        self.mounts.iter().flat_map(move |(&id, mount)| {
            mount.inodes.at(path).filter_map(move |(ino, node)| Some(((id, ino), &node.route, node.as_file()?)))
        })
    }
}

impl Mount {
    /// The view that binds the names in a directory on `route`.
    pub fn view(&self, tx: &Tx, route: &Route) -> Result<Arc<View>> {
        static BASE: std::sync::LazyLock<Arc<View>> = std::sync::LazyLock::new(|| View::base().into());
        match route {
            Route::Active | Route::Version(_) if self.record.context.is_default() => Ok(BASE.clone()),
            Route::Active | Route::Version(_) => {
                Ok(View { is_active: true, ..contexts::view(tx, &self.record.context)? }.into())
            }
            Route::Context(name) => contexts::view(tx, name).map(Arc::new),
            Route::Fixed(view) => Ok(view.clone()),
        }
    }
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
        let vfs = self.add_mount(&mut self.state.lock(), options, record, None)?;
        context.map_or(Ok(()), |name| vfs.switch(name)).inspect_err(|_| vfs.detach())?;
        Ok(vfs)
    }

    pub(super) fn add_mount(
        self: &Arc<Self>,
        state: &mut State,
        options: Options,
        record: MountRecord,
        hold: Option<Hold>,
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
            lock_files: LockFiles::default(),
            listings: HashMap::new(),
            writing: HashSet::new(),
            hold,
            last_output: Vec::new(),
            last_error: String::new(),
        };
        mount.nudge(&self.repo.read(), &Route::Active, None)?;
        let vfs = Vfs { volume: self.clone(), id: state.number(), options };
        state.mounts.insert(vfs.id, mount);

        Ok(vfs)
    }
}

impl Vfs {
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
        state.mounts.remove(&self.id);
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
