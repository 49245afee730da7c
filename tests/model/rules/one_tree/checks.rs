//! The steps that something must be true of, and what must be true in the end.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::super::PURGED;
use super::member::{contents, contents_in, is_within, items, word};
use super::steps::BRANCH;
use super::{Run, Tree};

pub fn differing(a: &Tree, b: &Tree) -> BTreeSet<String> {
    a.keys().chain(b.keys()).filter(|path| a.get(*path) != b.get(*path)).cloned().collect()
}

fn ends(list: &Value) -> impl Iterator<Item = &str> {
    items(list).flat_map(|item| [word(item, "path"), word(item, "from")]).filter(|path| !path.is_empty())
}

/// What a check-in's answer says that it changes in the tree.
fn changes(answer: &str) -> Vec<Value> {
    let answer = serde_json::from_str(answer).unwrap();
    items(&answer).map(|item| json!([item["path"], item["change"], item["from"]])).collect()
}

impl Run<'_> {
    fn project(&self) -> &Tree {
        self.checkins.last().unwrap()
    }

    /// Takes note of the check-ins that there have been since, and returns how many they are.
    pub fn watch(&mut self) -> usize {
        if self.is_down {
            return 0;
        }
        assert_eq!(self.watcher.json("sync")["not_caught_up"], json!([]));
        self.shown = self.watcher.tree("");
        self.shared.extend(contents(&self.shown));
        if self.is_earlier {
            return 0;
        }
        let before = self.checkins.len();
        while self.watcher.exists(&format!("@project:c{}", self.checkins.len())) {
            self.checkins.push(self.watcher.tree(&format!("@project:c{}/", self.checkins.len())));
            self.credit_actor();
        }
        self.checkins.len() - before
    }

    /// Whatever has happened to a store without its owner's doing, the bytes that only it has are still in its tree.
    pub fn require_kept(&mut self, who: usize) {
        let before = contents(&self.members[who].tree);
        self.members[who].look();
        let now = contents(&self.members[who].tree);
        let lost: Vec<_> = before.difference(&now).filter(|gone| !self.shared.contains(*gone)).collect();
        assert!(lost.is_empty(), "{} has lost the private {lost:?}", self.members[who].role);
    }

    pub fn catch_up(&mut self, who: usize) {
        let before = self.members[who].tree.clone();
        assert_eq!(self.members[who].m.json("sync")["not_caught_up"], json!([]));
        self.require_kept(who);
        self.require_unmoved(who, &before);
    }

    /// The rule itself. Returns the status.
    fn require_rule(&mut self, who: usize) -> Value {
        let status = self.members[who].m.json("status --all");
        let own = &self.members[who].tree;
        let held = self.members[who].held.as_ref().map(|held| self.masked(&held.shared));
        // The model does not know which releases a held store has had.
        if held.is_some() && self.makes_releases {
            return status;
        }
        let shared = held.as_ref().unwrap_or(&self.shown);
        // A version that is deleted, or purged, goes from a held store when that has not asked for an earlier tree.
        let is_unsure = |path: &str| {
            held.is_some()
                && (self.thinned.contains(path)
                    || shared.get(path).is_some_and(|(_, bytes)| bytes.as_deref() == Some(PURGED)))
        };
        let listed: BTreeSet<_> = ends(&status["not_checked_in"]).chain(ends(&status["private"])).collect();
        // A new directory is told by what is in it.
        let is_told = |path: &str| {
            let is_new_dir = own.get(path).is_some_and(|(_, bytes)| bytes.is_none()) && !shared.contains_key(path);
            listed.contains(path) || (is_new_dir && listed.iter().any(|inside| is_within(inside, path)))
        };
        let untold: Vec<_> =
            differing(own, shared).into_iter().filter(|path| !is_told(path) && !is_unsure(path)).collect();
        let facts = || {
            format!(
                "{} has {own:?}\nand colleagues {shared:?}\n{}",
                self.members[who].role,
                self.members[who].m.ctl("status")
            )
        };
        assert!(untold.is_empty(), "status does not list {untold:?}: {}", facts());
        for item in
            items(&status["not_checked_in"]).filter(|item| item["change"] != "edited" && !is_unsure(word(item, "path")))
        {
            assert_ne!(
                own.get(word(item, "path")),
                shared.get(word(item, "path")),
                "{item} is no difference: {}",
                facts()
            );
        }
        assert_eq!(status["servers"], json!([]));
        for conflict in items(&status["conflicts"]) {
            self.count(word(conflict, "conflict"));
        }
        status
    }

    pub fn sync(&mut self, who: usize) -> Value {
        self.story.push(format!("{}: cadfs sync", self.members[who].role));
        self.watch();
        self.catch_up(who);
        self.require_rule(who)
    }

    pub fn check_in(&mut self, who: usize, area: &str, overrules: bool) {
        let line = format!("checkin {area} --to project{}", if overrules { " --ours" } else { "" });
        let is_fresh = !self.is_down && self.random.u8(..3) == 0;
        let status = is_fresh.then(|| self.sync(who));
        let rehearsal = is_fresh.then(|| self.members[who].m.try_ctl(&format!("{line} --dry-run --json")));
        let before = self.project().clone();
        let own = self.members[who].tree.clone();
        let result = self.command(who, &format!("{line} --json"));
        let is_cut_off = result.as_ref().is_err_and(|error| error.contains("cannot be reached"));
        let made = self.watch();
        assert!(made <= usize::from(result.is_ok() || is_cut_off), "that made {made} check-ins");
        if made == 1 {
            let [old, new] = [&self.masked(&before), self.project()].map(contents);
            let buried: Vec<_> = old.difference(&new).filter(|gone| !self.members[who].seen.contains(*gone)).collect();
            assert!(overrules || buried.is_empty(), "that has buried {buried:?}, which its author never saw");
            let overruled: Vec<_> = buried.into_iter().cloned().collect();
            self.members[who].seen.extend(overruled);
            // An edit that the same command has pulled is kept by overruling a later removal.
            let was_shared =
                |bytes| overrules && self.checkins.iter().rev().skip(1).any(|tree| contents(tree).contains(bytes));
            assert!(
                new.difference(&old).all(|added| contents(&own).contains(added) || was_shared(added))
                    || self.makes_releases,
                "that has sent what its author had not"
            );
            self.count(if is_cut_off { "lost-reply" } else { "check-in" });
        }
        if self.is_down {
            return assert_eq!(self.members[who].m.tree(""), own);
        }
        self.require_kept(who);
        match (&result, rehearsal, status) {
            (Ok(answer), Some(rehearsal), _) => {
                assert_eq!(changes(answer), changes(&rehearsal.unwrap()), "the dry run said otherwise")
            }
            (Err(error), _, Some(status)) if !is_cut_off && !self.tally.contains_key("upgrade") && !self.is_earlier => {
                let is_due = status["conflicts"] != json!([]) && !overrules;
                assert!(
                    is_due
                        || ["never has", "is released", "is held", "purged"].iter().any(|words| error.contains(words)),
                    "status told of no conflict"
                );
                assert_eq!(self.members[who].tree, own, "a refusal has changed the tree");
            }
            _ => {}
        }
        if let Ok(answer) = &result
            && !self.is_earlier
            && (is_fresh || made == 1)
        {
            let status = self.sync(who);
            let left: Vec<_> =
                items(&status["not_checked_in"]).filter(|item| is_within(word(item, "path"), area)).collect();
            assert!(left.is_empty() || !is_fresh, "that has left {left:?}");
            changes(answer).iter().for_each(|change| self.count(change[1].as_str().unwrap_or("beside")));
        }
    }

    pub fn release(&mut self, who: usize, area: &str) {
        if self.command(who, &format!("checkin {area} --to public")).is_ok() {
            self.count("release");
        }
        assert_eq!(self.watch(), 0);
        if !self.is_down {
            self.shared.extend(contents_in(&self.watcher, "public"));
        }
    }

    pub fn discard(&mut self, who: usize, area: &str) {
        let before = self.members[who].tree.clone();
        let result = self.command(who, &format!("discard {area}"));
        let status = self.members[who].m.json("status --all");
        if result.is_ok() {
            let left = items(&status["not_checked_in"]).filter(|item| is_within(word(item, "path"), area));
            let left: Vec<_> = left.filter(|item| item["change"] != "renamed").collect();
            assert!(left.is_empty() || area != ".", "that has left {left:?}");
            self.count("discard");
        } else if !self.is_down {
            assert_eq!(self.members[who].m.tree(""), before, "a refusal has changed the tree");
        }
    }

    /// A rollback or a deletion changes that one path, if any.
    pub fn move_default(&mut self, who: usize, verb: &str, path: &str, version: &str) {
        let before = self.project().clone();
        let result = self.command(who, &format!("{verb} {version}"));
        if verb == "delete" {
            self.thinned.insert(path.into());
        }
        if self.watch() > 0 {
            assert!(differing(&before, self.project()).iter().all(|other| other == path));
            self.count(if verb == "delete" { "deletion" } else { "rollback" });
        }
        if result.is_ok() && !self.is_down {
            self.require_kept(who);
        }
    }

    /// Each member checks in all that it has, or gives it up.
    fn settle(&mut self, who: usize) {
        let status = self.sync(who);
        if status["not_checked_in"] != json!([]) || status["private"] != json!([]) {
            let line =
                if self.random.bool() { "checkin . --to project --ours --formerly-private" } else { "discard ." };
            let own = self.members[who].tree.clone();
            // A merge may have brought in a file that has been purged since.
            let is_refused = self.command(who, line).is_err_and(|error| {
                assert!(error.contains("purged"), "{error}");
                true
            });
            let line = if is_refused { "discard ." } else { line };
            is_refused.then(|| self.command(who, line).unwrap());
            self.members[who].look();
            // A directory that comes back to the project shows what has been released in it.
            let mut changed = differing(&own, &self.members[who].tree).into_iter();
            let is_kept = changed.all(|path| self.makes_releases && !own.contains_key(&path));
            assert!(line == "discard ." || is_kept, "a check-in has changed its author's tree");
        }
        let status = self.sync(who);
        assert_eq!([&status["not_checked_in"], &status["private"], &status["conflicts"]], [&json!([]); 3]);
    }

    /// With no edits on top, the branch is the same for everyone.
    fn require_same_branch(&mut self) {
        let has_edits = |run: &Self, who: usize| run.members[who].m.json("status")["not_shared"] != json!([]);
        for who in 0..self.members.len() {
            self.command(who, "sync").and(self.command(who, &format!("context use {BRANCH}"))).unwrap();
            if has_edits(self, who) {
                self.command(who, "discard .").unwrap();
            }
            // Renames can leave two of its changes with no room for each other. Then someone has to choose.
            if has_edits(self, who) {
                self.command(who, &format!("context share {BRANCH} --ours")).unwrap();
            }
        }
        let mut trees = Vec::new();
        for who in 0..self.members.len() {
            self.command(who, "sync").unwrap();
            assert!(!has_edits(self, who));
            trees.push(self.members[who].m.tree(""));
        }
        let files = |tree: &Tree| Tree::from_iter(tree.clone().into_iter().filter(|(_, (_, bytes))| bytes.is_some()));

        for (member, tree) in self.members.iter().zip(&trees) {
            assert_eq!(files(tree), files(&trees[0]), "{} has another branch", member.role);
        }
    }

    pub fn end(&mut self) {
        self.set_down(false);
        if self.is_earlier {
            self.upgrade();
        }
        for who in 0..self.members.len() {
            if self.members[who].held.is_some() {
                self.update(who, "--follow");
            }
        }
        (0..self.members.len()).for_each(|who| self.settle(who));
        (0..self.members.len()).for_each(|who| drop(self.sync(who)));
        self.require_purged_everywhere();
        let log = self.watcher.json("log --db project");
        assert_eq!(items(&log).count() + 1, self.checkins.len());
        for (number, then) in self.checkins.iter().enumerate().skip(1) {
            let top = format!("@project:c{number}/");
            let now = self.watcher.tree(&top);
            assert!(
                differing(&self.masked(then), &now)
                    .iter()
                    .all(|path| self.thinned.contains(path) && !now.contains_key(path)),
                "{top} has changed"
            );
            let told: BTreeSet<_> = ends(&log[number - 1]["changes"]).collect();
            let is_told = |path: &String| told.iter().any(|told| is_within(told, path)) || self.thinned.contains(path);
            assert!(
                differing(&self.masked(&self.checkins[number - 1]), &self.masked(then)).iter().all(is_told),
                "the log of {top} leaves something out"
            );
            self.members.iter().for_each(|member| assert_eq!(member.m.tree(&top), now, "{top} of {}", member.role));
        }
        for member in &self.members {
            assert_eq!(member.m.json("log --db project"), log, "the log of {}", member.role);
            let lost: Vec<_> = member
                .saved
                .difference(&contents_in(&member.m, "private"))
                .filter(|bytes| !self.purged.contains(*bytes))
                .cloned()
                .collect();
            assert!(lost.is_empty(), "{} can no longer read {lost:?}", member.role);
        }
        // Format 1 shared no directories, and let a label's versions be deleted.
        for (name, tree) in self.labels.iter().filter(|_| !self.tally.contains_key("upgrade")) {
            self.members.iter().for_each(|member| {
                assert_eq!(member.m.tree(&format!("@{name}/")), self.masked(tree), "{name} of {}", member.role)
            });
        }
        self.require_same_branch();
        self.members.iter().for_each(|member| member.m.finish());
    }
}
