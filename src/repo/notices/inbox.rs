//! Subscriptions, and the messages that they put in the inbox.

use super::tables;
use crate::error::{Result, fail};
use crate::model::{Event, Message, ObjectPath, Seq, Subscription, Time, Version, VersionId, View};
use crate::repo::transaction::{Tx, table};
use crate::repo::{attributes, databases, hierarchy, tree, versions};

/// Something that an operation did to a version.
pub struct Happening {
    pub event: Event,
    pub path: ObjectPath,
    pub version: Version,
    /// A tool did it, not a command.
    pub is_save: bool,
    pub time: Time,
    pub author: String,
}

impl Happening {
    /// The event that a subscriber hears of, if any.
    fn heard_by(&self, subscription: &Subscription) -> Option<Event> {
        let own = &self.version;
        let events = match subscription.version.as_ref().filter(|_| subscription.path == self.path) {
            // For an object as a whole, a new version of it is also an update of it.
            None if self.event == Event::Creation && !own.unfilled => vec![Event::Creation, Event::Update],
            None => vec![self.event],
            Some(watched) if self.event == Event::Creation => Vec::from_iter(
                (own.id.db == watched.db || (self.is_save && own.parents.contains(watched))).then_some(Event::Creation),
            ),
            // Removing a name deletes no version.
            Some(watched) => Vec::from_iter(
                (own.id == *watched && !(self.is_save && self.event == Event::Deletion)).then_some(self.event),
            ),
        };
        events.into_iter().find(|event| subscription.events.contains(event))
    }
}

pub fn subscriptions(tx: &Tx) -> Result<Vec<Subscription>> {
    tx.values(&tables::subscriptions())
}

pub(super) fn has_subscriptions(tx: &Tx) -> Result<bool> {
    Ok(versions::is_described(tx)? || tx.scan(&tables::subscriptions(), Seq::LIVE).next().transpose()?.is_some())
}

pub fn subscribe(tx: &mut Tx, subscription: &Subscription) -> Result<()> {
    tx.put(tables::subscription(&subscription.path, subscription.version.as_ref()), subscription)
}

/// With no version, ends every subscription to the object.
pub fn unsubscribe(tx: &mut Tx, path: &ObjectPath, version: Option<&VersionId>) -> Result<()> {
    let mut ending = tx.values(&tables::subscriptions().path(path))?;
    ending.retain(|subscription| version.is_none() || subscription.version.as_ref() == version);
    if ending.is_empty() {
        fail!(NotFound, "notification is not enabled for {path}"; "`cadfs notify` lists what it is enabled for");
    }
    ending.iter().try_for_each(|subscription| tx.remove(tables::subscription(path, subscription.version.as_ref())))
}

/// Follows a shared rename. A subscription to a version that stayed under the old name stays there too.
pub fn move_subscriptions(tx: &mut Tx, from: &ObjectPath, to: &ObjectPath) -> Result<()> {
    for subscription in tx.values(&tables::subscriptions().path(from))? {
        let watched = versions::find_if(tx, from, subscription.version.as_ref())?;
        if watched.map_or(Ok(true), |watched| versions::twin(tx, to, &watched).map(|twin| twin.is_some()))? {
            tx.remove(tables::subscription(from, subscription.version.as_ref()))?;
            subscribe(tx, &Subscription { path: to.clone(), ..subscription })?;
        }
    }
    for row in tx.scan(&tables::deferred(from), Seq::LIVE) {
        let (key, message) = row?;
        tx.put(tables::deferred(to).number(key.last_number()), &message)?;
        tx.remove(key)?;
    }
    Ok(())
}

/// Follows a private rename. The old name stays watched, since other contexts have it and the rename may be undone.
pub fn extend_subscriptions(tx: &mut Tx, from: &ObjectPath, to: &ObjectPath) -> Result<()> {
    let prefixes = [vec![tables::subscriptions().path(from)], tables::subscriptions().beneath(from)].concat();
    for subscription in prefixes.iter().map(|prefix| tx.values(prefix)).collect::<Result<Vec<_>>>()?.concat() {
        let path = subscription.path.moved(from, to)?;
        if tx.get(&tables::subscription(&path, subscription.version.as_ref()))?.is_none() {
            subscribe(tx, &Subscription { path, ..subscription })?;
        }
    }
    Ok(())
}

/// Takes back what operation `seq` extended to a name that has turned out to be a backup's.
pub fn withdraw_subscriptions(tx: &mut Tx, path: &ObjectPath, seq: Seq) -> Result<()> {
    for row in tx.scan(&tables::subscriptions().path(path), Seq::LIVE) {
        let (key, _) = row?;
        if tx.written(&key, Seq::LIVE)? == Some(seq) {
            tx.remove(key)?;
        }
    }
    Ok(())
}

/// Those that were asked for, or failing any, the one that the schema gives the object's type.
fn subscriptions_to(tx: &Tx, path: &ObjectPath) -> Result<Vec<Subscription>> {
    let asked = tx.values(&tables::subscriptions().path(path))?;
    let base = View::base();
    let Some(version) = versions::latest(tx, &base, path)?.filter(|_| asked.is_empty()) else { return Ok(asked) };
    let implied = attributes::implied_notification(tx, &base, path, &version)?.map(|options| Subscription {
        path: path.clone(),
        version: None,
        events: if options.events.is_empty() { Event::NAMES.map(|(_, event)| event).into() } else { options.events },
        deferred: options.deferred,
        components: options.components,
    });
    Ok(implied.into_iter().collect())
}

fn subscribers(tx: &Tx, path: &ObjectPath) -> Result<Vec<Subscription>> {
    let mut subscribers = subscriptions_to(tx, path)?;
    for dir in path.ancestors() {
        subscribers.extend(tx.get(&tables::subscription(&dir, None))?);
    }
    for user in hierarchy::possible_users(tx, path)? {
        for subscription in subscriptions_to(tx, &user)?.into_iter().filter(|s| s.components) {
            let named = versions::find_if(tx, &user, subscription.version.as_ref())?;
            if let Some(version) = named.or(tree::bound_version(tx, &View::base(), &user)?)
                && hierarchy::configuration(tx, &user, &version)?.component(path).is_some()
            {
                subscribers.push(subscription);
            }
        }
    }
    Ok(subscribers)
}

/// Subscriptions have followed the shared renames that came after `end`, so the happenings up to then do too.
pub(super) fn follow_renames(tx: &Tx, happenings: &mut [Happening], end: Seq) -> Result<()> {
    let later = if happenings.is_empty() { Vec::new() } else { databases::renames_after(tx, end)? };
    happenings.iter_mut().for_each(|happening| happening.path = happening.path.after_all(&later));
    Ok(())
}

pub(super) fn post(tx: &mut Tx, happenings: &[Happening]) -> Result<()> {
    let mut last = tx.seq.0 << 24;
    let mut numbers = || {
        last += 1;
        last
    };
    for happening in happenings {
        let Happening { event, path, version, time, author, .. } = happening;
        // A temporary has left no trace by now.
        if *event != Event::Deletion && versions::find(tx, path, &version.id)?.is_none() {
            continue;
        }
        for subscription in subscribers(tx, path)? {
            let Some(event) = happening.heard_by(&subscription) else { continue };
            let watched = subscription.path;
            let key = if subscription.deferred {
                tables::deferred(&watched).number(numbers())
            } else {
                tables::message(numbers())
            };
            tx.put(
                key,
                &Message {
                    event,
                    path: path.clone(),
                    version: version.id.clone(),
                    author: author.clone(),
                    time: *time,
                    watched,
                },
            )?;
        }
        if *event == Event::Creation && !version.id.db.is_private() {
            let waiting: Vec<_> = path
                .ancestors()
                .chain([path.clone()])
                .map(|watched| tx.scan(&tables::deferred(&watched), Seq::LIVE))
                .collect();
            for row in waiting.into_iter().flatten() {
                let (key, message) = row?;
                tx.remove(key)?;
                tx.put(tables::message(numbers()), &message)?;
            }
        }
    }
    Ok(())
}

/// Puts a message in the inbox for each path, whether or not anybody has asked.
pub fn tell(tx: &mut Tx, event: Event, paths: impl IntoIterator<Item = (ObjectPath, Option<VersionId>)>) -> Result<()> {
    let first = (tx.seq.0 << 24) + tx.changed_rows(table::Messages).count() as u64 + 1;
    for ((path, id), number) in paths.into_iter().zip(first..) {
        let version = id.unwrap_or(VersionId::private(0));
        let message = Message { event, watched: path.clone(), path, version, author: tx.author.into(), time: tx.now };
        tx.put(tables::message(number), &message)?;
    }
    Ok(())
}

/// Oldest first, each with a number that only goes up, from `first` on.
pub fn messages(tx: &Tx, first: u64) -> Result<Vec<(u64, Message)>> {
    let rows = tx.scan_from(&tables::messages(), &tables::message(first), Seq::LIVE);
    rows.map(|row| row.map(|(key, message)| (key.last_number(), message))).collect()
}

pub fn clear_message(tx: &mut Tx, number: u64) -> Result<()> {
    tx.remove(tables::message(number))
}
