//! Single kinds of system call, with warm caches.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::PathBuf;

use crate::Bench;
use crate::measure::{row, sample, time};
use crate::places::{Place, write_gds};

const FILES: usize = 5000;

/// The time for one file.
fn each_file(place: &Place, extension: &str, action: impl Fn(&PathBuf)) -> f64 {
    let paths: Vec<_> = (0..FILES).map(|n| place.small_file(n).with_extension(extension)).collect();
    time(|| paths.iter().for_each(action)) / FILES as f64
}

fn read_small(path: &PathBuf) {
    assert!(File::open(path).unwrap().read(&mut [0; 4096]).unwrap() > 0);
}

fn small_files(runs: usize) {
    let places @ [cadfs, disk, ..] = &[Place::cadfs(), Place::plain(), Place::bindfs(), Place::overlay()];
    places.iter().for_each(|place| place.write_small_files(0..FILES, 100, 0));
    places.iter().for_each(Place::settle);
    for (work, extension) in [("Warm `stat`", "mag"), ("Probe a missing name", "sym")] {
        let probe = |path: &PathBuf| assert_eq!(fs::metadata(path).is_ok(), extension == "mag");
        let [ours, theirs] = sample(4 * runs, [cadfs, disk], |place, _| each_file(place, extension, probe));
        row(work, &ours, ("disk", &theirs), 1.3);
    }
    let [ours, _, bindfs, overlay] =
        sample(2 * runs, places.each_ref(), |place, _| each_file(place, "mag", read_small));
    row("Open, read and close each of 5,000 small files", &ours, ("bindfs", &bindfs), 1.0);
    row("The same", &ours, ("fuse-overlayfs", &overlay), 1.0);
    cadfs.outside("cadfs unmount tree; cadfs mount tree --store store --read-only");
    let [ours, theirs] = sample(2 * runs, [cadfs, disk], |place, _| each_file(place, "mag", read_small));
    row("The same on a `--read-only` mount", &ours, ("disk", &theirs), 1.5);
}

fn large_file(runs: usize) {
    let places = [Place::cadfs(), Place::plain()];
    let mut bytes = Vec::new();
    let [ours, theirs] = sample(runs, places.each_ref(), |place, round| {
        bytes.clear();
        write_gds(&mut bytes, 256 << 20, round as u64);
        places.iter().for_each(Place::settle);
        time(|| {
            let mut file = File::create(place.dir.join(format!("{round}.gds"))).unwrap();
            bytes[..256 << 20].chunks(4096).for_each(|piece| file.write_all(piece).unwrap());
            nix::unistd::close(file).unwrap();
        })
    });
    row("Save 256 MiB in 4 KiB writes, until `close()` returns", &ours, ("disk", &theirs), 1.0);
    places.iter().for_each(Place::settle);
    let [ours, theirs] = sample(2 * runs, places.each_ref(), |place, _| {
        let mut file = File::open(place.dir.join("1.gds")).unwrap();
        time(|| while file.read(&mut bytes[..128 << 10]).unwrap() > 0 {})
    });
    row("Re-read a 256 MiB file", &ours, ("disk", &theirs), 1.5);
}

/// The system's own headers and Python libraries.
fn real_tree(runs: usize) {
    let source = Place::plain();
    let files =
        "find /usr/include /usr/lib/python3 -type f -size -64k ! -name '*.pyc' ! -name '*@*' | sort | sed -n 1,24000p";
    assert_eq!(
        source.sh(&format!("{files} | tee list | wc -l; tar -cf tree.tar -T list 2> /dev/null")).trim(),
        "24000"
    );
    let unpack = format!("tar --no-same-owner -xf {}/tree.tar", source.dir.display());
    let [ours, theirs] = sample(runs, [Place::cadfs, Place::overlay], |make, _| {
        let place = make();
        place.settle();
        time(|| drop(place.sh(&unpack)))
    });
    row("Unpack 24,000 real small files", &ours, ("fuse-overlayfs", &theirs), 0.7);
    let places = [Place::cadfs(), Place::plain()];
    places.iter().for_each(|place| drop(place.sh(&unpack)));
    places[0].sh("cadfs status --wait");
    places.iter().for_each(Place::settle);
    let [ours, theirs] =
        sample(4 * runs, places.each_ref(), |place, _| time(|| drop(place.sh("find -ls > /dev/null"))));
    row("`find -ls` there, warm", &ours, ("disk", &theirs), 1.5);
}

pub fn run(bench: &Bench) {
    small_files(bench.runs);
    real_tree(bench.runs);
    large_file(bench.runs);
}
