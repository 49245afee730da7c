//! Looking at the hierarchy: `components`, `where-used` and `path`.

use std::collections::{BTreeMap, HashSet};

use serde_json::{Value, json};

use super::Ref;
use super::hierarchy_syntax::Components;
use super::scope::{Answer, Scope, extended, version_json};
use crate::error::Result;
use crate::model::{Binding, Location, ObjectPath, State, Version};
use crate::repo::hierarchy::{self, Assembly, Frame, Link};
use crate::repo::{Tx, versions};
use crate::text;

/// Deeper levels of a tree are printed with this indent.
const DEEPEST_INDENT: usize = 40;

struct Item {
    /// Tells one part from another in a bill of materials.
    name: String,
    note: &'static str,
    json: Value,
}

/// What is shown: files, or the cells within one file. Each use is a node, or none for a dead end, and a count.
struct Graph(Vec<Vec<(Item, Option<usize>, u64)>>);

fn binding(is_static: bool) -> &'static str {
    if is_static { "static" } else { "dynamic" }
}

fn item(assembly: &Assembly, Link { component, is_static, to }: &Link) -> Item {
    let written = || String::from_utf8_lossy(&component.name).into_owned();
    let (name, note, json) = match (to.map(|to| &assembly.parts[to]), &component.location) {
        (Some(part), _) => (
            format!("{}@{}", part.path, part.version.id),
            if *is_static { "static" } else { "" },
            version_json(&part.path, &part.version.id),
        ),
        (None, Location::Object(path)) => {
            (path.to_string(), "unresolved", json!({"path": path.to_text(), "version": null}))
        }
        (None, location) => {
            let note = if *location == Location::Outside { "outside the mount" } else { "unresolved" };
            (text::excerpt(&component.name), note, json!({"path": written(), "version": null}))
        }
    };
    let facts = json!({"binding": binding(*is_static), "outside": component.location == Location::Outside, "by_hand": component.name.is_empty()});
    Item { name, note, json: extended(json, facts) }
}

impl Graph {
    fn of(assembly: &Assembly) -> Self {
        let uses = |links: &[Link]| {
            links.iter().map(|link| (item(assembly, link), link.to, link.component.count.max(1))).collect()
        };
        Self(assembly.parts.iter().map(|part| uses(&part.links)).collect())
    }

    /// Hangs the cells of the top file beneath it.
    fn add_cells(&mut self, path: &ObjectPath, version: &Version, cells: &BTreeMap<String, BTreeMap<String, u64>>) {
        let nodes: BTreeMap<_, _> = cells.keys().zip(self.0.len()..).collect();
        let cell = |name: &String, count| {
            let json = extended(version_json(path, &version.id), json!({"binding": "static", "cell": name}));
            Some((Item { name: name.clone(), note: "cell", json }, Some(*nodes.get(name)?), count))
        };
        let used: HashSet<_> = cells.values().flat_map(BTreeMap::keys).collect();
        self.0[0].extend(cells.keys().filter(|name| !used.contains(name)).filter_map(|name| cell(name, 1)));
        self.0.extend(cells.values().map(|uses| uses.iter().filter_map(|(name, count)| cell(name, *count)).collect()));
    }

    /// A part that is used in several places is opened at the first.
    fn tree(&self, levels: usize) -> Answer {
        let mut items = Vec::new();
        let mut opened = HashSet::from([0]);
        let mut trail = vec![self.0[0].iter()];
        while let Some(level) = trail.last_mut() {
            let Some((Item { name, note, json }, node, count)) = level.next() else {
                trail.pop();
                continue;
            };
            let depth = trail.len();
            let inner = node.filter(|node| depth < levels && !self.0[*node].is_empty());
            let is_repeat = inner.is_some_and(|node| !opened.insert(node));
            let notes: Vec<_> =
                [*note, if is_repeat { "as above" } else { "" }].into_iter().filter(|note| !note.is_empty()).collect();
            let times = if *count > 1 { format!(" × {count}") } else { String::new() };
            let notes = if notes.is_empty() { String::new() } else { format!("  ({})", notes.join(", ")) };
            let indent = "  ".repeat(depth.min(DEEPEST_INDENT) - 1);
            items.push((
                format!("{indent}{name}{times}{notes}"),
                extended(json.clone(), json!({"count": count, "depth": depth})),
            ));
            trail.extend(inner.filter(|_| !is_repeat).map(|node| self.0[node].iter()));
        }
        Answer::list(items)
    }

    /// Each part with its count in the whole design. A use that closes a cycle is counted once.
    fn totals(&self) -> Vec<(&Item, u64)> {
        let (order, _) =
            crate::repo::hierarchy::bottom_up(self.0.len(), |node, next| self.0[node].get(next).map(|(_, to, _)| *to));
        let mut instances = vec![0u64; self.0.len()];
        let mut totals = BTreeMap::<_, (&Item, u64)>::new();
        instances[0] = 1;
        for node in order.into_iter().rev() {
            for (item, to, count) in &self.0[node] {
                let more = instances[node].saturating_mul(*count);
                let total = &mut totals.entry(&item.name).or_insert((item, 0)).1;
                *total = total.saturating_add(more);
                to.iter().filter(|to| **to != node).for_each(|to| instances[*to] = instances[*to].saturating_add(more));
            }
        }
        totals.into_values().collect()
    }
}

/// Quoted, and with a mark in front of anything that a spreadsheet would run.
fn csv_field(value: &Value) -> String {
    match value {
        Value::String(text) => {
            let mark = if text.starts_with(['=', '+', '-', '@', '\t', '\r']) { "'" } else { "" };
            if mark.is_empty() && !text.contains([',', '"', '\n', '\r']) {
                text.clone()
            } else {
                format!("\"{mark}{}\"", text.replace('"', "\"\""))
            }
        }
        Value::Null => String::new(),
        other => other.to_string(),
    }
}

pub fn components(scope: &Scope, request: &Components) -> Result<Answer> {
    let (tx, view) = scope.read()?;
    let target = scope.target(&tx, &view, &request.target)?;
    let version = target.version_to_read(&tx)?;
    let path = &target.source;
    let is_bill = request.bom || request.csv;
    let frame = match request.recorded {
        true => Frame::recorded(&version, &hierarchy::configuration(&tx, path, &version)?),
        false => hierarchy::frame_for(&tx, &target.view, path, &version)?,
    };
    let mut assembly =
        hierarchy::assembly(&tx, path, &version, frame, request.recursive || request.levels.is_some() || is_bill)?;
    for other in if request.common { versions::all(&tx, path)? } else { Vec::new() } {
        let theirs = hierarchy::configuration(&tx, path, &other)?.components;
        assembly.parts[0].links.retain(|Link { component: own, .. }| {
            theirs
                .iter()
                .any(|their| their.location == own.location && (own.path().is_some() || their.name == own.name))
        });
    }
    let mut graph = Graph::of(&assembly);
    if let Some(reading) = hierarchy::reading(&tx, &view, path, &version)?.filter(|_| !request.common) {
        graph.add_cells(path, &version, &reading.cells);
    }
    if !is_bill {
        let name = format!("{}@{}", target.path, version.id);
        let none = match hierarchy::configuration(&tx, path, &version)?.fault {
            Some(fault) => format!("No components were found in {name}: {}", text::printable(fault.as_bytes())),
            None => format!("{name} has no components."),
        };
        return Ok(graph.tree(request.levels.unwrap_or(if request.recursive { usize::MAX } else { 1 })).or_say(&none));
    }
    let columns = ["count", "path", "cell", "database", "version"];
    let rows = graph.totals().into_iter().map(|(item, count)| {
        let json = extended(item.json.clone(), json!({"count": count}));
        let note = if matches!(item.note, "" | "static") { String::new() } else { format!("  ({})", item.note) };
        (
            if request.csv {
                columns.map(|column| csv_field(&json[column])).join(",")
            } else {
                format!("{count:>8}  {}{note}", item.name)
            },
            json,
        )
    });
    let mut answer = Answer::list(rows);
    answer.text.splice(..0, if request.csv { columns.join(",") + "\n" } else { String::new() }.bytes());
    Ok(answer)
}

fn users(
    tx: &Tx,
    view: &crate::model::View,
    path: &ObjectPath,
    only: Option<&Version>,
) -> Result<Vec<(ObjectPath, Version, String, Value)>> {
    let mut found = Vec::new();
    for (user, version, component) in hierarchy::users(tx, view, path, only.is_some())? {
        let used = hierarchy::used_by(tx, view, &user, &version, &component)?.map(|used| used.id);
        if only.is_none_or(|only| used.as_ref() == Some(&only.id)) {
            let is_static = component.binding == Binding::Static || version.state == State::Released;
            let uses = used.as_ref().map_or(format!("{path}, unresolved"), |id| format!("{path}@{id}"));
            let line = format!(
                "{user}@{}  uses {uses} × {}{}",
                version.id,
                component.count.max(1),
                if is_static { "  (static)" } else { "" }
            );
            let facts = json!({"binding": binding(is_static), "count": component.count.max(1), "component": path.to_text(), "uses": used.map(|id| id.to_string())});
            let json = extended(version_json(&user, &version.id), facts);
            found.push((user, version, line, json));
        }
    }
    Ok(found)
}

pub fn where_used(scope: &Scope, typed: &Ref, recursive: bool) -> Result<Answer> {
    let (tx, view) = scope.read()?;
    let target = scope.target(&tx, &view, typed)?;
    target.require_history(&tx)?;
    let mut items = Vec::new();
    let mut seen = HashSet::new();
    let mut pending = std::collections::VecDeque::from([(target.path.clone(), target.version.clone())]);
    while let Some((path, only)) = pending.pop_front() {
        for (user, version, line, json) in users(&tx, &target.view, &path, only.as_ref())? {
            items.push((line, json));
            if recursive && seen.insert((user.clone(), version.id.clone())) {
                pending.push_back((user, only.as_ref().map(|_| version)));
            }
        }
    }
    Ok(Answer::list(items).or_say(&format!("Nothing uses {}.", target.path)))
}
