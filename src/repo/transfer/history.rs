//! Checking in an imported history, a commit at a time.
//!
//! Each check-in names its commit, so the database itself says how far this has come.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use super::import::{imported_commit, imported_refs};
use super::tables;
use super::timeline::{Timeline, differences, timeline};
use crate::error::{Result, fail};
use crate::model::{Db, Entry, LayerId, Move, ObjectPath, Original, Seq, Shape, Version, View};
use crate::repo::databases::{self, CheckIn, Placement};
use crate::repo::transaction::Tx;
use crate::repo::{agreement, operations, sharing, tree, versions};
use crate::text;

/// A commit on the line that leads to what a context shows.
pub struct DueCommit {
    pub original: Original,
    pub message: String,
    view: View,
    /// The tree of the commit before it.
    before: View,
}

pub struct DueHistory {
    /// Oldest first.
    pub commits: Vec<DueCommit>,
    /// How many commits of merged branches go within their merges.
    pub merged: usize,
    timeline: Timeline,
}

/// The commits that `db` has not had, of the repositories that were imported at or beneath `areas`.
pub fn due_history(tx: &Tx, view: &View, db: &Db, areas: &[ObjectPath]) -> Result<DueHistory> {
    let mut known = HashMap::new();
    for row in tx.scan(&tables::imported_commits(), Seq::LIVE) {
        let (key, commit) = row?;
        known.insert(commit.seq, (String::from_utf8_lossy(key.last_word()).into_owned(), commit));
    }
    let sent = databases::checkins(tx, db)?.into_iter().filter_map(|checkin| checkin.remarks.original);
    let sent: HashSet<_> = sent.map(|original| (original.dir, original.commit)).collect();
    let mut lines = imported_refs(tx)?;
    lines.retain(|(dir, line)| line.name == view.name && areas.iter().any(|area| dir.is_within(area)));
    if lines.is_empty() {
        let name = &view.name;
        fail!(NotFound, "no repository has been imported there, in `{name}`"; "`cadfs import --git REPO` brings one in; name the whole of its directory");
    }
    let mut commits = BTreeMap::new();
    let mut beside = Vec::new();
    let mut on_line = HashSet::new();
    for (dir, line) in lines {
        let mut next = line.commit.map_or(Ok(None), |id| imported_commit(tx, &dir, &id))?.map(|tip| tip.seq);
        let mut is_due = true;
        while let Some((id, commit)) = next.and_then(|seq| known.get(&seq)) {
            next = commit.parents.first().copied();
            on_line.insert(commit.seq);
            is_due &= !sent.contains(&(dir.clone(), id.clone()));
            if is_due {
                let before = next
                    .and_then(|seq| known.get(&seq))
                    .map_or(View::base().at(Seq(0)), |(_, parent)| parent.view.clone());
                let original = Original { commit: id.clone(), dir: dir.clone(), author: commit.words.author.clone() };
                let message = text::typed(&commit.words.message).trim_end().to_owned();
                commits.insert(commit.seq, DueCommit { original, message, view: commit.view.clone(), before });
                beside.extend(commit.parents.iter().skip(1));
            }
        }
    }
    let mut merged = 0;
    while let Some(seq) = beside.pop() {
        if let Some((_, commit)) = known.get(&seq).filter(|_| on_line.insert(seq)) {
            merged += 1;
            beside.extend(&commit.parents);
        }
    }
    Ok(DueHistory { commits: commits.into_values().collect(), merged, timeline: timeline(tx, &ObjectPath::root())? })
}

/// What a commit does to one file.
struct Edit {
    path: ObjectPath,
    old: Option<Version>,
    new: Option<Version>,
}

/// Whether an import made a view as it is at a path, and neither a save between two imports nor a pruning.
fn is_from_git(tx: &Tx, view: &View, path: &ObjectPath, is_shown: bool) -> Result<bool> {
    for &(layer, at) in &view.stack {
        if let Some(row) = tree::row_at(tx, layer, path, at)? {
            let operation =
                tree::row_written(tx, layer, path, at)?.map_or(Ok(None), |seq| operations::find(tx, seq))?;
            let id =
                operation.and_then(|operation| Some(operation.summary.strip_prefix("import ")?.get(..10)?.to_owned()));
            return Ok(id.is_some_and(|id| id.bytes().all(|byte| byte.is_ascii_hexdigit()))
                && row.bound().is_some() == is_shown);
        }
    }
    Ok(true)
}

impl DueCommit {
    /// Those that the database does not have already. Refuses to bury anything else that it has.
    fn edits(&self, tx: &Tx, timeline: &Timeline, db: &Db) -> Result<Vec<Edit>> {
        let mut edits = Vec::new();
        for (path, entry) in differences(tx, timeline, &self.before, &self.view)? {
            let there = databases::tree_entry(tx, db, &path)?.filter(|there| !there.is_dir());
            let is_own = path.is_within(&self.original.dir) && is_from_git(tx, &self.view, &path, entry.is_some())?;
            let is_purged = entry.as_ref().is_some_and(|entry| tx.blobs().is_purged(entry.content));
            if !is_own || is_purged || there.as_ref().map(Shape::from) == entry.as_ref().map(Shape::from) {
                continue;
            }
            let old =
                versions::find_if(tx, &path, tree::visible(tx, &self.before, &path)?.as_ref().and_then(Entry::bound))?;
            let new = versions::find_if(tx, &path, entry.as_ref().and_then(Entry::bound))?;
            // The database has what came before a version that was purged, or nothing.
            let follows_purge = old.as_ref().is_some_and(|old| tx.blobs().is_purged(old.content));
            let is_expected = match versions::find_if(tx, &path, there.as_ref().and_then(Entry::bound))? {
                Some(there) => {
                    old.iter().chain(&new).any(|own| matches!(versions::has_seen(tx, &path, &own.id, &there), Ok(true)))
                }
                None => old.is_none() || follows_purge,
            };
            if !is_expected {
                let id = &self.original.commit;
                fail!(
                    Refused, "{db} has {path} otherwise than it was before the commit {id:.10}, so the history stops there";
                    "leave out --history, and check in the files as they are now"
                );
            }
            edits.push(Edit { path, old, new });
        }
        Ok(edits)
    }

    /// Makes the removals and the renames. Returns the versions that have to go in.
    fn stage(&self, tx: &mut Tx, db: &Db, edits: Vec<Edit>) -> Result<Vec<(ObjectPath, Version)>> {
        let (gone, arriving): (Vec<_>, Vec<_>) = edits.into_iter().partition(|edit| edit.new.is_none());
        let mut gone: BTreeSet<_> = gone.into_iter().map(|edit| edit.path).collect();
        gone.iter().try_for_each(|path| databases::check_lock(tx, path))?;
        let emptied: BTreeSet<_> = gone.iter().flat_map(ObjectPath::ancestors).filter(|dir| !dir.is_root()).collect();
        let mut renamed = Vec::new();
        for Edit { path, .. } in arriving.iter().filter(|edit| edit.old.is_none()) {
            if let Some(from) =
                versions::earlier_names(tx, path)?.into_iter().find_map(|earlier| gone.take(&earlier.path))
            {
                let id = databases::tree_entry(tx, db, &from)?.and_then(|entry| entry.version);
                let carried = versions::numbers_to_carry(tx, &from, path, db)?;
                agreement::move_in_tree(tx, db, Move { from, to: path.clone(), carried })?;
                renamed.extend(id.filter(|_| carried.is_some()).map(|id| (path.clone(), id)));
            }
        }
        gone.iter().try_for_each(|path| databases::hide_in_tree(tx, db, path, false))?;
        let shared = View::of_layer(databases::shared_tree(tx, db)?.map_or(LayerId::BRANCH, |tree| tree.layer));
        for dir in emptied.iter().rev() {
            let is_kept = tree::visible(tx, &self.view, dir)?.is_some_and(|entry| entry.is_dir());
            if !is_kept && tree::children(tx, &shared, dir)?.next().is_none() {
                databases::hide_in_tree(tx, db, dir, true)?;
            }
        }
        let group: BTreeMap<_, _> = arriving.into_iter().filter_map(|edit| Some((edit.path, edit.new?))).collect();
        for (path, id) in renamed {
            let Some(carried) = versions::find(tx, &path, &id)? else { continue };
            databases::bind_in_tree(tx, &path, &carried)?;
            if let Some(own) = group.get(&path).filter(|own| Shape::from(*own) == Shape::from(&carried)) {
                let origin = carried.origin.clone().or(Some(own.id.clone()));
                databases::install_copy(tx, &path, &Version { origin, ..carried }, Some(own.clone()))?;
            }
        }
        group.into_iter().map(|(path, own)| Ok((path.clone(), versions::require(tx, &path, &own.id)?))).collect()
    }
}

/// Makes one commit a check-in. One that changes no file here changes nothing.
pub fn check_in_commit(tx: &mut Tx, history: &DueHistory, commit: &DueCommit, db: &Db) -> Result<()> {
    databases::check_target(tx, db)?;
    tx.remarks.original = Some(commit.original.clone());
    let edits = commit.edits(tx, &history.timeline, db)?;
    let group = commit.stage(tx, db, edits)?;
    let request = CheckIn { message: &commit.message, ..CheckIn::plain(db, Placement::Overruling) };
    let consignment = sharing::Consignment::plain(tx, &commit.view, &group)?;
    sharing::deliver(tx, &commit.view, &consignment, &request)?;
    // The database may have had one of these versions before.
    for (path, own) in &group {
        let standing =
            versions::standing_in(tx, path, &versions::require(tx, path, &own.id)?, std::slice::from_ref(db))?;
        versions::find_if(tx, path, standing.as_ref())?
            .map_or(Ok(()), |copy| databases::bind_in_tree(tx, path, &copy))?;
    }
    Ok(())
}
