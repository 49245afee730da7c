//! Logging in: trying each host, with and without TLS, in the order in which libpq does.

use std::collections::HashMap;
use std::error::Error as _;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tokio::sync::Notify;
use tokio_postgres::config::{ChannelBinding, SslMode};
use tokio_postgres::error::SqlState;
use tokio_postgres::{AsyncMessage, Config, SimpleQueryMessage};

use super::calls::runtime;
use super::calls::{PATIENCE, causes};
use super::client::{Connection, Postgres};
use super::handshake::{Encrypted, Handshake};
use super::tls;
use crate::error::{Error, Kind, Result};
use crate::remote::address::Host;

/// A server of format 2 turns away the plain name, which programs of format 1 give.
const APPLICATION: &str = "cadfs format 2";
/// `append` has to see what was committed while it waited for its turn, whatever the server's default is.
const FIRST_WORDS: &str = "set default_transaction_isolation = 'read committed';
    select pg_catalog.pg_is_in_recovery(), pg_catalog.current_setting('transaction_read_only')";

/// How the server at one host takes us.
struct Session {
    connection: Connection,
    is_standby: bool,
    is_read_only: bool,
}

impl Session {
    fn is(&self, wanted: &str) -> bool {
        match wanted {
            "read-write" => !self.is_read_only,
            "read-only" => self.is_read_only,
            "primary" => !self.is_standby,
            "standby" => self.is_standby,
            _ => true,
        }
    }
}

/// Whether nothing answered, so that the next host is worth trying.
fn is_absence(error: &tokio_postgres::Error) -> bool {
    error.source().is_some_and(|cause| cause.is::<std::io::Error>())
        || error.code() == Some(&SqlState::CANNOT_CONNECT_NOW)
}

impl Postgres {
    fn config(&self, host: &Host) -> Result<Config> {
        let address = &self.address;
        let seconds = |name| address.number(name).map(|count| Duration::from_secs(count.into()));
        let mut config = Config::new();
        config.host(host.name_or_address()).port(host.port).user(address.get("user")).dbname(address.get("dbname"));
        host.address.map(|numeric| config.hostaddr(numeric));
        self.credentials
            .find(|environment| Ok(address.password(host, environment)))?
            .map(|password| config.password(password));
        config.application_name(
            Some(address.get("application_name")).filter(|name| !["", "cadfs"].contains(name)).unwrap_or(APPLICATION),
        );
        Some(address.get("options")).filter(|options| !options.is_empty()).map(|options| config.options(options));
        config.keepalives(address.get("keepalives").trim() != "0");
        config.keepalives_idle(seconds("keepalives_idle").unwrap_or(Duration::from_secs(30)));
        seconds("keepalives_interval").map(|interval| config.keepalives_interval(interval));
        address.number("keepalives_count").map(|count| config.keepalives_retries(count));
        address.number("tcp_user_timeout").map(|most| config.tcp_user_timeout(Duration::from_millis(most.into())));
        config.channel_binding(match address.get("channel_binding") {
            "disable" => ChannelBinding::Disable,
            "require" => ChannelBinding::Require,
            _ => ChannelBinding::Prefer,
        });
        Ok(config)
    }

    /// With one failure for each way that was tried.
    async fn open(&self, host: &Host, mut config: Config) -> Result<Session, Vec<tokio_postgres::Error>> {
        let environment = &self.credentials.latest();
        let has_begun = &AtomicBool::new(false);
        let handshake = Handshake { address: &self.address, host, environment, has_begun };
        let ways: &[SslMode] = match tls::mode_of(&self.address) {
            _ if host.is_socket() => &[SslMode::Disable],
            "disable" => &[SslMode::Disable],
            "allow" => &[SslMode::Disable, SslMode::Require],
            "prefer" => &[SslMode::Prefer, SslMode::Disable],
            _ => &[SslMode::Require],
        };
        let mut failures = Vec::new();
        for &way in ways {
            let error = match config.ssl_mode(way).connect(handshake).await {
                Ok((client, connection)) => return begin(client, connection).await.map_err(|error| vec![error]),
                Err(error) => error,
            };
            let was_plain_already = way == SslMode::Prefer && !has_begun.load(Ordering::Relaxed);
            let is_last = was_plain_already || (way == SslMode::Disable && is_absence(&error));
            failures.push(error);
            if is_last {
                break;
            }
        }
        Err(failures)
    }

    fn try_hosts(&self) -> Result<Connection> {
        let hosts = self.address.hosts()?;
        // libpq takes one second for two.
        let most =
            self.address.number("connect_timeout").map_or(PATIENCE, |count| Duration::from_secs(count.max(2).into()));
        let passes = match self.address.get("target_session_attrs") {
            "prefer-standby" => vec!["standby", "any"],
            wanted => vec![wanted],
        };
        let mut absences = Vec::new();
        for (wanted, host) in passes.iter().flat_map(|wanted| hosts.iter().map(move |host| (wanted, host))) {
            let opening = self.open(host, self.config(host)?);
            absences.push(match runtime()?.block_on(async { tokio::time::timeout(most, opening).await }) {
                Ok(Ok(session)) if session.is(wanted) => return Ok(session.connection),
                Ok(Ok(_)) => format!("it is not {wanted}"),
                Ok(Err(failures)) if failures.iter().all(is_absence) => {
                    failures.iter().take(1).map(|error| causes(error)).collect()
                }
                Ok(Err(failures)) => return Err(self.explain_all(&failures)),
                Err(_) => format!("it did not answer in {} seconds", most.as_secs()),
            });
        }
        Err(self.unreachable(&absences.join("; ")))
    }

    /// The first failure, with any other that says something else.
    fn explain_all(&self, failures: &[tokio_postgres::Error]) -> Error {
        let explain =
            |error: &tokio_postgres::Error| match error.source().and_then(|cause| cause.downcast_ref::<Error>()) {
                Some(own) => self
                    .unreachable(own.cause())
                    .hint(own.next_step().unwrap_or("check sslmode against the server's TLS settings")),
                None => self.explain(error),
            };
        let mut explained: Vec<_> = failures.iter().map(explain).collect();
        // What the server says of the database, once it has let us in, is the answer.
        if let Some(answer) = explained.iter().find(|error| error.kind != Kind::Offline) {
            return answer.clone();
        }
        explained.dedup_by(|later, earlier| later.cause() == earlier.cause());
        let all: Vec<_> = explained.iter().map(Error::cause).collect();
        let hint = explained.first().and_then(Error::next_step).unwrap_or_default();
        Error::new(Kind::Offline, all.join("; and then ")).hint(hint)
    }

    pub(super) fn connect(&self) -> Result<Connection> {
        self.noting_outage(self.try_hosts())
    }
}

async fn begin(
    client: tokio_postgres::Client,
    mut connection: tokio_postgres::Connection<tokio_postgres::Socket, Encrypted>,
) -> Result<Session, tokio_postgres::Error> {
    let news = Arc::new(Notify::new());
    let heard = news.clone();
    let driver = tokio::spawn(async move {
        while let Some(Ok(message)) = std::future::poll_fn(|context| connection.poll_message(context)).await {
            if let AsyncMessage::Notification(_) = message {
                heard.notify_one();
            }
        }
        drop(connection);
        heard.notify_one();
    });
    let connection = Connection { client, statements: HashMap::new(), news, driver };
    let answer = connection.client.simple_query(FIRST_WORDS).await?;
    let has = |column: usize, value| {
        answer.iter().any(|message| matches!(message, SimpleQueryMessage::Row(row) if row.get(column) == Some(value)))
    };
    Ok(Session { is_standby: has(0, "t"), is_read_only: has(1, "on"), connection })
}
