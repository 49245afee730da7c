//! Connections to PostgreSQL: reusing them, timing calls out, and waiting for news.

use std::time::Duration;

use tokio_postgres::Row;
use tokio_postgres::error::SqlState;
use tokio_postgres::types::ToSql;

use super::calls::{PATIENCE, SLOWEST_RATE, causes, patience_for, runtime};
use super::client::{Connection, Postgres};
use crate::error::{Error, Kind, Result};
use crate::remote::interface::News;

const MOST_IDLE: usize = 2;

pub struct Listener(Connection);

impl News for Listener {
    fn wait(&self, most: Duration) -> Result<bool> {
        if self.0.client.is_closed() {
            return Err(Error::new(Kind::Offline, "the connection was lost"));
        }
        Ok(runtime()?.block_on(async { tokio::time::timeout(most, self.0.news.notified()).await.is_ok() }))
    }
}

impl Postgres {
    pub(super) fn unreachable(&self, cause: &str) -> Error {
        let hosts = self
            .address
            .hosts()
            .unwrap_or_default()
            .into_iter()
            .map(|host| format!("{}:{}", host.name_or_address(), host.port));
        let hosts = hosts.collect::<Vec<_>>().join(", ");
        Error::new(Kind::Offline, format!("the server at {hosts} cannot be reached: {cause}"))
            .hint("private work goes on, and cadfs reconnects by itself; passwords come from ~/.pgpass, or from PGPASSWORD at `cadfs mount` or `cadfs sync`")
    }

    pub(super) fn explain(&self, error: &tokio_postgres::Error) -> Error {
        let Some(refusal) = error.as_db_error() else { return self.unreachable(&causes(error)) };
        let code = refusal.code();
        let message = crate::text::printable(refusal.message().as_bytes());
        match code.code() {
            "CD001" => Error::new(
                Kind::Diverged,
                "its history is not the one that this store has followed, as after a restore from an older backup",
            )
            .hint("nothing here is dropped; `cadfs db add` with the same name and URL puts back what the server lacks"),
            _ if *code == SqlState::FOREIGN_KEY_VIOLATION => {
                Error::new(Kind::Busy, "a file that is stored as a change to another, or that other, has just come or gone")
                    .hint("try again")
            }
            _ if *code == SqlState::INVALID_SCHEMA_NAME => {
                Error::new(Kind::NotFound, "that is not a cadfs database yet").hint("`cadfs db init URL` sets it up")
            }
            _ if *code == SqlState::DUPLICATE_SCHEMA => {
                Error::new(Kind::Exists, "that is a cadfs database already").hint("`cadfs db add NAME URL` attaches it")
            }
            _ if *code == SqlState::UNDEFINED_DATABASE => {
                Error::new(Kind::NotFound, message).hint("make it first, with `createdb`")
            }
            // It has become a standby, so the next call looks among the hosts again.
_ if *code == SqlState::READ_ONLY_SQL_TRANSACTION => self.unreachable("it is read-only").hint("with several hosts, add target_session_attrs=read-write to the URL"),
code if code.starts_with("28") => Error::new(Kind::Offline, format!("the server refused the login: {message}"))
                .hint("check the role in the URL; passwords come from ~/.pgpass, or from PGPASSWORD at `cadfs mount` or `cadfs sync`"),
            code if ["08", "53", "55", "57"].contains(&&code[..2]) => self.unreachable(&message),
            _ => Error::new(Kind::Refused, format!("the server refused: {message}"))
                .hint(refusal.hint().unwrap_or("ask the database's administrator")),
        }
    }

    fn timed<T>(&self, most: Duration, call: impl Future<Output = Result<T, tokio_postgres::Error>>) -> Result<T> {
        let result = match runtime()?.block_on(async { tokio::time::timeout(most, call).await }) {
            Ok(result) => result.map_err(|error| self.explain(&error)),
            Err(_) => Err(self.unreachable(&format!("it did not answer in {} seconds", most.as_secs()))),
        };
        self.noting_outage(result)
    }

    pub(super) fn noting_outage<T>(&self, result: Result<T>) -> Result<T> {
        *self.outage.lock() = result.as_ref().err().filter(|error| error.kind == Kind::Offline).cloned();
        result
    }

    /// Every call may be repeated, and is once if its connection breaks. `bytes` is how much it may move.
    pub(super) fn query(&self, sql: &'static str, values: &[&(dyn ToSql + Sync)], bytes: usize) -> Result<Vec<Row>> {
        let attempt = |mut connection: Connection| {
            let client = &connection.client;
            let known = connection.statements.get(sql).cloned();
            // Preparing moves little, so a server that hangs is found out soon even before a long call.
            let prepared =
                known.filter(|_| bytes < SLOWEST_RATE).map_or_else(|| self.timed(PATIENCE, client.prepare(sql)), Ok);
            let rows = prepared.and_then(|statement| {
                Ok((self.timed(patience_for(bytes), client.query(&statement, values))?, statement))
            });
            let is_broken = client.is_closed();
            let rows = rows.map(|(rows, statement)| {
                connection.statements.insert(sql, statement);
                rows
            });
            let mut idle = self.idle.lock();
            match &rows {
                Err(error) if error.kind == Kind::Offline => idle.clear(),
                _ if idle.len() < MOST_IDLE => idle.push(connection),
                _ => {}
            }
            (rows, is_broken)
        };
        let idle = self.idle.lock().pop().filter(|connection| !connection.client.is_closed());
        match attempt(idle.map_or_else(|| self.connect(), Ok)?) {
            (Err(_), true) => attempt(self.connect()?).0,
            (rows, _) => rows,
        }
    }

    /// Runs a script and then a statement as one transaction, which is committed if `is_wanted` accepts the answer.
    pub(super) fn set_up(
        &self,
        script: &str,
        sql: &str,
        values: &[&(dyn ToSql + Sync)],
        bytes: usize,
        is_wanted: impl Fn(&[Row]) -> bool,
    ) -> Result<Vec<Row>> {
        let mut connection = self.connect()?;
        self.timed(patience_for(bytes), async {
            let transaction = connection.client.transaction().await?;
            transaction.batch_execute(script).await?;
            let rows = transaction.query(sql, values).await?;
            if is_wanted(&rows) { transaction.commit().await } else { transaction.rollback().await }.map(|()| rows)
        })
    }

    pub fn listener(&self) -> Result<Listener> {
        let connection = self.connect()?;
        self.timed(PATIENCE, connection.client.batch_execute("listen cadfs")).map(|()| Listener(connection))
    }
}
