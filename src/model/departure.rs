//! What a mount remembers of the views that it has left, from which the files that changed get newer mtimes.

use serde::{Deserialize, Serialize};

use super::{Name, Seq, Time, View};

/// How many a mount remembers.
const MOST_DEPARTURES: usize = 32;

/// A switch, or a change to the pins or the layers of the active context.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Departure {
    /// The context's view as it was left.
    pub view: View,
    pub seq: Seq,
    pub time: Time,
}

impl Departure {
    /// The width of the interval, after `time`, over which changed files are spread.
    pub const SPREAD_NANOS: u64 = 2_000_000;

    /// Whatever is written after this is newer than the files that changed.
    pub fn end(&self) -> Time {
        self.time.plus_nanos(Self::SPREAD_NANOS)
    }
}

/// What is remembered about a mount point from one mount to the next.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MountRecord {
    pub context: Name,
    /// Newest first.
    pub departures: Vec<Departure>,
}

impl MountRecord {
    /// An earlier departure from the same context then tells nothing more, unless the context was reshaped while it
    /// was active, which shows as two departures from it in a row.
    pub fn depart(&mut self, departure: Departure, to: &Name) {
        let left = departure.view.name.clone();
        self.departures.insert(0, departure);
        let is_same: Vec<_> = self.departures.iter().map(|departure| departure.view.name == left).collect();
        let is_alone = |at: &usize| is_same[*at] && !is_same[at - 1] && is_same.get(at + 1) != Some(&true);
        if let Some(earlier) = (1..is_same.len()).find(is_alone).filter(|_| left != *to) {
            self.departures.remove(earlier);
        }
        self.departures.truncate(MOST_DEPARTURES);
        self.context = to.clone();
    }
}
