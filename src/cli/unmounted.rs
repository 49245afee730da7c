//! Running a command on a store that is not mounted, in this process and with no FUSE.

use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use parking_lot::Mutex;

use super::progress::Line;
use crate::command::{self, Host, Invocation, Statement};
use crate::error::{Error, Kind, Result, fail};
use crate::model::{Content, Name};
use crate::repo::upkeep::CutShort;
use crate::repo::{self, Changed, Repo, Surroundings};
use crate::store::{Claim, Disk};
use crate::sys;

struct Unmounted(Repo);

impl Host for Unmounted {
    fn repo(&self) -> &Repo {
        &self.0
    }

    fn mount_point(&self) -> &Path {
        Path::new("")
    }

    fn mount_points(&self) -> Vec<PathBuf> {
        Vec::new()
    }

    fn context(&self) -> Result<Name> {
        Ok(Name::default_context())
    }

    fn contexts_in_use(&self) -> Vec<Name> {
        Vec::new()
    }

    fn switch(&self, _: &Name) -> Result<()> {
        Err(Kind::Unsupported.into())
    }

    fn changed(&self, _: &Changed) {}

    fn stuck_saves(&self) -> Vec<CutShort> {
        Vec::new()
    }

    fn open_content(&self) -> Vec<Content> {
        Vec::new()
    }
}

/// Sole use of a store that exists. One whose format file is damaged is left to the caller.
pub fn claim(store: &Path, if_busy: &str) -> Result<Claim> {
    let store = &super::locate::real_path(store)?;
    let shown = store.display();
    super::serve::start_logging("cadfs=warn");
    match crate::store::format_of(store) {
        Ok(None) | Err(Error { kind: Kind::Invalid, .. }) => {
            fail!(NotFound, "{shown} is not a cadfs store"; "`cadfs mount` prints where a mount's store is")
        }
        Err(error) if error.kind != Kind::Damaged => return Err(error),
        _ => {}
    }
    match Claim::take(store)? {
        Some(claim) => Ok(claim),
        None => fail!(Busy, "the store {shown} is in use"; "{if_busy}"),
    }
}

pub fn open(claim: Claim) -> Result<Repo> {
    repo::open(claim, Disk::default(), Surroundings::real())
}

/// `outside` is the path that the command writes.
pub fn execute(store: &Path, outside: &Path) -> Result<()> {
    let claim = claim(store, "leave out --store, and name a path in its mount")?;
    let host = Unmounted(super::progress::while_waiting("Opening the store", || open(claim))?);
    let words = std::env::args_os().skip(1).map(OsStringExt::into_vec).collect();
    let line = Mutex::new(Line::default());
    let invocation = Invocation {
        outside: Some(super::locate::real_path(outside)?.as_os_str().as_bytes().into()),
        environment: super::environment(),
        progress: &|text| line.lock().show(text),
        stream: Some(&super::print),
        ..Invocation::within_mount(Statement::parse(words)?, sys::user_name(sys::own_uid()))
    };
    let output = command::execute(&host, invocation);
    line.lock().show("");
    host.0.store.close()?;
    super::print(&output?.text)
}
