//! The servers that this store has attached.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::Serialize;

use super::tables;
use crate::error::{Error, Result, fail};
use crate::model::{Change, Db, ObjectPath};
use crate::remote::{Address, Environment, Remote};
use crate::repo::transaction::{Changed, Repo, Tx};
use crate::store::encode;

/// Those to be told what happens while a server is dealt with.
#[derive(Clone, Copy)]
pub struct Observer<'a> {
    pub changed: &'a dyn Fn(&Changed),
    pub progress: &'a dyn Fn(&str),
}

pub struct Server {
    pub remote: Remote,
    /// Held from an append until it is recorded here, and while the journal is read.
    pub(super) turn: Mutex<()>,
    /// Why the journal could not be followed.
    pub(super) trouble: Mutex<Option<Error>>,
}

#[derive(Default)]
pub struct Servers {
    environment: Arc<Mutex<Environment>>,
    pub(super) attached: Mutex<HashMap<Db, Arc<Server>>>,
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

    pub fn at(&self, address: Address) -> Arc<Server> {
        Arc::new(Server {
            remote: Remote::new(address, self.environment.clone()),
            turn: Mutex::default(),
            trouble: Mutex::default(),
        })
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
