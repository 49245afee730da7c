//! What `check`, `validate`, `status` and a release say and do.

use super::super::checkins::{fields, pair};
use super::{CHECKS, Mount, json_of, set_up};

fn checked() -> Mount {
    let m = Mount::new();
    set_up(&m);
    m.sh("cadfs check");
    m
}

/// Each step that `check` takes, as its check, its file and what became of it.
fn steps(m: &Mount, target: &str) -> String {
    let steps = json_of(m, &format!("check -j1 {target}")).1["steps"].clone();
    let words = fields(&steps, &["check", "path", "action"]);
    let step = |words: &serde_json::Value| {
        Vec::from_iter(words.as_array().unwrap().iter().map(|word| word.as_str().unwrap())).join(" ")
    };
    Vec::from_iter(words.as_array().unwrap().iter().map(step)).join(", ")
}

#[test]
fn only_what_would_be_answered_differently_runs_again() {
    let m = checked();
    let above_leaf = "lint mid.v passed, lint top.v passed, pair top.v passed";
    let top = "lint top.v passed, pair top.v passed";
    for (change, due) in [
        ("echo x > unrelated; echo x > d/notes.md; echo x > v2/leaf.v", ""),
        ("echo new > v1/leaf.v", above_leaf),
        ("echo one > v1/leaf.v", ""),
        ("rm lib; ln -s v2 lib", above_leaf),
        ("echo x > extra", above_leaf),
        ("echo x > d/b.txt", top),
        ("mkdir d/e; echo x > d/e/c.md", ""),
        ("echo x > top.ref", "pair top.v passed"),
        ("rm top.v.out", "pair top.v took over"),
        ("echo edited > top.v.out", "pair top.v took over"),
        ("cadfs context create x; cadfs context use x", ""),
        ("echo bad > d/b.txt", "lint top.v failed"),
        ("echo x > unrelated", "lint top.v failed"),
        ("cadfs context use default", ""),
    ] {
        m.sh(change);
        assert_eq!(steps(&m, ""), due, "{change}");
    }
    assert!(!m.exists("litter") && !m.ctl("ops -n 1000").contains("litter"));
    assert_eq!(m.read("top.v.out"), m.read("top.v") + "x\n");
    m.rebuild_index();
    assert_eq!(steps(&m, ""), "");
    m.finish();
}

#[test]
fn what_is_unproved_shows_and_a_release_says_what_it_rests_on() {
    let m = Mount::new();
    set_up(&m);
    m.check(
        "
        $ echo bad > d/a.txt; cadfs check -n
        lint mid.v: would run: it has not been run on these bytes of mid.v
        ...
        4 of 4 checks would run.
        $ cadfs check -j1 # fails
        lint mid.v: passed
        lint other.v: failed: it ended with exit status: 1
        lint top.v: failed: it ended with exit status: 1
        file       lint            pair
        other.v@1  FAILED (log 2)  -
        top.v@1    FAILED (log 3)  not run
        ...
        pair(top.v@1, top.ref@1): it waits for lint of top.v
        `cadfs event log 2` prints a log.
        1 of 4 checks proved; 3 ran.
        ...
        $ cadfs status
        ...
          other.v@1: lint (failed)
          top.v@1: lint (failed), pair (not run)
        ...
        $ cadfs ls top.v
        top.v@1  working, not proved (lint, pair)
        $ cadfs checkin top.ref --to public # fails
        $ echo good > d/a.txt; echo x > notes; cadfs check > /dev/null; cadfs checkin top.v notes --to public
        ...
        Released too, for the proofs: d/a.txt, limits, lint and 2 more
        lint(mid.v@1): proved
        lint(top.v@1): proved
        pair(top.v@1, top.ref@1): proved
        With no constraint: lib, notes, v1/leaf.v
        $ cadfs validate top.v@public:1
        file     lint    pair
        mid.v@1  proved  -
        top.v@1  proved  proved
        ",
    );
}

#[test]
fn a_check_that_held_cannot_be_dropped_without_a_waiver() {
    for (way_out, file) in [
        ("rm .checks.toml", "other.v"),
        ("sed -i s/*.v/top.v/ .checks.toml", "other.v"),
        ("mv other.v other.old", "other.old"),
    ] {
        let m = checked();
        m.sh(&format!("cadfs checkin other.v --to public; {way_out}; echo bad > {file}"));
        m.refuses(&format!("checkin {file} --to public"), "@public:1, and no longer applies");
        assert!(m.ctl(&format!("checkin {file} --to public --waive gone")).contains(": `lint` no longer applies"));
        m.sh(&format!("echo worse > {file}"));
        assert!(m.ctl(&format!("checkin {file} --to public")).contains(&format!("With no constraint: {file}\n")));
    }
}

#[test]
fn a_release_says_which_checks_and_rules_have_changed() {
    let m = checked();
    m.sh("echo 'ok(V) :- attribute(V, fine, yes).' > .rules.pl; cadfs equiv add other.v --rule ok; cadfs attr set other.v --object fine yes");
    assert!(m.ctl("status").contains(".rules.pl: line 1: `ok` can hold with no event at all"));
    assert!(m.ctl("checkin other.v --to public").contains("Note: ok: it rests on no event"));
    m.write(".checks.toml", CHECKS.replacen("bash lint", "bash  lint", 1));
    m.sh("cadfs equiv remove other.v; echo x > other.v; cadfs check");
    let said = m.ctl("checkin other.v --to public");
    assert!(
        said.contains("of other.v: the check `lint` is another")
            && said.contains("the constraint `ok` no longer applies"),
        "{said}"
    );
}

#[test]
fn a_faulty_file_of_checks_blocks_a_release_and_an_idle_pattern_is_reported() {
    let m = checked();
    m.write(".checks.toml", CHECKS.replace("makes", "make"));
    for command in [
        "checkin other.v --to public --waive anyway",
        "promote --release other.v",
        "validate other.v",
        "check -n",
        "checkin .checks.toml --to project",
    ] {
        m.refuses(command, "line 11: `check.pair.make`: a check has only");
    }
    assert!(m.ctl("status").contains(".checks.toml: line 11"));
    m.write(".checks.toml", CHECKS.replace(r#"["/*.v"]"#, r#"["/*.v", "rtl/*.sv"]"#));
    for command in ["status", "check", "validate", "checkin other.v --to public"] {
        assert!(m.ctl(command).contains("line 2: `lint`: no versioned file matches `rtl/*.sv`"), "{command}");
    }
    m.sh("rm top.ref");
    m.refuses("checkin top.v --to public", "its partner top.ref is missing");
}

#[test]
fn a_label_or_a_context_from_before_the_checks_is_no_way_round_them() {
    let m = Mount::new();
    set_up(&m);
    m.sh("rm .checks.toml; echo bad > other.v; cadfs label old; cadfs context create then --from old; echo good > other.v; cadfs restore .checks.toml");
    m.sh("cadfs check");
    for target in ["other.v@old", "@old", "other.v@then", "other.v@2"] {
        m.refuses(&format!("checkin {target} --to public"), "lint(other.v@2): not proved");
    }
    assert_eq!(steps(&m, "other.v@2"), "lint other.v failed");
    assert_eq!(steps(&m, "other.v@1"), "lint other.v passed");
    m.ctl("checkin other.v@1 --to public");
}

#[test]
fn a_released_composite_is_released_again_with_the_leaf_that_was_checked() {
    let m = checked();
    m.sh("cadfs checkin . --to public; cadfs discard top.v mid.v; echo new > v1/leaf.v");
    m.refuses("checkin top.v --to public", "lint(top.v@public:1): not proved");
    m.sh("cadfs validate top.v@public:1; cadfs check; cadfs checkin top.v --to public");
    for (number, leaf) in [(1, "v1/leaf.v@public:1"), (2, "v1/leaf.v@public:2")] {
        assert!(m.ctl(&format!("components -r top.v@public:{number}")).contains(leaf));
    }
    assert!(m.ctl("checkin . --to public").starts_with("Nothing to check in"));
    m.finish();
}

#[test]
fn a_colleague_takes_over_proofs_outputs_and_failures() {
    let (_team, ann, bob) = pair();
    ann.sh("rm -r d");
    set_up(&ann);
    ann.sh("cadfs checkin . --to project; cadfs check; cadfs checkin top.v --to project");
    bob.sh("cadfs sync");
    assert_eq!((steps(&bob, ""), bob.read("top.v.out")), (String::new(), ann.read("top.v.out")));
    bob.sh("echo new > v1/leaf.v; cadfs check; cadfs checkin v1/leaf.v --to project");
    ann.sh("cadfs sync");
    assert_eq!(steps(&ann, ""), "");
    ann.sh("echo bad > d/a.txt; fails cadfs check; cadfs checkin d --to project");
    assert!(bob.sh("cadfs sync; cadfs status").contains("other.v@project:1: lint (failed)"));
    bob.refuses("checkin other.v --to public", "lint failed");
}

#[test]
fn a_sign_off_does_not_outlive_the_bytes_signed() {
    let m = Mount::new();
    m.write(
        ".rules.pl",
        "signed(V) :- attribute(V, signed, yes).\nsigned(V) :- event(E, review, succeed), read(E, V).",
    );
    m.write(".cadfs.toml", "replace = ['scratch']");
    for file in ["design", "scratch"] {
        m.sh(&format!("echo 1 > {file}; cadfs equiv add {file} --rule signed; cadfs attr set {file} signed yes; cadfs validate {file}; echo 2 > {file}"));
        m.refuses(&format!("checkin {file} --to public"), "`signed` was set on other bytes");
        m.sh(&format!("cadfs attr set {file} signed yes; cadfs derive {file}; cadfs validate {file}; echo 3 > {file}; fails cadfs validate {file}"));
        m.sh(&format!("cadfs event add --as review --read {file}; cadfs validate {file}; echo 4 > {file}; fails cadfs validate {file}"));
    }
}

#[test]
fn a_constraint_belongs_to_the_object() {
    for (before, after) in [
        ("cadfs context create x; echo 2 > f@x", "cadfs context merge x"),
        ("cadfs context create x; echo 2 > f@x", "cadfs context use x"),
        ("echo 2 > f; cadfs ops > /dev/null", "cadfs default f@1"),
        ("echo 2 > f", "cadfs create f; echo 3 > f"),
        ("echo 2 > f", "cadfs restore f@1; mv f g; mv g f"),
    ] {
        let m = Mount::new();
        m.sh(&format!("echo 'ok(V) :- event(E, lint, succeed), read(E, V).' > .rules.pl; echo 1 > f; {before}"));
        m.sh(&format!("cadfs equiv add f --rule ok; cadfs event add --as lint --read f; {after}"));
        m.refuses("checkin f --to public", "): not proved");
    }
}
