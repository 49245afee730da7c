//! The files that libpq reads settings from: `pg_service.conf` and `.pgpass`.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use super::parameters::Parameter;
use crate::error::{Result, fail};
use crate::remote::credentials::file_named;
use crate::remote::{Environment, ini};
use crate::text;

/// Where Debian, Red Hat and a build from source look for the system's services.
const SYSTEM_DIRECTORIES: [&str; 3] = ["/etc/postgresql-common", "/etc/sysconfig/pgsql", "/usr/local/pgsql/etc"];

/// A service's settings, from the user's file or else the system's. Of two with one name, the first counts.
pub fn service(name: &str, environment: &Environment) -> Result<Vec<(&'static Parameter, String)>> {
    let directories = environment.get("PGSYSCONFDIR").map_or(SYSTEM_DIRECTORIES.to_vec(), |dir| vec![dir]);
    let system = directories.into_iter().map(|dir| Path::new(dir).join("pg_service.conf"));
    for file in file_named(environment, "PGSERVICEFILE", ".pg_service.conf").into_iter().chain(system) {
        let Some(lines) = ini::section(&file, name)? else { continue };
        let setting = |line: &ini::Line| {
            let parameter = Parameter::named(&line.name)?;
            if parameter.name == "service" {
                fail!(Usage, "a service cannot name another"; "write its settings out");
            }
            (!line.value.is_empty()).then(|| Ok((parameter, parameter.checked(&line.value, environment)?))).transpose()
        };
        let located =
            |line| setting(line).map_err(|error| error.about(format!("{}, line {}", file.display(), line.number)));
        return lines.iter().filter_map(|line| located(line).transpose()).collect();
    }
    fail!(NotFound, "there is no PostgreSQL service named {name:?}"; "check `service` and PGSERVICE against ~/.pg_service.conf")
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

/// The password for a host, a port, a database and a role. As with libpq, a file that others can read is not used.
pub fn password_in(file: &Path, wanted: [&str; 4]) -> Option<String> {
    file.metadata().ok().filter(|meta| meta.permissions().mode() & 0o077 == 0)?;
    let is_socket = wanted[0].starts_with('/');
    let fits = |line: &Vec<String>| {
        let is_given = |place: usize| ["*", wanted[place]].contains(&&*line[place]);
        line.len() == 5 && (is_given(0) || (is_socket && line[0] == "localhost")) && (1..4).all(is_given)
    };
    text::typed(&std::fs::read(file).ok()?).lines().map(fields).find(fits)?.pop()
}
