//! The kernel's side of a mount. This is the only module that imports `fuser`.
//!
//! One thread reads the kernel's requests, in order, and answers those that are quick. Whatever has to wait or to
//! work hard goes to a pool that grows as needed, so no request is ever stuck behind one that waits for it.

mod convert;
mod linger;
mod pool;
mod requests;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use fuser::{Config, INodeNo, MountOption, Notifier, SessionACL};

use crate::error::{Error, Kind, Result};
use crate::sys::kernel::Feature;
use crate::vfs::{Ino, Kernel, Vfs};

pub const FILESYSTEM_TYPE: &str = "fuse.cadfs";

pub struct Session(fuser::Session<requests::Adapter>);

struct Caches {
    notifier: Notifier,
}

fn report(result: std::io::Result<()>) {
    // The usual causes are that the kernel has forgotten the inode already, or that the mount is going away.
    result.unwrap_or_else(|error| log::debug!("the kernel took no notice: {error}"));
}

impl Kernel for Caches {
    fn forget_all_names(&self) -> bool {
        Feature::Epoch.is_allowed() && self.notifier.inc_epoch().is_ok()
    }

    fn forget_name(&self, parent: Ino, name: &[u8]) {
        report(self.notifier.inval_entry(INodeNo(parent), OsStr::from_bytes(name)));
    }

    fn forget_attributes(&self, ino: Ino) {
        report(self.notifier.inval_inode(INodeNo(ino), -1, 0));
    }

    fn write_back(&self, ino: Ino) {
        report(self.notifier.inval_inode(INodeNo(ino), 0, 0));
    }
}

impl Session {
    pub fn mount(vfs: &Vfs, store: &Path) -> Result<Self> {
        let mut config = Config::default();
        config.mount_options = vec![
            MountOption::FSName(store.to_string_lossy().into_owned()),
            MountOption::CUSTOM("subtype=cadfs".into()),
            MountOption::NoAtime,
            if vfs.options.read_only { MountOption::RO } else { MountOption::RW },
        ];
        if vfs.options.allow_other {
            config.acl = SessionACL::All;
            config.mount_options.push(MountOption::DefaultPermissions);
        }
        let linger = Arc::<linger::Linger>::default();
        let session =
            fuser::Session::new(requests::Adapter::new(vfs.clone(), linger.clone()), &vfs.options.point, &config)
                .map_err(|error| explain(&error, &vfs.options.point))?;
        linger.watch(&session);
        vfs.connect(Arc::new(Caches { notifier: session.notifier() }));
        Ok(Self(session))
    }

    /// Serves the mount until it is unmounted.
    pub fn run(self) -> Result<()> {
        Ok(self.0.run()?)
    }
}

fn explain(error: &std::io::Error, point: &Path) -> Error {
    let cause = error.to_string();
    let device = std::fs::OpenOptions::new().read(true).write(true).open("/dev/fuse").map_err(|error| error.kind());
    let hint = match device {
        Err(std::io::ErrorKind::NotFound) => {
            "FUSE is missing: run `sudo modprobe fuse`; in a container, pass it `--device /dev/fuse`"
        }
        Err(_) => "you may not use /dev/fuse: ask an administrator for `chmod 666 /dev/fuse`",
        Ok(_) if cause.contains("user_allow_other") => {
            "--allow-other needs the line `user_allow_other` in /etc/fuse.conf"
        }
        Ok(_) if cause.contains("mount helper") => "FUSE's tools are missing: run `sudo apt-get install fuse3`",
        Ok(_) => "choose a directory that you own; in a container, mounting has to be allowed",
    };
    Error::new(Kind::Io, format!("cannot mount {}: {}", point.display(), cause.trim())).hint(hint)
}
