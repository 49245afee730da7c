//! What the members, and the world around them, do at random.

use super::member::{ANCHOR, Member, contents_in, items, shared_contents, word};
use super::{ROLES, Run, Tree};

const NAMES: [&str; 5] = ["a", "b", "c", "d", "e"];
/// Of a hundred steps, those up to this one only change files.
const LAST_EDIT: u8 = 41;
pub const BRANCH: &str = "feat";

impl Run<'_> {
    pub fn count(&mut self, kind: &str) {
        *self.tally.entry(kind.into()).or_default() += 1;
    }

    fn pick(&mut self, tree: &Tree, wanted: impl Fn(bool) -> bool) -> Option<String> {
        let paths: Vec<_> =
            tree.iter().filter(|(path, (_, bytes))| *path != ANCHOR && wanted(bytes.is_none())).collect();
        self.random.choice(paths).map(|(path, _)| path.clone())
    }

    /// A name in one of the tree's directories. It may be in use.
    fn place(&mut self, tree: &Tree) -> String {
        let dir = self.pick(tree, |is_dir| is_dir).filter(|dir| dir.len() < 5 && self.random.u8(..3) > 0);
        let name = NAMES[self.random.usize(..NAMES.len())];
        dir.map_or(name.into(), |dir| format!("{dir}/{name}"))
    }

    fn save(&mut self, who: usize, path: &str) -> String {
        self.saves += 1;
        self.members[who].saved.insert(format!("{}\n", self.saves));
        format!("echo {} > {path}", self.saves)
    }

    /// A change that the tree has room for.
    fn edit(&mut self, who: usize, tree: &Tree) -> Option<String> {
        let new = Some(self.place(tree)).filter(|new| !tree.contains_key(new));
        let [file, other] = [(); 2].map(|()| self.pick(tree, |is_dir| !is_dir));
        let [any, second] = [(); 2].map(|()| self.pick(tree, |_| true));
        let are_apart = |a: &str, b: &str| {
            !format!("{a}/").starts_with(&format!("{b}/")) && !format!("{b}/").starts_with(&format!("{a}/"))
        };
        let aside = format!("z{}", self.story.len());
        Some(match self.random.u8(..24) {
            0..=4 => self.save(who, &file?),
            5..=7 => self.save(who, &new?),
            8 => format!("mkdir {}", new?),
            9 => new.map(|new| format!("mkdir {new}; {}", self.save(who, &format!("{new}/a"))))?,
            10..=12 => format!("rm -r {}", any?),
            13..=17 => {
                any.zip(new).filter(|(from, to)| are_apart(from, to)).map(|(from, to)| format!("mv {from} {to}"))?
            }
            18 => file.zip(other).filter(|(from, to)| from != to).map(|(from, to)| format!("mv {from} {to}"))?,
            19 => any
                .zip(second)
                .filter(|(a, b)| are_apart(a, b))
                .map(|(a, b)| format!("mv {a} {aside}; mv {b} {a}; mv {aside} {b}"))?,
            20 => file.map(|file| format!("rm {file}; mkdir {file}; {}", self.save(who, &format!("{file}/b"))))?,
            21 => any.map(|any| format!("rm -r {any}; {}", self.save(who, &any)))?,
            22 => any.map(|any| format!("mv {any} {aside}; mkdir {any}; mv {aside} {any}/c"))?,
            _ => format!("chmod {} {}", ["700", "755", "775"][self.random.usize(..3)], any?),
        })
    }

    fn change_files(&mut self, who: usize, tree: &Tree) {
        if let Some(script) = self.edit(who, tree) {
            self.story.push(format!("{}: {script}", self.members[who].role));
            self.members[who].m.sh(&script);
        }
    }

    pub fn command(&mut self, who: usize, line: &str) -> Result<String, String> {
        let result = self.members[who].m.try_ctl(line);
        let said = result.as_ref().unwrap_or_else(|error| error).trim_end().replace('\n', "\n        ");
        let said = if line.ends_with("--json") && result.is_ok() { "" } else { &said };
        self.story.push(format!("{}: cadfs {line}    # {said}", self.members[who].role));
        assert!(result.as_ref().err().is_none_or(|error| error.contains("Hint: ")), "a refusal has no way forward");
        // What a held member has done itself shows once the store learns that it went in.
        let is_cut_off = result.as_ref().is_err_and(|error| error.contains("cannot be reached"));
        if is_cut_off && !self.is_down && self.members[who].held.is_some() {
            self.members[who].m.ctl("sync");
        }
        result
    }

    /// A path that has something pending, or that is there, or the top.
    fn area(&mut self, who: usize) -> String {
        let status = self.members[who].m.json("status --all");
        let pending: Vec<_> =
            items(&status["not_checked_in"]).flat_map(|item| [word(item, "path"), word(item, "from")]).collect();
        let tree = self.members[who].tree.clone();
        let chosen = match self.random.u8(..5) {
            0 | 1 => None,
            2 => self.pick(&tree, |_| true),
            _ => self.random.choice(pending).map(String::from),
        };
        chosen.filter(|path| !path.is_empty()).unwrap_or(".".into())
    }

    pub fn shared_version(&mut self, who: usize) -> Option<(String, String)> {
        let versions = self.members[who].m.json("find --db project");
        let version =
            self.random.choice(items(&versions).filter(|version| version["path"] != ANCHOR).collect::<Vec<_>>())?;
        Some((word(version, "path").into(), format!("{}@project:{}", word(version, "path"), version["version"])))
    }

    fn work_on_the_branch(&mut self, who: usize) {
        if self.is_down || self.command(who, &format!("context use {BRANCH}")).is_err() {
            return;
        }
        self.change_files(who, &self.members[who].m.tree(""));
        let shown = self.members[who].m.tree("");
        self.members[who].seen.extend(super::member::contents(&shown));
        self.command(who, "context use default").unwrap();
        let flag = if self.random.u8(..4) == 0 { " --ours" } else { "" };
        if self.random.u8(..4) > 0 && self.command(who, &format!("context share {BRANCH}{flag}")).is_ok() {
            self.count("branch");
            self.seen_in_branch.extend(self.members[who].seen.iter().cloned());
        }
        assert_eq!(self.watch(), 0, "sharing a context has changed the project's tree");
        if self.random.u8(..4) == 0 && self.command(who, &format!("context merge {BRANCH}")).is_ok() {
            self.members[who].m.ctl("context list");
            self.members[who].seen.extend(self.seen_in_branch.iter().cloned());
            self.count("merge");
        }
    }

    fn share_label(&mut self, who: usize) {
        let name = format!("l{}", self.story.len());
        self.command(who, &format!("label {name}")).unwrap();
        if self.command(who, &format!("context share {name}")).is_ok() {
            self.labels.insert(name.clone(), self.members[who].m.tree(&format!("@{name}/")));
            self.count("label");
        }
    }

    /// Undoing a save takes its version away, until that is undone in turn.
    fn undo(&mut self, who: usize) {
        let before = contents_in(&self.members[who].m, "private");
        if self.command(who, "undo").is_ok() {
            let undone = &(&before - &contents_in(&self.members[who].m, "private")) & &self.members[who].saved;
            assert!(undone.len() <= 1, "that has taken {undone:?}");
            self.members[who].saved.retain(|bytes| !undone.contains(bytes));
        }
    }

    fn join(&mut self) {
        let role = ROLES.into_iter().filter(|role| *role != "watcher").nth(self.members.len()).unwrap();
        self.story.push(format!("{role} joins"));
        self.members.push(Member::new(role, self.team.join(role)));
        self.sync(self.members.len() - 1);
    }

    pub fn set_down(&mut self, is_down: bool) {
        if std::mem::replace(&mut self.is_down, is_down) != is_down {
            self.story.push(format!("the server is {}", if is_down { "down" } else { "up" }));
            self.team.set_down(is_down);
        }
    }

    pub fn upgrade(&mut self) {
        self.story.push("lead: cadfs db upgrade project, and public".into());
        self.members[0].m.sh("cadfs db upgrade project; cadfs db upgrade public");
        self.is_earlier = false;
        self.count("upgrade");
        self.watch();
        self.catch_up(0);
    }

    pub fn begin(&mut self) {
        self.join();
        let saves = ["a", "d/b", "d/c", "d/e/a"].map(|path| self.save(0, path)).join("; ");
        self.members[0].m.sh(&format!("echo 0 > {ANCHOR}; mkdir d d/e; {saves}; cadfs checkin . --to project"));
        self.members[0].m.sh(&format!("cadfs context create {BRANCH}; cadfs context share {BRANCH}"));
        self.watch();
        self.sync(0);
        self.join();
        self.join();
    }

    pub fn step(&mut self) {
        self.team.pause();
        let who = self.random.usize(..self.members.len());
        self.actor = who;
        self.members[who].held.iter_mut().for_each(|held| held.branch = None);
        if self.routine(who) {
            self.remember_branch(who);
            return self.let_news_arrive();
        }
        let tree = self.members[who].tree.clone();
        let loses_reply = !self.is_down && self.random.u8(..12) == 0;
        self.team.lose_next_reply(loses_reply);
        self.story.extend(loses_reply.then(|| "the next reply is lost".into()));
        let kind = self.random.u8(..100);
        let was_down = self.is_down;
        match kind {
            0..=LAST_EDIT => {
                self.change_files(who, &tree);
                // What had been waiting for room comes in with the next command.
                self.members[who].m.ctl("context list");
            }
            42..=61 => {
                let area = self.area(who);
                let overrules = self.random.u8(..6) == 0;
                self.check_in(who, &area, overrules);
            }
            62..=71 if !self.is_down => drop(self.sync(who)),
            72..=77 => {
                let area = self.area(who);
                self.discard(who, &area);
            }
            78..=83 if let Some((path, version)) = self.shared_version(who) => {
                let verb = if self.random.bool() { "default" } else { "delete" };
                self.move_default(who, verb, &path, &version);
            }
            84..=88 => self.work_on_the_branch(who),
            89 | 90 => self.share_label(who),
            91 => self.undo(who),
            92 => {
                self.story.push(format!("{} restarts", self.members[who].role));
                self.members[who].m.remount();
                self.count("restart");
            }
            93 if !self.is_down && self.members.len() < 5 => {
                self.join();
                self.count("late");
            }
            94 if !self.is_down => {
                // What a store has not read cannot be read in an outage.
                self.members.iter().for_each(|member| drop(shared_contents(&member.m)));
                self.set_down(true);
                self.count("outage");
            }
            95.. if self.is_earlier && !self.is_down => self.upgrade(),
            95.. if self.makes_releases => {
                let area = self.area(who);
                self.release(who, &area);
            }
            _ => {}
        }
        self.team.lose_next_reply(false);
        if self.is_down && self.random.u8(..4) == 0 {
            self.set_down(false);
        }
        self.members[who].look();
        self.remember_branch(who);
        if was_down || kind > LAST_EDIT {
            self.let_news_arrive();
        }
    }

    /// Where stores follow the server by themselves, what arrives has to have arrived before the next step.
    fn let_news_arrive(&mut self) {
        if self.team.is_followed() && !self.is_down {
            (0..self.members.len()).for_each(|who| self.catch_up(who));
        }
    }
}
