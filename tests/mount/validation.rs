//! Proofs that rest on programs which have really run, and equivalences that start them.

use crate::rules::validation::{SAME, figure_4_1, revisions, with_files};
use crate::support::Mount;

/// 1986, section 3.3: A' is equivalent to B because it is to A.
#[test]
fn a_proof_may_go_by_symmetry_and_transitivity_but_not_through_a_common_script() {
    let m = with_files("same(A, B) :- event(E, copy, succeed), read(E, A), wrote(E, B).\n".to_owned().as_str(), "a b");
    m.sh("cadfs run --as copy -- cp b a; cadfs equiv add a b --rule same; cadfs validate a");
    m.write(".rules.pl", SAME);
    m.sh("cadfs run --as compare -- cat a b; echo new > a; fails cadfs validate a
        cadfs equiv add a a@2 --rule same; cadfs run --as compare -- cat a a@2; cadfs validate a");
    m.sh("for f in x y setup; do echo $f > $f; done; cadfs equiv add x y --rule same
        cadfs run --as compare -- cat x setup; cadfs run --as compare -- cat y setup");
    assert!(m.try_ctl("validate x").is_err());
    m.sh("echo z > z; cadfs equiv add x y z --rule same; cadfs run --as compare -- cat x z; cadfs run --as compare -- cat y z; cadfs validate x y z");
}

#[test]
fn a_proof_lapses_with_anything_that_was_read_and_stands_again_with_the_same_bytes() {
    let m = with_files(SAME, "top mid leaf twin setup");
    m.sh("cadfs component add top mid; cadfs component add mid leaf; cadfs equiv add top twin --rule same
        cadfs run --as compare -- cat top mid leaf twin setup; cadfs validate top");
    for name in ["leaf", "setup", "twin", "top"] {
        m.write(name, "changed");
        m.refuses(
            "checkin top --to public",
            &format!("compare read {name}@1, and {name} is now version 2\n  run again: compare"),
        );
        m.write(name, name);
        m.ctl("validate top");
    }
    m.sh("cadfs context create other; echo other > leaf@other; cadfs validate top; fails cadfs validate top@other");
    m.sh("cadfs checkin top --to public; echo later | tee leaf top twin; fails cadfs validate top; cadfs validate top@1 top@1");
    m.refuses("event remove 1", "evidence for a release");
    m.rebuild_index();
    assert!(m.ctl("validate top@public:1").contains("proved\n  event 1: compare succeeded"));
    m.sh("mv top renamed");
    m.refuses("promote --release renamed", "same(renamed@4, twin@4): not proved");
    m.finish();
}

#[test]
fn a_project_takes_anything_and_a_waiver_is_kept_with_its_reason() {
    let rules = "clean(V) :- event(E, drc, succeed), read(E, V), \\+ by_hand(E), attribute(V, area, A), A =< 2, \\+ (uses(V, P), file(P, bad)).";
    with_files(rules, "top cell").check(
        "
        $ cadfs component add top cell; cadfs equiv add cell --rule clean; cadfs attr set cell area 1.5; cadfs event add --as drc --read cell
        $ cadfs checkin top --to project
        Checked in .rules.pl@1 as project:1
        Checked in cell@1 as project:1
        Checked in top@1 as project:1
        $ cadfs checkin top@project:1 --to public # fails
        ...
        clean(cell@project:1): not proved
          missing: \\+(by_hand(1))
        ...
        $ cadfs checkin top --to public --waive ' ' # fails
        $ cadfs checkin top --to public --waive 'the foundry agreed' | tail -1; cadfs validate top@public:1 | head -1
        clean(cell@1): waived by designer: the foundry agreed
        clean(cell@1): waived by designer: the foundry agreed
        $ cadfs run --as drc -- cat cell; cadfs validate top@project:1
        $ cadfs attr set cell area 2.5; cadfs validate top # fails
        ...
          missing: 2.5 =< 2
        ...
        $ cadfs equiv remove cell; cadfs validate top
        Removed equivalence 1, by `clean`
        No constraint applies.
        ",
    );
}

/// 1987, Figures 4.1 to 4.5.
#[test]
fn an_active_equivalence_generates_a_version_and_both_hierarchies_follow() {
    let m = figure_4_1();
    m.sh("cadfs checkout A; echo changed > A");
    assert_eq!(revisions(&m), ["A@1, D@1", "A@2, D@1"]);
    m.refuses("checkin A --to project", "not trusted");
    m.sh("cadfs trust 'grep -v broken A > D'");
    m.refuses("checkin A --to project", "starts no programs");
    m.check(
        "
        $ cadfs checkout E > /dev/null; echo changed > E; cadfs checkin A E --to project --propagate -n | head -1; cat D; echo
        Would generate D
        D
        $ cadfs checkin A E --to project --propagate | grep -v '^Checked in'; cat D@project:
        Generated D
        Made B@2 from 1
        Made C@2 from 1
        Made F@2 from 1
        changed
        $ cadfs components -r C@project:; cadfs components F@project:; cadfs show D@2 | grep parents; cadfs equiv list
        B@project:2  (static)
          A@project:2  (static)
        D@project:2  (static)
        E@project:2  (static)
          parents   1
        1  generate(A@2, D@2): proved
          active: grep -v broken A > D
        $ echo broken > A; cadfs checkin A --to project --propagate # fails
        cadfs: D was not generated, so nothing was checked in: it ended with exit status: 1
        ...
        $ cadfs find --db project --since 1h | grep -c :3; ls C@
        0
        ...
        ",
    );
}

#[test]
fn faulty_and_runaway_rules_prove_nothing_and_say_why() {
    let m = with_files("", "a b");
    m.sh("cadfs equiv add a b --rule same; cadfs run --as compare -- cat a b");
    for (rules, step) in [
        ("other(_, _).", "does not define same/2"),
        ("same(A, B) :-\n  shell(A).", "line 2, column 3: shell/1 is not defined"),
        ("same(A, B) :- same(f(A), B).", "more than 1000 deep"),
        ("same(A, B) :- same(B, A). same(A, C) :- same(A, B), same(B, C).", "missing: same("),
    ] {
        m.write(".rules.pl", rules);
        m.refuses("checkin a --to public", step);
        assert_eq!(m.ctl("status").contains(step), step.starts_with("line"));
    }
    m.write(
        ".rules.pl",
        format!("\u{feff}% µ\r\n{}", SAME.replace('\n', "\r\n"))
            .encode_utf16()
            .flat_map(u16::to_be_bytes)
            .collect::<Vec<_>>(),
    );
    m.ctl("checkin a --to public");
}

#[test]
fn renaming_or_removing_a_member_is_no_way_out_of_a_constraint() {
    Mount::new().check(
        "
        $ echo 'lvs(A, B) :- event(E, lvs, succeed), read(E, A), read(E, B).' > .rules.pl; echo l > new; echo s > sch
        $ cadfs equiv add new sch --rule lvs > /dev/null; mv new lay; cadfs validate lay # fails
        lvs(lay@1, sch@1): not proved
        ...
        $ cadfs run --as lvs -- cat lay sch > /dev/null; mv sch away; mv away sch; cadfs validate lay
        lvs(lay@1, sch@1): proved
        ...
        $ cadfs run --as lvs -- sh -c 'cat lay sch; false' > /dev/null; cadfs validate lay # fails
        lvs(lay@1, sch@1): not proved
          event 2: lvs failed, after event 1 had passed on the same inputs: it ended with exit status: 1
          run again: lvs
        ...
        $ rm sch; cadfs checkin lay --to public # fails
        ...
          sch has been removed, or was never shared
        ...
        $ cadfs equiv add lay --rule lsv
        Added equivalence 2  lsv(lay@1): not proved
          .rules.pl@1 does not define lsv/1
        $ echo 'drc(A) :- event(E, drc, suceed), read(E, A).' > .rules.pl; cadfs status | grep -c 'outcome is'
        1
        $ cadfs find --attr 'area<<2' # fails
        $ echo 1 > 'my notes'; cadfs attr unset 'my notes' area # fails
        ...
        Hint: `cadfs attr list 'my notes'@1` shows where each value comes from
        ",
    );
}

#[test]
fn an_output_proves_nothing_once_what_it_was_made_from_has_changed() {
    for (make, made) in [
        ("cadfs run --as gen -- cp spec out", "out"),
        ("cadfs run --as gen -- cp spec out~", "out~"),
        ("cadfs run --as gen -- sh -c 'mkdir t; cp spec t/out; mv t dir'", "dir/out"),
        ("cadfs run --as gen -- cp spec out; cadfs run --as tidy -- sed -i s/p/q/ out", "out"),
        ("cadfs run --as gen -- cp spec out; cadfs run --as tidy -- sh -c 'echo end >> out'", "out"),
        ("cadfs run --as gen -- cp spec half; cadfs run --as link -- ln half out", "out"),
        ("printf 'out: spec\\n\\tcp spec out' > Makefile; make", "out"),
    ] {
        let m = with_files("ok(V) :- event(E, sim, succeed), read(E, V).", "top spec");
        let simulate = format!("cadfs run --as sim -- cat top {made}");
        m.sh(&format!(
            "cadfs equiv add top --rule ok; {make}; {simulate}; cadfs validate top; echo new > spec; {simulate}"
        ));
        m.refuses("checkin top --to public", "spec");
        m.sh(&format!("echo -n spec > spec; cadfs validate top; echo by hand > {made}; fails cadfs validate top; {simulate}; cadfs validate top"));
    }
}

#[test]
fn a_tool_may_read_its_last_output_but_not_rewrite_a_source() {
    let m = with_files("ok(V) :- event(E, sim, succeed), read(E, V).", "top deck");
    m.sh("cadfs equiv add top --rule ok
        for n in 1 2 3; do echo $n > top; cadfs run --as sim -- sh -c 'cat last; cat top > last'; cadfs validate top; done; echo 4 > top");
    for _ in 0..2 {
        let said = m.sh("cadfs run --as sim -- sh -c 'cat top; sed -i s/$/x/ deck' 2>&1");
        assert!(said.contains("proves nothing: it rewrote deck"), "{said}");
        m.refuses("checkin top --to public", "rewrote deck");
    }
}

#[test]
fn a_run_inside_another_notes_what_the_kernel_had_cached_for_that() {
    let m = with_files("ok(V) :- event(E, sim, succeed), read(E, V).", "top one two");
    m.sh("cadfs equiv add top --rule ok; ln -s one link; step='cat top link; test ! -e extra'
        cadfs run -- sh -c \"$step; cadfs run --as sim -- sh -c '$step'\"; cadfs validate top
        echo > extra; fails cadfs validate top; rm extra; cadfs validate top; ln -sfn two link; fails cadfs validate top");
}

#[test]
fn an_extraction_that_was_not_recorded_proves_nothing() {
    let m = with_files("ok(V) :- event(E, lvs, succeed), read(E, V).", "top.mag top.ext");
    m.sh("cadfs equiv add top.mag --rule ok; cadfs run --as lvs -- cat top.mag top.ext");
    m.refuses("checkin top.mag --to public", "which no recorded run has extracted from top.mag");
}

const READ_BY_CHK: &str = "ok(V) :- event(E, chk, succeed), read(E, V).";

#[test]
fn a_renamed_output_is_still_out_of_date_and_one_of_a_failed_run_is_pointed_out() {
    let m = Mount::new();
    m.write(".rules.pl", READ_BY_CHK);
    m.sh("mkdir d; echo good > d/src; echo tb > tb; cadfs equiv add tb --rule ok");
    let verdict = |file| m.sh(&format!("cadfs run --as chk -- cat tb {file}; cadfs validate tb || true"));
    m.sh("fails cadfs run --as gen -- sh -c 'cp d/src d/mid; exit 1'");
    assert!(verdict("d/mid").contains("which event 1 left when it failed"));
    m.sh("cadfs run --as gen -- cp d/src d/mid; echo bad > d/src; mv d e");
    assert!(verdict("e/mid").contains("is out of date"));
    m.sh("mv e/mid other");
    assert!(verdict("other").contains("is out of date"));
}

#[test]
fn a_colleague_knows_what_make_had_built_an_input_from_and_is_told_what_a_branch_leaves_behind() {
    let (_team, ann, bob) = crate::rules::checkins::pair();
    ann.write(".rules.pl", READ_BY_CHK);
    ann.write("Makefile", "mid: src\n\tcp src mid\n");
    ann.sh("echo good > src; echo tb > tb; cadfs equiv add tb --rule ok; make -s");
    ann.sh("cadfs run --as chk -- cat tb mid; cadfs checkin . --to project");
    bob.sh("cadfs sync; cadfs validate tb");
    ann.sh("echo bad > src; cadfs checkin src --to project");
    bob.sh("cadfs sync");
    bob.refuses("checkin tb --to public", "built before src changed");

    ann.sh("cadfs context create br; echo 1 > @br/new; cadfs equiv add @br/new --rule ok; cadfs attr set src@br k v");
    assert!(ann.ctl("context share br").contains("Only a check-in takes the equivalences of new, src"));
}

#[test]
fn a_release_says_what_a_sign_off_does_not_cover_and_which_constraint_a_removal_takes() {
    let m = Mount::new();
    m.write(".rules.pl", "ok(V) :- event(E, chk, succeed), read(E, V), attribute(V, signed, yes).");
    m.sh("echo 1 > top; echo 1 > part; cadfs equiv add top --rule ok; cadfs event add --as chk --read top");
    let said = m.sh("cadfs component add top part; cadfs attr set top signed yes; cadfs checkin top --to public");
    assert!(said.contains("none of its events read part") && said.contains("`signed` is set on top alone"), "{said}");
    assert!(m.sh("rm top; cadfs checkin top --to public").contains("goes the constraint `ok` of top"));
}
