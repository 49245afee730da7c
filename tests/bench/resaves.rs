//! Large layouts as KLayout saves them again, and a log that grows.

use std::fs::{self, File};
use std::io::Write;

use crate::Bench;
use crate::measure::{Figure, row, sample, time, within};
use crate::places::{Place, write_gds};
use crate::postgres::Postgres;
use crate::proxy::Proxy;
use crate::team::{database, joined};

/// Has KLayout load `chip.gds`, make an edit, and save it under another name.
fn resave(source: &Place, edit: &str, name: &str) {
    let script = format!("l = RBA::Layout.new; l.read('chip.gds'); {edit}; sleep 1; l.write('{name}')");
    fs::write(source.dir.join("edit.rb"), script).unwrap();
    source.sh("klayout -b -r edit.rb");
}

fn layouts(runs: usize) {
    let source = Place::plain();
    write_gds(File::create(source.dir.join("chip.gds")).unwrap(), 96_000_000, 1);
    resave(&source, "nil", "chip.gds");
    resave(&source, "l.cell('C0000100').shapes(l.layer(1, 0)).insert(RBA::Box.new(0, 0, 9, 9))", "box.gds");
    let boxes = "80000.times { x = r.rand(20000) * 5; y = r.rand(20000) * 5; s.insert(RBA::Box.new(x, y, x + 70 + r.rand(19) * 70, y + 70 + r.rand(19) * 70)) }";
    let cell = format!("c = l.create_cell('NEW'); s = c.shapes(l.layer(1, 0)); r = Random.new(1); {boxes}");
    // KLayout writes a cell before those that use it.
    resave(
        &source,
        &format!(
            "{cell}; l.each_cell {{ |o| o.insert(RBA::CellInstArray.new(c.cell_index, RBA::Trans.new)) if o.name =~ /C000000[3-9]|C000036|C000037/ }}"
        ),
        "cell.gds",
    );
    source.sh("test $(grep -obUa NEW cell.gds | head -1 | cut -d: -f1) -lt 10000000");
    let save = |place: &Place, name: &str| {
        let before = place.size_of("store/content");
        place.sh(&format!("cp {} chip.gds; cadfs sync", source.dir.join(name).display()));
        place.size_of("store/content") - before
    };

    let server = Postgres::start("");
    let url = database(&server, "layouts");
    let proxy = Proxy::to(server.port);
    let [author, colleague] = [(); 2].map(|()| joined(&url.replace(&server.port.to_string(), &proxy.port.to_string())));
    let check_in = |name| {
        save(&author, name);
        proxy.take_sent();
        author.sh("cadfs checkin chip.gds --to project");
        let sent = proxy.take_sent();
        proxy.take_received();
        colleague.sh(&format!("cadfs sync; cmp chip.gds {}", source.dir.join(name).display()));
        let stored = server.sql("root", "layouts", "select sum(length(packed)) from cadfs.blobs").unwrap();
        [sent as u64, stored.trim().parse().unwrap(), proxy.take_received() as u64]
    };
    let whole = check_in("chip.gds");
    let mut edit = check_in("box.gds");
    edit[1] -= whole[1];
    let works = [
        "Sent to check in a 96 MB GDS that KLayout has saved again with one more box",
        "What the server stores for that",
        "What a colleague who has the parent fetches",
    ];
    for ((work, edit), whole) in works.into_iter().zip(edit).zip(whole) {
        row(work, &Figure::Bytes(edit), ("the first version", &Figure::Bytes(whole)), 0.02);
    }
    let patch = source.sh("zstd -q --patch-from=box.gds cell.gds -c | wc -c").trim().parse().unwrap();
    let ours = Figure::Bytes(save(&author, "cell.gds"));
    row(
        "Stored to save it with a 5 MB cell inserted near the start",
        &ours,
        ("`zstd --patch-from`", &Figure::Bytes(patch)),
        1.5,
    );

    let cadfs = Place::cadfs();
    save(&cadfs, "cell.gds");
    source.sh("find . -type f ! -name cell.gds -delete; mv cell.gds chip.gds");
    let [ours, theirs] = sample(2 * runs, [&cadfs, &source], |place, _| {
        place.empty_caches();
        time(|| drop(place.sh("cat chip.gds > /dev/null")))
    });
    row("First read of that 100 MB file, caches empty", &ours, ("disk", &theirs), 2.0);
}

fn line(n: usize) -> String {
    format!("step {n}: t = {:.6} ns, v(out) = {:.6} V\n", n as f64 * 0.37, fastrand::Rng::with_seed(n as u64).f64())
}

/// The time for each of 200 more lines, as far as the last is recorded.
fn append(place: &Place, first: usize) -> f64 {
    let open = || File::options().append(true).open(place.dir.join("run.txt")).unwrap();
    time(|| {
        (first..first + 200).for_each(|n| open().write_all(line(n).as_bytes()).unwrap());
        drop(open());
    }) / 200.0
}

fn log(runs: usize) {
    let with_lines = |count: usize| {
        let place = Place::cadfs();
        fs::write(place.dir.join("run.txt"), (0..count).map(line).collect::<String>()).unwrap();
        place.settle();
        place
    };
    // The long one is 1.5 MB past a multiple of 4 MiB too.
    let [old, young, long, short] = [31_000, 31_000, 358_000, 3100].map(with_lines);
    let before = old.stored();
    (0..25).for_each(|round| _ = append(&old, 1_000_000 + 200 * round));
    let each = (old.stored() - before) / 5000;
    let [ours, early, longer, shorter] =
        sample(runs, [&old, &young, &long, &short], |place, round| append(place, 2_000_000 + 200 * round));
    row("Append a line to a 1.5 MB log that has 5,000 versions", &ours, ("one with few", &early), 1.2);
    row("The same for a log of 18 MB", &longer, ("1.5 MB", &early), 1.2);
    row("The same for 1.5 MB", &early, ("150 kB", &shorter), 1.2);
    within("History for each line", &Figure::Bytes(each), 500.0);
    for work in ["`gc` after those 5,000 versions", "`gc` again"] {
        crate::measure::report(work, &crate::measure::once(|| drop(old.sh("cadfs gc"))), "");
    }
}

pub fn run(bench: &Bench) {
    layouts(bench.runs);
    log(bench.runs);
}
