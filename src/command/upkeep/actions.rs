//! `sync`, `ops`, `undo`, `gc`, `prune` and `stats`.

use super::answers::{Collected, ListedOperation, Pruned, Statistics, Synced, UndoneOperation};
use super::syntax;
use crate::command::action::{Action, Readings};
use crate::command::answer::List;
use crate::command::fields::{OfPath, OfVersion};
use crate::command::scope::Scope;
use crate::error::Result;
use crate::model::{Operation, Seq};
use crate::repo::upkeep::{self, Retention, Sweep};
use crate::repo::{operations, sharing, versions};

impl Action for syntax::SyncAll {
    type Answer = Synced;

    fn run(&self, scope: &Scope) -> Result<Synced> {
        let repo = scope.repo();
        repo.store.sync()?;
        scope.require_saves_recorded()?;
        scope.observing(|observer| {
            let mut not_caught_up = sharing::pull_all(repo, true, observer);
            not_caught_up.extend(upkeep::scrub(repo, true).map_err(|error| error.about("a purge")).err());
            for (db, _) in sharing::servers(repo).all().iter().filter(|_| not_caught_up.is_empty()) {
                // A reader may not report any, and the daemon goes on trying for the others.
                sharing::report_checkouts(repo, db, observer).ok();
            }
            Ok(Synced { not_caught_up, is_strict: self.strict })
        })
    }
}

impl Action for syntax::Ops {
    type Answer = List<ListedOperation>;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let latest =
            operations::back_from(&scope.repo().read(), Seq::LIVE).take(self.limit).collect::<Result<Vec<_>>>()?;
        Ok(List::of(latest.into_iter().map(ListedOperation::new)).or_say("No operations yet."))
    }
}

impl Action for syntax::Undo {
    type Answer = UndoneOperation;

    fn run(&self, scope: &Scope) -> Result<UndoneOperation> {
        let in_use = scope.host.contexts_in_use();
        scope.change(|tx, _| {
            let undone = upkeep::undo(tx, self.operation.map(Seq), &in_use)?;
            Ok(UndoneOperation {
                undone: ListedOperation::new(Operation { undone: true, ..undone.operation }),
                lost: undone.lost.iter().map(OfPath::new).collect(),
                by: tx.seq,
            })
        })
    }
}

impl Action for syntax::Gc {
    type Answer = Collected;

    fn run(&self, scope: &Scope) -> Result<Collected> {
        let repo = scope.repo();
        let content_bytes_before = repo.store.usage("content");
        if let Some(bytes) = self.cache_limit {
            repo.change("", |tx| upkeep::set_cache_limit(tx, bytes))?;
        }
        let mut elsewhere = Vec::new();
        // Only what a server is known to have is dropped.
        for (db, _) in
            sharing::servers(repo).all().into_iter().filter(|_| self.drop_cache || self.cache_limit.is_some())
        {
            scope.observing(|observer| sharing::pull(repo, &db, observer))?;
            elsewhere.push(db);
        }
        let cache = if self.drop_cache { 0 } else { upkeep::cache_limit(&repo.read())? };
        let open = &|| scope.host.open_content();
        upkeep::collect(repo, &Sweep { elsewhere: &elsewhere, cache, open, progress: scope.progress })?;
        if self.drop_cache {
            repo.store.blobs.drop_cache();
        }
        Ok(Collected { content_bytes_before, content_bytes: repo.store.usage("content") })
    }
}

/// It waits for the readings, since a version inherits from its parent when it is read.
impl Action for syntax::Prune {
    type Answer = Pruned;
    const READINGS: Readings = Readings::IfRoom;

    fn run(&self, scope: &Scope) -> Result<Pruned> {
        let now = scope.repo().surroundings.clock.now();
        let retention = Retention {
            newest: self.keep.map(|count| count as usize),
            since: self.older_than.map(|when| when.seen_from(now)).transpose()?,
        };
        let thinned = scope.change_unless(self.dry_run, |tx, view| {
            let areas = scope.areas(tx, view, &self.paths)?;
            let objects = areas.iter().map(|area| versions::objects_within(tx, area)).collect::<Result<Vec<_>>>()?;
            let mut gone = Vec::new();
            for path in objects.concat() {
                gone.extend(
                    upkeep::prune(tx, &path, &retention)?.iter().map(|version| OfVersion::new(&path, &version.id)),
                );
            }
            Ok(gone)
        })?;
        Ok(Pruned { gone: thinned.answer, is_dry_run: self.dry_run })
    }
}

impl Action for syntax::Stats {
    type Answer = Statistics;

    fn run(&self, scope: &Scope) -> Result<Statistics> {
        let store = &scope.repo().store;
        let mut statistics = Statistics {
            process: std::process::id(),
            journal_bytes: store.usage("journal"),
            content_bytes: store.usage("content"),
            index_bytes: store.usage("index"),
            work_bytes: store.usage("work"),
            store: store.dir().into(),
            ..Statistics::default()
        };
        let mut last = None;
        versions::each(&scope.repo().read(), |path, version| {
            statistics.objects += usize::from(last.replace(path.clone()).as_ref() != Some(path));
            statistics.versions += 1;
            statistics.version_bytes += version.content.size;
            Ok(())
        })?;
        Ok(statistics)
    }
}
