//! The mtimes that a mount shows, where they are not the stored ones.
//!
//! A file that a departure changed is shown as written then, in the order of `repo::Order`. On top of that, a source is
//! nudged past any output that a recipe made from other bytes of it. Both are worked out from the store, not kept in it.

use std::collections::BTreeSet;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;

use super::state::{Mount, Nudge, Route};
use crate::error::Result;
use crate::model::{Departure, Entry, LayerId, Name, ObjectPath, Time, View};
use crate::repo::builds::{self, Order, Outdated};
use crate::repo::{Changed, Repo, Tx, contexts, tree};

/// Enough for a program that keeps times as floating-point seconds.
const NUDGE_NANOS: u64 = 1000;
/// A nudged source may be an output in its turn. This ends a cycle of them.
const MOST_ROUNDS: usize = 32;

impl Mount {
    /// The entry at `path`, with the mtime that it is shown with.
    pub fn entry(&self, tx: &Tx, route: &Route, view: &View, path: &ObjectPath) -> Result<Option<Entry>> {
        let Some(mut entry) = self.held_entry(tx, route, view, path)? else { return Ok(None) };
        let nudge = self.mtimes.nudges.get(route).and_then(|nudges| nudges.get(path));
        let nudge = nudge.filter(|nudge| (nudge.content, nudge.ctime) == (entry.content, entry.meta.ctime));
        if *route == Route::Active && entry.version.is_some() {
            let since = self.record.departures.iter().take_while(|departure| departure.time > entry.meta.ctime);
            for (index, departure) in since.enumerate().collect::<Vec<_>>() {
                if !tree::entry(tx, &departure.view, path)?.is_some_and(|then| then.binds_same(&entry)) {
                    let entered = index.checked_sub(1).map_or(view, |newer| &self.record.departures[newer].view);
                    let mtime = self.order(tx, departure, entered)?.mtime(path, &entry);
                    entry.meta.touch(mtime);
                    break;
                }
            }
        }
        if let Some(nudge) = nudge.filter(|nudge| nudge.mtime > entry.meta.mtime) {
            entry.meta.touch(nudge.mtime);
        }
        Ok(Some(entry))
    }

    fn order(&self, tx: &Tx, departure: &Departure, entered: &View) -> Result<Arc<Order>> {
        let mut orders = self.mtimes.orders.lock();
        if let Some(order) = orders.get(&departure.seq) {
            return Ok(order.clone());
        }
        let order = Arc::new(builds::order_after(tx, departure, entered)?);
        orders.retain(|seq, _| self.record.departures.iter().any(|departure| departure.seq == *seq));
        orders.insert(departure.seq, order.clone());
        Ok(order)
    }

    /// Nudges the sources of those outputs, among some or all, that are out of date. Returns the sources.
    pub fn nudge(&mut self, tx: &Tx, route: &Route, among: Option<Vec<ObjectPath>>) -> Result<Vec<ObjectPath>> {
        let view = self.view(tx, route)?;
        let mut outdated = builds::outdated(tx, &view, among)?;
        let mut nudged = BTreeSet::new();
        for _ in 0..MOST_ROUNDS {
            let mut round = BTreeSet::new();
            for Outdated { output, source } in outdated {
                let shown = |path| {
                    Ok::<_, crate::error::Error>(self.entry(tx, route, &view, path)?.map(|entry| entry.meta.mtime))
                };
                if let (Some(built), Some(edited)) = (shown(&output)?, shown(&source)?)
                    && edited <= built
                    && let Some(stored) = self.held_entry(tx, route, &view, &source)?
                {
                    let nudge = Nudge {
                        content: stored.content,
                        ctime: stored.meta.ctime,
                        mtime: built.plus_nanos(NUDGE_NANOS),
                    };
                    self.mtimes.nudges.entry(route.clone()).or_default().insert(source.clone(), nudge);
                    round.insert(source);
                }
            }
            if round.is_empty() {
                break;
            }
            outdated = builds::outdated(tx, &view, Some(Vec::from_iter(round.iter().cloned())))?;
            nudged.append(&mut round);
        }
        Ok(Vec::from_iter(nudged))
    }

    /// Brings the nudges for `@NAME/` up to date, if something outside that context has changed.
    pub fn review_nudges(&mut self, tx: &Tx, route: &Route, view: &View) -> Result<()> {
        match route {
            Route::Context(name) if self.mtimes.reviewed.insert(name.clone(), view.own).is_none() => {
                self.nudge(tx, route, None).map(drop)
            }
            _ => Ok(()),
        }
    }

    /// Takes account of an operation that this mount's plain paths did not make. Returns the other files that it has
    /// given newer mtimes.
    pub fn follow(&mut self, tx: &Tx, changed: &Changed) -> Result<Vec<ObjectPath>> {
        if self.options.is_run {
            return Ok(Vec::new());
        }
        self.nudge(tx, &Route::Active, (!changed.contexts).then(|| changed.paths.iter().cloned().collect()))
    }

    /// As `follow`, for the paths through contexts. What a tool saves there is newer than all else, but what a command
    /// uncovers need not be.
    pub fn doubt_nudges(&mut self, changed: &Changed, is_command: bool) {
        let is_own =
            |own: &Option<LayerId>| changed.layers.iter().all(|layer| Some(*layer) == *own || *layer == LayerId::GIT);
        self.mtimes.reviewed.retain(|_, own| !is_command && is_own(own));
    }

    /// Records that the mount has left a view for the context `to`.
    pub fn depart(&mut self, repo: &Repo, left: impl FnOnce(&Tx) -> Result<View>, to: &Name) -> Result<Time> {
        let (record, _) = repo.change("", |tx| {
            contexts::view(tx, to)?;
            let mut record = self.record.clone();
            record.depart(Departure { view: left(tx)?, seq: tx.seq, time: tx.now }, to);
            if !self.options.is_run {
                contexts::set_mount_record(tx, self.options.point.as_os_str().as_bytes(), &record)?;
            }
            Ok(record)
        })?;
        self.record = record;
        Ok(self.record.departures[0].end())
    }

    /// A command that takes a pin or a layer away uncovers files with old mtimes, so it is a departure too.
    pub fn depart_if_uncovered(&mut self, repo: &Repo, changed: &Changed) -> Result<Option<Time>> {
        let name = self.record.context.clone();
        let tx = repo.read();
        let then = changed.seq.before();
        if name.is_default()
            || self.options.is_run
            || !(changed.contexts || changed.layers.iter().any(|layer| *layer != LayerId::BASE))
        {
            return Ok(None);
        }
        let (Ok(before), Ok(after)) = (contexts::view(&tx.as_of(then), &name), contexts::view(&tx, &name)) else {
            return Ok(None);
        };
        let layers = |view: &View| Vec::from_iter(view.stack.iter().map(|(layer, _)| *layer));
        let mut is_uncovered = layers(&before) != layers(&after);
        let before = before.at(then);
        for path in &changed.paths {
            if let (false, Some(old), Some(new)) =
                (is_uncovered, tree::entry(&tx, &before, path)?, tree::entry(&tx, &after, path)?)
            {
                is_uncovered = old.content != new.content;
            }
        }
        is_uncovered.then(|| self.depart(repo, |_| Ok(before), &name)).transpose()
    }
}
