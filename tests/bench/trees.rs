//! Very many small files at once, beside git. Each is done once, since each takes minutes.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use crate::Bench;
use crate::measure::{Figure, limit, once, row, time, within};
use crate::places::Place;

const FILES: usize = 300_000;
const FILES_BESIDE_SAVES: usize = 60_000;

/// The longest that a save of `file` and a read of another take, twenty times a second, while the command runs.
fn longest_wait(place: &Place, file: &str, most_saves: usize, command: &str) -> Figure {
    let is_over = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let tool = scope.spawn(|| {
            let mut longest = 0f64;
            std::thread::sleep(Duration::from_millis(500));
            for n in (0..).take_while(|_| !is_over.load(Ordering::Relaxed)) {
                if n < most_saves {
                    longest = longest.max(time(|| fs::write(place.dir.join(file), format!("{command} {n}")).unwrap()));
                }
                longest = longest.max(time(|| drop(fs::read(place.dir.join("other/read")).unwrap())));
                std::thread::sleep(Duration::from_millis(50));
            }
            longest
        });
        place.sh(command);
        is_over.store(true, Ordering::Relaxed);
        Figure::Seconds(vec![tool.join().unwrap()])
    })
}

fn saves_beside_a_check_in() {
    let source = Place::plain();
    source.write_small_files(0..FILES_BESIDE_SAVES, 10, 0);
    let import = format!("cadfs import {} --into big", source.dir.display());
    let cases = [
        ("The longest wait for a save or a read while 60,000 other files are checked in", "other/saved", usize::MAX),
        ("The same, with one save among those files", "big/saved", 1),
        ("The same, with twenty saves a second among them", "big/saved", usize::MAX),
    ];
    for (index, (work, file, most_saves)) in cases.into_iter().enumerate() {
        let place = Place::cadfs();
        place.sh("mkdir other; echo read > other/read");
        let importing = longest_wait(&place, "other/saved", usize::MAX, &format!("{import}; cadfs status --wait"));
        if index == 0 {
            within("The longest wait for a save or a read while 60,000 files are imported and read", &importing, 0.2);
        }
        within(work, &longest_wait(&place, file, most_saves, "cadfs checkin big --to project"), 0.2);
    }
}

pub fn run(_: &Bench) {
    saves_beside_a_check_in();
    let git = Place::git();
    git.write_small_files(0..FILES, 10, 0);
    git.settle();
    let cadfs = Place::cadfs();
    let import = time(|| drop(cadfs.sh(&format!("cadfs import {}", git.dir.display()))));
    let first = time(|| drop(cadfs.sh("cadfs status")));
    let rest = time(|| drop(cadfs.sh("cadfs status --wait")));
    cadfs.settle();
    let commit = time(|| git.commit());
    let status = time(|| drop(git.sh("git status")));
    let [ours, theirs] = [import + first + rest, commit + status].map(|seconds| Figure::Seconds(vec![seconds]));
    row("Import 300,000 small files, and `status --wait`", &ours, ("`git add`, `commit` and `status`", &theirs), 2.0);
    within("The first `status` after the import", &Figure::Seconds(vec![first]), 1.0);

    cadfs.remount();
    let ours = once(|| drop(cadfs.sh("cadfs checkin . --to project; cadfs sync")));
    row("Check them in", &ours, ("`git add` and `commit`", &Figure::Seconds(vec![commit])), 1.0);
    limit("The daemon's memory for that", cadfs.peak_memory(), 256);
    cadfs.sh("cadfs status --wait");
    within("Mount after the daemon is killed there", &cadfs.crash_and_mount(), 1.0);
    within(
        "Journal and index for each of those files",
        &Figure::Bytes(cadfs.size_of("store/journal store/index") / FILES as u64),
        600.0,
    );
}
