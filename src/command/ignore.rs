//! `ignore`: adding patterns to `.cadfsignore`, and saying what they take.

use std::collections::BTreeSet;

use serde_json::json;

use super::Ref;
use super::scope::{Answer, Scope, path_json};
use crate::error::{Result, fail};
use crate::model::{IGNORE_FILE, ObjectPath};
use crate::repo::{saves, tree};
use crate::text;

const LISTED: usize = 10;

/// The line that means, at the top of the mount, what `pattern` means in `here`.
fn line_for(pattern: &str, here: &ObjectPath) -> Result<String> {
    let (sign, pattern) = pattern.strip_prefix('!').map_or(("", pattern), |rest| ("!", rest));
    if pattern.trim().is_empty() || pattern.contains(['\n', '\r']) || pattern.split('/').any(|name| name == "..") {
        fail!(Usage, "a pattern is one line, is not empty, and has no `..` in it"; "write one such as '*.raw' or build/");
    }
    let relative = pattern.strip_prefix("./").or(pattern.strip_prefix('/'));
    if relative.is_none() && !pattern.trim_end_matches('/').contains('/') {
        return Ok(format!("{sign}{}{pattern}", if pattern.starts_with('#') { "\\" } else { "" }));
    }
    let Ok(dir) = std::str::from_utf8(here.as_bytes()) else {
        fail!(Invalid, "the name of {here} is not UTF-8, so no pattern can spell it"; "put a {IGNORE_FILE} in it instead")
    };
    let escaped = dir.chars().flat_map(|c| "\\*?[]{}".contains(c).then_some('\\').into_iter().chain([c]));
    let dir: String = (!here.is_root()).then_some('/').into_iter().chain(escaped).collect();
    Ok(format!("{sign}{dir}/{}", relative.unwrap_or(pattern)))
}

pub fn ignore(scope: &Scope, patterns: &[String], here: &Ref) -> Result<Answer> {
    let _content = scope.host.repo().store.hold_content();
    let (tx, view) = scope.read()?;
    let here = scope.plain_path(&tx, &view, here)?;
    // A whole path into the mount is what a shell's completion gives.
    let top = format!("{}/", scope.host.mount_point().display());
    let lines = patterns.iter().map(|pattern| match pattern.strip_prefix(&top) {
        Some(rest) => line_for(&format!("/{rest}"), &ObjectPath::root()),
        None => line_for(pattern, &here),
    });
    let lines = lines.collect::<Result<Vec<_>>>()?;
    let before = BTreeSet::from_iter(tree::unversioned_within(&tx, &view, &ObjectPath::root())?);
    scope.change(|tx, view| saves::ignore(tx, view, &lines))?;
    saves::protect_unignored(scope.host.repo(), &|changed| scope.host.changed(changed))?;
    let mut taken = tree::unversioned_within(&scope.host.repo().read(), &view, &ObjectPath::root())?;
    taken.retain(|path| !before.contains(path));

    let mut text =
        Vec::from_iter(lines.iter().map(|line| format!("{IGNORE_FILE} has {}", text::printable(line.as_bytes()))));
    text.extend(taken.iter().take(LISTED).map(|path| format!("  {path}")));
    text.extend((taken.len() > LISTED).then(|| "  … and more; `cadfs status --all` lists them".into()));
    text.push(match taken.len() {
        0 => "No file that has versions is newly ignored.".into(),
        files => {
            format!("{} will get no more versions. `cadfs prune` drops those made so far.", text::count(files, "file"))
        }
    });
    Ok(Answer::new(text, json!({"patterns": lines, "files": Vec::from_iter(taken.iter().map(path_json))})))
}
