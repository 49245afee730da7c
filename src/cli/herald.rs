//! The hidden `herald` command, which the daemon starts; `vfs::watchers` says why.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};

use nix::fcntl::AT_FDCWD;
use nix::sys::stat::{UtimensatFlags, utimensat};
use nix::sys::time::TimeSpec;

use crate::error::Result;
use crate::store::decode;
use crate::vfs::Motion;

/// Setting the mtime alone, even to what it is, raises `IN_MODIFY`.
fn touch(path: &OsStr) -> io::Result<()> {
    let found = fs::symlink_metadata(path)?;
    let mtime = TimeSpec::new(found.mtime(), found.mtime_nsec());
    Ok(utimensat(AT_FDCWD, path, &TimeSpec::UTIME_OMIT, &mtime, UtimensatFlags::NoFollowSymlink)?)
}

fn perform(motion: &Motion) -> io::Result<()> {
    match motion {
        Motion::Touch(path) => touch(path),
        Motion::Unlink(path) => fs::remove_file(path),
        Motion::Write(path) => {
            touch(path)?;
            File::options().write(true).custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK).open(path).map(drop)
        }
    }
}

pub fn run() -> Result<()> {
    let mut orders = Vec::new();
    io::stdin().read_to_end(&mut orders)?;
    // A file may have changed again meanwhile, and is then in the next news.
    decode::<Vec<Motion>>(&orders)?.iter().for_each(|motion| drop(perform(motion)));
    Ok(())
}
