//! The commands that involve shared databases: check-out, `discard` and locks.

use serde_json::json;

use super::Ref;
use super::scope::{Answer, Scope, extended, path_json, version_json};
use super::target::{Target, distinct};
use crate::error::{Result, fail};
use crate::model::{ObjectPath, Version};
use crate::repo::hierarchy::{self, Limits};
use crate::repo::{Tx, databases, sharing, tree, versions};

pub fn require_one(count: usize, parent: Option<u32>) -> Result<()> {
    if parent.is_some() && count > 1 {
        fail!(Invalid, "--as-child-of names the parent of one version, and more are going"; "give one file at a time");
    }
    Ok(())
}

/// The versions that were named, or for a plain path the first that the shared databases have.
fn shared_versions(tx: &Tx, target: &Target) -> Result<Vec<(ObjectPath, Version)>> {
    if target.selector.is_some() {
        return target.whole_versions(tx);
    }
    target.require_history(tx)?;
    let path = &target.path;
    let mut found = Vec::new();
    for object in versions::objects_within(tx, &tree::whole(tx, &target.view, path)?)? {
        found.extend(databases::first_shared(tx, &object)?.map(|version| (object, version)));
    }
    if found.is_empty() {
        fail!(NotFound, "no shared database has {path}"; "`cadfs checkin {path:#} --to project` puts it in one");
    }
    Ok(found)
}

pub fn check_out(scope: &Scope, targets: &[Ref], parent: Option<u32>, along: &[Ref]) -> Result<Answer> {
    let repo = scope.host.repo();
    let (tx, view) = scope.read()?;
    // A private version does not depend on a server.
    for typed in targets.iter().filter(|_| !sharing::servers(repo).is_empty()) {
        let versions = shared_versions(&tx, &scope.target(&tx, &view, typed)?)?;
        sharing::fetch(repo, &Vec::from_iter(versions.iter().map(|(_, version)| version.content)), scope.progress)?;
    }
    scope.change(|tx, view| {
        let versions = targets.iter().map(|typed| shared_versions(tx, &scope.target(tx, view, typed)?));
        let versions = distinct(versions.collect::<Result<_>>()?)?;
        require_one(versions.len(), parent)?;
        let mut along = along.iter().map(|typed| scope.plain_path(tx, view, typed)).collect::<Result<Vec<_>>>()?;
        along.pop_if(|last| versions.iter().any(|(path, _)| path == last));
        let mut done = Vec::new();
        let mut group = Vec::new();
        for (path, source) in versions {
            let copy = databases::check_out(tx, view, &path, &source, parent)?;
            let origin = source.id.to_string();
            hierarchy::configure_checkout(tx, &path, &source, &copy, &along)?;
            done.push((
                format!("Checked out {path}@{origin} as {}", copy.id),
                extended(version_json(&path, &copy.id), json!({"origin": origin})),
            ));
            group.push((path, copy));
        }
        let filled = hierarchy::propagate(tx, view, &group, &Limits { only_between: true, ..Limits::default() })?.made;
        let holes = filled.iter().filter(|(_, made, from)| made.id != *from).map(|(path, Version { id, .. }, from)| {
            (
                format!("Made {path}@{id} from {from}, between them"),
                extended(version_json(path, id), json!({"origin": from.to_string()})),
            )
        });
        Ok(Answer::list(done.into_iter().chain(holes)))
    })
}

pub fn discard(scope: &Scope, paths: &[Ref]) -> Result<Answer> {
    scope.change(|tx, view| {
        let mut done = Vec::new();
        for typed in paths {
let path = scope.plain_path(tx, view, typed)?;
let before = done.len();
            for object in versions::objects_within(tx, &tree::whole(tx, view, &path)?)? {
                if databases::discard(tx, view, &object)? {
                    done.push(match tree::bound_version(tx, view, &object)? {
                        Some(Version { id, .. }) => (format!("{object} follows {id} again"), version_json(&object, &id)),
                        None => (format!("{object} is no longer in `{}`", view.name), path_json(&object)),
                    });
                }
            }
            if done.len() == before {
                fail!(NotFound, "{path} has no private change that hides another version"; "`cadfs restore {path:#}@-1` goes back one version");
            }
        }
        Ok(Answer::list(done))
    })
}

fn for_each_whole(
    scope: &Scope,
    paths: &[Ref],
    verb: &str,
    action: impl Fn(&mut Tx, &ObjectPath) -> Result<()>,
) -> Result<Answer> {
    scope.change(|tx, view| {
        let done = paths.iter().map(|typed| {
            let target = scope.target(tx, view, typed)?;
            let whole = target.require_history(tx).and_then(|()| tree::whole(tx, view, &target.path))?;
            action(tx, &whole).map(|()| (format!("{verb} {whole}"), path_json(&whole)))
        });
        Ok(Answer::list(done.collect::<Result<Vec<_>>>()?))
    })
}

pub fn lock(scope: &Scope, paths: &[Ref], message: &str) -> Result<Answer> {
    for_each_whole(scope, paths, "Locked", |tx, path| databases::lock(tx, path, message))
}

pub fn unlock(scope: &Scope, paths: &[Ref], force: bool) -> Result<Answer> {
    for_each_whole(scope, paths, "Unlocked", |tx, path| databases::unlock(tx, path, force))
}
