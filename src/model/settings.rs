//! `.cadfsignore` and `.cadfs.toml`.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use ignore::Match;
use ignore::gitignore::{Gitignore, GitignoreBuilder};

use crate::text::{self, NOT_TEXT};

pub const IGNORE_FILE: &str = ".cadfsignore";
pub const GITIGNORE_FILE: &str = ".gitignore";
pub const SETTINGS_FILE: &str = ".cadfs.toml";
pub const RULES_FILE: &str = ".rules.pl";

/// Whether cadfs itself reads files of this name. They are always versioned.
pub fn is_policy_file(name: &[u8]) -> bool {
    [
        IGNORE_FILE,
        SETTINGS_FILE,
        RULES_FILE,
        super::NODE_FILE,
        super::SCHEMA_FILE,
        super::LIBRARIES_FILE,
        super::CHECKS_FILE,
    ]
    .iter()
    .any(|own| own.as_bytes() == name)
}

/// As `is_policy_file`, with those that a setting may have it read.
pub fn is_read_by_cadfs(name: &[u8]) -> bool {
    is_policy_file(name) || name == GITIGNORE_FILE.as_bytes()
}

/// Patterns in gitignore syntax. A faulty line is skipped and described in `faults`.
#[derive(Debug, Default)]
pub struct Patterns {
    matcher: Option<Gitignore>,
    pub faults: Vec<String>,
}

impl Patterns {
    pub fn parse(file: &[u8]) -> Self {
        let mut builder = GitignoreBuilder::new(".");
        let mut faults = Vec::new();
        for (line, number) in text::typed(file).lines().zip(1..) {
            match line.contains('\0') {
                true => faults.push(format!("line {number}: {NOT_TEXT}")),
                false => faults.extend(builder.add_line(None, line).err().map(|e| format!("line {number}: {e}"))),
            }
        }
        let matcher = builder.build().map_err(|error| faults.push(error.to_string())).ok();
        Self { matcher, faults }
    }

    /// Whether the last pattern that matches the path, or a directory above it, includes or excludes it.
    pub fn verdict(&self, relative: &[u8], is_dir: bool) -> Option<bool> {
        match self.matcher.as_ref()?.matched_path_or_any_parents(Path::new(OsStr::from_bytes(relative)), is_dir) {
            Match::None => None,
            found => Some(found.is_ignore()),
        }
    }

    /// As `verdict`, without looking at the directories above.
    pub fn own_verdict(&self, relative: &[u8], is_dir: bool) -> Option<bool> {
        let found = self.matcher.as_ref()?.matched(Path::new(OsStr::from_bytes(relative)), is_dir);
        (!found.is_none()).then(|| found.is_ignore())
    }

    pub fn names(&self, relative: &[u8], is_dir: bool) -> bool {
        self.own_verdict(relative, is_dir) == Some(true)
    }
}

#[derive(Debug, Default)]
pub struct Settings {
    /// Directories that are one design object.
    pub bundles: Patterns,
    /// Files whose saves rewrite the transient version.
    pub replace: Patterns,
    /// What `.gitignore` files name is unversioned too.
    pub gitignore: bool,
    /// Directories to look for components in, each with the format that it is for, or `all`.
    pub search: Vec<(String, String)>,
    pub variables: std::collections::BTreeMap<String, String>,
    /// Files with the command that reads them.
    pub readers: Vec<(Patterns, String)>,
    pub faults: Vec<String>,
}

impl Settings {
    pub fn parse(file: &[u8]) -> Self {
        let mut settings = Self::default();
        let source = text::typed(file);
        let table = source.parse::<toml::Table>().unwrap_or_else(|error| {
            let line = error.span().map_or(1, |span| source.as_bytes()[..span.start].split(|&b| b == b'\n').count());
            let cause = if source.contains('\0') { NOT_TEXT } else { error.message() };
            settings.faults.push(format!("line {line}: {cause}"));
            toml::Table::new()
        });
        for (key, value) in table {
            if let Err(fault) = settings.take(&key.to_ascii_lowercase(), value) {
                settings.faults.push(format!("`{key}`: {fault}"));
            }
        }
        settings
    }

    fn take(&mut self, key: &str, value: toml::Value) -> Result<(), String> {
        match (key, value) {
            ("bundles", value) => self.bundles = self.patterns(key, &texts(value)?),
            ("replace", value) => self.replace = self.patterns(key, &texts(value)?),
            ("gitignore", value) => {
                self.gitignore = value.as_bool().ok_or("this must be true or false, with no quotes")?
            }
            ("search", toml::Value::Table(formats)) => {
                for (format, dirs) in formats.into_iter().map(|(format, dirs)| (format.to_ascii_lowercase(), dirs)) {
                    if !SEARCHED_FORMATS.contains(&format.as_str()) {
                        self.faults.push(format!("`search`: {format:?} is not one of {}", SEARCHED_FORMATS.join(", ")));
                    }
                    self.search.extend(texts(dirs)?.into_iter().map(|dir| (format.clone(), dir)));
                }
            }
            ("search", dirs) => self.search.extend(texts(dirs)?.into_iter().map(|dir| ("all".into(), dir))),
            ("variables" | "readers", toml::Value::Table(table)) => {
                for (name, value) in table {
                    let Ok([text]) = <[String; 1]>::try_from(texts(value)?) else {
                        return Err(format!("{name:?} must be one text"));
                    };
                    if key == "variables" {
                        self.variables.insert(name, text);
                    } else {
                        let files = self.patterns(key, &[name]);
                        self.readers.push((files, text));
                    }
                }
            }
            ("variables" | "readers", _) => return Err(format!("this must be a table, under the heading [{key}]")),
            _ => {
                return Err(
                    "this is not a setting; there are bundles, gitignore, replace, search, variables and readers"
                        .into(),
                );
            }
        }
        Ok(())
    }

    fn patterns(&mut self, key: &str, lines: &[String]) -> Patterns {
        let mut patterns = Patterns::parse(lines.join("\n").as_bytes());
        self.faults.extend(patterns.faults.drain(..).map(|fault| format!("`{key}`, {fault}")));
        patterns
    }
}

const SEARCHED_FORMATS: [&str; 9] =
    ["all", "magic", "xschem", "verilog", "vhdl", "spice", "kicad", "openscad", "freecad"];

/// A list of texts, or one alone.
fn texts(value: toml::Value) -> Result<Vec<String>, String> {
    match value.clone().try_into::<Vec<String>>().or_else(|_| value.try_into().map(|one| vec![one])) {
        Ok(texts) => Ok(texts),
        Err(_) => Err("this must be text in quotes, or a list of such, as in [\"*.raw\"]".into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_faulty_setting_is_named_and_the_rest_applies() {
        let settings = Settings::parse(b"\xef\xbb\xbfreplace = ['*.raw']\r\nbundle = []\r\n");
        assert_eq!(settings.replace.verdict(b"sim/a.raw", false), Some(true));
        assert!(settings.faults[0].contains("`bundle`: this is not a setting"));
        assert!(Settings::parse(b"\n\nreplace = [").faults[0].starts_with("line 3"));
    }
}
