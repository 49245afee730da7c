//! One database's address, and what is kept between calls on it.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio_postgres::{Client, Statement};

use super::tls;
use crate::error::{Error, Result};
use crate::remote::address::Address;
use crate::remote::interface::Credentials;

pub struct Postgres {
    pub address: Address,
    pub environment: Credentials,
    pub idle: Mutex<Vec<Connection>>,
    /// Where content lives, once that is known. None stands for PostgreSQL.
    pub objects: Mutex<Option<Option<Arc<dyn object_store::ObjectStore>>>>,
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
        tls::provider().install_default().ok();
        Ok(tokio::runtime::Builder::new_multi_thread().worker_threads(1).thread_name("network").enable_all().build()?)
    });
    RUNTIME.as_ref().map_err(Clone::clone)
}
