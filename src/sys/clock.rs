//! The time of day, and the coarser clock that the kernel stamps files with.

use std::time::{Duration, Instant};

use nix::time::{ClockId, clock_gettime};

use crate::model::Time;

/// The model reads the time only through this.
pub trait Clock: Send + Sync {
    fn now(&self) -> Time;

    /// What a file that is written now is stamped with. It may trail `now`.
    fn file_time(&self) -> Time;

    /// For telling how long ago something was. It never goes back.
    fn instant(&self) -> Instant;

    /// Returns once any file written from now on is stamped later than `time`.
    fn outlast(&self, time: Time);
}

pub struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> Time {
        now()
    }

    fn file_time(&self) -> Time {
        file_clock()
    }

    fn instant(&self) -> Instant {
        Instant::now()
    }

    fn outlast(&self, time: Time) {
        outlast(time);
    }
}

pub fn now() -> Time {
    std::time::SystemTime::now().into()
}

/// It trails `now` by up to a timer tick.
pub fn file_clock() -> Time {
    clock_gettime(ClockId::CLOCK_REALTIME_COARSE).map_or_else(|_| now(), |t| Time::new(t.tv_sec(), t.tv_nsec() as u32))
}

fn outlast(time: Time) {
    // Bounded, in case the clock is set back meanwhile.
    for _ in 0..200 {
        if file_clock() > time {
            return;
        }
        std::thread::sleep(Duration::from_micros(250));
    }
}
