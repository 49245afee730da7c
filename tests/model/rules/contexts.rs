//! Pins, merging, and contexts that start in the past.

use super::Mount;

#[test]
fn a_merge_names_what_both_sides_changed_and_waits_to_be_told() {
    for (flag, winner) in [("--theirs", "work\n"), ("--ours", "main\n")] {
        let m = Mount::new();
        m.sh("for f in a b c; do echo base > $f; done; cadfs context create work
              for f in a b c; do echo work > @work/$f; done; echo main > a; rm b");
        m.refuses("context merge work", "changed these, so nothing was merged:\n  a\n  b\n");
        assert_eq!(m.read("c"), "base\n");
        m.ctl(&format!("context merge work {flag}"));
        assert_eq!([m.read("a"), m.read("c")], [winner, "work\n"]);
        assert_eq!(m.exists("b"), flag == "--theirs");
        assert_eq!(m.texts("a")[..3], ["base\n", "work\n", "main\n"]);
    }
}

#[test]
fn pins_hold_until_a_save_or_an_unpin() {
    Mount::new().check(
        "
        $ mkdir d; for n in 1 2; do echo $n > d/a; echo $n > d/b; done; cadfs context create c; cadfs context pin c d@2; echo c > .cadfs/context
        $ echo 3 > d@default/a; cat d/a d/b; cadfs context show
        1
        1
        c: context, made [..]
        Pins:
          d/a@1
          d/b@1
        $ echo mine > d/b; cat d/b; cadfs context unpin c d; cat d/a
        mine
        Unpinned 1 file in `c`.
        3
        $ cadfs context delete c # fails
        cadfs: `c` is the active context of a mount
        ...
        $ echo > .cadfs/context; cadfs context delete c; cat d/b@3; cadfs context list
        Deleted `c`. Its unmerged versions of 1 file stay in the history.
        mine
        * default
        ",
    );
}

#[test]
fn a_context_can_start_at_a_time() {
    let m = Mount::new();
    m.sh("echo 1 > f; echo 2 > f; echo 1 > g");
    m.ctl(&format!("context create then --at {}", m.json("show f@1")["time"]));
    assert_eq!((m.list("@then"), m.read("f@then")), (vec!["f".to_owned()], "1\n".to_owned()));
}

#[test]
fn merging_a_context_into_one_off_to_the_side_does_not_change_it() {
    let m = Mount::new();
    m.sh("echo 1 > f; cadfs label start; cadfs layer add old f@1; cadfs context create side --from start; cadfs context create c
          cadfs context layers c old; echo 2 > @c/f; cadfs context merge c; cadfs context merge c --into side");
    assert_eq!(m.read("@c/f"), "2\n");
}

#[test]
fn a_label_never_changes_and_what_is_set_under_a_context_stays_there() {
    for change in
        ["component rebind top leaf@1", "component add top extra", "component remove top leaf", "attr set top area 2"]
    {
        let m = Mount::new();
        let shown = |name: &str| m.sh(&format!("cadfs components top@{name}; cadfs attr list top@{name}"));
        m.sh("for f in top leaf extra; do echo 1 > $f; done; cadfs component add top leaf; cadfs attr set top area 1; echo 2 > leaf");
        let before = shown("default");
        m.sh(&format!("cadfs context create x; cadfs context use x; cadfs {change}; cadfs context use"));
        assert_eq!(shown("default"), before, "{change}");
        assert_ne!(shown("x"), before, "{change}");
        m.sh(&format!("cadfs label L; cadfs {change}; cadfs attr set top --object owner ann"));
        m.remount();
        assert_eq!(shown("L"), before, "{change}");
        assert_ne!(shown("default"), before, "{change}");
        m.refuses(&change.replace("top", "top@L"), "is a label");
    }
}
