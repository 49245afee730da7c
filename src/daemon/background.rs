//! The work that no request asks for. Each kind has a thread, so that a slow one cannot delay a sync.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Daemon;
use crate::error::Result;
use crate::model::Seq;
use crate::repo::sharing::Observer;
use crate::repo::{notices, saves, upkeep};
use crate::sys;
use crate::vfs::Volume;

/// With `SLOW_SAVE`, this leaves the disk more than two of the five seconds in which a save must become durable.
const SYNC_PERIOD: Duration = Duration::from_secs(1);
/// A save that is still being compressed after so long has its work file synced instead.
const SLOW_SAVE: Duration = Duration::from_millis(1500);

const OPENED_PERIOD: Duration = Duration::from_secs(10);

const PAUSE: Duration = Duration::from_secs(1);
const BACKLOG: u64 = 100_000;

impl Daemon {
    pub(super) fn start_background_work(self: &Arc<Self>) -> Result<()> {
        self.repeat("sync", SYNC_PERIOD, |volume| volume.make_durable(SLOW_SAVE))?;
        self.repeat("open files", Duration::from_millis(500), |volume| {
            volume.record_waiting_saves();
            Ok(())
        })?;
        self.repeat("opened", OPENED_PERIOD, Volume::record_opened)?;
        self.repeat("backup", PAUSE, |volume| upkeep::back_up_if_due(&volume.repo))?;
        let mut purged = 0;
        self.repeat("purges", PAUSE, move |volume| {
            let scrubbed = upkeep::scrub(&volume.repo, false);
            let count = volume.repo.store.blobs.count_purged();
            if std::mem::replace(&mut purged, count) != count {
                volume.drop_purged_pages();
            }
            scrubbed
        })?;
        let mut changed = (Seq::default(), Instant::now());
        self.repeat("readers", Duration::from_millis(250), move |volume| {
            sys::yield_to_tools();
            let repo = &volume.repo;
            let head = volume.repo.store.head();
            changed = if changed.0 == head { changed } else { (head, Instant::now()) };
            // While tools are saving, only enough is read to keep the next command from a long wait.
            let until = if changed.1.elapsed() >= PAUSE { head } else { Seq(head.0.saturating_sub(BACKLOG)) };
            let mounts = volume.mount_points();
            if until == head && repo.store.space.available()? > 0 {
                saves::protect_unignored(repo, &|changed| volume.tell(changed))?;
            }
            // What room a full disk has left is for removals.
            while !mounts.is_empty()
                && repo.store.space.available()? > 0
                && notices::index_burst(repo, &mounts, until)?.is_some()
            {}
            Ok(())
        })?;
        self.repeat("runs", Duration::from_millis(500), |volume| {
            sys::yield_to_tools();
            volume.repo.store.merge_index()
        })?;
        let mut housekeeping = upkeep::Housekeeping::default();
        self.repeat("packs", PAUSE, move |volume| {
            sys::yield_to_tools();
            let observer = Observer { changed: &|changed| volume.tell(changed), progress: &|_| () };
            housekeeping.run(&volume.repo, observer, &|| volume.open_content())
        })?;
        let mut last = None;
        self.repeat("index", Duration::from_millis(250), move |volume| {
            let store = &volume.repo.store;
            store.tidy(last.replace(store.head()) == last)
        })
    }

    fn repeat(
        self: &Arc<Self>,
        name: &str,
        period: Duration,
        mut work: impl FnMut(&Volume) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        self.spawn(name, move |daemon| {
            let mut last_fault = None;
            while !daemon.mounts.lock().is_stopping {
                let fault = work(&daemon.volume).err().map(|error| error.to_string());
                if let Some(fault) = fault.as_ref().filter(|_| fault != last_fault) {
                    log::error!("{fault}");
                }
                last_fault = fault;
                std::thread::sleep(period);
            }
        })
    }
}
