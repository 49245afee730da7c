//! One database's address, and what is kept between calls on it.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, OnceLock};

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio_postgres::{Client, Statement};

use super::objects::Objects;
use crate::error::{Error, Result};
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

pub fn runtime() -> Result<&'static tokio::runtime::Runtime> {
    static RUNTIME: LazyLock<Result<tokio::runtime::Runtime>> = LazyLock::new(|| {
        Ok(tokio::runtime::Builder::new_multi_thread().worker_threads(1).thread_name("network").enable_all().build()?)
    });
    RUNTIME.as_ref().map_err(Clone::clone)
}
