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
