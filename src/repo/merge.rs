//! Merging a context's own changes into another context.
//!
//! Files are not merged inside: where both sides changed an object, one side's version wins whole.

use super::{Tx, tables};
use crate::error::{Error, Kind, Result, fail};
use crate::model::{Context, Db, DefaultRule, Entry, Name, ObjectPath, Presence, Seq, Version, View};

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

struct Merge {
    source: Context,
    target: View,
    winner: Option<Side>,
    conflicts: Vec<ObjectPath>,
    merged: Vec<ObjectPath>,
}

impl Merge {
    /// Notes a conflict, and says whether the source's change goes ahead.
    fn source_wins(&mut self, path: &ObjectPath) -> bool {
        self.conflicts.push(path.clone());
        self.winner == Some(Side::Source)
    }
}

impl Tx<'_> {
    pub fn merge(&mut self, source: &Name, target: &Name, winner: Option<Side>) -> Result<Merged> {
        let (source, target) = (self.context(source)?, self.view(target)?);
        let name = source.name.clone();
        if source.is_label {
            fail!(Refused, "`{name}` is a label, which has no changes of its own"; "`cadfs restore DIR@{name}` brings it back");
        }
        if name == target.name {
            fail!(Invalid, "`{name}` cannot be merged into itself"; "name another context with --into");
        }
        target.writable()?;
        let rows = self.by_path(&tables::entries(source.own), source.frozen.unwrap_or(Seq::LIVE));
        let mut rows = rows.collect::<Result<Vec<_>>>()?;
        rows.retain(|(_, entry)| entry.is_shared());
        let ignored = self.take_ignored(&source.view(), &mut rows)?;
        let mut merge = Merge { source, target, winner, conflicts: Vec::new(), merged: Vec::new() };
        // Removals go first, from the inside out, to clear the way for what replaces them.
        let removals = rows.iter().rev().filter(|(_, entry)| !entry.is_present());
        for (path, entry) in removals.chain(rows.iter().filter(|(_, entry)| entry.is_present() && !entry.implied)) {
            self.merge_entry(&mut merge, path, entry)?;
        }
        if winner.is_none() && !merge.conflicts.is_empty() {
            let (into, list) = (&merge.target.name, merge.conflicts.iter().map(|path| format!("\n  {path}")));
            let message = format!(
                "`{name}` and `{into}` have both changed these, so nothing was merged:{}",
                list.collect::<String>()
            );
            return Err(Error::new(Kind::Refused, message).hint(format!(
                "add --theirs to take the versions of `{name}`, or --ours to keep those of `{into}`; both stay in the history"
            )));
        }
        if merge.source.frozen.is_none() {
            rows.iter().rev().try_for_each(|(path, entry)| self.settle_source(&merge, path, entry))?;
        }
        Ok(Merged { changed: merge.merged, ignored })
    }

    fn merge_entry(&mut self, merge: &mut Merge, path: &ObjectPath, theirs: &Entry) -> Result<()> {
        let target = merge.target.clone();
        let ours = self.entry(&target, path)?;
        if theirs.is_dir() && ours.as_ref().is_none_or(|ours| ours.is_dir()) {
            return self.merge_directory(merge, path, theirs, ours);
        }
        let our_version = ours.as_ref().and_then(Entry::bound);
        if !theirs.is_dir() && (theirs.bound() == theirs.base.as_ref() || theirs.bound() == our_version) {
            return Ok(());
        }
        let our_version = self.version_if(path, our_version)?;
        let their_version = self.version_if(path, theirs.bound())?;
        let is_unchanged = match (&our_version, self.version_if(path, theirs.base.as_ref())?) {
            (Some(ours), Some(base)) if ours.content == base.content && ours.meta.mode == base.meta.mode => true,
            (Some(ours), _) => theirs.bound().map_or(Ok(false), |id| self.descends(path, id, ours))?,
            (None, _) => theirs.base.is_none() && ours.is_none(),
        };
        let is_blocked = theirs.is_present() && self.make_way(&target, path).is_err();
        if (!is_unchanged || is_blocked) && !merge.source_wins(path) {
            return Ok(());
        }
        merge.merged.push(path.clone());
        if let Some(ours) = ours.filter(|ours| ours.is_dir() || their_version.is_none()) {
            self.hide_tree(&target, path, ours, if theirs.is_present() { Presence::Moved } else { theirs.presence })?;
        }
        if theirs.is_present() {
            self.provide_directories(&target, path, true)?;
        }
        match their_version {
            Some(version) => self.adopt(merge, path, version, our_version.filter(|_| !is_unchanged)),
            None if theirs.is_present() => self.set_entry(&target, path, theirs.clone()).map(drop),
            None => Ok(()),
        }
    }

    fn merge_directory(
        &mut self,
        merge: &mut Merge,
        path: &ObjectPath,
        theirs: &Entry,
        ours: Option<Entry>,
    ) -> Result<()> {
        let target = &merge.target.clone();
        match ours {
            None if theirs.is_present() && (self.make_way(target, path).is_ok() || merge.source_wins(path)) => {
                self.touch_parent(target, path)?;
                self.set_entry(target, path, Entry { presence: Presence::Versioned, ..theirs.clone() }).map(drop)
            }
            Some(mut ours) if theirs.is_present() => {
                ours.meta.mode = theirs.meta.mode;
                self.set_entry(target, path, ours).map(drop)
            }
            // It stays if the target has put something in it.
            Some(ours) if self.children(target, path)?.next().is_none() => {
                self.hide_tree(target, path, ours, theirs.presence)
            }
            _ => Ok(()),
        }
    }

    /// Hides `entry` and everything beneath it.
    pub(super) fn hide_tree(&mut self, view: &View, path: &ObjectPath, entry: Entry, how: Presence) -> Result<()> {
        if entry.is_dir() {
            let mut beneath = self.walk_where(view, path, Entry::is_present)?;
            // Other contexts may still show it.
            beneath.retain(|(path, _)| !path.is_in_git());
            beneath.into_iter().rev().try_for_each(|(path, entry)| self.hide(view, &path, entry, how))?;
        }
        self.touch_parent(view, path)?;
        self.hide(view, path, entry, how)
    }

    /// Binds the source's version in the target. If it overrules one there, a new version has both as parents.
    fn adopt(&mut self, merge: &Merge, path: &ObjectPath, theirs: Version, overruled: Option<Version>) -> Result<()> {
        let target = &merge.target;
        let context = target.own.filter(|_| !target.is_base()).map(|layer| (target.name.clone(), layer));
        let mut made_there = Vec::new();
        self.trace(path, &theirs.id, |version| {
            let parents = version.context.as_ref().map(|_| version.parents.clone()).unwrap_or_default();
            made_there.extend(Some(version).filter(|version| version.context.is_some()));
            parents
        })?;
        for version in made_there.into_iter().filter(|version| target.is_base() || version.layer() == merge.source.own)
        {
            self.put_version(path, &Version { context: context.clone(), ..version })?;
        }
        self.carry_default(target, path, &theirs.id)?;
        let is_most_recent = self.object(path)?.is_some_and(|o| o.default_in(&Db::PRIVATE) == DefaultRule::MostRecent);
        let is_outranked = target.is_base()
            && is_most_recent
            && self.database_binding(path)?.is_some_and(|bound| bound.id != theirs.id);
        if overruled.is_none() && !is_outranked {
            return self.bind(target, path, &theirs);
        }
        let parents: Vec<_> = [theirs.id.clone()].into_iter().chain(overruled.map(|ours| ours.id)).collect();
        let message = format!("merged from {}", merge.source.name);
        self.add_successor(target, path, &Entry::of(&theirs), |version| Version { parents, message, ..version })
            .map(drop)
    }

    /// After a merge the source follows what lies beneath it again, wherever that now agrees or has won.
    fn settle_source(&mut self, merge: &Merge, path: &ObjectPath, entry: &Entry) -> Result<()> {
        let (source, key) = (merge.source.view(), tables::entry(merge.source.own, path));
        let below = self.entry(&source.underneath(), path)?;
        let in_target = self.entry(&merge.target, path)?;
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
        let still_needed = entry.is_dir() && {
            let has_rows =
                |layer| self.scan(&tables::entries(layer).inside(path), Seq::LIVE).nth(usize::from(path.is_root()));
            has_rows(merge.source.own).is_some() || has_rows(merge.source.pins).is_some()
        };
        let lost = merge.winner == Some(Side::Target) && merge.conflicts.contains(path);
        if entry.presence == Presence::Unsaved || (lost && !follows_target) {
            Ok(())
        } else if follows_target && !still_needed {
            self.remove(key)
        } else {
            self.put(
                key,
                &Entry { base: entry.bound().cloned(), implied: entry.is_dir() && follows_target, ..entry.clone() },
            )
        }
    }
}
