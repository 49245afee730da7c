//! `notify` and `inbox`.

use std::time::Duration;

use serde_json::{Value, json};

use super::hierarchy_syntax::Notify;
use super::scope::{Answer, Scope, extended, path_json, version_json};
use crate::error::{Result, fail};
use crate::model::{Event, Message, Subscription};
use crate::repo::notices;

const FOLLOW_PERIOD: Duration = Duration::from_millis(200);

fn describe(Subscription { path, version, events, deferred, components }: &Subscription) -> (String, Value) {
    let name = version.as_ref().map(ToString::to_string);
    let events = events.iter().map(Event::to_string).collect::<Vec<_>>();
    let line = format!(
        "{path}{}{}: {} upon {}",
        name.as_ref().map(|name| format!("@{name}")).unwrap_or_default(),
        if *components { " and its components" } else { "" },
        if *deferred { "a message at check-in" } else { "a message at once" },
        events.join(", "),
    );
    (
        line,
        extended(
            path_json(path),
            json!({"name": name, "events": events, "deferred": deferred, "components": components}),
        ),
    )
}

pub fn notify(scope: &Scope, request: &Notify) -> Result<Answer> {
    let Some(typed) = &request.target else {
        return Ok(Answer::list(notices::subscriptions(&scope.host.repo().read())?.iter().map(describe))
            .or_say("Notification is not enabled for anything."));
    };
    scope.change(|tx, view| {
        let target = scope.target(tx, view, typed)?;
        target.require_history(tx)?;
        let named = (target.selector.is_some() || target.is_directory(tx)?).then(|| target.version(tx)).transpose()?;
        let version = named
            .map(|named| named.origin.filter(|_| named.id.db.is_private() && !request.components).unwrap_or(named.id));
        if request.off {
            notices::unsubscribe(tx, &target.path, version.as_ref())?;
            return Ok(Answer::line(format!("Notification is off for {}.", target.path), path_json(&target.path)));
        }
        let events = Event::NAMES
            .map(|(_, event)| event)
            .into_iter()
            .filter(|event| request.upon.is_empty() || request.upon.contains(event));
        let subscription = Subscription {
            path: target.path,
            version,
            events: events.collect(),
            deferred: request.deferred,
            components: request.components,
        };
        notices::subscribe(tx, &subscription)?;
        let (line, json) = describe(&subscription);
        Ok(Answer::line(line, json))
    })
}

fn message(Message { event, path, version, author, time, watched }: &Message) -> (String, Value) {
    let within = if watched == path { String::new() } else { format!(", a component of {watched},") };
    let facts =
        json!({"event": event.to_string(), "author": author, "time": time.to_rfc3339(), "watched": watched.to_text()});
    (format!("{time}  {event} of {path}@{version}{within} by {author}"), extended(version_json(path, version), facts))
}

pub fn inbox(scope: &Scope, clear: bool) -> Result<Answer> {
    let messages = notices::messages(&scope.host.repo().read(), 0)?;
    if clear {
        // Not an operation, so that it does not stand in the way of an undo.
        scope.host.repo().change(scope.author, |tx| {
            messages.iter().try_for_each(|(number, _)| notices::clear_message(tx, *number))
        })?;
    }
    Ok(Answer::list(messages.iter().map(|(_, item)| message(item))))
}

/// Ends when the client goes. As JSON it prints one object a line.
pub fn follow(scope: &Scope, as_json: bool) -> Result<Answer> {
    let Some(stream) = scope.stream else {
        fail!(Usage, "--follow never ends, so .cadfs/ctl does not take it"; "read .cadfs/inbox")
    };
    let mut next = 0;
    loop {
        let messages = notices::messages(&scope.host.repo().read(), next)?;
        next = messages.last().map_or(next, |(number, _)| number + 1);
        let lines = messages
            .iter()
            .map(|(_, item)| message(item))
            .map(|(line, json)| if as_json { json.to_string() } else { line });
        stream(&Answer::new(lines, Value::Null).text)?;
        std::thread::sleep(FOLLOW_PERIOD);
    }
}
