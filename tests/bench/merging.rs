//! Merging two large layouts, beside comparing them.

use crate::Bench;
use crate::measure::{limit, row, sample, time};
use crate::places::Place;

/// KLayout writes 200 MB of boxes into so many cells, and two copies with edits in the first and the last.
const DRAW: &str = "l = RBA::Layout.new(true); cells = (0...$cells.to_i).map { |n| l.create_cell(\"C#{n}\") }; r = Random.new(1)
layers = (1..4).map { |n| l.layer(n, 0) }
3_130_000.times { |n| cells[n % cells.size].shapes(layers[n % 7 % 4]).insert(RBA::Box.new(0, 0, 20 + r.rand(70), 50).moved(n % 2000 * 100, n / 2000 * 100)) }
l.write('base.gds')
%w[ours theirs].each_with_index do |name, side|
  added = [cells[0], cells[-1]].uniq.flat_map { |cell| (0...100).map { |n| cell.shapes(layers[0]).insert(RBA::Box.new(0, 0, 50, 50).moved(n * 100, -500 - 500 * side)) } }
  l.write(name + '.gds'); added.each(&:delete)
end";

pub fn run(bench: &Bench) {
    for (cells, shape) in [(500, "500 cells"), (1, "one flat cell")] {
        let place = Place::plain();
        std::fs::write(place.dir.join("draw.rb"), DRAW).unwrap();
        place.sh(&format!("klayout -b -e -r draw.rb -rd cells={cells}"));
        place.settle();
        let merge = "cadfs merge --files base.gds ours.gds theirs.gds -o merged.gds";
        let [merging, comparing] =
            sample(bench.runs, [merge, "cadfs diff --files ours.gds theirs.gds"], |command, _| {
                place.sh("rm -f merged.gds");
                time(|| drop(place.sh(command)))
            });
        row(&format!("Merge two 200 MB GDS of {shape}"), &merging, ("their `diff`", &comparing), 2.0);
        let peak = place.sh(&format!("/usr/bin/time -f %M -o peak {merge} > /dev/null; cat peak"));
        limit("Its memory", peak.trim().parse::<u64>().unwrap() << 10, 256);
    }
}
