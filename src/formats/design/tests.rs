//! What does and does not count as a change. Each row has a text, and edits to it.

use super::{File, compare};

fn is_same(name: &str, texts: [&str; 2]) -> bool {
    let files = texts.map(|text| File { name: name.into(), open: Box::new(move || Box::new(text.as_bytes())) });
    compare(files.each_ref()).unwrap().is_empty()
}

#[track_caller]
fn sample(name: &str, text: &str, harmless: &[[&str; 2]], changes: &[[&str; 2]]) {
    for (edits, expected) in [(harmless, true), (changes, false)] {
        for [old, new] in edits {
            assert!(text.contains(old), "{old}");
            assert_eq!(is_same(name, [text, &text.replacen(old, new, 1)]), expected, "{old} to {new}");
        }
    }
    assert!(is_same(name, [text, &format!("\u{feff}{}", text.replace('\n', "\r\n"))]));
}

#[test]
fn verilog() {
    let text = "`define F(x) x\n`timescale 1ns/1ps\nmodule m(input a, output y); // note\nwire t = a & &b;\ninv p(a); inv q(b);\n\
        initial x = 1; initial x = 2;\nalways @* case (a) 1: $display(\"a\\n\"); endcase\nendmodule\n";
    let harmless = [["// note", "/* other */"], ["t = a", "t=a"], ["inv p(a); inv q(b);", "inv q(b);\ninv p(a);"]];
    let changes = [
        ["& &", "&&"],
        ["wire t", "logic t"],
        ["// note", "// synopsys translate_off"],
        ["(a) 1", "(a) /* full_case */ 1"],
        ["// note", "/*verilator lint_off WIDTH*/"],
        ["F(x)", "F (x)"],
        ["x\n`time", "x `time"],
        ["a\\n", "an"],
        ["x = 1; initial x = 2", "x = 2; initial x = 1"],
    ];
    sample("a.sv", text, &harmless, &changes);
}

#[test]
fn vhdl() {
    let text = "entity e is port (a : in bit); end; -- note\narchitecture r of e is begin\n\
        process begin v := 'a'; w := v; s <= \"x\"; end process; end;\n";
    let changes = [
        ["'a'", "'A'"],
        ["\"x\"", "\"X\""],
        ["-- note", "-- pragma translate_off"],
        ["v := 'a'; w := v;", "w := v; v := 'a';"],
        ["<=", "< ="],
    ];
    sample("a.vhd", text, &[["entity e", "ENTITY  E"], ["-- note", ""]], &changes);
}

#[test]
fn spice() {
    let text = "* deck\nR1 a 0 1k\nR2 a 0 2k ; note\n.param a=1\n.param a=2\n.include Models.sp\n.subckt d a params: p = 1 q = 2\n.ends\n\
        .control\necho \"a;b\"\n.endc\n.end\n";
    let harmless = [["* deck", "* other"], ["R1 a 0 1k\nR2 a 0 2k ; note", "r2 a 0\n+ 2k\nR1 a 0 1k"]];
    let changes = [
        ["* deck\n", ""],
        ["a=1\n.param a=2", "a=2\n.param a=1"],
        ["Models", "models"],
        ["p = 1 q = 2", "p = 2 q = 1"],
        ["a;b", "a;c"],
        [".ends", "*.PININFO a:I\n.ends"],
        [".ends", ".ends\n*#run"],
    ];
    sample("a.cir", text, &harmless, &changes);
    sample("a.scs", "r1 (a b) resistor r=1M\n", &[], &[["1M", "1m"]]);
    sample("a.sp", "*\nsimulator lang=spectre\nr1 (a b) resistor r=1M\n", &[], &[["1M", "1m"]]);
}

#[test]
fn xschem() {
    let [a, y] = ["B 5 0 0 1 1 {name=a}\n", "B 5 2 0 3 1 {name=y}\n"];
    let [p, q] = ["C {ipin.sym} 0 0 0 0 {lab=p}\n", "C {ipin.sym} 9 0 0 0 {lab=q}\n"];
    let [v, n] = ["C {v.sym} 0 0 0 0 {name=V1 value=\"pulse 0 1.8 2\"}\n", "N 0 0 9 0 {}\n"];
    let swapped = |x: &str, y: &str| [[x, y].concat(), [y, x].concat()];
    let [pins, ports, free] = [swapped(a, y), swapped(p, q), swapped(v, n)];
    let changes = [pins.each_ref().map(String::as_str), ports.each_ref().map(String::as_str), ["0 1.8", "1.8 0"]];
    sample("a.sch", &[a, y, p, q, v, n].concat(), &[free.each_ref().map(String::as_str)], &changes);
}

#[test]
fn kicad() {
    let board = "(kicad_pcb (version 1) (setup (stackup (layer \"a\") (layer \"b\"))) (net 1 \"x\")\n\
        (footprint R (at 1 2) (tstamp 1) (property \"M\" \"1e-9\") (pad \"1\" (net 1 \"x\"))) (gr_text \"a\\nb\" (at 0 0)))\n";
    let changes = [
        ["1e-9", "47e-9"],
        ["version 1", "version 2"],
        ["tstamp 1", "tstamp 1 2"],
        ["\"1\"", "\"01\""],
        ["a\\nb", "anb"],
        ["(layer \"a\") (layer \"b\")", "(layer \"b\") (layer \"a\")"],
    ];
    sample("a.kicad_pcb", board, &[["tstamp 1", "tstamp 2"], ["at 1 2", "at 1.0 2 0"]], &changes);
    let sheet = "(kicad_sch (symbol (at 0 0) (uuid a)) (symbol_instances (path \"/a\" (reference \"R1\"))))";
    sample("a.kicad_sch", sheet, &[], &[["uuid a", "uuid b"]]);
}

#[test]
fn magic() {
    let text = "magic\ntimestamp 1\n<< a >>\nrect 0 0 1 1\nuse c c0 lib\narray 0 1 2 0 0 0\ntransform 1 0 0 0 1 0\nbox 0 0 1 1\n\
        << labels >>\nrlabel a s 0 0 1 1 0 x\n<< end >>\n";
    sample(
        "a.mag",
        text,
        &[["timestamp 1", "timestamp 2"]],
        &[
            ["c0 lib", "c0 other"],
            ["array 0 1", "array 1 2"],
            ["a s 0", "a 0"],
            ["rect 0", "rect  0"],
            ["1 1\nuse", "1 1\n\nuse"],
        ],
    );
}

#[test]
fn gds_with_a_path_turned_round() {
    let record =
        |kind: u8, body: &[u8]| [&[0, body.len() as u8 + 4, kind, if body.is_empty() { 0 } else { 3 }], body].concat();
    let layout = |ends: &[u8], xs: [u8; 2]| {
        let points = xs.map(|x| [0, 0, 0, x, 0, 0, 0, 0]).concat();
        let kinds = [0, 5, 6, 9, 0x31, 0x10, 0x11, 7, 4].into_iter();
        let bodies: [&[u8]; 9] = [b"", b"", b"T\0", b"", ends, &points, b"", b"", b""];
        String::from_utf8(kinds.zip(bodies).flat_map(|(kind, body)| record(kind, body)).collect()).unwrap()
    };
    for (ends, expected) in [([0; 4], true), ([0, 0, 0, 9], false)] {
        assert_eq!(is_same("a.gds", [&layout(&ends, [0, 50]), &layout(&ends, [50, 0])]), expected);
    }
}
