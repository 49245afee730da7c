//! Optional locks, for files that cannot be merged. A lock on a directory covers everything beneath it.

use super::attachments::holder_name;
use super::framing::check_changeable;
use super::tables;
use crate::error::{Result, fail};
use crate::model::{Lock, ObjectPath, VersionId, View};
use crate::repo::transaction::Tx;
use crate::repo::{tree, versions};

fn refuse<T>(lock: &Lock) -> Result<T> {
    let Lock { path, user, host, time, .. } = lock;
    fail!(
        Denied, "{path} is locked by {user} on {host}, since {time}";
        "ask {user} to unlock it; an administrator can break the lock with `cadfs unlock --force {path:#}`"
    )
}

pub fn locks(tx: &Tx) -> Result<Vec<Lock>> {
    tx.values(&tables::locks())
}

/// The lock on the path, or on the nearest directory above it.
pub fn lock_on(tx: &Tx, path: &ObjectPath) -> Result<Option<Lock>> {
    let mut covering = std::iter::once(path.clone()).chain(path.ancestors());
    covering.find_map(|path| tx.get(&tables::locks().path(&path)).transpose()).transpose()
}

/// As `check_lock_for`, for the operation's author.
pub fn check_lock(tx: &Tx, path: &ObjectPath) -> Result<()> {
    check_lock_for(tx, tx.author, path)
}

/// Refuses if someone other than `user` has locked the path or a directory above it.
pub fn check_lock_for(tx: &Tx, user: &str, path: &ObjectPath) -> Result<()> {
    match lock_on(tx, path)? {
        Some(lock) if lock.user != holder_name(tx, user, &lock.path)? => refuse(&lock),
        _ => Ok(()),
    }
}

/// Whether `user` may start a save to `path`. A save is refused before it begins or not at all.
pub fn check_savable(tx: &Tx, view: &View, user: &str, path: &ObjectPath) -> Result<()> {
    if view.is_scratch() {
        return Ok(());
    }
    check_lock_for(tx, user, path)?;
    check_changeable(tx, view, path)?;
    if versions::object(tx, path)?.is_none_or(|object| object.currency.is_none()) {
        return Ok(());
    }
    let parent: Option<VersionId> = tree::last_entry(tx, view, path)?.and_then(|entry| entry.version);
    parent.map_or(Ok(()), |parent| versions::check_currency(tx, path, &parent))
}

pub fn lock(tx: &mut Tx, path: &ObjectPath, message: &str) -> Result<()> {
    let user = holder_name(tx, tx.author, path)?;
    let overlaps = |lock: &&Lock| lock.path.is_within(path) || path.is_within(&lock.path);
    if let Some(lock) = locks(tx)?
        .iter()
        .filter(overlaps)
        .find(|lock| holder_name(tx, tx.author, &lock.path).is_ok_and(|own| lock.user != own))
    {
        return refuse(lock);
    }
    let host = tx.repo.surroundings.host.clone();
    tx.put(tables::locks().path(path), &Lock { path: path.clone(), user, host, time: tx.now, message: message.into() })
}

/// Returns the paths of the locks that were somebody else's.
pub fn unlock(tx: &mut Tx, path: &ObjectPath, force: bool) -> Result<Vec<ObjectPath>> {
    let locks: Vec<_> = self::locks(tx)?.into_iter().filter(|lock| lock.path.is_within(path)).collect();
    match lock_on(tx, path)? {
        _ if !locks.is_empty() => {}
        Some(Lock { path: dir, .. }) => {
            let flag = if force { " --force" } else { "" };
            fail!(NotFound, "{path} is locked as part of {dir}"; "`cadfs unlock{flag} {dir:#}`")
        }
        None => fail!(NotFound, "{path} is not locked"; "`cadfs status` lists the locks"),
    }
    let mut broken = Vec::new();
    for lock in locks {
        let is_own = lock.user == holder_name(tx, tx.author, &lock.path)?;
        if !is_own && !force {
            return refuse(&lock);
        }
        tx.remove(tables::locks().path(&lock.path))?;
        broken.extend((!is_own).then_some(lock.path));
    }
    Ok(broken)
}

/// Records a lock that a server has granted.
pub fn take_lock(tx: &mut Tx, lock: &Lock) -> Result<()> {
    tx.put(tables::locks().path(&lock.path), lock)
}

/// Drops a lock whoever holds it, since a server has.
pub fn drop_lock(tx: &mut Tx, path: &ObjectPath) -> Result<()> {
    tx.remove(tables::locks().path(path))
}
