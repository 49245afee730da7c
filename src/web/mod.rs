//! `browse`: a server on loopback for the pages that are built into the program.
//!
//! The pages do everything by asking for `cadfs` commands, which are run as a person's would be. A request is answered
//! only under the secret path, for a loopback host name, and from no other origin.

use std::ffi::OsString;
use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::State;
use axum::http::{HeaderMap, Method, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use serde::Serialize;

use crate::error::{Error, Result};

const USUAL_PORT: u16 = 7310;
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

macro_rules! pages {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("page/", $name)))),*] };
}

const PAGES: [(&str, &str); 10] = pages![
    "index.html",
    "style.css",
    "main.js",
    "dom.js",
    "tree.js",
    "history.js",
    "hierarchy.js",
    "validation.js",
    "compare.js",
    "overlay.js"
];

/// The commands that a page may give, by their first words.
const COMMANDS: [&str; 17] = [
    "ls",
    "wait",
    "log",
    "show",
    "diff",
    "components",
    "where-used",
    "validate",
    "provenance",
    "propagate",
    "restore",
    "approve",
    "checkin",
    "attr list",
    "context list",
    "context use",
    "db list",
];

pub struct Site {
    pub mount: PathBuf,
    pub token: String,
    pub port: u16,
}

pub fn listen(port: Option<u16>) -> Result<TcpListener> {
    let bind = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port));
    port.map_or_else(|| bind(USUAL_PORT).or_else(|_| bind(0)), bind)
        .map_err(|error| Error::from(error).about("cannot listen").hint("choose another --port"))
}

/// JSON gives a name that is not UTF-8 with `\xNN` for its other bytes.
fn unescaped(word: &str) -> OsString {
    let mut parts = word.split("\\x");
    let mut bytes = parts.next().unwrap_or_default().as_bytes().to_vec();
    for part in parts {
        match part.get(..2).and_then(|digits| u8::from_str_radix(digits, 16).ok()).filter(|byte| !byte.is_ascii()) {
            Some(byte) => bytes.extend([&[byte], &part.as_bytes()[2..]].concat()),
            None => bytes.extend(["\\x", part].concat().bytes()),
        }
    }
    OsString::from_vec(bytes)
}

fn is_allowed(words: &[String]) -> bool {
    let starts = |command: &&str| command.split(' ').eq(words.iter().take(command.split(' ').count()));
    // These would start a program, or write a file.
    let reaches_out = |word: &String| word.starts_with("--tool") || (word.starts_with("--svg") && word != "--svg=-");
    COMMANDS.iter().any(starts) && !words.iter().any(reaches_out)
}

/// What a page is told of a command.
#[derive(Default, Serialize)]
struct Reply {
    ok: bool,
    output: String,
    error: String,
}

impl Site {
    fn run(&self, words: &[String]) -> Reply {
        let mut command = Command::new("/proc/self/exe");
        command.args(words.iter().map(|word| unescaped(word))).stdin(Stdio::null()).current_dir(&self.mount);
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        match command.output() {
            Ok(ended) => Reply { ok: ended.status.success(), output: text(&ended.stdout), error: text(&ended.stderr) },
            Err(error) => {
                Reply { error: format!("cannot run cadfs in {}: {error}", self.mount.display()), ..Reply::default() }
            }
        }
    }

    /// What follows the secret in the path, if the request may be answered.
    fn admit<'a>(&self, uri: &'a Uri, headers: &HeaderMap) -> Option<&'a str> {
        let host = headers.get("host")?.to_str().ok()?;
        let is_local = ["127.0.0.1", "localhost"].iter().any(|name| host == format!("{name}:{}", self.port));
        let is_own = headers.get("origin").is_none_or(|origin| *origin == format!("http://{host}"));
        let (token, rest) = uri.path().strip_prefix('/')?.split_once('/')?;
        // Hashes are compared in constant time.
        (is_local && is_own && blake3::hash(token.as_bytes()) == blake3::hash(self.token.as_bytes())).then_some(rest)
    }
}

async fn answer(State(site): State<Arc<Site>>, method: Method, uri: Uri, headers: HeaderMap, body: Bytes) -> Response {
    let refusal = |status, text: &str| (status, "text/plain", text.to_owned());
    let (status, kind, text) = match (site.admit(&uri, &headers), method) {
        (None, _) => refusal(StatusCode::FORBIDDEN, "Open the whole address that `cadfs browse` printed.\n"),
        (Some("run"), Method::POST) => {
            match serde_json::from_slice::<Vec<String>>(&body).ok().filter(|words| is_allowed(words)) {
                Some(words) => {
                    let output = tokio::task::spawn_blocking(move || site.run(&words)).await;
                    (
                        StatusCode::OK,
                        "application/json",
                        serde_json::to_string(&output.unwrap_or_default()).unwrap_or_default(),
                    )
                }
                None => refusal(StatusCode::BAD_REQUEST, "The pages do not give that command.\n"),
            }
        }
        (Some(name), Method::GET)
            if let Some((name, text)) =
                PAGES.iter().find(|(page, _)| *page == if name.is_empty() { "index.html" } else { name }) =>
        {
            let kinds = [(".html", "text/html"), (".css", "text/css")];
            (
                StatusCode::OK,
                kinds.iter().find(|(end, _)| name.ends_with(end)).map_or("text/javascript", |(_, kind)| kind),
                (*text).into(),
            )
        }
        _ => refusal(StatusCode::NOT_FOUND, "There is no such page.\n"),
    };
    let kind = format!("{kind}; charset=utf-8");
    let guards = [
        ("content-security-policy", POLICY),
        ("x-content-type-options", "nosniff"),
        ("referrer-policy", "same-origin"),
        ("cache-control", "no-store"),
    ];
    (status, guards, [("content-type", kind)], text).into_response()
}

/// Serves until the process is stopped.
pub fn serve(listener: TcpListener, site: Site) -> Result<()> {
    listener.set_nonblocking(true)?;
    let router = axum::Router::new().fallback(answer).with_state(Arc::new(site));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    Ok(runtime.block_on(async { axum::serve(tokio::net::TcpListener::from_std(listener)?, router).await })?)
}
