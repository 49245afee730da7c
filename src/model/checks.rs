//! `.checks.toml`: checks that are stated by pattern.

use std::collections::BTreeSet;

use super::toml_file::{self, Field, Shape};
use super::{Hash, ObjectPath, Patterns, Word};
use crate::error::Result;
use crate::text;

pub const CHECKS_FILE: &str = ".checks.toml";
const MOST_CHECKS: usize = 1000;
const KEYS: &str = "files, run, with, success, failure, timeout, after, makes and covers";

/// What a run must have read to count.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Covers {
    /// The file, and every component of the same format.
    #[default]
    Hierarchy,
    File,
}

impl Word for Covers {
    const WORDS: &[(&str, Self)] = &[("hierarchy", Self::Hierarchy), ("file", Self::File)];
}

/// One table under `check`. Its paths start at the directory of the file that it is in.
#[derive(Debug, Default)]
pub struct Check {
    pub name: String,
    pub line: usize,
    /// As they were typed.
    pub patterns: Vec<String>,
    files: Patterns,
    pub run: String,
    pub with: Option<String>,
    pub success: Option<String>,
    pub failure: Option<String>,
    pub timeout: Option<f64>,
    pub after: Vec<String>,
    pub makes: Vec<String>,
    pub covers: Covers,
}

/// A file, a directory or a program that is not in the mount.
#[derive(Clone, Debug)]
pub struct OutsideName {
    pub name: String,
    /// As it was typed, with its variables.
    pub place: String,
    pub line: usize,
}

/// A file with any fault has to be taken for one that asks for checks which nobody can pass.
#[derive(Debug, Default)]
pub struct Checks {
    pub outside: Vec<OutsideName>,
    pub checks: Vec<Check>,
    /// Each starts with its line.
    pub faults: Vec<String>,
}

/// The name without its last extension, and that extension. A dot at the start begins none.
pub fn stem_and_extension(name: &[u8]) -> (&[u8], &[u8]) {
    match name.iter().rposition(|&byte| byte == b'.').filter(|dot| *dot > 0) {
        Some(dot) => (&name[..dot], &name[dot + 1..]),
        None => (name, b""),
    }
}

/// The path that a template gives for `file`, both from `dir`.
pub fn fill_in(template: &str, dir: &ObjectPath, file: &ObjectPath) -> Result<ObjectPath, String> {
    let own_dir = file.parent().and_then(|own| Some(own.below(dir)?.to_vec())).unwrap_or_default();
    let mut pieces = template.split('{');
    let mut filled = Vec::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        match piece.split_once('}') {
            Some(("stem", rest)) => filled.extend([stem_and_extension(file.name()).0, rest.as_bytes()].concat()),
            Some(("dir", rest)) => filled.extend([b"./", own_dir.as_slice(), rest.as_bytes()].concat()),
            _ => return Err("between braces there can be only `stem` or `dir`".into()),
        }
    }
    if template.starts_with('/') {
        return Err("give a path from this file's directory".into());
    }
    filled.split(|&byte| byte == b'/').try_fold(dir.clone(), |path, name| match name {
        b"" | b"." => Ok(path),
        b".." => path.parent().ok_or("it leads out of the mount".into()),
        _ => path.join(name).map_err(|error| error.cause().to_owned()),
    })
}

/// A pattern as `.cadfsignore` would have it. There `./` would match nothing.
fn anchored(pattern: &str) -> String {
    let (sign, rest) = pattern.strip_prefix('!').map_or(("", pattern), |rest| ("!", rest));
    format!("{sign}{}", rest.strip_prefix('.').filter(|rest| rest.starts_with('/')).unwrap_or(rest))
}

/// Readers go by an extension in either case, so a file does not escape a check by that.
fn is_among(patterns: &Patterns, relative: &[u8]) -> bool {
    let verdict = patterns.verdict(relative, false).or_else(|| {
        let (stem, extension) = stem_and_extension(relative);
        let lower = extension.to_ascii_lowercase();
        (lower != extension).then(|| patterns.verdict(&[stem, &lower].join(&b'.'), false))?
    });
    verdict == Some(true)
}

fn one(field: &Field) -> Result<String, String> {
    match (field.shape, field.text()) {
        (Shape::One, text) if !text.trim().is_empty() && !text.contains('\0') => Ok(text),
        (Shape::One, _) => Err("this is empty, or has a zero byte".into()),
        _ => Err("this must be one text in quotes".into()),
    }
}

fn expression(field: &Field) -> Result<String, String> {
    let text = one(field)?;
    let last_line = |error: regex::Error| error.to_string().lines().last().unwrap_or_default().replace("error: ", "");
    regex::bytes::Regex::new(&text).map_err(|error| format!("this is no regular expression: {}", last_line(error)))?;
    Ok(text)
}

fn template(text: &str) -> Result<String, String> {
    if text.contains(['*', '?', '$']) {
        return Err(
            "this is a path, with no wildcards or variables; {stem} is the file's name without its extension".into()
        );
    }
    // How far `..` may go is known only from where the file is.
    let deep = ObjectPath::from_stored(&b"d/".repeat(text.len() + 1)[..2 * text.len() + 1]);
    fill_in(text, &deep, &deep.join(b"f").unwrap_or_default()).map(|_| text.to_owned())
}

impl Check {
    pub fn applies_to(&self, relative: &[u8]) -> bool {
        is_among(&self.files, relative)
    }

    /// The patterns that match none of these paths.
    pub fn idle_patterns<'a>(&self, matched: impl Iterator<Item = &'a [u8]> + Clone) -> Vec<&String> {
        let is_idle = |pattern: &&String| {
            let alone = Patterns::parse(anchored(pattern).as_bytes());
            !pattern.starts_with('!') && !matched.clone().any(|relative| is_among(&alone, relative))
        };
        self.patterns.iter().filter(is_idle).collect()
    }

    /// The directories beneath which every match lies.
    pub fn haunts(&self) -> impl Iterator<Item = Vec<String>> {
        self.patterns.iter().filter(|pattern| !pattern.starts_with('!')).map(|pattern| {
            let pattern = anchored(pattern);
            let dirs = pattern.trim_end().trim_end_matches('/').rsplit_once('/').map_or("", |(dirs, _)| dirs);
            let names = dirs.split('/').filter(|name| !name.is_empty());
            names.take_while(|name| !name.contains(['*', '?', '[', '{', '\\'])).map(str::to_owned).collect()
        })
    }

    /// Stands for all that decides what a run does and whether it passes.
    pub fn definition(&self) -> Hash {
        let optional = [&self.with, &self.success, &self.failure].map(|text| text.as_deref().unwrap_or_default());
        let texts =
            [self.name.as_str(), &self.run].into_iter().chain(optional).chain(self.makes.iter().map(String::as_str));
        Hash::of(Vec::from_iter(texts).join("\0").as_bytes())
    }

    fn take(&mut self, key: &str, field: &Field) -> Result<(), String> {
        match key {
            _ if field.shape == Shape::Table => return Err(format!("a check has only {KEYS}")),
            "files" => {
                let lines: Vec<_> = field.items.iter().map(|pattern| anchored(pattern)).collect();
                self.files = Patterns::parse(lines.join("\n").as_bytes());
                self.patterns = field.items.clone();
                if let Some(fault) = self.files.faults.first() {
                    return Err(fault.split_once(": ").map_or(fault.as_str(), |(_, cause)| cause).into());
                }
            }
            "run" => self.run = one(field)?,
            "with" => self.with = Some(template(&one(field)?)?),
            "success" => self.success = Some(expression(field)?),
            "failure" => self.failure = Some(expression(field)?),
            "timeout" => self.timeout = Some(seconds(&field.text())?),
            "after" => self.after = field.items.clone(),
            "makes" => self.makes = field.items.iter().map(|text| template(text)).collect::<Result<_, _>>()?,
            "covers" => self.covers = Covers::read(&field.text())?,
            _ => return Err(format!("a check has only {KEYS}")),
        }
        Ok(())
    }
}

/// A time limit.
pub fn seconds(text: &str) -> Result<f64, String> {
    let seconds = text.trim().parse().ok().filter(|seconds: &f64| *seconds > 0.0 && *seconds < 1e9);
    seconds.ok_or_else(|| "this must be a number of seconds above 0, such as 600".into())
}

impl Checks {
    pub fn parse(file: &[u8]) -> Self {
        let mut parsed = Self::default();
        for field in toml_file::fields(file).map_err(|fault| parsed.faults.push(fault)).unwrap_or_default() {
            if let Err(cause) = parsed.take(&field) {
                parsed.faults.push(field.fault(cause));
            }
        }
        // One fault makes others that only seem so.
        if parsed.faults.is_empty() {
            let fault = |check: &Check| Some(format!("line {}: `{}` {}", check.line, check.name, parsed.lack(check)?));
            parsed.faults = parsed.checks.iter().filter_map(fault).collect();
        }
        parsed
    }

    fn take(&mut self, field: &Field) -> Result<(), String> {
        let is_table = field.shape == Shape::Table;
        match (field.keys[0].to_ascii_lowercase().as_str(), &field.keys[1..]) {
            ("outside" | "check", []) if is_table => {}
            ("outside", [name]) => {
                self.outside.push(OutsideName { name: name.clone(), place: one(field)?, line: field.line });
            }
            ("check", [name]) if is_table => {
                if name.is_empty() || name.len() > 100 || name.contains(char::is_control) {
                    return Err("a check's name is 1 to 100 bytes long, with no control characters".into());
                }
                if self.checks.len() >= MOST_CHECKS || self.find(name).is_some() {
                    return Err(format!("a file may have at most {MOST_CHECKS} checks, each with a name of its own"));
                }
                self.checks.push(Check { name: name.clone(), line: field.line, ..Check::default() });
            }
            ("check", [name, key]) => {
                let check = self.checks.iter_mut().rfind(|check| check.name == *name);
                check.map_or(Ok(()), |check| check.take(&key.to_ascii_lowercase(), field))?;
            }
            ("check", [_]) => return Err("this belongs under a heading such as [check.drc]".into()),
            (_, []) => return Err("this file has only [outside] and tables such as [check.drc]".into()),
            // What it is in has been reported.
            _ => {}
        }
        Ok(())
    }

    pub fn find(&self, name: &str) -> Option<&Check> {
        self.checks.iter().find(|check| check.name == name)
    }

    /// What is wrong with a check as a whole.
    fn lack(&self, check: &Check) -> Option<String> {
        if check.patterns.iter().all(|pattern| pattern.starts_with('!') || pattern.trim().is_empty()) {
            return Some("has no `files` to check".into());
        }
        if check.run.is_empty() {
            return Some("has no command to `run`".into());
        }
        if let Some(name) = check.after.iter().find(|name| self.find(name).is_none()) {
            return Some(format!("comes after `{}`, which is no check in this file", text::excerpt(name.as_bytes())));
        }
        let mut seen = BTreeSet::new();
        let mut pending = Vec::from_iter(&check.after);
        while let Some(name) = pending.pop() {
            pending.extend(self.find(name).filter(|_| seen.insert(name)).into_iter().flat_map(|next| &next.after));
        }
        seen.contains(&check.name).then(|| "comes after itself".into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_slip_is_a_fault_with_its_line() {
        for (rest, fault) in [
            ("", "line 1: `a` has no command"),
            ("run = ''", "line 3: `check.a.run`: this is empty"),
            ("run = ['x', 'y']", "line 3: `check.a.run`: this must be one text"),
            ("run = 'x", "line 3: "),
            ("run = “x”", "line 3: "),
            ("run = 'x'\nfailue = 'y'", "line 4: `check.a.failue`: a check has only"),
            ("run = 'x'\nfailure = '('", "line 4: `check.a.failure`: this is no regular expression: unclosed group"),
            ("run = 'x'\ntimeout = '10m'", "line 4: `check.a.timeout`: this must be a number"),
            ("run = 'x'\ncovers = 'all'", "line 4: `check.a.covers`: `all` is not one of"),
            ("run = 'x'\nwith = '{name}.sch'", "line 4: `check.a.with`: between braces"),
            ("run = 'x'\nmakes = ['*.gds']", "line 4: `check.a.makes`: this is a path"),
            ("run = 'x'\nmakes = ['/tmp/x']", "line 4: `check.a.makes`: give a path from"),
            ("run = 'x'\nafter = ['b']", "line 1: `a` comes after `b`, which is no check"),
            ("run = 'x'\nafter = 'a'", "line 1: `a` comes after itself"),
            ("run = 'x'\n[checks.b]\nrun = 'x'", "line 4: `checks`: this file has only"),
            ("run = 'x'\n[check.b.c]\nrun = 'x'", "line 4: `check.b.c`: a check has only"),
            ("run = 'x'\n[[check.b]]", "line 4: `check.b`: "),
            ("run = 'x'\n[check.b]\nrun = 'x'\nfiles = []", "line 4: `b` has no `files`"),
            ("run = 'x'\n[check.b]\nfiles = ['{a']", "line 5: `check.b.files`: error parsing glob"),
            ("run = 'x'\n[outside]\npdk = ['a']", "line 5: `outside.pdk`: this must be one text"),
        ] {
            let faults = Checks::parse(format!("[check.a]\nfiles = '*.v'\n{rest}").as_bytes()).faults;
            assert!(faults.len() == 1 && faults[0].starts_with(fault), "{rest}: {faults:?}");
        }
    }

    #[test]
    fn the_way_that_an_editor_saves_it_changes_nothing() {
        let plain = "# µ\n[check.a]\nfiles = ['./rtl/*.v', '!rtl/tb*']\nrun = \'\'\'\nx\ny\'\'\'\n";
        let windows =
            format!("\u{feff}{}", plain.replace('\n', "\r\n").replace("check", "Check").replace("run", "Run"));
        let wide: Vec<_> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let latin: Vec<_> = plain.chars().map(|c| c as u8).collect();
        for saved in [windows.as_bytes(), &wide, &latin] {
            let check = &Checks::parse(saved).checks[0];
            assert_eq!(check.definition(), Checks::parse(plain.as_bytes()).checks[0].definition());
            let applies = ["rtl/a.v", "rtl/A.V", "rtl/tb.v", "a.v"].map(|path| check.applies_to(path.as_bytes()));
            assert_eq!(applies, [true, true, false, false]);
        }
    }

    #[test]
    fn a_name_that_looks_like_a_placeholder_stays_a_name() {
        let path = |text: &str| ObjectPath::from_stored(text.as_bytes());
        assert_eq!(
            fill_in("../s/{dir}/{stem}.sch", &path("a/b"), &path("a/b/c/{dir}.x.mag")),
            Ok(path("a/s/c/{dir}.x.sch"))
        );
    }
}
