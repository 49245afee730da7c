//! Random commands, checked after each step against a simple model of one object.

use serde_json::{Value, json};

use crate::support::{Mount, scaled};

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
    fn command(&mut self, random: &mut fastrand::Rng, step: usize) -> (String, bool) {
        let [version, other] = [(); 2].map(|()| random.choice(&self.versions).unwrap().clone());
        let id = version.id;
        let named = name(version.id);
        match random.u8(..10) {
            0 => (format!("derive {named}"), self.add(false, vec![id], version.bytes, true).1 > 0),
            1 if other.id != id => {
                self.add(false, vec![id, other.id], version.bytes, true);
                (format!("derive {named} {}", name(other.id)), true)
            }
            2 => {
                if !version.frozen {
                    *self.get(id) = Version { bytes: "data".into(), unfilled: false, ..version };
                }
                (format!("replace {named} data"), !version.frozen)
            }
            3 => {
                self.freeze(id);
                (format!("promote {named}"), !version.frozen)
            }
            4 => (format!("split {named}"), !std::mem::take(&mut self.get(id).parents).is_empty()),
            5 if !id.0 => (format!("delete {named}"), self.delete(id)),
            6 if !id.0 => {
                self.default = random.bool().then_some(id);
                (self.default.map_or("default f most-recent --in private".into(), |_| format!("default {named}")), true)
            }
            7 if !id.0 && version.copy.is_none() => {
                let parent = self.newest(true).map(|newest| newest.id);
                self.get(id).copy = Some(self.add(true, parent.into_iter().collect(), version.bytes, false));
                self.freeze(id);
                let placement = parent.map(|(_, number)| format!("--as-child-of {number}")).unwrap_or_default();
                (format!("checkin {named} --to project {placement}"), true)
            }
            8 if random.u8(..4) == 0 => {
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
        assert_eq!(std::fs::read_to_string(m.path("f")).ok(), self.bound().map(|bound| bound.bytes), "{story}");
        self.versions.iter().for_each(|version| assert_eq!(m.read(&name(version.id)), version.bytes, "{story}"));
    }
}

#[test]
fn random_commands_agree_with_the_model() {
    for seed in 0..scaled(25, 600) {
        let m = Mount::new();
        let mut model = Model::default();
        let mut random = fastrand::Rng::with_seed(seed as u64);
        let mut story = format!("seed {seed}");
        m.write("data", "data");
        for step in 0..50 {
            if model.versions.is_empty() || random.u8(..4) == 0 {
                story += &format!("; save {step}");
                m.write("f", step.to_string());
                model.save(step.to_string());
            } else {
                let (line, allowed) = model.command(&mut random, step);
                story += &format!("; {line}");
                let result = m.try_ctl(&line);
                assert_eq!(result.is_ok(), allowed, "{story}: {result:?}");
            }
            if step == 25 {
                m.rebuild_index();
            }
            model.check(&m, &story);
        }
        m.finish();
    }
}
