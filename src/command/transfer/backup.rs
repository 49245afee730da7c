//! `backup`, and what `status` says of backups.

use std::fmt::{self, Display, Formatter};

use serde::Serialize;

use super::answers::BackedUp;
use super::export::cannot_make;
use super::syntax;
use crate::command::action::Action;
use crate::command::answer::Either;
use crate::command::fields::{PathName, Stamp};
use crate::command::scope::Scope;
use crate::error::Result;
use crate::model::Time;
use crate::repo::upkeep::{self, Schedule};
use crate::repo::{Tx, sharing};

#[derive(Serialize)]
pub struct Stopped {
    /// Where the backup that repeated went.
    store: Option<String>,
}

impl Display for Stopped {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match &self.store {
            Some(store) => write!(f, "The backup to {store} no longer repeats."),
            None => f.write_str("No backup was set to repeat."),
        }
    }
}

impl Action for syntax::Backup {
    type Answer = Either<BackedUp, Stopped>;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let repo = scope.repo();
        if self.stop {
            let store = upkeep::backups(repo)
                .unwrap_or_default()
                .schedule
                .map(|schedule| schedule.dir.to_string_lossy().into());
            return upkeep::schedule_backup(repo, None).map(|()| Either::Right(Stopped { store }));
        }
        let dir = scope.outside()?;
        std::fs::create_dir_all(dir).map_err(cannot_make(dir))?;
        let copied_bytes = upkeep::back_up(repo, dir, scope.progress)?;
        self.every.map_or(Ok(()), |period| upkeep::schedule_backup(repo, Some((dir, period))))?;
        scope.require_saves_recorded()?;
        Ok(Either::Left(BackedUp {
            store: dir.to_string_lossy().into(),
            copied_bytes,
            every_seconds: self.every.map(|period| period.as_secs()),
            has_servers: !sharing::servers(repo).is_empty(),
        }))
    }
}

#[derive(Serialize)]
struct AtRisk {
    /// One of the files.
    path: PathName,
    since: Stamp,
}

#[derive(Serialize)]
pub struct BackupState {
    last: Option<Stamp>,
    /// Where the one that repeats goes.
    store: Option<String>,
    every_seconds: Option<u64>,
    failure: Option<String>,
    /// Work that has gone a week with neither a backup nor a check-in.
    overdue: Option<AtRisk>,
}

impl BackupState {
    pub fn find(tx: &Tx) -> Result<Self> {
        let known = upkeep::backups(tx.repo);
        let unreadable = known.as_ref().err().map(|error| error.cause().to_owned());
        let known = known.unwrap_or_default();
        Ok(Self {
            last: known.last.map(|seconds| Stamp(Time::new(seconds, 0))),
            store: known.schedule.as_ref().map(|Schedule { dir, .. }| dir.to_string_lossy().into()),
            every_seconds: known.schedule.as_ref().map(|schedule| schedule.seconds),
            failure: known.schedule.and_then(|schedule| schedule.failure).or(unreadable),
            overdue: upkeep::long_unprotected(tx)?
                .map(|(path, since)| AtRisk { path: PathName(path), since: Stamp(since) }),
        })
    }

    /// What there is to say. Mostly, nothing.
    pub fn news(&self) -> Vec<String> {
        let place = self.store.as_ref().map_or(String::new(), |store| format!(" to {store}"));
        let failure = self.failure.iter().map(|failure| format!("the one that repeats{place} has failed: {failure}"));
        let overdue = self.overdue.iter().map(|AtRisk { path, since }| {
            format!("private work has gone over a week with neither a backup nor a check-in, {path} since {since}; `cadfs backup DIR --every 1d` sees to that")
        });
        failure.chain(overdue).collect()
    }
}
