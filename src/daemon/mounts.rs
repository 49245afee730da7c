//! The system's table of mounts, and taking a mount out of it.

use std::path::{Path, PathBuf};
use std::process::Command;

use nix::mount::{MntFlags, umount2};

use crate::error::{Error, Kind, Result, fail};
use crate::fuse::FILESYSTEM_TYPE;
use crate::sys;

#[derive(Clone, Debug)]
pub struct Mounted {
    pub point: PathBuf,
    /// For cadfs, the store.
    pub source: PathBuf,
    pub is_cadfs: bool,
    /// The minor device number, which names a FUSE connection.
    connection: u64,
}

/// In the order they were mounted.
pub fn table() -> Result<Vec<Mounted>> {
    let lines = sys::mounts::table().map_err(|error| Error::from(error).about("/proc/self/mountinfo"))?;
    let mounted = |line: sys::mounts::Line| Mounted {
        is_cadfs: line.kind == FILESYSTEM_TYPE,
        connection: line.device.minor,
        point: line.point,
        source: line.source,
    };
    Ok(lines.into_iter().map(mounted).collect())
}

/// With `lazily`, a mount that is in use leaves the tree at once and ends when its users let go.
pub fn unmount(point: &Path, lazily: bool) -> Result<()> {
    let shown = point.display();
    let flags = MntFlags::UMOUNT_NOFOLLOW | if lazily { MntFlags::MNT_DETACH } else { MntFlags::empty() };
    let cause = match umount2(point, flags) {
        Ok(()) => return Ok(()),
        Err(nix::Error::EPERM) => {
            let run = |helper| {
                Command::new(helper)
                    .env("LC_ALL", "C")
                    .arg(if lazily { "-uz" } else { "-u" })
                    .arg("--")
                    .arg(point)
                    .output()
            };
            match run("fusermount3").or_else(|_| run("fusermount")) {
                Ok(output) if output.status.success() => return Ok(()),
                Ok(output) => String::from_utf8_lossy(&output.stderr).trim().to_owned(),
                Err(_) => {
                    fail!(Io, "cannot unmount {shown}: FUSE's tools are missing"; "run `sudo apt-get install fuse3`")
                }
            }
        }
        Err(error) => error.desc().to_owned(),
    };
    if cause.contains("busy") {
        fail!(Busy, "{shown} is in use"; "close the files in it and leave its directories; `fuser -vm {shown}` lists who is there");
    }
    Err(Error::new(Kind::Io, format!("cannot unmount {shown}: {cause}")))
}

impl Mounted {
    /// Fails every request on the mount. A daemon that was killed while it waited on its own mount cannot finish
    /// dying until this is done.
    pub fn abort(&self) {
        if std::fs::write(format!("/sys/fs/fuse/connections/{}/abort", self.connection), "1").is_err() {
            // This aborts the connection even where it goes on to find the mount busy.
            umount2(&self.point, MntFlags::MNT_FORCE | MntFlags::UMOUNT_NOFOLLOW).ok();
        }
    }
}
