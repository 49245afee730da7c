//! Stores, and the world around them, in one process.

mod files;
mod launcher;
#[path = "../../common/postgres.rs"]
mod postgres;
#[path = "../../common/queries.rs"]
mod queries;
mod server;
mod shell;
mod team;
#[path = "../../common/transcript.rs"]
mod transcript;
mod world;

use std::cell::{Cell, Ref, RefCell};
use std::path::PathBuf;
use std::sync::Arc;

pub use postgres::Postgres;
pub use queries::{PURGED, Tree, files_with, noise, scaled};
pub use server::Flaw;
pub use team::Team;
pub use world::World;

use crate::command::Host;
use crate::error::Result;
use crate::repo::{self, Repo, upkeep};
use crate::store::{Claim, Disk};
use crate::sys;
use crate::vfs::{Caller, Options, Vfs, Volume};

/// How many random sequences of commands are tried.
pub const SEQUENCES: usize = 1000;
pub const SOAK_SEQUENCES: usize = 10_000;
/// How many random stories of checks and releases are tried.
pub const RELEASE_SEEDS: usize = 200;
pub const SOAK_RELEASE_SEEDS: usize = 10_000;
/// How many of them are tried at once.
pub const THREADS: usize = 4;
/// If this is set, `Mount::new` puts the shared databases on a server.
pub const USE_SERVER: &str = "CADFS_TEST_SERVER";
/// Linux gives no process a number above 2^22, so these are never taken for real ones.
const FIRST_PROCESS: u32 = 1 << 23;

/// A store, and a mount of it that no kernel stands in front of.
pub struct Mount {
    pub point: PathBuf,
    pub store: tempfile::TempDir,
    world: Arc<World>,
    vfs: RefCell<Option<Vfs>>,
    last_process: Cell<u32>,
}

impl Mount {
    pub fn new() -> Self {
        let world = World::new(0);
        if std::env::var_os(USE_SERVER).is_none() {
            return Self::within(&world);
        }
        let user = sys::user_name(sys::own_uid());
        world.set_up_team(&[&user]);
        Self::joining(&world, &user)
    }

    /// One whose shared databases are its own.
    pub fn within(world: &Arc<World>) -> Self {
        let mount = Self {
            point: "/project".into(),
            store: crate::fuzz::scratch::dir(),
            world: world.clone(),
            vfs: RefCell::default(),
            last_process: FIRST_PROCESS.into(),
        };
        mount.mount();
        mount
    }

    /// One whose shared databases are those of the world's team.
    pub fn joining(world: &Arc<World>, role: &str) -> Self {
        let mount = Self::within(world);
        for db in ["project", "public"] {
            mount.sh(&format!("cadfs db add {db} {}", World::url(role, db)));
        }
        mount
    }

    fn claim(&self) -> Claim {
        // A program that another test is starting holds copies of our locks until it has been loaded.
        let attempts = std::iter::repeat_with(|| Claim::take(self.store.path()).unwrap());
        attempts.take(1_000_000).flatten().next().expect("the store is free")
    }

    fn open(&self, claim: Claim) -> Result<Repo> {
        repo::open(claim, Disk::volatile(), self.world.surroundings())
    }

    fn mount(&self) {
        let volume = Volume::new(self.open(self.claim()).unwrap()).unwrap();
        let options = Options { point: self.point.clone(), ..Options::default() };
        self.vfs.replace(Some(volume.attach(options, None).unwrap()));
    }

    fn unmount(&self) {
        let vfs = self.vfs.take().expect("it is mounted");
        vfs.detach();
        vfs.repo().store.close().unwrap();
    }

    pub fn remount(&self) {
        self.unmount();
        self.mount();
    }

    pub fn rebuild_index(&self) {
        self.unmount();
        std::fs::remove_dir_all(self.store.path().join("index")).unwrap();
        self.mount();
    }

    /// Unmounts, and checks that the store is sound.
    #[track_caller]
    pub fn finish(&self) {
        self.unmount();
        let report = upkeep::fsck(self.claim(), false, |claim| self.open(claim)).unwrap();
        assert!(report.sound, "{:?}", report.faults);
    }

    pub fn vfs(&self) -> Ref<'_, Vfs> {
        Ref::map(self.vfs.borrow(), |vfs| vfs.as_ref().expect("it is mounted"))
    }

    /// The test itself, as one long-lived tool.
    fn tester(&self) -> files::Process {
        files::Process::new(&self.vfs(), Caller { thread: FIRST_PROCESS, ..Caller::daemon() })
    }

    /// A process that has read nothing yet.
    fn spawn(&self) -> files::Process {
        self.last_process.update(|last| last + 1);
        files::Process::new(&self.vfs(), Caller { thread: self.last_process.get(), ..Caller::daemon() })
    }

    fn inside<'a>(&self, name: &'a str) -> &'a str {
        name.strip_prefix(self.point.to_str().unwrap()).unwrap_or(name)
    }

    /// Returns whether it was taken.
    pub fn try_write(&self, name: &str, bytes: &[u8]) -> bool {
        self.tester().write(self.inside(name), bytes).inspect_err(|error| self.vfs().note_error(error)).is_ok()
    }

    #[track_caller]
    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        self.tester().write(self.inside(name), bytes.as_ref()).unwrap_or_else(|error| panic!("{name}: {error}"));
    }

    /// As `write`, on a thread of its own.
    pub fn write_apart(&self, name: &str, text: &str) {
        let vfs = self.vfs().clone();
        let caller = Caller { thread: FIRST_PROCESS, ..Caller::daemon() };
        std::thread::scope(|scope| {
            drop(scope.spawn(|| files::Process::new(&vfs, caller).write(name, text.as_bytes()).unwrap()))
        });
    }

    #[track_caller]
    pub fn bytes(&self, name: &str) -> Vec<u8> {
        self.tester().read(self.inside(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    #[track_caller]
    pub fn list(&self, dir: &str) -> Vec<String> {
        self.tester().list(self.inside(dir)).unwrap_or_else(|error| panic!("{dir}: {error}"))
    }

    #[track_caller]
    pub fn tree(&self, top: &str) -> Tree {
        self.tester().tree(top).unwrap_or_else(|error| panic!("{top}: {error}"))
    }

    /// The type and permissions, as `lstat` gives them.
    pub fn mode(&self, name: &str) -> Option<u32> {
        self.tester().mode(self.inside(name)).ok()
    }
}
