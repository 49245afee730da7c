//! What only a real mount shows of storage: the kernel's copies of listings, checkpoints, and the work in the background.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::support::{Mount, Team, eventually, noise, scaled, text};

fn names(entries: impl Iterator<Item = std::io::Result<fs::DirEntry>>) -> Vec<String> {
    entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
}

/// Rewinds an open directory and reads it.
fn read_again(m: &Mount, dir: &fs::File) -> String {
    let mut shell = m.command("sh");
    let list = "python3 -c 'import os; print(*os.listdir(3))' 3<&0 < /dev/null";
    text(&shell.args(["-c", list]).stdin(dir.try_clone().unwrap()).output().unwrap()).trim().into()
}

#[test]
fn a_listing_that_the_kernel_has_kept_follows_every_change() {
    let m = Mount::new();
    m.sh("mkdir d; echo > d/kept; cadfs context create other");
    let held = fs::File::open(m.path("d")).unwrap();
    let steps = [
        ("", "kept"),
        ("echo > d/new", "kept new"),
        ("cadfs undo", "kept"),
        ("echo > @other/d/theirs", "kept"),
        ("cadfs context use other", "kept theirs"),
        ("mv @other/d/kept @other/d/moved", "moved theirs"),
        ("cadfs context use default", "kept"),
        ("cadfs context merge other", "moved theirs"),
    ];
    for (change, expected) in steps {
        m.sh(change);
        // The first rewinds a descriptor that has been open all along.
        assert_eq!(read_again(&m, &held), expected, "{change}");
        (0..3).for_each(|_| assert_eq!(m.list("d").join(" "), expected, "{change}"));
    }
    drop(held);
    for (change, expected) in [("cadfs undo", "kept"), ("echo > @default/d/last", "kept last")] {
        m.list("d");
        m.sh(change);
        (0..3).for_each(|_| assert_eq!(m.list("d").join(" "), expected, "{change}"));
    }
}

#[test]
fn a_long_listing_skips_and_repeats_nothing_while_others_change_and_list_the_directory() {
    let m = Mount::new();
    let name = |number: usize| format!("{number:0100}");
    m.sh("mkdir d");
    (0..900).for_each(|number| m.write(&format!("d/{}", name(number)), ""));
    let random = &mut fastrand::Rng::with_seed(1);
    for round in 0..scaled(6, 100) {
        let before = BTreeSet::from_iter(m.list("d"));
        m.list("d");
        let mut reader = fs::read_dir(m.path("d")).unwrap();
        let mut seen = names(reader.by_ref().take(random.usize(..800)));
        let gone = random.choose_multiple(before.iter().cloned(), 5);
        gone.iter().for_each(|name| fs::remove_file(m.path(&format!("d/{name}"))).unwrap());
        (0..random.u8(..3)).for_each(|_| drop(m.list("d")));
        seen.extend(names(reader));
        seen.retain(|name| !gone.contains(name));
        assert!(seen.iter().eq(before.iter().filter(|name| !gone.contains(name))), "round {round}");
    }
}

#[test]
fn a_large_check_in_is_whole_beside_saves_and_a_crash_after_it_rebuilds_nothing() {
    let m = Mount::new();
    m.sh("mkdir -p $OUTSIDE/big other; cd $OUTSIDE/big; seq 3000 | split -l 1 -a 4 -d; cd - > /dev/null
          cadfs import $OUTSIDE/big --into big; cadfs status --wait");
    let is_over = AtomicBool::new(false);
    let saves = std::thread::scope(|scope| {
        let file = m.path("other/saved");
        let is_over = &is_over;
        let tool = scope.spawn(move || {
            let numbers = (0..).take_while(|_| !is_over.load(Ordering::Relaxed));
            numbers
                .inspect(|n| fs::write(&file, format!("{n}")).unwrap())
                .inspect(|_| std::thread::sleep(std::time::Duration::from_millis(20)))
                .count()
        });
        let checked_in = m.try_ctl("checkin big --to project");
        is_over.store(true, Ordering::Relaxed);
        checked_in.unwrap();
        tool.join().unwrap()
    });
    m.write("after", "kept");
    eventually("there is a checkpoint", || m.store.join("index/checkpoint").exists());
    m.kill_daemon();
    m.mount(&[]);
    assert!(!fs::read_to_string(m.store.join("daemon.log")).unwrap().contains("rebuilding"));
    for _ in 0..2 {
        m.sh("diff -r @project:c1/big $OUTSIDE/big");
        assert!(m.texts("other/saved").into_iter().eq((0..saves).map(|n| n.to_string())) && m.read("after") == "kept");
        m.rebuild_index();
    }
    m.finish();
}

#[test]
fn files_that_are_removed_during_their_first_check_in_stay_removed() {
    let team = Team::new(0, &["ann"]);
    team.join("ann").sh("mkdir t; seq 300 | (cd t; split -l 1 -a 3 -d - f); cadfs status > /dev/null
        cadfs checkin t --to project > /dev/null & n=0
        while kill -0 $! 2> /dev/null && ((n < 250)); do rm t/f$(printf %03d $n); n=$((n + 1)); done; wait $!
        cadfs checkin t --to project; test $(ls t | wc -l) = $((300 - n)); diff -r t @project:/t");
}

#[test]
fn random_additions_to_a_log_are_each_a_version() {
    for seed in 0..scaled(1, 20) as u64 {
        let m = Mount::new();
        let random = &mut fastrand::Rng::with_seed(seed);
        // It grows past the end of its first segment.
        let mut bytes = noise(seed, (4 << 20) - 150_000);
        let mut hashes = Vec::new();
        m.write("log", &bytes);
        for step in 0..70 {
            hashes.push(blake3::hash(&bytes));
            let start = bytes.len() - if random.u8(..12) == 0 { random.usize(..5000) } else { 0 };
            let added = noise(random.u64(..), random.choice([1, 60, 60, 5000, 40_000]).unwrap());
            fs::File::options().write(true).open(m.path("log")).unwrap().write_all_at(&added, start as u64).unwrap();
            bytes.splice(start..bytes.len().min(start + added.len()), added);
            if step == 45 {
                m.ctl("gc --drop-cache");
            }
        }
        hashes.push(blake3::hash(&bytes));
        hashes.dedup();
        m.remount();
        assert!(m.numbers("log").iter().map(|n| blake3::hash(&m.bytes(&format!("log@{n}")))).eq(hashes), "seed {seed}");
        m.finish();
    }
}

#[test]
fn what_gzip_and_zip_write_is_expanded_in_the_background_and_comes_back_exactly() {
    let m = Mount::new();
    let save = r#"seq 20000 | shuf --random-source=/bin/bash | sed "s/^/rect 0 0 /; ${n}s/$/ changed/" > $OUTSIDE/part
        gzip -$((n * 3)) < $OUTSIDE/part > $OUTSIDE/$n.gz; cp $OUTSIDE/$n.gz chip.gds.gz
        python3 -m zipfile -c $OUTSIDE/$n.zip $OUTSIDE/part /etc/passwd; cp $OUTSIDE/$n.zip part.FCStd"#;
    m.sh(&format!("for n in 1 2 3; do {save}; done"));
    let originals: u64 = m.sh("cat $OUTSIDE/?.* | wc -c").trim().parse().unwrap();
    let stored = || m.json("stats")["content_bytes"].as_u64().unwrap();
    eventually("the expansions are stored beside the originals", || stored() > originals + 20_000);
    m.ctl("gc");
    assert!(stored() < originals / 2, "{} of {originals}", stored());
    m.remount();
    m.sh("for n in 1 2 3; do cmp chip.gds.gz@$n $OUTSIDE/$n.gz; cmp part.FCStd@$n $OUTSIDE/$n.zip; done");
    m.finish();
}
