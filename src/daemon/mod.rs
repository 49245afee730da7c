//! The process that owns a store: its mounts, its socket and its background work.
//!
//! It lives from its first mount to its last. However it is asked to stop, it records the saves that were closed and
//! closes the store first.

mod background;
mod connection;
mod followers;
mod herald;
pub mod mounts;
pub mod protocol;
mod runs;

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use crate::error::{Result, fail};
use crate::fuse::Session;
use crate::repo::{self, Surroundings};
use crate::repo::{sharing, upkeep};
use crate::store::{Claim, Disk};
use crate::sys;
use crate::vfs::{MountId, Options, Vfs, Volume};
use protocol::MountRequest;

/// A daemon that nobody has asked for a mount by now has lost the command that started it.
const FIRST_MOUNT_PATIENCE: Duration = Duration::from_secs(30);

pub struct Settings {
    pub disk: Disk,
    pub environment: crate::remote::Environment,
}

#[derive(Default)]
struct Mounts {
    active: HashMap<MountId, Vfs>,
    /// Mounts being made.
    arriving: usize,
    has_been_asked: bool,
    is_signalled: bool,
    /// No more mounts are taken.
    is_stopping: bool,
}

pub struct Daemon {
    volume: Arc<Volume>,
    mounts: Mutex<Mounts>,
    changed: Condvar,
    /// Those who are to be told how the store was closed.
    farewells: Mutex<Vec<protocol::Channel>>,
}

fn log_level(vfs: &Vfs) -> log::Level {
    if vfs.options.is_run { log::Level::Debug } else { log::Level::Info }
}

impl Daemon {
    /// Opens the store and starts answering on its socket.
    pub fn start(claim: Claim, settings: Settings) -> Result<Arc<Self>> {
        sys::raise_descriptor_limit()?;
        sys::share_heaps();
        // Registered first, so that a signal during a long recovery waits for it.
        let mut signals = signal_hook::iterator::Signals::new([SIGINT, SIGTERM, SIGHUP])?;
        let repo = repo::open(claim, settings.disk, Surroundings::real())?;
        repo.store.cease_to_be_backup()?;
        upkeep::upgrade(&repo)?;
        sharing::servers(&repo).credentials.take(settings.environment);
        let listener = protocol::listen(repo.store.dir())?;
        let daemon = Arc::new(Self {
            volume: Volume::new(repo)?,
            mounts: Mutex::default(),
            changed: Condvar::new(),
            farewells: Mutex::default(),
        });
        daemon.spawn("signals", move |daemon| {
            if let Some(signal) = signals.forever().next() {
                log::info!("stopping on signal {signal}");
                daemon.update(|mounts| mounts.is_signalled = true);
            }
        })?;
        daemon.spawn("socket", move |daemon| daemon.accept(&listener))?;
        daemon.start_background_work()?;
        daemon.start_followers()?;
        daemon.start_heralds()?;
        Ok(daemon)
    }

    fn spawn(self: &Arc<Self>, name: &str, work: impl FnOnce(&Arc<Self>) + Send + 'static) -> Result<()> {
        let daemon = self.clone();
        Ok(std::thread::Builder::new().name(name.into()).spawn(move || work(&daemon)).map(drop)?)
    }

    fn update<T>(&self, change: impl FnOnce(&mut Mounts) -> T) -> T {
        let value = change(&mut self.mounts.lock());
        self.changed.notify_all();
        value
    }

    fn store(&self) -> &Path {
        self.volume.repo.store.dir()
    }

    /// `None` if the daemon is stopping, and another has to be started.
    pub fn mount(self: &Arc<Self>, request: &MountRequest) -> Result<Option<Vfs>> {
        let MountRequest { read_only, allow_other, .. } = *request;
        let options = Options { point: request.point.clone().into(), read_only, allow_other, is_run: false };
        self.admit(|| self.serve(self.volume.attach(options, request.context.as_ref())?))
    }

    /// Keeps the daemon from stopping while a mount is added.
    fn admit<T>(&self, add: impl FnOnce() -> Result<T>) -> Result<Option<T>> {
        let is_taken = self.update(|mounts| {
            mounts.has_been_asked = true;
            mounts.arriving += usize::from(!mounts.is_stopping);
            !mounts.is_stopping
        });
        if !is_taken {
            return Ok(None);
        }
        let result = add();
        self.update(|mounts| mounts.arriving -= 1);
        result.map(Some)
    }

    fn serve(self: &Arc<Self>, vfs: Vfs) -> Result<Vfs> {
        let session = Session::mount(&vfs, self.store()).inspect_err(|_| vfs.detach())?;
        log::log!(log_level(&vfs), "mounted {}", vfs.options.point.display());
        self.update(|mounts| mounts.active.insert(vfs.id, vfs.clone()));
        let served = vfs.clone();
        self.spawn("requests", move |daemon| {
            session.run().unwrap_or_else(|error| log::error!("{error}"));
            daemon.end_mount(&served);
        })
        .inspect_err(|_| self.end_mount(&vfs))?;
        Ok(vfs)
    }

    fn end_mount(&self, vfs: &Vfs) {
        vfs.detach();
        if self.update(|mounts| mounts.active.remove(&vfs.id)).is_some() {
            log::log!(log_level(vfs), "unmounted {}", vfs.options.point.display());
        }
    }

    /// Takes a mount away even though it is in use.
    fn evict(&self, vfs: &Vfs) {
        vfs.write_back_all();
        mounts::unmount(&vfs.options.point, true).unwrap_or_else(|error| log::warn!("{error}"));
    }

    fn find_mount(&self, id: MountId) -> Result<Vfs> {
        match self.mounts.lock().active.get(&id) {
            Some(vfs) => Ok(vfs.clone()),
            None => fail!(NotFound, "the mount has gone"; "mount the store again"),
        }
    }

    /// Serves until the last mount ends or a signal comes, and then closes the store.
    pub fn run(&self) -> Result<()> {
        let mut mounts = self.mounts.lock();
        self.changed.wait_while_for(
            &mut mounts,
            |mounts| !mounts.has_been_asked && !mounts.is_signalled,
            FIRST_MOUNT_PATIENCE,
        );
        self.changed.wait_while(&mut mounts, |mounts| {
            mounts.arriving > 0 || !(mounts.active.is_empty() || mounts.is_signalled)
        });
        mounts.is_stopping = true;
        let remaining: Vec<_> = mounts.active.values().cloned().collect();
        drop(mounts);
        remaining.iter().for_each(|vfs| self.evict(vfs));
        // The releases that the kernel had queued arrive before a mount ends by itself.
        self.changed.wait_while_for(
            &mut self.mounts.lock(),
            |mounts| !mounts.active.is_empty(),
            Duration::from_millis(500),
        );
        remaining.iter().for_each(|vfs| self.end_mount(vfs));
        let has_tenure = self.volume.repo.store.check_tenure().is_ok();
        let result = self.volume.repo.store.close();
        // If another host has taken the store over, the socket is that one's.
        if has_tenure {
            protocol::stop_listening(self.store());
        }
        self.say_farewell(&result);
        result
    }
}
