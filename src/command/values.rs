//! Parsers for the values of arguments.

use clap::builder::{PossibleValuesParser, TypedValueParser};

use crate::model::{Db, Period, Time};

pub fn database(text: &str) -> Result<Db, &'static str> {
    Db::parse(text).ok_or("a database's name is a letter followed by up to 63 letters, digits, - and _")
}

pub fn time(text: &str) -> Result<Period, &'static str> {
    Period::parse(text).ok_or("write a time as 2026-12-18 or 2026-12-18T10:30, with optional seconds and zone")
}

/// A time, or so long before now.
pub fn age(text: &str) -> Result<Time, &'static str> {
    let ago = |span: jiff::Span| {
        jiff::Timestamp::now().to_zoned_datetime(jiff::tz::TimeZone::UTC).checked_sub(span.abs()).ok()
    };
    let relative = text.parse().ok().and_then(ago).map(|then| Time::new(then.timestamp().as_second(), 0));
    Time::parse(text).or(relative).ok_or("write an age such as 30d, 12h or 6mo, or a time such as 2026-12-18")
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
