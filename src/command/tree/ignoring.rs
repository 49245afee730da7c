//! `ignore` and `convert`: which files have versions.

use std::collections::BTreeSet;

use super::answers::Ignored;
use super::syntax;
use crate::command::action::Action;
use crate::command::answer::Done;
use crate::command::fields::{OfPath, OfVersion};
use crate::command::scope::Scope;
use crate::error::{Result, fail};
use crate::model::{IGNORE_FILE, ObjectPath};
use crate::repo::{saves, tree};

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

impl Action for syntax::Ignore {
    type Answer = Ignored;

    fn run(&self, scope: &Scope) -> Result<Ignored> {
        let repo = scope.repo();
        let _content = repo.store.hold_content();
        let (tx, view) = scope.read()?;
        let here = scope.plain_path(&tx, &view, &self.here)?;
        // A whole path into the mount is what a shell's completion gives.
        let top = format!("{}/", scope.host.mount_point().display());
        let patterns = self.patterns.iter().map(|pattern| match pattern.strip_prefix(&top) {
            Some(rest) => line_for(&format!("/{rest}"), &ObjectPath::root()),
            None => line_for(pattern, &here),
        });
        let patterns = patterns.collect::<Result<Vec<_>>>()?;
        let before = BTreeSet::from_iter(tree::unversioned_within(&tx, &view, &ObjectPath::root())?);
        scope.change(|tx, view| saves::ignore(tx, view, &patterns))?;
        saves::protect_unignored(repo, &|changed| scope.host.changed(changed))?;
        let after = tree::unversioned_within(&repo.read(), &view, &ObjectPath::root())?;
        Ok(Ignored { patterns, files: after.iter().filter(|path| !before.contains(path)).map(OfPath::new).collect() })
    }
}

impl Action for syntax::Convert {
    type Answer = Done<OfVersion>;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        scope.change(|tx, view| {
            scope.plain_path(tx, view, &self.path)?;
            let target = scope.target(tx, view, &self.path)?;
            saves::convert(tx, view, &target.path)?;
            Ok(Done::verb("Converted to", OfVersion::new(&target.path, &target.version(tx)?.id)))
        })
    }
}
