//! All that the model takes from the world around it, apart from the disk.

use std::sync::Arc;

use crate::remote::{Network, RealNetwork};
use crate::sys;
use crate::sys::clock::{Clock, SystemClock};
use crate::sys::random::{Random, SystemRandom};

pub struct Surroundings {
    pub clock: Arc<dyn Clock>,
    pub random: Arc<dyn Random>,
    pub network: Arc<dyn Network>,
    /// The store's owner.
    pub user: String,
    pub host: String,
}

impl Surroundings {
    pub fn real() -> Self {
        Self {
            clock: Arc::new(SystemClock),
            random: Arc::new(SystemRandom),
            network: Arc::new(RealNetwork),
            user: sys::user_name(sys::own_uid()),
            host: sys::host_name(),
        }
    }
}
