//! Real tools, from start to exit.

use std::fs::{self, File};

use crate::Bench;
use crate::measure::{row, sample, time};
use crate::places::{Place, write_gds};

fn compare(bench: &Bench, work: &str, prepare: impl Fn(&Place), flow: &str) {
    let places = [Place::cadfs(), Place::plain()];
    places.iter().for_each(prepare);
    let [ours, disk] = sample(bench.runs, places.each_ref(), |place, round| {
        places.iter().for_each(Place::settle);
        time(|| drop(place.sh(&format!("N={round}; {flow}"))))
    });
    row(work, &ours, ("disk", &disk), 1.1);
}

fn layout(place: &Place) {
    write_gds(File::create(place.dir.join("chip.gds")).unwrap(), 200_000_000, 1);
    let edit = "l = RBA::Layout.new; l.read('chip.gds'); l.cell('C0000100').shapes(l.layer(1, 0)).insert(RBA::Box.new(0, 0, 9, 9))";
    fs::write(place.dir.join("edit.rb"), format!("{edit}; l.write('chip.gds')")).unwrap();
}

fn cells(place: &Place) {
    place.write_small_files(0..2000, 100, 0);
    let uses = (0..2000).map(|n| {
        format!("use cell{n} i{n} d{}\ntimestamp 1\ntransform 1 0 {} 0 1 0\nbox 0 0 2006 2009\n", n / 100, n * 2100)
    });
    fs::write(
        place.dir.join("top.mag"),
        format!("magic\ntech scmos\ntimestamp 1\n{}<< end >>\n", uses.collect::<String>()),
    )
    .unwrap();
}

pub const VERILATE: &str = "verilator --cc --exe --build -j 2 --Mdir build$N -y . m0.v main.cpp";

pub fn modules(place: &Place) {
    let ports = "(input clk, input [31:0] a, output reg [31:0] y);";
    for n in 0..200 {
        let inner = if n < 199 { format!("m{} next(clk, a + {n}, b);", n + 1) } else { "assign b = a;".into() };
        let module =
            format!("module m{n}{ports} wire [31:0] b; {inner} always @(posedge clk) y <= (y * {n}) ^ b; endmodule\n");
        fs::write(place.dir.join(format!("m{n}.v")), module).unwrap();
    }
    fs::write(place.dir.join("main.cpp"), "#include \"Vm0.h\"\nint main() { Vm0 top; top.eval(); }\n").unwrap();
}

/// KLayout reads copies on the plain disk.
fn design_diff(bench: &Bench) {
    let ours = Place::cadfs();
    let theirs = Place::plain();
    layout(&theirs);
    let read = "a, b = %w[old.gds chip.gds].map { |file| l = RBA::Layout.new; l.read(file); l }";
    fs::write(
        theirs.dir.join("diff.rb"),
        format!("{read}; puts RBA::LayoutDiff.new.compare(a, b, RBA::LayoutDiff::Verbose)"),
    )
    .unwrap();
    theirs.sh(&format!(
        "cp chip.gds old.gds; klayout -b -r edit.rb; for f in old chip; do cp $f.gds {}/chip.gds; done",
        ours.dir.display()
    ));
    let candidates = [(&ours, "cadfs diff chip.gds | grep '1 added'"), (&theirs, "klayout -b -r diff.rb | grep false")];
    let [ours, theirs] = sample(bench.runs, candidates, |(place, command), _| {
        place.settle();
        time(|| drop(place.sh(command)))
    });
    row("`diff` of two 200 MB GDS files", &ours, ("KLayout", &theirs), 1.0);
}

pub fn run(bench: &Bench) {
    compare(bench, "KLayout loads, edits and saves a 200 MB GDS", layout, "klayout -b -r edit.rb");
    design_diff(bench);
    let magic = "printf '%s\\n' 'drc off' 'load top' 'select top cell' expand 'puts [llength [cellname list allcells]]' 'quit -noprompt'";
    compare(
        bench,
        "magic loads 2,000 cells",
        cells,
        &format!("{magic} | magic -dnull -noconsole -T scmos | grep '^200[12]$'"),
    );
    compare(bench, "verilator builds 200 modules", modules, VERILATE);
}
