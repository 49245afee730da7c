//! `sync`, `gc`, `prune` and `stats`.

use serde_json::json;

use super::scope::{Answer, Scope, version_json};
use super::syntax::Prune;
use crate::error::{Result, fail};
use crate::model::{ObjectPath, View};
use crate::repo::upkeep::{self, Retention};
use crate::repo::{Tx, sharing, versions};
use crate::text;

pub fn require_recorded(scope: &Scope) -> Result<()> {
    if let Some((path, cause, _)) = scope.host.stuck_saves().first() {
        fail!(Io, "the last save of {path} is not recorded: {cause}"; "`cadfs status` says where its bytes are");
    }
    Ok(())
}

pub fn sync(scope: &Scope) -> Result<Answer> {
    scope.host.repo().store.sync()?;
    require_recorded(scope)?;
    let repo = scope.host.repo();
    let failures = scope.observing(|observer| {
        let failures = sharing::pull_all(repo, true, observer);
        sharing::servers(repo)
            .all()
            .iter()
            .filter(|_| failures.is_empty())
            .for_each(|(db, _)| drop(sharing::report_checkouts(repo, db, observer)));
        failures
    });
    let causes: Vec<_> = failures.iter().map(|error| error.cause()).collect();
    Ok(Answer::new(
        failures.iter().map(|error| format!("Every save is durable. Not caught up with {error}")),
        json!({"not_caught_up": causes}),
    ))
}

pub fn collect(scope: &Scope, drop_cache: bool) -> Result<Answer> {
    let repo = scope.host.repo();
    let before = repo.store.usage("content");
    let mut elsewhere = Vec::new();
    // Only what a server is known to have is dropped.
    for (db, _) in sharing::servers(repo).all().into_iter().filter(|_| drop_cache) {
        scope.observing(|observer| sharing::pull(repo, &db, observer))?;
        elsewhere.push(db);
    }
    upkeep::collect(repo, &elsewhere, &|| scope.host.open_content(), scope.progress)?;
    if drop_cache {
        repo.store.blobs.drop_cache();
    }
    let after = repo.store.usage("content");
    let line = format!("Content took {} and now takes {}.", text::size(before), text::size(after));
    Ok(Answer::line(line, json!({"content_bytes_before": before, "content_bytes": after})))
}

pub fn prune(scope: &Scope, request: &Prune) -> Result<Answer> {
    let retention = Retention { newest: request.keep.map(|count| count as usize), since: request.older_than };
    let thin = |tx: &mut Tx, view: &View| {
        let mut within = Vec::from_iter(request.paths.is_empty().then(ObjectPath::root));
        for typed in &request.paths {
            scope.target(tx, view, typed)?.require_history(tx)?;
            within.push(scope.plain_path(tx, view, typed)?);
        }
        let mut gone = Vec::new();
        for path in within.iter().map(|path| versions::objects_within(tx, path)).collect::<Result<Vec<_>>>()?.concat() {
            gone.extend(upkeep::prune(tx, &path, &retention)?.into_iter().map(|version| (path.clone(), version.id)));
        }
        Ok(gone)
    };
    let gone = if request.dry_run {
        scope.read().and_then(|(mut tx, view)| thin(&mut tx, &view))?
    } else {
        scope.change(thin)?
    };
    let versions = text::count(gone.len(), "version");
    let summary = match request.dry_run {
        true => format!("Would prune {versions}."),
        false if gone.is_empty() => "Nothing to prune.".into(),
        false => format!("Pruned {versions}. `cadfs gc` reclaims the space; until then `cadfs undo` brings them back."),
    };
    let lines = gone.iter().map(|(path, id)| format!("  {path}@{id}")).chain([summary]);
    Ok(Answer::new(lines, gone.iter().map(|(path, id)| version_json(path, id)).collect()))
}

pub fn stats(scope: &Scope) -> Result<Answer> {
    let repo = scope.host.repo();
    let tx = repo.read();
    let mut objects = 0;
    let mut versions = 0;
    let mut bytes = 0;
    let mut last = None;
    versions::each(&tx, |path, version| {
        objects += usize::from(last.replace(path.clone()).as_ref() != Some(path));
        (versions, bytes) = (versions + 1, bytes + version.content.size);
        Ok(())
    })?;
    let mut json =
        json!({"objects": objects, "versions": versions, "version_bytes": bytes, "process": std::process::id()});
    let mut lines = vec![
        format!("Store {}", repo.store.dir().display()),
        format!(
            "{} of {}, {} in all",
            text::count(versions, "version"),
            text::count(objects, "object"),
            text::size(bytes)
        ),
    ];
    for part in ["journal", "content", "index", "work"] {
        let used = repo.store.usage(part);
        json[format!("{part}_bytes")] = used.into();
        lines.push(format!("  {part:8} {:>10}", text::size(used)));
    }
    Ok(Answer::new(lines, json))
}
