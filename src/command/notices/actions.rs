//! `notify` and `inbox`.

use std::convert::Infallible;
use std::time::Duration;

use super::answers::{Notice, Subscribed};
use super::syntax;
use crate::command::action::{Action, Readings};
use crate::command::answer::{Done, Either, List, Text, json_of};
use crate::command::fields::OfPath;
use crate::command::scope::Scope;
use crate::error::{Result, fail};
use crate::model::{Event, Subscription, Version};
use crate::repo::{Tx, notices};

const FOLLOW_PERIOD: Duration = Duration::from_millis(200);

impl Action for syntax::Notify {
    type Answer = Either<List<Subscribed>, Either<Subscribed, Done<OfPath>>>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        let Some(typed) = &self.target else {
            let all = notices::subscriptions(&scope.repo().read())?.into_iter().map(Subscribed::new);
            return Ok(Either::Left(List::of(all).or_say("Notification is not enabled for anything.")));
        };
        let changed = scope.change(|tx, view| {
            let target = scope.target(tx, view, typed)?;
            target.require_history(tx)?;
            let watched = |named: Version| {
                named.origin.filter(|_| named.id.db.is_private() && !self.components).unwrap_or(named.id)
            };
            let is_dir = target.selector.is_none() && target.is_directory(tx)?;
            if is_dir && self.components {
                fail!(Usage, "a directory has no components"; "leave out --components: every file beneath it counts");
            }
            let version = if is_dir { None } else { target.named_version(tx)?.map(watched) };
            let path = target.path;
            if self.off {
                notices::unsubscribe(tx, &path, version.as_ref())?;
                return Ok(Either::Right(Done::saying(format!("Notification is off for {path}."), OfPath::new(&path))));
            }
            let events = Event::NAMES.map(|(_, event)| event).into_iter();
            let events = events.filter(|event| self.upon.is_empty() || self.upon.contains(event)).collect();
            let subscription =
                Subscription { path, version, events, deferred: self.deferred, components: self.components };
            notices::subscribe(tx, &subscription)?;
            Ok(Either::Left(Subscribed::new(subscription)))
        });
        changed.map(Either::Right)
    }
}

impl Action for syntax::Inbox {
    type Answer = List<Notice>;
    const READINGS: Readings = Readings::Required;

    fn run(&self, scope: &Scope) -> Result<Self::Answer> {
        if self.follow {
            follow(scope)?;
        }
        let messages = notices::messages(&scope.repo().read(), 0)?;
        if self.clear {
            // Not an operation, so that it does not stand in the way of an undo.
            let clear = |tx: &mut Tx| messages.iter().try_for_each(|(number, _)| notices::clear_message(tx, *number));
            scope.repo().change(scope.author, clear)?;
        }
        Ok(List::of(messages.into_iter().map(|(_, message)| Notice::new(message))))
    }
}

/// Ends when the client goes. As JSON it prints one object a line.
fn follow(scope: &Scope) -> Result<Infallible> {
    let Some(stream) = scope.stream else {
        fail!(Usage, "--follow never ends, so .cadfs/ctl does not take it"; "read .cadfs/inbox")
    };
    let mut next = 0;
    loop {
        let mut text = Text::default();
        for (number, message) in notices::messages(&scope.repo().read(), next)? {
            next = number + 1;
            match scope.as_json {
                true => text.line(json_of(&Notice::new(message))?),
                false => text.line(Notice::new(message)),
            }
        }
        stream(&text.into_bytes())?;
        std::thread::sleep(FOLLOW_PERIOD);
    }
}
