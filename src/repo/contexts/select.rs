//! What a path with a selector means.

use super::directories::{directory_changes, view_after};
use super::lifecycle::find_view;
use crate::error::{Result, fail};
use crate::model::{Db, Entry, ObjectPath, Period, Presence, Selector, Version, View, readings};
use crate::repo::transaction::Tx;
use crate::repo::{databases, operations, tree, versions};

#[derive(Debug)]
pub enum Selected {
    /// One version of a file. Here and below, `path` is an earlier name if the rename came later.
    Version { path: ObjectPath, version: Box<Version> },
    /// A file or a directory as some view shows it.
    InView { view: View, path: ObjectPath, entry: Box<Entry> },
    /// The version directory.
    All,
}

impl Selected {
    fn of(path: &ObjectPath, version: Option<Version>) -> Option<Self> {
        version.map(|version| Self::Version { path: path.clone(), version: version.into() })
    }
}

fn in_view(tx: &Tx, view: View, path: &ObjectPath) -> Result<Option<Selected>> {
    Ok(tree::visible(tx, &view, path)?.map(|entry| Selected::InView { view, path: path.clone(), entry: entry.into() }))
}

/// As `in_view`, under the name that `path` had in the view.
fn in_past(tx: &Tx, view: View, path: &ObjectPath) -> Result<Option<Selected>> {
    let name = tree::name_in(tx, &view, path)?;
    in_view(tx, view, &name)
}

/// What `path@selector` stands for in a view.
pub fn select(tx: &Tx, view: &View, path: &ObjectPath, selector: &Selector) -> Result<Option<Selected>> {
    match selector {
        _ if !tree::has_history(tx, view, path)? => Ok(None),
        Selector::All => Ok(Some(Selected::All)),
        Selector::Name(name) => find_view(tx, name)?.map_or(Ok(None), |view| in_past(tx, view, path)),
        Selector::Time(period) => at_time(tx, view, path, period),
        // These reach a file's versions even if its name has since gone to a directory.
        Selector::Exact(id) => under_any_name(tx, path, |name| versions::find(tx, name, id)),
        Selector::DefaultIn(db) => default_in(tx, view, path, db),
        Selector::Checkin(db, number) => after_checkin(tx, path, db, *number),
        Selector::TimeIn(db, period) => after_checkin(tx, path, db, databases::checkin_at(tx, db, period.last)?),
        _ if tree::is_directory(tx, view, path)? => select_directory(tx, view, path, selector),
        Selector::Number(number) => under_any_name(tx, path, |name| versions::numbered(tx, name, *number)),
        Selector::Current => Ok(Selected::of(path, tree::bound_version(tx, view, path)?)),
        Selector::Latest => Ok(Selected::of(path, versions::latest(tx, view, path)?)),
        Selector::Back(steps) => {
            let mut version = tree::bound_version(tx, view, path)?;
            for _ in 0..*steps {
                let Some(child) = version else { break };
                version = versions::find_if(tx, path, child.parents.first())?;
            }
            Ok(Selected::of(path, version))
        }
    }
}

/// `None` if there is no such database, so that a name such as `user@host:c1` stays an ordinary one.
fn after_checkin(tx: &Tx, path: &ObjectPath, db: &Db, number: u64) -> Result<Option<Selected>> {
    if !databases::search_order(tx)?.contains(db) {
        return Ok(None);
    }
    databases::view_after(tx, db, number)?.map_or(Ok(None), |view| in_past(tx, view, path))
}

/// A file's default, even if the file has been removed, or a directory as the database's tree has it now.
fn default_in(tx: &Tx, view: &View, path: &ObjectPath, db: &Db) -> Result<Option<Selected>> {
    let is_dir = match databases::tree_entry(tx, db, path)? {
        Some(entry) => entry.is_dir(),
        None => {
            !db.is_private() && tree::is_directory(tx, view, path)? && versions::default_in(tx, path, db)?.is_none()
        }
    };
    match is_dir {
        true => after_checkin(tx, path, db, databases::last_checkin(tx, db)?),
        false => under_any_name(tx, path, |name| versions::default_in(tx, name, db)),
    }
}

fn under_any_name(
    tx: &Tx,
    path: &ObjectPath,
    find: impl Fn(&ObjectPath) -> Result<Option<Version>>,
) -> Result<Option<Selected>> {
    Ok(match find(path)? {
        None => versions::left_behind(tx, path, find)?.and_then(|(name, version)| Selected::of(&name, Some(version))),
        found => Selected::of(path, found),
    })
}

fn at_time(tx: &Tx, view: &View, path: &ObjectPath, period: &Period) -> Result<Option<Selected>> {
    let then = view.at(operations::seq_at(tx, period)?);
    match in_past(tx, then.clone(), path)? {
        // An imported version may be older than the operation that brought it.
        None if tree::last_entry(tx, &then, path)?.is_none() => {
            let was_there = |version: &Version| version.time <= period.last && version.context.is_none();
            Ok(Selected::of(path, versions::newest_in(tx, path, &crate::model::Db::PRIVATE, was_there)?))
        }
        found => Ok(found),
    }
}

/// The number of the directory's version that a number, `latest` or a step back means.
pub fn directory_number(tx: &Tx, view: &View, dir: &ObjectPath, selector: &Selector) -> Result<Option<usize>> {
    let changes = directory_changes(tx, view, dir)?;
    let mut in_view = (1..=changes.len()).rev().filter(|number| changes[number - 1].is_in(view));
    Ok(match selector {
        Selector::Number(number) => Some(*number as usize).filter(|number| *number <= changes.len()),
        Selector::Back(steps) => in_view.nth(*steps as usize),
        _ => in_view.next(),
    })
}

fn select_directory(tx: &Tx, view: &View, dir: &ObjectPath, selector: &Selector) -> Result<Option<Selected>> {
    if *selector == Selector::Current {
        return in_view(tx, view.at(tx.seq.before()), dir);
    }
    let Some(number) = directory_number(tx, view, dir, selector)? else { return Ok(None) };
    let changes = directory_changes(tx, view, dir)?;
    let then = changes.get(number - 1).map_or(Ok(None), |change| in_view(tx, view_after(tx, change)?, &change.dir))?;
    Ok(then.filter(|then| matches!(then, Selected::InView { entry, .. } if entry.is_dir())))
}

/// Reads `name`, which is not a real entry of `dir`, as a plain name and a selector.
pub fn select_name(tx: &Tx, view: &View, dir: &ObjectPath, name: &[u8]) -> Result<Option<(ObjectPath, Selected)>> {
    for (path, selector) in candidates(dir, name) {
        if let Some(selected) = select(tx, view, &path, &selector)? {
            return Ok(Some((path, selected)));
        }
    }
    Ok(None)
}

/// If `name` is a file's name with a context that is not frozen, that context and the file.
pub fn through_context(tx: &Tx, dir: &ObjectPath, name: &[u8]) -> Result<Option<(View, ObjectPath)>> {
    for (path, selector) in candidates(dir, name) {
        if let Selector::Name(name) = selector
            && let Some(view) = find_view(tx, &name)?.filter(|view| view.own.is_some())
            && versions::object(tx, &path)?.is_some()
            && !tree::is_directory(tx, &view, &path)?
        {
            return Ok(Some((view, path)));
        }
    }
    Ok(None)
}

/// Refuses a new name that would hide a version, present or future, of something in `dir`.
pub fn check_new_name(tx: &Tx, view: &View, dir: &ObjectPath, name: &[u8]) -> Result<()> {
    for (path, selector) in candidates(dir, name) {
        let is_selector = match &selector {
            Selector::Name(name) => find_view(tx, name)?.is_some(),
            other => other.database().map_or(Ok(true), |db| databases::search_order(tx).map(|all| all.contains(db)))?,
        };
        let exists = versions::object(tx, &path)?.is_some()
            || tree::entry(tx, view, &path)?.is_some_and(|entry| entry.is_dir() || entry.presence == Presence::Unsaved);
        if is_selector && exists {
            let name = crate::text::printable(name);
            fail!(
                ReadOnly, "`{name}` is how a version of {path} is named, and versions are read-only";
                "save to {path} itself, or choose a name without that @ suffix"
            );
        }
    }
    Ok(())
}

fn candidates(dir: &ObjectPath, name: &[u8]) -> impl Iterator<Item = (ObjectPath, Selector)> {
    readings(name).into_iter().filter_map(|(plain, selector)| Some((dir.before_selector(&plain)?, selector)))
}
