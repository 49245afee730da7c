//! The rule of one project tree, with every store and the server in this process.

use super::rules::one_tree::{ROLES, Tally, add_up, require_variety, run};
use super::support::{Flaw, Mount, THREADS, Team, World, scaled};

/// One run in five starts on a server of format 1.
fn run_seed(seed: u64, flaw: Option<Flaw>) -> Tally {
    let team = Team::new(seed, &ROLES);
    let is_earlier = seed % 5 == 2;
    for database in ["project", "public"].into_iter().filter(|_| is_earlier) {
        team.world.server.make_earlier(database);
    }
    team.world.server.set_flaw(flaw);
    run(seed, &team, is_earlier)
}

fn run_seeds(seeds: std::ops::Range<u64>) -> Tally {
    let attempt = |seed| std::panic::catch_unwind(|| run_seed(seed, None)).map_err(|_| seed);
    let share = &|first| seeds.clone().skip(first).step_by(THREADS).map(attempt).collect::<Vec<_>>();
    let outcomes: Vec<_> = std::thread::scope(|scope| {
        let running: Vec<_> = (0..THREADS).map(|first| scope.spawn(move || share(first))).collect();
        running.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    });
    let failed: Vec<_> = outcomes.iter().filter_map(|outcome| outcome.as_ref().err()).collect();
    assert!(failed.is_empty(), "these seeds fail: {failed:?}");
    add_up(outcomes.into_iter().flatten())
}

/// `CADFS_SEEDS=FIRST..END` chooses others.
#[test]
fn the_rule_of_one_tree_holds() {
    let chosen = std::env::var("CADFS_SEEDS").unwrap_or("0..50".into());
    let (first, end) = chosen.split_once("..").unwrap();
    println!("{:?}", run_seeds(first.parse().unwrap()..end.parse().unwrap()));
}

#[test]
#[ignore = "it takes minutes; scripts/test runs it"]
fn the_rule_of_one_tree_holds_for_many_more_seeds() {
    let tally = run_seeds(50..scaled(400, 100_000) as u64);
    println!("{tally:?}");
    let steps = "check-in discard rollback deletion release branch merge label upgrade outage lost-reply restart late \
 hold update back revert late-revert purge";
    let changes = "added edited removed renamed mode";
    let conflicts = "changed-by-both added-by-both removed-there changed-there renamed-by-both blocked";
    require_variety(&tally, &[steps, changes, conflicts].join(" "));
}

#[test]
fn the_simulation_fails_when_a_rule_is_broken() {
    for (flaw, words) in [(Flaw::HidesRemovals, "status does not list"), (Flaw::IgnoresRaces, "that has buried")] {
        let failures = (0..300).filter_map(|seed| std::panic::catch_unwind(|| run_seed(seed, Some(flaw))).err());
        let mut messages = failures.filter_map(|panic| panic.downcast::<String>().ok());
        assert!(messages.any(|message| message.contains(words)), "{flaw:?} went unnoticed");
    }
}

#[test]
fn an_operation_that_would_break_the_tree_is_passed_over_with_a_note() {
    let team = Team::new(0, &ROLES);
    let [ann, bob] = ["ann", "bob"].map(|role| team.join(role));
    ann.sh("mkdir d; echo 1 > d/f; cadfs checkin . --to project; rm -r d; echo 2 > d; echo 3 > g; cadfs checkin . --to project");
    team.world.server.set_flaw(Some(Flaw::HidesRemovals));
    assert_eq!(bob.sh("cadfs sync; ls .; cat d/f"), "d\n1\n");
    assert!(
        bob.ctl("status")
            .contains("operation 2 by ann is not valid, and was passed over: d/f would be in no directory")
    );
    bob.finish();
}

#[test]
fn a_label_of_format_1_is_completed_when_the_releases_in_it_arrive() {
    let team = Team::new(0, &ROLES);
    team.world.server.make_earlier("project");
    let lead = team.join("lead");
    lead.sh("echo 1 > f; cadfs checkin f --to project; echo 2 > g; cadfs checkin g --to public; cadfs label l; cadfs context share l");
    let ann = Mount::within(&team.world);
    ann.sh(&format!("cadfs db add project {}", World::url("ann", "project")));
    assert_eq!((ann.list("@l").len(), ann.json("status")["shared_names"][0]["lacking"].as_u64()), (1, Some(1)));
    ann.sh(&format!("cadfs db add public {}", World::url("ann", "public")));
    assert_eq!(ann.sh("cat @l/f @l/g; cadfs status"), "1\n2\nContext: default\n");
}
