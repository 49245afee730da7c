//! Keeping up with the databases on servers: a thread for each, which waits for news and reconnects.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Daemon;
use crate::error::{Kind, Result};
use crate::model::Db;
use crate::repo::sharing::{self, Observer, Server};

const TICK: Duration = Duration::from_millis(500);
/// A connection can die without a word, so the journal is read this often even with no news.
const POLL: Duration = Duration::from_secs(30);
const GATHER: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(8);

impl Daemon {
    pub(super) fn start_followers(self: &Arc<Self>) -> Result<()> {
        self.spawn("servers", |daemon| {
            let mut followed: Vec<Arc<Server>> = Vec::new();
            while !daemon.mounts.lock().is_stopping {
                let attached = sharing::servers(&daemon.volume.repo).all();
                for (db, server) in
                    attached.iter().filter(|(_, server)| !followed.iter().any(|known| Arc::ptr_eq(known, server)))
                {
                    let db = db.clone();
                    let server = server.clone();
                    daemon
                        .spawn("follower", move |daemon| daemon.follow(&db, &server))
                        .unwrap_or_else(|error| log::error!("{error}"));
                }
                followed = attached.into_iter().map(|(_, server)| server).collect();
                std::thread::sleep(TICK / 2);
            }
        })
    }

    fn is_wanted(&self, db: &Db, server: &Arc<Server>) -> bool {
        !self.mounts.lock().is_stopping
            && sharing::servers(&self.volume.repo).get(db).is_ok_and(|now| Arc::ptr_eq(&now, server))
    }

    fn follow(&self, db: &Db, server: &Arc<Server>) {
        let mut pause = TICK;
        let mut last_fault = None;
        while self.is_wanted(db, server) {
            let start = Instant::now();
            let fault = self.listen(db, server).err().map(|error| error.cause().to_owned());
            if let Some(fault) = fault.as_ref().filter(|_| fault != last_fault) {
                log::warn!("{db}: {}", fault.trim_start_matches(&format!("{db}: ")));
            }
            pause = if start.elapsed() > 2 * POLL { TICK } else { (pause * 3 / 2).min(LONGEST_PAUSE) };
            last_fault = fault;
            std::thread::sleep(pause);
        }
    }

    fn listen(&self, db: &Db, server: &Arc<Server>) -> Result<()> {
        let repo = &self.volume.repo;
        let listener = server.remote.listen()?;
        let observer = Observer { changed: &|changed| self.volume.tell(changed), progress: &|_| () };
        let mut has_news = true;
        let mut pulled = Instant::now();
        let mut reported = (None, Instant::now());
        server.remote.about()?;
        while self.is_wanted(db, server) {
            if has_news || pulled.elapsed() > POLL || server.remote.outage().is_some() {
                sharing::pull(repo, db, observer)?;
                // A library that could not be reached is tried again now and then.
                sharing::follow_libraries(repo, pulled.elapsed() > POLL && *db == Db::PROJECT, observer);
                pulled = Instant::now();
            }
            if reported.0 != Some(repo.store.head()) && reported.1.elapsed() > 2 * TICK {
                reported = (Some(repo.store.head()), Instant::now());
                // A reader's check-outs are nobody else's concern.
                sharing::report_checkouts(repo, db, observer)
                    .or_else(|error| if error.kind == Kind::Refused { Ok(()) } else { Err(error) })?;
            }
            // In a flurry of check-ins, one reading then takes many.
            std::thread::sleep(GATHER.saturating_sub(pulled.elapsed()));
            has_news = listener.wait(TICK)?;
        }
        Ok(())
    }
}
