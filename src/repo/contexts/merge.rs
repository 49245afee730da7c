//! Merging a context's own changes into another context.
//!
//! Where both sides changed a file, the caller may combine the two. Otherwise one side's version wins whole.

use super::lifecycle::{require, view};
use crate::error::{Error, Kind, Result, fail};
use crate::model::{Context, Db, DefaultRule, Entry, Name, ObjectPath, Presence, Seq, Shape, Version, View};
use crate::repo::transaction::Tx;
use crate::repo::{databases, tree, versions};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// The context being merged.
    Source,
    /// The context being merged into.
    Target,
}

pub struct Merged {
    /// The files that changed in the target.
    pub changed: Vec<ObjectPath>,
    /// The files that had versions before a pattern came to ignore them, and were left out.
    pub ignored: Vec<ObjectPath>,
}

/// Given our version of a file and theirs, what the two make together, if they can be combined.
pub type Combiner<'a> = &'a mut dyn FnMut(&Tx, &ObjectPath, [&Version; 2]) -> Result<Option<Entry>>;

struct Merge<'a> {
    combine: Combiner<'a>,
    source: Context,
    target: View,
    winner: Option<Side>,
    conflicts: Vec<ObjectPath>,
    merged: Vec<ObjectPath>,
}

impl Merge<'_> {
    /// Notes a conflict, and says whether the source's change goes ahead.
    fn source_wins(&mut self, path: &ObjectPath) -> bool {
        self.conflicts.push(path.clone());
        self.winner == Some(Side::Source)
    }
}

/// Brings the source's own changes into the target. Without a `winner`, a path that both changed stops it.
/// With `keeps_source`, the source still has them as changes afterwards.
pub fn merge(
    tx: &mut Tx,
    source: &Name,
    target: &Name,
    winner: Option<Side>,
    keeps_source: bool,
    combine: Combiner,
) -> Result<Merged> {
    let source = require(tx, source)?;
    let target = view(tx, target)?;
    let name = source.name.clone();
    if source.is_label {
        fail!(Refused, "`{name}` is a label, which has no changes of its own"; "`cadfs restore DIR@{name}` brings it back");
    }
    if name == target.name {
        fail!(Invalid, "`{name}` cannot be merged into itself"; "name another context with --into");
    }
    target.writable()?;
    let rows = tree::rows(tx, source.own, source.frozen.unwrap_or(Seq::LIVE));
    let mut rows = rows.collect::<Result<Vec<_>>>()?;
    rows.retain(|(_, entry)| entry.is_shared());
    let ignored = tree::take_ignored(tx, &source.view(), &mut rows)?;
    let mut merge = Merge { combine, source, target, winner, conflicts: Vec::new(), merged: Vec::new() };
    // Removals go first, from the inside out, to clear the way for what replaces them.
    let removals = rows.iter().rev().filter(|(_, entry)| !entry.is_present());
    for (path, entry) in removals.chain(rows.iter().filter(|(_, entry)| entry.is_present() && !entry.implied)) {
        merge_entry(tx, &mut merge, path, entry)?;
    }
    if winner.is_none() && !merge.conflicts.is_empty() {
        let into = &merge.target.name;
        let list = merge.conflicts.iter().map(|path| format!("\n  {path}"));
        let message = format!(
            "`{name}` and `{into}` have both changed these, so nothing was merged:{}",
            list.collect::<String>()
        );
        return Err(Error::new(Kind::Refused, message).hint(format!(
            "add --combine to merge each file, --theirs to take the versions of `{name}`, or --ours to keep those of `{into}`; both stay in the history"
        )));
    }
    if merge.source.frozen.is_none() && !keeps_source {
        rows.iter().rev().try_for_each(|(path, entry)| settle_source(tx, &merge, path, entry))?;
    }
    Ok(Merged { changed: merge.merged, ignored })
}

fn merge_entry(tx: &mut Tx, merge: &mut Merge, path: &ObjectPath, theirs: &Entry) -> Result<()> {
    let target = merge.target.clone();
    let ours = tree::entry(tx, &target, path)?;
    if theirs.is_dir() && ours.as_ref().is_none_or(|ours| ours.is_dir()) {
        return merge_directory(tx, merge, path, theirs, ours);
    }
    let our_version = ours.as_ref().and_then(Entry::bound);
    if !theirs.is_dir() && (theirs.bound() == theirs.base.as_ref() || theirs.bound() == our_version) {
        return Ok(());
    }
    // A branch's change may have been merged already, here or by a colleague.
    let is_shared = our_version.into_iter().chain(theirs.bound()).any(|id| !id.db.is_private());
    if is_shared && theirs.is_present() && ours.as_ref().map(Shape::from) == Some(theirs.into()) {
        return Ok(());
    }
    let our_version = versions::find_if(tx, path, our_version)?;
    let their_version = versions::find_if(tx, path, theirs.bound())?;
    let is_unchanged = match (&our_version, versions::find_if(tx, path, theirs.base.as_ref())?) {
        (Some(ours), Some(base)) if ours.content == base.content && ours.meta.mode == base.meta.mode => true,
        (Some(ours), _) => theirs.bound().map_or(Ok(false), |id| versions::descends(tx, path, id, ours))?,
        (None, _) => theirs.base.is_none() && ours.is_none(),
    };
    let is_blocked = theirs.is_present() && tree::make_way(tx, &target, path).is_err();
    if let (Some(ours), Some(theirs), false) = (&our_version, &their_version, is_unchanged || is_blocked)
        && let Some(combined) = (merge.combine)(tx, path, [ours, theirs])?
    {
        merge.merged.push(path.clone());
        return adopt(tx, merge, path, theirs.clone(), our_version, Some(combined));
    }
    if (!is_unchanged || is_blocked) && !merge.source_wins(path) {
        return Ok(());
    }
    merge.merged.push(path.clone());
    if let Some(ours) = ours.filter(|ours| ours.is_dir() || their_version.is_none()) {
        tree::hide_tree(tx, &target, path, ours, if theirs.is_present() { Presence::Moved } else { theirs.presence })?;
    }
    if theirs.is_present() {
        tree::provide_directories(tx, &target, path, true)?;
    }
    match their_version {
        Some(version) => adopt(tx, merge, path, version, our_version.filter(|_| !is_unchanged), None),
        None if theirs.is_present() => tree::set_entry(tx, &target, path, theirs.clone()).map(drop),
        None => Ok(()),
    }
}

fn merge_directory(
    tx: &mut Tx,
    merge: &mut Merge,
    path: &ObjectPath,
    theirs: &Entry,
    ours: Option<Entry>,
) -> Result<()> {
    let target = &merge.target.clone();
    match ours {
        None if theirs.is_present() && (tree::make_way(tx, target, path).is_ok() || merge.source_wins(path)) => {
            tree::touch_parent(tx, target, path)?;
            tree::set_entry(tx, target, path, Entry { presence: Presence::Versioned, ..theirs.clone() }).map(drop)
        }
        Some(mut ours) if theirs.is_present() => {
            ours.meta.mode = theirs.meta.mode;
            tree::set_entry(tx, target, path, ours).map(drop)
        }
        // It stays if the target has put something in it.
        Some(ours) if tree::children(tx, target, path)?.next().is_none() => {
            tree::hide_tree(tx, target, path, ours, theirs.presence)
        }
        _ => Ok(()),
    }
}

/// Binds the source's version in the target. If it overrules one there, a new version has both as parents,
/// and the bytes that were `combined` if any were.
fn adopt(
    tx: &mut Tx,
    merge: &Merge,
    path: &ObjectPath,
    theirs: Version,
    overruled: Option<Version>,
    combined: Option<Entry>,
) -> Result<()> {
    let target = &merge.target;
    let context = target.own.filter(|_| !target.is_base()).map(|layer| (target.name.clone(), layer));
    let mut made_there = Vec::new();
    versions::trace(tx, path, &theirs.id, |version| {
        let parents = version.context.as_ref().map(|_| version.parents.clone()).unwrap_or_default();
        made_there.extend(Some(version).filter(|version| version.context.is_some() && version.id.db.is_private()));
        parents
    })?;
    for version in made_there.into_iter().filter(|version| target.is_base() || version.layer() == merge.source.own) {
        versions::put(tx, path, &Version { context: context.clone(), ..version })?;
    }
    versions::carry_default(tx, target, path, &theirs.id)?;
    let is_most_recent =
        versions::object(tx, path)?.is_some_and(|o| o.default_in(&Db::PRIVATE) == DefaultRule::MostRecent);
    let is_outranked =
        target.is_base() && is_most_recent && databases::binding(tx, path)?.is_some_and(|bound| bound.id != theirs.id);
    if overruled.is_none() && !is_outranked && !(target.is_base() && theirs.is_on_branch()) {
        return tree::bind(tx, target, path, &theirs);
    }
    let parents: Vec<_> = [theirs.id.clone()].into_iter().chain(overruled.map(|ours| ours.id)).collect();
    let message = format!("merged from {}", merge.source.name);
    tree::add_successor(tx, target, path, &combined.unwrap_or_else(|| Entry::of(&theirs)), |version| Version {
        parents,
        message,
        ..version
    })
    .map(drop)
}

/// After a merge the source follows what lies beneath it again, wherever that now agrees or has won.
fn settle_source(tx: &mut Tx, merge: &Merge, path: &ObjectPath, entry: &Entry) -> Result<()> {
    let source = merge.source.view();
    let below = tree::entry(tx, &source.underneath(), path)?;
    let in_target = tree::entry(tx, &merge.target, path)?;
    // A target off to the side may agree with what lies beneath by chance, having never had this change.
    let has_reached = |in_target: &Entry| {
        source.stack.iter().any(|(layer, _)| Some(*layer) == merge.target.own)
            || in_target.binds_same(entry)
            || merge.conflicts.contains(path)
    };
    let follows_target = match (&below, &in_target) {
        (Some(below), Some(in_target)) => below.binds_same(in_target) && has_reached(in_target),
        (below, in_target) => below.is_none() && in_target.is_none(),
    };
    let still_needed = entry.is_dir()
        && (tree::has_rows_in(tx, merge.source.own, path) || tree::has_rows_in(tx, merge.source.pins, path));
    let lost = merge.winner == Some(Side::Target) && merge.conflicts.contains(path);
    if entry.presence == Presence::Unsaved || (lost && !follows_target) {
        Ok(())
    } else if follows_target && !still_needed {
        tree::remove_row(tx, merge.source.own, path)
    } else {
        tree::write_entry(
            tx,
            merge.source.own,
            path,
            &Entry { base: entry.bound().cloned(), implied: entry.is_dir() && follows_target, ..entry.clone() },
        )
    }
}
