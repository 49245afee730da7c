//! Random commands, checked after each step against a simple model of one object.

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{RngSeed, TestError, TestRunner};
use serde_json::{Value, json};

use super::{Mount, SEQUENCES, SOAK_SEQUENCES, THREADS, scaled};

#[derive(Clone, Copy, Debug)]
enum Verb {
    Save,
    Derive,
    Merge,
    Replace,
    Promote,
    Split,
    Delete,
    SetDefault,
    ClearDefault,
    CheckIn,
    CheckOut,
    Label,
    RebuildIndex,
}

/// A verb, and which of the versions that there are by then it is for.
type Step = (Verb, [Index; 2]);

fn steps() -> impl Strategy<Value = Vec<Step>> {
    use Verb::*;
    let common = [Derive, Merge, Replace, Promote, Split, Delete, SetDefault, ClearDefault, CheckIn, CheckOut];
    let verb = prop_oneof![
        50 => Just(Save),
        145 => prop::sample::select(common.to_vec()),
        4 => Just(Label),
        1 => Just(RebuildIndex),
    ];
    let step = (verb, any::<[Index; 2]>());
    prop_oneof![5 => prop::collection::vec(step.clone(), 4..16), 1 => prop::collection::vec(step, 16..=50)]
}

/// Whether it is in `project`, and its number.
type Id = (bool, u32);

#[derive(Clone)]
struct Version {
    id: Id,
    frozen: bool,
    unfilled: bool,
    parents: Vec<Id>,
    bytes: String,
    copy: Option<Id>,
}

#[derive(Default)]
struct Model {
    /// Oldest first.
    versions: Vec<Version>,
    last: [u32; 2],
    default: Option<Id>,
    labelled: Vec<Id>,
}

fn name((shared, number): Id) -> String {
    format!("f@{}:{number}", if shared { "project" } else { "private" })
}

impl Model {
    fn get(&mut self, id: Id) -> &mut Version {
        self.versions.iter_mut().find(|version| version.id == id).unwrap()
    }

    fn newest(&self, shared: bool) -> Option<Version> {
        self.versions.iter().rfind(|version| version.id.0 == shared).cloned()
    }

    fn bound(&mut self) -> Option<Version> {
        match (self.default, self.newest(false), self.newest(true)) {
            (Some(id), ..) => Some(self.get(id).clone()),
            (_, Some(private), Some(shared)) if private.copy.is_some_and(|copy| copy < shared.id) => Some(shared),
            (_, private, shared) => private.or(shared),
        }
    }

    fn freeze(&mut self, id: Id) {
        (self.get(id).frozen, self.get(id).unfilled) = (true, false);
    }

    fn add(&mut self, shared: bool, parents: Vec<Id>, bytes: String, unfilled: bool) -> Id {
        parents.iter().for_each(|parent| self.freeze(*parent));
        self.last[usize::from(shared)] = 1 + if shared { self.last[1] } else { self.last[0].max(self.last[1]) };
        let id = (shared, self.last[usize::from(shared)]);
        self.versions.push(Version { id, frozen: shared, unfilled, parents, bytes, copy: None });
        self.default = self.default.map(|old| if shared { old } else { id });
        id
    }

    fn save(&mut self, bytes: String) {
        match self.bound() {
            Some(bound) if bound.unfilled => *self.get(bound.id) = Version { bytes, unfilled: false, ..bound },
            bound => drop(self.add(false, bound.iter().map(|bound| bound.id).collect(), bytes, false)),
        }
    }

    fn delete(&mut self, root: Id) -> bool {
        let mut doomed = vec![root];
        for version in self.versions.iter().filter(|version| !version.id.0) {
            if version.parents.iter().any(|parent| doomed.contains(parent)) {
                doomed.push(version.id);
            }
        }
        if doomed.iter().any(|id| self.labelled.contains(id)) {
            return false;
        }
        self.versions.retain(|version| !doomed.contains(&version.id));
        self.default.take_if(|id| doomed.contains(id));
        true
    }

    /// Returns a command, and whether it is allowed, having applied it if so.
    fn command(&mut self, (verb, choices): Step, step: usize) -> (String, bool) {
        let [version, other] = choices.map(|choice| choice.get(&self.versions).clone());
        let id = version.id;
        let named = name(version.id);
        match verb {
            Verb::Derive => (format!("derive {named}"), self.add(false, vec![id], version.bytes, true).1 > 0),
            Verb::Merge if other.id != id => {
                self.add(false, vec![id, other.id], version.bytes, true);
                (format!("derive {named} {}", name(other.id)), true)
            }
            Verb::Replace => {
                if !version.frozen {
                    *self.get(id) = Version { bytes: "data".into(), unfilled: false, ..version };
                }
                (format!("replace {named} data"), !version.frozen)
            }
            Verb::Promote => {
                self.freeze(id);
                (format!("promote {named}"), !version.frozen)
            }
            Verb::Split => (format!("split {named}"), !std::mem::take(&mut self.get(id).parents).is_empty()),
            Verb::Delete if !id.0 => (format!("delete {named}"), self.delete(id)),
            Verb::SetDefault | Verb::ClearDefault if !id.0 => {
                self.default = matches!(verb, Verb::SetDefault).then_some(id);
                (self.default.map_or("default f most-recent --in private".into(), |_| format!("default {named}")), true)
            }
            Verb::CheckIn if !id.0 && version.copy.is_none() => {
                let parent = self.newest(true).map(|newest| newest.id);
                self.get(id).copy = Some(self.add(true, parent.into_iter().collect(), version.bytes, false));
                self.freeze(id);
                let placement = parent.map(|(_, number)| format!("--as-child-of {number}")).unwrap_or_default();
                (format!("checkin {named} --to project {placement}"), true)
            }
            Verb::Label => {
                let bound = self.bound().unwrap().id;
                self.freeze(bound);
                self.labelled.push(bound);
                (format!("label l{step}"), true)
            }
            _ => {
                if id.0 {
                    let parent = self.default.or(self.newest(false).map(|newest| newest.id)).unwrap_or(id);
                    self.add(false, vec![parent], version.bytes, true);
                }
                (format!("checkout {named}"), id.0)
            }
        }
    }

    fn check(&mut self, m: &Mount, story: &str) {
        let log = m.json("log f");
        let found = log
            .as_array()
            .unwrap()
            .iter()
            .map(|v| json!([v["database"] == "project", v["version"], v["state"] == "working", v["parents"]]));
        let expected = self
            .versions
            .iter()
            .map(|v| json!([v.id.0, v.id.1, v.frozen, Value::from_iter(v.parents.iter().map(|id| id.1))]));
        assert_eq!(Value::from_iter(found), Value::from_iter(expected), "{story}");
        assert_eq!(m.exists("f").then(|| m.read("f")), self.bound().map(|bound| bound.bytes), "{story}");
        self.versions.iter().for_each(|version| assert_eq!(m.read(&name(version.id)), version.bytes, "{story}"));
    }
}

fn follow(steps: &[Step]) {
    let m = Mount::new();
    let mut model = Model::default();
    let mut story = String::new();
    m.write("data", "data");
    for (number, step) in steps.iter().enumerate() {
        match step.0 {
            _ if model.versions.is_empty() || matches!(step.0, Verb::Save) => {
                story += &format!("save {number}; ");
                m.write("f", number.to_string());
                model.save(number.to_string());
            }
            Verb::RebuildIndex => {
                story += "rebuild the index; ";
                m.rebuild_index();
            }
            _ => {
                let (line, allowed) = model.command(*step, number);
                story += &format!("{line}; ");
                let result = m.try_ctl(&line);
                assert_eq!(result.is_ok(), allowed, "{story}: {result:?}");
            }
        }
        model.check(&m, &story);
    }
    m.finish();
}

/// A sequence that fails is shrunk to the fewest steps that still do. `PROPTEST_RNG_SEED` chooses other sequences.
fn try_share(share: u64) {
    let defaults = ProptestConfig::default();
    let first_seed = if let RngSeed::Fixed(seed) = defaults.rng_seed { seed } else { 0 };
    let config = ProptestConfig {
        cases: (scaled(SEQUENCES, SOAK_SEQUENCES) / THREADS) as u32,
        rng_seed: RngSeed::Fixed(first_seed + share),
        failure_persistence: None,
        max_shrink_time: 60_000,
        ..defaults
    };
    let outcome = TestRunner::new(config).run(&steps(), |steps| {
        follow(&steps);
        Ok(())
    });
    // The assertion has told the story in words, which the steps would only repeat.
    if let Err(TestError::Fail(reason, _) | TestError::Abort(reason)) = outcome {
        panic!("{reason}");
    }
}

#[test]
fn random_commands_agree_with_the_model() {
    std::thread::scope(|scope| (0..THREADS as u64).for_each(|share| drop(scope.spawn(move || try_share(share)))));
}
