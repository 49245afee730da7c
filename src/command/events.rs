//! `event` and `provenance`.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::Ref;
use super::scope::{Answer, Scope, extended, version_json};
use super::validation_syntax::EventCommand;
use crate::error::{Result, fail};
use crate::model::{Run, RunFiles, Seen, Used, View};
use crate::repo::{Tx, hierarchy, tree, validation, versions};
use crate::text;

/// Deeper levels of a provenance are printed with this indent.
const DEEPEST_INDENT: usize = 40;

fn command_line(run: &Run) -> String {
    let quoted = |word: &String| {
        if word.is_empty() || word.contains([' ', '\'', '"', '\n']) {
            format!("'{}'", word.replace('\'', "'\\''"))
        } else {
            word.clone()
        }
    };
    text::printable(run.arguments.iter().map(quoted).collect::<Vec<_>>().join(" ").as_bytes())
}

fn describe(tx: &Tx, number: u64) -> Result<(String, Value)> {
    let run = validation::event(tx, number)?;
    let files = validation::event_files(tx, number)?;
    let list = |files: &[Used]| Value::from_iter(files.iter().map(|used| version_json(&used.path, &used.seen.id)));
    let json = json!({
        "event": number, "tool": run.tool, "arguments": run.arguments, "directory": run.directory, "context": run.context.as_str(),
        "author": run.author, "time": run.time.to_rfc3339(), "outcome": if run.succeeded { "succeed" } else { "fail" },
        "reason": run.reason, "by_hand": run.by_hand, "read": list(&files.read), "wrote": list(&files.wrote),
    });
    Ok((validation::describe_event(tx, number)?, json))
}

fn show(tx: &Tx, view: &View, number: u64) -> Result<Answer> {
    let (line, json) = describe(tx, number)?;
    let run = validation::event(tx, number)?;
    let files = validation::event_files(tx, number)?;
    let reason = text::printable(run.reason.as_bytes());
    let moved = validation::moved_on(tx, view, number)?;
    let fields = [
        ("command", command_line(&run)),
        ("in", text::printable(run.directory.as_bytes())),
        ("context", run.context.to_string()),
        ("reason", reason),
    ];
    let used = [("read", &files.read), ("wrote", &files.wrote)]
        .into_iter()
        .flat_map(|(verb, list)| list.iter().map(move |used| (verb, used.named().to_string())));
    let fields = fields.into_iter().chain(used).chain(moved.iter().map(|lapse| ("lapsed", format!("it {lapse}"))));
    let lines = fields.filter(|(_, value)| !value.is_empty()).map(|(name, value)| format!("  {name:8} {value}"));
    Ok(Answer::new([line].into_iter().chain(lines), extended(json, json!({"lapsed": moved}))))
}

pub fn event(scope: &Scope, command: &EventCommand) -> Result<Answer> {
    let repo = scope.host.repo();
    let (tx, view) = scope.read()?;
    match command {
        EventCommand::Add { tool, read, wrote, failed, message } => {
            if read.is_empty() && wrote.is_empty() {
                fail!(Usage, "the event is about no version"; "give --read or --wrote");
            }
            // A check of a composite is a check of its components as they are bound.
            let used = |typed: &[Ref], with_components: bool| -> Result<Vec<Used>> {
                let mut all = std::collections::BTreeMap::new();
                for target in typed.iter().map(|typed| scope.target(&tx, &view, typed)).collect::<Result<Vec<_>>>()? {
                    for (path, version) in target.versions(&tx)? {
                        let mut parts = hierarchy::assembly(
                            &tx,
                            &path,
                            &version,
                            hierarchy::frame_for(&tx, &target.view, &path, &version)?,
                            true,
                        )?
                        .parts;
                        parts.truncate(if with_components { parts.len() } else { 1 });
                        let used = parts.into_iter().map(|part| Used {
                            path: part.path,
                            seen: Seen::of(&part.version),
                            is_fixed: target.selector.is_some(),
                        });
                        all.extend(used.map(|used| (used.named(), used)));
                    }
                }
                Ok(all.into_values().collect())
            };
            let files = RunFiles { read: used(read, true)?, wrote: used(wrote, false)? };
            let tool = tool.clone();
            let reason = message.clone();
            let author = scope.author.into();
            let arguments = Vec::new();
            let directory = String::new();
            let context = scope.context.clone();
            let run = Run {
                tool,
                arguments,
                directory,
                context,
                author,
                time: tx.now,
                succeeded: !failed,
                reason,
                by_hand: true,
            };
            // Not an operation: the log is no part of what `undo` takes back.
            let (number, changed) = repo.change(scope.author, |tx| validation::record_event(tx, &run, files))?;
            scope.host.changed(&changed);
            describe(&repo.read(), number).map(|(line, json)| Answer::line(format!("Recorded {line}"), json))
        }
        EventCommand::List { target, limit } => {
            let numbers: Vec<_> = match target.as_ref().map(|typed| scope.target(&tx, &view, typed)).transpose()? {
                Some(target) => {
                    let content = target.version(&tx)?.content;
                    let all = [
                        validation::events_on(&tx, &target.source, content, false)?,
                        validation::events_on(&tx, &target.source, content, true)?,
                    ]
                    .concat();
                    BTreeSet::from_iter(all).into_iter().rev().take(*limit).collect()
                }
                None => validation::events(&tx).take(*limit).map(|row| Ok(row?.0)).collect::<Result<_>>()?,
            };
            Ok(Answer::list(numbers.into_iter().map(|number| describe(&tx, number)).collect::<Result<Vec<_>>>()?)
                .or_say("No events."))
        }
        EventCommand::Show { number } => show(&tx, &view, *number),
        EventCommand::Remove { number } => {
            repo.change(scope.author, |tx| validation::remove_event(tx, *number))?;
            Ok(Answer::line(format!("Removed event {number}."), json!({"event": number})))
        }
    }
}

/// Each version is followed by the inputs of the run that wrote it, a level deeper. A run is opened once.
pub fn provenance(scope: &Scope, typed: &Ref) -> Result<Answer> {
    let (tx, view) = scope.read()?;
    let target = scope.target(&tx, &view, typed)?;
    let top = Used { seen: Seen::of(&target.version(&tx)?), path: target.source, is_fixed: true };
    let mut items = Vec::new();
    let mut opened = BTreeSet::new();
    let mut pending = vec![(top, 0, u64::MAX)];
    while let Some((used, depth, before)) = pending.pop() {
        let Used { path, seen, .. } = &used;
        let indent = "  ".repeat(DEEPEST_INDENT.min(depth));
        let now = tree::bound_version(&tx, &view, path)?;
        let has_moved = !used.is_fixed && now.as_ref().is_none_or(|now| now.content != seen.content);
        let note = match &now {
            _ if !has_moved => String::new(),
            Some(now) => format!("  (moved on: now version {})", now.id),
            None => "  (moved on: removed)".into(),
        };
        let maker = validation::events_on(&tx, path, seen.content, true)?.into_iter().find(|number| *number < before);
        let (origin, event) = match (maker, versions::find(&tx, path, &seen.id)?) {
            (Some(number), _) if !opened.insert(number) => {
                (format!("from event {number}, as above"), json!({"event": number}))
            }
            (Some(number), _) => {
                let run = validation::event(&tx, number)?;
                let files = validation::event_files(&tx, number)?;
                let inputs =
                    files.read.iter().rev().filter(|input| files.wrote.iter().all(|output| output.path != input.path));
                pending.extend(inputs.map(|input| (input.clone(), depth + 1, number)));
                let (line, json) = describe(&tx, number)?;
                (format!("from {line}{}{}", if run.by_hand { "" } else { ": " }, command_line(&run)), json)
            }
            (None, Some(version)) => (format!("saved at {} by {}", version.time, version.author), Value::Null),
            (None, None) => ("since deleted".into(), Value::Null),
        };
        let facts =
            json!({"depth": depth, "moved_on": has_moved, "now": now.map(|now| now.id.to_string()), "made_by": event});
        items
            .push((format!("{indent}{}{note}  {origin}", used.named()), extended(version_json(path, &seen.id), facts)));
    }
    Ok(Answer::list(items))
}
