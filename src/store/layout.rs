//! The store's directory: its format version and its parts.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use super::disk::Disk;
use super::holder::HOLDER_FILE;
use super::journal;
use crate::error::{Result, fail};

/// The format that this release writes. It reads every earlier one.
pub const FORMAT: u32 = 4;

const FORMAT_FILE: &str = "format";
const FORMAT_PREFIX: &str = "cadfs store format ";
pub const LOCK_FILE: &str = "lock";
pub const PARTS: [&str; 4] = ["journal", "content", "work", "work/recovered"];

/// The format of the store in the directory, or `None` if there is nothing in it yet. Refuses anything else.
pub fn format_of(dir: &Path) -> Result<Option<u32>> {
    let shown = dir.display();
    let Ok(text) = fs::read(dir.join(FORMAT_FILE)) else {
        let harmless = ["lost+found", "format.new", LOCK_FILE, HOLDER_FILE];
        let is_foreign = |item: fs::DirEntry| harmless.iter().all(|name| item.file_name() != *name);
        if journal::log_path(dir).exists() {
            fail!(Damaged, "the store {shown} has no `format` file"; "run `cadfs fsck --store {shown} --repair`");
        }
        if fs::read_dir(dir).is_ok_and(|items| items.flatten().any(is_foreign)) {
            fail!(Invalid, "{shown} is not empty and is not a cadfs store"; "give --store an empty or new directory");
        }
        return Ok(None);
    };
    let number = String::from_utf8_lossy(&text).strip_prefix(FORMAT_PREFIX).and_then(|n| n.trim().parse::<u32>().ok());
    match number {
        Some(1..=FORMAT) => Ok(number),
        Some(number) if number > FORMAT => fail!(
            Unsupported, "the store {shown} has format {number}, and this cadfs reads only formats up to {FORMAT}";
            "install a newer cadfs; the store has not been touched"
        ),
        _ => fail!(Damaged, "{shown}/format is damaged"; "run `cadfs fsck --store {shown} --repair`"),
    }
}

/// From now on, releases that know only earlier formats refuse the store.
pub fn write_format(disk: &Arc<Disk>, dir: &Path) -> Result<()> {
    disk.publish(&dir.join(FORMAT_FILE), format!("{FORMAT_PREFIX}{FORMAT}\n").as_bytes())?;
    disk.sync_parent(dir)
}

/// The `format` file, which names an earlier format only until something is recorded that such a release cannot read.
pub struct Edition {
    disk: Arc<Disk>,
    dir: PathBuf,
    format: Mutex<u32>,
}

impl Edition {
    pub fn new(disk: &Arc<Disk>, dir: &Path, format: u32) -> Self {
        Self { disk: disk.clone(), dir: dir.to_owned(), format: Mutex::new(format) }
    }

    pub fn raise(&self) -> Result<()> {
        let mut format = self.format.lock();
        if *format < FORMAT {
            write_format(&self.disk, &self.dir)?;
            *format = FORMAT;
        }
        Ok(())
    }
}

/// Makes an empty directory a store, and returns the store's format.
pub fn initialise(dir: &Path) -> Result<u32> {
    format_of(dir)?.map_or_else(|| write_format(&Arc::default(), dir).map(|()| FORMAT), Ok)
}

/// As `initialise`, and makes any of the parts that are missing.
pub fn prepare(disk: &Arc<Disk>, dir: &Path) -> Result<u32> {
    let format = initialise(dir)?;
    fs::set_permissions(dir, fs::Permissions::from_mode(0o700))?;
    for part in PARTS.map(|part| dir.join(part)) {
        if !part.exists() {
            disk.make_dir(&part)?;
            disk.sync_parent(&part)?;
        }
    }
    Ok(format)
}
