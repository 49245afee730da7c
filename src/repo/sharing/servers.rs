//! The servers that this store has attached.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::Serialize;

use super::tables;
use crate::error::{Error, Result, fail};
use crate::model::{Change, Db, ObjectPath, Place};
use crate::remote::{Address, Credentials, Environment, Remote};
use crate::repo::transaction::{Changed, Repo, Tx};
use crate::store::encode;

/// Those to be told what happens while a server is dealt with.
#[derive(Clone, Copy)]
pub struct Observer<'a> {
    pub changed: &'a dyn Fn(&Changed),
    pub progress: &'a dyn Fn(&str),
}

pub struct Server {
    pub remote: Box<dyn Remote>,
    /// Held from an append until it is recorded here, and while the journal is read.
    pub(super) turn: Mutex<()>,
    /// Why the journal could not be followed.
    pub(super) trouble: Mutex<Option<Error>>,
}

#[derive(Default)]
pub struct Servers {
    environment: Credentials,
    pub(super) attached: Mutex<BTreeMap<Db, Arc<Server>>>,
}

impl Servers {
    /// Takes credentials, to be held in memory.
    pub fn take_environment(&self, environment: Environment) {
        let mut known = self.environment.lock();
        if environment.iter().any(|(name, value)| known.get(name) != Some(value)) {
            known.extend(environment);
            drop(known);
            self.all().iter().for_each(|(_, server)| server.remote.forget_logins());
        }
    }

    pub fn all(&self) -> Vec<(Db, Arc<Server>)> {
        self.attached.lock().clone().into_iter().collect()
    }

    pub fn is_empty(&self) -> bool {
        self.attached.lock().is_empty()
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
pub(super) fn reach(repo: &Repo, address: Address) -> Arc<Server> {
    let remote = repo.surroundings.network.reach(address, servers(repo).environment.clone());
    Arc::new(Server { remote, turn: Mutex::default(), trouble: Mutex::default() })
}

/// Offers an operation to a server, under a token that no other has. `None` if something has overtaken it.
pub(super) fn offer(
    repo: &Repo,
    server: &Server,
    seen: &Place,
    summary: &str,
    changes: &[Change],
) -> Result<Option<Place>> {
    let token = [(); 2].map(|()| repo.surroundings.random.next().to_le_bytes()).concat();
    server.remote.append(token, seen, summary, changes)
}
