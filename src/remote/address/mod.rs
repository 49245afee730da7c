//! Where a server is and how to log in. As for libpq, what is given comes first, then a service, then `PG*`.

mod files;
mod parameters;
mod syntax;

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

use parameters::{PARAMETERS, Parameter};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::Environment;
use crate::error::{Result, fail};
use crate::sys;

const DEFAULT_HOST: &str = "/var/run/postgresql";
const DEFAULT_PORT: u16 = 5432;
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');
/// The settings that mean the same on a colleague's workstation.
const SHARED: [&str; 6] = ["host", "hostaddr", "port", "dbname", "sslmode", "target_session_attrs"];

#[derive(Clone, Default)]
pub struct Address {
    parameters: BTreeMap<&'static str, String>,
    /// Those that were given with it. A service's are read at each login.
    secrets: BTreeMap<&'static str, String>,
}

/// One of the places at which the server may answer.
#[derive(PartialEq)]
pub struct Host {
    /// A name, an address or a socket's directory. It is empty if there is only `address`.
    pub name: String,
    pub address: Option<std::net::IpAddr>,
    pub port: u16,
}

impl Host {
    pub fn is_socket(&self) -> bool {
        self.name.starts_with('/') && self.address.is_none()
    }

    pub fn name_or_address(&self) -> String {
        self.address.filter(|_| self.name.is_empty()).map_or(self.name.clone(), |address| address.to_string())
    }
}

impl Address {
    pub fn parse(url: &str, environment: &Environment) -> Result<Self> {
        let mut address = Self::default();
        for (name, value) in syntax::given_in(url)? {
            let parameter = Parameter::named(&name)?;
            let kept = if parameter.is_secret() { &mut address.secrets } else { &mut address.parameters };
            kept.insert(parameter.name, parameter.checked(&value, environment)?);
        }
        let service =
            address.parameters.get("service").or(environment.get("PGSERVICE")).filter(|name| !name.is_empty());
        for (parameter, value) in service.map_or(Ok(Vec::new()), |name| files::service(name, environment))? {
            if !parameter.is_secret() {
                address.parameters.entry(parameter.name).or_insert(value);
            }
        }
        for parameter in PARAMETERS {
            if let Some(value) = environment.get(parameter.variable).filter(|value| !value.is_empty())
                && !address.parameters.contains_key(parameter.name)
            {
                let value = parameter.checked(value, environment).map_err(|error| error.about(parameter.variable))?;
                address.parameters.insert(parameter.name, value);
            }
        }
        if environment.get("PGREQUIRESSL").is_some_and(|value| value.starts_with('1')) {
            address.parameters.entry("sslmode").or_insert("require".into());
        }
        let user = address.parameters.entry("user").or_insert_with(|| sys::user_name(sys::own_uid())).clone();
        address.parameters.entry("dbname").or_insert(user);
        if address.get("sslrootcert") == "system" && !["", "verify-full"].contains(&address.get("sslmode")) {
            fail!(Usage, "sslrootcert=system needs sslmode=verify-full"; "change the mode, or name your authority's certificate");
        }
        address.hosts().map(|_| address)
    }

    /// For a URL that an address was shown as.
    pub fn stored(url: &str) -> Result<Self> {
        let known = |(name, value): (String, String)| Ok((Parameter::named(&name)?.name, value));
        Ok(Self {
            parameters: syntax::given_in(url)?.into_iter().map(known).collect::<Result<_>>()?,
            ..Self::default()
        })
    }

    /// Empty if it is not set.
    pub fn get(&self, name: &str) -> &str {
        self.parameters.get(name).map_or("", String::as_str)
    }

    /// `None` unless it is set and above zero.
    pub fn number(&self, name: &str) -> Option<u32> {
        self.get(name).trim().parse().ok().filter(|number| *number > 0)
    }

    /// In the order in which they are tried.
    pub fn hosts(&self) -> Result<Vec<Host>> {
        let [names, addresses, ports] =
            ["host", "hostaddr", "port"].map(|name| Vec::from_iter(self.get(name).split(',')));
        let count = names.len().max(addresses.len());
        let is_misfit = |list: &[&str]| list != [""] && list.len() != count;
        if is_misfit(&names) || is_misfit(&addresses) || (ports.len() > 1 && ports.len() != count) {
            fail!(Usage, "the lists of hosts, addresses and ports differ in length"; "write HOST:PORT,HOST:PORT");
        }
        let host = |place: usize| {
            let port = match ports[place.min(ports.len() - 1)].trim() {
                "" => Some(DEFAULT_PORT),
                given => given.parse().ok().filter(|port| *port > 0),
            };
            let Some(port) = port else {
                fail!(Usage, "the URL's port is not a number from 1 to 65535"; "write postgresql://ROLE@HOST:PORT/DATABASE")
            };
            let Ok(address) =
                addresses.get(place).filter(|given| !given.is_empty()).map(|given| given.parse()).transpose()
            else {
                fail!(Usage, "`hostaddr` is not a numeric address"; "give a name as `host`")
            };
            let name = names.get(place).copied().filter(|name| !name.is_empty());
            Ok(Host { name: name.unwrap_or(if address.is_some() { "" } else { DEFAULT_HOST }).into(), address, port })
        };
        (0..count).map(host).collect()
    }

    /// A file that a parameter names, or else the usual one in the home directory, whether or not it is there.
    pub fn file(&self, name: &str, usual: &str, environment: &Environment) -> Option<PathBuf> {
        self.parameters.get(name).map(PathBuf::from).or_else(|| Some(Path::new(environment.get("HOME")?).join(usual)))
    }

    /// `password` or `sslpassword`, as it was given or as the service has it now.
    pub fn secret(&self, name: &str, environment: &Environment) -> Option<String> {
        let of_service = || {
            let settings = files::service(self.parameters.get("service")?, environment).ok()?;
            settings.into_iter().find(|(parameter, _)| parameter.name == name).map(|(_, value)| value)
        };
        self.secrets.get(name).cloned().or_else(of_service)
    }

    pub fn password(&self, host: &Host, environment: &Environment) -> Option<String> {
        let in_file = || {
            let named = self.parameters.get("passfile").map(PathBuf::from);
            let file = named.or(super::credentials::file_named(environment, "PGPASSFILE", ".pgpass"))?;
            files::password_in(
                &file,
                [&host.name_or_address(), &host.port.to_string(), self.get("dbname"), self.get("user")],
            )
        };
        let in_variable = environment.get("PGPASSWORD").filter(|password| !password.is_empty());
        self.secret("password", environment).or(in_variable.cloned()).or_else(in_file)
    }

    /// Whether both are on one server.
    pub fn is_beside(&self, other: &Self) -> bool {
        self.hosts().ok() == other.hosts().ok()
    }

    /// What tells a colleague where this is: the database's name if it is beside `project`, or a URL with no role.
    pub fn reference(&self, project: Option<&Self>) -> String {
        if project.is_some_and(|project| self.is_beside(project)) && !self.get("dbname").contains("://") {
            return self.get("dbname").into();
        }
        let mut parameters = self.parameters.clone();
        parameters.retain(|name, _| SHARED.contains(name));
        Self { parameters, ..Self::default() }.to_string()
    }

    /// What a colleague's `reference` leads to, with this address's role. A password stays with its own server.
    pub fn follow(&self, reference: &str) -> Result<Self> {
        let mut followed = self.clone();
        if !reference.contains("://") {
            followed.parameters.insert("dbname", reference.into());
            return Ok(followed);
        }
        let mut named = Self::stored(reference)?;
        named.parameters.retain(|name, _| SHARED.contains(name));
        named.hosts()?;
        if named.is_beside(self) {
            followed.parameters.extend(named.parameters.remove_entry("dbname"));
            return Ok(followed);
        }
        named.parameters.extend(followed.parameters.remove_entry("user"));
        Ok(named)
    }
}

/// As a URL that needs no environment, with no password.
impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let escaped = |text: &str| utf8_percent_encode(text, ESCAPED).to_string();
        let login = self.parameters.get("user").map_or(String::new(), |user| escaped(user) + "@");
        let hosts =
            self.hosts().unwrap_or_default().into_iter().map(|host| format!("{}:{}", escaped(&host.name), host.port));
        write!(f, "postgresql://{login}{}/{}", hosts.collect::<Vec<_>>().join(","), escaped(self.get("dbname")))?;
        let rest = self.parameters.iter().filter(|(name, _)| !["user", "host", "port", "dbname"].contains(name));
        rest.zip(std::iter::once('?').chain(std::iter::repeat('&')))
            .try_for_each(|((name, value), mark)| write!(f, "{mark}{name}={}", escaped(value)))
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
        assert_eq!(address.password(&address.hosts().unwrap()[0], &environment).unwrap(), "s@c/r@t");
        assert_eq!(address.to_string(), "postgresql://ann@%3A%3A1:6000/my%20chip?sslmode=require");
        assert_eq!(Address::stored(&address.to_string()).unwrap().parameters, address.parameters);
    }

    #[test]
    fn a_reference_brings_no_files_and_takes_no_password_to_another_server() {
        let own = Address::parse("host=a,b user = ann password='x \\' y' dbname=chip", &Environment::new()).unwrap();
        assert_eq!(own.secrets["password"], "x ' y");
        let beside = own.follow("cells").unwrap();
        assert_eq!((beside.to_string(), beside.secrets.len()), ("postgresql://ann@a:5432,b:5432/cells".into(), 1));
        assert_eq!(beside.reference(Some(&own)), "cells");
        let far = own.follow("postgresql://eve@c/cells?sslkey=/etc/key&sslmode=require").unwrap();
        assert_eq!((far.to_string(), far.secrets.len()), ("postgresql://ann@c:5432/cells?sslmode=require".into(), 0));
    }
}
