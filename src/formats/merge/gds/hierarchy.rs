//! Seeing that the cells of a result fit together: none that is placed has gone, and none is inside itself.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::survey::Survey;
use super::{CONTEXT, Name, Plan};
use crate::formats::merge::{BASE, Conflict, OURS, Report, THEIRS, Why};
use crate::text::{excerpt, few};

fn uses(plan: &Plan, surveys: &[Survey; 3], name: &Name) -> BTreeSet<Name> {
    let Some(cell) = plan.cells.get(name).and_then(|side| surveys[*side].cells.get(name)) else {
        return BTreeSet::new();
    };
    let mut counts = BTreeMap::from_iter(cell.uses.iter().map(|(used, placed)| (used, placed.count)));
    plan.edits
        .get(name)
        .iter()
        .flat_map(|edit| &edit.uses)
        .for_each(|(used, step)| *counts.entry(used).or_default() += step);
    let placed = counts.into_iter().filter(|(_, count)| *count > 0).map(|(used, _)| used.clone());
    placed.filter(|used| !plan.banned.contains(&(name.clone(), used.clone()))).collect()
}

fn instance_conflict(name: &[u8], used: &[u8], why: Why) -> Conflict {
    Conflict { cell: Some(excerpt(name)), ..Conflict::new(format!("the instances of {}", excerpt(used)), why) }
}

fn places(survey: &Survey, name: &Name, used: &Name) -> bool {
    survey.cells.get(name).is_some_and(|cell| cell.uses.contains_key(used))
}

/// A cell that a side places without having it is that side's own affair.
fn keep_what_is_placed(plan: &mut Plan, surveys: &[Survey; 3], report: &mut Report) {
    let winner = report.winner();
    let mut pending = Vec::from_iter(plan.cells.keys().cloned());
    while let Some(name) = pending.pop() {
        for used in uses(plan, surveys, &name) {
            let is_dangling = |survey: &Survey| places(survey, &name, &used) && !survey.cells.contains_key(&used);
            if plan.cells.contains_key(&used) || [OURS, THEIRS].iter().any(|side| is_dangling(&surveys[*side])) {
                continue;
            }
            if name != CONTEXT {
                report.conflict(instance_conflict(&name, &used, Why::UsesRemoved));
            }
            if name != CONTEXT && surveys[winner].cells.contains_key(&used) {
                plan.cells.insert(used.clone(), winner);
                pending.push(used);
            } else {
                plan.banned.insert((name.clone(), used));
            }
        }
    }
}

/// Whether `to` is beneath `from`, or is that.
fn reaches(graph: &BTreeMap<&Name, BTreeSet<Name>>, from: &Name, to: &Name) -> bool {
    let mut seen = HashSet::from([from]);
    let mut pending = vec![from];
    while let Some(next) = pending.pop() {
        pending.extend(graph.get(next).into_iter().flatten().filter(|used| seen.insert(used)));
    }
    seen.contains(to)
}

/// The winner's own hierarchy has no circle, so each has a link that only the loser has.
fn break_circles(plan: &mut Plan, surveys: &[Survey; 3], report: &mut Report) {
    let mut graph = BTreeMap::from_iter(plan.cells.keys().map(|name| (name, uses(plan, surveys, name))));
    // Only what is left when all that nothing places has been taken away can be in a circle.
    let mut placings = BTreeMap::<Name, usize>::new();
    graph.values().flatten().for_each(|used| *placings.entry(used.clone()).or_default() += 1);
    let mut free = Vec::from_iter(plan.cells.keys().filter(|name| !placings.contains_key(*name)).cloned());
    while let Some(top) = free.pop() {
        for used in graph.remove(&top).unwrap_or_default() {
            let count = placings.entry(used.clone()).or_insert(1);
            *count -= 1;
            free.extend((*count == 0).then_some(used));
        }
    }
    for (name, used) in graph.iter().flat_map(|(name, uses)| uses.iter().map(move |used| (*name, used))) {
        if !places(&surveys[report.winner()], name, used) && reaches(&graph, used, name) {
            report.conflict(instance_conflict(name, used, Why::Circular));
            plan.banned.insert((name.clone(), used.clone()));
        }
    }
}

/// A side that has flattened a cell, say, does not get the other's change to it.
fn note_changes_out_of_use(surveys: &[Survey; 3], report: &mut Report) {
    let placed =
        surveys.each_ref().map(|survey| BTreeSet::from_iter(survey.cells.values().flat_map(|cell| cell.uses.keys())));
    for [editor, other] in [[OURS, THEIRS], [THEIRS, OURS]] {
        let sums = |name: &Name| [BASE, editor].map(|side| surveys[side].cells.get(name).map(|cell| cell.sum));
        let dropped = placed[BASE].difference(&placed[other]).filter(|name| placed[editor].contains(*name));
        let changed = Vec::from_iter(dropped.filter(|name| sums(name)[0] != sums(name)[1]).map(|name| excerpt(name)));
        report.notes.extend(
            (!changed.is_empty())
                .then(|| format!("One side changed what the other no longer places: {}.", few(&changed))),
        );
    }
}

pub fn make_whole(plan: &mut Plan, surveys: &[Survey; 3], report: &mut Report) {
    keep_what_is_placed(plan, surveys, report);
    break_circles(plan, surveys, report);
    note_changes_out_of_use(surveys, report);
}
