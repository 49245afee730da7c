//! A release beside those before it: the public tree has one version of each file, and is judged as that.

use super::super::checkins::pair;
use super::{Mount, set_up};

#[test]
fn a_release_that_leaves_an_earlier_one_unproved_says_so() {
    for (change, file) in [
        ("echo bad > v1/leaf.v", "v1/leaf.v"),
        ("echo a > limits", "limits"),
        ("echo bad > extra", "extra"),
        ("echo bad > d/b.txt", "d/b.txt"),
        ("rm top.ref", "top.ref"),
        ("sed -i 's/bash lint/bash -e lint/' .checks.toml", ".checks.toml"),
    ] {
        let m = Mount::new();
        set_up(&m);
        assert!(!m.sh("cadfs check; cadfs checkin . --to public; cadfs validate @public:/").contains("Warning"));
        let said = m.sh(&format!("{change}; cadfs checkin {file} --to public"));
        assert!(said.contains("Warning: in the public tree as a whole this leaves `"), "{change}: {said}");
        assert!(!m.attempt("cadfs validate @public:/").has_succeeded, "{change}");
        m.sh("cadfs validate top.v@public:1");
        assert!(!m.sh("echo x > unrelated; cadfs checkin unrelated --to public").contains("Warning"), "{change}");
        m.finish();
    }
}

#[test]
fn a_colleague_without_the_events_finds_the_public_tree_proved() {
    let (_team, ann, bob) = pair();
    ann.sh("rm -r d");
    set_up(&ann);
    ann.sh("cadfs check; cadfs checkin . --to public");
    bob.sh("cadfs sync; cadfs validate @public:/");
    ann.sh("echo a > limits; cadfs checkin limits --to public");
    bob.sh("cadfs sync");
    assert!(!bob.attempt("cadfs validate @public:/").has_succeeded);
}

#[test]
fn no_release_takes_another_version_of_what_a_proof_has_read() {
    let m = Mount::new();
    set_up(&m);
    m.check(
        "
        $ cadfs check; cadfs context create k; echo a > @k/limits
        ...
        $ cadfs checkin other.v @k/limits --to public # fails
        cadfs: a proof has read limits@1, and limits@2 would go too, so nothing was released
        ...
        ",
    );
}

#[test]
fn a_label_exports_the_same_whatever_is_proved_later_and_says_which_outputs_it_lacks() {
    let m = Mount::new();
    set_up(&m);
    let exported = || {
        let dir = tempfile::tempdir().unwrap();
        m.sh(&format!("cadfs export top.v@l {}", dir.path().display()));
        std::collections::BTreeSet::from_iter(dir.path().read_dir().unwrap().map(|entry| entry.unwrap().file_name()))
    };
    m.ctl("label l");
    let before = exported();
    m.sh("cadfs check");
    assert_eq!(exported(), before);
    assert!(m.sh("cadfs checkin top.v@l --to public").contains("its output top.v.out is not in this tree"));
}

#[test]
fn an_export_has_nothing_that_only_an_earlier_release_of_its_partner_rested_on() {
    let m = Mount::new();
    set_up(&m);
    m.sh(
        "cadfs check; cadfs checkin top.v --to public; echo new > top.v; cadfs check; cadfs checkin top.v --to public",
    );
    let dir = tempfile::tempdir().unwrap();
    m.sh(&format!("cadfs export top.v@public:2 {}", dir.path().display()));
    assert!(dir.path().join("top.ref").exists() && !dir.path().join("d/a.txt").exists());
}

#[test]
fn a_file_that_comes_back_into_the_public_tree_passes_the_gate_again() {
    let m = Mount::new();
    set_up(&m);
    m.sh("cadfs check; cadfs checkin . --to public; rm top.v; echo bad > d/b.txt; cadfs checkin . --to public");
    m.sh("cadfs restore top.v@1");
    m.refuses("checkin . --to public", "d/b.txt is new");
}
