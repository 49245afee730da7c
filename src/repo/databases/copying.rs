//! Copying versions into a shared database.

use std::collections::BTreeSet;

use super::attachments::author_in;
use super::checkouts::clear_checkouts;
use super::flags::{reflag, unseen_in};
use super::locks::check_lock;
use super::trees::{bind_in_tree, follow_default, is_numbered, is_removed, tree_version};
use crate::error::{Error, Kind, Result, fail};
use crate::model::{Db, Entry, ObjectPath, State, Version, VersionId, View};
use crate::repo::transaction::Tx;
use crate::repo::{tree, versions};

/// Where a checked-in version goes in the target's derivation graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placement {
    /// After the version it was based on, which must still be the target's default.
    Successor,
    /// After the version it was based on, leaving the default where it is.
    Alternative,
    ChildOf(u32),
    /// After what the target binds, whether or not it was based on that.
    Overruling,
    /// As `Alternative`, for what a server has lost. A file that either side has removed stays out of the tree.
    PutBack,
}

/// A version that is to be checked in.
pub struct Going {
    pub path: ObjectPath,
    pub version: Version,
    pub placement: Placement,
}

/// A version with the copy that stands for it in a shared database.
pub struct Copied {
    pub path: ObjectPath,
    pub source: VersionId,
    pub copy: VersionId,
}

pub struct CheckIn<'a> {
    pub to: &'a Db,
    pub placement: Placement,
    pub message: &'a str,
    /// The reason for releasing what is not proved.
    pub waiver: Option<&'a str>,
    /// The files that go in as `Overruling`, since their bases have been looked at already.
    pub settled: &'a BTreeSet<ObjectPath>,
}

impl<'a> CheckIn<'a> {
    /// With no message and no waiver.
    pub fn plain(to: &'a Db, placement: Placement) -> Self {
        static NONE: BTreeSet<ObjectPath> = BTreeSet::new();
        Self { to, placement, message: "", waiver: None, settled: &NONE }
    }
}

/// Copies all the versions in, each placed as it says, or none.
pub fn check_in(tx: &mut Tx, versions: &[Going], request: &CheckIn) -> Result<Vec<Copied>> {
    let to = request.to;
    let mut done = Vec::new();
    let mut overtaken = String::new();
    for Going { path, version, placement } in versions {
        let is_settled = *placement == Placement::Successor && request.settled.contains(path);
        let request = &CheckIn { placement: if is_settled { Placement::Overruling } else { *placement }, ..*request };
        let version = versions::require(tx, path, &version.id)?;
        if version.state == State::Released && *to != Db::PUBLIC {
            let id = &version.id;
            fail!(Refused, "{path}@{id} is released, and cannot go back to {to}"; "`cadfs checkout {path:#}@{id}` first");
        }

        check_lock(tx, path)?;
        match unseen_in(tx, path, &version.id, to)? {
            Some(Version { id, author, time, .. }) if request.placement == Placement::Successor => {
                let base = versions::base_in(tx, path, &version.id, to)?;
                let base = base.map_or("was made separately".into(), |base| format!("is based on {base}"));
                overtaken += &format!("\n  {path}@{} {base}, but {author} checked in {id} at {time}", version.id);
            }
            unseen => {
                let source = version.id.clone();
                done.push(Copied { path: path.clone(), source, copy: copy_in(tx, path, version, request, unseen)? });
            }
        }
    }
    if !overtaken.is_empty() {
        return Err(Error::new(Kind::Refused, format!("{to} has moved on, so nothing was checked in:{overtaken}"))
            .hint(format!(
                "combine the two with `cadfs merge PATH PATH@{to}:`, and check in; or add --alternative or \
             --as-child-of N; or put yours in its place with --ours; or drop it with `cadfs discard PATH`"
            )));
    }
    Ok(done)
}

/// Whether the request names another parent than the copy that the target already has.
pub fn is_placed_anew(tx: &Tx, path: &ObjectPath, copy: Option<&VersionId>, request: &CheckIn) -> Result<bool> {
    let Placement::ChildOf(number) = request.placement else { return Ok(false) };
    Ok(versions::find_if(tx, path, copy)?.is_some_and(|copy| copy.parents.iter().all(|parent| parent.number != number)))
}

fn copy_in(
    tx: &mut Tx,
    path: &ObjectPath,
    source: Version,
    request: &CheckIn,
    unseen: Option<Version>,
) -> Result<VersionId> {
    let to = request.to;
    let parent = match request.placement {
        Placement::ChildOf(number) => Some(versions::require(tx, path, &VersionId { db: to.clone(), number })?.id),
        _ if unseen.is_some() && request.placement != Placement::Overruling => {
            versions::base_in(tx, path, &source.id, to)?
        }
        _ => tree_version(tx, to, path)?.map(|bound| bound.id).or(versions::base_in(tx, path, &source.id, to)?),
    };
    // A release that is made again with other components does not stand for the first.
    let is_again = source.id.db == Db::PUBLIC;
    let is_beside = matches!(request.placement, Placement::Alternative | Placement::PutBack);
    let (number, owns_number) = versions::edit_object(tx, path, |object| object.take_number(to))?;
    let copy = Version {
        id: VersionId { db: to.clone(), number },
        seq: tx.seq,
        time: tx.now,
        author: author_in(tx, to)?,
        message: if request.message.is_empty() && source.id.db.is_set_aside_from(to) {
            source.message.clone()
        } else {
            request.message.into()
        },
        state: if *to == Db::PUBLIC { State::Released } else { State::Working },
        parents: parent.into_iter().collect(),
        context: None,
        unfilled: false,
        owns_number,
        origin: (!is_again).then(|| source.id.clone()),
        copies: Vec::new(),
        alternative_to: unseen.filter(|_| is_beside).map(|default| default.id),
        ..source.clone()
    };
    install_copy(tx, path, &copy, (!is_again).then_some(source))?;
    let is_shown = |entry: Option<Entry>| entry.is_some_and(|entry| !entry.is_dir());
    let stays_out = request.placement == Placement::PutBack
        && (!is_shown(tree::entry(tx, &View::base(), path)?) || is_removed(tx, to, path)?);
    // In format 1 only an administrator may move the default of a release on.
    if copy.alternative_to.is_some() || stays_out || (*to == Db::PUBLIC && !is_numbered(tx, to)?) {
        follow_default(tx, to, path)?;
    } else {
        bind_in_tree(tx, path, &copy)?;
    }
    Ok(copy.id)
}

/// Records a new shared version, and ties it to its source if that is in this store.
pub fn install_copy(tx: &mut Tx, path: &ObjectPath, copy: &Version, source: Option<Version>) -> Result<()> {
    versions::put(tx, path, copy)?;
    if let Some(mut source) = source {
        source.copies.push(copy.id.clone());
        // What was checked in as the version that is set aside is now checked in as this one.
        if let Some(mut first) =
            versions::find_if(tx, path, source.origin.as_ref().filter(|_| source.id.db.is_set_aside_from(&copy.id.db)))?
        {
            first.copies.push(copy.id.clone());
            versions::put(tx, path, &first)?;
        }
        let state = if source.state == State::Transient { State::Working } else { source.state };
        versions::put(tx, path, &Version { state, unfilled: false, ..source.clone() })?;
        clear_checkouts(tx, path, |tx, checkout| {
            versions::find(tx, path, &checkout.copy)?
                .map_or(Ok(true), |taken| versions::descends(tx, path, &source.id, &taken))
        })?;
    }
    reflag(tx, path)
}
