//! A server in this process. `conformance` holds it and PostgreSQL to the same answers.

mod database;
mod judge;
mod tree;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use parking_lot::Mutex;

use crate::error::{Error, Kind, Result, fail};
use crate::model::{Change, Hash, Place, SharedOperation};
use crate::remote::{About, Address, Credentials, Landing, Member, Network, News, Packed, Rank, Remote};
use crate::sys::clock::Clock;
use database::Database;

/// A rule that the server breaks on purpose, so that a test can be seen to fail.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Flaw {
    /// It tells nobody but their author of removals.
    HidesRemovals,
    /// It takes an operation as if its author had seen all that came before.
    IgnoresRaces,
}

#[derive(Default)]
struct Contents {
    roles: BTreeSet<String>,
    /// `None` until it is set up for cadfs.
    databases: BTreeMap<String, Option<Database>>,
    is_down: bool,
    /// The next append is taken, and its caller is not told.
    loses_reply: bool,
    flaw: Option<Flaw>,
}

pub struct Server {
    contents: Arc<Mutex<Contents>>,
    clock: Arc<dyn Clock>,
}

impl Server {
    pub fn new(clock: Arc<dyn Clock>) -> Self {
        Self { contents: Arc::default(), clock }
    }

    pub fn create_role(&self, name: &str) {
        self.contents.lock().roles.insert(name.into());
    }

    pub fn create_database(&self, name: &str) {
        self.contents.lock().databases.insert(name.into(), None);
    }

    /// For a database that has just been set up: it behaves as one of format 1 until it is upgraded.
    pub fn make_earlier(&self, name: &str) {
        self.contents.lock().databases.get_mut(name).into_iter().flatten().for_each(|database| database.format = 1);
    }

    pub fn set_flaw(&self, flaw: Option<Flaw>) {
        self.contents.lock().flaw = flaw;
    }

    pub fn lose_next_reply(&self, loses: bool) {
        self.contents.lock().loses_reply = loses;
    }

    /// While it is down, every call fails.
    pub fn set_down(&self, is_down: bool) {
        self.contents.lock().is_down = is_down;
    }
}

impl Network for Server {
    fn reach(&self, address: Address, _: Credentials) -> Box<dyn Remote> {
        let login = Login {
            contents: self.contents.clone(),
            role: address.get("user").into(),
            database: address.get("dbname").into(),
        };
        Box::new(Client { login, clock: self.clock.clone(), has_failed: AtomicBool::default() })
    }
}

fn offline() -> Error {
    Error::new(Kind::Offline, "the server cannot be reached").hint("private work goes on")
}

#[derive(Clone)]
struct Login {
    contents: Arc<Mutex<Contents>>,
    role: String,
    database: String,
}

impl Login {
    fn call<T>(&self, work: impl FnOnce(&mut Option<Database>, &BTreeSet<String>) -> Result<T>) -> Result<T> {
        let Contents { roles, databases, is_down, .. } = &mut *self.contents.lock();
        let name = &self.database;
        match databases.get_mut(name) {
            _ if *is_down || !roles.contains(&self.role) => Err(offline()),
            Some(database) => work(database, roles),
            None => fail!(NotFound, "database \"{name}\" does not exist"; "make it first, with `createdb`"),
        }
    }
}

struct Client {
    login: Login,
    clock: Arc<dyn Clock>,
    has_failed: AtomicBool,
}

impl Client {
    fn has(&self, flaw: Flaw) -> bool {
        self.login.contents.lock().flaw == Some(flaw)
    }

    fn stamped(&self, token: Vec<u8>, summary: &str, changes: &[Change]) -> SharedOperation {
        SharedOperation {
            place: Place { seq: 0, token },
            author: self.login.role.clone(),
            time: self.clock.now(),
            summary: summary.into(),
            changes: changes.to_vec(),
        }
    }

    fn as_rank<T>(&self, least: Rank, work: impl FnOnce(&mut Database) -> Result<T>) -> Result<T> {
        let result = self.login.call(|database, _| {
            let Some(database) = database else {
                fail!(NotFound, "that is not a cadfs database yet"; "`cadfs db init URL` sets it up")
            };
            database.require(&self.login.role, least).and_then(|()| work(database))
        });
        self.has_failed.store(result.as_ref().is_err_and(|error| error.kind == Kind::Offline), Ordering::Relaxed);
        result
    }
}

impl Remote for Client {
    fn initialise(&self, is_public: bool, content: Option<&str>) -> Result<()> {
        self.login.call(|database, _| {
            if database.is_some() {
                fail!(Exists, "that is a cadfs database already"; "`cadfs db add NAME URL` attaches it");
            }
            *database = Some(Database::new(&self.login.role, is_public, content));
            Ok(())
        })
    }

    fn about(&self) -> Result<About> {
        self.as_rank(Rank::Reader, |database| Ok(database.about(&self.login.role)))
    }

    fn set_releases(&self, reference: &str) -> Result<()> {
        self.as_rank(Rank::Administrator, |database| {
            database.releases = Some(reference.into());
            Ok(())
        })
    }

    fn members(&self) -> Result<Vec<Member>> {
        self.as_rank(Rank::Reader, |database| Ok(database.members()))
    }

    fn set_member(&self, member: &Member) -> Result<()> {
        let is_role = self.login.call(|_, roles| Ok(roles.contains(&member.role)))?;
        self.as_rank(Rank::Administrator, |database| database.set_member(member, is_role))
    }

    fn read(&self, seen: &Place) -> Result<(Vec<SharedOperation>, bool)> {
        let (mut page, has_more) = self.as_rank(Rank::Reader, |database| database.read(seen))?;
        for operation in
            page.iter_mut().filter(|operation| self.has(Flaw::HidesRemovals) && operation.author != self.login.role)
        {
            operation.changes.retain(|change| change.kind != "remove");
        }
        Ok((page, has_more))
    }

    fn append(&self, token: Vec<u8>, seen: &Place, summary: &str, changes: &[Change]) -> Result<Option<Place>> {
        let unseen = if self.has(Flaw::IgnoresRaces) { self.read(seen)?.0 } else { Vec::new() };
        let seen = unseen.last().map_or(seen, |last| &last.place);
        let place =
            self.as_rank(Rank::Member, |database| database.append(seen, self.stamped(token, summary, changes)))?;
        if place.is_some() && std::mem::take(&mut self.login.contents.lock().loses_reply) {
            Err(offline())
        } else {
            Ok(place)
        }
    }

    fn land(
        &self,
        blobs: Vec<Packed>,
        token: Vec<u8>,
        seen: &Place,
        summary: &str,
        changes: &[Change],
    ) -> Result<Option<Landing>> {
        self.put(blobs)?;
        let Some(place) = self.append(token, seen, summary, changes)? else { return Ok(None) };
        let mut between = self.read(seen)?.0;
        between.retain(|operation| operation.place.seq < place.seq);
        let time = self.as_rank(Rank::Reader, |database| Ok(database.time_of(&place)))?;
        Ok(Some(Landing { place, time, between }))
    }

    fn upgrade(&self, token: Vec<u8>, seen: &Place, changes: &[Change]) -> Result<Option<Place>> {
        self.as_rank(Rank::Member, |database| database.upgrade(seen, self.stamped(token, "db upgrade", changes)))
    }

    fn listen(&self) -> Result<Box<dyn News>> {
        let listener = Listener { login: self.login.clone(), heard: AtomicUsize::default() };
        listener.wait(Duration::ZERO)?;
        Ok(Box::new(listener))
    }

    fn lacking(&self, hashes: &[Hash]) -> Result<Vec<Hash>> {
        self.as_rank(Rank::Member, |database| {
            database.refuse_purged(hashes.iter()).map(|()| database.lacking(hashes, self.clock.now()))
        })
    }

    fn put(&self, blobs: Vec<Packed>) -> Result<()> {
        self.as_rank(Rank::Member, |database| {
            database.refuse_purged(blobs.iter().map(|blob| &blob.hash))?;
            database.put(blobs, self.clock.now())
        })
    }

    fn weights(&self, hashes: &[Hash]) -> Result<HashMap<Hash, u32>> {
        self.as_rank(Rank::Member, |database| Ok(database.weights(hashes)))
    }

    fn resting_on(&self, hashes: &[Hash]) -> Result<Vec<Hash>> {
        self.as_rank(Rank::Member, |database| Ok(database.resting_on(hashes)))
    }

    fn make_whole(&self, blob: Packed) -> Result<()> {
        self.as_rank(Rank::Administrator, |database| {
            database.make_whole(blob);
            Ok(())
        })
    }

    fn get(&self, hashes: &[Hash], _: usize) -> Result<Vec<Packed>> {
        self.as_rank(Rank::Reader, |database| Ok(database.get(hashes)))
    }

    fn reclaim(&self, seen: u64, live: &[Hash], is_quiet: bool) -> Result<usize> {
        let grace = Duration::from_secs(if is_quiet { 0 } else { 24 * 3600 });
        self.as_rank(Rank::Administrator, |database| database.reclaim(seen, live, self.clock.now().minus(grace)))
    }

    fn finish_purges(&self) -> Result<()> {
        self.as_rank(Rank::Administrator, |_| Ok(()))
    }

    fn outage(&self) -> Option<Error> {
        self.has_failed.load(Ordering::Relaxed).then(offline)
    }
}

struct Listener {
    login: Login,
    heard: AtomicUsize,
}

impl News for Listener {
    /// Nothing happens while a test waits, so this answers at once.
    fn wait(&self, _: Duration) -> Result<bool> {
        let head = self.login.call(|database, _| Ok(database.as_ref().map_or(0, Database::head)))? as usize;
        Ok(self.heard.swap(head, Ordering::Relaxed) != head)
    }
}
