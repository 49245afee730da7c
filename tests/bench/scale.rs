//! A very large store, beside one a tenth of its size.

use std::fs::{self, File};

use crate::Bench;
use crate::measure::{limit, row, sample, time, within};
use crate::places::{Place, write_gds};

/// At `percent` of the full size: ten million versions of a million objects, a directory of 50,000, an object with 10,000
/// versions, and a file of 10 GiB.
fn fill(percent: usize) -> Place {
    let place = Place::cadfs();
    // Ten million saves through the mount would take hours.
    std::thread::scope(|scope| {
        for (half, place) in [(0, &place), (1, &place)] {
            let starts = (half * 5000 * percent..(half + 1) * 5000 * percent).step_by(10_000);
            scope.spawn(move || {
                let source = Place::in_memory();
                for (revision, first) in (0..10).flat_map(|revision| starts.clone().map(move |first| (revision, first)))
                {
                    source.write_small_files(first..first + 10_000, 3, revision);
                    place.sh(&format!("cadfs import {0}; rm -r {0}/*", source.dir.display()));
                }
            });
        }
    });
    compose(&place, 100 * percent);
    fs::create_dir(place.dir.join("wide")).unwrap();
    (0..500 * percent).for_each(|n| fs::write(place.dir.join(format!("wide/{n}")), n.to_string()).unwrap());
    (0..100 * percent).for_each(|n| fs::write(place.dir.join("wide/deep"), n.to_string()).unwrap());
    write_gds(File::create(place.dir.join("chip.gds")).unwrap(), ((percent as u64) << 30) / 10, 1);
    place.sh("cadfs sync; cadfs status --wait; find d1?? wide -size +1M; ls wide/deep@; cat chip.gds@1 > /dev/null");
    place
}

/// Puts each directory's cells in a block, and the blocks in a tree with ten to a composite.
fn compose(place: &Place, blocks: usize) {
    let write = |name: String, parts: &mut dyn Iterator<Item = String>| {
        let uses: String = parts.map(|part| format!("use {part}\n")).collect();
        fs::write(place.dir.join(name), format!("magic\n{uses}<< end >>\n")).unwrap();
    };
    for block in 0..blocks {
        write(format!("level0-{block}.mag"), &mut (0..100).map(|n| format!("cell{} i d{block}", block * 100 + n)));
    }
    for level in 1..=blocks.ilog10() {
        for n in 0..blocks / 10usize.pow(level) {
            write(
                format!("level{level}-{n}.mag"),
                &mut (0..10).map(|part| format!("level{}-{} i", level - 1, n * 10 + part)),
            );
        }
    }
}

pub fn run(bench: &Bench) {
    let places = [fill(bench.scale), fill(bench.scale / 10)];
    limit(
        "The daemon's memory while that large store is filled, and partly listed and read",
        places[0].peak_memory(),
        512,
    );
    let compare = |work: &str, measure: &dyn Fn(&Place, usize) -> f64| {
        places.iter().for_each(Place::settle);
        let [large, tenth] = sample(2 * bench.runs, places.each_ref(), |place, round| measure(place, round));
        row(work, &large, ("a tenth of the size", &tenth), 2.0);
    };
    compare("Mount it", &|place, _| {
        place.outside("cadfs unmount tree");
        time(|| drop(place.outside("cadfs mount tree --store store")))
    });
    let each = |action: &dyn Fn(usize)| time(|| (0..200).for_each(action)) / 200.0;
    compare("Look up a name for the first time", &|place, round| {
        each(&|n| assert!(place.dir.join(format!("wide/{}", (n * 23 + round) % 1000)).exists()))
    });
    compare("Save the object with the most versions", &|place, round| {
        each(&|n| fs::write(place.dir.join("wide/deep"), format!("{round} {n}")).unwrap())
    });
    for command in ["where-used d0/cell0.mag", "propagate d0/cell0.mag", "status"] {
        compare(&format!("`{}` after one cell is saved", command.split(' ').next().unwrap()), &|place, round| {
            place.write_small_files(0..1, 3, 100 * command.len() + round);
            time(|| drop(place.sh(&format!("cadfs {command}"))))
        });
    }
    compare("The commands behind an object's page in the browser", &|place, _| {
        let page = "for c in 'context list' 'db list' 'ls . -n 301' 'ls d0 -n 301'; do cadfs $c --json; done
            for c in ls show log 'attr list' 'where-used -r' 'components --levels 3'; do cadfs $c d0/cell1.mag --json; done";
        time(|| drop(place.sh(page)))
    });
    within("Mount it after the daemon is killed", &places[0].crash_and_mount(), 1.0);
}
