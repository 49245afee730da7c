//! `ls` and `wait`, with which a program such as the browser shows the tree and follows it.

use std::time::{Duration, Instant};

use serde_json::json;

use super::Ref;
use super::scope::{Answer, Scope, extended, path_json};
use crate::error::{Result, fail};
use crate::model::ObjectPath;
use crate::repo::{databases, notices, tree};

const LONGEST_WAIT: Duration = Duration::from_secs(20);
/// A pause, so that whoever then gives a command does not cut a tool's burst of saves in two.
const QUIET: Duration = Duration::from_millis(700);

pub fn list(scope: &Scope, typed: Option<&Ref>, search: Option<&str>, limit: usize) -> Result<Answer> {
    let (tx, view) = scope.read()?;
    let target = typed.map(|typed| scope.target(&tx, &view, typed)).transpose()?;
    target.iter().try_for_each(|target| target.require_present(&tx))?;
    let (view, dir) = target.map_or((view, ObjectPath::root()), |target| (target.view, target.source));
    let mut entries: Vec<_> =
        match (tree::entry(&tx, &view, &dir)?.filter(|entry| !entry.is_dir()), search.map(str::to_lowercase)) {
            (Some(file), _) => vec![(dir.clone(), file)],
            (None, Some(words)) => tree::walk(&tx, &view, &dir)?
                .into_iter()
                .filter(|(path, _)| path.to_text().to_lowercase().contains(&words))
                .collect(),
            (None, None) => tree::children(&tx, &view, &dir)?.collect(),
        };
    entries.sort_by_key(|(_, entry)| !entry.is_dir());
    let stale = notices::findings(&tx, &view, &dir, limit, false)?.stale;
    let mut items = Vec::new();
    for (path, entry) in entries.iter().take(limit) {
        let version = tree::bound_version(&tx, &view, path)?;
        let lock = databases::lock_on(&tx, path)?.map(|lock| lock.user);
        let (name, state) = version.map(|version| (version.id.to_string(), version.state.to_string())).unzip();
        let is_stale = stale.iter().any(|(composite, ..)| composite.is_within(path));
        let notes = state
            .iter()
            .cloned()
            .chain(is_stale.then(|| "stale".into()))
            .chain(lock.iter().map(|user| format!("locked by {user}")));
        let line = format!(
            "{path}{}  {}",
            name.as_ref().map_or(if entry.is_dir() { "/" } else { "" }.into(), |name| format!("@{name}")),
            Vec::from_iter(notes).join(", ")
        );
        let facts = json!({"directory": entry.is_dir(), "name": name, "state": state, "stale": is_stale, "locked_by": lock, "size": entry.content.size});
        items.push((line.trim_end().to_owned(), extended(path_json(path), facts)));
    }
    let mut answer = Answer::list(items);
    answer.text.extend(
        if entries.len() > limit {
            format!("… and {} more; -n lists them\n", entries.len() - limit)
        } else {
            String::new()
        }
        .bytes(),
    );
    Ok(answer)
}

pub fn wait(scope: &Scope, seen: Option<u64>) -> Result<Answer> {
    let Some(stream) = scope.stream else {
        fail!(Usage, "`wait` may take long, so .cadfs/ctl does not take it"; "run `cadfs wait`")
    };
    let store = &scope.host.repo().store;
    let start = Instant::now();
    let mut last = (store.head().0, start);
    while seen.is_some_and(|seen| last.0 == seen || last.1.elapsed() < QUIET) && start.elapsed() < LONGEST_WAIT {
        stream(b"")?;
        std::thread::sleep(Duration::from_millis(100));
        last = if store.head().0 == last.0 { last } else { (store.head().0, Instant::now()) };
    }
    Ok(Answer::line(last.0.to_string(), json!({"position": last.0})))
}
