//! `reconcile` alone, on trees that are only values.

use std::collections::{BTreeMap, BTreeSet};

use super::support::scaled;
use crate::model::{Content, FileKind, Moves, ObjectPath, Plan, Shape, Shapes, Trees, reconcile, renames_among};

fn path(text: &str) -> ObjectPath {
    ObjectPath::checked(text.as_bytes()).unwrap()
}

/// A file is known by its size.
fn file(size: u64) -> Shape {
    Shape::new(FileKind::File, 0o644, Content { size, ..Content::default() })
}

/// A tree, with the name that each thing in it had at the start.
#[derive(Clone, Default)]
struct Side(BTreeMap<ObjectPath, (Shape, Option<ObjectPath>)>);

impl Side {
    fn shapes(&self) -> Shapes {
        self.0.iter().map(|(path, (shape, _))| (path.clone(), *shape)).collect()
    }

    fn has_room(&self, new: &ObjectPath) -> bool {
        !self.0.contains_key(new)
            && new.parent().is_some_and(|dir| dir.is_root() || self.0.get(&dir).is_some_and(|(dir, _)| dir.is_dir()))
    }

    /// Takes `PATH=SIZE`, `PATH/`, `-PATH` and `PATH>PATH`. What cannot be done is passed over.
    fn after(mut self, steps: &str) -> Self {
        for step in steps.split_whitespace() {
            if let Some((name, size)) = step.split_once('=') {
                let is_file = self.0.get(&path(name)).is_some_and(|(shape, _)| !shape.is_dir());
                if is_file || self.has_room(&path(name)) {
                    self.0.entry(path(name)).or_insert((file(0), None)).0 = file(size.parse().unwrap());
                }
            } else if let Some((from, to)) = step.split_once('>').map(|(from, to)| (path(from), path(to))) {
                if self.has_room(&to) && !to.is_within(&from) {
                    self.0 = self.0.into_iter().map(|(old, item)| (old.moved(&from, &to).unwrap(), item)).collect();
                }
            } else if let Some(gone) = step.strip_prefix('-') {
                self.0.retain(|other, _| !other.is_within(&path(gone)));
            } else if self.has_room(&path(step.trim_end_matches('/'))) {
                self.0.insert(path(step.trim_end_matches('/')), (Shape::directory(0o755), None));
            }
        }
        self
    }
}

fn trees(agreed: &str, own: &str, theirs: &str) -> Trees {
    let mut start = Side::default().after(agreed);
    start.0.iter_mut().for_each(|(path, (_, was))| *was = Some(path.clone()));
    let [(own, own_moves), (theirs, their_moves)] = [own, theirs].map(|steps| -> (Shapes, Moves) {
        let side = start.clone().after(steps);
        let candidates: Vec<_> =
            side.0.iter().filter_map(|(now, (_, was))| Some((now.clone(), was.clone()?))).collect();
        (side.shapes(), renames_among(&start.shapes(), &side.shapes(), &candidates))
    });
    Trees { agreed: start.shapes(), own, theirs, own_moves, their_moves, ..Trees::default() }
}

/// The own tree that the plan makes. It has to be a tree.
fn outcome(trees: &Trees, plan: &Plan) -> Shapes {
    let mut tree = Shapes::new();
    for (fate, place) in plan.fates.iter().filter_map(|fate| Some((fate, fate.place.clone()?))) {
        let shape = if fate.takes_theirs {
            trees.theirs[fate.theirs.as_ref().unwrap()]
        } else {
            trees.own[fate.own.as_ref().unwrap()]
        };
        assert!(
            tree.insert(place, shape).is_none_or(|other| other.is_dir() && shape.is_dir()),
            "two things have one name"
        );
    }
    assert!(
        tree.keys()
            .filter_map(ObjectPath::parent)
            .all(|dir| dir.is_root() || tree.get(&dir).is_some_and(Shape::is_dir))
    );
    tree
}

#[test]
fn each_pair_of_changes_comes_out_as_the_manual_says() {
    for (own, theirs, result, conflicts) in [
        ("d/f=2", "d/f>d/g", "d/ d/g=2", ""),
        ("d/f=2", "d>e", "e/ e/f=2", ""),
        ("d/n=2", "d>e", "e/ e/f=1 e/n=2", ""),
        ("d/f=2", "-d/f", "d/ d/f=2", "d/f"),
        ("d/f=2", "-d", "d/ d/f=2", "d d/f"),
        ("d/n=2", "-d", "d/ d/n=2", "d"),
        ("-d/f", "d/f=3", "d/", "d/f"),
        ("d/f>g", "d/f=3", "d/ g=3", ""),
        ("d/f>g", "d/f>h", "d/ g=1", "h"),
        ("d/f>g", "d/f>g", "d/ g=1", ""),
        ("n=2", "n=3", "d/ d/f=1 n=2", "n"),
        ("n=2", "n=2", "d/ d/f=1 n=2", ""),
        ("n=2", "n/ n/m=3", "d/ d/f=1 n=2", "n n/m"),
        ("d/f=2", "d/f=3", "d/ d/f=2", "d/f"),
    ] {
        let trees = trees("d/ d/f=1", own, theirs);
        let plan = reconcile(&trees);
        assert_eq!(outcome(&trees, &plan), Side::default().after(result).shapes(), "{own} against {theirs}");
        assert_eq!(
            Vec::from_iter(plan.agreed.into_keys()),
            Vec::from_iter(conflicts.split_whitespace().map(path)),
            "{own} against {theirs}"
        );
    }
}

#[test]
fn whatever_both_sides_do_the_result_is_a_tree_with_every_private_change() {
    for seed in 0..scaled(5000, 2_000_000) as u64 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut size = 0;
        let [start, own, theirs] = [12, 5, 5].map(|most| {
            let count = random.usize(..most);
            let mut step = || {
                let [a, b] = [(); 2].map(|()| {
                    (0..=random.u8(..5) / 2).map(|_| ["a", "b", "c"][random.usize(..3)]).collect::<Vec<_>>().join("/")
                });
                size += 1;
                [format!("{a}={size}"), format!("{a}/"), format!("{a}>{b}"), format!("{a}>{b}"), format!("-{a}")]
                    [random.usize(..5)]
                .clone()
            };
            (0..count).map(|_| step()).collect::<Vec<_>>().join(" ")
        });
        let start = format!("a/ b/ a/a/ a/b=100 {start}");
        let story = format!("from {start}: {own} against {theirs}");
        let result = |trees: &Trees| outcome(trees, &reconcile(trees));
        let both = trees(&start, &own, &theirs);
        let sizes = |tree: &Shapes| tree.values().map(|shape| shape.content.size).collect::<BTreeSet<_>>();
        assert!((&sizes(&both.own) - &sizes(&both.agreed)).is_subset(&sizes(&result(&both))), "{story}");
        // A side that has changed nothing gives way, and two that have done the same agree.
        assert_eq!(result(&trees(&start, "", &theirs)), both.theirs, "{story}");
        assert_eq!(result(&trees(&start, &own, "")), both.own, "{story}");
        let alike = trees(&start, &own, &own);
        assert!(result(&alike) == both.own && reconcile(&alike).agreed.is_empty(), "{story}");
        let yielding = both.own.keys().chain(both.theirs.keys()).cloned().collect();
        assert_eq!(result(&Trees { yielding, ..both.clone() }), both.theirs, "{story}");
    }
}
