//! libpq's settings. Each is honoured, or refused by name.

use crate::error::{Error, Kind, Result, fail};
use crate::remote::Environment;
use crate::remote::credentials::from_here;

enum Takes {
    Anything,
    /// It is never stored or shown.
    Secret,
    /// It is kept as a whole path.
    FileName,
    Number,
    OneOf(&'static [&'static str]),
    /// Any other value asks for something that cadfs does not do.
    Only(&'static [&'static str]),
}

pub struct Parameter {
    pub name: &'static str,
    /// Empty if there is none.
    pub variable: &'static str,
    takes: Takes,
}

const fn parameter(name: &'static str, variable: &'static str, takes: Takes) -> Parameter {
    Parameter { name, variable, takes }
}

const PROTOCOLS: Takes = Takes::OneOf(&["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"]);
const SESSIONS: Takes = Takes::OneOf(&["any", "read-write", "read-only", "primary", "standby", "prefer-standby"]);

pub const PARAMETERS: &[Parameter] = &[
    parameter("host", "PGHOST", Takes::Anything),
    parameter("hostaddr", "PGHOSTADDR", Takes::Anything),
    parameter("port", "PGPORT", Takes::Anything),
    parameter("user", "PGUSER", Takes::Anything),
    parameter("dbname", "PGDATABASE", Takes::Anything),
    // Its variable is read at each login.
    parameter("password", "", Takes::Secret),
    parameter("passfile", "PGPASSFILE", Takes::FileName),
    parameter("service", "PGSERVICE", Takes::Anything),
    parameter("connect_timeout", "PGCONNECT_TIMEOUT", Takes::Number),
    parameter("target_session_attrs", "PGTARGETSESSIONATTRS", SESSIONS),
    parameter("options", "PGOPTIONS", Takes::Anything),
    parameter("application_name", "PGAPPNAME", Takes::Anything),
    parameter("fallback_application_name", "", Takes::Anything),
    parameter("keepalives", "", Takes::Number),
    parameter("keepalives_idle", "", Takes::Number),
    parameter("keepalives_interval", "", Takes::Number),
    parameter("keepalives_count", "", Takes::Number),
    parameter("tcp_user_timeout", "", Takes::Number),
    parameter(
        "sslmode",
        "PGSSLMODE",
        Takes::OneOf(&["disable", "allow", "prefer", "require", "verify-ca", "verify-full"]),
    ),
    parameter("sslrootcert", "PGSSLROOTCERT", Takes::FileName),
    parameter("sslcrl", "PGSSLCRL", Takes::FileName),
    parameter("sslcrldir", "PGSSLCRLDIR", Takes::FileName),
    parameter("sslcert", "PGSSLCERT", Takes::FileName),
    parameter("sslkey", "PGSSLKEY", Takes::FileName),
    parameter("sslpassword", "", Takes::Secret),
    parameter("sslsni", "PGSSLSNI", Takes::Number),
    parameter("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION", PROTOCOLS),
    parameter("ssl_max_protocol_version", "PGSSLMAXPROTOCOLVERSION", PROTOCOLS),
    parameter("channel_binding", "PGCHANNELBINDING", Takes::OneOf(&["disable", "prefer", "require"])),
    parameter("sslcertmode", "PGSSLCERTMODE", Takes::Only(&["allow", "disable"])),
    parameter("sslcompression", "PGSSLCOMPRESSION", Takes::Only(&["0"])),
    parameter("sslnegotiation", "PGSSLNEGOTIATION", Takes::Only(&["postgres"])),
    // Its variable only says how `psql` is to print.
    parameter("client_encoding", "", Takes::Only(&["UTF8", "UTF-8", "auto"])),
    parameter("load_balance_hosts", "PGLOADBALANCEHOSTS", Takes::Only(&["disable"])),
    parameter("gssencmode", "PGGSSENCMODE", Takes::Only(&["disable", "prefer"])),
    parameter("gssdelegation", "PGGSSDELEGATION", Takes::Only(&["0"])),
    parameter("gsslib", "PGGSSLIB", Takes::Only(&[])),
    parameter("krbsrvname", "PGKRBSRVNAME", Takes::Only(&[])),
    parameter("requirepeer", "PGREQUIREPEER", Takes::Only(&[])),
    parameter("require_auth", "PGREQUIREAUTH", Takes::Only(&[])),
    parameter("replication", "", Takes::Only(&["0", "false", "off", "no"])),
    parameter("min_protocol_version", "PGMINPROTOCOLVERSION", Takes::Only(&["3.0"])),
    parameter("max_protocol_version", "PGMAXPROTOCOLVERSION", Takes::Only(&["3.0", "3.2", "latest"])),
];

impl Parameter {
    pub fn named(name: &str) -> Result<&'static Self> {
        if let Some(parameter) = PARAMETERS.iter().find(|parameter| parameter.name == name) {
            return Ok(parameter);
        }
        // Anything else may be the end of a password.
        if name.len() <= 40 && name.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_') {
            fail!(Usage, "`{name}` is not a setting that cadfs knows"; "check its spelling, or leave it out");
        }
        fail!(Usage, "there is a parameter that cadfs does not take"; "write NAME=VALUE, and a ? in a password as %3F")
    }

    pub fn is_secret(&self) -> bool {
        matches!(self.takes, Takes::Secret)
    }

    /// The value as it is kept.
    pub fn checked(&self, value: &str, environment: &Environment) -> Result<String> {
        let name = self.name;
        let known = |values: &[&str]| {
            values.iter().find(|known| known.eq_ignore_ascii_case(value)).map(|known| (*known).to_owned())
        };
        match self.takes {
            _ if value.contains('\0') => fail!(Usage, "`{name}` has a zero byte in it"; "take that out"),
            Takes::FileName if value != "system" => Ok(from_here(environment, value).to_string_lossy().into()),
            Takes::Number if value.trim().parse::<i32>().is_err() => {
                fail!(Usage, "`{name}` is {value:?}, which is not a whole number"; "give digits alone")
            }
            Takes::OneOf(values) => known(values).ok_or_else(|| {
                Error::new(Kind::Usage, format!("{value:?} is no value of `{name}`"))
                    .hint(format!("use {}", values.join(", ")))
            }),
            Takes::Only(values) => known(values).ok_or_else(|| {
                let instead =
                    if values.is_empty() { String::new() } else { format!(", or use {}", values.join(" or ")) };
                Error::new(Kind::Unsupported, format!("cadfs does not honour {name}={value}"))
                    .hint(format!("leave it out{instead}"))
            }),
            _ => Ok(value.into()),
        }
    }
}
