//! Coming from format 1, whose operations become a database's first check-ins.
//!
//! They are worked out from the operations alone, so every store comes to the same ones whenever it does this.

use std::collections::{BTreeMap, HashSet};

use super::concluding::show_new_tree;
use super::holds;
use super::labels::review_earlier;
use super::placements::version_in;
use super::servers::{ATTEMPTS, Observer, Server, change, each_operation, token};
use crate::error::{Result, fail};
use crate::model::{
    Change, Db, Deed, EarlierOperation, EarlierTree, FileKind, Name, Named, ObjectPath, Place, Placed, Shape,
    SharedConfiguration, SharedOperation, SharedVersion, VersionId,
};
use crate::remote::{FORMAT, Remote};
use crate::repo::databases::{self, Signature};
use crate::repo::transaction::{Repo, Tx};
use crate::repo::{agreement, versions};
use crate::store::decode;
use crate::sys::random::Random;
use crate::text;

fn deed(change: &Change) -> Option<(ObjectPath, Deed)> {
    let path = ObjectPath::checked(&change.path).ok()?;
    let number = u32::try_from(change.number).ok()?;
    Some((
        path,
        match change.kind.as_str() {
            "version" => {
                let version =
                    decode::<SharedVersion>(&change.body).ok().filter(|version| version.kind != FileKind::Directory)?;
                let shape = Shape::new(version.kind, version.mode, version.content);
                Deed::Made { number, shape, is_alternative: version.alternative_to.is_some() }
            }
            "delete" => Deed::Deleted(number),
            "default" => Deed::Chose(decode(&change.body).ok()?),
            _ => return None,
        },
    ))
}

fn earlier(operation: &SharedOperation) -> EarlierOperation {
    let given = operation.changes.iter().find_map(version_in).map(|(_, version)| version.message);
    EarlierOperation {
        author: text::excerpt(operation.author.as_bytes()),
        time: operation.time,
        message: given.unwrap_or_else(|| operation.summary.clone()),
        deeds: operation.changes.iter().filter_map(deed).collect(),
    }
}

/// Format 1 had no removals.
fn put(tx: &mut Tx, db: &Db, path: &ObjectPath, placed: Option<Placed>) -> Result<()> {
    if placed.is_some() { databases::place(tx, db, path, placed) } else { databases::withdraw(tx, db, path) }
}

/// Builds a database's tree anew, with a record for each check-in. The old one goes on showing, so after a kill this
/// is simply done again.
pub fn rebuild_tree(repo: &Repo, db: &Db, operations: &[EarlierOperation], is_numbered: bool) -> Result<()> {
    repo.change("", |tx| databases::restart_tree(tx, db, is_numbered))?;
    let mut tree = EarlierTree::default();
    for operation in operations {
        let changed = tree.advance(operation);
        if is_numbered && !changed.is_empty() {
            repo.change("", |tx| {
                changed.iter().try_for_each(|path| put(tx, db, path, tree.placed.get(path).copied()))?;
                let Some(edit) = databases::tree_edits(tx)?.pop() else { return Ok(()) };
                let EarlierOperation { author, time, message, .. } = operation;
                databases::record_checkin(
                    tx,
                    &edit,
                    Signature { author: author.clone(), time: *time, message: message.clone() },
                )
                .map(drop)
            })?;
        }
    }
    let finish = |tx: &mut Tx| {
        for (path, &(shape, number)) in &tree.placed {
            // Its operation may have been passed over.
            let is_here = shape.is_dir() || versions::find(tx, path, &VersionId { db: db.clone(), number })?.is_some();
            put(tx, db, path, is_here.then_some((shape, number)))?;
        }
        Ok(())
    };
    repo.change("", finish).map(drop)
}

/// Takes the operation that says that the server has been upgraded.
pub(super) fn take_upgrade(repo: &Repo, db: &Db, server: &Server, upgrade: &Place, observer: Observer) -> Result<()> {
    let mut operations = Vec::new();
    let mut labels = Vec::new();
    server.each_operation(&Place::default(), Some(upgrade.seq - 1), &[], |operation| {
        operations.push(earlier(operation));
        labels.extend(operation.changes.iter().filter(|change| change.kind == "label").cloned());
        Ok(())
    })?;
    let is_shown = !databases::is_being_read(&repo.read(), db)?;
    repo.change("", |tx| if is_shown { agreement::keep_removals_private(tx, db) } else { Ok(()) })?;
    for label in &labels {
        (observer.changed)(&repo.change("", |tx| review_earlier(tx, db, label))?.1);
    }
    rebuild_tree(repo, db, &operations, true)?;
    repo.change("", |tx| databases::edit_attachment(tx, db, |attachment| attachment.seen = upgrade.clone()))?;
    // Private edits follow the renames that come next only if the tree is showing by then.
    if is_shown { show_new_tree(repo, db, observer) } else { Ok(()) }
}

/// What a server of format 1 has never been told: its tree, and what holds its versions.
#[derive(Default)]
struct Survey {
    tree: EarlierTree,
    checkins: u64,
    standing: HashSet<(ObjectPath, u32)>,
    holders: BTreeMap<String, BTreeMap<ObjectPath, u32>>,
}

impl Survey {
    fn take(&mut self, operation: &SharedOperation) {
        self.checkins += u64::from(!self.tree.advance(&earlier(operation)).is_empty());
        for change in &operation.changes {
            self.take_holds(change);
        }
    }

    fn take_holds(&mut self, change: &Change) -> Option<()> {
        let path = ObjectPath::checked(&change.path).ok()?;
        let number = u32::try_from(change.number).ok()?;
        match change.kind.as_str() {
            "version" => drop(self.standing.insert((path, number))),
            "delete" => {
                self.holders.remove(&holds::composite(&path, number));
                self.standing.remove(&(path, number));
            }
            "configuration" => {
                let components = decode::<SharedConfiguration>(&change.body).ok()?.components;
                self.holders.insert(holds::composite(&path, number), holds::fixed(&components, &Db::THIS));
            }
            kind @ ("context" | "label") => {
                let name = Name::parse(&path.to_text()).ok()?;
                let pins = decode::<Vec<Named>>(&change.body).ok()?.into_iter().filter(|pin| pin.id.db == Db::THIS);
                let holder = if kind == "label" { holds::label(&name) } else { holds::context(&name) };
                self.holders.insert(holder, pins.map(|pin| (pin.path, pin.id.number)).collect());
            }
            _ => {}
        }
        Some(())
    }

    fn changes(&self) -> Result<Vec<Change>> {
        let mut changes = vec![change("upgrade", &ObjectPath::root(), FORMAT, &())?];
        for (path, (shape, number)) in &self.tree.placed {
            changes.push(if shape.is_dir() {
                change("directory", path, shape.mode.into(), &())
            } else {
                change("bind", path, *number, &())
            }?);
        }
        for (holder, held) in &self.holders {
            let standing = held.iter().filter(|(path, number)| self.standing.contains(&((*path).clone(), **number)));
            changes.extend(standing.map(|(path, number)| holds::hold(holder, path, *number)));
        }
        Ok(changes)
    }
}

/// Moves a server on from format 1, and returns how many check-ins its operations have become. `None` if it has
/// the present format already.
pub fn upgrade_server(remote: &dyn Remote, random: &dyn Random) -> Result<Option<u64>> {
    let mut survey = Survey::default();
    let mut seen = Place::default();
    for _ in 0..ATTEMPTS {
        if remote.about()?.format == FORMAT {
            return Ok(None);
        }
        seen = each_operation(remote, &seen, None, |operation| {
            survey.take(operation);
            Ok(())
        })?;
        if remote.upgrade(token(random), &seen, &survey.changes()?)?.is_some() {
            return Ok(Some(survey.checkins));
        }
    }
    fail!(Busy, "others kept checking in, so the server is as it was"; "try again at a quieter time")
}
