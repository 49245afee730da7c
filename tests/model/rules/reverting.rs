//! `revert`, beside what has been done since.

use serde_json::json;

use super::checkins::{fields, pair};

#[test]
fn it_follows_later_renames_keeps_later_work_and_can_be_undone() {
    let (_team, ann, bob) = pair();
    ann.sh("echo gone > d/gone; mkdir old; echo 1 > old/a; cadfs checkin . --to project");
    ann.sh("echo 2 > d/f; rm d/gone; mkdir made; echo n > made/n; mv old new; cadfs checkin . --to project");
    ann.sh("mv d e; echo later > new/later; echo 2 > new/a; echo k > made/kept; cadfs checkin . --to project");
    let before = bob.sh("cadfs sync; cadfs revert project:c3 --dry-run > /dev/null; ls .");
    assert_eq!(before, "e\nmade\nnew\n");
    assert!(bob.ctl("revert c3 d/f --dry-run").contains("edited   e/f"));
    bob.refuses("revert c3 new/later", "changed nothing there");
    bob.sh("cadfs revert project:c3");
    assert_eq!(bob.sh("cat e/f e/gone old/a old/later; ls made; ls ."), "1\ngone\n2\nlater\nkept\ne\nmade\nold\n");
    assert!(bob.ctl("revert c3").starts_with("Nothing to take back"));
    assert_eq!(bob.sh("cadfs undo > /dev/null; cat e/f; ls ."), format!("2\n{before}"));
    bob.sh("cadfs revert c3; cadfs checkin . --to project");
    ann.sh("cadfs sync");
    assert_eq!(ann.tree(""), bob.tree(""));
    assert_eq!(fields(&ann.json("log --db project old/a"), &["checkin"]), json!([[2], [3], [4], [5]]));
}

#[test]
fn it_refuses_to_drop_anything_and_can_be_confined() {
    let (_team, ann, bob) = pair();
    ann.sh("echo 2 > d/f; echo g > g; cadfs checkin . --to project");
    bob.sh("cadfs sync; echo mine > g");
    bob.refuses("revert c2", "g has changed since");
    bob.refuses("revert c7", "has no check-in c7");
    assert_eq!(
        bob.sh("cadfs context create fix; cadfs context use fix; cadfs revert c2 d").lines().nth(3),
        Some("  edited   d/f")
    );
    assert_eq!(bob.sh("cat d/f g @default/d/f"), "1\nmine\n2\n");
}
