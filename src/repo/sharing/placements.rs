//! An edit to a database's tree as the changes that a server is sent, and back.
//!
//! Renames come first in an operation, and bring their versions along. What is then at each path comes last.

use std::collections::BTreeSet;

use super::servers::{HIGHEST_NUMBER, change, identity};
use crate::error::{Result, fail};
use crate::model::{
    Change, Db, Entry, Move, Name, ObjectPath, Remarks, Shape, SharedCheckin, SharedOperation, SharedVersion, VersionId,
};
use crate::repo::transaction::Tx;
use crate::repo::{agreement, databases, versions};
use crate::store::decode;

/// The numbers of a `remove` that is not the plain removal of a file.
const OF_DIRECTORY: u32 = 1;
const NO_VERSION_LEFT: u32 = 2;

pub(super) fn move_change(moved: &Move) -> Change {
    Change {
        kind: "move".into(),
        path: moved.to.as_bytes().into(),
        number: moved.number(),
        body: moved.from.as_bytes().into(),
    }
}

pub(super) fn move_in(change: &Change) -> Result<Move> {
    Ok(Move::numbered(ObjectPath::checked(&change.body)?, ObjectPath::checked(&change.path)?, change.number))
}

/// What a tree's row says of a path.
pub(super) fn placement(path: &ObjectPath, entry: &Entry) -> Result<Change> {
    match entry.bound() {
        Some(id) => change("bind", path, id.number, &()),
        None if entry.is_present() => change("directory", path, entry.meta.mode.into(), &()),
        None if entry.presence == databases::WITHDRAWN => change("remove", path, NO_VERSION_LEFT, &()),
        None => change("remove", path, if entry.is_dir() { OF_DIRECTORY } else { 0 }, &()),
    }
}

/// What ends a check-in.
pub(super) fn closing<'a>(
    tx: &Tx,
    rows: impl Iterator<Item = (&'a ObjectPath, &'a Entry)>,
    message: &str,
) -> Result<Vec<Change>> {
    let body = SharedCheckin {
        message: message.into(),
        store: identity(tx)?,
        remarks: Remarks { purged: Vec::new(), ..tx.remarks.clone() },
    };
    rows.map(|(path, entry)| placement(path, entry)).chain([change("checkin", &ObjectPath::root(), 0, &body)]).collect()
}

/// What a check-in says of itself.
pub(super) fn closing_of(operation: &SharedOperation) -> SharedCheckin {
    let given =
        operation.changes.iter().find(|change| change.kind == "checkin").and_then(|change| decode(&change.body).ok());
    given.unwrap_or_else(|| SharedCheckin { message: operation.summary.clone(), ..SharedCheckin::default() })
}

/// Applies a `move`, a `bind`, a `directory` or a `remove`.
pub(super) fn take_placement(tx: &mut Tx, path: &ObjectPath, id: &VersionId, change: &Change) -> Result<()> {
    let db = &id.db;
    if !databases::is_numbered(tx, db)? || !path.can_be_shared() {
        fail!(Invalid, "the tree cannot have {path}");
    }
    match change.kind.as_str() {
        "move" => {
            let moved = move_in(change)?;
            if moved.carried.is_some_and(|[_, last]| u64::from(last) > HIGHEST_NUMBER) {
                fail!(Invalid, "the rename to {path} is malformed");
            }
            agreement::move_in_tree(tx, db, moved)
        }
        "bind" => {
            let version = versions::require(tx, path, id)?;
            databases::make_default(tx, path, id)?;
            databases::place(tx, db, path, Some((Shape::from(&version), id.number)))
        }
        "directory" => databases::place(tx, db, path, Some((Shape::directory(id.number as u16), 0))),
        _ if id.number == NO_VERSION_LEFT => databases::withdraw(tx, db, path),
        _ => databases::hide_in_tree(tx, db, path, id.number == OF_DIRECTORY),
    }
}

/// Once an operation's changes are made. In format 1 the tree follows the defaults, and from then on it has to be told.
pub(super) fn follow_versions(tx: &mut Tx, db: &Db, changes: &[Change]) -> Result<()> {
    let is_numbered = databases::is_numbered(tx, db)?;
    let is_followed =
        |change: &&Change| change.kind == "delete" || (!is_numbered && ["version", "default"].contains(&&*change.kind));
    let paths = changes.iter().filter(is_followed).map(|change| ObjectPath::checked(&change.path));
    for path in paths.collect::<Result<BTreeSet<_>>>()? {
        if !is_numbered {
            databases::follow_default(tx, db, &path)?;
        } else if let Some(id) = databases::tree_entry(tx, db, &path)?.and_then(|entry| entry.version) {
            versions::require(tx, &path, &id)?;
        }
    }
    Ok(())
}

/// The version that a change brings, for the tree or for a branch.
pub(super) fn version_in(change: &Change) -> Option<(ObjectPath, SharedVersion)> {
    let version = match change.kind.as_str() {
        "version" => decode(&change.body).ok()?,
        "draft" => decode::<(Name, SharedVersion)>(&change.body).ok()?.1,
        _ => return None,
    };
    Some((ObjectPath::checked(&change.path).ok()?, version))
}
