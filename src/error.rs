//! The one error type: a kind for programs, a cause and a next step for people.

use std::fmt;
use std::io;

use serde::{Deserialize, Serialize};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, as far as a caller can act on it. `fuse` maps each kind to one errno, and `--json`
/// gives its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    NotFound,
    Exists,
    NotDirectory,
    IsDirectory,
    NotEmpty,
    ReadOnly,
    /// A file's mode or a lock forbids it.
    Denied,
    /// A rule of the version model forbids it.
    Refused,
    Busy,
    Invalid,
    /// The command line itself is malformed.
    Usage,
    NameTooLong,
    TooLarge,
    NoSpace,
    NoAttribute,
    NoMoreData,
    CrossView,
    /// The kernel's inode is out of date; it looks the name up again and retries.
    Stale,
    /// Not a failure: the request has to wait for something, and is to be made again on a thread that can.
    MustWait,
    Unsupported,
    Damaged,
    /// A server cannot be reached.
    Offline,
    /// A server's history is not the one that this store has followed.
    Diverged,
    Io,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Error {
    pub kind: Kind,
    message: String,
    hint: Option<String>,
}

impl Error {
    pub fn new(kind: Kind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), hint: None }
    }

    #[must_use]
    pub fn hint(mut self, hint: impl Into<String>) -> Self {
        self.hint = Some(hint.into());
        self
    }

    /// Puts what was being worked on in front of the cause.
    #[must_use]
    pub fn about(mut self, subject: impl fmt::Display) -> Self {
        self.message = format!("{subject}: {}", self.cause());
        self
    }

    /// False for the everyday answers of a file system, such as a missing name, which need no explanation.
    pub fn is_explained(&self) -> bool {
        !self.message.is_empty()
    }

    /// What the person can do about it.
    pub fn next_step(&self) -> Option<&str> {
        self.hint.as_deref()
    }

    pub fn cause(&self) -> &str {
        match self.kind {
            _ if self.is_explained() => &self.message,
            Kind::NotFound => "no such file or directory",
            Kind::Exists => "it already exists",
            Kind::NotDirectory => "not a directory",
            Kind::IsDirectory => "it is a directory",
            Kind::NotEmpty => "the directory is not empty",
            Kind::Denied | Kind::Refused => "permission denied",
            Kind::NameTooLong => "the name is too long",
            _ => "the operation is not possible here",
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.cause())?;
        self.hint.iter().try_for_each(|hint| write!(f, "\nHint: {hint}"))
    }
}

impl std::error::Error for Error {}

impl From<Kind> for Error {
    fn from(kind: Kind) -> Self {
        Self::new(kind, String::new())
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        // One of our own may have come back through a `Read` or a `Write`.
        if let Some(own) = error.get_ref().and_then(|inner| inner.downcast_ref::<Self>()) {
            return own.clone();
        }
        match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => disk_full(),
            _ => Self::new(Kind::Io, error.to_string()),
        }
    }
}

impl From<nix::Error> for Error {
    fn from(error: nix::Error) -> Self {
        io::Error::from(error).into()
    }
}

pub fn disk_full() -> Error {
    Error::new(Kind::NoSpace, "the disk that holds the store is full")
        .hint("free space on it, or run `cadfs prune` or `cadfs delete` and then `cadfs gc`")
}

pub fn damaged(what: impl Into<String>) -> Error {
    Error::new(Kind::Damaged, what).hint("unmount, then run `cadfs fsck --store DIR` to see what is affected")
}

/// Returns an error: `fail!(Kind, "cause {x}")` or `fail!(Kind, "cause"; "next step")`.
macro_rules! fail {
    ($kind:ident, $message:literal $(; $hint:literal)?) => {
        return Err($crate::error::Error::new($crate::error::Kind::$kind, format!($message))$(.hint(format!($hint)))?)
    };
}
pub(crate) use fail;
