//! The rule of one project tree, under seeded random use by several stores.
//!
//! Always: a store differs from its colleagues only in what its `status` lists; nothing that arrives takes a private
//! change away; no check-in buries bytes that its author has not seen; a check-in, and a shared label, are the same in
//! every store; and whoever saved some bytes can read them. A held store changes only at an update, and then shows the
//! check-in that it says. A revert loses nothing, and that of the last check-in gives the tree before it. What has been
//! purged can be read nowhere.
//!
//! The model is plain trees that are read through the mounts. Each save has bytes of its own, so it can be followed.

mod checks;
mod member;
mod routines;
mod steps;

use std::collections::{BTreeMap, BTreeSet};

use member::Member;
use routines::Habits;

use super::{Mount, Team, Tree};

pub const ROLES: [&str; 6] = ["lead", "watcher", "ann", "bob", "cy", "di"];

struct Run<'a> {
    team: &'a Team,
    random: fastrand::Rng,
    members: Vec<Member>,
    /// It never changes anything, so it shows what is shared.
    watcher: Mount,
    /// Its plain tree.
    shown: Tree,
    /// All the bytes that have been checked in.
    shared: BTreeSet<String>,
    /// The project's tree after each check-in, as it was first seen. The first is the empty one.
    checkins: Vec<Tree>,
    labels: BTreeMap<String, Tree>,
    /// The paths that have lost a shared version.
    thinned: BTreeSet<String>,
    /// The server has format 1.
    is_earlier: bool,
    is_down: bool,
    makes_releases: bool,
    habits: Habits,
    /// Whose step it is.
    actor: usize,
    purged: BTreeSet<String>,
    /// What those who shared the branch had seen. Whoever merges it may take their word for a removal.
    seen_in_branch: BTreeSet<String>,
    saves: usize,
    story: Vec<String>,
    tally: Tally,
}

/// How often each kind of thing has happened.
pub type Tally = BTreeMap<String, usize>;

impl Drop for Run<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.story.join("\n"));
        }
    }
}

pub fn run(seed: u64, team: &Team, is_earlier: bool) -> Tally {
    let mut run = Run {
        team,
        random: fastrand::Rng::with_seed(seed),
        members: Vec::new(),
        watcher: team.join("watcher"),
        shown: Tree::new(),
        shared: BTreeSet::new(),
        checkins: vec![Tree::new()],
        labels: BTreeMap::new(),
        thinned: BTreeSet::new(),
        is_earlier,
        is_down: false,
        makes_releases: seed % 4 == 1,
        habits: Habits::of(seed),
        actor: 0,
        purged: BTreeSet::new(),
        seen_in_branch: BTreeSet::new(),
        saves: 0,
        story: vec![format!("seed {seed}")],
        tally: Tally::new(),
    };
    run.begin();
    for _ in 0..run.random.usize(if team.is_followed() { 10..30 } else { 15..50 }) {
        run.step();
    }
    run.end();
    std::mem::take(&mut run.tally)
}

/// Refuses runs that have not met all that they are meant to.
pub fn require_variety(tally: &Tally, wanted: &str) {
    let lacking: Vec<_> = wanted.split_whitespace().filter(|kind| !tally.contains_key(*kind)).collect();
    assert!(lacking.is_empty(), "{lacking:?} never happened: {tally:?}");
}

pub fn add_up(tallies: impl Iterator<Item = Tally>) -> Tally {
    let mut sum = Tally::new();
    for (kind, count) in tallies.flatten() {
        *sum.entry(kind).or_default() += count;
    }
    sum
}
