//! `merge` among versions, contexts and colleagues.

use serde_json::json;

use super::checkins::pair;
use super::{Mount, Team, scaled};

/// Each value on a line of its own, with a line between that never changes.
fn slots(values: &[impl std::fmt::Display]) -> String {
    values.iter().enumerate().map(|(slot, value)| format!("slot {slot}: {value}\n-\n")).collect()
}

/// Ann and Bob have both edited `d/f`, and Ann has checked in.
fn diverged(hers: [&str; 3], his: [&str; 3]) -> (Team, Mount, Mount) {
    let (team, ann, bob) = pair();
    ann.write("d/f", slots(&["0"; 3]));
    ann.sh("cadfs checkin . --to project");
    bob.sh("cadfs sync");
    bob.write("d/f", slots(&his));
    ann.write("d/f", slots(&hers));
    ann.sh("cadfs checkin . --to project");
    bob.sh("cadfs sync");
    (team, ann, bob)
}

#[test]
fn a_merge_has_both_parents_ends_the_conflict_and_can_be_undone() {
    let (_team, ann, bob) = diverged(["a", "0", "0"], ["0", "0", "b"]);
    assert!(bob.ctl("status").contains("cadfs merge d/f"));
    bob.refuses("checkin . --to project", "cadfs merge");
    assert!(bob.ctl("merge d/f --dry-run").contains("would merge") && bob.read("d/f") == slots(&["0", "0", "b"]));
    bob.sh("cadfs merge d; cadfs undo");
    bob.refuses("checkin . --to project", "cadfs merge");
    assert_eq!(bob.json("merge d/f")["files"][0]["base"], "project:2");
    assert_eq!(bob.json("show d/f")["parent_names"].as_array().unwrap().len(), 2);
    assert!(bob.ctl("merge d/f").starts_with("Nothing to merge"));
    bob.sh("cadfs checkin . --to project");
    assert_eq!(ann.sh("cadfs sync > /dev/null; cat d/f"), slots(&["a", "0", "b"]));
    assert!(ann.ctl("derive d/f d/f@project:1").contains("copies only the first"));
}

#[test]
fn a_conflict_changes_nothing_until_it_is_settled_and_markers_are_not_checked_in() {
    let (_team, _ann, bob) = diverged(["a", "a", "0"], ["0", "b", "b"]);
    bob.refuses("merge .", "nothing was merged");
    for (flag, middle) in [("--ours", "b"), ("--theirs", "a")] {
        bob.sh(&format!("cadfs merge d/f {flag}"));
        assert_eq!(bob.read("d/f"), slots(&["a", middle, "b"]));
        bob.sh("cadfs undo");
    }
    assert!(bob.try_ctl("merge d/f --markers").unwrap_err().contains("conflict markers"));
    let marked = bob.read("d/f");
    assert!(marked.contains("<<<<<<< ours\nslot 1: b\n||||||| base\nslot 1: 0\n=======\nslot 1: a\n>>>>>>> theirs\n"));
    bob.write("d/f", format!("{marked}more\n"));
    bob.sh("mv d/f d/renamed");
    bob.refuses("checkin . --to project", "still has the markers");
    bob.sh("mv d/renamed d/f; echo settled > d/f; cadfs checkin . --to project");
}

#[test]
fn what_was_rolled_back_does_not_return_with_a_merge() {
    let (_team, ann, bob) = diverged(["a", "0", "0"], ["0", "0", "b"]);
    bob.sh("cadfs merge d/f");
    ann.sh("cadfs default d/f@project:2");
    bob.sh("cadfs sync; cadfs merge d/f");
    assert_eq!(bob.read("d/f"), slots(&["0", "0", "b"]));
    bob.sh("cadfs checkin . --to project");
}

#[test]
fn a_file_that_was_renamed_is_merged_under_its_old_name() {
    let (_team, ann, bob) = diverged(["a", "0", "0"], ["0", "0", "b"]);
    bob.sh("mv d/f d/new");
    assert!(bob.ctl("status").contains("mv d/new d/f; cadfs merge d/f"));
    bob.refuses("merge d/new", "nothing could be merged");
    bob.sh("mv d/new d/f; cadfs merge d/f; mv d/f d/new; cadfs checkin . --to project");
    assert_eq!(ann.sh("cadfs sync > /dev/null; cat d/new"), slots(&["a", "0", "b"]));
}

#[test]
fn an_alternative_that_was_merged_in_stays() {
    let (_team, ann, bob) = diverged(["a", "0", "0"], ["0", "0", "b"]);
    bob.sh("cadfs checkin d/f --to project --alternative");
    ann.sh("cadfs sync; cadfs merge d/f d/f@project:4");
    bob.sh("cadfs discard d/f");
    bob.write("d/f", slots(&["a", "c", "0"]));
    bob.sh("cadfs checkin d/f --to project");
    ann.sh("cadfs merge d/f");
    assert_eq!(ann.read("d/f"), slots(&["a", "c", "b"]));
}

#[test]
fn an_update_and_a_context_combine_all_or_none() {
    let (_team, ann, bob) = diverged(["a", "0", "0"], ["0", "0", "b"]);
    bob.sh("cadfs update --hold; echo his > g");
    ann.sh("echo hers > g; chmod 755 d/f; cadfs checkin . --to project");
    assert!(bob.try_ctl("update --combine").unwrap_err().contains("nothing was merged"));
    assert_eq!(bob.read("d/f"), slots(&["0", "0", "b"]));
    bob.sh("cadfs discard g");
    assert_eq!(bob.json("update --combine")["conflicts"], json!([]));
    assert_eq!((bob.read("d/f"), bob.mode("d/f").unwrap() & 0o777), (slots(&["a", "0", "b"]), 0o755));

    bob.sh("cadfs context create side; cadfs label before; echo side > @side/g; echo new > @side/h; echo main > g");
    bob.write("@side/d/f", slots(&["a", "s", "b"]));
    bob.write("d/f", slots(&["a", "0", "m"]));
    bob.refuses("context merge side", "--combine");
    bob.refuses("context merge side --combine", "nothing was merged");
    bob.refuses("merge @before/d/f d/f", "label");
    assert!(!bob.exists("h"));
    bob.sh("cadfs context merge side --combine --ours");
    assert_eq!(bob.sh("cat d/f g h @side/g"), slots(&["a", "s", "m"]) + "main\nnew\nmain\n");
    assert_eq!(
        bob.sh("cadfs undo > /dev/null; cat d/f @before/d/f"),
        slots(&["a", "0", "m"]) + &slots(&["a", "0", "b"])
    );
}

#[test]
fn two_equally_late_ancestors_are_not_chosen_between() {
    let m = Mount::new();
    m.write("f", slots(&["0"; 3]));
    m.sh("cadfs context create side");
    m.write("@side/f", slots(&["0", "0", "b"]));
    m.write("f", slots(&["a", "0", "0"]));
    m.sh("cadfs merge f f@2; cadfs merge @side/f f@3");
    assert_eq!(m.read("@side/f"), slots(&["a", "0", "b"]));
    m.write("@side/f", slots(&["a", "c", "b"]));
    m.refuses("merge f @side/f", "--base");
    m.sh("cadfs merge f @side/f --base f@4");
    assert_eq!(m.read("f"), slots(&["a", "c", "b"]));
}

/// Three designers each own two lines of one file. Whatever they do, each has her own latest and the others' shared.
#[test]
fn random_merges_lose_no_edit_and_bring_none_back() {
    for seed in 0..scaled(2, 200) as u64 {
        let mut random = fastrand::Rng::with_seed(seed);
        let team = Team::new(seed, &["ann", "bob", "cy"]);
        let members = ["ann", "bob", "cy"].map(|role| team.join(role));
        let (mut own, mut shared) = ([0; 6], [0; 6]);
        let mut name = "f".to_owned();
        members[0].write(&name, slots(&own));
        members[0].sh("cadfs checkin . --to project");
        members.iter().for_each(|m| drop(m.sh("cadfs sync; cadfs update --hold")));
        for step in 1..=25 {
            let who = random.usize(..3);
            let m = &members[who];
            let mut edit = |path: &str, slot: usize, value: i32| {
                let line = |value| format!("slot {slot}: {value}\n");
                m.write(path, m.read(path).replace(&line(own[slot]), &line(value)));
                own[slot] = value;
            };
            match random.u8(..7) {
                // Going back is an edit too, except to a version just read in a context, which looks like a stale copy.
                0..=2 => {
                    edit(&name, 2 * who + random.usize(..2), if who > 0 && random.u8(..3) == 0 { 0 } else { step })
                }
                3 if who == 0 => {
                    m.sh(&format!("cadfs context create c{step}"));
                    edit(&format!("@c{step}/{name}"), 2 * who, step);
                    edit(&name, 2 * who + 1, step);
                    m.sh(&format!("cadfs context merge c{step} --combine; cadfs context delete c{step}"));
                }
                4 => m.remount(),
                _ => {
                    m.sh("cadfs update");
                    let merged =
                        m.try_ctl("merge .").unwrap_or_else(|error| panic!("seed {seed}, step {step}: {error}"));
                    if merged.starts_with("Merged") && random.bool() {
                        m.sh("cadfs undo; cadfs update --combine");
                    }
                    shared[2 * who..][..2].copy_from_slice(&own[2 * who..][..2]);
                    assert_eq!(m.read(&name), slots(&shared), "seed {seed}, step {step}");
                    m.sh("cadfs checkin . --to project");
                    if random.u8(..4) == 0 {
                        m.sh(&format!("mv {name} f{step}; cadfs checkin . --to project"));
                        name = format!("f{step}");
                        members.iter().for_each(|m| drop(m.sh("cadfs update")));
                    }
                }
            }
        }
    }
}
