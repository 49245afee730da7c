//! The space that histories take.

use crate::Bench;
use crate::measure::{Figure, report, row};
use crate::places::{Place, write_gds};

/// `make` leaves the revisions in its directory, named in order. Returns the sizes before and after `gc`, git's, and
/// that of the revisions themselves.
fn store(name: &str, make: &str) -> [Figure; 4] {
    let source = Place::plain();
    let cadfs = Place::cadfs();
    let git = Place::git();
    source.sh(make);
    let revisions = source.sh("find $PWD -type f | sort");
    for revision in revisions.lines() {
        for place in [&cadfs, &git] {
            place.sh(&format!("cat '{revision}' > {name}"));
            place.commit();
        }
    }
    cadfs.settle();
    let before = cadfs.stored();
    cadfs.sh("cadfs gc");
    git.sh("git gc -q --aggressive --prune=now");
    let whole = revisions.lines().map(|revision| std::fs::metadata(revision).unwrap().len()).sum();
    [before, cadfs.stored(), git.stored(), whole].map(Figure::Bytes)
}

fn compare(history: &str, name: &str, make: &str) {
    let [before, after, git, _] = store(name, make);
    row(&format!("{history}, after `gc`"), &after, ("`git gc --aggressive`", &git), 1.0);
    row("The same before any `gc`", &before, ("`git gc --aggressive`", &git), 2.0);
}

pub fn run(bench: &Bench) {
    let made = Place::plain();
    let corpus = bench.corpus.as_ref().map(|corpus| corpus.canonicalize().unwrap());
    let gds = corpus.as_ref().map_or(made.dir.join("made.gds"), |corpus| corpus.join("dac/gds/rev1.gds"));
    match corpus {
        Some(corpus) => {
            let unpack = format!(
                "tar -xf '{}/board-history.tar.zst'; find . -type f ! -name '*.kicad_pcb' -delete",
                corpus.display()
            );
            compare("40 revisions of a board", "board.kicad_pcb", &unpack);
        }
        None => {
            eprintln!("Without --corpus the board's history is left out, and the layout is a made-up one.");
            write_gds(std::fs::File::create(&gds).unwrap(), 1 << 20, 1);
        }
    }
    let klayout = |each: &str, extension: &str| {
        let script = format!(
            "l = RBA::Layout.new; l.read('{}'); (10..29).each {{ |n| {each}; l.write(n.to_s + '.{extension}') }}",
            gds.display()
        );
        format!("echo \"{script}\" > ../save.rb; klayout -b -r ../save.rb")
    };
    compare("A GDS saved 20 times with new dates", "chip.gds", &klayout("sleep 1", "gds"));
    let part = "d = App.newDocument(); [d.addObject('Part::Box') for _ in range(200)]; d.recompute()";
    let edits =
        "[(setattr(d.Objects[n], 'Length', n), d.recompute(), d.saveAs('$PWD/%d.FCStd' % n)) for n in range(10, 30)]";
    let zipped = [
        ("part.FCStd", format!("freecadcmd -c \"{part}; {edits}\"")),
        ("chip.gds.gz", klayout("l.cell(0).shapes(l.layer(1, 0)).insert(RBA::Box.new(0, 0, n, n))", "gds.gz")),
    ];
    for (name, make) in zipped {
        let [_, after, git, whole] = store(name, &make);
        report(
            &format!("20 small edits of a `{}`, after `gc`", &name[4..]),
            &after,
            &format!("git {git}; the files {whole}"),
        );
    }
}
