//! Several designers and a server, used at random. A seed decides everything, so a run can be had again.

use std::time::Duration;

use super::support::{Mount, World, scaled};

const ROLES: [&str; 3] = ["lead", "ann", "bob"];
const FILES: [&str; 3] = ["a", "b", "d/c"];
/// `F` and `G` stand for files, and `N` for a number that has not been used.
const STEPS: [&str; 20] = [
    "echo N > F",
    "echo N > F",
    "echo N > F",
    "cat F",
    "rm F",
    "mv F G",
    "cadfs checkin F --to project",
    "cadfs checkin F --to project",
    "cadfs checkin F --to project --alternative",
    "cadfs checkin F --to public",
    "cadfs checkout F",
    "cadfs discard F",
    "cadfs lock F",
    "cadfs unlock F",
    "cadfs sync",
    "cadfs undo",
    "cadfs label lN",
    "cadfs context create cN; cadfs context use cN",
    "cadfs context use default",
    "cadfs context create mN; echo N > F@mN; cadfs context merge mN",
];

struct Run {
    /// Each step, with all that it printed.
    story: Vec<String>,
    designers: [Mount; 3],
}

fn run(seed: u64) -> Run {
    let world = World::new(seed);
    world.set_up_team(&ROLES);
    let designers = ROLES.map(|role| Mount::joining(&world, role));
    designers.iter().for_each(|designer| drop(designer.sh("mkdir d")));
    let mut random = fastrand::Rng::with_seed(seed);
    let mut story = Vec::new();
    for number in 0..80 {
        let who = random.usize(..ROLES.len());
        match random.u8(..60) {
            0 => designers[who].remount(),
            1 => world.server.set_down(true),
            2..=9 => world.server.set_down(false),
            10..=12 => drop(world.clock.advance(Duration::from_secs(3600))),
            _ => {}
        }
        let mut step = STEPS[random.usize(..STEPS.len())].replace('N', &number.to_string());
        for name in ["F", "G"] {
            step = step.replace(name, FILES[random.usize(..FILES.len())]);
        }
        story.push(format!("{}: {step}: {:?}", ROLES[who], designers[who].try_sh(&step)));
    }
    world.server.set_down(false);
    Run { story, designers }
}

/// Each shared version that a designer has, with its author, its parents and its bytes.
fn shared_versions(designer: &Mount) -> Vec<String> {
    designer.sh("cadfs context use default; cadfs sync");
    let names = ["project", "public"].map(|db| designer.ctl(&format!("find --db {db}"))).concat();
    let describe = |name: &str| {
        let facts = designer.json(&format!("show {name}"));
        format!("{name} {} {} {}", facts["author"], facts["parents"], designer.read(name))
    };
    names.lines().map(describe).collect()
}

#[test]
fn colleagues_come_to_have_the_same_shared_versions() {
    let mut compared = 0;
    for seed in 0..scaled(20, 1000) as u64 {
        let Run { story, designers } = run(seed);
        let story = format!("seed {seed}\n{}", story.join("\n"));
        assert!(!story.contains("kind: Damaged") && !story.contains("kind: Io"), "{story}");
        let [first, others @ ..] = designers.each_ref().map(shared_versions);
        others.iter().for_each(|other| assert_eq!(*other, first, "{story}"));
        compared += first.len();
        designers.iter().for_each(Mount::finish);
    }
    assert!(compared > 40, "{compared}");
}

#[test]
fn a_seed_replays_a_run_to_the_last_byte_of_its_journals() {
    let record = |seed| {
        let Run { story, designers } = run(seed);
        (story, designers.map(|designer| std::fs::read(designer.store.path().join("journal/log")).unwrap()))
    };
    let mut earlier = None;
    for seed in 0..5 {
        let [first, again] = [seed; 2].map(record);
        assert_eq!(first.0, again.0);
        for (ours, theirs) in first.1.iter().zip(&again.1) {
            let parting = ours.iter().zip(theirs).take_while(|(a, b)| a == b).count();
            assert!(ours == theirs, "seed {seed}: two journals part at byte {parting}");
        }
        assert!(earlier.replace(first.1) != Some(again.1));
    }
}
