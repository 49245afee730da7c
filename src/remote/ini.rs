//! Files of `[sections]` and `name = value` lines, as libpq's services and AWS's profiles are kept in.

use std::path::Path;

use crate::error::{Error, Result};
use crate::text;

pub struct Line {
    pub number: usize,
    /// In lower case. It is the whole line if that has no `=`.
    pub name: String,
    pub value: String,
}

/// The lines under a heading. `None` if there is no such file, or no such heading in it.
pub fn section(file: &Path, heading: &str) -> Result<Option<Vec<Line>>> {
    let source = match std::fs::read(file) {
        Ok(bytes) => text::typed(&bytes),
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(None),
        Err(error) => return Err(Error::from(error).about(file.display())),
    };
    let is_wanted = |line: &str| {
        let found = line.strip_prefix('[').and_then(|rest| rest.split_once(']'));
        found.is_some_and(|(found, _)| found.split_whitespace().eq(heading.split_whitespace()))
    };
    let mut lines = source.lines().map(str::trim).zip(1..);
    if !lines.any(|(line, _)| is_wanted(line)) {
        return Ok(None);
    }
    let own = lines.take_while(|(line, _)| !line.starts_with('['));
    let settings = own.filter(|(line, _)| !line.is_empty() && !line.starts_with(['#', ';'])).map(|(line, number)| {
        let (name, value) = line.split_once('=').unwrap_or((line, ""));
        Line { number, name: name.trim().to_ascii_lowercase(), value: value.trim().into() }
    });
    Ok(Some(settings.collect()))
}
