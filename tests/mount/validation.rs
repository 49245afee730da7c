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
        $ cadfs run --as lvs -- sh -c 'cat lay sch; false' > /dev/null; cadfs validate lay | tail -1
          but since then, event 2: lvs failed at [..]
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
