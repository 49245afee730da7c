//! Which versions `merge` combines.

use super::answers::Merged;
use super::combining::{conflicts_in, describe, merge_all, record, stored_file};
use super::syntax;
use crate::command::action::{Action, Readings};
use crate::command::scope::Scope;
use crate::command::target::Target;
use crate::error::{Result, fail};
use crate::formats::merge::{self, Report};
use crate::model::{FileKind, Version, View};
use crate::repo::editing::Sides;
use crate::repo::{Tx, databases, tree};

fn plain_version(tx: &Tx, target: &Target) -> Result<Version> {
    let path = &target.path;
    if target.is_directory(tx)? {
        fail!(IsDirectory, "{path} is a directory"; "name one file and a version of it; `cadfs context merge --combine` merges trees");
    }
    let version = target.version(tx)?;
    if version.kind != FileKind::File {
        let id = &version.id;
        fail!(Invalid, "{path}@{id} is not a regular file, so it has nothing to merge"; "`cadfs restore` goes back to another version");
    }
    Ok(version)
}

/// For a file and a version of it. None if the one has all that the other has.
fn named_pair(tx: &Tx, [file, other]: [&Target; 2], base: Option<Target>) -> Result<Option<Sides>> {
    let path = &file.path;
    let [ours, theirs] = [plain_version(tx, file)?, plain_version(tx, other)?];
    if let Some(bound) = tree::bound_version(tx, &file.view, path)?.filter(|bound| bound.id != ours.id) {
        let [named, bound] = [&ours.id, &bound.id];
        fail!(Refused, "the file is now {path}@{bound}, and not version {named}"; "name it plainly: `cadfs merge {path:#} REF`");
    }
    if let Some(stranger) = base.iter().find(|base| base.path != *path) {
        let stranger = &stranger.path;
        fail!(Invalid, "{stranger} is not a version of {path}"; "`cadfs merge --files` merges any three files");
    }
    let sides = match base {
        Some(base) => Sides { path: path.clone(), base: Some(plain_version(tx, &base)?), ours, theirs },
        None => Sides::of(tx, path, ours, theirs)?,
    };
    let is_in = sides.ours.id == sides.theirs.id || sides.base.as_ref().is_some_and(|base| base.id == sides.theirs.id);
    Ok(Some(sides).filter(|_| !is_in))
}

impl syntax::Merge {
    /// The view that gets the results, what is to be merged, and what conflicts but cannot be.
    fn pairs(&self, scope: &Scope, tx: &Tx, view: &View) -> Result<(View, Vec<Sides>, Vec<String>)> {
        let targets = scope.targets(tx, view, &self.targets)?;
        targets.iter().try_for_each(|target| target.require_history(tx))?;
        let view = targets[0].view.clone();
        view.writable()?;
        let base = self.base.as_ref().map(|base| scope.target(tx, &view, base)).transpose()?;
        if let [file, other] = &targets[..]
            && file.path == other.path
            && self.targets[0].0 != self.targets[1].0
        {
            return Ok((view, Vec::from_iter(named_pair(tx, [file, other], base)?), Vec::new()));
        }
        if let Some(Target { path, .. }) = targets.iter().find(|target| target.version.is_some() || target.view != view)
        {
            fail!(Usage, "a version is merged into its own file, and by itself"; "write `cadfs merge {path:#} {path:#}@VERSION`");
        }
        if base.is_some() {
            fail!(Usage, "--base is for one file and one version of it"; "write `cadfs merge PATH REF --base REF`");
        }
        let (all, left) = conflicts_in(tx, &view, &Vec::from_iter(targets.into_iter().map(|target| target.path)))?;
        Ok((view, all, left))
    }

    fn take_result(scope: &Scope, view: &View, all: &[Sides]) -> Result<Merged> {
        let ([sides], Some(store_upload)) = (all, scope.upload) else {
            fail!(Usage, "--result is for one file that has something to merge"; "write `cadfs merge PATH REF --result FILE`")
        };
        let store = &scope.repo().store;
        let _content = store.hold_content();
        let content = store.space.require(0).and_then(|()| store_upload(sides.ours.content))?;
        let [ours, result] =
            [sides.ours.content, content].map(|content| stored_file(&store.blobs, &sides.path, content));
        merge::require_loadable(&ours, &result)?;
        let mut merged =
            Merged { files: vec![describe(sides, Report::new(merge::Settlement::None))], ..Merged::default() };
        record(scope, view, all, &[content], &mut merged).map(|()| merged)
    }
}

impl Action for syntax::Merge {
    type Answer = Merged;
    const READINGS: Readings = Readings::IfRoom;

    fn wants_news(&self) -> bool {
        true
    }

    fn run(&self, scope: &Scope) -> Result<Merged> {
        if self.files
            || (scope.stream.is_none() && (self.tool.is_some() || self.svg.is_some() || self.result.is_some()))
        {
            fail!(Usage, "that reaches outside the mount, so .cadfs/ctl does not take it"; "run `cadfs merge` yourself");
        }
        scope.require_saves_recorded()?;
        let (tx, active) = scope.read()?;
        let (view, all, left) = self.pairs(scope, &tx, &active)?;
        if self.result.is_some() {
            return Self::take_result(scope, &view, &all);
        }
        let mut merged = Merged { left, ..merge_all(scope, &view, &all, self.settlement(), self.dry_run)? };
        if all.is_empty() && merged.left.is_empty() {
            merged.remarks.push("Nothing to merge: no other side has a change that yours lacks.".into());
        }
        if databases::positions(&tx)?.iter().any(|position| position.behind() > 0) {
            merged.remarks.push("Some check-ins are held back; `cadfs update --combine` takes them in.".into());
        }
        Ok(merged)
    }
}
