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
use crate::repo::sharing;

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

impl Action for syntax::Revert {
    type Answer = Rehearsable<Reverted>;
    const READINGS: Readings = Readings::Required;

    fn wants_news(&self) -> bool {
        true
    }

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let CheckinName { db, number } = &self.checkin;
        scope.change_unless(self.dry_run, |tx, view| {
            let changed = sharing::revert(tx, view, db, *number, &scope.areas(tx, view, &self.paths)?)?;
            let pending = agreement::pending_at(tx, view, &changed)?.into_iter().map(|Pending { change, .. }| change);
            let changes = pending.filter(is_listed).map(OfChange::new).collect();
            Ok(Reverted { database: Spelled(db.clone()), checkin: *number, changes, has_changed: !changed.is_empty() })
        })
    }
}
