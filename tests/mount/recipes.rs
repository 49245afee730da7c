//! What `check --init` writes, with the real tools: a good design passes, and each way of breaking it fails.

use crate::support::Mount;

/// Applies each change in a context of its own, where `check` has to fail on `file` with those words in its log.
#[track_caller]
fn require_failures(m: &Mount, check: &str, file: &str, breakages: &[(&str, &str)]) {
    let files = m.sh("cadfs check --init > /dev/null; find . -type f | sort");
    m.sh(&format!("cadfs check {}", if check == "lint" { ".".into() } else { format!("'{file}'") }));
    for (round, (change, words)) in breakages.iter().enumerate() {
        m.sh(&format!(
            "{DRAW}; cadfs context create c{round}; cadfs context use c{round}; {change}; fails cadfs check '{file}'"
        ));
        let verdicts = m.sh(&format!("cadfs validate '{file}' --json || true"));
        let verdicts: serde_json::Value = serde_json::from_str(&verdicts).unwrap();
        let is_it = |verdict: &&serde_json::Value| verdict["rule"] == check && verdict["members"][0]["path"] == file;
        let verdict = verdicts["constraints"].as_array().unwrap().iter().find(is_it).unwrap();
        assert_eq!(verdict["state"], "failed", "{change}");
        let log = m.ctl(&format!("event log {}", verdict["log"]));
        assert!(log.contains(words), "{change}: {log}");
        m.ctl("context use default");
    }
    assert_eq!(m.sh("find . -type f | sort"), files);
    m.finish();
}

const DRAW: &str = r#"draw() { (cd "my cells"; echo "$1; writeall force; quit -noprompt" | magic -dnull -noconsole -T scmos &> /dev/null); }"#;

/// Two transistors in series, with old extracted files lying about.
fn two_cells() -> Mount {
    let m = Mount::new();
    m.sh(&format!(
        "{DRAW}; mkdir 'my cells' sch
        draw 'load fet; box 0 0 10 4; paint ndiff; box 4 -2 6 8; paint poly; box 4 7 6 8; label g; port make; box 0 0 1 4; label s; port make; box 9 0 10 4; label d; port make'
        draw 'load top; box 0 0 0 0; getcell fet; box 10 0 10 0; getcell fet; extract all; ext2spice lvs; ext2spice'"
    ));
    m
}

#[test]
fn magic_drc() {
    require_failures(
        &two_cells(),
        "drc",
        "my cells/top.mag",
        &[
            ("draw 'load fet; box 0 20 1 30; paint metal1'", "Errors in fet: 1"),
            ("draw 'load top; box 0 20 4 30; paint metal1; box 5 20 9 30; paint metal1'", "spacing"),
            ("draw 'load top; box 21 0 21 0; getcell fet'", "Errors in top"),
            ("rm my*/fet.mag", "could not be read whole"),
            ("sed -i '/<< end/d; s/^rect 0 0/rect x/' my*/fet.mag", "could not be read whole"),
            ("sed -i s/scmos/sky130A/ my*/*.mag", "the cell is for sky130A"),
        ],
    );
}

#[test]
fn magic_lvs_against_spice() {
    let m = two_cells();
    m.write("sch/fet.spice", ".global Gnd\n.subckt fet g s d\nM1 d g s Gnd nfet w=4u l=2u\n.ends\n");
    m.write("sch/top.spice", ".include fet.spice\n.subckt top\nX1 a in mid fet\nX2 b mid out fet\n.ends\n");
    require_failures(
        &m,
        "lvs",
        "my cells/top.mag",
        &[
            ("sed -i s/w=4u/w=40u/ sch/fet.spice", "properties differ"),
            ("draw 'load fet; box 6 -2 7 8; paint poly'", "properties differ"),
            ("draw 'load fet; box 4 0 6 4; erase poly'", "circuits differ"),
            ("sed -i 's/b mid/b in2/' sch/top.spice", "circuits differ"),
            ("sed -i s/nfet/pfet/ sch/fet.spice", "circuits differ"),
            ("sed -i 's/subckt top/subckt top in/' sch/top.spice", "pins differ"),
            ("sed -i 's/subckt top/subckt other/' sch/top.spice", "circuits differ"),
            ("rm sch/fet.spice", "Failed"),
        ],
    );
}

#[test]
fn magic_lvs_against_xschem() {
    let m = two_cells();
    let pins = [("d", "20 -30"), ("g", "-20 0"), ("s", "20 30"), ("Gnd", "20 0")];
    let pins = pins.map(|(name, at)| format!("C {{devices/iopin}} {at} 0 0 {{name=p{name} lab={name}}}\n")).concat();
    m.write("sch/fet.sch", format!("C {{devices/nmos4}} 0 0 0 0 {{name=m1 model=nfet w=4u l=2u m=1}}\n{pins}"));
    assert!(m.sh("cadfs check --init -n").contains("have no LVS of their own: my cells/top.mag"));
    require_failures(
        &m,
        "lvs",
        "my cells/fet.mag",
        &[
            ("sed -i s/w=4u/w=40u/ sch/fet.sch", "properties differ"),
            ("sed -i s/lab=g/lab=x/ sch/fet.sch", "pins differ"),
            ("sed -i s/nmos4/nosuch/ sch/fet.sch", "could not be read whole"),
        ],
    );
}

#[test]
fn a_klayout_deck() {
    let m = Mount::new();
    m.write("rules.drc", "source($input)\nreport('rules', $report)\ninput(1, 0).width(0.2).output('narrow')\ninput(1, 0).space(0.2).output('close')\n");
    let layout = |width: u32, gap: u32| {
        let boxes = format!("[(0, 0, {width}, 900), ({0}, 0, {0} + 300, 900)]", width + gap);
        let script = format!(
            "import pya\nl = pya.Layout()\nc = l.create_cell('top')\nfor b in {boxes}: c.shapes(l.layer(1, 0)).insert(pya.Box(*b))\nl.write('top.gds')"
        );
        format!("echo \"{script}\" > $OUTSIDE/draw.py; klayout -b -r $OUTSIDE/draw.py")
    };
    m.sh(&layout(300, 300));
    let breakages = [
        (&*layout(100, 300), "1 narrow"),
        (&*layout(300, 100), "1 close"),
        ("truncate -s 100 top.gds", "ERROR"),
        ("sed -i '/^report/,$d' rules.drc", "no report"),
    ];
    require_failures(&m, "deck", "top.gds", &breakages);
}

#[test]
fn verilator_lint() {
    let m = Mount::new();
    m.sh("mkdir rtl inc");
    m.write("inc/width.vh", "`define W 4\n");
    m.write(
        "rtl/leaf.sv",
        "`include \"width.vh\"\nmodule leaf(input [`W-1:0] a, output [3:0] y); assign y = a; endmodule\n",
    );
    m.write("rtl/sizes.sv", "package sizes; parameter N = base::B; endpackage\n");
    m.write("inc/all_base.sv", "package base; parameter B = 4; endpackage\n");
    m.write(
        "top.v",
        "module top import sizes::*; (input [N-1:0] a, output [3:0] y); leaf u(.a(a), .y(y)); endmodule\n",
    );
    require_failures(
        &m,
        "lint",
        "top.v",
        &[
            ("sed -i s/4/8/ inc/width.vh", "WIDTH"),
            ("sed -i 's/= a/= nope/' rtl/leaf.sv", "nope"),
            ("sed -i s/endmodule// top.v", "syntax error"),
            ("rm rtl/leaf.sv", "Cannot find file containing module"),
            ("sed -i s/4/8/ inc/all_base.sv", "WIDTH"),
            ("rm rtl/sizes.sv", "'sizes' not found"),
        ],
    );
}

#[test]
fn kicad_drc() {
    let m = Mount::new();
    let edit = |change: &str| {
        format!(
            "/usr/bin/python3 -c \"import pcbnew; b = pcbnew.LoadBoard('b.kicad_pcb'); t = b.GetTracks()[0]; {change}; pcbnew.SaveBoard('b.kicad_pcb', b)\""
        )
    };
    // As it comes, the demo has silkscreen on its edge.
    m.sh("cp /usr/share/kicad/demos/ecc83/ecc83-pp.kicad_pcb b.kicad_pcb
        jq '.board.design_settings.rule_severities.silk_over_copper = \"warning\"' /usr/share/kicad/demos/ecc83/ecc83-pp.kicad_pro > b.kicad_pro");
    let breakages = [
        (&*edit("t.SetWidth(8000000)"), "[clearance]"),
        (&*edit("[b.Remove(t) for t in list(b.GetTracks())]"), "not connected"),
        ("sed -i 's/silk_over_copper\": \"warning/silk_over_copper\": \"error/' b.kicad_pro", "[silk_over_copper]"),
        ("truncate -s 5000 b.kicad_pcb", "could not be read"),
        ("rm b.kicad_pro", "which is missing"),
        ("sed -i '1a <<<<<<< HEAD' b.kicad_pro", "is malformed"),
    ];
    require_failures(&m, "board", "b.kicad_pcb", &breakages);
}

#[test]
fn init_overwrites_nothing_and_says_what_it_cannot_check() {
    Mount::new().check(
        "
        $ cadfs check # fails
        cadfs: there is no .checks.toml, so no check is declared
        ...
        $ echo > a.v; echo > a.gds; PATH=$(dirname $(which cadfs)) cadfs check --init # fails
        cadfs: there is nothing here that a recipe can check
          there is no KLayout deck (.drc or .lydrc) to check a.gds
          verilator is not on the PATH, so there is no lint of the Verilog files
        ...
        $ echo '# mine' > .checks.toml; cadfs check --init # fails
        cadfs: .checks.toml exists, and --init overwrites nothing
        ...
        $ ls; cat .checks.toml
        a.gds
        a.v
        # mine
        ",
    );
}
