//! What recording a run costs, and validating among many events.

use std::fs;

use crate::Bench;
use crate::flows::{VERILATE, modules};
use crate::measure::{row, sample, time};
use crate::places::Place;

/// A hundred events on each of `events / 100` pairs of cells. The oldest is the one that proves the equivalence.
fn with_events(events: usize) -> Place {
    let place = Place::cadfs();
    let pairs = events / 100;
    place.write_small_files(0..2 * pairs, 3, 0);
    fs::write(place.dir.join(".rules.pl"), "lvs(A, B) :- event(E, lvs, succeed), read(E, A), read(E, B).").unwrap();
    let cell = |n: usize| format!("d{}/cell{n}.mag", n / 100);
    for n in 0..events {
        let tool = if n < pairs { "lvs" } else { "sim" };
        let first = n % pairs * 2;
        fs::write(
            place.dir.join(".cadfs/ctl"),
            format!("event add --as {tool} --read {} {}\n", cell(first), cell(first + 1)),
        )
        .unwrap();
    }
    place.sh(&format!("cadfs equiv add {} {} --rule lvs", cell(0), cell(1)));
    place
}

pub fn run(bench: &Bench) {
    let place = Place::cadfs();
    modules(&place);
    let [recorded, plain] = sample(2 * bench.runs, ["cadfs run --", ""], |prefix, round| {
        place.settle();
        time(|| drop(place.sh(&format!("N={round}-{}; {prefix} {VERILATE}", prefix.len()))))
    });
    row("The verilator build under `cadfs run`", &recorded, ("without", &plain), 1.05);
    let places = [with_events(100_000), with_events(10_000)];
    places.iter().for_each(Place::settle);
    let [large, tenth] =
        sample(4 * bench.runs, places.each_ref(), |place, _| time(|| drop(place.sh("cadfs validate d0/cell0.mag"))));
    row("`validate` among 100,000 events", &large, ("a tenth as many", &tenth), 2.0);
}
