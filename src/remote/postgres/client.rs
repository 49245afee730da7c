//! One database's address, and what is kept between calls on it.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio_postgres::{Client, Statement};

use super::objects::Objects;
use crate::error::Error;
use crate::remote::Credentials;
use crate::remote::address::Address;

pub struct Postgres {
    pub address: Address,
    pub credentials: Credentials,
    pub idle: Mutex<Vec<Connection>>,
    /// Where content lives, once that is known. None stands for PostgreSQL.
    pub place: OnceLock<Option<String>>,
    /// The way there that was last made.
    pub objects: Mutex<Option<Arc<Objects>>>,
    pub encoding: OnceLock<String>,
    /// Set once the database is known to. One that does not may be upgraded at any time.
    pub takes_deltas: OnceLock<()>,
    /// Why the last call did not reach the server.
    pub outage: Mutex<Option<Error>>,
}

pub struct Connection {
    pub client: Client,
    pub statements: HashMap<&'static str, Statement>,
    pub news: Arc<Notify>,
    pub driver: tokio::task::JoinHandle<()>,
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.driver.abort();
    }
}
