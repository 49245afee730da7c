//! A team on the server in this process.

use std::sync::Arc;
use std::time::Duration;

use super::{Mount, World};

pub struct Team {
    pub world: Arc<World>,
}

impl Team {
    /// The first role administers it.
    pub fn new(seed: u64, roles: &[&str]) -> Self {
        let world = World::new(seed);
        world.set_up_team(roles);
        Self { world }
    }

    pub fn join(&self, role: &str) -> Mount {
        Mount::joining(&self.world, role)
    }

    /// Sets up one more project, of which the first role is the administrator, and returns that one's store.
    pub fn found(&self, database: &str, roles: &[&str]) -> Mount {
        self.world.set_up_database(database, roles);
        let m = Mount::within(&self.world);
        m.sh(&format!("cadfs db add project {}", self.url(roles[0], database)));
        m
    }

    pub fn url(&self, role: &str, database: &str) -> String {
        World::url(role, database)
    }

    /// Whether news reaches a store that has not asked for it.
    pub fn is_followed(&self) -> bool {
        false
    }

    pub fn set_down(&self, is_down: bool) {
        self.world.server.set_down(is_down);
    }

    pub fn lose_next_reply(&self, loses: bool) {
        self.world.server.lose_next_reply(loses);
    }

    /// For longer than the steps of one save are apart.
    pub fn pause(&self) {
        self.world.clock.advance(Duration::from_secs(10));
    }
}
