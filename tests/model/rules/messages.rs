//! What the inbox says of directories and of locks.

use serde_json::json;

use super::checkins::{fields, pair};

#[test]
fn a_directory_is_watched_at_any_depth_and_under_its_new_name() {
    let (_team, ann, bob) = pair();
    bob.sh("cadfs notify d");
    ann.sh("mkdir d/e; echo 1 > d/e/g; echo 1 > other; cadfs checkin . --to project");
    ann.sh("mv d c; cadfs checkin . --to project");
    // The name is the old one if the message was posted before the rename came.
    assert!(bob.sh("cadfs sync; cadfs inbox --clear").contains("/e/g@project:1"));
    ann.sh("rm c/f; echo 2 > other; cadfs checkin . --to project");
    bob.sh("cadfs sync");
    assert_eq!(
        fields(&bob.json("inbox"), &["event", "path", "watched", "author"]),
        json!([["deletion", "c/f", "c", "ann"]])
    );
}

#[test]
fn the_holder_of_a_broken_lock_is_told_and_a_lock_warns_of_a_newer_version() {
    let (_team, ann, bob) = pair();
    assert_eq!(bob.sh("cadfs lock d/f; cadfs unlock d/f > /dev/null; cadfs lock d > /dev/null"), "Locked d/f\n");
    bob.sh("echo mine > d/f");
    ann.sh("cadfs unlock --force d; echo 2 > d/f; cadfs checkin d --to project");
    assert!(bob.ctl("lock d/f").contains("Warning: your d/f is behind: ann has checked in project:2"));
    assert_eq!(fields(&bob.json("inbox"), &["event", "path", "author"]), json!([["broken-lock", "d", "ann"]]));
    assert_eq!(ann.json("inbox"), json!([]));
}

#[test]
fn a_subscription_follows_a_private_rename_but_not_a_backup() {
    let m = super::Mount::new();
    m.sh(
        "mkdir d; echo 1 > d/f; echo 1 > g; cadfs label settled; cadfs notify d/f; cadfs notify g; cadfs inbox --clear",
    );
    m.sh("mv d e; mv e/f e/h; cadfs inbox --clear; echo 2 > e/h");
    assert_eq!(fields(&m.json("inbox"), &["path", "watched"]), json!([["e/h", "e/h"]]));
    m.sh("cadfs inbox --clear; mv g g.bak; echo 2 > g; rm g.bak");
    assert_eq!(fields(&m.json("inbox"), &["path", "watched"]), json!([["g", "g"]]));
    assert!(!m.ctl("notify").contains("g.bak"));
}
