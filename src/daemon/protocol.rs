//! What the command line and the daemon say to each other over the socket in the store.
//!
//! A connection carries one request. Each message is a protocol version, a length and a postcard body.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;

use nix::sys::socket::{UnixCredentials, getsockopt, sockopt};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::command::{Job, Output};
use crate::error::{Error, Kind, Result, fail};
use crate::model::Name;
use crate::repo::validation::{Setup, Variables};
use crate::store::{decode, encode};
use crate::vfs::MountId;

const VERSION: u8 = 2;
const SOCKET: &str = "socket";

#[derive(Clone, Serialize, Deserialize)]
pub struct MountRequest {
    pub point: OsString,
    pub context: Option<Name>,
    pub read_only: bool,
    pub allow_other: bool,
}

#[derive(Serialize, Deserialize)]
pub struct RunRequest {
    pub mount: MountId,
    /// An empty directory for the run's own mount, which the daemon removes.
    pub point: OsString,
    pub context: Option<Name>,
    pub tool: String,
    pub arguments: Vec<String>,
    pub directory: String,
    /// The run's mount is to cover the usual one.
    pub is_covering: bool,
    pub variables: Variables,
    /// For a declared check.
    pub setup: Option<Setup>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Ending {
    pub succeeded: bool,
    pub reason: String,
    /// The files in the mount that its output was sent to.
    pub outputs: Vec<Vec<u8>>,
    /// What it printed, if that went through a pipe.
    pub log: Option<ByteBuf>,
    /// It is a check that was interrupted, and is to leave no event.
    pub is_abandoned: bool,
}

#[derive(Serialize, Deserialize)]
pub enum Request {
    /// With `tied`, the mount lasts only as long as the connection, and `Ended` follows.
    Mount { request: MountRequest, tied: bool },
    /// Answered with `Watching`, and with `Ended` once the mount is gone and its saves are durable.
    Watch(MountId),
    /// With `upload`, pieces of a file follow, and then an empty piece.
    Command {
        mount: MountId,
        words: Vec<Vec<u8>>,
        paths: Vec<(Vec<u8>, Vec<u8>)>,
        outside: Option<Vec<u8>>,
        environment: crate::remote::Environment,
        variables: Variables,
        upload: bool,
    },
    /// Answered with `Running`. An `Ending` follows, which is answered with `Recorded`.
    Run(Box<RunRequest>),
}

#[derive(Serialize, Deserialize)]
pub enum Reply {
    Mounted {
        context: Name,
    },
    /// The daemon is on its way out.
    Stopping,
    Watching,
    /// `last` says that the daemon has closed the store.
    Ended {
        last: bool,
    },
    Progress(String),
    /// Output of a command that goes on.
    Partial(Output),
    Output(Output),
    Failed(Error),
    Running {
        has_mount: bool,
    },
    Recorded {
        event: u64,
        /// Why it proves nothing, whatever its outcome.
        flaw: Option<String>,
    },
    /// The client is to run this, and answer with the event or an error.
    Generate {
        tool: String,
        command: String,
    },
    /// The client is to start this, and once it has ended send its number with the event or an error.
    Launch(Box<Job>),
}

/// A socket's address holds about a hundred bytes, so it is reached through a descriptor of its directory.
fn at_socket<T>(store: &Path, action: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
    let dir = File::open(store)?;
    action(Path::new(&format!("/proc/self/fd/{}/{SOCKET}", dir.as_raw_fd())))
}

pub fn listen(store: &Path) -> Result<UnixListener> {
    stop_listening(store);
    at_socket(store, |path| UnixListener::bind(path))
        .map_err(|error| Error::from(error).about("cannot make the store's socket"))
}

pub fn stop_listening(store: &Path) {
    // It may well be missing, and one that is left behind only refuses connections.
    std::fs::remove_file(store.join(SOCKET)).ok();
}

pub struct Channel(pub UnixStream);

fn lost(error: io::Error) -> Error {
    Error::new(Kind::Io, format!("the connection between the command and the daemon was lost: {error}"))
        .hint("daemon.log in the store may say why; `cadfs mount` starts the daemon again")
}

impl Channel {
    /// `None` if no daemon is listening.
    pub fn connect(store: &Path) -> Result<Option<Self>> {
        match at_socket(store, |path| UnixStream::connect(path)) {
            Ok(stream) => Ok(Some(Self(stream))),
            Err(error) if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused) => {
                Ok(None)
            }
            Err(error) => Err(Error::from(error).about(format!("cannot reach the store {}", store.display()))),
        }
    }

    pub fn peer(&self) -> Result<UnixCredentials> {
        Ok(getsockopt(&self.0, sockopt::PeerCredentials)?)
    }

    pub fn send<T: Serialize>(&self, message: &T) -> Result<()> {
        let body = encode(message)?;
        (&self.0).write_all(&[&[VERSION], (body.len() as u64).to_le_bytes().as_slice(), &body].concat()).map_err(lost)
    }

    pub fn receive<T: DeserializeOwned>(&self) -> Result<T> {
        let mut version = [0];
        let mut len = [0; 8];
        let mut body = Vec::new();
        (&self.0).read_exact(&mut version).and_then(|()| (&self.0).read_exact(&mut len)).map_err(lost)?;
        if version != [VERSION] {
            fail!(Unsupported, "the daemon is of another release of cadfs than this command"; "unmount, and mount again");
        }
        (&self.0).take(u64::from_le_bytes(len)).read_to_end(&mut body).map_err(lost)?;
        decode(&body).map_err(|_| lost(io::ErrorKind::UnexpectedEof.into()))
    }

    /// The next reply, with a failure as an error.
    pub fn reply(&self) -> Result<Reply> {
        match self.receive()? {
            Reply::Failed(error) => Err(error),
            reply => Ok(reply),
        }
    }
}

/// The pieces of an uploaded file. One that stops before its empty piece is an error, not a shorter file.
pub struct Upload<'a> {
    channel: &'a Channel,
    piece: io::Cursor<Vec<u8>>,
    is_complete: bool,
}

impl<'a> Upload<'a> {
    pub fn new(channel: &'a Channel) -> Self {
        Self { channel, piece: io::Cursor::default(), is_complete: false }
    }
}

impl Read for Upload<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.piece.position() == self.piece.get_ref().len() as u64 && !self.is_complete {
            self.piece = io::Cursor::new(self.channel.receive::<ByteBuf>().map_err(io::Error::other)?.into_vec());
            self.is_complete = self.piece.get_ref().is_empty();
        }
        self.piece.read(buffer)
    }
}
