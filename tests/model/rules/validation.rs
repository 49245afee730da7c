//! Equivalences and their proofs, with the figures of Katz, Chang and Bhateja (1986) and Katz and Chang (1987).

use super::Mount;

pub const SAME: &str = "same(A, B) :- event(E, compare, succeed), read(E, A), read(E, B).\n";

pub fn with_files(rules: &str, names: &str) -> Mount {
    let m = Mount::new();
    m.write(".rules.pl", rules);
    names.split(' ').for_each(|name| m.write(name, name));
    m
}

/// The members of each revision.
pub fn revisions(m: &Mount) -> Vec<String> {
    m.ctl("equiv list --history").lines().map(|line| line.split(['(', ')']).nth(1).unwrap().to_owned()).collect()
}

/// 1986, Figure 3.3.
#[test]
fn the_check_in_script_is_proved_from_the_log() {
    let rules = "equivalence(Layout, Transistor) :- extractor(Layout, T1), comparator(Transistor, T1, succeed).
        extractor(L, T) :- event(E, extract, succeed), read(E, L), wrote(E, T).
        comparator(A, B, Outcome) :- event(E, compare, Outcome), read(E, A), read(E, B).";
    let m = with_files(rules, "layout1 layout2 transistor1 transistor2 transistor3");
    m.check(
        "
        $ for n in 1 2; do cadfs equiv add layout$n transistor3 --rule equivalence; done; cadfs validate layout1 # fails
        ...
          missing: event(E, extract, succeed), read(E, 'layout1@1'), wrote(E, T)
        ...
        $ for n in 1 2; do cadfs event add --as extract --read layout$n --wrote transistor$n; done; cadfs validate layout1 # fails
        ...
          missing: event(E, compare, succeed), read(E, 'transistor3@1'), read(E, 'transistor1@1')
        ...
        $ cadfs event add --as compare --read transistor3 transistor1; cadfs event add --as compare --read transistor3 transistor2 --failed -m shorted
        $ cadfs validate layout1
        equivalence(layout1@1, transistor3@1): proved
          event 1: extract succeeded at 2026-12-18T10:30:05 for designer, added by hand
          event 3: compare succeeded at 2026-12-18T10:30:05 for designer, added by hand
          by the rule in .rules.pl@1
        $ cadfs validate layout2; echo $?
        equivalence(layout2@1, transistor3@1): not proved
          event 4: compare failed: shorted
          run again: compare
        cadfs: 1 of 1 constraint not proved
        Hint: [..]
        1
        ",
    );
    assert!(m.try_ctl("validate transistor3 --json").is_err());
    assert_eq!(m.read(".cadfs/ctl").matches("\"proved\": true").count(), 1);
}

/// 1986, Figures 2.5 and 2.6; 1987, section 5.2.
#[test]
fn equivalences_have_a_history_and_a_hierarchy_and_stay_within_a_group() {
    let m = with_files(SAME, "L Lmid Lcell S Scell");
    m.sh("cadfs component add L Lmid; cadfs component add Lmid Lcell; cadfs component add S Scell
        cadfs equiv add L S --rule same; cadfs checkin . --to project; cadfs checkout L S; cadfs checkout L");
    assert_eq!(revisions(&m), ["L@1, S@1", "L@2, S@2", "L@3, S@1"]);
    m.ctl("equiv add Lcell Scell --rule same");
    assert_eq!(m.json("equiv list L")[0]["components"], serde_json::json!([2]));
    assert!(m.try_ctl("validate L").unwrap_err().starts_with("2 of 2 constraints"));
    m.ctl("undo");
    assert_eq!(m.json("equiv list").as_array().unwrap().len(), 1);
}

/// A in B in C, and D and E in F, with D generated from A.
pub fn figure_4_1() -> Mount {
    let m = with_files("", "A B C D E F");
    m.sh("for use in 'B A' 'C B' 'F D' 'F E'; do cadfs component add $use@1; done; cadfs checkin . --to project
        cadfs equiv add A D --command 'grep -v broken A > D'");
    m
}

/// 1987, section 5.5.
#[test]
fn a_version_made_by_hand_in_the_same_group_wins() {
    let m = figure_4_1();
    m.sh("cadfs checkout A D; echo changed > A; echo crafted > D; cadfs checkin A D --to project --propagate");
    assert_eq!([m.read("D@project:"), m.ctl("event list")], ["crafted\n", "No events.\n"]);
    assert!(m.ctl("components F@project:").starts_with("D@project:2"));
}
