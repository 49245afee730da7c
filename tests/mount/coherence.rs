//! The kernel's caches never show stale data, with and without `inc_epoch`.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::sync::atomic::{AtomicBool, Ordering};

use crate::support::Mount;

fn rounds() -> usize {
    crate::support::scaled(500, 2000)
}

#[test]
fn a_version_can_be_read_as_soon_as_its_save_returns() {
    for m in Mount::both_kinds() {
        for round in 1..=rounds() {
            let bytes = format!("{round:05}");
            let version = format!("f@{round}");
            assert!(!m.path(&version).exists());
            if round % 2 == 1 {
                m.write("f", &bytes);
            } else {
                m.write("tmp", &bytes);
                fs::rename(m.path("tmp"), m.path("f")).unwrap();
            }
            assert_eq!([m.read(&version), m.read("f@latest"), m.read("f")], [&*bytes; 3]);
        }
    }
}

fn with_two_contexts(m: &Mount) {
    m.sh("mkdir d; echo same > d/same; echo A > d/f; cadfs context create b; echo B > d@b/f; echo B > d@b/only");
}

#[test]
fn a_switch_is_complete_when_its_write_returns() {
    for m in Mount::both_kinds() {
        with_two_contexts(&m);
        let facts = |name| fs::metadata(m.path(name)).map(|meta| (meta.ino(), meta.modified().unwrap())).unwrap();
        let same = facts("d/same");
        let mut last = facts("d/f").1;
        for round in 0..rounds() {
            let (context, bytes) = [("b\n", "B\n"), ("\n", "A\n")][round % 2];
            m.write(".cadfs/context", context);
            assert_eq!((m.read("d/f").as_str(), m.path("d/only").exists()), (bytes, round % 2 == 0), "round {round}");
            assert_eq!((m.list("d").len(), facts("d/same")), (3 - round % 2, same), "round {round}");
            assert!(std::mem::replace(&mut last, facts("d/f").1) < last, "round {round}");
        }
    }
}

#[test]
fn a_switch_is_complete_and_leaves_no_gap_while_others_read() {
    for m in Mount::both_kinds() {
        with_two_contexts(&m);
        let done = AtomicBool::new(false);
        let dir = m.path("d");
        let stale = std::thread::scope(|scope| {
            scope.spawn(|| {
                while !done.load(Ordering::Relaxed) {
                    assert!(matches!(&*fs::read(dir.join("f")).unwrap(), b"A\n" | b"B\n"));
                    assert!(fs::read_dir(&dir).unwrap().count() >= 2);
                }
            });
            let stale = (0..crate::support::scaled(150, 500)).find(|round| {
                let (context, bytes) = [("b\n", "B\n"), ("\n", "A\n")][round % 2];
                m.write(".cadfs/context", context);
                m.read("d/f") != bytes || m.path("d/only").exists() != (round % 2 == 0)
            });
            done.store(true, Ordering::Relaxed);
            stale
        });
        assert_eq!(stale, None);
    }
}

#[test]
#[allow(unsafe_code)]
fn an_open_or_mapped_file_keeps_its_bytes_across_a_switch() {
    for m in Mount::both_kinds() {
        with_two_contexts(&m);
        let file = File::open(m.path("d/f")).unwrap();
        // SAFETY: nothing changes these bytes, which is what the test is about.
        let mapped = unsafe { memmap2::Mmap::map(&file) }.unwrap();
        m.write(".cadfs/context", "b\n");
        m.write("d/f", "longer\n");
        let mut bytes = [0; 9];
        assert_eq!(file.read_at(&mut bytes, 0).unwrap(), 2);
        assert_eq!([&bytes[..2], &mapped[..]], [b"A\n"; 2]);
    }
}

#[test]
fn a_save_that_straddles_a_switch_goes_to_the_context_it_began_in() {
    for m in Mount::both_kinds() {
        with_two_contexts(&m);
        let mut file = File::create(m.path("d/same")).unwrap();
        file.write_all(b"half").unwrap();
        m.write(".cadfs/context", "b\n");
        m.write("d/f", "b's own");
        file.write_all(b" done").unwrap();
        drop(file);
        assert_eq!(
            [m.read("d/same@default"), m.read("d/same"), m.read("d/f@default")],
            ["half done", "half done", "A\n"]
        );
        assert_eq!(m.texts("d/same"), ["same\n", "half done"]);
    }
}

#[test]
fn make_rebuilds_exactly_what_a_switch_changed() {
    for m in Mount::both_kinds() {
        m.check(
            r"
            $ printf 'all: $(OUTSIDE)/a $(OUTSIDE)/b\n$(OUTSIDE)/%%: %%.v\n\t@cp $< $@; echo $*\n' > Makefile
            $ echo 1 > a.v; echo 1 > b.v; echo 2 > a.v; cadfs context create old; cadfs context pin old a.v@1; make -s
            $ for n in $(seq 20); do for c in old default; do echo $c > .cadfs/context; make -s; make -s; cat $OUTSIDE/a; done; done | xargs -n 4 | uniq -c
                 20 a 1 a 2
            ",
        );
    }
}
