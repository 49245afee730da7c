//! Flipped bytes and missing files: a read gives the right bytes or an error, and `fsck` says what is affected.

use std::fs;
use std::path::Path;

use crate::support::{Mount, errno, noise, scaled, text};

fn bytes(number: u64) -> Vec<u8> {
    noise(number, 3000)
}

/// Unmounted, with ten versions of `f`.
fn filled() -> Mount {
    let m = Mount::new();
    (1..=10).for_each(|number| m.write("f", bytes(number)));
    m.unmount();
    m
}

fn flip(file: &Path, at: impl FnOnce(&[u8]) -> usize) {
    let mut bytes = fs::read(file).unwrap();
    let at = at(&bytes);
    bytes[at] ^= 0x10;
    fs::write(file, bytes).unwrap();
}

/// How many versions cannot be read. None is ever wrong.
#[track_caller]
fn unreadable(m: &Mount) -> usize {
    let read = |number| {
        fs::read(m.path(&format!("f@{number}"))).inspect(|found| assert!(*found == bytes(number), "f@{number}"))
    };
    (1..=10).filter(|number| read(*number).is_err()).count()
}

#[test]
fn a_flipped_byte_in_any_file_that_holds_history_is_caught() {
    let mut random = fastrand::Rng::with_seed(6);
    for file in ["format", "journal/log", "journal/durable", "content/00000001.pack"] {
        for _ in 0..scaled(5, 100) {
            let m = filled();
            flip(&m.store.join(file), |bytes| random.usize(..bytes.len()));
            let report = m.fsck(&[]);
            assert!(!report.status.success() && text(&report).contains("Hint: "), "{file}: {}", text(&report));
            let repair = text(&m.fsck(&["--repair"]));
            m.mount(&[]);
            assert_eq!(unreadable(&m), repair.matches(": cannot be read\n").count(), "{file}: {repair}");
            assert!(unreadable(&m) <= usize::from(file.starts_with("content")), "{file}: {repair}");
        }
    }
}

#[test]
fn a_missing_or_broken_index_is_rebuilt_by_itself() {
    let mut random = fastrand::Rng::with_seed(7);
    for ending in ["checkpoint", ".run"] {
        for round in 0..scaled(4, 200) {
            let m = filled();
            let mut files = fs::read_dir(m.store.join("index")).unwrap().map(|file| file.unwrap().path());
            let file = files.find(|file| file.to_str().unwrap().ends_with(ending)).unwrap();
            match round {
                0 => fs::remove_file(file).unwrap(),
                1 => fs::write(&file, &fs::read(&file).unwrap()[..20]).unwrap(),
                _ => flip(&file, |bytes| {
                    random.choice((0..bytes.len()).filter(|at| bytes[*at] != 0).collect::<Vec<_>>()).unwrap()
                }),
            }
            m.mount(&[]);
            assert_eq!((unreadable(&m), m.numbers("f").len()), (0, 10), "round {round}");
            m.write("f", "more");
            m.finish();
        }
    }
}

#[test]
fn damaged_content_gives_eio_and_is_mended_by_saving_it_again() {
    let m = filled();
    flip(&m.store.join("content/00000001.pack"), |pack| {
        pack.windows(32).position(|window| *window == bytes(4)[99..131]).unwrap()
    });
    assert!(text(&m.fsck(&[])).contains("Affected:\n  f@4: cannot be read\n"));
    m.mount(&[]);
    assert_eq!((errno(fs::read(m.path("f@4"))), unreadable(&m)), (Some(libc::EIO), 1));
    assert!(m.read(".cadfs/error").contains("cadfs fsck"));
    m.write("backup", bytes(4));
    m.ctl("gc");
    assert_eq!(unreadable(&m), 0);
    m.finish();
}

#[test]
fn damage_in_the_middle_of_the_journal_is_never_taken_for_its_end() {
    let m = filled();
    m.mount(&[]);
    m.write("g", bytes(11));
    m.write("later", "kept");
    m.unmount();
    let log = m.store.join("journal/log");
    flip(&log, |log| log.windows(8).position(|window| window == b"save g@1").unwrap());
    fs::remove_dir_all(m.store.join("index")).unwrap();
    let before = fs::read(&log).unwrap();
    let refusal = text(&m.try_mount(&[]));
    assert!(refusal.contains("the journal is damaged at byte") && refusal.contains("--repair"), "{refusal}");
    assert!(text(&m.fsck(&[])).contains("g@1: its journal record is damaged") && fs::read(&log).unwrap() == before);
    assert!(text(&m.fsck(&["--repair"])).contains("g@1: its journal record is lost"));
    m.mount(&[]);
    assert_eq!((unreadable(&m), m.read("later").as_str(), m.path("g").exists()), (0, "kept", false));
    let mut kept = fs::read_dir(m.store.join("work/recovered/unnamed")).unwrap();
    assert!(kept.any(|file| fs::read(file.unwrap().path()).unwrap() == bytes(11)));
}

#[test]
fn a_damaged_work_file_is_not_taken_for_a_save() {
    let m = Mount::new();
    m.write("f", "complete");
    let mut file = fs::File::create(m.path("f")).unwrap();
    std::io::Write::write_all(&mut file, b"closed but not released").unwrap();
    // The mapping keeps the file from being released, so the save is still in its work file.
    let reader = fs::File::options().read(true).write(true).open(m.path("f")).unwrap();
    let mapping = memmap2::MmapOptions::new().len(1).map_raw(&reader).unwrap();
    drop((file, reader));
    m.kill_daemon();
    drop(mapping);
    crate::support::eventually("the daemon is gone", || m.is_store_free());
    let work = fs::read_dir(m.store.join("work")).unwrap().map(|item| item.unwrap().path());
    let draft = work.filter(|path| fs::read(path).is_ok_and(|bytes| bytes.starts_with(b"closed"))).last().unwrap();
    flip(&draft, |_| 3);
    m.mount(&[]);
    assert_eq!((m.texts("f"), &m.json("status")["cut_short"][0]["path"]), (vec!["complete".into()], &"f".into()));
}

#[test]
fn fsck_takes_a_bare_name_and_says_how_to_clear_damage_that_harms_nothing() {
    let m = Mount::new();
    m.sh("head -c 100000 /dev/urandom | tee ~/copy > chip");
    m.unmount();
    m.check(
        "
        $ cd ~; spoil() { printf XXXX | dd of=$1 bs=1 seek=$2 conv=notrunc status=none; }
        $ spoil store/journal/durable 20; cadfs fsck --store store --repair > /dev/null
        $ spoil store/content/*.pack 50000; cadfs mount project --store store > /dev/null
        $ cat project/chip # fails
        $ cp copy project/again; cadfs unmount project; cadfs fsck --store store # fails
        ...
        Hint: mount the store and run `cadfs gc`; check the disk too
        $ cadfs mount project --store store; (cd project; cadfs gc); cadfs unmount project; cadfs fsck --store store
        $ cadfs fsck --store . # fails
        cadfs: [..] is not a cadfs store
        ...
        ",
    );
}

#[test]
fn an_export_that_meets_damage_says_so_to_programs() {
    let m = Mount::new();
    m.write("f", bytes(1));
    m.unmount();
    flip(&m.store.join("content/00000001.pack"), |bytes| bytes.len() / 2);
    for flags in [&["plain"][..], &["--tar", "archive"]] {
        let output = m.outside(&[&["--json", "export", "--store", "store", "."], flags].concat());
        let failure: serde_json::Value = serde_json::from_slice(&output.stderr).unwrap();
        assert!(failure["kind"] == "damaged" && failure["hint"].is_string(), "{failure}");
    }
}
