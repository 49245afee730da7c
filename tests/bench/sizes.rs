//! The space that histories take.

use crate::Bench;
use crate::measure::{Figure, row};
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

/// Has pcbnew move one footprint at a time.
fn demo_edits(demo: &str) -> String {
    let load = format!(
        "import pcbnew; b = pcbnew.LoadBoard('/usr/share/kicad/demos/{demo}.kicad_pcb'); f = list(b.GetFootprints())"
    );
    let edits = "[(f[n * 7 % len(f)].Move(pcbnew.wxPoint(10000 * n, 0)), b.Save('%d.kicad_pcb' % (n + 100))) for n in range(100)]";
    format!("/usr/bin/python3 -c \"{load}; {edits}\"; find . -type f ! -name '*.kicad_pcb' -delete")
}

fn compare(history: &str, name: &str, make: &str, most: f64) {
    let [before, after, git, _] = store(name, make);
    row(&format!("{history}, after `gc`"), &after, ("`git gc --aggressive`", &git), most);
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
            compare("40 revisions of a board", "board.kicad_pcb", &unpack, 0.9);
            for (first, last) in [(1, 10), (11, 30), (31, 40)] {
                let stretch = format!("{unpack}; ls | sed {first},{last}d | xargs rm");
                let [_, after, git, _] = store("board.kicad_pcb", &stretch);
                row(
                    &format!("Revisions {first} to {last} of it, after `gc`"),
                    &after,
                    ("`git gc --aggressive`", &git),
                    0.9,
                );
            }
        }
        None => {
            eprintln!("Without --corpus the board's history is left out, and the layout is a made-up one.");
            write_gds(std::fs::File::create(&gds).unwrap(), 1 << 20, 1);
        }
    }
    for demo in ["ecc83/ecc83-pp", "pic_programmer/pic_programmer", "stickhub/StickHub"] {
        let [_, after, git, _] = store("board.kicad_pcb", &demo_edits(demo));
        let work = format!("100 small edits of KiCad's demo `{}`, after `gc`", demo.split('/').next().unwrap());
        row(&work, &after, ("`git gc --aggressive`", &git), 0.9);
    }
    let klayout = |each: &str, extension: &str| {
        let script = format!(
            "l = RBA::Layout.new; l.read('{}'); (10..29).each {{ |n| {each}; l.write(n.to_s + '.{extension}') }}",
            gds.display()
        );
        format!("echo \"{script}\" > ../save.rb; klayout -b -r ../save.rb")
    };
    compare("A GDS saved 20 times with new dates", "chip.gds", &klayout("sleep 1", "gds"), 1.0);
    let part = "d = App.newDocument(); [d.addObject('Part::Box') for _ in range(200)]; d.recompute()";
    let edits =
        "[(setattr(d.Objects[n], 'Length', n), d.recompute(), d.saveAs('$PWD/%d.FCStd' % n)) for n in range(10, 30)]";
    let [_, after, git, _] = store("part.FCStd", &format!("freecadcmd -c \"{part}; {edits}\""));
    row("20 small edits of a `.FCStd`, after `gc`", &after, ("`git gc --aggressive`", &git), 0.8);

    let edits = klayout("l.cell(0).shapes(l.layer(1, 0)).insert(RBA::Box.new(0, 0, n, n)); sleep 1", "gds.gz");
    let source = Place::plain();
    source.sh(&edits);
    let cadfs = Place::cadfs();
    let [early, late] = ["1[01]", "1[2-9] 2?"].map(|numbers| {
        let files = numbers.split(' ').map(|number| format!("{}/{number}.gds.gz ", source.dir.display()));
        cadfs.sh(&format!("for file in {}; do cp $file chip.gds.gz; done; cadfs gc", files.collect::<String>()));
        cadfs.stored()
    });
    let file = Figure::Bytes(std::fs::metadata(source.dir.join("29.gds.gz")).unwrap().len());
    row(
        "Each further small edit of a `.gds.gz`, after `gc`",
        &Figure::Bytes((late - early) / 18),
        ("the file", &file),
        0.05,
    );
}
