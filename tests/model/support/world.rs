//! What several stores have around them: one clock, one source of chance and one server, all from a seed.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::server::Server;
use crate::model::Time;
use crate::remote::{Address, Credentials, Environment, Member, Network, Rank, Remote};
use crate::repo::Surroundings;
use crate::sys::clock::Clock;
use crate::sys::random::Random;

/// 2026-12-18, 10:00 UTC.
const START: i64 = 1_797_588_000;
/// Each look at the clock takes so long.
const TICK: Duration = Duration::from_micros(100);

/// It moves only when it is read, waited for or told to.
pub struct SteppedClock {
    began: Instant,
    passed: Mutex<Duration>,
}

impl SteppedClock {
    pub fn advance(&self, span: Duration) -> Duration {
        let mut passed = self.passed.lock();
        *passed += span;
        *passed
    }
}

impl Clock for SteppedClock {
    fn now(&self) -> Time {
        Time::new(START, 0).plus_nanos(self.advance(TICK).as_nanos() as u64)
    }

    fn file_time(&self) -> Time {
        self.now()
    }

    fn instant(&self) -> Instant {
        self.began + self.advance(TICK)
    }

    fn outlast(&self, time: Time) {
        while self.now() <= time {}
    }
}

struct Seeded(Mutex<fastrand::Rng>);

impl Random for Seeded {
    fn next(&self) -> u64 {
        self.0.lock().u64(..)
    }
}

pub struct World {
    pub clock: Arc<SteppedClock>,
    pub server: Arc<Server>,
    random: Arc<Seeded>,
}

impl World {
    pub fn new(seed: u64) -> Arc<Self> {
        let clock = Arc::new(SteppedClock { began: Instant::now(), passed: Mutex::default() });
        let random = Arc::new(Seeded(fastrand::Rng::with_seed(seed).into()));
        Arc::new(Self { server: Server::new(clock.clone()).into(), clock, random })
    }

    pub fn surroundings(&self) -> Surroundings {
        Surroundings {
            clock: self.clock.clone(),
            random: self.random.clone(),
            network: self.server.clone(),
            host: "desk".into(),
            ..Surroundings::real()
        }
    }

    pub fn url(role: &str, database: &str) -> String {
        format!("postgresql://{role}@in-process/{database}")
    }

    pub fn reach(&self, role: &str, database: &str) -> Box<dyn Remote> {
        let address = Address::parse(&Self::url(role, database), &Environment::new()).unwrap();
        self.server.reach(address, Credentials::default())
    }

    /// Makes `project` and `public` on the server. The first role administers them, and the others are members.
    pub fn set_up_team(&self, roles: &[&str]) {
        roles.iter().for_each(|role| self.server.create_role(role));
        ["project", "public"].iter().for_each(|database| self.set_up_database(database, roles));
    }

    pub fn set_up_database(&self, database: &str, roles: &[&str]) {
        self.server.create_database(database);
        let lead = self.reach(roles[0], database);
        lead.initialise(database == "public", None).unwrap();
        for role in &roles[1..] {
            lead.set_member(&Member { role: (*role).into(), rank: Rank::Member }).unwrap();
        }
    }
}
