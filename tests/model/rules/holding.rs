//! `update`: a held mount changes only when it is told to.

use serde_json::json;

use super::checkins::{fields, pair};

#[test]
fn nothing_shows_until_an_update_which_says_what_came_in() {
    let (_team, ann, bob) = pair();
    bob.sh("echo mine > d/new; cadfs update --hold");
    let held = bob.tree("");
    ann.sh("echo 2 > d/f; cadfs checkin . --to project -m second; mv d e; cadfs checkin . --to project -m third");
    ann.sh("echo r > released; cadfs checkin released --to public");
    bob.sh("cadfs sync");
    bob.remount();
    bob.sh("cadfs sync");
    assert_eq!((bob.tree(""), bob.read("@project:/e/f")), (held, "2\n".into()));
    let status = bob.json("status");
    assert_eq!(
        (&status["held"]["behind"], fields(&status["not_checked_in"], &["path"])),
        (&json!(3), json!([["d/new"]]))
    );
    assert!(bob.ctl("status").contains("Held at project:c1 and public:c0, 3 check-ins behind"));

    let updated = bob.json("update");
    assert_eq!(
        fields(&updated["checkins"], &["database", "checkin"]),
        json!([["project", 2], ["project", 3], ["public", 1]])
    );
    assert_eq!(bob.sh("cat e/f e/new released; fails test -e d"), "2\nmine\nr\n");
    ann.sh("echo 3 > e/f; cadfs checkin e --to project");
    assert_eq!(bob.sh("cadfs sync; cat e/f; cadfs update --to c1 > /dev/null; cat d/f d/new"), "2\n1\nmine\n");
    bob.refuses("update --to c9", "has no check-in c9");
    bob.sh("cadfs update --follow");
    ann.sh("echo 4 > e/f; cadfs checkin e --to project");
    assert_eq!(bob.sh("cadfs sync; cat e/f e/new"), "4\nmine\n");
    bob.finish();
}

#[test]
fn a_held_mount_checks_in_whatever_keeps_clear_of_what_it_has_not_seen() {
    let (_team, ann, bob) = pair();
    bob.sh("cadfs update --hold");
    ann.sh("echo 2 > d/f; echo a > d/a; cadfs checkin . --to project");
    assert_eq!(bob.sh("echo g > g; cadfs checkin . --to project > /dev/null; cat d/f; ls d"), "1\nf\n");
    assert_eq!(ann.sh("cadfs sync; cat g d/a"), "g\na\n");
    assert_eq!(bob.json("status")["not_checked_in"], json!([]));
    assert!(bob.ctl("lock d").contains("your d/f is behind: ann has checked in project:2"));
    bob.sh("rm -r d");
    bob.refuses("checkin . --to project --ours", "since the check-in at which this mount is held");
    assert_eq!(bob.json("update")["conflicts"], json!(["d/a", "d/f"]));
}

#[test]
fn branches_pins_deletions_and_components_wait_too() {
    let (_team, ann, bob) = pair();
    ann.sh("echo top > top; cadfs component add top d/f; echo 2 > d/f; cadfs checkin . --to project");
    ann.sh("cadfs context create feat; echo 1 > @feat/b; cadfs context share feat");
    bob.sh("cadfs sync; cadfs context create own; cadfs context pin own d/f@project:most-recent; cadfs update --hold");
    let look = || (bob.tree(""), bob.tree("@feat/"), bob.tree("@own/"), bob.ctl("components top"), bob.stale());
    let held = look();
    ann.sh("cadfs delete d/f@project:2; echo 3 > d/f; cadfs checkin d --to project --ours");
    ann.sh("echo 2 > @feat/b; cadfs context share feat; for name in x y; do cadfs context create $name; cadfs context share $name; done");
    bob.sh("cadfs sync");
    assert_eq!(look(), held);
    bob.refuses("context share feat", "since this mount was held");
    assert_eq!(bob.json("update")["contexts"], json!(["feat", "x", "y"]));
    assert_eq!(
        bob.sh("echo x > @x/only; fails test -e @y/only; fails test -e d/f@project:2; cat d/f @feat/b @own/d/f"),
        "3\n2\n3\n"
    );
}

#[test]
fn a_component_keeps_its_name_until_the_update_that_renames_it() {
    let (_team, ann, bob) = pair();
    ann.sh("echo top > top; cadfs component add top d/f; cadfs checkin . --to project");
    bob.sh("cadfs sync; echo own > own; cadfs component add own d/f; cadfs update --hold");
    let look = || ["top", "own"].map(|name| bob.ctl(&format!("components {name}")));
    let held = look();
    ann.sh("mv d e; cadfs checkin . --to project");
    bob.sh("cadfs sync");
    assert_eq!((look(), bob.stale(), &bob.json("status")["unresolved"]), (held, Vec::new(), &json!([])));
    bob.sh("cadfs update");
    assert!(look().iter().all(|shown| shown.contains("e/f@project:1")), "{:?}", look());
}
