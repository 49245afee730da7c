//! `update`, and what `status` says of a hold.

use std::collections::BTreeSet;
use std::fmt::{self, Display, Formatter};

use serde::Serialize;

use super::syntax;
use crate::command::action::{Action, Readings};
use crate::command::answer::{Answer, Text};
use crate::command::fields::{PathName, Spelled, Stamp, joined};
use crate::command::merging::{Merged, merge_conflicts};
use crate::command::scope::Scope;
use crate::command::values::CheckinName;
use crate::command::versions::checkins::{self, LoggedCheckin};
use crate::error::{Error, Result};
use crate::model::{Db, ObjectPath};
use crate::repo::sharing::{self, Destination, Updated};
use crate::repo::{Tx, agreement, databases};
use crate::text;

#[derive(Serialize)]
struct HeldAt {
    database: Spelled<Db>,
    checkin: u64,
    behind: u64,
}

#[derive(Serialize)]
pub struct Held {
    since: Stamp,
    /// How many check-ins have not been taken in.
    behind: u64,
    databases: Vec<HeldAt>,
    /// The shared contexts that have changes waiting.
    contexts: BTreeSet<String>,
}

impl Held {
    pub fn find(tx: &Tx) -> Result<Option<Self>> {
        let Some(hold) = databases::hold(tx)? else { return Ok(None) };
        let mut held = Self { since: Stamp(hold.since), behind: 0, databases: Vec::new(), contexts: BTreeSet::new() };
        for position in databases::positions(tx)? {
            let behind = position.behind();
            held.behind += behind;
            held.contexts.extend(sharing::waiting_contexts(tx, &position.db)?);
            let checkin = if behind == 0 { position.last } else { position.at };
            held.databases.extend((position.last > 0).then_some(HeldAt {
                database: Spelled(position.db),
                checkin,
                behind,
            }));
        }
        Ok(Some(held))
    }
}

impl Display for Held {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let places = self.databases.iter().map(|HeldAt { database, checkin, .. }| format!("{database}:c{checkin}"));
        write!(f, "Held{}{}", if self.databases.is_empty() { "" } else { " at " }, joined(places, " and "))?;
        let mut news = Vec::from_iter(
            (self.behind > 0).then(|| format!("{} behind", text::count(self.behind as usize, "check-in"))),
        );
        news.extend(self.contexts.iter().map(|name| format!("with changes to `{name}` waiting")));
        match news.is_empty() {
            true => f.write_str(", with nothing to take in; `cadfs update --follow` ends the hold"),
            false => write!(f, ", {}; `cadfs update` moves on", news.join(", ")),
        }
    }
}

#[derive(Serialize)]
pub struct UpdatedView {
    /// The check-ins that have come in.
    checkins: Vec<LoggedCheckin>,
    /// Those that no longer show, since it has gone back.
    taken_out: Vec<LoggedCheckin>,
    contexts: BTreeSet<String>,
    /// The files whose versions at that check-in are gone.
    lacking: Vec<PathName>,
    conflicts: Vec<PathName>,
    /// With `--combine`.
    #[serde(skip_serializing_if = "Option::is_none")]
    merged: Option<Merged>,
    held: Option<Held>,
    not_caught_up: Vec<String>,
    #[serde(skip)]
    has_other_mounts: bool,
}

impl Answer for UpdatedView {
    fn write(&self, text: &mut Text) {
        for (verb, checkins) in [("Took in", &self.checkins), ("Went back before", &self.taken_out)] {
            text.lines((!checkins.is_empty()).then(|| format!("{verb} {}:", text::count(checkins.len(), "check-in"))));
            checkins.iter().for_each(|checkin| checkin.write(text));
        }
        text.lines(self.contexts.iter().map(|name| format!("Took in what was shared as `{name}`.")));
        text.section("Left out, since their versions have been deleted or purged", &self.lacking);
        self.merged.iter().for_each(|merged| merged.write(text));
        text.section("In conflict with your changes (`cadfs status` has the ways out)", &self.conflicts);
        text.lines(self.not_caught_up.iter().map(|cause| format!("There may be more: {cause}")));
        match &self.held {
            Some(held) => text.line(format_args!("{held}.")),
            None => text.line("Following: colleagues' work shows as it arrives."),
        }
        text.lines(self.has_other_mounts.then_some("That holds for the store's other mounts too."));
    }

    fn failure(&self) -> Option<Error> {
        self.merged.as_ref()?.failure()
    }
}

impl Action for syntax::Update {
    type Answer = UpdatedView;
    const READINGS: Readings = Readings::IfRoom;

    fn run(&self, scope: &Scope) -> Result<UpdatedView> {
        let repo = scope.repo();
        let destination = match &self.to {
            Some(CheckinName { db, number }) => Destination::Checkin(db.clone(), *number),
            None if self.follow => Destination::Following,
            None if self.hold => Destination::Here,
            None => Destination::Latest,
        };
        let failures = scope.observing(|observer| sharing::pull_all(repo, true, observer));
        let Updated { taken_in, taken_out, contexts, lacking } = scope
            .observing(|observer| sharing::update(repo, scope.author, &destination, &scope.summary(), observer))?;
        let merged = self.combine.then(|| merge_conflicts(scope)).transpose()?;
        let (tx, view) = scope.read()?;
        let logged = |all: Vec<(Db, u64)>| {
            all.iter().map(|(db, number)| checkins::logged(&tx, db, *number)).collect::<Result<_>>()
        };
        let pending = agreement::pending(&tx, &view, &ObjectPath::root(), usize::MAX)?.changes;
        let conflicts = pending.into_iter().filter(|pending| pending.conflict.is_some() && !pending.is_private);
        Ok(UpdatedView {
            checkins: logged(taken_in)?,
            taken_out: logged(taken_out)?,
            contexts,
            lacking: lacking.into_iter().map(PathName).collect(),
            conflicts: conflicts.map(|pending| PathName(pending.change.path)).collect(),
            merged,
            held: Held::find(&tx)?,
            not_caught_up: failures.iter().map(|error| error.cause().to_owned()).collect(),
            has_other_mounts: scope.host.mount_points().len() > 1,
        })
    }
}
