//! `status`: the active context and what needs attention.

use super::pending::Differences;
use super::report::{
    Alternative, Behind, BeingRead, Cycle, Fault, Interruption, Item, Locked, Moved, NotProved, PortChange, Report,
    StaleBelow, Staleness, Trouble, TwoVersions, Unproved, Unresolved,
};
use super::syntax;
use crate::command::action::{Action, Readings};
use crate::command::databases::{Held, LibraryState};
use crate::command::fields::{OfPath, OfVersion, PathName, Spelled, Stamp};
use crate::command::scope::Scope;
use crate::command::transfer::BackupState;
use crate::command::validation::outcome_word;
use crate::error::Result;
use crate::model::{Attachment, Lock, Named, ObjectPath, Operation, Purge, Scrubbing, Seq};
use crate::repo::hierarchy::{Change, Reason};
use crate::repo::notices::{self, Clash};
use crate::repo::upkeep::{self, CutShort};
use crate::repo::{Tx, databases, operations, sharing, tree, validation};

/// So many of the base layer's files are looked at, without `--all`.
const LOOKED_AT: usize = 200;
/// Operations that are still being read are counted up to so many.
const COUNTED: usize = 100_000;

/// Each database on a server, with why it is not being followed.
fn troubles(tx: &Tx) -> Result<Vec<Trouble>> {
    let mut found = Vec::new();
    for Attachment { db, faults, .. } in databases::attachments(tx)? {
        // One that is being attached at this moment has had no trouble yet.
        let trouble = sharing::servers(tx.repo).get(&db).ok().and_then(|server| server.trouble());
        let trouble = trouble.map(|error| error.to_string().replace('\n', "\n    "));
        let unread = databases::require_read(tx, &db).err().map(|error| error.cause().to_owned());
        found.extend(
            trouble
                .into_iter()
                .chain(unread)
                .chain(faults)
                .map(|trouble| Trouble { database: Spelled(db.clone()), trouble }),
        );
    }
    for Purge { db, progress, time, .. } in databases::purges(tx)? {
        let trouble = match progress {
            Scrubbing::Done => continue,
            Scrubbing::Due => {
                format!("what was purged at {time} is still in this store; `cadfs sync` takes it out, or says why not")
            }
            Scrubbing::Spared => format!(
                "what was purged at {time} is still in this store, since another shared database has the same bytes"
            ),
        };
        found.extend(
            found.iter().all(|other| other.trouble != trouble).then_some(Trouble { database: Spelled(db), trouble }),
        );
    }
    Ok(found)
}

fn being_read(scope: &Scope) -> Result<Option<BeingRead>> {
    if !scope.has_skipped_readings.get() {
        return Ok(None);
    }
    let next = notices::first_unread(scope.repo())?;
    let mut found = None;
    for operation in operations::back_from(&scope.repo().read(), Seq::LIVE).take(COUNTED) {
        let Some(Operation { summary, time, .. }) = Some(operation?).filter(|operation| operation.seq >= next) else {
            break;
        };
        let operations = found.map_or(1, |later: BeingRead| later.operations + 1);
        found = Some(BeingRead { operations, since: Stamp(time), first: summary });
    }
    Ok(found)
}

fn moved(Change { component, reason, approved, now }: Change) -> Item<OfPath, Moved> {
    let reason = match reason {
        Reason::Updated => "updated",
        Reason::Deleted => "deleted",
        Reason::Rebound => "rebound",
    };
    Item {
        subject: OfPath::new(&component),
        detail: Moved { reason, approved: Spelled(approved), now: now.map(Spelled) },
    }
}

/// The part of the tree that was asked about.
struct Area(ObjectPath);

impl Area {
    fn files<T, D>(
        &self,
        found: impl IntoIterator<Item = T>,
        detail: impl Fn(T) -> (ObjectPath, D),
    ) -> Vec<Item<OfPath, D>> {
        let within = found.into_iter().map(detail).filter(|(path, _)| path.is_within(&self.0));
        within.map(|(path, detail)| Item { subject: OfPath::new(&path), detail }).collect()
    }

    fn versions<T, D>(&self, found: Vec<(Named, T)>, detail: impl Fn(T) -> D) -> Vec<Item<OfVersion, D>> {
        let within = found.into_iter().filter(|(named, _)| named.path.is_within(&self.0));
        within.map(|(named, found)| Item { subject: OfVersion::named(&named), detail: detail(found) }).collect()
    }

    fn plain(&self, found: impl Iterator<Item = OfVersion>) -> Vec<OfVersion> {
        found.filter(|version| version.path.is_within(&self.0)).collect()
    }
}

impl Action for syntax::Status {
    type Answer = Report;

    fn readings(&self) -> Readings {
        if self.all || self.wait { Readings::IfRoom } else { Readings::IfFew }
    }

    fn run(&self, scope: &Scope) -> Result<Report> {
        let stuck = scope.host.stuck_saves();
        let being_read = being_read(scope)?;
        let store = &scope.repo().store;
        let (tx, view) = scope.read()?;
        let named = self.path.as_ref().map(|typed| scope.target(&tx, &view, typed)).transpose()?;
        let area = Area(named.map_or_else(ObjectPath::root, |target| target.path));
        let limit = if self.all { usize::MAX } else { LOOKED_AT };
        let status = upkeep::status(&tx, &view, &area.0, limit)?;
        let findings = notices::findings(&tx, &view, &area.0, limit, self.deep)?;
        let suggestions = notices::search_suggestions(&tx, &view, &findings.unresolved)?.into_iter();
        let overview = validation::overview(&tx, &view, &area.0, &scope.survey(&[])?)?;
        let mut unproved = Vec::from_iter(overview.unproved);
        unproved.sort_by_key(|(_, rules)| rules.iter().map(|(_, outcome)| *outcome).min());
        let differences = Differences::find(&tx, &view, &area.0, limit)?;
        let unversioned = self.all.then(|| tree::unversioned_within(&tx, &view, &area.0)).transpose()?;
        let fault = |(path, fault)| (path, Fault { fault });
        let stale_below = area.files(findings.stale_below, |(path, below)| {
            (path, StaleBelow { stale: below.into_iter().map(PathName).collect() })
        });
        let alternatives = status.alternatives.into_iter().filter(|(path, _)| path.is_within(&area.0));
        let alternatives = alternatives.filter_map(|(path, version)| {
            let alternative_to = Spelled(version.alternative_to?);
            Some(Alternative { version: OfVersion::new(&path, &version.id), alternative_to })
        });
        Ok(Report {
            read_only: view.own.is_none(),
            mount: scope.host.mount_point().to_string_lossy().into(),
            store: store.dir().to_string_lossy().into(),
            failure: store.check_health().err(),
            truncated: status.truncated || findings.truncated || differences.has_more || being_read.is_some(),
            being_read,
            held: Held::find(&tx)?,
            servers: troubles(&tx)?,
            backup: BackupState::find(&tx)?,
            libraries: LibraryState::all(&tx)?,
            cut_short: area.files(status.kept.into_iter().chain(stuck), |CutShort { path, cause, file }| {
                (path, Interruption { cause, file: file.to_string_lossy().into() })
            }),
            faults: area.files(status.faults.into_iter().chain(findings.faults).chain(overview.faults), fault),
            stale: area
                .versions(findings.stale, |changes| Staleness { components: changes.into_iter().map(moved).collect() }),
            interfaces: area.versions(findings.interfaces, |change| PortChange { change }),
            unproved: area.versions(unproved, |rules| NotProved {
                constraints: rules
                    .into_iter()
                    .map(|(rule, outcome)| Unproved { rule, state: outcome_word(outcome) })
                    .collect(),
            }),
            stale_below: self.deep.then_some(stale_below),
            unreadable: area.files(findings.unreadable, fault),
            doubts: area.files(findings.doubts, fault),
            search_suggestions: suggestions
                .map(|(key, dirs)| (key, dirs.into_iter().map(PathName).collect()))
                .collect(),
            unresolved: area.files(findings.unresolved, |(path, references)| (path, Unresolved { references })),
            cycles: area.files(findings.cycles, |[path, through]| (path, Cycle { through: PathName(through) })),
            clashes: area.files(findings.clashes, |Clash { top, component, versions }| {
                (top, TwoVersions { component: PathName(component), versions: versions.map(Spelled) })
            }),
            alternatives: alternatives.collect(),
            behind: area.versions(status.behind, |newer| Behind { newer: Spelled(newer.id), author: newer.author }),
            locks: area.files(status.locks, |Lock { path, user, host, time, message }| {
                (path, Locked { user, host, time: Stamp(time), message })
            }),
            unmerged: area.plain(status.unmerged.into_iter().map(|(path, id)| OfVersion { path, id })),
            differences,
            unversioned: unversioned.map(|paths| paths.iter().map(OfPath::new).collect()),
            context: Spelled(view.name),
        })
    }
}
