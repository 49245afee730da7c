//! The servers that this store has attached.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::Serialize;

use super::tables;
use super::translating::Translation;
use crate::error::{Error, Result, fail};
use crate::model::{Change, Db, ObjectPath, Place, Seq, SharedOperation};
use crate::remote::{Address, Credentials, Remote};
use crate::repo::transaction::{Changed, Repo, Tx};
use crate::store::encode;
use crate::sys::random::Random;

/// How often an operation is tried again after others have changed what it touches.
pub(super) const ATTEMPTS: usize = 100;

/// No version has a higher number.
pub(super) const HIGHEST_NUMBER: u64 = 1_000_000_000;

/// Those to be told what happens while a server is dealt with.
#[derive(Clone, Copy)]
pub struct Observer<'a> {
    pub changed: &'a dyn Fn(&Changed),
    pub progress: &'a dyn Fn(&str),
}

pub struct Server {
    pub remote: Box<dyn Remote>,
    pub(super) address: Address,
    /// For a library, where its top is.
    pub(super) dir: Option<ObjectPath>,
    /// Held from an append until it is recorded here, and while the journal is read.
    pub(super) turn: Mutex<()>,
    /// Why the journal could not be followed.
    pub(super) trouble: Mutex<Option<Error>>,
    /// The token of the operation that was last sent, with the last record that it was worked out from.
    pub(super) last_sent: Mutex<Option<(Vec<u8>, Seq)>>,
}

#[derive(Default)]
pub struct Servers {
    pub credentials: Credentials,
    pub(super) attached: Mutex<BTreeMap<Db, Arc<Server>>>,
    /// Those of detached libraries, which are asked only for the bytes of old versions.
    pub(super) retired: Mutex<BTreeMap<Db, Arc<Server>>>,
}

impl Servers {
    pub fn all(&self) -> Vec<(Db, Arc<Server>)> {
        self.attached.lock().clone().into_iter().collect()
    }

    pub fn is_empty(&self) -> bool {
        self.attached.lock().is_empty() && self.retired.lock().is_empty()
    }

    pub fn get(&self, db: &Db) -> Result<Arc<Server>> {
        match self.attached.lock().get(db) {
            Some(server) => Ok(server.clone()),
            None => {
                fail!(NotFound, "`{db}` is not a database on a server"; "`cadfs db list` shows them, and `cadfs db add` attaches one")
            }
        }
    }
}

impl Server {
    /// As `each_operation`, with the paths that this store has. `known` are some that have been read already.
    pub(super) fn each_operation(
        &self,
        seen: &Place,
        last: Option<u64>,
        known: &[SharedOperation],
        mut visit: impl FnMut(&SharedOperation) -> Result<()>,
    ) -> Result<Place> {
        let mut visit = |operation: &SharedOperation| match &self.dir {
            Some(dir) => visit(&Translation::Inward(dir).operation(operation)),
            None => visit(operation),
        };
        let mut seen = seen;
        for operation in known {
            if operation.place.seq == seen.seq + 1 {
                visit(operation)?;
                seen = &operation.place;
            }
        }
        each_operation(&*self.remote, seen, last, visit)
    }

    /// Changes with the paths that the server has.
    pub(super) fn outward<'a>(&self, changes: &'a [Change]) -> Result<Cow<'a, [Change]>> {
        self.dir.as_ref().map_or(Ok(changes.into()), |dir| Translation::Outward(dir).changes(changes).map(Cow::Owned))
    }

    pub fn trouble(&self) -> Option<Error> {
        self.remote.outage().or(self.trouble.lock().clone())
    }
}

pub fn servers(repo: &Repo) -> &Arc<Servers> {
    repo.memory()
}

/// A random number that tells this store from its colleagues'.
pub(super) fn identity(tx: &Tx) -> Result<u64> {
    Ok(tx.get(&tables::identity())?.unwrap_or_default())
}

pub(super) fn change(kind: &str, path: &ObjectPath, number: u32, body: &impl Serialize) -> Result<Change> {
    Ok(Change { kind: kind.into(), path: path.as_bytes().into(), number: number.into(), body: encode(body)? })
}

/// A server that is not attached yet.
pub(super) fn reach(repo: &Repo, address: Address, dir: Option<ObjectPath>) -> Arc<Server> {
    let remote = repo.surroundings.network.reach(address.clone(), servers(repo).credentials.clone());
    Arc::new(Server {
        remote,
        address,
        dir,
        turn: Mutex::default(),
        trouble: Mutex::default(),
        last_sent: Mutex::default(),
    })
}

/// Offers an operation to a server, under a token that no other has. `None` if something has overtaken it.
pub(super) fn offer(
    repo: &Repo,
    server: &Server,
    seen: &Place,
    summary: &str,
    changes: &[Change],
) -> Result<Option<Place>> {
    server.remote.append(token(&*repo.surroundings.random), seen, summary, &server.outward(changes)?)
}

pub(super) fn token(random: &dyn Random) -> Vec<u8> {
    [(); 2].map(|()| random.next().to_le_bytes()).concat()
}

/// Visits the operations after `seen` in order, up to number `last` or to the end, and returns how far that is.
pub(super) fn each_operation(
    remote: &dyn Remote,
    seen: &Place,
    last: Option<u64>,
    mut visit: impl FnMut(&SharedOperation) -> Result<()>,
) -> Result<Place> {
    let last = last.unwrap_or(u64::MAX);
    let mut seen = seen.clone();
    let mut has_more = true;
    while has_more && seen.seq < last {
        let operations;
        (operations, has_more) = remote.read(&seen)?;
        for operation in operations.into_iter().take_while(|operation| operation.place.seq <= last) {
            visit(&operation)?;
            seen = operation.place;
        }
    }
    Ok(seen)
}
