//! `event` and `provenance`.

use std::collections::{BTreeMap, BTreeSet};

use super::answers::{Ancestor, ListedEvent, Maker, OfEvent, Printed, ShownEvent};
use super::syntax;
use crate::command::action::{Action, Readings};
use crate::command::answer::{Done, List};
use crate::command::fields::{OfVersion, PathName, Spelled, Stamp};
use crate::command::scope::Scope;
use crate::command::target::Target;
use crate::error::{Result, fail};
use crate::model::{Run, RunFiles, Seen, Trace, Used, Version};
use crate::repo::{Tx, tree, validation, versions};

fn listed(tx: &Tx, number: u64) -> Result<ListedEvent> {
    let run = validation::event(tx, number)?;
    let files = validation::event_files(tx, number)?;
    let versions = |files: &[Used]| files.iter().map(|used| OfVersion::named(&used.named())).collect();
    Ok(ListedEvent {
        event: number,
        tool: run.tool,
        arguments: run.arguments,
        directory: run.directory,
        context: Spelled(run.context),
        author: run.author,
        time: Stamp(run.time),
        outcome: if run.succeeded { "succeed" } else { "fail" },
        reason: run.reason,
        by_hand: run.by_hand,
        read: versions(&files.read),
        wrote: versions(&files.wrote),
        line: validation::describe_event(tx, number)?,
    })
}

/// A check of a composite is a check of its components as they are bound.
fn used(tx: &Tx, targets: Vec<Target>, with_components: bool) -> Result<Vec<Used>> {
    let mut all = BTreeMap::new();
    for target in targets {
        for (path, version) in target.versions(tx)? {
            let parts = target.top(tx, &path, &version)?.assembly(tx)?.parts;
            for part in parts.into_iter().take(if with_components { usize::MAX } else { 1 }) {
                let used = Used { path: part.path, seen: Seen::of(&part.version), is_fixed: target.selector.is_some() };
                all.insert(used.named(), used);
            }
        }
    }
    Ok(all.into_values().collect())
}

impl Action for syntax::EventAdd {
    type Answer = Done<ListedEvent>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let (tx, view) = scope.read()?;
        if self.read.is_empty() && self.wrote.is_empty() {
            fail!(Usage, "the event is about no version"; "give --read or --wrote");
        }
        let files = RunFiles {
            read: used(&tx, scope.targets(&tx, &view, &self.read)?, true)?,
            wrote: used(&tx, scope.targets(&tx, &view, &self.wrote)?, false)?,
        };
        let run = Run {
            tool: self.tool.clone(),
            arguments: Vec::new(),
            directory: String::new(),
            context: scope.context.clone(),
            author: scope.author.into(),
            time: tx.now,
            succeeded: !self.failed,
            reason: self.message.clone(),
            by_hand: true,
        };
        // Not an operation: the log is no part of what `undo` takes back.
        let outside = scope.survey(&self.read)?.sightings(&tx, &view)?;
        let trace =
            Trace { outside: outside.into_iter().map(|seen| (seen.name, seen.digest)).collect(), ..Trace::default() };
        let (number, changed) =
            scope.repo().change(scope.author, |tx| validation::record_event(tx, &run, files, trace))?;
        scope.host.changed(&changed);
        Ok(Done::verb("Recorded", listed(&scope.repo().read(), number)?))
    }
}

impl Action for syntax::EventList {
    type Answer = List<ListedEvent>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let (tx, view) = scope.read()?;
        let numbers: Vec<_> = match self.target.as_ref().map(|typed| scope.target(&tx, &view, typed)).transpose()? {
            Some(target) => {
                let content = target.version(&tx)?.content;
                let mut all = BTreeSet::from_iter(validation::events_on(&tx, &target.source, content, false)?);
                all.extend(validation::events_on(&tx, &target.source, content, true)?);
                all.into_iter().rev().take(self.limit).collect()
            }
            None => validation::events(&tx).take(self.limit).map(|row| Ok(row?.0)).collect::<Result<_>>()?,
        };
        let events = numbers.into_iter().map(|number| listed(&tx, number)).collect::<Result<Vec<_>>>()?;
        Ok(List::of(events).or_say("No events."))
    }
}

impl Action for syntax::EventShow {
    type Answer = ShownEvent;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<ShownEvent> {
        let (tx, view) = scope.read()?;
        let Trace { flaw, side_reads, missed, listed: listings, outside, .. } =
            validation::record(&tx, self.number)?.trace.unwrap_or_default();
        Ok(ShownEvent {
            event: listed(&tx, self.number)?,
            lapsed: validation::moved_on(&tx, &view, self.number)?,
            flaw,
            read_unversioned: side_reads.into_iter().map(|bytes| PathName(bytes.path)).collect(),
            missed: missed.into_iter().map(PathName).collect(),
            listed: listings.into_iter().map(|listing| PathName(listing.dir)).collect(),
            outside: outside.into_iter().map(|(name, _)| name).collect(),
            has_log: validation::has_log(&tx, self.number),
        })
    }
}

impl Action for syntax::EventLog {
    type Answer = Printed;

    fn run(&self, scope: &Scope) -> Result<Printed> {
        let tx = scope.repo().read();
        let event = self.number;
        validation::event(&tx, event)?;
        let Some(log) = validation::log(&tx, event)? else {
            fail!(NotFound, "the output of event {event} was not kept"; "that of `cadfs check` is, and of `cadfs run` with --success or --failure")
        };
        Ok(Printed { event, log })
    }
}

impl Action for syntax::EventRemove {
    type Answer = Done<OfEvent>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let event = self.number;
        scope.repo().change(scope.author, |tx| validation::remove_event(tx, event))?;
        Ok(Done::saying(format!("Removed event {event}."), OfEvent { event }))
    }
}

/// A version that a provenance has still to show.
struct Input {
    used: Used,
    depth: usize,
    /// Only an earlier event can have made it.
    read_by: u64,
}

/// Each version is followed by the inputs of the run that wrote it, a level deeper. A run is opened once.
impl Action for syntax::Provenance {
    type Answer = List<Ancestor>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let (tx, view) = scope.read()?;
        let target = scope.target(&tx, &view, &self.target)?;
        let top = Used { seen: Seen::of(&target.version(&tx)?), path: target.source, is_fixed: true };
        let mut ancestors = Vec::new();
        let mut opened = BTreeSet::new();
        let mut pending = vec![Input { used: top, depth: 0, read_by: u64::MAX }];
        while let Some(Input { used: Used { path, seen, is_fixed }, depth, read_by }) = pending.pop() {
            let now = tree::bound_version(&tx, &view, &path)?;
            let maker =
                validation::events_on(&tx, &path, seen.content, true)?.into_iter().find(|event| *event < read_by);
            let made_by = match (maker, versions::find(&tx, &path, &seen.id)?) {
                (Some(event), _) if !opened.insert(event) => Maker::Repeat(OfEvent { event }),
                (Some(event), _) => {
                    let RunFiles { read, wrote } = validation::event_files(&tx, event)?;
                    let inputs =
                        read.into_iter().rev().filter(|input| wrote.iter().all(|output| output.path != input.path));
                    pending.extend(inputs.map(|used| Input { used, depth: depth + 1, read_by: event }));
                    Maker::Run(listed(&tx, event)?.into())
                }
                (None, Some(Version { time, author, .. })) => Maker::Save { time, author },
                (None, None) => Maker::Deleted,
            };
            ancestors.push(Ancestor {
                version: OfVersion::new(&path, &seen.id),
                depth,
                moved_on: !is_fixed && now.as_ref().is_none_or(|now| now.content != seen.content),
                now: now.map(|now| Spelled(now.id)),
                made_by,
            });
        }
        Ok(List::of(ancestors))
    }
}
