//! The rule of one project tree, on kernel mounts and PostgreSQL.

use crate::rules::one_tree::{ROLES, add_up, require_variety, run};
use crate::support::{Team, scaled};

#[test]
fn the_rule_of_one_tree_holds() {
    let first = Team::new(u64::MAX, &ROLES);
    let tally = add_up((0..scaled(24, 200) as u64).map(|seed| run(seed, &first.another(seed, &ROLES), false)));
    println!("{tally:?}");
    require_variety(
        &tally,
        "check-in discard rollback branch outage restart late removed renamed removed-there changed-by-both hold late-revert purge",
    );
}
