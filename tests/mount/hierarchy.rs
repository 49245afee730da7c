//! The hierarchy that cadfs reads from files, beside what the tools themselves say.

use std::collections::BTreeSet;

use serde_json::json;

use crate::support::Mount;
use crate::tools::MAGIC;

/// The files in the mount that `name` is made of.
fn parts(m: &Mount, name: &str) -> BTreeSet<String> {
    let bill = m.json(&format!("components --bom '{name}'"));
    let found = bill.as_array().unwrap().iter().filter(|part| !part["version"].is_null());
    found.map(|part| part["path"].as_str().unwrap().to_owned()).collect()
}

fn stems(paths: impl IntoIterator<Item = String>) -> BTreeSet<String> {
    paths.into_iter().map(|path| path.rsplit('/').next().unwrap().rsplit_once('.').unwrap().0.to_owned()).collect()
}

/// Copies in a tree of examples, or `CADFS_TEST_TREE` if that is set, and lists its files of one kind.
fn examples(m: &Mount, source: &str, pattern: &str) -> Vec<String> {
    let source = std::env::var("CADFS_TEST_TREE").unwrap_or(source.into());
    let files =
        m.sh(&format!("cp -rL {source} d; find d -name '*.mag.gz' -exec gunzip {{}} +; find d -name '{pattern}'"));
    assert_eq!(m.json("status --all")["unreadable"], json!([]));
    assert!(files.lines().count() >= 3);
    files.lines().map(String::from).collect()
}

#[test]
fn magic_loads_the_cells_that_cadfs_lists() {
    let m = Mount::new();
    for file in
        examples(&m, "/usr/share/doc/magic/tutorial", "*.mag").iter().filter(|file| m.read(file).contains("\nuse "))
    {
        let (dir, cell) = file.rsplit_once('/').unwrap();
        // The layers do not matter here, and the technology of a design from elsewhere may not be installed.
        let script = format!(
            "{MAGIC}; rm -rf $OUTSIDE/d; cp -r d $OUTSIDE; cd $OUTSIDE/{dir}; find . -name '*.mag' -exec sed -i 's/^tech .*/tech scmos/; /^magscale /d' {{}} +
             run 'load {cell}' 'select top cell' expand 'foreach c [cellname list allcells] {{ puts \"CELL $c [cellname list filepath $c]\" }}' 2>&1 |
                 while read -r mark name dir; do if [[ $mark = CELL && $name.mag != {cell} && ( -e $name.mag || -e $dir.mag ) ]]; then echo $name; fi; done"
        );
        assert_eq!(stems(parts(&m, file)), m.sh(&script).lines().map(String::from).collect(), "{file}");
    }
}

#[test]
fn after_an_edit_in_magic_the_parents_are_stale_and_the_old_design_loads_whole() {
    let m = Mount::new();
    let place = |parent, child| format!("'load {parent}' 'box 0 0 1 1' 'getcell {child}' 'save {parent}'");
    m.sh(&format!(
        "{MAGIC}; run 'load leaf' 'box 0 0 10 10' 'paint metal1' 'save leaf' {} {} {}",
        place("a", "leaf"),
        place("b", "leaf"),
        place("top", "a")
    ));
    assert_eq!(m.stale(), [""; 0]);
    m.sh(&format!("{MAGIC}; sleep 1; run 'load leaf' 'box 0 0 30 10' 'paint metal1' 'save leaf'"));
    assert_eq!(m.stale(), ["a.mag", "b.mag"]);
    m.sh("echo >> top.mag; cadfs context create old --of top.mag@1; mkdir lib; mv *.mag lib");
    for (file, width) in [("$(cadfs path lib/top.mag@1)", 10), ("$(cadfs path lib/top.mag@2)", 30), ("lib/top.mag", 30)]
    {
        m.sh(&format!("{MAGIC}; run \"load {file}\" 'select top cell' expand 'flatten flat' 'load flat' 'select top cell' box | grep 'lambda: *{width} x 10'"));
    }
    assert_eq!(
        (m.stale(), m.read("@old/leaf.mag")),
        (["lib/a.mag", "lib/b.mag"].map(String::from).to_vec(), m.read("lib/leaf.mag@1"))
    );
}

#[test]
fn a_burst_of_saves_is_one_configuration_whatever_its_order() {
    let m = Mount::new();
    for round in 1..=3 {
        m.write("top.v", format!("module top; leaf l(); endmodule // {round}"));
        m.write("cells.v", format!("module leaf; endmodule // {round}"));
    }
    m.kill_daemon();
    m.mount(&[]);
    assert!(
        (1..=3).all(|n| m.read(&format!("top.v@/{n}.tree/cells.v")).ends_with(&n.to_string())) && m.stale().is_empty()
    );
}

#[test]
fn xschem_examples_have_their_symbols_and_schematics() {
    let m = Mount::new();
    for file in examples(&m, "/usr/share/xschem/xschem_library/examples", "*.sch") {
        let dir = file.rsplit_once('/').unwrap().0;
        let listing = format!(
            "sed -n 's/^C {{\\([^}}]*\\)}}.*/\\1/p' {file} | sed 's/\\.sym$//' | sort -u |
             while read -r name; do for f in {dir}/$name.{{sym,sch}}; do if [[ -e $f && $f != {file} ]]; then echo $f; fi; done; done"
        );
        let direct = m.json(&format!("components {file}"));
        let direct = direct
            .as_array()
            .unwrap()
            .iter()
            .filter(|part| !part["version"].is_null())
            .map(|part| part["path"].as_str().unwrap().to_owned());
        assert_eq!(direct.collect::<BTreeSet<_>>(), m.sh(&listing).lines().map(String::from).collect(), "{file}");
    }
}

#[test]
fn kicad_demos_have_their_sheets_and_outlines() {
    let m = Mount::new();
    for file in examples(&m, "/usr/share/kicad/demos", "*.kicad_sch") {
        let sheets = m.read(&file).matches("\n  (sheet (at").count() as u64;
        let direct = m.json(&format!("components '{file}'"));
        let direct =
            direct.as_array().unwrap().iter().filter(|part| part["path"].as_str().unwrap().ends_with(".kicad_sch"));
        assert!(direct.clone().all(|part| part["version"] == 1), "{file}");
        assert_eq!(direct.map(|part| part["count"].as_u64().unwrap()).sum::<u64>(), sheets, "{file}");
    }
    for board in m.sh("find d -name '*.kicad_pcb' | sort | sed -n 1,4p").lines() {
        let ask = "b = pcbnew.LoadBoard(sys.argv[1]).GetBoardEdgesBoundingBox(); print([b.GetLeft(), b.GetTop(), b.GetRight(), b.GetBottom()])";
        let theirs: [f64; 4] = serde_json::from_str(
            &m.sh(&format!("/usr/bin/python3 -c 'import pcbnew, sys; {ask}' '{board}' | tail -1")),
        )
        .unwrap();
        let ours = m.json(&format!("show '{board}'"))["box"].clone();
        // KiCad counts the width of the line as well.
        assert!(
            (0..4).all(|edge| (ours[edge].as_f64().unwrap_or(0.0) - theirs[edge] / 1e6).abs() < 0.3),
            "{board}: {ours} {theirs:?}"
        );
    }
}

#[test]
fn klayout_counts_the_cells_that_cadfs_does() {
    let m = Mount::new();
    m.sh(r##"cat > $OUTSIDE/make.rb <<'END'
l = RBA::Layout.new; top, row, bit = %w[TOP ROW BIT].map { |name| l.create_cell(name) }
bit.shapes(l.layer(1, 0)).insert(RBA::Box.new(0, 0, 300, 500))
bit.shapes(l.layer(2, 0)).insert(RBA::Path.new([RBA::Point.new(0, 0), RBA::Point.new(900, 0)], 100))
row.insert(RBA::CellInstArray.new(bit.cell_index, RBA::Trans.new(1, true, 50, 70), RBA::Vector.new(1000, 0), RBA::Vector.new(0, 2000), 4, 3))
[0, 2, 2].each_with_index { |turn, n| top.insert(RBA::CellInstArray.new(row.cell_index, RBA::Trans.new(turn, false, n * 9000, -n * 10))) }
top.insert(RBA::CellInstArray.new(bit.cell_index, RBA::ICplxTrans.new(2.5, 270, false, -7000, 0)))
top.shapes(l.layer(1, 5)).insert(RBA::Text.new("clk", 0, 0))
%w[made.gds made.gds.gz].each { |name| l.write(name) }
END
cat > $OUTSIDE/ask.rb <<'END'
l = RBA::Layout.new; l.read($f); counts = Hash.new(0); l.top_cells.each { |top| counts[top.name] = 1 }
l.each_cell_top_down { |index| l.cell(index).each_inst { |i| counts[i.cell.name] += counts[l.cell(index).name] * i.size } }
box = l.top_cells.map(&:dbbox).reduce(:+)
puts "[{#{counts.map { |name, count| "#{name.inspect}: #{count}" }.join(',')}}, #{[box.left, box.bottom, box.right, box.top].map { |edge| edge.round(6) }}]"
END
klayout -b -r $OUTSIDE/make.rb; if [[ -v CADFS_TEST_TREE ]]; then cp -r $CADFS_TEST_TREE d; fi"##);
    for file in m.sh("find * -name '*.gds*'").lines() {
        let theirs: serde_json::Value =
            serde_json::from_str(&m.sh(&format!("klayout -b -r $OUTSIDE/ask.rb -rd f={file}"))).unwrap();
        let bill = m.json(&format!("components --bom {file}"));
        let counts: serde_json::Map<_, _> = bill
            .as_array()
            .unwrap()
            .iter()
            .map(|part| (part["cell"].as_str().unwrap().into(), part["count"].clone()))
            .collect();
        assert_eq!(json!([counts, m.json(&format!("show {file}"))["box"]]), theirs, "{file}");
    }
    assert_eq!(m.json("show made.gds")["ports"], json!(["clk"]));
}

#[test]
fn yosys_uses_the_modules_that_cadfs_finds() {
    let m = Mount::new();
    m.sh(r#"mkdir rtl lib inc
        echo '`define FAST' > inc/defs.vh; echo 'search.verilog = ["inc"]' > .cadfs.toml; echo 0 > rtl/rom.hex
        echo '`include "defs.vh"
              module top(input a, output y); reg [7:0] m [0:0]; initial $readmemh("rom.hex", m);
              alu #(.W(2)) u0(a), u1(a); /* unused u(a); */ generate if (1) begin : g  ram r(a); end endgenerate endmodule' > rtl/top.v
        echo 'module alu #(parameter W = 1) (input a); adder x(a); endmodule' > rtl/alu.v
        echo 'module adder(input a); endmodule' > lib/arith.v; echo 'module ram(input a); endmodule' > lib/memories.v
        echo 'module unused(input a); endmodule' > lib/unused.v"#);
    let theirs = m
        .sh(r#"yosys -q -p 'read_verilog -noblackbox -Iinc rtl/*.v lib/*.v; hierarchy -check -top top; write_rtlil /dev/stdout' |
        sed -n 's/^attribute .src "\([^:]*\):.*/\1/p'"#);
    let expected = theirs.lines().filter(|file| *file != "rtl/top.v").chain(["inc/defs.vh", "rtl/rom.hex"]);
    assert_eq!(parts(&m, "rtl/top.v"), expected.map(String::from).collect());
    assert!(
        m.ctl("components rtl/top.v --csv")
            .contains("count,path,cell,database,version\n1,inc/defs.vh,,private,1\n2,lib/arith.v,,private,1\n")
    );
}

#[test]
fn openscad_depends_on_the_files_that_cadfs_finds() {
    let m = Mount::new();
    m.sh(r#"mkdir parts; echo 'cube(1);' > $OUTSIDE/c.scad; openscad -o parts/c.stl $OUTSIDE/c.scad 2>/dev/null
        printf 'use <parts/lid.scad>\n// use <parts/no.scad>\nlid();\n' > box.scad; echo 'w = 1;' | tee sizes.scad parts/no.scad
        printf 'include <../sizes.scad>\nmodule lid() { import("c.stl"); }\n' > parts/lid.scad"#);
    let theirs = m.sh("openscad -d $OUTSIDE/deps -o $OUTSIDE/box.stl box.scad 2>/dev/null; sed 1d $OUTSIDE/deps | tr -d '\\\\' | xargs realpath --relative-to=.");
    assert_eq!(parts(&m, "box.scad"), theirs.lines().filter(|file| *file != "box.scad").map(String::from).collect());
}

#[test]
fn freecad_links_are_components() {
    let m = Mount::new();
    m.sh("freecadcmd -c \"p = App.newDocument(); b = p.addObject('Part::Box'); p.saveAs('$PWD/nut & bolt.FCStd'); a = App.newDocument(); \
          a.saveAs('$PWD/all.FCStd'); [setattr(a.addObject('App::Link'), 'LinkedObject', b) for _ in range(2)]; a.save()\"");
    assert_eq!(m.ctl("components all.FCStd"), "nut & bolt.FCStd@1 × 2\n");
}

#[test]
fn status_reports_what_is_amiss_until_it_is_mended() {
    Mount::new().check(
        r#"
        $ cell() { { echo magic; for use in "${@:2}"; do echo "use $use"; done; echo '<< end >>'; } > "$1"; }; mkdir lib; ln -s lib link
        $ cell top.mag 'late i' 'via i $PDK/mag' 'pad i /opt/pads' 'a i link'; cell lib/a.mag 'b i'; cell lib/b.mag 'a i'; echo junk > bad.mag; cadfs status
        ...
          bad.mag: line 1: a magic cell starts with the word `magic`
        ...
          top.mag: late.mag
        ...
          lib/a.mag contains itself, through lib/b.mag
        ...
        $ mkdir -p pdk/mag; cell pdk/mag/via.mag; cell lib/late.mag; cell lib/b.mag; cell bad.mag; cadfs approve lib
        $ printf '[search]\r\nmagic = ["lib"]\r\n[variables]\r\nPDK = "pdk"\r\n' > .cadfs.toml; cadfs components top.mag; cadfs status | grep :$
        lib/late.mag@1
        pdk/mag/via.mag@1
        /opt/pads/pad.mag  (outside the mount)
        lib/a.mag@1
        link@1
        Not checked in:
        $ cadfs promote --release top.mag
        ...
        Released top.mag@1 as public:1
          not in the mount, and left out: /opt/pads/pad.mag
        With no constraint: lib/a.mag, lib/b.mag, lib/late.mag and 3 more
        $ cell =x.mag 'new i'; cell up.mag '=x i'; cadfs components up.mag --csv | sed 1d; cell new.mag; cadfs sync; cell new.mag 'a i lib'; cadfs status | grep ' was '
        1,"'=x.mag",,private,1
        1,new.mag,,,
          =x.mag@1: new.mag was updated
        "#,
    );
}

#[test]
fn an_external_reader_runs_only_once_it_is_trusted() {
    Mount::new().check(
        r#"
        $ reader="touch $OUTSIDE/ran; sed 's/^/component /'"; printf '[readers]\n"*.oa" = "%s"\n' "$reader" > .cadfs.toml
        $ echo x > leaf; echo 'leaf 4' > top.oa; cadfs status | grep oa:; test ! -e $OUTSIDE/ran
          top.oa: its reader `[..]` is not trusted, and has not been run; see `cadfs trust`
        $ echo "trust \"$reader\"" > .cadfs/ctl # fails
        $ cadfs trust "$reader" >/dev/null; cadfs components top.oa; rm $OUTSIDE/ran
        leaf@1 × 4
        $ sed -i 's/touch/touch -a/' .cadfs.toml; echo 'leaf 5' > top.oa; cadfs status | grep -c 'not trusted'; test ! -e $OUTSIDE/ran
        1
        $ echo 'readers."*.oa" = "echo broken >&2; exit 3"' > .cadfs.toml; cadfs trust 'echo broken >&2; exit 3' >/dev/null; cadfs status | grep oa:
          top.oa: its reader [..] it ended with exit status: 3: broken
        "#,
    );
}

#[test]
fn a_definition_is_found_under_its_old_name_once_a_rename_is_undone() {
    Mount::new().check(
        "
        $ echo 'module adder; endmodule' > adder.v; echo 'module alu; adder low(); endmodule' > alu.v
        $ cadfs promote adder.v; mv adder.v other.v; cadfs components alu.v
        ...
        other.v@1[..]
        $ cadfs undo; cadfs components alu.v
        ...
        adder.v@1[..]
        ",
    );
}
