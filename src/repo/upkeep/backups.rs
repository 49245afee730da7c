//! Backups: when the last was made, the one that repeats, and which private work has none.
//!
//! This is in a file beside the journal. So noting a backup leaves nothing new to back up, and a copy of the store does
//! not take the schedule along.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::gc::hold_off_gc;
use crate::error::{Error, Kind, Result, fail};
use crate::model::{ObjectPath, Period, Seq, Time, VersionId, View};
use crate::repo::transaction::{Repo, Tx};
use crate::repo::{contexts, databases, operations, sharing, tree, versions};

const FILE: &str = "backup";
const FORMAT: u32 = 1;
/// After so long, work that exists only in this store is pointed out.
const WEEK: Duration = Duration::from_secs(7 * 24 * 3600);
/// One that has failed is tried again after so long, or after its period.
const RETRY: Duration = Duration::from_secs(600);
/// So many files that are not checked in are looked at.
const LOOKED_AT: usize = 2000;

#[derive(Clone, Serialize, Deserialize)]
pub struct Schedule {
    pub dir: PathBuf,
    pub seconds: u64,
    /// When it was last tried, in seconds since 1970.
    tried: i64,
    /// The last operation that it has.
    has: u64,
    pub failure: Option<String>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Backups {
    format: u32,
    /// When the last was made, anywhere, in seconds since 1970.
    pub last: Option<i64>,
    /// The last operation that any has.
    has: u64,
    pub schedule: Option<Schedule>,
}

/// Held while the file is changed.
#[derive(Default)]
struct Turn(Mutex<()>);

pub fn backups(repo: &Repo) -> Result<Backups> {
    let file = repo.store.dir().join(FILE);
    let source = match fs::read_to_string(&file) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(Backups::default()),
        other => other?,
    };
    let unreadable =
        || Error::new(Kind::Damaged, format!("{} cannot be read", file.display())).hint("run `cadfs backup` again");
    toml::from_str(&source).ok().filter(|found: &Backups| found.format == FORMAT).ok_or_else(unreadable)
}

fn edit(repo: &Repo, edit: impl FnOnce(&mut Backups)) -> Result<()> {
    let _turn = repo.memory::<Turn>().0.lock();
    let mut known = Backups { format: FORMAT, ..backups(repo).unwrap_or_default() };
    edit(&mut known);
    let source = toml::to_string(&known)
        .map_err(|error| Error::new(Kind::Invalid, format!("the backup cannot be noted: {error}")))?;
    repo.store.publish(FILE, source.as_bytes())
}

/// Copies the store to a directory that is empty, or is an earlier backup. Returns how many bytes that took.
pub fn back_up(repo: &Repo, dir: &Path, progress: &dyn Fn(&str)) -> Result<u64> {
    let _packs = hold_off_gc(repo);
    if crate::store::format_of(dir).is_err_and(|error| error.kind == Kind::Invalid) {
        let shown = dir.display();
        fail!(NotEmpty, "{shown} is not empty, and is not a backup"; "name a new directory, or an earlier backup");
    }
    let has = repo.store.head().0;
    let now = repo.surroundings.clock.now().seconds();
    let copied = repo.store.back_up(dir, progress)?;
    let noted = edit(repo, |known| {
        (known.last, known.has) = (Some(now), has);
        if let Some(schedule) = known.schedule.as_mut().filter(|schedule| schedule.dir == dir) {
            (schedule.tried, schedule.has, schedule.failure) = (now, has, None);
        }
    });
    // A full disk is when a backup matters most.
    noted.or_else(|error| if error.kind == Kind::NoSpace { Ok(()) } else { Err(error) }).map(|()| copied)
}

/// Has the backup that has just been made to a directory repeat, or with `None` has none repeat.
pub fn schedule_backup(repo: &Repo, wanted: Option<(&Path, Duration)>) -> Result<()> {
    edit(repo, |known| {
        let schedule = |(dir, period): (&Path, Duration)| Schedule {
            dir: dir.into(),
            seconds: period.as_secs(),
            tried: known.last.unwrap_or_default(),
            has: known.has,
            failure: None,
        };
        known.schedule = wanted.map(schedule);
    })
}

/// Makes the backup that repeats, if it is time and there is anything new.
pub fn back_up_if_due(repo: &Repo) -> Result<()> {
    let Some(Schedule { dir, seconds, tried, has, failure }) = backups(repo)?.schedule else { return Ok(()) };
    let now = repo.surroundings.clock.now().seconds();
    let period = if failure.is_some() { seconds.min(RETRY.as_secs()) } else { seconds };
    // A clock that has been set back must not put it off.
    if now.abs_diff(tried) < period || (has == repo.store.head().0 && failure.is_none()) {
        return Ok(());
    }
    // If its disk is not mounted, a new one would be made on the disk beneath.
    let result = match crate::store::format_of(&dir) {
        Ok(None) => Err(Error::new(Kind::NotFound, "the earlier backup is not there")),
        _ => back_up(repo, &dir, &|_| ()).map(drop),
    };
    let Err(error) = result else { return Ok(()) };
    edit(repo, |known| {
        if let Some(schedule) = known.schedule.as_mut().filter(|schedule| schedule.dir == dir) {
            (schedule.tried, schedule.failure) = (now, Some(error.cause().into()));
        }
    })?;
    Err(error.about(format!("the backup to {}", dir.display())))
}

/// When a file was first saved after its last check-in and the last backup.
fn unprotected_since(tx: &Tx, path: &ObjectPath, id: &VersionId, backed_up: Seq) -> Result<Option<Time>> {
    let mut first = None;
    versions::trace(tx, path, id, |version| {
        if !databases::is_unshared(&version) || version.seq <= backed_up {
            return Vec::new();
        }
        first = first.into_iter().chain([(version.seq, version.time)]).min();
        version.parents
    })?;
    let Some((seq, time)) = first else { return Ok(None) };
    // An import gives a version the time that it had elsewhere.
    Ok(Some(operations::containing(tx, seq)?.map_or(time, |operation| operation.time)))
}

/// A file whose work has been in this store alone for a week, with when that began.
pub fn long_unprotected(tx: &Tx) -> Result<Option<(ObjectPath, Time)>> {
    let backed_up = Seq(backups(tx.repo).unwrap_or_default().has);
    let limit = tx.now.minus(WEEK);
    // Nothing can be that old unless some operation since the backup is.
    let then = Period { first: limit, last: limit, typed: String::new() };
    if operations::seq_at(tx, &then)? <= backed_up {
        return Ok(None);
    }
    let mut paths = BTreeSet::new();
    databases::flagged(tx, &View::base(), &ObjectPath::root(), LOOKED_AT, &mut paths)?;
    let mut files = Vec::new();
    for path in paths {
        files.extend(tree::entry(tx, &View::base(), &path)?.map(|entry| (path, entry)));
    }
    for context in contexts::all(tx)?.iter().filter(|context| context.frozen.is_none()) {
        let unshared =
            sharing::is_branch(tx, &context.name)?.then(|| sharing::unshared_in(tx, &context.name)).transpose()?;
        let changes = contexts::own_changes(tx, context)?.into_iter();
        files.extend(
            changes
                .filter(|(path, _)| unshared.as_ref().is_none_or(|edits| edits.iter().any(|edit| edit.path == *path))),
        );
    }
    for (path, entry) in files {
        let since = entry.bound().map_or(Ok(None), |id| unprotected_since(tx, &path, id, backed_up))?;
        if let Some(since) = since.filter(|since| *since <= limit) {
            return Ok(Some((path, since)));
        }
    }
    Ok(None)
}
