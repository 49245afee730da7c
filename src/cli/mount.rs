//! `mount` and `unmount`.

use std::borrow::Cow;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use clap::Args;
use serde::Serialize;

use super::{locate, serve};
use crate::command::{Answer, Host, Text};
use crate::daemon::mounts::{self, Mounted};
use crate::daemon::protocol::{Channel, MountRequest, Reply, Request};
use crate::error::{Error, Result, fail};
use crate::model::{CONTROL_DIR, Hash, Name};
use crate::store::{Claim, FORMAT};
use crate::sys;

/// How long a store may be held by a process that does not answer: a daemon that is starting or stopping, or `fsck`.
const STORE_PATIENCE: Duration = Duration::from_secs(60);
const POLL: Duration = Duration::from_millis(10);

#[derive(Args)]
pub struct Arguments {
    /// An empty or missing directory
    dir: PathBuf,
    /// Where the history is kept; by default a directory under $XDG_DATA_HOME/cadfs that goes with DIR
    #[arg(long, value_name = "DIR")]
    store: Option<PathBuf>,
    /// The context to start in; by default the one that DIR last had
    #[arg(long, value_name = "NAME", value_parser = Name::parse)]
    context: Option<Name>,
    /// Refuse every change; opening files is then almost as fast as on a local disk
    #[arg(long)]
    read_only: bool,
    /// Let other users in, as far as modes allow
    #[arg(long)]
    allow_other: bool,
    /// Stay in the foreground and log to the terminal, until unmounted or interrupted
    #[arg(short, long)]
    foreground: bool,
}

/// Named after the mount point, with a hash of its whole path to tell apart those that end alike.
fn default_store(point: &Path) -> Result<PathBuf> {
    let absolute = |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let Some(data) = absolute("XDG_DATA_HOME").or_else(|| Some(std::env::home_dir()?.join(".local/share"))) else {
        fail!(NotFound, "there is no home directory to keep the store in"; "say where with --store DIR")
    };
    let name: String = point.file_name().unwrap_or_default().to_string_lossy().chars().take(40).collect();
    Ok(data.join("cadfs").join(format!("{name}-{:?}", Hash::of(point.as_os_str().as_bytes()))))
}

/// Whether the mount's daemon is gone. Attributes may be cached, but `statfs` always asks.
fn is_stale(mounted: &Mounted) -> bool {
    let point = mounted.point.clone();
    let (sender, receiver) = mpsc::channel();
    std::thread::spawn(move || sender.send(nix::sys::statvfs::statvfs(&point).err()));
    let answer = receiver.recv_timeout(Duration::from_secs(1)).or_else(|timeout| {
        let daemon = Channel::connect(&mounted.source).ok().flatten().and_then(|channel| channel.peer().ok());
        daemon.filter(|daemon| sys::is_zombie(daemon.pid() as u32)).ok_or(timeout)?;
        mounted.abort();
        receiver.recv_timeout(Duration::from_secs(5))
    });
    matches!(answer, Ok(Some(nix::Error::ENOTCONN | nix::Error::ECONNABORTED)))
}

/// Returns whether there was a stale mount to clear.
fn clear_stale(point: &Path) -> Result<bool> {
    let mut cleared = false;
    while locate::mounted_at(point)?.is_some_and(|mounted| mounted.is_cadfs && is_stale(&mounted)) {
        if locate::mounted_at(point)?.is_some() {
            mounts::unmount(point, true)?;
        }
        cleared = true;
    }
    Ok(cleared)
}

/// As `real_path`, without touching the directory itself if it is a mount point, since its daemon may be dead.
fn real_point(dir: &Path) -> Result<PathBuf> {
    if dir.as_os_str().is_empty() {
        fail!(Usage, "the directory's name is empty");
    }
    match locate::split(&mounts::table()?, dir)? {
        Some((mounted, rest)) if rest.as_os_str().is_empty() => Ok(mounted.point.clone()),
        _ => locate::real_path(dir),
    }
}

/// Returns the store's format, if it exists already.
fn check_places(point: &Path, store: &Path) -> Result<Option<u32>> {
    let shown = point.display();
    let shown_store = store.display();
    if store.starts_with(point) {
        fail!(Invalid, "the store {shown_store} would be inside its own mount"; "give --store a directory outside {shown}");
    }
    if point.starts_with(store) {
        fail!(Invalid, "the mount point {shown} is inside the store"; "mount on a directory outside {shown_store}");
    }
    clear_stale(point)?;
    if let Some(mounted) = locate::mounted_at(point)? {
        let source = mounted.source.display();
        let command = if mounted.is_cadfs { "cadfs unmount" } else { "umount" };
        fail!(Busy, "{shown} is already a mount point, of {source}"; "use it as it is, run `{command} {shown}`, or choose another directory");
    }
    let table = mounts::table()?;
    if let Some(outer) = [point, store].into_iter().find_map(|path| locate::mount_of(&table, path)) {
        let outer = outer.point.display();
        fail!(Invalid, "a mount and its store cannot be inside the cadfs mount {outer}"; "choose directories outside it");
    }
    match fs::read_dir(point).map(|mut items| items.next().is_some()) {
        Ok(true) => fail!(
            NotEmpty, "{shown} is not empty, and mounting would hide what is in it";
            "mount on an empty or new directory, then bring your files in with `cadfs import`"
        ),
        Err(error) if error.kind() != std::io::ErrorKind::NotFound => Err(Error::from(error).about(shown)),
        _ => crate::store::format_of(store),
    }
}

#[derive(Serialize)]
struct Announcement<'a> {
    mount: Cow<'a, str>,
    store: Cow<'a, str>,
    context: &'a str,
    network: Option<&'a str>,
    upgraded_from: Option<u32>,
    #[serde(skip)]
    is_new: bool,
    #[serde(skip)]
    lacks_locks: bool,
}

impl Answer for Announcement<'_> {
    fn write(&self, text: &mut Text) {
        let Self { mount, store, context, .. } = self;
        let age = if self.is_new { "new, empty " } else { "" };
        let control = Path::new(&**mount).join(CONTROL_DIR);
        let control = control.display();
        text.line(format_args!(
            "Mounted {mount} in context `{context}`. The {age}store is {store}; the control files are in {control}."
        ));
        if let Some(earlier) = self.upgraded_from {
            text.line(format_args!(
                "The store has gone from format {earlier} to {FORMAT}, which earlier releases of cadfs refuse."
            ));
        }
        if let Some(kind) = self.network {
            text.line(format_args!(
                "The store is on a network file system ({kind}). One host at a time can mount it, and it is slower \
                 than on a local disk; --store chooses another place."
            ));
        }
        if self.lacks_locks {
            text.line(
                "Locks there do not reach other hosts, so after a crash only this host can mount it again unaided.",
            );
        }
    }
}

/// `format` is what the store had before this mount, if it existed.
fn announce(
    point: &Path,
    store: &Path,
    format: Option<u32>,
    context: &Name,
    tell: impl Fn(&Announcement) -> Result<()>,
) -> Result<()> {
    let network = sys::mounts::network_of(store)?;
    let announcement = Announcement {
        mount: point.to_string_lossy(),
        store: store.to_string_lossy(),
        context: context.as_str(),
        network: network.as_ref().map(|network| network.kind.as_ref()),
        upgraded_from: format.filter(|format| *format < FORMAT),
        is_new: format.is_none(),
        lacks_locks: network.as_ref().is_some_and(|network| !network.carries_locks),
    };
    tell(&announcement)
}

pub fn mount(arguments: &Arguments, json: bool) -> Result<()> {
    mount_and(arguments, |announcement| super::answer(announcement, json))
}

/// Mounts as `cadfs mount DIR` would, unless that has been done. Returns the mount point.
pub fn provide(dir: &Path, store: Option<&Path>, is_quiet: bool) -> Result<PathBuf> {
    let point = real_point(dir)?;
    let store = store.map(locate::real_path).transpose()?;
    let is_it = |mounted: Mounted| {
        mounted.is_cadfs && store.as_ref().is_none_or(|store| *store == mounted.source) && !is_stale(&mounted)
    };
    if !locate::mounted_at(&point)?.is_some_and(is_it) {
        let arguments = Arguments {
            dir: point.clone(),
            store,
            context: None,
            read_only: false,
            allow_other: false,
            foreground: false,
        };
        mount_and(&arguments, |announcement| if is_quiet { Ok(()) } else { super::answer(announcement, false) })?;
    }
    Ok(point)
}

fn mount_and(arguments: &Arguments, tell: impl Fn(&Announcement) -> Result<()>) -> Result<()> {
    let point = real_point(&arguments.dir)?;
    // A dead mount remembers its store, which saves starting an empty one by mistake.
    let remembered = locate::mounted_at(&point)?.filter(|mounted| mounted.is_cadfs && mounted.source.is_dir());
    let store = arguments.store.clone().or(remembered.map(|mounted| mounted.source));
    let store = locate::real_path(&store.map_or_else(|| default_store(&point), Ok)?)?;
    let format = check_places(&point, &store)?;
    for (dir, mode) in [(&point, 0o777), (&store, 0o700)] {
        let made = fs::DirBuilder::new().recursive(true).mode(mode).create(dir);
        made.map_err(|error| {
            Error::from(error)
                .about(format!("cannot make {}", dir.display()))
                .hint("choose a place that you can write to")
        })?;
    }
    let Arguments { read_only, allow_other, foreground, .. } = *arguments;
    let request =
        MountRequest { point: point.clone().into(), context: arguments.context.clone(), read_only, allow_other };
    let announce = |context: Name| announce(&point, &store, format, &context, &tell);
    if foreground {
        serve::start_logging(serve::DAEMON_LOG_FILTER);
    }
    let mut deadline = Instant::now() + STORE_PATIENCE;
    while Instant::now() < deadline {
        if let Some(channel) = Channel::connect(&store)? {
            // A daemon that is stopping may hang up instead of saying so.
            match channel
                .send(&Request::Mount { request: request.clone(), tied: foreground })
                .and_then(|()| channel.receive())
            {
                Ok(Reply::Mounted { context }) if foreground => {
                    return announce(context).and_then(|()| await_end(&channel, &store));
                }
                Ok(Reply::Mounted { context }) => return announce(context),
                Ok(Reply::Failed(error)) => return Err(error),
                Err(error) if error.kind == crate::error::Kind::Unsupported => return Err(error),
                _ => {}
            }
        } else if Claim::take(&store)?.map(|claim| crate::store::initialise(claim.dir())).transpose()?.is_some() {
            if !foreground && serve::spawn(&store)? {
                // Rebuilding a large index may have taken longer than that.
                deadline = Instant::now() + STORE_PATIENCE;
                continue;
            }
            if foreground && let Some(daemon) = serve::start(&store)? {
                let mounted = daemon.mount(&request).and_then(|vfs| vfs.map_or(Ok(()), |vfs| announce(vfs.context()?)));
                return mounted.and(daemon.run());
            }
        }
        std::thread::sleep(POLL);
    }
    let store = store.display();
    fail!(Busy, "another process holds the store {store} and does not answer"; "wait for `cadfs fsck` or a starting daemon to finish")
}

/// Returns once the mount's saves are durable and, if it was the last, the store is free.
fn await_end(channel: &Channel, store: &Path) -> Result<()> {
    loop {
        if let Reply::Ended { last } = channel.reply()? {
            let deadline = Instant::now() + Duration::from_secs(5);
            while last
                && Instant::now() < deadline
                && Claim::is_taken_here(store)
                && !matches!(Channel::connect(store), Ok(Some(_)))
            {
                std::thread::sleep(Duration::from_millis(1));
            }
            return Ok(());
        }
    }
}

pub fn unmount(dir: &Path) -> Result<()> {
    let point = real_point(dir)?;
    let shown = point.display();
    // This command must not be what keeps the mount busy.
    std::env::set_current_dir("/")?;
    if clear_stale(&point)? {
        return super::print(
            format!("The daemon of {shown} had stopped. The next mount recovers its saves.\n").as_bytes(),
        );
    }
    let Some(mounted) = locate::mounted_at(&point)?.filter(|mounted| mounted.is_cadfs) else {
        fail!(NotFound, "{shown} is not the top of a cadfs mount"; "`findmnt -t fuse.cadfs` lists those there are")
    };
    let watching = locate::connect(&mounted).and_then(|(channel, id)| {
        channel.send(&Request::Watch(id))?;
        channel.reply().map(|_| channel)
    });
    // The kernel lets go of a file a moment after `close` has returned.
    let deadline = Instant::now() + Duration::from_millis(500);
    while let Err(error) = mounts::unmount(&point, false) {
        if error.kind != crate::error::Kind::Busy || Instant::now() > deadline {
            return Err(error);
        }
        std::thread::sleep(POLL);
    }
    // A daemon that cannot be reached still finishes by itself.
    watching.map_or(Ok(()), |channel| await_end(&channel, &mounted.source))
}
