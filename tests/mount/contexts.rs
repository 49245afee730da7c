//! Contexts, pins, labels and merging.

use std::fs::{self, File};

use crate::support::{Mount, errno};

#[test]
fn changes_under_a_context_stay_there_until_merged() {
    for m in Mount::both_kinds() {
        m.check(
            "
            $ mkdir d; for f in saved removed moved; do echo base > d/$f; done; cadfs context create work; cadfs context use work
            $ echo work > d/saved; rm d/removed; mv d/moved d/renamed; mkdir e; echo new > e/new; echo $(find . -type f | sort)
            ./d/renamed ./d/saved ./e/new
            $ cd d; cadfs context use default; cat saved saved@latest saved@work; cd ..; echo $(find . -type f | sort)
            Context: default
            base
            base
            work
            ./d/moved ./d/removed ./d/saved
            $ echo later > later; cat @work/later
            later
            $ cadfs context merge work; cat d/saved d/renamed@1; echo $(find . -type f | sort)
            ...
            Merged 5 changes from `work` into `default`.
            work
            base
            ./d/renamed ./d/saved ./e/new ./later
            $ echo after > d/saved; cat d/saved@work; cadfs context merge work
            after
            Merged 0 changes from `work` into `default`.
            ",
        );
        m.finish();
    }
}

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
        assert_eq!(m.path("b").exists(), flag == "--theirs");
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
fn labels_and_frozen_contexts_never_change() {
    let m = Mount::new();
    m.sh("echo 1 > f; cadfs label l; cadfs context create c; echo 2 > f@c; cadfs context freeze c; echo 3 > f; echo 3 > g");
    for (name, bytes) in [("l", "1\n"), ("c", "2\n")] {
        m.write(".cadfs/context", name);
        assert_eq!((m.list(""), m.read("f")), (vec!["f".to_owned()], bytes.to_owned()));
        assert_eq!(m.json("show f")["state"], "working");
        assert_eq!([errno(fs::write(m.path("f"), "x")), errno(fs::create_dir(m.path("d")))], [Some(libc::EROFS); 2]);
        m.refuses(&format!("context pin {name} f@3"), "nothing can be changed");
        m.refuses(&format!("label {name}"), "is taken");
    }
    m.sh("cadfs context create fix --from l; cadfs context use fix; echo fixed > f");
    assert_eq!([m.read("f"), m.read("f@l"), m.read("f@default")], ["fixed\n", "1\n", "3\n"]);
    for bad in ["3", "2026-12-18", "latest", "a@b", "a/b", "project:"] {
        m.refuses(&format!("label {bad}"), "cannot be a name");
    }
}

#[test]
fn a_context_can_start_at_a_time() {
    let m = Mount::new();
    m.sh("echo 1 > f; echo 2 > f; echo 1 > g");
    m.ctl(&format!("context create then --at {}", m.json("show f@1")["time"]));
    assert_eq!((m.list("@then"), m.read("f@then")), (vec!["f".to_owned()], "1\n".to_owned()));
}

#[test]
fn each_mount_has_its_own_context_and_sees_the_others_saves() {
    let m = Mount::new();
    m.sh("echo 1 > f; cadfs context create c; cadfs mount ../second --store $STORE --context c; cadfs mount ../third --store $STORE --read-only");
    m.sh("for n in $(seq 50); do
              echo $n > f; test $(cat ../second/f) = $n; test $(cat ../third/f) = $n
              test ! -e ../third/new$n; echo x > new$n; test -e ../third/new$n
          done; echo c > ../second/f; test $(cat f) = 50");
    assert_eq!(errno(fs::write(m.dir.join("third/f"), "x")), Some(libc::EROFS));
    assert_eq!(m.sh("cd ../third; cadfs context use c; cat f"), "Context: c\nc\n");
    let writer = File::options().write(true).open(m.dir.join("second/f")).unwrap();
    assert_eq!(errno(File::options().write(true).open(m.path("@c/f"))), Some(libc::EBUSY));
    drop(writer);
    m.sh("cadfs unmount ../second; cadfs unmount ../third; echo more > @c/f");
    m.finish();
}

#[test]
fn merging_a_context_into_one_off_to_the_side_does_not_change_it() {
    let m = Mount::new();
    m.sh("echo 1 > f; cadfs label start; cadfs layer add old f@1; cadfs context create side --from start; cadfs context create c
          cadfs context layers c old; echo 2 > @c/f; cadfs context merge c; cadfs context merge c --into side");
    assert_eq!(m.read("@c/f"), "2\n");
}
