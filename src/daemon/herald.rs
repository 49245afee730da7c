//! Starting a herald whenever a mount has news for watchers; `vfs::watchers` says what that is.
//!
//! It is a process of its own, since a daemon that is killed while it waits on its own mount cannot finish dying.

use std::collections::HashSet;
use std::io::Write;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Daemon;
use crate::error::Result;
use crate::store::encode;
use crate::sys;
use crate::vfs::{Motion, Vfs};

const PERIOD: Duration = Duration::from_millis(50);
/// Finding the watchers means looking through every process, which is given one part in so many of the time.
const SHARE: u32 = 20;

fn send_herald(vfs: &Vfs, motions: &[Motion]) -> Result<()> {
    let mut herald =
        Command::new("/proc/self/exe").arg("herald").stdin(Stdio::piped()).stdout(Stdio::null()).spawn()?;
    vfs.appoint_herald(Some(herald.id()));
    let sent = encode(&motions)
        .and_then(|orders| Ok(herald.stdin.take().map_or(Ok(()), |mut input| input.write_all(&orders))?));
    let ended = herald.wait();
    vfs.appoint_herald(None);
    ended?;
    sent
}

fn tell_watchers(mounts: &[Vfs]) -> Result<()> {
    let watched = sys::descriptors::watched_inodes();
    let table = sys::mounts::table()?;
    for vfs in mounts {
        let device = table.iter().rfind(|line| line.point == vfs.options.point).map(|line| line.device);
        let inodes: HashSet<_> = watched.iter().filter(|(on, _)| Some(*on) == device).map(|(_, ino)| *ino).collect();
        let motions = vfs.take_news(&inodes)?;
        if !motions.is_empty() {
            send_herald(vfs, &motions)?;
        }
    }
    Ok(())
}

impl Daemon {
    pub(super) fn start_heralds(self: &Arc<Self>) -> Result<()> {
        self.spawn("watchers", |daemon| {
            while !daemon.mounts.lock().is_stopping {
                let start = Instant::now();
                let mut mounts: Vec<_> = daemon.mounts.lock().active.values().cloned().collect();
                mounts.retain(Vfs::has_news);
                if !mounts.is_empty() {
                    tell_watchers(&mounts)
                        .unwrap_or_else(|error| log::warn!("watchers were not told of a change: {error}"));
                }
                drop(mounts);
                std::thread::sleep((start.elapsed() * SHARE).clamp(PERIOD, Duration::from_secs(2)));
            }
        })
    }
}
