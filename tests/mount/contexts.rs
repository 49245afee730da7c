//! Contexts and labels, as the kernel shows them on one mount and on several.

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
