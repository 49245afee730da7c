//! What a daemon logs in with. It is held in memory only.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use crate::error::Result;

/// `HOME`, `PWD`, `PG*` and `AWS_*`.
pub type Environment = BTreeMap<String, String>;

/// Any of these gives credentials. Without one, no metadata service is asked.
pub const AWS_SOURCES: [&str; 5] = [
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_METADATA_ENDPOINT",
];
const AWS_LOGINS: [&str; 8] = [
    AWS_SOURCES[0],
    AWS_SOURCES[1],
    AWS_SOURCES[2],
    AWS_SOURCES[3],
    AWS_SOURCES[4],
    "AWS_PROFILE",
    "AWS_CONFIG_FILE",
    "AWS_SHARED_CREDENTIALS_FILE",
];
/// For each service, the variables that say who is logging in.
const LOGINS: [&[&str]; 2] = [&["PGPASSWORD", "PGPASSFILE", "PGSERVICEFILE"], &AWS_LOGINS];

#[derive(Default)]
struct Known {
    latest: Environment,
    /// For each service, the last environment that had a login for it.
    earlier: [Environment; 2],
}

/// The environments of the commands so far. They are never mixed, so a variable that has been unset spoils nothing.
#[derive(Clone, Default)]
pub struct Credentials(Arc<Mutex<Known>>);

impl Credentials {
    pub fn of(environment: Environment) -> Self {
        let credentials = Self::default();
        credentials.take(environment);
        credentials
    }

    /// A command from the control file has an empty one, which changes nothing.
    pub fn take(&self, environment: Environment) {
        let mut known = self.0.lock();
        for (names, earlier) in LOGINS.iter().zip(&mut known.earlier) {
            if names.iter().any(|name| environment.contains_key(*name)) {
                earlier.clone_from(&environment);
            }
        }
        if !environment.is_empty() {
            known.latest = environment;
        }
    }

    pub fn latest(&self) -> Environment {
        self.0.lock().latest.clone()
    }

    /// What `find` makes of the latest environment. Only if that gives no login at all is an earlier one asked, so that
    /// a command from another shell does not cut the daemon off.
    pub fn find<T>(&self, find: impl Fn(&Environment) -> Result<Option<T>>) -> Result<Option<T>> {
        let earlier = self.0.lock().earlier.clone();
        std::iter::once(self.latest()).chain(earlier).find_map(|environment| find(&environment).transpose()).transpose()
    }
}

/// A file that a variable names, or else the usual one in the home directory.
pub fn file_named(environment: &Environment, variable: &str, usual: &str) -> Option<PathBuf> {
    match environment.get(variable).filter(|named| !named.is_empty()) {
        Some(named) => Some(from_here(environment, named)),
        None => Some(Path::new(environment.get("HOME")?).join(usual)),
    }
}

/// A daemon does not run in the command's directory.
pub fn from_here(environment: &Environment, path: &str) -> PathBuf {
    Path::new(environment.get("PWD").map_or("", String::as_str)).join(path)
}
