//! What recording a run costs, validating among many events, and `check` beside `make`.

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

/// Cells in a tree of ten to one, each of which includes those beneath it, with the same check declared and in a Makefile.
fn with_checks(place: Place, cells: usize, pause: &str) -> Place {
    let beneath = |cell: usize| (10 * cell + 1..=10 * cell + 10).filter(move |part| *part < cells);
    let mut makefile = format!("all: {}\n", String::from_iter((0..cells).map(|cell| format!("c{cell}.ok "))));
    for cell in 0..cells {
        let includes: String = beneath(cell).map(|part| format!("`include \"c{part}.v\"\n")).collect();
        fs::write(place.dir.join(format!("c{cell}.v")), format!("{includes}module c{cell}; endmodule\n")).unwrap();
        let mut all = vec![cell];
        let mut next = 0;
        while let Some(&part) = all.get(next) {
            all.extend(beneath(part));
            next += 1;
        }
        let sources: String = all.iter().map(|part| format!(" c{part}.v")).collect();
        makefile += &format!("c{cell}.ok:{sources} lint\n\t@sh lint c{cell}.v && touch $@\n");
    }
    fs::write(place.dir.join("Makefile"), makefile).unwrap();
    fs::write(place.dir.join("lint"), format!("{pause} iverilog -E -o /dev/null \"$1\"\n")).unwrap();
    fs::write(place.dir.join(".checks.toml"), "[check.lint]\nfiles = ['*.v']\nrun = 'sh lint \"$FILE\"'\n").unwrap();
    place
}

pub fn checks(bench: &Bench) {
    let candidates = |cells, pause| {
        [
            (with_checks(Place::cadfs(), cells, pause), "cadfs check -j2"),
            (with_checks(Place::plain(), cells, pause), "make -j2"),
        ]
    };
    let [ours, theirs] = sample(4 * bench.runs, candidates(1000, ""), |(place, command), round| {
        place.sh(&format!("echo {round} > notes"));
        place.settle();
        time(|| drop(place.sh(command)))
    });
    row("`check` with nothing to do, on 1,000 cells", &ours, ("`make`", &theirs), 2.0);
    let [ours, theirs] = sample(bench.runs, candidates(40, "sleep 1;"), |(place, command), round| {
        place.sh(&format!("echo '# {round}' >> lint"));
        time(|| drop(place.sh(command)))
    });
    row("`check -j2`: 40 checks of a second each", &ours, ("`make -j2`", &theirs), 1.1);
}
