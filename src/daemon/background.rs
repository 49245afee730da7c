//! The work that no request asks for. Each kind has a thread, so that a slow one cannot delay a sync.

use std::sync::Arc;
use std::time::Duration;

use super::Daemon;
use crate::error::Result;
use crate::vfs::Volume;

/// With `SLOW_SAVE`, this leaves the disk more than two of the five seconds in which a save must become durable.
const SYNC_PERIOD: Duration = Duration::from_secs(1);
/// A save that is still being compressed after so long has its work file synced instead.
const SLOW_SAVE: Duration = Duration::from_millis(1500);

impl Daemon {
    pub(super) fn start_background_work(self: &Arc<Self>) -> Result<()> {
        self.repeat("sync", SYNC_PERIOD, |volume| volume.make_durable(SLOW_SAVE))?;
        self.repeat("open files", Duration::from_millis(500), |volume| {
            volume.record_waiting_saves();
            Ok(())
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
