//! `revert`.

use serde::Serialize;

use super::syntax;
use crate::command::action::{Action, Readings};
use crate::command::answer::{Answer, Rehearsable, Text};
use crate::command::fields::{OfChange, Spelled, is_listed};
use crate::command::scope::Scope;
use crate::command::values::CheckinName;
use crate::error::Result;
use crate::model::Db;
use crate::repo::agreement::{self, Pending};
use crate::repo::{sharing, tree};

#[derive(Serialize)]
pub struct Reverted {
    database: Spelled<Db>,
    checkin: u64,
    /// What is now pending at the paths that have changed, removals first.
    changes: Vec<OfChange>,
    #[serde(skip)]
    has_changed: bool,
}

impl Answer for Reverted {
    fn write(&self, text: &mut Text) {
        let Self { database, checkin, .. } = self;
        if !self.has_changed {
            return text
                .line(format_args!("Nothing to take back: what {database}:c{checkin} did there is undone already."));
        }
        text.line(format_args!("Took back {database}:c{checkin}, in this mount alone."));
        text.indented(self.changes.iter().filter(|change| !change.whole.is_implied));
        text.line(format_args!("`cadfs diff --pending` shows it, and `cadfs checkin . --to {database}` sends it."));
    }
}

impl syntax::Revert {
    /// So that the versions which it makes can be read for their components.
    fn fetch_earlier_bytes(&self, scope: &Scope) -> Result<()> {
        let view = scope.read()?.1;
        let mut tx = scope.repo().rehearse(scope.author);
        let areas = scope.areas(&tx, &view, &self.paths)?;
        let changed = sharing::revert(&mut tx, &view, &self.checkin.db, self.checkin.number, &areas)?;
        let bound = changed.iter().filter_map(|path| tree::bound_version(&tx, &view, path).ok()?);
        let contents: Vec<_> = bound.filter(|version| version.seq == tx.seq).map(|version| version.content).collect();
        sharing::fetch(scope.repo(), &contents, scope.progress).map(drop)
    }
}

impl Action for syntax::Revert {
    type Answer = Rehearsable<Reverted>;
    const READINGS: Readings = Readings::Required;

    fn wants_news(&self) -> bool {
        true
    }

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let CheckinName { db, number } = &self.checkin;
        if !self.dry_run {
            self.fetch_earlier_bytes(scope).unwrap_or_else(|error| log::debug!("{error}"));
        }
        scope.change_unless(self.dry_run, |tx, view| {
            let changed = sharing::revert(tx, view, db, *number, &scope.areas(tx, view, &self.paths)?)?;
            let pending = agreement::pending_at(tx, view, &changed)?.into_iter().map(|Pending { change, .. }| change);
            let changes = pending.filter(is_listed).map(OfChange::new).collect();
            Ok(Reverted { database: Spelled(db.clone()), checkin: *number, changes, has_changed: !changed.is_empty() })
        })
    }
}
