//! The file `holder`, which names the host and process that have the store.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Kind, Result};
use crate::model::Time;
use crate::{sys, text};

pub const HOLDER_FILE: &str = "holder";

/// Far less than the time for which a server keeps the locks of a host that is silent.
const TENURE_PERIOD: Duration = Duration::from_secs(1);

/// What `holder` says, in TOML.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Holder {
    pub format: u32,
    pub host: String,
    pub boot: String,
    pub process: u32,
    pub since: String,
    /// Its lock keeps out other hosts, so the lock being free shows that it has ended.
    pub lock_is_carried: bool,
}

impl Holder {
    pub fn read(dir: &Path) -> Option<Self> {
        toml::from_str(&fs::read_to_string(dir.join(HOLDER_FILE)).ok()?).ok()
    }

    /// Whether it is known to have ended, given that `newcomer` has got the lock.
    fn has_ended(&self, newcomer: &Self) -> bool {
        let is_gone_from_here =
            || self.boot != newcomer.boot || !sys::is_alive(self.process) || sys::is_zombie(self.process);
        (self.lock_is_carried && newcomer.lock_is_carried) || (self.host == newcomer.host && is_gone_from_here())
    }
}

pub fn held_by(dir: &Path, holder: Option<&Holder>) -> Error {
    let who = holder.map_or("another host".into(), |Holder { host, process, since, .. }| {
        text::excerpt(format!("host {host} (process {process}, since {since})").as_bytes())
    });
    Error::new(Kind::Busy, format!("the store {} is in use on {who}", dir.display()))
}

/// The check that a store on a network file system is still this process's.
#[derive(Debug)]
pub struct Tenure {
    dir: PathBuf,
    holder: Holder,
    /// When it last held, or why it no longer does.
    verdict: Mutex<Result<Time>>,
}

impl Tenure {
    pub fn new(dir: &Path, holder: &Holder) -> Self {
        Self { dir: dir.to_owned(), holder: holder.clone(), verdict: Mutex::new(Ok(sys::now())) }
    }

    pub fn check(&self) -> Result<()> {
        let mut verdict = self.verdict.lock();
        // By the wall clock, which goes on while the machine sleeps.
        if !verdict.clone()?.is_within(TENURE_PERIOD, sys::now()) {
            let asked = sys::now();
            let text = match fs::read_to_string(self.dir.join(HOLDER_FILE)) {
                Err(error) if error.kind() == ErrorKind::NotFound => String::new(),
                other => other?,
            };
            let found = toml::from_str(&text).ok();
            *verdict = match found.as_ref() == Some(&self.holder) {
                true => Ok(asked),
                false => Err(Error::new(Kind::Io, held_by(&self.dir, found.as_ref()).cause())
                    .about("this host has lost its hold, and takes no more changes")
                    .hint("save your work outside the mount; unmount here and there, then mount again")),
            };
        }
        verdict.clone().map(drop)
    }
}

/// Writes `holder`, in place of one whose process has ended.
pub fn sign(dir: &Path, holder: &Holder) -> Result<()> {
    let path = dir.join(HOLDER_FILE);
    let doubt = |other: Option<&Holder>| {
        let word = text::shell_word(path.as_os_str().as_encoded_bytes());
        held_by(dir, other).hint(format!(
            "unmount it there. This file system's locks do not tell whether that host has crashed; if it has, `rm {word}`"
        ))
    };
    let create = || File::options().write(true).create_new(true).mode(0o600).open(&path);
    let mut file = match create() {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            let other = Holder::read(dir);
            if !other.as_ref().map_or(holder.lock_is_carried, |other| other.has_ended(holder)) {
                return Err(doubt(other.as_ref()));
            }
            fs::remove_file(&path).and_then(|()| create())?
        }
        other => other?,
    };
    let text = toml::to_string(holder).map_err(|error| Error::new(Kind::Io, error.to_string()))?;
    Ok(file.write_all(text.as_bytes()).inspect_err(|_| drop(fs::remove_file(&path)))?)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn holder(host: &str, boot: &str, lock_is_carried: bool) -> Holder {
        let process = std::process::id();
        Holder { format: 2, host: host.into(), boot: boot.into(), process, since: String::new(), lock_is_carried }
    }

    #[test]
    fn a_store_is_taken_over_only_from_a_holder_that_is_known_to_have_ended() {
        for (left, newcomer, is_taken) in [
            (holder("a", "1", true), holder("b", "2", true), true),
            (holder("a", "1", false), holder("b", "2", true), false),
            (holder("a", "1", true), holder("b", "2", false), false),
            (holder("a", "1", false), holder("a", "1", false), false),
            (holder("a", "1", false), holder("a", "2", false), true),
        ] {
            let dir = tempfile::tempdir().unwrap();
            sign(dir.path(), &left).unwrap();
            let result = sign(dir.path(), &newcomer);
            assert_eq!(Holder::read(dir.path()), Some(if is_taken { newcomer } else { left }));
            assert!(result.is_ok() == is_taken && result.err().is_none_or(|error| error.cause().contains("host a")));
        }
    }

    #[test]
    fn a_holder_that_has_been_replaced_stops_for_good() {
        let dir = tempfile::tempdir().unwrap();
        let own = holder("a", "1", true);
        sign(dir.path(), &own).unwrap();
        let tenure = Tenure { dir: dir.path().into(), holder: own.clone(), verdict: Mutex::new(Ok(Time::default())) };
        tenure.check().unwrap();
        sign(dir.path(), &holder("b", "2", true)).unwrap();
        *tenure.verdict.lock() = Ok(Time::default());
        assert!(tenure.check().unwrap_err().cause().contains("in use on host b"));
        sign(dir.path(), &own).unwrap();
        assert!(tenure.check().is_err());
    }
}
