//! `components` and `where-used`.

use std::collections::{BTreeMap, HashSet, VecDeque};

use super::answers::{Bill, Branch, Part, Usage, binding};
use super::syntax;
use crate::command::action::{Action, Readings};
use crate::command::answer::{Either, List};
use crate::command::fields::{OfVersion, PathName, Spelled};
use crate::command::scope::Scope;
use crate::error::Result;
use crate::formats::Format;
use crate::model::{Binding, Component, Location, Named, ObjectPath, State, VersionId};
use crate::repo::hierarchy::{self, Assembly, Frame, Link, User};
use crate::repo::versions;
use crate::text;

/// A part, with the node that holds its own parts unless it is a dead end.
struct Edge {
    part: Part,
    to: Option<usize>,
}

/// What is shown: files, or the cells within one file. The first node is the top.
struct Graph(Vec<Vec<Edge>>);

fn part_of(path: &ObjectPath, id: &VersionId) -> Part {
    Part {
        path: path.to_text(),
        database: Some(id.db.to_string()),
        version: Some(id.number),
        name: format!("{path}@{id}"),
        ..Part::default()
    }
}

fn edge(assembly: &Assembly, Link { component, is_static, to }: &Link) -> Edge {
    let is_outside = component.location == Location::Outside;
    let part = match (to.map(|to| &assembly.parts[to]), component.path()) {
        (Some(used), _) => Part { note: is_static.then_some("static"), ..part_of(&used.path, &used.version.id) },
        (None, Some(path)) => {
            Part { path: path.to_text(), name: path.to_string(), note: Some("unresolved"), ..Part::default() }
        }
        (None, None) => Part {
            path: String::from_utf8_lossy(&component.name).into_owned(),
            name: text::excerpt(&component.name),
            note: Some(if is_outside { "outside the mount" } else { "unresolved" }),
            ..Part::default()
        },
    };
    let part = Part {
        binding: binding(*is_static),
        outside: Some(is_outside),
        by_hand: Some(component.name.is_empty()),
        count: component.count.max(1),
        ..part
    };
    Edge { part, to: *to }
}

impl Graph {
    fn of(assembly: &Assembly) -> Self {
        Self(assembly.parts.iter().map(|part| part.links.iter().map(|link| edge(assembly, link)).collect()).collect())
    }

    /// Hangs the cells of the top file beneath it.
    fn add_cells(&mut self, path: &ObjectPath, id: &VersionId, cells: &BTreeMap<String, BTreeMap<String, u64>>) {
        let nodes: BTreeMap<_, _> = cells.keys().zip(self.0.len()..).collect();
        let cell = |name: &String, count| {
            let part = Part {
                binding: binding(true),
                cell: Some(name.clone()),
                count,
                name: name.clone(),
                note: Some("cell"),
                ..part_of(path, id)
            };
            Some(Edge { part, to: Some(*nodes.get(name)?) })
        };
        let used: HashSet<_> = cells.values().flat_map(BTreeMap::keys).collect();
        self.0[0].extend(cells.keys().filter(|name| !used.contains(name)).filter_map(|name| cell(name, 1)));
        self.0.extend(cells.values().map(|uses| uses.iter().filter_map(|(name, count)| cell(name, *count)).collect()));
    }

    /// A part that is used in several places is opened at the first.
    fn branches(&self, levels: usize) -> Vec<Branch> {
        let mut branches = Vec::new();
        let mut opened = HashSet::from([0]);
        let mut trail = vec![self.0[0].iter()];
        while let Some(level) = trail.last_mut() {
            let Some(Edge { part, to }) = level.next() else {
                trail.pop();
                continue;
            };
            let depth = trail.len();
            let inner = to.filter(|node| depth < levels && !self.0[*node].is_empty());
            let is_repeat = inner.is_some_and(|node| !opened.insert(node));
            branches.push(Branch { part: part.clone(), depth, is_repeat });
            trail.extend(inner.filter(|_| !is_repeat).map(|node| self.0[node].iter()));
        }
        branches
    }

    /// Each part with its count in the whole design. A use that closes a cycle is counted once.
    fn totals(&self) -> Vec<Part> {
        let (order, _) = hierarchy::bottom_up(self.0.len(), |node, next| self.0[node].get(next).map(|edge| edge.to));
        let mut instances = vec![0u64; self.0.len()];
        let mut totals = BTreeMap::new();
        instances[0] = 1;
        for node in order.into_iter().rev() {
            for Edge { part, to } in &self.0[node] {
                let more = instances[node].saturating_mul(part.count);
                let total = totals.entry(&part.name).or_insert_with(|| Part { count: 0, ..part.clone() });
                total.count = total.count.saturating_add(more);
                if let Some(to) = to.filter(|to| *to != node) {
                    instances[to] = instances[to].saturating_add(more);
                }
            }
        }
        totals.into_values().collect()
    }
}

impl Action for syntax::Components {
    type Answer = Either<List<Branch>, Bill>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let (tx, view) = scope.read()?;
        let target = scope.target(&tx, &view, &self.target)?;
        let version = target.version_to_read(&tx)?;
        let path = &target.source;
        let configuration = hierarchy::configuration(&tx, path, &version)?;
        let frame = match self.recorded {
            true => Frame::recorded(&version, &configuration),
            false => target.frame(&tx, path, &version)?,
        };
        let is_bill = self.bom || self.csv;
        let mut assembly =
            hierarchy::assembly(&tx, path, &version, frame, self.recursive || self.levels.is_some() || is_bill)?;
        for other in if self.common { versions::all(&tx, path)? } else { Vec::new() } {
            let theirs = hierarchy::configuration(&tx, path, &other)?.components;
            assembly.parts[0].links.retain(|Link { component: own, .. }| {
                let is_same = |their: &Component| {
                    their.location == own.location && (own.path().is_some() || their.name == own.name)
                };
                theirs.iter().any(is_same)
            });
        }
        let mut graph = Graph::of(&assembly);
        let reading = hierarchy::reading(&tx, &view, path, &version)?;
        if let Some(reading) = reading.as_ref().filter(|_| !self.common) {
            graph.add_cells(path, &version.id, &reading.cells);
        }
        if is_bill {
            return Ok(Either::Right(Bill { parts: graph.totals(), is_csv: self.csv }));
        }
        let name = Named::new(&target.path, &version.id);
        let doubts = hierarchy::misgivings(&tx, &view, path, &version)?;
        let none = match configuration.fault {
            Some(fault) => format!("No components were found in {name}: {}", text::printable(fault.as_bytes())),
            None if let Some(doubt) = doubts.first() => format!("No components were found in {name}: {doubt}"),
            None if reading.is_none() && Format::of(path.name()).is_none() => {
                format!("{name} is in no format that cadfs reads, and no component has been added to it.")
            }
            None => format!("{name} has no components."),
        };
        let levels = self.levels.unwrap_or(if self.recursive { usize::MAX } else { 1 });
        let remark = |doubt: &String| format!("{name} may need more: {}", text::printable(doubt.as_bytes()));
        Ok(Either::Left(List::of(graph.branches(levels)).or_say(none).remarking(doubts.iter().map(remark).collect())))
    }
}

impl Action for syntax::WhereUsed {
    type Answer = List<Usage>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let (tx, view) = scope.read()?;
        let target = scope.target(&tx, &view, &self.target)?;
        target.require_history(&tx)?;
        let mut usages = Vec::new();
        let mut seen = HashSet::new();
        let only = target.version.map(|version| version.id);
        let asked = only.as_ref().map_or(target.path.to_string(), |id| Named::new(&target.path, id).to_string());
        let mut pending = VecDeque::from([(target.path.clone(), only)]);
        while let Some((part, only)) = pending.pop_front() {
            for User { path, version, component } in hierarchy::users(&tx, &target.view, &part, only.is_some())? {
                let used = hierarchy::used_by(&tx, &target.view, &path, &version, &component)?.map(|used| used.id);
                if only.is_some() && used != only {
                    continue;
                }
                usages.push(Usage {
                    composite: OfVersion::new(&path, &version.id),
                    binding: binding(component.binding == Binding::Static || version.state == State::Released),
                    count: component.count.max(1),
                    component: PathName(part.clone()),
                    uses: used.map(Spelled),
                });
                if self.recursive && seen.insert(Named::new(&path, &version.id)) {
                    pending.push_back((path, only.as_ref().map(|_| version.id)));
                }
            }
        }
        Ok(List::of(usages).or_say(format!("Nothing uses {asked}.")))
    }
}
