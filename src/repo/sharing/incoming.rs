//! Applying an operation from a server. Any member can have written it, so nothing in it is taken on trust: one that is
//! not valid is passed over whole, and reported. Applying one twice changes nothing.

use super::checkouts::take_checkout;
use super::concluding::{Maker, conclude, mark_received};
use super::content::fetch;
use super::evidence::{take_constraint, take_event};
use super::names::take_context;
use super::placements::{closing_of, follow_versions, take_placement, version_in};
use super::postponing::{delete_shared, is_holding};
use super::purging::{clear_purged, take_purge};
use super::servers::{HIGHEST_NUMBER, identity};
use super::tables;
use crate::error::{Kind, Result, fail};
use crate::model::{
    CONTROL_DIR, Change, Configuration, Db, Description, Event, FileKind, LayerId, Lock, Meta, Name, Named, ObjectPath,
    Refers, Remarks, Seq, SharedCheckin, SharedConfiguration, SharedOperation, SharedVersion, Standing, State, Time,
    Verdict, Version, VersionId, View, is_read_by_cadfs,
};
use crate::repo::databases::{self, Signature};
use crate::repo::transaction::{Changed, Repo, Tx};
use crate::repo::{attributes, hierarchy, notices, validation, versions};
use crate::store::{check_size, decode, decode_annexed};
use crate::{sys, text};

const MOST_FAULTS: usize = 20;

/// If it is our own, `sent_at` may be the last record that it was worked out from.
pub(super) fn receive(repo: &Repo, db: &Db, operation: &SharedOperation, sent_at: Option<Seq>) -> Result<Changed> {
    // These are read under locks, and so cannot wait to be fetched.
    let versions = operation.changes.iter().filter_map(version_in);
    let needed = versions.filter(|(path, version)| {
        version.content.size <= 1 << 20 && (is_read_by_cadfs(path.name()) || version.kind == FileKind::Symlink)
    });
    match fetch(repo, &needed.map(|(_, version)| version.content).collect::<Vec<_>>(), &|_| ()) {
        Err(error) if error.kind == Kind::Damaged => log::warn!("{error}"),
        other => drop(other?),
    }
    let author = text::excerpt(operation.author.as_bytes());
    let place = &operation.place;
    let advance = |tx: &mut Tx, fault: Option<String>| {
        databases::edit_attachment(tx, db, |attachment| {
            attachment.seen = place.clone();
            attachment.ahead.retain(|own| own.seq > place.seq);
            attachment.faults.extend(fault);
            attachment.faults.drain(..attachment.faults.len().saturating_sub(MOST_FAULTS));
        })
    };
    let mut is_valid = false;
    let applied = repo.change_gently(&author, |tx| {
        is_valid = false;
        if !databases::attachment(tx, db)?.is_some_and(|attachment| attachment.ahead.contains(place)) {
            let SharedCheckin { message, store, remarks } = closing_of(operation);
            tx.remarks = Remarks { purged: Vec::new(), ..remarks };
            tx.is_held_back = is_holding(tx, db)?;
            operation.changes.iter().try_for_each(|change| apply(tx, db, change, operation.time))?;
            follow_versions(tx, db, &operation.changes)?;
            let edits = databases::tree_edits(tx)?;
            edits.iter().try_for_each(|edit| edit.check(tx))?;
            // What goes wrong from here on is this store's alone. Passing over it would part its tree from the others'.
            is_valid = true;
            let sign = |_: &Tx, _: &Db| {
                Ok(Signature { author: author.clone(), time: operation.time, message: message.clone() })
            };
            let maker = if store == identity(tx)? { Maker::UsEarlier(sent_at) } else { Maker::Colleague };
            conclude(tx, &edits, maker, sign)?;
            clear_purged(tx)?;
            if operation.changes.iter().any(|change| change.kind != "checkout") {
                mark_received(tx, format!("from {db}: {}", text::excerpt(operation.summary.as_bytes())))?;
            }
        }
        advance(tx, None)
    });
    let error = match applied {
        Err(error) if !is_valid && !matches!(error.kind, Kind::Io | Kind::NoSpace | Kind::Offline) => error,
        other => return Ok(other?.1),
    };
    let fault = format!("operation {} by {author} is not valid, and was passed over: {}", place.seq, error.cause());
    log::warn!("{db}: {fault}");
    let ((), changed) = repo.change("", |tx| {
        // The server has given these numbers out all the same.
        for change in operation.changes.iter().filter(|change| ["version", "draft", "move"].contains(&&*change.kind)) {
            let last = change.number as u32;
            if let Ok(path) = ObjectPath::checked(&change.path)
                && (1..=HIGHEST_NUMBER).contains(&last.into())
            {
                see_number(tx, &path, db, last)?;
            }
        }
        advance(tx, Some(fault))
    })?;
    Ok(changed)
}

/// Returns whether no version here has had the number.
fn see_number(tx: &mut Tx, path: &ObjectPath, db: &Db, number: u32) -> Result<bool> {
    versions::edit_object(tx, path, |object| {
        let is_first = object.numbers.values().all(|last| *last < number);
        object.numbers.entry(db.clone()).and_modify(|last| *last = number.max(*last)).or_insert(number);
        is_first
    })
}

/// With `branch`, it is only for the shared context or label of that name.
fn add_shared(
    tx: &mut Tx,
    path: &ObjectPath,
    id: VersionId,
    shared: SharedVersion,
    branch: Option<Name>,
) -> Result<()> {
    let SharedVersion { time, message, kind, content, .. } = shared;
    let is_earlier = |number: &u32| (1..id.number).contains(number);
    check_size(content.size)?;
    if kind == FileKind::Directory
        || content.holes > content.size
        || !shared.parents.iter().chain(&shared.alternative_to).all(is_earlier)
    {
        fail!(Invalid, "{path}@{id} is malformed");
    }
    if versions::find(tx, path, &id)?.is_some() {
        return Ok(());
    }
    let is_ours = shared.store == identity(tx)?;
    let origin = shared.origin.filter(|origin| is_ours || !origin.db.is_private());
    let source = versions::find_if(tx, path, origin.as_ref())?
        .filter(|source| source.content == content && (source.id.db != id.db || source.is_on_branch()));
    let sibling = |number| VersionId { db: id.db.clone(), number };
    let version = Version {
        seq: tx.seq,
        time,
        author: tx.author.into(),
        message,
        state: if id.db == Db::PUBLIC { State::Released } else { State::Working },
        parents: shared.parents.into_iter().map(sibling).collect(),
        // A colleague's devices and set-user-ID bits do not become ours.
        kind: if matches!(kind, FileKind::CharDevice(_) | FileKind::BlockDevice(_)) { FileKind::File } else { kind },
        content,
        meta: Meta::new(shared.mode & 0o777, sys::own_uid(), sys::own_gid(), time),
        file: source
            .as_ref()
            .map_or(tx.new_file(&path.with_suffix(&id.number.to_string()).unwrap_or(path.clone())), |source| {
                source.file
            }),
        context: branch.map(|name| (name, LayerId::BRANCH)),
        unfilled: false,
        owns_number: see_number(tx, path, &id.db, id.number)?,
        origin: source.as_ref().map(|source| source.id.clone()),
        copies: Vec::new(),
        alternative_to: shared.alternative_to.map(sibling),
        id,
    };
    databases::install_copy(tx, path, &version, source)
}

fn change_version(tx: &mut Tx, path: &ObjectPath, version: Version, Change { kind, body, .. }: &Change) -> Result<()> {
    let id = &version.id.clone();
    let db = &version.id.db.clone();
    let mut is_private = false;
    match kind.as_str() {
        "delete" | "parents" if version.state == State::Released => {
            fail!(Invalid, "it would change the release {path}@{id}")
        }
        "delete" => return delete_shared(tx, path, id),
        "parents" => {
            let parents = decode::<Vec<u32>>(body)?
                .into_iter()
                .filter(|number| *number < id.number)
                .map(|number| VersionId { db: db.clone(), number });
            return versions::put(tx, path, &Version { parents: parents.collect(), ..version })
                .and_then(|()| databases::reflag(tx, path));
        }
        "configuration" => {
            let SharedConfiguration { written, components, removed, definitions, constraints } = decode(body)?;
            let mut components = components.renaming(&Db::THIS, db);
            let blank = Configuration::empty(&version, View::base().at(version.seq));
            components
                .iter_mut()
                .filter(|part| part.approved.as_ref().is_some_and(|seen| seen.id.db.is_private()))
                .for_each(|part| part.approved = None);
            components.each_id(path, &mut |_, id| is_private |= id.db.is_private());
            hierarchy::put_configuration(
                tx,
                path,
                &version,
                &Configuration { written, components, removed, definitions, constraints, ..blank },
            )?;
        }
        "description" => {
            let description = decode::<Description>(body)?.renaming(&Db::THIS, db);
            is_private = description.links.iter().chain(&description.schema).any(|link| link.id.db.is_private());
            attributes::put_description(tx, path, &version, description)?;
        }
        "constraint" => take_constraint(tx, path, &version, decode(body)?)?,
        _ => {
            let (mut verdicts, grounds): (Vec<Verdict>, _) = decode_annexed(body)?;
            for verdict in verdicts.iter_mut() {
                verdict.events.clear();
                match &mut verdict.standing {
                    Standing::Proved => {}
                    Standing::Waived { by, .. } if kind == "waiver" => *by = tx.author.into(),
                    _ => fail!(Invalid, "the evidence for {path}@{id} is not proof"),
                }
            }
            validation::keep_evidence(tx, &Named::new(path, id), verdicts, grounds)?;
        }
    }
    if is_private {
        fail!(Invalid, "{path}@{id} would refer to a private version");
    }
    Ok(())
}

fn take_unlock(tx: &mut Tx, db: &Db, path: &ObjectPath) -> Result<()> {
    let role = databases::author_in(tx, db)?;
    let was_ours = databases::lock_on(tx, path)?.is_some_and(|lock| lock.path == *path && lock.user == role);
    // A journal that is read again has old news.
    if was_ours && tx.author != role && !databases::is_being_read(tx, db)? {
        notices::tell(tx, Event::BrokenLock, [(path.clone(), None)])?;
    }
    databases::drop_lock(tx, path)
}

fn apply(tx: &mut Tx, db: &Db, change: &Change, time: Time) -> Result<()> {
    let Change { kind, body, .. } = change;
    let path = &ObjectPath::checked(&change.path)?;
    let id = VersionId { db: db.clone(), number: change.number.min(HIGHEST_NUMBER) as u32 };
    let holds_locks = |tx: &Tx| {
        Ok::<_, crate::error::Error>(databases::lock_keeper(tx, path)?.is_some_and(|keeper| keeper.db == *db))
    };
    match kind.as_str() {
        "event" => take_event(tx, db, body),
        "context" | "label" => take_context(tx, db, &path.to_text(), change),
        "checkin" | "hold" | "shred" => Ok(()),
        "lock" | "unlock" if !holds_locks(tx)? => Ok(()),
        "lock" => {
            let (host, time, message): (String, _, _) = decode(body)?;
            databases::take_lock(
                tx,
                &Lock {
                    path: path.clone(),
                    user: tx.author.into(),
                    host: text::excerpt(host.as_bytes()),
                    time,
                    message,
                },
            )
        }
        "unlock" => take_unlock(tx, db, path),
        _ if path.is_root() || path.as_bytes().split(|&byte| byte == b'/').next() == Some(CONTROL_DIR.as_bytes()) => {
            fail!(Invalid, "{path} cannot be an object")
        }
        "checkout" => take_checkout(tx, path, id, decode(body)?),
        "version" if id.number > 0 => add_shared(tx, path, id, decode(body)?, None),
        "draft" if id.number > 0 && *db != Db::PUBLIC => {
            let (name, version) = decode(body)?;
            add_shared(tx, path, id, version, Some(name))
        }
        "move" | "bind" | "directory" | "remove" => take_placement(tx, path, &id, change),
        "purge" => take_purge(tx, Named::new(path, &id), decode(body)?, tx.author, time),
        "object" => attributes::take_object(tx, path, &id, decode(body)?),
        "default" => versions::set_rule(tx, path, db, decode(body)?),
        "delete" | "parents" | "configuration" | "description" | "constraint" | "evidence" | "waiver" => {
            versions::find(tx, path, &id)?.map_or(Ok(()), |version| change_version(tx, path, version, change))
        }
        _ => fail!(Invalid, "there is no such kind of change"),
    }
}

/// Whether the operation came from a server.
pub fn was_received(tx: &Tx, seq: Seq) -> Result<bool> {
    Ok(tx.get(&tables::received(seq))?.is_some())
}
