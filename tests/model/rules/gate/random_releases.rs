//! Whatever has been done before, a release that is accepted passes its checks from nothing. So does the
//! public tree, whenever `validate` says that it is proved.
//!
//! The oracle is the check's script, run by bash in a plain export. A rerun is needless if the check has already passed
//! on a tree that gave it the same answers.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use super::super::one_tree::{Tally, add_up, require_variety};
use super::super::{Mount, RELEASE_SEEDS, SOAK_RELEASE_SEEDS, THREADS, scaled};
use super::lint::{Plain, lint};
use super::{json_of, set_up};

const DESIGNS: [&str; 5] = ["top.v", "mid.v", "other.v", "leaf.v", "new.v"];
const OTHERS: [&str; 8] =
    ["v1/leaf.v", "v2/leaf.v", "top.ref", "extra", "d/a.txt", "d/b.txt", "d/notes.md", "top.v.out"];

struct Run {
    m: Mount,
    random: fastrand::Rng,
    labels: usize,
    is_in_context: bool,
    /// The last release, or `validate` after it, has said that it goes without the output.
    lacks_output: bool,
    /// For each run that has passed, all that it was told.
    passed: HashSet<Vec<String>>,
    story: Vec<String>,
    tally: Tally,
}

impl Run {
    fn count(&mut self, kind: &str) {
        *self.tally.entry(kind.into()).or_default() += 1;
    }

    fn pick(&mut self, among: &[&'static str]) -> &'static str {
        among[self.random.usize(..among.len())]
    }

    fn any_file(&mut self) -> &'static str {
        self.pick(&[DESIGNS.as_slice(), &OTHERS].concat())
    }

    fn act(&mut self, kind: &str, line: &str) {
        let has_succeeded = self.m.attempt(line).has_succeeded;
        self.story.push(format!("{line}{}", if has_succeeded { "" } else { " # fails" }));
        if has_succeeded {
            self.count(kind);
        }
    }

    fn edit(&mut self) {
        let name = self.any_file();
        let mut lines = vec![self.pick(&["a", "b", "c", "d", "e", "f", "g", "bad", "worse"])];
        lines.extend(match name {
            "top.v" => vec!["`include \"mid.v\"", self.pick(&["//glob d", "//data extra", ""])],
            "mid.v" => vec!["`include \"leaf.v\"", self.pick(&["//optional extra", ""])],
            "other.v" | "new.v" => vec![self.pick(&["//data d/a.txt", "`include \"leaf.v\"", "//glob d"])],
            _ => Vec::new(),
        });
        self.story.push(format!("write {name} {lines:?}"));
        self.m.try_write(name, (lines.join("\n") + "\n").as_bytes());
    }

    fn export(&self, target: &str) -> Option<tempfile::TempDir> {
        let dir = tempfile::tempdir_in("/dev/shm").unwrap();
        self.m.attempt(&format!("cadfs export {target} {}", dir.path().display())).has_succeeded.then_some(dir)
    }

    fn check(&mut self, target: &str) {
        let (_, answer) = json_of(&self.m, &format!("check -j1 {target}"));
        self.story.push(format!("cadfs check {target} # {}", answer["steps"]));
        let steps = answer["steps"].as_array().cloned().unwrap_or_default();
        let runs: Vec<_> = steps.iter().filter(|step| !step["event"].is_null()).collect();
        let tree = target.split_once('@').map_or(".".into(), |(_, label)| format!("@{label}"));
        let Some(dir) = (!runs.is_empty()).then(|| self.export(&tree).unwrap()) else { return };
        for step in runs {
            let file = step["path"].as_str().unwrap();
            let mut plain = Plain { top: dir.path(), answers: vec![step["check"].to_string()] };
            let passes = lint(&mut plain, file, if step["check"] == "pair" { "top.ref" } else { "" }).is_some();
            assert_eq!(step["action"] == "passed", passes, "{step}\n{}", self.story.join("\n"));
            self.count("run");
            if passes && !self.passed.insert(plain.answers) {
                self.count("needless");
            }
        }
    }

    #[track_caller]
    fn require_pass(&self, top: &Path, file: &str, what: &str) {
        let script = |arguments: &[&str]| {
            Command::new("bash").arg("lint").args(arguments).current_dir(top).output().unwrap().status.success()
        };
        let output = || std::fs::read(top.join("top.v.out")).ok();
        let released = output();
        let passes = script(&[file])
            && (file != "top.v"
                || (script(&[file, "top.ref"]) && (output() == released || (released.is_none() && self.lacks_output))));
        assert!(passes, "{file} fails in {what}\n{}", self.story.join("\n"));
    }

    fn release(&mut self, target: &str) {
        let (is_accepted, answer) = json_of(&self.m, &format!("checkin {target} --to public"));
        self.story
            .push(format!("cadfs checkin {target} --to public # {}", if is_accepted { "accepted" } else { "fails" }));
        let (is_tree_proved, verdicts) = json_of(&self.m, "validate @public:/");
        let says_so = |answer: &Value| answer.to_string().contains("its output top.v.out is not in this tree");
        self.lacks_output = says_so(&answer) || says_so(&verdicts);
        let arrivals = answer.as_array().cloned().unwrap_or_default();
        self.count(if is_accepted { "accepted" } else { "refused" });
        let version = |arrival: &Value| Some((arrival["path"].as_str()?.to_owned(), arrival["version"].as_u64()?));
        let released: BTreeMap<_, _> = arrivals.iter().filter_map(version).collect();
        for (file, number) in released.iter().filter(|(file, _)| DESIGNS.contains(&file.as_str())) {
            let name = format!("{file}@public:{number}");
            self.require_pass(self.export(&name).unwrap().path(), file, &name);
            self.count(if target.contains('@') { "label-release" } else { "release" });
        }
        let is_whole = target == "." && !self.is_in_context;
        if !arrivals.is_empty() && (is_whole || is_tree_proved) {
            let dir = self.export("@public:/").unwrap();
            DESIGNS
                .iter()
                .filter(|file| dir.path().join(file).exists())
                .for_each(|file| self.require_pass(dir.path(), file, "the tree"));
            self.count("tree-release");
        }
    }

    fn target(&mut self) -> String {
        let name = self.pick(&[".", ".", "top.v", "top.v", "mid.v", "other.v", "top.v.out", "top.ref"]);
        match self.random.usize(..4) {
            0 if self.labels > 0 => format!("{name}@l{}", self.random.usize(..self.labels)),
            _ => name.into(),
        }
    }

    fn step(&mut self) {
        let file = self.any_file();
        match self.random.usize(..30) {
            0..6 => self.edit(),
            6 => self.act("remove", &format!("rm {file}")),
            7 => {
                let other = self.any_file();
                self.act("rename", &format!("mv {file} {other}"));
            }
            8 => {
                let library = self.pick(&["v1", "v2"]);
                self.act("symlink", &format!("rm lib; ln -s {library} lib"));
            }
            9 => {
                let word = self.pick(&["bad", "worse"]);
                self.act("limits", &format!("echo {word} > limits"));
            }
            10..13 => self.act("restore", &format!("cadfs restore {file}@1")),
            13 => self.act("undo", "cadfs undo"),
            14 => {
                self.act("label", &format!("cadfs label l{}", self.labels));
                self.labels += 1;
            }
            15 | 16 => {
                self.is_in_context = !self.is_in_context;
                let line = if self.is_in_context {
                    "cadfs context create x; cadfs context use x"
                } else {
                    "cadfs context use default"
                };
                self.act("switch", line);
                self.is_in_context = self.m.read(".cadfs/context").trim() == "x";
            }
            17 => self.act("merge", "cadfs context merge x --into default --theirs"),
            18 => self.act("discard", &format!("cadfs discard {file}")),
            19 => self.act("check-in", "cadfs checkin . --to project"),
            20 if self.random.u8(..4) == 0 => self.m.remount(),
            20..26 => {
                let target = self.target();
                self.check(&target);
                // Most accidents come between a check and a release.
                (0..self.random.usize(..3)).for_each(|_| self.step());
                self.release(&target);
            }
            _ => {
                let target = self.target();
                self.release(&target);
            }
        }
    }
}

fn run(seed: u64) -> Tally {
    let story = vec![format!("seed {seed}")];
    let random = fastrand::Rng::with_seed(seed);
    let mut run = Run {
        m: Mount::new(),
        random,
        labels: 0,
        is_in_context: false,
        lacks_output: false,
        passed: HashSet::new(),
        story,
        tally: Tally::new(),
    };
    set_up(&run.m);
    run.m.ctl("label start");
    run.check(".");
    while run.story.len() < 30 {
        run.step();
    }
    run.m.finish();
    run.tally
}

/// `CADFS_SEEDS=FIRST..END` chooses others.
#[test]
fn no_release_that_is_accepted_fails_its_checks() {
    let chosen = std::env::var("CADFS_SEEDS").ok();
    let all = chosen.clone().unwrap_or(format!("0..{}", scaled(RELEASE_SEEDS, SOAK_RELEASE_SEEDS)));
    let (first, end) = all.split_once("..").unwrap();
    let seeds = first.parse().unwrap()..end.parse().unwrap();
    let share = &|first| add_up(seeds.clone().skip(first).step_by(THREADS).map(run));
    let tally = std::thread::scope(|scope| {
        let running: Vec<_> = (0..THREADS).map(|first| scope.spawn(move || share(first))).collect();
        add_up(running.into_iter().map(|thread| thread.join().unwrap()))
    });
    println!("{tally:?}");
    if chosen.is_none() {
        require_variety(&tally, "release label-release tree-release refused rename symlink restore undo merge");
        assert!(tally.get("needless").unwrap_or(&0) * 20 < tally["run"], "{tally:?}");
    }
}
