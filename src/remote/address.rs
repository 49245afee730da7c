//! Where a server is and how to log in: a URL, completed from `PG*` and `.pgpass` as libpq would.

use std::collections::BTreeMap;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::error::{Result, fail};
use crate::{sys, text};

/// `HOME`, `PG*` and `AWS_*`. It is held in memory only.
pub type Environment = BTreeMap<String, String>;

const PARAMETERS: [(&str, &str); 9] = [
    ("host", "PGHOST"),
    ("port", "PGPORT"),
    ("user", "PGUSER"),
    ("dbname", "PGDATABASE"),
    ("sslmode", "PGSSLMODE"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("sslcert", "PGSSLCERT"),
    ("sslkey", "PGSSLKEY"),
    ("passfile", "PGPASSFILE"),
];

#[derive(Clone)]
pub struct Address {
    parameters: BTreeMap<&'static str, String>,
    /// From the URL.
    password: Option<String>,
}

fn decoded(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

/// The fields of a line of `.pgpass`, in which a backslash escapes a colon or itself.
fn fields(line: &str) -> Vec<String> {
    let mut fields = vec![String::new()];
    let mut chars = line.chars();
    while let Some(c) = chars.next() {
        match (c, fields.len() - 1) {
            (':', last) if last < 4 => fields.push(String::new()),
            ('\\', last) => fields[last].extend(chars.next()),
            (c, last) => fields[last].push(c),
        }
    }
    fields
}

impl Address {
    /// No error repeats the URL, which may hold a password.
    pub fn parse(url: &str, environment: &Environment) -> Result<Self> {
        let Some(rest) = ["postgresql://", "postgres://"].iter().find_map(|scheme| url.strip_prefix(scheme)) else {
            fail!(Usage, "that is not a PostgreSQL URL"; "write postgresql://ROLE@HOST:PORT/DATABASE")
        };
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (login, rest) = rest.rsplit_once('@').unwrap_or(("", rest));
        let (server, dbname) = rest.split_once('/').unwrap_or((rest, ""));
        let (user, password) = login.split_once(':').unwrap_or((login, ""));
        let (host, port) = server.rsplit_once(':').filter(|(_, port)| !port.ends_with(']')).unwrap_or((server, ""));
        let given = [
            ("host", host.trim_matches(['[', ']'])),
            ("port", port),
            ("user", user),
            ("dbname", dbname),
            ("password", password),
        ];
        let given = given.into_iter().chain(query.split('&').map(|pair| pair.split_once('=').unwrap_or((pair, ""))));
        let inherited =
            PARAMETERS.iter().filter_map(|(name, variable)| Some((*name, environment.get(*variable)?.clone())));
        let mut address =
            Self { parameters: inherited.filter(|(_, value)| !value.is_empty()).collect(), password: None };
        for (name, value) in given.filter(|(_, value)| !value.is_empty()) {
            match PARAMETERS.iter().find(|(known, _)| *known == name) {
                Some((name, _)) => drop(address.parameters.insert(name, decoded(value))),
                None if name == "password" => address.password = Some(decoded(value)),
                None => {
                    let known = PARAMETERS.map(|(name, _)| name).join(", ");
                    fail!(Usage, "the URL has a parameter that cadfs does not take"; "it takes {known}; write a ? in a password as %3F")
                }
            }
        }
        let user = address.parameters.entry("user").or_insert_with(|| sys::user_name(sys::own_uid())).clone();
        for (name, default) in [("host", "/var/run/postgresql"), ("port", "5432"), ("dbname", &user)] {
            address.parameters.entry(name).or_insert(default.into());
        }
        if address.port() == 0 {
            fail!(Usage, "the URL's port is not a number from 1 to 65535"; "write postgresql://ROLE@HOST:PORT/DATABASE");
        }
        Ok(address)
    }

    pub fn get(&self, name: &str) -> &str {
        self.parameters.get(name).map_or("", String::as_str)
    }

    pub fn port(&self) -> u16 {
        self.get("port").parse().unwrap_or(0)
    }

    /// A file that a parameter names, or else the usual one in the home directory if that is there.
    pub fn file(&self, name: &str, usual: &str, environment: &Environment) -> Option<PathBuf> {
        let in_home = || Some(PathBuf::from(environment.get("HOME")?).join(usual)).filter(|file| file.exists());
        self.parameters.get(name).map(PathBuf::from).or_else(in_home)
    }

    pub fn password(&self, environment: &Environment) -> Option<String> {
        let from_file = || {
            // As with libpq, one that others can read is not used.
            let file = self
                .file("passfile", ".pgpass", environment)
                .filter(|file| file.metadata().is_ok_and(|meta| meta.permissions().mode() & 0o077 == 0))?;
            let host = if self.get("host").starts_with('/') { "localhost" } else { self.get("host") };
            let wanted = [host, self.get("port"), self.get("dbname"), self.get("user")];
            let fits = |line: &Vec<String>| {
                line.len() == 5 && line.iter().zip(wanted).all(|(field, wanted)| field == "*" || field == wanted)
            };
            text::typed(&std::fs::read(file).ok()?).lines().map(fields).find(fits)?.pop()
        };
        self.password.clone().or(environment.get("PGPASSWORD").cloned()).or_else(from_file)
    }
}

/// As a URL that needs no environment, with no password.
impl std::fmt::Display for Address {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        const ESCAPED: &percent_encoding::AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');
        let [user, host, port, dbname] =
            ["user", "host", "port", "dbname"].map(|name| utf8_percent_encode(self.get(name), ESCAPED));
        write!(f, "postgresql://{user}@{host}:{port}/{dbname}")?;
        let rest = self.parameters.iter().filter(|(name, _)| name.starts_with("ssl") || **name == "passfile");
        rest.zip(std::iter::once('?').chain(std::iter::repeat('&')))
            .try_for_each(|((name, value), mark)| write!(f, "{mark}{name}={}", utf8_percent_encode(value, ESCAPED)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_url_wins_over_the_environment_and_is_shown_without_its_password() {
        let environment =
            [("PGUSER", "bob"), ("PGPORT", "6000"), ("PGSSLMODE", "require")].map(|(a, b)| (a.into(), b.into())).into();
        let address = Address::parse("postgres://ann:s%40c/r@t@[::1]/my%20chip", &environment).unwrap();
        assert_eq!(address.password(&environment).unwrap(), "s@c/r@t");
        assert_eq!(address.to_string(), "postgresql://ann@%3A%3A1:6000/my%20chip?sslmode=require");
        assert_eq!(Address::parse(&address.to_string(), &Environment::new()).unwrap().parameters, address.parameters);
        assert_eq!(fields(r"h:*:d\:b:u:p:\\w"), ["h", "*", "d:b", "u", r"p:\w"]);
    }
}
