//! Looking at history and going back in it: `log`, `show`, `restore`, `ops` and `undo`.

use std::collections::HashMap;

use serde_json::{Value, json};

use super::scope::{Answer, Scope, extended, path_json, version_json};
use super::target::Target;
use super::{Ref, graph};
use crate::error::{Result, fail};
use crate::model::{ObjectPath, Operation, Seq, State, Version, VersionId, View};
use crate::repo::{Tx, attributes, contexts, databases, editing, hierarchy, operations, tree, upkeep, versions};
use crate::text;

/// An object's versions with what is known about each from the others.
struct Family {
    path: ObjectPath,
    versions: Vec<Version>,
    children: HashMap<VersionId, Vec<VersionId>>,
    bound: Option<VersionId>,
    labels: HashMap<VersionId, Vec<String>>,
}

fn numbers(ids: &[VersionId]) -> Vec<u32> {
    ids.iter().map(|id| id.number).collect()
}

fn names(ids: &[VersionId]) -> Vec<String> {
    ids.iter().map(VersionId::to_string).collect()
}

impl Family {
    fn of(tx: &Tx, view: &View, path: &ObjectPath) -> Result<Self> {
        let versions = versions::all(tx, path)?;
        let bound = tree::bound_version(tx, view, path)?.map(|version| version.id);
        let mut children = HashMap::<_, Vec<_>>::new();
        let mut labels = HashMap::<_, Vec<_>>::new();
        for version in &versions {
            version
                .parents
                .iter()
                .for_each(|parent| children.entry(parent.clone()).or_default().push(version.id.clone()));
        }
        for label in contexts::all(tx)?.into_iter().filter(|context| context.is_label) {
            let then = tree::bound_version(tx, &label.view(), &tree::name_in(tx, &label.view(), path)?)?;
            if let Some(version) =
                then.filter(|then| versions.iter().any(|own| (&own.id, own.seq) == (&then.id, then.seq)))
            {
                labels.entry(version.id).or_default().push(label.name.to_string());
            }
        }
        Ok(Self { path: path.clone(), versions, children, bound, labels })
    }

    fn children(&self, version: &Version) -> &[VersionId] {
        self.children.get(&version.id).map_or(&[], Vec::as_slice)
    }

    fn labels(&self, version: &Version) -> &[String] {
        self.labels.get(&version.id).map_or(&[], Vec::as_slice)
    }

    fn json(&self, version: &Version) -> Value {
        let facts = json!({
            "name": version.id.to_string(),
            "state": version.state.to_string(),
            "parents": numbers(&version.parents),
            "parent_names": names(&version.parents),
            "children": numbers(self.children(version)),
            "child_names": names(self.children(version)),
            "time": version.time.to_rfc3339(),
            "author": version.author,
            "message": version.message,
            "size": version.content.size,
            "mode": version.meta.mode,
            "context": version.context.as_ref().map(|(name, _)| name.as_str()),
            "bound": self.bound.as_ref() == Some(&version.id),
            "labels": self.labels(version),
            "origin": version.origin.as_ref().map(VersionId::to_string),
            "copies": names(&version.copies),
            "alternative_to": version.alternative_to.as_ref().map(VersionId::to_string),
        });
        extended(version_json(&self.path, &version.id), facts)
    }

    fn notes(&self, version: &Version) -> Vec<String> {
        let current = (self.bound.as_ref() == Some(&version.id)).then(|| "current".to_owned());
        (current.into_iter().chain(self.labels(version).iter().map(|label| format!("label {label}"))))
            .chain(version.context.iter().map(|(name, _)| format!("in context {name}")))
            .chain(version.alternative_to.iter().map(|id| format!("alternative to {id}")))
            .chain(version.origin.iter().map(|id| format!("copy of {id}")))
            .chain(version.copies.iter().map(|id| format!("checked in as {id}")))
            .collect()
    }

    fn lines(&self) -> Vec<String> {
        let width = self.versions.iter().map(|version| version.id.to_string().len()).max().unwrap_or(0);
        let line = |version: &Version| {
            let Version { id, state, time, author, .. } = version;
            let size = text::size(version.content.size);
            let notes = self.notes(version).join(", ");
            let notes = if notes.is_empty() { notes } else { format!("  ({notes})") };
            let message = text::printable(version.message.lines().next().unwrap_or_default().as_bytes());
            format!("{:width$}  {state:9}  {time}  {author}  {size}{notes}  {message}", id.to_string())
                .trim_end()
                .to_owned()
        };
        self.versions.iter().map(line).collect()
    }
}

fn directory_versions(tx: &Tx, view: &View, dir: &ObjectPath) -> Result<Vec<(String, Value)>> {
    let changes = contexts::directory_changes(tx, view, dir)?;
    let width = changes.len().to_string().len();
    let described = changes.iter().zip(1u32..).map(|(change, number)| {
        let Operation { time, author, summary, .. } = &change.operation;
        let context = Some(change.context.as_str()).filter(|_| !change.context.is_default());
        let note = context.map(|name| format!("  (in context {name})")).unwrap_or_default();
        let facts = json!({
            "state": State::Working.to_string(),
            "parents": Vec::from_iter((number > 1).then(|| number - 1)),
            "time": time.to_rfc3339(),
            "author": author,
            "message": summary,
            "context": context,
        });
        (
            format!("{number:<width$}  {time}  {author}  {summary}{note}"),
            extended(version_json(dir, &VersionId::private(number)), facts),
        )
    });
    Ok(described.collect())
}

pub fn log(scope: &Scope, typed: &Ref, draws_graph: bool) -> Result<Answer> {
    let (tx, view) = scope.read()?;
    let target = scope.target(&tx, &view, typed)?;
    target.require_history(&tx)?;
    let answer = if target.is_directory(&tx)? {
        Answer::list(directory_versions(&tx, &view, &target.path)?)
    } else {
        let family = Family::of(&tx, &view, &target.path)?;
        let lines = match draws_graph {
            true => graph::draw(
                family.versions.iter().map(|version| (&version.id, family.children(version))).zip(family.lines()),
            ),
            false => family.lines(),
        };
        Answer::new(lines, family.versions.iter().map(|version| family.json(version)).collect())
    };
    Ok(answer.or_say(&format!("{} has no versions.", target.path)))
}

fn show_directory(tx: &Tx, view: &View, target: &Target) -> Result<Answer> {
    let path = &target.path;
    let Some(index) =
        contexts::directory_changes(tx, view, path)?.iter().rposition(|change| change.is_in(&target.view))
    else {
        fail!(NotFound, "no file beneath {path} has been saved, so it has no version")
    };
    let (line, json) = directory_versions(tx, view, path)?.swap_remove(index);
    let files = target.versions(tx)?;
    let listed: Vec<_> = files.iter().map(|(path, version)| version_json(path, &version.id)).collect();
    let lines = std::iter::once(format!("{path}@{line}"))
        .chain(files.iter().map(|(path, version)| format!("  {path}@{}", version.id)));
    Ok(Answer::new(lines, extended(json, json!({"files": listed}))))
}

pub fn show(scope: &Scope, typed: &Ref) -> Result<Answer> {
    let (tx, view) = scope.read()?;
    let target = scope.target(&tx, &view, typed)?;
    if target.is_directory(&tx)? {
        return show_directory(&tx, &view, &target);
    }
    let version = target.version_to_read(&tx)?;
    let path = target.owner(&tx, &version)?;
    let family = Family::of(&tx, &view, path)?;
    let object = versions::object(&tx, path)?.unwrap_or_default();
    let in_database = || family.versions.iter().map(|other| &other.id).filter(|id| id.db == version.id.db);
    let first = in_database().next().unwrap_or(&version.id);
    let last = in_database().next_back().unwrap_or(&version.id);
    let default = object.default_in(&version.id.db);
    let lock = databases::lock_on(&tx, path)?;
    let reading = hierarchy::reading(&tx, &view, path, &version)?.unwrap_or_default();
    let configuration = hierarchy::configuration(&tx, path, &version)?;
    let extent = reading.extent.map(|extent| extent.edges.map(|edge| (edge * 1e6).round() / 1e6));
    let constraints: Vec<_> = configuration.constraints.iter().map(ToString::to_string).collect();
    let schema = attributes::description(&tx, &view, path, &version)?.schema.map(|named| named.to_string());
    let port_change = attributes::port_change(&tx, path, &version)?;
    let faults =
        [Vec::from_iter(configuration.fault.clone()), attributes::faults(&tx, &view, path, &version)?].concat();
    let fields = [
        ("state", version.state.to_string()),
        ("database", version.id.db.to_string()),
        ("saved", format!("{} by {}", version.time, version.author)),
        ("size", text::size(version.content.size)),
        ("mode", format!("{:04o}", version.meta.mode)),
        (
            "message",
            Vec::from_iter(version.message.lines().map(|line| text::printable(line.as_bytes()))).join("\n            "),
        ),
        ("parents", names(&version.parents).join(" ")),
        ("children", names(family.children(&version)).join(" ")),
        ("first", first.to_string()),
        ("last", last.to_string()),
        ("default", default.to_string()),
        ("currency", object.currency.iter().map(VersionId::to_string).collect()),
        ("locked", lock.iter().map(|lock| format!("by {} on {}", lock.user, lock.host)).collect()),
        ("ports", text::excerpt(reading.ports.join(", ").as_bytes())),
        ("box", extent.iter().map(|edges| edges.map(|edge| edge.to_string()).join(" ")).collect()),
        ("interface", port_change.iter().map(|change| format!("not accepted: it {change}")).collect()),
        ("schema", schema.clone().unwrap_or_default()),
        ("faults", text::printable(faults.join("; ").as_bytes())),
        ("limits", constraints.join(", ")),
        ("notes", family.notes(&version).join(", ")),
    ];
    let lines =
        fields.into_iter().filter(|(_, value)| !value.is_empty()).map(|(name, value)| format!("  {name:9} {value}"));
    let facts = json!({
        "ports": reading.ports,
        "interface_change": port_change,
        "schema": schema,
        "faults": faults,
        "box": extent,
        "constraints": constraints,
        "first": first.number,
        "last": last.number,
        "default": default.to_string(),
        "currency": object.currency.as_ref().map(VersionId::to_string),
        "locked_by": lock.as_ref().map(|lock| &lock.user),
    });
    Ok(Answer::new(
        std::iter::once(format!("{path}@{}", version.id)).chain(lines),
        extended(family.json(&version), facts),
    ))
}

pub fn restore(scope: &Scope, targets: &[Ref], all: bool) -> Result<Answer> {
    scope.change(|tx, view| {
        view.writable()?;
        let mut lines = Vec::new();
        let mut restored = Vec::new();
        for typed in targets {
            let target = scope.target(tx, view, typed)?;
            let path = &target.path;
            target.require_history(tx)?;
            if target.selector.is_none() {
                let (files, staying) = editing::restore_removed(tx, view, path, all)?;
                lines.push(format!("Restored {} at {path}.", text::count(files.len(), "file")));
                let staying = (staying > 0).then(|| text::count(staying, "file"));
                lines.extend(
                    staying.map(|files| {
                        format!("Removed earlier and still hidden: {files}; --all brings back those too.")
                    }),
                );
                restored.extend(files);
            } else if target.is_directory(tx)? {
                target.require_present(tx)?;
                let files = editing::restore_tree(tx, view, path, &target.view, &target.source)?;
                lines.push(format!("Restored {path}: {} changed.", text::count(files.len(), "file")));
                restored.extend(files);
            } else {
                let old = target.version_to_read(tx)?;
                lines.push(format!(
                    "{path} is now version {}, with the bytes of {}.",
                    editing::restore_version(tx, view, path, &old)?.id,
                    old.id
                ));
                restored.push(target.path);
            }
        }
        Ok(Answer::new(lines, restored.iter().map(path_json).collect()))
    })
}

fn describe(operation: &Operation) -> (String, Value) {
    let Operation { seq: Seq(number), time, author, summary, shared, undone, undoes } = operation;
    let note = if *undone {
        "  (undone)"
    } else if *shared {
        "  (shared)"
    } else {
        ""
    };
    let json = json!({
        "operation": number,
        "time": time.to_rfc3339(),
        "author": author,
        "summary": summary,
        "shared": shared,
        "undone": undone,
        "undoes": undoes.map(|seq| seq.0),
    });
    (format!("{number:>6}  {time}  {author}  {summary}{note}"), json)
}

pub fn operations(scope: &Scope, limit: usize) -> Result<Answer> {
    let operations =
        operations::back_from(&scope.host.repo().read(), Seq::LIVE).take(limit).collect::<Result<Vec<_>>>()?;
    Ok(Answer::list(operations.iter().map(describe)).or_say("No operations yet."))
}

pub fn undo(scope: &Scope, number: Option<u64>) -> Result<Answer> {
    let in_use = scope.host.contexts_in_use();
    let (undone, own) = scope.change(|tx, _| Ok((upkeep::undo(tx, number.map(Seq), &in_use)?, tx.seq.0)))?;
    let operation = Operation { undone: true, ..undone.operation };
    let mut lines = vec![format!("Undid operation {}: {}", operation.seq.0, operation.summary)];
    lines.extend(undone.lost.iter().map(|path| format!("  {path} was unversioned, and `cadfs gc` has reclaimed it")));
    lines.push(format!("`cadfs undo {own}` does it again."));
    let lost = json!({"lost": Vec::from_iter(undone.lost.iter().map(path_json))});
    Ok(Answer::new(lines, extended(describe(&operation).1, lost)))
}
