//! `label`, `context` and `layer`.

use serde_json::{Value, json};

use super::Ref;
use super::scope::{Answer, Scope, extended, path_json, version_json};
use super::syntax::{ContextCommand, LayerCommand};
use super::target::Target;
use crate::error::{Result, fail};
use crate::model::{Context, Db, DefaultRule, Entry, Name, ObjectPath, View};
use crate::repo::contexts::{self, Side};
use crate::repo::{Tx, hierarchy, sharing, tree};
use crate::text;

fn done(line: String, name: &Name) -> Answer {
    Answer::line(line, json!({"name": name.as_str()}))
}

pub fn label(scope: &Scope, name: &Name) -> Result<Answer> {
    let files = scope.change(|tx, view| contexts::create_label(tx, name, view))?;
    Ok(done(format!("Labelled {} as `{name}`.", text::count(files, "file")), name))
}

/// Reads the `@DB:RULE` that may end a pin.
fn split_rule(name: &[u8]) -> Option<(&[u8], Db, DefaultRule)> {
    let at = name.iter().rposition(|&byte| byte == b'@')?;
    let (db, rule) = std::str::from_utf8(&name[at + 1..]).ok()?.split_once(':')?;
    let rule = DefaultRule::parse(rule).ok().filter(|rule| !matches!(rule, DefaultRule::Number(_)))?;
    Some((&name[..at], Db::parse(db)?, rule))
}

fn pin(scope: &Scope, tx: &mut Tx, view: &View, name: &Name, targets: &[Ref]) -> Result<usize> {
    let mut count = 0;
    for typed in targets {
        let mut names = scope.names(typed)?;
        if let Some((plain, db, rule)) = names.last().and_then(|last| split_rule(last)) {
            names.pop();
            names.push(plain);
            contexts::pin_rule(tx, name, &Target::resolve(tx, view, &names)?.path, &db, rule)?;
            count += 1;
        } else {
            let versions = Target::resolve(tx, view, &names)?.versions(tx)?;
            versions.iter().try_for_each(|(path, version)| contexts::pin(tx, name, path, version))?;
            count += versions.len();
        }
    }
    Ok(count)
}

pub fn context(scope: &Scope, command: ContextCommand) -> Result<Answer> {
    match command {
        ContextCommand::Create { name, from, at, of } => {
            scope.change(|tx, view| match of.as_ref().map(|typed| scope.target(tx, view, typed)).transpose()? {
                Some(target) => hierarchy::create_context_of(tx, &name, &target.source, &target.version_to_read(tx)?),
                None => contexts::create(tx, &name, &from, at.as_ref()),
            })?;
            Ok(done(format!("Created context `{name}`. `cadfs context use {name}` switches to it."), &name))
        }
        ContextCommand::Define { name, targets } => {
            let pins = scope
                .change(|tx, view| contexts::reset(tx, &name).and_then(|()| pin(scope, tx, view, &name, &targets)))?;
            Ok(done(format!("Context `{name}` has {}.", text::count(pins, "pin")), &name))
        }
        ContextCommand::Bind { name, search } => super::attributes::bind(scope, &name, &search),
        ContextCommand::Share { name, to } => {
            let files = scope.change(|tx, _| sharing::share_context(tx, &name, &to))?;
            Ok(done(format!("Shared `{name}`, which binds {}, through {to}.", text::count(files, "file")), &name))
        }
        ContextCommand::Use { name } => scope.host.switch(&name).map(|()| done(format!("Context: {name}"), &name)),
        ContextCommand::Pin { name, targets } => {
            let pins = scope
                .change(|tx, view| contexts::require(tx, &name).and_then(|_| pin(scope, tx, view, &name, &targets)))?;
            Ok(done(format!("Pinned {} in `{name}`.", text::count(pins, "file")), &name))
        }
        ContextCommand::Unpin { name, paths } => {
            let unpin =
                |tx: &mut Tx, view: &View, typed| contexts::unpin(tx, &name, &scope.target(tx, view, typed)?.path);
            let pins = scope.change(|tx, view| paths.iter().map(|typed| unpin(tx, view, typed)).sum())?;
            Ok(done(format!("Unpinned {} in `{name}`.", text::count(pins, "file")), &name))
        }
        ContextCommand::Layers { name, layers } => {
            scope.change(|tx, _| contexts::set_layers(tx, &name, &layers))?;
            Ok(done(format!("Context `{name}` has {}.", text::count(layers.len(), "layer")), &name))
        }
        ContextCommand::List => list(scope),
        ContextCommand::Show { name } => show(scope, name.as_ref().unwrap_or(&scope.context)),
        ContextCommand::Freeze { name } => {
            scope.change(|tx, _| contexts::freeze(tx, &name))?;
            Ok(done(format!("Froze context `{name}`."), &name))
        }
        ContextCommand::Merge { name, into, theirs, ours } => {
            let into = into
                .or(Some(scope.context.clone()).filter(|active| *active != name))
                .unwrap_or_else(Name::default_context);
            let winner = theirs.then_some(Side::Source).or(ours.then_some(Side::Target));
            let merged = scope.change(|tx, _| contexts::merge(tx, &name, &into, winner))?;
            let mut lines = Vec::from_iter(merged.changed.iter().map(|path| format!("  {path}")));
            lines.push(format!("Merged {} from `{name}` into `{into}`.", text::count(merged.changed.len(), "change")));
            lines.extend((!merged.ignored.is_empty()).then(|| {
                format!(
                    "Left in `{name}`: {}, which `cadfs status --all` lists there.",
                    text::count(merged.ignored.len(), "ignored file")
                )
            }));
            Ok(Answer::new(lines, merged.changed.iter().map(path_json).collect()))
        }
        ContextCommand::Delete { name, dry_run } => delete(scope, &name, dry_run),
    }
}

fn delete(scope: &Scope, name: &Name, dry_run: bool) -> Result<Answer> {
    if !name.is_default() && scope.host.contexts_in_use().contains(name) {
        fail!(Busy, "`{name}` is the active context of a mount"; "switch away first: `cadfs context use default`");
    }
    scope.change_unless(dry_run, |tx, _| {
        let deleted = contexts::delete(tx, name)?;
        let mut lines = vec![format!("{} `{name}`.", if dry_run { "Would delete" } else { "Deleted" })];
        if deleted.unmerged > 0 {
            lines[0] +=
                &format!(" Its unmerged versions of {} stay in the history.", text::count(deleted.unmerged, "file"));
        }
        if !deleted.destroyed.is_empty() {
            lines.push("Unversioned, and destroyed with it (until `cadfs gc`, `cadfs undo` brings them back):".into());
            lines.extend(deleted.destroyed.iter().map(|path| format!("  {path}")));
        }
        let destroyed = Vec::from_iter(deleted.destroyed.iter().map(path_json));
        Ok(Answer::new(lines, json!({"name": name.as_str(), "destroyed": destroyed})))
    })
}

fn context_json(scope: &Scope, name: &Name, context: Option<&Context>) -> Value {
    json!({
        "name": name.as_str(),
        "kind": if context.is_some_and(|context| context.is_label) { "label" } else { "context" },
        "frozen": context.is_some_and(|context| context.frozen.is_some()),
        "active": *name == scope.context,
        "created": context.map(|context| context.created.to_rfc3339()),
    })
}

fn list(scope: &Scope) -> Result<Answer> {
    let contexts = contexts::all(&scope.host.repo().read())?;
    let default = Name::default_context();
    let all: Vec<_> = std::iter::once((&default, None))
        .chain(contexts.iter().map(|context| (&context.name, Some(context))))
        .collect();
    let width = all.iter().map(|(name, _)| name.as_str().chars().count()).max().unwrap_or(0);
    Ok(Answer::list(all.into_iter().map(|(name, context)| {
        let facts = context.map(|context| format!("{:14}  {}", context.noun(), context.created)).unwrap_or_default();
        let line = format!("{} {name:width$}  {facts}", if *name == scope.context { '*' } else { ' ' });
        (line.trim_end().to_owned(), context_json(scope, name, context))
    })))
}

fn bindings(entries: Vec<(ObjectPath, Entry)>) -> (Vec<String>, Vec<Value>) {
    let files = entries.into_iter().filter(|(_, entry)| !entry.is_dir());
    let described = files.map(|(path, entry)| match entry.bound() {
        Some(id) => (format!("{path}@{id}"), version_json(&path, id)),
        None => (format!("{path} (removed)"), extended(path_json(&path), json!({"version": null}))),
    });
    described.unzip()
}

fn show(scope: &Scope, name: &Name) -> Result<Answer> {
    let tx = scope.host.repo().read();
    if name.is_default() {
        let json = extended(context_json(scope, name, None), json!({"pins": [], "layers": [], "changes": []}));
        return Ok(Answer::line(
            "default is the name for no context: each path binds to its database's default.".into(),
            json,
        ));
    }
    let context = contexts::require(&tx, name)?;
    let layers: Vec<_> = context.layers.iter().map(|(layer, _)| layer.to_string()).collect();
    let pins = if context.is_label {
        tree::walk(&tx, &context.view(), &ObjectPath::root())?
    } else {
        tree::layer_entries(&tx, context.pins)?
    };
    let pins = bindings(pins);
    let changes = bindings(contexts::own_changes(&tx, &context)?);
    let mut lines = vec![format!("{name}: {}, made {}", context.noun(), context.created)];
    for (heading, items) in
        [("Pins", &pins.0), ("Changed and not merged", &changes.0), ("Layers, later ones dominating", &layers)]
    {
        lines.extend((!items.is_empty()).then(|| format!("{heading}:")));
        lines.extend(items.iter().map(|item| format!("  {item}")));
    }
    let facts = json!({"pins": pins.1, "layers": layers, "changes": changes.1});
    Ok(Answer::new(lines, extended(context_json(scope, name, Some(&context)), facts)))
}

pub fn layer(scope: &Scope, command: LayerCommand) -> Result<Answer> {
    match command {
        LayerCommand::Add { layer, targets } => scope.change(|tx, view| {
            let versions = targets.iter().map(|typed| scope.target(tx, view, typed)?.versions(tx));
            let versions = versions.collect::<Result<Vec<_>>>()?.concat();
            versions.iter().try_for_each(|(path, version)| contexts::add_to_layer(tx, &layer, path, version))?;
            Ok(done(format!("Put {} in layer `{layer}`.", text::count(versions.len(), "version")), &layer))
        }),
        LayerCommand::Remove { layer, paths } => {
            let remove = |tx: &mut Tx, view: &View, typed| {
                contexts::remove_from_layer(tx, &layer, &scope.target(tx, view, typed)?.path)
            };
            let removed = scope.change(|tx, view| paths.iter().map(|typed| remove(tx, view, typed)).sum())?;
            Ok(done(format!("Took {} out of layer `{layer}`.", text::count(removed, "version")), &layer))
        }
        LayerCommand::List => {
            let layers = contexts::layers(&scope.host.repo().read())?;
            Ok(Answer::list(layers.iter().map(|(name, _)| (name.to_string(), json!({"name": name.as_str()}))))
                .or_say("No layers."))
        }
        LayerCommand::Show { layer } => {
            let tx = scope.host.repo().read();
            let (lines, values) = bindings(tree::layer_entries(&tx, contexts::layer(&tx, &layer)?)?);
            Ok(Answer::new(lines, values.into()).or_say("The layer is empty."))
        }
        LayerCommand::Delete { layer } => {
            scope.change(|tx, _| contexts::delete_layer(tx, &layer))?;
            Ok(done(format!("Deleted layer `{layer}`."), &layer))
        }
    }
}
