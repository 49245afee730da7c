//! `browse`: finding the mount, and printing the address of its pages.

use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use clap::Args;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::locate;
use crate::daemon::mounts;
use crate::error::{Result, fail};
use crate::model::ObjectPath;
use crate::web;

#[derive(Args)]
pub struct Arguments {
    /// The file or directory to start at
    #[arg(value_name = "REF")]
    target: Option<PathBuf>,
    /// By default 7310, or any that is free
    #[arg(long, value_name = "N")]
    port: Option<u16>,
}

/// It is kept in the store, so that bookmarks go on working.
fn token(store: &Path) -> Result<String> {
    let file = store.join("browser-token");
    let mut secret = [0; 32];
    if let Some(known) = std::fs::read_to_string(&file)
        .ok()
        .filter(|known| known.len() == 32 && known.bytes().all(|byte| byte.is_ascii_hexdigit()))
    {
        return Ok(known);
    }
    File::open("/dev/urandom")?.read_exact(&mut secret)?;
    let token = blake3::Hash::from(secret).to_hex()[..32].to_owned();
    File::options().write(true).create(true).truncate(true).mode(0o600).open(file)?.write_all(token.as_bytes())?;
    Ok(token)
}

pub fn browse(Arguments { target, port }: &Arguments, json: bool) -> Result<()> {
    let table = mounts::table()?;
    let (mounted, start) = match target.as_ref().map(|target| locate::split(&table, target)).transpose()? {
        Some(Some(found)) => found,
        Some(None) => {
            fail!(NotFound, "that path is not in a cadfs mount"; "`cd` into the mount, or give the whole path")
        }
        None => (locate::default_mount(&table)?, PathBuf::new()),
    };
    locate::connect(mounted)?;
    let listener = web::listen(*port)?;
    let token = token(&mounted.source)?;
    let site = web::Site { mount: mounted.point.clone(), token, port: listener.local_addr()?.port() };
    let start = Some(ObjectPath::from_stored(start.as_os_str().as_bytes())).filter(|path| !path.is_root());
    let place = start
        .map(|path| format!("#path={}", utf8_percent_encode(&path.to_text(), NON_ALPHANUMERIC)))
        .unwrap_or_default();
    let url = format!("http://127.0.0.1:{}/{}/{place}", site.port, site.token);
    std::env::set_current_dir("/")?;
    super::print(format!("{}\n", if json { serde_json::json!({"url": url}).to_string() } else { url }).as_bytes())?;
    web::serve(listener, site)
}
