//! Holding, updating, reverting and purging at random, and what must be true of each.

use std::collections::BTreeSet;

use serde_json::json;

use super::super::{PURGED, Tree};
use super::Run;
use super::checks::differing;
use super::member::{Held, contents, contents_in, items, word};
use super::steps::BRANCH;

/// Which of these a run has. Some have none, so that those get further with the rest.
pub struct Habits {
    holds: bool,
    reverts: bool,
    purges: bool,
}

impl Habits {
    pub fn of(seed: u64) -> Self {
        Self { holds: seed.is_multiple_of(3), reverts: seed % 2 == 1, purges: seed % 4 == 3 }
    }

    pub fn are_any(&self) -> bool {
        self.holds || self.reverts || self.purges
    }
}

impl Run<'_> {
    /// A tree as it reads once the purges so far have arrived.
    pub fn masked(&self, tree: &Tree) -> Tree {
        let mask = |bytes: &String| if self.purged.contains(bytes) { PURGED.into() } else { bytes.clone() };
        tree.iter().map(|(path, (mode, bytes))| (path.clone(), (*mode, bytes.as_ref().map(mask)))).collect()
    }

    /// A held member sees its own check-in, which is the latest.
    pub fn credit_actor(&mut self) {
        if let (Some(held), [.., old, new]) =
            (self.members.get_mut(self.actor).and_then(|actor| actor.held.as_mut()), &self.checkins[..])
        {
            for path in differing(old, new) {
                held.shared.remove(&path);
                held.shared.extend(new.get(&path).map(|item| (path, item.clone())));
            }
        }
    }

    /// Whatever a held member has just done, nothing but that changes its branch from here on.
    pub fn remember_branch(&mut self, who: usize) {
        if self.members[who].held.is_some() && !self.is_down {
            self.catch_up(who);
        }
        let member = &mut self.members[who];
        if let Some(held) = &mut member.held {
            held.branch = member.m.exists(&format!("@{BRANCH}")).then(|| member.m.tree(&format!("@{BRANCH}/")));
        }
    }

    pub fn require_unmoved(&self, who: usize, before: &Tree) {
        let member = &self.members[who];
        if let Some(held) = member.held.as_ref().filter(|_| self.purged.is_empty()) {
            assert_eq!(member.tree, *before, "the tree of {} has moved while it was held", member.role);
            if let Some(branch) = &held.branch {
                assert_eq!(
                    member.m.tree(&format!("@{BRANCH}/")),
                    *branch,
                    "the branch of {} has moved while it was held",
                    member.role
                );
            }
        }
    }

    pub fn update(&mut self, who: usize, flags: &str) {
        self.sync(who);
        let behind = self.members[who].m.json("status")["held"]["behind"].as_u64().unwrap_or(0);
        let answer: serde_json::Value =
            serde_json::from_str(&self.command(who, &format!("update {flags} --json")).unwrap()).unwrap();
        let shared = match flags.strip_prefix("--to ") {
            Some(checkin) => Some(self.watcher.tree(&format!("@project:{checkin}/"))),
            None if flags == "--hold" && self.members[who].held.is_some() => return,
            None => {
                assert_eq!(items(&answer["checkins"]).count() as u64, behind, "status had said otherwise");
                Some(self.shown.clone())
                    .filter(|_| flags == "--hold" || (flags.is_empty() && self.members[who].held.is_some()))
            }
        };
        assert_eq!(answer["held"].is_null(), shared.is_none());
        self.count(if items(&answer["taken_out"]).count() > 0 {
            "back"
        } else if behind > 0 {
            "update"
        } else {
            "hold"
        });
        self.members[who].held = None;
        self.require_kept(who);
        self.members[who].held = shared.map(|shared| Held { shared, branch: None });
        self.sync(who);
    }

    fn revert(&mut self, who: usize) {
        let status = self.sync(who);
        let last = self.checkins.len() - 1;
        let number = if self.random.bool() { last } else { self.random.usize(1..=last) };
        let before = self.members[who].tree.clone();
        let is_plain =
            status["not_checked_in"] == json!([]) && status["private"] == json!([]) && self.members[who].held.is_none();
        let is_exact =
            is_plain && number == last && !self.makes_releases && self.thinned.is_empty() && self.purged.is_empty();
        // The first check-in has the file that nobody changes.
        let result = if number == 1 { return } else { self.command(who, &format!("revert c{number}")) };
        self.require_kept(who);
        let after = &self.members[who].tree;
        match result {
            Ok(_) if is_exact => assert_eq!(*after, self.checkins[number - 1], "that is not the tree before"),
            Ok(_) => {}
            Err(_) => {
                return assert!(!is_exact && *after == before, "it was refused, or has changed the tree all the same");
            }
        }
        self.count(if is_exact { "revert" } else { "late-revert" });
        self.sync(who);
    }

    fn purge(&mut self) {
        self.actor = 0;
        self.sync(0);
        let Some((_, version)) = self.shared_version(0) else { return };
        let shown = self.members[0].m.try_ctl(&format!("diff --text anchor {version}")).ok();
        let Some(bytes) = shown.and_then(|diff| Some(format!("{}\n", diff.lines().last()?.strip_prefix('+')?))) else {
            return;
        };
        self.team.lose_next_reply(false);
        if self.command(0, &format!("purge {version}")).is_ok() {
            self.shared.insert(bytes.clone());
            self.purged.insert(bytes);
            assert_eq!(self.watch(), 1);
            let log = self.watcher.json("log --db project");
            assert!(
                items(&log[self.checkins.len() - 2]["purged"]).any(|purged| version.starts_with(word(purged, "path")))
            );
            self.count("purge");
            self.sync(0);
        }
    }

    pub fn require_purged_everywhere(&self) {
        for m in self.members.iter().map(|member| &member.m).chain([&self.watcher]).filter(|_| !self.purged.is_empty())
        {
            let readable: BTreeSet<_> =
                ["private", "project"].iter().flat_map(|db| contents_in(m, db)).chain(contents(&m.tree(""))).collect();
            assert!(readable.is_disjoint(&self.purged), "{:?} can still be read", &readable & &self.purged);
        }
    }

    /// Returns whether it has taken a step.
    pub fn routine(&mut self, who: usize) -> bool {
        if !self.habits.are_any() || self.is_down || self.is_earlier {
            return false;
        }
        match self.random.u8(..50) {
            0..=2 if self.habits.holds => self.update(who, "--hold"),
            3 | 4 if self.habits.holds => self.update(who, ""),
            5 if self.habits.holds => self.update(who, "--follow"),
            6 | 7 if self.habits.holds && !self.makes_releases => {
                self.watch();
                let number = self.random.usize(1..self.checkins.len());
                self.update(who, &format!("--to c{number}"));
            }
            8..=11 if self.habits.reverts => self.revert(who),
            12 | 13 if self.habits.purges => self.purge(),
            _ => return false,
        }
        true
    }
}
