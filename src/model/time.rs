//! Points in time, and the forms in which people type them.

use std::fmt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan, civil};
use serde::{Deserialize, Serialize};

/// Steps closer together than this belong to one action of one tool.
pub const MOMENTS: Duration = Duration::from_secs(3);

const NANOS: i128 = 1_000_000_000;

/// Nanoseconds since 1970.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Time(i128);

impl Time {
    pub fn new(seconds: i64, nanos: u32) -> Self {
        Self(i128::from(seconds) * NANOS + i128::from(nanos))
    }

    pub fn plus_nanos(self, nanos: u64) -> Self {
        Self(self.0.saturating_add(nanos.into()))
    }

    pub fn minus(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(span.as_nanos() as i128))
    }

    pub fn is_within(self, span: Duration, other: Self) -> bool {
        self.0.abs_diff(other.0) <= span.as_nanos()
    }

    /// The last instant of the `Period` that the text names. So the time that `log` prints for a save selects it.
    pub fn parse(text: &str) -> Option<Self> {
        Period::parse(text).map(|period| period.last)
    }

    fn timestamp(self) -> Timestamp {
        Timestamp::from_nanosecond(self.0).unwrap_or(Timestamp::MAX)
    }

    pub fn seconds(self) -> i64 {
        self.timestamp().as_second()
    }

    /// RFC 3339 in UTC, to the nanosecond.
    pub fn to_rfc3339(self) -> String {
        self.timestamp().to_string()
    }
}

/// A day, a minute, a second or an instant.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Period {
    pub first: Time,
    pub last: Time,
    pub typed: String,
}

impl Period {
    /// Reads `2026-12-18` or `2026-12-18T10:30`, with optional seconds and zone.
    pub fn parse(text: &str) -> Option<Self> {
        let bytes = text.as_bytes();
        if bytes.len() < 10 || bytes[4] != b'-' || bytes[7] != b'-' || !bytes[..4].iter().all(u8::is_ascii_digit) {
            return None;
        }
        let clock = text.get(10..)?.split(['Z', 'z', '+', '-', '[']).next()?;
        let span = match clock.len() {
            0 if text.len() == 10 => 1.day(),
            6 => 1.minute(),
            9 => 1.second(),
            11.. => 1.nanosecond(),
            _ => return None,
        };
        let start = match text.parse::<Timestamp>() {
            Ok(instant) => instant.to_zoned_datetime(TimeZone::UTC),
            Err(_) => text.parse::<civil::DateTime>().ok()?.to_zoned_datetime(TimeZone::system()).ok()?,
        };
        let end = start.checked_add(span).ok()?.timestamp().as_nanosecond();
        Some(Self { first: Time(start.timestamp().as_nanosecond()), last: Time(end - 1), typed: text.into() })
    }
}

/// Local time to the second, in a form that is also a selector.
impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.timestamp().to_zoned_datetime(TimeZone::system()).strftime("%Y-%m-%dT%H:%M:%S").fmt(f)
    }
}

impl From<SystemTime> for Time {
    fn from(time: SystemTime) -> Self {
        Self(match time.duration_since(UNIX_EPOCH) {
            Ok(after) => after.as_nanos() as i128,
            Err(before) => -(before.duration().as_nanos() as i128),
        })
    }
}

impl From<Time> for SystemTime {
    fn from(time: Time) -> Self {
        let span = Duration::new((time.0 / NANOS).unsigned_abs() as u64, (time.0 % NANOS).unsigned_abs() as u32);
        if time.0 < 0 { UNIX_EPOCH.checked_sub(span) } else { UNIX_EPOCH.checked_add(span) }.unwrap_or(UNIX_EPOCH)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_typed_time_means_the_end_of_what_it_names() {
        let read = |text| Time::parse(text).map(Time::to_rfc3339);
        assert_eq!(read("2026-12-18T10:30Z").unwrap(), "2026-12-18T10:30:59.999999999Z");
        assert_eq!(read("2026-12-18T10:30:05+01:00").unwrap(), "2026-12-18T09:30:05.999999999Z");
        assert_eq!(read("2026-12-18T10:30:05.25Z").unwrap(), "2026-12-18T10:30:05.25Z");
        assert_eq!(Time::parse("2026-12-18"), Time::parse("2026-12-18T23:59"));
        for bad in ["2026-13-01", "2026-12-18T", "2026-12-18x", "20261218", "2026-12-1é", "9999-12-31"] {
            assert_eq!(read(bad), None, "{bad}");
        }
    }
}
