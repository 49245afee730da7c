//! The values of arguments, and their parsers.

use std::ffi::OsString;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};

use crate::error::{Result, fail};
use crate::model::{Db, Period, Time};

/// A path in the mount, perhaps with an `@` selector, as it was typed.
#[derive(Clone, Debug)]
pub struct Ref(pub OsString);

impl From<OsString> for Ref {
    fn from(typed: OsString) -> Self {
        Self(typed)
    }
}

pub fn database(text: &str) -> Result<Db, &'static str> {
    Db::parse(text).ok_or("a database's name is a letter followed by up to 63 letters, digits, - and _")
}

pub fn time(text: &str) -> Result<Period, &'static str> {
    Period::parse(text).ok_or("write a time as 2026-12-18 or 2026-12-18T10:30, with optional seconds and zone")
}

const AGE_FORM: &str = "write an age such as 30d, 12h or 6mo, or a time such as 2026-12-18";

/// A time, or so long before the command runs.
#[derive(Clone, Copy)]
pub enum When {
    At(Time),
    Ago(jiff::Span),
}

impl When {
    pub fn seen_from(self, now: Time) -> Result<Time> {
        let span = match self {
            Self::At(time) => return Ok(time),
            Self::Ago(span) => span.abs(),
        };
        let now = jiff::Timestamp::from_second(now.seconds()).map(|now| now.to_zoned_datetime(jiff::tz::TimeZone::UTC));
        match now.and_then(|now| now.checked_sub(span)) {
            Ok(then) => Ok(Time::new(then.timestamp().as_second(), 0)),
            Err(_) => fail!(Usage, "that age reaches back further than any date"; "{AGE_FORM}"),
        }
    }
}

/// A date stands for its end.
pub fn age(text: &str) -> Result<When, &'static str> {
    Time::parse(text).map(When::At).or(text.parse().ok().map(When::Ago)).ok_or(AGE_FORM)
}

/// As `age`, but a date stands for its start.
pub fn start(text: &str) -> Result<When, &'static str> {
    Period::parse(text).map_or_else(|| age(text), |period| Ok(When::At(period.first)))
}

pub fn one_of<T: Copy + Send + Sync + 'static, const N: usize>(
    names: [(&'static str, T); N],
) -> impl TypedValueParser<Value = T> {
    let value =
        move |typed: String| names.iter().find(|(name, _)| name.eq_ignore_ascii_case(&typed)).map(|(_, value)| *value);
    PossibleValuesParser::new(names.map(|(name, _)| name)).try_map(move |typed| value(typed).ok_or("unknown"))
}

/// The name of a tool or a rule.
pub fn atom(text: &str) -> Result<String, &'static str> {
    let is_fit = (1..=200).contains(&text.len()) && !text.contains(char::is_control);
    is_fit.then(|| text.into()).ok_or("a name is 1 to 200 bytes long, with no control characters")
}

pub fn reason(text: &str) -> Result<String, &'static str> {
    (!text.trim().is_empty()).then(|| text.into()).ok_or("a waiver needs its reason")
}

/// One check-in of a shared database.
#[derive(Clone)]
pub struct CheckinName {
    pub db: Db,
    pub number: u64,
}

/// It may be written as a path is, with an `@` in front and a slash behind.
pub fn checkin(text: &str) -> Result<CheckinName, &'static str> {
    let text = text.trim_start_matches('@').trim_end_matches('/').to_ascii_lowercase();
    let (db, number) = text.split_once(':').unwrap_or(("project", &text));
    let number = number.strip_prefix('c').and_then(|digits| digits.parse().ok()).filter(|number| *number > 0);
    let named = Db::parse(db).zip(number).map(|(db, number)| CheckinName { db, number });
    named.ok_or("write a check-in as c12 or project:c12; `cadfs log --db project` lists them")
}

/// At least a second.
pub fn period(text: &str) -> Result<Duration, &'static str> {
    let span = text.to_ascii_lowercase().parse::<jiff::Span>().ok();
    let length = span.and_then(|span| span.to_duration(jiff::civil::date(2001, 1, 1)).ok());
    let period = length.and_then(|length| Duration::try_from(length).ok()).filter(|period| period.as_secs() > 0);
    period.ok_or("write a period such as 30m, 6h or 1d")
}

/// A number of bytes, which is at least a mebibyte.
pub fn size(text: &str) -> Result<u64, &'static str> {
    let text = text.trim().to_ascii_uppercase();
    let bare = text.strip_suffix("IB").or(text.strip_suffix('B')).unwrap_or(&text);
    let scaled = [('M', 20), ('G', 30), ('T', 40)]
        .into_iter()
        .find_map(|(unit, shift)| Some(bare.strip_suffix(unit)?.trim().parse::<f64>().ok()? * (1u64 << shift) as f64));
    let bytes = scaled.filter(|bytes| (1_048_576.0..1e18).contains(bytes));
    bytes.map(|bytes| bytes as u64).ok_or("write a size of at least 1M, such as 500M, 20G or 1.5T")
}
