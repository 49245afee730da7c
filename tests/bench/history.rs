//! Recording and reading history, beside git and Git LFS.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use crate::Bench;
use crate::measure::{limit, row, sample, time};
use crate::places::{Place, write_gds};

/// Times copying `source` into a new place and committing it.
fn copy_in(runs: usize, source: &Place, other: fn() -> Place) -> [crate::measure::Figure; 2] {
    sample(runs, [Place::cadfs, other], |make, _| {
        let place = make();
        place.settle();
        time(|| {
            place.sh(&format!("cp -r {}/. .", source.dir.display()));
            place.commit();
        })
    })
}

fn change_a_page(place: &Place, round: usize) {
    let mut page = [0; 4096];
    fastrand::Rng::with_seed(round as u64).fill(&mut page);
    File::options()
        .write(true)
        .open(place.dir.join("chip.gds"))
        .unwrap()
        .write_all_at(&page, (round as u64 + 1) * 77_000_000 % (1 << 30))
        .unwrap();
    place.commit();
}

fn gibibyte(runs: usize) {
    let source = Place::plain();
    write_gds(File::create(source.dir.join("chip.gds")).unwrap(), 1 << 30, 1);
    let [ours, theirs] = copy_in(runs, &source, Place::git_lfs);
    row("Save 1 GiB, then `cadfs sync`", &ours, ("Git LFS", &theirs), 1.0);

    let [cadfs, lfs, git] = [Place::cadfs(), Place::git_lfs(), Place::git()];
    for place in [&cadfs, &lfs, &git] {
        fs::copy(source.dir.join("chip.gds"), place.dir.join("chip.gds")).unwrap();
        place.commit();
    }
    let before = cadfs.stored();
    let [ours, theirs] = sample(runs, [&cadfs, &lfs], |place, round| time(|| change_a_page(place, round)));
    row("Change 4 KiB inside 1 GiB, then `cadfs sync`", &ours, ("Git LFS", &theirs), 1.0 / 20.0);
    limit("What that stores", (cadfs.stored() - before) / (runs as u64 + 1), 1);

    change_a_page(&git, 0);
    let from_cold = |scripts: [&str; 2]| {
        sample(runs, [(&cadfs, scripts[0]), (&git, scripts[1])], |(place, script), _| {
            place.empty_caches();
            time(|| drop(place.sh(script)))
        })
    };
    let middle = "dd bs=4096 skip=131072 count=1 iflag=fullblock of=/dev/null";
    let [ours, theirs] =
        from_cold([&format!("{middle} if=chip.gds@1"), &format!("git show HEAD~:chip.gds | {middle}")]);
    row("Read 4 KiB from the middle of an old 1 GiB version, caches empty", &ours, ("`git show`", &theirs), 1.0 / 50.0);
    let [ours, theirs] = from_cold(["cat chip.gds@1 > /dev/null", "git show HEAD~:chip.gds > /dev/null"]);
    row("Read the whole of it, caches empty", &ours, ("`git show`", &theirs), 1.0);
}

/// A tree of `objects` files, in which `other` differs in every tenth.
fn with_two_contexts(place: Place, objects: usize, [enter, leave]: [&str; 2]) -> Place {
    place.write_small_files(0..objects, 10, 0);
    place.commit();
    place.sh(enter);
    place.write_small_files((0..objects).step_by(10), 10, 1);
    place.commit();
    place.sh(leave);
    place
}

fn switch(runs: usize) {
    let scripts = ["cadfs context create other; cadfs context use other", "cadfs context use default"];
    let [large, small] = [100_000, 10_000].map(|objects| with_two_contexts(Place::cadfs(), objects, scripts));
    let git = with_two_contexts(Place::git(), 100_000, ["git checkout -qb other", "git checkout -q main"]);
    let [ours, tenth, theirs] =
        sample(2 * runs, [(&large, false), (&small, false), (&git, true)], |(place, is_git), round| {
            // The kernel has every name cached, as it would after a build.
            place.sh("find . -size +1M");
            match is_git {
                true => time(|| drop(place.sh(["git checkout -q other", "git checkout -q main"][round % 2]))),
                false => time(|| fs::write(place.dir.join(".cadfs/context"), ["other\n", "\n"][round % 2]).unwrap()),
            }
        });
    row("Switch context: 100,000 objects, 10,000 differing", &ours, ("`git checkout`", &theirs), 1.0 / 50.0);
    row("The same", &ours, ("a tenth of the size", &tenth), 2.0);
}

pub fn run(bench: &Bench) {
    let source = Place::plain();
    source.write_small_files(0..10_000, 100, 0);
    let [ours, theirs] = copy_in(bench.runs, &source, Place::git);
    row("Copy in 10,000 small files, then `cadfs sync`", &ours, ("git", &theirs), 1.0);
    gibibyte(bench.runs);
    switch(bench.runs);
}
