//! The two ways to write a connection's settings: as a URL, and as `name=value` words.

use percent_encoding::percent_decode_str;

use crate::error::{Result, fail};

/// Each name with its value. A later one overrules an earlier.
pub type Given = Vec<(String, String)>;

fn decoded(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

fn in_url(rest: &str) -> Given {
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (login, rest) = rest.rsplit_once('@').unwrap_or(("", rest));
    let (servers, dbname) = rest.split_once('/').unwrap_or((rest, ""));
    let (user, password) = login.split_once(':').unwrap_or((login, ""));
    let (hosts, ports): (Vec<_>, Vec<_>) = servers
        .split(',')
        .map(|server| server.rsplit_once(':').filter(|(_, port)| !port.ends_with(']')).unwrap_or((server, "")))
        .map(|(host, port)| (host.trim_matches(['[', ']']), port))
        .unzip();
    let hosts = hosts.join(",");
    let ports = ports.join(",");
    let fixed = [("host", &*hosts), ("port", &*ports), ("user", user), ("dbname", dbname), ("password", password)];
    let pairs = query.split('&').map(|pair| pair.split_once('=').unwrap_or((pair, "")));
    fixed.into_iter().chain(pairs).map(|(name, value)| (decoded(name), decoded(value))).collect()
}

/// A value may be in single quotes, and a backslash escapes the next character.
fn in_words(mut rest: &str) -> Option<Given> {
    let mut given = Given::new();
    while !rest.trim().is_empty() {
        let (name, after) = rest.split_once('=')?;
        let is_quoted = after.trim_start().starts_with('\'');
        let mut chars = after.trim_start()[usize::from(is_quoted)..].chars();
        let mut value = String::new();
        loop {
            match chars.next() {
                Some('\\') => value.extend(chars.next()),
                Some('\'') if is_quoted => break,
                Some(c) if is_quoted || !c.is_whitespace() => value.push(c),
                None if is_quoted => return None,
                _ => break,
            }
        }
        given.push((name.trim().into(), value));
        rest = chars.as_str();
    }
    Some(given).filter(|given| !given.is_empty())
}

/// No error repeats the text, which may hold a password.
pub fn given_in(text: &str) -> Result<Given> {
    let url = ["postgresql://", "postgres://"].iter().find_map(|scheme| text.strip_prefix(scheme));
    let Some(given) = url.map(in_url).or_else(|| in_words(text).filter(|_| !text.contains("://"))) else {
        fail!(Usage, "that is not a PostgreSQL URL"; "write postgresql://ROLE@HOST:PORT/DATABASE, or service=NAME")
    };
    let modern = |(name, value): (String, String)| match (&*name, &*value) {
        ("ssl", "true") | ("requiressl", "1") => ("sslmode".into(), "require".into()),
        ("requiressl", _) => ("sslmode".into(), "prefer".into()),
        _ => (name, value),
    };
    Ok(given.into_iter().filter(|(_, value)| !value.is_empty()).map(modern).collect())
}
