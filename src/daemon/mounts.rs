//! The system's table of mounts, and taking a mount out of it.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::mount::{MntFlags, umount2};

use crate::error::{Error, Kind, Result, fail};
use crate::fuse::FILESYSTEM_TYPE;

#[derive(Clone, Debug)]
pub struct Mounted {
    pub point: PathBuf,
    /// For cadfs, the store.
    pub source: PathBuf,
    pub is_cadfs: bool,
    /// The minor device number, which names a FUSE connection.
    connection: String,
}

/// The kernel writes a space, a tab, a newline or a backslash as a backslash and three octal digits.
fn unescape(field: &[u8]) -> PathBuf {
    let mut parts = field.split(|&byte| byte == b'\\');
    let mut bytes = parts.next().unwrap_or_default().to_vec();
    for part in parts {
        let (digits, rest) = part.split_at(part.len().min(3));
        bytes.extend(u8::from_str_radix(&String::from_utf8_lossy(digits), 8));
        bytes.extend(rest);
    }
    OsString::from_vec(bytes).into()
}

/// In the order they were mounted.
pub fn table() -> Result<Vec<Mounted>> {
    let text =
        std::fs::read("/proc/self/mountinfo").map_err(|error| Error::from(error).about("/proc/self/mountinfo"))?;
    let parse = |line: &[u8]| {
        let fields: Vec<_> = line.split(|&byte| byte == b' ').collect();
        let after = 6 + fields.get(6..)?.iter().position(|field| *field == b"-")?;
        Some(Mounted {
            point: unescape(fields[4]),
            source: unescape(fields.get(after + 2)?),
            is_cadfs: *fields.get(after + 1)? == FILESYSTEM_TYPE.as_bytes(),
            connection: String::from_utf8_lossy(fields[2]).rsplit(':').next()?.into(),
        })
    };
    Ok(text.split(|&byte| byte == b'\n').filter_map(parse).collect())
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
