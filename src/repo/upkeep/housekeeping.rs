//! What keeps the packs small without being asked: expanding compressed files, and limiting what has been fetched.
//!
//! Nothing here loses anything that cannot be made or fetched again.

use std::collections::{BTreeSet, HashSet};

use super::expanding::{expand_history, may_be_zipped};
use super::gc::{Sweep, cache_limit, take_turn};
use crate::error::Result;
use crate::model::{Content, Hash, Seq};
use crate::repo::sharing::{self, Observer};
use crate::repo::transaction::{Repo, rows_in, table};

/// Packs are looked over once the originals that have been replaced come to so many bytes.
const WORTH_COMPACTING: u64 = 16 << 20;
/// A pack is then written anew if more than so many hundredths of it are waste.
const TOLERATED_WASTE: u64 = 25;

#[derive(Default)]
pub struct Housekeeping {
    /// The head when it last ran, and the last record that it has looked at.
    position: Option<[Seq; 2]>,
    /// The files that have turned out not to expand.
    hopeless: HashSet<Hash>,
    replaced_bytes: u64,
    /// How much content there was after the limit was last seen to, and the limit then.
    trimmed: (u64, u64),
}

impl Housekeeping {
    /// It waits for a pause in the saves. `open` gives the content that open files still read.
    pub fn run(&mut self, repo: &Repo, observer: Observer, open: &dyn Fn() -> Vec<Content>) -> Result<()> {
        let head = repo.store.head();
        let [last_head, seen] = *self.position.get_or_insert([head; 2]);
        self.position = Some([head, seen]);
        if repo.store.space.available()? == 0 {
            return Ok(());
        }
        self.limit_cache(repo, observer, open)?;
        let Some(_one_at_a_time) = (last_head == head && seen < head).then(|| take_turn(repo, false)).flatten() else {
            return Ok(());
        };
        self.position = Some([head; 2]);
        let mut saved = BTreeSet::new();
        for record in repo
            .store
            .records(Seq(seen.0 + 1))?
            .take_while(|found| found.as_ref().map_or(true, |found| found.seq <= head))
        {
            saved.extend(
                rows_in(&record?, table::Versions).filter(|row| may_be_zipped(row.name())).map(|row| row.path()),
            );
        }
        for path in saved {
            self.replaced_bytes += expand_history(&repo.read(), &path, &mut self.hopeless)?;
        }
        if self.replaced_bytes >= WORTH_COMPACTING {
            self.replaced_bytes = 0;
            repo.store.compact(TOLERATED_WASTE)?;
        }
        Ok(())
    }

    fn limit_cache(&mut self, repo: &Repo, observer: Observer, open: &dyn Fn() -> Vec<Content>) -> Result<()> {
        let servers = sharing::servers(repo).all();
        if servers.is_empty() {
            return Ok(());
        }
        let limit = cache_limit(&repo.read())?;
        let stored = repo.store.usage("content");
        let (before, earlier_limit) = self.trimmed;
        if stored <= limit || (earlier_limit == limit && stored <= before + limit / 10) {
            return Ok(());
        }
        // Only what a server is known to have is dropped.
        let reachable = servers.into_iter().filter(|(_, server)| server.trouble().is_none());
        let elsewhere =
            Vec::from_iter(reachable.map(|(db, _)| db).filter(|db| sharing::pull(repo, db, observer).is_ok()));
        if let Some(_one_at_a_time) = (!elsewhere.is_empty()).then(|| take_turn(repo, false)).flatten() {
            self.trimmed = (stored, limit);
            let sweep = Sweep { elsewhere: &elsewhere, cache: limit - limit / 10, open, progress: &|_| () };
            sweep.run(repo, false, 10)?;
            self.trimmed.0 = repo.store.usage("content");
        }
        Ok(())
    }
}
